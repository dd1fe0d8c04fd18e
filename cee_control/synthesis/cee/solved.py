"""What the CEE's routes return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...plants.domain import Domain
from ...plants.plant import unstable_poles
from ...systems.factored import Factored
from ...systems.realization import Realization
from .interpolant import Interpolant

if TYPE_CHECKING:
    from .matrix import MatrixProblem
    from .scalar import ScalarProblem


@dataclass(frozen=True, eq=False)
class Solved:
    """A controller that keeps ``||W S||`` below gamma, unless rounding has undone it."""

    controller: Factored | Realization
    gamma: float
    #: The CEE solution that it was divided out of, or else how to find its own.
    interpolant: Interpolant | Callable[[], Interpolant]
    #: S and T as roots, and the conditions beyond the plant's own, where the design gives them.
    known: tuple[Factored | None, Factored | None] = (None, None)
    added: tuple[tuple[complex, complex], ...] | None = None
    #: All of its conditions.
    problem: "ScalarProblem | MatrixProblem | None" = None

    @property
    def order(self) -> int:
        K = self.controller
        return len(K.poles) if isinstance(K, Factored) else K.order

    def is_stable(self, domain: Domain) -> bool:
        """Whether the controller has no unstable pole."""
        K = self.controller
        return not (
            domain.unstable(K.poles).any()
            if isinstance(K, Factored)
            else len(unstable_poles(K, domain))
        )
