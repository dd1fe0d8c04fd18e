"""Minimum-phase filters in a half-plane variable w, as a fit moves them.

A scalar one is kept as `Sections`. A matrix one is kept in state space, and a step that takes a
pole or zero across the axis is refused.

Both give the `misfit` of a target, and its Gauss-Newton `normal_equations`; each channel's density
as `squares`, and the `slopes` of its log in each parameter; themselves `moved` by a step; and
themselves `times` one more section that acts along a unit vector.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ...systems.checks import EPS, Array
from ...systems.factored import Factored
from ...systems.matrices import adjoint, eigenvalues, real_product
from ...systems.realization import Realization
from ...systems.sections import Sections, held
from ...systems.triangular import Triangular
from .power import DECIBELS, Bands

#: Roots stay within this factor of the frequencies that are given. Farther out they do not show.
REACH = 1e3

#: A pole's imaginary part, over its size, from which it counts as complex.
_RINGS = 0.1

#: Sharper roots than this are beyond any density that can be measured.
_LEAST_DAMPING = 1e-7


@dataclass(frozen=True, eq=False)
class Target:
    """A density at frequencies nu, as a square root of shape (points, l, l)."""

    nu: Array
    root: Array
    #: Which points were given, where others were added between them; and the power to keep.
    given: Array | None = None
    bands: Bands | None = None

    @cached_property
    def span(self) -> tuple[float, float]:
        """Its lowest and highest frequency, but for 0 and the Nyquist frequency."""
        inner = self.nu[(self.nu > 0) & (self.nu < 1e12 * np.median(self.nu))]
        return float(inner.min()), float(inner.max())

    def thinned(self, most: int) -> "Target":
        """At most so many of the points, and nothing else."""
        stride = -(-len(self.nu) // most)
        return Target(self.nu[::stride], self.root[::stride])

    def error(self, misfit: Array) -> float:
        """The RMS of its eigenvalues in dB: at the given points or between, whichever is more."""
        squares = np.sum(np.abs(misfit) ** 2, axis=(1, 2)) / misfit.shape[1]
        given = np.ones(len(squares), bool) if self.given is None else self.given
        means = [squares[part].mean() for part in (given, ~given) if part.any()]
        return float(DECIBELS * np.sqrt(max(means)))

    def log_ratio(self, V: Array) -> Array:
        """The logarithm of the density over ``V V*``, as a Hermitian matrix at each point."""
        if V.shape[1] == 1:
            return 2 * np.log(np.abs(self.root / V))
        ratio = np.linalg.solve(V, self.root)
        sizes, vectors = np.linalg.eigh(ratio @ adjoint(ratio))
        logs = np.log(np.maximum(sizes, EPS * sizes[:, -1:]))
        return (vectors * logs[:, None]) @ adjoint(vectors)


@dataclass(frozen=True, eq=False)
class Scalar:
    function: Factored

    @property
    def order(self) -> int:
        return len(self.function.poles)

    @cached_property
    def _sections(self) -> list[Sections]:
        return [Sections.of(roots) for roots in (self.function.zeros, self.function.poles)]

    @property
    def poles(self) -> Array:
        return self.function.poles

    def _log_density(self, nu: Array) -> Array:
        above, below = (each.log_sizes(nu).sum(axis=1) for each in self._sections)
        return np.asarray(above - below + 2 * np.log(self.function.gain))

    def squares(self, nu: Array) -> Array:
        return np.exp(self._log_density(nu))[:, None]

    def misfit(self, target: Target) -> Array:
        return 2 * np.log(np.abs(target.root)) - self._log_density(target.nu)[:, None, None]

    def slopes(self, nu: Array) -> Array:
        above, below = (each.slopes(nu) for each in self._sections)
        return np.hstack([np.full((len(nu), 1), 2.0), above, -below])[:, None]

    def normal_equations(self, target: Target, misfit: Array) -> tuple[Array, Array]:
        slopes = self.slopes(target.nu)[:, 0]
        return slopes.T @ slopes, slopes.T @ misfit.ravel()

    def moved(self, step: Array, target: Target) -> "Scalar":
        low, high = target.span[0] / REACH, target.span[1] * REACH
        steps = np.split(np.clip(step[1:], -3, 3), [len(self.function.zeros)])
        zeros, poles = (each.moved(own) for each, own in zip(self._sections, steps, strict=True))
        # A root far above the points is only a factor, which it leaves behind when it is held.
        above, below = (np.prod(np.maximum(np.abs(roots) / high, 1)) for roots in (zeros, poles))
        zeros, poles = (held(roots, low, high, _LEAST_DAMPING) for roots in (zeros, poles))
        return Scalar(
            Factored(zeros, poles, float(self.function.gain * np.exp(step[0]) * above / below))
        )

    def times(self, zeros: Array, poles: Array, direction: Array) -> "Scalar":
        return Scalar(self.function * Factored(zeros, poles, 1.0))


@dataclass(frozen=True, eq=False)
class Matrix:
    """A step adds ``X C`` to A, Y to B, and a triangular share of itself to the whole."""

    system: Realization

    @property
    def order(self) -> int:
        return self.system.order

    @property
    def poles(self) -> Array:
        return self.system.poles()

    @cached_property
    def _response(self) -> Triangular:
        return Triangular(self.system)

    def squares(self, nu: Array) -> Array:
        return np.asarray(np.sum(np.abs(self._response(1j * nu)) ** 2, axis=2))

    def misfit(self, target: Target) -> Array:
        return target.log_ratio(self._response(1j * target.nu))

    def _factors(self, nu: Array) -> tuple[Array, Array, Array]:
        """V, and the L and R with ``V^-1 dV = L [X, Y; 0, share] R``."""
        V, ell = self.system, self.system.outputs
        states = Realization(V.A, np.eye(V.order), V.C, np.zeros((ell, V.order)))
        seen = Triangular(states.transposed())(1j * nu).swapaxes(1, 2)
        dynamic = seen @ V.B
        identity = np.broadcast_to(np.eye(ell), dynamic.shape)
        left = np.concatenate([np.linalg.inv(dynamic + V.D) @ seen, identity], axis=2)
        return dynamic + V.D, left, np.concatenate([dynamic, identity], axis=1)

    @property
    def _free(self) -> Array:
        """The entries of that block matrix, flattened, that are parameters."""
        ell = self.system.outputs
        share = np.hstack([np.zeros((ell, ell)), np.tri(ell)])
        return np.flatnonzero(np.vstack([np.ones((self.order, 2 * ell)), share]))

    def slopes(self, nu: Array) -> Array:
        V, left, right = self._factors(nu)
        slopes = 2 * ((V @ left)[..., None] * (V.conj() @ right.swapaxes(1, 2))[:, :, None]).real
        return slopes.reshape(*V.shape[:2], -1)[..., self._free] / self.squares(nu)[..., None]

    def normal_equations(self, target: Target, misfit: Array) -> tuple[Array, Array]:
        """As sums of Kronecker products, which are far cheaper than the Jacobian itself."""
        _, left, right = self._factors(target.nu)
        rows, columns, turned = left.shape[2], right.shape[1], right @ left
        direct = real_product(adjoint(left) @ left, right @ adjoint(right))
        direct = direct.reshape(rows, rows, columns, columns).transpose(0, 2, 1, 3)
        crossed = real_product(turned.conj(), turned).reshape(columns, rows, columns, rows)
        matrix = (direct + crossed.transpose(3, 0, 1, 2)).reshape(rows * columns, -1)
        pull = real_product(left.reshape(-1, rows), (misfit @ adjoint(right)).reshape(-1, columns))
        return 2 * matrix[np.ix_(self._free, self._free)], 2 * pull.ravel()[self._free]

    def moved(self, step: Array, target: Target) -> "Matrix | None":
        V, ell = self.system, self.system.outputs
        X, Y = np.hsplit(step[: 2 * ell * V.order].reshape(V.order, 2 * ell), 2)
        share = np.zeros((ell, ell))
        share[np.tril_indices(ell)] = step[2 * ell * V.order :]
        share += np.diag(np.exp(np.diag(share)) - np.diag(share))
        moved = replace(V, A=V.A + X @ V.C, B=V.B + Y) @ Realization.static(share)
        roots = np.append(moved.poles(), moved.inverse().poles())
        low, high = target.span[0] / REACH**2, target.span[1] * REACH**2
        inside = (roots.real < -_LEAST_DAMPING * np.abs(roots)) & (low < np.abs(roots))
        return Matrix(moved.equilibrated()) if (inside & (np.abs(roots) < high)).all() else None

    def times(self, zeros: Array, poles: Array, direction: Array) -> "Matrix":
        """A complex pair acts along a complex vector, as a mode does; real poles, along the real
        vector that is nearest to it."""
        g, u = Factored(zeros, poles, 1.0), direction[:, None]
        if (pole := poles[poles.imag.argmax()]).imag > _RINGS * abs(pole):
            drive = np.prod(pole - zeros) / (2j * pole.imag) * u.conj().T
            A = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
            B, C = np.vstack([drive.real, drive.imag]), 2 * np.hstack([u.real, -u.imag])
            if (eigenvalues(A - B @ C).real < 0).all():
                return Matrix((self.system @ Realization(A, B, C, np.eye(len(u)))).equilibrated())
        u, own = np.linalg.eigh((u @ u.conj().T).real)[1][:, -1:], g.realization()
        section = Realization(own.A, own.B @ u.T, u @ own.C, np.eye(len(u)))
        return Matrix((self.system @ section).equilibrated())

    def without_a_mode(self) -> Iterator["Matrix"]:
        """Each pole, or pair, left out or held at its gain at 0 rad/s, if that is minimum phase."""
        V, poles = self.system, self.system.poles()
        for pole in poles[poles.imag >= 0]:
            with suppress(np.linalg.LinAlgError):
                apart = 1e-6 * abs(pole)
                _, Q, kept = scipy.linalg.schur(
                    V.A, sort=lambda x, y, p=pole, apart=apart: abs(complex(x, abs(y)) - p) > apart
                )
                for point in (0.0, np.inf):
                    smaller = V.projected(Q.T, Q).eliminated(kept, point)
                    if kept < V.order and (smaller.inverse().poles().real < 0).all():
                        yield Matrix(smaller)


Shape = Scalar | Matrix
