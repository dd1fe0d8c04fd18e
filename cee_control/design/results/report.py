"""What was measured on a closed loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...loops.loop import Loop
from ...loops.margins import worst_margins
from ...loops.problem import MET, Bound
from ...plants.plant import Plant
from ...systems.checks import Array, show
from ..reading.spec import Spec, StepSpec, level, step_of

#: The peaks of so many of a family's tightest members are also sampled from their parts.
_CROSS_CHECKED = 5

_LIGHT_DAMPING = 0.2

#: A closed-loop pole this near a mode, against the mode's decay rate, has not moved it.
_UNMOVED = 0.25


@dataclass(frozen=True)
class SpecResult:
    """One spec's verdict. `bound` and `worst` are gains: 1 and ``|W X|`` for a weight."""

    spec: Spec
    bound: float
    worst: float
    #: Where the worst value occurs, in rad/s.
    frequency: float
    #: The index of the plant on which the spec is tightest.
    plant: int = 0

    @property
    def met(self) -> bool:
        return self.worst <= MET * self.bound

    @property
    def margin_db(self) -> float:
        """What there is to spare; negative if the spec is missed."""
        return decibels(self.bound) - decibels(self.worst)

    def __str__(self) -> str:
        spec = self.spec
        band = "everywhere"
        if spec.band is not None:
            low, high = spec.band
            band = f"from {low:g} rad/s" if high is None else f"on {low:g} to {high:g} rad/s"
        return (
            f"|{'' if spec.weight is None else 'W '}{spec.on}| <= {decibels(self.bound):.2f} dB "
            f"{band}: worst {decibels(self.worst):.2f} dB at {self.frequency:.4g} rad/s, "
            + ("met" if self.met else f"missed by {-self.margin_db:.3g} dB")
        )


@dataclass(frozen=True)
class StepResult:
    """A `StepSpec`'s verdict, with all four measures on the plant where it is tightest.

    `quantity` names the tightest of its bounds, and `bound` and `worst` are that one's.
    """

    spec: StepSpec
    quantity: str
    met: bool
    overshoot: float
    settling_time: float
    rise_time: float
    peak_control: float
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
    def margin_db(self) -> float:
        """What there is to spare; negative if the spec is missed."""
        return decibels(self.bound) - decibels(self.worst) if self.bound or not self.met else 0.0

    def __str__(self) -> str:
        units = {"overshoot": "%", "settling_time": " s", "rise_time": " s", "peak_control": ""}
        parts = (
            f"{name.replace('_', ' ')} {getattr(self, name):.4g}{units[name]} (at most {bound:g})"
            for name, bound in vars(self.spec).items()
            if bound is not None
        )
        return f"step: {', '.join(parts)}, {'met' if self.met else 'missed'}"


Result = SpecResult | StepResult


def decibels(gain: float) -> float:
    return float(20 * np.log10(gain)) if gain > 0 else -np.inf


def judge(loops: Sequence[Loop], spec: Spec, bound: Bound) -> SpecResult:
    peaks = [loop.peak(bound) for loop in loops]
    ranking = np.argsort([-ratio for ratio, _ in peaks], kind="stable")
    for k in ranking[:_CROSS_CHECKED]:
        peaks[k] = loops[k].checked_peak(bound)
    worst = int(np.argmax([ratio for ratio, _ in peaks]))
    ratio, nu = peaks[worst]
    return SpecResult(
        spec, level(spec), ratio * level(spec), float(loops[0].domain.omega(nu)), worst
    )


