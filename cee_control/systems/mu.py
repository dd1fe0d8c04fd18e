"""Upper bounds by diagonal scalings, on mu and on the worst-case gain, for stacks of matrices.

Every block is complex. Any scalings give a guarantee, and the best give mu itself for up to three
blocks. The logarithm of a Schatten norm of ``D M / D`` is smooth and convex in ``log D``, so
Newton's method finds them, from Osborne's balancing and through rising powers of that norm.

The worst-case gain is the factor that the performance outputs must be divided by for that bound to
be 1, which is also called skewed mu.

Source: the bound is the one that SLICOT's AB13MD computes, which takes one square matrix at a time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .checks import Array
from .matrices import adjoint, hermitian_eigenpairs, largest_gain, times

#: The powers of the Schatten norm. Where two singular values meet, the scalings of the last are
#: within 0.1% of the best; elsewhere those of the first already are.
Powers = tuple[float, ...]
POWERS = (8, 64, 512)

#: Each sweep of Osborne's balancing gains a digit or halves an entry that can go to 0.
_SWEEPS = 12

#: The most Newton steps, and the relative fall in the bound that is worth one more.
_STEPS, _SETTLED = 30, 1e-6

#: The model holds for a step of this length over the power, so that needs no check.
_SURE = 0.5

#: Scalings for a gain that is off by this share cost its square.
_NEAR = 3e-3

#: Beyond the edge of robust stability the worst-case gain is only large: its inverse root.
_EDGE = 1e-8


@dataclass(frozen=True)
class Blocks:
    """The block of each row and of each column, numbered from 0. Performance is block 0."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]

    @property
    def count(self) -> int:
        return max(self.rows) + 1

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """For each block, 1 at its rows; and the same for its columns."""
        each = np.arange(self.count)[:, None]
        return 1.0 * (each == self.rows), 1.0 * (each == self.columns)

    @property
    def performance(self) -> tuple[int, int]:
        """The numbers of rows and columns of block 0, which come first."""
        return self.rows.count(0), self.columns.count(0)

    def factors(self, logs: Array) -> tuple[Array, Array]:
        """Those on the rows and on the columns, for the logarithms of the scalings."""
        return np.exp(logs[:, self.rows])[:, :, None], np.exp(-logs[:, self.columns])[:, None]


class Scaled(NamedTuple):
    """A matrix whose largest singular value is the bound. It changes as ``left dM right`` does."""

    matrix: Array
    left: Array
    right: Array


def unknown(count: int, blocks: Blocks) -> Array:
    """Room for the logarithms of each matrix's scalings, and last of its worst-case gain."""
    return np.full((count, blocks.count + 1), np.nan)


def mu(
    M: Array, blocks: Blocks, logs: Array, powers: Powers = POWERS, settled: float = _SETTLED
) -> Scaled:
    """`logs` are a start, or `unknown`. They are overwritten with what is found."""
    if blocks.count == 1 or M.shape[1:] == (2, 2):
        logs[:, :-1] = _balanced(M, blocks)
    else:
        logs[:, :-1] = _scalings(M, blocks, logs[:, :-1], powers, settled)[0]
    rows, columns = blocks.factors(logs[:, :-1])
    return Scaled(rows * M * columns, rows * np.eye(M.shape[1]), columns * np.eye(M.shape[2]))


