"""Conditions and limits, and plants in awkward forms."""

import control as ct
import mpmath
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import cee_control as cee

from ..cases import CASES, MIMO, SISO, RandomPlant, paper_plant
from ..judge import ExactLoop, exact_polynomials, known_limit, response, states

s = ct.tf("s")


def dense(system, rng):
    system = ct.ss(system)
    return ct.similarity_transform(system, rng.normal(size=system.A.shape))


def table(plant):
    return {
        (np.round(c.point, 5), c.value, c.multiplicity) for c in cee.sensitivity_constraints(plant)
    }


def assert_designs(plant, gamma, most_states):
    design = cee.shape_sensitivity(plant, gamma=gamma)
    loop = ExactLoop(plant, design.controller)
    assert loop.stable
    assert loop.peak() <= design.peak * (1 + 1e-5) < gamma
    assert states(design.controller) <= most_states
    return design


@pytest.mark.parametrize("case", SISO + MIMO, ids=lambda case: case.name)
def test_known_limits(case):
    assert cee.sensitivity_limit(case.plant) == pytest.approx(case.limit, rel=1e-5)


def test_the_papers_conditions():
    zero = np.round(1.1 * np.exp(19j * np.pi / 20), 5)
    assert table(paper_plant()) == {
        (1.1, 0, 1), (1.1j, 0, 1), (-1.1j, 0, 1),
        (zero, 1, 1), (zero.conjugate(), 1, 1), (np.inf, 1, 2)
    }  # fmt: skip


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("form", ["tf", "dense", "tf of dense"])
def test_multiple_and_boundary_roots_are_seen_as_such(form, dt, rng):
    for plant, poles in [
        ((s + 3) / (s - 1) ** 4, {1: 4}),
        ((s + 1) ** 2 / s**3, {0: 3}),
        ((s + 1) ** 3 / (s**2 + 4) ** 2, {2j: 2, -2j: 2}),
        (1 / ((s - 1) * (s - 1.01) * (s + 1)), {1: 1, 1.01: 1}),
    ]:
        plant = ct.ss(plant).sample(dt) if dt else ct.ss(plant)
        plant = {
            "tf": ct.tf(plant),
            "dense": dense(plant, rng),
            "tf of dense": ct.tf(dense(plant, rng)),
        }[form]
        wanted = {(np.round(np.exp(p * dt) if dt else p, 5), 0, m) for p, m in poles.items()}
        assert {row for row in table(plant) if row[1] == 0} == wanted
        assert_designs(plant, 2 * cee.sensitivity_limit(plant), states(plant) - 1)


def test_a_sampled_zero_at_minus_one():
    for plant in (ct.ss(1 / s**2).sample(0.01), (1 / s**2).sample(0.01)):
        assert table(plant) == {(1, 0, 2), (-1, 1, 1), (np.inf, 1, 1)}
        assert_designs(plant, 1.05, 1)


def test_junk_leading_coefficients():
    plant = ct.tf([2.2e-16, -8.9e-16, 3], [1, 2, -1, -2])
    for form in (plant, ct.ss(plant)):
        assert table(form) == {(1, 0, 1), (np.inf, 1, 3)}
        assert_designs(form, 1.5, 2)


def test_a_distant_zero_is_not_junk():
    assert table((s - 1e7) / (s - 1) / (s + 1)) == {(1, 0, 1), (1e7, 1, 1), (np.inf, 1, 1)}


def test_stable_hidden_modes_cost_no_states(rng):
    plant = (s + 2) * (s**2 + s + 3) / ((s + 2) * (s**2 + s + 3) * (s - 1) * (s + 5))
    companion = ct.ss(*scipy.signal.tf2ss(plant.num[0][0], plant.den[0][0]))
    for form in (plant, companion, dense(companion, rng)):
        assert_designs(form, 1.5, 1)


def test_biproper_plants():
    assert_designs((s - 4) * (s + 1) / ((s - 1) * (s + 3)), 1.05 * 5 / 3, 1)
    assert_designs((s**2 - s + 9) / (s**2 - s + 1), 5, 1)  # no real node
    assert cee.sensitivity_limit((s + 1) / (s - 1)) == 0
    assert_designs((s + 1) / (s - 1), 0.1, 1)
    assert_designs(ct.tf([1, 0.5], [1, -2], True), 0.1, 1)


