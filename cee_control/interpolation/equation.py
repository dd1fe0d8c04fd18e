"""The Covariance Extension Equation, and Newton's method on it.

With ``q = (a + b)/2`` and ``g = (b - a)/2``, both divided by sigma, the CEE is

    g = lambda T q,     q q* - g g* = Sigma C Sigma*  on the circle,     q(0) - g(0) = I,

where C is the paper's ``I - H P H'``. The spectral zeros are the poles of the basis, and Sigma is
then I; a Sigma in the basis moves them from there. Both sides of the middle equation lie in a space
of known dimension, so it holds everywhere once it holds at the basis' collocation points.

The basis is any observable `Pair`. That of ``sigma(z) I`` is l copies of a scalar `Basis`, one for
each row of q, and so its Jacobian takes O(n^2) operations.

Source: Cui and Lindquist, "The Covariance Extension Equation: A Riccati-type Approach to Analytic
Interpolation", sections II-B and IV-B. They write it in companion coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, lstsq

from ..systems.checks import EPS, Array
from ..systems.matrices import adjoint, spectral_radius
from .basis import Basis
from .data import Conditions, Data
from .directional import Directional
from .pair import Pair

#: The relative rounding error of a sum over the basis.
_ROUNDING = 4 * EPS

#: A change in b that the equation feels less than this is a constant skew part.
_UNFELT = 1e-8

#: An equation that is this near a combination of the others repeats them.
_REPEATED = 1e-8


@dataclass(frozen=True, eq=False)
class Iterate:
    """Basis coefficients of q and g, each of shape (functions, copies of the basis, l), and C."""

    q: Array
    g: Array
    C: Array

    @property
    def rows(self) -> Array:
        """q and then g, as one vector for each copy of the basis: what `Conditions` act on."""
        return np.concatenate([self.q, self.g]).swapaxes(0, 1).reshape(self.q.shape[1], -1)

    @property
    def matrices(self) -> tuple[Array, Array]:
        """q and g as ``[D; B]``, where a function is ``D + z H (I - z Gamma)^-1 B``."""
        return self.q.reshape(-1, len(self.C)), self.g.reshape(-1, len(self.C))

    @staticmethod
    def from_rows(rows: Array, C: Array) -> "Iterate":
        q, g = rows.reshape(len(rows), 2, -1, len(C)).transpose(1, 2, 0, 3)
        return Iterate(q, g, C)


@dataclass(frozen=True, eq=False)
class Subspace:
    """An orthonormal basis of the pairs with ``g = lambda T q``, and its collocated values."""

    #: One basis vector a column, laid out like `Iterate.rows`.
    vectors: Array
    #: Their q and g at the collocation points, shape (2, points, rows of the basis, l, size).
    values: Array
    #: Conditions beyond the number that fix a solution, as a matrix on `Iterate.rows`.
    surplus: Array


def evaluate(functions: Array, coefficients: Array) -> Array:
    """A function at some points, shape (points, l, columns), from the basis' values there."""
    size = len(coefficients)
    flat = functions.reshape(-1, size) @ coefficients.reshape(size, -1)
    return flat.reshape(len(functions), -1, coefficients.shape[-1])


