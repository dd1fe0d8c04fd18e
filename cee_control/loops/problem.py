"""The one problem: bounds on channels of generalized plants, closed by one controller.

A generalized plant maps (w, u) to (z, y), and the controller sets ``u = K y``. Two more inputs are
always there: noise added to y, and an injection added to u. A plain feedback loop needs no w or z
at all. Its generalized plant is -P, so that y is the error and the noise is the reference::

    measured = sensed + noise          sensed = P21 w + P22 applied
    applied  = command + injection     z      = P11 w + P12 applied          command = K measured
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..plants.actual import Actual
from ..plants.data import Data
from ..plants.domain import Domain
from ..systems.checks import Array
from ..systems.realization import Realization
from ..systems.stiff import Split
from .options import Options
from .peak import ALL_FREQUENCIES
from .weight import Weight, joined

#: A bound that holds to rounding, such as ``|S| <= 1`` where S is 1, is met.
MET = 1 + 1e-9


class Channel(NamedTuple):
    source: str
    signal: str
    sign: float


CHANNELS = {
    "z": Channel("w", "z", 1),
    "S": Channel("noise", "measured", 1),
    "T": Channel("noise", "sensed", -1),
    "CS": Channel("noise", "command", 1),
    "PS": Channel("injection", "measured", -1),
    "Si": Channel("injection", "applied", 1),
    "Ti": Channel("injection", "command", -1),
}

#: Each channel of a feedback loop is the transpose of this one of the transposed loop.
DUAL = {"S": "Si", "Si": "S", "T": "Ti", "Ti": "T", "CS": "CS", "PS": "PS"}


@dataclass(frozen=True, eq=False)
class Bound:
    """The stack of weighted channels, all from one source, has gain at most 1 on a band of nu."""

    terms: tuple[tuple[str, Weight], ...]
    band: tuple[float, float] = ALL_FREQUENCIES

    @property
    def source(self) -> str:
        return CHANNELS[self.terms[0][0]].source

    def scaled(self, gain: float) -> "Bound":
        return Bound(tuple((on, weight.scaled(gain)) for on, weight in self.terms), self.band)


@dataclass(frozen=True)
class Step:
    """Bounds on the response to a step in each reference. Overshoot and undershoot are shares."""

    overshoot: float | None = None
    settling_time: float | None = None
    rise_time: float | None = None
    peak_control: float | None = None
    undershoot: float | None = None

    @property
    def bounds(self) -> dict[str, float]:
        """Those that are given."""
        return {name: bound for name, bound in vars(self).items() if bound is not None}


class Factors(NamedTuple):
    """A bound's matrix at each point is ``direct + (on_y + on_u K) (I - P22 K)^-1 right``."""

    direct: Array
    on_y: Array
    on_u: Array
    right: Array


@dataclass(frozen=True, eq=False)
class Generalized:
    """A system whose last inputs are the controls and whose last outputs are the measurements."""

    system: Realization
    measurements: int
    controls: int
    #: Its poles, with those on the stability boundary exactly there, and the zeros that are known.
    poles: Array
    zeros: Array
    #: If it is stiff, its two time scales. The slow poles then come first.
    split: Split | None = None
    #: Of a feedback loop, the delayed or measured plant P that the system only stands in for.
    actual: Actual | None = None
    #: The system without its hidden modes, if it has any.
    core: Realization | None = None

    @staticmethod
    def of_feedback(
        plant: Realization, poles: Array, zeros: Array, actual: Actual | None = None
    ) -> "Generalized":
        signals = plant.outputs, plant.inputs
        return Generalized(plant.scaled(-1), *signals, poles, zeros, None, actual)

    @property
    def roots(self) -> Array:
        return np.append(self.poles, self.zeros)

    @cached_property
    def inner(self) -> Realization:
        """P22, from the controls to the measurements."""
        return self.system.rows(slice(-self.measurements, None)).columns(
            slice(-self.controls, None)
        )

    @cached_property
    def ports(self) -> dict[str, slice]:
        """Where each signal is among the inputs or outputs of `opened`."""
        ny, controls = self.measurements, self.controls
        inputs = {"w": self.system.inputs - controls, "noise": ny}
        inputs |= {"injection": controls, "u": controls}
        outputs = {"z": self.system.outputs - ny, "measured": ny, "sensed": ny}
        outputs |= {"command": controls, "applied": controls, "y": ny}
        return {
            name: slice(int(stop) - size, int(stop))
            for sizes in (inputs, outputs)
            for (name, size), stop in zip(sizes.items(), np.cumsum([*sizes.values()]), strict=True)
        }

    @cached_property
    def opened(self) -> Realization:
        """Every signal from every source, with the loop still open from y to u."""
        at, ny = self.ports, self.measurements
        sources = np.eye(at["u"].stop)
        applied = sources[at["u"]] + sources[at["injection"]]
        plant = self.system @ Realization.static(np.vstack([sources[at["w"]], applied]))
        n, both = plant.order, np.hstack([plant.C, plant.D])
        noise, command, applied = (
            np.hstack([np.zeros((len(rows), n)), rows])
            for rows in (sources[at["noise"]], sources[at["u"]], applied)
        )
        z, sensed = both[:-ny], both[-ny:]
        rows = np.vstack([z, sensed + noise, sensed, command, applied, sensed + noise])
        return Realization(plant.A, plant.B, rows[:, :n], rows[:, n:])

    def responses(self, nu: Array, points: Array) -> Array:
        """Those of `opened` at points of the frequencies nu, with the plant as it really is."""
        if self.actual is None:
            return self.opened(points)
        at, sensed = self.ports, -self.actual.at(nu)
        found = np.tile(self.opened.D + 0j, (len(nu), 1, 1))
        for row, column in product(("measured", "sensed", "y"), ("injection", "u")):
            found[:, at[row], at[column]] = sensed
        return found

    def weighted(
        self, system: Realization, terms: tuple[tuple[str, Weight], ...]
    ) -> list[Realization]:
        """Each term's weighted signal, from a system with the outputs of `opened`."""
        channels = ((CHANNELS[on], weight) for on, weight in terms)
        return [w.applied(system.rows(self.ports[c.signal]).scaled(c.sign)) for c, w in channels]

    def stack(self, system: Realization, bound: Bound) -> Realization:
        """The bound's weighted channel, from a system with the ports of `opened`."""
        driven = system.columns(self.ports[bound.source])
        return joined(system.order, self.weighted(driven, bound.terms))

    def factors(self, opened: Array, bound: Bound, points: Array) -> Factors:
        """From the response of `opened` at the points.

        A weight on the measurement multiplies ``(I - P22 K)^-1`` itself. As a difference, S would
        lose its digits just where it is small and its weight is large.
        """
        at, source, parts = self.ports, self.ports[bound.source], []
        for on, weight in bound.terms:
            values, signal = weight(points), CHANNELS[on].signal
            rows = (signal != "measured") * values @ opened[:, at[signal]]
            on_y = values if signal == "measured" else 0 * rows[:, :, at["noise"]]
            parts.append((rows[:, :, source], on_y, rows[:, :, at["u"]]))
        direct, on_y, on_u = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        return Factors(direct, on_y, on_u, opened[:, at["y"], source])

    def transposed(self) -> "Generalized":
        system, actual = self.system.transposed(), self.actual and self.actual.transposed()
        signals = self.controls, self.measurements
        core = self.core and self.core.transposed()
        return Generalized(system, *signals, self.poles, self.zeros, None, actual, core)


