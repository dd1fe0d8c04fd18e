import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cee_control as cee

from .. import models
from ..benchmarks.stress import interpolation_verdict
from ..models import caratheodory, error_db, polar


def taylor(f, node, terms):
    """By Cauchy's integral."""
    radius = (1 - abs(node)) / 2
    samples = f(node + radius * np.exp(2j * np.pi * np.arange(128) / 128))
    return (np.fft.fft(samples)[..., :terms] / 128 / radius ** np.arange(terms)).T


@pytest.mark.parametrize("layout", ["spread", "clustered"])
@pytest.mark.parametrize("n", [4, 8, 12, 20, 40])
def test_a_known_interpolant_is_recovered(layout, n, rng):
    for _ in range(3):
        zeros, nodes = models.disc_points(rng, n, layout), models.disc_points(rng, n + 1, layout)
        f = models.known_interpolant(rng, zeros)
        probes = models.disc_points(rng, 12, layout)
        probes = np.append(probes, probes / abs(probes))
        assert_allclose(cee.interpolate(nodes, f(nodes), zeros)(probes), f(probes), rtol=1e-6)


def test_derivatives_at_complex_nodes_alone():
    V = models.degree7()
    f = np.vectorize(lambda z: caratheodory(V, z)[0, 0])
    nodes = [0.5 + 0.3j, -0.2 - 0.6j]
    sol = cee.interpolate(nodes, [taylor(f, nodes[0], 3), f(nodes[1])], models.DEGREE7_ZEROS)
    assert abs(error_db(V, sol.spectral_factor)).max() < 1e-6
    assert len(sol.nodes) == 4
    z = np.exp(0.7j)
    assert_allclose(abs(sol.spectral_factor(z)) ** 2, 2 * sol(z).real)
    assert_allclose(sol.positive_real(1.3), sol(1 / 1.3))
    assert_allclose(cee.interpolate(sol.nodes, sol.values, sol.spectral_zeros)(z), sol(z))


def test_the_central_solution_has_the_most_entropy():
    def entropy(zeros):
        sol = cee.interpolate([0, 0.6, 0.3j], [1, 1.7, 1 + 0.3j], zeros)
        return sol.spectral_factor.D[0, 0]

    assert entropy(None) > max(entropy([0.59, 0.3j]), entropy([0.61, 0.3j]), entropy([0.6, 0.31j]))


def test_P_solves_the_papers_equation():
    lags = models.exact_lags(models.degree7(), 7)
    c = lags / lags[0]
    P = cee.covariance_extension(lags, models.DEGREE7_ZEROS).P
    sigma, h = np.poly(models.DEGREE7_ZEROS).real[1:], np.eye(7)[0]
    Gamma = np.eye(7, k=1) - np.outer(sigma, h)
    inverse = np.linalg.inv(sum(c[k] * np.eye(7, k=-k) for k in range(7)))
    g = inverse @ c[1:] + (np.eye(7) - inverse) @ (sigma + Gamma @ P @ h)
    assert_allclose(P, Gamma @ (P - np.outer(P @ h, P @ h)) @ Gamma.T + np.outer(g, g), atol=1e-12)


def test_the_path_runs_from_the_zeros_to_the_poles():
    path = cee.covariance_extension(
        models.exact_lags(models.degree7(), 7), models.DEGREE7_ZEROS
    ).path
    assert_allclose(np.poly(path[0]), np.poly(models.DEGREE7_ZEROS), atol=1e-9)
    assert_allclose(np.poly(path[-1]), np.poly(models.DEGREE7_POLES), atol=1e-9)
    assert abs(np.diff(path, axis=0)).sum(axis=0).max() < 1.5  # no column jumps between poles


def test_one_condition_gives_a_constant():
    sol = cee.interpolate([0.3], [2])
    assert (sol.degree, sol.P.shape) == (0, (0, 0))
    assert sol(-0.9) == pytest.approx(2)
    assert sol.spectral_factor.D[0, 0] == pytest.approx(2)


