"""The local peaks of a gain over frequency, each of which is worst on another plant.

A resonance may stay below the peak at the crossover on all but a corner of the box. The highest
peak then shows no way there, so each hump is climbed by itself.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...loops.loop import Loop
from ...loops.problem import Bound
from ...systems.matrices import largest_gain
from .climbing import apart

#: Humps within this factor in frequency are taken for one that has moved.
_WIDTH = 1.5

#: A hump must stand so far above the lowest gain within that width. A ripple does not.
_RISE = 1.02


def humps(loop: Loop, bound: Bound) -> list[tuple[float, float]]:
    """The height and the frequency nu of each, roughly, and without any Delta."""
    roots = np.concatenate([weight.roots for _, weight in bound.terms])
    nu = np.unique(loop.resolving(loop.domain.to_half_plane(roots)))
    nu = nu[(bound.band[0] <= nu) & (nu <= bound.band[1])]
    values = loop.response(bound, loop.domain.points(nu))
    gains = largest_gain(np.nan_to_num(values, posinf=0, neginf=0))
    is_top = (gains[1:-1] >= gains[:-2]) & (gains[1:-1] > gains[2:])
    return [
        (gains[k], nu[k])
        for k in 1 + np.flatnonzero(is_top)
        if gains[k] > _RISE * gains[(nu[k] / _WIDTH < nu) & (nu < nu[k] * _WIDTH)].min()
    ]


def highest_humps(loops: dict[int, Loop], bound: Bound) -> Iterator[tuple[int, Bound]]:
    """Highest first: the key of the loop on which each is so, and the bound on its band alone."""
    each = [(-height, k, nu) for k, loop in loops.items() for height, nu in humps(loop, bound)]
    for k, nu in apart(each, _WIDTH):
        band = max(bound.band[0], abs(nu) / _WIDTH), min(bound.band[1], abs(nu) * _WIDTH)
        yield k, replace(bound, band=band)
