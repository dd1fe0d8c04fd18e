import pickle

import control as ct
import numpy as np
import pytest
import scipy.signal as sg
from numpy.testing import assert_allclose

import cee_control as cee

from .. import models, records

pytestmark = pytest.mark.filterwarnings("error")

S = ct.tf("s")
WIDE = np.geomspace(1e-3, 1e4, 400)


def density(V, f):
    period = float(V.dt or 0)
    values = V(np.exp(2j * np.pi * f * period) if period else 2j * np.pi * f, squeeze=False)
    return 2 * (period or 1) * np.einsum("ikf,jkf->ijf", values.conj(), values).squeeze()


def checked(model, f, psd, tol):
    V = model.spectral_factor
    roots = np.append(V.poles(), V.zeros())
    assert (abs(roots) < 1).all() if V.dt else (roots.real < 0).all()
    assert_allclose(model.psd(f), density(V, f), rtol=1e-6)
    own, given = (np.moveaxis(np.reshape(x, (*V.D.shape, -1)), -1, 0) for x in (density(V, f), psd))
    ratios = np.linalg.eigvals(np.linalg.solve(given, own)).real
    error = np.sqrt(np.mean((10 * np.log10(ratios)) ** 2))
    assert model.error == pytest.approx(error, abs=1e-4) and error <= tol
    return model.degree


@pytest.mark.parametrize(
    "V",
    [
        ct.tf(3e-8, 1),
        1e5 / (S + 2),
        1 / (S / 50 + 1) ** 3,
        (S**2 + 0.2 * S + 9) / (S**2 + 4 * S + 2500) * (S + 900) / (S + 0.1),
        S**2 / (S**2 + 0.7 * S + 1) / (S / 3e3 + 1),
    ],
)
def test_a_rational_density_gives_its_own_degree(V):
    psd = density(V, WIDE).real
    model = cee.fit_spectrum(WIDE, psd, tol=0.02)
    assert checked(model, WIDE, psd, 0.02) == len(V.poles())
    assert model.spectral_factor.D.any() == ct.ss(V).D.any()


@pytest.mark.parametrize(("power", "most"), [(-1, 7), (-5 / 3, 7), (-2, 1), (1, 7)])
def test_a_power_law_takes_a_state_a_decade_at_most(power, most):
    assert checked(cee.fit_spectrum(WIDE, WIDE**power, tol=0.4), WIDE, WIDE**power, 0.4) <= most


def test_more_states_fit_better():
    fits = [cee.fit_spectrum(WIDE, 1 / WIDE, order) for order in (0, 2, 5)]
    assert [fit.degree for fit in fits] == [0, 2, 5] and fits[0].error > fits[1].error > fits[
        2
    ].error


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_welch_estimate_is_fitted_down_to_its_scatter(dt, rng):
    y = records.arma(rng, [1, 0.5], records.RESONANT, 100_000)
    f, psd = sg.welch(y, 100, nperseg=1024)
    model = cee.fit_spectrum(f, psd, dt=dt)
    assert checked(model, f, psd, 1) == 4
    assert np.trapezoid(model.psd(f), f) == pytest.approx(y.var(), rel=0.1)
    with pytest.warns(cee.CEEWarning, match="scatter of the points"):
        assert cee.fit_spectrum(*sg.welch(y[:5000], 100, nperseg=1024), dt=dt).degree <= 5


def test_a_matrix_density_with_a_phase_between_its_channels():
    V = ct.ss(
        [[-0.5, 6, 0], [-6, -0.5, 0], [0, 0, -40]],
        [[1, 0], [0, 2], [9, 30]],
        [[3, 0, 1], [0, 300, 50]],
        [[0.1, 0], [2, 8]],
    )
    f = np.geomspace(0.02, 200, 120)
    model = pickle.loads(pickle.dumps(cee.fit_spectrum(f, density(V, f), tol=0.1)))
    assert checked(model, f, density(V, f), 0.1) == 3
    assert model.plot().axes.shape == (1, 2)


