"""What tuning needs to know of a kind of requirement, and the goal that is made of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ...loops.loop import Loop
from ...loops.problem import Bound, Generalized, Problem
from ...plants.domain import Domain
from ...systems.checks import Array
from ...systems.realization import Realization
from ..controllers.perturbation import Perturbation
from .grid import Grid
from .scenario import Scenario


class Sample(NamedTuple):
    """One scenario's loop under the controller that is being tried, and its place on the grid."""

    scenario: Scenario
    perturbation: Perturbation
    poles: Array
    grid: Grid
    place: int


class Ratios(Protocol):
    """The logarithms of a term's ratios to its bound, at each of its samples."""

    @property
    def logs(self) -> Array: ...

    def softened(self, power: float) -> Array:
        """The logs as they enter a soft maximum of this power."""

    def gradient(self, power: float, offset: float) -> Array:
        """Of ``sum(exp(power softened + offset)) / power``, in the perturbation."""

    def derivatives(self, power: float, offset: float) -> tuple[Array, Array]:
        """That gradient, and the Hessian."""


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A requirement on one loop. Its ratio is at most 1 if it is met, and scaled like a gain's."""

    #: Whether it is for the first plant alone.
    nominal: bool = field(default=False, kw_only=True)
    #: Whether its ratios have kinks, which a failed step may have run into.
    nonsmooth: ClassVar[bool] = False
    #: Whether many of its ratios are near 1 whatever the controller, and mislead a p-norm of low p.
    crowded: ClassVar[bool] = False
    #: Whether it has two derivatives everywhere, so that Newton's method can make it least.
    smooth: ClassVar[bool] = False

    @abstractmethod
    def exact(self, loop: Loop) -> tuple[float, float]:
        """The true ratio, and a frequency nu that the grid needs to see it; 0 if there is none."""

    @abstractmethod
    def scaled(self, factor: float) -> "Term":
        """The same term, looser by a factor in its own units."""

    def transposed(self, problem: Problem) -> "Term":
        """The same requirement on the problem's dual. Most cannot tell the loop's ends apart."""
        return self

    def covers(self, plant: Generalized) -> bool:
        return plant.is_nominal or not self.nominal

    def achieved(self, loop: Loop) -> float:
        """The factor for which the `scaled` term is just met."""
        return self.exact(loop)[0]

    def as_objective(self) -> "Term":
        """The same requirement, with a ratio that is what it has `achieved`."""
        return self

    def ratios(self, sample: Sample) -> Ratios | None:
        """None for a term that is all in the grid's rows."""
        return None

    def fitted(self, domain: Domain, poles: Array, tunable: Realization) -> "Term":
        """The term with its samples chosen for a descent from a loop with these poles."""
        return self

    @property
    def on_reference(self) -> bool:
        """Whether a reference feedforward changes it."""
        return False

    @property
    def least_ratio(self) -> float:
        """No loop at all has a lower one."""
        return 0.0

    @property
    def work(self) -> float:
        """What its ratios cost, for each scenario."""
        return 0.0

    def bounds_gain(self, plant: Generalized) -> bool:
        """Whether it bounds the controller's gain at high frequencies."""
        return False

    @property
    def states(self) -> int:
        """How many more controller states than usual it may put to use."""
        return 0

    @property
    def edges(self) -> list[float]:
        """Frequencies that the grid must have, in rad/s."""
        return []

    @property
    def speeds(self) -> list[float]:
        """The crossovers that it suggests, in rad/s."""
        return []

    @property
    def ceiling(self) -> float:
        """A crossover that it can hardly be met above, in rad/s."""
        return np.inf

    def decay_for(self, domain: Domain, poles: Array) -> float:
        """A decay rate that makes a Riccati start move those of the plant's poles that it must."""
        return 0.0

    def surrogates(self, problem: Problem) -> list[Bound]:
        """Bounds on gains that lead a Riccati start towards it."""
        return []


def are_smooth(terms: tuple[Term, ...]) -> bool:
    return bool(terms) and all(term.smooth for term in terms)


def covered(terms: Iterable[Term], loops: Sequence[Loop]) -> list[tuple[Term, Loop]]:
    """Each term with each loop that it is for."""
    return [(term, loop) for term in terms for loop in loops if term.covers(loop.plant)]


@dataclass(frozen=True)
class Goal:
    """The terms that must hold, and those whose worst ratio is to be least while they do."""

    required: tuple[Term, ...]
    objective: tuple[Term, ...] = ()
    #: Terms that nobody asked for. They only discourage a search from running away.
    regularisers: tuple[Term, ...] = ()

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.required + self.objective + self.regularisers
