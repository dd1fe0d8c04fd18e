"""The exponential method of multipliers, for an objective that is made of gains, or of poles.

Each stage minimises the objective's soft maximum plus ``weight sum((ratio / target)^p) / p`` over
the other terms. That sum then shows the multiplier, which sets the next weight, and the next stage
has a higher p. The last is repeated until its controller passes the exact check on every plant.

Source: Tseng and Bertsekas, "On the convergence of the exponential multiplier method for convex
programming", Mathematical Programming 60 (1993). Here one multiplier serves all the bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...systems.realization import Realization
from ..budget import TRY, attempt
from ..settings import (
    HIGH_P,
    HIGHEST_P,
    LOW_P,
    MEDIUM_P,
    NEAR_MISS,
    NEGLIGIBLE,
    SAME,
    STAGES,
    TARGET_AT_OPTIMUM,
    UNFELT,
)
from ..terms.pole import POWER
from ..terms.term import Term, are_smooth, covered
from .continuation import NONE_EXCHANGED, Exchanged
from .descent import MAX_STEPS
from .iterate import Iterate
from .tuner import Tuner

#: The multiplier is the objective's relative loss for a relative cut in the bounds. It starts at
#: a usual figure, and is kept where a term that comes to bind can still be felt.
_FIRST, _LEAST, _MOST = 2.0, 0.02, 1e3

#: A stage's blur costs about multiplier / power of the objective. More than this would lead away
#: from the start's minimum.
_BLUR = 1 / 8

#: More ratios than this at the worst are a flat stretch that no controller can move.
_SHARING = 30.0

#: Along a kink a descent gains less from more steps than from a fresh multiplier.
_SHORT = MAX_STEPS // 2

#: A peak that the grid has missed gets points on both sides too, or it would just step aside.
_AROUND = np.array([0.985, 1, 1.015])


@dataclass(frozen=True, eq=False)
class Minimum:
    """A controller that meets the required terms, and its objective's worst ratio."""

    tunable: Realization
    value: float
    #: The objective at the first stage of high p, by which another descent knows it is going there
    #: too.
    rough: float = 0.0
    #: That of the bounds, for the next descent to start with.
    multiplier: float = _FIRST
    met: ClassVar[bool] = True


