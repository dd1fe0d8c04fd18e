"""SISO systems as polynomials with integer coefficients, exactly as their floats define them.

Near z = 1, and in a loop much faster than its plant, the terms of a characteristic polynomial
cancel almost wholly. Formed exactly and rounded only at the end, it keeps every digit.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..systems.checks import Array
from ..systems.factored import NO_ROOTS, Factored
from ..systems.realization import Realization
from .domain import Domain

#: The most states that are worth turning into integers; more take seconds.
EXACT_STATES = 32

#: Roots beyond this in z are crowded round w = 1, so those are found in v itself.
_FAR = 1e3

#: Integer coefficients, highest power first, in an array of Python objects.
Polynomial = Array


def _integers(values: Array) -> tuple[Array, int]:
    """Integers, and the power of two that they are the values times."""
    ratios = [float(value).as_integer_ratio() for value in values.flat]
    unit = max((bottom for _, bottom in ratios), default=1)
    exact = np.array([top * (unit // bottom) for top, bottom in ratios], object)
    return exact.reshape(values.shape), unit


def _shifted(polynomial: Polynomial, amount: int) -> Polynomial:
    """``p(x + amount)``."""
    result = polynomial.tolist()
    for end in range(len(result) if amount else 0, 1, -1):
        for k in range(1, end):
            result[k] += amount * result[k - 1]
    return np.array(result, object)


def _in_w(polynomial: Polynomial, domain: Domain) -> Polynomial:
    """From v to w, where ``1/v = (1/w - 1) / 2`` in discrete time."""
    if not domain.discrete:
        return polynomial
    doubled = np.array([c << k for k, c in enumerate(polynomial[::-1])], object)
    return _shifted(doubled, -1)[::-1]


def _trimmed(polynomial: Polynomial) -> Polynomial:
    return polynomial[next((k for k, c in enumerate(polynomial) if c), len(polynomial)) :]


@dataclass(frozen=True, eq=False)
class Ratio:
    """A numerator and a denominator of one length, in the variable v."""

    top: Polynomial
    bottom: Polynomial

    @staticmethod
    def of_coefficients(top: Array, bottom: Array, domain: Domain) -> "Ratio":
        """From coefficients in s or z."""
        both = _integers(np.array([np.append(np.zeros(len(bottom) - len(top)), top), bottom]))[0]
        return Ratio(*(_shifted(p, int(domain.origin)) for p in both))

    @staticmethod
    def of_states(system: Realization) -> "Ratio":
        """By the recursion of Faddeev and LeVerrier, which is safe in integers."""
        n = system.order
        whole, unit = _integers(np.block([[system.A, system.B], [system.C, system.D]]))
        A, B, C, D = whole[:n, :n], whole[:n, n], whole[n, :n], whole[n, n]
        adjugate, top, bottom = np.eye(n, dtype=int).astype(object), [D], [1]
        for k in range(1, n + 1):
            through = C @ adjugate @ B
            adjugate = A @ adjugate
            bottom.append(-np.trace(adjugate) // k)
            adjugate[np.diag_indices(n)] += bottom[-1]
            top.append(through + D * bottom[-1])
        powers = np.array([unit ** (n - k) for k in range(n + 1)], object)
        return Ratio(np.array(top, object) * powers, np.array(bottom, object) * powers * unit)

    def rounded(self) -> tuple[Array, Array]:
        """Floating-point coefficients, with a monic denominator."""
        top, bottom = (
            [float(Fraction(c, self.bottom[0])) for c in p] for p in (self.top, self.bottom)
        )
        return np.array(top), np.array(bottom)

    def factored(self, domain: Domain, poles: Array | None = None) -> Factored:
        """The roots and the gain. The `poles` need not be found again if they are known."""
        top = _trimmed(self.top)
        gain = float(Fraction(top[0], self.bottom[0])) if len(top) else 0.0
        return Factored(
            roots(top, domain), roots(self.bottom, domain) if poles is None else poles, gain
        )


def roots(polynomial: Polynomial, domain: Domain) -> Array:
    """The roots in v, found in w, where neither end of the frequency range crowds them."""
    delays = 0
    if domain.discrete and len(polynomial):
        in_z = _trimmed(_shifted(polynomial, -1)[::-1])[::-1]
        delays, polynomial = len(polynomial) - len(in_z), _shifted(in_z, 1)
    in_w = _trimmed(_in_w(polynomial, domain))
    core = _trimmed(in_w[::-1])[::-1]
    found = NO_ROOTS
    if len(core) > 1:
        # Scaling w by a power of two keeps the coefficients within the range of a float.
        power = (abs(core[-1]).bit_length() - abs(core[0]).bit_length()) // (len(core) - 1)
        scale = Fraction(2) ** power
        found = np.roots([float(c / (core[0] * scale**k)) for k, c in enumerate(core)]) * 2.0**power
    ends = np.repeat([0, np.inf, -1], [len(in_w) - len(core), len(polynomial) - len(in_w), delays])
    found = domain.to_half_plane.inverse()(np.concatenate([found, ends]))
    if domain.discrete and (is_far := ~(np.abs(found) < _FAR)).any() and polynomial[0]:
        in_v = np.roots([float(Fraction(c, polynomial[0])) for c in polynomial])
        found[is_far] = in_v[np.argsort(-np.abs(in_v))[: is_far.sum()]]
    return found


def polynomial_roots(coefficients: Array, domain: Domain) -> Array:
    """The roots in v of a polynomial in s or z."""
    return roots(_shifted(_integers(coefficients)[0], int(domain.origin)), domain)


def is_stable(polynomial: Polynomial, domain: Domain) -> bool:
    """Routh's test, with every division exact."""
    in_w = _in_w(polynomial, domain).tolist()
    in_w = in_w if in_w[0] > 0 else [-c for c in in_w]
    upper, lower, divisors = in_w[0::2], in_w[1::2], [1, 1]
    while lower:
        if upper[0] <= 0 or lower[0] <= 0:
            return False
        pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
        divisors.append(lower[0])
        upper, lower = lower, [(lower[0] * a - upper[0] * b) // divisors[-3] for a, b in pairs]
    return bool(upper[0] > 0)