@pytest.mark.parametrize("ell", [2, 3, 4])
def test_matrix_values_at_complex_nodes_with_general_sigma(ell, rng):
    V, sigma = models.random_varma(rng, 3, ell)
    skew = np.triu(rng.normal(size=(ell, ell)), 1)
    skew -= skew.T
    nodes = polar((0.6, 0.8), (0.7, 2.2))
    sol = cee.interpolate(nodes, [caratheodory(V, z) + skew for z in nodes], sigma=sigma)
    assert abs(error_db(V, sol.spectral_factor)).max() < 1e-5
    assert_allclose(sol(0), caratheodory(V, 0) + skew, atol=1e-8)
    assert sol(np.zeros((5, 2))).shape == (ell, ell, 5, 2)
    assert isinstance(sol.positive_real, ct.StateSpace)


def test_matrix_derivatives_at_a_complex_node():
    V = models.two_by_two()

    def f(points):
        return np.array([caratheodory(V, z).T for z in points]).transpose(1, 2, 0)

    sol = cee.interpolate([0.2 + 0.4j], [taylor(f, 0.2 + 0.4j, 3)], models.MATRIX_ZEROS)
    assert abs(error_db(V, sol.spectral_factor)).max() < 1e-5


def test_a_general_sigma_whose_path_leaves_the_positive_solutions(rng):
    for _ in range(12):
        V, sigma = models.random_varma(rng, 1, 4)
        node = rng.uniform(0.3, 0.9) * np.exp(1j * rng.uniform(0.2, 3))
        sol = cee.interpolate([node], [caratheodory(V, node)], sigma=sigma)
        assert_allclose(sol(node), caratheodory(V, node), atol=1e-7)
        assert abs(sol.spectral_factor.poles()).max() < 1


def test_nodes_so_crowded_that_the_conditions_are_dependent():
    V = models.degree7()
    nodes = np.linspace(0.3, 0.6, 20)
    values = [caratheodory(V, z)[0, 0] for z in nodes]
    sol = cee.interpolate(nodes, values, np.append(models.DEGREE7_ZEROS, np.zeros(12)))
    assert_allclose(sol(nodes), values, rtol=1e-8)
    assert sol(np.exp(1j * np.linspace(0, np.pi, 500))).real.min() > 0


@pytest.mark.parametrize("slack", [1e-3, 1e-6, 1e-9])
def test_a_nearly_singular_pick_matrix(slack):
    nodes = np.array([0.1, -0.5, 0.3 + 0.6j])
    values = (1 + nodes) / (1 - nodes) + slack
    sol = cee.interpolate(nodes, values, [0.9999 * np.exp(2j), -0.2])
    assert_allclose(sol(nodes), values, rtol=1e-7)
    assert sol(np.exp(1j * np.linspace(0.01, 3, 300))).real.min() > 0


@pytest.mark.parametrize("seed", [1328, 1391])
def test_a_factor_that_rounding_parts_from_its_density_is_refused(seed):
    assert interpolation_verdict(seed)[1] != "WRONG"


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (([0, 0.5, 0.5], [1, 1, 1]), ValueError, "repeated"),
        (([0, 1], [1, 1]), ValueError, "open unit disc"),
        (([0, 0.1], [1, 5]), cee.InfeasibleError, "Pick.*eigenvalue -"),
        (([0, 0.5], [1, 3]), cee.InfeasibleError, "singular"),
        (([0, 0.5], [1, -1]), cee.InfeasibleError, "positive real part"),
        (([0, 0.5], [1]), ValueError, "1 entries for 2 nodes"),
        (([0, 0.5], [1, np.nan]), ValueError, r"values\[1\] has NaN"),
        (([0, 0.5], [1, 1j + 1]), ValueError, "must be real"),
        (([0.5j, -0.5j], [1 + 0.1j, 1 + 0.1j]), ValueError, "conjugate"),
        (([0, 0.5], [np.eye(2), np.eye(3)]), ValueError, "shapes must match"),
        (([0, 0.5], [1, 1], [0.1, 0.2]), ValueError, "1 are needed"),
        (([0, 0.5], [1, 1], [1.5]), ValueError, "spectral_zeros.*1.5"),
        (([], []), ValueError, "empty"),
        (("nodes", [1]), TypeError, "nodes"),
        (([0], [np.eye(1, 5000)[0]]), ValueError, "size limit"),
    ],
)
def test_errors_name_their_cause(arguments, error, words):
    with pytest.raises(error, match=words):
        cee.interpolate(*arguments)
