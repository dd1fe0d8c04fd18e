"""The search for a controller of few states whose norm is near the least, or below a target."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..errors import ConvergenceError
from ..loops.loop import Loop
from ..loops.problem import Bound, Problem, unit_bound
from ..plants.region import nonzero_sizes
from ..systems.checks import BREAKDOWNS
from ..systems.realization import Realization
from .riccati.floor import Floor
from .riccati.optimum import Ladders, Rung
from .structure import Structure
from .tuning.family import Family
from .tuning.fixed import best_of_order
from .tuning.order import Patience, fewest_states, from_below
from .tuning.progress import Effort
from .tuning.slack import gain_bound, with_less_gain
from .tuning.tuner import Stop, Tuned, Tuner
from .versions import Version, versions

_log = logging.getLogger(__name__)

#: The promise: a norm within this factor of the least.
PROMISE = 1.02

#: Against a lower bound: the norm of a first controller, where tuning stops, and the most that is
#: given away for fewer states.
_FIRST, _GOAL, _ACCEPT = 1.007, 1.015, 1.0195

#: Against a target, where tuning stops, and what it accepts.
_BELOW, _JUST_BELOW = 0.995, 1 - 2e-6

#: Tuning keeps a continuous controller's poles within this factor of the fastest given root.
_FASTEST = 900

#: Reduction, and tuning at a given order, are discouraged from raising the gain by more than this.
_MORE_GAIN, _MORE_GAIN_AT_ORDER = 2.0, 30.0

#: Where the least norm needs unbounded gain, the gain stops here; sooner if that norm is 0, which
#: is a lower bound this far below the norm reached. In any units it may be this many times the
#: gentlest start's.
_LARGEST_GAIN, _MODERATE_GAIN, _VANISHED, _GAIN_RANGE = 3e6, 1e6, 1e-3, 1e3

#: A gentle controller's gamma, against the least of its rung.
_LOOSE = 1.5

#: In a hurry, a guess is tuned only if it starts this near, and before so much effort is spent;
#: a quarter of that for a MIMO loop, whose steps take longer.
_NEAR_GUESS, _HURRIED = 1.3, 400

#: A plant of more states has many to spare, and each costs more to remove.
_LARGE = 32

_BUDGET, _FIXED_BUDGET = 3_000, 8_000


@dataclass(frozen=True, eq=False)
class Found:
    """A stabilising controller, its norm, and the conditioning of its Riccati equations."""

    controller: Realization
    norm: float
    rcond: list[float]
    rolloff: int


@dataclass(frozen=True, eq=False)
class _Start:
    """A controller of full order, in the structure that it was made for."""

    structure: Structure
    free: Realization
    norm: float
    loop: Loop
    rung: Rung | None = None
    #: Gives full-order controllers far from the optimum. With less gain, they reduce better.
    gentle: Callable[[], Iterable[Realization]] = tuple

    @cached_property
    def gain(self) -> float:
        return self.loop.peak(unit_bound("CS", self.loop.plant))[0]


def candidates(
    problem: Problem, floor: Floor, target: float | None, max_order: int | None
) -> Iterator[Found]:
    """Controllers for a problem with one plant and one bound, best first."""
    start = _best_start(problem, floor, target)
    if start is None:
        return
    rcond = start.rung.standard.rcond(start.rung.gamma) if start.rung else [1.0] * 4
    if start.rung and any(start.rung.easing):  # each digit of the bound is room for fewer states
        floor.highest(start.norm)
    # Where the least norm is not pinned down, what has been reached stands in for it.
    level = target or (floor.proved if start.norm <= 1.05 * floor.proved else start.norm / _FIRST)
    found = []
    if level and not (target and floor.rules_out(target, start.norm)):
        with Effort(_BUDGET) as effort:
            tuner = _tuner(problem, start, level, target is not None, effort)
            try:
                found = [(t.free, t.ratio * level) for t in _improved(tuner, start, max_order)]
            except BREAKDOWNS as error:
                _log.debug("tuning broke down: %s", error)
    for free, norm in [*found, (start.free, start.norm)]:
        yield Found(start.structure.controller(free), norm, rcond, start.structure.options.rolloff)


def _best_start(problem: Problem, floor: Floor, target: float | None) -> _Start | None:
    """The first start that is good enough; if none is, the gentlest that is about the best."""
    starts: list[_Start] = []
    for start in _starts(problem, floor, target):
        _log.debug("a start of %d states has the norm %g", start.free.order, start.norm)
        floor.witness(start.norm)
        hopeful = target and floor.proved < target
        if start.norm <= (_JUST_BELOW * target if target and hopeful else _GOAL * floor.proved):
            return start
        starts.append(start)
    if not starts:
        return None
    # Where more gain always helps, it stops at what python-control can still close a loop with.
    least = floor.highest(min(start.norm for start in starts))
    vanishes = least < _VANISHED * min(start.norm for start in starts)
    gentlest = min((start.gain for start in starts if start.gain), default=0)
    most = max(_GAIN_RANGE * gentlest, _MODERATE_GAIN if vanishes else _LARGEST_GAIN)
    best = min(
        start.norm for start in starts if start.gain <= most or start.norm <= _ACCEPT * least
    )
    allowed = 1.005 * best if best > _ACCEPT * least else max(_GOAL * least, best)
    return min((start for start in starts if start.norm <= allowed), key=lambda start: start.gain)


def _starts(problem: Problem, floor: Floor, target: float | None) -> Iterator[_Start]:
    plant, idle = problem.plants[0], None
    if not problem.domain.slow(plant.poles).any():
        structure = Structure.of(problem)
        nothing = Realization.static(np.zeros((plant.controls, structure.model.outputs)))
        idle = _measured(problem, structure, nothing, None)
    if idle is not None and (idle.norm == 0 or idle.norm < (target or 0)):
        yield idle
    for version in versions(problem):
        ladders = Ladders(version.problem, Structure.of(version.problem), floor)
        for rungs in ladders.descents():
            if idle is not None:
                yield idle
            for rung, gamma in _attempts(ladders, rungs, floor.proved, target):
                free = rung.free_part(gamma)
                free = free and version.free_part(free)
                if free and (start := _measured(problem, version.structure, free, rung)):
                    yield replace(start, gentle=partial(_gentle, version, ladders))
    if idle is not None:
        yield idle


def _attempts(
    ladders: Ladders, rungs: list[Rung], least: float, target: float | None
) -> Iterator[tuple[Rung, float]]:
    """Rungs and gammas to take controllers from. A looser gamma is solved more accurately."""
    last = min(rungs, key=lambda rung: rung.gamma)
    if target and last.gamma < target:
        first = next(rung for rung in rungs if rung.gamma < target)
        for rung in (first, last):
            room = min(target / rung.gamma, 2.0)
            yield ladders.gentlest(rung, target / room**0.6), target / room**0.3
    if last.gamma <= _FIRST * least:
        yield ladders.gentlest(last, 1.0025 * last.gamma), 1.004 * last.gamma
    for rung in rungs if last.gamma > _FIRST * least else rungs[::-1][:3]:
        yield rung, 1.005 * rung.gamma
    yield from ((last, slack * last.gamma) for slack in (1.012, 1.05))


def _measured(
    problem: Problem, structure: Structure, free: Realization, rung: Rung | None
) -> _Start | None:
    loop = Loop(problem.domain, problem.plants[0], structure.controller(free))
    try:
        loop.check()
        return _Start(structure, free, loop.norm(problem.bounds[0])[0], loop, rung)
    except (ConvergenceError, *BREAKDOWNS):
        return None


def _tuner(problem: Problem, start: _Start, level: float, targeted: bool, effort: Effort) -> Tuner:
    domain, structure = problem.domain, start.structure
    roots = np.concatenate([problem.plants[0].roots, *(weight.roots for weight in problem.weights)])
    fastest = (
        np.inf if domain.discrete else _FASTEST * nonzero_sizes(roots).max(initial=0) or np.inf
    )
    scaled = problem.with_bounds(problem.bounds[0].scaled(1 / level))
    goal, accept = (_BELOW, _JUST_BELOW) if targeted else (_GOAL, _ACCEPT)
    tuner = Tuner(
        scaled, structure, Family(scaled, structure), effort, goal, accept, fastest=fastest
    )
    creeps = domain.on_boundary(roots[np.isfinite(roots)]).any()
    return replace(
        tuner, least_decay=(0.05 if creeps else 1e-3) * min(tuner.slowest(start.free), 1e300)
    )


def _improved(tuner: Tuner, start: _Start, max_order: int | None) -> list[Tuned]:
    """With the fewest states and a moderate gain, or the best at `max_order`; best first."""
    singular = start.rung is not None and any(start.rung.easing[1:])
    allowed = np.inf if max_order is None else max_order - start.structure.model.order
    guarded = replace(tuner, guards=_guard(tuner, start.gain, _MORE_GAIN) if singular else ())
    first = guarded.tune(start.free, Stop.AT_BEST)
    if first is None:
        return []
    if first.ratio > tuner.accept:  # fewer states may still do as well
        guarded = replace(guarded, goal=first.ratio * 1.003, accept=first.ratio * 1.005)
    if first.free.order > allowed:
        # The effort is better spent at that order, so only states that cost nothing go first.
        tuned = fewest_states(guarded, first, Patience(1, guarded.accept))
        if tuned.free.order > allowed:
            return _at_order(tuner, start, tuned, int(allowed))
        first = tuned
    tuned = _reduced(guarded, start, first)
    if not singular:
        return [tuned, first]
    tuner.effort.allow(_BUDGET / 4)
    return [with_less_gain(guarded, tuned), tuned, first]


def _reduced(tuner: Tuner, start: _Start, first: Tuned) -> Tuned:
    order, loop_size = tuner.problem.plants[0].system.order, start.structure.plant.D.size
    if order > _LARGE:
        tuner.effort.allow(_BUDGET * min((order / _LARGE) ** 2, 3))
    elif start.rung is not None and not any(start.rung.easing):
        # A small regular problem is wanted at once, and seldom goes far below the plant's order.
        hurried = Patience(1, _NEAR_GUESS, _HURRIED / min(loop_size, 4), order)
        return fewest_states(tuner, first, hurried)
    patience = Patience(4 if loop_size == 1 else 2)
    tuned = fewest_states(tuner, first, patience)
    if 0 < tuned.free.order < first.free.order - 1:
        afresh = from_below(tuner, first, range(tuned.free.order)[-1:], patience.tries)
        return tuned if afresh is None else fewest_states(tuner, afresh, patience)
    return tuned


def _at_order(tuner: Tuner, start: _Start, parent: Tuned, order: int) -> list[Tuned]:
    tuner.effort.allow(_FIXED_BUDGET)
    guards = _guard(tuner, start.gain, _MORE_GAIN_AT_ORDER)
    fixed = replace(tuner, guards=guards, least_decay=tuner.least_decay / 100)
    others = (free for free in start.gentle() if tuner.slowest(free) > 0)
    best = best_of_order(fixed, parent, order, others)
    if best is None:
        return [parent]
    if best.ratio <= tuner.accept:
        return [fewest_states(fixed, best, Patience(2)), best, parent]
    return [best, parent]


def _gentle(version: Version, ladders: Ladders) -> Iterator[Realization]:
    for rung in ladders.gentle():
        if free := rung.free_part(_LOOSE * rung.gamma):
            yield version.free_part(free)


def _guard(tuner: Tuner, gain: float, factor: float) -> tuple[Bound, ...]:
    return (gain_bound(tuner, factor * gain),) if gain else ()
