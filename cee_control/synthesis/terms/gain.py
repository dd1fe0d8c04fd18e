"""Bounds on closed-loop gains. They share one grid, on which all are evaluated at once."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...loops.loop import Loop
from ...loops.problem import Bound, Generalized, Problem
from ...loops.robust import mu_peak, worst_peak
from ...loops.signals import sources_of
from ...loops.unmodelled import is_exposed
from ...systems.checks import Array
from ...systems.matrices import (
    adjoint,
    hermitian_eigenpairs,
    identity,
    inverted,
    squared_singular_values,
    times,
)
from ...systems.realization import Realization
from ...systems.triangular import quick_states
from ..controllers.perturbation import Perturbation
from ..settings import INACTIVE, MEDIUM_P
from . import pole_tracking
from .grid import Grid
from .scalings import scaled_rows
from .term import Term

#: The share with which the mean square change of a state's own response counts in the metric.
_STIRRED = 0.1

#: Measurements that the controls move within this factor of each other keep their own units.
_ALIKE = 10.0

#: Up to so many entries in a row, its Jacobian is quicker to write out than its factors' Gramians.
_FEW_ENTRIES = 2


@dataclass(frozen=True, eq=False)
class Gain(Term):
    bound: Bound
    smooth = True

    def bounds_gain(self, plant: Generalized) -> bool:
        return self.bound.band[1] == np.inf and any(
            plant.shows_gain(on) for on, _ in self.bound.terms
        )

    @property
    def on_reference(self) -> bool:
        return "reference" in sources_of(self.bound.on)

    def covers(self, plant: Generalized) -> bool:
        return plant.is_nominal or not self.bound.nominal

    def exact(self, loop: Loop) -> tuple[float, float]:
        if is_exposed(loop.plant, self.bound) and not self.bound.skewed:
            return mu_peak(loop, self.bound)
        return worst_peak(loop, self.bound)

    def achieved(self, loop: Loop) -> float:
        return worst_peak(loop, self.bound)[0]

    def as_objective(self) -> "Gain":
        return Gain(replace(self.bound, skewed=True))

    def scaled(self, factor: float) -> "Gain":
        return Gain(self.bound.scaled(1 / factor))

    def transposed(self, problem: Problem) -> "Gain":
        return Gain(problem.dual(self.bound))


@dataclass(frozen=True, eq=False)
class Gauge(Gain):
    """A regulariser that costs nothing. It only makes the size of a step count this function's
    change."""

    @staticmethod
    def of(bound: Bound) -> "Gauge":
        """So far below any gain, it is always set against the gain that a stage starts with."""
        return Gauge(bound.scaled(1e30))


def bounds_among(terms: tuple[Term, ...]) -> dict[int, Bound]:
    """What `Grid.of` needs of them."""
    return {k: term.bound for k, term in enumerate(terms) if isinstance(term, Gain)}


class Gains:
    """One controller on a grid, with each term's rows multiplied by its entry of `scales`.

    Under unmodelled dynamics the rows have the best scalings for the norm of this `power`.
    """

    def __init__(
        self, grid: Grid, perturbation: Perturbation, scales: Array, power: float = MEDIUM_P
    ) -> None:
        self._grid, self._perturbation, tunable = grid, perturbation, perturbation.tunable
        self._states = quick_states(tunable, grid.points)
        own = tunable.output(self._states)
        self._whole = grid.by_loop(times(own, grid.internal_model)) - grid.centre
        difference = identity(grid.internal_model.shape[2]) - times(grid.centred, self._whole)
        self._S = inverted(difference)
        self._on_u, self._references = grid.on_u, grid.references
        self._scale = scales[grid.term][:, None, None]
        self._left = (grid.on_y + times(grid.on_u, grid.by_row(self._whole))) * self._scale
        direct, right = grid.direct, grid.right
        if references := grid.references.shape[1]:  # they are the tunable part's last inputs
            fed = times(grid.by_row(grid.by_loop(own[:, :, -references:])), grid.references)
            direct = direct + times(grid.on_u, fed)
            right = right + times(grid.by_row(grid.centred), fed)
        self._measured = times(grid.by_row(self._S), right)
        self._Z = direct * self._scale + times(self._left, self._measured)
        if grid.exposed:
            Z, left, right = scaled_rows(grid.exposed, self._Z / self._scale, power)
            self._Z, self._left = Z * self._scale, times(left, self._left)
            self._on_u, self._measured = times(left, grid.on_u), times(self._measured, right)
            self._references = grid.references @ right
        squares = squared_singular_values(self._Z)
        #: The logarithms of each row's singular values, the largest last.
        self.logs = np.log(np.fmin(np.maximum(squares, 1e-300), np.inf)) / 2

    def rescaled(self, factors: Array) -> "Gains":
        """With each term's rows multiplied by its entry of these too."""
        other, rows = copy(self), factors[self._grid.term][:, None, None]
        for name in ("_responses", "metric"):  # what has been worked out from the rows
            vars(other).pop(name, None)
        other._scale, other._left, other._Z = self._scale * rows, self._left * rows, self._Z * rows
        other.logs = self.logs + np.log(rows[:, 0])
        return other

    @cached_property
    def _responses(self) -> tuple[Array, Array, Array, Array, Array]:
        """Each row's ``(effect, signals)`` with ``dZ = effect @ move @ signals``; then, in each
        loop, the map from y to the signals, from the injections to y, and to the states."""
        grid, tunable, inlet = self._grid, self._perturbation.tunable, self._perturbation.inlet
        entered = self._states
        if inlet is not tunable.B:
            entered = quick_states(
                Realization(tunable.A, inlet, tunable.C, tunable.C @ inlet), grid.points
            )
        injected = np.empty(
            (len(entered), tunable.outputs, len(self._perturbation.movable)), complex
        )
        injected[:, :, : -tunable.outputs] = tunable.C @ entered
        injected[:, :, -tunable.outputs :] = identity(tunable.outputs)
        injected = grid.by_loop(injected)
        to_y = times(self._S, grid.centred, injected)
        effect = (
            times(self._left, grid.by_row(to_y))
            + times(self._on_u, grid.by_row(injected)) * self._scale
        )
        from_y = np.concatenate(
            [times(self._states, grid.internal_model), grid.internal_model], axis=1
        )
        from_y = grid.by_loop(from_y)
        signals = times(grid.by_row(from_y), self._measured)
        if references := grid.references.shape[1]:
            states = grid.by_row(grid.by_loop(self._states[:, :, -references:]))
            signals[:, : tunable.order] += times(states, self._references)
            signals[:, -references:] += self._references
        return effect, signals, from_y, to_y, grid.by_loop(entered)

    @cached_property
    def _feedback(self) -> Array:
        """In each loop, the map from the injections to the signals."""
        _, _, from_y, to_y, entered = self._responses
        feedback = times(from_y, to_y)
        feedback[:, : entered.shape[1], : entered.shape[2]] += entered
        return feedback

    @cached_property
    def metric(self) -> Array:
        """The mean square change that a move makes, to the rows and to the loop's denominator."""
        effect, signals, from_y, to_y, entered = self._responses
        if to_y.shape[1] > 1:
            # In raw units a gain on a faint measurement would seem to change the loop hugely.
            sizes = np.linalg.norm(to_y[:, :, entered.shape[2] :], axis=(0, 2))
            units = np.minimum(_ALIKE * sizes / (sizes.max() or 1), 1)
            to_y, from_y = to_y / np.where(units > 0, units, 1)[:, None], from_y * units
        total = _kronecker_sum(to_y, from_y) / len(to_y)
        if len(effect):
            rows = _kronecker_sum(effect, signals)
            total += rows / np.exp(2 * self.logs.max()) / len(effect)
        # A move that hardly shows in either may still move the controller's own poles far.
        inlets = entered.shape[2]
        own = self._feedback[:, :, :inlets].swapaxes(0, 1).reshape(total.shape[1], -1)
        each = np.arange(inlets)
        total[each, :, each] += _real_gram(np.ascontiguousarray(own)) / len(to_y)
        if inlets and len(effect) and self._grid.references.shape[1]:
            # So may one in the reference feedforward drive a state that the controls hardly see as
            # yet.
            sizes = np.linalg.norm(signals[:, : entered.shape[1]], axis=(0, 2))[:, None] + 1e-150
            driven = _kronecker_sum(entered[self._grid.index] / sizes, signals)
            total[:inlets, :, :inlets] += _STIRRED * driven
        return self._perturbation.restricted(total)

    @cached_property
    def _leanings(self) -> Array:
        return pole_tracking.leanings(self.logs[:, -1], self._grid.tracker)

    def _active(self, shares: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
        """The rows with a say, and for each of their singular values: its square, its share over
        that, its conjugate left vector times the effect, and the signals times its right vector."""
        active = (shares[:, -1] > INACTIVE).nonzero()[0]
        Z, effect, signals = (x.take(active, 0) for x in (self._Z, *self._responses[:2]))
        if Z.shape[2] == 1:
            squares = np.exp(2 * self.logs.take(active, 0))
            rates = shares.take(active, 0) / squares
        else:
            squares, vectors = hermitian_eigenpairs(times(adjoint(Z), Z))
            squares, count = np.maximum(squares, 1e-12 * squares.max()), shares.shape[1]
            Z, signals, rates = times(Z, vectors), times(signals, vectors), 0 * squares
            rates[:, -count:] = shares.take(active, 0) / squares[:, -count:]
        return active, squares, rates, times(adjoint(Z), effect), signals, effect

    def gradient(self, shares: Array) -> Array:
        """As the first of `derivatives`."""
        active, _, rates, pulled, signals, _ = self._active(shares)
        if self._grid.tracker.max() >= 0:
            rates = rates * (1 - 1j * self._leanings[active, None])
        outer = times(signals * rates[:, None], pulled).real.sum(axis=0)
        return self._perturbation.parameters(outer.T[None])[0]

    def derivatives(self, shares: Array, power: float, part: Array) -> tuple[Array, Array, Array]:
        """Of the sum of the shares over `power`: the gradient, its `part` of the rows, the Hessian.

        A share is a singular value to that power, so the sum is a trace function of ``Z* Z``.
        """
        perturbation = self._perturbation
        active, squares, rates, pulled, signals, effect = self._active(shares)
        outer = times(signals * rates[:, None], pulled)
        slopes = perturbation.parameters(outer.real.swapaxes(1, 2))
        hessian = perturbation.curvature(self._feedback.take(self._grid.index[active], 0), outer)
        hessian += perturbation.restricted(_kronecker_sum(effect, signals * rates[:, None] ** 0.5))
        if signals.shape[2] == 1:
            hessian += (slopes.T * ((power - 2) / shares[active, 0])) @ slopes
        else:
            turning = _turning(squares, rates, pulled, signals, power, shares[active] > INACTIVE)
            hessian += perturbation.restricted(turning)
        if (is_tracking := self._grid.tracker[active] >= 0).any():
            rows, fixed = (
                active[is_tracking],
                perturbation.parameters(outer[is_tracking].swapaxes(1, 2)),
            )
            moving = fixed.real + self._leanings[rows, None] * fixed.imag
            hessian += pole_tracking.curvature(fixed, moving, shares[rows].sum(axis=1), power)
            slopes[is_tracking] = moving
        return slopes.sum(axis=0), part[active] @ slopes, hessian

    def state_responses(self) -> tuple[Array, Array]:
        """How the closed loop reaches and sees the controller's states, weighted for balancing."""
        effect, signals, *_ = self._responses
        tunable, grid = self._perturbation.tunable, self._grid
        root = np.sqrt(grid.length)[:, None, None]
        seen = tunable.transposed().states(grid.points).swapaxes(1, 2)[grid.at[grid.index]]
        return signals[:, : tunable.order] * root, effect[:, :, -tunable.outputs :] @ seen * root


def _turning(
    squares: Array, rates: Array, pulled: Array, signals: Array, power: float, is_felt: Array
) -> Array:
    """The Hessian's part from the first-order change of ``Z* Z``: one term for each eigenvalue that
    `is_felt`, paired with itself and with each smaller one."""
    count = squares.shape[1]
    pairs = is_felt[:, :, None] & np.tri(count, dtype=bool)[-is_felt.shape[1] :]
    row, i, j = pairs.nonzero()
    i += count - is_felt.shape[1]
    gap, own = squares[row, i] - squares[row, j], rates[row, i]
    close = np.abs(gap) <= 1e-7 * squares.max()
    bend = (own - rates[row, j]) / np.where(close, 1, gap)
    bend = np.where(close, (power / 2 - 1) * own / squares[row, i], bend)
    size = np.sqrt(np.abs(bend) / np.where(i == j, 2, 1))  # a pair stands for its mirror image too
    change = _products(pulled[row, i].T * size, signals[row, :, j].T)
    change += _products(pulled[row, j].T.conj() * size, signals[row, :, i].T.conj())
    return _real_gram(change)


def _kronecker_sum(effect: Array, signals: Array) -> Array:
    """The form ``sum |effect X signals|^2`` in X, with four indices."""
    (count, height, injections), (_, size, width) = effect.shape, signals.shape
    if height * width <= _FEW_ENTRIES:
        left, right = effect.T[:, :, None], signals.transpose(1, 2, 0)[:, None]
        return _real_gram(_products(left, right)).reshape(2 * (injections, size))
    first, second = times(adjoint(effect), effect), times(signals.conj(), signals.swapaxes(1, 2))
    total = (first.reshape(count, -1).T @ second.reshape(count, -1)).real
    return total.reshape(first.shape[1:] + second.shape[1:]).transpose(0, 2, 1, 3)


def _products(left: Array, right: Array) -> Array:
    """Each row of one array times each row of the other, as the rows of a matrix."""
    left, right = np.ascontiguousarray(left, complex), np.ascontiguousarray(right, complex)
    return (left[:, None] * right).reshape(len(left) * len(right), -1)


def _real_gram(matrix: Array) -> Array:
    """The real part of ``matrix matrix*``, for a quarter of the work of the complex product."""
    parts = matrix.view(float)
    return parts @ parts.T
