"""A rational function from its Taylor series, by the Hankel matrix; and its spectral factor.

Here c is the series ``c_0 / 2, c_1, c_2, ...`` of correlations, of shape (terms, l, l). The Hankel
matrix of a function of degree d is the product of an observability and a reachability matrix, and
so has rank d. Factoring it to get them back is Ho and Kalman's algorithm.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from ..interpolation.basis import circle_rule
from ..interpolation.model import Model
from ..systems.checks import BREAKDOWNS, EPS, Array
from ..systems.matrices import adjoint, eigenvalues, largest_gain, spectral_radius
from ..systems.progress import report
from ..systems.triangular import Triangular

#: Lags are taken as exact to this, as correlations.
EXACT = 1e-11

#: A density must be this negative, against its size, to prove that a model is not positive real.
NEGATIVE = 1e-6

#: A singular value that is this far above the rounding in the others counts, however small.
_CLEAR = 100

#: The most lags in a Hankel matrix of the lower bound.
_HANKEL = 400

#: So many shapes of the Hankel matrix are factored, the squarest first.
_SHAPES = 16


def hankel(c: Array, rows: int, columns: int) -> Array:
    """Of lags 1 to ``rows + columns - 1``."""
    blocks = c[1 + np.add.outer(np.arange(rows), np.arange(columns))]
    return blocks.swapaxes(1, 2).reshape(rows * c.shape[1], columns * c.shape[1])


def _sizes(c: Array, rows: int, last: int) -> Array:
    """The singular values of the Hankel matrix with so many block rows, out to this lag."""
    return np.linalg.svd(hankel(c, rows, last + 1 - rows), compute_uv=False)


def proved_degree(c: Array, tol: float) -> int:
    """No function of lower degree is within `tol`: errors so small cannot lower a Hankel rank."""
    degree, n, ell = 0, min(len(c) - 1, _HANKEL), c.shape[1]
    for last in np.unique(np.geomspace(1, max(n, 1), 24).round().astype(int))[: 24 * bool(n)]:
        rows = (last + 1) // 2
        errors = tol * ell * np.sqrt(rows * (last + 1 - rows))
        degree = max(degree, int((_sizes(c, rows, last) > errors).sum()))
    return degree


def squarest_rank(c: Array) -> tuple[int, float]:
    """The rank of the squarest Hankel matrix, and the level below which it holds only rounding."""
    sizes = _sizes(c, len(c) // 2, len(c) - 1)
    top = max(sizes.max(initial=0), 1.0)
    level, rest = EXACT * top, sizes[sizes <= EXACT * top]
    if len(rest):
        level = min(level, _CLEAR * max(float(np.median(rest)), EPS * top))
    return int((sizes > level).sum()), level


def partial_degree(c: Array, level: float) -> int:
    """The least degree of a function with this series, from the ranks of all Hankel matrices.

    It is their sum for those that end at the last lag, less that for the lag before.
    """
    n, ell = len(c) - 1, c.shape[1]

    def total(last: int) -> int:
        found = 0
        for side in (range((last + 1) // 2, 0, -1), range((last + 1) // 2 + 1, last + 1)):
            is_full = False  # then so is every narrower one
            for rows in side:
                report("finding the degree")
                most = ell * min(rows, last + 1 - rows)
                rank = most if is_full else int((_sizes(c, rows, last) > level).sum())
                found, is_full = found + rank, rank == most
        return found

    return total(n) - total(n - 1) if n else 0


def next_degree(degree: int, last: int) -> int:
    """A bound on the degree of any other function with the lags of the only one of this degree, d.

    One of degree e differs from it by a function of degree at most d + e that vanishes to the order
    ``last + 1``, so ``d + e > last``.
    """
    return max(degree + 1, last + 1 - degree)


def realisations(c: Array, degree: int) -> Iterator[tuple[Model, float]]:
    """Functions f of this degree, with no spectral factor yet; and the least singular value that
    fixes each."""
    n, ell = len(c) - 1, c.shape[1]
    if not degree:
        yield Model.of_function(c[0, :0, :0], c[0, :0], c[0, :, :0], c[0]), np.inf
        return
    shapes = [rows for rows in range(1, n) if degree <= ell * min(rows, n - rows)]
    for rows in sorted(shapes, key=lambda rows: abs(rows - n / 2))[:_SHAPES]:
        matrix = hankel(c, rows + 1, n - rows)
        left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
        seen, root = left[:, :degree], np.sqrt(sizes[:degree])
        if not root[-1]:
            continue
        shift, _, _, shares = np.linalg.lstsq(seen[:-ell], seen[ell:])
        G, H = root[:, None] * right[:degree, :ell], seen[:ell] * root
        model = Model.of_function(shift * root / root[:, None], G, H, c[0])
        yield model, float(sizes[degree - 1] * shares[-1])


def factored(model: Model, noise: float = 0.0) -> Model | None:
    """The model with its spectral factor, by the positive-real Riccati equation; None if it has
    none. White `noise` of this variance is added first."""
    F, G, H = model.F, model.G, model.H
    variance = model.D + model.D.T + noise * np.eye(len(H))
    with suppress(*BREAKDOWNS, ValueError):
        P = -scipy.linalg.solve_discrete_are(F.T, H.T, 0 * F, variance, s=G) if len(F) else F
        C = variance - H @ P @ H.T
        K = np.linalg.solve(C, (G - F @ P @ H.T).T).T
        if spectral_radius(F - K @ H) < 1:
            return Model.of_factor(F, K, H, np.linalg.cholesky(C), 0 * C)
    return None


def lowest_density(model: Model) -> tuple[float, float]:
    """The least eigenvalue of a stable model's density, as it is and against the size of f."""
    f = Triangular(model.positive_real)(circle_rule(eigenvalues(model.F))[0])
    least = np.linalg.eigvalsh(f + adjoint(f))[:, 0]
    return float(least.min()), float(least.min() / largest_gain(f).max())


def is_not_positive(model: Model, doubt: float) -> bool:
    """Whether it fails to be positive real by more than a relative error of `doubt` explains."""
    margin, room = max(NEGATIVE, 10 * doubt), 1 - spectral_radius(model.F)
    return room < -margin or (room > margin and lowest_density(model)[1] < -margin / room)
