"""One plant of a family, as the controller's free part sees it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from ...loops.problem import Generalized
from ...loops.step import propagator, trajectory
from ...plants.domain import UNDAMPED, Domain
from ...systems.checks import Array
from ...systems.realization import Realization, eigenvalues, side_by_side, star
from ..controllers.moves import Moves
from .grid import Grid


class Steps(NamedTuple):
    """From the references, then the injections, to the outputs, the controls and the signals."""

    final: Array
    #: For some rows and columns, an array of shape (samples, rows, columns) in each window.
    responses: Callable[[slice, slice], list[Array]]


@dataclass(frozen=True, eq=False)
class Member:
    """A rational plant, with the structure's model after its measurements."""

    plant: Generalized
    model: Realization
    domain: Domain
    #: Whether its `poles` are near enough to the true loop's to be tuned.
    has_poles: ClassVar[bool] = True
    #: What its test of stability costs, in the units of `Budget`.
    work: ClassVar[float] = 0.2

    @cached_property
    def _inner(self) -> Realization:
        return self.model @ self.plant.inner

    @cached_property
    def _stepped(self) -> Realization:
        """From the reference and the control to the output, the control and the model's outputs."""
        at, plant = self.plant.ports, self.plant
        system = plant.opened.rows(np.r_[at["sensed"], at["command"], at["y"]])
        signs = np.diag(np.repeat([-1.0, 1.0], [plant.measurements, plant.controls]))
        outputs = side_by_side([Realization.static(signs), self.model])
        return outputs @ system.columns(np.r_[at["noise"], at["u"]])

    def poles(self, free: Realization) -> Array:
        plant, n = self._inner, self._inner.order
        if self._has_feedthrough:
            return star(plant, free, (free.inputs, free.outputs)).poles()
        A = np.empty((n + free.order,) * 2)
        A[:n, :n], A[:n, n:] = plant.A + plant.B @ free.D @ plant.C, plant.B @ free.C
        A[n:, :n], A[n:, n:] = free.B @ plant.C, free.A
        return eigenvalues(A)

    @cached_property
    def _has_feedthrough(self) -> bool:
        return bool(self._inner.D.any())

    def decays(self, poles: Array) -> Array:
        """With 0 for a pole that rounding could put on the stability boundary."""
        w = self.domain.to_half_plane(poles)
        return np.where(np.abs(w.real) <= 10 * UNDAMPED * np.abs(w), 0, self.domain.decay(poles))

    def slowest(self, free: Realization, poles: Array) -> float:
        """The decay rate of the slowest mode, given the `poles`; above 0 if the loop is stable."""
        return float(self.decays(poles).min(initial=np.inf))

    def is_dominant(self, poles: Array) -> Array:
        """Which of the poles a bound on the damping is for."""
        return np.ones(len(poles), bool)

    def followed(self, free: Realization, poles: Array) -> Array:
        """The poles whose peaks the grid must follow as they move."""
        return poles

    def missed(self, free: Realization, grid: Grid, place: int) -> Array:
        """Frequencies of peaks that no pole gives away, and its points of the grid do not show."""
        return grid.nu[:0]

    def frequencies(self, free: Realization, even: Array, needed: Array) -> Array:
        """Those to tune a controller on: the `needed`, and any that suit the plant better than
        those that are spread `even` over its roots."""
        return np.union1d(even, needed)

    def scanned(self, crossovers: Array, nu: Array) -> tuple[Array, Array]:
        """The crossovers to try and the frequencies to judge them on, from those of its roots."""
        return crossovers, nu

    @property
    def scanned_plant(self) -> Generalized:
        """One whose winding can be read off those frequencies."""
        return self.stand_in.plant

    @property
    def scanned_poles(self) -> Array:
        """Those that are cleared from the loop gain before its winding is read."""
        return self.plant.poles

    @cached_property
    def stand_in(self) -> "Member":
        """The rational member whose poles it has."""
        if self.plant.actual is None:
            return self
        return Member(replace(self.plant, actual=None), self.model, self.domain)

    def ported(self, moves: Moves) -> Realization:
        """From the injections to the signals."""
        return star(self._inner, moves.ported, (moves.free.inputs, moves.free.outputs))

    def steps(self, moves: Moves, windows: tuple[float, ...], count: int) -> Steps:
        """At so many time steps of each of these lengths."""
        closed = star(self._stepped, moves.ported, (moves.free.inputs, moves.free.outputs))
        start = np.linalg.solve(closed.A, closed.B)
        final = closed.D - closed.C @ start
        advance = cache(partial(propagator, closed.A, self.domain))

        def responses(rows: slice, columns: slice) -> list[Array]:
            states = (trajectory(advance(step), start[:, columns], count) for step in windows)
            C = closed.C[rows]
            return [final[rows, columns] + np.tensordot(C, x, 1).swapaxes(0, 1) for x in states]

        return Steps(final, responses)
