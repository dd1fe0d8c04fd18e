"""Systems with a group of poles far faster than the rest, as a steep weight brings.

Well below those poles their part of the response is a polynomial in s. Its coefficients are small
differences of huge terms, so the split is made in extended precision where the platform has it.
"""

from dataclasses import dataclass

import numpy as np

from .checks import Array
from .realization import Realization

#: Poles are fast if there is a gap of this factor below them.
_GAP = 300.0

#: The highest power of s that is kept.
_DEGREE = 4

_ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class Split:
    """The response is ``slow + sum of terms[j - 1] s^j``, well below the fast poles."""

    slow: Realization
    terms: Array
    fast_poles: Array

    @staticmethod
    def of(system: Realization) -> "Split | None":
        """By Chang's transformation; None if no stable poles stand so far above the rest."""
        poles, vectors = np.linalg.eig(system.A)
        sizes = np.sort(np.abs(poles))
        gaps = np.flatnonzero((sizes[1:] > _GAP * sizes[:-1]) & (sizes[:-1] > 1e-15 * sizes[-1]))
        if not len(gaps) or (poles[fast := np.abs(poles) > sizes[gaps[-1]]].real >= 0).any():
            return None
        try:
            shares = np.abs((vectors[:, fast] * np.linalg.inv(vectors)[fast].T).sum(axis=1))
            order = np.argsort(shares, kind="stable")
            return _separated(system, order, int((~fast).sum()), poles[fast] + 0j)
        except np.linalg.LinAlgError:
            return None


def _inverse(matrix: Array) -> Array:
    inverse = np.linalg.inv(matrix.astype(float)).astype(matrix.dtype)
    return inverse + inverse @ (np.eye(len(matrix)) - matrix @ inverse)


def _separated(system: Realization, order: Array, n: int, fast_poles: Array) -> Split | None:
    """The states are taken in this order, and the first n are the slow ones."""
    A, B, C = (
        M.astype(np.longdouble)
        for M in (system.A[order][:, order], system.B[order], system.C[:, order])
    )
    Ass, Asf, Afs, Aff = A[:n, :n], A[:n, n:], A[n:, :n], A[n:, n:]
    L, H, inverse = 0 * Afs, 0 * Asf, _inverse(Aff)
    for _ in range(_ITERATIONS):
        before, L = L, inverse @ (Afs + L @ Ass - L @ Asf @ L)
    if not np.abs(L - before).max() <= 1e-12 * np.abs(L).max():
        return None
    slow, inverse = Ass - Asf @ L, _inverse(Aff + L @ Asf)
    for _ in range(_ITERATIONS):
        H = (Asf + slow @ H) @ inverse
    drive, seen = B[n:] + L @ B[:n], C[:, :n] - C[:, n:] @ L
    outlet, terms = C[:, n:] + seen @ H, []
    for _ in range(_DEGREE + 1):
        outlet = outlet @ inverse
        terms.append(-outlet @ drive)
    parts = slow, B[:n] - H @ drive, seen, system.D + terms[0]
    return Split(
        Realization(*(M.astype(float) for M in parts)).equilibrated(),
        np.array(terms[1:], float),
        fast_poles,
    )
