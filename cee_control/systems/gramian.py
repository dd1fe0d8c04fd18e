"""Square roots of Gramians, and Stein equations."""

import numpy as np
import scipy.linalg
import slycot

from .checks import EPS, Array

#: Enough to sum the powers of any number that double precision can tell from 1.
_DOUBLINGS = 60


def gramian_root(A: Array, B: Array, *, discrete: bool = True) -> Array:
    """A square L such that ``P = L L'`` solves ``P = A P A' + B B'``, for a stable A.

    In continuous time the equation is ``A P + P A' + B B' = 0``.

    Hammarling's method never forms P, so singular values of L are resolved down to rounding
    rather than down to its square root.
    """
    n = len(A)
    if n == 0:
        return np.zeros((0, 0))
    factor = np.linalg.qr(B.T, mode="r")
    padded = np.zeros((n, n))
    padded[: len(factor)] = factor
    # SLICOT only warns of an unstable matrix, so it is given a Schur form that has been checked.
    T, Q = scipy.linalg.schur(A.T)
    pairs = np.zeros(n)  # the squares of the imaginary parts; a pair's diagonal entries are equal
    pairs[1:] = -np.diag(T, 1) * np.diag(T, -1)
    if (np.diag(T) ** 2 + pairs >= 1 if discrete else np.diag(T) >= 0).any():
        raise np.linalg.LinAlgError("a matrix that must be stable has a pole that is not")
    root, scale, _ = slycot.sb03od(
        n, len(factor), T, Q, padded, dico="D" if discrete else "C", fact="F"
    )
    return np.triu(root).T / scale


def stein(left: Array, middle: Array, right: Array) -> Array:
    """The X with ``X = left X right + middle``, for each `middle` of a stack, by doubling.

    The spectral radii must have a product below 1, or else X is not finite.
    """
    for _ in range(_DOUBLINGS):
        sizes = np.abs(left).max(initial=0), np.abs(right).max(initial=0)
        if sizes[0] * sizes[1] < EPS / 10:
            return middle
        middle = middle + left @ middle @ right
        even = sizes[1] / sizes[0]
        left, right = left @ left * even, right @ right / even
    return middle * np.nan
