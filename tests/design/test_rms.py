import pickle

import control as ct
import numpy as np
import pytest

import cee_control as cee

from ..noises import S, closed, jitter_job, rms

pytestmark = pytest.mark.filterwarnings("ignore::cee_control.CEEWarning")

SERVO, LEAD = 10 / (S * (S + 2)), 2 * (S + 2) / (S / 10 + 3)
HUM = ct.ss(25 / (S**2 + 0.1 * S + 25) / (S + 1))


def measured(plant, controller, on, noise=None):
    return cee.verify(plant, controller, cee.RmsSpec(on, 1, noise=noise)).report[0].worst


@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("on", ["S", "T", "CS", "PS", "Si", "Ti"])
def test_the_rms_of_a_multivariable_loop_is_lyapunovs(on, dt):
    plant = ct.ss(np.diag([-1.0, -2, -3]), [[1, 0], [1, 2], [0, 1]], np.eye(3) + 0.2, 0)
    K, size = np.array([[1, 0.5, 0], [0, 1, 2]]), 3 if on in ("S", "T", "CS") else 2
    plant, hum = (x.sample(dt) if dt else x for x in (plant, HUM))
    apart = ct.append(*[hum] * size)
    mixed = np.triu(np.ones((size, size))) * apart
    function = closed(plant, ct.ss([], [], [], K, dt))[on]
    assert measured(plant, K, on, hum) == pytest.approx(rms(function * apart), rel=1e-6)
    assert measured(plant, K, on, mixed) == pytest.approx(rms(function * mixed), rel=1e-6)
    assert measured(plant, K, on) == pytest.approx(rms(function), rel=1e-6)


def test_with_a_delay_and_on_data_it_is_the_integral():
    omega = np.linspace(1e-6, 100, 20_001)
    P = SERVO(1j * omega) * np.exp(-0.05j * omega)
    true = np.sqrt(
        np.trapezoid(abs(ct.tf(HUM)(1j * omega) / (1 + P * LEAD(1j * omega))) ** 2, omega) / np.pi
    )
    plant = cee.delayed(SERVO, 0.05)
    data = cee.measured(plant.frd(np.geomspace(0.05, 300, 1500)), integrators=1)
    assert measured(plant, LEAD, "S", HUM) == pytest.approx(true, rel=1e-5)
    assert measured(data, LEAD, "S", HUM) == pytest.approx(true, rel=1e-3)
    assert measured(data, LEAD, "CS") == np.inf > measured(data, LEAD, "T")


@pytest.mark.parametrize("dt", [0, 0.002, 0.01, 0.07])
def test_noise_keeps_its_variance_in_any_timebase(dt, rng):
    """With no feedback S is 1, and sampling folds a spectrum without losing any of it."""
    model = cee.estimate_spectrum(np.convolve(rng.normal(size=3000), [1, -0.7, 0.2]), dt=0.01)
    plant = (1 / (S + 1)).sample(dt) if dt else 1 / (S + 1)
    fast = ct.ss(9e4 / (S**2 + 30 * S + 9e4))
    assert measured(plant, 0, "S", model) == pytest.approx(rms(model.spectral_factor), rel=1e-6)
    assert measured(plant, 0, "S", fast) == pytest.approx(rms(fast), rel=1e-6)


def test_an_alias_is_seen_where_it_lands():
    plant, K = SERVO.sample(0.1), LEAD.sample(0.1, "tustin")
    tone = 1 / (S**2 + 1e-3 * S + (2 * np.pi / 0.1 - 3) ** 2)
    share = abs(ct.feedback(1, plant * K)(np.exp(0.3j)))
    for noise in (ct.ss(tone), ct.ss(tone).sample(0.004)):
        assert measured(plant, K, "S", noise) == pytest.approx(share * rms(noise), rel=2e-3)


