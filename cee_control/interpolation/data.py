"""Interpolation data, and the linear conditions that they put on ``(q, g)``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..systems.checks import Array
from .basis import Basis
from .pair import Pair

#: Extended precision has no fast matrix product, so it is used only up to this many conditions.
_FEW_NODES = 200


@dataclass(frozen=True, eq=False)
class Conditions:
    """The equations ``plain @ g = weighted @ q``, which say ``g = T q`` without forming T.

    The l x l functions q and g are vectors of coefficients with index ``l * function + column``.
    In a `Basis` each of their rows has such a vector, and in a `Pair` the whole function has one.
    """

    plain: Array
    weighted: Array

    def at(self, lam: float) -> Array:
        """The matrix whose null space is the pairs with ``g = lam T q``."""
        return np.hstack([lam * self.weighted, -self.plain])

    def equalised(self) -> "Conditions":
        """The same conditions, with rows of unit length."""
        lengths = np.linalg.norm(self.at(1.0), axis=1, keepdims=True)
        return Conditions(self.plain / lengths, self.weighted / lengths)

    def orthonormal(self) -> tuple["Conditions", Array]:
        """Equivalent conditions, most independent first, and how independent each one is."""
        _, sizes, directions = np.linalg.svd(self.at(1.0), full_matrices=False)
        weighted, plain = np.hsplit(directions, 2)
        return Conditions(-plain, weighted), sizes

    def first(self, count: int) -> "Conditions":
        return Conditions(self.plain[:count], self.weighted[:count])


@dataclass(frozen=True, eq=False)
class Data:
    """Taylor coefficients of a real l x l function at nodes of the disc.

    The solver sees ``f = scale^-1 (F - skew) scale^-T``, whatever the units of F.
    """

    #: The real nodes, and the upper one of each conjugate pair.
    nodes: Array
    #: For each node, an array of shape (terms, l, l).
    values: tuple[Array, ...]
    scale: Array
    skew: Array

    @staticmethod
    def normalised(nodes: Array, values: tuple[Array, ...]) -> "Data":
        """Data scaled so that the real part of f is I/2 at the node nearest the origin."""
        central = values[int(np.argmin(np.abs(nodes)))][0].real
        scale = np.linalg.cholesky(central + central.T)
        return Data(nodes, values, scale, (central - central.T) / 2)

    @staticmethod
    def from_schur(nodes: Array, series: list[Array]) -> "Data":
        """The data of ``f = (I - s)^-1 (I + s) / 2``, from Taylor series of a contraction s."""
        identity = np.eye(series[0].shape[1])
        values = tuple(
            _plus_constant(series_inverse(_plus_constant(-s, identity)), -identity / 2)
            for s in series
        )
        return Data(nodes, values, identity, 0 * identity)

    @property
    def channels(self) -> int:
        return len(self.scale)

    @cached_property
    def repeated_nodes(self) -> Array:
        """Every node, conjugates included, once for each of its conditions."""
        nodes = np.repeat(self.nodes, [len(series) for series in self.values])
        return np.concatenate([nodes, nodes[nodes.imag > 0].conj()])

    @property
    def degree(self) -> int:
        """The paper's n: one less than the number of conditions."""
        return len(self.repeated_nodes) - 1

    @cached_property
    def unit_values(self) -> list[Array]:
        """The Taylor series of f."""
        inverse = scipy.linalg.solve_triangular(self.scale, np.eye(self.channels), lower=True)
        return [inverse @ _plus_constant(w, -self.skew) @ inverse.T for w in self.values]

    @property
    def schur(self) -> list[Array]:
        """The Taylor series of the contraction ``(f + I/2)^-1 (f - I/2)``."""
        identity = np.eye(self.channels)
        return [
            _plus_constant(-series_inverse(_plus_constant(w, identity / 2)), identity)
            for w in self.unit_values
        ]

    def conditions(self, basis: Basis | Pair) -> Conditions:
        """The conditions on the contraction, which is ``q^-1 g``."""
        if self.channels == 1 and max(map(len, self.values)) == 1 and len(basis) <= _FEW_NODES:
            return self._separated(basis)
        return self.rows(basis, self.schur).equalised()

    def _separated(self, basis: Basis | Pair) -> Conditions:
        """For plain values of a scalar function: orthogonal combinations of the conditions.

        Crowded nodes give nearly equal rows, and the solution hangs on their differences. Those
        are taken in extended precision, where the platform has it.
        """
        functions = basis(self.nodes.astype(np.clongdouble)).reshape(len(self.nodes), -1)
        f = (
            np.array(self.values, np.clongdouble).reshape(-1, 1)
            / np.longdouble(self.scale[0, 0]) ** 2
        )
        rows = np.hstack([functions, functions * (f - 0.5) / (f + 0.5)])
        rows = np.vstack([rows.real, rows[self.nodes.imag != 0].imag])
        rows /= np.sqrt((rows**2).sum(axis=1, keepdims=True))
        combined = np.linalg.svd(rows.astype(float))[0].T @ rows
        return Conditions(*np.hsplit(combined.astype(float), 2))

    def rows(self, basis: Basis | Pair, series: list[Array]) -> Conditions:
        """Real Taylor coefficients of the basis, alone and times the given series."""
        plain, weighted, ell = [], [], self.channels
        at_nodes = basis(self.nodes)
        for node, value, terms in zip(self.nodes, at_nodes, series, strict=True):
            taylor = basis.taylor(node, len(terms)) if len(terms) > 1 else value[None]
            product = toeplitz(terms).transpose(0, 3, 2, 1) @ taylor.reshape(len(terms), -1)
            product = product.reshape(len(terms), ell, ell, basis.rows, len(basis))
            product = product.transpose(0, 3, 1, 4, 2).reshape(-1, len(basis) * ell)
            for part in (np.real, np.imag) if node.imag else (np.real,):
                plain.append(part(taylor).reshape(-1, len(basis)))
                weighted.append(part(product))
        return Conditions(np.kron(np.vstack(plain), np.eye(ell)), np.vstack(weighted))


def _plus_constant(series: Array, constant: Array) -> Array:
    total = series.copy()
    total[0] += constant
    return total


def toeplitz(series: Array) -> Array:
    """The lower block Toeplitz array of a series, shape (terms, terms, l, l)."""
    lag = np.subtract.outer(np.arange(len(series)), np.arange(len(series)))
    return np.concatenate([series, np.zeros_like(series)])[lag]


def series_inverse(series: Array) -> Array:
    """The inverse of a matrix power series, to as many terms."""
    terms, size = series.shape[:2]
    head = np.linalg.inv(series[0])
    if terms == 1:
        return head[None]
    monic = toeplitz(head @ series).transpose(0, 2, 1, 3).reshape(terms * size, -1)
    first = scipy.linalg.solve_triangular(
        monic, np.eye(terms * size, size) @ head, lower=True, unit_diagonal=True, check_finite=False
    )
    return np.asarray(first).reshape(series.shape)
