"""The plants of a problem, and the active set: the few among them that bind."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...loops.problem import Bound, Generalized, Problem, level_bound
from ...loops.unmodelled import small_gain_bounds, stability_bound
from ...plants.data import Data
from ...plants.delay import Delay
from ...plants.domain import Domain
from ...systems.realization import Realization
from ..budget import attempt
from ..structure import Structure
from ..terms.delayed import DelayedScenario
from ..terms.extrapolation import extrapolation_goal
from ..terms.gain import Gain
from ..terms.measured import MeasuredScenario
from ..terms.scenario import Scenario
from ..terms.term import Goal

#: So many plants join the active ones at a time. The worst few are often all but the same.
_JOINING = 2

#: A family no larger than this is tuned on whole, which costs less than a second round would.
_SMALL = 3


class Family:
    """Tuning sees only the `active` plants. The others are checked when it is done."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.scenarios = tuple(
            _scenario(p, structure.internal_model, problem.domain) for p in problem.plants
        )
        self.active = self.scenarios if len(self.scenarios) <= _SMALL else self.scenarios[:1]

    @property
    def has_poles(self) -> bool:
        """Whether those of every loop are known well enough to be tuned."""
        return all(scenario.has_poles for scenario in self.scenarios)

    def goal(self, problem: Problem) -> Goal:
        """What the kinds of plant ask of any controller."""
        goal = extrapolation_goal(problem) if problem.measured else Goal(())
        if any(plant.deltas for plant in problem.plants):
            return replace(
                goal, required=(*goal.required, Gain(stability_bound(problem.plants[0])))
            )
        return goal

    def surrogates(self, problem: Problem) -> tuple[Bound, ...]:
        """A start for an unstable plant keeps T high for as long as it may. That must end where
        the rational approximation stops being true to the plant, or its dynamics are unmodelled."""
        found = next(filter(None, map(small_gain_bounds, problem.plants)), ())
        reach = min(scenario.roll_off for scenario in self.scenarios)
        if np.isinf(reach):
            return found
        on = problem.on_smaller_side("T")
        return *found, level_bound(on, 1 / 3, problem.shape, (reach, np.inf))

    def slowest(self, tunable: Realization, scenarios: tuple[Scenario, ...] = ()) -> float:
        """The decay rate of the slowest mode, by default on the active plants."""
        with attempt("closing a loop"):
            return min(
                each.slowest(tunable, each.poles(tunable)) for each in scenarios or self.active
            )
        return -np.inf

    def activate(self, ratio: Callable[[Scenario], float], level: float) -> float:
        """Take in the other plants that are farthest above the level; their worst ratio."""
        others = [scenario for scenario in self.scenarios if scenario not in self.active]
        ratios = np.array([ratio(scenario) for scenario in others])
        worst = np.argsort(-ratios, kind="stable")[:_JOINING]
        self.active += tuple(others[k] for k in worst if ratios[k] > level)
        return float(ratios.max(initial=0))


def _scenario(plant: Generalized, model: Realization, domain: Domain) -> Scenario:
    if isinstance(plant.true_plant, Delay):
        return DelayedScenario(plant, model, domain, plant.true_plant)
    if isinstance(plant.true_plant, Data):
        return MeasuredScenario(plant, model, domain, plant.true_plant)
    return Scenario(plant, model, domain)
