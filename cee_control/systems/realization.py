"""State-space matrices, without python-control's per-object overhead."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import control
import numpy as np
from scipy.linalg import eigvals

from .checks import Array
from .matrices import (
    balancing_scale,
    block_diagonal,
    eigenvalues,
    identity,
    mirrored,
    solved,
)

#: Entries of the stacked matrices that one batched solve may hold (32 MB).
_BATCH = 2_000_000


@dataclass(frozen=True, eq=False)
class Realization:
    """The transfer matrix ``D + C (xI - A)^-1 B``, in whatever variable x its user means."""

    A: Array
    B: Array
    C: Array
    D: Array

    @staticmethod
    def static(gain: Array) -> "Realization":
        """A constant matrix."""
        rows, columns = gain.shape
        return Realization(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), gain)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def outputs(self) -> int:
        return len(self.D)

    @property
    def inputs(self) -> int:
        return self.D.shape[1]

    def poles(self) -> Array:
        return eigenvalues(self.A)

    def speed(self, poles: Array) -> float:
        """The scale of the dynamics: the largest of its `poles`, unless all are scattered zeros."""
        largest, entry = np.abs(poles).max(initial=0), np.abs(self.A).max(initial=0)
        return float(largest if largest > 1e-3 * entry else entry) or 1.0

    def scalar_zeros(self) -> Array:
        """As many zeros of a SISO system as it has states, infinite where D is 0 to rounding."""
        if self.order == 0:
            return self.poles()
        null = np.linalg.qr(np.hstack([self.C, self.D]).T, mode="complete")[0][:, 1:]
        zeros = eigvals(np.hstack([self.A, self.B]) @ null, null[:-1], check_finite=False)
        return mirrored(np.where(np.isfinite(zeros), zeros, np.inf)[~(zeros.imag < 0)])

    def states(self, points: Array) -> Array:
        """``(xI - A)^-1 B`` at each point, shape (points, order, inputs); zero at infinity."""
        n = self.order
        if n == 0:
            return np.zeros((len(points), 0, self.inputs), complex)
        is_finite = np.isfinite(points)
        if not is_finite.all():
            result = np.zeros((len(points), n, self.inputs), complex)
            result[is_finite] = self.states(points[is_finite])
            return result
        if n <= 2 and (states := _by_cramer(self.A, self.B, points + 0j)) is not None:
            return states
        if len(points) > (size := max(1, _BATCH // n**2)):
            batches = np.split(points, range(size, len(points), size))
            return np.concatenate([self.states(batch) for batch in batches])
        shifted = np.empty((len(points), n * n), complex)
        shifted[:] = -self.A.ravel()
        shifted[:, :: n + 1] += points[:, None]
        return np.linalg.solve(shifted.reshape(-1, n, n), self.B)

    def __call__(self, points: Array) -> Array:
        """The value at each point, shape (points, outputs, inputs)."""
        return self.output(self.states(points))

    def output(self, states: Array) -> Array:
        """The same, from the `states` at those points."""
        count, order, inputs = states.shape
        if order == 0:
            return np.zeros((count, 1, 1), complex) + self.D
        flat = states.swapaxes(1, 2).reshape(count * inputs, order) @ self.C.T
        return flat.reshape(count, inputs, self.outputs).swapaxes(1, 2) + self.D

    def __matmul__(self, first: "Realization") -> "Realization":
        """The series connection, with the states of `first` first."""
        n = first.order
        A = np.zeros((n + self.order,) * 2)
        A[:n, :n], A[n:, :n], A[n:, n:] = first.A, self.B @ first.C, self.A
        B = np.concatenate([first.B, self.B @ first.D])
        C = np.concatenate([self.D @ first.C, self.C], axis=1)
        return Realization(A, B, C, self.D @ first.D)

    def scaled(self, gain: float) -> "Realization":
        return Realization(self.A, self.B, gain * self.C, gain * self.D)

    def plus(self, constant: Array) -> "Realization":
        return Realization(self.A, self.B, self.C, self.D + constant)

    def shifted(self, amount: float) -> "Realization":
        """The system with `amount` added to each pole."""
        return Realization(self.A + amount * np.eye(self.order), self.B, self.C, self.D)

    def rows(self, which: slice | list[int] | Array) -> "Realization":
        return Realization(self.A, self.B, self.C[which], self.D[which])

    def columns(self, which: slice | list[int] | Array) -> "Realization":
        return Realization(self.A, self.B[:, which], self.C, self.D[:, which])

    def transposed(self) -> "Realization":
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T)

    def inverse(self) -> "Realization":
        D = np.linalg.inv(self.D)
        return Realization(self.A - self.B @ D @ self.C, self.B @ D, -D @ self.C, D)

    def repeated(self, copies: int) -> "Realization":
        """Independent copies, one a channel."""
        if copies == 1:
            return self
        return side_by_side([self] * copies)

    def projected(self, left: Array, right: Array) -> "Realization":
        """The system in the states ``left @ x``, where ``left @ right`` is the identity."""
        return Realization(left @ self.A @ right, left @ self.B, self.C @ right, self.D)

    def eliminated(self, order: int, point: float) -> "Realization":
        """The first states, with the rest held at their response at a point, which may be inf."""
        A, B, C, D, n = self.A, self.B, self.C, self.D, order
        if np.isinf(point) or n >= self.order:
            return Realization(A[:n, :n], B[:n], C[:, :n], D)
        resolvent = point * identity(self.order - n) - A[n:, n:]
        from_states, from_inputs = solved(resolvent, A[n:, :n]), solved(resolvent, B[n:])
        return Realization(
            A[:n, :n] + A[:n, n:] @ from_states,
            B[:n] + A[:n, n:] @ from_inputs,
            C[:, :n] + C[:, n:] @ from_states,
            D + C[:, n:] @ from_inputs,
        )

    def equilibrated(self, inputs: int | None = None) -> "Realization":
        """The same system with its states scaled, by powers of two, to even out the entries.

        Only the first `inputs` columns of B are looked at.
        """
        n = self.order
        if n == 0:
            return self
        sizes = np.zeros((n + 1, n + 1))
        sizes[:n, :n] = np.abs(self.A)
        sizes[:n, n], sizes[n, :n] = np.abs(self.B[:, :inputs]).max(1), np.abs(self.C).max(0)
        np.fill_diagonal(sizes, 0)
        scale = balancing_scale(sizes)
        scale = scale[:n] / scale[n]
        column = scale[:, None]
        return Realization(self.A * scale / column, self.B / column, self.C * scale, self.D)

    def to_control(self, dt: float | bool | None, **labels: Any) -> control.StateSpace:
        """A python-control system that, unlike a plain one, can be pickled."""
        system = control.StateSpace(
            self.A, self.B, self.C, self.D, dt, remove_useless_states=False, **labels
        )
        system.updfcn = partial(_linear_map, system, "A", "B")
        system.outfcn = partial(_linear_map, system, "C", "D")
        return system


def _by_cramer(A: Array, B: Array, points: Array) -> Array | None:
    """The `states` of one or two, for which LAPACK's overhead would dominate. None at a pole."""
    first = points - A[0, 0]
    if len(A) == 1:
        return B / first[:, None, None] if first.all() else None
    second = points - A[1, 1]
    determinant = first * second - A[0, 1] * A[1, 0]
    if not (determinant.all() and np.isfinite(determinant).all()):
        return None
    states = np.empty((2, B.shape[1], len(points)), complex)
    states[0] = B[0, :, None] * second + A[0, 1] * B[1, :, None]
    states[1] = B[1, :, None] * first + A[1, 0] * B[0, :, None]
    return (states / determinant).transpose(2, 0, 1)


