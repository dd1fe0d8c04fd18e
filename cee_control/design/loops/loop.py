"""The closed loop of a plant and a controller, with no state cancelled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import ConvergenceError
from ...systems.checks import Array
from ...systems.realization import Realization, largest_gain, side_by_side, stacked
from ..plants import exact
from ..plants.domain import Domain
from .peak import ALL_FREQUENCIES, frequency_grid, peak

#: ``I + P C`` at infinity must be this far from singular, against the size of its terms.
_WELL_POSED = 1e-12

#: Two ways to the characteristic polynomial on the boundary must agree to this.
_POLE_AGREEMENT = 1e-3

PRECISION_MEND = (
    "Loosen the bound or lower the plant's order. A fast-sampled plant is held best as a "
    "StateSpace, and a continuous one of high relative degree as a TransferFunction."
)


@dataclass(frozen=True, eq=False)
class Bound:
    """The stack of weighted closed-loop maps has gain at most 1 on a band of nu."""

    #: Pairs of "S", "T", "CS" or "PS" and a weight.
    terms: tuple[tuple[str, Realization], ...]
    band: tuple[float, float] = ALL_FREQUENCIES

    def scaled(self, gain: float) -> "Bound":
        return Bound(tuple((on, weight.scaled(gain)) for on, weight in self.terms), self.band)


def _unheld(fault: str) -> ConvergenceError:
    return ConvergenceError(
        "double precision cannot hold this design: with the controller as it would be returned, "
        f"the loop {fault}. {PRECISION_MEND}"
    )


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

    @property
    def slowest(self) -> float:
        """The decay rate of the slowest mode; negative if the loop is unstable."""
        return float(self.domain.decay(self.poles).min(initial=np.inf))

    @property
    def test_points(self) -> Array:
        """Points of the boundary that show every closed-loop mode."""
        return self.domain.points(frequency_grid(self.domain.to_half_plane(self.poles), 10, 10))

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

    def contraction(self, weight: Realization, gamma: float) -> Realization:
        """``W S / gamma``."""
        return (weight @ self.maps("S")).scaled(1 / gamma).equilibrated()

    def effect_of(self, other: Callable[[Array], Array]) -> float:
        """The largest relative change in ``I + P C`` if C had the `other` response."""
        points = self.test_points
        change = other(points) - self.controller(points)
        return float(largest_gain(self.maps("PS")(points) @ change).max())

    def peak(self, bound: Bound) -> tuple[float, float]:
        """The largest gain under the bound, and its frequency nu."""
        return peak(self.weighted(bound), self.domain, bound.band)

    def check(self, decay_rate: float = 0.0) -> None:
        """Raise `ConvergenceError` unless the loop is well posed and internally stable."""
        if not self.well_posed:
            raise _unheld("is not well posed")
        self.check_poles(decay_rate)
        if len(self.poles) and not self._surely_stable():
            raise _unheld("has poles whose rounding error reaches the stability boundary")

    def check_poles(self, decay_rate: float) -> None:
        if not self.slowest > decay_rate * (1 - 1e-6):
            raise _unheld(f"has a pole that decays at {self.slowest:.3g} 1/s")

    @property
    def well_posed(self) -> bool:
        through = self.plant.D @ self.controller.D
        smallest = np.linalg.svd(np.eye(len(through)) + through, compute_uv=False)[-1]
        return bool(smallest > _WELL_POSED * (1 + np.abs(through).max()))

    def _surely_stable(self) -> bool:
        return self.rounding_error < _POLE_AGREEMENT

    @cached_property
    def rounding_error(self) -> float:
        """How far the computed poles are from giving ``det(v I - A)`` on the boundary, relatively.

        It is taken at the point nearest each pole, where a misplaced one shows most.
        """
        if self.domain.on_boundary(self.poles).any():
            return np.inf
        points = self.domain.points(np.unique(np.abs(self.domain.to_half_plane(self.poles).imag)))
        A = self.closed.equilibrated().A
        sign, size = np.linalg.slogdet(points[:, None, None] * np.eye(len(A)) - A)
        ratio = sign * np.exp(size - np.log(points[:, None] - self.poles).sum(axis=1))
        return float(np.nan_to_num(np.abs(ratio - 1), nan=np.inf).max(initial=0))


@dataclass(frozen=True, eq=False)
class ExactLoop(Loop):
    """A SISO loop whose uncancelled characteristic polynomial is formed without rounding."""

    plant_ratio: exact.Ratio
    controller_ratio: exact.Ratio

    @cached_property
    def _numerators(self) -> dict[str, Array]:
        P, C = self.plant_ratio, self.controller_ratio
        factors = {
            "S": (P.bottom, C.bottom),
            "T": (P.top, C.top),
            "CS": (P.bottom, C.top),
            "PS": (P.top, C.bottom),
        }
        return {name: np.convolve(*pair) for name, pair in factors.items()}

    @cached_property
    def _characteristic(self) -> Array:
        return self._numerators["S"] + self._numerators["T"]

    @cached_property
    def poles(self) -> Array:
        return exact.roots(self._characteristic, self.domain)

    @cached_property
    def _maps(self) -> dict[str, Realization]:
        return {}

    def maps(self, *names: str) -> Realization:
        for name in set(names) - set(self._maps):
            ratio = exact.Ratio(self._numerators[name], self._characteristic)
            self._maps[name] = ratio.factored(self.domain, self.poles).realization()
        return stacked([self._maps[name] for name in names])

    def _surely_stable(self) -> bool:
        return exact.is_stable(self._characteristic, self.domain)
