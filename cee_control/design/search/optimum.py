"""The least norm of a stacked problem, regular or not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...systems.checks import BREAKDOWNS, Array
from ...systems.realization import Realization, largest_gain, stacked
from ..plants.plant import Plant
from ..plants.region import Margins, Region, nonzero_sizes
from .stack import Stack, Weights
from .structure import Structure

#: A first controller's bound against the least norm; a region's margins may cost as much again.
_FIRST = 1.005

#: The least norm has settled when a tenth of the margins changes it by less than this.
_SETTLED = 0.002


@dataclass(frozen=True, eq=False)
class Optimum:
    """The least norm, and a region and a gamma a little above it."""

    least: float
    region: Region
    stack: Stack
    gamma: float


def optima(plant: Plant, structure: Structure, weights: Weights, roots: Array) -> Iterator[Optimum]:
    """The problem as it stands if it is regular; then on regions that make it so."""
    domain, least = plant.domain, Region(plant.domain)

    def stack_on(region: Region) -> Stack:
        return structure.stack(region, weights.mapped(region.to_half_plane))

    edge = domain.to_half_plane(plant.poles[domain.on_boundary(plant.poles)])
    priced = (
        weights.CS.outputs
        and np.linalg.matrix_rank(domain.to_half_plane.system(weights.CS).D) == plant.system.inputs
    )
    if priced and not len(edge):
        try:
            stack = stack_on(least)
            gamma = stack.least_gamma(1e-3)
            if np.isfinite(gamma):
                yield Optimum(gamma, least, stack, _FIRST * gamma)
        except BREAKDOWNS:
            pass

    sizes = nonzero_sizes(domain.to_half_plane(roots))
    sizes = sizes if len(sizes) else np.ones(1)
    unseen = domain.to_half_plane(weights.T.poles())
    slow = min(0.0871 * np.exp(np.log(sizes).mean()), 0.5 * (-unseen.real).min(initial=np.inf))
    fast = min(0.0913 / sizes.max(), 0.5 * (-(1 / unseen).real).min(initial=np.inf))
    both = Margins(least, slow, fast)
    for margins in [Margins(least, slow, 0)] * bool(priced and np.isfinite(edge).all()) + [both]:
        optimum = _limit_of_regions(margins, stack_on)
        if optimum is not None:
            yield optimum
    if domain.discrete:
        return

    # A margin at infinity must clear w3's poles, which can be too far out for a plant that rolls
    # off steeply. A small price on the control stops the loop at the frequency 1/fast instead.
    def with_price(region: Region) -> Stack:
        gain = largest_gain(plant.system(np.array([1j / region.fast])))[0]
        price = Realization.static(gain * np.eye(plant.system.inputs))
        near = replace(region, fast=0.0)
        return structure.stack(
            near, replace(weights, CS=stacked([weights.CS, price])).mapped(near.to_half_plane)
        )

    reach = nonzero_sizes(plant.roots).max(initial=0) or sizes.min()
    optimum = _limit_of_regions(Margins(least, slow, 0.1 / reach), with_price)
    if optimum is not None:
        yield replace(optimum, region=replace(optimum.region, fast=0.0))


def _limit_of_regions(margins: Margins, stack_on: Callable[[Region], Stack]) -> Optimum | None:
    """Shrink the margins until the least norm settles; then take the widest that nearly has it."""
    found: list[float] = []
    for k in range(9):
        try:
            gamma = stack_on(margins.region(10.0**-k)).least_gamma(
                3e-4, found[-1] if found else None
            )
        except BREAKDOWNS:
            gamma = np.inf
        if np.isfinite(gamma):
            found.append(gamma)
            if len(found) > 1 and abs(found[-2] / gamma - 1) < _SETTLED:
                best = min(found[-2:])
                break
    else:
        if len(found) < 4 or not (np.diff(np.log2(found)) < -1).all():
            return None  # rounding took over first
        # If the infimum is 0, no controller is within 2% of it; the third margins give a fast one.
        best = found[2]

    def good(region: Region) -> bool:
        try:
            return bool(stack_on(region).feasible(_FIRST * best))
        except BREAKDOWNS:
            return False

    region = margins.widest(good)
    return None if region is None else Optimum(best, region, stack_on(region), _FIRST**2 * best)
