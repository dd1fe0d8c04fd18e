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
    """The lowest order found that is accepted, from a controller that is.

    A guess that is on target as it comes is checked exactly only if no lower order is accepted.
    """
    failed = -1
    unchecked: list[Iterate] = []
    while unchecked or tuned.order > failed + 1:
        lowest = unchecked[-1] if unchecked else tuned.iterate
        if lowest.free.order <= failed + 1:
            if found := _first_accepted(tuner, [unchecked.pop()]):
                return found
            failed = lowest.free.order
            continue
        target, guesses = _next_guesses(tuner, lowest, failed, patience)
        if guesses and guesses[0].worst <= tuner.target and guesses[0].free.order > failed:
            unchecked.append(guesses[0])
        elif found := _first_accepted(tuner, guesses, onward=patience.onward and target > 1):
            tuned, unchecked = found, []
            if found.order <= failed:
                failed = -1
        else:
            failed = target
    return tuned


def _next_guesses(
    tuner: Tuner, iterate: Iterate, failed: int, patience: Patience
) -> tuple[int, list[Iterate]]:
    """An order between a controller's and one that has failed, and the guesses worth tuning."""
    order, parent = iterate.free.order, None
    with attempt("balancing a controller"):
        parent = Parent.of(tuner, iterate)
    if parent is None:
        return order - 1, []
    target = min(int((parent.sizes > SLIGHT * tuner.target).sum()), order - max(1, order // 5))
    if target <= failed:
        target = (failed + order + 1) // 2
    if _is_closed(tuner, target):
        return target, []
    if target >= patience.thorough_from:
        patience = Patience(2)
    if tuner.budget.spent > patience.work or tuner.budget.exhausted:  # only what comes for free
        patience = Patience(1, tuner.accept)
    # A mode can be worse half removed than gone, so an order with no guess is stepped over.
    for lower in (target, target - 1) if 0 < target == order - 1 else (target,):
        # Removing a state changes the ratios by at least about its size.
        if parent.sizes[lower:].max(initial=0) > patience.reach:
            break
        tuner.budget.status = f"{order} states meet the bounds, trying {lower}"
        guesses = parent.guesses(lower, repair=patience.reach == np.inf)[: patience.tries]
        if guesses and guesses[0].worst <= tuner.target:
            guesses = parent.untuned(range(lower - 1, failed, -1)) or guesses
        if guesses := [guess for guess in guesses if guess.worst < patience.reach]:
            return target, guesses
        if patience.reach == np.inf:  # none could be made to stabilise
            tuner.misses.setdefault(lower, []).append(np.inf)
    return target, []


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
