"""The least norm of a problem, regular or not, and full-order controllers that come near it.

A singular problem is made regular by easing it: with margins that move boundary roots inside the
region, or with a price on the control and noise on the measurements. Each such problem is harder
than the true one, so a ladder of ever smaller easings comes down on the least norm from above.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...loops.problem import Problem
from ...plants.region import Region, nonzero_sizes
from ...systems.checks import BREAKDOWNS, Array
from ...systems.realization import Realization
from ..structure import Structure
from .absorb import Absorbed
from .floor import Floor
from .solver import Standard

_log = logging.getLogger(__name__)

#: How well the least norm of one rung is found.
_TOLERANCE = 1e-3

#: A rung is the last if the least norm is shown to be within this factor of its own.
_CLOSE = 1.005

_RUNGS = 13

#: A norm that has fallen this far, and still halves with each rung, is taken to go to 0.
_VANISHING = 1e-6


class Easing(NamedTuple):
    """Margins at w = 0 and 1/w = 0, and the price and the noise against the plant's own gains."""

    slow: float = 0.0
    fast: float = 0.0
    price: float = 0.0
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Rung:
    """One eased problem, and a gamma that is feasible for it."""

    easing: Easing
    whole: Absorbed
    standard: Standard
    gamma: float

    def free_part(self, gamma: float) -> Realization | None:
        try:
            return self.whole.free_part(self.standard, gamma)
        except BREAKDOWNS:
            return None


