"""The order in which `shape_sensitivity` tries its routes. Each yields verified designs."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import numpy as np

from ...errors import ConvergenceError, InfeasibleError
from ...loops.loop import PRECISION_MEND
from ...loops.peak import ALL_FREQUENCIES
from ...plants.limit import limit
from ...plants.plant import unit_weight
from ...synthesis import bands
from ...synthesis.cee import direct
from ...systems.checks import BREAKDOWNS
from ...systems.factored import Factored
from ...systems.realization import Realization
from ..reading.spec import level
from ..results.design import Design
from .request import Request, facing

_log = logging.getLogger(__name__)

_Candidate = TypeVar("_Candidate")

#: So many of a family's plants, those with the highest limits, give the search their CEE designs.
_HINTS = 2

#: The share of its budget that the search gets where rounding has spoilt the CEE's design. It
#: succeeds soon or not at all.
_STAND_IN = 0.3


class Routes:
    """The CEE where gamma and the spectral zeros fix the design, and otherwise the search."""

    def __init__(self, request: Request, gamma: float | None, max_order: int | None) -> None:
        self._request, self._gamma, self._max_order = request, gamma, max_order
        self._failure: Exception | None = None

    def best(self, spectral_zeros: object) -> Design:
        """The first design that does all that is asked, or else the closest."""
        designs = []
        for design in self._designs(spectral_zeros):
            if self._shortfall(design) == (0, 1.0):
                return design
            designs.append(design)
        if designs and not (self._is_guaranteed and self._gamma):
            return min(designs, key=self._shortfall)
        if isinstance(self._failure, ConvergenceError):
            raise self._failure
        if len(self._request.plants) > 1 or self._request.options.filters is not None:
            raise NothingFoundError
        raise ConvergenceError(f"double precision cannot hold any design found. {PRECISION_MEND}")

    @property
    def _is_guaranteed(self) -> bool:
        """Whether theory says that any gamma above the limit is met, so a miss is rounding's."""
        request, options = self._request, self._request.options
        free = self._max_order is None and options.filters is None and not options.decay_rate
        exact = request.plants[0].factored is not None or not options.conditions
        return free and exact and len(request.plants) == 1 and not request.specs

    def _shortfall(self, design: Design) -> tuple[float, float]:
        """The states too many, and the largest factor by which a bound is missed."""
        outcome = design._outcome
        ratios = [max(r.worst / (r.bound or 1e-3), 1.000001) for r in outcome.results if not r.met]
        ratios.append(design.gamma / (self._gamma or np.inf))
        allowed = np.inf if self._max_order is None else self._max_order
        return max(outcome.order - allowed, 0), max(*ratios, 1.0)

    def _designs(self, spectral_zeros: object) -> Iterator[Design]:
        request, gamma = self._request, self._gamma
        if spectral_zeros is not None:
            yield from islice(self._direct(gamma, spectral_zeros), 1)
            return
        if not request.specs:
            for design in islice(self._direct(gamma), 1):
                gamma = design.gamma
                yield design
            gamma = (
                gamma
                or max(direct.DEFAULT_GAMMA * max(request.limits), 2.0 * (len(request.plants) > 1))
                or 1.0
            )
        searched = islice(self._searched(gamma), 2)
        yield from filter(self._keeps_order, searched) if self._is_guaranteed else searched
        if request.specs:
            # Where S's peak is all that binds, the CEE's design has it by construction.
            yield from islice(self._direct(gamma or self._overall_bound()), 1)

    def _keeps_order(self, design: Design) -> bool:
        """Whether a stand-in for the CEE's design has no more states than that one may have."""
        request = self._request
        plant, added = facing(request.plants[0]), len(request.options.conditions)
        if request.weight.entries:
            return True
        if plant.factored is None:
            own = len(plant.poles) + 2 * plant.channels * added
        else:
            own = len(plant.poles) + added - bool(request.limits[0])
        return design._outcome.order <= own + request.weight.system.order

    def _overall_bound(self) -> float | None:
        """The lowest level that bounds the same function as gamma at all frequencies."""
        on = self._request.gamma_bound.terms[0][0]
        pairs = self._request.pairs
        overall = (
            s for s, b in pairs if s.on == on and s.weight is None and b.band == ALL_FREQUENCIES
        )
        return min(map(level, overall), default=None)

    def _verified(
        self, candidates: Iterator[_Candidate], verify: Callable[[_Candidate], Design]
    ) -> Iterator[Design]:
        """The one place where a candidate is dropped."""
        try:
            for candidate in candidates:
                try:
                    yield verify(candidate)
                except (ConvergenceError, *BREAKDOWNS) as error:
                    _log.debug("a candidate failed its verification: %s", error)
                    self._failure = self._failure or error
        except (ConvergenceError, *BREAKDOWNS) as error:
            _log.debug("a route broke down: %s", error)
            self._failure = self._failure or error

    def _direct(self, gamma: float | None, zeros: object = None) -> Iterator[Design]:
        request, options = self._request, self._request.options
        plant, weight = request.plants[0], request.weight
        plain = not (
            weight.entries or options.channel_poles or options.zeros or options.filters is not None
        )
        if len(request.plants) == 1 and plain and (not plant.is_tall or _is_scalar(request)):
            found = direct.candidates(facing(plant), request.weight_roots, options, gamma, zeros)
            yield from self._verified(
                found, lambda one: request.solved(one, exact_zeros=zeros is not None)
            )

    def _searched(self, gamma: float | None) -> Iterator[Design]:
        return self._verified(self._search(gamma), lambda one: self._request.searched(one, gamma))

    def _search(self, gamma: float | None) -> Iterator[Realization]:
        request, problem = self._request, self._request.problem(gamma)
        shaped = [facing(plant) for plant in request.plants]
        limits = [limit(p, unit_weight(p), request.options.conditions) for p in shaped]
        # A tall plant has room for required poles only at its input, so it is turned around.
        turned = request.plants[0].is_tall and bool(request.options.conditions)
        flip = request.plants[0].is_tall and not turned

        def hints() -> Iterator[Realization]:
            options = replace(request.options, filters=None)
            for k in (
                np.argsort(limits)[::-1][:_HINTS]
                if not (options.channel_poles or options.zeros)
                else ()
            ):
                gamma = max(direct.DEFAULT_GAMMA * limits[k], 1.5)
                try:
                    for found in islice(
                        direct.candidates(shaped[k], unit_weight(shaped[k]), options, gamma), 1
                    ):
                        K = found.controller
                        K = K.realization() if isinstance(K, Factored) else K
                        yield K.transposed() if flip else K
                except (ConvergenceError, InfeasibleError, *BREAKDOWNS) as error:
                    _log.debug("no CEE design to start from: %s", error)

        found = bands.search(
            problem.transposed() if turned else problem,
            max(limits),
            self._max_order,
            hints(),
            _STAND_IN if self._is_guaranteed else 1.0,
        )
        return (K.transposed() if turned else K for K in found)


class NothingFoundError(Exception):
    """The search stabilised no loop of the required form, or not all plants at once."""


def _is_scalar(request: Request) -> bool:
    """Whether gamma's weight is a multiple of the identity, and so commutes."""
    values = request.weight(np.array([0.31 + 0.73j]))[0]
    return bool(np.allclose(values, values[0, 0] * np.eye(len(values)), 1e-12, 0))
