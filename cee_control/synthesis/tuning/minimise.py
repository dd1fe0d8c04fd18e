"""Making an objective least while the required terms hold, at a fixed order.

An objective of gains or RMS is smooth, and gets the method of `multipliers`. Settling times
have jumps, which would stall such a descent. They are bisected instead: each level is one more
required term. Decay rates have kinks, so the descent brackets them, and bisection does the rest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...systems.realization import Realization
from ..budget import DESCENT, REFINEMENT
from ..settings import HIGH_P, NEAR_MISS, SAME, STAGES, UNFELT
from ..terms.pole import Decay
from ..terms.term import Term, are_smooth
from .multipliers import Minimum, Multipliers
from .tuner import Tuner

#: A bisection first asks for this factor, and while it succeeds for more. Beyond the largest, the
#: last controller is no longer a good start.
_FIRST_FACTOR, _LARGEST_FACTOR = 3.0, 10.0

#: The most bisections of one objective, each from the end of the last.
_BISECTIONS = 3


def minimised(
    tuner: Tuner,
    tunable: Realization,
    objective: tuple[Term, ...],
    known: Sequence[Minimum] = (),
    enough: float = 0.0,
    near: Minimum | None = None,
) -> Minimum:
    """From an accepted controller to a minimum, unless its value is `enough` as it is.

    It gives up as soon as it is seen to lead to a minimum that is `known`, or to one no better.
    A controller that is `near` some minimum needs no stage of low p.
    """
    start = Minimum(tunable, tuner.achieved(tunable, objective, tuner.family.scenarios))
    if start.value <= enough:
        return start
    if not are_smooth(objective):
        return _bisected_again(tuner, start, objective, enough / SAME)
    with tuner.budget.step(f"optimising {tunable.order} states", DESCENT):
        if near:
            descent = Multipliers(tuner, tunable, objective, near.multiplier, HIGH_P)
        else:
            descent = Multipliers(tuner, tunable, objective)
        best = descent.minimum(known)
    return best if best and best.value < start.value else replace(start, rough=descent.rough)


def beating(
    tuner: Tuner, start: Minimum, objective: tuple[Term, ...], level: float
) -> Minimum | None:
    """A minimum below the level, from one with new freedom; None as soon as none is near."""
    tunable = start.tunable
    with tuner.budget.step(f"optimising {tunable.order} states", DESCENT):
        is_near = tuner.family.slowest(tunable) > 0 and tuner.start(tunable).worst < NEAR_MISS
        if is_near and are_smooth(objective):
            found = Multipliers(tuner, tunable, objective, start.multiplier).minimum(level=level)
            return found if found and found.value < level else None
        held = tuner.holding(objective, level)
        tuned = held.accepted(tunable, held.first_power)
    return minimised(tuner, tuned.tunable, objective) if tuned else None


def _bisected_again(
    tuner: Tuner, best: Minimum, objective: tuple[Term, ...], enough: float
) -> Minimum:
    """A try that fails from far off may succeed from nearer, so a bisection can end too high."""
    for _ in range(_BISECTIONS):
        before, best = best, bisected(tuner, best.tunable, objective, UNFELT, enough, DESCENT)
        if before.value < NEAR_MISS * best.value:
            break
    return best


def quickened(tuner: Tuner, tunable: Realization, within: float, enough: float) -> Minimum:
    """From an accepted controller, to `within` a factor of the least time constant or `enough`."""
    objective = (Decay(1.0),)
    with tuner.budget.step("shortening the slowest transient", DESCENT):
        best, lowest = Multipliers(tuner, tunable, objective).bracket(within, enough)
        if lowest and best.value < within * lowest:
            return best
        return bisected(tuner, best.tunable, objective, within, lowest or enough, tuner.budget.left)


def bisected(
    tuner: Tuner,
    tunable: Realization,
    objective: tuple[Term, ...],
    within: float,
    enough: float = 0.0,
    share: float = REFINEMENT,
) -> Minimum:
    """From an accepted controller, to `within` a factor of a minimum or of the ratio `enough`."""
    scenarios = tuner.family.scenarios
    value, factor, failed = tuner.achieved(tunable, objective, scenarios), _FIRST_FACTOR, False
    with tuner.budget.step(tuner.budget.status, share):
        for _ in range(2 * STAGES):
            if factor < within or tuner.budget.exhausted or not SAME * enough < value < np.inf:
                break
            factor = min(factor, value / enough) if enough else factor
            held = tuner.holding(objective, value / factor)
            found = held.tune(tunable, power=held.first_power)
            met = found is not None and found.ratio <= held.accept
            # A try that falls short of its level may yet have gained, within the other bounds.
            if found and (met or tuner.meets(found.tunable)):
                reached = tuner.achieved(found.tunable, objective, scenarios)
                tunable, value = (found.tunable, reached) if reached < value else (tunable, value)
            failed = failed or not met
            factor = factor**0.5 if failed else min(2 * factor, _LARGEST_FACTOR)
    return Minimum(tunable, value)
