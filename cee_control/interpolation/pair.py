"""Spectral zeros with their directions: an observable pair, and the functions that it spans.

The zeros are the eigenvalues of Gamma, and the direction of one with the eigenvector x is ``H x``.
A `Basis` is the pair of ``sigma(z) I``, which has each zero in every direction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..systems.checks import Array
from ..systems.gramian import gramian_root
from ..systems.matrices import eigenvalues
from ..systems.realization import Realization
from .basis import Basis, disc_taylor

#: A row of the observability matrix that keeps less of its length than this depends on the others.
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Pair:
    """The orthonormal columns ``[I, z H (I - z Gamma)^-1]``, for ``Gamma' Gamma + H' H = I``."""

    Gamma: Array
    H: Array

    @staticmethod
    def of(Gamma: Array, H: Array) -> tuple["Pair", Array]:
        """Of any stable, observable pair; and the matrix that takes its states to the new ones."""
        change = gramian_root(Gamma.T, H.T).T
        change *= np.copysign(1, np.diag(change))[:, None]  # so that it is continuous
        both = np.vstack([change @ Gamma, H])
        both = scipy.linalg.solve_triangular(change, both.T, trans="T").T if len(Gamma) else both
        return Pair(both[: len(Gamma)], both[len(Gamma) :]), change

    def __len__(self) -> int:
        return len(self.H) + len(self.Gamma)

    @property
    def rows(self) -> int:
        """How many rows of a function it spans at once."""
        return len(self.H)

    @cached_property
    def zeros(self) -> Array:
        return eigenvalues(self.Gamma)

    @property
    def shift_realization(self) -> tuple[Array, Array]:
        return self.Gamma, self.H

    def function(self, coefficients: Array) -> Realization:
        """The function with these coefficients, as a system in 1/z."""
        return Realization(self.Gamma, coefficients[self.rows :], self.H, coefficients[: self.rows])

    def __call__(self, z: Array) -> Array:
        """The functions at each point, shape (points, l, functions)."""
        n, ell = len(self.Gamma), self.rows
        values = np.zeros((len(z), ell, n + ell), complex)
        values[:, :, :ell] = np.eye(ell)
        seen = self.function(np.eye(n + ell, 0)).transposed()
        values[z != 0, :, ell:] = seen.states(1 / z[z != 0]).swapaxes(1, 2)
        return values

    def taylor(self, node: complex, terms: int) -> Array:
        """The first Taylor coefficients at a node, shape (terms, l, functions)."""
        return disc_taylor(self.function(np.eye(len(self))), node, terms)

    @cached_property
    def circle(self) -> Array:
        """Points of the upper half circle that resolve every zero."""
        return Basis.over(self.zeros).circle

    @cached_property
    def collocated(self) -> Array:
        return self(self.circle)


def sigma_of(Gamma: Array, H: Array, least: int) -> Array:
    """The monic Sigma with a pair's zeros and directions, highest power first.

    Its degree is the largest observability index, or `least` if that is more. Each row is filled up
    to it with zeros at the origin. The pair should be output normal.
    """
    ell, n = H.shape
    sigma = np.zeros((max(n, least) + 1, ell, ell))
    places: list[tuple[int, int]] = []
    kept, span, power = np.zeros((0, n)), np.zeros((0, n)), H
    open_rows, degree = list(range(ell)), -1
    while open_rows:  # each pass closes a row, or keeps one of at most n
        degree, waiting = degree + 1, open_rows.copy()
        while waiting:
            left = power[waiting] - power[waiting] @ span.T @ span
            best = int(np.linalg.norm(left, axis=1).argmax())
            row, new = waiting.pop(best), left[best] - left[best] @ span.T @ span
            if len(kept) < n and np.linalg.norm(new) > _DEPENDENT:
                kept, places = np.vstack([kept, power[row]]), [*places, (degree, row)]
                span = np.vstack([span, new / np.linalg.norm(new)])
                continue
            open_rows.remove(row)
            sigma[0, row, row] = 1
            weights = np.linalg.lstsq(kept.T, power[row])[0]
            for (k, column), weight in zip(places, weights, strict=True):
                sigma[degree - k, row, column] = -weight
        power = power @ Gamma
    return np.asarray(np.linalg.solve(sigma[0], sigma[: max(degree, least) + 1]))
