"""The fewest states that are accepted: a few first guesses at each order, then tuning."""

from dataclasses import dataclass

import numpy as np

from ..budget import attempt
from ..settings import FEW_MODES, NEAR_MISS, PROMISE, SLIGHT
from ..tuning.iterate import Iterate
from ..tuning.tuner import Tuned, Tuner
from .guesses import Parent


@dataclass(frozen=True)
class Patience:
    """How hard each order is tried: how many guesses are tuned, and how far off they may start."""

    tries: int
    reach: float = np.inf
    #: The work after which no guess that misses is tuned.
    work: float = np.inf
    #: From this order up, two guesses are tuned however far off they are.
    thorough_from: float = np.inf
    #: So many orders below the one reached are tried again, straight from the start.
    afresh: int = 0
    #: Whether one more state is taken out of a near miss. It may be what holds the rest there.
    onward: bool = False


THOROUGH = Patience(4, afresh=FEW_MODES)


def fewest_states(tuner: Tuner, tuned: Tuned, patience: Patience) -> Tuned:
    """The lowest order found that is accepted, from a controller that is."""
    failed = -1
    while tuned.order > failed + 1:
        order, parent = tuned.order, None
        with attempt("balancing a controller"):
            parent = Parent.of(tuner, tuned.iterate)
        if parent is None:
            break
        target = min(int((parent.sizes > SLIGHT * tuner.target).sum()), order - max(1, order // 5))
        target = target if target > failed else (failed + order + 1) // 2
        if _is_closed(tuner, target):
            failed = target
            continue
        here = Patience(2) if target >= patience.thorough_from else patience
        if tuner.budget.spent > here.work or tuner.budget.exhausted:  # only what comes for free
            here = Patience(1, tuner.accept)
        # A mode can be worse half removed than gone, so an order with no guess is stepped over.
        for lower in (target, target - 1) if 0 < target == order - 1 else (target,):
            tuner.budget.status = f"{order} states meet the bounds, trying {lower}"
            guesses = parent.guesses(lower, repair=here.reach == np.inf)[: here.tries]
            if guesses := [guess for guess in guesses if guess.worst < here.reach]:
                break
        found = None
        if guesses and guesses[0].worst <= tuner.target:
            found = _first_accepted(tuner, parent.untuned(range(lower - 1, failed, -1)))
        found = found or _first_accepted(tuner, guesses, onward=patience.onward and lower > 1)
        if found is None:
            failed = target
        else:
            tuned, failed = found, failed if failed < found.free.order else -1
    return tuned


def from_below(tuner: Tuner, tuned: Tuned, orders: range, patience: Patience) -> Tuned | None:
    """The first of the orders that is accepted, with guesses taken straight from `tuned`.

    Going down one state at a time can follow a branch that ends early; this starts afresh.
    """
    if not orders:
        return None
    parent, tries = Parent.of(tuner, tuned.iterate), patience.tries if len(orders) == 1 else 2
    for order in orders:
        if tuner.budget.exhausted or order >= parent.balanced.order:
            break
        if _is_closed(tuner, order):
            continue
        tuner.budget.status = f"trying {order} states"
        if not (guesses := parent.guesses(order)[:tries]):  # none could be made to stabilise
            tuner.misses.setdefault(order, []).append(np.inf)
        elif found := _first_accepted(tuner, guesses):
            return found
    return None


def _is_closed(tuner: Tuner, order: int) -> bool:
    """Whether enough guesses of this order have ended in the same, best, minimum: and it misses."""
    ratios = np.array(tuner.misses.get(order, [np.inf]))
    agreeing = (ratios <= PROMISE * ratios.min()).sum()
    return bool(agreeing >= 2 + order and ratios.min() > PROMISE * tuner.accept)


def _first_accepted(tuner: Tuner, guesses: list[Iterate], *, onward: bool = False) -> Tuned | None:
    """Tune guesses until one is accepted, or they miss by too much to go on."""
    closest = None
    for guess in guesses:
        tuned = tuner.tune(guess.free)
        if tuned is not None and tuned.ratio <= tuner.accept:
            return tuned
        tuner.misses.setdefault(guess.free.order, []).append(tuned.ratio if tuned else np.inf)
        closest = min(filter(None, (closest, tuned)), key=lambda each: each.ratio, default=None)
        if closest is None or closest.ratio > NEAR_MISS:
            return None
    if onward and closest is not None:
        with attempt("going on from a near miss"):
            return _first_accepted(
                tuner, Parent.of(tuner, closest.iterate).guesses(closest.order - 1)[:2]
            )
    return None
