"""The directions of a multivariable system's poles and zeros, from its state-space matrices."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..systems.checks import Array
from ..systems.matrices import invariant_subspace
from ..systems.realization import Realization

#: Singular values below this are zero, once the system is scaled to unit size.
_RANK = 1e-11

#: Inputs that move a zero less than this, against the rounding in finding that out, do not.
_UNMOVED = 1e-8

#: The same for the eigenvectors of a multiple eigenvalue, which is known less well.
_EIGENVECTOR = 1e-6


@dataclass(frozen=True, eq=False)
class LeftZeros:
    """All solutions of ``state A + output C = dynamics state`` and ``state B + output D = 0``.

    The eigenvalues of `dynamics` are the finite zeros.
    """

    dynamics: Array
    state: Array
    output: Array
    #: Entry k spans the output directions in which the system falls off faster than 1/x^k.
    at_infinity: list[Array]


def left_zeros(system: Realization) -> LeftZeros | None:
    """The zero structure of a square or wide system; None if its rows are dependent everywhere."""
    if system.inputs == system.outputs:
        return _deflated(system)
    # A wide system's zeros are those of a square part that the other inputs cannot move either.
    # Deflating it whole would amplify rounding at every step until they were lost.
    columns = _unit(np.linalg.norm(np.vstack([system.B, system.D]), axis=0))
    mix = np.random.default_rng(0).normal(size=(system.inputs,) * 2)
    mix = columns[:, None] * np.linalg.qr(mix)[0]
    B, D, ell = system.B @ mix, system.D @ mix, system.outputs
    square = _deflated(Realization(system.A, B[:, :ell], system.C, D[:, :ell]))
    if square is None:
        return None
    zeros = np.linalg.eigvals(square.dynamics)
    floor = 1e-3 * float(np.abs(system.A).max(initial=0))
    free, bases = np.ones(len(zeros), bool), [np.zeros((len(zeros), 0))]
    for zero in zeros:
        radius = 1e-3 * max(abs(zero), floor)
        near = free & (np.minimum(np.abs(zeros - zero), np.abs(zeros - np.conj(zero))) <= radius)
        if not near.any():
            continue
        free &= ~near
        V, T = invariant_subspace(square.dynamics.T, zeros, near)
        state, output = V.T @ square.state, V.T @ square.output
        moved = (state @ B[:, ell:] + output @ D[:, ell:]).T
        size = np.abs(np.abs(state) @ np.abs(B) + np.abs(output) @ np.abs(D)).max()
        step = T / max(abs(zero), floor, np.finfo(float).tiny)
        seen = np.vstack([moved @ np.linalg.matrix_power(step, k) for k in range(len(T))])
        _, sizes, Vt = np.linalg.svd(seen)
        bases.append(V @ Vt[int((sizes > _UNMOVED * size).sum()) :].T)
    kept = np.linalg.qr(np.hstack(bases))[0].T
    return LeftZeros(
        kept @ square.dynamics @ kept.T,
        kept @ square.state,
        kept @ square.output,
        square.at_infinity,
    )


def _deflated(system: Realization) -> LeftZeros | None:
    """The same for a square system, by orthogonal deflation of its zeros at infinity."""
    speed = float(np.linalg.norm(system.A, 1)) if system.A.any() else 1.0
    A, B, C, D = system.A / speed, system.B / speed, system.C, system.D
    columns = _unit(np.linalg.norm(B if B.any(axis=0).all() else np.vstack([B, D]), axis=0))
    B, D = B * columns, D * columns
    rows = _unit(np.linalg.norm(np.hstack([C, D]), axis=1))[:, None]
    C, D = C * rows, D * rows
    state, at_infinity = np.eye(system.order), []
    for _ in range(system.order + 1):
        U, sizes, Vt = np.linalg.svd(D)
        rank = int((sizes > _RANK).sum())
        if rank < len(D):
            at_infinity.append(np.linalg.qr(rows * U[:, rank:])[0])
        B, D = B @ Vt.T, D @ Vt[:rank].T
        W, reach, _ = np.linalg.svd(B[:, rank:])
        moved = int((reach > _RANK).sum())
        B = B[:, :rank]
        if moved == 0:
            break
        fed, rest = W[:, :moved], W[:, moved:]
        B, D = rest.T @ np.hstack([A @ fed, B]), np.hstack([C @ fed, D])
        A, C, state = rest.T @ A @ rest, C @ rest, rest.T @ state
    if rank < len(D):
        return None
    output = -np.linalg.solve(D.T, B.T).T
    return LeftZeros(speed * (A + output @ C), state, speed * output * rows.T, at_infinity)


def _unit(sizes: Array) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1)


def eigenvectors(matrix: Array, point: complex, multiplicity: int) -> Array:
    """An orthonormal basis of the eigenvectors at a known eigenvalue."""
    shifted = matrix - (point if point.imag else point.real) * np.eye(len(matrix))
    _, sizes, Vt = np.linalg.svd(shifted)
    found = int((sizes <= _EIGENVECTOR * max(sizes[0], abs(point))).sum())
    return Vt[-min(max(found, 1), multiplicity) :].conj().T


def unstable_gramian(T: Array, C: Array) -> Array:
    """The G with ``T' G + G T = C' C``, for T with its eigenvalues in the right half plane."""
    if len(T) == 0:
        return T
    S, U = scipy.linalg.schur(T, check_finite=False)
    G, scale, singular = lapack.dtrsyl(S, S, (C @ U).T @ (C @ U), trana="T")
    if singular:
        raise np.linalg.LinAlgError("an unstable mode is on the axis to rounding")
    return np.asarray(U @ G @ U.T / scale)
