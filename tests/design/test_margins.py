"""`LoopSpec` and `verify`."""

import pickle

import control as ct
import numpy as np
import pytest

import cee_control as cee
from cee_control import LoopSpec, Spec, StepSpec

from ..judge import closed_loop, is_stable, loop_peak, response

pytestmark = pytest.mark.filterwarnings("error::cee_control.CEEWarning")

s = ct.tf("s")
LAGS = 1 / (s + 1) ** 3


def classical(L):
    """Every crossover, and the least gain, phase and delay margins, from a dense grid."""
    omega = np.geomspace(1e-3, np.pi / L.dt if L.dt else 1e4, 200_000)
    values = response(L, omega)[:, 0, 0]
    k = np.flatnonzero(np.diff(abs(values) > 1))
    real = values[np.flatnonzero(np.diff(values.imag > 0))].real
    real = np.append(
        real, values[0].real if abs(values[0].imag) < 0.01 * abs(values[0]) < 1 else []
    )
    gain = np.exp(abs(np.log(-real[real < 0])).min(initial=99))
    lags = np.angle(-values[k])
    return omega[k], gain, np.degrees(abs(lags)).min(), (lags % (2 * np.pi) / omega[k]).min()


@pytest.mark.parametrize(
    ("plant", "spec", "options"),
    [
        pytest.param(1 / s**2, LoopSpec(crossover=10, phase_margin=60), {}, marks=pytest.mark.slow),
        (1 / ((s - 1) * (s + 8)), LoopSpec(gain_margin=4, phase_margin=50), {}),
        (LAGS, LoopSpec(crossover=(0.8, 1), delay_margin=1.1), {"form": "PID"}),
        ((1 / s**2).sample(0.05), LoopSpec(crossover=3, gain_margin=3, delay_margin=0.25), {}),
    ],
)
def test_a_design_has_the_classical_figures(plant, spec, options):
    design = cee.shape_sensitivity(plant, spec, **options)
    crossovers, gain, phase, delay = classical(plant * design.controller)
    low, high = (
        (0.9 * spec.crossover, 1.1 * spec.crossover)
        if np.isscalar(spec.crossover)
        else spec.crossover or (0, np.inf)
    )
    assert is_stable(closed_loop(plant, design.controller))
    assert low / 1.001 < crossovers.min() and crossovers.max() < 1.001 * high
    found = {"gain_margin": gain, "phase_margin": phase, "delay_margin": delay}
    for name, value in found.items():
        assert value >= 0.999 * (getattr(spec, name) or 0)
        assert min(getattr(design.report[0], name), 1e6) == pytest.approx(min(value, 1e6), rel=2e-3)
    assert design.report.delay_margin == pytest.approx(delay, rel=2e-3) and "loop:" in str(design)


@pytest.mark.parametrize("dt", [0, pytest.param(0.1, marks=pytest.mark.slow)])
def test_damping_moves_a_resonance(dt):
    plant = ct.ss(4 / (s**2 + 0.1 * s + 4))
    plant = plant.sample(dt) if dt else plant
    design = cee.shape_sensitivity(plant, LoopSpec(damping=0.6), integrators=1)
    damping = ct.damp(closed_loop(plant, design.controller), doprint=False)[1].min()
    assert design.report[0].damping == pytest.approx(damping, rel=1e-5) and damping >= 0.6
    assert design.peak <= 2  # sampled, one state meets the spec too, with a peak of 78


def test_a_narrow_pair_of_crossings_is_not_missed():
    plant = 1 / (s + 1) + 1e-4 * 50**2 / (s**2 + 9e-5 * 50 * s + 50**2)
    (result,) = cee.verify(plant, 1 + 1 / s, LoopSpec(crossover=1)).report
    assert not result.met and result.crossover == pytest.approx(50, rel=1e-3)
    assert (result.quantity, result.bound) == ("crossover", pytest.approx(1.1))


@pytest.mark.parametrize("channels", [2, 3])
def test_mimo_margins_are_python_controls(channels, rng):
    coupling = np.eye(channels) + np.triu(rng.normal(size=(channels, channels)), 1) * 8
    coupling += 0.01 * rng.normal(size=(channels, channels))
    plant = ct.ss(-np.diag(np.arange(1.0, channels + 1)), np.eye(channels), coupling, 0)
    K = ct.ss(
        np.zeros((channels, channels)),
        np.eye(channels),
        np.eye(channels),
        np.diag(rng.uniform(0.1, 1, channels)),
    )
    report, omega = cee.verify(plant, K).report, np.geomspace(1e-2, 1e3, 400)
    disk, gain, phase = ct.disk_margins(plant * K, omega)
    found = report.disk_margin, 20 * np.log10(report.gain_margin), report.phase_margin
    assert found == pytest.approx((disk, gain, phase), rel=2e-3)
    assert report.input_disk_margin == pytest.approx(ct.disk_margins(K * plant, omega)[0], rel=2e-3)