def test_a_fitted_density_that_levels_off_ends_with_its_points():
    f = np.geomspace(0.01, 50, 100)
    noise = cee.fit_spectrum(f, np.full(100, 0.02))
    assert measured(1 / (S + 1), 0, "S", noise) == pytest.approx(1)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 13))]
)
def test_the_least_rms_is_the_lqg_controllers_with_fewer_states(seed):
    plant, noise, known, (jitter, stroke, peak) = jitter_job(seed)
    specs = [cee.RmsSpec("CS", stroke, noise=noise), cee.Spec("S", gain=1.05 * peak)]
    design = cee.shape_sensitivity(plant, specs, optimize=cee.RmsSpec("S", 1, noise=noise))
    loop = closed(plant, design.controller)
    assert design.objective == pytest.approx(rms(loop["S"] * noise), rel=1e-6)
    assert design.objective < 1.025 * jitter and rms(loop["CS"] * noise) <= stroke
    assert design.controller.nstates < known.nstates
    assert str(pickle.loads(pickle.dumps(design))) == str(design)


def test_noise_costs_no_states_that_do_not_help():
    design = cee.shape_sensitivity(SERVO, cee.RmsSpec("S", 2 * rms(HUM), noise=HUM))
    assert not len(design.controller.poles())


def test_white_noise_on_the_control_adds_roll_off():
    design = cee.shape_sensitivity(SERVO, cee.RmsSpec("CS", 20), optimize="bandwidth")
    assert rms(closed(SERVO, design.controller)["CS"]) == pytest.approx(20, rel=0.02)
    assert design.report.met


def test_a_pid_holds_the_bound_on_a_family():
    plants, noise = [1 / (S + 1) ** 3, 1.3 / (S + 1) ** 3], ct.ss(14 / (S + 100))
    design = cee.pidtune(plants, "PID", cee.RmsSpec("CS", 3, noise=noise))
    found = [rms(closed(plant, design.controller)["CS"] * noise) for plant in plants]
    assert 2.9 < max(found) <= 3 and design.report[0].plant == np.argmax(found)


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [None, 0, 0.02])
def test_delayed_and_measured_plants_are_tuned_for_it(scatter):
    given = plant = cee.delayed(SERVO, 0.05)
    if scatter is not None:
        omega, errors = np.geomspace(0.05, 300, 600), np.random.default_rng(0).normal(size=(2, 600))
        sweep = plant.frd(omega).frdata[0, 0] * (1 + scatter * ([1, 1j] @ errors))
        given = cee.measured(ct.frd(sweep, omega), integrators=1)
    specs = [cee.RmsSpec("CS", 3, noise=HUM), cee.Spec("S", gain=2), cee.Spec("CS", gain=30)]
    K = cee.shape_sensitivity(given, specs, optimize=cee.RmsSpec("S", 1, noise=HUM)).controller
    assert measured(plant, K, "S", HUM) < 0.53 * rms(HUM) and measured(plant, K, "CS", HUM) < 3.03


@pytest.mark.parametrize(
    ("plant", "on", "noise", "options", "words"),
    [
        (SERVO, "S", None, {}, "infinite for every controller"),
        ((S + 2) / (S + 1), "PS", (S + 1) / (S + 3), {}, "infinite for every controller"),
        (SERVO, "CS", None, {"form": "P"}, "infinite with form"),
        (SERVO, "S", 1 / S, {}, "pole at s = 0"),
        (SERVO, "S", S + 1, {}, "proper"),
        (SERVO.sample(0.1), "S", S / (S + 1), {}, "no finite RMS"),
        (SERVO, "S", cee.covariance_extension([1, 0.5]), {}, "no sampling period"),
        (SERVO, "S", ct.append(HUM, HUM), {}, "2 channels"),
    ],
)
def test_errors_name_their_cause(plant, on, noise, options, words):
    with pytest.raises(ValueError, match=words):
        cee.shape_sensitivity(plant, cee.RmsSpec(on, 1, noise=noise), **options)
