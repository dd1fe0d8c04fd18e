"""A checked call to `shape_sensitivity`, and the verification of a controller against it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..systems.factored import Factored
from ..systems.realization import Realization, largest_gain
from .interpolant import Interpolant, interpolant_of, nodes_of
from .loops.export import export_controller
from .loops.loop import PRECISION_MEND, Bound, Loop
from .loops.report import judge
from .loops.spec import Spec
from .options import Options
from .plants.limit import limit
from .plants.plant import Plant
from .result import Design

#: The gamma of a searched design, against the norm that it achieves.
_HEADROOM = 1.25

#: The returned loop must give the CEE's ``W S / gamma`` to this.
_AGREEMENT = 1e-3


@dataclass(frozen=True, eq=False)
class Request:
    """The plant and all that is asked of the loop."""

    plant: Plant
    weight: Plant
    options: Options
    specs: tuple[Spec, ...] = ()
    bounds: tuple[Bound, ...] = ()

    @cached_property
    def limit(self) -> float:
        """The infimum of ``||W S||`` under the plant's conditions and the options'."""
        return limit(self.plant, self.weight, self.options.conditions)

    @property
    def weighted_sensitivity(self) -> Bound:
        return Bound((("S", self.weight.system),))

    def solved(
        self,
        controller: Factored | Realization,
        interpolant: Interpolant,
        known: tuple[Factored | None, Factored | None] = (None, None),
        added: list[tuple[complex, complex]] | None = None,
        *,
        exact_zeros: bool,
    ) -> Design:
        """The design of a controller that was built from a CEE solution.

        `exact_zeros` says that the user chose its spectral zeros, so that no other will do.
        """
        result, loop = self._exported(controller)
        norm = loop.peak(self.weighted_sensitivity)[0]
        points = interpolant.to_disc.inverse()(interpolant.solution._equation.basis.circle)
        points = loop.domain.points(np.abs(loop.domain.to_half_plane(points)))
        found = interpolant.weight_at(points) @ loop.maps("S")(points) / interpolant.gamma
        miss = largest_gain(found - interpolant.contraction(points)).max()
        if not norm < interpolant.gamma or (exact_zeros and not miss <= _AGREEMENT):
            raise ConvergenceError(
                "double precision cannot hold this design: with the controller as it would be "
                f"returned, ||W S|| is {norm:.6g} against gamma = {interpolant.gamma:.6g}, and S "
                f"differs from the interpolant by {miss:.2g}. {PRECISION_MEND}"
            )
        if not miss <= _AGREEMENT:  # rounding made it a neighbouring solution
            interpolant = self._interpolant(loop, interpolant.gamma)
        return self._design(result, loop, interpolant, norm, known, added)

    def searched(self, controller: Realization, gamma: float | None) -> Design:
        """The design of a controller that a search chose; gamma is kept if it holds."""
        result, loop = self._exported(controller)
        norm = loop.peak(self.weighted_sensitivity)[0]
        if gamma is None or norm >= gamma:
            gamma = _HEADROOM * norm
        return self._design(result, loop, self._interpolant(loop, gamma), norm)

    def _interpolant(self, loop: Loop, gamma: float) -> Interpolant:
        nodes = nodes_of(self.plant, self.weight, self.options)
        return interpolant_of(loop, self.weight.system, gamma, nodes)

    def _exported(self, controller: Factored | Realization) -> tuple[Any, Loop]:
        options = self.options
        return export_controller(self.plant, controller, options.decay_rate, options.rolloff)

    def _design(
        self,
        controller: Any,
        loop: Loop,
        interpolant: Interpolant,
        norm: float,
        known: tuple[Factored | None, Factored | None] = (None, None),
        added: list[tuple[complex, complex]] | None = None,
    ) -> Design:
        weight, identity = self.weight.system, np.eye(self.plant.channels)
        if weight.order or not np.array_equal(weight.D, identity):
            norm = loop.peak(Bound((("S", Realization.static(identity)),)))[0]
        results = tuple(judge(loop, *pair) for pair in zip(self.specs, self.bounds, strict=True))
        bounds = (*self.bounds, self.weighted_sensitivity.scaled(1 / interpolant.gamma))
        conditions = tuple(self.options.conditions if added is None else added)
        rate = self.options.decay_rate
        return Design(
            controller,
            norm,
            self.plant,
            loop,
            interpolant,
            results,
            bounds,
            rate,
            conditions,
            known,
        )