class Multipliers:
    """One descent from a stabilising controller. `tunable` is where it has come to."""

    def __init__(
        self,
        tuner: Tuner,
        tunable: Realization,
        objective: tuple[Term, ...],
        multiplier: float = _FIRST,
        power: int = MEDIUM_P,
    ) -> None:
        self._tuner, self._objective = tuner, objective
        aims = tuple(term.as_objective() for term in objective)
        self._aimed = replace(tuner, goal=replace(tuner.goal, objective=aims))
        self.tunable = self._start = tunable
        self._exchanged, self._multiplier = NONE_EXCHANGED, multiplier
        self._power = power if multiplier < _BLUR * power else HIGH_P
        #: On the grid: the objective, the worst ratio over its target, and `Minimum.rough`.
        self._value, self._worst, self.rough = np.inf, np.inf, 0.0

    def minimum(self, known: Sequence[Minimum] = (), level: float = np.inf) -> Minimum | None:
        """The last controller that has passed the exact checks.

        None as soon as the descent is seen to lead to a minimum that is `known`, to one that is
        no better, or to one above the level.
        """
        tuner, best, has_seen_all = self._tuner, None, False
        level = min([level, *(other.value / SAME for other in known)])
        with attempt("minimising an objective"):
            for _ in range(2 * STAGES + len(tuner.family.scenarios) // 10):
                converged = self._stage()
                if converged and not has_seen_all:
                    has_seen_all = True
                    self._holds_on_all(self._held(self._value), max(self._worst, 1) * SAME)
                if converged and self._power >= HIGH_P and not self.rough:
                    self.rough = self._value_on_bounds
                    if any(self.rough / UNFELT < k.rough < self.rough * UNFELT for k in known):
                        return None
                if converged and self._stays_above(level):
                    return best
                if (converged and self._is_sharp) or tuner.budget.exhausted:
                    found, is_last = self._checked()
                    if found and self._holds_on_all(self._held(found.value), tuner.accept):
                        best = found
                        if is_last:
                            break
                    if tuner.budget.exhausted:
                        break
                elif converged:
                    self._power *= 4
            return best or self._mended()
        return best

    def bracket(self, within: float, enough: float) -> tuple[Minimum, float]:
        """For an objective on poles: the best controller that has passed the exact checks, and a
        value below which nothing is in reach or wanted, or else 0. `enough` is the least wanted.

        The best lies where poles meet. Only a p-norm of low p of them slides along that kink.
        """
        tuner, objective = self._tuner, self._objective
        best, lowest = Minimum(self.tunable, tuner.achieved(self.tunable, objective)), 0.0
        value, outside = best.value, 0
        with attempt("minimising an objective on poles"):
            for _ in range(STAGES):
                if value < SAME * enough or tuner.budget.exhausted:
                    return best, max(lowest, enough)
                converged = self._stage(_SHORT, enough**POWER)
                before, value = value, tuner.achieved(self.tunable, objective)
                settled = value / within < before < value * within
                if self._worst * TARGET_AT_OPTIMUM <= 1 and self._passes():
                    best = min(best, Minimum(self.tunable, value), key=lambda found: found.value)
                    if settled and (self._power >= HIGH_P or self._worst * NEAR_MISS < 1):
                        return best, best.value
                elif settled and self._power >= HIGH_P:
                    lowest, outside = lowest or value, outside + 1
                    if outside > 1:
                        break
                if converged or settled or self._worst > SAME:
                    self._power = min(4 * self._power, HIGH_P)
        return best, lowest

    def _passes(self) -> bool:
        """The exact check of the required terms, on every plant."""
        tuner = self._tuner
        ratio, missed = tuner.measured(self._iterate)
        self._exchanged = self._exchanged.plus(missed)
        return ratio <= tuner.accept and self._holds_on_all((), tuner.accept)

    @property
    def _value_on_bounds(self) -> float:
        """What the objective would be on the bounds, if they are near enough to have a say."""
        return self._value * max(self._worst, 1 / NEAR_MISS) ** self._multiplier

    @property
    def _is_sharp(self) -> bool:
        """The blur costs about multiplier / power, so a costly bound needs the highest p."""
        return self._power >= HIGHEST_P or self._power > max(HIGH_P, 50 * self._multiplier)

    def _stays_above(self, level: float) -> bool:
        """Whether the stages that are left cannot bring the objective down to a level."""
        blur = 0 if self._is_sharp else self._multiplier / self._power
        return self._power >= HIGH_P and self._value_on_bounds > (NEGLIGIBLE + blur) * level

    def _stage(self, steps: int = MAX_STEPS, enough: float = 0.0) -> bool:
        """Descend at the present power, and learn the multiplier; whether that has converged."""
        first, unit = self._scaled()
        last, converged = self._aimed.descent.run(first, self._power, enough / unit, steps)
        self.tunable, self._iterate, self._worst = last.tunable, last, last.worst
        self._value = unit * last.value
        if converged or last.worst > 1:
            share = min(last.penalised(self._power), _SHARING * last.worst**self._power)
            self._multiplier = float(np.clip(last.sampling.weight * share, _LEAST, _MOST))
        return converged

    def _scaled(self) -> tuple[Iterate, float]:
        """The controller with its objective at 1 and the bounds at their target; and the unit."""
        iterate = self._aimed.start(self.tunable, self._exchanged)
        sampling, scales = iterate.sampling, iterate.sampling.scales.copy()
        scales[: sampling.objective.start] = self._exchanged.factors / TARGET_AT_OPTIMUM
        scales[sampling.objective] = 1 / iterate.value
        while self._power > LOW_P and iterate.worst**self._power > _MOST:  # a new peak is far out
            self._power //= 4
        # The multiplier is shared among the ratios that are about as large as the worst.
        sharing = np.nan_to_num(iterate.penalised(self._power) / iterate.worst**self._power, nan=1)
        weight = self._multiplier / float(np.clip(sharing, 1, _SHARING))
        highest_p = np.inf if are_smooth(self._objective) else MEDIUM_P
        return iterate.rescaled(scales, weight=weight, highest_p=highest_p), iterate.value

    def _checked(self) -> tuple[Minimum | None, bool]:
        """The controller if it passes the exact check, and whether another stage gains nothing."""
        tuner = self._tuner
        ratio, missed = tuner.measured(self._iterate)
        loops = [tuner.loop(scenario, self.tunable) for scenario in tuner.family.active]
        aims = covered(self._aimed.goal.objective, loops)
        values, nu = np.array([term.exact(loop) for term, loop in aims]).T
        nu = np.append(missed.nu, nu[values > 1.001 * self._value])
        self._exchanged = self._exchanged.plus(
            Exchanged(np.outer(nu, _AROUND).ravel(), missed.factors)
        )
        if ratio > tuner.accept:
            return None, False
        # What is left of the bounds would buy this factor of the objective.
        unspent = (TARGET_AT_OPTIMUM / max(ratio, 1e-3)) ** self._multiplier
        is_spent = unspent < NEGLIGIBLE or self._multiplier == _LEAST
        found = Minimum(self.tunable, float(values.max()), self.rough, self._multiplier)
        return found, is_spent and found.value < NEGLIGIBLE * self._value

    def _held(self, value: float) -> tuple[Term, ...]:
        return tuple(term.scaled(max(UNFELT * value, 1e-100)) for term in self._objective)

    def _holds_on_all(self, more: tuple[Term, ...], level: float) -> bool:
        """Whether the inactive plants keep to the level too. If not, the worst of them join in."""
        tuner = self._tuner
        if tuner.requiring(*more).worst_inactive(self.tunable, level) <= level:
            return True
        if not tuner.family.slowest(self.tunable) > 0:
            self.tunable, self._power = self._start, MEDIUM_P
        return False

    def _mended(self) -> Minimum | None:
        """For when the stages have run out just beyond a bound."""
        tuner = self._tuner
        with tuner.budget.step("coming back within the bounds", 4 * TRY):
            tuned = tuner.accepted(self.tunable, MEDIUM_P)
        if tuned:
            value = tuner.achieved(tuned.tunable, self._objective, tuner.family.scenarios)
            return Minimum(tuned.tunable, value)
        return None
