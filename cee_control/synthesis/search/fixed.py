"""The best controller of a given order, from several deterministic starts."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...plants.region import nonzero_sizes
from ...systems.checks import Array
from ...systems.realization import Realization
from ..budget import attempt, log
from ..controllers.decentralized import any_order
from ..settings import BLUNT, SAME, STARTS_AT_ORDER, TRY, TUNING, USUAL
from ..tuning.tuner import Stop, Tuned, Tuner
from .guesses import Parent, grown

#: So many of the best, within this factor, are polished: a blunt norm may rank them wrongly.
_POLISHED, _CONTENDER = 3, 1.2


def best_of_order(
    tuner: Tuner, parent: Tuned, order: int, others: Iterable[Realization] = ()
) -> Tuned | None:
    """From a good controller with more states, and any `others` that stabilise.

    None if no start could be made to stabilise.
    """
    found: list[Tuned] = []
    budget, first = tuner.budget, tuner.budget.spent
    for count, free in enumerate(islice(_starts(tuner, parent, order, others), STARTS_AT_ORDER)):
        # The budget is for choosing among loops, so it waits for the first.
        budget.begin(f"{order} states, start {count + 1}", 0 if found else TRY)
        with attempt("a start at a given order"):
            stable = tuner.stabilised(free, guided=count % 4 != 3)
            tuned = stable and _tuned(tuner, stable, Stop.ROUGHLY_BEST, USUAL if count % 3 == 2 else BLUNT)
            if tuned and tuner.accept < tuned.ratio < _CONTENDER * min([np.inf, *(t.ratio for t in found)]) * BL:
                tuned = _tuned(tuner, tuned.free, Stop.ROUGHLY_BEST, USUAL) or tuned
            log.debug("start %d at order %d tunes to %s", count, order, tuned and tuned.ratio)
            found = sorted([*found, tuned] if tuned else found, key=lambda tuned: tuned.ratio)
        if found and found[0].ratio <= tuner.accept:
            return found[0]
        agreeing = sum(tuned.ratio <= SAME * found[0].ratio for tuned in found)
        # Where starts have ended apart, there are several minima, and more must agree.
        agree = agreeing >= (3 if len(found) > agreeing else 2) and budget.spent > first + CHEAP
        if agree or (found and budget.exhausted):
            break
    ratios = [0.0, *(tuned.ratio for tuned in found)]
    distinct = [t for t, last in zip(found, ratios, strict=False) if t.ratio > SAME * last]
    best = None
    for tuned in distinct[:_POLISHED]:
        if best is None or (
            tuned.ratio < 1.1 * found[0].ratio and best.ratio > tuner.accept
        ):
            tuner.budget.begin(f"polishing {order} states", TUNING)
            polished = _tuned(tuner, tuned.free, Stop.AT_BEST, USUAL)
            best = min(filter(None, (best, polished)), key=lambda tuned: tuned.ratio, default=None)
    return best


import os
BL, CHEAP = 1.2, float(os.environ.get("CHEAP", 400))


def _tuned(tuner: Tuner, free: Realization, stop: Stop, power: int = BLUNT) -> Tuned | None:
    tuned = tuner.tune(free, stop, power)
    return tuned if tuned is not None and np.isfinite(tuned.ratio) else None


def _starts(
    tuner: Tuner, tuned: Tuned, order: int, others: Iterable[Realization]
) -> Iterator[Realization]:
    """The kinds take turns, so that those that agree are not all of one kind."""
    form = tuner.form
    tuner = replace(tuner, form=any_order(tuner.structure).tuning(form.part))
    with attempt("making starts"):
        parent = Parent.of(tuner, tuned.iterate)
        relatives = (Parent.of(tuner, tuner.start(free)) for free in others)
        kinds = [
            _reduced(parent, order),
            chain.from_iterable(islice(_reduced(relative, order), 2) for relative in relatives),
            _from_static(tuner, parent, order),
            _stepwise(tuner, tuned, order),
        ]
        metric = tuner.descent.metric(parent.iterate.sampling)
        for free in _in_turn(kinds):
            if fitted := form.nearest(free, metric):
                yield fitted


def _in_turn(kinds: list[Iterator[Realization]]) -> Iterator[Realization]:
    """One of each kind, and so on. None is made before it is wanted."""
    for _ in range(STARTS_AT_ORDER):
        for kind in kinds:
            yield from islice(kind, 1)


def _reduced(parent: Parent, order: int) -> Iterator[Realization]:
    """Straight from the parent: those that stabilise first."""
    yield from (guess.free for guess in parent.guesses(order, repair=False)[:2])
    yield from (free for free in parent.reductions(order) if parent.tuner.family.slowest(free) <= 0)


def _stepwise(tuner: Tuner, tuned: Tuned, order: int) -> Iterator[Realization]:
    """Down a few states at a time, tuning on the way."""
    for steps in range(tuned.order):
        have = tuned.order
        parent = Parent.of(tuner, tuned.iterate)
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


def speeds_of(tuner: Tuner, free: Realization) -> Array:
    """Frequencies nu across those of a controller's loop, the most usual first."""
    sizes = nonzero_sizes(tuner.problem.domain.to_half_plane(tuner.family.active[0].poles(free)))
    return np.exp(np.quantile(np.log(sizes) if len(sizes) else [0.0], [0.5, 0.85, 0.15, 1, 0, 0.7]))


def _from_static(tuner: Tuner, parent: Parent, order: int) -> Iterator[Realization]:
    """Static gains, grown to the order: all but none, the parent's at a few frequencies, and seeded
    ones, in turn on the parent's scale and on the plant's."""
    domain, rng = tuner.problem.domain, np.random.default_rng(0)
    speeds = speeds_of(tuner, parent.iterate.free)
    responses = parent.balanced(domain.points(speeds))
    size = _typical(responses)
    own = _unit_gains(tuner, speeds)
    gains = [1e-3 * own[2] * rng.normal(size=size.shape), responses[0].real, responses[2].real, responses[1].real]
    for k in range(STARTS_AT_ORDER):
        scale = size if k % 2 else own[k // 2 % len(own)]
        gains.append(scale * rng.normal(size=size.shape) * 10 ** rng.uniform(-2, 0.5))
    for k, gain in enumerate(gains):
        free = Realization.static(gain)
        for state in range(order):
            # The first few are tuned as they grow, if they stabilise as they are.
            if k < 4 and state < 3 and tuner.family.slowest(free) > 0:
                tuned = _tuned(tuner, free, Stop.IF_HOPELESS)
                free = free if tuned is None else tuned.free
            free = grown(
                free, domain, speeds[(k + state) % len(speeds)] * 1.1**state, 7 * k + state
            )
        yield free


def _typical(responses: Array) -> Array:
    """The geometric mean of each entry's gain."""
    sizes = np.abs(responses)
    return np.exp(np.log(sizes + 1e-9 * sizes.max() + 1e-300).mean(axis=0))


def _unit_gains(tuner: Tuner, speeds: Array) -> Array:
    """At each frequency, the size at which each entry of a static gain closes a loop of about 1.

    They do not depend on the units of the measurements or of the controls.
    """
    plant = tuner.structure.model @ tuner.structure.plant
    w = (0.3 + 1j) * speeds
    sizes = np.abs(plant(tuner.problem.domain.to_half_plane.inverse()(w))).swapaxes(1, 2)
    scales = np.ones(sizes.shape)
    for axis in (1, 2) * 4:
        largest = (sizes * scales).max(axis=axis, keepdims=True)
        scales = scales / np.sqrt(np.where(largest > 0, largest, 1))
    return scales
