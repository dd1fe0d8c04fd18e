"""The one search: starts, tuning, fewer states, and the order that is allowed.

Each start is stabilised, tuned until it meets the goal, and taken down to as few states as will
still do. That goes on until starts agree, on an order or on a miss. Only if all end above the
order that is allowed are other starts made at that order. Each kind of problem then spends the
slack in its own way, and the caller verifies the object that it makes of the result.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...systems.realization import Realization
from ..budget import attempt, log
from ..controllers.decentralized import any_order
from ..settings import (
    CREEP,
    CREEP_ELSEWHERE,
    FEW_MODES,
    LARGE,
    NEAR_MISS,
    NEGLIGIBLE,
    PHASE,
    PROMISING,
    SAME,
    STAGES,
    STARTS,
    TRY,
    TUNING,
    UNFELT,
)
from ..terms.pole import Decay
from ..terms.term import Term
from ..tuning.tuner import Stop, Tuned, Tuner
from .fixed import best_of_order
from .order import Patience, fewest_states, from_below
from .slack import is_tail
from .static import built_up

#: So many orders from 0 cost little to try straight away.
_LOWEST = 3


class Result(NamedTuple):
    """Where a start has ended, the tuner that took it there, and the same start at full order.

    `slowest` is the decay rate that the start had before it was tuned.
    """

    tuner: Tuner
    tuned: Tuned
    parent: Tuned
    slowest: float

    @property
    def met(self) -> bool:
        return self.tuned.ratio <= self.tuner.accept

    def miss(self) -> float:
        """The worst ratio, or 0 if the goal is met: all that meet it rank alike."""
        return 0.0 if self.met else self.tuned.ratio


@dataclass(frozen=True, eq=False)
class Plan:
    """What a kind of problem gives the search."""

    tuner: Tuner
    starts: Iterable[Realization]
    #: The most states of the free part.
    allowed: float
    patience: Patience
    #: So many starts that meet the goal are enough.
    enough: int = STARTS
    #: Whether the bounds only stand for a least norm, so that what a start reaches will do.
    relative: bool = False
    #: The true ratio of such a plan's one start, which need not be measured again.
    start_ratio: float = np.inf
    #: Guards while states are removed.
    guards: tuple[Term, ...] = ()
    #: More controllers to reduce to a given order, and the share of the budget for that step.
    relatives: Callable[[], Iterable[Realization]] = tuple
    share_at_order: float = TUNING

    def excess(self, free: Realization) -> float:
        """The states too many. A controller that is not of the form counts as one over, or more."""
        over = max(free.order - self.allowed, 0)
        return over if self.tuner.form.holds(free) else max(over, 1)

    def accepted(self, results: list[Result]) -> list[Result]:
        return [result for result in results if result.met and not self.excess(result.tuned.free)]


def explored(plan: Plan) -> list[Result]:
    """By keeping to the order that is allowed, by meeting the goal or coming close, by order."""
    budget = plan.tuner.budget
    results: list[Result] = []

    def rank(result: Result) -> tuple[float, ...]:
        tuned = result.tuned
        return plan.excess(tuned.free), result.miss(), tuned.order, -tuned.iterate.slowest

    for start in plan.starts:
        with attempt(f"a start of {start.order} states"):
            results += _reduced(plan, start, results)
        if len(results) < plan.enough and not any(result.met for result in results):
            budget.begin("another start", PHASE)  # one that is costly must not be the only one
        if budget.exhausted or _agree(results, plan):
            break
    if not plan.accepted(results):
        small: list[Result] = []
        larger = sorted((r for r in results if plan.excess(r.tuned.free)), key=rank)
        for count, result in enumerate(larger[: plan.enough], 1):
            with attempt("the search at a given order"):
                small += _at_order(plan, result)
            if plan.accepted(small) or _agree_on_miss(small, 2) or count - len(small) > 1:
                break
        results += small
    results.sort(key=rank)
    if results and not results[0].met and not plan.relative:
        budget.begin("tuning the closest", PHASE)  # it is worth its last digits
        if closer := results[0].tuner.tune(results[0].tuned.free, Stop.AT_BEST):
            results[0] = results[0]._replace(tuned=closer)
        if results[0].met:  # after all, so it has yet to lose its spare states
            with attempt("the closest, with fewer states"):
                results[:0] = [r for r in _reduced(plan, results[0].tuned.free, []) if r.met]
        results[0] = firm(results[0])
    return results


def firm(result: Result) -> Result:
    """A miss is shared among all the terms. This moves it off those that stability rests on."""
    tuner, tuned, level = result.tuner, result.tuned, result.tuned.ratio
    held = tuple(term for term in tuner.goal.required if term.firm)
    if not (held and level < np.inf):
        return result
    for _ in range(STAGES):
        if tuner.achieved(tuned.free, held, tuner.family.members) <= SAME:
            break
        eased = tuple(term if term.firm else term.scaled(level) for term in tuner.goal.required)
        tuner.budget.begin("tuning the closest", TRY)
        found = replace(tuner, goal=replace(tuner.goal, required=eased)).tune(
            tuned.free, Stop.AT_BEST
        )
        if found is None or not np.isfinite(found.ratio):
            break
        tuned, level = replace(found, ratio=level * found.ratio), level * found.ratio**2
    return result._replace(tuned=tuned)


def _agree(results: list[Result], plan: Plan) -> bool:
    """More must agree on a higher order, and with more signals: there are more ways down."""
    orders = [result.tuned.order for result in results if result.met]
    if not orders:
        return _agree_on_miss(results, 3)
    best = min((r for r in results if r.met), key=lambda result: result.tuned.order)
    # What is salvaged from a start that missed, or has a tail, is likely in a poor valley.
    is_poor = best.tuner.accept < best.parent.ratio < np.inf or is_tail(best.tuner, best.tuned.free)
    needed = min(orders)
    if is_poor or plan.tuner.problem.shape != (1, 1):
        needed += 1
    return len(orders) >= plan.enough or orders.count(min(orders)) >= needed


def _agree_on_miss(results: list[Result], count: int) -> bool:
    """Whether so many miss by about the least that any does."""
    misses = np.array([result.tuned.ratio - 1 for result in results])
    return bool((misses <= NEAR_MISS * misses.min(initial=np.inf)).sum() >= count)


def with_creep_guard(tuner: Tuner, slowest: float) -> Tuner:
    """Guarded against modes that decay far more slowly than at this rate."""
    problem = tuner.problem
    if problem.options.decay_rate or not 0 < slowest < np.inf:
        return tuner
    weights = (weight.roots for weight in problem.weights)
    roots = np.concatenate([problem.plants[0].roots, tuner.structure.model.poles(), *weights])
    creeps = problem.domain.on_boundary(roots[np.isfinite(roots)]).any()
    return tuner.guarded(Decay((CREEP if creeps else CREEP_ELSEWHERE) * slowest, repels=True))


def _reduced(plan: Plan, start: Realization, earlier: list[Result]) -> list[Result]:
    """One start, taken to as few states as it will go."""
    tuner, patience = plan.tuner, plan.patience
    if not tuner.form.holds(start):
        tuner = replace(tuner, form=any_order(tuner.structure).tuning(tuner.form.part))
    tuner.budget.status = f"tuning {start.order} states"
    if (free := tuner.stabilised(start)) is None:
        return []
    slowest = tuner.family.slowest(free)
    if plan.relative and LARGE < free.order <= plan.allowed and not tuner.structure.constrained:
        lenient = with_creep_guard(tuner, slowest / 100)
        if low := built_up(lenient, free):
            return [Result(lenient, low, Tuned(tuner.start(free), low.ratio), slowest)]
        tuner.budget.begin(f"tuning {free.order} states", 2 * PHASE)
    tuner = with_creep_guard(tuner.guarded(*plan.guards), slowest)
    if plan.tuner.form.order is None and any(term.crowded for term in tuner.goal.required):
        untuned = Tuned(tuner.start(free), np.inf)
        if low := _lowest_first(tuner, untuned, earlier, patience):
            return [Result(tuner, low, untuned, slowest)]
        tuner.budget.begin(f"tuning {free.order} states", 0 if earlier else 2 * PHASE)
    only_gives_starts = plan.relative and free.order > max(plan.allowed, LARGE)
    tuned = None
    if not (only_gives_starts or plan.start_ratio <= tuner.target):
        tuned = tuner.tune(free, Stop.AT_BEST if plan.relative else Stop.IF_HOPELESS)
    # Tuning that runs out of work can end above a start that was near the least.
    if plan.relative and (tuned is None or plan.start_ratio < tuned.ratio):
        tuned = Tuned(tuner.start(free), plan.start_ratio)
    log.debug("a start of %d states tunes to %s", free.order, tuned and tuned.ratio)
    if tuned is None:
        return []
    parent = tuned
    if plan.relative and parent.ratio > tuner.accept:  # fewer states may still do as well
        tuner = replace(tuner, target=NEGLIGIBLE * parent.ratio, accept=UNFELT * parent.ratio)
    if plan.relative and parent.order > plan.allowed:
        # The work is better done at that order, so only states that cost nothing go first.
        tuned = parent = fewest_states(tuner, parent, Patience(1, reach=tuner.accept))
    if plan.tuner.form.order is not None or (plan.relative and tuned.order > plan.allowed):
        return [Result(tuner, tuned, parent, slowest)]
    if tuned.ratio <= tuner.accept:
        tuner.budget.begin("removing states", PHASE)
        if tuned.order > LARGE and patience.afresh > 1:  # the way down is long
            tuned = from_below(tuner, parent, range(_LOWEST), patience) or tuned
            tuner.budget.begin("removing states", PHASE)
        tuned = fewest_states(tuner, tuned, patience)
    below = min(tuned.order, parent.order - 1) if tuned.ratio <= tuner.accept else tuned.order + 1
    below = min([below, *(result.tuned.order for result in earlier if result.met)])
    orders = range(max(below - patience.afresh, 0), min(below, FEW_MODES))
    if parent.ratio < PROMISING and (lower := from_below(tuner, parent, orders, patience)):
        tuned = fewest_states(tuner, lower, patience)
    log.debug("and ends with %d states at %g", tuned.order, tuned.ratio)
    return [Result(tuner, tuned, parent, slowest)]


def _lowest_first(
    tuner: Tuner, untuned: Tuned, earlier: list[Result], patience: Patience
) -> Tuned | None:
    """The lowest orders, taken from a start as it is.

    Tuning many states for a response in time is costly, and grows slow dipoles that then mislead
    the reduction.
    """
    orders = range(min([_LOWEST, *(result.tuned.order + 1 for result in earlier if result.met)]))
    low = from_below(tuner, untuned, orders, patience)
    return fewest_states(tuner, low, patience) if low else None


def _at_order(plan: Plan, result: Result) -> list[Result]:
    """The best controller with the states that are allowed, from one with more."""
    tuner = with_creep_guard(plan.tuner, result.slowest / 100)
    tuner.budget.begin(f"{plan.allowed:g} states", plan.share_at_order)
    relatives = (free for free in plan.relatives() if tuner.family.slowest(free) > 0)
    best = best_of_order(tuner, result.tuned, int(plan.allowed), relatives)
    if best is None:
        return []
    if best.ratio <= tuner.accept and tuner.form.order is None:
        best = fewest_states(tuner, best, Patience(2))
    return [Result(tuner, best, result.tuned, result.slowest)]
