"""Measuring loops against the specs, and naming the worst of a family."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...loops.loop import Loop
from ...plants.plant import Plant
from ..reading.request import Request
from ..specs.result import Judged, Result, Worst


def judged(loops: Sequence[Loop], request: Request, stable: list[bool]) -> tuple[Result, ...]:
    """The first loop that is not stable fails them all."""
    specs, plants = request.specs, request.plants
    if not all(stable):
        k = stable.index(False)
        return tuple(_placed(spec._failed(k), plants[k], k) for spec in specs)
    results, bounds = [], dict(zip(map(id, request.gain_specs), request.bounds, strict=True))
    for spec in specs:
        own = loops[:1] if spec.nominal else loops
        each = spec._judged(own, plants[0], bounds.get(id(spec)))
        results.append(_tightest(each, plants[: len(own)]))
    return tuple(results)


def whose(plants: Sequence[Plant], k: int) -> str:
    """What follows a figure of one member of a family."""
    return f" on {plants[k].name}" if len(plants) > 1 or plants[k].values else ""


def worst_of(
    plants: Sequence[Plant], values: Sequence[float], pick: Callable[..., float] = min
) -> Worst:
    return Worst(value := pick(values), whose(plants, list(values).index(value)))


def _tightest(each: list[Judged], plants: Sequence[Plant]) -> Result:
    worst = {}
    for name in each[0][1]:
        k = int(np.argmax([ratios[name] for _, ratios in each]))
        worst[name] = Worst(getattr(each[k][0], name), whose(plants, k))
    k = int(np.argmax([np.max([*ratios.values()]) for _, ratios in each]))
    return replace(_placed(each[k][0], plants[k], k), _worst=worst)


def _placed(result: Result, plant: Plant, k: int) -> Result:
    """With the place in the user's list of the plant or of its set, and its parameters."""
    place = k if plant.member is None else plant.member
    return replace(result, plant=place, worst_case=parameters_of(plant))  # type: ignore[call-arg]


def parameters_of(plant: Plant) -> dict[str, float] | None:
    return dict(plant.values or {}) if plant.values or plant.deltas else None
