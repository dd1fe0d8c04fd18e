"""A request as a choice of spectral zeros, with our defaults where it is silent."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from ...loops.options import Options
from ...loops.problem import Problem, level_bound
from ...plants.limit import limit
from ...plants.plant import unit_weight
from ...synthesis.budget import Budget, attempt
from ...synthesis.cee import auto
from ...synthesis.cee.other_specs import OtherSpecs
from ...synthesis.cee.restating import restated
from ...synthesis.cee.scalar import ScalarProblem
from ...synthesis.cee.solved import Solved
from ...synthesis.search.formulation import tuner_for
from ...synthesis.search.task import Task
from ...synthesis.settings import PEAK, ROOM, SPEC_BUDGET
from ...synthesis.terms.term import Goal
from ..proofs.stability import why_unstable
from ..reading.request import Request

#: Of a MIMO plant, whose descents cost more, so many designs are passed over for a stable one.
_PASSED = 3


def with_chosen_zeros(request: Request) -> Iterator[Solved]:
    """Best first: with a modest peak of S, if no spec bounds that and it can be had."""
    plant, problem = request.plants[0], request.problem(None)
    if not request.bounds_peak:
        least = limit(plant, unit_weight(plant), request.options.conditions)
        peak = level_bound("S", max(PEAK, ROOM * least), problem.shape)
        for solved, ratio in _chosen(request, problem.with_bounds(*problem.bounds, peak)):
            if ratio > 1:
                break
            yield _as_direct(request, solved)
    yield from (_as_direct(request, solved) for solved, _ in _chosen(request, problem))


def _as_direct(request: Request, solved: Solved) -> Solved:
    """With the gamma and zeros that give it in a call of their own, where there are any."""
    plant, weight, found = request.plants[0], request.weight_roots, None
    if plant.factored is not None and not callable(solved.interpolant):
        with attempt("restating the spectral zeros"):
            problem = ScalarProblem.of(plant, weight, request.options)
            found = restated(plant, weight, problem, solved.interpolant, is_free=not request.gamma)
    return found or solved


def _chosen(request: Request, problem: Problem) -> Iterator[tuple[Solved, float]]:
    plant, others = request.plants[0], None
    if terms := request.other_terms:
        tuner = tuner_for(
            Task(replace(problem, options=Options()), 1.0, terms), Budget(SPEC_BUDGET)
        )
        others = OtherSpecs(replace(tuner, goal=Goal(terms)))
        problem = replace(problem, speeds=tuner.problem.speeds)
    most = auto.MOST_ADDED
    if request.max_order is not None:
        own = len(plant.poles) + plant.channels * len(request.options.conditions)
        own += request.weight.system.order - (plant.channels == 1)
        most = min(most, (request.max_order - own) // plant.channels)
    found = auto.candidates(plant, request.weight_roots, problem, others, request.gamma, most)
    if request.stable is False or why_unstable(plant, request.options):
        return found
    return _stable_first(request, found)


def _stable_first(
    request: Request, found: Iterator[tuple[Solved, float]]
) -> Iterator[tuple[Solved, float]]:
    """A stable controller is worth a state in each channel, or any number if it is required."""
    plant = request.plants[0]
    passed: list[tuple[Solved, float]] = []
    for solved, ratio in found:
        is_small = not passed or solved.order <= passed[0][0].order + plant.channels
        if ratio <= 1 and (is_small or request.stable) and solved.is_stable(plant.domain):
            yield solved, ratio
            continue
        passed.append((solved, ratio))
        if ratio > 1 or (plant.channels > 1 and not request.stable and len(passed) == _PASSED):
            break
    yield from chain(passed, found)
