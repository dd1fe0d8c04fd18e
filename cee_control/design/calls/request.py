"""A checked call to `shape_sensitivity`, and the verification of a controller against it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...errors import ConvergenceError
from ...loops.loop import PRECISION_MEND, Loop
from ...loops.options import Options
from ...loops.problem import Bound, Problem, unit_bound
from ...loops.weight import Weight
from ...plants.limit import limit
from ...plants.plant import Plant, unit_weight
from ...synthesis.cee.direct import Solved
from ...synthesis.cee.interpolant import Interpolant, interpolant_of, nodes_of
from ...systems.checks import BREAKDOWNS
from ...systems.factored import Factored
from ...systems.realization import Realization, largest_gain
from ..reading.form import parameters
from ..reading.plants import generalized
from ..reading.spec import Spec, StepSpec, step_of
from ..results.design import Design, Outcome
from ..results.export import checked_loops, export_controller
from ..results.report import Result, judge, judge_step

#: The gamma of a searched design, against the norm that it achieves.
_HEADROOM = 1.25

#: The returned loop must give the CEE's ``W S / gamma`` to this.
_AGREEMENT = 1e-3


@dataclass(frozen=True, eq=False)
class Request:
    """The plants and all that is asked of their loops."""

    plants: tuple[Plant, ...]
    #: The weight that gamma's bound has, and its roots.
    weight: Weight
    weight_roots: Plant
    options: Options
    specs: tuple[Spec | StepSpec, ...] = ()
    #: The bound of each `Spec`, in their order.
    bounds: tuple[Bound, ...] = ()

    @staticmethod
    def bare(plant: Plant) -> "Request":
        """Nothing but stability."""
        shaped = facing(plant)
        return Request((plant,), Weight.level(1.0, shaped.channels), unit_weight(shaped), Options())

    @property
    def pairs(self) -> list[tuple[Spec, Bound]]:
        return list(zip((s for s in self.specs if isinstance(s, Spec)), self.bounds, strict=True))

    @cached_property
    def limits(self) -> list[float]:
        """For each plant, the infimum of gamma under its conditions and the options'."""
        return [limit(facing(p), self.weight_roots, self.options.conditions) for p in self.plants]

    @property
    def gamma_bound(self) -> Bound:
        """On ``W S``; for a plant with more outputs than inputs, on ``W Si``."""
        return Bound((("Si" if self.plants[0].is_tall else "S", self.weight),))

    def problem(self, gamma: float | None) -> Problem:
        bounds = self.bounds + ((self.gamma_bound.scaled((1 + 1e-4) / gamma),) if gamma else ())
        steps = tuple(step_of(spec) for spec in self.specs if isinstance(spec, StepSpec))
        plants = tuple(map(generalized, self.plants))
        return Problem(self.plants[0].domain, plants, bounds, self.options, steps)

    def solved(self, found: Solved, *, exact_zeros: bool) -> Design:
        """The design of a controller from the CEE.

        `exact_zeros` says that the user chose its spectral zeros, so that no other will do.
        """
        controller = found.controller
        if self.plants[0].is_tall and isinstance(controller, Realization):
            controller = controller.transposed()
        outcome, norm = self._outcome(controller)
        source, miss = found.interpolant, 0.0
        if isinstance(source, Interpolant):
            miss = _disagreement(outcome.loops[0], source)
        if not norm < found.gamma or (exact_zeros and not miss <= _AGREEMENT):
            raise ConvergenceError(
                "double precision cannot hold this design: with the controller as it would be "
                f"returned, ||W S|| is {norm:.6g} against gamma = {found.gamma:.6g}, and S "
                f"differs from the interpolant by {miss:.2g}. {PRECISION_MEND}"
            )
        # Rounding may have made it a neighbouring solution.
        own = partial(
            self._interpolant, outcome.loops[0], found.gamma, source if miss <= _AGREEMENT else None
        )
        added = outcome.added if found.added is None else found.added
        return self._design(
            replace(outcome, known=found.known, added=added), norm, found.gamma, own
        )

    def searched(self, controller: Factored | Realization, gamma: float | None) -> Design:
        """The design of a controller that a search chose; gamma is kept if it holds."""
        outcome, norm = self._outcome(controller)
        if gamma is None or norm >= gamma:
            gamma = _HEADROOM * norm
        return self._design(
            outcome, norm, gamma, partial(self._interpolant, outcome.loops[0], gamma, None)
        )

    def _interpolant(
        self, loop: Loop, gamma: float, source: Interpolant | Callable[[], Interpolant] | None
    ) -> Interpolant:
        """The nominal loop's CEE solution: its source's, or else one that is read off the loop."""
        if isinstance(source, Interpolant):
            return source
        if source is not None:
            try:
                return source()
            except (ConvergenceError, *BREAKDOWNS):
                pass  # the same loop may still be held as a solution on a smaller region
        plant = self.plants[0]
        if plant.is_tall:
            loop = Loop(loop.domain, loop.plant.transposed(), loop.controller.transposed())
        return interpolant_of(
            loop, self.weight, gamma, nodes_of(facing(plant), self.weight_roots, self.options)
        )

    def _outcome(self, controller: Factored | Realization) -> tuple[Outcome, float]:
        """The controller as it is returned and what is measured on it; also ``||W S||``."""
        options = self.options
        result = export_controller(self.plants[0], controller, options.rolloff)
        loops = checked_loops(self.plants, result, controller, options.decay_rate)
        bounds = iter(self.bounds)
        results: tuple[Result, ...] = tuple(
            judge(loops, spec, next(bounds)) if isinstance(spec, Spec) else judge_step(loops, spec)
            for spec in self.specs
        )
        norm = max(loop.peak(self.gamma_bound)[0] for loop in loops)
        conditions = tuple(options.conditions)
        return Outcome(result, self.plants, loops, results, options.decay_rate, conditions), norm

    def _design(
        self, outcome: Outcome, norm: float, gamma: float, solve: Callable[[], Interpolant]
    ) -> Design:
        nominal, weight = outcome.loops[0], self.weight
        plain = weight.is_static and np.array_equal(weight.system.D, np.eye(weight.inputs))
        if not plain or self.plants[0].is_tall:
            norm = max(loop.peak(unit_bound("S", loop.plant))[0] for loop in outcome.loops)
        pid = None if self.options.filters is None else parameters(nominal, self.options)
        bounds = (*self.bounds, self.gamma_bound.scaled(1 / gamma))
        return Design(outcome.controller, norm, gamma, pid, replace(outcome, bounds=bounds), solve)


def facing(plant: Plant) -> Plant:
    """The plant whose S gamma bounds: the transpose, if it has more outputs than inputs."""
    return plant.transposed() if plant.is_tall else plant


def _disagreement(loop: Loop, interpolant: Interpolant) -> float:
    points = interpolant.to_disc.inverse()(interpolant.solution._equation.basis.circle)
    points = loop.domain.points(np.abs(loop.domain.to_half_plane(points)))
    found = interpolant.weight_at(points) @ loop.maps("S")(points) / interpolant.gamma
    return float(largest_gain(found - interpolant.contraction(points)).max())
