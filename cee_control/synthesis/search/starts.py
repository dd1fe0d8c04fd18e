"""Where a search for specs starts: its tuner, Riccati designs, and the user's own controller."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

import numpy as np

from ...loops.peak import frequency_grid
from ...loops.problem import Bound, Problem, level_bound
from ...loops.signals import Path
from ...plants.delay import Delay
from ...systems.factored import NO_ROOTS, Factored
from ...systems.matrices import largest_gain
from ...systems.minimal import minimal
from ...systems.realization import Realization
from ..budget import Budget, attempt
from ..controllers.decentralized import Decentralized, any_order
from ..controllers.form import Part
from ..riccati.starts import first_controllers
from ..settings import FEW_MODES, LARGE
from ..structure import Structure, speed_range
from ..terms.beyond import beyond_the_data
from ..terms.gain import Gain
from ..terms.pole import Decay
from ..terms.rms import Rms
from ..terms.term import Goal, Term
from ..tuning.family import Family
from ..tuning.tuner import Tuner
from .driver import Result
from .guesses import Parent
from .reference import is_on_reference, reference_guards, with_reference
from .shapes import shaped_starts
from .task import Candidate, Task

#: A bound on S that has no say, and a level that turns the least norm into the least variance.
_FAR = 30.0


def tuner_for(task: Task, budget: Budget) -> Tuner:
    problem = _guided(replace(task.problem, speeds=_demanded(task.problem)), task.terms)
    shape, rate = problem.shape, problem.options.decay_rate
    structure = Structure.of(problem)
    goal = Goal((*map(Gain, problem.bounds), *task.terms, *([Decay(rate)] if rate else [])))
    if problem.measured:
        held = beyond_the_data(problem)
        goal = Goal(goal.required + held.required, (), held.guards)
        problem = _guided(problem, held.required)
    problem = replace(problem, guides=problem.guides + _roll_off(problem))
    if not problem.covers("S", "T", "Si", "Ti"):
        guard = level_bound(problem.narrow("S"), _loose_peak(task), shape)
        goal = replace(goal, guards=(*goal.guards, Gain(guard)))
    form = any_order(structure)
    if problem.options.two_dof and any(map(is_on_reference, goal.required + task.objective)):
        form = form.tuning(Part.FEEDBACK | Part.REFERENCE)
        goal = replace(goal, guards=goal.guards + reference_guards(problem))
    return Tuner(problem, structure, Family(problem, structure), form, goal, budget)


def _demanded(problem: Problem) -> tuple[float, ...]:
    """For each bound on a path, the highest frequency at which the open loop misses it."""
    domain, plant, found = problem.domain, problem.plants[0], list(problem.speeds)
    for bound in (bound for bound in problem.bounds if isinstance(bound.on, Path)):
        roots = np.concatenate([plant.roots, *(weight.roots for _, weight in bound.terms)])
        nu = frequency_grid(domain.to_half_plane(roots), 6, 100)
        points = domain.points(nu := nu[(bound.band[0] <= nu) & (nu <= bound.band[1])])
        direct, on_y, _, right, _ = plant.factors(plant.responses(nu, points), bound, points)
        missed = np.flatnonzero(largest_gain(direct + on_y @ right) > 1)
        if len(missed) and missed[-1] < len(nu) - 1:
            found.append(float(domain.omega(nu[missed[-1]])))
    return tuple(found)


def _guided(problem: Problem, terms: tuple[Term, ...]) -> Problem:
    speeds = tuple(speed for term in terms for speed in term.speeds)
    problem = replace(problem, speeds=problem.speeds + speeds)
    guides = tuple(guide for term in terms for guide in term.guides(problem))
    problem = replace(problem, guides=problem.guides + guides)
    ceiling = min((term.ceiling for term in terms), default=np.inf)
    if ceiling < problem.domain.omega(speed_range(problem)[1]):
        return replace(problem, speeds=(*problem.speeds, ceiling / 3))
    return problem


def _roll_off(problem: Problem) -> tuple[Bound, ...]:
    """A start for an unstable plant keeps T high for as long as it may. That must end where the
    stand-in stops being true to the delay."""
    delays = (plant.actual for plant in problem.plants if isinstance(plant.actual, Delay))
    reach = min((delay.reach for delay in delays if delay.growth), default=None)
    return (
        (level_bound(problem.narrow("T"), 1 / 3, problem.shape, (reach, np.inf)),) if reach else ()
    )


def _loose_peak(task: Task) -> float:
    return 3 * max(task.limit, 1.0)


def riccati_starts(task: Task, tuner: Tuner, hints: Iterable[Realization]) -> Iterator[Realization]:
    """Designs for the first plant and for those that bind, taking turns with the hints."""
    problem, family, structure = tuner.problem, tuner.family, tuner.structure
    peak = _loose_peak(task)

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
    own = chain(_least_variance(tuner, task.terms), own)
    hints = filter(None, map(structure.free_of, hints))
    turns: Iterator[Realization | None]
    turns = chain(islice(own, 2), chain.from_iterable(zip_longest(others(), own, hints)))
    if isinstance(tuner.form, Decentralized):
        turns = map(tuner.form.diagonal, filter(None, turns))
    if problem.measured or problem.options.decentralized:
        shaped = shaped_starts(tuner, task.peak)
        turns = chain(islice(shaped, 2), chain.from_iterable(zip_longest(turns, shaped)))
    return (with_reference(tuner, free) for free in turns if free)


def parents_for(task: Task, result: Result, value: float) -> Iterator[Realization]:
    """The start that met the specs; and one that aims at the objective, if that may lie far off."""
    tuner, problem, parent = result.tuner, result.tuner.problem, result.parent.free
    spare = spare_states(tuner.goal.required + task.objective)
    yield from manageable(tuner, parent, spare)
    if spare:
        aims = tuple(term.scaled(value / 2) for term in task.objective)
        for free in _least_variance(tuner, tuner.goal.required + aims):
            yield from manageable(tuner, free, spare)
    if task.aims_at_bounds or spare or parent.order <= result.tuned.order:
        terms = tuple(
            term.scaled(1.0 if task.aims_at_bounds else value / 2) for term in task.objective
        )
        bounds = (term.bound for term in terms if isinstance(term, Gain))
        aimed = _guided(problem.with_bounds(*problem.bounds, *bounds), terms)
        starts = first_controllers(aimed, tuner.structure, problem.plants[0], _loose_peak(task))
        for free in islice(starts, 1):
            yield from manageable(tuner, free, spare)


def _least_variance(tuner: Tuner, terms: tuple[Term, ...]) -> Iterator[Realization]:
    """The LQG controller for the sum of the squared RMS ratios, unless all noise is white.

    It has a notch for every line of the noise. Tuning cannot find one that a start lacks.
    """
    problem = tuner.problem
    bounded = [term for term in terms if isinstance(term, Rms)]
    if speeds := [term.below(0.5) for term in bounded if term.noise.filter.order]:
        speed = max(speeds)
        # Variance is an integral over omega, and the design takes one over nu.
        measure = Factored(NO_ROOTS, np.full(int(problem.domain.discrete), -1 + 0j), speed**0.5)
        lag = measure.mapped(problem.domain.to_half_plane.inverse()).realization()
        norms = tuple(term.as_norm(problem.plants[0], lag) for term in bounded)
        plain = replace(problem, bounds=norms, guides=(), speeds=(*problem.speeds, speed))
        found = first_controllers(plain, tuner.structure, problem.plants[0], _FAR, _FAR)
        for free in islice(found, 1):
            with attempt("merging the copies of the noise's states"):
                yield minimal(free, 1e-6)


def spare_states(terms: tuple[Term, ...]) -> int:
    return max((term.states for term in terms), default=0)


def manageable(tuner: Tuner, free: Realization, spare: int = 0) -> list[Realization]:
    """With few enough states to be optimised."""
    if isinstance(tuner.form, Decentralized):
        free = tuner.form.diagonal(free)
    if free.order <= FEW_MODES + spare:
        return [free]
    with attempt("reducing a start"):
        if tuner.family.slowest(free) > 0:
            guesses = Parent.of(tuner, tuner.start(free)).guesses(FEW_MODES // 2 + spare)
            return [guess.free for guess in guesses[:1]]
    return []


def given_start(task: Task, tuner: Tuner) -> tuple[Realization | None, bool]:
    """The free part of the user's controller, and whether that is just what was given.

    One that lacks the required poles gets them, and is then only a start.
    """
    structure = tuner.structure
    with attempt("taking up the start"):
        if task.start is not None:
            free = structure.own_free_part(task.start)
            if free is not None and isinstance(tuner.form, Decentralized):
                free = tuner.form.diagonal(free)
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


def no_worse_than(
    rival: Candidate, found: list[Candidate], task: Task, tuner: Tuner
) -> list[Candidate]:
    """With a rival that meets the specs put first, if it has the better objective or order."""
    start, members = rival.controller, tuner.family.members
    first = found[0].controller if found else None
    if first is None or not meets(tuner, first):
        better = True
    elif task.objective:
        values = [tuner.achieved(free, task.objective, members) for free in (start, first)]
        better = values[0] < values[1]
    else:
        better = start.order < first.order
    return [rival, *found] if better else [found[0], rival, *found[1:]]
