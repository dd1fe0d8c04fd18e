"""The bounds of a design on a grid of frequencies, and their derivatives in the controller.

A controller of m states moves by feeding its own states back to its input, and by changing C and
D. That is exactly as many parameters as it has freedoms, and every closed-loop function is
linear-fractional in them, so first and second derivatives are products of frequency responses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...systems.checks import Array
from ...systems.realization import Realization, adjoint
from ..loops.loop import Bound
from ..plants.domain import Domain
from .structure import Structure

#: Rows whose share of the soft maximum is below this are left out of its derivatives.
_INACTIVE = 1e-7


def inverse(matrices: Array) -> Array:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


@dataclass(frozen=True, eq=False)
class Grid:
    """One row for each bound and frequency: ``Z = (on_error + on_control C) S right``."""

    points: Array
    plant: Array
    model: Array
    #: For each row: its point, the length of the curve that it stands for, and its factors.
    index: Array
    length: Array
    on_error: Array
    on_control: Array
    right: Array
    #: The rows that bound S only to keep the search away from instability.
    guard: Array

    @staticmethod
    def of(
        structure: Structure,
        domain: Domain,
        bounds: tuple[Bound, ...],
        nu: Array,
        guards: list[Array],
    ) -> "Grid":
        """Rows for the bounds at frequencies nu, and for S along each curve in `guards`."""
        curves = [domain.points(nu), *guards]
        points = np.concatenate(curves)
        lengths = np.concatenate([np.abs(np.gradient(curve)) for curve in curves])
        plant, ell = structure.plant(points), structure.plant.outputs
        guard = Bound((("S", Realization.static(np.eye(ell))),))
        parts = [(b, np.flatnonzero((b.band[0] <= nu) & (nu <= b.band[1]))) for b in bounds]
        parts.append((guard, np.arange(len(nu), len(points))))
        index = np.concatenate([rows for _, rows in parts])
        height = max(sum(w.outputs for _, w in bound.terms) for bound, _ in parts)
        inputs = structure.plant.inputs
        width = max(ell, inputs * any(b.terms[0][0] == "PS" for b in bounds))
        on_error = np.zeros((len(index), height, ell), complex)
        on_control = np.zeros((len(index), height, inputs), complex)
        right = np.zeros((len(index), ell, width), complex)
        start = 0
        for bound, rows in parts:
            here, top = slice(start, start + len(rows)), 0
            right[here, :, :ell] = np.eye(ell)
            for on, weight in bound.terms:
                block, values = slice(top, top + weight.outputs), weight(points[rows])
                if on in ("S", "PS"):
                    on_error[here, block] = values
                else:
                    on_control[here, block] = values @ plant[rows] if on == "T" else values
                if on == "PS":
                    right[here, :, :inputs] = plant[rows]
                top += weight.outputs
            start += len(rows)
        model = structure.model(points)
        return Grid(
            points,
            plant,
            model,
            index,
            lengths[index],
            on_error,
            on_control,
            right,
            index >= len(nu),
        )


class Trial:
    """One controller on a grid. Guard rows are divided by `guard_level`."""

    def __init__(self, grid: Grid, free: Realization, guard_level: float) -> None:
        self.grid, self.free, self.guard_level = grid, free, guard_level
        self._states = free.states(grid.points)
        self._gain = free.C @ self._states + free.D
        whole = self._gain @ grid.model
        self._S = inverse(np.eye(whole.shape[2]) + grid.plant @ whole)
        self._scale = np.where(grid.guard, 1 / guard_level, 1)[:, None, None]
        self._left = (grid.on_error + grid.on_control @ whole[grid.index]) * self._scale
        self._Z = self._left @ self._S[grid.index] @ grid.right
        gram = adjoint(self._Z) @ self._Z
        if gram.shape[1] == 1 or not np.isfinite(gram).all():
            squares, self._vectors = gram[:, 0].real, np.ones_like(gram)
        else:
            squares, self._vectors = np.linalg.eigh(gram)
        #: The squared singular values of each row.
        self.squares = np.maximum(np.nan_to_num(squares, nan=np.inf), 1e-300)

    @cached_property
    def worst(self) -> float:
        """The largest gain under the real bounds."""
        return float(np.sqrt(self.squares[~self.grid.guard].max(initial=0)))

    @property
    def guard_peak(self) -> float:
        """The largest gain of S in the guard rows."""
        return float(np.sqrt(self.squares[self.grid.guard].max(initial=0))) * self.guard_level

    def _shares(self, power: float) -> tuple[Array, float]:
        top = self.squares.max()
        return np.exp(np.maximum(power / 2 * np.log(self.squares / top), -200)), top

    def soft_maximum(self, power: float) -> float:
        """The logarithm of the `power`-norm of all singular values."""
        shares, top = self._shares(power)
        return float(np.log(top) / 2 + np.log(shares.sum()) / power)

    def floor(self, power: float) -> float:
        """At a minimum of the soft maximum, no controller nearby has a worst gain below this."""
        shares, _ = self._shares(power)
        return float(np.exp((shares * np.log(self.squares)).sum() / shares.sum() / 2))

    @cached_property
    def _responses(self) -> tuple[Array, Array, Array, Array]:
        """Each row's ``(effect, signals)`` with ``dZ = effect @ move @ signals``; then, at each
        point, the signals' response to the disturbance and the error's to the move's outputs."""
        grid, free = self.grid, self.free
        identity = np.broadcast_to(np.eye(free.outputs), (len(grid.points),) + (free.outputs,) * 2)
        injected = np.concatenate([self._gain, identity], axis=2)
        to_error = -self._S @ grid.plant @ injected
        effect = self._left @ to_error[grid.index]
        effect += grid.on_control @ injected[grid.index] * self._scale
        from_error = np.concatenate([self._states @ grid.model, grid.model], axis=1)
        return effect, (from_error @ self._S)[grid.index] @ grid.right, from_error, to_error

    @cached_property
    def movable(self) -> Array:
        """Which entries of a move are parameters: all but the feed from input to input."""
        free = self.free
        mask = np.ones((free.inputs + free.outputs, free.order + free.inputs), bool)
        mask[: free.inputs, free.order :] = False
        return mask

    def moved(self, parameters: Array) -> Realization:
        """The controller after a move."""
        free, move = self.free, np.zeros(self.movable.shape)
        move[self.movable] = parameters
        back, out = move[: free.inputs, : free.order], move[free.inputs :]
        C = free.C + free.D @ back + out[:, : free.order]
        return Realization(free.A + free.B @ back, free.B, C, free.D + out[:, free.order :])

    def _restricted(self, matrix: Array) -> Array:
        mask = self.movable.ravel()
        return matrix.reshape(len(mask), -1)[mask][:, mask]

    @cached_property
    def metric(self) -> Array:
        """The mean square change that a move makes, to the rows and to the loop's denominator."""
        effect, signals, from_error, to_error = self._responses
        rows = _kronecker_sum(adjoint(effect) @ effect, signals.conj() @ signals.swapaxes(1, 2))
        loop = _kronecker_sum(
            adjoint(to_error) @ to_error, from_error.conj() @ from_error.swapaxes(1, 2)
        )
        return self._restricted(rows / self.squares.max() / len(effect) + loop / len(to_error))

    def derivatives(self, power: float) -> tuple[Array, Array]:
        """The gradient and Hessian of `soft_maximum`."""
        shares, top = self._shares(power)
        active = np.flatnonzero(shares.max(axis=1) > _INACTIVE)
        effect, signals, from_error, to_error = self._responses
        at, vectors = self.grid.index[active], self._vectors[active]
        effect, signals = effect[active], signals[active] @ vectors
        pulled = adjoint(self._Z[active] @ vectors) @ effect
        # The sum of shares is a trace function of Z* Z: these are its first two derivatives.
        squares, k = np.maximum(self.squares[active], 1e-12 * top), power / 2
        slope = k * shares[active] / squares / shares.sum()
        gap = squares[:, :, None] - squares[:, None]
        close = np.abs(gap) <= 1e-7 * top
        bend = (slope[:, :, None] - slope[:, None]) / np.where(close, 1, gap)
        bend = np.where(close, ((k - 1) * slope / squares)[:, None], bend)

        weighted = signals * slope[:, None]
        outer = weighted @ pulled
        gradient = 2 * outer.sum(axis=0).real.T[self.movable]
        change = pulled[:, :, None, :, None] * signals.swapaxes(1, 2)[:, None, :, None, :]
        change = change[..., self.movable]
        change = (change + change.swapaxes(1, 2).conj()) * np.sqrt(np.abs(bend))[..., None]
        change = change.reshape(-1, len(gradient))
        hessian = change.real.T @ change.real + change.imag.T @ change.imag

        direct = _kronecker_sum(adjoint(effect) @ effect, signals.conj() @ weighted.swapaxes(1, 2))
        feedback = from_error[at] @ to_error[at]
        feedback[:, : self.free.order, : self.free.inputs] += self._states[at]
        twice = (feedback.reshape(len(at), -1).T @ outer.reshape(len(at), -1)).real
        twice = twice.reshape(2 * feedback.shape[1:]).transpose(3, 0, 1, 2)
        twice = self._restricted(twice)
        hessian += 2 * (self._restricted(direct) + twice + twice.T)
        return gradient / power, (hessian - np.outer(gradient, gradient)) / power

    def state_responses(self) -> tuple[Array, Array]:
        """How the closed loop reaches and sees the controller's states, weighted for balancing."""
        effect, signals, _, _ = self._responses
        free, root = self.free, np.sqrt(self.grid.length)[:, None, None]
        seen = free.transposed().states(self.grid.points).swapaxes(1, 2)[self.grid.index]
        return signals[:, : free.order] * root, effect[:, :, free.inputs :] @ seen * root


def _kronecker_sum(first: Array, second: Array) -> Array:
    """The real part of the sum of ``kron(first[k], second[k])``, with four indices."""
    total = (first.reshape(len(first), -1).T @ second.reshape(len(first), -1)).real
    return total.reshape(first.shape[1:] + second.shape[1:]).transpose(0, 2, 1, 3)
