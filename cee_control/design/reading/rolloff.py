"""Specs that are infinite if their function has a feedthrough: white noise's, and an impulse's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InfeasibleError
from ...loops.loop import Loop
from ...loops.noise import driven
from ...loops.signals import On, sources_of
from ...loops.two_dof import TwoDof
from ...plants.data import Data
from ...plants.plant import Plant
from ...systems.checks import Array
from ...systems.realization import Realization
from .channel import function_of, label
from .plants import generalized
from .response_spec import ResponseSpec
from .rms_spec import RmsSpec, rms_term
from .spec import AnySpec


class Fault(NamedTuple):
    """A spec, its function, and the words for what a feedthrough does to it."""

    spec: RmsSpec | ResponseSpec
    on: On
    figure: str
    passed: str
    mend: str
    #: What drives the function at infinite frequency. One row stands for every input.
    source: Array

    def feedthrough(self, plant: Plant, controller: Realization) -> Array:
        loop = generalized(plant)
        through = 0 * loop.system.D if isinstance(plant.actual, Data) else loop.system.D
        static = replace(loop, system=Realization.static(through), actual=None)
        found = Loop(plant.domain, static, controller).feedthrough(self.on)
        return driven(found[None], self.source[None])

    def message(self, when: str, mend: str = "") -> str:
        return (
            f"{self.spec!r}: this {self.figure} is infinite {when}, since {label(self.spec.on)} "
            f"passes {self.passed}. {self.mend}{mend}."
        )


def faults(specs: tuple[AnySpec, ...], plant: Plant) -> Iterator[Fault]:
    for spec in specs:
        if isinstance(spec, RmsSpec) and (noise := rms_term(spec, plant).noise).is_endless:
            passed = "noise of any frequency, and this continuous noise does not fall off"
            mend = (
                "Give a strictly proper filter as noise, such as control.tf(w, [1, w]) for a "
                "bandwidth of w rad/s"
            )
            yield Fault(spec, function_of(spec.on, plant), "RMS", passed, mend, noise.filter.D)
        if (
            isinstance(spec, ResponseSpec)
            and spec.signal == "impulse"
            and not plant.domain.discrete
        ):
            words = "peak", "the impulse straight on", "Bound its step response instead"
            yield Fault(spec, function_of(spec.on, plant), *words, np.ones((1, 1)))


def rolloff_for(specs: tuple[AnySpec, ...], plants: tuple[Plant, ...], two_dof: bool) -> int:
    """1 if a spec is finite only with a strictly proper controller. Raises if that is no help."""
    needed, rng = 0, np.random.default_rng(0)
    for fault in faults(specs, plants[0]):
        for plant in plants[:1] if fault.spec.nominal else plants:
            D = plant.system.D
            K, F = rng.normal(size=(2, *D.T.shape)) / (7 * np.abs(D).sum() or 1)
            gains = (TwoDof.of(Realization.static(np.hstack(x))) for x in ([0 * K] * 2, [K, F]))
            without, any_gain = (fault.feedthrough(plant, gain) for gain in gains)
            has_own_way = two_dof and "reference" in sources_of(fault.on)
            is_channel = isinstance(generalized(plant).simplest(fault.on), str) and not has_own_way
            if without.any() and (is_channel or np.array_equal(without, any_gain)):
                raise InfeasibleError(fault.message("for every controller"))
            if without.any():
                raise ValueError(fault.message("unless the controller cancels a feedthrough"))
            if any_gain.any() and has_own_way:
                raise ValueError(fault.message("with two_dof=True", ", or leave two_dof out"))
            needed = max(needed, int(any_gain.any()))
    return needed