def _linear_map(system: Any, on_state: str, on_input: str, t: Any, x: Any, u: Any, _: Any) -> Any:
    """Stands in for the lambdas that python-control keeps in a `StateSpace`."""
    x, u = np.atleast_1d(x, u)
    return getattr(system, on_state) @ x + getattr(system, on_input) @ u


def side_by_side(systems: list[Realization]) -> Realization:
    """Systems with separate inputs and separate outputs."""
    return Realization(*(block_diagonal([getattr(s, name) for s in systems]) for name in "ABCD"))


def star(plant: Realization, controller: Realization, signals: tuple[int, int]) -> Realization:
    """Close ``u = K y``, where `signals` counts y and u: the plant's last, the controller's first.

    The states, and the inputs and outputs that are left, are the plant's and then the controller's.
    """
    P, K, (ny, nu) = plant, controller, signals
    n, m, w, z = P.order, K.order, P.inputs - nu, P.outputs - ny
    # Each system's rates and outputs, over both states and the inputs that are left.
    first = np.zeros((n + P.outputs, n + m + w + K.inputs - ny))
    second = np.zeros((m + K.outputs, first.shape[1]))
    first[:n, :n], first[n:, :n] = P.A, P.C
    first[:n, n + m : n + m + w], first[n:, n + m : n + m + w] = P.B[:, :w], P.D[:, :w]
    second[:m, n : n + m], second[m:, n : n + m] = K.A, K.C
    second[:m, n + m + w :], second[m:, n + m + w :] = K.B[:, ny:], K.D[:, ny:]
    y, through, gain = first[n + z :], P.D[z:, w:], K.D[:nu, :ny]
    if np.count_nonzero(through):
        y = solved(identity(ny) - through @ gain, y + through @ second[m : m + nu])
    second[:m] += K.B[:, :ny] @ y
    second[m:] += K.D[:, :ny] @ y
    u = second[m : m + nu]
    rows = first[:n] + P.B[:, w:] @ u, second[:m], first[n : n + z] + P.D[:z, w:] @ u
    whole, k = np.concatenate([*rows, second[m + nu :]]), n + m
    return Realization(whole[:k, :k], whole[:k, k:], whole[k:, :k], whole[k:, k:])


def summed(systems: list[Realization]) -> Realization:
    """Systems with a common input and a common output."""
    A, B = block_diagonal([s.A for s in systems]), np.vstack([s.B for s in systems])
    C, D = np.hstack([s.C for s in systems]), np.sum([s.D for s in systems], axis=0)
    return Realization(A, B, C, D)


def stacked(systems: list[Realization]) -> Realization:
    """Systems with a common input and separate outputs."""
    both = side_by_side(systems)
    B, D = np.vstack([s.B for s in systems]), np.vstack([s.D for s in systems])
    return Realization(both.A, B, both.C, D)
