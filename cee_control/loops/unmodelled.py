"""A bound on a loop with unmodelled dynamics, as the matrix M that Delta and the bound close round.

Its first rows and columns are the bound's own. The others are what each Delta reads and drives.
A Delta drives the injection or the noise, as if it were an input of the user's. Yet it is inside
the plant, so it is taken out of the applied control again, and added to the sensed output. Each
Delta lies round those before it, and reads the signals that the plant has with those.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..plants.delta import Delta, Place
from ..plants.weight import Weight
from ..systems.checks import Array
from ..systems.matrices import times
from ..systems.mu import Blocks
from .problem import Bound, Factors, Generalized
from .signals import BETWEEN, Path, Signal, as_path


def stability_bound(plant: Generalized) -> Bound:
    """A weight of 0 asks nothing of the gain, which leaves robust stability."""
    return Bound((("S", Weight.level(0.0, plant.measurements)),))


def is_exposed(plant: Generalized, bound: Bound) -> bool:
    """Whether the bound must hold under some Delta."""
    return bool(plant.deltas) and not bound.nominal


def small_gain_bounds(plant: Generalized) -> tuple[Bound, ...]:
    """For each Delta whose weight can stand before it, the bound that it would set if it were alone
    and a full block."""
    found = []
    for delta in plant.deltas:
        on = Path(_signals(delta.reads), _signals(delta.drives))
        ports = delta.reads[0][0].replace("applied", "command"), delta.drives[0][0]
        if delta.after.is_static:
            weight = delta.before.scaled(float(np.linalg.norm(delta.after.system.D, 2)))
            is_channel = delta.reads[0][0] in ("applied", "sensed")
            found.append(Bound(((BETWEEN[ports][0] if is_channel else on, weight),)))
    return tuple(found)


def _signals(places: tuple[Place, ...]) -> tuple[Signal, ...]:
    return tuple(Signal(*place) for place in places)


@dataclass(frozen=True, eq=False)
class Interconnection:
    plant: Generalized
    bound: Bound

    @cached_property
    def _own_terms(self) -> list[tuple[Path, Weight]]:
        terms = self.bound.terms
        return [(as_path(on), weight) for on, weight in terms if not weight.is_zero]

    @cached_property
    def _own_size(self) -> tuple[int, int]:
        height = sum(weight.outputs for _, weight in self._own_terms)
        return height, self.plant.size(self.bound.on)[1] if height else 0

    @cached_property
    def extended(self) -> Bound:
        """With the signals of each Delta as more outputs and inputs."""
        inputs = self._own_terms[0][0].inputs if self._own_terms else ()
        inputs += tuple(x for delta in self.plant.deltas for x in _signals(delta.drives))
        outputs = [(path.outputs, weight) for path, weight in self._own_terms]
        outputs += [(_signals(delta.reads), delta.before) for delta in self.plant.deltas]
        return replace(self.bound, terms=tuple((Path(x, inputs), weight) for x, weight in outputs))

    @cached_property
    def blocks(self) -> Blocks:
        sizes = [self._own_size] if self._own_terms else []
        for delta in self.plant.deltas:
            whole = delta.before.outputs, delta.after.inputs
            sizes += [whole] if delta.coupled else [(1, 1)] * whole[0]
        rows, columns = (np.repeat(np.arange(len(sizes)), x) for x in zip(*sizes, strict=True))
        return Blocks(tuple(rows.tolist()), tuple(columns.tolist()))

    @property
    def roots(self) -> Array:
        weights = [weight for _, weight in self.extended.terms]
        return np.concatenate([w.roots for w in weights + [x.after for x in self.plant.deltas]])

    @cached_property
    def _corrections(self) -> list[Array]:
        """For each term of `extended`, the constant that is to be added to its function."""
        found, deltas = [], self.plant.deltas
        readers = [len(deltas)] * len(self._own_terms) + list(range(len(deltas)))
        for (on, _), reader in zip(self.extended.terms, readers, strict=True):
            parts = [np.zeros((self.plant.opened.outputs, self._own_size[1]))]
            parts += [self._shown(delta, k, reader) for k, delta in enumerate(deltas)]
            picks = self.plant.picks(on)
            found.append(picks.signs[:, None] * np.hstack(parts)[picks.rows])
        return found

    def _shown(self, delta: Delta, own: int, reader: int) -> Array:
        """How the signals, as the Delta at the place `reader` sees them, differ by this one's."""
        at, shown = self.plant.ports, np.zeros((self.plant.opened.outputs, len(delta.drives)))
        for k, (port, entry) in enumerate(delta.drives):
            if port == "injection" and own <= reader:
                shown[at["applied"].start + entry, k] = -1
            if port == "noise" and own < reader:
                shown[[at["sensed"].start + entry, *delta.copies[entry : entry + 1]], k] = 1
        return shown

    def _changes(self, points: Array) -> tuple[Array, Array]:
        """M is the matrix of `extended` plus the first, times the second."""
        terms = zip(self.extended.terms, self._corrections, strict=True)
        offset = np.concatenate([weight(points) @ constant for (_, weight), constant in terms], 1)
        after = np.zeros((len(points), offset.shape[2], len(self.blocks.columns)), complex)
        row = column = self._own_size[1]
        after[:, :row, :row] = np.eye(row)
        for weight in (delta.after for delta in self.plant.deltas):
            after[:, row : row + weight.outputs, column : column + weight.inputs] = weight(points)
            row, column = row + weight.outputs, column + weight.inputs
        return offset, after

    def matrix(self, extended: Array, points: Array) -> Array:
        """M, from the closed loop's matrix of `extended` at the points."""
        offset, after = self._changes(points)
        return times(extended + offset, after)

    def factors(self, opened: Array, points: Array) -> Factors:
        """Those of M, from the responses of the open loop at the points."""
        found, (offset, after) = (
            self.plant.factors(opened, self.extended, points),
            self._changes(points),
        )
        references = np.zeros((len(found.references), after.shape[2]))
        references[:, : self._own_size[1]] = found.references[:, : self._own_size[1]]
        direct, right = times(found.direct + offset, after), times(found.right, after)
        return found._replace(direct=direct, right=right, references=references)