def worst_gain(
    M: Array, blocks: Blocks, logs: Array, powers: Powers = POWERS, settled: float = _SETTLED
) -> Scaled:
    """The same for the gain of block 0, with all the other blocks closed.

    At that gain the bound on mu is 1. A change in the bound takes a change in the gain that is
    larger by the inverse of block 0's share in it, so the singular values are raised to that power.
    """
    _skew(M, blocks, logs, powers, settled)
    height, gain = blocks.performance[0], np.exp(logs[:, -1, None, None])
    rows, columns = blocks.factors(logs[:, :-1])
    rows[:, :height] /= gain
    squares, U = hermitian_eigenpairs(times(Z := rows * M * columns, adjoint(Z)))
    top = np.sqrt(squares[:, None, -1:]) + 1e-150
    sizes = np.maximum(np.sqrt(np.abs(squares[:, None])) / top, 1e-12)
    shares = sizes ** powers[-1] / (sizes ** powers[-1]).sum(axis=2, keepdims=True)
    share = (np.abs(U[:, :height]) ** 2 * shares).sum(axis=(1, 2), keepdims=True).clip(_EDGE)
    gain = gain * np.exp(np.clip(np.log(top) / share, -_NEAR, _NEAR))  # the last Newton step
    raised = times(U * (gain / top * sizes ** (1 / share - 1)), adjoint(U))
    logs[share[:, 0, 0] <= _EDGE] = np.nan  # no start for another matrix
    left = raised / share * rows.swapaxes(1, 2)
    return Scaled(times(raised, Z), left, columns * np.eye(M.shape[2]))


def _skew(M: Array, blocks: Blocks, logs: Array, powers: Powers, settled: float) -> None:
    """Newton's method on the gain. The bound is convex in its logarithm, and falls with it."""
    height, width = blocks.performance
    least = np.log(np.maximum(largest_gain(M[:, :height, :width]), 1e-12 * largest_gain(M)) + 1e-99)
    if M.shape[1:] == (2, 2):  # Delta's disc maps to a disc
        room, through = np.maximum(1 - np.abs(M[:, 1, 1]) ** 2, _EDGE), M[:, 0, 1] * M[:, 1, 0]
        centre = M[:, 0, 0] + through * M[:, 1, 1].conj() / room
        logs[:, -1] = np.log(np.abs(centre) + np.abs(through) / room + 1e-99)
        logs[:, :-1] = _balanced(M * np.exp(-logs[:, -1, None, None] * [[1], [0]]), blocks)
        return
    logs[:, -1], todo = np.fmax(logs[:, -1], least), np.arange(len(M))
    for _ in range(_STEPS):
        divided = M[todo] * np.exp(-logs[todo, -1, None] * blocks.members[0][0])[:, :, None]
        logs[todo, :-1], bound, share = _scalings(divided, blocks, logs[todo, :-1], powers, settled)
        step = np.maximum(np.minimum(bound / (share + 1e-12), 3), least[todo] - logs[todo, -1])
        going = (np.abs(step) > _NEAR) & (logs[todo, -1] < least[todo] - np.log(_EDGE))
        if not len(todo := todo[going]):
            return
        logs[todo, -1] += step[going]
        logs[todo, 1:-1] -= step[going, None] / 2  # which keeps the two sides in balance


def _balanced(M: Array, blocks: Blocks) -> Array:
    """The logarithms of the scalings that balance the blocks. For 2 x 2 they are the best."""
    rows, columns = blocks.members
    logs = np.log(balancing(np.sqrt(rows @ np.abs(M) ** 2 @ columns.T)))
    return logs - logs[:, :1]


def _scalings(
    M: Array, blocks: Blocks, start: Array, powers: Powers, settled: float
) -> tuple[Array, Array, Array]:
    """Their logarithms, that of the bound, and block 0's share in the bound."""
    logs, cold = start.copy(), np.isnan(start[:, -1])
    if cold.any():
        logs[cold] = _balanced(M[cold], blocks)
    bound, share, sharp = np.zeros(len(M)), np.zeros(len(M)), np.zeros(len(M), bool)
    for power in powers:
        # A start needs no lower power; a singular value that stands alone, no higher one.
        todo = np.flatnonzero(~sharp & (cold | (power == powers[-1])))
        if len(todo):
            logs[todo], (bound[todo], share[todo], alone) = _newton(
                M[todo], blocks, logs[todo], power, settled
            )
            sharp[todo] = alone > 1 - _SETTLED
    return logs, bound, share


