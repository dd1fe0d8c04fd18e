"""What weights that are infinite somewhere on the stability boundary ask of the controller.

The weighted map must vanish there as fast as the weight grows. Whatever the plant does not supply,
the controller must have exactly: poles for S, and zeros or roll-off for T and C S.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InfeasibleError
from ..loops.options import Options
from ..loops.problem import Bound, Generalized, Problem
from ..loops.signals import On, Path
from ..loops.weight import Weight
from ..plants.domain import Domain
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.matrices import largest_gain
from ..systems.realization import Realization

_INFINITY = complex("inf")

#: The distances at which a point is approached, against that of the nearest root.
_STEPS = np.array([0.3, 1e-3, 1e-4])


def with_needs(problem: Problem) -> Problem:
    """The problem with the structure that a finite norm needs. Raises if no structure will do."""
    domain, options, nominal = problem.domain, problem.options, problem.plants[0]
    zeros: Counter[complex] = Counter()
    poles: list[Counter[complex]] = [Counter() for _ in range(nominal.measurements)]
    for bound, on, weight in ((b, *term) for b in problem.bounds for term in b.terms):
        plants = problem.plants[:1] if bound.nominal else problem.plants
        for _, row, function in weight.entries:
            points = Counter(map(complex, function.poles[domain.on_boundary(function.poles)]))
            points[_INFINITY] = len(function.zeros) - len(function.poles)
            for point, order in (+points).items():
                vanishing = partial(_vanishing, problem, plants, on, row, point)
                missing = Counter({point: max(order - vanishing(0), 0)})
                if isinstance(on, Path):
                    powers = _powers_for(problem, on, point, order, vanishing)
                    zeros |= Counter({point: -powers.min()})
                    for channel, power in zip(poles, powers, strict=True):
                        channel |= Counter({point: power})
                elif on not in ("S", "PS", "Si"):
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
            rolloff=max(options.rolloff, int(zeros.pop(_INFINITY, 0))),
            zeros=tuple(zeros.elements()),
            channel_poles=tuple(tuple((channel - asked).elements()) for channel in poles),
        ),
    )


def _approach(plant: Generalized, domain: Domain, point: complex) -> Array:
    """Three points that close in on a point of the boundary, all nearer to it than any root."""
    w, roots = complex(domain.to_half_plane(np.array(point))), domain.to_half_plane(plant.roots)
    if np.isinf(w):
        return domain.to_half_plane.inverse()((nonzero_sizes(roots).max(initial=0) or 1.0) / _STEPS)
    apart = np.abs(roots - w)
    apart = nonzero_sizes(apart[apart > 1e-7 * abs(w)])
    return domain.to_half_plane.inverse()(
        w + _STEPS * (apart.min() if len(apart) else abs(w) or 1.0)
    )


def _order(values: Array) -> int:
    """How many decades a gain falls between the last two points of an approach."""
    return int(np.clip(np.nan_to_num(np.round(np.log10(values[1] / values[2])), nan=99), -99, 99))


def _vanishing(
    problem: Problem,
    plants: tuple[Generalized, ...],
    on: On,
    row: int,
    point: complex,
    powers: Array | int,
) -> int:
    """The order to which a row of a function vanishes at the point, whatever the controller.

    The controller has so many poles there, for each measurement; zeros count as negative.
    """
    orders = []
    for plant in plants:
        points, at = _approach(plant, problem.domain, point), plant.ports
        opened = plant.opened(points)
        inner = opened[:, at["y"], at["u"]]
        gains = np.random.default_rng(0).normal(size=(2, *plant.inner.D.T.shape))
        K, F = gains / (np.abs(inner[0]).max() or 1.0)
        K = K * (_STEPS[0] / _STEPS)[:, None, None] ** powers
        select = Weight(Realization.static(np.eye(plant.size(on)[0])[[row]]))
        factors = plant.factors(opened, Bound(((on, select),)), points)
        values = factors.closed(inner, K, F if problem.options.two_dof else None)
        orders.append(_order(largest_gain(values)))
    return min(orders)


def _powers_for(
    problem: Problem, path: Path, point: complex, order: int, vanishing: Callable[[Array], int]
) -> Array:
    """The fewest poles for each measurement, or zeros, that make a path vanish to this order."""
    measurements, controls = problem.shape
    ones = np.ones(measurements, int)
    choices = [-ones]
    if point != _INFINITY:
        choices[:0] = [*np.diag(ones), *([ones] if measurements <= controls else [])]
    for powers in (0 * ones, *(k * choice for k in range(1, order + 2) for choice in choices)):
        if vanishing(powers) >= order:
            return powers
    where = "is improper" if point == _INFINITY else f"has a pole at {problem.domain.name(point)}"
    raise ValueError(
        f"the weight on {path} {where}, and no poles, zeros or roll-off were found for the "
        "controller that keep the norm finite. Give the weight a finite gain there."
    )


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
