"""A SISO design in the gamma and spectral zeros for which a direct call gives it again.

Spectral zeros belong to a region. A descent chooses its own, and a direct call takes the widest
that its gamma and zeros allow. So the same S is written on that region. As gamma grows the zeros
tend to the poles of S, and the region stops moving.
"""

from contextlib import suppress

import numpy as np

from ...errors import ConvergenceError
from ...plants.limit import limit
from ...plants.plant import Plant
from ...systems.checks import BREAKDOWNS
from .direct import divided, least_with_margins, region_for
from .interpolant import Interpolant, coprime_factors
from .scalar import ScalarProblem
from .solved import Solved

#: Gamma is tried at these multiples of the descent's, with so many regions at each.
_RISES, _REGIONS = 2.0 ** np.arange(9), 3

#: The design that is found must have the same ``W S`` to this, against the first gamma.
_SAME = 1e-6


def restated(
    plant: Plant, weight: Plant, problem: ScalarProblem, before: Interpolant, *, is_free: bool
) -> Solved | None:
    """None if the plant's conditions are not all of the design's, or no gamma will do."""
    if len(before.spectral_zeros) != len(problem.all_conditions()[0]) - 1:
        return None
    least = limit(plant, weight, problem.options.conditions)
    if problem.options.decay_rate:
        least = max(least, least_with_margins(problem))
    weighted = before.system.scaled(before.gamma)
    points = plant.domain.points(np.abs(plant.domain.to_half_plane(weighted.poles())))
    for gamma in before.gamma * _RISES[: None if is_free else 1]:
        region = region_for(problem, (least, gamma), weighted.poles())[0]
        with suppress(ConvergenceError, *BREAKDOWNS):
            for _ in range(_REGIONS):
                if region is None or not region.excludes(weighted.poles()):
                    break
                to_half_plane = region.to_half_plane
                factors = coprime_factors(to_half_plane.system(weighted.scaled(1 / gamma)))
                zeros = to_half_plane.inverse()(factors.poles())
                last, region = region, region_for(problem, (least, gamma), zeros)[0]
                if region is not None and region == last:
                    found = problem.solve(region, gamma, zeros)
                    miss = np.abs(gamma * found.contraction(points) - weighted(points))
                    return divided(problem, found) if (miss < _SAME * before.gamma).all() else None
    return None
