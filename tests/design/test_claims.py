"""Errors rest on what the user asked, and name their true cause."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest

import cee_control as cee
from cee_control import Spec, StepSpec
from cee_control.systems.gramian import gramian_root

from ..judge import decay_rate, general_norm

s = ct.tf("s")


@pytest.mark.parametrize("options", [{}, {"max_order": 0}], ids=["any order", "static"])
def test_the_rolloff_that_eases_a_steep_weight_proves_nothing(options):
    """A gain of 9 will do, but by Bode's integral no controller that rolls off."""
    plant, steep = 2 / (s + 2), 0.02 * (s + 3) / (s + 3e5)
    specs = [Spec("S", db=0), Spec("S", (0, 1), db=-12), Spec("CS", weight=steep)]
    assert cee.verify(plant, 9, specs).report.met
    assert cee.shape_sensitivity(plant, specs, **options).report.met


def test_a_hidden_mode_is_judged_by_the_decay_rate_as_given():
    plant = ct.ss(np.diag([0.5, -3.0]), [[1], [0]], [[1, 1]], 0)
    design = cee.shape_sensitivity(plant, decay_rate=2.999)
    assert decay_rate(plant, design.controller) >= 2.999
    with pytest.raises(cee.InfeasibleError, match="slower than decay_rate"):
        cee.shape_sensitivity(plant, decay_rate=3.001)


def test_a_missed_decay_rate_is_a_miss():
    """Under any gain, these two poles sum to -3."""
    plant = 1 / ((s + 1) * (s + 2))
    with pytest.raises(cee.SpecsNotMetError, match=r"decay_rate = 2: the slowest.* 1\.5") as caught:
        cee.shape_sensitivity(plant, Spec("S", gain=3), decay_rate=2, max_order=0)
    closest = caught.value.design
    assert decay_rate(plant, closest.controller) == pytest.approx(1.5)
    assert closest.report.stable and not closest.report.met


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (s / (s + 2) ** 2, {}),
        (ct.tf([1, -1], [1, -0.5, 0], 0.1), {}),
        (1 / (s + 1), {"extra_constraints": [(0, 1)]}),
        (ct.ss(-np.eye(2), np.eye(2), np.diag([1, -1.0]), np.diag([0, 1.0])), {}),
    ],
)
def test_a_step_with_no_final_value_is_refused(plant, options):
    with pytest.raises(cee.InfeasibleError, match="no final value"):
        cee.shape_sensitivity(plant, StepSpec(settling_time=5), **options)


@pytest.mark.parametrize("count", [40, pytest.param(80, marks=pytest.mark.slow)])
def test_a_long_chain_of_lags_gets_its_controller(count):
    """Its gain at its own highest speed is below 1e-15."""
    A = count**2 * (np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count))
    A[0, 0] /= 2
    B, C = count**2 * np.eye(count)[:, -1:], np.eye(count)[[0, count // 2]]
    D = np.array([[0, 0, 0], [0, 0, 0.5], [0, 0.1, 0]])
    P = ct.ss(A, np.hstack([B, 0 * B, B]), np.vstack([C[:1], 0 * C[:1], C[1:]]), D)
    k, _, gamma, _ = cee.hinfsyn(P, 1, 1)
    assert gamma == pytest.approx(general_norm(P, k), rel=1e-3)
    assert gamma < 0.5  # with no controller it is 1


@pytest.mark.parametrize(
    ("A", "discrete"),
    [
        ([[0.1]], False),
        ([[0, 1], [-1, 0]], False),
        ([[1.1]], True),
        ([[0.8, 0.8], [-0.8, 0.8]], True),
    ],
)
def test_an_unstable_matrix_has_no_gramian(A, discrete):
    with pytest.raises(np.linalg.LinAlgError, match="stable"):
        gramian_root(np.array(A, float), np.ones((len(A), 1)), discrete=discrete)


def test_sample_times_agree_as_in_python_control():
    plant = ct.ss(1 / (s + 1)).sample(0.3)
    weight = ct.ss((s / 2 + 1) / (s + 0.01)).sample(float(np.float32(0.3)), "tustin")
    assert cee.mixsyn(plant, weight, 0.1)[0].dt == 0.3


def test_a_weight_that_is_an_array_of_systems_pickles():
    weight = np.array([[ct.ss(-2, 1, 0.2, 0.4)]], dtype=object)
    design = cee.shape_sensitivity(1 / (s - 1), Spec("S", weight=weight))
    assert pickle.loads(pickle.dumps(design)).report[0].worst == design.report[0].worst


def test_a_plot_takes_its_own_axes_and_a_title():
    specs = [Spec("CS", db=20), StepSpec(peak_control=4, undershoot=1)]
    design = cee.shape_sensitivity(1 / (s + 1) ** 2, specs, form="PI")
    first = design.plot()
    assert design.plot(ax=first.axes).figure is first.figure
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        first.set_plot_title("a title")
