"""Crossovers, and gain, phase, delay and disk margins.

A SISO loop has the classical figures, taken at every crossing. A MIMO loop has those that the
structured singular value guarantees for independent changes in all channels at once.

Source: the disk margin is the balanced one of python-control's ``disk_margins``, with skew 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import slycot

from ..plants.domain import Domain
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.matrices import adjoint, block_diagonal, largest_gain
from ..systems.mu import balancing
from ..systems.realization import Realization
from .crossings import Functions, crossings
from .peak import ALL_FREQUENCIES, frequency_grid, peak, sampled_peak

#: Where S or T is smaller the loop gain is infinite or 0, and rounding decides its phase.
VANISHES = 1e-9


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
    def _zeros(self, functions: Functions, mirror: float, level: float) -> Array:
        """Those of the functions, which are zeros of ``S + mirror S* - level`` too."""

    @abstractmethod
    def _peak(self, centre: float) -> tuple[float, float]:
        """That of ``S - centre I``, and its frequency nu."""

    @abstractmethod
    def _largest(self, sizes: Callable[[Array], Array]) -> tuple[float, float]:
        """The same of a function of nu that is as smooth as S."""

    def _excess(self, nu: Array) -> Array:
        """For each singular value of ``L = T / S``, a function that is positive above 1."""
        S, T = self._responses(nu)
        return np.linalg.eigvalsh(adjoint(T) @ T - adjoint(S) @ S)

    def _imaginary(self, nu: Array) -> Array:
        """A function that is 0 where a SISO loop gain is real."""
        S, T = self._responses(nu)
        return (T * S.conj()).imag[:, 0]

    @cached_property
    def crossovers(self) -> Array:
        """Every frequency nu at which a singular value of the loop gain passes through 1."""
        return self._zeros(self._excess, 1, 1)

    @property
    def rolls_off(self) -> bool:
        """Whether the loop gain is below 1 at infinity, or at the Nyquist frequency."""
        return bool(self._excess(np.array([np.inf])).max() < 0)

    @property
    def first_fall(self) -> float | None:
        """The lowest crossover nu at which the loop gain in some direction falls below 1."""
        nu = self.crossovers
        before = np.sqrt(nu * np.append(nu[:1] / 4, nu[:-1]))
        above = (self._excess(np.append(before, np.inf)) > 0).sum(axis=1)
        return next(iter(nu[above[1:] < above[:-1]].tolist()), None)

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
    def _unstructured(self) -> tuple[float, float]:
        return self._peak(0.5)

    def has_disk(self, size: float) -> bool:
        """Whether the disk margin is at least this. The largest singular value often shows it."""
        return size * self._unstructured[0] <= 1 or self.disk.value >= size

    @cached_property
    def disk(self) -> Figure:
        """``1 / mu(S - I/2)``, as `control.disk_margins` has it."""
        size, nu = self._unstructured
        if not self._classical:
            size, nu = self._mu_peak(0.5, lambda nu, mu: mu, nu)
        return Figure(1 / size if size else np.inf, nu)

    @cached_property
    def gain_range(self) -> tuple[Figure, Figure]:
        """The factors by which the gain may rise and fall. Each is above 1, or infinite."""
        if self._classical:
            return self._gain_range()
        disk, nu = self.disk
        both = Figure((2 + disk) / (2 - disk) if disk < 2 - VANISHES else np.inf, nu)
        return both, both

    def _gain_range(self) -> tuple[Figure, Figure]:
        return self._range_at(np.append(self._zeros(self._imaginary, -1, 0), [0, np.inf]))

    def _range_at(self, nu: Array) -> tuple[Figure, Figure]:
        """From frequencies at which the loop gain may be on the negative real axis."""
        S, T = (x[:, 0, 0] for x in self._responses(nu))
        L = np.where((np.abs(S) > VANISHES) & (np.abs(T) > VANISHES), T / S, 0)
        gains = np.where(np.abs(L.imag) < 1e-3 * np.abs(L), -L.real, 0)
        inside, outside = (gains > 0) & (gains < 1), gains >= 1
        return _least(1 / gains[inside], nu[inside]), _least(gains[outside], nu[outside])

    @property
    def gain(self) -> Figure:
        """The lesser of those two."""
        return min(self.gain_range)

    @cached_property
    def phase(self) -> Figure:
        """In degrees."""
        if not self._classical:
            return Figure(float(np.degrees(2 * np.arctan(self.disk.value / 2))), self.disk.nu)
        return _least(np.degrees(np.abs(self._lags)), self.crossovers)

    @cached_property
    def delay(self) -> Figure:
        """In seconds. A MIMO loop takes any delays for which ``mu(T) |1 - delay| < 1``.

        A loop that does not roll off has none. If it is sampled, one more period of delay turns
        its gain at the Nyquist frequency to the other side of -1.
        """
        domain = self._domain
        if not self._classical:

            def rates(nu: Array, mu: Array) -> Array:
                return np.where(2 * mu > 1, domain.omega(nu) / (2 * np.arcsin(0.5 / mu)), 0)

            rate, nu = self._mu_peak(1.0, rates, self._peak(1.0)[1])
            return Figure(1 / rate if rate else np.inf, nu)
        if not self.rolls_off:
            return Figure(0.0, np.inf)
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

    def _zeros(self, functions: Functions, mirror: float, level: float) -> Array:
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
        return crossings(functions, grid)

    def _peak(self, centre: float) -> tuple[float, float]:
        return peak(self._S.plus(-centre * np.eye(self._S.inputs)), self._domain)

    def _largest(self, sizes: Callable[[Array], Array]) -> tuple[float, float]:
        return sampled_peak(sizes, self._roots, ALL_FREQUENCIES)


def _least(values: Array, nu: Array) -> Figure:
    return Figure(*min(zip(values.tolist(), nu.tolist(), strict=True), default=(np.inf, 0.0)))
