"""One controller against a goal, as a smooth cost with two derivatives.

With no objective, the cost is the soft maximum of all ratios: the logarithm of their p-norm. With
one, it is the objective's soft maximum, plus ``weight sum(ratio^p) / p`` for the other terms.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...systems.checks import Array
from ..controllers.perturbation import Perturbation
from ..settings import INACTIVE
from ..terms.gain import Gains
from ..terms.term import Ratios, Sample
from .sampling import Sampling

#: The derivatives of a term that is no gain cost more, so it needs this share to be given any.
_FELT = 100 * INACTIVE

#: With this share a term has a say in where a step ends.
_SAY = 0.01

#: A gain this near the worst may soon be it. A peak that is not followed hardly sags in this span.
_HIGH, _FINE = 0.9, 1.04


class _Other(NamedTuple):
    """A term's ratios on one scenario: its place, the log of its scale, and their largest log."""

    place: int
    ratios: Ratios
    scale: float
    top: float


class Iterate:
    """The logarithms of all of one controller's ratios."""

    def __init__(
        self, sampling: Sampling, perturbation: Perturbation, poles: Sequence[Array] = ()
    ) -> None:
        self._given, self.tunable, self.perturbation = sampling, perturbation.tunable, perturbation
        self._poles = poles or [scenario.poles(self.tunable) for scenario in sampling.scenarios]
        self._maxima: dict[float, tuple[float, float]] = {}

    def rescaled(self, scales: Array, **changes: float) -> "Iterate":
        """With other factors on its terms, and other numbers of its `Sampling`."""
        sampling = replace(self.sampling, scales=scales, **changes)  # type: ignore[arg-type]
        other = Iterate(sampling, self.perturbation, self._poles)
        factors = scales / self.sampling.scales
        other.gains, shifts = self.gains.rescaled(factors), np.log(factors)
        other._others = [
            _Other(k, ratios, scale + shifts[k], top + shifts[k])
            for k, ratios, scale, top in self._others
        ]
        other.slowest, other.sampling = self.slowest, sampling
        return other

    @cached_property
    def slowest(self) -> float:
        """The decay rate of the slowest mode."""
        loops = zip(self._given.scenarios, self._poles, strict=True)
        return min(scenario.slowest(self.tunable, poles) for scenario, poles in loops)

    @cached_property
    def sampling(self) -> Sampling:
        if not self.slowest > 0:
            return self._given
        loops = zip(self._given.scenarios, self._poles, strict=True)
        poles = np.concatenate([scenario.followed(self.tunable, own) for scenario, own in loops])
        return self._given.following(poles).showing(self.tunable)

    @cached_property
    def gains(self) -> Gains:
        sampling = self.sampling
        return Gains(sampling.grid, self.perturbation, sampling.scales, sampling.power)

    @cached_property
    def _others(self) -> list[_Other]:
        sampling, found = self.sampling, []
        for place, (scenario, poles) in enumerate(
            zip(sampling.scenarios, self._poles, strict=True)
        ):
            sample = Sample(scenario, self.perturbation, poles, sampling.grid, place)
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
        """The nu at which the largest gain is; 0 if every gain is too small to be sampled."""
        grid = self.sampling.grid
        if not len(grid.index):
            return 0.0
        return float(grid.nu[grid.at[grid.index[self.gains.logs[:, -1].argmax()]]])

    def is_held(self, power: float) -> bool:
        """Whether a regulariser has a share in the soft maximum that could be holding it up."""
        regularisers = self.peaks[self.sampling.objective.stop :]
        return bool((regularisers.max(initial=0) / self.worst) ** power > _SAY)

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
        return min(power, self.sampling.highest_p) if leading else power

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
            first = _soft_maximum(self._logs(power, True), self._power(power, True))
            second = -np.inf
            if self.sampling.goal.objective:
                second = _soft_maximum(self._logs(power, False), power)
            self._maxima[power] = first, second
        return self._maxima[power]

    def penalised(self, power: float) -> float:
        """The sum of the powers of the ratios that are not the objective's."""
        return float(np.exp(power * self._soft_maxima(power)[1]))

    def cost(self, power: float) -> float:
        return self._soft_maxima(power)[0] + self.sampling.weight * self.penalised(power) / power

    def lower_bound(self, power: float) -> float:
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
        return any(terms[other.place].nonsmooth for other, *_ in self._felt(power, _SAY))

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
        """Of the cost, in the perturbation."""
        total = np.zeros(self.perturbation.count)
        if (shares := self._shares(power)).max(initial=0) > INACTIVE:
            total += self.gains.gradient(shares)
        for other, _, own, offset in self._felt(power, _FELT):
            total += other.ratios.gradient(own, offset)
        return total

    def derivatives(self, power: float) -> tuple[Array, Array]:
        """The gradient and Hessian of the cost, in the perturbation."""
        count = self.perturbation.count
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
