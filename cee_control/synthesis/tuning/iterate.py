"""One controller against a goal, as a smooth cost with two derivatives.

With no objective, the cost is the soft maximum of all ratios: the logarithm of their p-norm. With
one, it is the objective's soft maximum, plus ``weight sum(ratio^p) / p`` for the other terms.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...systems.checks import Array
from ...systems.realization import Realization
from ..controllers.moves import Moves
from ..settings import INACTIVE, SHARP_DAMPING
from ..terms.comb import TEETH
from ..terms.gain import Gain, Gains, Gauge
from ..terms.grid import Grid
from ..terms.member import Member
from ..terms.term import Goal, Ratios, Sample, Term

#: The derivatives of a term that is no gain cost more, so it needs this share to be given any.
_FELT = 100 * INACTIVE

#: A shift of a pole by this share of its decay rate is too small to show.
_STILL = 0.02

#: With this share a term has a say in where a step ends.
_SAY = 0.01

#: A gain this near the worst may soon be it. A peak that is not followed hardly sags in this span.
_HIGH, _FINE = 0.9, 1.04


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
    #: The highest power of the objective's soft maximum, if it has no gains among its terms.
    bluntness: float = np.inf
    #: The grid without the points that follow sharp poles, and how to make those.
    base: Grid | None = None
    beside: Callable[[Array], Grid] | None = None
    #: Those poles, in w; None before the descent's first controller.
    followed: Array | None = None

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
    def rows(self) -> tuple[Array, Array]:
        """Which of the grid's rows are in the soft maximum, and which in the penalty."""
        costs = np.array([not isinstance(term, Gauge) for term in self.goal.terms], bool)
        return (costs & self.leads)[self.grid.term], (costs & ~self.leads)[self.grid.term]

    @cached_property
    def others(self) -> list[list[tuple[int, Term, float]]]:
        """For each member, its terms beside the gains, with their places and their scales' logs."""
        terms = zip(self.goal.terms, np.log(self.scales), strict=True)
        others = [(k, t, scale) for k, (t, scale) in enumerate(terms) if not isinstance(t, Gain)]
        return [[each for each in others if each[1].covers(m.plant)] for m in self.members]

    @cached_property
    def work_of_terms(self) -> float:
        return sum(term.work for own in self.others for _, term, _ in own)

    @cached_property
    def work(self) -> float:
        """What a controller costs on it, apart from its own response and the loop's poles."""
        direct = self.grid.direct
        rows = direct.size * min(direct.shape[1:]) ** 0.5 / 15_000
        return 1 + rows + sum(member.work for member in self.members) + self.work_of_terms

    def work_of_poles(self, free: Realization) -> float:
        return sum((m.plant.system.order + free.order) ** 2.5 for m in self.members) / 7500

    def following(self, poles: Array) -> "Sampling":
        """With points on the peak of each sharp pole. On a fixed grid, a peak would hide.

        They move with every step. If they lagged, each catching up would be a jump in the cost. So
        would a pole's coming or going, which is therefore left to the next descent if it can be.
        """
        if self.base is None or self.beside is None:
            return self
        w = self.members[0].domain.to_half_plane(poles)
        w = w[(-w.real < w.imag) & (w.imag < np.inf)]
        dampings = -w.real / w.imag
        if self.followed is None:
            count = np.count_nonzero(dampings < SHARP_DAMPING)
        else:
            count = max(np.count_nonzero(dampings < SHARP_DAMPING / 2), len(self.followed))
        if count == 0 and self.followed is not None:
            return self
        w, last = np.sort(w[dampings.argsort()[:count]]), self.followed
        if last is not None and len(w) == len(last) and (abs(w - last) <= -_STILL * w.real).all():
            return self
        if not len(w):
            return replace(self, grid=self.base, followed=w)
        nu = (w.imag[:, None] - w.real[:, None] * TEETH).ravel()
        grid = self.base.joined(self.beside(nu).combed(len(TEETH)))
        return replace(self, grid=grid, followed=w)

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


class _Other(NamedTuple):
    """A term's ratios on one member: its place, the log of its scale, and their largest log."""

    place: int
    ratios: Ratios
    scale: float
    top: float


