import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cee_control as cee

from .. import models, processes

EXAMPLES = {
    "scalar": (models.degree7(), models.DEGREE7_ZEROS, 0.55),
    "matrix": (models.two_by_two(), models.MATRIX_ZEROS, 2.0),
}


def solved(name):
    V, zeros, _ = EXAMPLES[name]
    return cee.covariance_extension(models.exact_lags(V, len(zeros)), zeros)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_papers_examples_at_degree_four(name):
    V, _, allowed = EXAMPLES[name]
    assert models.rms_db(V, solved(name).reduce(4).spectral_factor) <= allowed


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_degree_is_stable_minimum_phase_and_positive_real(name):
    sol, z = solved(name), np.exp(0.9j)
    for degree in range(sol.degree + 1):
        reduced = sol.reduce(degree)
        V, f = reduced.spectral_factor, reduced.positive_real
        assert V.nstates == f.nstates == reduced.degree == degree
        assert abs(np.append(V.poles(), V.zeros())).max(initial=0) < 1
        factor, half = V(z, squeeze=False), f(z, squeeze=False)
        assert_allclose(factor @ factor.conj().T, half + half.conj().T, atol=1e-9)
        assert reduced.error == pytest.approx(models.rms_db(sol.spectral_factor, V), abs=1e-4)


def test_the_refined_model_beats_balanced_stochastic_truncation():
    ratios = []
    for seed, kind in enumerate(3 * processes.KINDS):
        V, degree = processes.process(kind, 2 + seed % 2, 7, seed), 1 + seed % 5
        small = cee.covariance_extension(models.exact_lags(V, 7), V).reduce(degree).spectral_factor
        assert abs(np.linalg.eigvals([small.A, processes.zero_dynamics(small)])).max() < 1
        ratios.append(models.rms_db(V, small) / models.rms_db(V, processes.truncated(V, degree)))
    assert max(ratios) < 0.99


def test_no_small_change_of_a_reduced_model_lowers_its_error(rng):
    V = processes.process("notched", 2, 6, 0)
    small = cee.covariance_extension(models.exact_lags(V, 6), V).reduce(3)
    W = small.spectral_factor
    for _ in range(10):
        moved = [M + 1e-3 * rng.normal(size=M.shape) for M in (W.A, W.B, W.C, W.D)]
        assert models.rms_db(V, ct.ss(*moved, True)) > small.error * (1 - 1e-4)


def test_a_tolerance_gives_the_lowest_degree_within_it():
    sol = solved("scalar")
    for tol in (0.01, 0.3, 0.6, 100):
        reduced = sol.reduce(tol=tol)
        assert reduced.error <= tol
        assert reduced.degree == 0 or sol.reduce(reduced.degree - 1).error > tol


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "exactly one"),
        ({"degree": 2, "tol": 1}, "exactly one"),
        ({"degree": 8}, "at most"),
        ({"degree": -1}, "0 or more"),
        ({"tol": 0}, "positive"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        solved("scalar").reduce(**arguments)
