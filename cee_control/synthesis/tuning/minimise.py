"""Making an objective least while the required terms hold, at a fixed order.

An objective of gains or RMS is smooth, and gets the method of `multipliers`. Settling times
have jumps, which would stall such a descent. They are bisected instead: each level is one more
required term. Decay rates have kinks, so the descent brackets them, and bisection does the rest.
"""

from collections.abc import Sequence

import numpy as np

from ...systems.realization import Realization
from ..settings import NEAR_MISS, PROMISE, SAME, STAGES, UNFELT
from ..terms.pole import Decay
from ..terms.term import Term
from .multipliers import Minimum, Multipliers
from .tuner import Tuner

#: A bisection first asks for this factor, and while it succeeds for more. Beyond the largest, the
#: last controller is no longer a good start.
_FIRST_FACTOR, _LARGEST_FACTOR = 3.0, 10.0


def minimised(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], known: Sequence[Minimum] = ()
) -> Minimum:
    """From an accepted controller to a minimum.

    It gives up as soon as it is seen to lead to a minimum that is `known`, or to one no better.
    """
    if not _is_smooth(objective):
        return bisected(tuner, free, objective, UNFELT)
    descent = Multipliers(tuner, free, objective)
    best = descent.minimum(known)
    start = Minimum(free, tuner.achieved(free, objective), descent.rough)
    return best if best and best.value < start.value else start


def beating(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], level: float
) -> Minimum | None:
    """A minimum below the level, from any stabilising controller; None as soon as none is near."""
    is_near = tuner.family.slowest(free) > 0 and tuner.start(free).worst < NEAR_MISS
    if is_near and _is_smooth(objective):
        found = Multipliers(tuner, free, objective).minimum(level=level)
        return found if found and found.value < level else None
    tuned = tuner.holding(objective, level).accepted(free)
    return minimised(tuner, tuned.free, objective) if tuned else None


def estimated(tuner: Tuner, free: Realization, objective: tuple[Term, ...]) -> Minimum:
    """A controller near a minimum, which may be just beyond the bounds, and about its value."""
    if _is_smooth(objective):
        return Multipliers(tuner, free, objective).estimate()
    return bisected(tuner, free, objective, PROMISE)


def _is_smooth(objective: tuple[Term, ...]) -> bool:
    return all(term.smooth for term in objective)


def quickened(tuner: Tuner, free: Realization, within: float, enough: float) -> Minimum:
    """From an accepted controller, to `within` a factor of the least time constant or `enough`."""
    objective = (Decay(1.0),)
    best, lowest = Multipliers(tuner, free, objective).bracket(within, enough)
    if not lowest:
        return bisected(tuner, best.free, objective, within, enough)
    if best.value < within * lowest:
        return best
    return bisected(tuner, best.free, objective, within, lowest)


def bisected(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], within: float, enough: float = 0.0
) -> Minimum:
    """From an accepted controller, to `within` a factor of a minimum or of the ratio `enough`."""
    value, factor, failed = tuner.achieved(free, objective), _FIRST_FACTOR, False
    for _ in range(2 * STAGES):
        if factor < within or tuner.budget.exhausted or not SAME * enough < value < np.inf:
            break
        factor = min(factor, value / enough) if enough else factor
        held = tuner.holding(objective, value / factor)
        if found := held.accepted(free, held.first_power):
            free, value = found.free, tuner.achieved(found.free, objective)
        else:
            failed = True
        factor = factor**0.5 if failed else min(2 * factor, _LARGEST_FACTOR)
    return Minimum(free, value)
