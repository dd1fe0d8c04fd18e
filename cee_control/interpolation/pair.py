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

#: A smaller singular value of an observability matrix is 0.
_DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class Pair:
    """The orthonormal columns ``[I, z H (I - z Gamma)^-1]``, for ``Gamma' Gamma + H' H = I``."""

    Gamma: Array
    H: Array

    @staticmethod
    def of(Gamma: Array, H: Array) -> tuple["Pair", Array]:
        """Of any stable, observable pair; and the matrix that takes its states to the new ones.

        That matrix is symmetric, so it turns no state, and is continuous in the pair.
        """
        if not len(Gamma):
            return Pair(Gamma, H), Gamma
        root = gramian_root(Gamma.T, H.T)
        turn = scipy.linalg.polar(root)[0]
        both = np.vstack([turn @ root.T @ Gamma, H])
        both = scipy.linalg.solve_triangular(root, both.T, lower=True).T @ turn.T
        return Pair(both[: len(Gamma)], both[len(Gamma) :]), turn @ root.T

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
    """The monic Sigma, highest power first, for which ``Sigma H (zI - Gamma)^-1`` is a polynomial.

    Its degree is the largest observability index, or `least` if that is more. Where that leaves it
    more zeros than the output-normal pair has, it is the one nearest I, which is stable.
    """
    (ell, n), rows = H.shape, [H]
    for degree in range(max(n, least) + 1):
        seen = np.vstack([H[:0], *rows[-2::-1]])
        if degree >= least and (not n or np.linalg.matrix_rank(seen, _DEPENDENT) == n):
            break
        rows.append(rows[-1] @ Gamma)
    tail = np.linalg.lstsq(seen.T, -rows[degree].T)[0]
    return np.vstack([np.eye(ell), tail]).reshape(-1, ell, ell).swapaxes(1, 2)
