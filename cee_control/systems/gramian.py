"""Square roots of Gramians."""

import numpy as np
import slycot

from .checks import Array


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
    root, scale, _ = slycot.sb03od(
        n, len(factor), A.T.copy(), np.zeros((n, n)), padded, dico="D" if discrete else "C"
    )
    return np.triu(root).T / scale
