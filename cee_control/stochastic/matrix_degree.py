"""Models of least degree from matrix lags.

A factorisation of the Hankel matrix gives the function of least degree. If that is positive real, a
Riccati equation gives its spectral zeros and their directions. If not, models of each degree are
fitted to the lags by least squares. Either way the model returned solves the CEE for those zeros.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from ..errors import ConvergenceError, InfeasibleError
from ..interpolation.data import Data
from ..interpolation.fitting import Fitter
from ..interpolation.model import Model
from ..interpolation.reduction import truncations
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve, solve_near
from ..systems.checks import BREAKDOWNS, Array
from ..systems.matrices import spectral_radius
from . import realisation
from .inexact import upwards
from .lags import lag_data

#: A model has the lags if it is within this of each, as correlations.
MATCHED = 100 * realisation.EXACT

#: A start that is unstable has its poles drawn in to this radius.
_DRAWN_IN = 0.99


class MatrixLags:
    """Their models are of the correlations; their solutions are in the lags' own units."""

    def __init__(self, lags: Array) -> None:
        self._lags, self._scale = lags, np.diag(np.sqrt(np.diag(lags[0])))
        series = np.concatenate([lags[:1] / 2, lags[1:]])
        self._data = Data(np.zeros(1, complex), (series,), self._scale, 0 * self._scale)
        self._c = self._data.unit_values[0]

    @cached_property
    def _rank(self) -> tuple[int, float]:
        return realisation.squarest_rank(self._c)

    def _miss(self, model: Model) -> float:
        return Fitter(self._data, "rational").fit(model).worst

    @cached_property
    def realised(self) -> tuple[Model, float] | None:
        """The function that the Hankel matrix's rank shows, if it has every lag; and its doubt."""
        rank, level = self._rank
        for model, least in realisation.realisations(self._c, rank):
            if self._miss(model) <= MATCHED:
                return model, level / least if least else np.inf
        return None

    def positive_realisation(self, most: int) -> Model | None:
        """That function in the lags' units, if it is positive real and of at most this degree."""
        if self._rank[0] > most or not self.realised:
            return None
        found = realisation.factored(self.realised[0])
        return found and found.in_units(self._scale, 0 * self._scale)

    @cached_property
    def _exact_degree(self) -> int:
        rank, level = self._rank
        return rank if self.realised else max(rank, realisation.partial_degree(self._c, level))

    def algebraic_degree(self, tol: float | None) -> int:
        if tol is None:
            return self._exact_degree
        degrees = upwards(realisation.proved_degree(self._c, tol), self._exact_degree)
        return next((d for d in degrees if self._rational(d, tol)), self._exact_degree)

    def _rational(self, degree: int, tol: float) -> Model | None:
        """A function of this degree within `tol`."""
        fitter = Fitter(self._data, "rational")
        starts = [model for model, _ in islice(realisation.realisations(self._c, degree), 1)]
        for start in starts or self._truncations(degree):
            if (fit := fitter.within(start, tol)).worst <= tol:
                return fit.model
        return None

    def lower_bound(self, tol: float | None) -> int:
        """No positive real model of lower degree has the lags."""
        if tol is not None:
            return realisation.proved_degree(self._c, tol)
        degree = self._exact_degree
        if self.realised and realisation.is_not_positive(*self.realised):
            return realisation.next_degree(degree, len(self._c) - 1)
        return degree

    @cached_property
    def autoregression(self) -> CEESolution:
        return solve(lag_data(self._lags), np.zeros(len(self._c) - 1, complex))

    def _truncations(self, degree: int) -> list[Model]:
        """The autoregression without its weakest states; none if the lags are no covariance."""
        with suppress(InfeasibleError, ConvergenceError):
            full = self.autoregression._minimal.in_units(
                np.linalg.inv(self._scale), 0 * self._scale
            )
            found = islice(truncations(full, min(degree, full.order)), 1)
            return [Model.of_factor(x.F, x.K, x.H, x.R, 0 * x.R) for x in found]
        return []

    def _starts(self, degree: int, rational: Model | None) -> Iterator[Model]:
        """Positive real models: the rational one, with as much white noise as it needs, first."""
        if rational is not None:
            radius = spectral_radius(rational.F)
            stable = replace(rational, F=rational.F * (_DRAWN_IN / radius if radius >= 1 else 1))
            found = realisation.factored(stable) or realisation.factored(
                stable, 1.1 * abs(realisation.lowest_density(stable)[0]) + realisation.NEGATIVE
            )
            yield from filter(None, [found])
        yield from self._truncations(degree)

    def solution_of_degree(self, degree: int, tol: float | None) -> CEESolution | None:
        """One that has every lag, or is within `tol` of each, if a local search finds it."""
        fitter = Fitter(self._data, "zeros")
        if tol is not None:
            if (rational := self._rational(degree, tol)) is None:
                return None
        elif self.realised and degree == self._exact_degree:
            rational = self.realised[0]
        else:
            rational = next((x for x, _ in realisation.realisations(self._c, degree)), None)
        for start in self._starts(degree, rational):
            fit = fitter.exactly(start, MATCHED) if tol is None else fitter.within(start, tol)
            if fit.worst <= (tol or MATCHED):
                with suppress(ConvergenceError, InfeasibleError, *BREAKDOWNS):
                    return self._solved(fit.model, tol)
        return None

    def _solved(self, model: Model, tol: float | None) -> CEESolution:
        """The CEE of the model's zeros: with the given lags, or within `tol` the model's own."""
        outer = model if spectral_radius(model.Gamma) < 1 else realisation.factored(model)
        if outer is None:
            raise ConvergenceError("the model has a spectral zero on the unit circle")
        model = outer.in_units(self._scale, 0 * self._scale)
        model = replace(model, D=(model.D + model.D.T) / 2)
        series = self._data.values[0] if tol is None else model.taylor(0, len(self._c)).real
        solution = solve_near(Data.normalised(self._data.nodes, (series,)), model)
        found = solution._minimal.in_units(np.linalg.inv(self._scale), 0 * self._scale)
        if self._miss(found) > (tol or 10 * MATCHED):
            raise ConvergenceError("the solution misses the lags")
        return solution
