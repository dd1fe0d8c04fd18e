"""The search's plan for a norm on a family, or on a plant that has no rational form.

No Riccati equation has these for its plant. The best controller for a rational stand-in is a start,
and its norm is about the least that can be hoped for. From there the norm is minimised on the
plants themselves, and then states are removed.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ...loops.problem import Generalized, Problem
from ...systems.realization import Realization
from ..budget import Budget, attempt, log
from ..riccati.floor import Floor
from ..settings import PEAK, PHASE, PROMISE, SAME, SPEC_BUDGET, STARTS, UNFELT
from ..terms.term import Term
from ..tuning.minimise import minimised
from ..tuning.multipliers import Minimum
from ..tuning.tuner import Stop, Tuner
from . import norm
from .driver import Plan, explored
from .order import THOROUGH
from .preferences import Preferences
from .starts import manageable, riccati_starts, tuner_for
from .task import Task

#: So many of a family's plants give starts: the first, the last and one between.
_SEEDS = 3

#: A target is held this far inside, for rounding; and so is the promise.
_INSIDE = 1 - 1e-4


class _Seed(NamedTuple):
    """Controllers for one stand-in, the smallest first; and a bound under its least norm."""

    found: list[norm.Found]
    least: float


def candidates(problem: Problem, target: float | None, max_order: int | None) -> list[norm.Found]:
    """Controllers for a problem with one bound, best first."""
    places = np.unique(np.linspace(0, len(problem.plants) - 1, _SEEDS).astype(int))
    seeds = sorted(
        filter(None, (_seed(problem, problem.plants[k]) for k in places)),
        key=lambda seed: -seed.found[0].norm,
    )
    unit = target or (seeds[0].found[0].norm if seeds else 0) or 1.0
    hope = max((seed.least for seed in seeds), default=0.0) / unit
    task = Task(problem.with_bounds(problem.bounds[0].scaled(1 / unit)), PEAK)
    budget = Budget(SPEC_BUDGET * min(max(problem.shape), 1.5))
    bounded = tuner_for(task, budget)
    objective, others = bounded.goal.required[:1], bounded.goal.required[1:]
    tuner = replace(bounded, goal=replace(bounded.goal, required=others))
    # A fit to noisy data has no say in how low the norm can go.
    enough = _INSIDE if target else 0.0 if problem.measured else _INSIDE * PROMISE * hope
    best = _least(tuner, objective, _starts(task, bounded, seeds), enough)
    if best is None:
        return []
    level = enough if best.value <= enough else PROMISE / UNFELT * best.value
    allowed = tuner.structure.free_order(max_order)
    found = [*_smaller(tuner, objective, best, level, allowed), best]
    held, level = Preferences(tuner, found[0].free, None), max(level, found[0].value)
    if held.input_margins(held.free, (objective[0].scaled(level),)):
        found.insert(0, Minimum(held.free, level))
    rcond = seeds[0].found[0].rcond if seeds else [1.0] * 4
    rolloff, whole = problem.options.rolloff, tuner.structure.controller
    return [norm.Found(whole(each.free), each.value * unit, rcond, rolloff) for each in found]


def _seed(problem: Problem, plant: Generalized) -> _Seed | None:
    single = replace(problem, plants=(replace(plant, actual=None),))
    with attempt("the least norm on a stand-in"):
        floor = Floor(single)
        if found := list(norm.candidates(single, floor, None, None)):
            return _Seed(found, floor.proved)
    return None


def _starts(task: Task, tuner: Tuner, seeds: list[_Seed]) -> Iterator[Realization]:
    """The hardest stand-in's controllers take turns with the usual starts, which are gentler."""
    structure, usual = tuner.structure, riccati_starts(task, tuner, ())
    optimal = [seed.found[0] for seed in seeds] + [seed.found[-1] for seed in seeds[:1]]
    for found in dict.fromkeys(optimal):
        with attempt("taking up a stand-in's controller"):
            free = structure.own_free_part(found.controller)
            if free is not None and structure.satisfies(free):
                yield free
        yield from chain.from_iterable(manageable(tuner, free) for free in islice(usual, 1))
    yield from chain.from_iterable(manageable(tuner, free) for free in usual)


def _least(
    tuner: Tuner, objective: tuple[Term, ...], starts: Iterator[Realization], enough: float
) -> Minimum | None:
    """Until the norm is low enough, or two starts agree on it, or have used up the work."""
    found: list[Minimum] = []
    budget = tuner.budget
    for start in islice(starts, 3 * STARTS):
        if minimum := _minimum(tuner, objective, start, enough):
            log.debug("a start of %d states is optimised to %g", start.order, minimum.value)
            found = sorted([*found, minimum], key=lambda each: each.value)
        agree = len(found) > 1 and (found[1].value <= SAME * found[0].value or budget.exhausted)
        if agree or len(found) == STARTS or (found and found[0].value <= enough):
            break
    return found[0] if found else None


def _minimum(
    tuner: Tuner, objective: tuple[Term, ...], start: Realization, enough: float = 0.0
) -> Minimum | None:
    tuner.budget.begin(f"optimising {start.order} states", PHASE)
    with attempt("minimising the norm"):
        if tuned := tuner.accepted(start):
            members = tuner.family.members
            if (value := tuner.achieved(tuned.free, objective, members)) <= enough:
                return Minimum(tuned.free, value)
            # Far from a minimum, blunt norms take longer steps than the multipliers' sharp ones.
            rough = tuner.holding(objective, enough or value / PEAK).tune(
                tuned.free, Stop.ROUGHLY_BEST
            )
            tuned = (rough and tuner.accepted(rough.free)) or tuned
            tuner.budget.begin(f"optimising {start.order} states", PHASE)
            free = minimised(tuner, tuned.free, objective).free
            return Minimum(free, tuner.achieved(free, objective, members))
    return None


def _smaller(
    tuner: Tuner, objective: tuple[Term, ...], best: Minimum, level: float, allowed: float
) -> list[Minimum]:
    """With the fewest states that keep to the level, or else the best with those allowed."""
    tuner.budget.begin("removing states", 2 * PHASE)
    plan = Plan(tuner.holding(objective, level), [best.free], allowed, THOROUGH, share_at_order=1)
    results = [result for result in explored(plan) if not plan.excess(result.tuned.free)]
    if results and results[0].met:
        return [Minimum(results[0].tuned.free, level)]
    return list(filter(None, (_minimum(tuner, objective, r.tuned.free) for r in results[:1])))
