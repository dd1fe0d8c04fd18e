"""A design's plants, and the weight on S, read in one timebase."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import control
import numpy as np

from ...loops.problem import Generalized
from ...plants.convert import given_name
from ...plants.plant import Plant, analysed_weight, read_plant, unit_weight
from ...plants.region import nonzero_sizes
from ...plants.weight import Weight
from ..kinds.kind import Described
from ..kinds.measured import Measured
from ..kinds.wired import Wired
from .timebase import common_domain
from .weights import is_absent, read_weight

MAX_FAMILY = 500


def named_plants(plant: Any, name: str = "plant") -> dict[str, Any]:
    """One plant, or the members of a family, by the names that messages give them."""
    if isinstance(plant, list) and plant and isinstance(plant[0], Wired):
        return {member.name: member for member in plant}
    if not isinstance(plant, list | tuple):
        return {name: plant}
    if not 0 < len(plant) <= MAX_FAMILY:
        raise ValueError(
            f"the list of plants is {'empty' if not plant else 'past the size limit'}; a family "
            f"has 1 to {MAX_FAMILY} members"
        )
    names = [_name_of(member) for member in plant]
    found = {}
    for k, (own, member) in enumerate(zip(names, plant, strict=True)):
        if own is None:
            found[f"{name} {k}"] = member
        else:
            found[f"{name} {own!r}" if names.count(own) == 1 else f"{name} {k} {own!r}"] = member
    return found


def _name_of(plant: Any) -> str | None:
    if isinstance(plant, Described):
        return plant._given_name
    return given_name(plant) if isinstance(plant, control.LTI) else None


def read_plants(
    plants: Mapping[str, Any],
    others: list[tuple[str, Any]],
    *,
    any_rank: bool = False,
    as_they_are: bool = False,
) -> tuple[tuple[Plant, ...], bool]:
    """The analysed plants, and whether one's rounding has been warned of.

    `as_they_are` also takes those that no controller could be designed for.
    """
    plants = {name: _described(plant, name) for name, plant in plants.items()}
    domain = common_domain([*((name, _timed(plant)) for name, plant in plants.items()), *others])
    (first, nominal), found = next(iter(plants.items())), []
    for name, plant in plants.items():
        if plant.shape != nominal.shape:
            raise ValueError(
                f"{name} has the shape {plant.shape} but {first} has {nominal.shape}; every member "
                "of a family needs the same numbers of outputs and inputs"
            )
        read = plant._read if isinstance(plant, Described) else partial(read_plant, plant)
        found.append(read(domain, name, any_rank=any_rank or as_they_are))
    warned = any(p.rounding and p.rounding.caution(p.rounding.plant_doubt(p.poles)) for p in found)
    if not as_they_are:
        for plant in found:
            plant.check_stabilisable()
    return tuple(found), warned


def _described(plant: Any, name: str) -> Any:
    """Bare data have no integrator and no unstable pole."""
    if isinstance(plant, control.FrequencyResponseData):
        return Measured(plant, 0, 0, name)
    return plant._simplest() if isinstance(plant, Described) else plant


def _timed(plant: Any) -> Any:
    return plant._timed() if isinstance(plant, Described) else plant


def family_of(plants: Sequence[Plant]) -> tuple[Generalized, ...]:
    return tuple(replace(generalized(plant), is_nominal=k == 0) for k, plant in enumerate(plants))


def generalized(plant: Plant) -> Generalized:
    if plant.wiring:  # a mode outside the loop counts as one that a zero cancels
        poles, zeros = (np.append(own, plant.hidden) for own in (plant.poles, plant.zeros))
        return Generalized(plant.wiring.system, plant.channels, plant.system.inputs, poles, zeros)
    loop = Generalized.of_feedback(plant.system, plant.poles, plant.zeros, plant.true_plant)
    if not len(plant.hidden):
        return loop
    core = plant.core if plant.factored is None else plant.factored.realization()
    # The core lacks an unstable mode that is within reach but too weak for the response to show.
    return replace(loop, core=core.scaled(-1)) if core.order == len(plant.poles) else loop


def read_sensitivity_weight(weight: Any, plant: Plant) -> tuple[Weight, Plant]:
    """The square W of ``||W S||``, and its roots.

    One that a state-space model cannot hold has the roots of a neighbour that it can.
    """
    domain, channels = plant.domain, plant.channels
    if is_absent(weight):
        return Weight.level(1.0, channels), unit_weight(plant)
    found = read_weight(weight, domain, channels, "weight")
    if found.outputs != found.inputs:
        raise ValueError(
            f"weight must be square, not {found.outputs} x {found.inputs}; give any other shape "
            'as Spec("S", weight=...)'
        )
    if not found.entries:
        source = weight if isinstance(weight, control.TransferFunction) else None
        return found, analysed_weight(found.system, plant, source)
    sizes = nonzero_sizes(domain.to_half_plane(np.append(plant.roots, found.tamed().roots)))
    sizes = sizes if len(sizes) else np.ones(1)
    nearby = found.softened(1e-6 * sizes.min(), 1e6 * sizes.max())
    return found, analysed_weight(domain.to_half_plane.inverse().system(nearby), plant)
