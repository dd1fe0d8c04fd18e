"""Specs on any signal: `ResponseSpec`, pairs of names, and `nominal=True`."""

import control as ct
import numpy as np
import pytest

import cee_control as cee
from cee_control import ResponseSpec, RmsSpec, Spec, StepSpec

from .. import wiring
from ..cases import random_mimo
from ..delays import simulated_step

s = ct.tf("s")
LAGS = 1 / ((s + 1) * (0.3 * s + 1))
PI = 1 + 1 / s
COLUMN = ct.tf(
    [[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.2, 1]]]
)
LOOPS = ct.append(ct.ss(0.2 + 0.02 / s), ct.ss(-0.05 - 0.005 / s))
PAIRS = ["PS", "CS", ("y", "r"), ("u", "d"), ("e[0]", "n[1]"), (["y[1]", "u[0]"], ["d[0]", "r[1]"])]


def result(plant, controller, spec):
    return cee.verify(plant, controller, spec).report[0]


def test_figures_in_closed_form():
    """With a gain of 3, the load's response is ``(1 - exp(-4 t)) / 4``."""
    step = result(1 / (s + 1), 3, ResponseSpec("PS", peak=1, settling_time=1, within=0.1))
    assert (step.peak, step.final_value) == pytest.approx((0.25, 0.25))
    assert step.settling_time == pytest.approx(np.log(10) / 4, rel=1e-4)
    spec = ResponseSpec(("u", "d"), signal="impulse", peak=2, settling_time=9, tolerance=1e-6)
    impulse = result(1 / (s + 1), 3, spec)
    assert (impulse.peak, impulse.final_value) == pytest.approx((3, 0))
    assert impulse.settling_time == pytest.approx(np.log(3e6) / 4, rel=1e-4)
    assert (impulse.quantity, impulse.bound, impulse.met) == ("peak", 2, False)
    assert "impulse through d -> u: peak 3 (at most 2), within 1e-06 after" in str(impulse)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_brief_peak_and_a_late_ring_are_both_seen(scale):
    plant = scale * (1e-3 * s / (1e-6 * s * s + 1e-3 * s + 1) + 0.1 / (s * s + 0.002 * s + 1))
    spec = ResponseSpec("PS", peak=1, settling_time=1, tolerance=0.001 * scale)
    found = result(plant, 0, spec)
    assert found.peak / scale == pytest.approx(np.exp(-np.pi / 27**0.5), rel=1e-5)
    assert found.settling_time == pytest.approx(np.log(100) / 0.001, abs=np.pi)


@pytest.mark.parametrize("signal", ["step", "impulse"])
@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("on", PAIRS, ids=str)
def test_figures_agree_with_simulation(on, dt, signal):
    plant, controller = ct.ss(COLUMN), LOOPS * ct.append(*[ct.ss(1 / (s + 1))] * 2)
    if dt:
        plant, controller = plant.sample(dt), controller.sample(dt, "tustin")
    spec = ResponseSpec(on, signal=signal, peak=1, settling_time=1, within=0.05)
    found = result(plant, controller, spec)
    wanted = wiring.figures(wiring.feedback_loop(plant, controller), spec)
    assert found.peak == pytest.approx(wanted["peak"], rel=2e-3)
    assert found.settling_time == pytest.approx(wanted["settling_time"] + dt, rel=0.01)


@pytest.mark.parametrize("two_dof", [False, True])
@pytest.mark.parametrize("on", PAIRS, ids=str)
def test_gains_and_rms_between_any_signals(on, two_dof):
    """The same with exact delays and from data as with a Pade model of high order."""
    plant, noise = cee.delayed(ct.ss(COLUMN), [[1, 3], [7, 3]]), 0.1 / (s + 0.1) ** 2
    gains = np.hstack([np.diag([0.6, 0.8]), -np.eye(2)])
    controller = LOOPS * gains if two_dof else LOOPS
    loop, specs = (
        wiring.feedback_loop(plant, controller),
        [Spec(on, gain=1), RmsSpec(on, 1, noise=noise)],
    )
    gain = wiring.gain(part := wiring.part(loop, on))
    rms = ct.norm(part * ct.append(*[ct.ss(noise)] * part.ninputs), 2)
    for given in (plant, plant.pade(8), plant.frd(np.geomspace(1e-4, 30, 3000))):
        report = cee.verify(given, controller, specs).report
        assert [report[0].worst, report[1].worst] == pytest.approx([gain, rms], rel=3e-3)


def test_responses_with_an_exact_delay():
    plant = cee.delayed(LAGS, 0.5)
    t, y = simulated_step(plant, PI, 40)[:2]
    step = result(plant, PI, ResponseSpec(("y", "r"), settling_time=1, tolerance=0.01))
    assert step.peak == pytest.approx(y.max(), rel=1e-4)
    assert step.settling_time == pytest.approx(t[abs(y - 1) > 0.01].max(), rel=2e-3)
    impulse = result(plant, PI, ResponseSpec("T", signal="impulse", peak=1))
    assert impulse.peak == pytest.approx(abs(np.gradient(y, t)).max(), rel=1e-3)
    jump = result(cee.delayed(2 / (s + 1), 0.5), 0.1, ResponseSpec("PS", signal="impulse", peak=1))
    assert jump.peak == pytest.approx(2, rel=1e-6)


