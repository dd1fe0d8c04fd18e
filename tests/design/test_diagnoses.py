"""What a report, a warning or an error says of a loop: true, and of the right cause."""

import pickle
import re

import control as ct
import numpy as np
import pytest

import cee_control as cee
from cee_control import LoopSpec, ResponseSpec, RmsSpec, Spec, StepSpec

from ..definitions import Loop
from ..judge import closed_loop, decay_rate, loop_peak, mixed_norm

s, z = ct.tf("s"), ct.tf([1, 0], 1, 0.1)
LAGS = 1 / (s + 1) / (0.5 * s + 1) / (0.1 * s + 1)
SKEWED = ct.ss(-np.eye(2) / 10, [[5.0, -4.8], [6.0, -6.1]], np.eye(2), 0)

pytestmark = pytest.mark.filterwarnings("error::cee_control.CEEWarning")


def test_each_figure_of_a_family_is_its_worst_members_by_name():
    slow, late = ct.tf(0.2, [1, 1, 0], name="slow"), ct.tf([-2, 2], [1, 4, 0], name="late")
    spec = StepSpec(settling_time=30, undershoot=1)
    report = cee.verify([slow, late], 1, spec).report
    assert re.search(
        r"settling time \S+ s on plant 'slow'.*undershoot \S+ on plant 'late'", str(report)
    )
    assert "gain margin 6.0 dB up on plant 'late' and infinite down" in str(report)
    assert report[0].plant == 1 and report[0].settling_time < 10


@pytest.mark.parametrize(
    ("plant", "controller", "words"),
    [
        (1 / (s - 1), 4, "gain margin 12.0 dB down and infinite up"),
        (1 / (s + 1) ** 3, 2, "gain margin 12.0 dB up and infinite down"),
        (1 / s**2, (s + 1) / (1e-9 * s + 1), "gain margin infinite"),
        (1 / (s + 1), 1, "worst 0.00 dB at infinite frequency"),
    ],
)
def test_margins_and_peaks_in_plain_words(plant, controller, words):
    assert words in str(cee.verify(plant, controller, Spec("S", gain=9)).report)


@pytest.mark.slow
def test_an_objective_gets_a_line_and_gamma_shows_only_where_it_fixes_the_design():
    specs = [Spec("S", gain=1.6), Spec("CS", gain=4)]
    searched = cee.shape_sensitivity(LAGS, specs, optimize=Spec("S", (0, 0.5), gain=0.1))
    assert "objective: |S| <= -20.00 dB on 0 to 0.5" in str(searched) and "gamma" not in str(
        searched
    )
    assert "gamma = 1.7" in str(cee.shape_sensitivity(LAGS, gamma=1.7, integrators=1))


@pytest.mark.parametrize("form", ["PI", "PID"])
def test_a_pid_with_no_gain_at_infinity_rolls_off(form):
    design = cee.shape_sensitivity(LAGS, RmsSpec("CS", 0.6), form=form)
    assert design.report.met and abs(design.controller(1e9j)) < 1e-7
    assert cee.shape_sensitivity(LAGS, form=form, rolloff=1).controller(1e9j) == pytest.approx(
        0, abs=1e-7
    )


def test_no_proof_asks_for_an_integrator_in_a_channel_that_has_one():
    plant, weight = ct.ss(np.diag([-2.0, 0]), np.eye(2), np.eye(2), 0), (s / 2 + 1) / s
    witness = ct.ss(0, [[1, 0]], [[4], [0]], 2 * np.eye(2))
    assert mixed_norm(plant, witness, weight) < 1
    with pytest.raises(cee.SpecsNotMetError, match="the search gives"):
        cee.shape_sensitivity(plant, Spec("S", weight=weight), max_order=1)


def test_the_default_filter_yields_to_a_phase_margin():
    design = cee.pidtune(3 / s**2, "PID", LoopSpec(crossover=7, phase_margin=68))
    assert np.degrees(abs(Loop(3 / s**2, design.controller).lags)).min() > 67.99
    assert design.pid.kd > 10 * design.pid.kp * design.pid.tf
    assert any("default filter" in note and "is relaxed" in note for note in design.report.notes)


def test_a_default_that_costs_much_is_named_with_a_mend_that_works():
    plant = 1 / (s**2 + 0.1 * s + 1) / (0.02 * s + 1)
    plain = cee.pidtune(plant, "PID")
    (note,) = (note for note in plain.report.notes if "limits the objective" in note)
    factor = float(re.search(r"(\S+) times better", note)[1])
    assert 'Spec("CS", gain=...)' in note and factor > 1.5
    lifted = cee.pidtune(plant, "PID", Spec("CS", gain=1e5))
    assert lifted.objective < plain.objective / factor * 1.05


def test_margins_at_the_inputs_are_preferred_or_else_warned_of():
    design = cee.shape_sensitivity(SKEWED, [Spec("S", gain=2), Spec("S", (0, 0.01), gain=0.1)])
    assert 1 / Loop(SKEWED, design.controller).mu("Si") > 0.5
    plant = ct.ss(0 * np.eye(2), [[1, 20], [0, 1]], [[1, 0], [-1, 1]], 0)
    controller = np.linalg.inv(plant.C @ plant.B) @ [[1, 0], [1, 3]]
    with pytest.warns(cee.CEEWarning, match="inputs are poor") as told:
        report = cee.verify(plant, controller).report
    percent = float(re.search(r"(\S+)% in each actuator", str(told[0].message))[1])
    assert report.disk_margin > 1 and percent == pytest.approx(
        100 * (1 - 1 / report.input_gain_margin), rel=0.05
    )


