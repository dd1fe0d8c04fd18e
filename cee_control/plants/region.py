"""The region on which S is asked to be analytic and bounded.

Conditions on the stability boundary become interior when the region is a little larger than the
unstable one. What is left of the w plane is a disc with diameter ``[-1/fast, -slow]``, and it
holds every closed-loop pole that the design places.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..systems.checks import Array
from ..systems.mobius import Mobius
from .domain import DECAY_CLEARANCE, Domain

#: Margins shrink by this factor at a time, at most this often.
_SHRINK = 3.0
_MAX_SHRINKS = 24


@dataclass(frozen=True)
class Region:
    """The unstable region, grown by the margin `slow` at w = 0 and `fast` at 1/w = 0."""

    domain: Domain
    slow: float = 0.0
    fast: float = 0.0

    @staticmethod
    def for_decay(domain: Domain, decay_rate: float) -> "Region":
        """The least region outside which every mode beats the decay rate."""
        rate = decay_rate * DECAY_CLEARANCE**2
        if not domain.discrete:
            return Region(domain, rate)
        margin = min(float(np.tanh(rate * domain.period / 2)), 1 - 1e-9)
        return Region(domain, margin, margin)

    @property
    def to_half_plane(self) -> Mobius:
        """From v to a variable in which the region is the right half plane."""
        return Mobius(1, self.slow, self.fast, 1) @ self.domain.to_half_plane

    def to_disc(self, points: Array) -> Mobius:
        """From v to the unit disc, centred among the points; just 1/z if nothing is grown."""
        centre = 1.0
        if self.slow or self.fast or not self.domain.discrete:
            sizes = nonzero_sizes(self.to_half_plane(points))
            centre = float(np.sqrt(sizes.min() * sizes.max())) if len(sizes) else 1.0
        return Mobius(-1, centre, 1, centre) @ self.to_half_plane

    def excludes(self, points: Array) -> bool:
        """Whether every point lies in the disc that is left."""
        return bool((self.to_half_plane(points).real < 0).all())


def nonzero_sizes(points: Array) -> Array:
    """The magnitudes that are neither 0 nor infinite."""
    sizes = np.abs(points)
    return sizes[(sizes > 0) & np.isfinite(sizes)]


@dataclass(frozen=True)
class Margins:
    """How far a region may usefully grow beyond the least one, at each end."""

    least: Region
    slow: float
    fast: float

    @staticmethod
    def around(least: Region, conditions: Array, others: Array) -> "Margins":
        """Margins at the ends that have boundary conditions, on the scale of the conditions.

        The default closed-loop poles mirror the conditions in the region's edge, so these
        margins set how fast an integrator is moved and how soon the controller rolls off.
        """
        domain = least.domain
        w = domain.to_half_plane(conditions)
        edge = w[domain.on_boundary(conditions)]
        # In discrete time, delays and sampling zeros say nothing about the plant's speed.
        ceiling = 0.99 if domain.discrete else np.inf
        sizes = [nonzero_sizes(x) for x in (w, domain.to_half_plane(others))]
        sizes = [x[x < ceiling] for x in sizes]
        if not len(sizes[0]):
            typical = np.exp(np.log(sizes[1]).mean()) if len(sizes[1]) else min(1.0, ceiling / 20)
            sizes[0] = np.array([typical])
        slow = sizes[0].min() / 2 if np.isfinite(edge).any() else 0.0
        top = max(sizes[0].max(), least.slow, float(domain.discrete))
        fast = 1 / (4 * top) if np.isinf(edge).any() else 0.0
        if domain.discrete:  # the disc that is left must not be empty
            slow, fast = slow * (1 - least.slow), fast * (1 - least.fast)
        return Margins(least, slow, fast)

    def region(self, slow: float = 1.0, fast: float | None = None) -> Region:
        """The region with these fractions of the margins."""
        least = self.least
        fast = slow if fast is None else fast
        return replace(
            least, slow=least.slow + slow * self.slow, fast=least.fast + fast * self.fast
        )

    def widest(self, good: Callable[[Region], bool]) -> Region | None:
        """The largest region found that is `good`: shrink both margins, then let each grow back."""
        for count in range(_MAX_SHRINKS if self.slow or self.fast else 1):
            if good(self.region(_SHRINK**-count)):
                break
        else:
            return None
        shrinks = [float(count)] * 2
        ends = [k for k, margin in enumerate((self.slow, self.fast)) if margin]
        for end in reversed(ends):
            step = 1.0 if len(ends) > 1 else 0.5
            while step >= 0.25 and shrinks[end] > 0:
                trial = shrinks.copy()
                trial[end] = max(trial[end] - step, 0)
                grown = good(self.region(*(_SHRINK**-k for k in trial)))
                shrinks = trial if grown else shrinks
                step = step if grown and step == 1 else step / 2
        return self.region(*(_SHRINK**-k for k in shrinks))
