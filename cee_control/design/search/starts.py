"""First controllers for a set of band bounds: each bound becomes a filter in a stacked problem."""

from collections.abc import Iterator

import numpy as np
import scipy.signal

from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import Factored
from ...systems.realization import Realization, largest_gain
from ..loops.loop import Bound
from ..plants.plant import Plant
from ..plants.region import Margins, Region, nonzero_sizes
from .stack import Weights
from .structure import Structure

#: Each start's filter order, the filters' gain at their band edges, and the price of control.
#: Steep filters follow the bounds closely; weak ones leave the shape to the plant.
_RECIPES = (
    (1, 0.85, 1.0),
    (2, 0.85, 0.3),
    (4, 0.85, 0.1),
    (1, 0.1, 3.0),
    (2, 0.2, 1e-3),
    (7, 0.85, 0.01),
)


def typical_speed(plant: Plant, bounds: tuple[Bound, ...], decay_rate: float) -> float:
    """A guess at the loop's bandwidth, in w."""
    domain = plant.domain
    roots = domain.to_half_plane(plant.roots)
    weights = [domain.to_half_plane(w.poles()) for bound in bounds for _, w in bound.terms]
    for candidates in (
        np.array([edge for bound in bounds for edge in bound.band]),
        domain.to_half_plane(plant.poles[domain.slow(plant.poles)]),
        np.concatenate([roots, *weights]),
    ):
        sizes = nonzero_sizes(candidates)
        if len(sizes):
            speed = float(np.exp(np.log(sizes).mean()))
            break
    else:
        speed = 0.05 if domain.discrete else 1.0
    return max(speed, Region.for_decay(domain, decay_rate).slow)


def first_controllers(
    plant: Plant, structure: Structure, bounds: tuple[Bound, ...], speed: float, peak: float
) -> Iterator[Realization]:
    """Free parts of controllers, of various orders. `peak` is a loose bound on S."""
    least = Region.for_decay(plant.domain, structure.options.decay_rate)
    fixed = np.array([*structure.options.poles, *(v for v, _ in structure.options.values)], complex)
    margins = Margins.around(least, np.append(plant.poles, fixed), plant.zeros)
    margins = Margins(least, speed * (margins.slow > 0), min(margins.fast, 1 / speed))
    for attempt, (order, edge_gain, price) in enumerate(_RECIPES):
        weights = _weights(plant, bounds, (order, edge_gain), speed, peak, price)
        for fraction in (0.02 / 3 ** (attempt % 3), 1e-4, 0.3):
            try:
                region = margins.region(fraction)
                stack = structure.stack(region, weights)
                free = structure.free_part(region, stack, 1.05 * stack.least_gamma(0.02))
            except BREAKDOWNS:
                continue
            if free is not None:
                yield free
                break


def _weights(
    plant: Plant,
    bounds: tuple[Bound, ...],
    shape: tuple[int, float],
    speed: float,
    peak: float,
    price: float,
) -> Weights:
    """Weights in w. They are read in the region's variable instead, which keeps them stable."""
    domain, system = plant.domain, plant.system
    terms = []
    for bound in bounds:
        ((on, weight),) = bound.terms
        weight = domain.to_half_plane.system(weight)
        if on == "PS":  # not of the stacked form: S stands in, under the plant's typical gain
            low, high = bound.band
            nu = np.clip(speed * np.array([0.11, 0.33, 1.01]), low, high)
            on, weight = "S", weight.scaled(float(np.median(_gains(plant, nu))))
        terms.append((on, weight @ _band_filter(bound.band, *shape).repeated(weight.inputs)))
    if not any(bound.terms[0][0] == "S" and bound.band == (0, np.inf) for bound in bounds):
        terms.append(("S", Realization.static(np.eye(system.outputs) / peak)))
    nu = speed * np.array([1.01, 3.03, 10.1])
    price *= 0.03 / peak * float(np.median(_gains(plant, nu)))
    terms.append(("CS", Realization.static(price * np.eye(system.inputs))))
    return Weights.on(system, terms)


def _gains(plant: Plant, nu: Array) -> Array:
    return largest_gain(plant.system(plant.domain.points(nu)))


def _band_filter(band: tuple[float, float], order: int, edge_gain: float) -> Realization:
    """A Butterworth filter that passes the band."""
    low, high = band
    if low == 0 and np.isinf(high):
        return Realization.static(np.ones((1, 1)))
    kind = "lowpass" if low == 0 else "highpass" if np.isinf(high) else "bandpass"
    edges = nonzero_sizes(np.array(band)).squeeze()
    zeros, poles, gain = scipy.signal.butter(order, edges, kind, analog=True, output="zpk")
    poles = np.where(np.abs(poles.imag) < 1e-12 * np.abs(poles), poles.real, poles)
    return Factored.of(zeros, poles, np.sqrt(2) * edge_gain * gain).realization()
