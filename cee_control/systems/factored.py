"""Scalar rational functions kept as roots, which stay accurate where coefficients do not."""

from dataclasses import dataclass

import numpy as np

from .checks import Array
from .mobius import Mobius
from .realization import Realization

NO_ROOTS = np.zeros(0, complex)


def log_product(points: Array, roots: Array) -> Array:
    """The logarithm of ``prod(x - root)`` at each point. A root at infinity counts as 1."""
    return np.log(points[:, None] - roots[np.isfinite(roots)]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Factored:
    """``gain prod(x - zero) / prod(x - pole)``, with finite, exactly self-conjugate roots."""

    zeros: Array
    poles: Array
    gain: float

    @staticmethod
    def of(zeros: Array, poles: Array, gain: float = 1.0) -> "Factored":
        """From roots of which some may be at infinity."""
        return Factored(zeros[np.isfinite(zeros)] + 0j, poles[np.isfinite(poles)] + 0j, gain)

    @property
    def all_zeros(self) -> Array:
        """The zeros, those at infinity included."""
        return np.append(self.zeros, np.full(max(len(self.poles) - len(self.zeros), 0), np.inf))

    def __call__(self, points: Array) -> Array:
        """The value at each point; infinity is a point too."""
        excess = len(self.zeros) - len(self.poles)
        values = np.full(len(points), np.inf if excess > 0 else self.gain * (not excess), complex)
        finite = np.isfinite(points)
        x = points[finite] + 0j
        values[finite] = self.gain * np.exp(log_product(x, self.zeros) - log_product(x, self.poles))
        return values

    def __mul__(self, other: "Factored") -> "Factored":
        zeros, poles = np.append(self.zeros, other.zeros), np.append(self.poles, other.poles)
        return Factored(zeros, poles, self.gain * other.gain)

    def at_matrix(self, Z: Array) -> Array:
        """The function of a real matrix."""
        identity = np.eye(len(Z))
        value = self.gain * identity.astype(complex)
        for k in range(max(len(self.zeros), len(self.poles))):
            if k < len(self.zeros):
                value = Z @ value - self.zeros[k] * value
            if k < len(self.poles):
                value = np.linalg.solve(Z - self.poles[k] * identity, value)
        return value.real

    def taylor(self, point: complex, terms: int) -> Array:
        """The first Taylor coefficients at a point."""
        series = self.gain * np.eye(1, terms, dtype=complex)[0]
        for zero in self.zeros:
            series = np.convolve(series, [point - zero, 1])[:terms]
        for pole in self.poles:
            series = np.convolve(series, -((pole - point) ** -np.arange(1.0, terms + 1)))[:terms]
        return series

    def mapped(self, change: Mobius) -> "Factored":
        """A function of x, as a function of ``change(x)``."""

        def log_scale(roots: Array) -> complex:
            finite = np.isfinite(roots)
            x = np.where(finite, roots, 1)
            lead = change.c * x + change.d * finite
            factors = np.where(lead != 0, lead, -(change.a * x + change.b * finite))
            return complex(np.log(np.where(finite, factors, -factors)).sum())

        zeros = self.all_zeros
        poles = np.append(self.poles, np.full(len(zeros) - len(self.poles), np.inf))
        gain = self.gain * np.exp(log_scale(zeros) - log_scale(poles)).real
        return Factored.of(change(zeros), change(poles), gain)

    def realization(self) -> Realization:
        """A cascade of first and second order sections, each pairing roots of like size."""
        # With the gain at the input, later entries are exact copies. Their cancellations, which
        # make the gain of a steep lead small in the band, then survive rounding.
        system = Realization.static(np.full((1, 1), self.gain))
        for poles, zeros in _sections(self.poles, self.zeros):
            system = _section(poles, zeros) @ system
        return system.equilibrated()


def _sections(poles: Array, zeros: Array) -> list[tuple[list[complex], list[complex]]]:
    sections: list[tuple[list[complex], list[complex]]] = [
        ([p, p.conjugate()] if p.imag else [p], []) for p in poles[poles.imag >= 0]
    ]

    def nearest(zero: complex, room: int) -> list[int]:
        free = [k for k, (p, z) in enumerate(sections) if len(p) - len(z) >= room]
        tiny = np.finfo(float).tiny
        return sorted(
            free,
            key=lambda k: abs(np.log(abs(sections[k][0][0]) + tiny) - np.log(abs(zero) + tiny)),
        )

    for zero in zeros[zeros.imag > 0]:
        if not nearest(zero, 2):
            first, second = sorted(nearest(zero, 1)[:2])
            sections[first][0].extend(sections.pop(second)[0])
        sections[nearest(zero, 2)[0]][1].extend([zero, zero.conjugate()])
    for zero in zeros[zeros.imag == 0]:
        sections[nearest(zero, 1)[0]][1].append(zero)
    return sections


def _section(poles: list[complex], zeros: list[complex]) -> Realization:
    last, biproper = poles[-1].real, float(len(zeros) == len(poles))
    at_last = np.prod([last - zero for zero in zeros]).real
    D = np.array([[biproper]])
    if len(poles) == 1:
        return Realization(np.array([[last]]), np.ones((1, 1)), np.array([[at_last]]), D)
    square = poles[0].imag ** 2
    slope = (sum(poles) - sum(zeros)).real if biproper else float(len(zeros) == 1)
    A = np.array([[poles[0].real, -square], [1, last]])
    return Realization(A, np.eye(2, 1), np.array([[slope, at_last - biproper * square]]), D)
