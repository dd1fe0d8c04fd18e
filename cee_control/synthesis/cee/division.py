"""Dividing the known factors out of S and T, by fitting only what is left."""

import numpy as np
import scipy.linalg

from ...interpolation.basis import Basis
from ...interpolation.inputs import central_zeros
from ...systems.checks import Array
from ...systems.factored import NO_ROOTS, Factored, log_product
from ...systems.mobius import RECIPROCAL
from ...systems.realization import Realization
from .interpolant import Interpolant

#: A loop whose T stays below this has the zero controller.
_NO_FEEDBACK = 1e-11


#: A polynomial is like another if their ratio on the circle stays within this of its largest.
_ALIKE = 1e-2


def free_factors(
    interpolant: Interpolant, d: Array, known: tuple[Array, Array], like: tuple[Array, Array]
) -> tuple[Factored, Factored | None]:
    """The x and y in ``S = a x / d`` and ``T = b y / d``, where `known` has the roots of a and b.

    Each is expanded in the orthonormal basis of a polynomial like it; y is None if T is 0.
    The first pass takes the mirror images of the points `like`; a second, if they were not
    much like it, its own roots.
    """
    to_disc, outside = interpolant.to_disc, RECIPROCAL @ interpolant.to_disc
    guesses = [
        central_zeros(_inside(outside(points))) if len(points) > 1 else NO_ROOTS for points in like
    ]
    for _ in range(2):
        circle = Basis.over(np.concatenate([_inside(outside(d)), *guesses])).circle
        points = to_disc.inverse()(circle)
        S = interpolant.gamma * interpolant.contraction(points) / interpolant.weight_at(points)
        S, common = S[:, 0, 0], log_product(points, d)
        size = np.maximum(np.abs(S), 1)
        bases = [Basis.over(guess) for guess in guesses]
        logs = [
            log_product(points, np.append(roots, outside.inverse()(guess))) - common
            for roots, guess in zip(known, guesses, strict=True)
        ]
        left, right = (
            np.exp(log - log.real.max())[:, None] * basis(circle)
            for log, basis in zip(logs, bases, strict=True)
        )
        # S + T = 1 places the poles, so it is held in absolute terms, however large S is.
        matrix = np.vstack([np.hstack([left, right]), np.hstack([left, 0 * right]) / size[:, None]])
        wanted = np.append(np.ones(len(S)), S / size)
        scale = np.linalg.norm(matrix, axis=0)
        solved = scipy.linalg.lstsq(
            np.vstack([matrix.real, matrix.imag]) / scale,
            np.append(wanted.real, wanted.imag),
            cond=1e-17,
            lapack_driver="gelsy",
        )[0]
        parts = np.split(solved / scale, [left.shape[1]])
        fitted = left @ parts[0], right @ parts[1]
        if np.abs(fitted[1]).max() < _NO_FEEDBACK:
            return Factored(NO_ROOTS, NO_ROOTS, 1.0), None
        roots = [_reciprocal_zeros(basis, c) for basis, c in zip(bases, parts, strict=True)]
        sizes = [np.abs(basis(circle) @ c) for basis, c in zip(bases, parts, strict=True)]
        if all(size.min() > _ALIKE * size.max() for size in sizes):
            break
        guesses = [_inside(found) for found in roots]

    def polynomial(k: int) -> Factored:
        zeros = outside.inverse()(roots[k])
        best = [int(np.abs(fitted[k]).argmax())]
        shape = log_product(points[best], np.append(known[k], zeros)) - common[best]
        return Factored.of(zeros, NO_ROOTS, float((fitted[k][best] / np.exp(shape))[0].real))

    return polynomial(0), polynomial(1)


def _inside(points: Array) -> Array:
    """The points, reflected into the disc and kept off its edge."""
    points = np.where(np.abs(points) > 1, RECIPROCAL(points), points)
    return points * np.minimum(1, (1 - 1e-11) / np.maximum(np.abs(points), 0.5))


def _reciprocal_zeros(basis: Basis, coefficients: Array) -> Array:
    """As `zero_dynamics` gives them, but safe when one is at infinity."""
    Gamma, h = basis.shift_realization
    unit = coefficients[:, None] / np.abs(coefficients).max()
    return Realization(Gamma, unit[1:], h[None], unit[:1]).scalar_zeros()
