"""Local maxima of a function in a box, from its values alone.

Starts are the points of a sample that are higher than their neighbours. A climb takes quasi-Newton
steps within a trust region, on finite differences. Its first model is linear, so with a radius of 1
the first step is to a corner, where most worst cases are.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.optimize

from ...systems.checks import Array

#: A figure of the loop at a point. It is infinite where the loop is unstable, which ends a climb.
Height = Callable[[Array], float]

#: The most steps of a climb, and the most cuts of one step.
_STEPS, _CUTS = 15, 4

#: The finite difference, as a share of the box. A norm has seven digits, and a resonance passes its
#: own width in a thousandth of a range.
_DIFFERENCE = 2e-5


def peaks_among(points: Array, heights: Array) -> Array:
    """The places of those points that none of their neighbours is above, highest first."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    neighbours = distances.argsort(axis=1)[:, : 3 + points.shape[1] // 2]
    ranks = np.argsort(np.argsort(-heights, kind="stable"))
    found = np.flatnonzero(ranks == ranks[neighbours].min(axis=1))
    return found[ranks[found].argsort()]


def apart(
    ranked: Sequence[tuple[float, int, complex]], factor: float
) -> Iterator[tuple[int, complex]]:
    """From ranks, keys, and roots or frequencies: lowest rank first, and without any whose
    magnitude is within a factor of an earlier one's."""
    taken: list[float] = []
    for _, k, root in sorted(ranked, key=lambda each: each[0]):
        if all(not other / factor < abs(root) < other * factor for other in taken):
            taken.append(abs(root))
            yield k, root


def climbed(
    height: Height,
    point: Array,
    ends: tuple[Array, Array],
    settled: float,
    radius: float = 1.0,
    wanted: float = -np.inf,
) -> Array:
    """A local maximum, to within `settled`. The radius is a share of the box.

    The climb is given up if the corner that its slope points to is below what is `wanted`, both by
    that slope and in fact.
    """
    (lower, upper), value, width = ends, height(point), ends[1] - ends[0]
    bend, last = np.zeros((len(point),) * 2), None
    for _ in range(_STEPS):
        if not np.isfinite(value):
            break
        probes = _probes(point, ends)
        rises = np.array([height(probe) for probe in probes]) - value
        if not np.isfinite(rises).all():
            return probes[np.nanargmax(rises)] if (rises == np.inf).any() else point
        slope = rises * width / (probes.diagonal() - point)
        if last is not None:
            bend = _updated(bend, last[0], last[1] - slope)
        room = (lower - point) / width, (upper - point) / width
        if value + np.maximum(slope * room[0], slope * room[1]).sum() < wanted:
            corner = np.select([slope < 0, slope > 0], ends, point)
            if not height(corner) > wanted:
                break
            point, value, last = corner, height(corner), None
            continue
        for _ in range(_CUTS):
            step = _step(slope, bend, np.maximum(room[0], -radius), np.minimum(room[1], radius))
            if slope @ step - step @ bend @ step / 2 < settled:
                return point
            trial = np.select([step <= room[0], step >= room[1]], ends, point + step * width)
            if (found := height(trial)) > value:
                break
            # The parabola through the failed step has its top at this share of it.
            share = slope @ step / (slope @ step + value - found) / 2
            radius = np.abs(step).max() * float(np.clip(np.nan_to_num(share), 0.1, 0.5))
        else:
            break
        point, value, last = trial, found, (step, slope)
        radius = max(radius, 3 * np.abs(step).max())
    return point


def slid(height: Height, point: Array, ends: tuple[Array, Array]) -> Array:
    """From a point outside the box to one in it: toward the corner that the slope points to, until
    it is as high to first order; or that corner, if it is higher."""
    probes, inside = _probes(point, ends), point.clip(*ends)
    rises = np.array([height(probe) for probe in probes]) - height(point)
    if not np.isfinite(rises).all():
        return inside
    slope = rises / (probes.diagonal() - point)
    corner = np.select([slope < 0, slope > 0], ends, inside)
    lost, room = slope @ (point - inside), slope @ (corner - inside)
    level = corner if lost >= room else inside + max(lost, 0) / (room or 1) * (corner - inside)
    return max(corner, level, key=height)


def _probes(point: Array, ends: tuple[Array, Array]) -> Array:
    """For finite differences: each row has one parameter moved toward the middle of its range."""
    lower, upper = ends
    return point + np.diag(
        np.where(2 * point > lower + upper, -1, 1) * (upper - lower) * _DIFFERENCE
    )


def flips(point: Array, ends: tuple[Array, Array]) -> list[Array]:
    """The point, and those that have one of its parameters at the farther end."""
    farther = np.where(point - ends[0] > ends[1] - point, *ends)
    return [point, *np.where(np.eye(len(point), dtype=bool), farther, point)]


def _updated(bend: Array, step: Array, fall: Array) -> Array:
    """The BFGS update of minus the Hessian, where the slope has fallen along the step."""
    if not fall @ step > 0:
        return bend
    if (known := step @ bend @ step) > 0:
        bend = bend - np.outer(bend @ step, bend @ step) / known
    return bend + np.outer(fall, fall) / (fall @ step)


def _step(slope: Array, bend: Array, lowest: Array, highest: Array) -> Array:
    """The top of the model within the bounds. A parameter with no effect stays where it is."""
    scale = np.abs(slope).max() + np.abs(bend).max() + 1e-300
    curvatures, axes = np.linalg.eigh(bend / scale)
    roots = np.sqrt(np.maximum(curvatures, 0) + 1e-7)
    bounds = lowest, np.maximum(highest, lowest + 1e-15)
    return scipy.optimize.lsq_linear(
        (axes * roots).T, slope / scale @ axes / roots, bounds, "bvls"
    ).x
