"""The one timebase of a design's plants and weights."""

from collections.abc import Iterable
from typing import Any

import control
import numpy as np

from ...plants.convert import check_lti
from ...plants.domain import Domain


def common_domain(systems: Iterable[tuple[str, Any]]) -> Domain:
    """As `control.common_timebase` combines them, and continuous if none says otherwise.

    A constant fits any timebase; its own counts only if nothing else has one.
    """
    dt: float | bool | None = None
    owner, named = "", list(systems)
    for name, system in named:
        check_lti(system, name)
    for name, system in sorted(named, key=lambda pair: is_static(pair[1])):
        own = system.dt
        if own is None:
            continue
        if dt is None or (dt is True and own and not is_static(system)):
            dt, owner = own, name
        elif not fits(system, dt):
            what = name if name in ("controller", "start") else "weight"
            mend = f"control.sample_system({what}, dt, 'tustin')"
            if name.startswith(members := ("plant", "system")) and owner.startswith(members):
                mend = "control.sample_system"
            raise ValueError(
                f"{name} has the timebase dt={own} but {owner} has dt={dt}; give both the same "
                f"one, for instance with {mend}"
            )
    return Domain(dt or 0)


def fits(system: Any, dt: float | bool) -> bool:
    return system.dt is None or is_static(system) or _agree(system.dt, dt)


def _agree(first: float | bool, second: float | bool) -> bool:
    if bool(first) != bool(second):
        return False
    return first is True or second is True or bool(np.isclose(first, second, 1e-5, 0))


def is_static(system: Any) -> bool:
    if isinstance(system, control.StateSpace):
        return bool(system.nstates == 0)
    return all(len(p) == 1 for array in (system.num_array, system.den_array) for p in array.flat)
