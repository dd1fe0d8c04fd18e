"""The best controller of a given order, from several deterministic starts."""

import contextlib
from collections.abc import Iterator
from itertools import chain, zip_longest

import numpy as np

from ...plants.region import nonzero_sizes
from ...systems.checks import BREAKDOWNS, Array
from ...systems.realization import Realization
from .guesses import Parent, grown
from .tuner import Stop, Tuned, Tuner

#: The search ends once so many starts have come within this factor of the best.
_OPINIONS, _AGREEMENT = 3, 1.01

#: The most starts, and the share of the budget that is kept for polishing the best.
_MAX_STARTS, _POLISH = 24, 0.4

_SEEDED = 12


def best_of_order(tuner: Tuner, parent: Tuned, order: int) -> Tuned | None:
    """From a good controller with more states. None if no start could be made to stabilise."""
    found: list[Tuned] = []
    for count, free in enumerate(_starts(tuner, parent, order)):
        tuner.effort.status = f"{order} states, start {count + 1}"
        tuned = _tuned(tuner, free, Stop.ROUGHLY_BEST)
        if tuned is not None:
            found.append(tuned)
            found.sort(key=lambda tuned: tuned.ratio)
        agreeing = sum(tuned.ratio <= _AGREEMENT * found[0].ratio for tuned in found)
        if found and found[0].ratio <= tuner.accept:
            return found[0]
        if agreeing >= _OPINIONS or count + 1 >= _MAX_STARTS or tuner.effort.exhausted:
            break
    tuner.effort.extend(_POLISH)
    close = [t for k, t in enumerate(found[:2]) if k == 0 or _AGREEMENT < t.ratio / found[0].ratio < 1.1]
    polished = (_tuned(tuner, tuned.free, Stop.AT_BEST) for tuned in close)
    return min(filter(None, polished), key=lambda tuned: tuned.ratio, default=None)


def _tuned(tuner: Tuner, free: Realization, stop: Stop) -> Tuned | None:
    try:
        tuned = tuner.tune(free, stop)
    except BREAKDOWNS:
        return None
    return tuned if tuned is not None and np.isfinite(tuned.ratio) else None


def _starts(tuner: Tuner, tuned: Tuned, order: int) -> Iterator[Realization]:
    """The kinds take turns, so that those that agree are not all of one kind."""
    with contextlib.suppress(*BREAKDOWNS):
        parent = Parent.of(tuner, tuned.trial)
        kinds = [_reduced(parent, order), _from_static(tuner, parent, order), _stepwise(tuner, tuned, order)]
        for free in chain.from_iterable(zip_longest(*kinds)):
            if free is not None and (fitted := tuner.descent.constrained(parent.trial.scene, free)):
                yield fitted


def _reduced(parent: Parent, order: int) -> Iterator[Realization]:
    """Straight from the parent: those that stabilise first."""
    yield from (guess.free for guess in parent.guesses(order, repair=False)[:2])
    yield from (free for free in parent.reductions(order) if parent.tuner.slowest(free) <= 0)


def _stepwise(tuner: Tuner, tuned: Tuned, order: int) -> Iterator[Realization]:
    """Down a few states at a time, tuning on the way."""
    for steps in range(tuned.free.order):
        have = tuned.free.order
        parent = Parent.of(tuner, tuned.trial)
        targets = dict.fromkeys(max(order, have - k) for k in (max(1, (have - order) // 2), 1, 2))
        guess = next((guesses[0] for guesses in map(parent.guesses, targets) if guesses), None)
        if guess is not None and guess.free.order <= order:
            yield from [guess.free] if steps else []
        if guess is None or guess.free.order <= order:
            return
        following = _tuned(tuner, guess.free, Stop.IF_HOPELESS)
        if following is None:
            return
        tuned = following


def _speeds(parent: Parent) -> Array:
    """Frequencies nu across those of the parent's loop, the most usual first."""
    poles = parent.trial.scene.members[0].poles(parent.trial.free)
    sizes = nonzero_sizes(parent.tuner.problem.domain.to_half_plane(poles))
    return np.exp(np.quantile(np.log(sizes) if len(sizes) else [0.0], [0.5, 0.85, 0.15, 1, 0, 0.7]))


def _from_static(tuner: Tuner, parent: Parent, order: int) -> Iterator[Realization]:
    """Static gains, grown to the order: none, the parent's at a few frequencies, seeded ones."""
    domain, speeds, rng = tuner.problem.domain, _speeds(parent), np.random.default_rng(0)
    responses = parent.balanced(domain.points(speeds))
    size = np.exp(np.log(np.abs(responses) + 1e-9 * np.abs(responses).max() + 1e-300).mean(axis=0))
    gains = [responses[0].real, 0 * size, responses[2].real, responses[1].real]
    gains += [size * rng.normal(size=size.shape) * 10 ** rng.uniform(-2, 0.5) for _ in range(_SEEDED)]
    for k, gain in enumerate(gains):
        free = Realization.static(gain)
        for state in range(order):
            if k < 3 and state < 3 and (tuned := _tuned(tuner, free, Stop.IF_HOPELESS)):
                free = tuned.free
            free = grown(free, domain, speeds[(k + state) % len(speeds)] * 1.1**state, 7 * k + state)
        yield free
