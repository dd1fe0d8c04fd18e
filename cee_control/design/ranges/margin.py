"""The robust margin: the least factor on all ranges and weights at which a loop is unstable.

The box grows until a corner fails. Then it is shrunk, and the unstable point with it, until that
point is just stable. The point leaves a thin unstable sheet long before the box does, so it slides
along the sheet into a smaller box, and so on. The last box is searched for another way to fail.
"""

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...systems.checks import Array
from ..results.robustness import MOST
from .box import Loops, UnbuiltError
from .climbing import flips
from .instability import cause_at, height_at, is_unstable, unstable_near, unstable_points

#: The next search is in a box this much smaller, which is how well the margin is known.
_INSIDE = 0.998

#: Each search finds another way to fail, and few loops have more than two.
_SEARCHES = 12

#: An unstable region is followed through so many boxes. The step from one to the next grows by this
#: factor where the region is found again, and falls by it where it is lost.
_SHRINKS, _STRIDE = 30, 4

#: Each halves the doubt in the factor: during the search, and for the point that is reported.
_ROUGHLY, _FINELY = 11, 22

#: The share by which a parameter is taken back, to see its effect.
_BACK = 1e-3


class Margin(NamedTuple):
    """With no `critical` point, it is where the search has ended, and only a lower bound."""

    factor: float
    critical: Array | None = None
    #: Each parameter's share in the loss of stability, and last that of the unmodelled dynamics.
    shares: Array | None = None
    #: Why no larger box could be searched, if `build` has failed.
    unbuilt: str | None = None


def robust_margin(loops: Loops, unstable: Array | None) -> Margin:
    """From a point of the box at which the loop is `unstable`, if there is one."""
    box = loops.box
    if is_unstable(loops, box.nominal, 0.0):
        return Margin(0.0, box.nominal)
    point, factor = (unstable, 1.0) if unstable is not None else _failing_corner(loops)
    for _ in range(_SEARCHES):
        beside = []
        if point is not None:
            point, factor = _followed(loops, point, factor)
            beside = flips(box.clipped(point, factor * _INSIDE), box.ends(factor * _INSIDE))
        inside = factor * _INSIDE
        failing = (x for x in beside if is_unstable(loops, x, inside))
        if (other := next(chain(failing, unstable_points(loops, inside)), None)) is None:
            break
        point, factor = other, inside
    if point is None:
        return Margin(MOST)
    factor = _just_unstable(loops, point, factor, _FINELY)
    try:
        loops.at(point := box.clipped(point, factor))
    except UnbuiltError as error:
        return Margin(factor, unbuilt=str(error))
    return Margin(factor, point, _shares(loops, point, factor))


def _failing_corner(loops: Loops) -> tuple[Array | None, float]:
    for factor in (1.5, 2.5, 5.0, MOST):
        for corner in factor * loops.box.corners:
            if is_unstable(loops, corner, factor):
                return corner, factor
    return None, MOST


def _followed(loops: Loops, point: Array, factor: float) -> tuple[Array, float]:
    """The unstable region of this point, toward the nominal plant: its nearest point and factor."""
    factor, step = _just_unstable(loops, point, factor, _ROUGHLY), 1
    point = loops.box.clipped(point, factor)
    for _ in range(_SHRINKS):
        inside = factor * _INSIDE**step
        if (found := unstable_near(loops, point, inside)) is not None:
            factor, step = _just_unstable(loops, found, inside, _ROUGHLY), step * _STRIDE
            point = loops.box.clipped(found, factor)
        elif step > 1:
            step //= _STRIDE
        else:
            break
    return point, factor


def _just_unstable(loops: Loops, point: Array, factor: float, halvings: int) -> float:
    """By bisection, from a factor at which the point is unstable."""
    low = 0.0
    for _ in range(halvings):
        middle = (low + factor) / 2
        if is_unstable(loops, loops.box.clipped(point, middle), middle):
            factor = middle
        else:
            low = middle
    return factor


def _shares(loops: Loops, point: Array, factor: float) -> Array:
    """Only a parameter at an end of its grown range limits the margin."""
    height = partial(height_at, loops, cause_at(loops, point))
    is_at_end = point != loops.box.clipped(point, factor * _INSIDE)
    falls = np.zeros(len(point) + 1)
    for k in np.flatnonzero(is_at_end):
        falls[k] = height(point) - height(point * (1 - _BACK * np.eye(len(point))[k]))
    if not is_unstable(loops, point, 0.0):
        falls[-1] = _BACK * height(point)
    falls = np.maximum(np.nan_to_num(falls, posinf=1e100), 0)
    return falls / (falls.sum() or 1)
