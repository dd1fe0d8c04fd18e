"""Kalman's question: the least degree of a model that has the given covariance lags."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..errors import ConvergenceError
from ..interpolation.data import Data
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve
from ..systems.checks import Array, guarded
from .lags import lag_data, parse_lags

#: Lags that a recurrence predicts to within this, as correlations, obey it.
_MATCH = 1e-11

#: A density must be this negative, against its size, to prove that a model is not positive real.
_NEGATIVE = 1e-6

_STARTS = 8

#: The most degrees that are searched between the two bounds.
_MAX_SEARCHES = 8


@dataclass(frozen=True)
class PositiveDegree:
    """Bounds on the least degree of a positive real model that matches every lag.

    Attributes
    ----------
    lower : int
        No model of lower degree exists.
    upper : int
        The degree of `solution`.
    solution : CEESolution
        A model that matches every lag.
    """

    lower: int
    upper: int
    solution: CEESolution


@guarded
def algebraic_degree(lags: ArrayLike) -> int:
    """The least degree of a rational function, positive real or not, with these scalar lags.

    Examples
    --------
    >>> import cee_control as cee
    >>> cee.algebraic_degree([1, 0.2, 0.5])
    1
    """
    return len(_shortest_recurrence(_correlations(parse_lags(lags)))) - 1


@guarded
def positive_degree(lags: ArrayLike) -> PositiveDegree:
    """Bound the least degree of a stochastic model with these scalar lags.

    That degree is the minimum of rank P over the spectral zeros, which is not a convex problem.

    Returns
    -------
    PositiveDegree
        With `lower` (proved), `upper`, and `solution`, a model of degree `upper`.

    Examples
    --------
    >>> import cee_control as cee
    >>> bounds = cee.positive_degree([1, 0.2, 0.5])
    >>> bounds.lower, bounds.upper
    (2, 2)
    """
    array = parse_lags(lags)
    c = _correlations(array)
    data, n = lag_data(array), len(c) - 1
    a = _shortest_recurrence(c)
    lower = len(a) - 1
    if 2 * lower <= n and _provably_not_positive(a, c):
        # That model is the only one of its degree d. Another, of degree e, differs from it by a
        # function of degree at most d + e that vanishes to order n + 1, so d + e > n.
        lower = n + 1 - lower
    best = solve(data, np.zeros(n, complex))
    low, degree = lower, lower
    for _ in range(_MAX_SEARCHES):
        if low >= best.degree:
            break
        found = _model_of_degree(data, c, degree) if degree else None
        if found is None:
            low = degree + 1
        else:
            best = found
        degree = (low + best.degree - 1) // 2
    return PositiveDegree(min(lower, best.degree), best.degree, best)


def _correlations(lags: Array) -> Array:
    """The Taylor coefficients 1/2, c_1, c_2, ... of the normalised f."""
    if lags.shape[1] != 1:
        raise ValueError(f"lags must be a scalar sequence here, not of shape {lags.shape}")
    if lags[0, 0, 0] <= 0:
        raise ValueError(f"lags: lag 0 is the variance and must be positive, not {lags[0, 0, 0]:g}")
    return np.concatenate([[0.5], lags[1:, 0, 0] / lags[0, 0, 0]])


def _recurrences(c: Array, degree: int) -> tuple[Array, Array, float]:
    """The monic a with ``(a * c)[k] = 0`` for k > degree: one, the free directions, the miss."""
    hankel = c[np.arange(degree + 1, len(c))[:, None] - np.arange(degree + 1)]
    left, sizes, right = np.linalg.svd(hankel[:, 1:])
    rank = int((sizes > _MATCH / 1e3).sum())
    a = np.append(1, -right[:rank].T @ (left[:, :rank].T @ hankel[:, 0] / sizes[:rank]))
    return a, right[rank:], float(np.abs(hankel @ a).max(initial=0))


def _shortest_recurrence(c: Array) -> Array:
    """By bisection, as lags that obey a recurrence obey every longer one."""
    low, high = -1, len(c) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _recurrences(c, middle)[2] <= _MATCH else (middle, high)
    return _recurrences(c, high)[0]


def _density(a: Array, c: Array) -> Array:
    """The numerator of ``f + f*``, for the f with denominator a, as a Chebyshev series."""
    b = np.convolve(a, c)[: len(a)]
    both = np.correlate(a, b, "full")
    series = 2 * (both + both[::-1])[len(a) - 1 :]
    series[0] /= 2
    return series


def _lowest(series: Array) -> float:
    """The minimum of a Chebyshev series on [-1, 1], against the size of its coefficients."""
    turning = chebyshev.chebroots(chebyshev.chebtrim(chebyshev.chebder(series))).real
    values = chebyshev.chebval(np.clip(np.append(turning, [-1, 1]), -1, 1), series)
    return float(values.min() / np.abs(series).sum())


def _provably_not_positive(a: Array, c: Array) -> bool:
    """Whether the one model of least degree fails by more than the lags' rounding can explain."""
    degree = len(a) - 1
    if degree == 0:
        return False
    hankel = c[np.arange(degree + 1, len(c))[:, None] - np.arange(1, degree + 1)]
    doubt = _MATCH * np.abs(a).sum() / np.linalg.svd(hankel, compute_uv=False)[-1]
    margin = max(_NEGATIVE, 10 * doubt)
    return bool(np.abs(np.roots(a)).max() > 1 + margin or _lowest(_density(a, c)) < -margin)


def _model_of_degree(data: Data, c: Array, degree: int) -> CEESolution | None:
    """Search the denominators that match every lag for a positive real model."""
    base, free, _ = _recurrences(c, degree)
    rng = np.random.default_rng(degree)
    predictor = scipy.linalg.solve_toeplitz(np.append(1, c[1:degree]), c[1 : degree + 1])
    for start in range(_STARTS if len(free) else 1):
        a = base
        if len(free):
            sigma = _random_schur(degree, rng) if start else np.eye(degree + 1)[0]
            fitted = _fitted_denominator(c, np.append(1, -predictor), sigma)
            a = base + np.append(0, free.T @ free @ (fitted - base)[1:])
        if np.abs(np.roots(a)).max(initial=0) >= 1 or _lowest(_density(a, c)) <= 0:
            continue
        series = _density(a, c)
        roots = np.roots(np.concatenate([series[:0:-1], [2 * series[0]], series[1:]]))
        zeros = roots[np.abs(roots) < 1]
        if len(zeros) > degree:
            continue
        try:
            solution = solve(data, np.append(zeros, np.zeros(data.degree - len(zeros))) + 0j)
            if solution.degree <= degree:
                return solution
        except ConvergenceError:
            continue
    return None


def _random_schur(degree: int, rng: np.random.Generator) -> Array:
    a = np.ones(1)
    for reflection in rng.uniform(-1, 1, degree) / np.sqrt(1 + np.arange(degree)[::-1]):
        a = np.append(a, 0) + reflection * np.append(0, a[::-1])
    return a


def _fitted_denominator(c: Array, a: Array, sigma: Array) -> Array:
    """From a guess, fit ``|sigma / a|^2``, which cannot turn negative, to the lags."""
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
    fit = scipy.optimize.least_squares(residual, start, jacobian, gtol=1e-14, max_nfev=150)
    roots = np.roots(np.append(1, fit.x[:degree]))
    return np.poly(np.where(np.abs(roots) > 1, 1 / roots.conj(), roots)).real
