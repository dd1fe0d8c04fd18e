"""An autoregression by least squares, for the records on which Burg's method falls short.

Burg's orders are fitted one at a time, to both directions of time at once, and about the record's
plain mean. That costs little unless the record is short and all but exactly predictable, or has a
season that grows. This fit has a constant of its own, and need not be stable.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..systems.checks import Array
from .candidates import Candidate, autoregression

#: The most operations: a few milliseconds. Longer records gain nothing.
_AFFORDABLE = 5e7

#: Even half a cycle of a tone has its mean within so many standard deviations of the true one.
_FAR = 4.0


def least_squares(
    segments: list[Array], top: int, floor: float, price: float, *, trends: bool
) -> Candidate | None:
    """Of the best order up to `top`. The constant is a mean, unless the record `trends`."""
    ell = len(segments[0])
    whole = [x for x in segments if x.shape[1] > top]
    count = sum(x.shape[1] - top for x in whole)
    if not (top and 2 * top * ell < count <= _AFFORDABLE / (top * ell) ** 2):
        return None
    power = np.sum([(x**2).sum(axis=1) for x in segments], axis=0)

    def triangle(order: int) -> Array:
        """Of the regression on 1 and so many lags, with the sample itself last."""
        lags = [*range(1, order + 1), 0]
        rows = np.hstack(
            [np.vstack([x[:, order - k : x.shape[1] - k] for k in lags]) for x in whole]
        )
        rows = np.vstack([np.ones(rows.shape[1]), rows]).T
        noise = np.append(0, np.tile(np.sqrt(floor * power), order + 1))
        return np.asarray(np.linalg.qr(np.vstack([rows, np.diag(noise)]), mode="r"))

    last, orders = triangle(top)[1:, -ell:], np.arange(1, top + 1)
    left = np.array([np.linalg.slogdet(last[n * ell :].T @ last[n * ell :])[1] for n in orders])
    order = int(orders[np.argmin(count * left + price * ell**2 * orders)])
    R = triangle(order)
    weights = scipy.linalg.solve_triangular(R[:-ell, :-ell], R[:-ell, -ell:], check_finite=False)
    coefficients = np.vstack([np.eye(ell), -weights[1:]]).reshape(-1, ell, ell).swapaxes(1, 2)
    innovations = R[-ell:, -ell:].T @ R[-ell:, -ell:] / (count + len(whole) * (top - order))
    found = autoregression(coefficients, innovations, price * order * ell**2)
    if trends:
        return found
    offset = np.linalg.lstsq(coefficients.sum(axis=0), weights[0])[0]
    # A pole at 1 leaves the mean free, and it may then be anywhere.
    return replace(found, offset=offset) if (offset**2 * count < _FAR**2 * power).all() else None
