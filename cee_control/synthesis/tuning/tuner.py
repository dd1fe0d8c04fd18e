"""Minimising the worst ratio to a bound at a fixed order, on a sharpening soft maximum."""

from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, partial

import numpy as np

from ...loops.loop import Loop
from ...loops.peak import resonances
from ...loops.problem import Bound, Problem
from ...plants.domain import DECAY_CLEARANCE
from ...plants.region import nonzero_sizes
from ...systems.checks import BREAKDOWNS, Array
from ...systems.realization import Realization
from ..structure import Structure, speed_range
from .descent import Descent
from .family import Family
from .grid import Grid
from .poles import POWER, Wall
from .progress import Effort
from .stabilise import stabilised
from .transient import time_steps
from .trial import Member, Scene, Trial

#: The norms minimised in turn. The last leaves the worst ratio within about 0.1% of its least.
_BLUNT, _USUAL, _SHARP, _SHARPEST = 8, 32, 128, 2048
_MAX_STAGES = 9

#: A guard starts at least this far below the worst ratio, so that it gives way a little each stage.
_ROOM = 1.5

_PER_DECADE = 12


class Stop(Enum):
    """When tuning gives up on a controller that has not reached the goal."""

    IF_HOPELESS = "as soon as it plainly cannot be accepted"
    ROUGHLY_BEST = "at the least of a blunt norm, to compare starts"
    AT_BEST = "at the least ratio for its order"


@dataclass(frozen=True, eq=False)
class Tuned:
    """A controller that stabilises the working plants, and its worst ratio to a bound."""

    trial: Trial
    ratio: float

    @property
    def free(self) -> Realization:
        return self.trial.free


