"""A stable polynomial in a half-plane variable w, as the logs of its sections' coefficients.

A section is ``w + e^c`` or ``w^2 + e^a w + e^b``. The polynomial is stable whatever these are, two
real roots can become a complex pair, and a root moves across decades in a few steps.
"""

from dataclasses import dataclass

import numpy as np

from .checks import Array
from .factored import NO_ROOTS
from .matrices import mirrored


def section_roots(logs: Array) -> Array:
    """Of the section with the logs (c,) or (a, b)."""
    if len(logs) == 1:
        return -np.exp(logs) + 0j
    half, product = np.exp(logs[0]) / 2, np.exp(logs[1])
    if half**2 < product:
        return mirrored([complex(-half, np.sqrt(product - half**2))])
    larger = -half - np.sqrt(half**2 - product)
    return np.array([larger, product / larger], complex)


def held(roots: Array, low: float, high: float, damping: float) -> Array:
    """The roots, within these sizes and with at least this damping."""
    sizes = np.abs(roots)
    roots = np.minimum(roots.real, -damping * sizes) + 1j * roots.imag
    return np.asarray(roots * np.clip(sizes, low, high) / sizes)


@dataclass(frozen=True, eq=False)
class Sections:
    """Its parameters are every a, then every b, then every c."""

    #: A row (a, b) for each pair, and a c for each single root.
    pairs: Array
    singles: Array

    @staticmethod
    def of(roots: Array) -> "Sections":
        """The nearest real roots are paired, since only they may go on to be complex."""
        pairs = [(-2 * r.real, abs(r) ** 2) for r in roots[roots.imag > 0]]
        real = sorted(-roots[roots.imag == 0].real)
        while len(real) > 1:
            k = int(np.diff(np.log(real)).argmin())
            first, second = real.pop(k), real.pop(k)
            pairs.append((first + second, first * second))
        return Sections(np.log(np.reshape(pairs, (-1, 2))), np.log(real))

    def moved(self, step: Array) -> Array:
        """The roots after a step in the parameters."""
        pairs = self.pairs + step[: self.pairs.size].reshape(2, -1).T
        singles = self.singles + step[self.pairs.size :]
        return np.concatenate([NO_ROOTS, *map(section_roots, pairs), -np.exp(singles)])

    def log_sizes(self, nu: Array) -> Array:
        """The log of each section's squared size at ``w = j nu``, a column each."""
        x, (a, b) = nu[:, None] ** 2, np.exp(self.pairs).T
        return np.log(np.hstack([(b - x) ** 2 + a**2 * x, x + np.exp(2 * self.singles)]))

    def slopes(self, nu: Array) -> Array:
        """Those of the sum of the `log_sizes`, a column for each parameter."""
        x, (a, b), c = nu[:, None] ** 2, np.exp(self.pairs).T, np.exp(2 * self.singles)
        size = (b - x) ** 2 + a**2 * x
        return 2 * np.hstack([a**2 * x / size, (b - x) * b / size, c / (x + c)])
