"""A request as a task for the search, with our defaults where it is silent."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ...errors import InfeasibleError
from ...loops.options import Options
from ...loops.problem import level_bound
from ...plants.limit import limit
from ...plants.plant import Plant, unit_weight
from ...synthesis.budget import REFINEMENT, Budget, attempt
from ...synthesis.cee import direct
from ...synthesis.controllers.decentralized import by_channel
from ...synthesis.plans.free_order import FreeOrder
from ...synthesis.plans.pid import PIDStrategy
from ...synthesis.plans.strategy import Strategy
from ...synthesis.plans.tunable import TunableStrategy
from ...synthesis.search.formulation import tuner_for
from ...synthesis.search.task import Candidate, Task
from ...synthesis.settings import FAR_FROM_START, PEAK, ROOM, SPEC_BUDGET
from ...synthesis.terms.gain import Gain
from ...synthesis.terms.term import Term
from ...systems.realization import Realization
from ..proofs.stability import why_unstable
from ..reading.objective import read_objective
from ..reading.request import Request, dual_if_tall

#: So many of a family's plants, those with the highest limits, give the search their CEE designs.
_HINTS = 2


def searched(request: Request, gamma: float | None, *, stands_in: bool) -> Iterator[Candidate]:
    """Best first. A search that `stands_in` for a spoilt CEE design succeeds soon or not at all."""
    nominal, shaped = request.plants[0], [dual_if_tall(plant) for plant in request.plants]
    limits = [limit(plant, unit_weight(plant), request.options.conditions) for plant in shaped]
    task, hints = _task(request, gamma, max(limits)), _hints(shaped, limits, request.options)
    if stands_in:  # it may have no more states than the CEE's design
        task = replace(task, stable=False)
    # A tall plant has room for required poles only at its input, so it is turned around.
    turned = nominal.is_tall and bool(request.options.conditions)
    if turned:
        task = task.transposed()
    elif nominal.is_tall:
        hints = (hint.transposed() for hint in hints)
    work = SPEC_BUDGET * min(max(task.problem.shape), 1.5)
    if not all(spec._shapes_starts for spec in request.all_specs):
        work *= FAR_FROM_START
    budget = Budget(REFINEMENT * work if stands_in else work)
    tuner = tuner_for(task, budget)
    strategy: Strategy = (PIDStrategy if task.form else FreeOrder)(task, tuner, hints)
    if request.builder:
        strategy = TunableStrategy(task, tuner, request.builder.parametrisation)
    for each in strategy.candidates():
        each = each._replace(controller=tuner.structure.controller(each.controller))
        if request.options.decentralized:
            each = each._replace(controller=by_channel(each.controller))
        yield each._replace(controller=each.controller.transposed()) if turned else each


def _task(request: Request, gamma: float | None, least_peak: float) -> Task:
    nominal, stable, objective = request.plants[0], request.stable, request.objective
    if stable is None and any(
        why_unstable(plant.certain, request.options) for plant in request.plants
    ):
        stable = False
    if objective is None and request.form:
        objective = read_objective("load", nominal, request.form)
    return Task(
        request.problem(gamma),
        least_peak,
        request.other_terms,
        objective.terms if objective else (),
        _preferred_peak(request, gamma, least_peak),
        bool(objective and any(spec._is_a_level for spec in objective.specs)),
        request.max_order,
        request.form,
        request.conventional,
        stable,
        request.start,
        request.literal,
        request.follows,
        optimises=request.objective is not None,
        enough=objective.enough if objective else 0.0,
        is_local=request.is_local,
    )


def _preferred_peak(request: Request, gamma: float | None, least: float) -> tuple[Term, ...]:
    shape = request.plants[0].system.D.shape
    if request.literal or (request.objective and request.objective.outranks_peak):
        return ()
    if request.peak:
        return tuple(Gain(level_bound(on, request.peak, shape)) for on in ("S", "T"))
    if request.asks_only_gamma and request.is_structured and gamma is None:
        default = direct.DEFAULT_GAMMA * max(request.limits) or 1.0
        return (Gain(request.gamma_bound.scaled(1 / default)),)
    if request.bounds_peak or (gamma and not request.is_weighted):
        return ()
    return (Gain(level_bound(str(request.gamma_bound.on), max(PEAK, ROOM * least), shape)),)


def _hints(plants: list[Plant], limits: list[float], options: Options) -> Iterator[Realization]:
    """The CEE's designs for the plants with the highest limits.

    On a MIMO plant they can save a state. On a SISO plant they add nothing to the Riccati starts.
    """
    if plants[0].factored is not None or options.channel_poles or options.zeros:
        return
    for k in np.argsort(limits)[::-1][:_HINTS]:
        gamma = direct.DEFAULT_GAMMA * max(limits[k], 1.0)
        with suppress(InfeasibleError), attempt("a CEE design to start from"):
            for found in islice(
                direct.candidates(plants[k], unit_weight(plants[k]), options, gamma), 1
            ):
                if isinstance(found.controller, Realization):
                    yield found.controller
