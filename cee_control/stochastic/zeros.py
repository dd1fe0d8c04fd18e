"""Spectral zeros, and the order, estimated from sample covariances.

Both come from maximising Whittle's likelihood of ``A(z) y = Sigma(z) e``, which is minimising the
log determinant of the innovations' covariance. Only Sigma is kept: the CEE then fits the poles.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from ..interpolation.inputs import polynomial_radius
from ..systems.checks import Array
from ..systems.realization import adjoint
from .lags import block_toeplitz

_MAX_STEPS = 40

#: The precision of a Gaussian prior on Sigma's coefficients. A surplus zero cancels a pole, so the
#: likelihood leaves it free to fit noise near the circle; the prior draws it towards 0.
_PRIOR = 2.0

#: A step that adds less than this to twice the log likelihood is far inside the sampling error.
_NEGLIGIBLE_GAIN = 0.02

#: The search for the order ends after this many orders in a row that are no better.
_PATIENCE = 4


def lags_needed(channels: int, samples: int) -> int:
    """The last lag that the likelihood looks at."""
    return min(samples - 1, max(256, 2048 // channels))


@dataclass(frozen=True, eq=False)
class _Fit:
    #: ``[A_k, Sigma_k]`` for k = 0 to n, shape (n + 1, l, 2 l).
    coefficients: Array
    sigma_inverse: Array
    whitener: Array
    innovations: Array
    cost: float


class Likelihood:
    """Whittle's likelihood of one record, on a grid of frequencies."""

    def __init__(self, lags: Array, samples: int) -> None:
        self._root = np.linalg.cholesky(lags[0])
        whiten = np.linalg.inv(self._root)
        self._lags, self._samples, self._ell = whiten @ lags @ whiten.T, samples, len(whiten)
        taper = np.ones(len(lags))
        if len(lags) < samples:  # Parzen's window keeps a truncated spectrum positive
            x = np.arange(len(lags)) / len(lags)
            taper = np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)
        taper[0] = 0.5
        self._size = 2 * scipy.fft.next_fast_len(max(len(lags), 256), real=True)
        half = self._on_grid(taper[:, None, None] * self._lags)
        self._spectrum = half + adjoint(half)
        self._weights = np.full(len(half), 2 / self._size)
        self._weights[[0, -1]] /= 2
        # Hannan and Quinn's price of one l x l matrix of parameters.
        self._penalty = 2 * np.log(np.log(max(samples, 16))) * self._ell**2 / samples
        # The inverse of Sigma must die out within the lags that are known.
        self._radius = 1 - max(4 / self._size, 2 / (samples + 2))

    def sigma(self, order: int) -> Array:
        """The monic Sigma of this order, in the record's own units."""
        return self._sigma_of(self._best(order, None))

    def order_and_sigma(self, highest: int) -> tuple[int, Array]:
        """The order that minimises the Hannan-Quinn criterion, and its Sigma."""
        penalty = 2 * self._penalty
        fits = [self._best(0, None)]
        chosen = 0
        for order in range(1, highest + 1):
            fits.append(self._best(order, fits[-1]))
            if fits[order].cost + penalty * order < fits[chosen].cost + penalty * chosen:
                chosen = order
            elif order - chosen >= _PATIENCE and not self._longer_helps(fits[-1], penalty, highest):
                break
        return chosen, self._sigma_of(fits[chosen])

    def autoregressive_order(self, highest: int) -> int:
        """The order that minimises the same criterion when Sigma is I."""
        root = np.linalg.cholesky(block_toeplitz(self._lags[: highest + 1]))
        costs = 2 * np.log(np.diag(root)).reshape(-1, self._ell).sum(axis=1)
        return int(np.argmin(costs + self._penalty * np.arange(highest + 1)))

    def _longer_helps(self, fit: _Fit, penalty: float, highest: int) -> bool:
        """Whether a long autoregression beats the fit, as it does past a seasonal gap."""
        order = len(fit.coefficients) - 1
        longer = self._evaluate(self._autoregression(highest))
        return longer.cost + penalty * highest < fit.cost + penalty * order

    def _sigma_of(self, fit: _Fit) -> Array:
        sigma = self._root @ fit.coefficients[:, :, self._ell :] @ np.linalg.inv(self._root)
        sigma[0] = np.eye(self._ell)
        return sigma

    def _on_grid(self, coefficients: Array) -> Array:
        return np.asarray(scipy.fft.rfft(coefficients, self._size, axis=0))

    def _autoregression(self, order: int) -> Array:
        """The Yule-Walker model, with Sigma = I."""
        ell = self._ell
        coefficients = np.zeros((order + 1, ell, 2 * ell))
        coefficients[0] = np.tile(np.eye(ell), 2)
        if order:
            matrix = block_toeplitz(self._lags[: order + 1])
            solved = np.linalg.solve(matrix[ell:, ell:], matrix[ell:, :ell])
            coefficients[1:, :, :ell] = -solved.reshape(order, ell, ell).swapaxes(1, 2)
        return coefficients

    def _evaluate(self, coefficients: Array) -> _Fit:
        A, sigma = np.split(self._on_grid(coefficients), 2, axis=2)
        inverse = 1 / sigma if self._ell == 1 else np.linalg.inv(sigma)
        whitener = inverse @ A
        filtered = whitener @ self._spectrum @ adjoint(whitener)
        innovations = np.tensordot(self._weights, filtered.real, 1)
        prior = _PRIOR / self._samples * np.sum(coefficients[1:, :, self._ell :] ** 2)
        cost = np.linalg.slogdet(innovations)[1] + prior
        return _Fit(coefficients, inverse, whitener, innovations, cost)

    def _normal_equations(
        self, order: int, left: Array, whitener: Array, residual: Array
    ) -> tuple[Array, Array]:
        """For the least mean square of ``residual + left (dA - dSigma whitener)`` on the record."""
        ell = self._ell
        regressors = np.concatenate([np.broadcast_to(np.eye(ell), whitener.shape), -whitener], 1)
        right = self._spectrum @ adjoint(regressors)
        gradient = scipy.fft.irfft(adjoint(left) @ residual @ right, axis=0)[1 : order + 1]
        outer = (adjoint(left) @ left).reshape(len(left), -1).T * self._weights
        inner = (regressors @ right).reshape(len(left), -1)
        delay = np.exp(-2j * np.pi * np.arange(len(left)) / self._size)
        blocks = np.empty((order, 2 * ell * ell, 2 * ell * ell))
        for block in blocks:
            product = (outer @ inner).real.reshape(ell, ell, 2 * ell, 2 * ell)
            block[:] = product.transpose(0, 3, 1, 2).reshape(block.shape)
            outer = outer * delay
        return block_toeplitz(blocks), gradient.ravel()

    def _hannan_rissanen(self, order: int) -> Array:
        """Regress on the past of y and of a long autoregression's innovations."""
        length = max(3 * order, int(12 * np.log10(self._samples)) // self._ell)
        length = min(length, len(self._lags) - 1, self._samples // (3 * self._ell))
        whitener = self._evaluate(self._autoregression(length)).whitener
        identity = np.broadcast_to(np.eye(self._ell), whitener.shape)
        matrix, gradient = self._normal_equations(order, identity, whitener, identity - whitener)
        start = np.zeros((order + 1, self._ell, 2 * self._ell))
        start[0] = np.tile(np.eye(self._ell), 2)
        start = _stepped(start, matrix, gradient, 1e-9)
        radius = polynomial_radius(start[:, :, self._ell :])
        if radius > self._radius**2:
            start *= (self._radius**4 / radius) ** np.arange(order + 1)[:, None, None]
        return start

    def _best(self, order: int, lower: _Fit | None) -> _Fit:
        """The better of two descents: the likelihood has local maxima."""
        if order == 0:
            return self._evaluate(self._autoregression(0))
        if lower is None:
            second = self._autoregression(order)
        else:
            second = np.concatenate([lower.coefficients, np.zeros_like(lower.coefficients[:1])])
        fits = (self._descend(start) for start in (self._hannan_rissanen(order), second))
        return min(fits, key=lambda fit: fit.cost)

    def _descend(self, start: Array) -> _Fit:
        """Levenberg-Marquardt steps that keep Sigma stable."""
        fit, damping = self._evaluate(start), 1e-4
        for _ in range(_MAX_STEPS):
            whiten = np.linalg.inv(np.linalg.cholesky(fit.innovations))
            matrix, gradient = self._normal_equations(
                len(start) - 1, whiten @ fit.sigma_inverse, fit.whitener, whiten @ fit.whitener
            )
            prior = np.zeros_like(start[1:])
            prior[:, :, self._ell :] = _PRIOR / self._samples
            matrix += np.diag(prior.ravel())
            gradient += (prior * fit.coefficients[1:]).ravel()
            for _ in range(8):
                moved = _stepped(fit.coefficients, matrix, gradient, damping)
                if polynomial_radius(moved[:, :, self._ell :]) < self._radius:
                    trial = self._evaluate(moved)
                    if trial.cost < fit.cost:
                        break
                damping *= 10
            else:
                break
            gain, fit, damping = fit.cost - trial.cost, trial, max(damping / 10, 1e-9)
            if gain * min(self._samples, 10**6) < _NEGLIGIBLE_GAIN * self._ell**2:
                break
        return fit


def _stepped(coefficients: Array, matrix: Array, gradient: Array, damping: float) -> Array:
    damped = matrix + damping * np.diag(np.diag(matrix))
    step = scipy.linalg.lu_solve(scipy.linalg.lu_factor(damped), gradient)
    moved = coefficients.copy()
    moved[1:] -= step.reshape(moved[1:].shape)
    return moved
