"""Kalman's question: the least degree of a model that has the given covariance lags.

Source: Cui and Lindquist (see `interpolation.equation`), section II, call it the positive degree.
The algebraic degree, which is the rank of a Hankel matrix, is a lower bound on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InfeasibleError
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve
from ..systems.checks import Array, guarded, positive_number
from .inexact import least_worst, proved_degree, rational_fits, series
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
def algebraic_degree(lags: ArrayLike, *, tol: float | None = None) -> int:
    """The least degree of a rational function, positive real or not, with these scalar lags.

    With `tol`, it need only come within ``tol * lags[0]`` of each lag. Lags estimated from T
    samples are good to a few times ``1 / sqrt(T)``.

    Examples
    --------
    >>> import cee_control as cee
    >>> cee.algebraic_degree([1, 0.2, 0.5])
    1
    """
    c = _correlations(parse_lags(lags))
    exact = len(_shortest_recurrence(c)) - 1
    if tol is None:
        return exact
    tol = _tolerance(tol)
    degrees = _upwards(proved_degree(c, tol), exact)
    return next((d for d in degrees if next(rational_fits(c, d, tol), None)), exact)


@guarded
def positive_degree(lags: ArrayLike, *, tol: float | None = None) -> PositiveDegree:
    """Bound the least degree of a stochastic model with these scalar lags.

    That degree is the minimum of rank P over the spectral zeros, which is not a convex problem.
    With `tol`, the model need only come within ``tol * lags[0]`` of each lag.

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
    if tol is None:
        return _exact_bounds(array)
    return _inexact_bounds(array, _tolerance(tol))


def _exact_bounds(array: Array) -> PositiveDegree:
    c = _correlations(array)
    data, n = lag_data(array), len(c) - 1
    a = _shortest_recurrence(c)
    lower = len(a) - 1
    if 2 * lower <= n and _provably_not_positive(a, c, _MATCH):
        # That model is the only one of its degree d. Another, of degree e, differs from it by a
        # function of degree at most d + e that vanishes to order n + 1, so d + e > n.
        lower = n + 1 - lower
    best = solve(data, np.zeros(n, complex))
    low, degree = lower, lower
    for _ in range(_MAX_SEARCHES):
        if low >= best.degree:
            break
        found = _model_of_degree(array[0, 0, 0], c, degree) if degree else None
        if found is None:
            low = degree + 1
        else:
            best = found
        degree = (low + best.degree - 1) // 2
    return PositiveDegree(min(lower, best.degree), best.degree, best)


def _tolerance(tol: object) -> float:
    value = positive_number(tol, "tol")
    if value >= 1:
        raise ValueError(f"tol is a share of lag 0 and must be below 1, not {value:g}")
    return value


def _upwards(low: int, high: int) -> list[int]:
    """Degrees from `low` to below `high`: each of the first few, then ever fewer."""
    offsets = np.unique(
        np.append(np.arange(2 * _MAX_SEARCHES), np.geomspace(16, 4096, 16)).astype(int)
    )
    return [low + int(k) for k in offsets if low + k < high]


def _inexact_bounds(array: Array, tol: float) -> PositiveDegree:
    c = _correlations(array)
    lower, n = proved_degree(c, tol), len(c) - 1
    fit = next(rational_fits(c, lower, tol), None) if 2 * lower <= n else None
    if fit and _provably_not_positive(fit[1], series(*fit, n + 1), tol):
        lower += 1
    for degree in _upwards(lower, n + 1):
        for b, a in _positive_fits(c, degree, tol):
            near = series(b, a, n + 1)
            zeros = _spectral_zeros(a, near)
            found = None if zeros is None else _solved(near, array[0, 0, 0], zeros, degree)
            if found is not None:
                return PositiveDegree(min(lower, found.degree), found.degree, found)
    exact = _exact_bounds(array)
    return PositiveDegree(min(lower, exact.upper), exact.upper, exact.solution)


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
    margin = max(_NEGATIVE, 10 * doubt)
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
