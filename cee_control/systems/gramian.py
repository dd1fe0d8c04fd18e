"""Square roots of discrete-time Gramians."""

import numpy as np
import slycot

from .checks import Array


def gramian_root(A: Array, B: Array) -> Array:
    """A square L such that ``P = L L'`` solves ``P = A P A' + B B'``, for a stable A.

    Hammarling's method never forms P, so singular values of L are resolved down to rounding
    rather than down to its square root.
    """
    n = len(A)
    if n == 0:
        return np.zeros((0, 0))
    factor = np.linalg.qr(B.T, mode="r")
    padded = np.zeros((n, n))
    padded[: len(factor)] = factor
    root, scale, _ = slycot.sb03od(n, len(factor), A.T.copy(), np.zeros((n, n)), padded, dico="D")
    return np.triu(root).T / scale
