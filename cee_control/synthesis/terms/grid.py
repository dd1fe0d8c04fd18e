"""The plants' responses, and the factors of each bound on a gain, at a set of frequencies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...loops.problem import Bound, Factors, Generalized
from ...loops.two_dof import references_of
from ...loops.unmodelled import Interconnection
from ...systems.checks import Array
from ...systems.realization import Realization
from .loop_shifting import LoopShift
from .scalings import Exposed

#: A row whose terms exceed the bound by this factor, beside a pole of the plant, is only rounding.
_SWAMPED = 1e10


@dataclass(frozen=True, eq=False)
class Grid:
    """One loop for each plant and point, and one row for each bound that holds there.

    A row has the `Factors` of its bound. Without a feedforward it has no `references`.
    """

    nu: Array
    points: Array
    internal_model: Array
    #: For each loop: its point, its plant's place among the scenarios, and P22 there.
    at: Array
    place: Array
    plant: Array
    #: For each loop: the K0 of a `LoopShift`, or 0, and P22 under it. The factors are for ``K -
    #: K0``.
    centre: Array
    centred: Array
    #: For each row: its loop, its term, the length of the curve that it stands for, the number of
    #: its tracker or else -1, and its factors.
    index: Array
    term: Array
    length: Array
    tracker: Array
    direct: Array
    on_y: Array
    on_u: Array
    right: Array
    references: Array
    #: The rows that must hold under unmodelled dynamics. Their factors are those of M.
    exposed: tuple[Exposed, ...] = field(kw_only=True)

    @staticmethod
    def of(
        plants: Sequence[Generalized],
        model: Realization,
        bounds: Mapping[int, Bound],
        nu: Array,
        points: Array,
        regularisers_from: float = np.inf,
        chosen: Sequence[Array] = (),
        shifts: Sequence[LoopShift] = (),
        robust: int = 0,
    ) -> "Grid":
        """The points are those of the frequencies nu, or lie on a curve beside them.

        The bounds are keyed by their terms' places. Regularisers make do with every third point.
        Each plant is seen at all of the points, or at those that are `chosen` for it. The
        first terms, as many as are `robust`, must hold under any unmodelled dynamics.
        """
        ports, chosen = plants[0].ports, chosen or [np.arange(len(points))] * len(plants)
        responses = [p.responses(nu[k], points[k]) for p, k in zip(plants, chosen, strict=True)]
        opened, at = np.concatenate(responses), np.concatenate(chosen)
        inner = opened[:, ports["y"], ports["u"]]
        centre = np.zeros(inner.swapaxes(1, 2).shape)
        if shifts:
            each = zip(shifts, responses, chosen, strict=True)
            shifted = (own.shifted(response, points[k]) for own, response, k in each)
            opened, centre = map(np.concatenate, zip(*shifted, strict=True))
        place = np.repeat(np.arange(len(plants)), [len(k) for k in chosen])
        if min(bounds, default=0) >= regularisers_from:  # no other rows would show a sharp peak
            regularisers_from = np.inf
        is_nominal, has_deltas = np.array([(p.is_nominal, bool(p.deltas)) for p in plants])[place].T
        frequencies, parts = nu[at], list[_Part]()
        sizes = [
            (sum(w.outputs for _, w in b.terms), plants[0].size(b.on)[1]) for b in bounds.values()
        ]
        for k, bound in bounds.items():
            wanted = (bound.band[0] <= frequencies) & (frequencies <= bound.band[1])
            if k >= regularisers_from:
                wanted &= at % 3 == 1
            if bound.nominal:
                wanted &= is_nominal
            elif k < robust:
                for own in np.unique(place[has_deltas]):
                    under = Interconnection(plants[own], bound)
                    sizes.append((len(under.blocks.rows), len(under.blocks.columns)))
                    if len(inside := np.flatnonzero(wanted & (place == own))):
                        factors = under.factors(opened[inside], points[at[inside]])
                        parts.append(_Part.sound(k, inside, factors, under))
                wanted &= ~has_deltas
            if len(inside := wanted.nonzero()[0]):
                factors = plants[0].factors(opened[inside], bound, points[at[inside]])
                parts.append(_Part.sound(k, inside, factors))
        index = np.concatenate([np.zeros(0, int), *(part.loops for part in parts)])
        which = np.repeat(np.array([x.term for x in parts], int), [len(x.loops) for x in parts])
        height, width = np.max([(1, 1), *sizes], axis=0)
        ny, controls = plants[0].measurements, plants[0].controls
        shapes = [(height, width), (height, ny), (height, controls), (ny, width)]
        shapes.append((references_of(model), width))
        padded = [np.zeros((len(index), *shape), complex) for shape in shapes]
        stop, exposed = 0, []
        for _, inside, (*own, references), joined in parts:
            start, stop = stop, stop + len(inside)
            own.append(references[None, : references_of(model)])
            for whole, factor in zip(padded, own, strict=True):
                whole[start:stop, : factor.shape[1], : factor.shape[2]] = factor
            if joined and len(inside):
                exposed.append(Exposed.of(np.arange(start, stop), joined))
        loops = at, place, inner, centre, opened[:, ports["y"], ports["u"]]
        length = np.concatenate([_lengths(points[k]) for k in chosen])[index]
        rows = index, which, length, np.full(len(index), -1)
        return Grid(nu, points, model(points), *loops, *rows, *padded, exposed=tuple(exposed))

    def by_loop(self, at_points: Array) -> Array:
        """From a value at each point. It is several times quicker than indexing."""
        return at_points.take(self.at, 0)

    def by_row(self, in_loops: Array) -> Array:
        return in_loops.take(self.index, 0)

    def tracking(self, count: int) -> "Grid":
        """With its points taken so many at a time, as trackers that each move with one pole."""
        keys = self.term, self.place[self.index], self.at[self.index] // count
        sizes = [key.max(initial=0) + 1 for key in keys]
        return replace(self, tracker=np.ravel_multi_index(keys, sizes))

    def joined(self, other: "Grid") -> "Grid":
        """With the points of another grid of the same problem, which stand for no length."""
        more = vars(other) | {
            "at": other.at + len(self.nu),
            "index": other.index + len(self.at),
            "length": 0 * other.length,
        }
        *arrays, _ = vars(self).items()
        exposed = tuple(x._replace(rows=x.rows + len(self.index)) for x in other.exposed)
        both = {name: np.concatenate([part, more[name]]) for name, part in arrays}
        return Grid(**both, exposed=self.exposed + exposed)


class _Part(NamedTuple):
    """One term's rows, for some of the loops."""

    term: int
    loops: Array
    factors: Factors
    joined: Interconnection | None

    @staticmethod
    def sound(
        term: int, loops: Array, factors: Factors, joined: Interconnection | None = None
    ) -> "_Part":
        """Without the rows that are only rounding."""
        if not np.abs(factors.direct).max() < _SWAMPED:
            kept = np.abs(factors.direct).max(axis=(1, 2)) < _SWAMPED
            loops = loops[kept]
            factors = Factors._make([*(x[kept] for x in factors[:-1]), factors.references])
        return _Part(term, loops, factors, joined)


def _lengths(points: Array) -> Array:
    if len(points) < 2:
        return np.ones(len(points))
    gaps = np.abs(points[1:] - points[:-1])
    return np.concatenate([gaps[:1], np.abs(points[2:] - points[:-2]) / 2, gaps[-1:]])
