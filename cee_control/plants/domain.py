"""Continuous and discrete time behind one interface.

Systems and roots are kept in the variable v, which is s, or z - 1 so that fast sampling costs no
digits. The variable w, which is s or (z - 1)/(z + 1), has the right half plane as its unstable
region in both cases. Frequencies inside the package are ``nu = w / j``, from 0 to infinity.
"""

from dataclasses import dataclass

import numpy as np

from ..systems.checks import Array, show
from ..systems.mobius import IDENTITY, Mobius

#: A root with less damping than this is on the stability boundary.
UNDAMPED = 1e-9

#: Roots are cancelled only if they beat `decay_rate` by this factor.
DECAY_CLEARANCE = 1.001

_BILINEAR = Mobius(1, 0, 1, 2)


@dataclass(frozen=True)
class Domain:
    """A python-control timebase."""

    dt: float | bool

    @property
    def discrete(self) -> bool:
        return bool(self.dt)

    @property
    def period(self) -> float:
        return float(self.dt or 0)

    @property
    def origin(self) -> float:
        """The plant's own variable, s or z, where v is 0."""
        return float(self.discrete)

    @property
    def to_half_plane(self) -> Mobius:
        """From v to w."""
        return _BILINEAR if self.dt else IDENTITY

    def points(self, nu: Array) -> Array:
        """The points v of the stability boundary at these frequencies."""
        w = np.zeros(len(nu), complex)
        w.imag = nu
        return self.to_half_plane.inverse()(w)

    def nu(self, omega: float) -> float:
        """From rad/s."""
        if not self.discrete:
            return omega
        angle = omega * self.period
        return np.inf if angle >= np.pi * (1 - 1e-12) else float(np.tan(angle / 2))

    def usable(self, omega: float) -> float:
        """The same for a crossover, which in a sampled loop can be no more than about 1 / dt."""
        return self.nu(min(omega, 1 / self.period) if self.discrete else omega)

    def omega(self, nu: Array | float) -> Array:
        """To rad/s."""
        return np.asarray(2 * np.arctan(nu) / self.period if self.discrete else nu)

    def decay(self, v: Array) -> Array:
        """How fast a mode at each point decays, in 1/s; negative if it grows."""
        if not self.discrete:
            return np.where(np.isfinite(v), -v.real, 0)
        square = np.maximum(2 * v.real + np.abs(v) ** 2, -1)
        return -np.log1p(square) / (2 * self.period)

    def on_boundary(self, v: Array) -> Array:
        w = self.to_half_plane(v)
        return np.isinf(w) | (np.abs(w.real) <= UNDAMPED * np.abs(w))

    def unstable(self, v: Array) -> Array:
        """Whether each point is strictly inside the unstable region."""
        return (self.decay(v) < 0) & ~self.on_boundary(v)

    def slow(self, v: Array, decay_rate: float = 0.0) -> Array:
        """Whether each point is one at which a design puts no pole."""
        return (self.decay(v) <= DECAY_CLEARANCE * decay_rate) | self.on_boundary(v)

    def forbidden(self, v: Array, decay_rate: float = 0.0) -> Array:
        """The same with no clearance: what the user has ruled out, on which a proof may rest."""
        return self.slow(v) | (self.decay(v) < decay_rate * (1 - 1e-6))

    def name(self, v: complex) -> str:
        """A point as the user knows it, such as ``z = 1``."""
        return f"{'z' if self.discrete else 's'} = {show(v + self.origin)}"


#: A half-plane variable behaves as s does.
HALF_PLANE = Domain(0)
