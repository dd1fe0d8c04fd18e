"""What a search for specs is asked, and what it finds."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from ...loops.problem import Problem
from ...systems.checks import Array
from ...systems.realization import Realization
from ..controllers.pid import PID
from ..terms.term import Term


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    #: The least possible peak of S.
    limit: float
    #: What must hold beside the problem's bounds; what to make least; and a peak to prefer.
    terms: tuple[Term, ...] = ()
    objective: tuple[Term, ...] = ()
    peak: tuple[Term, ...] = ()
    #: Whether the objective's bounds are levels that the user hopes for, and not mere units.
    aims_at_bounds: bool = False
    max_order: int | None = None
    #: "P", "PI", "PD" or "PID"; None for a controller of any order.
    form: str | None = None
    #: Whether gains of one sign and a filtered derivative matter more than the preferred peak.
    conventional: bool = False
    #: Whether the controller must be stable; None if it only should.
    stable: bool | None = None
    start: Realization | None = None
    #: Whether the objective is all that counts, so that no preference may cost any of it.
    literal: bool = False
    #: Whether the measurements are errors, so that T is how the loop follows a reference.
    follows: bool = True
    #: Whether the objective is the user's own. A form has one even if it is not.
    optimises: bool = False
    #: A value of the objective that is as good as any lower one.
    enough: float = 0.0
    #: Whether one local minimum will do: that of the start, at its own order, if there is one.
    is_local: bool = False

    def transposed(self) -> "Task":
        """Its controller is this one's transpose."""
        problem = self.problem

        def turned(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(term.transposed(problem) for term in terms)

        return replace(
            self,
            problem=problem.transposed(),
            terms=turned(self.terms),
            objective=turned(self.objective),
            peak=turned(self.peak),
            start=self.start and self.start.transposed(),
        )


class Default(Enum):
    """What the search holds a design to where the specs are silent."""

    STABLE = auto()
    PEAK = auto()
    OFFSET = auto()
    GAIN = auto()
    FILTER = auto()
    SIGNS = auto()


class Cost(NamedTuple):
    """With a default relaxed, a controller was found whose objective is better by this factor."""

    default: Default
    factor: float


class Candidate(NamedTuple):
    controller: Realization
    pid: PID | None = None
    #: The factor by which the preferred peak had to be raised; infinite if it was not pursued.
    excess: float = float("inf")
    #: The channel that no spec bounds, if a bound of ours on it is what stopped the objective.
    unbounded: str | None = None
    #: Those of a Tunable's parameters.
    values: Array | None = None
    #: The defaults that have cost much of the objective, and those that the specs have overruled.
    costs: tuple[Cost, ...] = ()
    overruled: tuple[Default, ...] = ()
