"""Models of least degree from scalar lags, as ratios of polynomials.

Lags that obey a recurrence give the denominator. Between the two bounds on the degree, densities
are fitted to the lags. The model returned solves the CEE for the spectral zeros that are found.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ..errors import ConvergenceError, InfeasibleError
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve
from ..systems.checks import Array
from .inexact import least_worst, rational_fits, series, upwards
from .lags import lag_data
from .realisation import EXACT, NEGATIVE, next_degree, proved_degree

_STARTS = 8


class ScalarLags:
    def __init__(self, lags: Array) -> None:
        self._lags, self._variance = lags, lags[0, 0, 0]
        #: The Taylor coefficients 1/2, c_1, c_2, ... of the normalised f.
        self._c = np.append(0.5, lags[1:, 0, 0] / self._variance)

    @cached_property
    def _recurrence(self) -> Array:
        return _shortest_recurrence(self._c)

    def algebraic_degree(self, tol: float | None) -> int:
        c, exact = self._c, len(self._recurrence) - 1
        if tol is None:
            return exact
        degrees = upwards(proved_degree(c[:, None, None], tol), exact)
        return next((d for d in degrees if next(rational_fits(c, d, tol), None)), exact)

    def lower_bound(self, tol: float | None) -> int:
        """No positive real model of lower degree has the lags."""
        c, n = self._c, len(self._c) - 1
        if tol is not None:
            degree = proved_degree(c[:, None, None], tol)
            fit = next(rational_fits(c, degree, tol), None) if 2 * degree <= n else None
            return degree + bool(fit and _provably_not_positive(fit[1], series(*fit, n + 1), tol))
        degree = len(self._recurrence) - 1
        if 2 * degree <= n and _provably_not_positive(self._recurrence, c, EXACT):
            return next_degree(degree, n)
        return degree

    @cached_property
    def autoregression(self) -> CEESolution:
        return solve(lag_data(self._lags), np.zeros(len(self._c) - 1, complex))

    def solution_of_degree(self, degree: int, tol: float | None) -> CEESolution | None:
        """One that has every lag, or is within `tol` of each, if a local search finds it."""
        if tol is None:
            return _model_of_degree(self._variance, self._c, degree) if degree else None
        for b, a in _positive_fits(self._c, degree, tol):
            near = series(b, a, len(self._c))
            zeros = _spectral_zeros(a, near)
            if zeros is not None and (found := _solved(near, self._variance, zeros, degree)):
                return found
        return None


def _positive_fits(c: Array, degree: int, tol: float) -> Iterator[tuple[Array, Array]]:
    """Functions within `tol`: the best fits, then fits of densities that cannot turn negative."""
    yield from rational_fits(c, degree, tol)
    for a, sigma in islice(_guesses(c, degree), 3 if degree else 0):
        a, lags = _fitted_density(c, a, sigma, tol / 2)
        near = np.append(0.5, lags[1:] / lags[0])
        b = np.convolve(a, near)[: degree + 1]
        if np.abs(series(b, a, len(c)) - c).max() <= tol:
            yield b, a


def _solved(c: Array, variance: float, zeros: Array, degree: int) -> CEESolution | None:
    """The CEE solution for these correlations and zeros, if it has at most this degree."""
    lags = variance * np.append(1, c[1:])[:, None, None]
    try:
        solution = solve(lag_data(lags), np.append(zeros, np.zeros(len(c) - 1 - len(zeros))) + 0j)
        return solution if solution.degree <= degree else None
    except (ConvergenceError, InfeasibleError):
        return None


def _recurrences(c: Array, degree: int) -> tuple[Array, Array, float]:
    """The monic a with ``(a * c)[k] = 0`` for k > degree: one, the free directions, the miss."""
    hankel = c[np.arange(degree + 1, len(c))[:, None] - np.arange(degree + 1)]
    left, sizes, right = np.linalg.svd(hankel[:, 1:])
    rank = int((sizes > EXACT / 1e3).sum())
    a = np.append(1, -right[:rank].T @ (left[:, :rank].T @ hankel[:, 0] / sizes[:rank]))
    return a, right[rank:], float(np.abs(hankel @ a).max(initial=0))


def _shortest_recurrence(c: Array) -> Array:
    """By bisection, as lags that obey a recurrence obey every longer one."""
    low, high = -1, len(c) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _recurrences(c, middle)[2] <= EXACT else (middle, high)
    return _recurrences(c, high)[0]


def _density(a: Array, c: Array) -> Array:
    """The numerator of ``f + f*``, for the f with denominator a, as a Chebyshev series."""
    b = np.convolve(a, c)[: len(a)]
    both = np.correlate(a, b, "full")
    density = 2 * (both + both[::-1])[len(a) - 1 :]
    density[0] /= 2
    return density


def _lowest(density: Array) -> float:
    """The minimum of a Chebyshev series on [-1, 1], against the size of its coefficients."""
    turning = chebyshev.chebroots(chebyshev.chebtrim(chebyshev.chebder(density))).real
    values = chebyshev.chebval(np.clip(np.append(turning, [-1, 1]), -1, 1), density)
    return float(values.min() / np.abs(density).sum())


def _provably_not_positive(a: Array, c: Array, tol: float) -> bool:
    """Whether the one model of least degree fails by more than the lags' errors can explain."""
    degree = len(a) - 1
    if degree == 0:
        return False
    hankel = c[np.arange(degree + 1, len(c))[:, None] - np.arange(1, degree + 1)]
    doubt = tol * np.abs(a).sum() / np.linalg.svd(hankel, compute_uv=False)[-1]
    margin = max(NEGATIVE, 10 * doubt)
    return bool(np.abs(np.roots(a)).max() > 1 + margin or _lowest(_density(a, c)) < -margin)