class Iterate:
    """The logarithms of all of one controller's ratios."""

    def __init__(self, sampling: Sampling, moves: Moves, poles: Sequence[Array] = ()) -> None:
        self._given, self.free, self.moves = sampling, moves.free, moves
        self._poles = poles or [member.poles(self.free) for member in sampling.members]
        self._maxima: dict[float, tuple[float, float]] = {}

    def rescaled(self, scales: Array, **changes: float) -> "Iterate":
        """With other factors on its terms, and other numbers of its `Sampling`."""
        sampling = replace(self.sampling, scales=scales, **changes)  # type: ignore[arg-type]
        other = Iterate(sampling, self.moves, self._poles)
        shifts = np.log(scales / self.sampling.scales)
        other._others = [
            _Other(k, ratios, scale + shifts[k], top + shifts[k])
            for k, ratios, scale, top in self._others
        ]
        other.slowest, other.sampling = self.slowest, sampling
        return other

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
    def _others(self) -> list[_Other]:
        sampling, found = self.sampling, []
        for place, (member, poles) in enumerate(zip(sampling.members, self._poles, strict=True)):
            sample = Sample(member, self.moves, poles, sampling.grid, place)
            for k, term, scale in sampling.others[place]:
                if (ratios := term.ratios(sample)) is not None:
                    found.append(_Other(k, ratios, scale, ratios.logs.max(initial=-np.inf) + scale))
        return found

    @cached_property
    def peaks(self) -> Array:
        """The largest scaled ratio of each term."""
        found = np.full(len(self.sampling.scales), -np.inf)
        np.maximum.at(found, self.sampling.grid.term, self.gains.logs[:, -1])
        for other in self._others:
            found[other.place] = max(found[other.place], other.top)
        return np.exp(found)

    @cached_property
    def worst(self) -> float:
        """The largest ratio among the required terms."""
        return np.float64(self.peaks[: self.sampling.objective.start].max(initial=0))

    @property
    def value(self) -> float:
        """What a descent is to bring down: the objective's largest ratio, or else `worst`."""
        return np.float64(max(self.peaks[self.sampling.objective], default=self.worst))

    @property
    def worst_frequency(self) -> float:
        """The nu at which the largest gain is."""
        grid = self.sampling.grid
        return float(grid.nu[grid.at[grid.index[self.gains.logs[:, -1].argmax()]]])

    def is_held(self, power: float) -> bool:
        """Whether a guard has a share in the soft maximum that could be holding it up."""
        guards = self.peaks[self.sampling.objective.stop :]
        return bool((guards.max(initial=0) / self.worst) ** power > _SAY)

    def beside_peaks(self) -> Array:
        """Frequencies that cut the gaps in three, beside each point at which a gain is high."""
        grid = self.sampling.grid
        nu = np.unique(grid.nu)
        is_high = self.gains.logs[:, -1] > np.log(_HIGH * self.worst)
        high = np.isin(nu, grid.nu[grid.at[grid.index[is_high]]])
        gaps = np.flatnonzero((high[:-1] | high[1:]) & (nu[1:] > _FINE * nu[:-1]))
        return (
            nu[gaps, None] * (nu[gaps + 1] / nu[gaps])[:, None] ** (np.arange(1, 3) / 3)
        ).ravel()

    def _power(self, power: float, leading: bool) -> float:
        return min(power, self.sampling.bluntness) if leading else power

    def _logs(self, power: float, leading: bool) -> Array:
        """Those in the soft maximum, or those in the penalty."""
        sampling = self.sampling
        logs = [self.gains.logs[sampling.rows[0 if leading else 1]].ravel()]
        for other in self._others:
            if sampling.leads[other.place] == leading:
                logs.append(other.ratios.softened(self._power(power, leading)) + other.scale)
        return np.concatenate(logs)

    def _soft_maxima(self, power: float) -> tuple[float, float]:
        """Of those that lead, and of those in the penalty."""
        if power not in self._maxima:
            first, second = (
                _soft_maximum(self._logs(power, True), self._power(power, True)),
                -np.inf,
            )
            if self.sampling.goal.objective:
                second = _soft_maximum(self._logs(power, False), power)
            self._maxima[power] = first, second
        return self._maxima[power]

    def penalised(self, power: float) -> float:
        """The sum of the powers of the ratios that are not the objective's."""
        return float(np.exp(power * self._soft_maxima(power)[1]))

    def cost(self, power: float) -> float:
        return self._soft_maxima(power)[0] + self.sampling.weight * self.penalised(power) / power

    def floor(self, power: float) -> float:
        """At a minimum of the soft maximum, no controller nearby has a `value` below this."""
        logs = np.maximum(self._logs(power, True), -700)
        shares = np.exp(self._power(power, True) * logs + self._offset(power, True))
        return float(np.exp(shares @ logs))

    def _offset(self, power: float, leading: bool) -> float:
        """A ratio's share of the cost's slope is ``exp(power log + offset)``."""
        if leading:
            return -self._power(power, True) * self._soft_maxima(power)[0]
        return math.log(self.sampling.weight)

    def _felt(self, power: float, least: float) -> Iterator[tuple[_Other, bool, float, float]]:
        """The other terms with more than this share: whether each leads, its power and offset."""
        for other in self._others:
            leads = self.sampling.leads[other.place]
            own, offset = self._power(power, leads), self._offset(power, leads)
            if own * other.top + offset > math.log(least):
                yield other, leads, own, offset + own * other.scale

    def near_kink(self, power: float) -> bool:
        """Whether a term with kinks has a say in the cost."""
        terms = self.sampling.goal.terms
        return any(terms[other.place].kinked for other, *_ in self._felt(power, _SAY))

    def _shares(self, power: float) -> Array:
        """Of each singular value on the grid."""
        (leading, penalised), logs = self.sampling.rows, power * self.gains.logs
        shares = np.exp(
            logs + self._offset(power, True), np.zeros(logs.shape), where=leading[:, None]
        )
        if self.sampling.goal.objective:
            np.exp(logs + self._offset(power, False), shares, where=penalised[:, None])
        return shares

    def gradient(self, power: float) -> Array:
        """Of the cost, in the moves."""
        total = np.zeros(self.moves.count)
        if (shares := self._shares(power)).max(initial=0) > INACTIVE:
            total += self.gains.gradient(shares)
        for other, _, own, offset in self._felt(power, _FELT):
            total += other.ratios.gradient(own, offset)
        return total

    def derivatives(self, power: float) -> tuple[Array, Array]:
        """The gradient and Hessian of the cost, in the moves."""
        count = self.moves.count
        gradient, leading, hessian = np.zeros(count), np.zeros(count), np.zeros((count, count))
        if (shares := self._shares(power)).max(initial=0) > INACTIVE:
            gradient, leading, hessian = self.gains.derivatives(
                shares, power, self.sampling.rows[0]
            )
        for other, leads, own, offset in self._felt(power, _FELT):
            slope, bend = other.ratios.derivatives(own, offset)
            gradient += slope
            hessian += bend
            if leads:
                leading += slope
        return gradient, hessian - self._power(power, True) * leading[:, None] * leading


def _soft_maximum(logs: Array, power: float) -> float:
    top = float(logs.max(initial=-np.inf))
    if not math.isfinite(top):
        return top
    return top + math.log(np.exp(power * (logs - top)).sum()) / power
