"""The spectral zeros of square MIMO designs: moved by hand, and chosen for the specs."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cee_control as cee
from cee_control import Spec

from .. import squares
from ..cases import MIMO
from ..noises import S
from ..squares import gains, is_stable, meets
from .test_zeros import drag

pytestmark = pytest.mark.filterwarnings("ignore::cee_control.CEEWarning")

PLANT, BANDS = squares.plant(2), [Spec("S", gain=2.2), Spec("S", (0, 0.1), gain=0.2)]
WEIGHT = (S / 2 + 0.3) / (S + 0.01)


def faster(design, factor):
    zeros, origin = design.spectral_zeros, bool(design.controller.dt)
    return origin + (zeros - origin) * np.where(abs(zeros - origin) * origin < 0.5, factor, 1)


def is_solution(plant, design):
    """Whether the loop's S is that of the CEE for the solution's own values and zeros."""
    sol, x = design.solution, np.exp(0.7j * plant.dt) if plant.dt else 0.7j
    f, one = cee.interpolate(sol.nodes, sol.values, sol.spectral_zeros), np.eye(plant.ninputs)
    found = np.linalg.solve(2 * f(design.to_disc(x)) + one, 2 * f(design.to_disc(x)) - one)
    return np.allclose(
        design.gamma * found @ (one + plant(x) @ design.controller(x)), one, atol=1e-5
    )


@pytest.mark.parametrize(
    "plant", [case.plant for case in MIMO] + [squares.plant(k) for k in (0, 1, 3)]
)
def test_other_zeros_cost_no_states(plant):
    design = cee.shape_sensitivity(plant, integrators=1)
    assert is_solution(plant, design)
    for factor in (1.01, 1.3, 0.7):
        moved = design.reshape(spectral_zeros=faster(design, factor))
        K = moved.controller
        assert K.nstates == design.controller.nstates and is_stable(plant, K)
        assert gains(plant, K)[1]["S"].max() < design.gamma and is_solution(plant, moved)
        assert (K.poles() == bool(plant.dt)).sum() == plant.ninputs
        assert_allclose(np.poly(moved.spectral_zeros), np.poly(faster(design, factor)), rtol=1e-7)
    back = moved.reshape(spectral_zeros=design.spectral_zeros)
    assert_allclose(back.controller(0.5j), design.controller(0.5j), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"weight": WEIGHT},
        {"integrators": 1, "rolloff": 1},
        {"decay_rate": 0.1},
        {"extra_constraints": [(0.5j, 0), (3, 0.8)]},
    ],
    ids=str,
)
def test_given_zeros_keep_the_states_and_the_options(options):
    plant = squares.plant(6)
    design = cee.shape_sensitivity(plant, **options)
    zeros = faster(design, 1.1)
    K = cee.shape_sensitivity(plant, gamma=design.gamma, spectral_zeros=zeros, **options).controller
    assert K.nstates == design.controller.nstates and is_stable(plant, K)
    assert abs(K(1j) - design.controller(1j)).max() > 1e-3 * abs(K(1j)).max()
    assert ct.feedback(plant, K).poles().real.max() < -options.get("decay_rate", 0)
    assert not (options.get("rolloff") and K.D.any())
    for point, value in options.get("extra_constraints", ()):
        assert_allclose(ct.feedback(np.eye(2), plant * K)(point), value * np.eye(2), atol=1e-7)


def test_a_zero_keeps_its_direction_so_separate_loops_stay_separate():
    plant = ct.append(ct.ss((3 - S) / (S + 1) ** 2), ct.ss(1 / (S - 1)))
    design = cee.shape_sensitivity(plant, gamma=2, integrators=1)
    K = design.reshape(spectral_zeros=faster(design, 1.2)).controller(1j)
    assert abs(K[0, 1]) + abs(K[1, 0]) < 1e-8 < abs(np.diag(K - design.controller(1j))).min()


@pytest.mark.parametrize("zeros", [[-2] * 4, [-1 + 1j, -3 + 2j], [-0.5, -1, -2, -4]], ids=str)
def test_zeros_may_meet_or_leave_the_real_axis(zeros):
    design = cee.shape_sensitivity(PLANT, integrators=1)
    zeros = zeros + [-5] * (len(design.spectral_zeros) - 4)
    moved = design.reshape(spectral_zeros=zeros)
    assert moved.controller.nstates == design.controller.nstates
    assert is_stable(PLANT, moved.controller) and is_solution(PLANT, moved)


def test_reshape_takes_any_gamma_above_the_limit():
    plant = squares.plant(0)
    design, limit = cee.shape_sensitivity(plant, gamma=8), cee.sensitivity_limit(plant)
    for gamma in (1.05 * design.peak, (design.peak + limit) / 2):
        K = design.reshape(gamma=gamma).controller
        assert is_stable(plant, K) and gains(plant, K)[1]["S"].max() < gamma
        assert K.nstates == design.controller.nstates


def test_a_pole_and_a_zero_at_one_point():
    plant = ct.append(ct.ss(1 / (S - 1)), ct.ss((S - 1) / (S + 2) ** 2))
    design = cee.shape_sensitivity(plant, gamma=3)
    assert is_stable(plant, design.reshape(spectral_zeros=faster(design, 1.1)).controller)
    with pytest.raises(ValueError, match="both a pole and a zero at s = 1"):
        cee.shape_sensitivity(plant, BANDS, spectral_zeros="auto")


def test_a_drag_in_the_tool_keeps_the_states():
    tool = cee.shaping_tool(PLANT)
    first = tool.design
    zero = first.spectral_zeros[abs(first.spectral_zeros).argmax()]
    drag(tool, tool.figure.axes[1], zero, 0.8 * zero)
    assert abs(tool.design.spectral_zeros - 0.8 * zero).min() < 0.03 * abs(zero)
    assert tool.design.controller.nstates == first.controller.nstates


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k > 1)) for k in range(12)]
)
def test_chosen_zeros_meet_planted_specs(seed):
    plant, specs = squares.planted(seed)
    design = cee.shape_sensitivity(plant, specs, spectral_zeros="auto")
    assert meets(plant, design.controller, specs) and is_solution(plant, design)
    assert design.controller.nstates <= plant.nstates + 3 * plant.ninputs
    again = design.reshape(spectral_zeros=design.spectral_zeros).controller
    assert_allclose(again(0.5j), design.controller(0.5j), rtol=1e-5, atol=1e-8)


def test_chosen_zeros_keep_to_the_options_and_bound_both_ends():
    specs = [*BANDS, Spec("Si", gain=1.6), Spec("Ti", gain=1.6), Spec("PS", gain=5)]
    design = cee.shape_sensitivity(PLANT, specs, spectral_zeros="auto", integrators=1, gamma=3)
    assert meets(PLANT, design.controller, specs) and design.gamma == 3
    assert (design.controller.poles() == 0).sum() == 2


def test_zeros_are_chosen_for_a_step():
    plant = ct.ss(-np.diag([1.0, 0.5]), [[1, 0.4], [0.3, 1]], np.eye(2), 0)
    step = cee.StepSpec(overshoot=5, settling_time=1)
    K = cee.shape_sensitivity(plant, step, spectral_zeros="auto", integrators=1).controller
    t, y = ct.step_response(ct.feedback(plant * K, np.eye(2)), np.linspace(0, 6, 3001))
    own = y[[0, 1], [0, 1]]
    assert own.max() <= 1.0501 and abs(own[:, t >= 1] - 1).max() <= 0.0201


@pytest.mark.parametrize("D", [np.eye(2), np.diag([1.0, 0])], ids=["biproper", "in one channel"])
def test_zeros_are_chosen_where_nothing_keeps_S_from_zero(D):
    plant = ct.ss(-np.diag([1.0, 2]), np.eye(2), [[1, 0.5], [0, 1]], D)
    assert meets(
        plant, cee.shape_sensitivity(plant, BANDS, spectral_zeros="auto").controller, BANDS
    )
