"""The one way down in order: the fewest states that meet a goal.

A few states at a time are removed by closed-loop balancing or as one mode (see `reduction`), and
the rest is tuned until it meets the goal again. That follows one branch of local minima, which may
end early. So the orders below its end are then tried afresh, straight from the first controller.
"""

from dataclasses import dataclass

import numpy as np

from ..budget import DESCENT, attempt
from ..settings import FEW_MODES, LARGE, NEAR_MISS, PROMISE, PROMISING, SLIGHT
from ..tuning.continuation import Tuned
from ..tuning.iterate import Iterate
from ..tuning.tuner import Tuner
from .reduction import Parent

#: So many orders from 0 cost little to try straight away.
_LOWEST = 3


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
    #: The share of the budget for the way down, and again for the orders that are tried afresh.
    share: float = DESCENT


THOROUGH = Patience(4, afresh=FEW_MODES)


def fewest_states(
    tuner: Tuner, parent: Tuned, patience: Patience, wanted: int = 0, below: float = np.inf
) -> Tuned:
    """The lowest order found that meets the goal, down to `wanted`; or else the parent.

    Only orders `below` this one are tried afresh. Even a parent that misses may lead to one.
    """
    tuned, top = parent, parent.order + 1
    with tuner.budget.step("removing states", patience.share):
        if parent.ratio <= tuner.accept:
            if parent.order > LARGE and patience.afresh > 1:  # the way down is long
                tuned = _afresh(tuner, parent, range(wanted, _LOWEST), patience) or parent
            with tuner.budget.step("removing states", patience.share):
                tuned = _descended(tuner, tuned, patience, wanted)
            top = min(tuned.order, parent.order - 1)
        # Only low orders are tried afresh. A patient search takes the highest of those.
        top = int(min(top, below, FEW_MODES if patience.afresh > 1 else np.inf))
        orders = range(max(top - patience.afresh, wanted), min(top, FEW_MODES))
        if parent.ratio < PROMISING and (lower := _afresh(tuner, parent, orders, patience)):
            return _descended(tuner, lower, patience, wanted)
    return tuned


def lowest_first(tuner: Tuner, untuned: Tuned, below: int) -> Tuned | None:
    """The lowest orders, taken from a start as it is; None if they miss the goal.

    Tuning many states for a response in time is costly, and grows slow dipoles that then mislead
    the reduction.
    """
    with tuner.budget.step("trying the lowest orders", DESCENT):
        low = _afresh(tuner, untuned, range(min(_LOWEST, below)), THOROUGH)
        return low and _descended(tuner, low, THOROUGH, 0)


def _descended(tuner: Tuner, tuned: Tuned, patience: Patience, wanted: int) -> Tuned:
    """A guess that is on target as it comes is checked exactly only if no lower order is met."""
    failed = wanted - 1
    unchecked: list[Iterate] = []
    while unchecked or tuned.order > failed + 1:
        lowest = unchecked[-1] if unchecked else tuned.iterate
        if lowest.tunable.order <= failed + 1:
            if found := _first_accepted(tuner, [unchecked.pop()]):
                return found
            failed = lowest.tunable.order
            continue
        target, guesses = _next_guesses(tuner, lowest, failed, patience)
        if guesses and guesses[0].worst <= tuner.target and guesses[0].tunable.order > failed:
            unchecked.append(guesses[0])
        elif found := _first_accepted(tuner, guesses):
            tuned, unchecked = found, []
            if found.order <= failed:
                failed = wanted - 1
        else:
            failed = target
    return tuned


def _next_guesses(
    tuner: Tuner, iterate: Iterate, failed: int, patience: Patience
) -> tuple[int, list[Iterate]]:
    """An order between a controller's and one that has failed, and the guesses worth tuning."""
    order, parent = iterate.tunable.order, None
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


def _afresh(tuner: Tuner, tuned: Tuned, orders: range, patience: Patience) -> Tuned | None:
    """The first of the orders that meets the goal, with guesses taken straight from `tuned`."""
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


def _first_accepted(tuner: Tuner, guesses: list[Iterate]) -> Tuned | None:
    """Tune guesses until one is accepted, or they miss by too much to go on."""
    closest = None
    for guess in guesses:
        tuned = tuner.tune(guess.tunable)
        if tuned is not None and tuned.ratio <= tuner.accept:
            return tuned
        tuner.misses.setdefault(guess.tunable.order, []).append(tuned.ratio if tuned else np.inf)
        closest = min(filter(None, (closest, tuned)), key=lambda each: each.ratio, default=None)
        if closest is None or closest.ratio > NEAR_MISS:
            return None
    return None