def _newton(
    M: Array, blocks: Blocks, logs: Array, power: float, settled: float
) -> tuple[Array, Array]:
    """The least Schatten norm, with the figures of `_expansion` there. A failed step is cut."""
    best, figures = np.full(len(M), np.inf), np.zeros((3, len(M)))
    steps, falls, todo = np.zeros(logs.shape), np.zeros(len(M)), np.arange(len(M))
    for _ in range(_STEPS):
        rows, columns = blocks.factors(logs[todo] + steps[todo])
        value, slope, hessian, own = _expansion(rows * M[todo] * columns, blocks, power)
        is_better = value < best[todo]
        better, failed = todo[is_better], todo[~is_better]
        logs[better] += steps[better]
        best[better], figures[:, better] = value[is_better], own[:, is_better]
        slope, hessian = slope[is_better, 1:, None], hessian[is_better, 1:, 1:]
        # The shift keeps a step below 1 where the norm is flat.
        shift = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-9
        step = -np.linalg.solve(hessian + shift * np.eye(blocks.count - 1), slope)
        steps[better, 1:], falls[better] = step[:, :, 0], -(step * slope).sum(axis=(1, 2)) / 2
        steps[failed] /= 4
        falls[failed] /= 4
        is_sure = np.abs(steps[better]).max(axis=1) * power < _SURE
        logs[better[is_sure]] += steps[better[is_sure]]
        falls[better[is_sure]] = 0
        if not len(todo := todo[falls[todo] > settled]):
            break
    return logs, figures


def _expansion(Z: Array, blocks: Blocks, power: float) -> tuple[Array, Array, Array, Array]:
    """The logarithm of the Schatten norm, and its two derivatives in those of the scalings.

    Last come the logarithm of the largest singular value, block 0's share in the norm, and that
    singular value's.
    """
    count, height, width = Z.shape
    square = np.zeros((count, size := max(height, width), size), complex)
    square[:, :height, :width] = Z
    U, sizes, Vh = np.linalg.svd(square)
    top = sizes[:, 0] + 1e-150
    sizes = np.maximum(sizes / top[:, None], 1e-12)
    total = (sizes**power).sum(axis=1)
    shares = sizes**power / total[:, None]
    # Each block's projector, in the left and in the right singular vectors.
    A, B = (
        members @ (X.conj()[:, :, :, None] * X[:, :, None]).reshape(count, -1, size * size)
        for members, X in zip(blocks.members, (U[:, :height], adjoint(Vh)[:, :width]), strict=True)
    )
    difference, both = A - B, A + B
    slope = (difference[:, :, :: size + 1].real * shares[:, None]).sum(axis=2)
    gaps = (sizes[:, :, None] - sizes[:, None]) / (sizes[:, :, None] + sizes[:, None])
    falls = shares[:, :, None] - shares[:, None]
    close = np.abs(gaps) < 1e-7
    bends = np.where(close, 2 * power * shares[:, None], falls / np.where(close, 1, gaps))
    hessian = sum(
        ((X * weights.reshape(count, 1, -1)) @ adjoint(X)).real / 2
        for X, weights in ((difference, bends), (both, falls * gaps))
    )
    figures = np.array([np.log(top), (A[:, 0, :: size + 1].real * shares).sum(1), shares[:, 0]])
    value = figures[0] + np.log(total) / power
    return value, slope, hessian - power * slope[:, :, None] * slope[:, None], figures


def balancing(matrices: Array) -> Array:
    """For each matrix M, the d that gives ``d M / d`` about the least norm; the least if 2 x 2."""
    squares, scale = np.abs(matrices) ** 2, np.ones(matrices.shape[:2])
    count = squares.shape[1]
    floor = 1e-24 * squares.max(axis=(1, 2), keepdims=True) + 1e-280
    squares = np.maximum(squares, floor) * (1 - np.eye(count))
    for _ in range(_SWEEPS if count > 2 else 1):
        for i in range(count if count > 2 else count - 1):
            column, row = (squares[:, :, i] * scale).sum(1), (squares[:, i] / scale).sum(1)
            scale[:, i] = np.sqrt(column / row)
    return np.sqrt(scale)
