"""First controllers for a set of band bounds: each bound becomes a filter in a stacked problem."""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.signal

from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import Factored
from ...systems.realization import Realization, largest_gain
from ..loops.loop import Bound, Loop
from ..plants.plant import Plant, half_plane_map
from ..plants.region import Margins, Region, nonzero_sizes
from .stack import Stack, Weights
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


def speed_range(plant: Plant, bounds: tuple[Bound, ...], decay_rate: float) -> tuple[float, float]:
    """Guesses at the lowest and the highest frequency that the loop must act on, in w."""
    domain = plant.domain
    edges = np.array([edge for bound in bounds for edge in bound.band])
    unstable = domain.to_half_plane(plant.poles[domain.slow(plant.poles)])
    sizes = nonzero_sizes(np.append(edges, [*unstable, np.abs(unstable).sum()]))
    if not len(sizes):
        roots = np.concatenate([plant.roots, *(w.poles() for b in bounds for _, w in b.terms)])
        sizes = nonzero_sizes(domain.to_half_plane(roots))
        sizes = np.exp([np.log(sizes).mean()] if len(sizes) else [-3.0 * domain.discrete])
    least = Region.for_decay(domain, decay_rate).slow
    return max(float(sizes.min()), least), max(float(sizes.max()), least)


def first_controllers(
    plant: Plant, structure: Structure, bounds: tuple[Bound, ...], peak: float
) -> Iterator[Realization]:
    """Free parts of controllers, of various orders. `peak` is a loose bound on S."""
    options = structure.options
    low, high = speed_range(plant, bounds, options.decay_rate)
    least = Region.for_decay(plant.domain, options.decay_rate)
    fixed = np.array([*options.poles, *(v for v, _ in options.values)], complex)
    margins = Margins.around(least, np.append(plant.poles, fixed), plant.zeros)
    # Integral action that was asked for should be quick enough to be of use.
    slow = low * (5 if options.poles else 1)
    margins = Margins(least, slow * (margins.slow > 0), min(margins.fast, 1 / high))
    typical = float(np.median(_gains(plant, high * np.array([0.33, 1.01, 3.03]))))
    for attempt, (order, edge_gain, thrift) in enumerate(_RECIPES):
        terms = _terms(plant, bounds, (order, edge_gain), low, peak)
        for fraction in (0.1 / 3 ** (attempt % 3), 1e-3, 0.2):
            free = _cheap_enough(
                structure, margins.region(fraction), terms, 0.03 * thrift * typical / peak
            )
            if free is not None:
                yield free
                break


def _cheap_enough(
    structure: Structure, region: Region, terms: list[tuple[str, Realization]], price: float
) -> Realization | None:
    """Solve the stacked problem with a price on the control, lowered until it does not bind."""
    plant = structure.plant
    found: list[tuple[float, Stack]] = []
    with contextlib.suppress(*BREAKDOWNS):
        for cut in 30.0 ** np.arange(5):
            cost = Realization.static(price / cut * np.eye(plant.inputs))
            stack = structure.stack(region, Weights.on(plant, [*terms, ("CS", cost)]))
            gamma = stack.least_gamma(0.02)
            if not gamma < (found[-1][0] / 1.1 if found else np.inf):
                break
            found.append((gamma, stack))
            if gamma < 0.7:
                break
    for gamma, stack in reversed(found):
        with contextlib.suppress(*BREAKDOWNS):
            free = structure.free_part(region, stack, 1.05 * gamma)
            if free is not None:
                loop = Loop(region.domain, plant, structure.controller(free))
                if loop.slowest > structure.options.decay_rate:
                    return free
    return None


def _terms(
    plant: Plant, bounds: tuple[Bound, ...], shape: tuple[int, float], speed: float, peak: float
) -> list[tuple[str, Realization]]:
    """Weights in w. They are read in the region's variable instead, which keeps them stable."""
    terms = []
    for bound in bounds:
        ((on, weight),) = bound.terms
        weight = plant.domain.to_half_plane.system(weight)
        if on == "PS":  # S P is not of the stacked form; a stable P' times S stands in
            system = half_plane_map(plant.domain, plant.poles).system(plant.system).transposed()
            growth = system.poles().real.max(initial=-1.0)
            system = system.shifted(-2 * max(growth, 0) - 0.05 * speed * (growth > -1e-6 * speed))
            if weight.outputs != plant.channels:
                size = largest_gain(weight(np.array([1j * speed])))[0]
                weight = Realization.static(size * np.eye(plant.channels))
            on, weight = "S", system @ weight
        terms.append((on, weight @ _band_filter(bound.band, *shape).repeated(weight.inputs)))
    if not any(bound.terms[0][0] == "S" and bound.band == (0, np.inf) for bound in bounds):
        terms.append(("S", Realization.static(np.eye(plant.channels) / peak)))
    return terms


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