@pytest.mark.filterwarnings("ignore:the fit has .* above tol = 1. more states")
@pytest.mark.parametrize(("seed", "segment"), [(0, 256), (1, 1024), (2, 512), (3, 4096)])
def test_a_filter_for_lines_has_the_records_power_in_each_octave(seed, segment):
    y = records.hummed(np.random.default_rng(seed), 60_000)
    f, psd = sg.welch(y, 1000, nperseg=segment)
    V = cee.fit_spectrum(f, psd, dt=0.001).spectral_factor
    assert np.sqrt(models.exact_lags(V, 0).item()) == pytest.approx(y.std(), rel=0.05)
    for low in (15, 30, 60, 120, 240):
        band = sg.butter(2, [low, 2 * low], "band", fs=1000)
        own = models.exact_lags(ct.ss(ct.tf(*band, 0.001)) * V, 0).item()
        assert abs(10 * np.log10(own / sg.lfilter(*band, y).var())) < 2


def test_a_line_that_too_few_states_leave_out_is_named(rng):
    y = records.tones(rng, [0.3, 2.0], 60_000, 1)
    with pytest.warns(cee.CEEWarning, match=r"power that is .* too low between .* raise the order"):
        cee.fit_spectrum(*sg.welch(y, nperseg=2048), 2, dt=1)


def test_exact_samples_of_a_peak_that_they_do_not_resolve_are_no_bins():
    V = 1 / (S**2 + 0.02 * S + 1) / (S + 5)
    f = np.geomspace(0.01, 10, 60)
    poles = cee.fit_spectrum(f, density(V, f).real).spectral_factor.poles()
    assert_allclose(np.sort(poles.real), [-5, -0.01, -0.01], rtol=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_means_the_lines_between_its_rows(seed):
    rng = np.random.default_rng(seed)
    decades = rng.uniform(0.2, 1, rng.integers(3, 9))
    f, level = 10 ** decades.cumsum(), (decades * rng.uniform(-35, 15, len(decades))).cumsum()
    model = cee.fit_spectrum(f, 10 ** (level / 10))
    dense = np.geomspace(f[0], f[-1], 20_000)
    misses = 10 * np.log10(model.psd(dense)) - np.interp(np.log(dense), np.log(f), level)
    at_rows = np.sqrt(np.mean((10 * np.log10(model.psd(f)) - level) ** 2))
    assert abs(misses).max() < 3 and model.error <= 1
    assert model.error == pytest.approx(max(at_rows, np.sqrt(np.mean(misses**2))), rel=0.1)
    below = np.geomspace(1e-6 * f[0], f[0], 2000)
    assert np.trapezoid(model.psd(below), below) < 20 * f[0] * 10 ** (level[0] / 10)


def test_a_matrix_table_is_followed_between_its_rows():
    f, rows = (
        [1, 10, 100, 1000],
        np.array([[[1, 0.5], [0.5, 1]]] * 4) * [[[1]], [[1]], [[0.1]], [[0.1]]],
    )
    model = cee.fit_spectrum(f, np.moveaxis(rows, 0, -1))
    assert_allclose(model.psd(10**1.5), rows[0] * 0.1**0.5, rtol=0.3)


@pytest.mark.slow
def test_a_matrix_density_with_complex_mode_shapes_gets_its_own_degree(rng):
    f = np.linspace(0, 0.5, 129)[1:]
    psd = records.matrix_density(rng, 3, 8, f)
    assert checked(cee.fit_spectrum(f, psd, dt=1, tol=0.01), f, psd, 0.01) == 8


@pytest.mark.parametrize(
    ("f", "psd", "options", "words"),
    [
        (WIDE, -10 * np.ones(400), {}, "not in dB"),
        (WIDE, 1 / (1j * WIDE + 1), {}, r"abs\(G\)"),
        (WIDE, np.ones(399), {}, "shape"),
        (WIDE, np.ones((2, 2, 400)), {}, "full rank"),
        (-WIDE, np.ones(400), {}, "one-sided"),
        (WIDE, np.ones(400), {"dt": 0.01}, "Nyquist"),
        ([1, 2], [1, 2], {}, "three"),
        (WIDE, np.ones(400), {"tol": 0}, "positive"),
    ],
)
def test_errors_name_their_cause(f, psd, options, words):
    with pytest.raises(ValueError, match=words):
        cee.fit_spectrum(f, psd, **options)