@dataclass(frozen=True, eq=False)
class Equation:
    """One CEE: the conditions, in the basis of the spectral zeros."""

    basis: Basis | Pair
    conditions: Conditions
    #: Basis coefficients of Sigma, laid out as those of q.
    sigma: Array
    #: Conditions from the left, which are not linear in q and g.
    left: Directional | None = None
    #: Whether C is held as it is, and ``a(0) = q(0) - g(0)`` need only be symmetric.
    holds_covariance: bool = False
    #: If it is not, what a(0) is to exceed I by.
    excess: Array | float = 0.0

    @staticmethod
    def of(
        basis: Basis | Pair, conditions: Conditions, left: Directional | None = None
    ) -> "Equation":
        """The CEE whose spectral zeros are the basis' own."""
        ell = conditions.plain.shape[1] // len(basis)
        sigma = np.eye(len(basis) * ell // basis.rows, ell).reshape(len(basis), -1, ell)
        return Equation(basis, conditions, sigma, left)

    @property
    def channels(self) -> int:
        return int(self.sigma.shape[2])

    @property
    def has_scalar_sigma(self) -> bool:
        """Whether Sigma is ``sigma(z) I``, for which the solution is proved to be unique."""
        return self.basis.rows == 1 and not self.sigma[1:].any()

    @property
    def can_fold(self) -> bool:
        """Whether its solutions form a curve that may turn back. With fewer conditions than
        unknowns they form more than a curve."""
        count = len(self.conditions.plain) + self.channels * len(self.left or ())
        return not self.has_scalar_sigma and count >= self.conditions.plain.shape[1]

    @property
    def origin(self) -> Iterate:
        """The solution at lambda = 0."""
        return Iterate(self.sigma, np.zeros_like(self.sigma), np.eye(self.channels))

    @property
    def _pair(self) -> Pair:
        return Pair(*block_shift(self.basis, self.channels))

    @property
    def _functions(self) -> Array:
        return self.basis.collocated

    @cached_property
    def _magnitudes(self) -> Array:
        return np.abs(self._functions)

    @cached_property
    def _sigma_values(self) -> Array:
        return evaluate(self._functions, self.sigma)

    @cached_property
    def _sigma_inverse(self) -> Array:
        return np.linalg.inv(self._sigma_values)

    @cached_property
    def _triangles(self) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        return np.triu_indices(self.channels), np.triu_indices(self.channels, 1)

    @cached_property
    def _free_columns(self) -> Array:
        """The Jacobian's columns for the upper triangle of C or, if that is held, of a(0)."""
        (i, j), ell = self._triangles[0], self.channels
        half = self._sigma_values[:, :, None, i] * self._sigma_values[:, None, :, j].conj()
        on_circle = -self._real_rows(half + half.swapaxes(1, 2).conj())
        if not self.holds_covariance:
            return np.vstack([on_circle, np.zeros((ell * ell, len(i)))])
        unit = np.eye(ell)[:, None, i] * np.eye(ell)[None, :, j]
        return np.vstack([0 * on_circle, (unit + unit.swapaxes(0, 1)).reshape(ell * ell, -1)])

    def _real_rows(self, hermitian: Array) -> Array:
        """The independent real equations in an array of shape (points, l, l, columns).

        The imaginary part is odd in frequency, so it needs one point fewer.
        """
        (i, j), (k, m) = self._triangles
        real = hermitian[:, i, j].real.reshape(-1, hermitian.shape[-1])
        if self.channels == 1:
            return real
        imaginary = np.delete(hermitian[:, k, m].imag, len(hermitian) // 2, axis=0)
        return np.vstack([real, imaginary.reshape(-1, hermitian.shape[-1])])

    def matrix(self, lam: float, point: Iterate) -> Array:
        """The matrix of all the conditions; those from the left are linearised at the point."""
        rows = self.conditions.at(lam)
        if self.left is None:
            return rows
        return np.vstack([rows, self.left.from_left(self._pair, *point.matrices, lam).at(1.0)])

    def subspace(self, lam: float, point: Iterate) -> Subspace:
        """The pairs with ``g = lam T q``.

        T itself can be huge when the spectral zeros are far from the nodes; an orthonormal basis
        of its graph is always computed stably.
        """
        rows = self.matrix(lam, point)
        rank, total = rows.shape
        if not rank:
            return self._spanned(np.eye(total), rows)
        if 2 * rank > total and np.isfinite(rows).all():
            _, sizes, directions = np.linalg.svd(rows, full_matrices=rank < total)
            surplus = (sizes[:, None] * directions[: len(sizes)])[total // 2 :]
            return self._spanned(directions[total // 2 :].T, surplus)
        work = 64 * total + 4160
        reflectors, tau, *_ = lapack.dgeqrf(rows.T, lwork=work, overwrite_a=1)
        last = np.eye(total, total - rank, -rank, order="F")
        vectors = lapack.dormqr("L", "N", reflectors, tau, last, work, overwrite_c=1)[0]
        return self._spanned(vectors, np.zeros((0, total)))

    def _spanned(self, vectors: Array, surplus: Array) -> Subspace:
        size = len(self.basis)
        functions, flat = self._functions.reshape(-1, size), vectors.reshape(2, size, -1)
        values = functions.real @ flat + 1j * (functions.imag @ flat)
        shape = 2, len(self._functions), self.basis.rows, self.channels, -1
        return Subspace(vectors, values.reshape(shape), surplus)

    def _collocated(self, point: Iterate) -> tuple[Array, Array, Array]:
        """q, g and the residual of the equation at the collocation points."""
        q, g = evaluate(self._functions, point.q), evaluate(self._functions, point.g)
        target = self._sigma_values @ point.C @ adjoint(self._sigma_values)
        return q, g, q @ adjoint(q) - g @ adjoint(g) - target

    def error(self, point: Iterate, lam: float = 1.0) -> float:
        """The relative error of the spectral density at the collocation points, and the miss of
        any conditions from the left.

        Where f is all but lossless, the density is a small difference of ``q q*`` and ``g g*``.
        What their rounding alone explains is not counted: it is no error in f.
        """
        root, failed = lapack.dpotrf(point.C, lower=1)
        if failed:
            return np.inf
        whiten = lapack.dtrtri(root, lower=1)[0] @ self._sigma_inverse
        # Whitened first, or the products' own rounding would swamp a weak direction.
        q, g = (whiten @ evaluate(self._functions, x) for x in (point.q, point.g))
        residual = q @ adjoint(q) - g @ adjoint(g) - np.eye(self.channels)
        terms = np.abs(whiten) @ evaluate(self._magnitudes, np.abs(point.q) + np.abs(point.g))
        noise = _ROUNDING * terms @ np.abs(q).swapaxes(1, 2)
        excess = np.abs(residual) - noise - noise.swapaxes(1, 2)
        error = float(np.maximum(excess, 0).max())
        if self.left is not None:
            error += self.left.miss_from_left(self._pair, *point.matrices, lam)
        return error if np.isfinite(error) else np.inf

    def newton(self, point: Iterate, space: Subspace) -> tuple[Iterate, float]:
        """One Newton step into the space, and the relative change that it makes in q.

        From a solution for another lambda this is the tangent predictor; after that, a corrector.
        With fewer conditions than usual the step is the shortest one, and with more it is a step
        of least squares.
        """
        ell, size = self.channels, space.vectors.shape[1]
        q, g, residual = self._collocated(point)
        start = point.rows @ space.vectors @ space.vectors.T
        shift = Iterate.from_rows(start - point.rows, point.C)
        moved = evaluate(self._functions, shift.q) @ adjoint(q)
        moved -= evaluate(self._functions, shift.g) @ adjoint(g)
        right = self._real_rows((residual + moved + adjoint(moved))[..., None])[:, 0]
        at_zero = (point.q + shift.q - point.g - shift.g).reshape(-1, ell)[:ell] - np.eye(ell)
        at_zero = (at_zero - at_zero.T) / 2 if self.holds_covariance else at_zero - self.excess
        right = np.concatenate([right, at_zero.ravel()])

        jacobian = self._jacobian(q, g, space)
        scale = np.abs(jacobian).max(axis=1)
        jacobian /= scale[:, None]
        right /= scale
        if len(space.surplus):
            more = np.kron(np.eye(len(start)), space.surplus @ space.vectors)
            more = np.pad(more, ((0, 0), (0, jacobian.shape[1] - more.shape[1])))
            jacobian = np.vstack([jacobian, more])
            right = np.append(right, start @ space.surplus.T)
        step = _solution(jacobian, right, repeats=self.basis.rows > 1)
        if not np.isfinite(step).all():
            return point, np.inf

        change, count = np.zeros((ell, ell)), len(start) * size
        change[self._triangles[0]] = 0 if self.holds_covariance else step[count:]
        rows = start - step[:count].reshape(-1, size) @ space.vectors.T
        new = Iterate.from_rows(rows, point.C - change - change.T)
        distance = np.linalg.norm(evaluate(self._functions, new.q) - q, axis=(1, 2))
        return new, float((distance / np.linalg.norm(q, axis=(1, 2))).max())

    def derivatives(self, point: Iterate, pulls: Array, swells: Array) -> tuple[Array, Array]:
        """The Jacobian in q, g and C, and that in some parameters; for one copy of the basis.

        The basis is held. `pulls` has the parameters' derivatives of the conditions, and `swells`
        those of ``Sigma C Sigma*`` at the collocation points, shape (points, l, l, parameters).
        """
        n, rows = 2 * point.q.size, self.matrix(1.0, point)
        q, g, _ = self._collocated(point)
        own = self._jacobian(q, g, self._spanned(np.eye(n), rows[:0]))
        own = np.vstack([own, np.hstack([rows, np.zeros((len(rows), own.shape[1] - n))])])
        at_zero = np.zeros((point.C.size, pulls.shape[1]))
        scale = np.abs(own).max(axis=1, keepdims=True)
        return own / scale, np.vstack([-self._real_rows(swells), at_zero, pulls]) / scale

    def holding_poles(self, point: Iterate) -> Iterate:
        """The nearest point with the same a and C that solves the equation, which is linear in b.

        Lags hold a density only to their own rounding. Where it spans more decades than that,
        Newton's method would move the poles to fit the rounding. This moves the lags instead.
        """
        angles = np.angle(self.basis.circle)
        angles = np.concatenate([angles, (angles[1:] + angles[:-1]) / 2])  # it must hold between
        # The residual is a small difference, so it takes what extended precision there is.
        functions = self.basis(np.exp(1j * angles.astype(np.longdouble)))
        root = np.linalg.cholesky(point.C)
        whiten = np.linalg.inv(root)  # so that a weak direction counts like any other
        a, b, sigma = (
            whiten @ evaluate(functions, x)
            for x in (point.q - point.g, point.q + point.g, self.sigma @ root)
        )
        residual = (a @ adjoint(b) + b @ adjoint(a)) / 2 - sigma @ adjoint(sigma)
        functions, a, residual = (x.astype(complex) for x in (functions, a, residual))
        half = np.einsum("pk,ir,pjc->pijkrc", functions, np.eye(self.channels), a.conj())
        size = np.linalg.norm(a, axis=(1, 2))[:, None, None]
        rows = ((half + half.swapaxes(1, 2).conj()) / size[..., None, None, None]).reshape(
            -1, point.q.size
        )
        right = (residual / size).ravel()
        step = np.linalg.lstsq(
            np.vstack([rows.real, rows.imag]), np.append(right.real, right.imag), rcond=_UNFELT
        )[0].reshape(point.q.shape)
        return Iterate(point.q - root @ step, point.g - root @ step, point.C)

    def _jacobian(self, q: Array, g: Array, space: Subspace) -> Array:
        """Rows as in `_real_rows`, then ``a(0) = I``; columns for each copy, then for C."""
        # half[k, r, j, s]: entry (i, j) of dq q* - dg g* when its copy moves along basis vector s,
        # for the row i that is row r of that copy.
        half = q.conj()[:, None] @ space.values[0] - g.conj()[:, None] @ space.values[1]
        points, rows, ell, size = half.shape
        (i, j), (k, m), copies = *self._triangles, ell // rows
        real = np.zeros((points, len(i), copies, size))
        real[:, np.arange(len(i)), i // rows] = half.real[:, i % rows, j]
        real[:, np.arange(len(i)), j // rows] += half.real[:, j % rows, i]
        odd = np.delete(half.imag, points // 2, axis=0)
        imaginary = np.zeros((points - 1, len(k), copies, size))
        imaginary[:, np.arange(len(k)), k // rows] = odd[:, k % rows, m]
        imaginary[:, np.arange(len(k)), m // rows] -= odd[:, m % rows, k]
        at_zero, each = np.zeros((ell, ell, copies, size)), np.arange(ell)
        of_q, of_g = space.vectors.reshape(2, -1, ell, size)
        at_zero[each, :, each // rows] = of_q[:rows] - of_g[:rows]

        jacobian = np.zeros((points * ell * ell + len(i), copies * size + len(i)))
        blocks = [block.reshape(-1, copies * size) for block in (real, imaginary, at_zero)]
        np.concatenate(blocks, out=jacobian[:, : copies * size])
        jacobian[:, copies * size :] = self._free_columns
        return jacobian

    def is_stable(self, point: Iterate) -> bool:
        """Whether q is Schur. The equation has other solutions, and Newton can land on them."""
        return spectral_radius(zero_dynamics(self.basis, point.q)) < 1


def equation_of(data: Data, zeros: Array, sigma: Array | None) -> Equation:
    """The CEE of these data, with sigma given by its zeros or as a matrix polynomial."""
    basis = Basis.over(zeros)
    if sigma is None:
        return Equation.of(basis, data.conditions(basis))
    return Equation(basis, data.conditions(basis), np.linalg.solve(data.scale, sigma @ data.scale))


def _solution(matrix: Array, right: Array, *, repeats: bool) -> Array:
    """Exact, shortest or in least squares; NaN if there is none. A pair `repeats` equations."""
    rows, columns = matrix.shape
    if not np.isfinite(matrix).all():
        return np.full(columns, np.nan)
    if repeats or rows > columns:
        return np.asarray(lstsq(matrix, right, _REPEATED, lapack_driver="gelsy")[0])
    if rows == columns:
        *_, found, singular = lapack.dgesv(matrix, right, overwrite_a=1)
    else:
        _, found, singular = lapack.dgels(matrix, np.resize(right, columns), lwork=64 * columns)
    return np.asarray(found * np.nan if singular else found)


def block_shift(basis: Basis | Pair, channels: int) -> tuple[Array, Array]:
    """``(Gamma, H)`` of all copies of the basis, with state index ``copies * function + copy``."""
    Gamma, H = basis.shift_realization
    if channels == basis.rows:
        return Gamma, np.atleast_2d(H)
    return np.kron(Gamma, np.eye(channels)), np.kron(H, np.eye(channels))


def zero_dynamics(basis: Basis | Pair, coefficients: Array) -> Array:
    """A matrix whose eigenvalues are the reciprocal zeros of a function in the basis."""
    ell = coefficients.shape[2]
    (Gamma, H), flat = block_shift(basis, ell), coefficients.reshape(-1, ell)
    return Gamma - flat[ell:] @ np.linalg.solve(flat[:ell], H)
