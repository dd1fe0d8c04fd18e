"""The closed loop of a plant and a controller, with no state cancelled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import ConvergenceError
from ...systems.checks import Array
from ...systems.realization import Realization, side_by_side
from ..plants.domain import Domain
from .peak import ALL_FREQUENCIES, peak

#: ``I + P C`` at infinity must be this far from singular, against the size of its terms.
_WELL_POSED = 1e-12

#: Two ways to the characteristic polynomial on the boundary must agree to this.
_POLE_AGREEMENT = 0.05

PRECISION_MEND = "Loosen the bound, lower the plant's order, or pass a well-scaled StateSpace."


@dataclass(frozen=True, eq=False)
class Bound:
    """The stack of weighted closed-loop maps has gain at most 1 on a band of nu."""

    #: Pairs of "S", "T", "CS" or "PS" and a weight.
    terms: tuple[tuple[str, Realization], ...]
    band: tuple[float, float] = ALL_FREQUENCIES

    def scaled(self, gain: float) -> "Bound":
        return Bound(tuple((on, weight.scaled(gain)) for on, weight in self.terms), self.band)


def close(plant: Realization, controller: Realization) -> Realization:
    """The map from output and input disturbances to the error and the control signal."""
    P, K, n = plant, controller, plant.order
    total = n + K.order
    solved = np.linalg.inv(np.eye(P.outputs) + P.D @ K.D)
    # Both signals, as rows over the states and then the two disturbances.
    error = solved @ np.hstack([-P.C, -P.D @ K.C, np.eye(P.outputs), -P.D])
    action = K.D @ error
    action[:, n:total] += K.C
    rates = np.vstack([P.B @ action, K.B @ error])
    rates[:n, :n] += P.A
    rates[n:, n:total] += K.A
    rates[:n, total + P.outputs :] += P.B
    signals = np.vstack([error, action])
    return Realization(rates[:, :total], rates[:, total:], signals[:, :total], signals[:, total:])


@dataclass(frozen=True, eq=False)
class Loop:
    """Negative feedback, in the variable v."""

    domain: Domain
    plant: Realization
    controller: Realization

    @cached_property
    def closed(self) -> Realization:
        return close(self.plant, self.controller)

    @cached_property
    def poles(self) -> Array:
        return self.closed.poles()

    def maps(self, *names: str) -> Realization:
        """The stack of "S", "T" and "CS", in any order; or "PS" alone."""
        ell, closed = self.plant.outputs, self.closed
        if names == ("PS",):
            return Realization(closed.A, closed.B[:, ell:], -closed.C[:ell], -closed.D[:ell, ell:])
        C, D = closed.C, closed.D[:, :ell]
        rows = {
            "S": (C[:ell], D[:ell]),
            "T": (-C[:ell], self.plant.D @ D[ell:]),
            "CS": (C[ell:], D[ell:]),
        }
        C, D = (np.vstack([rows[name][k] for name in names]) for k in range(2))
        return Realization(closed.A, closed.B[:, :ell], C, D)

    def weighted(self, bound: Bound) -> Realization:
        names, weights = zip(*bound.terms, strict=True)
        return (side_by_side(list(weights)) @ self.maps(*names)).equilibrated()

    def peak(self, bound: Bound) -> tuple[float, float]:
        """The largest gain under the bound, and its frequency nu."""
        return peak(self.weighted(bound), self.domain, bound.band)

    def check(self, decay_rate: float = 0.0) -> None:
        """Raise `ConvergenceError` unless the loop is well posed and internally stable."""
        through = self.plant.D @ self.controller.D
        smallest = np.linalg.svd(np.eye(len(through)) + through, compute_uv=False)[-1]
        if not smallest > _WELL_POSED * (1 + np.abs(through).max()):
            fault = "is not well posed"
        elif not len(self.poles):
            return
        elif not (slowest := self.domain.decay(self.poles).min()) > decay_rate * (1 - 1e-6):
            fault = f"has a pole that decays at {slowest:.3g} 1/s"
        elif not self._poles_are_resolved():
            fault = "has poles whose rounding error reaches the stability boundary"
        else:
            return
        raise ConvergenceError(
            f"double precision cannot hold this design: with the controller as it would be "
            f"returned, the loop {fault}. {PRECISION_MEND}"
        )

    def _poles_are_resolved(self) -> bool:
        """Whether the computed poles give ``det(v I - A)`` at the boundary point nearest each."""
        w = self.domain.to_half_plane(self.poles)
        if self.domain.on_boundary(self.poles).any():
            return False
        points = self.domain.points(np.unique(np.abs(w.imag)))
        A = self.closed.equilibrated().A
        sign, size = np.linalg.slogdet(points[:, None, None] * np.eye(len(A)) - A)
        ratio = sign * np.exp(size - np.log(points[:, None] - self.poles).sum(axis=1))
        return bool((np.abs(ratio - 1) < _POLE_AGREEMENT).all())
