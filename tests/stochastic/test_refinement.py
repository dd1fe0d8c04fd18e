"""What lags at one rate cannot see: slow dynamics, deep valleys, many modes, tiny innovations."""

import numpy as np
import pytest
import scipy.signal as sg
from numpy.testing import assert_allclose

import cee_control as cee
from cee_control.stochastic.candidates import autoregression
from cee_control.stochastic.periodogram import periodogram
from cee_control.stochastic.quadrature import Quadrature
from cee_control.stochastic.variance import raised_to

from .. import records

pytestmark = pytest.mark.filterwarnings("error")


def slowest_time(model):
    return -1 / np.log(abs(model.spectral_factor.poles()).max())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_slowest_mode_of_a_fast_sampled_structure(seed):
    y, *mode = records.fast_sampled(np.random.default_rng(seed), cycles=(100, 150))
    assert records.mode_misses(cee.estimate_spectrum(y), *mode, len(y)).max() < 3


def test_a_slow_bias_is_stated_at_nodes_that_give_it_again(rng):
    model = cee.estimate_spectrum(records.biased(rng, 1000, 30, 150_000))
    assert model.degree == 1 and slowest_time(model) == pytest.approx(1000, rel=0.4)
    assert model.nodes.max() > 0.99
    again = cee.interpolate(model.nodes, model.values, model.spectral_zeros)
    assert_allclose(again.psd([1e-5, 1e-3, 0.3]), model.psd([1e-5, 1e-3, 0.3]), rtol=1e-6)


@pytest.mark.parametrize("way", ["order", "gap", "pooled", "second channel"])
@pytest.mark.slow
def test_a_slow_bias_is_found_however_the_record_comes(way, rng):
    y, options = records.biased(rng, 300, 50, 60_000), {}
    if way == "order":
        options = {"order": 1}
    elif way == "gap":
        y[20_000:23_000] = y[::5000] = np.nan
    elif way == "pooled":
        y, options = np.split(y, 4), {"pooled": True}
    else:
        y = [rng.normal(size=len(y)), y]
    model = cee.estimate_spectrum(y, **options)
    assert model.degree == 1 and slowest_time(model) == pytest.approx(300, rel=0.4)
    assert way != "order" or list(model.nodes) == [0]


def test_white_noise_has_no_slow_states(rng):
    assert not any(cee.estimate_spectrum(rng.normal(size=(k, 30_000))).degree for k in (1, 1, 2, 3))


@pytest.mark.parametrize("size", [0.3, 10])
@pytest.mark.slow
def test_a_tone_stays_one_mode_and_keeps_its_power(size, rng):
    y = size * records.tones(rng, [0.02], 30_000, 1 / size)
    model = cee.estimate_spectrum(y)
    (mode,) = model.modes()
    assert 2 * np.pi * mode.frequency == pytest.approx(0.02, rel=0.005)
    assert 2 * model(0).real == pytest.approx(y.var(), rel=0.05)


@pytest.mark.slow
def test_a_slow_bias_is_found_under_a_strong_hum(rng):
    y = records.biased(rng, 300, 100, 60_000) + 100 * records.tones(rng, [0.314], 60_000, 0)
    model = cee.estimate_spectrum(y)
    poles = model.spectral_factor.poles()
    assert -1 / np.log(poles[poles.imag == 0].real.max()) == pytest.approx(300, rel=0.4)
    assert 2 * model(0).real == pytest.approx(y.var(), rel=0.05)


@pytest.mark.parametrize("kind", ["notch", "moving mean", "elliptic"])
def test_zeros_on_the_circle_are_found_to_the_records_resolution(kind, rng):
    b, a = records.valley(rng, kind)
    model = cee.estimate_spectrum(records.arma(rng, b, a, 20_000))
    assert records.density_error(model.psd, b, a) < 0.3
    assert model.degree == len(b) - 1 and abs(model.spectral_zeros).max() < 1


@pytest.mark.slow
def test_twenty_modes_get_forty_states(rng):
    assert cee.estimate_spectrum(records.many_modes(rng, 2, 20, 20_000)).degree == 40


def test_a_degree_at_its_limit_is_named(rng, monkeypatch):
    monkeypatch.setattr("cee_control.stochastic.summary._HIGHEST_DEGREE", 4)
    with pytest.warns(cee.CEEWarning, match="limit of 4 states"):
        cee.estimate_spectrum(records.state_space(rng, 3, 4, 5000))


@pytest.mark.parametrize(("samples", "noise"), [(1000, 1e-4), (3000, 1e-5), (10_000, 1e-5)])
def test_a_smooth_input_with_its_output_is_predicted_as_by_least_squares(samples, noise, rng):
    y, split = records.input_and_output(rng, samples, noise), int(0.7 * samples)
    errors = cee.estimate_spectrum(y[:split]).residuals(y)[split:]
    assert records.power(errors) < 1.1 * records.power(records.least_squares_errors(y, split))


@pytest.mark.parametrize("root", [0.9995, 0.9999 * np.exp(1j)])
def test_the_quadrature_is_accurate_where_it_says_so(root):
    roots = np.array([root, np.conj(root)])
    rule = Quadrature.graded(roots, 128, 1e5)
    poisson = (1 - abs(root) ** 2) / abs(rule.points[:, None] - roots) ** 2
    assert rule.resolves(roots) and not Quadrature(128, roots[:0]).resolves(roots)
    assert rule.weights @ poisson.mean(axis=1) == pytest.approx(1, abs=1e-3)


def test_the_periodogram_has_the_residuals_lags(rng):
    e = sg.lfilter([1, 0.5], 1, rng.normal(size=(2, 5000)))
    e[1, 1:] += e[0, :-1]
    rule = Quadrature.graded(np.zeros(0), 384, 5000)
    lag = np.tensordot(rule.weights * rule.points, periodogram([e], rule), 1).real
    assert_allclose(lag, e[:, 1:] @ e[:, :-1].T / 5000, atol=0.005)


def test_a_fit_that_is_short_of_the_records_variance_gets_a_sharper_pole():
    fit = autoregression(np.reshape([1, -0.999], (2, 1, 1)), np.eye(1), 0)
    pole = raised_to(fit, np.array([1000.0])).filter.F.item()
    assert 1 / (1 - pole**2) == pytest.approx(1000, rel=0.01)
    assert raised_to(fit, np.array([550.0])).filter.F.item() == pytest.approx(0.999)


@pytest.mark.slow
def test_a_model_of_the_whole_record_is_not_given_up_for_one_of_its_end(rng, monkeypatch):
    y = records.arma(rng, [1, 0.5, 0.3], [1, -1.2, 0.6], 600_000)
    whole = cee.estimate_spectrum(y, 2).psd([0.05, 0.2, 0.45])
    monkeypatch.setattr("cee_control.stochastic.refinement._SAMPLES", 20_000)
    assert_allclose(cee.estimate_spectrum(y, 2).psd([0.05, 0.2, 0.45]), whole, rtol=2e-3)
