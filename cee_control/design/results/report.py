"""What was measured on a closed loop."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...loops.margins import Margins
from ...systems.checks import Array
from ..specs.result import Result
from .fragility import cancelled_modes
from .judging import parameters_of
from .measured import fit_error
from .notes import notes
from .outcome import Outcome
from .robustness import least_margin
from .summary import Summary, least_phase_margin, summarised


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The verdict on each spec, which iterating and indexing give, and the loop's margins.

    Attributes
    ----------
    specs : tuple
        For each spec: `bound`, `worst`, `frequency`, `met`, `margin_db` and `plant`; and for an
        uncertain plant `worst_case`, the parameters at which it is tightest.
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
        In rad/s: the one with the least phase margin, or a MIMO loop's highest. Of a family, that
        of the plant with the least phase margin. None if the loop gain never passes through 1.
    delay_margin : float
        The least delay, in seconds, that makes a loop unstable. For a MIMO loop, the delay that is
        guaranteed in all channels at once, at either end. It is 0 if the loop gain is 1 or more at
        infinity or at the Nyquist frequency.
    notes : tuple of str
        For a delayed or measured plant, what the verdict assumes and how true its models are.
        After a search, any default that the specs overruled or that cost much of the objective.
    model_error : float or None
        If the first plant is delayed, the largest error of `sensitivity` and `complementary`. If a
        response in time is judged on a measured plant, that of the fitted model's, as a share.
    robust_margin : float or None
        The factor by which all ranges and weights of Delta can grow, about the nominal plant,
        before a loop is unstable. It is sought up to 10, or as far as `build` works. None with no
        uncertainty.
    critical : dict or None
        The parameters at that point; None if no unstable loop was found.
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
    robust_margin: float | None = None
    critical: dict[str, float] | None = None
    _unmet: tuple[str, ...] = ()
    _summary: Summary = field(default_factory=Summary)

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
        return self._summary.lines()

    def __repr__(self) -> str:
        return "\n".join(self._summary.lines(with_poles=True))

    def _repr_html_(self) -> str:
        return self._summary.html()


def build_report(outcome: Outcome) -> Report:
    plant, loops = outcome.plants[0], outcome.loops
    origin, remarks = plant.domain.origin, tuple(notes(outcome))
    outputs = inputs = (1.0, 0.0, 0.0)
    crossover, delay, modes = None, 0.0, np.zeros(0, complex)
    if outcome.stable:
        outputs, inputs = (_worst([loop.margins[end] for loop in loops]) for end in (0, -1))
        crossover = loops[least_phase_margin(loops)].smaller_side_margins.crossover
        delay = min(end.delay.value for loop in loops for end in loop.margins)
        modes = cancelled_modes(plant, loops[0])
    poles, margin = loops[0].poles, least_margin(outcome)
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
        remarks,
        max((error for error in errors if error is not None), default=None),
        margin and margin.factor,
        parameters_of(margin.critical) if margin and margin.critical else None,
        outcome.unmet,
        summarised(outcome, remarks),
    )


def _worst(ends: list[Margins]) -> tuple[float, float, float]:
    rise, fall = (min(end.gain_range[way].value for end in ends) for way in (0, 1))
    gain = rise if rise <= fall else 1 / fall
    return gain, min(end.phase.value for end in ends), min(end.disk.value for end in ends)
