"""Crossovers, and gain, phase, delay and disk margins.

A SISO loop has the classical figures, taken at every crossing. A MIMO loop has those that the
structured singular value guarantees for independent changes in all channels at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import slycot
from scipy.optimize import brentq

from ..plants.domain import Domain
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.matrices import adjoint, block_diagonal, largest_gain
from ..systems.realization import Realization
from .peak import ALL_FREQUENCIES, frequency_grid, peak, sampled_peak

#: Each sweep of Osborne's balancing gains a digit or halves an entry that can go to 0.
_SWEEPS = 12


class Figure(NamedTuple):
    """A margin, and the frequency nu that sets it."""

    value: float
    nu: float = 0.0


class Margins(ABC):
    """Those at one end of a stable loop, from its sensitivity there."""

    def __init__(self, domain: Domain, classical: bool) -> None:
        self._domain, self._classical = domain, classical

    @abstractmethod
    def _responses(self, nu: Array) -> list[Array]:
        """S and T."""

    @abstractmethod
    def _changes(self, signs: Callable[[Array], Array], mirror: float, level: float) -> Array:
        """Where one of the `signs` changes. Those are zeros of ``S + mirror S* - level``."""

    @abstractmethod
    def _peak(self, centre: float) -> tuple[float, float]:
        """That of ``S - centre I``, and its frequency nu."""

    @abstractmethod
    def _largest(self, sizes: Callable[[Array], Array]) -> tuple[float, float]:
        """The same of a function of nu that is as smooth as S."""

    @cached_property
    def crossovers(self) -> Array:
        """Every frequency nu at which a singular value of ``L = T / S`` passes through 1."""

        def signs(nu: Array) -> Array:
            S, T = self._responses(nu)
            return np.linalg.eigvalsh(adjoint(T) @ T - adjoint(S) @ S)

        return self._changes(signs, 1, 1)

    @cached_property
    def _lags(self) -> Array:
        """At each crossover of a SISO loop, the angle from -1 to L."""
        S, T = self._responses(self.crossovers)
        return np.angle(-T / S)[:, 0, 0]

    @property
    def crossover(self) -> float | None:
        """In rad/s: the one with the least phase margin, or a MIMO loop's highest."""
        if not len(self.crossovers):
            return None
        k = np.abs(self._lags).argmin() if self._classical else -1
        return float(self._domain.omega(self.crossovers[k]))

    @cached_property
    def disk(self) -> Figure:
        """``1 / mu(S - I/2)``, as `control.disk_margins` has it."""
        size, nu = self._peak(0.5)
        if not self._classical:
            size, nu = self._mu_peak(0.5, lambda nu, mu: mu, nu)
        return Figure(1 / size if size else np.inf, nu)

    @cached_property
    def gain(self) -> Figure:
        """The factor nearest 1 that makes the loop unstable."""
        return self._gain()

    def _gain(self) -> Figure:
        if not self._classical:
            disk, nu = self.disk
            return Figure((2 + disk) / (2 - disk) if disk < 2 - 1e-9 else np.inf, nu)

        def signs(nu: Array) -> Array:
            S, T = self._responses(nu)
            return (T * S.conj()).imag[:, 0]

        real = np.append(self._changes(signs, -1, 0), [0, np.inf])
        S, T = (x[:, 0, 0] for x in self._responses(real))
        L = np.where((np.abs(S) > 1e-9) & (np.abs(T) > 1e-9), T / S, 0)
        gains = np.where((L.real < 0) & (np.abs(L.imag) < 1e-3 * np.abs(L)), -1 / L.real, np.inf)
        k = np.abs(np.log(gains)).argmin()
        return Figure(float(gains[k]), float(real[k]))

    @cached_property
    def phase(self) -> Figure:
        """In degrees."""
        if not self._classical:
            return Figure(float(np.degrees(2 * np.arctan(self.disk.value / 2))), self.disk.nu)
        return _least(np.degrees(np.abs(self._lags)), self.crossovers)

    @cached_property
    def delay(self) -> Figure:
        """In seconds. A MIMO loop takes any delays for which ``mu(T) |1 - delay| < 1``."""
        domain = self._domain
        if not self._classical:

            def rates(nu: Array, mu: Array) -> Array:
                return np.where(2 * mu > 1, domain.omega(nu) / (2 * np.arcsin(0.5 / mu)), 0)

            rate, nu = self._mu_peak(1.0, rates, self._peak(1.0)[1])
            return Figure(1 / rate if rate else np.inf, nu)
        S, T = self._responses(np.array([np.inf]))
        if not domain.discrete and abs(T[0, 0, 0]) >= abs(S[0, 0, 0]):
            return Figure(0.0)  # the gain never falls below 1
        return _least(self._lags % (2 * np.pi) / domain.omega(self.crossovers), self.crossovers)

    def _mu_peak(
        self, centre: float, size: Callable[[Array, Array], Array], near: float
    ) -> tuple[float, float]:
        """The largest ``size(nu, mu)``, which rises with the mu of ``S - centre I``.

        One suspect frequency is `near`. SLICOT's bound is costly, so it is asked only where the
        balanced matrix leaves doubt.
        """
        highest = 0.0

        def sizes(nu: Array) -> Array:
            nonlocal highest
            S, T = self._responses(nu)
            matrices, blocks = (1 - centre) * S - centre * T, np.ones(S.shape[1], int)
            scale = balancing(matrices)
            matrices = matrices * scale[:, :, None] / scale[:, None]
            mu = largest_gain(matrices)
            if len(blocks) > 2:
                for k in np.argsort(-size(nu, mu)):
                    if size(nu[k], mu[k]) > highest:
                        mu[k] = min(mu[k], slycot.ab13md(matrices[k], blocks, 2 * blocks)[0])
                        highest = max(highest, float(size(nu[k], mu[k])))
            return size(nu, mu)

        ends = np.array([0, near, np.inf])
        found = zip(sizes(ends).tolist(), ends.tolist(), strict=True)
        return max(*found, self._largest(sizes))