def _spectral_zeros(a: Array, c: Array) -> Array | None:
    """Those of the f with denominator a; None if it is not positive real."""
    density = _density(a, c)
    if np.abs(np.roots(a)).max(initial=0) >= 1 or _lowest(density) <= 0:
        return None
    roots = np.roots(np.concatenate([density[:0:-1], [2 * density[0]], density[1:]]))
    zeros = roots[np.abs(roots) < 1]
    return zeros if len(zeros) < len(a) else None


def _guesses(c: Array, degree: int) -> Iterator[tuple[Array, Array]]:
    """The autoregression's denominator, with no zeros and then with seeded ones."""
    rng = np.random.default_rng(degree)
    predictor = np.linalg.lstsq(scipy.linalg.toeplitz(np.append(1, c[1:degree])), c[1 : degree + 1])
    for start in range(_STARTS):
        sigma = _random_schur(degree, rng) if start else np.eye(degree + 1)[0]
        yield np.append(1, -predictor[0]), sigma


def _model_of_degree(variance: float, c: Array, degree: int) -> CEESolution | None:
    """Search the denominators that match every lag for a positive real model."""
    base, free, _ = _recurrences(c, degree)
    for guess in islice(_guesses(c, degree), None if len(free) else 1):
        a = base
        if len(free):
            fitted = _fitted_density(c, *guess, np.inf)[0]
            a = base + np.append(0, free.T @ free @ (fitted - base)[1:])
        zeros = _spectral_zeros(a, c)
        if zeros is not None and (solution := _solved(c, variance, zeros, degree)):
            return solution
    return None


def _random_schur(degree: int, rng: np.random.Generator) -> Array:
    a = np.ones(1)
    for reflection in rng.uniform(-1, 1, degree) / np.sqrt(1 + np.arange(degree)[::-1]):
        a = np.append(a, 0) + reflection * np.append(0, a[::-1])
    return a


def _fitted_density(c: Array, a: Array, sigma: Array, tol: float) -> tuple[Array, Array]:
    """From a guess, fit ``|sigma / a|^2``, which cannot turn negative. Returns a and its lags."""
    degree, size = len(a) - 1, max(1024, 16 * len(c))
    lags = np.append(1, c[1:])
    delays = np.fft.rfft(np.eye(degree + 1), size)

    def residual(x: Array) -> Array:
        ratio = x[degree:] @ delays / (np.append(1, x[:degree]) @ delays)
        return np.fft.irfft(np.abs(ratio) ** 2)[: len(c)] - lags

    def jacobian(x: Array) -> Array:
        denominator = np.append(1, x[:degree]) @ delays
        ratio = x[degree:] @ delays / denominator
        slopes = np.vstack([-ratio * delays[1:], delays]) * ratio.conj() / denominator
        return np.fft.irfft(2 * slopes.real)[:, : len(c)].T

    start = np.append(a[1:], sigma)
    start[degree:] /= np.sqrt(residual(start)[0] + 1)
    x = least_worst(residual, jacobian, start, tol)
    roots = np.roots(np.append(1, x[:degree]))
    return np.poly(np.where(np.abs(roots) > 1, 1 / roots.conj(), roots)).real, residual(x) + lags
