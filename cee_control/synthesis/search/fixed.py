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
    NEGLIGIBLE,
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

#: On a plant of more states than this, the budget lasts for only a few starts that crawl. None may
#: then take more than this share, so that most of the work goes to hops from the best.
_COSTLY, _MOST_SHARE = 2 * LARGE, 0.25


def best_of_order(
    tuner: Tuner, parent: Tuned, order: int, others: Iterable[Realization] = ()
) -> Tuned | None:
    """From a good controller with more states, and any `others` that stabilise.

    None if no start could be made to stabilise.
    """
    minima, budget, first = _Minima(tuner), tuner.budget, tuner.budget.spent
    least = _LEAST_SHARE if parent.order <= LARGE else 1.0
    most = _MOST_SHARE if tuner.problem.plants[0].system.order > _COSTLY else np.inf
    fresh = _starts(tuner, parent, order, others)
    for count in range(STARTS_AT_ORDER):
        # The budget is for choosing among loops, so it waits for the first.
        budget.begin(f"{order} states, start {count + 1}", 0 if minima.found else TRY)
        with attempt("a start at a given order"), budget.at_most(most):
            if minima.found and count >= _FIRST_HOP and count % 2 == 0:
                minima.hop()
            elif (free := next(fresh, None)) is not None:
                # Minima merge under a blunt norm, so every third start does without it.
                minima.descend(free, USUAL if count % 3 == 2 else BLUNT, guided=count % 4 != 3)
        if minima.best <= tuner.accept:
            return minima.found[0]
        is_settled = count >= _FIRST_HOP - 1 and minima.agree and budget.share_since(first) > least
        if is_settled or (minima.found and budget.exhausted):
            break
    return _polished(tuner, minima.found)


class _Minima:
    """Where the starts have ended, best first, each tuned just far enough to be ranked."""

    def __init__(self, tuner: Tuner) -> None:
        self._tuner, self._rng = tuner, np.random.default_rng(1)
        self.found: list[Tuned] = []
        #: The least cost of each blunt descent, and where a sharper one went from there.
        self._refined: list[tuple[float, Tuned]] = []

    @property
    def best(self) -> float:
        return self.found[0].ratio if self.found else np.inf

    @property
    def agree(self) -> bool:
        """Where starts have ended apart, there are several minima, and more must agree."""
        agreeing = sum(tuned.ratio <= SAME * self.best for tuned in self.found)
        return agreeing >= (3 if len(self.found) > agreeing else 2)

    def descend(self, free: Realization, power: int, *, guided: bool) -> None:
        tuner, rounds = self._tuner, FEW_ROUNDS if self.found else MAX_ROUNDS
        stable = tuner.stabilised(free, guided=guided, rounds=rounds)
        tuned = stable and _tuned(tuner, stable, Stop.ROUGHLY_BEST, power)
        if tuned and power == BLUNT and tuner.accept < tuned.ratio < _ROUGH_DOUBT * self.best:
            tuned = self._refine(tuned)
        log.debug("a start of %d states tunes to %s", free.order, tuned and tuned.ratio)
        if tuned:
            self.found = sorted([*self.found, tuned], key=lambda each: each.ratio)

    def _refine(self, rough: Tuned) -> Tuned:
        cost = rough.iterate.cost(BLUNT)
        for known, tuned in self._refined:
            if abs(cost - known) < np.log(NEGLIGIBLE) and tuned.ratio <= SAME * rough.ratio:
                return tuned
        tuned = _tuned(self._tuner, rough.free, Stop.ROUGHLY_BEST, USUAL) or rough
        self._refined.append((cost, tuned))
        return tuned

    def hop(self) -> None:
        """A start that is kicked from the best. Its coming back shows no agreement."""
        free = self._tuner.descent.kicked(self.found[0].iterate, self._rng)
        tuned = free and _tuned(self._tuner, free, Stop.ROUGHLY_BEST, USUAL)
        if tuned and tuned.ratio < self.best:
            self.found[: 0 if SAME * tuned.ratio < self.best else 1] = [tuned]


def _polished(tuner: Tuner, found: list[Tuned]) -> Tuned | None:
    """The best, once each minimum that may be it has been tuned to the end."""
    ratios = [0.0, *(tuned.ratio for tuned in found)]
    distinct = [t for t, last in zip(found, ratios, strict=False) if t.ratio > SAME * last]
    best = None
    for tuned in distinct[:_POLISHED]:
        # The exact check may show that the first was worse than it seemed.
        least = max(best.ratio, found[0].ratio) if best else np.inf
        if tuned.ratio < _DOUBT * least and not (best and best.ratio <= tuner.accept):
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
