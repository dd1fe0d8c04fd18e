"""The order in which `shape_sensitivity` tries its routes. Each yields verified outcomes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeVar

import numpy as np

from ...errors import ConvergenceError, InfeasibleError, SpecsNotMetError
from ...loops.loop import PRECISION_MEND
from ...loops.options import Options
from ...loops.peak import ALL_FREQUENCIES
from ...plants.limit import limit
from ...plants.plant import Plant, unit_weight
from ...synthesis.budget import attempt
from ...synthesis.cee import direct
from ...synthesis.controllers.pid import PID
from ...synthesis.search import specs
from ...systems.factored import Factored
from ...systems.realization import Realization
from ..reading.spec import level
from ..results.design import Outcome
from .request import Request, facing

_Candidate = TypeVar("_Candidate")

#: So many of a family's plants, those with the highest limits, give the search their CEE designs.
_HINTS = 2

#: The share of its budget that the search gets where rounding has spoilt the CEE's design. It
#: succeeds soon or not at all.
_STAND_IN = 0.3


class Routes:
    """The CEE where gamma and the spectral zeros fix the design, and otherwise the search."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._failures: list[Exception] = []

    def best(self, spectral_zeros: object) -> Outcome:
        """The first outcome that does all that is asked, or else the closest."""
        request, found = self._request, []
        for outcome in self._outcomes(spectral_zeros):
            if self._shortfall(outcome) == (0, 1.0):
                return outcome
            found.append(outcome)
        if found and not (self._is_guaranteed and request.gamma):
            return min(found, key=self._shortfall)
        if self._failures and isinstance(self._failures[0], ConvergenceError):
            raise self._failures[0]
        if request.form is None and len(request.plants) == 1:
            raise ConvergenceError(
                f"double precision cannot hold any design found. {PRECISION_MEND}"
            )
        what = "controller" if request.form is None else f"{request.form} controller"
        whom = "the plant" if len(request.plants) == 1 else "all the plants at once"
        mend = "Leave form out." if request.form else "Split the family, or narrow it."
        raise SpecsNotMetError(f"no {what} was found that stabilises {whom}. {mend}")

    @property
    def _is_guaranteed(self) -> bool:
        """Whether theory says that any gamma above the limit is met, so a miss is rounding's."""
        request, options = self._request, self._request.options
        free = request.max_order is None and request.form is None and not options.decay_rate
        exact = request.plants[0].factored is not None or not options.conditions
        return free and exact and len(request.plants) == 1 and not request.specs

    def _shortfall(self, outcome: Outcome) -> tuple[float, float]:
        """The states too many, and the largest factor by which a bound is missed."""
        ratios = [max(r.worst / (r.bound or 1e-3), 1.000001) for r in outcome.results if not r.met]
        ratios.append(outcome.gamma / (self._request.gamma or np.inf))
        allowed = np.inf if self._request.max_order is None else self._request.max_order
        return max(outcome.order - allowed, 0), max(*ratios, 1.0)

    def _outcomes(self, spectral_zeros: object) -> Iterator[Outcome]:
        request, gamma = self._request, self._request.gamma
        if spectral_zeros is not None:
            yield from islice(self._direct(gamma, spectral_zeros), 1)
            return
        if not request.specs:
            for outcome in islice(self._direct(gamma), 1):
                gamma = outcome.gamma
                yield outcome
            if gamma is None:  # a family needs more room than any one of its plants
                least = 2.0 if len(request.plants) > 1 else 0.0
                gamma = max(direct.DEFAULT_GAMMA * max(request.limits), least) or 1.0
        searched = islice(
            self._verified(
                self._search(gamma), lambda found: request.outcome(found[0], gamma, found[1])
            ),
            2,
        )
        yield from filter(self._keeps_order, searched) if self._is_guaranteed else searched
        if request.specs:
            # Where S's peak is all that binds, the CEE's design has it by construction.
            yield from islice(self._direct(gamma or self._overall_bound()), 1)

    def _keeps_order(self, outcome: Outcome) -> bool:
        """Whether a stand-in for the CEE's design has no more states than that one may have."""
        request = self._request
        plant, added = facing(request.plants[0]), len(request.options.conditions)
        if request.weight.entries:
            return True
        if plant.factored is None:
            own = len(plant.poles) + 2 * plant.channels * added
        else:
            own = len(plant.poles) + added - bool(request.limits[0])
        return outcome.order <= own + request.weight.system.order

    def _overall_bound(self) -> float | None:
        """The lowest level that bounds the same function as gamma at all frequencies."""
        on = self._request.gamma_bound.terms[0][0]
        pairs = self._request.pairs
        overall = (
            s for s, b in pairs if s.on == on and s.weight is None and b.band == ALL_FREQUENCIES
        )
        return min(map(level, overall), default=None)

    def _verified(
        self, candidates: Iterator[_Candidate], verify: Callable[[_Candidate], Outcome]
    ) -> Iterator[Outcome]:
        with attempt("a route", self._failures):
            for candidate in candidates:
                with attempt("a candidate's verification", self._failures):
                    yield verify(candidate)

    def _direct(self, gamma: float | None, zeros: object = None) -> Iterator[Outcome]:
        request, options = self._request, self._request.options
        plant, weight = request.plants[0], request.weight
        plain = not (weight.entries or options.channel_poles or options.zeros or request.form)
        if len(request.plants) == 1 and plain and (not plant.is_tall or _is_scalar(request)):
            found = direct.candidates(facing(plant), request.weight_roots, options, gamma, zeros)
            yield from self._verified(
                found, lambda one: request.solved(one, exact_zeros=zeros is not None)
            )

    def _search(self, gamma: float | None) -> Iterator[tuple[Realization, PID | None]]:
        request, problem = self._request, self._request.problem(gamma)
        shaped = [facing(plant) for plant in request.plants]
        limits = [limit(p, unit_weight(p), request.options.conditions) for p in shaped]
        # A tall plant has room for required poles only at its input, so it is turned around.
        turned = request.plants[0].is_tall and bool(request.options.conditions)
        hints = _hints(shaped, limits, request.options)
        if turned:
            problem = problem.transposed()
        elif request.plants[0].is_tall:
            hints = (hint.transposed() for hint in hints)
        task = specs.Task(problem, request.terms, request.max_order, request.form, max(limits))
        for K, pid in specs.candidates(task, hints, _STAND_IN if self._is_guaranteed else 1.0):
            yield K.transposed() if turned else K, pid


def _hints(plants: list[Plant], limits: list[float], options: Options) -> Iterator[Realization]:
    """The CEE's designs for the plants with the highest limits."""
    if options.channel_poles or options.zeros:
        return
    for k in np.argsort(limits)[::-1][:_HINTS]:
        gamma = direct.DEFAULT_GAMMA * max(limits[k], 1.0)
        with suppress(InfeasibleError), attempt("a CEE design to start from"):
            for found in islice(
                direct.candidates(plants[k], unit_weight(plants[k]), options, gamma), 1
            ):
                K = found.controller
                yield K.realization() if isinstance(K, Factored) else K


def _is_scalar(request: Request) -> bool:
    """Whether gamma's weight is a multiple of the identity, and so commutes."""
    values = request.weight(np.array([0.31 + 0.73j]))[0]
    return bool(np.allclose(values, values[0, 0] * np.eye(len(values)), 1e-12, 0))
