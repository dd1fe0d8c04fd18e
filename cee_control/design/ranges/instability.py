"""The search of a box for an unstable loop.

Corners are not enough: a loop may fail only on a thin sheet, where one resonance passes another.
So from the well-spread points, climbs move these to the right: the rightmost pole, the least damped
pole in each band of frequencies, and each pair of lightly damped poles that come close. With
unmodelled dynamics mu is climbed too, and for data, which show no poles, the peak of S.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from ...loops.loop import Loop
from ...loops.problem import unit_bound
from ...loops.robust import robust_stability
from ...systems.checks import Array
from .box import Loops, UnbuiltError
from .climbing import apart, climbed, peaks_among, slid

Figure = Callable[[Loop], float]

#: A pole with more damping is followed only as the rightmost one.
_LIGHT = 0.3

#: Bands of frequencies span this factor, and so many get a climb.
_BAND, _BANDS = 1.2, 4

#: Poles this close, relatively, may drive each other across the axis. Such pairs get so many
#: climbs, at frequencies this factor apart, whose first steps stay within this share of the box.
_CLOSE, _PAIRS, _APART, _BESIDE = 0.1, 6, 1.03, 0.01

#: Each figure is -1 at the start of a climb, and 0 where the loop is unstable. A climb is given up
#: if it cannot get this far, and has settled if a step gains this little.
_WANTED, _SETTLED = -0.5, 0.01

#: A climb has settled if a step gains this share of its first height: one into an unstable region,
#: and one up to it.
_DEEPER, _NEARER = 1e-3, 0.1


def is_unstable(loops: Loops, point: Array, factor: float = 1.0) -> bool:
    """With the weights of any Deltas so many times larger. So is a plant that cannot be built."""
    try:
        loop = loops.at(point)
    except UnbuiltError:
        return True
    return not (loop.well_posed and loop.decays and factor * robust_stability(loop) < 1)


def unstable_points(loops: Loops, factor: float = 1.0) -> Iterator[Array]:
    """In the box that has grown by the factor. The first of them are the cheapest to find."""
    points = factor * loops.box.spread
    is_bad = partial(is_unstable, loops, factor=factor)
    yield from filter(is_bad, points)
    points = np.array([point for point in points if not is_bad(point)])
    if len(points):
        yield from filter(is_bad, _climbs(loops, points, factor))


def deepened(loops: Loops, point: Array) -> Array:
    """From a point at which the loop is unstable, to where it is most so."""
    height = partial(height_at, loops, cause_at(loops, point))
    return climbed(height, point, loops.box.ends(), _DEEPER * abs(height(point)), 10 * _BESIDE)


def unstable_near(loops: Loops, point: Array, factor: float) -> Array | None:
    """In the box of this factor, which the unstable point is outside."""
    cause, ends = cause_at(loops, point), loops.box.ends(factor)
    start = slid(partial(height_at, loops, cause), point, ends)

    def height(other: Array) -> float:
        return np.inf if is_unstable(loops, other, factor) else height_at(loops, cause, other)

    radius = 1 - factor / max(loops.box.reach(point), factor)
    found = climbed(height, start, ends, _NEARER * abs(height(start)), radius)
    return found if is_unstable(loops, found, factor) else None


def cause_at(loops: Loops, point: Array) -> Figure:
    """The figure that has passed its limit at an unstable point."""
    try:
        loop = loops.at(point)
        if loop.plant.deltas and loop.well_posed and loop.decays:
            return _mu
    except UnbuiltError:
        loop = loops.at(loops.box.nominal)
    return _growth if loop.shows_poles else _nearness


def height_at(loops: Loops, figure: Figure, point: Array) -> float:
    try:
        loop = loops.at(point)
    except UnbuiltError:
        return np.inf
    return figure(loop) if loop.well_posed else np.inf


def _growth(loop: Loop) -> float:
    return -float(loop.domain.decay(loop.poles).min(initial=1e100))


def _mu(loop: Loop) -> float:
    return robust_stability(loop) if loop.decays else np.inf


def _nearness(loop: Loop) -> float:
    """Minus the least distance of the loop gain from -1, or that distance once it has passed."""
    return (-1 if loop.decays else 1) / loop.norm(unit_bound("S", loop.plant))[0]


def _modes(loop: Loop) -> Array:
    """The poles of the upper half plane, in s."""
    poles = loop.poles[loop.poles.imag > 0]
    return np.log1p(poles) / loop.domain.period if loop.domain.discrete else poles


def _growth_near(centre: complex, count: int, loop: Loop) -> float:
    """Of so many poles that are nearest to a point, relative to their frequency."""
    poles = _modes(loop)
    poles = poles[np.abs(poles - centre).argsort()[:count]]
    return float((poles.real / np.abs(poles)).max(initial=-1))


def _climbs(loops: Loops, points: Array, factor: float) -> Iterator[Array]:
    """Where each ends, from points at which the loop is stable."""
    ends, first = loops.box.ends(factor), loops.at(points[0])
    whole: list[Figure] = [_growth if first.shows_poles else _nearness]
    if first.plant.deltas:
        whole.append(lambda loop: factor * _mu(loop) - 1)
    modes = [_modes(loops.at(point)) for point in points]
    starts = chain(
        *(islice(_highest(loops, points, figure), 3) for figure in whole),
        islice(_least_damped(modes), _BANDS),
        islice(_close_pairs(modes), _PAIRS),
    )
    for k, figure, radius in starts:
        unit = abs(height_at(loops, figure, points[k])) or 1.0

        def height(point: Array, figure: Figure = figure, unit: float = unit) -> float:
            return height_at(loops, figure, point) / unit

        yield climbed(height, points[k], ends, _SETTLED, radius, _WANTED)


#: A start: the place of its point, its figure, and its first radius.
_Start = tuple[int, Figure, float]


def _highest(loops: Loops, points: Array, figure: Figure) -> Iterator[_Start]:
    heights = np.array([height_at(loops, figure, point) for point in points])
    return ((k, figure, 1.0) for k in peaks_among(points, heights))


def _least_damped(modes: list[Array]) -> Iterator[_Start]:
    each = [(-s.real / abs(s), k, s) for k, own in enumerate(modes) for s in own.tolist()]
    for k, pole in apart([x for x in each if x[0] < _LIGHT], _BAND):
        yield k, partial(_growth_near, pole, 1), 10 * _BESIDE


def _close_pairs(modes: list[Array]) -> Iterator[_Start]:
    each = []
    for k, own in enumerate(modes):
        own = own[-own.real < _LIGHT * np.abs(own)]
        own = own[own.imag.argsort()]
        centres = (own[1:] + own[:-1]) / 2
        gaps = np.diff(own.imag) / centres.imag
        each += [(gap, k, s) for gap, s in zip(gaps, centres.tolist(), strict=True) if gap < _CLOSE]
    for k, centre in apart(each, _APART):
        yield k, partial(_growth_near, centre, 2), _BESIDE
