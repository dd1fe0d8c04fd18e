"""What was measured on a closed loop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...loops.loop import Loop
from ...loops.margins import Margins
from ...loops.measured import MeasuredLoop
from ...plants.plant import Plant
from ...systems.checks import Array, show
from ...systems.tables import paragraphs, table
from .notes import fit_error, notes
from .outcome import Outcome
from .verdicts import Result, decibels, on_which

_LIGHT_DAMPING = 0.2

#: A closed-loop pole this near a mode, against the mode's decay rate, has not moved it.
_UNMOVED = 0.25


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
        ``1 / ||S - I/2||``; for a MIMO loop the norm is the peak of mu, as in
        `control.disk_margins`.
    input_gain_margin, input_phase_margin, input_disk_margin : float
        The same at the plant's inputs, from Si. Each margin is the worst of a family.
    poles : ndarray
        Every pole of the first plant's loop, in s or z, cancelled ones included. With a delay, the
        slow ones, to six digits or so; measured data show none.
    cancelled_modes : ndarray
        The lightly damped plant poles that the controller cancels, and so leaves undamped.
    stable : bool
        Whether every loop is internally stable. If not, nothing is met, the gain margin is 1, and
        the other margins are 0.
    crossover : float or None
        Of the first plant's loop, in rad/s: the one with the least phase margin, or a MIMO loop's
        highest. None if the loop gain never passes through 1.
    delay_margin : float
        The least delay, in seconds, that makes a loop unstable. For a MIMO loop, the delay that is
        guaranteed in all channels at once, at either end.
    notes : tuple of str
        For a delayed or measured plant, what the verdict assumes and how true its models are.
    model_error : float or None
        If the first plant is delayed, the largest error of `sensitivity` and `complementary`. If a
        response in time is judged on a measured plant, that of the fitted model's, as a share.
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
    stable: bool
    crossover: float | None
    delay_margin: float
    notes: tuple[str, ...] = ()
    model_error: float | None = None
    _unmet: tuple[str, ...] = ()
    _multivariable: bool = False
    _family: bool = False

    @property
    def met(self) -> bool:
        return self.stable and not self._unmet and all(result.met for result in self.specs)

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
        if not self.stable:
            whose = " with at least one plant" if self._family else ""
            return [f"the loop is unstable{whose}", *self.notes]
        lines = [f"{r}{on_which(r)}" if self._family else str(r) for r in self.specs]
        lines += self._unmet
        for where, figures in self._margins():
            named = ", ".join(f"{name} {value}" for name, value in figures.items())
            lines.append(f"{where}: {named}" if where else named)
        return lines + self._remarks()

    def _margins(self) -> list[tuple[str, dict[str, str]]]:
        """In groups, each with the end of the loop that it is for, if that matters."""
        ends = {"": (self.gain_margin, self.phase_margin, self.disk_margin)}
        if self._multivariable:
            inputs = self.input_gain_margin, self.input_phase_margin, self.input_disk_margin
            ends = {"at the outputs": ends[""], "at the inputs": inputs}
        groups = []
        for where, (gain, phase, disk) in ends.items():
            figures = {
                "gain margin": f"{decibels(gain):.1f} dB",
                "phase margin": f"{phase:.1f} deg",
            }
            groups.append((where, figures | {"disk margin": f"{disk:.3g}"}))
        if self.crossover is not None:
            crossover, delay = f"{self.crossover:.4g} rad/s", f"{self.delay_margin:.3g} s"
            groups.append(("", {"crossover": crossover, "delay margin": delay}))
        return groups

    def _remarks(self) -> list[str]:
        lines = []
        if len(modes := self.cancelled_modes):
            first = modes[np.abs(modes.imag) <= np.sort(np.abs(modes.imag))[:6].max()]
            more = f" and {(len(modes) - len(first)) // 2} more" if len(first) < len(modes) else ""
            lines.append(
                f"the controller cancels the lightly damped mode at {_listed(first)}{more}; "
                "a decay_rate above the mode's own moves it"
            )
        return [*lines, *self.notes]

    def __repr__(self) -> str:
        if self.notes and not len(self.poles):
            return "\n".join(self.summary())
        return "\n".join([*self.summary(), f"closed-loop poles: {_listed(self.poles) or 'none'}"])

    def _repr_html_(self) -> str:
        if not self.stable:
            return paragraphs(self.summary())
        specs = []
        for result in self.specs:
            figures, _, verdict = str(result).rpartition(", ")
            specs.append((figures + (on_which(result) if self._family else ""), verdict))
        margins = [
            (f"{name} {where}".strip(), value)
            for where, figures in self._margins()
            for name, value in figures.items()
        ]
        if len(self.poles):
            margins.append(("closed-loop poles", _listed(self.poles)))
        remarks = paragraphs([*self._unmet, *self._remarks()])
        return table(specs, ("spec", "verdict")) + table(margins, ("figure", "value")) + remarks


def _listed(roots: Array) -> str:
    upper = np.sort_complex(roots[roots.imag >= 0])[::-1]
    return ", ".join(f"{r.real:.6g} +- {r.imag:.6g}j" if r.imag else show(r) for r in upper)


def build_report(outcome: Outcome) -> Report:
    plant, loops = outcome.plants[0], outcome.loops
    origin, multivariable = plant.domain.origin, plant.factored is None
    outputs = inputs = (1.0, 0.0, 0.0)
    crossover, delay, modes = None, 0.0, np.zeros(0, complex)
    if outcome.stable:
        outputs, inputs = (_worst([loop.margins[end] for loop in loops]) for end in (0, -1))
        crossover, modes = loops[0].narrow_margins.crossover, _cancelled(plant.certain, loops[0])
        delay = min(end.delay.value for loop in loops for end in loop.margins)
    poles = loops[0].poles[: 0 if isinstance(loops[0], MeasuredLoop) else None]
    errors = [fit_error(outcome), outcome.rational and outcome.rational.error]
    return Report(
        outcome.results,
        *outputs,
        poles + origin,
        modes + origin,
        *inputs,
        outcome.stable,
        crossover,
        delay,
        tuple(notes(outcome)),
        max((error for error in errors if error is not None), default=None),
        outcome.unmet,
        multivariable,
        len(loops) > 1,
    )


def _worst(ends: list[Margins]) -> tuple[float, float, float]:
    gain = min((end.gain.value for end in ends), key=lambda gain: abs(np.log(gain)))
    return gain, min(end.phase.value for end in ends), min(end.disk.value for end in ends)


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
