"""Small matrices and stacks of them, without the overhead that a search would feel."""

from functools import lru_cache

import numpy as np
from scipy.linalg import eig, lapack, schur

from .checks import EPS, Array

#: For more matrices than these, a formula beats a call to LAPACK for each, and one to BLAS.
_MANY, _VERY_MANY = 20, 100


def eigenvalues(matrix: Array) -> Array:
    """They are always complex."""
    if len(matrix) == 0:
        return np.zeros(0, complex)
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("a matrix overflowed")
    real, imaginary, _, _, failed = lapack.dgeev(
        matrix, compute_vl=0, compute_vr=0, lwork=8 * len(matrix)
    )
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return np.asarray(real + 1j * imaginary)


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and the right eigenvectors."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("a matrix overflowed")
    real, imaginary, _, packed, failed = lapack.dgeev(matrix, compute_vl=0, lwork=8 * len(matrix))
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    vectors = packed + 0j
    for k in (imaginary > 0).nonzero()[0].tolist():
        vectors.imag[:, k] = packed[:, k + 1]
        vectors[:, k + 1] = vectors[:, k].conj()
    return real + 1j * imaginary, vectors


def symmetric_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`, for one real matrix."""
    values, vectors, failed = lapack.dsyevd(matrix, lower=1) if len(matrix) else ([], matrix, 0)
    if failed or not np.isfinite(values).all():
        raise np.linalg.LinAlgError("a symmetric matrix overflowed")
    return np.asarray(values), vectors


def solved(matrix: Array, right: Array) -> Array:
    """As `numpy.linalg.solve`, for one matrix."""
    if not right.size:
        return right
    is_complex = matrix.dtype.kind == "c" or right.dtype.kind == "c"
    *_, solution, singular = (lapack.zgesv if is_complex else lapack.dgesv)(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)


@lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """Shared, and so not to be written to."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def eigenvectors(matrix: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues, and left rows and right columns whose products are 1.

    A repeated one, such as a chain of delays has at 0, has no such row, and gets zeros.
    """
    values, left, right = eig(matrix, left=True, check_finite=False)
    overlap = (left.conj() * right).sum(axis=0)
    return values, (left.conj() / np.where(np.abs(overlap) > EPS, overlap, np.inf)).T, right


def invariant_subspace(matrix: Array, known: Array, chosen: Array) -> tuple[Array, Array]:
    """``(V, T)`` with ``matrix V = V T``, for the eigenvalues nearest the `chosen` `known` ones."""
    if not chosen.any():
        return np.zeros((len(matrix), 0)), np.zeros((0, 0))
    T, V, size = schur(
        matrix, sort=lambda re, im: chosen[np.argmin(np.abs(known - complex(re, im)))]
    )
    return V[:, :size], T[:size, :size]


def times(*stacks: Array) -> Array:
    """The product of stacks of matrices. For many tiny ones, matmul is several times slower."""
    product = stacks[0]
    for stack in stacks[1:]:
        *count, rows, inner = product.shape
        if inner == 1:
            product = product * stack
        elif (
            inner == 2
            and rows * stack.shape[-1] <= 8
            and product.ndim == stack.ndim == 3
            and count[0] > _VERY_MANY
        ):
            product = _entrywise(product, stack)
        else:
            product = product @ stack
    return product


def _entrywise(left: Array, right: Array) -> Array:
    """The product over an inner size of 2, one long vector for each entry."""
    left, right = left.transpose(2, 1, 0).copy(), right.transpose(1, 2, 0).copy()
    return (left[0, :, None] * right[0] + left[1, :, None] * right[1]).transpose(2, 0, 1)


def balancing_scale(matrix: Array) -> Array:
    """Powers of two d such that ``matrix * d / d[:, None]`` has like rows and columns."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("a matrix overflowed")
    return np.asarray(lapack.dgebal(matrix, scale=1, permute=0)[3])


def mirrored(upper: list[complex] | Array) -> Array:
    """Points of the closed upper half plane, with their conjugates."""
    points = np.array(upper, complex)
    return np.concatenate([points, points[points.imag > 0].conj()])


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of each matrix in a stack."""
    return matrices.swapaxes(-1, -2).conj()


def squares(matrices: Array) -> Array:
    """The sum of the squared magnitudes of each matrix's entries."""
    *stack, rows, columns = matrices.shape
    flat = matrices.reshape(*stack, rows * columns)
    return np.vecdot(flat, flat).real


def inverted(matrices: Array) -> Array:
    """By formula for the commonest sizes, where LAPACK's overhead would dominate."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    if matrices.shape[1] > 2:
        return np.linalg.inv(matrices)
    determinant = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    adjugate = matrices[:, ::-1, ::-1].swapaxes(1, 2) * np.array([[1, -1], [-1, 1]])
    return adjugate / determinant[:, None, None]


def squared_singular_values(matrices: Array) -> Array:
    """In rising order; by formula if there are two. The smaller is only as good as a Gramian's.

    If a matrix has overflowed, there is only their sum.
    """
    if min(matrices.shape[1:]) == 1 or not np.isfinite(matrices).all():
        return squares(matrices)[:, None]
    wide = matrices if matrices.shape[1] < matrices.shape[2] else matrices.swapaxes(1, 2)
    if wide.shape[1] > 2:
        return np.linalg.eigvalsh(wide @ adjoint(wide))
    first, second = np.vecdot(wide, wide).real.T
    across = np.abs(np.vecdot(wide[:, 0], wide[:, 1]))
    mean, spread = (first + second) / 2, np.hypot((first - second) / 2, across)
    return np.array([mean - spread, mean + spread]).T


def hermitian_eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`; by formula for many of size 2, which a rotation makes diagonal."""
    if matrices.shape[1] != 2 or len(matrices) < _MANY:
        return np.linalg.eigh(matrices)
    first, second, across = matrices[:, 0, 0].real, matrices[:, 1, 1].real, matrices[:, 1, 0]
    half, size = (first - second) / 2, np.abs(across)
    angle, phase = np.arctan2(size, half) / 2, np.exp(1j * np.angle(across))
    cosine, sine = np.cos(angle), np.sin(angle)
    vectors = np.array([[-sine, cosine], [phase * cosine, phase * sine]]).transpose(2, 0, 1)
    mean, spread = (first + second) / 2, np.hypot(half, size)
    return np.array([mean - spread, mean + spread]).T, vectors


def largest_gain(matrices: Array) -> Array:
    """The largest singular value of each matrix in a stack."""
    if min(matrices.shape[-2:]) == 1:
        return np.sqrt(squares(matrices))
    if matrices.ndim == 3 and 2 in matrices.shape[1:] and len(matrices) > _MANY:
        return np.sqrt(squared_singular_values(matrices)[:, -1])
    return np.linalg.svd(matrices, compute_uv=False)[..., 0]


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def block_diagonal(matrices: list[Array]) -> Array:
    """As `scipy.linalg.block_diag`, whose overhead would dominate a small design."""
    result = np.zeros((sum(len(M) for M in matrices), sum(M.shape[1] for M in matrices)))
    row = column = 0
    for M in matrices:
        result[row : row + len(M), column : column + M.shape[1]] = M
        row, column = row + len(M), column + M.shape[1]
    return result


def real_product(first: Array, second: Array) -> Array:
    """The real part of ``first* second``, with all axes but the first of each taken as one."""
    left, right = (
        np.concatenate([x.real, x.imag]).reshape(2 * len(x), -1) for x in (first, second)
    )
    return np.asarray(left.T @ right)
