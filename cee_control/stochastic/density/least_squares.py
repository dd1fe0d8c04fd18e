"""The least-squares fit of a log density, grown a section at a time.

A filter of n states starts from the best of n - 1 with a real pole and zero more, or from the best
of n - 2 with a pair of each. Every placing of these on a grid is scored against what the fit still
misses, and the best few go through Levenberg-Marquardt steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...systems.checks import Array
from ...systems.factored import NO_ROOTS, Factored
from ...systems.realization import Realization
from ...systems.sections import Sections, section_roots
from .descent import MAX_STEPS, Fit, descended, with_power
from .filters import Matrix, Scalar, Shape, Target

#: Starts are tried on at most so many values, and only the best is fitted to all.
_POINTS = 3000

#: So many placings of each kind of section are tried. A matrix filter has the second number, in
#: the directions of the third number of peaks.
_STARTS, _MATRIX_STARTS, _DIRECTIONS = 3, 2, 3

#: The grid: corners a decade, and the dampings of pairs. Sharp ones go on the misfit's own peaks.
_PER_DECADE, _BROAD, _SHARP, _PEAKS = 4, (0.15, 0.4, 1.0), np.geomspace(3e-4, 0.1, 6), 8

#: How many of the starts go on, and for how many steps, in each round. A matrix filter's steps
#: cost far more, so it grows quickly until two states gain little, and then goes so many back.
_Rounds = tuple[tuple[int | None, int], ...]
_THOROUGH: _Rounds = ((None, 10), (2, MAX_STEPS))
_QUICK: _Rounds = ((4, 2), (1, 25))
_BACK = 4

#: A mode may be needless if the error without it is below this many times that with it. The fit
#: without it must then have this share of the best error so far with as many states.
_NEEDLESS, _BETTER = 1.3, 0.9


def fits(target: Target, most: int) -> Iterator[Fit]:
    """The best that is found with 0 states, then with 1, and so on. A matrix filter may go back
    to fewer: without a needless mode, or to grow more thoroughly from where it stalled."""
    few = target.thinned(_POINTS // target.root.shape[1])
    found, is_quick = [descended(Fit.of(_constant(target), few))], target.root.shape[1] > 1
    yield _on_all(found[0], target)
    for _ in range(2 * most + _BACK):
        if len(found) > most:
            return
        if is_quick and _has_stalled(found):
            found, is_quick = found[: max(len(found) - _BACK, 1)], False
        starts = [s for size, fit in enumerate(found[:-3:-1], 1) for s in _grown(fit, few, size)]
        fit = _best(starts, few, _QUICK if is_quick else _THOROUGH)
        if (less := _leaner(fit)) and less.error < _BETTER * found[less.shape.order].error:
            fit = less
        found[fit.shape.order :] = [fit]
        yield _on_all(fit, target)


def _has_stalled(found: list[Fit]) -> bool:
    """The first states gain little too, but only because so many features are still missed."""
    errors = [fit.error for fit in found]
    return len(found) > 2 and _BETTER * errors[-3] < errors[-1] < errors[0] / 4


def _leaner(fit: Fit) -> Fit | None:
    """Without a mode that a matrix filter hardly needs. Such a mode drifts to the bounds on the
    roots, and there it blocks the steps of the others."""
    starts = fit.shape.without_a_mode() if isinstance(fit.shape, Matrix) else ()
    less = min((Fit.of(s, fit.target) for s in starts), key=lambda x: x.error, default=None)
    return descended(less, MAX_STEPS) if less and less.error < _NEEDLESS * fit.error else None


def _on_all(fit: Fit, target: Target) -> Fit:
    whole = Fit.of(fit.shape, replace(target, bands=None))
    return whole if len(fit.misfit) == len(whole.misfit) else descended(whole)


def pruned(fit: Fit, target: Target, tol: float) -> Fit:
    """With as few states as keep to `tol`. A matrix filter may have gone round by a state or two
    that it no longer needs."""
    few = target.thinned(_POINTS // target.root.shape[1])
    for _ in range(fit.shape.order):
        starts = list(fit.shape.without_a_mode()) if isinstance(fit.shape, Matrix) else []
        if not starts or (smaller := _on_all(_best(starts, few, _QUICK), target)).decibels > tol:
            break
        if not (smaller := with_power(smaller, target)).meets(tol):
            break
        fit = smaller
    return fit


def _best(starts: Sequence[Shape], target: Target, rounds: _Rounds) -> Fit:
    found = sorted((Fit.of(shape, target) for shape in starts), key=lambda fit: fit.error)
    for count, steps in rounds:
        found = sorted((descended(fit, steps) for fit in found[:count]), key=lambda fit: fit.error)
    return found[0]


def _constant(target: Target) -> Shape:
    if target.root.shape[1] == 1:
        return Scalar(Factored(NO_ROOTS, NO_ROOTS, 1.0))
    levels = np.exp(np.log(np.linalg.norm(target.root, axis=2)).mean(axis=0))
    return Matrix(Realization.static(np.diag(levels)))


def _grown(fit: Fit, target: Target, size: int) -> Iterator[Shape]:
    """With a section of this many states, in the places that take most off the misfit."""
    for direction in _directions(fit.misfit):
        along = (direction.conj() @ fit.misfit @ direction).real
        along = along - along.mean()
        logs = _placings(target, along, size)
        pairs, singles = (logs, logs[:0, 0]) if size == 2 else (np.zeros((0, 2)), logs[:, 0])
        atoms = Sections(pairs, singles).log_sizes(target.nu)
        means = atoms.mean(axis=0)
        gram, pull = (atoms - means).T @ (atoms - means), along @ atoms
        # Row i is the zeros' place and column j the poles'.
        gains = 2 * (pull[:, None] - pull) - (np.diag(gram)[:, None] + np.diag(gram) - 2 * gram)
        np.fill_diagonal(gains, -np.inf)
        corners = logs[:, -1] / size
        for _ in range(_STARTS if len(direction) == 1 else _MATRIX_STARTS):
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            yield fit.shape.times(section_roots(logs[i]), section_roots(logs[j]), direction)
            near = [np.abs(corners - corners[k]) < 0.7 for k in (i, j)]
            gains[np.ix_(*near)] = -np.inf


def _directions(misfit: Array) -> list[Array]:
    """That of the largest misfit in the mean square, and those of its highest peaks."""
    if misfit.shape[1] == 1:
        return [np.ones(1)]
    squares = misfit @ misfit
    peaks = _peaks(np.trace(squares, axis1=1, axis2=2).real)[:_DIRECTIONS]
    return [np.linalg.eigh(matrix)[1][:, -1] for matrix in (squares.mean(axis=0), *squares[peaks])]


def _peaks(sizes: Array) -> Array:
    """The places of the local maxima, the highest first."""
    fenced = np.concatenate([[0], sizes, [0]])
    humps = np.flatnonzero((sizes >= fenced[:-2]) & (sizes > fenced[2:]))
    return humps[np.argsort(-sizes[humps])]


def _placings(target: Target, misfit: Array, size: int) -> Array:
    """The logs of the sections on the grid, a row each."""
    low, high = np.log(target.span) + np.log([0.1, 10])
    corners = np.linspace(low, high, 2 + int(_PER_DECADE * (high - low) / np.log(10)))
    if size == 1:
        return corners[:, None]
    sizes = np.abs(misfit) * (target.nu >= target.span[0]) * (target.nu <= target.span[1])
    peaks = np.log(target.nu[_peaks(sizes)[:_PEAKS]])
    grids = (corners, _BROAD), (peaks, (*_SHARP, *_BROAD))
    return np.array([(np.log(2 * z) + x, 2 * x) for xs, zs in grids for x in xs for z in zs])
