"""Making an objective least while the required terms hold, at a fixed order.

An objective of gains is smooth, and gets the exponential method of multipliers. Each stage
minimises its soft maximum plus ``multiplier sum((ratio / target)^p) / p`` over the other terms.
Their worst ratio then shows what the multiplier should have been, and the next stage is sharper.

Decay rates have kinks, and settling times have jumps, which would stall such a descent. They are
bisected instead: each level is one more required term.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...systems.checks import Array
from ...systems.realization import Realization
from ..budget import attempt
from ..settings import BLUNT, SAME, SHARP, STAGES, TARGET_AT_OPTIMUM
from ..terms.gain import Gain
from ..terms.member import Member
from ..terms.term import Term
from .iterate import Iterate
from .tuner import NO_PEAKS, Tuner

#: The multiplier is the objective's relative loss for a relative cut in the bounds. It starts at
#: a usual figure, and is kept where a term that comes to bind can still be felt.
_FIRST, _LEAST, _MOST = 2.0, 0.02, 1e3

#: A bisection first asks for this factor, and while it succeeds for more. Beyond the largest, the
#: last controller is no longer a good start.
_FIRST_FACTOR, _LARGEST_FACTOR = 3.0, 10.0


@dataclass(frozen=True, eq=False)
class Minimum:
    """A controller that meets the required terms, and its objective's worst ratio."""

    free: Realization
    value: float


def achieved(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], members: tuple[Member, ...] = ()
) -> float:
    """The objective's true worst ratio, by default on the active plants."""
    with attempt("measuring an objective"):
        loops = [tuner.loop(member, free) for member in members or tuner.family.active]
        return max(term.achieved(loop) for loop in loops for term in objective)
    return np.inf


def holding(tuner: Tuner, objective: tuple[Term, ...], level: float) -> Tuner:
    return tuner.requiring(*(term.scaled(level) for term in objective))


def bisected(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], within: float, enough: float = 0.0
) -> Minimum:
    """From an accepted controller, to `within` a factor of a minimum or of the ratio `enough`."""
    value, factor, failed = achieved(tuner, free, objective), _FIRST_FACTOR, False
    for _ in range(2 * STAGES):
        if factor < within or tuner.budget.exhausted or not SAME * enough < value < np.inf:
            break
        factor = min(factor, value / enough) if enough else factor
        found = holding(tuner, objective, value / factor).tune(free)
        if found is not None and found.ratio <= tuner.accept:
            free, value = found.free, achieved(tuner, found.free, objective)
        else:
            failed = True
        factor = factor**0.5 if failed else min(2 * factor, _LARGEST_FACTOR)
    return Minimum(free, value)


def minimised(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], power: int = BLUNT
) -> Minimum:
    """From an accepted controller to a minimum. A sharper first `power` stays nearer to it."""
    if not all(isinstance(term, Gain) for term in objective):
        return bisected(tuner, free, objective, SAME**0.5)
    start = free
    with attempt("minimising an objective"):
        for _ in range(len(tuner.family.members)):
            found, active = _on_active(tuner, start, objective, power), tuner.family.active
            held = holding(tuner, objective, found.value * SAME**0.5)
            if held.screened(found.free, tuner.accept) <= tuner.accept:
                return found
            mended = tuner.tune(found.free) if tuner.family.active != active else None
            start = mended.free if mended and mended.ratio <= tuner.accept else free
    return Minimum(free, achieved(tuner, free, objective))


def _on_active(tuner: Tuner, free: Realization, objective: tuple[Term, ...], power: int) -> Minimum:
    """Only a controller that has passed the exact check is kept."""
    best, multiplier, peaks = Minimum(free, achieved(tuner, free, objective)), _FIRST, NO_PEAKS
    tuner = replace(tuner, goal=replace(tuner.goal, objective=objective))
    for _ in range(2 * STAGES):
        if not 0 < best.value < np.inf or tuner.budget.exhausted:
            break
        iterate, converged = tuner.descent.run(_start(tuner, free, peaks, multiplier), power, 0.0)
        free, sharpest, spent = iterate.free, power > SHARP, tuner.budget.exhausted
        if converged or iterate.worst > 1:
            multiplier = float(np.clip(multiplier * iterate.worst**power, _LEAST, _MOST))
        if power >= SHARP or spent:
            ratio, missed = tuner.measured(iterate)
            value, nu = _measured(tuner, free, objective)
            peaks = np.concatenate([peaks, missed, nu])
            if ratio <= tuner.accept and value < best.value:
                best = Minimum(free, value)
            on_bounds = ratio > TARGET_AT_OPTIMUM**2 or multiplier == _LEAST
            seen = (
                value
                < SAME**0.3 * iterate.value / iterate.sampling.scales[iterate.sampling.objective][0]
            )
            if sharpest and converged and ratio <= tuner.accept and on_bounds and seen:
                break
        if converged and not sharpest:
            power *= 4
    return best


def _start(tuner: Tuner, free: Realization, peaks: Array, multiplier: float) -> Iterate:
    """With the objective at 1, and the required terms at 1 where they reach their target."""
    iterate = tuner.start(free, peaks)
    sampling, scales = iterate.sampling, iterate.sampling.scales.copy()
    scales[: sampling.objective.start] = 1 / TARGET_AT_OPTIMUM
    scales[sampling.objective] = 1 / iterate.value
    return tuner.descent.at(replace(sampling, scales=scales, multiplier=multiplier), free)


def _measured(tuner: Tuner, free: Realization, objective: tuple[Term, ...]) -> tuple[float, Array]:
    """The objective's true ratio, and the frequencies of its peaks."""
    loops = [tuner.loop(member, free) for member in tuner.family.active]
    ratios, nu = np.array([term.exact(loop) for loop in loops for term in objective]).T
    return float(ratios.max()), nu
