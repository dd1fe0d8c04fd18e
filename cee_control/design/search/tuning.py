"""Minimising the worst bound at a fixed order, by Newton's method on a sharpening soft maximum."""

from dataclasses import dataclass, replace

import numpy as np

from ...systems.checks import BREAKDOWNS, Array
from ...systems.realization import Realization
from ..loops.loop import Bound, Loop, close
from ..loops.peak import frequency_grid, resonances
from ..plants.domain import DECAY_CLEARANCE, UNDAMPED, Domain
from ..plants.region import nonzero_sizes
from .grid import Grid, Trial
from .progress import Effort
from .structure import Structure
from .trust import trust_step, whitening

#: The norms minimised in turn. The last leaves the worst gain within about 0.1% of its least.
_POWERS = (8, 32, 128, 512, 2048)
_MAX_STAGES = 9

#: A stage has settled when its norm falls by less than this over its power.
_SETTLED = 0.01

#: How much of the first loop's decay rate later loops keep; see `Tuner.keep_clear`.
_SLOWDOWN = 0.05

_MAX_STEPS = 40
_PER_DECADE = 14


@dataclass(frozen=True, eq=False)
class Tuned:
    """A stabilising controller, and the worst ratio of a gain to its bound."""

    trial: Trial
    ratio: float

    @property
    def free(self) -> Realization:
        return self.trial.free


