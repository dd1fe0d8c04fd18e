"""The verdict on each kind of spec."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...loops.problem import MET
from ..reading.channel import label
from ..reading.loop_spec import LoopSpec, crossover_range, given_bounds
from ..reading.response_spec import ResponseSpec
from ..reading.rms_spec import RmsSpec
from ..reading.spec import Spec, StepSpec

_UNITS = {"overshoot": "%", "undershoot": "%", "phase_margin": " deg", "fastest_pole": " rad/s"}
_UNITS |= dict.fromkeys(("settling_time", "rise_time", "delay_margin"), " s")


class Worst(NamedTuple):
    """One quantity on the member of a family where it is worst, and the words that name that."""

    value: Any
    whose: str = ""


@dataclass(frozen=True)
class _Verdict(ABC):
    """Its attributes are those of one plant. It prints each quantity's worst over all plants."""

    _worst: dict[str, Worst] = field(default_factory=dict, kw_only=True, compare=False, repr=False)

    @property
    @abstractmethod
    def _figures(self) -> str:
        """Each quantity that is bounded, beside its bound."""

    @property
    def _verdict(self) -> str:
        return "met" if self.met else "missed"  # type: ignore[attr-defined]

    def _of(self, name: str) -> Worst:
        return self._worst.get(name) or Worst(getattr(self, name))

    def _beside(self, name: str, bound: str) -> str:
        value, whose = self._of(name)
        return f"{name.replace('_', ' ')} {value:.4g}{_UNITS.get(name, '')}{whose} ({bound})"

    def __str__(self) -> str:
        return f"{self._figures}, {self._verdict}"


class _ByRatio(_Verdict):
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
    #: Where the worst value occurs, in rad/s: 0 or infinity if the limit there is within 0.01%.
    frequency: float
    #: The index of the plant on which the spec is tightest.
    plant: int = 0

    @property
    def ratio(self) -> float:
        return self.worst / self.bound

    @property
    def _figures(self) -> str:
        spec = self.spec
        band = "everywhere"
        if spec.band is not None:
            low, high = spec.band
            band = f"from {low:g} rad/s" if high is None else f"on {low:g} to {high:g} rad/s"
        where = f"{self.frequency:.4g} rad/s" if self.frequency < np.inf else "infinite frequency"
        return (
            f"|{'' if spec.weight is None else 'W '}{label(spec.on)}| <= "
            f"{decibels(self.bound):.2f} dB {band}: worst {decibels(self.worst):.2f} dB at "
            f"{where}{self._of('worst').whose}"
        )

    @property
    def _verdict(self) -> str:
        return "met" if self.met else f"missed by {-self.margin_db:.3g} dB"


@dataclass(frozen=True)
class StepResult(_Verdict):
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

    @property
    def _figures(self) -> str:
        bounds = given_bounds(self.spec).items()
        return "step: " + ", ".join(self._beside(name, f"at most {x:g}") for name, x in bounds)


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
    #: Where the tightest figure is set, in rad/s; None for a bound on the poles.
    frequency: float | None = None
    plant: int = 0
    #: In rad/s; None for a delayed or measured plant.
    fastest_pole: float | None = None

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

    @property
    def _figures(self) -> str:
        parts = []
        for name, bound in given_bounds(self.spec).items():
            if name == "crossover":
                (value, whose), (low, high) = self._of(name), crossover_range(self.spec)
                found = "none" if value is None else f"{value:.4g} rad/s"
                parts.append(f"crossover {found}{whose} ({low:g} to {high:g})")
            else:
                side = "at most" if name == "fastest_pole" else "at least"
                parts.append(self._beside(name, f"{side} {bound:g}"))
        return f"loop: {', '.join(parts)}"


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

    @property
    def _figures(self) -> str:
        found = f"{self.worst:.4g}{self._of('worst').whose}"
        return f"RMS of {label(self.spec.on)}: {found} (at most {self.bound:g})"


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

    @property
    def _figures(self) -> str:
        spec, parts = self.spec, []
        if spec.peak:
            parts.append(self._beside("peak", f"at most {spec.peak:g}"))
        if spec.settling_time:
            band = (
                f"{spec.tolerance:g}" if spec.tolerance else f"{100 * spec.within:g}% of its peak"
            )
            time, whose = self._of("settling_time")
            parts.append(f"within {band} after {time:.4g} s{whose}")
            parts[-1] += f" (at most {spec.settling_time:g})"
        return f"{spec.signal} through {label(spec.on)}: {', '.join(parts)}"


Result = SpecResult | StepResult | ResponseResult | LoopResult | RmsResult


def decibels(gain: float) -> float:
    return float(20 * np.log10(gain)) if gain > 0 else -np.inf
