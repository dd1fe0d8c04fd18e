"""The real orthonormal (Takenaka-Malmquist) basis in which the CEE is solved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..systems.checks import Array
from ..systems.matrices import mirrored
from ..systems.realization import Realization

#: Products of many small factors are cut off here, before they turn subnormal and slow.
_NEGLIGIBLE = 1e-100

#: Collocation points need only be roughly placed: this is their phase error, in radians.
_PHASE_TOLERANCE = 0.05


def _flushed(values: Array) -> Array:
    values[np.abs(values) < _NEGLIGIBLE] = 0
    return values


def disc_taylor(system: Realization, node: complex, terms: int) -> Array:
    """Taylor coefficients of ``D + z C (I - z A)^-1 B`` at a node."""
    A, state, C = system.A, system.B, system.C
    series = np.empty((terms, *system.D.shape), complex)
    series[0] = system.D
    if node:
        resolvent = np.linalg.inv(np.eye(system.order) - node * A)
        state = resolvent @ state
        series[0] += node * (C @ state)
        A, C = resolvent @ A, C @ resolvent
    for k in range(1, terms):
        series[k] = C @ state
        state = A @ state
        state[np.abs(state) < 1e-200] = 0  # keep a decaying state from turning subnormal
    return series


@dataclass(frozen=True, eq=False)
class Basis:
    """Real functions, orthonormal on the circle, that span ``polynomials / prod(1 - p z)``.

    The first function is 1 when the first of the `poles` p is 0.
    """

    #: Points of the open disc, each complex one followed by its conjugate.
    poles: Array

    @staticmethod
    def on(points: Array) -> "Basis":
        """The basis on a self-conjugate set of points, in any order."""
        upper = points[points.imag > 0]
        pairs = np.column_stack([upper, upper.conj()]).ravel()
        return Basis(np.concatenate([points[points.imag == 0], pairs]).astype(complex))

    @staticmethod
    def over(zeros: Array) -> "Basis":
        """The basis of ``q / sigma``, where sigma has these n zeros and q has degree n."""
        return Basis.on(np.concatenate([[0], zeros]))

    def __len__(self) -> int:
        return len(self.poles)

    @property
    def rows(self) -> int:
        """How many rows of a function it spans at once."""
        return 1

    @property
    def zeros(self) -> Array:
        """Those that it is `over`."""
        return self.poles[1:]

    @cached_property
    def collocated(self) -> Array:
        """The functions at the `circle` points."""
        return self(self.circle)

    @cached_property
    def _gains(self) -> Array:
        radius = np.abs(self.poles)
        return np.sqrt((1 - radius) * (1 + radius))

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        first = np.flatnonzero(self.poles.imag > 0)
        plus, minus = 1 + self.poles[first], 1 - self.poles[first]
        return first, plus / np.abs(plus) / np.sqrt(2), minus / np.abs(minus) / np.sqrt(2)

    def _realified(self, columns: Array) -> Array:
        """Rotate the two complex functions of each conjugate pair into two real ones."""
        first, plus, minus = self._pairs
        if len(first):
            one, two = columns[..., first], columns[..., first + 1]
            columns[..., first], columns[..., first + 1] = (one - two) * plus, (one + two) * minus
        return columns

    def __call__(self, z: Array) -> Array:
        """The functions at each point, shape (points, functions), in the points' precision."""
        column = z[:, None] + 0j
        # 1 - z p, from differences that are exact when both points are near 1 or near -1.
        end = np.where(column.real < 0, -1.0, 1.0)
        denominator = (1 - end * column) + column * (end - self.poles.astype(column.dtype))
        values = self._gains / denominator
        values[:, 1:] *= np.cumprod((column - self.poles.conj()) / denominator, axis=1)[:, :-1]
        return self._realified(_flushed(values))

    def expansion(self, values: Array) -> Array:
        """The coefficients of a function in this span, from its values at the `circle` points."""
        functions = self.collocated
        # These weights make the points all but an exact quadrature rule for the basis.
        weights = 1 / np.linalg.norm(functions, axis=1)[:, None]
        left, right = functions * weights, values.reshape(len(values), -1) * weights
        gram = (left.conj().T @ left).real
        return np.linalg.solve(gram, (left.conj().T @ right).real).reshape(values.shape)

    def taylor(self, node: complex, terms: int) -> Array:
        """The first Taylor coefficients at a node, shape (terms, functions)."""
        band = np.empty((2, terms), complex, order="F")

        def divide(pole: complex, series: Array) -> Array:
            band[0], band[1] = 1 - pole * node, -pole
            return np.asarray(lapack.ztbtrs(band, series, uplo="L")[0])

        def times_z(series: Array) -> Array:
            product = node * series
            product[1:] += series[:-1]
            return product

        return self._recurrence(np.eye(terms, 1, dtype=complex)[:, 0], times_z, divide)

    def at_matrix(self, Z: Array, e: Array) -> Array:
        """The vectors ``function(Z) e`` as columns, for real Z and e."""
        identity = np.eye(len(Z))
        return self._recurrence(
            e.astype(complex),
            lambda vector: Z @ vector,
            lambda pole, vector: np.linalg.solve(identity - pole * Z, vector),
        ).real

    def _recurrence(
        self,
        start: Array,
        times_z: Callable[[Array], Array],
        divide: Callable[[complex, Array], Array],
    ) -> Array:
        """Apply each function to `start`, given products by z and division by ``1 - p z``."""
        columns = np.empty((len(start), len(self)), complex)
        for k, pole in enumerate(self.poles):
            quotient = _flushed(divide(pole, start)) if pole else start
            columns[:, k] = self._gains[k] * quotient
            start = times_z(quotient) - pole.conjugate() * quotient
        return self._realified(columns)

    @cached_property
    def realization(self) -> tuple[Array, Array]:
        """An output-normal, real ``(Gamma, h)`` such that the basis is ``h' (I - z Gamma)^-1``."""
        n = len(self)
        links = np.zeros((n + 1, n), complex)
        links[0, :1] = 1
        for k in range(1, n):
            links[:k, k] = _flushed(-self.poles[k - 1].conjugate() * links[:k, k - 1])
            links[k, k] = self._gains[k - 1]
        links *= self._gains
        links[1:] += np.diag(self.poles)
        links = self._realified(links)
        return self._realified(links[1:].conj().T).T.real.copy(), links[0].real.copy()

    @cached_property
    def shift_realization(self) -> tuple[Array, Array]:
        """``(Gamma, h)`` such that a basis `over` some zeros is ``[1, z h' (I - z Gamma)^-1]``."""
        Gamma = self.realization[0]
        return Gamma[1:, 1:], Gamma[0, 1:]

    @cached_property
    def circle(self) -> Array:
        """As many points of the upper half circle as there are functions.

        They cut the phase of the poles' Blaschke product into equal parts, so they crowd where
        the basis varies fast. With all poles at 0 they are the Chebyshev angles.
        """
        return np.exp(1j * equal_phases(self.poles, 0, _PHASE_TOLERANCE)[0])


