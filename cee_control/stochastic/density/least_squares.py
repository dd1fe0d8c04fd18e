"""The least-squares fit of a log density, grown a section at a time.

A filter of n states starts from the best of n - 1 with a real pole and zero more, or from the best
of n - 2 with a pair of each. Every placing of these on a grid is scored against what the fit still
misses, and the best few go through Levenberg-Marquardt steps.

Last, each fit is given the power of the density. What is minimised then is the squared error times
``1 + sum x^2``, where x is the dB by which a band's power is off, beyond its slack. Being a
product, that leaves an exact fit alone: points that lie on a rational curve are samples of it, and
no bins.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import NO_ROOTS, Factored
from ...systems.marquardt import marquardt
from ...systems.progress import report
from ...systems.realization import Realization
from ...systems.sections import Sections, section_roots
from .filters import Matrix, Scalar, Shape, Target
from .power import DECIBELS

#: Starts are tried on at most so many values, and only the best is fitted to all.
_POINTS = 3000

#: So many placings of each kind of section are tried. A matrix filter has the second number, in
#: the directions of the third number of peaks.
_STARTS, _MATRIX_STARTS, _DIRECTIONS = 3, 2, 3

#: The grid: corners a decade, and the dampings of pairs. Sharp ones go on the misfit's own peaks.
_PER_DECADE, _BROAD, _SHARP, _PEAKS = 4, (0.15, 0.4, 1.0), np.geomspace(3e-4, 0.1, 6), 8

_MAX_STEPS = 60

#: A descent can stall where a band leaves its slack, and is then started afresh.
_RESTARTS = 5

#: How many of the starts go on, and for how many steps, in each round. A matrix filter's steps
#: cost far more, so it gets the first rounds only when its last two states have gained little.
_ROUNDS, _MATRIX_ROUNDS = ((None, 10), (2, _MAX_STEPS)), ((4, 3), (1, _MAX_STEPS))

#: Points that are fitted to within so many dB are samples of the filter's own density.
_ON_THE_CURVE = 0.05

#: A mode may be needless if the error without it is below this many times that with it. The fit
#: without it must then have this share of the best error so far with as many states.
_NEEDLESS, _BETTER = 1.3, 0.9

#: A descent ends when a step gains less than this share of the squared error, or that is rounding.
_SETTLED, _EXACT = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class Fit:
    shape: Shape
    target: Target
    misfit: Array
    #: In each of the target's bands and channels.
    powers: Array | None

    @staticmethod
    def of(shape: Shape, target: Target) -> "Fit":
        if target.bands is None:
            return Fit(shape, target, shape.misfit(target), None)
        nu, weights = target.bands.rule(shape.poles)
        return Fit(shape, target, shape.misfit(target), weights @ shape.squares(nu))

    @property
    def excess(self) -> Array:
        bands = self.target.bands
        return np.zeros(1) if bands is None or self.powers is None else bands.excess(self.powers)

    @property
    def error(self) -> float:
        """What is minimised; in dB, if the power is kept."""
        square = np.sum(np.abs(self.misfit) ** 2) / self.misfit[:, 0].size
        return float(DECIBELS * np.sqrt(square * (1 + np.sum(self.excess**2))))

    @property
    def decibels(self) -> float:
        """The error at the points."""
        return self.target.error(self.misfit)

    @property
    def power_fault(self) -> str | None:
        if self.target.bands is None or self.powers is None or self.decibels <= _ON_THE_CURVE:
            return None
        return self.target.bands.fault(self.powers)

    @property
    def spills(self) -> bool:
        if self.target.bands is None or self.powers is None or self.decibels <= _ON_THE_CURVE:
            return False
        return self.target.bands.spills(self.powers)

    def meets(self, tol: float) -> bool:
        return self.decibels <= tol and self.power_fault is None

    def normal_equations(self) -> tuple[Array, Array]:
        report(f"fitting {self.shape.order} states")
        matrix, pull = self.shape.normal_equations(self.target, self.misfit)
        if self.target.bands is None or self.powers is None or not (excess := self.excess).any():
            return matrix, pull
        nu, weights = self.target.bands.rule(self.shape.poles)
        parts = self.shape.slopes(nu) * self.shape.squares(nu)[..., None]
        slopes = DECIBELS * np.tensordot(weights, parts, 1) / self.powers[..., None]
        slopes = (self.target.bands.importance[..., None] * slopes)[excess != 0]
        weight = np.sum(np.abs(self.misfit) ** 2) / (1 + np.sum(excess**2))
        return matrix + weight * slopes.T @ slopes, pull - weight * excess[excess != 0] @ slopes


def fits(target: Target, most: int) -> Iterator[Fit]:
    """The best that is found with 0 states, then with 1, and so on; after `_leaner`, with fewer."""
    few = target.thinned(_POINTS // target.root.shape[1])
    found = [descended(_constant(target), few)]
    yield _on_all(found[0], target)
    for _ in range(2 * most):
        if len(found) > most:
            return
        starts = [s for size, fit in enumerate(found[:-3:-1], 1) for s in _grown(fit, few, size)]
        is_stalled = len(found) > 2 and found[-1].error > _BETTER * found[-3].error
        fit = _best(starts, few, thorough=is_stalled)
        if (less := _leaner(fit)) and less.error < _BETTER * found[less.shape.order].error:
            fit = less
        found[fit.shape.order :] = [fit]
        yield _on_all(fit, target)


def _leaner(fit: Fit) -> Fit | None:
    """Without a mode that a matrix filter hardly needs. Such a mode drifts to the bounds on the
    roots, and there it blocks the steps of the others."""
    starts = fit.shape.without_a_mode() if isinstance(fit.shape, Matrix) else ()
    less = min((Fit.of(s, fit.target) for s in starts), key=lambda x: x.error, default=None)
    return _descent(less, _MAX_STEPS) if less and less.error < _NEEDLESS * fit.error else None


def _on_all(fit: Fit, target: Target) -> Fit:
    plain = replace(target, bands=None)
    return (
        Fit.of(fit.shape, plain)
        if len(fit.misfit) == len(plain.nu)
        else descended(fit.shape, plain)
    )


def with_power(fit: Fit, target: Target) -> Fit:
    """Moved until it has the power of the target's bands, if the target has any."""
    if target.bands is None:
        return fit
    target = replace(target, bands=replace(target.bands, error=fit.decibels))
    for _ in range(_RESTARTS):
        if (fit := descended(fit.shape, target)).power_fault is None:
            break
    return fit


