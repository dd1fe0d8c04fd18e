"""A bound on the RMS that noise leaves in a closed-loop function.

The variance is a weighted sum of squared gains, so its derivatives are those of `Gains`, on the
points of a quadrature rule.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ...loops.closing import closed
from ...loops.loop import Loop
from ...loops.noise import ROUGH, Noise, driven
from ...loops.problem import Bound, Generalized, Problem, unit_bound
from ...loops.signals import DUAL, On, Path, sources_of
from ...loops.two_dof import behind
from ...plants.domain import Domain
from ...plants.weight import Weight
from ...stochastic.density.filters import Target
from ...stochastic.density.fit import shaping_filter
from ...systems.checks import Array
from ...systems.matrices import squares
from ...systems.realization import Realization
from ..settings import NOISE_STATES
from .gain import Gains
from .grid import Grid
from .scenario import Scenario
from .term import Sample, Term

#: Feedback lowers these functions where it acts. It raises the others.
_REJECTED = ("S", "Si", "PS")

#: A start sees the noise to this many dB, and down to this share of its mean level.
_OUTLINE_ERROR, _OUTLINE_FLOOR = 1.5, 1e-2

#: `Gains` leaves out rows with a small share. Here many small ones add up, so all are magnified.
_MAGNIFIED = 1e4


@dataclass(frozen=True, eq=False)
class Rms(Term):
    on: On
    noise: Noise
    bound: float
    #: The frequencies and factors of the rule, once it has been fitted to a descent.
    rule: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
    _grids: dict[Scenario, tuple[Grid, float]] = field(default_factory=dict, init=False)
    smooth = True

    def exact(self, loop: Loop) -> tuple[float, float]:
        return self.noise.rms(loop, self.on) / self.bound, 0.0

    def scaled(self, factor: float) -> "Rms":
        return Rms(self.on, self.noise, factor * self.bound, nominal=self.nominal)

    def transposed(self, problem: Problem) -> "Rms":
        return replace(self, on=DUAL[str(self.on)])

    def fitted(self, domain: Domain, poles: Array, tunable: Realization) -> "Rms":
        edges = self.noise.panels(domain.to_half_plane(poles))
        return replace(self, rule=self.noise.rule(edges[:-1], edges[1:], ROUGH))

    def ratios(self, sample: Sample) -> "Variance":
        scenario = sample.scenario
        if scenario not in self._grids:
            self._grids[scenario] = self._grid(sample)
        grid, correction = self._grids[scenario]
        return Variance(Gains(grid, sample.perturbation, np.array([correction / self.bound])))

    def _grid(self, sample: Sample) -> tuple[Grid, float]:
        """The rule's rows; and, where the poles were only an approximation's, the factor that makes
        it exact for this controller."""
        (nu, factors), scenario = self.rule, sample.scenario
        bounds = {0: unit_bound(self.on, scenario.plant)}
        grid = Grid.of(
            [scenario.plant], scenario.internal_model, bounds, nu, scenario.domain.points(nu)
        )
        factors = factors[grid.at[grid.index]]
        direct, right, fed = (
            driven(x, factors) for x in (grid.direct, grid.right, grid.references)
        )
        grid = replace(grid, direct=direct, right=right, references=fed)
        if scenario.plant.true_plant is None:
            return grid, 1.0
        loop = closed(
            scenario.domain,
            scenario.plant,
            behind(sample.perturbation.tunable, scenario.internal_model),
        )
        rough = np.exp(Variance(Gains(grid, sample.perturbation, np.ones(1))).logs[0])
        correction = self.noise.rms(loop, self.on) / rough
        return grid, float(correction) if 0.5 < correction < 2 else 1.0

    @property
    def work(self) -> float:
        return 0.5 + len(self.rule[0]) / 400

    @property
    def on_reference(self) -> bool:
        return "reference" in sources_of(self.on)

    def bounds_gain(self, plant: Generalized) -> bool:
        return plant.shows_gain(self.on) and self.noise.fills_the_band

    @property
    def states(self) -> int:
        return _outline(self.noise).order if self._has_shape else 0

    @property
    def _has_shape(self) -> bool:
        is_rejected = self.on in _REJECTED or isinstance(self.on, Path)
        return is_rejected and self.noise.filter.order > 0

    def below(self, share: float) -> float:
        """The frequency below which this share of the noise's variance lies, in rad/s."""
        nu, parts = self.noise.own_rule
        return float(
            self.noise.domain.omega(nu[np.searchsorted(parts.cumsum(), share * parts.sum())])
        )

    @property
    def speeds(self) -> list[float]:
        return [self.below(0.5)] if self._has_shape else []

    def as_norm(self, plant: Generalized, factor: Realization) -> Bound:
        """The function times the outline of the noise and a scalar factor, over the bound."""
        outputs, channels = plant.size(self.on)
        weight = (
            (factor @ _outline(self.noise)).scaled(channels**0.5 / self.bound).repeated(outputs)
        )
        return Bound(((self.on, Weight(weight, (), self.noise.domain)),))

    def surrogates(self, problem: Problem) -> list[Bound]:
        """The least variance leaves a flat spectrum, so a level on the spectrum leads there."""
        domain, plant = problem.domain, problem.plants[0]
        if self._has_shape:
            band = np.pi / domain.period if domain.discrete else np.inf
            level = np.sqrt(min(band, 3 * self.below(0.9)) / np.pi)
            return [self.as_norm(plant, Realization.static(np.full((1, 1), level)))]
        if self.noise.is_endless:
            return []
        own = np.sqrt(plant.size(self.on)[1] * self.noise.own_rule[1].sum())
        return [unit_bound(self.on, plant).scaled(own / (2 * self.bound))]


