"""Trust-region Newton steps on a trial's soft maximum, within the controller's structure."""

from dataclasses import dataclass

import numpy as np

from ...plants.domain import Domain
from ...systems.checks import BREAKDOWNS, Array
from ...systems.realization import Realization
from ..structure import Structure
from .progress import Effort
from .trial import Scene, Trial
from .trust import trust_step, whitening

#: A descent has settled when its norm falls by less than this over its power.
_SETTLED = 0.01

#: The first and the largest change that a step may make to the loop, relatively.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.3, 1.0

_MAX_STEPS, _MAX_SHRINKS, _MAX_STALLS = 40, 10, 3

#: So many failed steps in a row teach the model instead of shrinking the radius.
_MAX_LESSONS = 4

#: Directions of unit effect that make the Hessian diagonal, the slopes, and that diagonal.
_Model = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Descent:
    """`fastest` is the largest magnitude that a controller pole may grow to."""

    structure: Structure
    domain: Domain
    effort: Effort
    fastest: float = np.inf

    def trial(self, scene: Scene, free: Realization) -> Trial:
        grid, members = scene.grid, len(scene.members)
        work = (
            len(grid.points) * free.order**2.5
            + 20 * grid.direct.size * min(grid.direct.shape[1:]) ** 0.5
        )
        self.effort.spend(1 + work / 3e5 + members * (0.2 + 1.5 * len(scene.windows)))
        return Trial(scene, free)

    def run(
        self, trial: Trial, power: float, goal: float, steps: int = _MAX_STEPS
    ) -> tuple[Trial, bool]:
        """The best trial on the way to the goal, and whether it is a minimum."""
        radius, cost, stalls = min(_FIRST_RADIUS, 3 / power), trial.soft_maximum(power), 0
        cap = max(self.fastest, float(np.abs(trial.free.poles()).max(initial=0)))
        for _ in range(steps):
            if trial.worst <= goal or self.effort.exhausted or not np.isfinite(cost):
                return trial, False
            try:
                basis, slope, curvature = self._model(trial, power)
            except BREAKDOWNS:
                return trial, True
            # A stage that leaves the goal within reach only has to prepare the next one.
            settled = _SETTLED / power * (5 if trial.floor(power) < goal and power < 512 else 1)
            if not len(slope) or trust_step(slope, curvature, _FIRST_RADIUS)[1] < settled:
                return trial, True
            before = cost
            for attempt in range(_MAX_SHRINKS):
                step, promised = trust_step(slope, curvature, radius)
                new, found = self._tried(trial, basis @ step, power, cap)
                if attempt < _MAX_LESSONS and cost < found < np.inf and new.feels_wall(power):
                    basis, slope, curvature = self._taught(
                        (basis, slope, curvature), step, new, power
                    )
                    radius = float(np.linalg.norm(step)) * 0.8
                elif not cost - found > 0.2 * promised:
                    radius = float(np.linalg.norm(step)) / 3
                elif cost - found > 0.6 * promised:
                    radius = min(2 * radius, _LARGEST_RADIUS)
                if found < cost:
                    trial, cost = new, found
                    break
            stalls = stalls + 1 if before - cost < settled / 2 else 0
            if stalls == _MAX_STALLS or cost == before:
                return trial, True
        return trial, False

    def _model(self, trial: Trial, power: float) -> _Model:
        basis, scene = self._directions(trial), trial.scene
        gradient, hessian = trial.derivatives(power)
        work = scene.grid.direct[:, 0].size * len(basis) ** 2 / 1e6 + len(basis) ** 3 / 5e5
        self.effort.spend(
            1 + min(len(basis), 20) / 10 + work + 3 * len(scene.members) * len(scene.windows)
        )
        curvature, axes = np.linalg.eigh(basis.T @ hessian @ basis)
        return basis @ axes, gradient @ basis @ axes, curvature

    def _taught(self, model: _Model, step: Array, failed: Trial, power: float) -> _Model:
        """With the curvature that a failed step has shown.

        Where two poles meet, their decay rates have a kink. A smaller radius would only creep up
        on it; a model that is stiff across it slides along it.
        """
        basis, slope, curvature = model
        self.effort.spend(2)
        try:
            surprise = failed.derivatives(power)[0] @ basis - slope - curvature * step
            if not surprise @ step > 0:
                return model
            stiffer = np.diag(curvature) + np.outer(surprise, surprise) / (surprise @ step)
            curvature, axes = np.linalg.eigh(stiffer)
        except BREAKDOWNS:
            return model
        return basis @ axes, slope @ axes, curvature

    def _tried(self, trial: Trial, move: Array, power: float, cap: float) -> tuple[Trial, float]:
        """The trial after a move and its cost, which is infinite if the move is not allowed."""
        try:
            free = self.constrained(trial.scene, trial.moves.moved(move))
            if free is None or not self.has_form(free):
                return trial, np.inf
            if np.isfinite(cap) and np.abs(free.poles()).max(initial=0) > cap:
                return trial, np.inf
            new = self.trial(trial.scene, free)
            return new, new.soft_maximum(power) if new.slowest > -trial.scene.wall.shift else np.inf
        except BREAKDOWNS:
            return trial, np.inf

    def has_form(self, free: Realization) -> bool:
        """Whether the filters of a controller of fixed form are stable."""
        return self.structure.options.filters is None or not self.domain.slow(free.poles()).any()

    def constrained(self, scene: Scene, free: Realization) -> Realization | None:
        """The nearest controller with the required zeros and values, by changing C and D."""
        if not self.structure.constrained:
            return free
        E, wanted = self.structure.equations(free)
        size = free.outputs * (free.order + free.inputs)
        basis = whitening(self.trial(scene, free).gains.metric[-size:, -size:])
        current = np.hstack([free.C, free.D]).ravel()
        scale = np.maximum(np.linalg.norm(E @ basis, axis=1), 1e-300)
        step = np.linalg.lstsq(E @ basis / scale[:, None], (wanted - E @ current) / scale)[0]
        new = current + basis @ step
        if (np.abs(E @ new - wanted) > 1e-9 * (np.abs(E) @ (np.abs(new) + np.abs(current)))).any():
            return None
        C, D = np.hsplit(new.reshape(free.outputs, -1), [free.order])
        if self.structure.options.rolloff:
            D[:, : self.structure.plant.outputs] = 0
        return Realization(free.A, free.B, C, D)

    def _directions(self, trial: Trial) -> Array:
        """Moves that keep the constraints to first order, each of unit effect on the loop."""
        basis = whitening(trial.gains.metric)
        if not self.structure.constrained or basis.shape[1] == 0:
            return basis

        def miss(parameters: Array) -> Array:
            free = trial.moves.moved(parameters)
            E, wanted = self.structure.equations(free)
            return E @ np.hstack([free.C, free.D]).ravel() - wanted

        self.effort.spend(basis.shape[1] / 2)
        slopes = np.array([miss(1e-6 * column) for column in basis.T]) - miss(0 * basis[:, 0])
        slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        U, sizes, _ = np.linalg.svd(slopes)
        return basis @ U[:, int((sizes > 1e-5).sum()) :]
