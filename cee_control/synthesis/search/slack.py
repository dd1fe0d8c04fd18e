"""Spending what an accepted controller has to spare: on less gain, or on a faster transient."""

import numpy as np

from ...loops.problem import level_bound
from ...systems.realization import Realization
from ..settings import LESS_GAIN, LESS_TAIL, PHASE, TAIL, WORTH_A_STATE
from ..structure import speed_range
from ..terms.gain import Gain
from ..terms.pole import Decay
from ..tuning.minimise import Minimum, achieved, bisected
from ..tuning.tuner import Tuner
from .driver import Result
from .guesses import grown


def gain_term(tuner: Tuner, level: float = 1.0) -> Gain:
    """A bound on the gain from noise on the measurements to the controls."""
    return Gain(level_bound("CS", level, tuner.problem.shape))


def gain_of(tuner: Tuner, free: Realization) -> float:
    return achieved(tuner, free, (gain_term(tuner),))


def with_less_gain(tuner: Tuner, free: Realization, enough: float = 0.0) -> Realization:
    """An accepted controller of this order with about the least gain, or with little enough."""
    tuner.budget.begin("lowering the gain", PHASE)
    return bisected(tuner, free, (gain_term(tuner),), LESS_GAIN, enough).free


def with_less_tail(results: list[Result], allowed: float) -> Realization:
    """A controller of the first result's order whose slowest mode decays about the fastest.

    It has one more state only if it would otherwise leave a long tail of its own making.
    """
    tuner, first = results[0][:2]
    problem, domain = tuner.problem, tuner.problem.domain
    low, high = speed_range(problem)
    slow = float(domain.omega(low))
    enough = float(domain.omega(min(3 * high, 0.5) if domain.discrete else 3 * high))

    def fastest(free: Realization) -> Minimum:
        """Its value is the slowest time constant."""
        tuner.budget.begin("shortening the slowest transient", PHASE)
        held, gain = tuner, gain_of(tuner, free)
        if not problem.covers("CS"):
            if not gain:
                return Minimum(free, achieved(tuner, free, (Decay(1.0),)))
            held = tuner.requiring(gain_term(tuner, 1.03 * gain))
        return bisected(held, free, (Decay(1.0),), LESS_TAIL, 1 / enough)

    best = fastest(first.free)
    for other in [r.tuned for r in results[1:] if r.tuned.order == first.order][:2]:
        if best.value * slow > 1:
            best = min(best, fastest(other.free), key=lambda found: found.value)
    own = domain.decay(np.concatenate([member.plant.poles for member in tuner.family.active]))
    is_tail = 1 / best.value < min(slow / TAIL, own[own > 0].min(initial=np.inf) / 2)
    if is_tail and first.order < allowed and not problem.options.decay_rate:
        bigger = [r.tuned.free for r in results if r.tuned.order == first.order + 1][:1]
        for free in [*bigger, grown(best.free, domain, low)]:
            if WORTH_A_STATE * (faster := fastest(free)).value < best.value:
                return faster.free
    return best.free
