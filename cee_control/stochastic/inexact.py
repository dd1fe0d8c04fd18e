"""Rational models that come within a tolerance of scalar lags.

Here c is the series ``1/2, c_1, c_2, ...`` of correlations, and a model is the series of b / a.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.optimize
from scipy.signal import lfilter

from ..interpolation.fitting import POWERS
from ..systems.checks import Array

#: The most lags in the Hankel matrix of a first guess.
_HANKEL = 400


def upwards(low: int, high: int) -> list[int]:
    """Degrees from `low` to below `high`: each of the first few, then ever fewer."""
    offsets = np.unique(np.append(np.arange(16), np.geomspace(16, 4096, 16)).astype(int))
    return [low + int(k) for k in offsets if low + k < high]


def series(b: Array, a: Array, terms: int) -> Array:
    return np.asarray(lfilter(b, a, np.eye(1, terms)[0]))


def least_worst(
    residual: Callable[[Array], Array], jacobian: Callable[[Array], Array], x: Array, tol: float
) -> Array:
    """From x, parameters whose residuals are all within `tol`, if a local search finds them."""
    for power in POWERS:
        misses = np.abs(residual(x))
        # Least squares has the least RMS, so if that is above tol, so is every worst miss.
        hopeless = power > 2 and np.sqrt(np.mean(misses**2)) > 1.1 * tol
        if not np.isfinite(misses).all() or hopeless or (power > 2 and misses.max() <= tol):
            break
        unit, k = max(misses.max(), 1e-300), power // 2

        def powered(x: Array, unit: float = unit, k: int = k) -> Array:
            r = np.clip(np.nan_to_num(residual(x) / unit, nan=1e2), -1e2, 1e2)
            return r * np.abs(r) ** (k - 1)

        def slopes(x: Array, unit: float = unit, k: int = k) -> Array:
            return k * np.abs(residual(x) / unit)[:, None] ** (k - 1) * jacobian(x) / unit

        x = scipy.optimize.least_squares(
            powered, x, slopes, x_scale="jac", gtol=1e-14, max_nfev=100
        ).x
    return x


def rational_fits(c: Array, degree: int, tol: float) -> Iterator[tuple[Array, Array]]:
    """Pairs (b, a) of this degree whose series is within `tol` of c, and equal at lag 0."""
    n = len(c) - 1

    def split(x: Array) -> tuple[Array, Array]:
        return np.append(0.5, x[degree:]), np.append(1, x[:degree])

    def residual(x: Array) -> Array:
        return (series(*split(x), n + 1) - c)[1:]

    def jacobian(x: Array) -> Array:
        b, a = split(x)
        bases = -lfilter([1], a, series(b, a, n + 1)), series(np.ones(1), a, n + 1)
        delays = np.arange(1, n + 1)[:, None] - np.arange(1, degree + 1)
        return np.hstack([np.where(delays >= 0, base[delays], 0) for base in bases])

    for a in _denominators(c, degree):
        x = np.append(a[1:], np.convolve(a, c)[1 : degree + 1])
        x = least_worst(residual, jacobian, x, tol) if degree else x
        if np.abs(residual(x)).max(initial=0) <= tol:
            yield split(x)


def _denominators(c: Array, degree: int) -> Iterator[Array]:
    """First guesses: from the Hankel matrix's leading directions, then from the recurrence."""
    n = min(len(c) - 1, _HANKEL)
    if 0 < 2 * degree <= n:
        rows = n // 2 + 1
        hankel = c[1 + np.add.outer(np.arange(rows), np.arange(n + 1 - rows))]
        seen = np.linalg.svd(hankel)[0][:, :degree]
        yield np.poly(np.linalg.lstsq(seen[:-1], seen[1:])[0])
    rows_at = c[np.arange(degree + 1, len(c))[:, None] - np.arange(degree + 1)]
    yield np.append(1, np.linalg.lstsq(rows_at[:, 1:], -rows_at[:, 0])[0])
