"""The search's plan for specs at any order: the fewest states, the preferences, the objective."""

from collections.abc import Iterable
from functools import partial
from itertools import chain

from ...systems.realization import Realization
from ..budget import attempt
from ..settings import MORE_GAIN, PHASE, STARTS
from ..structure import speed_range
from ..terms.pole import StableController
from ..terms.term import Term
from ..tuning.multipliers import Minimum
from ..tuning.tuner import Tuner
from .costs import costs_of
from .driver import Plan, Result, explored
from .guesses import grown
from .optimum import by_order, chosen, from_above
from .order import THOROUGH
from .preferences import gain_is_bounded, preferring
from .reference import following
from .slack import gain_of, is_tail, with_less_gain, with_less_tail, with_more_room
from .starts import given_start, meets, no_worse_than, parents_for, riccati_starts
from .task import Candidate, Task

#: With a peak so many times the preferred one, an error of a tenth can make a loop unstable.
_FRAGILE = 5.0


def candidates(task: Task, tuner: Tuner, hints: Iterable[Realization]) -> list[Candidate]:
    """Stabilising controllers of any order, best first. The `hints` are more starts."""
    structure, stable = tuner.structure, StableController(speed_range(tuner.problem)[0])
    allowed = structure.free_order(task.max_order)
    tuner = tuner.requiring(stable) if task.stable else tuner
    start, is_given = given_start(task, tuner)
    starts = chain([start] if start else [], riccati_starts(task, tuner, hints))
    plan = Plan(tuner, starts, allowed, THOROUGH)
    results = explored(plan)
    met = lowest = plan.accepted(results)
    if met and task.stable is None:
        met = _stable_ones(plan, met, results, stable) or met
    found = [Candidate(result.tuned.free) for result in results]
    with attempt("spending the slack"):
        if met and task.objective:
            found[:0] = _optimised(task, met, stable, allowed, start)
            if lowest[0].tuned.order < met[0].tuned.order:
                # The state for a stable controller must not make the objective worse.
                small = _optimised(task, lowest, stable, lowest[0].tuned.order, start)
                found = no_worse_than(small[0], found, task, tuner) if small else found
        elif met:
            found[:0] = _with_slack_spent(task, met, stable, allowed)
        if met:
            found[0] = found[0]._replace(
                controller=following(met[0].tuner, found[0].controller, task.objective)
            )
    if start and is_given and not plan.excess(start) and meets(tuner, start):
        found = no_worse_than(Candidate(start), found, task, tuner)
    return [each._replace(controller=structure.controller(each.controller)) for each in found]


def _stable_ones(
    plan: Plan, met: list[Result], results: list[Result], stable: Term
) -> list[Result]:
    """Results with a stable controller, which may cost one state."""
    tuner, order = plan.tuner, met[0].tuned.order
    found = [r for r in met if r.tuner.achieved(r.tuned.free, (stable,)) <= 1]
    found = [r for r in found if r.tuned.order <= order + 1]
    if found and found[0].tuned.order == order:
        return found
    low, high = speed_range(tuner.problem)
    bigger = grown(met[0].tuned.free, tuner.problem.domain, (low * high) ** 0.5)
    starts = [met[0].tuned.free, *([] if found else [bigger, *(r.parent.free for r in results)])]
    tuner.budget.begin("looking for a stable controller", 2 * PHASE)
    again = Plan(tuner.requiring(stable), starts[:STARTS], min(plan.allowed, order + 1), THOROUGH)
    return sorted(again.accepted(explored(again)) + found, key=lambda r: r.tuned.order)


def _robust_ones(task: Task, met: list[Result], stable: Term, allowed: float) -> list[Result]:
    """Results with the preferred peak, for one more state. A stable controller stays so."""
    tuner, free = met[0].tuner, met[0].tuned.free
    if free.order >= allowed:
        return []
    kept = (stable,) if tuner.achieved(free, (stable,)) <= 1 else ()
    starts = [result.parent.free for result in met[:STARTS]]
    tuner.budget.begin("looking for a lower peak", 2 * PHASE)
    again = Plan(tuner.requiring(*task.peak, *kept), starts, free.order + 1, THOROUGH)
    return again.accepted(explored(again))


def _with_slack_spent(
    task: Task, met: list[Result], stable: Term, allowed: float
) -> list[Candidate]:
    if task.problem.measured:  # no decay rate has ranked those of one order
        met = sorted(met, key=lambda r: (r.tuned.order, gain_of(r.tuner, r.tuned.free)))
    held = preferring(task, met, stable)
    if held.excess > _FRAGILE and (robust := _robust_ones(task, met, stable, allowed)):
        met, held = robust, preferring(task, robust, stable)
    if task.follows:
        held.direct()
    before = held.free
    held.modest()
    if task.problem.measured:
        found = held.kept(lambda tuner: with_more_room(tuner, held.free))
        if found and held.input_margins(found.free):
            found = None
        return [Candidate(each.free, None, held.excess) for each in (found, held) if each]
    starts, others = [held.free], [result.tuned.free for result in met[1:]]
    if gain_of(held.tuner, before) > MORE_GAIN * gain_of(held.tuner, held.free):
        starts.append(before)  # the least gain may lie in a valley with a slower transient
    found = held.kept(lambda tuner: with_less_tail(tuner, starts, others, allowed))
    if found and held.input_margins(found.free):
        found = held.kept(lambda tuner: with_less_tail(tuner, [held.free], [], 0))
    return [Candidate(each.free, None, held.excess) for each in (found, held) if each]


def _optimised(
    task: Task, met: list[Result], stable: Term, allowed: float, start: Realization | None
) -> list[Candidate]:
    held = preferring(task, met, stable)
    held.capped(task.objective, any_order=True)
    others = [r.tuned.free for r in met[1:] if r.tuned.order == held.free.order][:1]
    parents = partial(parents_for, task, met[0])
    if task.literal:
        given = [start] if start else []
        least = from_above(held, task.objective, lambda x: chain(given, parents(x)), allowed)
        return [Candidate(each.free) for each in least]
    minima = by_order(held, task.objective, others + ([start] if start else []), parents, allowed)
    if not minima:
        return []
    best, level = chosen(minima)

    def eased(tuner: Tuner) -> Minimum:
        """What is left of the promise goes to less gain, or else to a long tail."""
        tuner, found = tuner.holding(task.objective, level), best
        if not gain_is_bounded(met[0].tuner, task.objective) and not unbounded:
            found = with_less_gain(tuner, best.free)
        if is_tail(tuner, found.free):
            found = with_less_tail(tuner, [found.free], [], 0, within=2.0)
        return found

    unbounded = held.stopped(best.free)
    costs = () if unbounded else costs_of(task, held, best)
    found = [each.free for each in (held.kept(eased), best) if each]
    if level and held.input_margins(found[0], tuple(x.scaled(level) for x in task.objective)):
        found.insert(0, held.free)
    return [Candidate(free, None, held.excess, unbounded, costs=costs) for free in found]
