"""Telling multiple, boundary and infinite roots from the scatter that rounding gives them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..systems.checks import EPS, Array
from ..systems.matrices import mirrored
from ..systems.realization import Realization
from .domain import Domain

#: Whether rounding in the user's data could put a root at a point v.
RootTest = Callable[[complex], bool]

#: The relative noise assumed in a model's numbers, which have usually been through a change of
#: coordinates. Coefficients in z get less benefit of the doubt: near z = 1 every digit counts.
NOISE = 1e-13
_SAMPLED_NOISE = 16 * EPS

#: The roots of a multiple root scatter as a star: all but their centre's symmetric functions are
#: below this, on the scale of the system. Distinct roots in a row are not.
_STAR = 1e-7

#: Any two roots are a star, so a pair must be closer.
_PAIR = 1e-10

#: Coefficients this far below a neighbour, on the scale of the poles, are what a conversion left
#: of a zero: at the leading end, and at the trailing end.
_JUNK_LEADING = 1e-11
_JUNK_TRAILING = 64 * EPS

#: The farthest that a root is moved onto the boundary, on the scale of the system: as a rule, and
#: from coefficients in z.
_REACH = {False: 1e-8, True: 1e-4}

#: A root this close to z = -1 is there. Sampling zeros come out far less exactly than poles do.
_NYQUIST = 1e-7


def polynomial_test(roots: Array, domain: Domain) -> RootTest:
    """For a polynomial in s or z with these computed roots."""

    def test(v: complex) -> bool:
        noise = abs(v + domain.origin) + np.abs(roots + domain.origin)
        return bool(
            (roots == v).any()
            or np.prod(np.abs(v - roots) / noise) <= (_SAMPLED_NOISE if domain.discrete else NOISE)
        )

    return test


def pole_test(system: Realization, domain: Domain) -> RootTest:
    return partial(_pencil_test, system.A, system.order, domain.origin)


def zero_test(system: Realization, domain: Domain) -> RootTest:
    """For a square system."""
    matrix = np.vstack([np.hstack([system.A, system.B]), np.hstack([system.C, system.D])])
    return partial(_pencil_test, matrix, system.order, domain.origin)


def _pencil_test(matrix: Array, states: int, origin: float, v: complex) -> bool:
    """Whether relative noise in the entries can zero the determinant, to first order."""
    mass = np.diag(np.arange(len(matrix)) < states)
    try:
        inverse = np.linalg.inv(matrix - v * mass)
    except np.linalg.LinAlgError:
        return True
    return not NOISE * np.sum(np.abs(inverse.T) * (np.abs(matrix) + origin * mass)) < 1


def tidied(
    roots: Array, is_root: RootTest, scale: float, domain: Domain, *, coarse: bool = False
) -> Array:
    """The roots, with each scattered multiple root merged and boundary roots put on it exactly.

    `coarse` says that they come from coefficients in z, which can move them much farther.
    """
    roots = roots.astype(complex)
    if len(roots) == 0:
        return roots
    scale = max(scale, domain.origin, float(np.abs(roots).max())) or 1.0
    order = np.argsort(np.abs(roots))
    roots[order[: _vanishing(roots[order] / scale, _JUNK_TRAILING)]] = 0
    roots = _merged(roots, is_root, scale, _REACH[coarse])

    w = domain.to_half_plane(roots)
    near_nyquist = domain.discrete & (np.abs(roots + 2) < 1) & (roots.imag == 0)
    nu = np.where(near_nyquist, np.inf, np.abs(w.imag))
    edge = domain.points(nu)
    sure = domain.on_boundary(roots) | (near_nyquist & (np.abs(roots + 2) < _NYQUIST))
    for k in np.flatnonzero((roots.imag >= 0) & (np.abs(edge - roots) < _REACH[coarse] * scale)):
        root = roots[k]
        nearest = np.abs(edge[k] - root) <= np.abs(edge[k] - roots).min()
        if sure[k] or (nearest and is_root(edge[k]) and is_root((edge[k] + root) / 2)):
            roots[roots == root.conjugate()] = edge[k].conjugate()
            roots[roots == root] = edge[k]
    return roots


def _merged(roots: Array, is_root: RootTest, scale: float, reach: float) -> Array:
    offsets = roots - roots[:, None]
    nearest = np.argsort(np.abs(offsets), axis=1)
    offsets = np.take_along_axis(offsets, nearest, axis=1) / scale
    sizes = np.arange(1, len(roots) + 1)
    spread = np.abs(np.cumsum(offsets**2, axis=1) - np.cumsum(offsets, axis=1) ** 2 / sizes)
    candidates = np.argwhere((spread < _STAR) & (sizes > 1))
    groups = {tuple(sorted(nearest[seed, : last + 1])) for seed, last in candidates}
    merged, free = roots.copy(), np.ones(len(roots), bool)
    for group in sorted(groups, key=lambda group: (-len(group), group)):
        members = np.array(group)
        cluster = roots[members]
        real = np.array_equal(np.sort_complex(cluster), np.sort_complex(cluster.conj()))
        if not free[members].all() or not (real or (cluster.imag > 0).all()):
            continue
        centre = cluster[0] + (cluster - cluster[0]).mean()
        centre = centre.real if real else centre
        # Merging must leave the system as it was on the scale of the root itself, unless that is 0.
        harmless = (
            abs(centre) < reach * scale
            or np.abs(np.poly(cluster / centre - 1)[1:]).max() < 100 * reach
        )
        if (
            harmless
            and _is_star((cluster - centre) / scale)
            and all(is_root(point) for point in (centre, *(cluster + centre) / 2))
        ):
            mirrors = np.isin(roots, cluster.conj())
            merged[mirrors], merged[members] = np.conj(centre), centre
            free[mirrors] = free[members] = False
    return merged


def _is_star(offsets: Array) -> bool:
    """Whether these are the roots of x^m plus noise, and not distinct roots that are close."""
    terms = np.abs(np.poly(offsets)[2:])
    radius = np.abs(offsets).max()
    regular = (terms[:-1] <= 0.05 * radius ** np.arange(2, len(offsets))).all()
    return bool(terms.max() < (3 * NOISE if not regular else _STAR if len(offsets) > 2 else _PAIR))


def _vanishing(small: Array, tolerance: float) -> int:
    """How many of these values, smallest first, are together the roots of x^m plus noise."""
    for m in np.flatnonzero(np.abs(np.cumsum(small)) <= tolerance)[::-1] + 1:
        if np.abs(np.poly(small[:m])[1:]).max() <= tolerance:
            return int(m)
    return 0


def without_junk_zeros(zeros: Array, scale: float) -> Array:
    """The zeros, less huge ones that only stand for leading coefficients at rounding level."""
    zeros = zeros[np.argsort(-np.abs(zeros))]
    huge = zeros[np.abs(zeros) > scale]
    return zeros[_vanishing(scale / huge, _JUNK_LEADING) :]


def without_junk_coefficients(numerator: Array, scale: float) -> Array:
    """The same for a numerator's coefficients, highest power first."""
    for k in range(len(numerator) - 1, 0, -1):
        sizes = np.abs(numerator[:k]) * scale ** np.arange(k, 0.0, -1)
        if sizes.max() <= _JUNK_LEADING * abs(numerator[k]):
            return numerator[k:]
    return numerator


def cancelled(
    zeros: Array, poles: Array, same: Callable[[complex, complex], bool]
) -> tuple[Array, Array, Array]:
    """The zeros and poles without those that are the `same`, and the poles that went."""
    left, hidden, kept = list(zeros[zeros.imag >= 0]), [], []
    for pole in poles[poles.imag >= 0]:
        alike = [zero for zero in left if (zero.imag == 0) == (pole.imag == 0)]
        zero = min(alike, key=lambda zero: abs(zero - pole), default=None)
        if zero is not None and same(zero, pole):
            left.remove(zero)
            hidden.append(pole)
        else:
            kept.append(pole)
    return mirrored(left), mirrored(kept), mirrored(hidden)