def test_the_closed_loop_has_the_same_signals(rng):
    plant = random_mimo(rng, 3, 2, 2)
    design = cee.shape_sensitivity(plant, gamma=1.5 * cee.sensitivity_limit(plant) + 1)
    wanted = wiring.feedback_loop(plant, design.controller)
    assert design.closed_loop(0.7j) == pytest.approx(wanted(0.7j))


def test_an_impulse_that_passes_straight_on():
    spec = ResponseSpec("CS", signal="impulse", peak=100)
    assert result(LAGS, PI, spec).peak == np.inf
    design = cee.shape_sensitivity(LAGS, [spec, Spec("S", (0, 0.1), db=-6)])
    assert design.controller(1e12) == pytest.approx(0, abs=1e-9)
    for two_dof in (False, True):
        with pytest.raises(cee.InfeasibleError, match="infinite for every controller"):
            cee.shape_sensitivity(
                LAGS, ResponseSpec("S", signal="impulse", peak=9), two_dof=two_dof
            )
    assert cee.shape_sensitivity(LAGS, spec, form="PI").pid.kp == 0


@pytest.mark.parametrize(
    "spec",
    [
        Spec("S", gain=1.3, nominal=True),
        StepSpec(overshoot=10, nominal=True),
        ResponseSpec("PS", peak=0.5, nominal=True),
        cee.LoopSpec(phase_margin=60, nominal=True),
        RmsSpec("PS", 0.47, nominal=True),
    ],
    ids=repr,
)
def test_a_nominal_spec_is_for_the_first_plant_only(spec):
    family = [LAGS, 8 * LAGS]
    report = cee.verify(family, PI, spec).report
    assert report.met and "nominal plant only" in str(report) and "nominal=True" in repr(spec)
    assert not cee.verify(family[::-1], PI, spec).report.met
    assert not cee.verify([LAGS, -LAGS], PI, spec).report.met


def test_a_nominal_spec_proves_nothing_of_the_other_plants():
    family = [LAGS, LAGS * (1 - s / 3) / (1 + s / 3), 1 / (s - 0.1)]
    specs = [Spec("S", (0, 0.1), db=-6), StepSpec(overshoot=0, nominal=True)]
    design = cee.shape_sensitivity(family, specs, form="PI")
    assert not wiring.missed([wiring.feedback_loop(P, design.controller) for P in family], specs)
    with pytest.raises(cee.InfeasibleError, match="plant 2"):
        cee.shape_sensitivity(family, StepSpec(overshoot=0), form="PI")


def test_a_response_on_data_says_how_true_it_is():
    data = cee.delayed(LAGS, 0.3).frd(np.geomspace(0.01, 100, 300))
    report = cee.verify(data, PI, spec := ResponseSpec("PS", peak=1)).report
    assert report[0].peak == pytest.approx(result(cee.delayed(LAGS, 0.3), PI, spec).peak, rel=0.01)
    assert report.model_error < 0.01 and "its step through PS has an error" in str(report)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: ResponseSpec("S"), ValueError, "at least one of peak and settling_time"),
        (lambda: ResponseSpec("S", signal="ramp", peak=1), ValueError, '"step" or "impulse"'),
        (lambda: ResponseSpec("S", peak=-1), ValueError, "peak must be positive"),
        (lambda: ResponseSpec("S", settling_time=1, within=2), ValueError, "2% is 0.02"),
        (lambda: Spec(("y", 1), gain=1), TypeError, "on's input must be a signal's name"),
        (lambda: StepSpec(nominal=True), ValueError, "at least one"),
        (lambda: Spec("S", gain=1, nominal="yes"), TypeError, "True or False"),
        (lambda: Spec(("y", "w"), gain=1), ValueError, r"'w'; the known ones are r\[0\], d\[0\]"),
        (lambda: RmsSpec(("r", "y"), 1), ValueError, r"output has no signal named 'r'"),
        (lambda: Spec((["y", "y[0]"], "r"), gain=1), ValueError, "twice"),
    ],
)
def test_errors_name_their_cause(make, error, words):
    with pytest.raises(error, match=words):
        cee.verify(LAGS, PI, make())


def test_a_sampled_transfer_matrix_keeps_its_long_delays():
    plant = cee.delayed(COLUMN, [[1, 3], [7, 3]]).sample(0.5)
    controller, points = LOOPS.sample(0.5, "tustin"), np.exp(1j * np.geomspace(1e-3, np.pi, 3000))
    L = np.moveaxis(plant(points), -1, 0) @ np.moveaxis(controller(points), -1, 0)
    wanted = np.linalg.norm(np.linalg.inv(np.eye(2) + L), 2, axis=(1, 2)).max()
    assert cee.verify(plant, controller).peak == pytest.approx(wanted, rel=1e-4)
