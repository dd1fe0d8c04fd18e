"""The frequencies at which smooth functions of a loop pass through 0, or touch it."""

from collections.abc import Callable

import numpy as np

from ..systems.checks import Array

#: For frequencies nu, a column for each function. They are of the size of S and T.
Functions = Callable[[Array], Array]

#: A smaller value has the sign of its rounding.
_ROUNDING = 1e-13

#: An interval is cut into eight so many times. A straight line then finds its zero to about 1e-10.
_CUTS, _INSIDE = 5, np.linspace(0, 1, 9)[1:-1, None]


def crossings(functions: Functions, nu: Array) -> Array:
    """All the zeros, in order, given frequencies that have at most one between any two.

    Only values that are clear of rounding count, so a zero on one of the frequencies lies well
    inside the interval that is searched for it.
    """
    values, found, brackets = functions(nu), [], []
    for column, own in enumerate(values.T):
        clear = np.flatnonzero(np.abs(own) > _ROUNDING)
        before, after = clear[:-1], clear[1:]
        changes = (own[before] > 0) != (own[after] > 0)
        touches = ~changes & (after > before + 1)
        found.append(nu[(before + after)[touches] // 2])
        brackets.append([before[changes], after[changes], np.full(changes.sum(), column)])
    before, after, columns = np.hstack(brackets)
    ends = np.array([before, after])
    if len(columns):
        found.append(_narrowed(functions, nu[ends], values[ends, columns], columns))
    return np.sort(np.concatenate(found))


def _narrowed(functions: Functions, ends: Array, values: Array, columns: Array) -> Array:
    """The zero in each interval, at whose two `ends` its function has `values` of either sign."""
    each = np.arange(len(columns))
    for _ in range(_CUTS):
        inside = ends[0] + _INSIDE * (ends[1] - ends[0])
        found = functions(inside.ravel()).reshape(*inside.shape, -1)[:, each, columns]
        nu, found = np.vstack([ends[0], inside, ends[1]]), np.vstack([values[0], found, values[1]])
        k = ((found > 0) != (found[0] > 0)).argmax(axis=0)
        ends, values = nu[[k - 1, k], each], found[[k - 1, k], each]
    return ends[0] + (ends[1] - ends[0]) * np.nan_to_num(values[0] / (values[0] - values[1]))


def with_near_misses(functions: Functions, nu: Array) -> Array:
    """With more frequencies wherever a function turns back just short of 0.

    A narrow pair of zeros may lie between the points there.
    """
    for _ in range(_CUTS):
        values = functions(nu)
        sign = np.sign(values[1:-1])
        before, here, after = sign * values[:-2], sign * values[1:-1], sign * values[2:]
        is_near = (here <= np.minimum(before, after)) & (2 * here < np.maximum(before, after))
        if not len(k := np.flatnonzero((is_near & (here > _ROUNDING)).any(axis=1))):
            break
        k = np.append(k, k + 1)
        nu = np.union1d(nu, nu[k] + _INSIDE * (nu[k + 1] - nu[k]))
    return nu
