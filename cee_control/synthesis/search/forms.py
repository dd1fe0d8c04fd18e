"""The search's plan for a P, PI, PD or PID controller.

The conventional form comes first, with gains of one sign and a filtered derivative. Only if that
misses the specs, or outside `pidtune` the preferred peak by far, may the setpoint weights pass 1;
then the filter is set free, and last the signs. A full matrix of gains has no signs to keep.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...systems.realization import Realization
from ..budget import attempt
from ..controllers.form import Part
from ..controllers.pid import PID, PIDForm
from ..settings import FILTER_RATIO, PHASE, ROOM, UNFELT
from ..tuning.tuner import Tuner
from .costs import costs_of
from .driver import Plan, Result, explored
from .optimum import least
from .order import THOROUGH
from .preferences import Preferences, bounds_effort, preferring
from .reference import following, without_derivative_kick
from .scan import scanned
from .starts import given_start, meets, no_worse_than, riccati_starts
from .static import speeds_of
from .task import Candidate, Default, Task


class _Attempt(NamedTuple):
    """The results in one form, best first; the other starts; and preferences, if the specs hold."""

    form: PIDForm
    results: list[Result]
    others: list[Realization]
    held: Preferences | None

    @property
    def rank(self) -> tuple[float, float]:
        if self.held:
            return 0.0, self.held.excess
        return self.results[0].tuned.ratio if self.results else np.inf, np.inf


def candidates(task: Task, tuner: Tuner, hints: Iterable[Realization]) -> list[Candidate]:
    """Stabilising controllers of the form, best first."""
    derivative, domain = "D" in str(task.form), tuner.problem.domain
    free_form = PIDForm(tuner.structure, domain, derivative, part=tuner.form.part)
    start, is_given = given_start(task, tuner)
    given = None
    if start and start.order <= free_form.order and not domain.slow(start.poles()).any():
        given = free_form.gains(start)
    attempts = _attempts(task, tuner, free_form, given, hints)
    if task.literal:
        found = [each for tried in attempts for each in _candidates(task, tried)]
        found.sort(key=lambda each: tuner.achieved(each.controller, task.objective))
    else:
        found = _candidates(task, _most_conventional(task, attempts))
    if given and is_given and meets(tuner, own := free_form.of(given)):
        found = no_worse_than(Candidate(own, free_form.gains(own)), found, task, tuner)
    return [each._replace(controller=tuner.structure.controller(each.controller)) for each in found]


def _most_conventional(task: Task, attempts: Iterator[_Attempt]) -> _Attempt | None:
    best = None
    for tried in attempts:
        if best is None or tried.rank < (best.rank[0], best.rank[1] / ROOM):
            best = tried
        if best.held and (best.held.excess < ROOM**2 or task.conventional):
            break
    return best


def _candidates(task: Task, tried: _Attempt | None) -> list[Candidate]:
    if tried is None:
        return []
    found = [Candidate(result.tuned.free) for result in tried.results]
    if tried.held:
        with attempt("spending the slack"):
            found[:0] = _finished(task, tried, tried.held)
    gains = (tried.form.gains(each.controller) for each in found)
    return [
        each._replace(pid=pid, overruled=_overruled(task, tried, pid))
        for each, pid in zip(found, gains, strict=True)
    ]


def _attempts(
    task: Task, tuner: Tuner, free_form: PIDForm, given: PID | None, hints: Iterable[Realization]
) -> Iterator[_Attempt]:
    ratios = [np.inf]
    if _has_default_filter(task, tuner, free_form):
        ratios = [FILTER_RATIO, np.inf]
    weights = [1.0, np.inf] if Part.REFERENCE in free_form.part else [1.0]
    for ratio, weight in product(ratios, weights):
        form = replace(free_form, one_sign=True, filter_ratio=ratio, most_weight=weight)
        if form.rolls_off and not form.structure.model.order:
            break  # a PD controller then has no gains of one sign but 0
        with attempt("a scan of the gains"):
            starts = scanned(tuner, form, task.peak, task.objective)
            if given and (not starts or _same_signs(form, starts[0], given)):
                starts.insert(0, given)
            yield _from_gains(task, tuner, form, starts)
    tuner.budget.begin("trying gains of any sign", PHASE)
    starts_of_any_order = riccati_starts(task, tuner, hints)
    plan = Plan(replace(tuner, form=free_form), starts_of_any_order, free_form.order, THOROUGH, 1)
    results = [result for result in explored(plan) if free_form.holds(result.tuned.free)]
    # The scan may have stepped over a narrow range of gains that lies near these.
    yield _from_gains(task, tuner, form, [free_form.gains(r.tuned.free) for r in results])
    met = plan.accepted(results)
    yield _Attempt(free_form, results, [], preferring(task, met) if met else None)


def _has_default_filter(task: Task, tuner: Tuner, form: PIDForm) -> bool:
    return form.derivative and not (bounds_effort(tuner) or task.literal or form.rolls_off)


def _overruled(task: Task, tried: _Attempt, pid: PID) -> tuple[Default, ...]:
    """The conventions that these gains do not keep to."""
    form, tuner = tried.form, tried.results[0].tuner
    if not form.is_diagonal:
        return ()
    gains = np.array([pid.kp, pid.ki, pid.kd]) * pid.sign
    if (gains < 0).any():
        return (Default.SIGNS,)
    is_sharp = np.any(gains[2] > (1 + 1e-9) * FILTER_RATIO * gains[0] * pid.tf)
    return (Default.FILTER,) if is_sharp and _has_default_filter(task, tuner, form) else ()


def _same_signs(form: PIDForm, first: PID, second: PID) -> bool:
    return not form.is_diagonal or bool(np.diag(np.atleast_2d(first.sign == second.sign)).all())


def _from_gains(task: Task, tuner: Tuner, form: PIDForm, gains: list[PID]) -> _Attempt:
    if not gains:
        return _Attempt(form, [], [], None)
    form = form.like(gains[0])
    starts: list[Realization] = [form.of(pid) for pid in gains if _same_signs(form, gains[0], pid)]
    tuner.budget.begin("tuning the gains", PHASE)
    plan = Plan(replace(tuner, form=form, misses={}), starts, form.order, THOROUGH, 1)
    results = explored(plan)
    met = plan.accepted(results)
    return _Attempt(form, results, starts[1:], preferring(task, met) if met else None)


def _finished(task: Task, tried: _Attempt, held: Preferences) -> list[Candidate]:
    if not task.optimises:
        without_derivative_kick(held)
    if task.follows and not tried.form.one_sign:
        held.direct()
    if tried.form.derivative and np.isinf(tried.form.filter_ratio) and not task.literal:
        held.modest()  # or the objective would take the filter away
    held.capped(task.objective, any_order=False)
    best = least(held, task.objective, [held.free, *tried.others])
    found = [Candidate(held.free, None, held.excess)]
    if best is not None:
        if tried.form.derivative and not np.any((gains := tried.form.gains(best.free)).kd):
            # The derivative is no help, so its filter should leave no slow mode behind.
            tf = 1 / float(held.tuner.problem.domain.omega(speeds_of(held.tuner, best.free).max()))
            best = replace(best, free=tried.form.of(replace(gains, tf=tf)))
        unbounded = held.stopped(best.free)
        costs = () if unbounded else costs_of(task, held, best)
        found.insert(0, Candidate(best.free, None, held.excess, unbounded, costs=costs))
        aims = tuple(term.scaled(UNFELT * best.value) for term in task.objective)
        if not task.literal and held.input_margins(best.free, aims if task.optimises else ()):
            again = None if task.optimises else least(held, task.objective, [held.free])
            found.insert(0, found[0]._replace(controller=(again or held).free))
    tuned = following(held.tuner, found[0].controller, task.objective)
    return [found[0]._replace(controller=tuned), *found[1:]]