@lru_cache(maxsize=8)
def _outline(noise: Noise) -> Realization:
    """A scalar filter of few states, in the loop's own v, with about the noise's density."""
    domain, V = noise.domain, noise.filter
    if noise.period == domain.period and V.D.size == 1 and V.order <= NOISE_STATES:
        return V.shifted(-domain.origin).scaled(np.sqrt(noise.period or 1))
    nu, parts = noise.own_rule
    roots = noise.root(nu)
    sizes = np.sqrt(squares(roots) / roots.shape[1])
    sizes = np.hypot(
        sizes, _OUTLINE_FLOOR / np.sqrt((parts / sizes**2)[sizes > 0].sum() / parts.sum())
    )
    target = Target(nu, sizes[:, None, None])
    V = shaping_filter(target, None, _OUTLINE_ERROR, strictly_proper=False, most=NOISE_STATES)[0]
    return domain.to_half_plane.inverse().system(V)


class Variance:
    """One loop's RMS against the bound."""

    def __init__(self, gains: Gains) -> None:
        self._gains, self._parts = gains, np.exp(2 * gains.logs)
        self.logs = np.log([np.nan_to_num(self._parts.sum(), nan=np.inf)]) / 2

    def softened(self, power: float) -> Array:
        return self.logs

    @property
    def _shares(self) -> Array:
        return _MAGNIFIED * self._parts / self._parts.sum()

    def gradient(self, power: float, offset: float) -> Array:
        share = np.exp(power * self.logs[0] + offset)
        return share * self._gains.gradient(self._shares) / _MAGNIFIED

    def derivatives(self, power: float, offset: float) -> tuple[Array, Array]:
        shares = self._shares
        if not np.isfinite(shares).all():
            raise np.linalg.LinAlgError("the noise's variance overflowed")
        slope, _, bend = (x / _MAGNIFIED for x in self._gains.derivatives(shares, 2, shares[:, 0]))
        share = np.exp(power * self.logs[0] + offset)
        return share * slope, share * (bend + (power - 2) * np.outer(slope, slope))
