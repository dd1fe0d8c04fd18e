"""Model reduction by truncating the rank of P."""

from dataclasses import dataclass, field
from typing import Any

import control
import numpy as np

from ..errors import ConvergenceError
from ..systems.checks import BREAKDOWNS, Array
from ..systems.realization import spectral_radius
from .basis import Basis
from .model import Model
from .process import Origin, Process


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel(Process):
    """A lower-degree model: stable, minimum phase and positive real.

    Attributes
    ----------
    degree : int
        The number of states.
    error : float
        RMS over frequency of the singular values of ``V^-1 V_reduced``, in dB.
    spectral_factor, positive_real, mean, psd, residuals, forecast
        As for the full solution.
    """

    _model: Model
    _full: Model
    _correlations: Array
    _origin: Origin
    error: float = field(kw_only=True)

    @property
    def _minimal(self) -> Model:
        return self._model

    def plot(self, ax: Any = None) -> control.ControlPlot:
        """Draw both spectra, and the canonical correlations with the cut, on two axes."""
        from ..plotting.models import plot_reduction

        return plot_reduction(self._full, self._model, self._correlations, self._origin, ax)

    def __repr__(self) -> str:
        return f"<degree {self.degree} model of {self._full.order}, RMS error {self.error:.3g} dB>"


def reduce_to_degree(full: Model, degree: int) -> tuple[Model, float]:
    """The best of the ways to drop all but the first canonical states, and its error in dB."""
    if degree == full.order:
        return full, 0.0
    fits = []
    for point in (np.inf, 1.0, -1.0):
        try:
            model = _eliminated(full, degree, point)
            if spectral_radius(model.F) < 1 and spectral_radius(model.Gamma) < 1:
                fits.append(_with_best_gain(full, model))
        except BREAKDOWNS:
            continue
    if not fits:
        raise ConvergenceError(
            f"degree: the model of degree {degree} is not stable and minimum phase in double "
            "precision, as the cut separates equal canonical correlations. Try a neighbouring one."
        )
    return min(fits, key=lambda fit: fit[1])


def reduce_to_error(full: Model, tol: float) -> tuple[Model, float]:
    """The model of lowest degree whose error is at most `tol`, by bisection on the degree."""
    low, best = -1, (full, 0.0)
    while best[0].order - low > 1:
        degree = (low + best[0].order) // 2
        trial = reduce_to_degree(full, degree)
        if trial[1] <= tol:
            best = trial
        else:
            low = degree
    return best


def _eliminated(full: Model, degree: int, point: float) -> Model:
    """Hold the weak states at their response to ``z = point``; infinity truncates them.

    P and the Gramian of ``V^-1`` are both diagonal here, so V and its inverse stay stable.
    """
    V = full.spectral_factor.eliminated(degree, point)
    K = np.linalg.solve(V.D.T, V.B.T).T
    return Model(V.A, K, np.zeros_like(K), V.C, np.linalg.cholesky(V.D @ V.D.T), full.D)


def _with_best_gain(full: Model, model: Model) -> tuple[Model, float]:
    """Scale the model so that its log error has zero mean; return it with the RMS error."""
    roots = np.concatenate([np.linalg.eigvals(M) for m in (full, model) for M in (m.F, m.Gamma)])
    points, weights = _quadrature(roots)
    ratio = np.linalg.solve(full.spectral_factor(points), model.spectral_factor(points))
    decibels = 20 * np.log10(np.linalg.svd(ratio, compute_uv=False))
    mean = weights @ decibels.mean(axis=1)
    error = float(np.sqrt(weights @ ((decibels - mean) ** 2).mean(axis=1)))
    R = model.R * 10 ** (-mean / 20)
    return Model.of_factor(model.F, model.K, model.H, R, (full.D - full.D.T) / 2), error


def _quadrature(roots: Array) -> tuple[Array, Array]:
    """Points and weights for a mean over the circle, dense near the roots that are close to it."""
    sharp = roots[np.abs(roots) > 0.9]
    resolved = Basis.on(np.concatenate([np.zeros(64), np.tile(sharp, 1 + 64 // (1 + len(sharp)))]))
    edges = np.concatenate([[0], np.angle(resolved.circle), [np.pi]])
    offsets, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(edges)[:, None]
    angles = edges[:-1, None] + widths * (offsets + 1) / 2
    return np.exp(1j * angles.ravel()), (widths * weights).ravel() / (2 * np.pi)
