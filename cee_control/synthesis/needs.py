"""What weights that are infinite somewhere on the stability boundary ask of the controller.

The weighted map must vanish there as fast as the weight grows. Whatever the plant does not supply,
the controller must have exactly: poles for S, and zeros or roll-off for T and C S.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError
from ..loops.loop import Loop
from ..loops.options import Options
from ..loops.problem import CHANNELS, Bound, Generalized, Problem
from ..loops.weight import Weight
from ..plants.domain import Domain
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.realization import Realization, largest_gain

_INFINITY = complex("inf")


def with_needs(problem: Problem) -> Problem:
    """The problem with the structure that a finite norm needs. Raises if no structure will do."""
    domain, options, nominal = problem.domain, problem.options, problem.plants[0]
    zeros: Counter[complex] = Counter()
    poles: list[Counter[complex]] = [Counter() for _ in range(nominal.measurements)]
    for on, weight in (term for bound in problem.bounds for term in bound.terms):
        for _, row, function in weight.entries:
            points = Counter(map(complex, function.poles[domain.on_boundary(function.poles)]))
            points[_INFINITY] = len(function.zeros) - len(function.poles)
            for point, order in (+points).items():
                supplied = min(
                    _vanishing(plant, domain, on, row, point) for plant in problem.plants
                )
                missing = Counter({point: max(order - supplied, 0)})
                if on not in ("S", "PS", "Si"):
                    zeros |= missing
                elif point == _INFINITY and missing[point]:
                    raise InfeasibleError(
                        f"the weight on {on} is improper, and no proper controller makes {on} roll "
                        "off as fast, so the norm is infinite. Give the weight more poles."
                    )
                else:
                    for channel in poles if on == "Si" else poles[row : row + 1]:
                        channel |= missing
    if not (zeros or any(poles)):
        return problem
    for plant in problem.plants:
        _check(plant, domain, poles, zeros, options)
    asked = Counter(options.poles)
    return replace(
        problem,
        options=replace(
            options,
            rolloff=max(options.rolloff, zeros.pop(_INFINITY, 0)),
            zeros=tuple(zeros.elements()),
            channel_poles=tuple(tuple((channel - asked).elements()) for channel in poles),
        ),
    )


def _approach(plant: Generalized, domain: Domain, point: complex) -> Array:
    """Three points that close in on a point of the boundary, all nearer to it than any root."""
    w, roots = complex(domain.to_half_plane(np.array(point))), domain.to_half_plane(plant.roots)
    steps = np.array([0.3, 1e-3, 1e-4])
    if np.isinf(w):
        return domain.to_half_plane.inverse()((nonzero_sizes(roots).max(initial=0) or 1.0) / steps)
    apart = np.abs(roots - w)
    apart = nonzero_sizes(apart[apart > 1e-7 * abs(w)])
    return domain.to_half_plane.inverse()(
        w + steps * (apart.min() if len(apart) else abs(w) or 1.0)
    )


def _order(values: Array) -> int:
    """How many decades a gain falls between the last two points of an approach."""
    return int(np.clip(np.nan_to_num(np.round(np.log10(values[1] / values[2])), nan=99), -99, 99))


def _vanishing(plant: Generalized, domain: Domain, on: str, row: int, point: complex) -> int:
    """The order to which a row of a channel vanishes at the point, whatever the controller."""
    points, rows = _approach(plant, domain, point), plant.ports[CHANNELS[on].signal]
    size = np.abs(plant.inner(points[:1])).max() or 1.0
    gain = np.random.default_rng(0).normal(size=plant.inner.D.T.shape) / size
    select = Weight(Realization.static(np.eye(rows.stop - rows.start)[[row]]))
    loop = Loop(domain, plant, Realization.static(gain))
    return _order(largest_gain(loop.response(Bound(((on, select),)), points)))


def _check(
    plant: Generalized,
    domain: Domain,
    poles: list[Counter[complex]],
    zeros: Counter[complex],
    options: Options,
) -> None:
    """Raise if the controller's roots would cancel the plant's, or each other."""
    for point in {point for channel in poles for point in channel}:
        rows = [j for j, channel in enumerate(poles) if channel[point]]
        gains = np.linalg.svd(
            plant.inner(_approach(plant, domain, point))[:, rows], compute_uv=False
        )
        short = len(rows) > plant.controls or gains[0, -1] < 1e-12 * gains[0, 0]
        if short or _order(gains[:, -1]) > 0:
            cause = "too few independent inputs" if short else "a zero there"
            raise InfeasibleError(
                f"a weight has a pole at {domain.name(point)}, so S must vanish there, but the "
                f"plant has {cause}: the norm is infinite. Move that pole into the stable region"
                + (", or weigh fewer outputs." if short else ".")
            )
    for point in zeros:
        has_pole = (
            point != _INFINITY
            and _order(largest_gain(plant.inner(_approach(plant, domain, point)))) < 0
        )
        if has_pole or point in options.poles or any(channel[point] for channel in poles):
            cause = "the plant has a pole there" if has_pole else "S must vanish there too"
            raise InfeasibleError(
                f"a weight has a pole at {domain.name(point)}, so the controller must vanish "
                f"there, but {cause}: the norm is infinite. Move that pole into the stable region."
            )
