"""The peaks over frequency of mu and of the worst-case gain, for a loop with unmodelled dynamics.

With one Delta of one block they are exact, and with more they are upper bounds. A loop is stable
for every Delta if it is stable without, and the mu of the Deltas alone stays below 1.
"""

from functools import partial

import numpy as np

from ..systems import mu
from ..systems.checks import Array
from ..systems.matrices import largest_gain, times
from .loop import Loop
from .problem import Bound
from .unmodelled import Interconnection, is_exposed, stability_bound

#: Where the mu of the Deltas is above this, the worst-case gain may have a narrow peak.
_NEAR_EDGE = 0.8


def robust_stability(loop: Loop) -> float:
    """The peak of the Deltas' mu, which is 0 without any. The loop is stable without them."""
    return _stability(loop)[0] if loop.plant.deltas else 0.0


def mu_peak(loop: Loop, bound: Bound) -> tuple[float, float]:
    """At most 1 if the bound holds for every Delta; and its frequency nu."""
    joined = Interconnection(loop.plant, bound)
    return loop.largest(partial(_sizes, loop, joined, False), bound.band, joined.roots)


def worst_peak(loop: Loop, bound: Bound, *, on_points: bool = False) -> tuple[float, float]:
    """The largest gain under the bound for any Delta, and its frequency nu.

    It is infinite if a Delta may make the loop unstable. `on_points` keeps to those of data.
    """
    if not is_exposed(loop.plant, bound):
        return loop.peak(bound) if on_points else loop.norm(bound)
    size, where, critical = _stability(loop)
    if size >= 1 or all(weight.is_zero for _, weight in bound.terms):
        return np.inf if size >= 1 else 0.0, where
    joined, (low, high) = Interconnection(loop.plant, bound), bound.band
    sizes = partial(_sizes, loop, joined, True)
    if on_points and (curve := loop.points_in(bound.band)) is not None:
        return max(zip(sizes(curve.nu).tolist(), curve.nu.tolist(), strict=True))
    return loop.largest(
        sizes, bound.band, joined.roots, critical[(low < critical) & (critical < high)]
    )


def highest(loop: Loop, bound: Bound) -> float:
    """That gain as it is reported, which for data is on their points."""
    return worst_peak(loop, bound, on_points=True)[0]


def worst_over_omega(loop: Loop, bound: Bound) -> float:
    """The same of the gain divided by the frequency in rad/s."""
    if not is_exposed(loop.plant, bound):
        return loop.peak_over_omega(bound)
    roots = Interconnection(loop.plant, bound).roots
    omega = loop.domain.omega
    return loop.largest(lambda nu: worst_gains(loop, bound, nu) / omega(nu), bound.band, roots)[0]


def worst_at_end(loop: Loop, bound: Bound, nu: float) -> float:
    """The largest gain for any Delta, as the frequency tends to nu, which is 0 or infinity."""
    if not is_exposed(loop.plant, bound) or loop.points is not None:
        return loop.gain_at_end(bound, nu)
    own = loop.resolving(loop.domain.to_half_plane(Interconnection(loop.plant, bound).roots))
    return float(worst_gains(loop, bound, np.clip([nu], own.min(), own.max()))[0])


def worst_gains(loop: Loop, bound: Bound, nu: Array) -> Array:
    """The largest for any Delta at each frequency. The loop must be stable for every Delta."""
    return _sizes(loop, Interconnection(loop.plant, bound), True, nu)


def _stability(loop: Loop) -> tuple[float, float, Array]:
    """The peak of the Deltas' mu, its frequency nu, and those seen at which it is near 1."""
    if not loop.known_stability:
        joined, near = Interconnection(loop.plant, stability_bound(loop.plant)), []

        def sizes(nu: Array) -> Array:
            found = _sizes(loop, joined, False, nu)
            near.append(nu[found > _NEAR_EDGE])
            return found

        size, where = loop.largest(sizes, joined.bound.band, joined.roots)
        loop.known_stability.append((size, where, np.concatenate(near)))
    return loop.known_stability[0]


def _sizes(loop: Loop, joined: Interconnection, skewed: bool, nu: Array) -> Array:
    points, extended = loop.domain.points(nu), joined.extended
    if loop.plant.system.inputs > loop.plant.controls:  # beside a pole its parts would cancel
        parts = [times(weight(points), loop.channel(on, nu)) for on, weight in extended.terms]
        M = joined.matrix(np.concatenate(parts, axis=1), points)
    else:
        M = joined.matrix(loop.response(extended, points), points)
    M, bound = np.nan_to_num(M, posinf=0, neginf=0), mu.worst_gain if skewed else mu.mu
    return largest_gain(bound(M, joined.blocks, mu.unknown(len(M), joined.blocks)).matrix)