class RationalMargins(Margins):
    """From a state-space model, whose eigenvalue problems show every crossing and peak."""

    def __init__(self, both: Realization, domain: Domain, roots: Array, classical: bool) -> None:
        """`both` is S on top of T; `roots` are those of the plant, the controller and the loop."""
        super().__init__(domain, classical)
        self._both = both.equilibrated()
        self._roots, self._S = domain.to_half_plane(roots), self._both.rows(slice(both.inputs))

    def _responses(self, nu: Array) -> list[Array]:
        return np.split(self._both(self._domain.points(nu)), 2, axis=1)

    def _changes(self, signs: Callable[[Array], Array], mirror: float, level: float) -> Array:
        """Testing between all of the zeros, on the axis or not, misses no narrow pair."""
        S = self._domain.to_half_plane.system(self._S)
        A, B = block_diagonal([S.A, -S.A.T]), np.vstack([S.B, -S.C.T])
        C, D = np.hstack([S.C, mirror * S.B.T]), S.D + mirror * S.D.T - level * np.eye(S.inputs)
        mass = block_diagonal([np.eye(len(A)), 0 * D])
        grid = frequency_grid(self._roots, 20, 100)
        fence = np.unique(
            nonzero_sizes(scipy.linalg.eigvals(np.block([[A, B], [C, D]]), mass).imag)
        )
        fence = fence[(grid[0] / 100 < fence) & (fence < 100 * grid[-1])]
        grid = np.union1d(grid, np.append(np.sqrt(fence[1:] * fence[:-1]), [fence / 2, 2 * fence]))
        values = signs(grid)

        def sign(nu: float, column: int) -> float:
            return float(signs(np.array([nu]))[0, column])

        found = [
            brentq(sign, grid[k], grid[k + 1], (column,), 1e-12 * grid[k])
            if sign(grid[k], column) * sign(grid[k + 1], column) < 0
            else grid[k]
            for k, column in np.argwhere((values[:-1] > 0) != (values[1:] > 0))
        ]
        return np.sort(found)

    def _peak(self, centre: float) -> tuple[float, float]:
        return peak(self._S.plus(-centre * np.eye(self._S.inputs)), self._domain)

    def _largest(self, sizes: Callable[[Array], Array]) -> tuple[float, float]:
        return sampled_peak(sizes, self._roots, ALL_FREQUENCIES)


def _least(values: Array, nu: Array) -> Figure:
    return Figure(*min(zip(values.tolist(), nu.tolist(), strict=True), default=(np.inf, 0.0)))


def balancing(matrices: Array) -> Array:
    """For each matrix M, the d that gives ``d M / d`` about the least norm; the least if 2 x 2."""
    squares, scale = np.abs(matrices) ** 2, np.ones(matrices.shape[:2])
    count = squares.shape[1]
    floor = 1e-24 * squares.max(axis=(1, 2), keepdims=True) + 1e-280
    squares = np.maximum(squares, floor) * (1 - np.eye(count))
    for _ in range(_SWEEPS if count > 2 else 1):
        for i in range(count if count > 2 else count - 1):
            column, row = (squares[:, :, i] * scale).sum(1), (squares[:, i] / scale).sum(1)
            scale[:, i] = np.sqrt(column / row)
    return np.sqrt(scale)
