"""The stacked problem ``||[W1 S; W2 C S; W3 T]|| < gamma``, whose Pick test is two Gramians.

For one weight this is the Pick matrix of the plant's directional conditions in state-space form;
more weights turn one of its Lyapunov equations into a Riccati equation. Its central solution is
where every search starts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ...systems.checks import Array
from ...systems.mobius import Mobius
from ...systems.realization import (
    Realization,
    balancing_scale,
    block_diagonal,
    side_by_side,
    stacked,
)
from ...systems.riccati import stabilising_solution
from ..plants.directions import unstable_gramian

#: A control direction that costs less than this, against the dearest, is free.
_FREE = 1e-12

#: Gamma is sought within this many factors of 4 of its first guess.
_MAX_BRACKETS = 30


@dataclass(frozen=True, eq=False)
class Weights:
    """The weights on S, C S and T. One with no outputs is absent."""

    S: Realization
    CS: Realization
    T: Realization

    @staticmethod
    def on(plant: Realization, terms: list[tuple[str, Realization]]) -> "Weights":
        """Stack any number of weights on each function."""
        widths = {"S": plant.outputs, "CS": plant.inputs, "T": plant.outputs}
        return Weights(
            *(
                stacked(
                    [Realization.static(np.zeros((0, n)))] + [w for on, w in terms if on == name]
                )
                for name, n in widths.items()
            )
        )

    def mapped(self, change: Mobius) -> "Weights":
        return Weights(change.system(self.S), change.system(self.CS), change.system(self.T))


class Stack:
    """The problem on the right half plane, for a plant with no pole on its edge.

    Parameters
    ----------
    values
        ``(point, value)`` pairs at which S is ``value * I``, one of each conjugate pair.
    penalty
        What a control direction that the weights leave free costs, against the cheapest other.
    """

    def __init__(
        self,
        plant: Realization,
        weights: Weights,
        values: tuple[tuple[complex, complex], ...] = (),
        penalty: float = 1e-3,
    ) -> None:
        ell = plant.outputs
        system, unseen = _interconnection(plant, weights, values)
        self._A, self._B1, self._C2 = system.A, system.B[:, :ell], system.C[-ell:]
        self._D22 = system.D[-ell:, ell:]
        C1, D11, D12 = system.C[:-ell], system.D[:-ell, :ell], system.D[:-ell, ell:]

        # Scale the control so that its feedthrough to the weighted outputs is orthonormal.
        units = np.linalg.norm(D12, axis=0)
        units = 1 / np.where(units > 0, units, units.max())
        _, costs, directions = np.linalg.svd(D12 * units)
        rank = int((costs > _FREE * costs[0]).sum())
        extra = penalty * costs[rank - 1] * directions[rank:] / units
        C1, D11 = (np.vstack([M, np.zeros((len(extra), M.shape[1]))]) for M in (C1, D11))
        basis, triangle = np.linalg.qr(np.vstack([D12, extra]), mode="complete")
        self._scaling = np.linalg.inv(triangle[: plant.inputs])
        self._control_rcond = costs[rank - 1] / costs[0]
        self._B2, self._C1, self._D11 = system.B[:, ell:] @ self._scaling, C1, D11
        self._D12, rest = basis[:, : plant.inputs], basis[:, plant.inputs :].T

        # What is left once the control has cancelled all that it can.
        self._A0 = self._A - self._B2 @ self._D12.T @ C1
        self._B0 = self._B1 - self._B2 @ self._D12.T @ D11
        self._C0, self._D0 = rest @ C1, rest @ D11
        self.floor = float(np.linalg.norm(self._D0, 2)) if len(rest) else 0.0

        # The controller knows the states that the error and the control drive. Of the others it
        # must estimate only the unstable ones.
        V, T = _unstable_part(self._A[:unseen, :unseen])
        self._V = np.vstack([V, np.zeros((system.order - unseen, len(T)))])
        self._leak = C1 - D11 @ self._C2
        self._gramians = [unstable_gramian(T, C @ self._V) for C in (self._C2, self._leak)]

    def _solve(self, gamma: float) -> tuple[Array, Array, Array, Array] | None:
        """The Riccati solution, the worst disturbance's gain, the Pick matrix and a factor."""
        if gamma <= self.floor * (1 + 1e-9):
            return None
        slack = np.linalg.inv(gamma**2 * np.eye(self._D0.shape[1]) - self._D0.T @ self._D0)
        cross = self._D0.T @ self._C0
        found = self._riccati(slack, cross) if len(self._C0) else self._lyapunov(gamma)
        if found is None:
            return None
        X, factor = found
        pick = self._gramians[0] - (self._gramians[1] + self._V.T @ X @ self._V) / gamma**2
        return (X, slack @ (cross + self._B0.T @ X), pick, factor) if _positive(pick) else None

    def _riccati(self, slack: Array, cross: Array) -> tuple[Array, Array] | None:
        reach = self._B2 @ self._B2.T
        found = stabilising_solution(
            self._A0 + self._B0 @ slack @ cross,
            self._B0 @ slack @ self._B0.T - reach,
            self._C0.T @ self._C0 + cross.T @ slack @ cross,
        )
        # X is positive semidefinite exactly when its own feedback stabilises.
        if found is None or (np.linalg.eigvals(self._A0 - reach @ found[0]).real >= 0).any():
            return None
        return found

    @cached_property
    def _zeros(self) -> tuple[Array, Array, Array]:
        """The unstable zero dynamics, and their Gramians from the control and the disturbance."""
        scale = balancing_scale(self._A0) if len(self._A0) else np.ones(0)
        U, T = _unstable_part((self._A0 * scale / scale[:, None]).T)
        U = U / scale[:, None]
        return U, unstable_gramian(T, self._B2.T @ U), unstable_gramian(T, self._B0.T @ U)

    def _lyapunov(self, gamma: float) -> tuple[Array, Array] | None:
        """With one square weight the control cancels all but the unstable zeros."""
        U, control, disturbance = self._zeros
        gramian = control - disturbance / gamma**2
        return (U @ np.linalg.solve(gramian, U.T), gramian) if _positive(gramian) else None

    def feasible(self, gamma: float) -> bool:
        return self._solve(gamma) is not None

    def least_gamma(self, tolerance: float, guess: float | None = None) -> float:
        """A feasible gamma within `tolerance` of the least, relatively; infinite if none is.

        If the least is 0 there is no such gamma, and a thousandth of the open loop's stands in.
        """
        open_loop = float(np.linalg.norm(self._D11, 2))
        high = guess or 1.5 * open_loop or 1.0
        low, found = self.floor, False
        for _ in range(_MAX_BRACKETS):
            if self.feasible(high):
                found = True
                break
            low, high = high, 4 * high
        if not found:
            return np.inf
        smallest = 1e-9 * open_loop or 1e-30 * high
        while high > max(low * (1 + tolerance), smallest):
            middle = max(np.sqrt(low * high), high / 3)
            low, high = (low, middle) if self.feasible(middle) else (middle, high)
        return float(high if high > smallest else 1e6 * smallest)

    def controller(self, gamma: float) -> Realization | None:
        """A controller that keeps the norm below gamma, with as little feedthrough as will do."""
        found = self._solve(gamma)
        if found is None:
            return None
        X, F1, *_ = found
        B2, D11, D12, V = self._B2, self._D11, self._D12, self._V
        central = -D12.T @ D11
        allowed = self.floor + 0.98 * (gamma - self.floor)
        share = next(
            share
            for share in np.append(1 - 0.5 ** np.arange(40), 1)
            if share == 1 or np.linalg.norm(D11 + share * D12 @ central, 2) <= allowed
        )
        D = share * central
        F2 = -B2.T @ X - D12.T @ (self._C1 + D11 @ F1)
        Y = V @ np.linalg.solve(self._gramians[0] - self._gramians[1] / gamma**2, V.T)
        L1 = Y @ self._leak.T / gamma**2
        drive = self._B1 + Y @ self._C2.T + L1 @ D11 + (B2 + L1 @ D12) @ D
        B = np.linalg.solve(np.eye(len(X)) - Y @ X / gamma**2, drive)
        predicted = self._C2 + F1
        A = self._A + self._B1 @ F1 + B2 @ F2 - B @ predicted
        C, D = self._scaling @ (F2 - D @ predicted), self._scaling @ D
        # That controller expects the error without the plant's feedthrough; take it out.
        correct = np.linalg.inv(np.eye(len(D)) + D @ self._D22)
        C, D = correct @ C, correct @ D
        return Realization(A - B @ self._D22 @ C, B - B @ self._D22 @ D, C, D).equilibrated()

    def rcond(self, gamma: float) -> list[float]:
        """Of the control's feedthrough, the Riccati solution's basis and the scaled Pick matrix."""
        found = self._solve(gamma)
        assert found is not None  # asked only at a gamma that gave a controller
        pick, factor = found[2:]
        pick = pick / np.sqrt(np.outer(np.diag(pick), np.diag(pick)))
        return [
            self._control_rcond,
            *(1 / np.linalg.cond(M) if len(M) else 1 for M in (factor, pick)),
        ]


