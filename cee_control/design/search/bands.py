"""The search for the lowest-order controller that meets bounds on bands."""

from collections.abc import Iterable

import numpy as np

from ...systems.checks import BREAKDOWNS
from ...systems.realization import Realization
from ..loops.loop import Bound
from ..loops.report import MET
from ..options import Options
from ..plants.plant import Plant
from .order import at_most, fewest_states, from_below
from .progress import Effort
from .starts import first_controllers, speed_range
from .structure import Structure
from .tuning import Tuned, Tuner

#: Tuning aims this far inside the bounds, so that rounding the controller cannot cross them.
_GOAL = 0.985

#: The search is local, so this many different starts are each taken as low as they go.
_OPINIONS = 4

#: A controller that misses by less than this factor still has about the right shape.
_PROMISING = 3

#: Above this order one poor start can use up the budget, so the nearest goes first.
_LARGE = 20

#: The budget for a SISO plant; a MIMO one gets twice as much.
_BUDGET = 15_000


def search(
    plant: Plant, options: Options, bounds: tuple[Bound, ...], limit: float, max_order: int | None
) -> list[Realization]:
    """Stabilising controllers, best first: by meeting the bounds or coming close, then by order.

    `limit` is the least possible peak of S.
    """
    speeds = speed_range(plant, bounds, options.decay_rate)
    structure = Structure.of(plant.system, options, plant.domain, speeds)
    allowed = np.inf if max_order is None else max_order - structure.model.order
    peak = 3 * max(limit, 1.0)
    covered = any(
        on in "ST" and not weight.order and bound.band == (0, np.inf)
        for bound in bounds
        for on, weight in bound.terms
    )
    with Effort(_BUDGET * min(plant.channels, 2)) as effort:
        guard = None if covered else peak
        tuner = Tuner(
            structure,
            plant.domain,
            bounds,
            plant.roots,
            effort,
            goal=_GOAL,
            accept=MET,
            guard=guard,
        )
        results: list[Tuned] = []
        starts: Iterable[Realization] = first_controllers(plant, structure, bounds, peak)
        if plant.system.order > _LARGE:
            starts = sorted(starts, key=lambda free: tuner.start(free, []).worst)
        for free in starts:
            try:
                tuner.keep_clear(free)
                if not tuner.slowest(free) > tuner.rate:
                    continue
                effort.status = f"tuning {free.order} states"
                tuned = parent = tuner.tune(free, persist=True)
                if tuned.ratio <= MET:
                    effort.extend(0.3)
                    tuned = fewest_states(tuner, tuned, tries=4)
                below = min(
                    r.free.order + (r.ratio > MET)
                    for r in [tuned, *results]
                    if r.ratio <= MET or r is tuned
                )
                if parent.ratio < _PROMISING:
                    lower = from_below(tuner, parent, below, tries=2)
                    tuned = tuned if lower is None else fewest_states(tuner, lower, tries=4)
                if tuned.free.order > allowed:
                    tuned = at_most(tuner, tuned, int(allowed))
            except BREAKDOWNS:
                continue
            results.append(tuned)
            met = [r.free.order for r in results if r.ratio <= MET and r.free.order <= allowed]
            if effort.exhausted or len(met) == _OPINIONS or 0 in met or met.count(1) == 2:
                break

    def rank(tuned: Tuned) -> tuple[float, ...]:
        order = tuned.free.order
        return max(order - allowed, 0), max(tuned.ratio, MET), order, tuned.ratio

    return [structure.controller(tuned.free) for tuned in sorted(results, key=rank)]
