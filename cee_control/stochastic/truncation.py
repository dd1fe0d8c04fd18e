"""Starts for the likelihood: a long model, cut down to the states that link past and future."""

from dataclasses import dataclass

import numpy as np

from ..systems.checks import Array
from ..systems.gramian import gramian_root
from ..systems.realization import Realization
from .lattice import Lattice
from .likelihood import Filter

#: A state this much weaker than the strongest is rounding.
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True, eq=False)
class Truncations:
    """A model with its states in order of their canonical correlation with the future."""

    whole: Filter
    #: ``c / sqrt(1 - c^2)``, for each canonical correlation c.
    tangents: Array

    @staticmethod
    def of_autoregression(lattice: Lattice, order: int) -> "Truncations":
        ell, w = lattice.channels, lattice.coefficients(order)
        steps = np.add.outer(np.arange(order), np.arange(order)) + 1
        future = np.concatenate([w, 0 * w])[steps].swapaxes(1, 2).reshape(order * ell, -1)
        left, right, tangents = _balanced(future, lattice.past_root(order))
        H = -np.linalg.solve(w[0], future[:ell]) @ right
        return Truncations(Filter(left[:, ell:] @ right[:-ell], left[:, :ell], H), tangents)

    @staticmethod
    def of_factor(V: Realization) -> "Truncations":
        """Of a stable, minimum-phase spectral factor."""
        W = V.inverse()
        left, right, tangents = _balanced(gramian_root(W.A.T, W.C.T).T, gramian_root(V.A, V.B))
        return Truncations(Filter(left @ W.A @ right, left @ W.B, V.C @ right), tangents)

    def above(self, correlation: float) -> int:
        """How many states have a canonical correlation above this."""
        return int((self.tangents / np.hypot(1, self.tangents) > correlation).sum())

    def of_degree(self, degree: int) -> Filter:
        whole = self.whole
        return Filter(whole.Gamma[:degree, :degree], whole.K[:degree], whole.H[:, :degree])


def _balanced(future: Array, past: Array) -> tuple[Array, Array, Array]:
    """The maps to the ordered states and back, and their tangents, from two Gramians' roots."""
    left, tangents, right = np.linalg.svd(future @ past)
    kept = tangents > _NEGLIGIBLE * tangents[0]
    return left[:, kept].T @ future, past @ right[kept].T / tangents[kept], tangents[kept]
