"""The search for the lowest-order controller that meets bounds on bands and on step responses."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

import numpy as np

from ..loops.problem import MET, Bound, Problem
from ..loops.weight import Weight
from ..systems.checks import BREAKDOWNS
from ..systems.realization import Realization
from .riccati.starts import first_controllers
from .structure import Structure, speed_range
from .tuning.family import Family
from .tuning.fixed import best_of_order
from .tuning.guesses import grown
from .tuning.order import Patience, fewest_states, from_below
from .tuning.progress import Effort
from .tuning.slack import with_less_tail
from .tuning.tuner import Stop, Tuned, Tuner

_log = logging.getLogger(__name__)

#: Tuning aims this far inside the bounds, so that rounding the controller cannot cross them.
_GOAL = 0.985

#: The search is local, so this many different starts are each taken as low as they go.
_OPINIONS = 4

#: A controller that misses by less than this factor still has about the right shape.
_PROMISING = 30

#: Above this order one poor start can use up the budget, so the nearest goes first.
_LARGE = 20

#: How much of the first loop's decay rate later ones are kept to, near boundary roots.
_SLOWDOWN = 0.05

#: The budget for a SISO plant; a MIMO one gets half as much again. A share more goes to the tail.
_BUDGET, _TAIL_SHARE = 6_000, 0.3

#: A mode that the controller leaves this much slower than the lowest band edge is a tail, and is
#: worth one more state if that makes it so many times faster.
_TAIL, _WORTH_A_STATE = 30.0, 20.0

_THOROUGH = Patience(4)


def search(
    problem: Problem,
    limit: float,
    max_order: int | None,
    hints: Iterable[Realization],
    share: float = 1.0,
) -> Iterator[Realization]:
    """Stabilising controllers, best first: by meeting the bounds or coming close, then by order.

    `limit` is the least possible peak of S. `hints` are controllers to start from, beside our own.
    `share` is that of the usual budget.
    """
    structure, plant = Structure.of(problem), problem.plants[0]
    allowed = np.inf if max_order is None else max_order - structure.model.order
    peak, tall = 3 * max(limit, 1.0), plant.measurements > plant.controls
    guard = Bound((("Si" if tall else "S", Weight.level(1 / peak, min(plant.inner.D.shape))),))
    guards = () if problem.covers("S", "T", "Si", "Ti") else (guard,)
    budget = share * _BUDGET * min(max(plant.inner.D.shape), 1.5)
    with Effort(budget) as effort:
        base = Tuner(problem, structure, Family(problem, structure), effort, _GOAL, MET, guards)
        results: list[tuple[Tuner, Tuned]] = []
        for free in _starts(base, peak, hints):
            try:
                results += _from_start(base, free, [tuned for _, tuned in results], allowed)
            except BREAKDOWNS as error:
                _log.debug("a start of %d states broke down: %s", free.order, error)
            met = [r.free.order for _, r in results if r.ratio <= MET and r.free.order <= allowed]
            agreed = any(met.count(order) > order for order in met if order == min(met))
            enough = 1 if problem.options.filters is not None else _OPINIONS
            if effort.exhausted or len(met) >= enough or agreed:
                break

        def rank(tuned: Tuned) -> tuple[float, ...]:
            order = tuned.free.order
            return max(order - allowed, 0), max(tuned.ratio, MET), order, -base.slowest(tuned.free)

        results.sort(key=lambda result: rank(result[1]))
        ranked = [tuned for _, tuned in results]
        if ranked and ranked[0].ratio > MET:  # the closest is worth its last digits
            effort.extend(_TAIL_SHARE)
            with contextlib.suppress(*BREAKDOWNS):
                if closer := results[0][0].tune(ranked[0].free, Stop.AT_BEST):
                    ranked[0], results[0] = closer, (results[0][0], closer)
        if ranked and ranked[0].ratio <= MET and ranked[0].free.order <= allowed:
            effort.allow(_TAIL_SHARE * budget)
            effort.status = "shortening the slowest transient"
            ranked.insert(0, _without_tail(results, allowed))
    return (structure.controller(tuned.free) for tuned in ranked)


def _starts(tuner: Tuner, peak: float, hints: Iterable[Realization]) -> Iterator[Realization]:
    """Riccati designs for the first plant and for those that bind, taking turns with the hints."""
    problem, family = tuner.problem, tuner.family
    own: Iterable[Realization] = first_controllers(
        problem, tuner.structure, problem.plants[0], peak
    )
    if problem.plants[0].system.order > _LARGE:
        own = sorted(
            own, key=lambda free: tuner.start(free).worst if tuner.slowest(free) > 0 else np.inf
        )

    def others() -> Iterator[Realization]:
        for turn in range(1, 5):
            if turn < len(family.working):
                plant = family.working[turn].plant
                yield from islice(
                    first_controllers(problem, tuner.structure, plant, peak), turn % 2, turn % 2 + 1
                )

    own = iter(own)
    hints = filter(None, map(tuner.structure.free_of, hints))
    turns = chain(islice(own, 2), chain.from_iterable(zip_longest(others(), own, hints)))
    return (free for free in turns if free is not None)


def _from_start(
    base: Tuner, start: Realization, earlier: list[Tuned], allowed: float
) -> list[tuple[Tuner, Tuned]]:
    """One start, taken to as few states as it will go."""
    effort, problem = base.effort, base.problem
    effort.status = f"tuning {start.order} states"
    free = base.stabilised(start)
    if free is None:
        return []
    roots = np.concatenate([problem.plants[0].roots, base.structure.model.poles()])
    creeps = problem.domain.on_boundary(roots[np.isfinite(roots)]).any()
    tuner = replace(base, least_decay=_SLOWDOWN * creeps * min(base.slowest(free), 1e300))
    filters = problem.options.filters
    loose = replace(
        tuner, structure=replace(tuner.structure, options=replace(problem.options, filters=None))
    )
    tuned = loose.tune(free)
    _log.debug("a start of %d states tunes to %s", free.order, tuned and tuned.ratio)
    if tuned is None:
        return []
    if filters is None:
        parent = tuned
        if tuned.ratio <= MET:
            if tuned.free.order > _LARGE:  # the way down is long, and low orders are cheap to try
                effort.extend(0.3)
                tuned = from_below(tuner, parent, range(3), tries=2) or tuned
            effort.extend(0.3)
            tuned = fewest_states(tuner, tuned, _THOROUGH)
        below = min(
            [r.free.order for r in earlier if r.ratio <= MET]
            + [tuned.free.order + (tuned.ratio > MET)]
        )
        if parent.ratio < _PROMISING and (
            lower := from_below(tuner, parent, range(below), tries=2)
        ):
            tuned = fewest_states(tuner, lower, _THOROUGH)
    if tuned.free.order > allowed or filters is not None:
        effort.extend(0.2)
        best = best_of_order(tuner, tuned, int(allowed) if filters is None else filters)
        if best is None and filters is not None:
            return []
        tuned = best or tuned
    _log.debug("and ends with %d states at %g", tuned.free.order, tuned.ratio)
    return [(tuner, tuned)]


def _without_tail(results: list[tuple[Tuner, Tuned]], allowed: float) -> Tuned:
    """The first result's order, with its slack spent on the slowest transient."""
    tuner, first = results[0]
    problem, domain, order = tuner.problem, tuner.problem.domain, first.free.order
    low, high = speed_range(problem)
    enough = float(domain.omega(min(3 * high, 0.5) if domain.discrete else 3 * high))

    def decay(tuned: Tuned) -> float:
        return tuner.slowest(tuned.free)

    def is_tail(tuned: Tuned) -> bool:
        own = domain.decay(np.concatenate([member.plant.poles for member in tuner.family.working]))
        return decay(tuned) < min(
            float(domain.omega(low)) / _TAIL, own[own > 0].min(initial=np.inf) / 2
        )

    best = with_less_tail(tuner, first, enough)
    met = [tuned for _, tuned in results[1:] if tuned.ratio <= MET]
    for other in [tuned for tuned in met if tuned.free.order == order][:2]:
        if decay(best) < float(domain.omega(low)):
            tuner.effort.extend(_TAIL_SHARE / 2)
            best = max(best, with_less_tail(tuner, other, enough), key=decay)
    if (
        is_tail(best)
        and order < allowed
        and not problem.options.decay_rate
        and problem.options.filters is None
    ):
        bigger = [tuned for tuned in met if tuned.free.order == order + 1][:1]
        for other in [*bigger, Tuned(tuner.start(grown(best.free, domain, low)), best.ratio)]:
            tuner.effort.extend(_TAIL_SHARE)
            if decay(faster := with_less_tail(tuner, other, enough)) > _WORTH_A_STATE * decay(best):
                return faster
    return best
