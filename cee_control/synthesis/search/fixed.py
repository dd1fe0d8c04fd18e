"""The best controller of a given order, from several deterministic starts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...systems.realization import Realization
from ..budget import attempt, log
from ..controllers.decentralized import any_order
from ..settings import (
    BLUNT,
    FEW_ROUNDS,
    LARGE,
    MAX_ROUNDS,
    SAME,
    STARTS_AT_ORDER,
    TRY,
    TUNING,
    USUAL,
)
from ..tuning.tuner import Stop, Tuned, Tuner
from .guesses import Parent
from .static import from_static

#: A blunt norm ranks minima wrongly by up to the first factor, and the usual one by the second.
_ROUGH_DOUBT, _DOUBT = 1.45, 1.1

#: So many fresh starts are always tried. From then on every other one is a hop from the best.
_FIRST_HOP = 4

#: So many starts come before the one that costs most.
_CHEAP_FIRST = 8

#: So many of the best are polished.
_POLISHED = 3

#: Starts may agree by chance, so they go on for at least this share of the budget. A large parent
#: has cost more than many of them, and they then get all of it.
_LEAST_SHARE = 0.13


def best_of_order(
    tuner: Tuner, parent: Tuned, order: int, others: Iterable[Realization] = ()
) -> Tuned | None:
    """From a good controller with more states, and any `others` that stabilise.

    None if no start could be made to stabilise.
    """
    found: list[Tuned] = []
    budget, first = tuner.budget, tuner.budget.spent
    least = _LEAST_SHARE if parent.order <= LARGE else 1.0
    fresh, hops = _starts(tuner, parent, order, others), _hops(tuner, found)
    for count in range(STARTS_AT_ORDER):
        is_hop = bool(found) and count >= _FIRST_HOP and count % 2 == 0
        if (free := next(hops if is_hop else fresh, None)) is None:
            continue
        # The budget is for choosing among loops, so it waits for the first.
        budget.begin(f"{order} states, start {count + 1}", 0 if found else TRY)
        with attempt("a start at a given order"):
            tuned = _roughly(
                tuner, free, 2 if is_hop else count, found[0].ratio if found else np.inf
            )
            log.debug("start %d at order %d tunes to %s", count, order, tuned and tuned.ratio)
            if tuned and not (is_hop and tuned.ratio * SAME > found[0].ratio):
                found.append(tuned)
            elif tuned and tuned.ratio < found[0].ratio:
                found[0] = tuned
            found.sort(key=lambda tuned: tuned.ratio)
        if found and found[0].ratio <= tuner.accept:
            return found[0]
        if found and budget.exhausted:
            break
        if count >= _FIRST_HOP - 1 and _agree(found) and budget.share_since(first) > least:
            break
    return _polished(tuner, found)


def _roughly(tuner: Tuner, free: Realization, count: int, best: float) -> Tuned | None:
    """A start, tuned far enough to be ranked against the best so far.

    Minima merge under a blunt norm, so every third start does without it.
    """
    rounds = MAX_ROUNDS if np.isinf(best) else FEW_ROUNDS
    if (stable := tuner.stabilised(free, guided=count % 4 != 3, rounds=rounds)) is None:
        return None
    if count % 3 == 2:
        return _tuned(tuner, stable, Stop.ROUGHLY_BEST, USUAL)
    tuned = _tuned(tuner, stable, Stop.ROUGHLY_BEST)
    if tuned is not None and tuner.accept < tuned.ratio < _ROUGH_DOUBT * best:
        return _tuned(tuner, tuned.free, Stop.ROUGHLY_BEST, USUAL) or tuned
    return tuned


def _hops(tuner: Tuner, found: list[Tuned]) -> Iterator[Realization | None]:
    """Seeded steps from the best that is found by then, as long as still stabilise."""
    rng = np.random.default_rng(1)
    for _ in range(STARTS_AT_ORDER):
        yield tuner.descent.kicked(found[0].iterate, rng)


def _agree(found: list[Tuned]) -> bool:
    """Where starts have ended apart, there are several minima, and more must agree."""
    agreeing = sum(tuned.ratio <= SAME * found[0].ratio for tuned in found)
    return agreeing >= (3 if len(found) > agreeing else 2)


def _polished(tuner: Tuner, found: list[Tuned]) -> Tuned | None:
    """The best, once each minimum that may be it has been tuned to the end."""
    ratios = [0.0, *(tuned.ratio for tuned in found)]
    distinct = [t for t, last in zip(found, ratios, strict=False) if t.ratio > SAME * last]
    best = None
    for tuned in distinct[:_POLISHED]:
        if best is None or (tuned.ratio < _DOUBT * found[0].ratio and best.ratio > tuner.accept):
            tuner.budget.begin(f"polishing {tuned.order} states", TUNING if best else 1)
            polished = _tuned(tuner, tuned.free, Stop.AT_BEST, USUAL)
            best = min(filter(None, (best, polished)), key=lambda tuned: tuned.ratio, default=None)
    return best


def _tuned(tuner: Tuner, free: Realization, stop: Stop, power: int = BLUNT) -> Tuned | None:
    tuned = tuner.tune(free, stop, power)
    return tuned if tuned is not None and np.isfinite(tuned.ratio) else None


def _starts(
    tuner: Tuner, tuned: Tuned, order: int, others: Iterable[Realization]
) -> Iterator[Realization]:
    """The kinds take turns, so that those that agree are not all of one kind."""
    form, seen = tuner.form, set()
    tuner = replace(tuner, form=any_order(tuner.structure).tuning(form.part))
    with attempt("making starts"):
        parent = Parent.of(tuner, tuned.iterate)
        relatives = (Parent.of(tuner, tuner.start(free)) for free in others)
        kinds = [
            _reduced(parent, order),
            from_static(tuner, parent, order),
            chain.from_iterable(islice(_reduced(relative, order), 2) for relative in relatives),
        ]
        last = _stepwise(tuner, tuned, order)
        metric = tuner.descent.metric(parent.iterate.sampling)
        turns = (free for _ in range(STARTS_AT_ORDER) for kind in kinds for free in islice(kind, 1))
        for free in chain(islice(turns, _CHEAP_FIRST), last, turns):
            key = free.A.tobytes(), (free.D + 0).tobytes()
            if key not in seen and (fitted := form.nearest(free, metric)):
                seen.add(key)
                yield fitted


def _reduced(parent: Parent, order: int) -> Iterator[Realization]:
    """Straight from the parent: those that stabilise first."""
    yield from (guess.free for guess in parent.guesses(order, repair=False)[:2])
    yield from (free for free in parent.reductions(order) if parent.tuner.family.slowest(free) <= 0)


def _stepwise(tuner: Tuner, tuned: Tuned, order: int) -> Iterator[Realization]:
    """Down a few states at a time, tuning on the way. It is one start, and may not cost more than
    all the others."""
    first = tuner.budget.spent
    for steps in range(tuned.order):
        have, parent = tuned.order, Parent.of(tuner, tuned.iterate)
        half = (have - order) // 2
        targets = dict.fromkeys(max(order, have - k) for k in (max(1, half), half // 2 or 1, 1, 2))
        each = (parent.guesses(target, repair=have <= LARGE) for target in targets)
        guess = next((guesses[0] for guesses in each if guesses), None)
        if guess is not None and guess.free.order <= order:
            yield from [guess.free] if steps else []
        if guess is None or guess.free.order <= order or tuner.budget.share_since(first) > 1:
            return
        following = _tuned(tuner, guess.free, Stop.IF_HOPELESS)
        if following is None:
            return
        tuned = following