@pytest.mark.parametrize(
    "name", ["pole_below_zero", "flexible_beam", "two_mass_spring", "triple_unstable_pole"]
)
def test_the_loop_does_not_depend_on_form_gain_or_time_scale(name, rng):
    plant, gamma = CASES[name].plant, 1.5 * CASES[name].limit
    top, bottom = plant.num[0][0], plant.den[0][0]
    omega = np.geomspace(0.013, 900, 40)
    wanted = response(cee.shape_sensitivity(plant, gamma=gamma).sensitivity, omega)

    def assert_same(other, speed=1.0):
        S = cee.shape_sensitivity(other, gamma=gamma).sensitivity
        assert_allclose(response(S, omega * speed), wanted, atol=1e-6)

    assert_same(ct.ss(plant))
    assert_same(dense(plant, rng))
    assert_same(ct.zpk(plant.zeros(), plant.poles(), top[0] / bottom[0]))
    for gain in (1e-9, 1e9):
        assert_same(gain * plant)
        assert_same(gain * dense(plant, rng))
    for speed in (1e-4, 1e5):
        assert_same(ct.tf(*(p / speed ** np.arange(len(p))[::-1] for p in (top, bottom))), speed)
        P = dense(plant, rng)
        assert_same(ct.ss(speed * P.A, speed * P.B, P.C, P.D), speed)


def test_a_chain_of_integrators_in_any_coordinates(rng):
    for plant in (1 / s**2, 3 / s**3):
        wanted = cee.shape_sensitivity(plant).controller(1j)
        for _ in range(8):
            assert cee.shape_sensitivity(dense(plant, rng)).controller(1j) == pytest.approx(wanted)


@pytest.mark.parametrize(("seed", "discrete"), [(19, True), (21, True), (22, True), (107, False)])
def test_state_space_roots_spread_over_six_decades(seed, discrete):
    known = RandomPlant.draw(np.random.default_rng(seed), 1 + seed % 12, discrete, 6, special=0.1)
    plant = known.ss()
    # The matrices' own roots, which their rounding has already moved from the ones drawn.
    with mpmath.workdps(80):
        zeros, poles = (
            np.array(
                mpmath.polyroots(list(np.trim_zeros(p[::-1], "b")), 500, extraprec=400, asc=True),
                complex,
            )
            for p in exact_polynomials(plant)
        )
    literal = RandomPlant(zeros, poles, 1, known.dt)
    assert cee.sensitivity_limit(plant) == pytest.approx(known_limit(literal), rel=1e-4)


def test_integer_coefficients():
    assert cee.sensitivity_limit(ct.tf([-80, 2080], [1, 100, 1444, -12480])) == pytest.approx(1.6)


def test_weighted_limits():
    plant = (5 - s) / (s**2 + 3 * s + 2)
    assert cee.sensitivity_limit(plant, (s + 2) / (2 * s + 0.002)) == pytest.approx(7 / 10.002)
    assert cee.sensitivity_limit(plant, (s - 2) / (2 * s + 0.002)) == pytest.approx(7 / 10.002)
    assert cee.sensitivity_limit(plant, 1 / (s + 1)) == pytest.approx(1 / 6)
    assert cee.sensitivity_limit(s / (s + 1), 3 / (s + 1)) == pytest.approx(3)
    z = ct.tf("z")
    assert cee.sensitivity_limit(1 / (z - 2), 1 / (z - 0.5)) == pytest.approx(2)


@pytest.mark.parametrize(
    ("plant", "error", "words"),
    [
        (ct.tf([1, -1], [1, 1, -2]), cee.InfeasibleError, "hidden unstable mode at s = 1"),
        (
            ct.ss(np.diag([2, -1]), [0, 1], [1, 1], 0),
            cee.InfeasibleError,
            "hidden unstable mode at s = 2",
        ),
        (ct.tf([1, 0], [1, 1, 0]), cee.InfeasibleError, "hidden unstable mode at s = 0"),
        (ct.ss(np.diag([1, 1]), [1, 1], [1, 1], 0), cee.InfeasibleError, "hidden"),
        (
            ct.ss(np.diag([3, -1, -2]), np.eye(3)[:, 1:], [[1, 1, 0], [1, 0, 1]], 0),
            cee.InfeasibleError,
            "s = 3",
        ),
        (s**2 / (s + 1), ValueError, "improper"),
        (ct.tf(0, [1, 1]), ValueError, "zero"),
        (ct.ss(-1, 0, 1, 0), ValueError, "zero"),
        (ct.tf([np.nan], [1, 1]), ValueError, "NaN"),
        (ct.ss(np.nan, 1, 1, 0), ValueError, "NaN"),
        (([1], [1, 1]), TypeError, "LTI"),
        (ct.frd([1, 2], [1, 2]), ValueError, "FrequencyResponseData|too few points"),
        (ct.ss(-1, [[1, 2]], [[1], [2]], 0), ValueError, "rank deficient"),
        (ct.ss(-np.eye(300), np.ones(300), np.ones(300), 0), ValueError, "size limit"),
    ],
)
def test_bad_plants(plant, error, words):
    for call in (cee.sensitivity_constraints, cee.sensitivity_limit, cee.shape_sensitivity):
        with pytest.raises(error, match=words):
            call(plant)


def test_a_transfer_matrix_is_refused_by_the_sum_of_its_degrees():
    entry = np.poly(-np.arange(1.0, 6))
    plant = ct.tf([[[1]] * 32] * 32, [[entry] * 32] * 32)
    with pytest.raises(ValueError, match="add up to 5120"):
        cee.sensitivity_limit(plant)
