"""Conditions that fix the contraction ``s = q^-1 g`` along some directions only.

A set of them is a matrix Z of nodes, with directions U and values W. With the Taylor coefficients
s_k at 0, it says from the right that ``sum s_k U Z^k = W``. For a diagonal Z that is
``s(z_j) u_j = w_j``, and a Jordan block adds derivatives. From the left it says the same of the
transpose. A plant's poles give the first kind, and its zeros the second.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..systems.checks import Array
from ..systems.gramian import stein
from ..systems.matrices import block_diagonal, eigenvalues, invariant_subspace
from ..systems.realization import Realization
from .data import Conditions
from .pair import Pair


@dataclass(frozen=True, eq=False)
class Directional:
    """Real ``(Z, U, W)``. A node may lie outside the disc, where s is continued."""

    Z: Array
    U: Array
    W: Array

    @staticmethod
    def of(*sets: tuple[Array, Array, Array]) -> "Directional":
        """All of several ``(Z, U, W)``, in coordinates where they are far from dependent.

        Inside the disc that is ``Z' Z + U' U = I``, and outside it the same of Z's inverse.
        """
        blocks, directions, values = zip(*sets, strict=True)
        Z, U, W = block_diagonal(list(blocks)), np.hstack(directions), np.hstack(values)
        nodes, spans, parts = eigenvalues(Z), [], []
        for power, chosen in ((1, np.abs(nodes) < 1), (-1, np.abs(nodes) >= 1)):
            V, T = invariant_subspace(Z, nodes, chosen)
            pair, change = Pair.of(np.linalg.matrix_power(T, power), U @ V)
            spans.append(V @ np.linalg.inv(change))
            parts.append(np.linalg.matrix_power(pair.Gamma, power))
        return Directional(block_diagonal(parts), U @ np.hstack(spans), W @ np.hstack(spans))

    def inside(self) -> "Directional":
        """Those in the disc, which come first."""
        n = int((np.abs(eigenvalues(self.Z)) < 1).sum())
        return Directional(self.Z[:n, :n], self.U[:, :n], self.W[:, :n])

    def __len__(self) -> int:
        return len(self.Z)

    def scaled(self, factor: float) -> "Directional":
        return replace(self, W=factor * self.W)

    def from_right(self, pair: Pair) -> Conditions:
        """``g U = q W``, which is linear."""
        return Conditions(*(_products(pair, self.Z, side) for side in (self.U, self.W)))

    def from_left(self, pair: Pair, q: Array, g: Array, lam: float) -> Conditions:
        """``U' s = lam W'``, linearised at these coefficients by ``ds = q^-1 (dg - dq s)``.

        What s still misses is written as a multiple of ``q(0) - g(0)``, so that they have no
        constant term.
        """
        size, ell, Z = len(self), pair.rows, self.Z.T
        quotient = _quotient(pair, q)
        M = values_of(quotient.transposed(), self.Z, self.U).T
        # Each entry of s at the matrix Z, a column at a time.
        units = np.einsum("ak,if->aikf", np.eye(size), quotient.C)
        entries = Z @ stein(Z, units, quotient.A) @ (quotient.B @ g)
        entries += np.einsum("ak,ij->aikj", np.eye(size), quotient.D @ g)
        miss = (lam * self.W.T - M @ g) @ np.linalg.inv((q - g)[:ell])
        head = np.einsum("ka,ij->kjai", miss, np.eye(ell))
        plain = np.einsum("kf,ij->kjfi", M, np.eye(ell))
        weighted = np.einsum("aikj,af->kjfi", entries, M)
        plain[:, :, :ell] += head
        weighted[:, :, :ell] += head
        return Conditions(*(x.reshape(size * ell, q.size) for x in (plain, weighted)))

    def miss_from_left(self, pair: Pair, q: Array, g: Array, lam: float) -> float:
        M = values_of(_quotient(pair, q).transposed(), self.Z, self.U).T
        return float(np.abs(M @ g - lam * self.W.T).max(initial=0))


def values_of(system: Realization, Z: Array, U: Array) -> Array:
    """``sum s_k U Z^k``, for the function s of z that is this system of 1/z."""
    return np.asarray(system.D @ U + system.C @ stein(system.A, system.B @ U, Z) @ Z)


def _quotient(pair: Pair, q: Array) -> Realization:
    """``q^-1`` times the pair's functions."""
    inverse = pair.function(q).inverse()
    B = np.hstack([inverse.B, -np.eye(inverse.order)])
    return Realization(inverse.A, B, inverse.C, np.hstack([inverse.D, 0 * inverse.C]))


def _products(pair: Pair, Z: Array, U: Array) -> Array:
    """The matrix that takes a function's coefficients to its `values_of`."""
    ell, size = U.shape
    head = np.einsum("if,jk->ijfk", np.eye(ell), U)
    tail = stein(pair.Gamma.T, np.einsum("if,jk->ijfk", pair.H, U), Z) @ Z
    both = np.concatenate([head, tail], axis=2)
    return both.transpose(0, 3, 2, 1).reshape(ell * size, len(pair) * ell)


def least_norm(right: Directional, left: Directional) -> float:
    """The infimum of the norm of an s that meets both: where the Pick matrix turns singular.

    For ``s / gamma`` that matrix is ``I + coupling / gamma - values / gamma^2``. No node may be in
    both sets.
    """
    right, left = right.inside(), left.inside()
    n, m = len(right), len(left)
    values = block_diagonal([stein(x.Z.T, x.W.T @ x.W, x.Z) for x in (right, left)])
    coupling = np.zeros((n + m, n + m))
    if n and m:
        gap = left.W.T @ right.U - left.U.T @ right.W
        coupling[n:, :n] = scipy.linalg.solve_sylvester(left.Z.T, -right.Z, gap)
    companion = np.block([[-coupling - coupling.T, values], [np.eye(n + m), 0 * values]])
    return float(np.linalg.eigvals(companion).real.max(initial=0))
