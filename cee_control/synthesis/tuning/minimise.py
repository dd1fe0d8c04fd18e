"""Making an objective least while the required terms hold, at a fixed order.

An objective of gains is smooth, and gets the exponential method of multipliers. Each stage
minimises its soft maximum plus ``multiplier sum((ratio / target)^p) / p`` over the other terms.
Their worst ratio then shows what the multiplier should have been, and the next stage is sharper.

Decay rates have kinks, and settling times have jumps, which would stall such a descent. They are
bisected instead: each level is one more required term.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...systems.checks import Array
from ...systems.realization import Realization
from ..budget import attempt
from ..settings import BLUNT, NEAR_MISS, SAME, SETTLED, SHARP, SHARPEST, STAGES, TARGET_AT_OPTIMUM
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
    #: The cost after the first stage, by which another descent knows that it is going there too.
    rough: float = 0.0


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
        held = holding(tuner, objective, value / factor)
        found = held.tune(free, power=held.first_power)
        if found is not None and found.ratio <= tuner.accept:
            free, value = found.free, achieved(tuner, found.free, objective)
        else:
            failed = True
        factor = factor**0.5 if failed else min(2 * factor, _LARGEST_FACTOR)
    return Minimum(free, value)


def minimised(
    tuner: Tuner,
    free: Realization,
    objective: tuple[Term, ...],
    power: int = BLUNT,
    known: Sequence[Minimum] = (),
) -> Minimum:
    """From an accepted controller to a minimum. A sharper first `power` stays nearer to it.

    It gives up as soon as it is seen to lead to a minimum that is `known`, or to a far worse one.
    """
    if not all(isinstance(term, Gain) for term in objective):
        return bisected(tuner, free, objective, SAME**0.5)
    start, aimed = free, replace(tuner, goal=replace(tuner.goal, objective=objective))
    with attempt("minimising an objective"):
        for _ in range(len(tuner.family.members)):
            found, active = (
                _on_active(aimed, start, max(power, tuner.first_power), known),
                tuner.family.active,
            )
            held = holding(tuner, objective, found.value * SAME**0.5)
            if held.screened(found.free, tuner.accept) <= tuner.accept:
                return found
            mended = tuner.tune(found.free) if tuner.family.active != active else None
            start = mended.free if mended and mended.ratio <= tuner.accept else free
    return Minimum(free, achieved(tuner, free, objective))


def _on_active(tuner: Tuner, free: Realization, power: int, known: Sequence[Minimum]) -> Minimum:
    """Only a controller that has passed the exact check is kept."""
    best, multiplier, peaks = Minimum(free, _measured(tuner, free)[0]), _FIRST, NO_PEAKS
    value = best.value
    for _ in range(2 * STAGES):
        if not 0 < best.value < np.inf or tuner.budget.exhausted:
            break
        iterate, unit = _start(tuner, free, peaks, multiplier)
        while power > BLUNT and iterate.worst**power > _MOST:  # a new peak is too far out
            power //= 4
        iterate, converged = tuner.descent.run(iterate, power, 0.0)
        # The blur costs about multiplier / power, so a costly bound needs the sharpest stage.
        free, sharpest = iterate.free, power >= SHARPEST or power > max(SHARP, 100 * multiplier)
        if converged and not best.rough:
            best = replace(best, rough=unit * float(np.exp(iterate.cost(power))))
            gaps = np.array([best.rough / other.rough for other in known if other.rough])
            if (np.abs(np.log(gaps)) < SETTLED / 10).any() or (gaps > NEAR_MISS).any():
                break
        if converged or iterate.worst > 1:
            multiplier = float(np.clip(multiplier * iterate.worst**power, _LEAST, _MOST))
        if power >= SHARP or tuner.budget.exhausted:
            (ratio, missed), (value, nu) = tuner.measured(iterate), _measured(tuner, free)
            peaks = np.append(peaks, np.outer(np.append(missed, nu), [0.985, 1, 1.015]))
            if ratio <= tuner.accept and value < best.value:
                best = Minimum(free, value, best.rough)
            on_bounds = ratio > TARGET_AT_OPTIMUM**2 or multiplier == _LEAST
            resolved = value < SAME**0.3 * unit * iterate.value
            if sharpest and converged and ratio <= tuner.accept and on_bounds and resolved:
                break
        if converged and not sharpest:
            power *= 4
    if SAME * value < best.value:  # the stages have run out just beyond a bound
        mended = replace(tuner, goal=replace(tuner.goal, objective=())).tune(free)
        if (
            mended
            and mended.ratio <= tuner.accept
            and (value := _measured(tuner, mended.free)[0]) < best.value
        ):
            return Minimum(mended.free, value, best.rough)
    return best


def _start(
    tuner: Tuner, free: Realization, peaks: Array, multiplier: float
) -> tuple[Iterate, float]:
    """With the required terms at 1 on their target, and the objective at 1; and that unit."""
    iterate = tuner.start(free, peaks)
    sampling, scales = iterate.sampling, iterate.sampling.scales.copy()
    scales[: sampling.objective.start] = 1 / TARGET_AT_OPTIMUM
    scales[sampling.objective] = 1 / iterate.value
    return tuner.descent.at(
        replace(sampling, scales=scales, multiplier=multiplier), free
    ), iterate.value


def _measured(tuner: Tuner, free: Realization) -> tuple[float, Array]:
    """The objective's true ratio, and the frequencies of its peaks."""
    loops = [tuner.loop(member, free) for member in tuner.family.active]
    ratios, nu = np.array([term.exact(loop) for loop in loops for term in tuner.goal.objective]).T
    return float(ratios.max()), nu