def pruned(fit: Fit, target: Target, tol: float) -> Fit:
    """With as few states as keep to `tol`. A matrix filter may have gone round by a state or two
    that it no longer needs."""
    few = target.thinned(_POINTS // target.root.shape[1])
    for _ in range(fit.shape.order):
        starts = list(fit.shape.without_a_mode()) if isinstance(fit.shape, Matrix) else []
        if not starts or (smaller := _on_all(_best(starts, few), target)).decibels > tol:
            break
        if not (smaller := with_power(smaller, target)).meets(tol):
            break
        fit = smaller
    return fit


def _best(starts: Sequence[Shape], target: Target, *, thorough: bool = False) -> Fit:
    found = sorted((Fit.of(shape, target) for shape in starts), key=lambda fit: fit.error)
    for count, steps in _ROUNDS if thorough or target.root.shape[1] == 1 else _MATRIX_ROUNDS:
        found = sorted((_descent(fit, steps) for fit in found[:count]), key=lambda fit: fit.error)
    return found[0]


def _constant(target: Target) -> Shape:
    if target.root.shape[1] == 1:
        return Scalar(Factored(NO_ROOTS, NO_ROOTS, 1.0))
    levels = np.exp(np.log(np.linalg.norm(target.root, axis=2)).mean(axis=0))
    return Matrix(Realization.static(np.diag(levels)))


def descended(shape: Shape, target: Target) -> Fit:
    return _descent(Fit.of(shape, target), _MAX_STEPS)


def _descent(fit: Fit, steps: int) -> Fit:
    # A matrix filter's coordinates are far from orthogonal, so the least damping hides some gains.
    least, trusted = (1e-4, 1e-2) if isinstance(fit.shape, Scalar) else (0.0, 1e-7)
    limits = {"settled": _SETTLED, "exact": _EXACT, "least_scale": least, "trusted": trusted}
    return marquardt(fit, Fit.normal_equations, _tried, steps, **limits)


def _tried(fit: Fit, step: Array) -> Fit | None:
    try:
        moved = fit.shape.moved(step, fit.target)
        return None if moved is None else Fit.of(moved, fit.target)
    except BREAKDOWNS:
        return None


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
