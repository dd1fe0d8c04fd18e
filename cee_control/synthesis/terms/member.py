"""One plant of a family, as the controller's free part sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...loops.problem import Generalized
from ...plants.domain import UNDAMPED, Domain
from ...systems.checks import Array
from ...systems.realization import Realization, eigenvalues, side_by_side, star
from ..controllers.moves import Moves


@dataclass(frozen=True, eq=False)
class Member:
    """The plant, with the structure's model after its measurements."""

    plant: Generalized
    model: Realization
    domain: Domain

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

    def ported(self, moves: Moves, *, stepped: bool = False) -> Realization:
        free = moves.free
        return star(
            self._stepped if stepped else self._inner, moves.ported, (free.inputs, free.outputs)
        )
