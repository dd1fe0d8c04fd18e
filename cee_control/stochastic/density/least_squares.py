"""The least-squares fit of a log density, grown a section at a time.

A filter of n states starts from the best of n - 1 with a real pole and zero more, or from the best
of n - 2 with a pair of each. Every placing of these on a grid is scored against what the fit still
misses, and the best few go through Levenberg-Marquardt steps.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import NO_ROOTS, Factored
from ...systems.marquardt import marquardt
from ...systems.progress import report
from ...systems.realization import Realization
from ...systems.sections import Sections, section_roots
from .filters import Matrix, Scalar, Shape, Target

#: Starts are tried on at most so many values, and only the best is fitted to all.
_POINTS = 3000

#: So many placings of each kind of section are tried.
_STARTS = 3

#: The grid: corners a decade, and the dampings of pairs. Sharp ones go on the misfit's own peaks.
_PER_DECADE, _BROAD, _SHARP, _PEAKS = 4, (0.15, 0.4, 1.0), np.geomspace(3e-4, 0.1, 6), 8

#: Every start gets a few steps, and the best two go on.
_FIRST_STEPS, _MAX_STEPS = 10, 60

#: A descent ends when a step gains less than this share of the squared error, or that is rounding.
_SETTLED, _EXACT = 1e-3, 1e-7

_DECIBELS = 10 / np.log(10)


@dataclass(frozen=True, eq=False)
class Fit:
    shape: Shape
    misfit: Array

    @property
    def error(self) -> float:
        return error_in_decibels(self.misfit)


def error_in_decibels(misfit: Array) -> float:
    """The RMS of its eigenvalues over all points."""
    return float(_DECIBELS * np.sqrt(np.sum(np.abs(misfit) ** 2) / misfit[:, 0].size))


def fits(target: Target, most: int) -> Iterator[Fit]:
    """The best that is found with 0 states, then with 1, and so on."""
    few = target.thinned(_POINTS // target.root.shape[1])
    found = [descended(_constant(target), few)]
    yield descended(found[0].shape, target)
    for _ in range(most):
        starts = [s for size, fit in enumerate(found[:-3:-1], 1) for s in _grown(fit, few, size)]
        found.append(_best(starts, few))
        yield found[-1] if few is target else descended(found[-1].shape, target)


def pruned(fit: Fit, target: Target, tol: float) -> Fit:
    """With as few states as keep to `tol`. A matrix filter grows along real directions, so it may
    have gone round by a state or two that it no longer needs."""
    few = target.thinned(_POINTS // target.root.shape[1])
    for _ in range(fit.shape.order):
        starts = list(fit.shape.without_a_mode()) if isinstance(fit.shape, Matrix) else []
        if not starts or (smaller := descended(_best(starts, few).shape, target)).error > tol:
            break
        fit = smaller
    return fit


def _best(starts: Sequence[Shape], target: Target) -> Fit:
    begun = sorted((descended(s, target, _FIRST_STEPS) for s in starts), key=lambda fit: fit.error)
    return min((descended(fit.shape, target) for fit in begun[:2]), key=lambda fit: fit.error)


def _constant(target: Target) -> Shape:
    if target.root.shape[1] == 1:
        return Scalar(Factored(NO_ROOTS, NO_ROOTS, 1.0))
    levels = np.exp(np.log(np.linalg.norm(target.root, axis=2)).mean(axis=0))
    return Matrix(Realization.static(np.diag(levels)))


def descended(shape: Shape, target: Target, steps: int = _MAX_STEPS) -> Fit:
    def normal_equations(fit: Fit) -> tuple[Array, Array]:
        report(f"fitting {shape.order} states")
        slopes = fit.shape.slopes(target)
        slopes = slopes.reshape(-1, slopes.shape[-1])
        return (slopes.conj().T @ slopes).real, (slopes.conj().T @ fit.misfit.ravel()).real

    return marquardt(
        Fit(shape, shape.misfit(target)),
        normal_equations,
        lambda fit, step: _tried(fit.shape, step, target),
        steps,
        settled=_SETTLED,
        exact=_EXACT,
        least_scale=1e-4 if isinstance(shape, Scalar) else 0.0,
    )


def _tried(shape: Shape, step: Array, target: Target) -> Fit | None:
    try:
        moved = shape.moved(step, target)
        return None if moved is None else Fit(moved, moved.misfit(target))
    except BREAKDOWNS:
        return None


def _grown(fit: Fit, target: Target, size: int) -> Iterator[Shape]:
    """With a section of this many states, in the places that take most off the misfit."""
    for direction in _directions(fit.misfit):
        along = (direction @ fit.misfit @ direction).real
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
        for _ in range(_STARTS):
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            yield fit.shape.times(section_roots(logs[i]), section_roots(logs[j]), direction)
            near = [np.abs(corners - corners[k]) < 0.7 for k in (i, j)]
            gains[np.ix_(*near)] = -np.inf


def _directions(misfit: Array) -> list[Array]:
    """Those of the largest misfit anywhere, and of the largest in the mean square."""
    if misfit.shape[1] == 1:
        return [np.ones(1)]
    squares = (misfit @ misfit).real
    worst = squares[np.trace(squares, axis1=1, axis2=2).argmax()]
    return [np.linalg.eigh(matrix)[1][:, -1] for matrix in (worst, squares.mean(axis=0))]


def _placings(target: Target, misfit: Array, size: int) -> Array:
    """The logs of the sections on the grid, a row each."""
    low, high = np.log(target.span) + np.log([0.1, 10])
    corners = np.linspace(low, high, 2 + int(_PER_DECADE * (high - low) / np.log(10)))
    if size == 1:
        return corners[:, None]
    sizes = np.abs(misfit) * (target.nu >= target.span[0]) * (target.nu <= target.span[1])
    fenced = np.concatenate([[0], sizes, [0]])
    humps = np.flatnonzero((sizes >= fenced[:-2]) & (sizes > fenced[2:]))
    peaks = np.log(target.nu[humps[np.argsort(-sizes[humps])[:_PEAKS]]])
    grids = (corners, _BROAD), (peaks, (*_SHARP, *_BROAD))
    return np.array([(np.log(2 * z) + x, 2 * x) for xs, zs in grids for x in xs for z in zs])
