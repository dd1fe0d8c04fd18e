"""The search's plan for specs: several starts, and the slack spent on the slowest transient."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

import numpy as np

from ...loops.problem import Problem, level_bound
from ...systems.realization import Realization
from ..budget import Budget
from ..controllers.form import Form
from ..controllers.free import Free
from ..controllers.pid import PID, PIDForm
from ..riccati.starts import first_controllers
from ..settings import FEW_MODES, LARGE, SPEC_BUDGET
from ..structure import Structure
from ..terms.gain import Gain
from ..terms.pole import Decay
from ..terms.term import Goal, Term
from ..tuning.family import Family
from ..tuning.tuner import Tuner
from .driver import Plan, search
from .order import Patience
from .slack import with_less_tail


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, and what else is asked of its controller."""

    problem: Problem
    #: Those beside the problem's bounds.
    terms: tuple[Term, ...]
    max_order: int | None
    #: "P", "PI", "PD" or "PID"; None for a controller of any order.
    form: str | None
    #: The least possible peak of S.
    limit: float


def candidates(
    task: Task, hints: Iterable[Realization], share: float = 1.0
) -> Iterator[tuple[Realization, PID | None]]:
    """Stabilising controllers, best first. The `hints` are more starts; `share` cuts the budget."""
    domain, shape, rate = task.problem.domain, task.problem.shape, task.problem.options.decay_rate
    problem = replace(
        task.problem,
        speeds=tuple(speed for term in task.terms for speed in term.speeds),
        guides=tuple(guide for term in task.terms for guide in term.guides(domain, shape)),
    )
    structure, peak = Structure.of(problem), 3 * max(task.limit, 1.0)
    goal = Goal((*map(Gain, problem.bounds), *task.terms, *([Decay(rate)] if rate else [])))
    if not problem.covers("S", "T", "Si", "Ti"):
        guard = level_bound("Si" if shape[0] > shape[1] else "S", peak, shape)
        goal = replace(goal, guards=(Gain(guard),))
    form: Form = Free(structure)
    allowed = np.inf if task.max_order is None else task.max_order - structure.model.order
    if task.form is not None:
        form = PIDForm(structure, domain, "D" in task.form)
        allowed = int(form.derivative)
    with Budget(share * SPEC_BUDGET * min(max(shape), 1.5)) as budget:
        tuner = Tuner(problem, structure, Family(problem, structure), form, goal, budget)
        starts, patience = _starts(tuner, peak, hints), Patience(4, afresh=FEW_MODES)
        found = search(
            Plan(tuner, starts, allowed, patience, lambda met: [with_less_tail(met, allowed)])
        )
    for free, _ in found:
        if not isinstance(form, PIDForm):
            yield structure.controller(free), None
        elif form.holds(free):
            yield structure.controller(free), form.gains(free)


def _starts(tuner: Tuner, peak: float, hints: Iterable[Realization]) -> Iterator[Realization]:
    """Riccati designs for the first plant and for those that bind, taking turns with the hints."""
    problem, family, structure = tuner.problem, tuner.family, tuner.structure

    def miss(free: Realization) -> float:
        return tuner.start(free).worst if family.slowest(free) > 0 else np.inf

    def others() -> Iterator[Realization]:
        for turn in range(1, 5):
            if turn < len(family.active):
                found = first_controllers(problem, structure, family.active[turn].plant, peak)
                yield from islice(found, turn % 2, turn % 2 + 1)

    own = first_controllers(problem, structure, problem.plants[0], peak)
    if problem.plants[0].system.order > LARGE:
        own = iter(sorted(own, key=miss))
    hints = filter(None, map(structure.free_of, hints))
    return filter(
        None, chain(islice(own, 2), chain.from_iterable(zip_longest(others(), own, hints)))
    )
