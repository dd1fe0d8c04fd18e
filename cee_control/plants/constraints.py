"""The interpolation conditions that internal stability puts on S."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..systems.checks import Array, show
from .directions import eigenvectors, left_zeros
from .plant import Plant, half_plane_map


@dataclass(frozen=True)
class Constraint:
    """One point at which S is fixed.

    Attributes
    ----------
    point : complex
        In s or z; may be infinite.
    value : complex
        0 at a pole of the loop and 1 at a zero.
    multiplicity : int
        ``S - value`` vanishes to this order; for a MIMO plant, summed over the directions.
    direction : ndarray or None
        For a MIMO plant, a unit vector y with ``S y = 0`` at a pole and ``y* S = y*`` at a zero,
        or orthonormal columns where there are several.
    """

    point: complex
    value: complex
    multiplicity: int
    direction: Array | None = field(default=None, compare=False)

    def __str__(self) -> str:
        text = f"S({show(self.point)}) = {show(self.value)}"
        if self.multiplicity > 1:
            text += f", multiplicity {self.multiplicity}"
        if self.direction is not None:
            columns = self.direction.reshape(len(self.direction), -1).T.round(4) + 0
            text += ", along " + " and ".join(f"({', '.join(map(show, y))})" for y in columns)
        return text


class Constraints(tuple[Constraint, ...]):
    """A tuple of `Constraint` that prints one to a line."""

    def __repr__(self) -> str:
        return "\n".join(map(str, self)) or "no conditions on S"


def plant_conditions(plant: Plant, decay_rate: float = 0.0) -> list[tuple[complex, complex]]:
    """``(v, value)`` for each root that may not be cancelled, repeated for multiplicity."""
    pairs = ((plant.poles, 0), (plant.zeros, 1))
    return [(v, value) for r, value in pairs for v in r[plant.domain.slow(r, decay_rate)]]


def describe(
    plant: Plant, own: list[tuple[complex, complex]], added: Iterable[tuple[complex, complex]] = ()
) -> Constraints:
    """Records of the plant's `own` conditions and of those `added` in every direction."""
    added, records = list(added), []
    for pair in dict.fromkeys(own + added):
        v, value = pair
        multiplicity = own.count(pair) + plant.channels * added.count(pair)
        direction = None
        if plant.factored is None:
            direction = np.eye(plant.channels)
            if pair not in added:
                direction = _directions(plant, v, value, multiplicity)
            direction = direction[:, 0] if direction.shape[1] == 1 else direction
        records.append(
            Constraint(_plain(v + plant.domain.origin), _plain(value), multiplicity, direction)
        )
    return Constraints(records)


def _plain(number: complex) -> complex:
    return complex(number) if number.imag else float(number.real)


def _directions(plant: Plant, v: complex, value: complex, multiplicity: int) -> Array:
    core = plant.core
    multiplicity = min(multiplicity, plant.channels)
    if value == 0:
        span = core.C @ eigenvectors(core.A, v, multiplicity)
    else:
        change = half_plane_map(plant.domain, plant.poles)
        structure, w = left_zeros(change.system(core)), complex(change(np.array(v)))
        if structure is None:
            raise np.linalg.LinAlgError("the plant is rank deficient to rounding")
        if np.isinf(w):
            return structure.at_infinity[0]
        span = structure.output.T @ eigenvectors(structure.dynamics.T, w.conjugate(), multiplicity)
    basis = np.linalg.qr(span)[0]
    largest = basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])]
    return basis * np.abs(largest) / largest
