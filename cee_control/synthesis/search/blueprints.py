"""The search's plan for a controller that the user's own function builds.

The user's start comes first. After it, values are drawn evenly from the ranges, round by round, and
the most promising of each round are stabilised and tuned, after `matching` and as they are. A bare
start keeps its sign in every other round, from the first on, since that is as a rule what it means.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

import numpy as np
from scipy.stats import qmc

from ...loops.peak import frequency_grid
from ...systems.checks import Array
from ...systems.realization import Realization
from ..budget import attempt, log
from ..controllers.tunable import Blueprint, TunableForm, values_of
from ..settings import PHASE, ROOM, SAME, STARTS, UNFELT
from ..structure import speed_range
from ..terms.pole import StableController
from ..terms.term import Term
from ..tuning.tuner import NO_PEAKS, Stop, Tuner
from .costs import costs_of
from .driver import Result, firm, with_creep_guard
from .matching import Target, targets
from .optimum import least
from .preferences import preferring
from .slack import with_less_tail
from .task import Candidate, Task

#: The draws in a round, for each parameter; and the rounds before the search gives up.
_DRAWS, _ROUNDS = 8, 6

#: If so many rounds end at the same miss, the next would too.
_AGREEING = 3

#: Matches from the draws that are nearest end in one or two places, so more would be the same.
_MATCHED = 2


def candidates(task: Task, tuner: Tuner, blueprint: Blueprint) -> list[Candidate]:
    """Stabilising controllers, best first."""
    problem, speeds = tuner.problem, speed_range(tuner.problem)
    roots = problem.domain.to_half_plane(problem.plants[0].roots)
    nu = frequency_grid(np.append(roots, -np.array(speeds)), 3, 10)
    kinds = {each.ranges: each for each in (blueprint.signed, blueprint)}.values()
    forms = [TunableForm(each, problem.domain, nu, tuner.budget) for each in kinds]
    stable = StableController(speeds[0])
    results = _explored(task, tuner.requiring(stable) if task.stable else tuner, forms)
    found = [Candidate(result.tuned.free) for result in results]
    if met := [result for result in results if result.met]:
        with attempt("spending the slack"):
            found[:0] = _finished(task, met, stable, forms[-1])
    whole = tuner.structure.controller
    return [
        each._replace(controller=whole(each.controller), values=values_of(each.controller))
        for each in found
    ]


def _explored(task: Task, tuner: Tuner, forms: list[TunableForm]) -> list[Result]:
    """Best first. Rounds go on until the specs are met, or several end at the same miss."""
    results: list[Result] = []
    misses: list[float] = []
    sequence = qmc.Halton(len(forms[0].blueprint.ranges), seed=0)
    good = targets(task, tuner)
    for count in range(_ROUNDS):
        form = forms[count % len(forms)]
        tuner = replace(tuner, form=form)
        starts = _drawn(task, tuner, form, sequence.random(_DRAWS * sequence.d), good)
        if count < len(forms) and any(each.start is not None for each in form.blueprint.ranges):
            starts = chain([form.of(form.blueprint.first)], starts)
        found = _round(tuner, starts, STARTS if task.objective else 1)
        results = sorted(results + found, key=Result.miss)
        if results and results[0].met:
            return results
        misses += [closest.tuned.ratio for closest in found[:1]]
        if sum(miss < SAME * min(misses) for miss in misses) == _AGREEING:
            break
    return [firm(results[0]), *results[1:]] if results else []


def _round(tuner: Tuner, starts: Iterator[Realization], enough: int) -> list[Result]:
    """Best first. Starts are tuned until `enough` of them meet the specs."""
    found: list[Result] = []
    for start in starts:
        found += _tuned(tuner, start, Stop.IF_HOPELESS)
        if sum(result.met for result in found) >= enough:
            break
    if found and not any(result.met for result in found):  # the closest is worth its last digits
        found += _tuned(tuner, min(found, key=Result.miss).tuned.free, Stop.AT_BEST)
    return sorted(found, key=Result.miss)


def _tuned(tuner: Tuner, start: Realization, stop: Stop) -> list[Result]:
    tuner.budget.begin("tuning the parameters", PHASE)
    with attempt("a start"):
        if (free := tuner.stabilised(start, guided=True)) is not None:
            tuner = with_creep_guard(tuner, slowest := tuner.family.slowest(free))
            if tuned := tuner.tune(free, stop):
                log.debug("a start tunes to %g at %s", tuned.ratio, values_of(tuned.free))
                return [Result(tuner, tuned, tuned, slowest)]
    return []


def _drawn(
    task: Task, tuner: Tuner, form: TunableForm, draws: Array, good: Iterator[Target]
) -> Iterator[Realization]:
    """First those that are matched to the next good controller. Then those that come nearest to
    the specs take turns with those that are least unstable."""
    tuner.budget.status = "trying values from the ranges"
    drawn = [form.of(form.blueprint.drawn(shares)) for shares in draws]
    with attempt("matching a good controller"):
        for target in islice(good, 1):
            for free in sorted(drawn, key=target.distance)[:_MATCHED]:
                yield target.matched(form, free)
    judge, stable, unstable = tuner.requiring(*task.peak), [], []
    for free in drawn:
        with attempt("judging a draw"):
            if (rate := tuner.family.slowest(free)) > 0:
                stable.append((judge.sampled(tuner.family.active, free, NO_PEAKS).worst, free))
            else:
                unstable.append((-rate, free))
    best = ([free for _, free in sorted(x, key=lambda pair: pair[0])] for x in (stable, unstable))
    yield from islice(filter(None, chain(*zip_longest(*best))), STARTS)


def _finished(task: Task, met: list[Result], stable: Term, form: TunableForm) -> list[Candidate]:
    """An objective is pursued in the `form` that lets the parameters have any sign."""
    held = preferring(task, met, stable)
    if task.objective:
        held.capped(task.objective, any_order=False)
        starts = [held.free, *(result.tuned.free for result in met[1:])]
        held.tuner = replace(held.tuner, form=form)
        best = least(held, task.objective, (form.of(values_of(free)) for free in starts))
    else:
        held.modest()
        best = None
        if not task.problem.measured:
            best = held.kept(lambda tuner: with_less_tail(tuner, [held.free], [], 0, ROOM))
    found = [Candidate(held.free, None, held.excess)]
    if best is not None:
        unbounded = held.stopped(best.free)
        costs = () if unbounded else costs_of(task, held, best)
        found.insert(0, Candidate(best.free, None, held.excess, unbounded, costs=costs))
        aims = tuple(term.scaled(UNFELT * best.value) for term in task.objective)
        if not task.literal and held.input_margins(best.free, aims):
            found.insert(0, found[0]._replace(controller=held.free))
    return found
