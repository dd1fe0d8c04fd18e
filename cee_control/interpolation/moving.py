"""Other spectral zeros along the same directions.

Gamma is made block diagonal, and each block takes the eigenvalues that are nearest its own. So the
invariant subspaces stay, and with them every direction. Zeros that lie together, before or after,
have no directions apart. They share a block, which keeps its Schur vectors.
"""

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from ..systems.checks import Array
from ..systems.matrices import block_diagonal, eigenvalues, invariant_subspace

#: Zeros lie together within this `distance`, which is far above the scatter of a multiple one.
_TOGETHER = 0.01


def distance(first: Array, second: Array) -> Array:
    """From each point to each, in the disc's own metric: it grows towards the circle."""
    ratio = (first[:, None] - second) / (1 - first[:, None] * second.conj())
    return np.asarray(np.arctanh(np.minimum(np.abs(ratio), 1 - 1e-15)))


def matched(old: Array, new: Array) -> Array:
    """A point of `new` for each of `old`, with the least movement in all."""
    return np.asarray(new[linear_sum_assignment(distance(old, new) ** 2)[1]])


def with_zeros(Gamma: Array, zeros: Array) -> tuple[Array, Array, Array]:
    """``(V, before, after)``: ``Gamma V = V before``, and `after` has these eigenvalues."""
    if not len(Gamma):
        return Gamma, Gamma, Gamma
    old = eigenvalues(Gamma)
    new = matched(old, zeros)
    upper = [x.real + 1j * np.abs(x.imag) for x in (old, new)]
    count, labels = connected_components(sum(distance(x, x) < _TOGETHER for x in upper))
    spans, before, after = [Gamma[:, :0]], [], []
    for label in range(count):
        V, T = invariant_subspace(Gamma, old, labels == label)
        T, turn, reals = scipy.linalg.schur(T, sort=lambda _, imaginary: imaginary == 0)
        spans.append(V @ turn)
        before.append(T)
        after.append(_with_diagonal(T, reals, new[labels == label]))
    return np.hstack(spans), block_diagonal(before), block_diagonal(after)


def _with_diagonal(T: Array, reals: int, zeros: Array) -> Array:
    """A real Schur form, whose first eigenvalues are the real ones, with these instead."""
    T, pairs, singles = T.copy(), list(zeros[zeros.imag > 0]), sorted(zeros[zeros.imag == 0].real)
    for k in range(len(T) - 2, -1, -2):
        block = T[k : k + 2, k : k + 2]
        if pairs:
            own = eigenvalues(block)
            nearest = distance(own[[own.imag.argmax()]], np.array(pairs)).argmin()
            block[:] = _with_pair(block, pairs.pop(int(nearest)))
        elif k >= reals:
            block[(1, 0) if abs(block[0, 1]) >= abs(block[1, 0]) else (0, 1)] = 0
    places = np.arange(len(singles))[np.argsort(np.diag(T)[: len(singles)])]
    T[places, places] = singles
    return T


def _with_pair(block: Array, zero: complex) -> Array:
    """A 2 x 2 block with this eigenvalue and its conjugate."""
    own = eigenvalues(block)
    if own[0].imag and distance(own[:1], own[1:]) > _TOGETHER:
        turn = (block - own[0].real * np.eye(2)) / abs(own[0].imag)
        return np.asarray(zero.real * np.eye(2) + zero.imag * turn)
    if abs(block[1, 0]) > abs(block[0, 1]):
        return _with_pair(block.T, zero).T
    link = np.copysign(max(abs(block[0, 1]), zero.imag), block[0, 1])
    return np.array([[zero.real, link], [-(zero.imag**2) / link, zero.real]])