class Tuner:
    """Tunes controllers of any order against one set of bounds.

    Parameters
    ----------
    roots
        The plant's poles and zeros, in v.
    goal, accept
        Tuning stops at the ratio `goal`, and has failed above `accept`.
    guard
        Where no bound keeps S finite, it is discouraged from passing this.
    fastest
        The largest magnitude that a controller pole may grow to.
    """

    def __init__(
        self,
        structure: Structure,
        domain: Domain,
        bounds: tuple[Bound, ...],
        roots: Array,
        effort: Effort,
        *,
        goal: float,
        accept: float,
        guard: float | None = None,
        fastest: float = np.inf,
    ) -> None:
        self.structure, self.domain, self.bounds, self.effort = structure, domain, bounds, effort
        self.goal, self.accept, self._guard, self._fastest = goal, accept, guard, fastest
        self.rate = structure.options.decay_rate * DECAY_CLEARANCE
        self._measured = structure.model @ structure.plant
        known = [roots, *(w.poles() for bound in bounds for _, w in bound.terms)]
        self._roots = np.concatenate([*known, structure.options.poles])
        edges = np.array([edge for bound in bounds for edge in bound.band])
        self._edges = nonzero_sizes(edges) * (1 + 0j)
        self._last: tuple[Array, float, Grid] | None = None

    def keep_clear(self, free: Realization) -> None:
        """Keep later loops from being far slower than this first one.

        The bounds do not see a closed-loop pole that creeps up on a boundary root of the plant,
        and it often helps them a little. It would leave a transient that never dies.
        """
        self.rate = self.structure.options.decay_rate * DECAY_CLEARANCE
        if self.domain.on_boundary(self._roots[np.isfinite(self._roots)]).any():
            self.rate = max(self.rate, _SLOWDOWN * self.slowest(free))

    def loop(self, free: Realization) -> Loop:
        return Loop(self.domain, self.structure.plant, self.structure.controller(free))

    def slowest(self, free: Realization) -> float:
        """The decay rate of the slowest closed-loop mode; minus infinity if there is no loop."""
        try:
            poles = close(self._measured, free).poles()
        except BREAKDOWNS:
            return -np.inf
        w = self.domain.to_half_plane(poles)
        undamped = np.abs(w.real) <= 100 * UNDAMPED * np.abs(w)
        return float(np.where(undamped, 0, self.domain.decay(poles)).min(initial=np.inf))

    def grid(self, free: Realization, peaks: list[float], rate: float) -> Grid:
        """A grid that resolves this controller's loop; the last one, if that does."""
        domain = self.domain
        poles = close(self._measured, free).poles()
        w = domain.to_half_plane(poles)
        features = np.append(domain.to_half_plane(self._roots), -self._edges)
        # Whole decades, so that the grid seldom changes.
        sizes = nonzero_sizes(np.append(features, w))
        ends = (
            [np.floor(np.log10(sizes.min()) - 0.7), np.ceil(np.log10(sizes.max()) + 0.7)]
            if len(sizes)
            else [-1, 1]
        )
        count = int((ends[1] - ends[0]) * _PER_DECADE)
        spread = 10 ** (ends[0] + (np.arange(count) + 0.5) / _PER_DECADE)
        far = [spread[0] / 1e3, spread[0] / 5, spread[-1] * 5, spread[-1] * 1e3]
        sharp = [
            resonances(features),
            resonances(w),
            self._edges.real,
            nonzero_sizes(np.array(peaks)),
        ]
        nu = np.unique(np.concatenate([spread, far, *sharp]))
        if self._last and self._last[1] == rate and np.array_equal(self._last[0], nu):
            return self._last[2]
        guards = [domain.points(nu)] if self._guard and rate >= 0 else []
        if rate:
            radius = np.exp(-rate * domain.period)
            offset = radius - 1 if domain.discrete else -rate
            seen = domain.to_half_plane((np.append(poles, self._roots) - offset) / radius)
            guards.append(
                offset + radius * domain.points(frequency_grid(seen, _PER_DECADE / 2, 10))
            )
        self._last = nu, rate, Grid.of(self.structure, domain, self.bounds, nu, guards)
        return self._last[2]

    def trial(self, grid: Grid, free: Realization, level: float) -> Trial:
        self.effort.spend(1 + len(grid.points) * (free.order + 4 * free.inputs) ** 2.5 / 3e5)
        return Trial(grid, free, level)

    def start(self, free: Realization, peaks: list[float]) -> Trial:
        """The controller on its own grid, with room under the guard."""
        trial = self.trial(self.grid(free, peaks, self.rate), free, 1.0)
        if not trial.grid.guard.any():
            return trial
        level = max(self._guard or 3.0, 1.5 * trial.guard_peak) / max(trial.worst, self.goal)
        return self.trial(trial.grid, free, level)

    def tune(self, free: Realization, *, persist: bool = False) -> Tuned:
        """Improve a stabilising controller until it reaches the goal, or plainly cannot pass.

        With `persist`, go on to the best ratio at this order even if that fails.
        """
        peaks: list[float] = []
        trial = self.start(free, peaks)
        best: Tuned | None = None
        power = _POWERS[0] if trial.worst > 1.3 * self.goal or persist else _POWERS[1]
        for stage in range(_MAX_STAGES):
            before = trial
            trial, converged = self._descend(trial, power, self.rate, self.goal)
            floor = trial.floor(power) / (1 + 0.3 / power)
            hopeless = floor > self.accept and (converged or stage >= 2) and not persist
            final = power == _POWERS[-1] or (converged and power >= 128 and floor > self.accept)
            last = (
                hopeless
                or stage == _MAX_STAGES - 1
                or self.effort.exhausted
                or (final and trial.worst > self.accept)
            )
            if hopeless and best is None:
                return Tuned(trial, trial.worst)
            if trial.worst <= self.goal or last or power >= 128:
                loop = self.loop(trial.free)
                found = [loop.peak(bound) for bound in self.bounds]
                self.effort.spend(len(found) * (5 + loop.closed.order**2.5 / 300))
                ratio = max(value for value, _ in found)
                peaks += [nu for value, nu in found if value > trial.worst * (1 + 1e-4)]
                if best is None or ratio < best.ratio:
                    best = Tuned(trial, ratio)
                if last or (ratio <= self.accept and (trial.worst <= self.goal or power >= 512)):
                    break
            hoped, trial = trial.worst, self.start(trial.free, peaks)
            if trial.worst > 2 * max(hoped, before.worst):  # a peak grew between the grid's points
                peaks += list(resonances(self.domain.to_half_plane(self.loop(trial.free).poles)))
                trial, converged, floor = self.start(before.free, peaks), False, np.inf
            # A blunt norm takes long steps, so it is not left while it still makes headway.
            if converged or floor <= self.accept:
                power = min(4 * power, _POWERS[-1])
        assert best is not None  # the last stage always measures
        return best

    def stabilised(self, free: Realization) -> Realization | None:
        """Push the poles of a loop that is too slow, or unstable, back behind a moving contour."""
        for _ in range(30):
            slowest = self.slowest(free)
            if slowest > self.rate:
                return free
            if not np.isfinite(slowest) or self.effort.exhausted:
                return None
            rate = slowest - 0.2 * max(self.rate - slowest, abs(slowest), 1e-300)
            grid = self.grid(free, [], rate)
            grid = replace(
                grid,
                on_error=grid.on_error * grid.guard[:, None, None],
                on_control=0 * grid.on_control,
            )
            free = self._descend(self.trial(grid, free, 1.0), 8, rate, -1.0, steps=6)[0].free
            if self.slowest(free) < slowest + 0.05 * (slowest - rate):
                return None
        return None

    def constrained(self, grid: Grid, free: Realization) -> Realization | None:
        """The nearest controller with the required roll-off and values, by changing C and D."""
        if not self.structure.constrained:
            return free
        E, wanted = self.structure.equations(free)
        size = free.outputs * (free.order + free.inputs)
        basis = whitening(self.trial(grid, free, 1.0).metric[-size:, -size:])
        current = np.hstack([free.C, free.D]).ravel()
        scale = np.maximum(np.linalg.norm(E @ basis, axis=1), 1e-300)
        step = np.linalg.lstsq(E @ basis / scale[:, None], (wanted - E @ current) / scale)[0]
        new = current + basis @ step
        if (np.abs(E @ new - wanted) > 1e-9 * (np.abs(E) @ (np.abs(new) + np.abs(current)))).any():
            return None
        return Realization(free.A, free.B, *np.hsplit(new.reshape(free.outputs, -1), [free.order]))

    def _directions(self, trial: Trial) -> Array:
        """Moves that keep the constraints to first order, each of unit effect on the loop."""
        basis = whitening(trial.metric)
        if not self.structure.constrained or basis.shape[1] == 0:
            return basis

        def miss(parameters: Array) -> Array:
            free = trial.moved(parameters)
            E, wanted = self.structure.equations(free)
            return E @ np.hstack([free.C, free.D]).ravel() - wanted

        self.effort.spend(basis.shape[1] / 2)
        slopes = np.array([miss(1e-6 * column) for column in basis.T]) - miss(0 * basis[:, 0])
        slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        U, sizes, _ = np.linalg.svd(slopes)
        return basis @ U[:, int((sizes > 1e-5).sum()) :]

    def _descend(
        self, trial: Trial, power: float, rate: float, goal: float, steps: int = _MAX_STEPS
    ) -> tuple[Trial, bool]:
        """Trust-region Newton steps. Returns the best trial, and whether it is a minimum."""
        radius, cost, stalls = min(0.3, 3 / power), trial.soft_maximum(power), 0
        cap = max(self._fastest, float(np.abs(trial.free.poles()).max(initial=0)))
        for _ in range(steps):
            if trial.worst <= goal or self.effort.exhausted or not np.isfinite(cost):
                return trial, False
            basis = self._directions(trial)
            if basis.shape[1] == 0:
                return trial, True
            gradient, hessian = trial.derivatives(power)
            self.effort.spend(
                2 + trial.squares.size * trial.squares.shape[1] * len(basis) ** 2 / 2e6
            )
            curvature, axes = np.linalg.eigh(basis.T @ hessian @ basis)
            basis = basis @ axes
            slope, before = gradient @ basis, cost
            # A stage that leaves the goal within reach only has to prepare the next one.
            settled = _SETTLED / power * (5 if trial.floor(power) < goal and power < 512 else 1)
            if trust_step(slope, curvature, 0.3)[1] < settled:
                return trial, True
            for _ in range(8):
                step, promised = trust_step(slope, curvature, radius)
                new = self._allowed(trial, trial.moved(basis @ step), rate, cap)
                fall = -np.inf if new is None else cost - new.soft_maximum(power)
                if not fall > 0.2 * promised:
                    radius = float(np.linalg.norm(step)) / 3
                elif fall > 0.6 * promised:
                    radius = min(2 * radius, 1.0)
                if new is not None and fall > 0:
                    trial, cost = new, cost - fall
                    break
            stalls = stalls + 1 if before - cost < settled / 2 else 0
            if stalls == 3 or cost == before:
                return trial, True
        return trial, False

    def _allowed(self, trial: Trial, free: Realization, rate: float, cap: float) -> Trial | None:
        try:
            fitted = self.constrained(trial.grid, free)
            if fitted is None or not self.slowest(fitted) > rate:
                return None
            if np.isfinite(cap) and np.abs(fitted.poles()).max(initial=0) > cap:
                return None
            return self.trial(trial.grid, fitted, trial.guard_level)
        except BREAKDOWNS:
            return None
