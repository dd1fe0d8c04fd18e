"""Noise as a loop sees it, and the variance that it leaves in a closed-loop function.

The variance is an integral over the loop's frequencies nu, so one method serves rational, delayed
and measured plants, and noise of any timebase. Gauss' rule is applied on panels that are each no
longer than their distance from the nearest pole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..plants.domain import Domain
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.matrices import adjoint, squares
from ..systems.realization import Realization
from ..systems.triangular import Triangular
from .loop import Loop
from .signals import On

#: The points in a panel: for about 1e-4, and for an exact check.
ROUGH, _EXACT = 4, 8

#: Panels are halved until the two rules agree to this, which leaves far less in the exact one.
_AGREEMENT, _HALVINGS, _MOST_PANELS = 1e-5, 6, 20_000


@dataclass(frozen=True, eq=False)
class Noise:
    """A stable `filter` on unit white noise, in s or z. One output stands for each channel."""

    filter: Realization
    #: Its sampling period; 0 in continuous time, which only a continuous loop may have.
    period: float
    domain: Domain
    #: It has no power above this frequency, in rad/s.
    highest: float = np.inf

    @cached_property
    def _response(self) -> Triangular:
        return Triangular(self.filter)

    @property
    def is_endless(self) -> bool:
        """Whether its own variance is infinite, as that of white noise is in continuous time."""
        return bool(np.isinf(self.highest) and self.filter.D.any())

    @property
    def fills_the_band(self) -> bool:
        """Whether it has power at the loop's highest frequencies."""
        if self.domain.discrete:
            return self.highest * self.domain.period > np.pi * (1 - 1e-9)
        return self.is_endless

    def _density_root(self, omega: Array) -> Array:
        s = 1j * omega
        V = self._response(np.exp(s * self.period) if self.period else s)
        return V * (np.sqrt(self.period or 1) * (np.abs(omega) <= self.highest))[:, None, None]

    def root(self, nu: Array) -> Array:
        """A square root of its two-sided density. A sampled loop sees the aliases too."""
        omega = self.domain.omega(nu)
        V = self._density_root(omega)
        density = V @ adjoint(V)
        rate = 2 * np.pi / (self.domain.period or np.inf)
        for k in range(1, int(self.highest / rate + 0.5 - 1e-9) + 1 if rate else 0):
            for V in map(self._density_root, (omega + k * rate, omega - k * rate)):
                density += V @ adjoint(V)
        if density.shape[1] == 1:
            return np.sqrt(density.real)
        powers, axes = np.linalg.eigh(density)
        return axes * np.sqrt(np.maximum(powers, 0))[:, None]

    @cached_property
    def _features(self) -> tuple[Array, Array]:
        """Its poles in the loop's w, and frequencies that must be edges of panels."""
        domain, s, edges = self.domain, self._response.poles, np.zeros(0)
        if self.period:  # the even edges follow poles at 0, which have no frequency
            s = np.log(s[np.abs(s) > 1e-9]) / self.period
            edges = np.linspace(0, self.highest, self.filter.order // 2 + 3)
        elif np.isfinite(self.highest):
            edges = np.array([self.highest])
        if not domain.discrete:
            return s, edges
        w = np.append(np.tanh(s * domain.period / 2), -1)
        edges = np.abs(np.tan(edges * domain.period / 2))
        return w, edges[edges < 1e8]

    def panels(self, poles: Array, edges: Array | None = None) -> Array:
        """The edges of panels that resolve the noise and a function with these poles in w."""
        poles = np.append(self._features[0], poles)
        poles = poles[np.isfinite(poles) & (poles.imag >= -1e-9 * np.abs(poles))]
        edges = self._features[1] if edges is None else np.append(self._features[1], edges)
        top = 3 * nonzero_sizes(np.append(poles, edges)).max(initial=1e-300)
        edges = np.unique(np.append(edges, [0, top if top > 1e-299 else 1]))
        low, high = edges[:-1], edges[1:]
        found = [edges]
        if len(poles):
            for _ in range(100):
                middle = (low + high) / 2
                long = high - low > 1.2 * np.abs(1j * middle[:, None] - poles).min(axis=1)
                long &= high - low > 1e-12 * high
                if not long.any() or len(low) > _MOST_PANELS:
                    break
                found.append(middle := middle[long])
                low, high = np.append(low[long], middle), np.append(middle, high[long])
        return np.append(np.unique(np.concatenate(found)), np.inf)

    def rule(self, low: Array, high: Array, count: int) -> tuple[Array, Array]:
        """Frequencies, and factors R there: the variance of X is the sum of ``|X R|^2``."""
        places, weights = np.polynomial.legendre.leggauss(count)
        places, weights, low = (places + 1) / 2, weights / 2, low[:, None]
        last = np.isinf(high)[:, None]  # taken in 1 / nu
        length = np.where(last, 0, high[:, None] - low)
        nu = np.where(last, low / places[::-1], low + length * places).ravel()
        weights = (weights * np.where(last, low / places[::-1] ** 2, length)).ravel() / np.pi
        if self.domain.discrete:
            weights = weights * 2 / (self.domain.period * (1 + nu**2))
        return nu, self.root(nu) * np.sqrt(weights)[:, None, None]

    def rms(self, loop: Loop, on: On) -> float:
        """The root of the sum of the variances of a stable loop's function of this noise."""
        if self.is_endless and driven(loop.feedthrough(on)[None], self.filter.D[None, :, :]).any():
            return np.inf
        poles, edges, is_smooth = loop.features
        edges = self.panels(poles, edges)

        def parts(low: Array, high: Array, count: int) -> Array:
            nu, factors = self.rule(low, high, count)
            return squares(driven(loop.channel(on, nu), factors)).reshape(-1, count).sum(axis=1)

        if is_smooth:
            variance = _integral(parts, edges[:-1], edges[1:])
        else:  # it is a straight line from each edge to the next
            variance = parts(edges[:-1], edges[1:], 2).sum()
        if np.isnan(variance):
            raise np.linalg.LinAlgError("the noise's variance overflowed")
        return float(np.sqrt(variance))

    @cached_property
    def own_rule(self) -> tuple[Array, Array]:
        """Frequencies that resolve it, and the variance of a mean channel that each stands for."""
        edges = self.panels(np.zeros(0))
        nu, factors = self.rule(edges[:-1], edges[1:], ROUGH)
        return nu, squares(factors) / factors.shape[1]


def driven(X: Array, factors: Array) -> Array:
    """Each X times its factor, of which one row stands for every channel."""
    if factors.shape[1] == 1:
        return X * np.sqrt(squares(factors))[:, None, None]
    return np.asarray(X @ factors)


def _integral(parts: Callable[[Array, Array, int], Array], low: Array, high: Array) -> float:
    total = 0.0
    for _ in range(_HALVINGS):
        found = parts(low, high, _EXACT)
        doubt = np.abs(found - parts(low, high, ROUGH))
        again = doubt > _AGREEMENT * (total + found.sum())
        total += found[~again].sum()
        if not again.any() or len(low) > _MOST_PANELS:
            break
        middle = np.where(np.isinf(high), 4 * low, (low + high) / 2)[again]
        low, high = np.append(low[again], middle), np.append(middle, high[again])
    return float(total + found[again].sum())
