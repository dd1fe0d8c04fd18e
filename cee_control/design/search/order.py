"""Taking states out of a controller: a few first guesses at each order, then tuning."""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ...systems.checks import BREAKDOWNS, Array
from ...systems.minimal import balance
from ...systems.realization import Realization
from ..plants.domain import Domain
from .grid import Trial
from .tuning import Tuned, Tuner

#: States less important than this, against the goal, are dropped together before any tuning.
_SLIGHT = 0.004

#: A miss smaller than this is worth another first guess.
_NEAR_MISS = 1.25

#: A first guess farther off than this tunes to within 2% about one time in ten.
_NEAR_GUESS = 1.3

#: Above this order only the fastest mode is tried for removal, not each one.
_FEW_MODES = 12


def fewest_states(tuner: Tuner, tuned: Tuned, *, tries: int, hurry_below: int = 0) -> Tuned:
    """The lowest order found that is accepted, from a controller that is.

    `tries` is the most first guesses that are tuned at one order. Below the order `hurry_below`
    only the best is, and only if it starts near the goal.
    """
    failed = -1
    while tuned.free.order > failed + 1 and not tuner.effort.exhausted:
        order = tuned.free.order
        balanced, sizes = _balanced(tuner, tuned.trial)
        target = min(int((sizes > _SLIGHT * tuner.goal).sum()), order - max(1, order // 5))
        target = target if target > failed else (failed + order + 1) // 2
        # A mode can be worse half removed than gone, so an order with no guess is stepped over.
        for lower in (target, target - 1)[: 1 + (0 < target == order - 1)]:
            tuner.effort.status = f"{order} states meet the bounds, trying {lower}"
            guesses = _guesses(tuner, tuned.trial, balanced, lower)[:tries]
            if guesses:
                break
        if lower < hurry_below:
            guesses = [guess for guess in guesses[:1] if guess.worst < _NEAR_GUESS]
        results = _tuned(tuner, guesses)
        if results and results[-1].ratio <= tuner.accept:
            tuned = results[-1]
            failed = failed if failed < tuned.free.order else -1
        else:
            failed = target
    return tuned


def from_below(tuner: Tuner, parent: Tuned, below: int, *, tries: int) -> Tuned | None:
    """The first order that is accepted, counting up, with guesses taken straight from `parent`.

    Going down one state at a time can follow a branch that ends early; this starts afresh.
    """
    balanced, _ = _balanced(tuner, parent.trial)
    for order in range(min(below, balanced.order, _FEW_MODES)):
        if tuner.effort.exhausted:
            break
        tuner.effort.status = f"trying {order} states"
        results = _tuned(tuner, _guesses(tuner, parent.trial, balanced, order)[:tries])
        if results and results[-1].ratio <= tuner.accept:
            return results[-1]
    return None


def _tuned(tuner: Tuner, guesses: list[Trial]) -> list[Tuned]:
    """Tune guesses until one is accepted, or they miss by too much to go on."""
    results: list[Tuned] = []
    for guess in guesses:
        try:
            results.append(tuner.tune(guess.free))
        except BREAKDOWNS:
            continue
        if not tuner.accept < min(result.ratio for result in results) < _NEAR_MISS:
            break
    return results


def at_most(tuner: Tuner, tuned: Tuned, states: int) -> Tuned:
    """The best controller found with at most this many states, or else with the fewest."""
    while tuned.free.order > states:
        tuner.effort.extend(0.1)
        order = tuned.free.order
        balanced, _ = _balanced(tuner, tuned.trial)
        tuner.effort.status = f"{order} states, reducing to {states}"
        first = max(states, order - max(1, order // 4))
        for target in dict.fromkeys([first, order - 1, max(order - 2, 0), states]):
            guesses = _guesses(tuner, tuned.trial, balanced, target)
            if guesses:
                break
        else:
            return tuned
        final = target <= states
        results = (tuner.tune(guess.free, persist=final) for guess in guesses[: 3 if final else 1])
        tuned = min(results, key=lambda result: result.ratio)
    return tuned


def _balanced(tuner: Tuner, trial: Trial) -> tuple[Realization, Array]:
    """The controller with its states in order of their effect on the bounds, and that effect."""
    if (free := tuner.structure.decoupled(trial.free)) is not trial.free:
        trial = tuner.trial(trial.grid, free, trial.guard_level)
    left, right, sizes = balance(*trial.state_responses())
    return trial.free.projected(left, right), sizes / np.pi


def _guesses(tuner: Tuner, parent: Trial, balanced: Realization, order: int) -> list[Trial]:
    """Stabilising controllers of this order, best first."""
    found: list[Trial] = []
    unstable = []
    for system, point in _eliminations(balanced, order, tuner.domain):
        try:
            free = tuner.constrained(parent.grid, system.eliminated(order, point))
            if free is not None and tuner.slowest(free) > tuner.rate:
                found.append(tuner.trial(parent.grid, free, parent.guard_level))
                if found[-1].worst <= tuner.goal:
                    break
            elif free is not None:
                unstable.append(free)
        except BREAKDOWNS:
            continue
    if unstable and not found:
        with contextlib.suppress(*BREAKDOWNS):
            repaired = tuner.stabilised(max(unstable, key=tuner.slowest))
            found = [] if repaired is None else [tuner.start(repaired, [])]
    found.sort(key=lambda trial: trial.worst)
    # Guesses that are as good as each other are almost surely the same one.
    return [t for k, t in enumerate(found) if k == 0 or t.worst > 1.002 * found[k - 1].worst]


def _eliminations(
    balanced: Realization, order: int, domain: Domain
) -> Iterator[tuple[Realization, float]]:
    """Coordinates whose last states can go, and the point at which to hold their response.

    They are the weakest balanced states, or a single mode.
    """
    yield balanced, np.inf
    if balanced.order <= order:
        return
    yield balanced, 0.0
    poles = balanced.poles()
    speeds = np.abs(domain.to_half_plane(poles))
    modes = np.flatnonzero((poles.imag >= 0) & (1 + (poles.imag > 0) == len(poles) - order))
    for k in modes[np.argsort(-speeds[modes])][: None if len(poles) <= _FEW_MODES else 1]:
        others = np.abs(poles - poles[k]) * np.abs(poles - poles[k].conjugate()) > 0
        try:
            _, V, kept = scipy.linalg.schur(
                balanced.A,
                sort=lambda re, im, others=others: others[np.abs(poles - complex(re, im)).argmin()],
            )
        except BREAKDOWNS:
            continue
        if kept == order:
            # Held at 0, a fast mode leaves the slower ones as they are, in any coordinates.
            yield balanced.projected(V.T, V), 0.0 if speeds[k] >= np.median(speeds) else np.inf
