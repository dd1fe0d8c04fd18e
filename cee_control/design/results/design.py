"""A finished design, as users see it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from ...errors import ConvergenceError
from ...interpolation.solution import CEESolution
from ...loops.loop import Loop
from ...loops.problem import Bound
from ...plants.constraints import Constraints, describe, plant_conditions
from ...plants.plant import Plant
from ...synthesis.cee.interpolant import Interpolant
from ...synthesis.controllers.pid import PID
from ...systems.checks import Array, guarded
from ...systems.factored import Factored
from .export import export_closed_loop, export_map
from .report import Report, Result, build_report, decibels


@dataclass(frozen=True, eq=False)
class Outcome:
    """A controller as it is returned, the checked loops that it closes, and their verdicts."""

    controller: Any
    plants: tuple[Plant, ...]
    loops: tuple[Loop, ...]
    results: tuple[Result, ...]
    decay_rate: float
    #: The conditions on S beyond the plant's own.
    added: tuple[tuple[complex, complex], ...]
    #: The bound of each `Spec`, then that of gamma.
    bounds: tuple[Bound, ...]
    #: The measured ``||S||`` and ``||W S||``, and the bound on the latter.
    peak: float
    norm: float
    gamma: float
    #: Finds the nominal loop's CEE solution.
    solve: Callable[[], Interpolant]
    pid: PID | None = None
    #: S and T as roots, where the design gives them.
    known: tuple[Factored | None, Factored | None] = (None, None)

    @property
    def order(self) -> int:
        return self.loops[0].controller.order


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A controller that has been verified against each plant that it was designed for.

    For a family, the closed-loop systems, the constraints and the solution are the first plant's.

    Attributes
    ----------
    controller : control.TransferFunction or control.StateSpace
        C, for negative feedback. It is a transfer function if the (first) plant was one.
    peak : float
        The measured ``||S||``, on the worst plant.
    gamma : float
        The bound used: ``||W S|| < gamma``, or ``||W Si||`` with more outputs than inputs.
    pid : PID or None
        With `form`, the gains `kp`, `ki`, `kd` and the filter's time constant `tf`.
    """

    controller: Any
    peak: float
    gamma: float
    pid: PID | None
    _outcome: Outcome

    @staticmethod
    def of(outcome: Outcome) -> "Design":
        return Design(outcome.controller, outcome.peak, outcome.gamma, outcome.pid, outcome)

    @cached_property
    @guarded
    def _interpolant(self) -> Interpolant:
        return self._outcome.solve()

    @property
    def _nominal(self) -> tuple[Plant, Loop]:
        return self._outcome.plants[0], self._outcome.loops[0]

    @property
    def solution(self) -> CEESolution:
        """The solution f of the CEE, with ``W S / gamma = (2 f + I)^-1 (2 f - I)`` at `to_disc`."""
        return self._interpolant.solution

    @guarded
    def to_disc(self, points: ArrayLike) -> Array:
        """Map points of the plant's s or z plane to the disc on which `solution` is defined."""
        return self._interpolant.to_disc(
            np.asarray(points, complex) - self._nominal[0].domain.origin
        )

    @property
    def spectral_zeros(self) -> Array:
        """The solution's spectral zeros, in the plant's own variable."""
        return self._interpolant.spectral_zeros + self._nominal[0].domain.origin

    @cached_property
    @guarded
    def constraints(self) -> Constraints:
        """The conditions on S from the plant and from the options."""
        plant = self._nominal[0]
        plant = plant.transposed() if plant.is_tall else plant
        return describe(
            plant, plant_conditions(plant, self._outcome.decay_rate), self._outcome.added
        )

    @cached_property
    @guarded
    def sensitivity(self) -> Any:
        """``S = (I + P C)^-1``."""
        return export_map(*self._nominal, "S", self._outcome.known[0])

    @cached_property
    @guarded
    def complementary(self) -> Any:
        """``T = I - S``."""
        return export_map(*self._nominal, "T", self._outcome.known[1])

    @cached_property
    @guarded
    def closed_loop(self) -> control.StateSpace:
        """The whole loop, with named signals.

        Its inputs are the references ``r[i]``, disturbances ``d[j]`` at the plant's input, and
        noise ``n[i]`` on the measurements. Its outputs are the plant's and the controller's, under
        the plant's names, and then the errors ``e[i] = r - y - n``.
        """
        return export_closed_loop(*self._nominal)

    @cached_property
    @guarded
    def report(self) -> Report:
        """Each spec's verdict, the margins, the closed-loop poles and any cancelled modes."""
        return build_report(self._outcome.plants, self._outcome.loops, self._outcome.results)

    def plot(self, ax: Any = None) -> control.ControlPlot:
        """Draw each bounded function under its masks, the poles and zeros, and the step response.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, optional
            For S and T together; for C S, for P S, and for Si and Ti, if they are bounded; for the
            poles; for the step response; and for the control if a `StepSpec` bounds it. With fewer
            axes, the first panels are drawn.
        """
        from ...plotting.designs import plot_design

        try:
            zeros = self.spectral_zeros
        except ConvergenceError:
            zeros = np.zeros(0, complex)
        with np.errstate(all="ignore"):
            return plot_design(self._outcome, zeros, ax)

    def __repr__(self) -> str:
        states = self._outcome.order
        head = (
            f"Controller with {states} state{'s' * (states != 1)}: peak |S| = {self.peak:.4g} "
            f"({decibels(self.peak):.2f} dB), gamma = {self.gamma:.4g}"
        )
        return "\n  ".join([head, *([str(self.pid)] if self.pid else []), *self.report.summary()])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
