"""Square roots of Gramians, and Stein equations."""

import numpy as np
import scipy.linalg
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
    """The X with ``X = left X right + middle``, for each `middle` of a stack.

    In the Schur form of `right`, each column follows from those before it.
    """
    if not middle.size:
        return middle
    T, U = scipy.linalg.schur(right, output="complex", check_finite=False)
    inverses = np.linalg.inv(np.eye(len(left)) - np.diag(T)[:, None, None] * left.T)
    flat = U.T @ middle.reshape(-1, len(T)).T
    columns = flat.reshape(len(T), -1, len(left))
    for k in range(len(T)):
        earlier = (T[:k, k] @ flat[:k]).reshape(-1, len(left))
        columns[k] = (columns[k] + earlier @ left.T) @ inverses[k]
    return np.asarray((flat.T @ U.conj().T).real.reshape(middle.shape))