def _positive(matrix: Array) -> bool:
    return len(matrix) == 0 or not lapack.dpotrf(matrix)[1]


def _unstable_part(A: Array) -> tuple[Array, Array]:
    """``(V, T)`` with ``A V = V T``, for the eigenvalues in the right half plane."""
    if len(A) == 0:
        return A, A
    T, V, size = scipy.linalg.schur(A, sort="rhp")
    V, T = V[:, :size], T[:size, :size]
    # Slow modes last: their Gramian is huge, and then stays out of the other modes' entries.
    for level in np.diag(T).max(initial=0) * np.array([1e-6, 1e-4, 1e-2]):
        if np.diag(T).min(initial=level) < level:
            T, turn, _ = scipy.linalg.schur(T, sort=lambda re, im, level=level: re >= level)
            V = V @ turn
    return V, T


def _interconnection(
    plant: Realization, weights: Weights, values: tuple[tuple[complex, complex], ...]
) -> tuple[Realization, int]:
    """From disturbance and control to weighted outputs and error; and how many states come first.

    Those first states are the plant's and W3's, which the controller cannot copy.
    """
    ell, inputs = plant.outputs, plant.inputs
    identity = Realization.static(np.eye(ell))
    unseen = stacked([weights.T, identity]) @ plant
    known = side_by_side([weights.S, weights.CS])
    for point, value in values:
        # An unstable state driven by e - value * d stays bounded only if S takes the value there.
        drive = np.hstack([(1 - value) * np.eye(ell), -value * plant(np.array([point]))[0]])
        A = np.array([[point.real, -point.imag], [point.imag, point.real]])
        size = 2 if point.imag else 1
        known = Realization(
            block_diagonal([known.A, np.kron(A[:size, :size], np.eye(ell))]),
            np.vstack([known.B, drive.real, drive.imag][: size + 1]),
            np.hstack([known.C, np.zeros((known.outputs, size * ell))]),
            known.D,
        )
    # From (d, u) to (e, u, W3 y), with e = d - y.
    first = side_by_side([identity, stacked([Realization.static(np.eye(inputs)), unseen])])
    mix = np.eye(first.outputs - ell, first.outputs)
    mix[:ell, -ell:] = -np.eye(ell)
    signals = Realization.static(mix) @ first
    weighted = side_by_side([known, Realization.static(np.eye(weights.T.outputs))])
    error = Realization.static(np.eye(ell, signals.outputs))
    return (stacked([weighted, error]) @ signals).equilibrated(), unseen.order
