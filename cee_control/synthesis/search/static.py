"""Starts that owe nothing to a larger controller: static gains, and states added to them."""

from collections.abc import Iterator

import numpy as np

from ...plants.region import nonzero_sizes
from ...systems.checks import Array
from ...systems.realization import Realization
from ..budget import attempt
from ..settings import FEW_MODES, NEAR_MISS, STALLED_ORDERS, STARTS_AT_ORDER, USUAL
from ..tuning.tuner import Stop, Tuned, Tuner
from .guesses import Parent, grown

#: The loop gain of the first start. With none at all, a repeated pole has no slope to follow.
_FAINT = 1e-3

#: So many starts are tuned as they grow, for so many states. The seeded ones only at the end.
_NURSED, _NURSED_STATES = 4, 3


def speeds_of(tuner: Tuner, free: Realization) -> Array:
    """Frequencies nu across those of a controller's loop, the most usual first."""
    sizes = nonzero_sizes(tuner.problem.domain.to_half_plane(tuner.family.active[0].poles(free)))
    return np.exp(np.quantile(np.log(sizes) if len(sizes) else [0.0], [0.5, 0.85, 0.15, 1, 0, 0.7]))


def from_static(tuner: Tuner, parent: Parent, order: int) -> Iterator[Realization]:
    """Static gains, grown to the order."""
    domain, speeds = tuner.problem.domain, speeds_of(tuner, parent.iterate.free)
    for k, gain in enumerate(_gains(tuner, parent.balanced, speeds)):
        free = Realization.static(gain)
        for state in range(order):
            if k < _NURSED and state < _NURSED_STATES and tuner.family.slowest(free) > 0:
                tuned = tuner.tune(free)
                free = free if tuned is None else tuned.free
            speed = speeds[(k + state) % len(speeds)] * 1.1**state
            free = grown(free, domain, speed, 7 * k + state)
        yield free


def built_up(tuner: Tuner, parent: Realization) -> Tuned | None:
    """From all but no gain, a state at a time, until it is accepted or more states do not help.

    A plant of many states often needs few. The way up to those is shorter than the way down.
    """
    domain, speeds = tuner.problem.domain, speeds_of(tuner, parent)
    free = Realization.static(next(_gains(tuner, parent, speeds)))
    ratios = [np.inf] * STALLED_ORDERS
    with attempt("building a controller up"):
        for order in range(min(FEW_MODES, parent.order)):
            tuner.budget.status = f"trying {order} states"
            tuned = tuner.tune(free, Stop.ROUGHLY_BEST)
            if tuned is not None and tuner.accept < tuned.ratio < NEAR_MISS**2:
                tuned = tuner.tune(tuned.free, Stop.ROUGHLY_BEST, USUAL)
            if tuned is None or tuned.ratio <= tuner.accept:
                return tuned
            # What counts is how much of the miss is left.
            ratios.append(np.log(tuned.ratio / tuner.accept))
            if ratios[-1] * NEAR_MISS > ratios[-1 - STALLED_ORDERS] or tuner.budget.exhausted:
                break
            speed = np.clip(tuned.iterate.worst_frequency, speeds.min(), speeds.max())
            free = grown(tuned.free, domain, float(speed), order)
    return None


def _gains(tuner: Tuner, parent: Realization, speeds: Array) -> Iterator[Array]:
    """All but none, the parent's at a few frequencies, and seeded ones: in turn on the plant's
    scale and on the parent's."""
    rng, units = np.random.default_rng(0), unit_gains(tuner, speeds)
    yield _FAINT * units[2] * rng.normal(size=parent.D.shape)
    responses = parent(tuner.problem.domain.points(speeds))
    yield from responses[[0, 2, 1]].real
    sizes = np.abs(responses)
    typical = np.exp(np.log(sizes + 1e-9 * sizes.max() + 1e-300).mean(axis=0))
    for k in range(STARTS_AT_ORDER):
        scale = typical if k % 2 else units[k // 2 % len(units)]
        yield scale * rng.normal(size=scale.shape) * 10 ** rng.uniform(-2, 0.5)


def unit_gains(tuner: Tuner, speeds: Array) -> Array:
    """At each frequency, the size at which each entry of a static gain closes a loop of about 1.

    They follow the units of the measurements and of the controls, by scaling rows and columns.
    """
    plant = tuner.structure.model @ tuner.structure.plant
    points = tuner.problem.domain.to_half_plane.inverse()((0.3 + 1j) * speeds)
    sizes = np.abs(plant(points)).swapaxes(1, 2)
    scales = np.ones(sizes.shape)
    for axis in (1, 2) * 4:
        largest = (sizes * scales).max(axis=axis, keepdims=True)
        scales = scales / np.sqrt(np.where(largest > 0, largest, 1))
    return scales
