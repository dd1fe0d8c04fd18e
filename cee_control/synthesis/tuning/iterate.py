"""One controller against a goal, as a smooth cost with two derivatives.

With no objective, the cost is the soft maximum of all ratios: the logarithm of their p-norm. With
one, it is the objective's soft maximum, plus ``weight sum(ratio^p) / p`` for the other terms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...systems.checks import Array
from ...systems.realization import Realization
from ..controllers.moves import Moves
from ..settings import INACTIVE, SHARP_DAMPING
from ..terms.gain import Gains, Gauge
from ..terms.grid import Grid
from ..terms.member import Member
from ..terms.term import Goal, Ratios, Sample


@dataclass(frozen=True, eq=False)
class Sampling:
    """What stays fixed during one descent."""

    members: tuple[Member, ...]
    goal: Goal
    grid: Grid
    #: A factor on the ratios of each of the goal's terms.
    scales: Array
    #: Modes may grow at less than this rate; above 0 only while a loop is being stabilised.
    growth: float = 0.0
    weight: float = 1.0
    #: The grid without the points that follow sharp poles, and how to make those.
    base: Grid | None = None
    beside: Callable[[Array], Grid] | None = None

    @property
    def objective(self) -> slice:
        """Where its terms are among the goal's."""
        return slice(len(self.goal.required), len(self.goal.required) + len(self.goal.objective))

    @cached_property
    def leads(self) -> Array:
        """Which terms are in the soft maximum, and not in the penalty."""
        leads = np.full(len(self.scales), not self.goal.objective)
        leads[self.objective] = True
        return leads

    @cached_property
    def costs(self) -> Array:
        """Which of the grid's rows have a part in the cost."""
        is_gauge = np.array([isinstance(term, Gauge) for term in self.goal.terms], bool)
        return ~is_gauge[self.grid.term]

    def following(self, poles: Array) -> "Sampling":
        """With points on the peak of each sharp pole. On a fixed grid, a peak would hide."""
        if self.base is None or self.beside is None:
            return self
        w = self.members[0].domain.to_half_plane(poles)
        w = w[np.isfinite(w) & (-w.real < SHARP_DAMPING * w.imag)]
        if (np.abs(w.imag[:, None] - self.grid.nu).min(axis=1) <= -w.real / 4).all():
            return self
        nu = (w.imag[:, None] + w.real[:, None] * np.array([-0.7, 0.01, 0.7])).ravel()
        return replace(self, grid=self.base.joined(self.beside(nu)))

    def showing(self, free: Realization) -> "Sampling":
        """With points, for the rest of the descent, on peaks that have grown between its own."""
        if self.base is None or self.beside is None:
            return self
        grid, members = self.grid, enumerate(self.members)
        nu = [m.missed(free, grid, k) for k, m in members]
        if not any(map(len, nu)):
            return self
        more = self.beside(np.concatenate(nu))
        return replace(self, grid=grid.joined(more), base=self.base.joined(more))


