"""A system's response at very many points, from its Schur form or its modes."""

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .checks import Array
from .matrices import eigenpairs, identity, solved
from .realization import Realization

#: Entries of the state responses that one batch may hold (8 MB).
_BATCH = 500_000

#: So many states are substituted at a time, which leaves most of the work to matrix products.
_BLOCK = 24

#: Above this order, a solve at each point costs several times as much.
_LARGE = 24

#: The most that a sum over modes may cancel.
_DISTINCT = 1e4


def quick_response(system: Realization) -> Callable[[Array], Array]:
    """The quickest way to a system's values at many finite points, for when it is only a guide.

    A solve at each point keeps more digits of a stiff system's small gains.
    """
    return Triangular(system) if system.order > _LARGE else system


def quick_states(system: Realization, points: Array) -> Array:
    """As `Realization.states`, from its modes if they are distinct enough to keep ten digits."""
    if system.order > 2 and len(points) > _BLOCK and np.isfinite(points).all():
        with contextlib.suppress(np.linalg.LinAlgError):
            poles, vectors = eigenpairs(system.A)
            inverse = solved(vectors, identity(system.order))
            if (np.abs(vectors) @ np.abs(inverse)).max() < _DISTINCT:
                residues = vectors.T[:, :, None] * (inverse @ system.B)[:, None]
                states = 1 / (points[:, None] - poles) @ residues.reshape(system.order, -1)
                return states.reshape(len(points), *system.B.shape)
    return system.states(points)


class Triangular:
    """It is as stable as a solve at each point, and costs the square of the order, not the cube."""

    def __init__(self, system: Realization) -> None:
        system = system.equilibrated()
        T = U = system.A
        if system.order > _BLOCK:  # the real form is several times cheaper
            real = scipy.linalg.schur(system.A, check_finite=False)
            T, U = scipy.linalg.rsf2csf(*real, check_finite=False)
        elif system.order > 1:
            T, U = scipy.linalg.schur(system.A, output="complex", check_finite=False)
        else:
            U = np.eye(system.order)
        self._T, self._B, self._C, self._D = T, U.conj().T @ system.B, system.C @ U, system.D
        self.poles: Array = np.diag(T) + 0j

    def __call__(self, points: Array) -> Array:
        """The value at each finite point, shape (points, outputs, inputs)."""
        (n, inputs), outputs = self._B.shape, len(self._D)
        values = np.empty((len(points), outputs, inputs), complex)
        size = max(1, _BATCH // max(1, n * inputs))
        for start in range(0, len(points), size):
            x = points[start : start + size]
            states = np.empty((n, inputs * len(x)), complex)
            for stop in range(n, 0, -_BLOCK):
                first = max(stop - _BLOCK, 0)
                if stop < n:
                    np.matmul(self._T[first:stop, stop:], states[stop:], out=states[first:stop])
                for k in reversed(range(first, stop)):
                    driven = self._T[k, k + 1 : stop] @ states[k + 1 : stop]
                    if stop < n:
                        driven += states[k]
                    driven = driven.reshape(inputs, len(x)) + self._B[k, :, None]
                    states[k] = (driven / (x - self._T[k, k])).ravel()
            found = (self._C @ states).reshape(outputs, inputs, len(x))
            values[start : start + size] = found.transpose(2, 0, 1) + self._D
        return values
