"""One controller against all that binds it, as a soft maximum with two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...loops.problem import Generalized, Step
from ...plants.domain import UNDAMPED, Domain
from ...systems.checks import Array
from ...systems.realization import Realization, eigenvalues, side_by_side, star
from . import poles as pole_bounds
from .grid import INACTIVE, Gains, Grid
from .moves import Moves
from .poles import Wall
from .transient import Transient

#: A pole with less damping than this needs a point within this share of its peak's width.
_SHARP, _ON_PEAK = 0.2, 0.25


@dataclass(frozen=True, eq=False)
class Member:
    """One plant as the free part sees it, with the structure's model after its measurements."""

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


@dataclass(frozen=True, eq=False)
class Scene:
    """What stays fixed during one descent."""

    members: tuple[Member, ...]
    grid: Grid
    #: A factor for each of the grid's bounds. The first `real` are the problem's; the rest guard.
    scales: Array
    real: int
    wall: Wall
    #: Whether the wall is the problem's own bound, and not a guard.
    wall_binds: bool = False
    steps: tuple[Step, ...] = ()
    windows: tuple[float, ...] = ()
    #: The grid without the points that follow sharp poles, and how to make those.
    base: Grid | None = None
    beside: Callable[[Array], Grid] | None = None

    def following(self, poles: Array) -> "Scene":
        """With points on the peak of each sharp pole. On a fixed grid, a peak would hide."""
        if self.base is None or self.beside is None:
            return self
        w = self.members[0].domain.to_half_plane(poles)
        w = w[np.isfinite(w) & (-w.real < _SHARP * w.imag)]
        if (np.abs(w.imag[:, None] - self.grid.nu).min(axis=1) <= -_ON_PEAK * w.real).all():
            return self
        nu = (w.imag[:, None] + w.real[:, None] * np.array([-0.7, 0.01, 0.7])).ravel()
        return replace(self, grid=self.base.joined(self.beside(nu)))


class Trial:
    """The logarithms of all ratios of a gain, a decay rate or a step measure to its bound."""

    def __init__(self, scene: Scene, free: Realization) -> None:
        self._given, self.free, self.moves = scene, free, Moves(free)
        poles = [member.poles(free) for member in scene.members]
        self._decays = [m.decays(p) for m, p in zip(scene.members, poles, strict=True)]
        self.poles = np.concatenate(poles)
        self._norms: dict[float, float] = {}
        #: The decay rate of the slowest mode.
        self.slowest = min(float(decays.min(initial=np.inf)) for decays in self._decays)

    @cached_property
    def scene(self) -> Scene:
        return self._given.following(self.poles) if self.slowest > 0 else self._given

    @cached_property
    def gains(self) -> Gains:
        return Gains(self.scene.grid, self.moves, self.scene.scales)

    @cached_property
    def _transients(self) -> list[Transient]:
        scene, moves = self.scene, self.moves
        return [
            Transient(
                m.ported(moves, stepped=True), moves, m.domain, scene.steps, list(scene.windows)
            )
            for m in (scene.members if scene.steps else ())
        ]

    @cached_property
    def _pole_logs(self) -> list[Array]:
        return [self.scene.wall.logs(decays) for decays in self._decays]

    @cached_property
    def _logs(self) -> Array:
        others = (transient.logs for transient in self._transients)
        return np.concatenate([self.gains.logs.ravel(), *self._pole_logs, *others])

    def peaks(self) -> Array:
        """The largest scaled gain under each of the grid's bounds."""
        found = np.full(len(self.scene.scales), -np.inf)
        np.maximum.at(found, self.scene.grid.bound, self.gains.logs[:, -1])
        return np.exp(found)

    @cached_property
    def worst(self) -> float:
        """The largest ratio among the problem's own bounds."""
        logs = [self.gains.logs[self.scene.grid.bound < self.scene.real, -1]]
        logs += [transient.logs for transient in self._transients]
        logs += self._pole_logs if self.scene.wall_binds else []
        return float(np.exp(np.concatenate(logs).max(initial=-np.inf)))

    def soft_maximum(self, power: float) -> float:
        """The logarithm of the `power`-norm of all ratios."""
        if power not in self._norms:
            top = self._logs.max()
            self._norms[power] = float(
                top + np.log(np.exp(power * (self._logs - top)).sum()) / power
            )
        return self._norms[power]

    def floor(self, power: float) -> float:
        """At a minimum of the soft maximum, no controller nearby has a worst ratio below this."""
        logs = np.maximum(self._logs, -700)
        return float(np.exp(np.exp(power * (logs - self.soft_maximum(power))) @ logs))

    def feels_wall(self, power: float) -> bool:
        """Whether the poles have a say in the soft maximum."""
        top = max(logs.max(initial=-np.inf) for logs in self._pole_logs)
        return bool(power * (top - self.soft_maximum(power)) > np.log(0.01))

    def derivatives(self, power: float) -> tuple[Array, Array]:
        """The gradient and Hessian of `soft_maximum`."""
        scene, total, parts = self.scene, power * self.soft_maximum(power), []
        terms: list[Gains | Transient] = [self.gains, *self._transients]
        for part in terms:
            shares = np.exp(power * part.logs - total)
            if shares.max(initial=0) > INACTIVE:
                parts.append(part.derivatives(shares, power))
        for member, logs in zip(scene.members, self._pole_logs, strict=True):
            if power * logs.max(initial=-np.inf) - total > np.log(100 * INACTIVE):
                closed = member.ported(self.moves)
                parts.append(
                    pole_bounds.derivatives(
                        closed, self.moves, member.domain, scene.wall, power, total
                    )
                )
        gradient, hessian = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        return gradient, hessian - power * np.outer(gradient, gradient)
