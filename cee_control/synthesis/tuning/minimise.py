"""Making an objective least while the required terms hold, at a fixed order.

An objective of gains is smooth, and gets the exponential method of multipliers. Each stage
minimises its soft maximum plus ``weight sum((ratio / target)^p) / p`` over the other terms.
That sum then shows the multiplier, which sets the next weight, and the next stage is sharper.

Decay rates have kinks, and settling times have jumps, which would stall such a descent. They are
bisected instead: each level is one more required term.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...systems.realization import Realization
from ..budget import attempt
from ..settings import (
    BLUNT,
    NEAR_MISS,
    PROMISE,
    SAME,
    SETTLED,
    SHARP,
    SHARPEST,
    STAGES,
    TARGET_AT_OPTIMUM,
    USUAL,
)
from ..terms.gain import Gain
from ..terms.member import Member
from ..terms.term import Term
from .tuner import NO_PEAKS, Tuner

#: The multiplier is the objective's relative loss for a relative cut in the bounds. It starts at
#: a usual figure, and is kept where a term that comes to bind can still be felt.
_FIRST, _LEAST, _MOST = 2.0, 0.02, 1e3

#: More ratios than this at the worst are a flat stretch that no controller can move.
_SHARING = 30.0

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
    """With the objective required to stay at this level. No term can be scaled to quite 0."""
    return tuner.requiring(*(term.scaled(max(level, 1e-100)) for term in objective))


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
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], known: Sequence[Minimum] = ()
) -> Minimum:
    """From an accepted controller to a minimum.

    It gives up as soon as it is seen to lead to a minimum that is `known`, or to a far worse one.
    """
    if not _is_smooth(objective):
        return bisected(tuner, free, objective, SAME**0.5)
    stages = _Stages(tuner, free, objective)
    best = stages.finished(known) if achieved(tuner, free, objective) else None
    # More plants may be active by now, so the start is measured again.
    before = Minimum(free, achieved(tuner, free, objective), stages.rough)
    return best if best and best.value < before.value else before


def beating(
    tuner: Tuner, free: Realization, objective: tuple[Term, ...], level: float
) -> Minimum | None:
    """A minimum below the level, from any stabilising controller; None as soon as none is near."""
    is_near = tuner.family.slowest(free) > 0 and tuner.start(free).worst < NEAR_MISS
    if is_near and _is_smooth(objective):
        found = _Stages(tuner, free, objective).finished((), level)
        return found if found and found.value < level else None
    tuned = holding(tuner, objective, level).tune(free)
    if tuned is None or tuned.ratio > tuner.accept:
        return None
    return minimised(tuner, tuned.free, objective)


def _is_smooth(objective: tuple[Term, ...]) -> bool:
    return all(isinstance(term, Gain) for term in objective)


def estimated(tuner: Tuner, free: Realization, objective: tuple[Term, ...]) -> Minimum:
    """A controller near a minimum, which may be just beyond the bounds, and about its value."""
    if not _is_smooth(objective):
        return bisected(tuner, free, objective, PROMISE)
    stages = _Stages(tuner, free, objective)
    for _ in range(STAGES // 2):
        if stages.run():
            if stages.power >= SHARP:
                break
            stages.power *= 4
    return Minimum(stages.free, stages.estimate)


class _Stages:
    """The state of the method of multipliers, on the active plants."""

    def __init__(self, tuner: Tuner, free: Realization, objective: tuple[Term, ...]) -> None:
        self._tuner, self._objective, self.free = tuner, objective, free
        self._start = self._inside = free
        self._aimed = replace(tuner, goal=replace(tuner.goal, objective=objective))
        self._peaks, self.multiplier, self.power, self.rough = NO_PEAKS, _FIRST, USUAL, 0.0

    @property
    def value(self) -> float:
        """The objective, on the grid."""
        return self.unit * self.iterate.value

    @property
    def estimate(self) -> float:
        """What that would be on the bounds, if they are near enough to have a say."""
        return self.value * max(self.iterate.worst, 1 / NEAR_MISS) ** self.multiplier

    @property
    def is_sharp(self) -> bool:
        """The blur costs about multiplier / power, so a costly bound needs the sharpest stage."""
        return self.power >= SHARPEST or self.power > max(SHARP, 50 * self.multiplier)

    def finished(self, known: Sequence[Minimum], level: float = np.inf) -> Minimum | None:
        """The last controller that has passed the exact checks, unless it is not worth going on."""
        tuner, best = self._tuner, None
        with attempt("minimising an objective"):
            for _ in range(2 * STAGES + len(tuner.family.members) // 10):
                converged = self.run()
                if converged and not self.rough:
                    self.rough = self.unit * float(np.exp(self.iterate.cost(self.power)))
                    gaps = np.array([self.rough / other.rough for other in known if other.rough])
                    if any((np.abs(np.log(gaps)) < SETTLED / 10) | (gaps > NEAR_MISS)):
                        return None
                    self.admits(self.value, max(self.iterate.worst, 1) * SAME)
                if converged and self.power >= SHARP and self.estimate > SAME * level:
                    return best
                if (converged and self.is_sharp) or tuner.budget.exhausted:
                    found, is_last = self.checked()
                    if found and self.admits(found.value, tuner.accept):
                        best = found
                    if tuner.budget.exhausted or (is_last and found and best is found):
                        break
                elif converged:
                    self.power *= 4
            return best or self.mended()
        return best

    def run(self) -> bool:
        """One descent, with the objective at 1 and the bounds at their target; whether it ended."""
        tuner, iterate = self._aimed, self._aimed.start(self.free, self._peaks)
        sampling, scales, self.unit = (
            iterate.sampling,
            iterate.sampling.scales.copy(),
            iterate.value,
        )
        scales[: sampling.objective.start] = 1 / TARGET_AT_OPTIMUM
        scales[sampling.objective] = 1 / self.unit
        while self.power > BLUNT and iterate.worst**self.power > _MOST:  # a new peak is far out
            self.power //= 4
        # The multiplier is shared among the ratios that are about as large as the worst.
        sharing = np.nan_to_num(iterate.penalised(self.power) / iterate.worst**self.power, nan=1)
        weight = self.multiplier / float(np.clip(sharing, 1, _SHARING))
        iterate = tuner.descent.at(replace(sampling, scales=scales, weight=weight), self.free)
        self.iterate, converged = tuner.descent.run(iterate, self.power, 0.0)
        self.free = self.iterate.free
        if converged or self.iterate.worst > 1:
            share = min(
                self.iterate.penalised(self.power), _SHARING * self.iterate.worst**self.power
            )
            self.multiplier = float(np.clip(weight * share, _LEAST, _MOST))
        if self.iterate.worst <= SAME:
            self._inside = self.free
        elif converged and iterate.worst / self.iterate.worst < SAME**0.2 < SAME < iterate.worst:
            # A blunt stage has crossed into a valley that has no way back within the bounds.
            self.free, self.power = self._inside, min(4 * self.power, SHARPEST)
            self.multiplier = 10 * _FIRST
            return False
        return converged

    def checked(self) -> tuple[Minimum | None, bool]:
        """The controller if it passes the exact check, and whether that is the last stage."""
        tuner = self._tuner
        ratio, missed = tuner.measured(self.iterate)
        loops = [tuner.loop(member, self.free) for member in tuner.family.active]
        values, nu = np.array([t.exact(loop) for loop in loops for t in self._objective]).T
        nu = nu[values > SAME**0.1 * self.value]
        self._peaks = np.append(self._peaks, np.outer(np.append(missed, nu), [0.985, 1, 1.015]))
        # What is left of the bounds would buy this factor of the objective.
        unspent = (TARGET_AT_OPTIMUM / max(ratio, 1e-3)) ** self.multiplier
        spent = unspent < SAME**0.2 or self.multiplier == _LEAST
        found = Minimum(self.free, float(values.max()), self.rough)
        return (
            found if ratio <= tuner.accept else None,
            spent and found.value < SAME**0.3 * self.value,
        )

    def admits(self, value: float, level: float) -> bool:
        """Whether the inactive plants keep to these too. If not, the worst of them join in."""
        family, held = self._tuner.family, holding(self._tuner, self._objective, value * SAME**0.5)
        if held.screened(self.free, level) <= level:
            return True
        if not family.slowest(self.free) > 0:
            self.free, self.power = self._start, USUAL
        return False

    def mended(self) -> Minimum | None:
        """For when the stages have run out just beyond a bound."""
        tuned = self._tuner.tune(self.free, power=USUAL)
        if tuned is None or tuned.ratio > self._tuner.accept:
            return None
        members = self._tuner.family.members
        return Minimum(tuned.free, achieved(self._tuner, tuned.free, self._objective, members))
