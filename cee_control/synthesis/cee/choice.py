"""A solution of the CEE as a function of what may be chosen: what a descent asks of it."""

from typing import Protocol, Self

from ...plants.region import Margins, Region
from ...systems.checks import Array
from ...systems.realization import Realization
from .solved import Solved

#: Closed-loop poles stay within these factors below and above the frequencies of the specs.
BELOW, ABOVE = 20.0, 100.0

#: The first gamma, against its limit: room to move, with S still well in hand.
FIRST_GAMMA = 2.5


class Choice(Protocol):
    @property
    def poles(self) -> Array:
        """Those of S, in v."""

    @property
    def added(self) -> int:
        """How often it has `grown`."""

    @property
    def gamma_is_free(self) -> bool: ...

    @property
    def controller(self) -> Realization: ...

    def sensitivity(self, points: Array) -> Array:
        """S at points v, shape (points, l, l)."""

    def slopes(self, points: Array) -> tuple[Array, Array]:
        """Those of S for a unit of each parameter, along one more axis; and those units."""

    def moved(self, step: Array) -> Self:
        """The solution after a step in the parameters."""

    def grown(self, size: float) -> Self:
        """The same S with one more zero at ``-size``, in every direction."""

    def with_gamma(self, *, is_free: bool) -> Self: ...

    def solved(self) -> Solved: ...


def margins_for(least: Region, speeds: tuple[float, float], share: float) -> Margins:
    """That share of the margins which keep the closed-loop poles near these frequencies."""
    share *= 1 - least.fast
    return Margins(least, share * speeds[0] / BELOW, share / (ABOVE * speeds[1]))
