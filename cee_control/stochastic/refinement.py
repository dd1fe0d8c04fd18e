"""A better model, from the residuals that a model leaves on the record itself.

The first models are fitted to a long autoregression, which is blind beyond its last lag: to slow
dynamics, and to how deep a valley is. A model's residuals are blind to nothing, and their
periodogram, coloured by the model again, gives Whittle's likelihood of the record at any
resolution. The model is moved to that likelihood's maximum. If the residuals can be predicted at
some time scale, their own model is joined to it first, and the degree is chosen again.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..interpolation.model import Model
from ..systems.checks import Array
from ..systems.matrices import adjoint
from . import laguerre
from .likelihood import Filter, Likelihood
from .periodogram import periodogram
from .quadrature import Quadrature
from .search import Search, chance_correlation, even_points
from .truncation import Truncations


@dataclass(frozen=True, eq=False)
class Residuals:
    """A model and its whitened residuals, which are worth so many `samples`."""

    model: Model
    errors: list[Array]
    samples: float
    #: The variance of the white noise that is added to each channel of the record.
    floor: Array
    has_zeros: bool

    def search(self, least_gain: float) -> Search | None:
        """For a better model; None if none would take so much off the deviance."""
        model = self.model
        rule = Quadrature.graded(np.zeros(0), even_points(0, len(self.floor)), self._length)
        density = periodogram(self.errors, rule)
        if left := laguerre.strongest(rule, density, self.samples, self._length):
            return self._with_states_of(left)
        if not self.has_zeros:  # zeros for an autoregression would only fit the noise
            return None
        likelihood = self._likelihood(np.zeros(0))
        start = likelihood.first_fit(Filter(model.Gamma, model.K, model.H))
        fit = start and likelihood.descend(start)
        if start is None or fit is None or start.deviance - fit.deviance < least_gain:
            return None
        return Search(likelihood, [Truncations.of_factor(fit.factor)], model.order)

    def _with_states_of(self, left: laguerre.Regression) -> Search:
        """From the model times that of its residuals: whole, and cut to the states that count."""
        model, whole = self.model, left.factor
        states = Truncations.of_factor(whole)
        count = max(states.above(chance_correlation(whole.order, self.samples / left.time)), 1)
        brief = states.of_degree(count).factor(whole.D)
        starts = [Truncations.of_factor(model.spectral_factor @ whole)]
        with suppress(np.linalg.LinAlgError):  # a truncation need not be stable
            starts.insert(0, Truncations.of_factor(model.spectral_factor @ brief))
        clear = starts[0].above(chance_correlation(model.order + count, self.samples))
        return Search(self._likelihood(brief.poles()), starts, clear)

    @property
    def _length(self) -> int:
        return max(e.shape[1] for e in self.errors)

    def _likelihood(self, more: Array) -> Likelihood:
        """On points that resolve the model's roots, and some more."""
        model, ell = self.model, len(self.floor)
        roots = np.concatenate([model.spectral_factor.poles(), model.zeros, more])
        rule = Quadrature.graded(roots, even_points(model.order // ell, ell), self._length)
        V = model.response(rule.points)
        W = np.linalg.inv(V)
        sizes, axes = np.linalg.eigh(periodogram(self.errors, rule) + W * self.floor @ adjoint(W))
        factor = V @ axes * np.sqrt(np.maximum(sizes, 0))[:, None]
        return Likelihood(rule, factor, np.linalg.inv(model.R), self.samples)
