"""Riccati equations with an indefinite quadratic term, where failure is an answer."""

import numpy as np
from scipy.linalg import lapack

from .checks import Array
from .matrices import balancing_scale

#: A Hamiltonian eigenvalue with less damping than this is on the axis.
_ON_AXIS = 1e-8


def hamiltonian(A: Array, G: Array, Q: Array) -> Array:
    """The Hamiltonian matrix of ``A' X + X A + X G X + Q = 0``."""
    n = len(A)
    H = np.empty((2 * n, 2 * n))
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, G, -Q, -A.T
    return H


def stabilising_solution(A: Array, G: Array, Q: Array) -> tuple[Array, Array] | None:
    """The X that makes ``A + G X`` stable and the matrix inverted to get it, if there is one.

    A search for the least gamma asks this a dozen times, mostly near where the solution ceases to
    exist. SciPy's solver takes five times as long, and does not always notice when it has.
    """
    n = len(A)
    if n == 0:
        return A, np.ones((1, 1))
    H = hamiltonian(A, G, Q)
    scale = balancing_scale(H)
    _, stable, real, imaginary, U, _, failed = lapack.dgees(
        lambda re, im: re < 0, H * scale / scale[:, None], sort_t=1
    )
    if failed or stable != n or (np.abs(real) <= _ON_AXIS * np.abs(imaginary)).any():
        return None
    *_, X, singular = lapack.dgesv(U[:n, :n].T, U[n:, :n].T)
    X = X.T * scale[n:, None] / scale[:n]
    if singular or not np.isfinite(X).all():
        return None
    return (X + X.T) / 2, U[:n, :n]
