"""Taking states out of a controller: closed-loop balancing, then tuning."""

import numpy as np

from ...systems.checks import BREAKDOWNS
from ...systems.minimal import balance
from ...systems.realization import Realization
from .grid import Trial
from .tuning import Tuned, Tuner

#: States less important than this, against the goal, are dropped together before any tuning.
_SLIGHT = 0.004

#: A first guess this many times over the goal is too far off to be worth tuning, unless asked.
_FAR = 30


def fewest_states(tuner: Tuner, tuned: Tuned, *, tries: int = 1) -> Tuned:
    """The lowest order found that is accepted, from a controller that is.

    `tries` is how many first guesses are tuned at an order before it is given up.
    """
    failed = -1
    while tuned.free.order > failed + 1 and not tuner.effort.exhausted:
        order = tuned.free.order
        balanced, sizes = _balanced(tuned.trial)
        target = min(int((sizes > _SLIGHT * tuner.goal).sum()), order - max(1, order // 5))
        if target <= failed:
            target = (failed + order + 1) // 2 if order > failed + 2 else order - 1
        tuner.effort.status = f"{order} states meet the bounds, trying {target}"
        guesses = _guesses(tuner, tuned.trial, balanced, target, rescue=tries > 1)
        for guess in guesses[:tries]:
            if guess.worst < _FAR * tuner.goal or tries > 1:
                lower = tuner.tune(guess.free)
                if lower.ratio <= tuner.accept:
                    tuned = lower
                    break
        else:
            # Failure far below says little about the next order down from a better start.
            failed = target
    return tuned


def at_most(tuner: Tuner, tuned: Tuned, states: int) -> Tuned:
    """The best controller found with at most this many states, or with the fewest that stabilise."""
    while tuned.free.order > states:
        tuner.effort.extend(0.1)
        order = tuned.free.order
        balanced, _ = _balanced(tuned.trial)
        tuner.effort.status = f"{order} states, reducing to {states}"
        first = max(states, order - max(1, order // 4))
        for target in dict.fromkeys([first, order - 1, max(order - 2, 0), states]):
            guesses = _guesses(tuner, tuned.trial, balanced, target, rescue=True)
            if guesses:
                break
        else:
            return tuned
        final = target <= states
        results = (tuner.tune(guess.free, persist=final) for guess in guesses[: 3 if final else 1])
        tuned = min(results, key=lambda result: result.ratio)
    return tuned


def _balanced(trial: Trial) -> tuple[Realization, np.ndarray]:
    left, right, sizes = balance(*trial.state_responses())
    return trial.free.projected(left, right), sizes / np.pi


def _guesses(
    tuner: Tuner, parent: Trial, balanced: Realization, order: int, *, rescue: bool
) -> list[Trial]:
    """Stabilising controllers of this order, best first; `rescue` repairs those that are not.

    The weak states are dropped, or held at their response to a constant or a middling frequency.
    """
    sizes = np.abs(parent.grid.points[np.isfinite(parent.grid.points)])
    weak = np.abs(np.linalg.eigvals(balanced.A[order:, order:]))
    middle = float(np.sqrt(weak.max() * max(weak.min(), sizes.min()))) if len(weak) else 0.0
    found, unstable = [], []
    for point in (np.inf, 0.0, middle) if len(weak) else (np.inf,):
        try:
            free = tuner.constrained(parent.grid, balanced.eliminated(order, point))
            if free is not None and tuner.slowest(free) > tuner.rate:
                found.append(tuner.trial(parent.grid, free, parent.guard_level))
            elif free is not None:
                unstable.append(free)
        except BREAKDOWNS:
            continue
    if rescue and not found:
        for free in sorted(unstable, key=tuner.slowest, reverse=True):
            repaired = tuner.stabilised(free)
            if repaired is not None:
                return [tuner.start(repaired, [])]
    return sorted(found, key=lambda trial: trial.worst)
