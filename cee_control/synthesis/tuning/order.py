"""The fewest states that are accepted: a few first guesses at each order, then tuning."""

import contextlib
from dataclasses import dataclass

import numpy as np

from ...systems.checks import BREAKDOWNS
from .guesses import FEW_MODES, Parent
from .trial import Trial
from .tuner import Tuned, Tuner

#: States less important than this, against the goal, are dropped together before any tuning.
_SLIGHT = 0.004

#: A miss smaller than this is worth another first guess.
_NEAR_MISS = 1.25

#: Ratios within this factor of each other are taken for one minimum.
_SAME = 1.02


@dataclass(frozen=True)
class Patience:
    """How hard each order is tried: how many guesses are tuned, and how far off they may start."""

    tries: int
    reach: float = np.inf
    #: The effort after which no guess that misses is tuned.
    effort: float = np.inf
    #: From this order up, two guesses are tuned however far off they are.
    thorough_from: float = np.inf


def fewest_states(tuner: Tuner, tuned: Tuned, patience: Patience) -> Tuned:
    """The lowest order found that is accepted, from a controller that is."""
    failed = -1
    while tuned.free.order > failed + 1 and not tuner.effort.exhausted:
        order = tuned.free.order
        try:
            parent = Parent.of(tuner, tuned.trial)
        except BREAKDOWNS:
            break
        target = min(int((parent.sizes > _SLIGHT * tuner.goal).sum()), order - max(1, order // 5))
        target = target if target > failed else (failed + order + 1) // 2
        if _is_closed(tuner, target):
            failed = target
            continue
        here = Patience(2) if target >= patience.thorough_from else patience
        if tuner.effort.spent > here.effort:  # from now on, only what comes for free
            here = Patience(1, tuner.accept)
        # A mode can be worse half removed than gone, so an order with no guess is stepped over.
        for lower in (target, target - 1)[: 1 + (0 < target == order - 1)]:
            tuner.effort.status = f"{order} states meet the bounds, trying {lower}"
            guesses = parent.guesses(lower, repair=here.reach == np.inf)[: here.tries]
            if guesses := [guess for guess in guesses if guess.worst < here.reach]:
                break
        found = _first_accepted(tuner, guesses)
        if found is None:
            failed = target
        else:
            tuned, failed = found, failed if failed < found.free.order else -1
    return tuned


def from_below(tuner: Tuner, tuned: Tuned, orders: range, tries: int) -> Tuned | None:
    """The first of the orders that is accepted, with guesses taken straight from `tuned`.

    Going down one state at a time can follow a branch that ends early; this starts afresh.
    """
    parent = Parent.of(tuner, tuned.trial)
    for order in orders:
        if tuner.effort.exhausted or order >= min(parent.balanced.order, FEW_MODES):
            break
        if _is_closed(tuner, order):
            continue
        tuner.effort.status = f"trying {order} states"
        if found := _first_accepted(tuner, parent.guesses(order)[:tries]):
            return found
    return None


def _is_closed(tuner: Tuner, order: int) -> bool:
    """Whether enough guesses of this order have ended in the same, best, minimum: and it misses."""
    ratios = np.array(tuner.misses.get(order, [np.inf]))
    agreeing = (ratios < _SAME * ratios.min()).sum()
    return bool(agreeing >= 2 + order and ratios.min() > _SAME * tuner.accept)


def _first_accepted(tuner: Tuner, guesses: list[Trial]) -> Tuned | None:
    """Tune guesses until one is accepted, or they miss by too much to go on."""
    least = np.inf
    for guess in guesses:
        with contextlib.suppress(*BREAKDOWNS):
            tuned = tuner.tune(guess.free)
            if tuned is not None and tuned.ratio <= tuner.accept:
                return tuned
            least = min(least, tuned.ratio if tuned else np.inf)
            tuner.misses.setdefault(guess.free.order, []).append(tuned.ratio if tuned else np.inf)
            if least > _NEAR_MISS:
                break
    return None
