"""The plants of a problem, and the few among them that bind."""

from collections.abc import Callable

import numpy as np

from ...loops.problem import Problem
from ...systems.checks import BREAKDOWNS
from ...systems.realization import Realization
from ..structure import Structure
from .trial import Member

#: So many plants join the working ones at a time. The worst few are often all but the same.
_RECRUITS = 2

#: A family no larger than this is worked on whole.
_SMALL = 3


class Family:
    """Tuning sees only the `working` plants. The others are checked when it is done."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.members = tuple(Member(p, structure.model, problem.domain) for p in problem.plants)
        self.working = self.members if len(self.members) <= _SMALL else self.members[:1]

    @staticmethod
    def slowest(member: Member, free: Realization) -> float:
        """The decay rate of the slowest mode; minus infinity if there is no loop."""
        try:
            return float(member.decays(member.poles(free)).min(initial=np.inf))
        except BREAKDOWNS:
            return -np.inf

    def recruit(self, ratio: Callable[[Member], float], level: float) -> float:
        """Put the resting plants that are farthest above the level to work; the worst ratio."""
        resting = [member for member in self.members if member not in self.working]
        ratios = np.array([ratio(member) for member in resting])
        worst = np.argsort(-ratios, kind="stable")[:_RECRUITS]
        self.working += tuple(resting[k] for k in worst if ratios[k] > level)
        return float(ratios.max(initial=0))
