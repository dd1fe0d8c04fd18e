"""The least objective, with the fewest states that come within the promise of it.

1. The objective is minimised from each start, at the start's own order.
2. From the best, states are added for as long as they pay.
3. A slightly better value is set as one more bound, and the search for feasibility is run. If that
   is met, the objective is minimised from there, and it goes on from step 2.
4. States are removed for as long as the objective stays within the promise of the best, and a
   little further if they buy next to nothing: rounding would set the number of such states.

So the best is taken for the optimum only once the search has failed to meet a tighter bound. That
search includes the narrower forms of controller, which have therefore failed too. That bound is
ours and not the user's, so a near miss of it is not worth tuning to its end.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ...systems.realization import Realization
from ..budget import DESCENT, log
from ..settings import BEYOND, FEW_MODES, PROMISE, SAME, UNFELT
from ..terms.term import Term
from ..tuning.continuation import Tuned
from ..tuning.minimise import beating, minimised
from ..tuning.multipliers import Minimum
from ..tuning.tuner import Tuner
from .fewer_states import Patience, fewest_states
from .formulation import aimed, spare_states
from .more_states import upward
from .multistart import Rule, multistart
from .preferences import Preferences

#: Nearly every optimum is confirmed in the first or the second round.
_ROUNDS = 5

#: Another branch of minima may do with a state or two less. Lower orders cost more than they find.
#: Every order on the way is a near thing, so with less work it would end at twice the states.
_PATIENCE = Patience(2, afresh=2, share=3 * DESCENT)


@dataclass(frozen=True, eq=False)
class Optimiser:
    """For one objective, under the specs and the preferences that are `held`."""

    held: Preferences
    objective: tuple[Term, ...]
    #: The search for feasibility: any controller of the form that meets a tuner's goal.
    meeting: Callable[[Tuner], Realization | None]
    #: The most states of the tunable part.
    allowed: float = np.inf
    #: A value that is as good as any lower one; and one that fewer states must not cost.
    enough: float = 0.0
    ceiling: float = 0.0
    #: Whether the promise holds even where it takes states that buy next to nothing.
    is_strict: bool = False
    #: Whether to stop after step 1, and its first start.
    is_local: bool = False

    def optimum(self, starts: Iterable[Realization]) -> tuple[Minimum, float] | None:
        """The controller, and the value up to which its objective may yet be given up."""
        minima = self.minima(starts)
        if not minima:
            return None
        if self.is_local:
            return minima[0], minima[0].value
        minima += self._grown(minima[0])
        for _ in range(_ROUNDS - 1):
            least = min(each.value for each in minima)
            if least <= self.enough:
                break
            if not (better := self.held.kept(partial(self._below, least / BEYOND))):
                break
            log.debug("as a bound, %d states reach %g", better.tunable.order, better.value)
            minima += [better, *self._grown(better)]
        minima.append(best := self._smallest(minima))
        log.debug("%d states are enough for %g", best.tunable.order, best.value)
        return best, max(min(UNFELT * best.value, self._level(minima)), best.value)

    def minima(self, starts: Iterable[Realization]) -> list[Minimum]:
        """Those that the starts lead to, best first."""
        found, starts = list[Minimum](), islice(starts, 1 if self.is_local else None)

        def step(start: Realization, tuner: Tuner) -> Minimum | None:
            tuned = tuner.accepted(start)
            known = [each for each in found if each.tunable.order == start.order]
            if tuned is None:
                return None
            return minimised(tuner, tuned.tunable, self.objective, known, self.enough)

        rule = Rule[Minimum](quorum=lambda found: 1 if found[0].value <= self.enough else np.inf)
        budget, kept = self.held.tuner.budget, self.held.kept
        return multistart(starts, lambda start: kept(partial(step, start)), budget, rule, found)

    def _grown(self, first: Minimum) -> list[Minimum]:
        held, objective = self.held, self.objective
        if held.tuner.form.order is not None:
            return []

        def refine(start: Minimum, level: float) -> Minimum | None:
            return held.kept(partial(beating, start=start, objective=objective, level=level))

        most = max(2 * FEW_MODES, FEW_MODES + spare_states(objective))
        allowed = min(self.allowed, most)
        return upward(held.tuner, first, refine, allowed, self.enough, _each_state_pays)[1:]

    def _below(self, level: float, tuner: Tuner) -> Minimum | None:
        bounds = tuple(term.scaled(level) for term in self.objective)
        tunable = self.meeting(replace(aimed(tuner, bounds), is_patient=False))
        return minimised(tuner, tunable, self.objective, enough=self.enough) if tunable else None

    def _level(self, minima: list[Minimum], factor: float = PROMISE) -> float:
        """The most that the objective may be, if fewer states may cost this factor."""
        least = min(each.value for each in minima)
        if least <= self.enough:
            return self.enough
        return min(factor * least, self.ceiling if least <= self.ceiling else np.inf)

    def _smallest(self, minima: list[Minimum]) -> Minimum:
        """Within the promise; or beyond it by the scatter of tuning, if the states that this saves
        buy less than twice that each."""
        has_kinks = any(term.nonsmooth for term in self.held.tuner.goal.required)
        level, scatter = self._level(minima), SAME if has_kinks else UNFELT  # descents stall there
        looser = level if self.is_strict else self._level(minima, PROMISE + scatter - 1)
        smallest = self._within(minima, looser, self.held.lowest)
        if smallest.value <= level:
            return smallest
        promised = self._within(minima, level, smallest.tunable.order)
        price = scatter ** (2 * (promised.tunable.order - smallest.tunable.order))
        return promised if promised.value * price < smallest.value else smallest

    def _within(self, minima: list[Minimum], level: float, lowest: int) -> Minimum:
        """The fewest states, from `lowest` up, that keep to a level which a minimum reaches."""
        near = [each for each in minima if each.value <= level]
        best = min(near, key=lambda each: (each.tunable.order, each.value))
        order = best.tunable.order
        if self.held.tuner.form.order is not None or order <= lowest:
            return best

        def reduced(tuner: Tuner) -> Minimum | None:
            holding = tuner.holding(self.objective, level)
            parent = Tuned(holding.start(best.tunable), holding.accept)
            smaller = fewest_states(holding, parent, _PATIENCE, lowest)
            if smaller.order == order:
                return None
            return minimised(tuner, smaller.tunable, self.objective, enough=self.enough, near=best)

        return self.held.kept(reduced) or best


def _each_state_pays(before: Minimum, after: Minimum) -> bool:
    """If not, the next states would only follow rounding, or the noise in data."""
    return before.value >= after.value * UNFELT ** (after.tunable.order - before.tunable.order)
