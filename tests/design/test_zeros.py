"""Spectral zeros that are chosen for the specs, and designs that are reshaped by hand."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from numpy.testing import assert_allclose

import cee_control as cee

from .. import shapes
from ..cases import MIMO, SISO
from ..noises import S, closed, rms

pytestmark = pytest.mark.filterwarnings("ignore::cee_control.CEEWarning")

LAGS, UNSTABLE = 1 / (S + 1) ** 3, (1 - S / 10) / (S - 1) / (S / 20 + 1)


def points(plant, low=1e-3, high=1e5):
    if plant.dt:
        high = min(high, np.pi / plant.dt)
    omega = np.geomspace(low, high, 3000)
    return np.exp(1j * omega * plant.dt) if plant.dt else 1j * omega


def gain(plant, K, on, band=None):
    x = points(plant, *((band[0] or 1e-3, band[1] or 1e5) if band else ()))
    P, C = plant(x), K(x)
    return abs({"S": 1, "T": P * C, "CS": C, "PS": P}[on] / (1 + P * C)).max()


def is_stable(plant, K):
    poles = closed(plant, K)["S"].poles()
    return (abs(poles) < 1).all() if plant.dt else (poles.real < 0).all()


def auto(plant, specs, **options):
    design = cee.shape_sensitivity(plant, specs, spectral_zeros="auto", **options)
    K, sol, x = design.controller, design.solution, points(plant, 0.1, 30)[::500]
    assert is_stable(plant, K)
    for spec in specs:
        if isinstance(spec, cee.Spec) and spec.weight is None:
            assert gain(plant, K, spec.on, spec.band) <= (spec.gain or 10 ** (spec.db / 20))
    f = cee.interpolate(sol.nodes, sol.values, sol.spectral_zeros)(design.to_disc(x))
    assert_allclose(design.gamma * (2 * f - 1) / (2 * f + 1), 1 / (1 + plant(x) * K(x)), atol=1e-4)
    return design


@pytest.mark.parametrize("case", SISO, ids=lambda case: case.name)
def test_chosen_zeros_meet_the_known_specs(case):
    assert len(auto(case.plant, case.specs).controller.poles()) <= len(case.plant.poles()) + 2


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k % 15 > 0)) for k in range(16)]
)
def test_chosen_zeros_meet_planted_specs(seed):
    plant, specs = shapes.planted(seed)
    assert auto(plant, specs).controller.nstates <= plant.nstates + 2


@pytest.mark.parametrize(
    ("seed", "kept"),
    [
        (5, [0, 2]),
        pytest.param(11, [0, 2], marks=pytest.mark.slow),
        pytest.param(10, [0, 2, 3], marks=pytest.mark.slow),
    ],
)
def test_chosen_zeros_find_a_crossover_that_no_band_hints_at(seed, kept):
    plant, specs = shapes.planted(seed)
    auto(plant, [specs[k] for k in kept])


@pytest.mark.slow
def test_a_low_band_is_met_by_shaping_and_not_by_lowering_gamma():
    plant = ct.tf(-300000, [1, 300, -1800, -540000])
    auto(plant, [cee.Spec("S", db=3), cee.Spec("S", (0, 3.5), db=-13.5)])


def test_chosen_zeros_keep_to_the_options():
    specs = [cee.Spec("S", (0, 0.3), db=-10), cee.Spec("S", gain=1.6)]
    design = auto(LAGS, specs, integrators=1, rolloff=1, decay_rate=0.2, gamma=1.9)
    K = design.controller
    assert design.gamma == 1.9 and 0 in K.poles() and len(K.zeros()) < len(K.poles())
    assert design.report.poles.real.max() < -0.2
    assert len(auto(LAGS, specs, max_order=3).controller.poles()) <= 3
    assert 0 in auto(LAGS, [cee.Spec("S", weight=(S / 2 + 0.5) / S)]).controller.poles()
    assert (
        auto(UNSTABLE, [cee.Spec("S", (0, 0.5), db=-10)], stable=True).controller.poles().real.max()
        < 0
    )


@pytest.mark.parametrize(
    ("plant", "spec"),
    [
        (1 / S**2, cee.Spec("S", (0, 0.3), db=-10)),
        (UNSTABLE, cee.Spec("S", gain=1.5)),
        (ct.ss(UNSTABLE).sample(0.01), cee.Spec("S", gain=1.6)),
    ],
)
def test_the_gamma_and_zeros_that_were_chosen_give_the_design_again(plant, spec):
    first, x = auto(plant, [spec]), points(plant, 0.1, 30)[::500]
    again = cee.shape_sensitivity(plant, gamma=first.gamma, spectral_zeros=first.spectral_zeros)
    assert_allclose(again.controller(x), first.controller(x), rtol=1e-6)


def test_spectral_zeros_are_those_of_the_mirror_image_in_the_regions_edge():
    design = cee.shape_sensitivity(UNSTABLE, gamma=2, spectral_zeros=[-2 + 20j])
    # to_disc is bilinear, so three points give its inverse.
    known = np.array([1.0, 2.0, 3.0])
    z = design.to_disc(known).real
    a, b, c = np.linalg.solve(np.column_stack([z, np.ones(3), -known * z]), known)
    inside = 1 / design.to_disc(-2 + 20j)
    product = design.sensitivity(-2 + 20j) * design.sensitivity((a * inside + b) / (c * inside + 1))
    assert product == pytest.approx(4, rel=1e-6)


def test_where_no_spec_bounds_the_peak_it_is_modest():
    assert auto(LAGS, [cee.Spec("S", (0, 0.3), db=-20)]).peak <= 2


def test_near_the_limit_and_with_no_conditions_at_all():
    assert auto(UNSTABLE, [cee.Spec("S", gain=1.03 * 11 / 9)]).report.met
    specs = [cee.Spec("S", (0, 1), db=-20), cee.Spec("T", (100, None), db=-20)]
    assert auto((S + 2) / (S + 1), specs).report.met


def test_zeros_are_chosen_for_steps_margins_and_noise():
    servo, hum = 10 / (S * (S + 2)), ct.ss(25 / (S**2 + 0.1 * S + 25) / (S + 1))
    K = auto(servo, [cee.StepSpec(overshoot=5, settling_time=1)]).controller
    step = ct.step_info(closed(servo, K)["T"], np.linspace(0, 5, 5001))
    assert step["Overshoot"] <= 5.01 and step["SettlingTime"] <= 1
    K = auto(servo, [cee.LoopSpec(crossover=8, phase_margin=55)]).controller
    _, phase, _, crossover = ct.margin(servo * K)
    assert phase >= 55 and crossover == pytest.approx(8, rel=0.112)
    K = auto(servo, [cee.RmsSpec("S", 0.5, noise=hum)]).controller
    assert rms(closed(servo, K)["S"] * hum) <= 0.5


def test_a_miss_gives_the_closest_and_what_auto_cannot_do_is_refused():
    specs = [cee.Spec("S", (0, 3), db=-20), cee.Spec("CS", gain=30)]
    with pytest.raises(cee.SpecsNotMetError, match="leave spectral_zeros out") as error:
        cee.shape_sensitivity(LAGS, specs, spectral_zeros="auto", max_order=2)
    assert is_stable(LAGS, error.value.design.controller)
    wide = ct.ss(-1, [[1, 2]], 1, 0)
    for plant, zeros, words in ((wide, "auto", "more inputs"), (LAGS, "best", '"auto" or None')):
        with pytest.raises(ValueError, match=words):
            cee.shape_sensitivity(plant, spectral_zeros=zeros)


BAND = [cee.Spec("S", (0, 0.2), db=-10)]
DESIGNS = {
    "gamma": lambda: (UNSTABLE, cee.shape_sensitivity(UNSTABLE, gamma=2)),
    "auto": lambda: (LAGS, cee.shape_sensitivity(LAGS, BAND, spectral_zeros="auto")),
    "searched": lambda: (UNSTABLE, cee.shape_sensitivity(UNSTABLE, BAND)),
    "weight with a pole": lambda: (
        LAGS,
        cee.shape_sensitivity(LAGS, cee.Spec("S", weight=0.5 + 0.3 / S)),
    ),
    "pid": lambda: (LAGS, cee.pidtune(LAGS)),
    "family": lambda: (LAGS, cee.shape_sensitivity([LAGS, 1.1 * LAGS], BAND)),
    "verified": lambda: (LAGS.sample(0.1), cee.verify(LAGS.sample(0.1), 2)),
    "multivariable": lambda: (MIMO[0].plant, cee.shape_sensitivity(MIMO[0].plant, integrators=1)),
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_any_design_is_reshaped(kind):
    plant, design = DESIGNS[kind]()
    x, origin = points(plant, 0.01, 30)[::100], float(bool(plant.dt))
    assert_allclose(design.reshape().sensitivity(x), design.sensitivity(x), atol=1e-6)
    zeros = origin + 0.8 * (design.spectral_zeros - origin)
    moved = design.reshape(spectral_zeros=zeros, gamma=1.2 * design.gamma)
    assert_allclose(np.sort_complex(moved.spectral_zeros), np.sort_complex(zeros), rtol=1e-6)
    assert is_stable(plant, moved.controller) and moved.gamma == 1.2 * design.gamma
    assert ct.linfnorm(closed(plant, moved.controller)["S"])[0] < moved.gamma
    assert abs(moved.sensitivity(x) - design.sensitivity(x)).max() > 1e-3
    assert [r.spec for r in moved.report] == [r.spec for r in design.report]
    back = moved.reshape(spectral_zeros=design.spectral_zeros, gamma=design.gamma)
    assert_allclose(back.sensitivity(x), design.sensitivity(x), atol=0.05)


def test_reshaping_keeps_an_integrator_and_reports_a_miss():
    moved = cee.pidtune(LAGS).reshape(gamma=30)
    assert 0 in moved.controller.poles() and moved.pid is None and not moved.report.met


def test_reshaping_names_what_is_not_allowed():
    design = cee.shape_sensitivity(UNSTABLE, BAND)
    with pytest.raises(cee.InfeasibleError, match=r"limit 1\.22"):
        design.reshape(gamma=1.2)
    with pytest.raises(ValueError, match="too low for the conditions of this design") as error:
        cee.pidtune(LAGS).reshape(gamma=1.01)
    assert not isinstance(error.value, cee.InfeasibleError)
    with pytest.raises(ValueError, match="outside the stable region"):
        design.reshape(spectral_zeros=-design.spectral_zeros)
    with pytest.raises(ValueError, match="are needed"):
        design.reshape(spectral_zeros=[-1] * 9)
    with pytest.raises(ValueError, match="not rational"):
        cee.pidtune(cee.delayed(LAGS, 1)).reshape()


def drag(tool, ax, *places):
    canvas = tool.figure.canvas
    canvas.draw()
    pixels = ax.transData.transform([(z.real, z.imag) for z in np.array(places, complex)])
    names = [
        "button_press_event",
        *["motion_notify_event"] * (len(places) - 1),
        "button_release_event",
    ]
    for name, (x, y) in zip(names, [*pixels, pixels[-1]], strict=True):
        canvas.callbacks.process(name, MouseEvent(name, canvas, x, y, button=1))


@pytest.fixture
def tool():
    design = cee.shape_sensitivity(
        UNSTABLE, cee.Spec("S", gain=2.9), gamma=3, spectral_zeros=[-5 + 8j]
    )
    return cee.shaping_tool(design)


def test_a_dragged_zero_takes_its_conjugate_and_the_curves_along(tool):
    gains, plane, step = tool.figure.axes[:3]
    drag(tool, plane, -5 + 8j, -4 + 7j, -2 + 6j)
    assert_allclose(np.sort_complex(tool.design.spectral_zeros), [-2 - 6j, -2 + 6j], rtol=0.03)
    omega, drawn = gains.lines[0].get_data()
    assert_allclose(drawn, abs(tool.design.sensitivity(1j * omega)), rtol=1e-6)
    t, drawn = step.lines[0].get_data()
    assert_allclose(drawn, ct.step_response(tool.design.complementary, t).outputs, atol=1e-6)
    assert ("missed" in tool.message) != tool.design.report.met


def test_a_pair_becomes_two_real_zeros_and_back(tool):
    plane = tool.figure.axes[1]
    drag(tool, plane, -5 + 8j, -6)
    assert_allclose(tool.design.spectral_zeros, [-6, -6], rtol=0.03)
    drag(tool, plane, -6, -7 + 4j)
    assert_allclose(np.sort_complex(tool.design.spectral_zeros), [-7 - 4j, -7 + 4j], rtol=0.03)
    drag(tool, plane, -7 + 4j, -6)
    drag(tool, plane, -6, -12)
    assert_allclose(np.sort_complex(tool.design.spectral_zeros), [-12, -6], rtol=0.03)


def test_a_place_that_is_not_allowed_leaves_the_last_good_design(tool):
    first = tool.design
    drag(tool, tool.figure.axes[1], -15 - 3j, -3)
    assert tool.design is first
    drag(tool, tool.figure.axes[1], -5 + 8j, -3 + 8j, 0.8 + 8j)
    assert tool.design.spectral_zeros.real == pytest.approx([-3, -3], rel=0.03)
    assert "Not allowed" in tool.message and "outside the stable region" in tool.message


def test_the_slider_sets_gamma_and_returns_from_below_the_limit(tool):
    drag(tool, tool.slider.ax, 3 + 0.5j, 2 + 0.5j)
    assert tool.design.peak < tool.design.gamma == pytest.approx(2, rel=0.01)
    drag(tool, tool.slider.ax, 2 + 0.5j, 1 + 0.5j)
    assert tool.slider.val == tool.design.gamma == pytest.approx(2, rel=0.01)
    assert "limit" in tool.message


@pytest.mark.parametrize(
    "plant", [LAGS, UNSTABLE.sample(0.01), MIMO[0].plant], ids=["stable", "sampled", "2 x 2"]
)
def test_the_tool_starts_from_a_plant(plant):
    tool = cee.shaping_tool(plant)
    first = tool.design
    tool.slider.set_val(1.5 * first.gamma)
    assert tool.design.gamma == 1.5 * first.gamma and tool.design.peak > 1.001
    assert is_stable(plant, tool.design.controller)


def test_the_tool_keeps_its_layout_and_its_poles_in_view_in_a_dark_style():
    with plt.style.context(["dark_background", {"figure.constrained_layout.use": True}]):
        tool = cee.shaping_tool(ct.tf(1, [1, -1, 0]))
        drag(tool, tool.slider.ax, tool.design.gamma + 0.5j, 1.15 + 0.5j)
    plane, poles = tool.figure.axes[1], tool.design.report.poles
    assert plane.get_xlim()[0] < poles.real.min() and poles.imag.max() < plane.get_ylim()[1]
    assert not plane.bbox.overlaps(tool.slider.ax.bbox)
    assert tool.figure.texts[0].get_color() == "white"
