"""Real bilinear changes of the frequency variable."""

from dataclasses import dataclass

import numpy as np

from .checks import Array
from .realization import Realization


@dataclass(frozen=True)
class Mobius:
    """``y = (a x + b) / (c x + d)``, with infinity as an ordinary point."""

    a: float
    b: float
    c: float
    d: float

    def __call__(self, x: Array) -> Array:
        x = np.array(x, complex)
        if self is IDENTITY:
            return x
        finite = np.isfinite(x)
        if finite.all() and (bottom := self.c * x + self.d).all():
            return np.asarray((self.a * x + self.b) / bottom)
        x = np.where(finite, x, 1)
        top, bottom = self.a * x + self.b * finite, self.c * x + self.d * finite
        return np.divide(top, bottom, out=np.full(x.shape, np.inf, complex), where=bottom != 0)

    def __matmul__(self, first: "Mobius") -> "Mobius":
        return Mobius(
            self.a * first.a + self.b * first.c,
            self.a * first.b + self.b * first.d,
            self.c * first.a + self.d * first.c,
            self.c * first.b + self.d * first.d,
        )

    def inverse(self) -> "Mobius":
        return self if self is IDENTITY else Mobius(self.d, -self.b, -self.c, self.a)

    def at_matrix(self, X: Array) -> Array:
        identity = np.eye(len(X))
        return np.linalg.solve(self.c * X + self.d * identity, self.a * X + self.b * identity)

    def system(self, system: Realization) -> Realization:
        """A system in x, as a system in y. It must have no pole where y is infinite."""
        if system.order == 0 or self == IDENTITY:
            return system
        identity = np.eye(system.order)
        N = np.linalg.inv(self.c * system.A + self.d * identity)
        B, C = N @ system.B, (self.a * self.d - self.b * self.c) * system.C @ N
        D = system.D - self.c * system.C @ B
        return Realization((self.a * system.A + self.b * identity) @ N, B, C, D).equilibrated()


IDENTITY = Mobius(1, 0, 0, 1)
RECIPROCAL = Mobius(0, 1, 1, 0)
