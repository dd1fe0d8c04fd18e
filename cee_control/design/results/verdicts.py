"""The verdict on each kind of spec."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...loops.problem import MET
from ..reading.channel import label
from ..reading.loop_spec import LoopSpec, crossover_range, given_bounds
from ..reading.response_spec import ResponseSpec
from ..reading.rms_spec import RmsSpec
from ..reading.spec import Spec, StepSpec


class _ByRatio:
    """A verdict that follows from its `ratio`, which is above 1 if the spec is missed."""

    ratio: Any

    @property
    def met(self) -> bool:
        return self.ratio <= MET

    @property
    def margin_db(self) -> float:
        """What there is to spare; negative if the spec is missed."""
        return -decibels(self.ratio)


@dataclass(frozen=True)
class SpecResult(_ByRatio):
    """One spec's verdict. `bound` and `worst` are gains: 1 and ``|W X|`` for a weight."""

    spec: Spec
    bound: float
    worst: float
    #: Where the worst value occurs, in rad/s.
    frequency: float
    #: The index of the plant on which the spec is tightest.
    plant: int = 0

    @property
    def ratio(self) -> float:
        return self.worst / self.bound

    def __str__(self) -> str:
        spec = self.spec
        band = "everywhere"
        if spec.band is not None:
            low, high = spec.band
            band = f"from {low:g} rad/s" if high is None else f"on {low:g} to {high:g} rad/s"
        return (
            f"|{'' if spec.weight is None else 'W '}{label(spec.on)}| <= "
            f"{decibels(self.bound):.2f} dB {band}: worst {decibels(self.worst):.2f} dB at "
            f"{self.frequency:.4g} rad/s, "
            + ("met" if self.met else f"missed by {-self.margin_db:.3g} dB")
        )


@dataclass(frozen=True)
class StepResult:
    """A `StepSpec`'s verdict, with all the measures on the plant where it is tightest.

    `quantity` names the tightest of its bounds, and `bound` and `worst` are that one's.
    """

    spec: StepSpec
    quantity: str
    met: bool
    overshoot: float
    settling_time: float
    rise_time: float
    peak_control: float
    undershoot: float
    #: Of a MIMO loop, the one that is farthest from 1.
    final_value: float
    plant: int = 0
    #: A step has none.
    frequency: None = None

    @property
    def bound(self) -> float:
        return float(getattr(self.spec, self.quantity))

    @property
    def worst(self) -> float:
        return float(getattr(self, self.quantity))

    @property
    def ratio(self) -> float:
        return self.worst / (self.bound or 1e-3)

    @property
    def margin_db(self) -> float:
        """What there is to spare; negative if the spec is missed."""
        return decibels(self.bound) - decibels(self.worst) if self.bound or not self.met else 0.0

    def __str__(self) -> str:
        units = {"overshoot": "%", "settling_time": " s", "rise_time": " s", "undershoot": "%"}
        parts = (
            f"{name.replace('_', ' ')} {getattr(self, name):.4g}{units.get(name, '')} "
            f"(at most {bound:g})"
            for name, bound in given_bounds(self.spec).items()
        )
        return f"step: {', '.join(parts)}, {'met' if self.met else 'missed'}"


@dataclass(frozen=True)
class LoopResult(_ByRatio):
    """A `LoopSpec`'s verdict, with all the figures on the plant where it is tightest.

    `quantity` names the tightest of its bounds, and `bound` and `worst` are that one's. The gain
    margin is the lesser of the factors up and down. `crossover` is None if there is none, and
    otherwise the one that is farthest out of the range.
    """

    spec: LoopSpec
    quantity: str
    ratio: float
    crossover: float | None
    gain_margin: float
    phase_margin: float
    delay_margin: float
    #: None for a measured plant, whose data do not show the poles.
    damping: float | None
    #: Where the tightest figure is set, in rad/s; None for the damping.
    frequency: float | None = None
    plant: int = 0

    @property
    def bound(self) -> float:
        """For the crossover, the nearer end of its range."""
        if self.quantity != "crossover":
            return float(getattr(self.spec, self.quantity))
        low, high = crossover_range(self.spec)
        return low if low and self.worst**2 < low * high else high

    @property
    def worst(self) -> float:
        return float(getattr(self, self.quantity) or 0)

    def __str__(self) -> str:
        units, parts = {"phase_margin": " deg", "delay_margin": " s"}, []
        if self.spec.crossover:
            found = "none" if self.crossover is None else f"{self.crossover:.4g} rad/s"
            low, high = crossover_range(self.spec)
            parts.append(f"crossover {found} ({low:g} to {high:g})")
        for name, bound in given_bounds(self.spec).items():
            if name != "crossover":
                value = f"{getattr(self, name):.4g}{units.get(name, '')}"
                parts.append(f"{name.replace('_', ' ')} {value} (at least {bound:g})")
        return f"loop: {', '.join(parts)}, {'met' if self.met else 'missed'}"


@dataclass(frozen=True)
class RmsResult(_ByRatio):
    """An `RmsSpec`'s verdict. `worst` is the RMS on the plant where it is largest."""

    spec: RmsSpec
    worst: float
    plant: int = 0
    #: An RMS has none.
    frequency: None = None

    @property
    def bound(self) -> float:
        return float(self.spec.rms)

    @property
    def ratio(self) -> float:
        return self.worst / self.bound

    def __str__(self) -> str:
        verdict = "met" if self.met else "missed"
        return f"RMS of {label(self.spec.on)}: {self.worst:.4g} (at most {self.bound:g}), {verdict}"


@dataclass(frozen=True)
class ResponseResult(_ByRatio):
    """A `ResponseSpec`'s verdict, with all the figures on the plant where it is tightest.

    `quantity` names the tightest of its bounds, and `bound` and `worst` are that one's.
    """

    spec: ResponseSpec
    peak: float
    settling_time: float
    #: Of several, the largest in magnitude.
    final_value: float
    plant: int = 0
    #: A response in time has none.
    frequency: None = None

    @property
    def _bounds(self) -> dict[str, float]:
        return {x: bound for x in ("peak", "settling_time") if (bound := getattr(self.spec, x))}

    @property
    def quantity(self) -> str:
        return max(self._bounds, key=lambda name: getattr(self, name) / self._bounds[name])

    @property
    def bound(self) -> float:
        return self._bounds[self.quantity]

    @property
    def worst(self) -> float:
        return float(getattr(self, self.quantity))

    @property
    def ratio(self) -> float:
        return self.worst / self.bound

    def __str__(self) -> str:
        spec, parts = self.spec, []
        if spec.peak:
            parts.append(f"peak {self.peak:.4g} (at most {spec.peak:g})")
        if spec.settling_time:
            band = (
                f"{spec.tolerance:g}" if spec.tolerance else f"{100 * spec.within:g}% of its peak"
            )
            parts.append(f"within {band} after {self.settling_time:.4g} s")
            parts[-1] += f" (at most {spec.settling_time:g})"
        verdict = "met" if self.met else "missed"
        return f"{spec.signal} through {label(spec.on)}: {', '.join(parts)}, {verdict}"


Result = SpecResult | StepResult | ResponseResult | LoopResult | RmsResult


def on_which(result: Result) -> str:
    """What follows a verdict on a family."""
    return " (nominal plant only)" if result.spec.nominal else f" (plant {result.plant})"


def decibels(gain: float) -> float:
    return float(20 * np.log10(gain)) if gain > 0 else -np.inf