@dataclass(frozen=True, eq=False)
class Problem:
    """Find one controller, of the structure in `options`, that meets every bound on every plant."""

    domain: Domain
    plants: tuple[Generalized, ...]
    bounds: tuple[Bound, ...]
    options: Options = field(default_factory=Options)
    #: For what else is asked: the crossovers that it suggests, in rad/s, and bounds that lead a
    #: start towards it.
    speeds: tuple[float, ...] = ()
    guides: tuple[Bound, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of measurements and controls."""
        return self.plants[0].measurements, self.plants[0].controls

    @property
    def weights(self) -> list[Weight]:
        return [weight for bound in self.bounds for _, weight in bound.terms]

    @property
    def measured(self) -> list[Data]:
        return [plant.actual for plant in self.plants if isinstance(plant.actual, Data)]

    def span(self, bound: Bound) -> tuple[float, float]:
        """Its band, which has no edge where it only ends with the data."""
        low, high = bound.band
        for data in self.measured:
            low = 0.0 if low <= data.nu[0] * 1.001 else low
            high = np.inf if self.domain.omega(high) * 1.001 >= data.omega[-1] else high
        return low, high

    def narrow(self, on: str) -> str:
        """S or T at the end of the loop with fewer signals, where the loop gain has full rank."""
        return on + "i" if self.shape[0] > self.shape[1] else on

    def with_bounds(self, *bounds: Bound) -> "Problem":
        return replace(self, bounds=bounds)

    def covers(self, *channels: str) -> bool:
        """Whether a plain level bounds one of these channels at all frequencies."""
        return any(
            on in channels and weight.is_static and bound.band == ALL_FREQUENCIES
            for bound in self.bounds
            for on, weight in bound.terms
        )

    def dual(self, bound: Bound) -> Bound:
        """A feedback loop's bound with a scalar weight, on the transposed loop."""
        ((on, weight),) = bound.terms
        count = level_bound(DUAL[on], 1.0, self.shape[::-1]).terms[0][1].inputs
        return Bound(((DUAL[on], weight.repeated(count)),), bound.band)

    def transposed(self) -> "Problem":
        """For feedback loops whose weights are scalars: its controller is this one's transpose."""
        plants = tuple(plant.transposed() for plant in self.plants)
        return replace(self, plants=plants, bounds=tuple(map(self.dual, self.bounds)))


def level_bound(
    on: str, level: float, shape: tuple[int, int], band: tuple[float, float] = ALL_FREQUENCIES
) -> Bound:
    """A level on a channel of the feedback loop around a plant of this shape."""
    at_input = CHANNELS[on].signal in ("command", "applied")
    return Bound(((on, Weight.level(1 / level, shape[1] if at_input else shape[0])),), band)


def unit_bound(on: str, plant: Generalized) -> Bound:
    """The bound of 1 on a whole channel, whose peak is the channel's norm."""
    rows = plant.ports[CHANNELS[on].signal]
    return Bound(((on, Weight.level(1.0, rows.stop - rows.start)),))
