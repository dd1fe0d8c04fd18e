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
from ...synthesis.budget import attempt
from ...synthesis.cee.direct import Solved
from ...synthesis.cee.interpolant import Interpolant, interpolant_of, nodes_of
from ...synthesis.controllers.pid import PID
from ...synthesis.terms.term import Term
from ...synthesis.terms.time import StepResponse
from ...systems.factored import Factored
from ...systems.realization import Realization, largest_gain
from ..reading.plants import generalized
from ..reading.spec import Spec, StepSpec, step_of
from ..results.design import Outcome
from ..results.export import check_gains, checked_loops, export_controller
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
    gamma: float | None = None
    max_order: int | None = None
    form: str | None = None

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

    @property
    def terms(self) -> tuple[Term, ...]:
        """Of the specs that are not bounds on gains."""
        return tuple(StepResponse(step_of(s)) for s in self.specs if isinstance(s, StepSpec))

    def problem(self, gamma: float | None) -> Problem:
        bounds = self.bounds + ((self.gamma_bound.scaled((1 + 1e-4) / gamma),) if gamma else ())
        plants = tuple(map(generalized, self.plants))
        return Problem(self.plants[0].domain, plants, bounds, self.options)

    def solved(self, found: Solved, *, exact_zeros: bool) -> Outcome:
        """Of a controller from the CEE. With `exact_zeros`, the user's, no other will do."""
        controller = found.controller
        if self.plants[0].is_tall and isinstance(controller, Realization):
            controller = controller.transposed()
        outcome, source, miss = self.outcome(controller, found.gamma), found.interpolant, 0.0
        if isinstance(source, Interpolant):
            miss = _disagreement(outcome.loops[0], source)
        if not outcome.norm < found.gamma or (exact_zeros and not miss <= _AGREEMENT):
            raise ConvergenceError(
                "double precision cannot hold this design: with the controller as it would be "
                f"returned, ||W S|| is {outcome.norm:.6g} against gamma = {found.gamma:.6g}, and S "
                f"differs from the interpolant by {miss:.2g}. {PRECISION_MEND}"
            )
        if miss <= _AGREEMENT:  # else rounding has made it a neighbouring solution
            solve = partial(self._interpolant, outcome.loops[0], found.gamma, source)
            outcome = replace(outcome, solve=solve)
        added = outcome.added if found.added is None else found.added
        return replace(outcome, known=found.known, added=added)

    def outcome(
        self, controller: Factored | Realization, gamma: float | None, pid: PID | None = None
    ) -> Outcome:
        """The controller as it is returned and what is measured on it. A gamma that holds stays."""
        options, weight, bounds = self.options, self.weight, iter(self.bounds)
        result = export_controller(self.plants[0], controller, options.rolloff)
        loops = checked_loops(self.plants, result, controller, options.decay_rate)
        if pid is not None:
            check_gains(pid, loops[0])
        results: tuple[Result, ...] = tuple(
            judge(loops, spec, next(bounds)) if isinstance(spec, Spec) else judge_step(loops, spec)
            for spec in self.specs
        )
        peak = norm = max(loop.peak(self.gamma_bound)[0] for loop in loops)
        plain = weight.is_static and np.array_equal(weight.system.D, np.eye(weight.inputs))
        if not plain or self.plants[0].is_tall:
            peak = max(loop.peak(unit_bound("S", loop.plant))[0] for loop in loops)
        if gamma is None or norm >= gamma:
            gamma = _HEADROOM * norm
        asked = (
            options.decay_rate,
            tuple(options.conditions),
            (*self.bounds, self.gamma_bound.scaled(1 / gamma)),
        )
        solve = partial(self._interpolant, loops[0], gamma, None)
        return Outcome(result, self.plants, loops, results, *asked, peak, norm, gamma, solve, pid)

    def _interpolant(
        self, loop: Loop, gamma: float, source: Interpolant | Callable[[], Interpolant] | None
    ) -> Interpolant:
        """The nominal loop's CEE solution: its source's, or else one that is read off the loop."""
        if isinstance(source, Interpolant):
            return source
        if source is not None:
            with attempt("the central solution"):  # the loop may be held on a smaller region
                return source()
        plant = self.plants[0]
        if plant.is_tall:
            loop = Loop(loop.domain, loop.plant.transposed(), loop.controller.transposed())
        return interpolant_of(
            loop, self.weight, gamma, nodes_of(facing(plant), self.weight_roots, self.options)
        )


def facing(plant: Plant) -> Plant:
    """The plant whose S gamma bounds: the transpose, if it has more outputs than inputs."""
    return plant.transposed() if plant.is_tall else plant


def _disagreement(loop: Loop, interpolant: Interpolant) -> float:
    points = interpolant.to_disc.inverse()(interpolant.solution._equation.basis.circle)
    points = loop.domain.points(np.abs(loop.domain.to_half_plane(points)))
    found = interpolant.weight_at(points) @ loop.maps("S")(points) / interpolant.gamma
    return float(largest_gain(found - interpolant.contraction(points)).max())