def equal_phases(poles: Array, delays: int, tolerance: float) -> tuple[Array, Array]:
    """The angles at which a Blaschke product's phase is ``(k + 1/2) pi``, and its slope there.

    It has these poles, and so many more at 0. `tolerance` is in radians of the phase.
    """
    n, radius = len(poles) + delays, np.abs(poles)
    target, gains = (np.arange(n) + 0.5) * np.pi, np.sqrt((1 - radius) * (1 + radius))
    low, high = np.zeros(n), np.full(n, np.pi)
    angle = target / n
    for _ in range(60):
        denominator = 1 - np.exp(1j * angle)[:, None] * poles
        error = n * angle - 2 * np.angle(denominator).sum(axis=1) - target
        slope = delays + (gains**2 / np.abs(denominator) ** 2).sum(axis=1)
        if np.abs(error).max() < tolerance:
            break
        low, high = np.where(error < 0, angle, low), np.where(error < 0, high, angle)
        # The phase increases, so every trial narrows the bracket of every target.
        order = np.argsort(angle)
        place = np.searchsorted((error + target)[order], target)
        fence = np.concatenate([[0], angle[order], [np.pi]])
        low, high = np.maximum(low, fence[place]), np.minimum(high, fence[place + 1])
        newton = angle - error / slope
        quarter = np.where(np.abs(error) < 1, 0, (high - low) / 4)
        inside = (low + quarter <= newton) & (newton <= high - quarter)
        angle = np.where(inside, newton, (low + high) / 2)
    return angle, slope


def circle_rule(roots: Array) -> tuple[Array, Array]:
    """Points and weights for a mean over the circle, dense near the roots that are close to it."""
    sharp = roots[np.abs(roots) > 0.9]
    real = np.abs(sharp.imag) < 1e-12  # a Schur form's conjugates are not exact
    sharp = mirrored(np.where(real, sharp.real, sharp)[real | (sharp.imag > 0)])
    resolved = Basis.on(np.concatenate([np.zeros(64), np.tile(sharp, 1 + 64 // (1 + len(sharp)))]))
    edges = np.concatenate([[0], np.angle(resolved.circle), [np.pi]])
    offsets, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(edges)[:, None]
    angles = edges[:-1, None] + widths * (offsets + 1) / 2
    return np.exp(1j * angles.ravel()), (widths * weights).ravel() / (2 * np.pi)