def judge_step(loops: Sequence[Loop], spec: StepSpec) -> StepResult:
    ratios = [loop.step.ratios(step_of(spec)) for loop in loops]
    worst = int(np.argmax([max(each.values()) for each in ratios]))
    quantity, found = max(ratios[worst], key=ratios[worst].__getitem__), loops[worst].step
    times = found.settling_time, found.rise_time
    met = ratios[worst][quantity] <= MET
    return StepResult(spec, quantity, met, 100 * found.overshoot, *times, found.peak_control, worst)


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The verdict on each spec, which iterating and indexing give, and the loop's margins.

    Attributes
    ----------
    specs : tuple
        For each spec: `bound`, `worst`, `frequency`, `met`, `margin_db` and `plant`.
    gain_margin, phase_margin : float
        The factor nearest 1, and the angle in degrees, that make the loop unstable. For a MIMO
        loop, those that the disk margin guarantees in all outputs at once.
    disk_margin : float
        ``1 / ||S - I/2||``.
    input_gain_margin, input_phase_margin, input_disk_margin : float
        The same at the plant's inputs, from Si. Each margin is the worst of a family.
    poles : ndarray
        Every pole of the first plant's loop, in s or z, cancelled ones included.
    cancelled_modes : ndarray
        The lightly damped plant poles that the controller cancels, and so leaves undamped.
    """

    specs: tuple[Result, ...]
    gain_margin: float
    phase_margin: float
    disk_margin: float
    poles: Array
    cancelled_modes: Array
    input_gain_margin: float
    input_phase_margin: float
    input_disk_margin: float
    _multivariable: bool = False
    _family: bool = False

    @property
    def met(self) -> bool:
        return all(result.met for result in self.specs)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.specs)

    def __getitem__(self, index: int) -> Result:
        return self.specs[index]

    def __len__(self) -> int:
        return len(self.specs)

    def __bool__(self) -> bool:
        return True

    def summary(self) -> list[str]:
        """Every line of the report but the poles."""
        lines = [f"{result}" + f" (plant {result.plant})" * self._family for result in self.specs]
        ends = {"": (self.gain_margin, self.phase_margin, self.disk_margin)}
        if self._multivariable:
            inputs = self.input_gain_margin, self.input_phase_margin, self.input_disk_margin
            ends = {"at the outputs: ": ends[""], "at the inputs: ": inputs}
        for where, (gain, phase, disk) in ends.items():
            lines.append(
                f"{where}gain margin {decibels(gain):.1f} dB, phase margin {phase:.1f} deg, "
                f"disk margin {disk:.3g}"
            )
        if len(modes := self.cancelled_modes):
            first = modes[np.abs(modes.imag) <= np.sort(np.abs(modes.imag))[:6].max()]
            more = f" and {(len(modes) - len(first)) // 2} more" * (len(first) < len(modes))
            lines.append(
                f"the controller cancels the lightly damped mode at {_listed(first)}{more}; "
                "a decay_rate above the mode's own moves it"
            )
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.summary(), f"closed-loop poles: {_listed(self.poles) or 'none'}"])


def _listed(roots: Array) -> str:
    upper = np.sort_complex(roots[roots.imag >= 0])[::-1]
    return ", ".join(f"{r.real:.6g} +- {r.imag:.6g}j" if r.imag else show(r) for r in upper)


def build_report(
    plants: Sequence[Plant], loops: Sequence[Loop], results: tuple[Result, ...]
) -> Report:
    nominal, origin, multivariable = loops[0], loops[0].domain.origin, plants[0].factored is None
    outputs = worst_margins(loops, "S")
    inputs = worst_margins(loops, "Si") if multivariable else outputs
    modes = _cancelled(plants[0], nominal) + origin
    return Report(
        results, *outputs, nominal.poles + origin, modes, *inputs, multivariable, len(loops) > 1
    )


def _cancelled(plant: Plant, loop: Loop) -> Array:
    """The lightly damped modes that stay put because the controller has a zero on them."""
    domain = plant.domain
    modes = plant.poles[(plant.poles.imag != 0) & ~domain.slow(plant.poles)]
    if not len(modes):
        return modes

    def in_s(v: Array) -> Array:
        return np.log(v + 1 + np.finfo(float).tiny) if domain.discrete else v

    s = in_s(modes)
    moved = np.abs(s[:, None] - in_s(loop.poles)).min(axis=1)
    modes = modes[(-s.real < _LIGHT_DAMPING * np.abs(s)) & (moved < -_UNMOVED * s.real)]
    at, beside = (
        np.linalg.svd(loop.controller(x), compute_uv=False)[:, -1]
        for x in (modes, modes + 0.3 * np.abs(modes))
    )
    return modes[at < _UNMOVED * beside]
