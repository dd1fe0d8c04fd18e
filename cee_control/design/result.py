"""A finished design, as users see it."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from ..interpolation.solution import CEESolution
from ..systems.checks import Array, guarded
from ..systems.factored import Factored
from .interpolant import Interpolant
from .loops.export import export_map
from .loops.loop import Bound, Loop
from .loops.report import Report, SpecResult, build_report, decibels
from .plants.constraints import Constraints, describe, plant_conditions
from .plants.plant import Plant


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A controller that has been verified against the plant it was designed for.

    Attributes
    ----------
    controller : control.TransferFunction or control.StateSpace
        C, for negative feedback. It is a transfer function if the plant was one.
    peak : float
        The measured ``||S||``.
    """

    controller: Any
    peak: float
    _plant: Plant
    _loop: Loop
    _interpolant: Interpolant
    _results: tuple[SpecResult, ...]
    #: The bound of each result, then that of gamma.
    _bounds: tuple[Bound, ...]
    _decay_rate: float
    _added: tuple[tuple[complex, complex], ...]
    #: S and T as roots, where the design gives them.
    _known: tuple[Factored | None, Factored | None] = (None, None)

    @property
    def gamma(self) -> float:
        """The bound used: ``||W S|| < gamma``."""
        return self._interpolant.gamma

    @property
    def solution(self) -> CEESolution:
        """The solution f of the CEE, with ``W S / gamma = (2 f + I)^-1 (2 f - I)`` at `to_disc`."""
        return self._interpolant.solution

    @guarded
    def to_disc(self, points: ArrayLike) -> Array:
        """Map points of the plant's s or z plane to the disc on which `solution` is defined."""
        return self._interpolant.to_disc(np.asarray(points, complex) - self._loop.domain.origin)

    @property
    def spectral_zeros(self) -> Array:
        """The solution's spectral zeros, in the plant's own variable."""
        return self._interpolant.spectral_zeros + self._loop.domain.origin

    @cached_property
    @guarded
    def constraints(self) -> Constraints:
        """The conditions on S from the plant and from the options."""
        return describe(self._plant, plant_conditions(self._plant, self._decay_rate), self._added)

    @cached_property
    @guarded
    def sensitivity(self) -> Any:
        """``S = (I + P C)^-1``."""
        return export_map(self._plant, self._loop, "S", self._known[0])

    @cached_property
    @guarded
    def complementary(self) -> Any:
        """``T = I - S``."""
        return export_map(self._plant, self._loop, "T", self._known[1])

    @cached_property
    @guarded
    def report(self) -> Report:
        """Each spec's verdict, the margins, the closed-loop poles and any cancelled modes."""
        return build_report(self._plant, self._loop, self._results)

    def _exceeds(self, max_order: int | None) -> bool:
        return max_order is not None and self._loop.controller.order > max_order

    def plot(self, ax: Any = None) -> control.ControlPlot:
        """Draw each bounded function under its masks, the poles and zeros, and the step response.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, optional
            For S and T together, for C S and for P S if they are bounded, for the poles and for
            the step response, in that order. With fewer axes, the first panels are drawn.
        """
        from ..plotting.designs import plot_design

        return plot_design(self._loop, self._bounds, self.spectral_zeros, ax)

    def __repr__(self) -> str:
        states = self._loop.controller.order
        head = (
            f"Controller with {states} state{'s' * (states != 1)}: peak |S| = {self.peak:.4g} "
            f"({decibels(self.peak):.2f} dB), gamma = {self.gamma:.4g}"
        )
        return "\n  ".join([head, *self.report.summary()])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
