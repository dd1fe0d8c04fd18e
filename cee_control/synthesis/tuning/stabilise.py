"""The first phase at a fixed order: pushing the closed-loop poles into the stable region.

Each round stands a wall just beyond the worst pole, and minimises a soft maximum of the poles'
nearness to it. A wall that stands far off moves the poles together; a near one only the worst.
"""

from dataclasses import replace

import numpy as np

from ...loops.peak import frequency_grid
from ...loops.problem import Bound
from ...systems.realization import Realization
from .descent import Descent
from .family import Family
from .grid import Grid
from .poles import POWER, Wall
from .trial import Scene

_MAX_ROUNDS, _STEPS, _POWER = 40, 10, 8

#: A round that moves the worst pole by less than this share of its distance from the wall has
#: stalled. The wall then comes nearer, and after so many stalls in a row the phase has failed.
_HEADWAY, _STALLS = 0.03, 3

#: It has failed too if so many rounds have left this share of the worst pole's growth rate.
_CRAWL, _LEFT = 8, 0.9


def stabilised(
    descent: Descent, family: Family, free: Realization, bounds: tuple[Bound, ...], speed: float
) -> Realization | None:
    """A controller that stabilises the working plants, if one is found from this one.

    Any `bounds` are minimised along the wall too, which leads to a better loop but less surely to
    a stable one. `speed` is a frequency at which the loop acts.
    """

    def slowest(free: Realization) -> float:
        return min(family.slowest(member, free) for member in family.working)

    nearness, stalls, growths = 1.0, 0, [np.inf] * _CRAWL
    for _ in range(_MAX_ROUNDS):
        before = slowest(free)
        if before > 0:
            return free if descent.has_form(free) else None
        if stalls == _STALLS or not -before <= _LEFT * growths[-_CRAWL]:
            return None
        if not np.isfinite(before) or descent.effort.exhausted:
            return None
        growths.append(-before)
        gap = nearness * max(-before, 0.02 * speed)
        scene = _behind_wall(descent, family, free, bounds, gap - before)
        fitted = descent.constrained(scene, free)
        if fitted is None:
            return None
        if slowest(fitted) > before - gap:
            trial = descent.trial(scene, fitted)
            if bounds:
                scales = trial.worst / np.maximum(trial.peaks(), 1e-300)
                trial = descent.trial(replace(scene, scales=scales), fitted)
            fitted = descent.run(trial, _POWER, (1.5 * gap - before) ** -POWER, _STEPS)[0].free
        headway, free = (slowest(fitted) - before) / gap, fitted
        if headway < _HEADWAY:
            nearness, stalls, bounds = nearness / (1 if bounds else 5), stalls + (not bounds), ()
        else:
            nearness, stalls = min(nearness * (1 + (headway > 0.5)), 1), 0
    return None


def _behind_wall(
    descent: Descent, family: Family, free: Realization, bounds: tuple[Bound, ...], growth: float
) -> Scene:
    """A grid along the curve on which modes grow at this rate."""
    domain, members = descent.domain, family.working
    radius = np.exp(growth * domain.period)
    offset = radius - 1 if domain.discrete else growth
    roots = np.concatenate([r for m in members for r in (m.poles(free), m.plant.poles)])
    nu = frequency_grid(domain.to_half_plane((roots - offset) / radius), 7 if bounds else 4, 5)
    plants, points = [member.plant for member in members], offset + radius * domain.points(nu)
    grid = Grid.of(plants, descent.structure.model, bounds, nu, points, len(bounds))
    return Scene(members, grid, np.ones(len(bounds)), 0, Wall(1.0, growth), wall_binds=True)