def test_a_further_crossover_near_the_nyquist_frequency():
    plant = 0.2 / (z - 1) + 0.06 * (z**2 - 1) / (z**2 + 1.8 * z + 0.95)
    assert Loop(plant, z / z).crossovers.max() > 25
    with pytest.warns(cee.CEEWarning, match="near the Nyquist frequency"):
        cee.verify(plant, 1)


def test_a_cancelled_pole_far_slower_than_the_loop():
    plant, controller = 1 / (200 * s + 1), (200 * s + 1) / s
    with pytest.warns(cee.CEEWarning, match="200 times slower.*time constant of 200 s"):
        cee.verify(plant, controller)
    assert cee.verify(plant, controller, ResponseSpec("PS", peak=1)).report.met
    # A resonance far above the bandwidth does not make the loop a fast one.
    assert cee.verify(1 / (s + 1) * (1 + 40 * s / (s**2 + 0.1 * s + 1e4)), 1 + 1 / s).report.stable


def test_a_controller_may_share_a_pole_with_the_plant():
    report = cee.verify(1 / (s + 10) / (s + 1), 0.5 / (s + 10) / (s + 7)).report
    assert report.stable and "cancels" not in str(report)


@pytest.mark.parametrize(("points", "warns"), [(90, True), (6000, False)])
def test_a_resonance_with_too_few_points_on_it(points, warns):
    plant = 1 / (s + 1) * 400 / (s**2 + 0.2 * s + 400)
    data = ct.frd(plant, np.geomspace(0.01, 300, points))
    if warns:
        with pytest.warns(cee.CEEWarning, match="fewer than three points"):
            cee.verify(data, 0.05)
    else:
        assert cee.verify(data, 0.05).report.stable


def failure(*arguments, **options):
    with pytest.raises((cee.SpecsNotMetError, cee.InfeasibleError)) as caught:
        cee.shape_sensitivity(*arguments, **options)
    return caught.value


def test_relaxations_are_the_specs_that_help_each_with_its_design():
    specs = [Spec("S", (0, 0.1), gain=0.1), Spec("CS", gain=4.5), Spec("T", gain=3)]
    error = failure(1 / (s + 1), specs, form="P")
    assert ".relaxations()" in str(error)
    found = pickle.loads(pickle.dumps(error)).relaxations()
    assert [each.spec for each in found] == specs[:2] and "factor" in str(found)
    assert [each.factor for each in found] == pytest.approx([10 / 5.5, 2], rel=0.03)
    for each, on, band, bound in zip(found, ("S", "CS"), ((0, 0.1), None), (0.1, 4.5), strict=True):
        assert each.design.report.met
        assert loop_peak(1 / (s + 1), each.design.controller, on, band) <= bound * each.factor


def test_relaxations_after_a_proof():
    plant = (4 - s) / (s - 1) / (s + 5)
    error = failure(plant, [Spec("CS", gain=1e3), Spec("S", gain=1.2)])
    (found,) = error.relaxations()
    assert isinstance(error, cee.InfeasibleError) and found.spec.on == "S"
    assert 5 / 3 < 1.2 * found.factor < 1.1 * 5 / 3


@pytest.mark.slow
def test_relaxations_of_a_tunable_and_of_nothing_that_helps():
    form = cee.Tunable(lambda k: ct.tf(k, 1), k=(0.1, 3))
    (found,) = failure(1 / s, StepSpec(settling_time=1), form=form).relaxations()
    assert found.factor == pytest.approx(np.log(50) / 3, rel=0.02)
    two = [StepSpec(settling_time=1), Spec("S", (0, 1), gain=0.1)]
    assert failure(1 / s, two, form=form).relaxations() == ()


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_bound_on_the_fastest_pole(dt):
    plant = LAGS.sample(dt) if dt else LAGS
    specs = [Spec("S", (0, 1), gain=0.25), Spec("S", gain=1.8), LoopSpec(fastest_pole=13)]
    design = cee.shape_sensitivity(plant, specs)
    fastest = abs(Loop(plant, design.controller).roots).max()
    assert fastest <= 13.001 and design.report[2].fastest_pole == pytest.approx(fastest, rel=1e-3)


def test_no_controller_moves_a_fast_mode_that_is_hidden():
    plant = ct.ss(np.diag([-1.0, -50]), [[1], [0]], [[1, 1]], 0)
    with pytest.raises(cee.InfeasibleError, match="50"):
        cee.shape_sensitivity(plant, LoopSpec(fastest_pole=10))
    with pytest.raises(ValueError, match="fastest_pole"):
        cee.verify(cee.delayed(LAGS, 1), 0.1, LoopSpec(fastest_pole=10))


@pytest.mark.parametrize("measurements", [["x"], ["v", "x"]])
def test_tune_with_an_integrator_and_a_decay_rate(measurements):
    """The velocity cannot be held away from 0, so the position is what is integrated."""
    system = ct.ss(
        [[0, 1], [-1, -1]], [[0, 0], [1, 1]], np.eye(2), 0, inputs=["d", "u"], outputs=["x", "v"]
    )
    options = {"measurements": measurements, "controls": "u", "integrators": 1, "decay_rate": 0.7}
    controller = cee.tune(system, Spec(("x", "d"), gain=0.6), **options).controller
    plant = -system[measurements, "u"]
    assert decay_rate(plant, controller) >= 0.6999
    assert (closed_loop(plant, controller) * plant).dcgain() == pytest.approx(0, abs=1e-9)
