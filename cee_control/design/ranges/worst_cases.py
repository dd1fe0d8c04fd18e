"""The search of a box for the plant on which each figure of a loop is worst."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from ...loops.loop import Loop
from ...loops.peak import ALL_FREQUENCIES
from ...loops.problem import MET, Bound, unit_bound
from ...loops.robust import highest
from ...plants.weight import UnboundedError
from ...synthesis.settings import PEAK, UNFELT
from ...synthesis.terms.gain import bounds_among
from ...synthesis.terms.term import Term
from ...systems.checks import Array
from ..reading.plants import generalized
from ..reading.request import Request
from ..specs.base import AnySpec
from ..specs.gain import Spec
from .box import Loops
from .climbing import climbed, flips, peaks_among
from .humps import highest_humps
from .instability import is_unstable

#: So many peaks of the sample get a climb, and as many humps of a gain. A climb has settled when a
#: step gains this share.
_CLIMBS, _SETTLED = 4, 1e-5

#: A peak of S that no spec bounds joins the design's plants if it is this much above theirs.
_PEAK_ROOM = 1.05


@dataclass(frozen=True, eq=False)
class Figures:
    """Some ratios of a stable loop that are found together. The higher, the worse."""

    of: Callable[[Loop], Sequence[float]]
    #: The level above which a plant must join the design, given the highest on its plants so far.
    allowed: Callable[[float], float] = lambda _: MET
    #: If there is one figure, the bounds on gains among its parts.
    bounds: tuple[Bound, ...] = ()
    #: Their logarithms at the points that have been seen, for the one controller that they serve.
    seen: dict[bytes, Array] = field(default_factory=dict)


def asked_figures(request: Request) -> Iterator[Figures]:
    """Those of the specs, the options and the objective, and the peak of S."""
    other = replace(generalized(request.plants[0]), is_nominal=False)
    bounds = [bound for bound in request.bounds if not bound.nominal]
    if request.gamma:
        bounds.append(request.gamma_bound.scaled(1 / request.gamma))
    yield from (Figures(partial(_gain, bound), bounds=(bound,)) for bound in bounds)
    for spec in request.specs:
        if not (spec.nominal or isinstance(spec, Spec)):
            yield Figures(partial(_quantities, spec, request))
    if rate := request.options.decay_rate:
        yield Figures(lambda loop: [rate / loop.slowest])
    if objective := request.objective:
        terms = tuple(term for term in objective.terms if term.covers(other))
        level = objective.enough
        own = tuple(bounds_among(terms).values())
        yield Figures(partial(_achieved, terms), lambda x: level if x <= level else UNFELT * x, own)
    peak = unit_bound(request.gamma_bound.on, other)
    if not any(_is_like(bound, peak) for bound in bounds):
        is_free = request.bounds_peak or request.literal
        yield Figures(
            partial(_gain, peak),
            lambda x: np.inf if is_free else _PEAK_ROOM * max(x, PEAK),
            (peak,),
        )


def margin_figures() -> Figures:
    """Those that every report has."""
    return Figures(_inverse_margins, lambda _: np.inf)


def _is_like(bound: Bound, peak: Bound) -> bool:
    ((on, weight), *_), is_whole = bound.terms, bound.band == ALL_FREQUENCIES
    D = weight.system.D
    return (
        is_whole
        and on == peak.on
        and weight.is_static
        and np.array_equal(D, D[0, 0] * np.eye(len(D)))
    )


def _gain(bound: Bound, loop: Loop) -> list[float]:
    try:
        return [highest(loop, bound)]
    except UnboundedError:
        return [np.inf]


def _quantities(spec: AnySpec, request: Request, loop: Loop) -> list[float]:
    return [*spec._judged([loop], request.plants[0], None)[0][1].values()]


def _achieved(terms: tuple[Term, ...], loop: Loop) -> list[float]:
    try:
        return [max((term.achieved(loop) for term in terms), default=0.0)]
    except UnboundedError:
        return [np.inf]


def _inverse_margins(loop: Loop) -> list[float]:
    each = [(*end.gain_range, end.phase, end.disk, end.delay) for end in loop.margins]
    return [*(1 / np.array([[x.value for x in end] for end in each]).min(axis=0))]


def worst_cases(
    loops: Loops, figures: Figures, points: Array, climbs: int = _CLIMBS
) -> Iterator[tuple[int, Array, float]]:
    """Local maxima from these points: for each, which figure it is of, where it is, and its value.

    That is infinite where the loop is unstable.
    """
    ends, count = loops.box.ends(), len(figures.of(loops.at(points[0])))
    for which in range(count):
        height, best, found = partial(_height, loops, figures, count, which), points[0], []
        starts = peaks_among(points, np.array([*map(height, points)]))[:climbs]
        for k in starts:
            found.append(climbed(height, points[k], ends, _SETTLED, wanted=height(best)))
            best = max(best, found[-1], key=height)
        for bound in figures.bounds if np.isfinite(height(best)) else ():
            each = dict(enumerate(map(loops.at, points)))
            for k, band in islice(highest_humps(each, bound), climbs):
                own = partial(_height, loops, Figures(partial(_gain, band)), 1, 0)
                if k not in starts or own(points[k]) < height(points[k]) - _SETTLED:
                    top = climbed(own, points[k], ends, _SETTLED, wanted=height(best))
                    if height(top) > height(best):
                        found.append(best := climbed(height, top, ends, _SETTLED))
        for _ in range(climbs):
            if height(other := max(flips(best, ends), key=height)) <= height(best) + _SETTLED:
                break
            found.append(best := climbed(height, other, ends, _SETTLED))
        yield from ((which, point, float(np.exp(height(point)))) for point in found)


def _height(loops: Loops, figures: Figures, count: int, which: int, point: Array) -> float:
    """The logarithm of one of so many figures."""
    if (key := point.tobytes()) not in figures.seen:
        ratios = [np.inf] * count if is_unstable(loops, point) else figures.of(loops.at(point))
        ratios = np.nan_to_num(ratios, nan=np.inf, posinf=np.inf).tolist()
        figures.seen[key] = np.log(np.maximum(ratios, 1e-100))
    return float(figures.seen[key][which])
