"""The directional conditions on ``W S`` of a square plant, and the controller of a ``W S``.

A loop is internally stable if ``S P`` and ``C S = P^-1 (I - S)`` are. The first gives conditions
from the right, along the modes of P. The second gives conditions from the left, along the modes of
the inverses of P and W. The same modes cancel in the controller, and they are deflated by Sylvester
equations, so no tolerance decides its order.

Everything is done in a variable x, in which P and W have no pole and no zero at infinity.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ...interpolation.directional import Directional
from ...loops.options import Options
from ...plants.plant import Plant
from ...plants.region import Region, nonzero_sizes
from ...systems.checks import Array
from ...systems.factored import Factored
from ...systems.matrices import invariant_subspace
from ...systems.mobius import Mobius
from ...systems.realization import Realization, side_by_side

#: The point that x takes to infinity is one of these times the middle of the roots.
_PIVOTS = np.array([0.37, 0.61, 1.13, 1.9, 3.1])


@dataclass(frozen=True, eq=False)
class Square:
    """A square plant with its weight and options. A root in the region is not cancelled."""

    plant: Plant
    weight: Plant
    options: Options

    @cached_property
    def _to_x(self) -> Mobius:
        to_w = self.plant.domain.to_half_plane
        roots = np.concatenate(
            [self.plant.roots, self.weight.roots, self._points(0), self._points(1)]
        )
        w = to_w(roots)
        sizes = nonzero_sizes(w)
        pivots = _PIVOTS * (np.exp(np.log(sizes).mean()) if len(sizes) else 1.0)
        gaps = np.abs(w[:, None] / pivots - 1).clip(max=1).min(axis=0, initial=1)
        pivot = float(pivots[gaps.argmax()])
        return Mobius(1, pivot, -1, pivot) @ to_w

    def _points(self, value: float) -> Array:
        """Where the options put a pole of the controller, for the value 0, or a zero, for 1."""
        options = self.options
        poles = options.poles_on(0) if len(set(options.channel_poles)) == 1 else options.poles
        return np.array((*[np.inf] * options.rolloff, *options.zeros) if value else poles, complex)

    @property
    def shared_roots(self) -> Array:
        """Unstable poles that are zeros too, in other directions. The conditions here do not
        make a loop stable at those."""
        plant, domain = self.plant, self.plant.domain
        poles, zeros = (x[domain.slow(x)] for x in (plant.poles, plant.zeros))
        return np.asarray(poles[np.isclose(poles[:, None], zeros, 1e-7, 0).any(axis=1)])

    def _lag(self, value: float) -> Realization:
        """With a pole at each of those points, in every channel."""
        x = self._to_x(self._points(value))
        return Factored(0 * x, x, 1.0).realization().repeated(self.plant.channels)

    @cached_property
    def _P(self) -> Realization:
        return self._to_x.system(self.plant.core)

    @cached_property
    def _inverses(self) -> Realization:
        """From ``[I; W S]`` to ``[C S; S]``."""
        one, W = np.eye(self.plant.channels), self._to_x.system(self.weight.core)
        both = Realization.static(np.block([[one, -one], [0 * one, one]]))
        first, second = (
            [Realization.static(one), W.inverse()],
            [self._P.inverse(), Realization.static(one)],
        )
        return (side_by_side(second) @ both @ side_by_side(first)).equilibrated()

    def _modes(self, A: Array, roots: list[Array], region: Region) -> tuple[Array, Array]:
        """``(V, T)`` with ``A V = V T``, for those of A's eigenvalues, at these v, in the
        region."""
        known = np.concatenate(roots)
        return invariant_subspace(A, self._to_x(known), region.to_half_plane(known).real > 0)

    def conditions(self, region: Region, to_disc: Mobius) -> tuple[Directional, Directional]:
        """On ``W S``, from the right and from the left."""
        plant, ell, change = self.plant, self.plant.channels, to_disc @ self._to_x.inverse()
        loop = self._P @ self._lag(0)
        V, T = self._modes(loop.A, [plant.poles, self._points(0)], region)
        sets = [(change.at_matrix(T), loop.C @ V, 0 * loop.C @ V)]
        for v, value in self.options.values:
            if v.imag >= 0:
                wanted = value * self.weight.system(np.array([v]))[0]
                sets.append(_at_point(complex(to_disc(np.array(v))), wanted))
        inverse = self._lag(1) @ self._inverses.rows(slice(ell))
        V, T = self._modes(inverse.A.T, [plant.zeros, self.weight.zeros, self._points(1)], region)
        of_one, of_function = np.vsplit(inverse.B.T @ V, 2)
        return Directional.of(*sets), Directional.of((change.at_matrix(T), -of_function, of_one))

    def controller(self, weighted: Realization, to_variable: Mobius, region: Region) -> Realization:
        """That of a ``W S`` which meets the conditions, and is a system in `to_variable` of v."""
        ell, after = self.plant.channels, self._inverses
        WS = (self._to_x @ to_variable.inverse()).system(weighted)
        first = Realization(WS.A, WS.B, np.vstack([0 * WS.C, WS.C]), np.vstack([np.eye(ell), WS.D]))
        # The modes at the zeros are never driven,
        V, T = self._modes(after.A.T, [self.plant.zeros, self.weight.zeros], region)
        X = _sylvester(T.T, -WS.A, V.T @ after.B @ first.C)
        both = _without(after @ first, np.vstack([X.T, V]))
        # and those at the poles are never seen.
        V, T = self._modes(self._P.A, [self.plant.poles], region)
        X = _sylvester(both.A, -T, -both.B @ self._P.C @ V)
        inverse, CS = both.rows(slice(ell, None)).inverse(), both.rows(slice(ell))
        K = Realization(inverse.A, inverse.B, CS.C + CS.D @ inverse.C, CS.D @ inverse.D)
        return self._to_x.inverse().system(_without(K, X))


def _at_point(node: complex, value: Array) -> tuple[Array, Array, Array]:
    """``s(node) = value`` in real terms; a complex node stands for its conjugate too."""
    each = np.eye(len(value))
    if not node.imag:
        return node.real * each, each, value.real
    Z = np.kron([[node.real, node.imag], [-node.imag, node.real]], each)
    return Z, np.hstack([each, 0 * each]), np.hstack([value.real, value.imag])


def _sylvester(A: Array, B: Array, C: Array) -> Array:
    return np.asarray(scipy.linalg.solve_sylvester(A, B, C)) if C.size else C


def _without(system: Realization, hidden: Array) -> Realization:
    """In the states that are orthogonal to these columns."""
    kept = np.linalg.qr(hidden, mode="complete")[0][:, hidden.shape[1] :]
    return system.projected(kept.T, kept)
