"""The tuner's gradients and Hessians, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from cee_control.loops.options import Options
from cee_control.loops.problem import Bound, Generalized, Problem, unit_bound
from cee_control.loops.response import Response
from cee_control.loops.signals import STEPPED, TRACKING
from cee_control.loops.step import Step
from cee_control.plants.domain import Domain
from cee_control.plants.weight import Weight
from cee_control.synthesis.budget import Budget
from cee_control.synthesis.controllers.form import Part
from cee_control.synthesis.controllers.free import Free
from cee_control.synthesis.controllers.pid import PID, PIDForm
from cee_control.synthesis.controllers.tunable import Parametrisation, Range, TunableForm
from cee_control.synthesis.structure import Structure
from cee_control.synthesis.terms.gain import Gain
from cee_control.synthesis.terms.margin import Crossover, Margin
from cee_control.synthesis.terms.pole import Damping, Decay, FastestPole, StableController
from cee_control.synthesis.terms.term import Goal
from cee_control.synthesis.terms.time import AnyResponse, StepResponse
from cee_control.synthesis.tuning.family import Family
from cee_control.synthesis.tuning.tuner import Tuner
from cee_control.systems.realization import Realization


def stable(rng, order, outputs, inputs, gain):
    A = 0.1 * rng.normal(size=(order, order)) - np.diag(rng.uniform(0.3, 0.9, order))
    B, C, D = (rng.normal(size=s) for s in ((order, inputs), (outputs, order), (outputs, inputs)))
    return Realization(A, B, gain * C, 0.3 * gain * D)


def check(problem, goal, form, tunable, rng, *, exact=True, rel=1e-3):
    """Terms that are not `exact` have a Gauss-Newton Hessian."""
    structure = Structure.of(problem)
    tuner = Tuner(problem, structure, Family(problem, structure), form, goal, Budget(1))
    iterate = tuner.start(tunable)
    gradient, hessian, _ = form.chained(tunable, *iterate.derivatives(8), iterate.gains.metric)
    assert form.gradient(tunable, iterate.gradient(8)) == pytest.approx(
        gradient, rel=1e-9, abs=1e-12
    )
    scales = iterate.sampling.scales * np.linspace(0.7, 1.4, len(goal.terms))
    afresh = tuner.descent.at(replace(iterate.sampling, scales=scales), tunable).gradient(8)
    assert iterate.rescaled(scales).gradient(8) == pytest.approx(afresh, rel=1e-6, abs=1e-9)
    for _ in range(3):
        step = 1e-5 * rng.normal(size=len(gradient))
        low, middle, high = (
            tuner.descent.at(iterate.sampling, form.moved(tunable, k * step, None)).cost(8)
            for k in (-1, 0, 1)
        )
        assert gradient @ step == pytest.approx((high - low) / 2, rel=rel)
        if exact:
            assert step @ hessian @ step == pytest.approx(high - 2 * middle + low, rel=0.01)


def problem_of(system, signals, dt, **options):
    plant = Generalized(system, signals, signals, system.poles(), np.zeros(0, complex))
    return Problem(Domain(dt), (plant,), (), Options(**options)), plant


@pytest.mark.parametrize("kind", ["general", "feedback", "objective", "poles", "step"])
@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_derivatives(kind, order, dt, rng):
    system = stable(rng, 4, *((5, 6) if kind == "general" else (2, 2)), 0.5)
    problem, plant = problem_of(system, 2, dt)
    gains = tuple(Gain(unit_bound(on, plant)) for on in ("S", "T", "CS", "PS", "Si", "Ti"))
    loose = Gain(Bound((("S", Weight.level(1e-2, 2)),)))
    goal = {
        "general": Goal((Gain(unit_bound("z", plant)),)),
        "feedback": Goal(gains),
        "objective": Goal((*gains[:2], Decay(0.3)), gains[2:4]),
        "poles": Goal((loose, Decay(1.0))),
        "step": Goal((loose, StepResponse(Step(0.01, 6.0, 1.0, 0.1)))),
    }[kind]
    form, tunable = Free(Structure.of(problem)), stable(rng, order, 2, 2, 0.03)
    check(
        problem,
        goal,
        form,
        tunable,
        rng,
        exact=kind != "step",
        rel=0.02 if kind == "step" else 1e-3,
    )


@pytest.mark.parametrize(
    "term",
    [
        Crossover(0.5, 0.6),
        Margin("gain", 30.0),
        Margin("phase", 170.0),
        Margin("delay", 40.0),
        Damping(0.99),
        FastestPole(0.1),
        StableController(0.1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("signals", [1, 2])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_derivatives_of_margins_and_pole_regions(term, signals, dt, rng):
    lag = Realization(np.array([[-0.3]]), np.array([[0.3]]), np.eye(1), np.zeros((1, 1)))
    mixing = Realization.static(-2 * np.eye(signals) + 0.2 * rng.normal(size=(signals, signals)))
    problem, _ = problem_of(mixing @ (lag @ lag @ lag).repeated(signals), signals, dt)
    tunable = stable(rng, 2, signals, signals, 0.05).plus(np.eye(signals))
    on_poles = isinstance(term, Damping | FastestPole | StableController)
    check(
        problem, Goal((term,)), Free(Structure.of(problem)), tunable, rng, exact=on_poles, rel=0.03
    )


@pytest.mark.parametrize("dt", [0, 0.5])
def test_derivatives_in_the_gains_of_a_pid(dt, rng):
    lag = Realization(np.array([[-0.3]]), np.array([[0.3]]), np.eye(1), np.zeros((1, 1)))
    problem, plant = problem_of((lag @ lag).scaled(-1), 1, dt, poles=(0j,))
    form = PIDForm(Structure.of(problem), problem.domain, True, 1.0, True, 10.0)
    goal = Goal((Gain(unit_bound("S", plant)), Gain(unit_bound("T", plant)), Decay(0.05)))
    tunable = form.of(wanted := PID(0.8, 0.1, 0.9, 0.4))
    check(problem, goal, form, tunable, rng)
    bare = Realization(tunable.A, tunable.B, tunable.C, tunable.D)
    assert vars(form.gains(bare)) == pytest.approx(vars(wanted))


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("kind", ["gain", "step", "impulse"])
@pytest.mark.parametrize("form", ["free", "pid", "tunable"])
def test_derivatives_on_the_references_way(form, kind, dt, rng):
    lag = Realization(np.array([[-0.3]]), np.array([[0.3]]), np.eye(1), np.zeros((1, 1)))
    mixing = Realization.static(-np.eye(2) + 0.2 * rng.normal(size=(2, 2)))
    problem, plant = problem_of(mixing @ (lag @ lag).repeated(2), 2, dt, two_dof=True, poles=(0j,))
    structure, both = Structure.of(problem), Part.FEEDBACK | Part.REFERENCE
    pid = PIDForm(structure, problem.domain, True, part=both)
    tunable = pid.of(PID(0.5 * np.eye(2) + 0.1, 0.05 * np.eye(2), 0.3 * np.eye(2) - 0.05, 0.9))
    assert pid.gains(Realization(tunable.A, tunable.B, tunable.C, tunable.D)).b == pytest.approx(
        [0.5, 0.5]
    )
    own = {"free": Free(structure, part=both), "pid": pid}.get(form)
    if own is None:
        ranges = (Range(-np.inf, np.inf, 1.0),) * len(tunable.parameters)
        parametrisation = Parametrisation(
            ranges, lambda values, tunable=tunable: pid.moved(tunable, values, None)
        )
        own = TunableForm(parametrisation, problem.domain, np.geomspace(0.01, 10, 9), Budget(1))
        tunable = own.of(0 * tunable.parameters)
    term = Gain(unit_bound(STEPPED, plant))
    if kind != "gain":
        term = AnyResponse(Response(TRACKING, kind == "impulse", 0.02, None), 0.5, 8.0)
    exact = kind == "gain" and form != "tunable"
    check(problem, Goal((term,)), own, tunable, rng, exact=exact, rel=1e-3 if exact else 0.03)
