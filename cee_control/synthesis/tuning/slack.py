"""Spending what an accepted controller has to spare: on less gain, or on a faster transient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...loops.problem import Bound
from ...loops.weight import Weight
from ...systems.checks import BREAKDOWNS
from ...systems.realization import Realization
from .tuner import Tuned, Tuner

#: Each attempt asks for this factor more. A success widens it, a failure takes its root.
_FIRST_FACTOR, _LARGEST_FACTOR, _LEAST_FACTOR = 3.0, 10.0, 1.1

_MAX_ATTEMPTS = 10

#: Gain that no spec bounds may grow by this factor while a transient is made faster.
_GAIN_ALLOWANCE = 1.03


def gain_bound(tuner: Tuner, level: float) -> Bound:
    """A bound on the gain from noise on the measurements to the controls."""
    return Bound((("CS", Weight.level(1 / level, tuner.problem.plants[0].controls)),))


def gain_of(tuner: Tuner, free: Realization) -> float:
    loops = (tuner.loop(member, free) for member in tuner.family.working)
    return max(loop.peak(gain_bound(tuner, 1.0))[0] for loop in loops)


def with_less_gain(tuner: Tuner, tuned: Tuned) -> Tuned:
    """The accepted controller of this order with about the least gain."""

    def asking(best: Tuned, factor: float) -> Tuner | None:
        gain = gain_of(tuner, best.free)
        bounds = (*tuner.problem.bounds, gain_bound(tuner, gain / factor)) if gain else None
        return (
            replace(tuner, problem=tuner.problem.with_bounds(*bounds), guards=())
            if bounds
            else None
        )

    return _pushed(tuner, tuned, asking, _FIRST_FACTOR)


def with_less_tail(tuner: Tuner, tuned: Tuned, enough: float) -> Tuned:
    """The accepted controller of this order whose slowest mode decays about the fastest.

    It goes no further than the decay rate `enough`, and uses no more gain where no spec bounds it.
    """
    problem = tuner.problem
    if not problem.covers("CS"):
        if not (gain := gain_of(tuner, tuned.free)):
            return tuned
        problem = problem.with_bounds(*problem.bounds, gain_bound(tuner, _GAIN_ALLOWANCE * gain))

    def asking(best: Tuned, factor: float) -> Tuner | None:
        slowest = min(tuner.family.slowest(member, best.free) for member in tuner.family.members)
        options = replace(problem.options, decay_rate=min(factor * slowest, enough))
        return (
            replace(tuner, problem=replace(problem, options=options))
            if slowest < enough / 1.2
            else None
        )

    return _pushed(tuner, tuned, asking, _LEAST_FACTOR)


def _pushed(
    tuner: Tuner, tuned: Tuned, asking: Callable[[Tuned, float], Tuner | None], least: float
) -> Tuned:
    factor, failed = _FIRST_FACTOR, False
    for _ in range(_MAX_ATTEMPTS):
        if factor < least or tuner.effort.exhausted:
            break
        try:
            stricter = asking(tuned, factor)
            if stricter is None:
                break
            found = stricter.tune(tuned.free)
        except BREAKDOWNS:
            found = None
        if found is not None and found.ratio <= tuner.accept:
            tuned, factor = found, np.sqrt(factor) if failed else min(2 * factor, _LARGEST_FACTOR)
        else:
            factor, failed = float(np.sqrt(factor)), True
    return tuned
