"""The closed loop of a plant and a controller, with no state cancelled."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..errors import ConvergenceError
from ..plants import exact
from ..plants.domain import Domain
from ..systems.checks import Array
from ..systems.factored import Factored
from ..systems.matrices import largest_gain
from ..systems.realization import Realization, stacked, star
from .margins import Margins, RationalMargins
from .peak import frequency_grid, peak, sampled_peak
from .problem import Bound, Generalized
from .response import Figures, Response, measure_response
from .signals import BETWEEN, STEPPED, TRACKING, On, Path
from .step import Measures, measure
from .transient import Follower
from .two_dof import TwoDof, all_inputs
from .weight import joined

#: ``I + P C`` at infinity must be this far from singular, against the size of its terms.
_WELL_POSED = 1e-12

#: Two ways to the characteristic polynomial on the boundary must agree to this.
_POLE_AGREEMENT = 1e-3

PRECISION_MEND = (
    "Loosen the bound or lower the plant's order. A fast-sampled plant is held best as a "
    "StateSpace, and a continuous one of high relative degree as a TransferFunction."
)


def _unheld(fault: str) -> ConvergenceError:
    return ConvergenceError(
        "double precision cannot hold this design: with the controller as it would be returned, "
        f"the loop {fault}. {PRECISION_MEND}"
    )


@dataclass(frozen=True, eq=False)
class Loop:
    """A generalized plant under ``u = K y``, in the variable v."""

    domain: Domain
    plant: Generalized
    controller: Realization
    _figures: dict[Response, Figures] = field(default_factory=dict, init=False)

    @cached_property
    def closed(self) -> Realization:
        """Every signal from every source, and from any feedforward; see `Generalized.ports`."""
        plant = self.plant
        return star(plant.opened, all_inputs(self.controller), (plant.measurements, plant.controls))

    def _driven(self, on: On) -> Realization:
        """Every signal from a function's inputs."""
        closed, picks = self.closed, self.plant.picks(on)
        inputs = np.vstack([picks.sources, picks.references])[: closed.inputs]
        return Realization(closed.A, closed.B @ inputs, closed.C, closed.D @ inputs)

    @cached_property
    def poles(self) -> Array:
        return self.closed.poles()

    @property
    def slowest(self) -> float:
        """The decay rate of the slowest mode; negative if the loop is unstable."""
        return float(self.domain.decay(self.poles).min(initial=np.inf))

    @property
    def decays(self) -> bool:
        """Whether every mode does: the search's test, which `is_stable` then makes sure of."""
        return self.slowest > 0

    @property
    def dominant_poles(self) -> Array:
        """Those that a bound on the damping is for."""
        return self.poles

    @property
    def test_points(self) -> Array:
        """Points of the boundary that show every closed-loop mode."""
        return self.domain.points(frequency_grid(self.domain.to_half_plane(self.poles), 10, 10))

    def maps(self, *names: On) -> Realization:
        """The stack of these functions, which have the same inputs."""
        driven = self._driven(names[0])
        return joined(driven.order, [self.plant.signals(driven, on) for on in names])

    def channel(self, on: On, nu: Array) -> Array:
        """A closed-loop function at these frequencies."""
        return self.maps(on)(self.domain.points(nu))

    def feedthrough(self, on: On) -> Array:
        """A closed-loop function's value at infinity."""
        return self.maps(on).D

    @property
    def features(self) -> tuple[Array, Array, bool]:
        """What an integral over frequency must resolve: poles in w, frequencies nu, and whether the
        loop is smooth between those."""
        return self.domain.to_half_plane(self.poles), np.zeros(0), True

    @property
    def at_rest(self) -> Array:
        """Where the outputs end after steps in the references."""
        return self.maps(TRACKING)(np.zeros(1, complex))[0].real

    def weighted(self, bound: Bound) -> Realization:
        parts = self.plant.weighted(self._driven(bound.on), bound.terms)
        return joined(self.closed.order, parts).equilibrated()

    def response(self, bound: Bound, points: Array) -> Array:
        """The bound's matrix from the responses of plant, controller and weights, each alone."""
        at, opened, K = self.plant.ports, self.plant.opened(points), self.controller(points)
        factors = self.plant.factors(opened, bound, points)
        return factors.closed(opened[:, at["y"], at["u"]], K, self.feedforward(points))

    def feedforward(self, points: Array) -> Array | None:
        return self.controller.ahead(points) if isinstance(self.controller, TwoDof) else None

    @property
    def has_transients(self) -> bool:
        """Whether its responses in time can be had."""
        return True

    def follower(self, on: On, impulse: bool) -> Follower | None:
        """What follows a response in time, if the rational `maps` only stand in for the loop."""
        return None

    @cached_property
    def step(self) -> Measures:
        if not self.has_transients:
            return Measures()
        both = self.maps(STEPPED) if isinstance(self.controller, TwoDof) else self.maps("T", "CS")
        return measure(both, self.domain, self.follower(STEPPED, False))

    def figures(self, test: Response) -> Figures:
        if self.has_transients and test not in self._figures:
            follower = self.follower(test.on, test.impulse)
            self._figures[test] = measure_response(self.maps(test.on), self.domain, test, follower)
        return self._figures.get(test, Figures())

    @cached_property
    def margins(self) -> list[Margins]:
        """At the outputs and at the inputs, which in a SISO loop are one."""
        roots = np.concatenate([self.poles, self.plant.roots, self.controller.poles()])
        scalar = self.controller.D.size == 1
        ends = [("S", "T")] if scalar else [("S", "T"), ("Si", "Ti")]
        return [RationalMargins(self.maps(*names), self.domain, roots, scalar) for names in ends]

    @property
    def narrow_margins(self) -> Margins:
        """Those at the end with fewer signals, where the loop gain has full rank."""
        return self.margins[-1 if self.plant.measurements > self.plant.controls else 0]

    def effect_of(self, other: Callable[[Array], Array]) -> float:
        """The largest relative change in ``I + P C`` if C had the `other` response."""
        points = self.test_points
        change = other(points) - self.controller(points)
        return float(largest_gain(self.maps("PS")(points) @ change).max())

    def peak(self, bound: Bound) -> tuple[float, float]:
        """The largest gain under the bound, and its frequency nu."""
        return peak(self.weighted(bound), self.domain, bound.band)

    def gain_at_end(self, bound: Bound, nu: float) -> float:
        """The largest gain under the bound as the frequency tends to nu, which is 0 or infinity."""
        return float(largest_gain(self.weighted(bound)(self.domain.points(np.array([nu]))))[0])

    def norm(self, bound: Bound) -> tuple[float, float]:
        """The peak, checked only where stiffness calls for it."""
        stiff = self.plant.split is not None or any(weight.is_steep for _, weight in bound.terms)
        return self.checked_peak(bound) if stiff else self.peak(bound)

    def checked_peak(self, bound: Bound) -> tuple[float, float]:
        """The peak, and no less than the plant and weights give as they stand.

        A closed loop that is stiff can mislead the level sets, or lose a weight's small gains.
        """
        known = [self.poles, self.plant.roots, *(weight.roots for _, weight in bound.terms)]
        roots, found = self.domain.to_half_plane(np.concatenate(known)), self.peak(bound)

        def gains(nu: Array) -> Array:
            points = self.domain.points(nu)
            opened = self.plant.system(points)
            sizes = np.nan_to_num(np.abs(opened).max(axis=(1, 2)), nan=np.inf)
            values = largest_gain(np.nan_to_num(self.response(bound, points), posinf=0, neginf=0))
            # Beside a pole of the plant, any channel but these is a difference of huge terms.
            exact = all(on in ("S", "T", "CS") for on, _ in bound.terms)
            if not exact:
                sizes = np.maximum(sizes, self._rounding(np.nan_to_num(opened), points) / 1e3)
            return np.where(sizes < (np.inf if exact else 1e9 * found[0]), values, 0)

        sampled = sampled_peak(gains, roots, bound.band)
        return sampled if sampled[0] > found[0] * (1 + 1e-6) else found

    def _rounding(self, plant: Array, points: Array) -> Array:
        """The error of ``P11 + P12 K (I - P22 K)^-1 P21``, in units of the machine's precision.

        It is the size of the terms, times what the inverse magnifies rounding by in any units.
        """
        K = self.controller(points)
        controls, ny = K.shape[1:]
        difference = np.eye(ny) - plant[:, -ny:, -controls:] @ K
        S = np.linalg.inv(difference)
        spread = np.nan_to_num(np.abs(S) @ np.abs(difference))
        measured = np.abs(S @ plant[:, -ny:, :-controls])
        fed_back = np.abs(plant[:, :-ny, -controls:]) @ np.abs(K) @ measured
        sizes = np.maximum(np.abs(plant).max(axis=(1, 2)), fed_back.max(axis=(1, 2), initial=0))
        return sizes * np.abs(np.linalg.eigvals(spread)).max(axis=1)

    def check(self, decay_rate: float = 0.0) -> None:
        """Raise `ConvergenceError` unless the loop is well posed and internally stable."""
        if not self.well_posed:
            raise _unheld("is not well posed")
        self.check_poles(decay_rate)
        if len(self.poles) and not self._surely_stable():
            raise _unheld("has poles whose rounding error reaches the stability boundary")

    @property
    def is_stable(self) -> bool:
        """A pole on the boundary, or that rounding could have moved off it, is not stable."""
        return bool(self.slowest > 0 and (not len(self.poles) or self._surely_stable()))

    def check_poles(self, decay_rate: float) -> None:
        if not self.slowest > decay_rate * (1 - 1e-6):
            raise _unheld(f"has a pole that decays at {self.slowest:.3g} 1/s")

    @property
    def well_posed(self) -> bool:
        through = self.plant.inner.D @ self.controller.D
        smallest = np.linalg.svd(np.eye(len(through)) - through, compute_uv=False)[-1]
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
            "Si": (P.bottom, C.bottom),
            "Ti": (P.top, C.top),
        }
        return {name: np.convolve(*pair) for name, pair in factors.items()}

    @cached_property
    def _characteristic(self) -> Array:
        return self._numerators["S"] + self._numerators["T"]

    @cached_property
    def poles(self) -> Array:
        return exact.roots(self._characteristic, self.domain)

    @cached_property
    def _known(self) -> dict[str, Factored]:
        return {}

    def _factored(self, name: str) -> Factored:
        if name not in self._known:
            ratio = exact.Ratio(self._numerators[name], self._characteristic)
            self._known[name] = ratio.factored(self.domain, self.poles)
        return self._known[name]

    @cached_property
    def _realized(self) -> dict[str, Realization]:
        return {}

    def maps(self, *names: On) -> Realization:
        if isinstance(names[0], Path):
            return self._path(names[0])
        for name in set(map(str, names)) - set(self._realized):
            self._realized[name] = self._factored(name).realization()
        return stacked([self._realized[str(name)] for name in names])

    def _path(self, path: Path) -> Realization:
        """Exactly, if it is a channel but for its sign."""
        name = self.plant.simplest(path)
        if isinstance(name, Path) or isinstance(self.controller, TwoDof):
            return super().maps(path)
        (signal, _, before), (source, _, after) = path.outputs[0], path.inputs[0]
        sign = BETWEEN[signal, "injection" if source == "injection" else "noise"][1]
        return self.maps(name).scaled(sign * before * after)

    def channel(self, on: On, nu: Array) -> Array:
        if isinstance(on, Path):
            return super().channel(on, nu)
        return self._factored(on)(self.domain.points(nu))[:, None, None]

    def weighted(self, bound: Bound) -> Realization:
        return stacked([weight.applied(self.maps(on)) for on, weight in bound.terms]).equilibrated()

    def response(self, bound: Bound, points: Array) -> Array:
        if isinstance(bound.on, Path):
            return super().response(bound, points)
        parts = [
            w(points) * self._factored(str(on))(points)[:, None, None] for on, w in bound.terms
        ]
        return np.concatenate(parts, axis=1)

    def _surely_stable(self) -> bool:
        return exact.is_stable(self._characteristic, self.domain)