@dataclass(frozen=True, eq=False)
class Tuner:
    """Tunes controllers of any order for one problem."""

    problem: Problem
    structure: Structure
    family: Family
    effort: Effort
    #: Tuning stops at the ratio `goal`, and has failed above `accept`.
    goal: float
    accept: float
    #: Bounds that nobody asked for. They only discourage a search from running away.
    guards: tuple[Bound, ...] = ()
    #: Likewise a decay rate: bounds do not see a pole that creeps up on a boundary root.
    least_decay: float = 0.0
    #: The largest magnitude that a controller pole may grow to.
    fastest: float = np.inf
    #: By order, the ratios at which guesses have ended that were not accepted.
    misses: dict[int, list[float]] = field(default_factory=dict)
    _grids: dict[bytes, Grid] = field(default_factory=dict, init=False)

    @cached_property
    def descent(self) -> Descent:
        return Descent(self.structure, self.problem.domain, self.effort, self.fastest)

    @property
    def _rate(self) -> float:
        return self.problem.options.decay_rate * DECAY_CLEARANCE

    def slowest(self, free: Realization) -> float:
        """The decay rate of the slowest mode of the working plants' loops."""
        return min(self.family.slowest(member, free) for member in self.family.working)

    def loop(self, member: Member, free: Realization) -> Loop:
        return Loop(self.problem.domain, member.plant, self.structure.controller(free))

    @cached_property
    def _features(self) -> Array:
        """The weights' roots, the required poles and the bands' edges, as roots in w."""
        roots = [weight.roots for weight in self.problem.weights] + [self.structure.model.poles()]
        edges = nonzero_sizes(np.array([edge for b in self.problem.bounds for edge in b.band]))
        return np.append(self.problem.domain.to_half_plane(np.concatenate(roots)), -edges)

    def _grid(self, members: tuple[Member, ...], poles: Array, peaks: Array) -> Grid:
        """A grid that resolves these loops. It spans half decades, so it seldom changes."""
        domain, bounds = self.problem.domain, self.problem.bounds
        w = domain.to_half_plane(np.concatenate([member.plant.roots for member in members]))
        sizes = np.log10(
            nonzero_sizes(np.concatenate([self._features, w, domain.to_half_plane(poles)]))
        )
        low, high = (
            (np.floor(2 * sizes.min() - 1) / 2, np.ceil(2 * sizes.max() + 1) / 2)
            if len(sizes)
            else (-1, 1)
        )
        spread = 10 ** (low + (np.arange(int((high - low) * _PER_DECADE)) + 0.5) / _PER_DECADE)
        far = np.append(
            spread[0] / np.array([1.6, 4, 30, 1e3]), spread[-1] * np.array([1.6, 4, 30, 1e3])
        )
        edges = np.array([edge for bound in bounds for edge in bound.band])
        # A sharp root of a feedback loop's plant shows in S and T, wherever the loop's poles are.
        sharp = resonances(
            np.append(self._features, [] if any(b.source == "w" for b in bounds) else w)
        )
        nu = np.unique(np.concatenate([spread, far, sharp, nonzero_sizes(np.append(edges, peaks))]))
        key = nu.tobytes() + bytes(str([id(member) for member in members]), "ascii")
        if key not in self._grids:
            self._grids.clear()
            self._grids[key] = self._rows(members, nu)
        return self._grids[key]

    def _rows(self, members: tuple[Member, ...], nu: Array) -> Grid:
        plants, bounds = [member.plant for member in members], self.problem.bounds
        self.effort.spend(0.5 + sum(len(nu) * (30 + p.system.order**2.5) / 1e5 for p in plants))
        points = self.problem.domain.points(nu)
        return Grid.of(plants, self.structure.model, bounds + self.guards, nu, points, len(bounds))

    def _plain(self, members: tuple[Member, ...], free: Realization, peaks: Array) -> Trial:
        """A stabilising controller on its own grid, with the guards at their nominal levels."""
        problem, real = self.problem, len(self.problem.bounds)
        poles = np.concatenate([member.poles(free) for member in members])
        windows = time_steps(poles, problem.domain, problem.steps) if problem.steps else []
        grid, wall = self._grid(members, poles, peaks), Wall(max(self._rate, 1e-300) ** POWER)
        scales = np.ones(real + len(self.guards))
        scene = Scene(
            members, grid, scales, real, wall, self._rate > 0, problem.steps, tuple(windows)
        )
        return self.descent.trial(
            replace(scene, base=grid, beside=partial(self._rows, members)), free
        )

    def start(self, free: Realization, peaks: Array | None = None) -> Trial:
        """The same on the working plants, with room under the guards."""
        trial = self._plain(self.family.working, free, np.zeros(0) if peaks is None else peaks)
        scene, level = trial.scene, max(trial.worst, self.goal)
        scales, wall = scene.scales.copy(), scene.wall
        scales[scene.real :] = level / np.maximum(1, _ROOM * trial.peaks()[scene.real :])
        if not scene.wall_binds and self.least_decay:
            wall = Wall(
                level * min(self.least_decay, trial.slowest / _ROOM ** (1 / POWER)) ** POWER
            )
        if self.guards or wall is not scene.wall:
            return self.descent.trial(replace(scene, scales=scales, wall=wall), free)
        return trial

    def _measured(self, member: Member, free: Realization) -> list[tuple[float, float]]:
        """One loop's true ratio to each bound, with the frequency nu where it has one."""
        loop, problem = self.loop(member, free), self.problem
        self.effort.spend(
            (len(problem.bounds) + 2 * len(problem.steps)) * (5 + loop.closed.order**2.5 / 300)
        )
        try:
            found = [loop.norm(bound) for bound in problem.bounds]
            found += [(r, 0.0) for step in problem.steps for r in loop.step.ratios(step).values()]
        except BREAKDOWNS:
            return [(np.inf, 0.0)]
        return [*found, ((self._rate / loop.slowest) ** POWER if loop.slowest > 0 else np.inf, 0.0)]

    def _screened(self, member: Member, free: Realization, level: float) -> float:
        """A resting plant's ratio: from a grid where that is well below the level, else exactly."""
        if not self.family.slowest(member, free) > 0:
            return np.inf
        rough = self._plain((member,), free, np.zeros(0)).worst
        return (
            max(r for r, _ in self._measured(member, free))
            if abs(rough / level - 1) < 0.02
            else rough
        )

    def tune(self, free: Realization, stop: Stop = Stop.IF_HOPELESS) -> Tuned | None:
        """Improve a controller until it reaches the goal on every plant, or `stop` says so.

        Plants that it then fails join the working ones. None if they cannot all be stabilised.
        """
        for _ in range(len(self.family.members) + 1):
            stable = self.stabilised(free)
            if stable is None:
                return None
            tuned = self._tune_working(stable, stop)
            if tuned.ratio > self.accept and stop is not Stop.AT_BEST:
                return tuned
            free, level = (
                tuned.free,
                max(tuned.ratio * 1.02, self.accept) if tuned.ratio > self.accept else self.accept,
            )
            worst = self.family.recruit(partial(self._screened, free=free, level=level), level)
            if worst <= level or (self.effort.exhausted and np.isfinite(worst)):
                return replace(tuned, ratio=max(tuned.ratio, worst))
            self.effort.extend(0.02)
        return None

    def _tune_working(self, free: Realization, stop: Stop) -> Tuned:
        peaks, hurried = np.zeros(0), stop is Stop.IF_HOPELESS
        trial = self.start(free)
        best = Tuned(trial, np.inf)
        power = _USUAL if trial.worst < 1.3 * self.goal and hurried else _BLUNT
        for stage in range(1, _MAX_STAGES + 1):
            trial, converged = self.descent.run(trial, power, self.goal)
            floor = trial.floor(power) / (1 + 0.3 / power)
            stuck = floor > self.accept and (converged or stage > 2)
            if stuck and (hurried or stop is Stop.ROUGHLY_BEST) and best.ratio == np.inf:
                return Tuned(trial, max(trial.worst, floor))
            spent = stage == _MAX_STAGES or self.effort.exhausted
            last = (
                spent
                or (stuck and (hurried or (converged and power > _SHARP)))
                or (power == _SHARPEST and trial.worst > self.accept)
            )
            if trial.worst <= self.goal or last or power >= _SHARP:
                found = [
                    pair for m in trial.scene.members for pair in self._measured(m, trial.free)
                ]
                ratio = max(value for value, _ in found)
                peaks = np.append(
                    peaks, [nu for value, nu in found if value > trial.worst * (1 + 1e-4)]
                )
                best = Tuned(trial, ratio) if ratio < best.ratio else best
                if last or (ratio <= self.accept and (trial.worst <= self.goal or power > _SHARP)):
                    break
            trial = self.start(trial.free, peaks)
            # A blunt norm takes long steps, so it is not left while it still makes headway.
            if converged or floor <= self.accept:
                power = min(4 * power, _SHARPEST)
        return best

    def stabilised(self, free: Realization, *, guided: bool = False) -> Realization | None:
        """A stabilising controller from this one; `guided` lets the bounds steer it too."""
        bounds = self.problem.bounds if guided else ()
        speed = float(self.problem.domain.omega(speed_range(self.problem)[0]))
        return stabilised(self.descent, self.family, free, bounds, speed)