class Iterate:
    """The logarithms of all of one controller's ratios."""

    def __init__(self, sampling: Sampling, moves: Moves) -> None:
        self._given, self.free, self.moves = sampling, moves.free, moves
        self._poles = [member.poles(self.free) for member in sampling.members]
        self._norms: dict[float, tuple[float, float]] = {}

    @cached_property
    def slowest(self) -> float:
        """The decay rate of the slowest mode."""
        loops = zip(self._given.members, self._poles, strict=True)
        return min(member.slowest(self.free, poles) for member, poles in loops)

    @cached_property
    def sampling(self) -> Sampling:
        if not self.slowest > 0:
            return self._given
        loops = zip(self._given.members, self._poles, strict=True)
        poles = np.concatenate([member.followed(self.free, own) for member, own in loops])
        return self._given.following(poles).showing(self.free)

    @cached_property
    def gains(self) -> Gains:
        return Gains(self.sampling.grid, self.moves, self.sampling.scales)

    @cached_property
    def _others(self) -> list[tuple[int, Ratios, Array]]:
        """Beside the gains, for each term on each member: the term's place, and scaled logs."""
        sampling, found = self.sampling, []
        for place, (member, poles) in enumerate(zip(sampling.members, self._poles, strict=True)):
            sample = Sample(member, self.moves, poles, sampling.grid, place)
            for k, term in enumerate(sampling.goal.terms):
                if term.covers(member.plant) and (ratios := term.ratios(sample)) is not None:
                    found.append((k, ratios, ratios.logs + np.log(sampling.scales[k])))
        return found

    @cached_property
    def peaks(self) -> Array:
        """The largest scaled ratio of each term."""
        found = np.full(len(self.sampling.scales), -np.inf)
        np.maximum.at(found, self.sampling.grid.term, self.gains.logs[:, -1])
        for k, _, logs in self._others:
            found[k] = max(found[k], logs.max(initial=-np.inf))
        return np.exp(found)

    @property
    def worst(self) -> float:
        """The largest ratio among the required terms."""
        return np.float64(self.peaks[: self.sampling.objective.start].max(initial=0))

    @property
    def value(self) -> float:
        """What a descent is to bring down: the objective's largest ratio, or else `worst`."""
        return np.float64(max(self.peaks[self.sampling.objective], default=self.worst))

    def _logs(self, power: float, leading: bool) -> Array:
        """Those in the soft maximum, or those in the penalty."""
        sampling = self.sampling
        logs = self.gains.logs[sampling.costs & (sampling.leads[sampling.grid.term] == leading)]
        others = [
            ratios.softened(power) + np.log(self.sampling.scales[k])
            for k, ratios, _ in self._others
            if self.sampling.leads[k] == leading
        ]
        return np.concatenate([logs.ravel(), *others])

    def _soft_maxima(self, power: float) -> tuple[float, float]:
        if power not in self._norms:
            first, second = (_soft_maximum(self._logs(power, x), power) for x in (True, False))
            self._norms[power] = first, second
        return self._norms[power]

    def penalised(self, power: float) -> float:
        """The sum of the powers of the ratios that are not the objective's."""
        return float(np.exp(power * self._soft_maxima(power)[1]))

    def cost(self, power: float) -> float:
        return self._soft_maxima(power)[0] + self.sampling.weight * self.penalised(power) / power

    def floor(self, power: float) -> float:
        """At a minimum of the soft maximum, no controller nearby has a `value` below this."""
        logs = np.maximum(self._logs(power, True), -700)
        return float(np.exp(np.exp(power * (logs - self._soft_maxima(power)[0])) @ logs))

    def _offset(self, power: float, leading: bool) -> float:
        """A ratio's share of the cost's slope is ``exp(power log + offset)``."""
        if leading:
            return -power * self._soft_maxima(power)[0]
        return float(np.log(self.sampling.weight))

    def near_kink(self, power: float) -> bool:
        """Whether a term with kinks has a say in the cost."""
        return any(
            term.kinked and power * np.log(peak) + self._offset(power, leads) > np.log(0.01)
            for term, peak, leads in zip(
                self.sampling.goal.terms, self.peaks, self.sampling.leads, strict=True
            )
        )

    def _parts(self, power: float) -> Iterator[tuple[Array, Array, Array]]:
        """Each kind of term's gradient, the soft maximum's part of that, and its Hessian."""
        sampling = self.sampling
        offsets = np.where(sampling.leads, self._offset(power, True), self._offset(power, False))
        shares = np.exp(power * self.gains.logs + offsets[sampling.grid.term, None])
        shares[~sampling.costs] = 0
        if shares.max(initial=0) > INACTIVE:
            yield self.gains.derivatives(shares, power, sampling.leads[sampling.grid.term])
        for k, ratios, logs in self._others:
            share = np.exp(power * logs.max(initial=-np.inf) + offsets[k])
            if share > 100 * INACTIVE:  # these cost more
                offset = offsets[k] + power * np.log(sampling.scales[k])
                gradient, hessian = ratios.derivatives(power, offset)
                yield gradient, gradient if sampling.leads[k] else 0 * gradient, hessian

    def derivatives(self, power: float) -> tuple[Array, Array]:
        """The gradient and Hessian of the cost, in the moves."""
        parts = zip(*self._parts(power), strict=True)
        gradient, leading, hessian = (np.sum(part, axis=0) for part in parts)
        return gradient, hessian - power * np.outer(leading, leading)


def _soft_maximum(logs: Array, power: float) -> float:
    top = logs.max(initial=-np.inf)
    if not np.isfinite(top):
        return float(top)
    return float(top + np.log(np.exp(power * (logs - top)).sum()) / power)
