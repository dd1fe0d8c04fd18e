"""Requests that a measured response or a delay leaves without a meaning."""

import numpy as np

from ...loops.options import Options
from ...plants.data import Data
from ...plants.plant import Plant
from .loop_spec import LoopSpec, crossover_range
from .spec import AnySpec, Spec, bound_of

_NO_POLES = "a measured response does not show the closed loop's poles"


def check_measurable(plants: tuple[Plant, ...], specs: tuple[AnySpec, ...]) -> None:
    for k, plant in enumerate(plants):
        if plant.actual is not None:
            _check_fastest_pole(plant, [spec for spec in specs if not (k and spec.nominal)])
        if not isinstance(data := plant.actual, Data):
            continue
        span = f"{plant.name} is measured from {data.omega[0]:.6g} to {data.omega[-1]:.6g} rad/s"
        for spec in specs:
            if isinstance(spec, Spec) and not data.inside(bound_of(spec, plant).band).any():
                raise ValueError(
                    f"{spec!r}: no point of the data lies in this band; {span}. Bands are in "
                    "rad/s. Widen the band, or measure there."
                )
            if isinstance(spec, LoopSpec):
                low, high = crossover_range(spec)
                if low >= data.omega[-1] or high <= data.omega[0]:
                    raise ValueError(f"{spec!r}: the crossover lies outside the data; {span}.")
                if spec.damping:
                    raise ValueError(
                        f"{spec!r}: {_NO_POLES}, so their damping cannot be judged. Bound the peak "
                        'of a resonance instead, with Spec("PS", band, ...).'
                    )


def _check_fastest_pole(plant: Plant, specs: list[AnySpec]) -> None:
    for spec in specs:
        if isinstance(spec, LoopSpec) and spec.fastest_pole:
            cause = f"the delay of {plant.name} gives the loop infinitely many poles, of any speed"
            raise ValueError(
                f"{spec!r}: {_NO_POLES if isinstance(plant.actual, Data) else cause}, so "
                f'fastest_pole cannot be judged. Bound the bandwidth instead, with Spec("T", '
                f"({spec.fastest_pole:g}, None), ...)."
            )


def check_measurable_options(plants: tuple[Plant, ...], options: Options) -> None:
    if not any(isinstance(plant.actual, Data) for plant in plants):
        return
    if options.decay_rate:
        raise ValueError(f"decay_rate: {_NO_POLES}. Use StepSpec(settling_time=...) instead.")
    if any(value != 1 for _, value in options.values) or np.isinf(options.poles).any():
        raise ValueError("extra_constraints: S can be set only to 0 or 1 on a measured plant")
