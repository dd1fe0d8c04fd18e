"""Whittle's likelihood of a state-space model, and its maximum at a given degree.

The record is stood in for by the spectrum of a long Burg autoregression, so that nothing leaks
and nothing here depends on the record's length.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..interpolation.inputs import companion
from ..systems.checks import Array
from ..systems.matrices import adjoint, eigenvalues

_MAX_STEPS = 40

#: The precision of a Gaussian prior on the cepstrum of the zeros. A surplus zero cancels a pole,
#: so the likelihood leaves it free to fit noise near the circle; the prior draws it towards 0.
_PRIOR = 5.0

#: A step that takes less than this off the deviance, for each pair of channels, is far inside the
#: sampling error.
_NEGLIGIBLE_GAIN = 0.05

#: The normal equations of more parameters than this cost more than the steps gain.
_MAX_PARAMETERS = 1000

#: Poles are kept this far inside the circle, where the CEE can still hold them.
_INSIDE = 1e-9


@dataclass(frozen=True, eq=False)
class Filter:
    """The map from a record to its innovations, ``I - H (zI - Gamma)^-1 K``."""

    Gamma: Array
    K: Array
    H: Array

    @property
    def degree(self) -> int:
        return len(self.Gamma)

    @property
    def F(self) -> Array:
        return self.Gamma + self.K @ self.H


@dataclass(frozen=True, eq=False)
class Fit:
    """A filter, the covariance of the errors that it leaves, and their deviance."""

    filter: Filter
    innovations: Array
    deviance: float
    #: At each point: ``H (zI - Gamma)^-1``, the errors' spectral factor, the log of det Sigma.
    seen: Array
    errors: Array
    cepstrum: Array


class Likelihood:
    """The likelihood of `samples` samples whose whitening filter has these coefficients."""

    def __init__(self, coefficients: Array, samples: float, points: int) -> None:
        self._samples, self._ell = samples, coefficients.shape[1]
        poles = np.linalg.eigvals(companion(np.linalg.solve(coefficients[0], coefficients)))
        angles, self._weights = _quadrature(poles, points)
        self._points = np.exp(1j * angles)
        whitener = np.zeros((len(angles), self._ell, self._ell), complex)
        for coefficient in coefficients[::-1]:
            whitener = whitener / self._points[:, None, None] + coefficient
        self._factor = np.linalg.inv(whitener) * np.sqrt(self._weights)[:, None, None]
        # The inverse of Sigma must die out within what the points resolve, and a filter started
        # from rest must settle within the record, however far below it the innovations are.
        flat = self._factor.swapaxes(0, 1).reshape(self._ell, -1)
        settling = 2 + 2 * np.log(np.linalg.norm(coefficients[0] @ flat, 2))
        self.radius = 1 - max(2 / points, settling / (samples + 2 * settling))

    def fit(self, filter: Filter) -> Fit | None:
        """How well the filter whitens the record; None if its zeros are too near the circle."""
        T, _, zeros, Q, _, failed = lapack.zgees(bool, filter.Gamma)
        if failed or np.abs(zeros).max() >= self.radius:
            return None
        z, factors = self._points, 1 - zeros[:, None] * self._points.conj()
        rows = np.repeat((filter.H @ Q).T[:, None], len(z), axis=1).reshape(len(T), -1)
        gaps = np.repeat(z.conj() / factors, self._ell, axis=1)
        for j in range(len(T)):
            rows[j] = (rows[j] + T[:j, j] @ rows[:j]) * gaps[j]
        seen = rows.T @ Q.conj().T
        errors = self._factor - (seen @ filter.K).reshape(self._factor.shape) @ self._factor
        flat = errors.swapaxes(0, 1).reshape(self._ell, -1)
        innovations = (flat @ flat.conj().T).real
        # Each factor has a positive real part, so its angle needs no quadrant.
        angles = np.arctan(factors.imag / factors.real).sum(axis=0)
        cepstrum = np.log(np.abs(factors.prod(axis=0))) + 1j * angles
        prior = _PRIOR * self._weights @ np.abs(cepstrum) ** 2
        deviance = self._samples * np.linalg.slogdet(innovations)[1] + prior
        seen = seen.reshape(len(z), self._ell, -1)
        return (
            Fit(filter, innovations, deviance, seen, errors, cepstrum)
            if np.isfinite(deviance)
            else None
        )

    def first_fit(self, filter: Filter) -> Fit | None:
        """The same, with the whole filter drawn in if its zeros or poles are too far out."""
        zeros, poles = (np.abs(eigenvalues(M)).max() for M in (filter.Gamma, filter.F))
        shrink = 1 / max(zeros / self.radius**2, poles / (1 - _INSIDE), 1)
        return self.fit(Filter(shrink * filter.Gamma, shrink * filter.K, filter.H))

    def descend(self, fit: Fit) -> Fit:
        """Levenberg-Marquardt steps that keep the model stable and minimum phase."""
        if 2 * fit.filter.K.size > _MAX_PARAMETERS:
            return fit
        ell, damping = self._ell, 1e-4
        for _ in range(_MAX_STEPS):
            matrix, gradient = self._normal_equations(fit)
            # Damping by each half's own curvature holds back only what trades poles for zeros,
            # whatever the dynamic range.
            half = np.tile(np.arange(2 * ell) < ell, fit.filter.degree)
            metric = matrix * (half == half[:, None]) + 1e-9 * np.diag(np.diag(matrix))
            for _ in range(8):
                _, step, failed = lapack.dposv(matrix + damping * metric, gradient)
                trial = None if failed else self._moved(fit.filter, step.reshape(-1, 2 * ell))
                if trial is not None and trial.deviance < fit.deviance:
                    break
                damping *= 10
            else:
                break
            gain, fit, damping = fit.deviance - trial.deviance, trial, max(damping / 10, 1e-6)
            if gain < _NEGLIGIBLE_GAIN * ell**2 * max(1, self._samples / 1e6):
                break
        return fit

    def _moved(self, filter: Filter, step: Array) -> Fit | None:
        on_record, on_errors = step[:, : self._ell], step[:, self._ell :]
        moved = Filter(
            filter.Gamma + on_errors @ filter.H, filter.K + on_record - on_errors, filter.H
        )
        if not np.isfinite(step).all() or np.abs(eigenvalues(moved.F)).max() > 1 - _INSIDE:
            return None
        return self.fit(moved)

    def _normal_equations(self, fit: Fit) -> tuple[Array, Array]:
        """For a step X, of shape (degree, 2 l), that takes ``seen X [y; -e]`` off the errors e."""
        ell, degree, count = self._ell, fit.filter.degree, len(self._points)
        whiten = np.linalg.inv(np.linalg.cholesky(fit.innovations))
        seen = whiten @ fit.seen
        regressors = np.concatenate([self._factor, -fit.errors], axis=1)
        if ell == 1:
            jacobian = (seen[:, 0, :, None] * regressors[:, None, :, 0]).reshape(count, -1)
            matrix = _real_product(jacobian, jacobian).reshape(degree, 2, degree, 2)
        else:  # a sum of Kronecker products, which is cheaper than the Jacobian itself
            left = (adjoint(seen) @ seen).reshape(count, -1)
            matrix = _real_product(left, (regressors @ adjoint(regressors)).reshape(count, -1))
            matrix = matrix.reshape(degree, degree, 2 * ell, 2 * ell).transpose(0, 2, 1, 3).copy()
        pull = (whiten @ fit.errors @ adjoint(regressors)).reshape(-1, 2 * ell)
        gradient = (seen.reshape(-1, degree).conj().T @ pull).real

        slopes = fit.seen.swapaxes(1, 2).reshape(count, -1)
        weighted = slopes.conj().T * (_PRIOR / self._samples * self._weights)
        matrix[:, ell:, :, ell:] += (weighted @ slopes).real.reshape(degree, ell, degree, ell)
        gradient[:, ell:] += (weighted @ fit.cepstrum).real.reshape(degree, ell)
        return matrix.reshape(gradient.size, -1), gradient.ravel()


def _real_product(first: Array, second: Array) -> Array:
    """The real part of ``first* second``."""
    return np.concatenate([first.real, first.imag]).T @ np.concatenate([second.real, second.imag])


def _quadrature(poles: Array, count: int) -> tuple[Array, Array]:
    """Angles and weights for the mean over the circle of a density with these poles.

    It is Szego's rule: the points cut the phase of a Blaschke product into equal parts, so a peak
    far narrower than their usual spacing still gets its exact share.
    """
    sharp = poles[np.abs(poles) > 1 - 4 / count]
    sharp = sharp * np.minimum(1, (1 - 1e-14) / np.abs(sharp))
    total = 2 * count + 2 * len(sharp)
    targets = (np.arange(total // 2) + 0.5) * 2 * np.pi
    if not len(sharp):
        return targets / total, np.full(count, 1 / count)

    def gaps(angles: Array) -> Array:
        return 1 - np.exp(-1j * angles)[:, None] * sharp

    # The phase is total * angle, give or take 2 pi for each pole, which counts twice.
    low = np.maximum((targets - 2 * np.pi * len(sharp)) / total, 0)
    high = np.minimum((targets + 2 * np.pi * len(sharp)) / total, np.pi)
    for _ in range(int(12 - np.log2(1 - np.abs(sharp).max()))):
        angles = (low + high) / 2
        early = total * angles + 4 * np.angle(gaps(angles)).sum(axis=1) < targets
        low, high = np.where(early, angles, low), np.where(early, high, angles)
    slopes = 2 * count + 2 * ((1 - np.abs(sharp) ** 2) / np.abs(gaps(low)) ** 2).sum(axis=1)
    return low, 2 / slopes
