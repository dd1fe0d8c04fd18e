"""A request as a task for the search, with our defaults where it is silent."""

from collections.abc import Iterator
from dataclasses import replace

from ...loops.problem import level_bound
from ...plants.limit import limit
from ...plants.plant import unit_weight
from ...synthesis.budget import Budget
from ...synthesis.cee import direct
from ...synthesis.search import forms, specs
from ...synthesis.search.starts import tuner_for
from ...synthesis.search.task import Candidate, Task
from ...synthesis.settings import PEAK, PHASE, ROOM, SPEC_BUDGET
from ...synthesis.terms.gain import Gain
from ...synthesis.terms.term import Term
from ..proofs.stability import why_unstable
from ..reading.objective import read_objective
from ..reading.request import Request, facing
from ..reading.rms_spec import RmsSpec
from ..reading.spec import Spec, terms_of


def searched(request: Request, gamma: float | None, *, stands_in: bool) -> Iterator[Candidate]:
    """Best first. A search that `stands_in` for a spoilt CEE design succeeds soon or not at all."""
    nominal, shaped = request.plants[0], [facing(plant) for plant in request.plants]
    limits = [limit(plant, unit_weight(plant), request.options.conditions) for plant in shaped]
    task = _task(request, gamma, max(limits))
    if stands_in:  # it may have no more states than the CEE's design
        task = replace(task, stable=False)
    # A tall plant has room for required poles only at its input, so it is turned around.
    turned = nominal.is_tall and bool(request.options.conditions)
    if turned:
        task = task.transposed()
    work = SPEC_BUDGET * min(max(task.problem.shape), 1.5)
    with Budget(PHASE * work if stands_in else work) as budget:
        plan = forms if task.form else specs
        found = plan.candidates(task, tuner_for(task, budget))
    for each in found:
        yield each._replace(controller=each.controller.transposed()) if turned else each


def _task(request: Request, gamma: float | None, least_peak: float) -> Task:
    nominal, stable, objective = request.plants[0], request.stable, request.objective
    if stable is None and any(
        why_unstable(plant.certain, request.options) for plant in request.plants
    ):
        stable = False
    if objective is None and request.form:
        objective = read_objective("load", nominal, request.form)
    others = (spec for spec in request.specs if not isinstance(spec, Spec))
    return Task(
        request.problem(gamma),
        least_peak,
        tuple(term for spec in others for term in terms_of(spec, nominal)),
        objective.terms if objective else (),
        _preferred_peak(request, gamma, least_peak),
        bool(objective and any(not isinstance(spec, RmsSpec) for spec in objective.specs)),
        request.max_order,
        request.form,
        request.conventional,
        stable,
        request.start,
    )


def _preferred_peak(request: Request, gamma: float | None, least: float) -> tuple[Term, ...]:
    shape = request.plants[0].system.D.shape
    if request.peak:
        return tuple(Gain(level_bound(on, request.peak, shape)) for on in ("S", "T"))
    if request.asks_only_gamma and request.form and gamma is None:
        default = direct.DEFAULT_GAMMA * max(request.limits) or 1.0
        return (Gain(request.gamma_bound.scaled(1 / default)),)
    if request.bounds_peak or (gamma and not request.is_weighted):
        return ()
    return (Gain(level_bound(request.gamma_bound.terms[0][0], max(PEAK, ROOM * least), shape)),)
