"""The search's plan for specs at any order: Riccati starts, the preferences, and the objective."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, zip_longest

import numpy as np

from ...loops.problem import Problem, level_bound
from ...systems.realization import Realization
from ..budget import Budget, attempt
from ..controllers.free import Free
from ..riccati.starts import first_controllers
from ..settings import FEW_MODES, LARGE, MORE_GAIN, PHASE, SAME, STARTS
from ..structure import Structure, speed_range
from ..terms.gain import Gain
from ..terms.pole import Decay, StableController
from ..terms.term import Goal, Term
from ..tuning.family import Family
from ..tuning.minimise import Minimum, achieved, holding
from ..tuning.tuner import Tuner
from .driver import Plan, Result, explored
from .guesses import Parent, grown
from .optimum import by_order, chosen
from .order import Patience
from .preferences import Preferences, gain_is_bounded
from .slack import gain_of, is_tail, with_less_gain, with_less_tail
from .task import Candidate, Task

THOROUGH = Patience(4, afresh=FEW_MODES)


def tuner_for(task: Task, budget: Budget) -> Tuner:
    problem = _guided(task.problem, task.terms)
    shape, rate = problem.shape, problem.options.decay_rate
    structure = Structure.of(problem)
    goal = Goal((*map(Gain, problem.bounds), *task.terms, *([Decay(rate)] if rate else [])))
    if not problem.covers("S", "T", "Si", "Ti"):
        guard = level_bound("Si" if shape[0] > shape[1] else "S", _loose_peak(task), shape)
        goal = replace(goal, guards=(Gain(guard),))
    return Tuner(problem, structure, Family(problem, structure), Free(structure), goal, budget)


def _guided(problem: Problem, terms: tuple[Term, ...]) -> Problem:
    speeds = tuple(speed for term in terms for speed in term.speeds)
    guides = tuple(g for term in terms for g in term.guides(problem.domain, problem.shape))
    problem = replace(problem, speeds=problem.speeds + speeds, guides=problem.guides + guides)
    ceiling = min((term.ceiling for term in terms), default=np.inf)
    if ceiling < problem.domain.omega(speed_range(problem)[1]):
        return replace(problem, speeds=(*problem.speeds, ceiling / 3))
    return problem


def _loose_peak(task: Task) -> float:
    return 3 * max(task.limit, 1.0)


def riccati_starts(task: Task, tuner: Tuner, hints: Iterable[Realization]) -> Iterator[Realization]:
    """Designs for the first plant and for those that bind, taking turns with the hints."""
    problem, family, structure, peak = (
        tuner.problem,
        tuner.family,
        tuner.structure,
        _loose_peak(task),
    )

    def miss(free: Realization) -> float:
        return tuner.start(free).worst if family.slowest(free) > 0 else np.inf

    def others() -> Iterator[Realization]:
        for turn in range(1, 5):
            if turn < len(family.active):
                found = first_controllers(problem, structure, family.active[turn].plant, peak)
                yield from islice(found, turn % 2, turn % 2 + 1)

    own = first_controllers(problem, structure, problem.plants[0], peak)
    rates = (term.decay_for(problem.domain, problem.plants[0].poles) for term in task.terms)
    if (rate := max(rates, default=0)) > problem.options.decay_rate:
        brisk = replace(problem, options=replace(problem.options, decay_rate=rate))
        other = Structure.of(brisk)
        found = islice(first_controllers(brisk, other, problem.plants[0], peak), 2)
        own = chain(filter(None, (structure.free_of(other.controller(k)) for k in found)), own)
    if problem.plants[0].system.order > LARGE:
        own = iter(sorted(own, key=miss))
    hints = filter(None, map(structure.free_of, hints))
    turns = chain(islice(own, 2), chain.from_iterable(zip_longest(others(), own, hints)))
    return filter(None, turns)


def given_start(task: Task, tuner: Tuner) -> tuple[Realization | None, bool]:
    """The free part of the user's controller, and whether that is just what was given.

    One that lacks the required poles gets them, and is then only a start.
    """
    structure = tuner.structure
    with attempt("taking up the start"):
        if task.start is not None:
            free = structure.own_free_part(task.start)
            if free is not None and structure.satisfies(free):
                return free, True
            return structure.free_part(task.start), False
    return None, False


def meets(tuner: Tuner, free: Realization) -> bool:
    """On every plant, as it is."""
    with attempt("judging a controller"):
        if tuner.family.slowest(free, tuner.family.members) > 0:
            ratio = tuner.measured(tuner.start(free))[0]
            return max(ratio, tuner.screened(free, tuner.accept)) <= tuner.accept
    return False


def candidates(task: Task, tuner: Tuner, hints: Iterable[Realization]) -> list[Candidate]:
    """Stabilising controllers of any order, best first. The `hints` are more starts."""
    structure, stable = tuner.structure, StableController(speed_range(tuner.problem)[0])
    allowed = np.inf if task.max_order is None else task.max_order - structure.model.order
    tuner = tuner.requiring(stable) if task.stable else tuner
    start, is_given = given_start(task, tuner)
    starts = chain([start] if start else [], riccati_starts(task, tuner, hints))
    plan = Plan(tuner, starts, allowed, THOROUGH)
    results = explored(plan)
    met = plan.accepted(results)
    if met and task.stable is None:
        met = _stable_ones(plan, met, results, stable) or met
    found = [Candidate(result.tuned.free) for result in results]
    if met:
        with attempt("spending the slack"):
            found[:0] = _finished(task, met, stable, allowed, start)
    if start and is_given and not plan.excess(start) and meets(tuner, start):
        found = no_worse_than(start, found, task, tuner)
    return [each._replace(controller=structure.controller(each.controller)) for each in found]


def no_worse_than(
    start: Realization, found: list[Candidate], task: Task, tuner: Tuner
) -> list[Candidate]:
    """With a start that meets the specs put first, if it has the better objective or order."""
    first, members = found[0].controller if found else None, tuner.family.members
    if first is None or not meets(tuner, first):
        better = True
    elif task.objective:
        values = [achieved(tuner, free, task.objective, members) for free in (start, first)]
        better = values[0] < values[1]
    else:
        better = start.order < first.order
    return [Candidate(start), *found] if better else [found[0], Candidate(start), *found[1:]]


def _stable_ones(
    plan: Plan, met: list[Result], results: list[Result], stable: Term
) -> list[Result]:
    """Results with a stable controller, which may cost one state."""
    tuner, order = plan.tuner, met[0].tuned.order
    found = [r for r in met if achieved(r.tuner, r.tuned.free, (stable,)) <= 1]
    found = [r for r in found if r.tuned.order <= order + 1]
    if found and found[0].tuned.order == order:
        return found
    low, high = speed_range(tuner.problem)
    bigger = grown(met[0].tuned.free, tuner.problem.domain, (low * high) ** 0.5)
    starts = [met[0].tuned.free, *([] if found else [bigger, *(r.parent.free for r in results)])]
    tuner.budget.begin("looking for a stable controller", 2 * PHASE)
    again = Plan(tuner.requiring(stable), starts[:STARTS], min(plan.allowed, order + 1), THOROUGH)
    return sorted(again.accepted(explored(again)) + found, key=lambda r: r.tuned.order)


def preferring(task: Task, met: list[Result], stable: Term | None) -> Preferences:
    """For the result of the lowest order that comes nearest to the preferred peak."""
    best = None
    for result in [r for r in met if r.tuned.order == met[0].tuned.order][:3]:
        held = Preferences(result.tuner, result.tuned.free, stable if task.stable is None else None)
        held.robust(task.peak)
        if best is None or held.excess * SAME < best.excess:
            best = held
        if best.excess == 1:
            break
    if best is None:
        raise ValueError("there is no result to improve")
    best.tracking(task.objective)
    return best


def stopped_by(held: Preferences, free: Realization) -> str | None:
    """The channel whose cap the controller has come up against."""
    caps = held.caps.items()
    return next(
        (on for on, cap in caps if MORE_GAIN * achieved(held.tuner, free, (cap,)) > 1), None
    )


def _parents(task: Task, result: Result, value: float) -> Iterator[Realization]:
    """The start that met the specs; and one that aims at the objective, if that may lie far off."""
    tuner, problem, parent = result.tuner, result.tuner.problem, result.parent.free
    yield from _manageable(tuner, parent)
    if task.aims_at_bounds or parent.order <= result.tuned.order:
        terms = (
            task.objective
            if task.aims_at_bounds
            else tuple(t.scaled(value / 2) for t in task.objective)
        )
        bounds = (term.bound for term in terms if isinstance(term, Gain))
        aimed = _guided(problem.with_bounds(*problem.bounds, *bounds), terms)
        starts = first_controllers(aimed, tuner.structure, problem.plants[0], _loose_peak(task))
        for free in islice(starts, 1):
            yield from _manageable(tuner, free)


def _manageable(tuner: Tuner, free: Realization) -> list[Realization]:
    """With few enough states to be optimised."""
    if free.order <= FEW_MODES:
        return [free]
    with attempt("reducing a start"):
        if tuner.family.slowest(free) > 0:
            return [k.free for k in Parent.of(tuner, tuner.start(free)).guesses(FEW_MODES // 2)[:1]]
    return []


def _finished(
    task: Task, met: list[Result], stable: Term, allowed: float, start: Realization | None
) -> list[Candidate]:
    held = preferring(task, met, stable)
    others = [result.tuned.free for result in met]
    if not task.objective:
        held.direct()
        before = held.free
        held.modest()
        starts = [held.free]
        if gain_of(held.tuner, before) > MORE_GAIN * gain_of(held.tuner, held.free):
            starts.append(before)  # the least gain may lie in a valley with a slower transient
        found = held.kept(lambda tuner: with_less_tail(tuner, starts, others[1:], allowed))
        return [Candidate(each.free, None, held.excess) for each in (found, held) if each]
    held.capped(task.objective, any_order=True)
    others = [free for free in others[1:] if free.order == held.free.order][:1]
    parents = partial(_parents, task, met[0])
    minima = by_order(held, task.objective, others + ([start] if start else []), parents, allowed)
    if not minima:
        return []
    best, level = chosen(minima)

    def eased(tuner: Tuner) -> Minimum:
        """What is left of the promise goes to less gain, or else to a long tail."""
        tuner, found = holding(tuner, task.objective, level), best
        if not gain_is_bounded(met[0].tuner.goal.required + task.objective) and not unbounded:
            found = with_less_gain(tuner, best.free)
        if is_tail(tuner, found.free):
            found = with_less_tail(tuner, [found.free], [], 0, within=2.0)
        return found

    unbounded = stopped_by(held, best.free)
    return [Candidate(k.free, None, held.excess, unbounded) for k in (held.kept(eased), best) if k]
