"""The least objective, with the fewest states that come within the promise of it.

The orders are taken one at a time from the lowest that meets the specs, each from the best of the
order below and from a controller with states to spare. Nothing on the way depends on how many
states are allowed, so allowing more can only add to what has been found.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from ...systems.realization import Realization
from ..budget import attempt, log
from ..settings import FEW_MODES, PHASE, PROMISE, SAME, STALLED_ORDERS, UNFELT
from ..terms.term import Term
from ..tuning.minimise import beating, estimated, minimised
from ..tuning.multipliers import Minimum
from ..tuning.tuner import Tuner
from .guesses import Parent, grown
from .order import Patience, fewest_states
from .preferences import Preferences
from .starts import spare_states
from .static import speeds_of


def least(
    held: Preferences, objective: tuple[Term, ...], starts: Iterable[Realization]
) -> Minimum | None:
    """The best of the minima from these starts."""
    found: list[Minimum] = []

    def step(start: Realization, tuner: Tuner) -> Minimum | None:
        tuner.budget.begin(f"optimising {start.order} states", PHASE)
        tuned = tuner.accepted(start)
        return minimised(tuner, tuned.free, objective, found) if tuned else None

    for start in starts:
        if minimum := held.kept(partial(step, start)):
            found.append(minimum)
    return min(found, key=lambda minimum: minimum.value, default=None)


def _improved(
    held: Preferences,
    objective: tuple[Term, ...],
    starts: Iterable[Realization],
    best: Minimum,
    enough: float,
) -> Minimum:
    """By each start in turn, until the objective is below `enough`."""
    for start in starts:
        held.tuner.budget.begin(f"optimising {start.order} states", PHASE)
        step = partial(beating, free=start, objective=objective, level=best.value / SAME)
        best = held.kept(step) or best
        log.debug("%d states are optimised to %g", start.order, best.value)
        if best.value < enough:
            break
    return best


def by_order(
    held: Preferences,
    objective: tuple[Term, ...],
    others: list[Realization],
    parents: Callable[[float], Iterable[Realization]],
    allowed: float,
) -> list[Minimum]:
    """Ever better minima with ever more states. `others` are more starts, of any order.

    `parents` gives starts with states to spare, for the value that the lowest order has reached.
    """
    lowest = held.free.order
    best = least(held, objective, [held.free, *(k for k in others if k.order == lowest)])
    if best is None or not best.value:
        return [best] if best else []
    spare = (free for free in parents(best.value) if free.order > lowest)
    estimates = (held.kept(partial(_estimate, objective, free)) for free in spare)
    rich = min(filter(None, estimates), key=lambda minimum: minimum.value, default=None)
    bottom = 0.0 if rich is None else rich.value
    found, stalled = [], 0
    top = max([lowest + FEW_MODES // 2 + spare_states(objective), *(k.order for k in others)])
    for order in range(lowest, int(min(allowed, top)) + 1):
        starts = chain(
            (k for k in others if k.order == order > lowest),
            _reduced(held.tuner, objective, rich, order),
            _grown(held.tuner, best, order),
        )
        # Few states have the most minima and cost the least, so there every start is tried.
        enough = best.value / PROMISE if order > lowest + 1 else 0.0
        before, best = best, _improved(held, objective, starts, best, enough)
        found.append(best)
        stalled = 0 if order == lowest or best.value * PROMISE < before.value else stalled + 1
        pending = any(k.order > order for k in others)
        patience = 1 if best.value <= PROMISE * bottom else STALLED_ORDERS
        if not best.value or (stalled >= patience and not pending):
            break
    else:
        return found
    if rich is not None and PROMISE * rich.value < best.value:  # the orders between were no help
        small = held.kept(lambda tuner: _fewest(tuner, objective, rich))
        if small and order < small.free.order <= allowed and small.value < best.value:
            found.append(small)
    if spare_states(objective):  # line after line gains a little, so the steps say little
        return [each for each in found if each.value <= PROMISE * bottom] or found
    return found


def from_above(
    held: Preferences,
    objective: tuple[Term, ...],
    parents: Callable[[float], Iterable[Realization]],
    allowed: float,
) -> list[Minimum]:
    """For when the least objective is all that counts: from starts with states to spare, which are
    then removed. That is quicker than `by_order`, but may end with more states. Best first."""
    best = least(held, objective, [held.free])
    if best is None:
        return []
    starts = (free for free in parents(best.value) if free.order <= allowed)
    rich = _improved(held, objective, starts, best, 1.0)
    return [each for each in (_fewest(held.tuner, objective, rich), rich) if each]


def _estimate(objective: tuple[Term, ...], free: Realization, tuner: Tuner) -> Minimum | None:
    tuner.budget.begin(f"optimising {free.order} states", PHASE)
    with attempt("optimising with states to spare"):
        if tuned := tuner.accepted(free):
            return estimated(tuner, tuned.free, objective)
    return None


def _grown(tuner: Tuner, best: Minimum, order: int) -> Iterator[Realization]:
    """With lags that are idle as yet, at the loop's middle and high frequencies."""
    if best.free.order < order:
        for speed in speeds_of(tuner, best.free)[:2]:
            free = best.free
            for state in range(order - free.order):
                free = grown(free, tuner.problem.domain, speed * 1.5 ** (state + 1), state)
            yield free


def _reduced(
    tuner: Tuner, objective: tuple[Term, ...], rich: Minimum | None, order: int
) -> Iterator[Realization]:
    if rich is not None and order <= rich.free.order:
        with attempt("reducing an optimum"):
            tuner = tuner.holding(objective, rich.value)
            guesses = Parent.of(tuner, tuner.start(rich.free)).guesses(order)
            yield from (guess.free for guess in islice(guesses, 1))


def _fewest(tuner: Tuner, objective: tuple[Term, ...], rich: Minimum) -> Minimum | None:
    tuner.budget.begin("removing states", PHASE)
    near = tuner.holding(objective, SAME * rich.value)
    if (tuned := near.accepted(rich.free)) is None:
        return None
    return minimised(tuner, fewest_states(near, tuned, Patience(2)).free, objective)


def chosen(found: list[Minimum]) -> tuple[Minimum, float]:
    """The first within the promise of the last, and how far its objective may yet be given up."""
    k = next(k for k, each in enumerate(found) if each.value <= PROMISE * found[-1].value)
    before = found[k - 1].value if k else np.inf
    return found[k], min(UNFELT * found[k].value, PROMISE * found[-1].value, before)