@pytest.mark.slow
def test_a_mimo_design_keeps_its_margins_at_both_ends():
    plant = ct.ss(-np.diag([1, 2.0]), np.eye(2), [[1, 0.5], [0.3, 1]], 0) * ct.ss(20 / (s + 20))
    spec = LoopSpec(crossover=(3, 5), phase_margin=60, delay_margin=0.2)
    K = cee.shape_sensitivity(plant, [spec, Spec("CS", gain=20)], integrators=1).controller
    for L in (plant * K, K * plant):
        assert ct.disk_margins(L, np.geomspace(0.1, 300, 200))[2] >= 60
    gains = np.linalg.svd(response(plant * K, np.array([3, 5])), compute_uv=False)
    assert gains[0].min() >= 1 >= gains[1].max()
    for delays in ([0.2, 0.2], [0.2, 1e-3], [1e-3, 0.2]):
        late = ct.append(*(ct.ss(ct.tf(*ct.pade(delay, 4))) for delay in delays))
        assert is_stable(closed_loop(plant * late, K))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "at least one"),
        ({"gain_margin": 0.5}, "factor.*above 1"),
        ({"phase_margin": 200}, "below 180"),
        ({"damping": 2}, "at most 1"),
        ({"crossover": (2, 1)}, "low < high"),
        ({"crossover": -1}, "positive"),
        ({"crossover": 40}, "Nyquist"),
    ],
)
def test_bad_loop_specs(options, words):
    with pytest.raises(ValueError, match=words):
        cee.verify(LAGS.sample(0.1), 1, LoopSpec(**options))


SPECS = [Spec("S", gain=2), StepSpec(overshoot=60), LoopSpec(gain_margin=3)]


@pytest.mark.parametrize(
    ("gain", "stable", "met"), [(2, True, True), (4, True, False), (8, False, False)]
)
def test_verify_reports_and_does_not_raise(gain, stable, met):
    design = pickle.loads(pickle.dumps(cee.verify(LAGS, ct.ss([], [], [], gain), SPECS)))
    assert (design.report.stable, design.report.met, design.objective) == (stable, met, None)
    assert design.peak == (
        pytest.approx(loop_peak(LAGS, ct.tf(gain, 1), "S"), rel=1e-3) if stable else np.inf
    )
    assert not stable or design.report.gain_margin == pytest.approx(8 / gain)
    assert design.sensitivity(0.5j) == pytest.approx(1 / (1 + gain * LAGS(0.5j)))
    assert ("unstable" in str(design)) != stable and "nan" not in str(design)


def test_an_unstable_loop_can_be_looked_at():
    design = cee.verify([LAGS, 5 * LAGS], 2, SPECS)
    assert [(result.met, result.plant) for result in design.report] == [(False, 1)] * 3
    assert cee.verify(LAGS, 9, SPECS).closed_loop.poles().real.max() > 0
    for unstable in (design, cee.verify(LAGS, 9, SPECS), cee.verify(1 / s, 0)):
        poles = unstable.plot().axes.flat[1].lines[0].get_xdata()
        assert poles.max() >= 0
    with pytest.raises(ValueError, match="unstable"):
        _ = design.solution


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (1 / (s - 1), (s - 1) / (s + 2)),
        (ct.ss(np.diag([1, -1.0]), [[0], [1]], [[1, 1]], 0), 1),
        (s / (s + 1), 1 / s),
    ],
    ids=["cancelled pole", "hidden mode", "cancelled integrator"],
)
def test_stability_is_internal(plant, controller):
    report = cee.verify(plant, controller).report
    assert not report.stable and not report.met


def test_a_weight_that_the_controller_cannot_follow_is_a_miss():
    (result,) = cee.verify(LAGS, 1, Spec("S", weight=0.1 / s)).report
    assert (result.met, result.worst, result.frequency) == (False, np.inf, 0)


def test_verify_agrees_with_the_design():
    design = cee.pidtune(LAGS.sample(0.2), peak=1.4)
    again = cee.verify(LAGS.sample(0.2), design.controller, [r.spec for r in design.report])
    assert [r.worst for r in again.report] == pytest.approx([r.worst for r in design.report])


@pytest.mark.parametrize(
    ("controller", "error", "words"),
    [
        (1 + s, ValueError, "controller is improper"),
        (np.ones((1, 2)), ValueError, "controller has 2 inputs"),
        (ct.tf(1, [1, -1], 0.1), ValueError, "controller has the timebase"),
        ("PID", TypeError, "controller must be"),
        (-1, ValueError, "not well posed"),
    ],
)
def test_bad_controllers(controller, error, words):
    with pytest.raises(error, match=words):
        cee.verify((s + 2) / (s + 1), controller)


def test_a_passive_multivariable_loop_has_no_end_to_its_gain_margin():
    plant = ct.ss(np.zeros((2, 2)), np.eye(2), [[1, 0.3], [0.3, 2]], 0)
    assert cee.verify(plant, ct.ss([], [], [], np.eye(2))).report.gain_margin == np.inf