class Ladders:
    """The eased versions of a problem with one plant and one bound."""

    def __init__(self, problem: Problem, structure: Structure, floor: Floor) -> None:
        self._problem, self._structure, self._floor = problem, structure, floor
        self._plant, self._bound, domain = problem.plants[0], problem.bounds[0], problem.domain
        roots = np.concatenate([self._plant.roots, *(weight.roots for weight in problem.weights)])
        sizes = nonzero_sizes(domain.to_half_plane(roots))
        self._sizes = sizes if len(sizes) else np.ones(1)
        entries = (entry.function.poles for w in problem.weights for entry in w.entries)
        poles = np.concatenate([self._plant.poles, *entries])
        self._edge = domain.to_half_plane(poles[domain.on_boundary(poles)])

    def descents(self) -> Iterator[list[Rung]]:
        """For each way to ease the problem, its rungs down to where the norm is known or stalls."""
        for first in self._first_easings():
            rungs = self._descent(first)
            if rungs:
                yield rungs
            if _vanishes(rungs):
                return

    def _descent(self, first: Easing) -> list[Rung]:
        rungs: list[Rung] = []
        for k in range(_RUNGS if any(first) else 1):
            last = rungs[-1].gamma if rungs else None
            rung = self._solved(Easing(*(x / 10**k for x in first)), last)
            _log.debug("%s / 10^%d: %s", first, k, rung and rung.gamma)
            if rung is None or (last and rung.gamma > 1.02 * last):
                if len(rungs) > 1 or k > _RUNGS / 2:
                    break  # rounding has taken over
                continue
            rungs.append(rung)
            settled = not any(first) or (last and last < 1.05 * rung.gamma)
            stalled = len(rungs) > 3 and rungs[-4].gamma < (1 + 2 * _TOLERANCE) * rung.gamma
            if (settled and self.is_close(rung)) or stalled or _vanishes(rungs):
                break
        return rungs

    def gentle(self) -> Iterator[Rung]:
        """Rungs with a high price on the control, or much noise."""
        first = next(easing for easing in self._first_easings() if easing.price)
        for price, noise in ((1, 1), (0.03, 0.03), (10, 0.1), (0.1, 10), (1e-3, 1e-3)):
            if rung := self._eased(
                first._replace(price=price * first.price, noise=noise * first.noise)
            ):
                yield replace(rung, gamma=_least(rung.standard, 0.1, None))

    def is_close(self, rung: Rung) -> bool:
        steps = (1 + 2 * _TOLERANCE, _CLOSE)
        return any(self._floor.rules_out(rung.gamma / step, rung.gamma) for step in steps)

    def gentlest(self, rung: Rung, gamma: float) -> Rung:
        """The rung eased again, in each way in turn, as far as gamma stays feasible."""
        for name, limit in zip(Easing._fields, self._widest, strict=True):
            for factor in (30.0, 3.0):
                for _ in range(8):
                    value = getattr(rung.easing, name) * factor
                    wider = 0 < value <= limit and self._eased(
                        rung.easing._replace(**{name: value})
                    )
                    if not wider or not _is_feasible(wider.standard, gamma):
                        break
                    rung = replace(wider, gamma=gamma)
        return rung

    @cached_property
    def _widest(self) -> Easing:
        """Margins on the scale of the roots, which leave out stable poles of weights on T."""
        unseen = [w.system.poles() for on, w in self._bound.terms if on not in ("S", "CS")]
        w = self._problem.domain.to_half_plane(np.concatenate([np.zeros(0), *unseen]))
        slow = min(0.0871 * np.exp(np.log(self._sizes).mean()), 0.5 * (-w.real).min(initial=np.inf))
        return Easing(slow, 0.0913 / self._sizes.max(), 1.0, 1.0)

    def _first_easings(self) -> Iterator[Easing]:
        """The problem as it stands if it may be regular; then with a price; then on regions."""
        widest, edge = self._widest, self._edge
        margins = Easing(widest.slow * np.isfinite(edge).any(), widest.fast * np.isinf(edge).any())
        noise = 0.1 * (self._bound.source == "w")
        priced = margins._replace(price=0.1, noise=noise)
        # The margin must also leave out any stable mode that feedback cannot move.
        for _ in range(12 if margins.slow else 0):
            rung = self._eased(priced)
            if rung is not None and np.isfinite(_least(rung.standard, 10.0, None)):
                break
            priced = priced._replace(slow=priced.slow / 10)
        if self._is_regular(margins):
            yield margins._replace(slow=priced.slow)
        yield priced
        yield Easing(priced.slow or widest.slow, widest.fast)

    def _is_regular(self, easing: Easing) -> bool:
        """Whether every control has a cost and every measurement has noise, at infinity."""
        try:
            whole = self._absorbed(easing)
        except BREAKDOWNS:
            return False
        (ny, nu), D = whole.signals, whole.system.D
        return bool(
            np.linalg.matrix_rank(D[:-ny, -nu:]) == nu
            and np.linalg.matrix_rank(D[-ny:, :-nu]) == ny
        )

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The usual gain from each control to the weighted outputs, and to each measurement."""
        whole = self._absorbed(
            self._widest._replace(
                fast=self._widest.fast * np.isinf(self._edge).any(), price=0, noise=0
            )
        )
        (ny, nu), sizes = whole.signals, self._sizes
        values = whole.system((0.37 + 0.93j) * np.geomspace(sizes.min(), sizes.max(), 7))
        found = []
        for block, axis in ((values[:, :-ny, -nu:], 1), (values[:, -ny:, :-nu], 2)):
            gains = np.median(np.linalg.norm(block, axis=axis), axis=0)
            found.append(np.where(gains > 1e-12 * gains.max(), gains, gains.max() or 1.0))
        return found[0], found[1]

    def _absorbed(self, easing: Easing) -> Absorbed:
        region, bound = Region(self._problem.domain, easing.slow, easing.fast), self._bound
        terms = tuple((on, weight.on(region)) for on, weight in bound.terms)
        sources: dict[str, Array | float] = {bound.source: 1.0}
        if easing.noise:
            sources["noise"] = easing.noise * self._gains[1]
        price = easing.price * self._gains[0] if easing.price else None
        return Absorbed.of(self._plant, self._structure, region, terms, sources, price)

    def _eased(self, easing: Easing) -> Rung | None:
        try:
            whole = self._absorbed(easing)
            return Rung(easing, whole, whole.standard(), np.inf)
        except BREAKDOWNS:
            return None

    def _solved(self, easing: Easing, guess: float | None) -> Rung | None:
        rung = self._eased(easing)
        gamma = np.inf if rung is None else _least(rung.standard, _TOLERANCE, guess)
        return replace(rung, gamma=gamma) if rung and np.isfinite(gamma) else None


def _vanishes(rungs: list[Rung]) -> bool:
    fallen = len(rungs) > 1 and rungs[-1].gamma < _VANISHING * rungs[0].gamma
    return fallen and 2 * rungs[-1].gamma < rungs[-2].gamma


def _least(standard: Standard, tolerance: float, guess: float | None) -> float:
    try:
        return standard.least_gamma(tolerance, guess)
    except BREAKDOWNS:
        return np.inf


def _is_feasible(standard: Standard, gamma: float) -> bool:
    try:
        return standard.feasible(gamma)
    except BREAKDOWNS:
        return False
