import numpy as np
import pytest
from numpy.testing import assert_allclose

import cee_control as cee

from .. import records


@pytest.mark.parametrize("order", [None, 20])
def test_a_structures_modes_and_no_others_are_listed(order, rng):
    y, hertz, damping = records.structure(rng, 3, 5, 12_000)
    model = cee.estimate_spectrum(y, order, None if order else "auto", dt=0.01)
    modes = model.modes()
    assert_allclose([mode.frequency for mode in modes], hertz, rtol=0.01)
    assert_allclose([mode.damping for mode in modes], damping, rtol=0.7)
    assert sum(mode.share for mode in modes) == pytest.approx(1, abs=0.06)
    assert len(repr(modes).splitlines()) == 6 and len(model.reduce(10).modes()) == 5


def test_shapes_are_in_the_records_units_and_keep_their_phase(rng):
    motion = records.arma(rng, [1], np.poly(0.99 * np.exp([0.5j, -0.5j])).real, 8001)
    y = np.c_[motion[1:], -0.02 * motion[1:], 300 * motion[:-1]]
    y += 0.05 * y.std(axis=0) * rng.normal(size=y.shape)
    (mode,) = cee.estimate_spectrum(y).modes()
    assert_allclose(mode.shape, [np.exp(0.5j) / 300, -0.02 * np.exp(0.5j) / 300, 1], rtol=0.03)
    assert mode.frequency == pytest.approx(0.5 / (2 * np.pi), rel=0.01)


@pytest.mark.parametrize("zeros", [None, "auto"])
@pytest.mark.parametrize("order", [0, 8, 24])
def test_noise_has_no_modes(order, zeros, rng):
    modes = cee.estimate_spectrum(rng.normal(size=2000), order, zeros).modes()
    assert not modes and "no resonance" in repr(modes)


def test_the_density_of_a_long_model_is_that_of_its_filter(rng):
    model = cee.estimate_spectrum(records.structure(rng, 2, 5, 5000)[0], 40, None)
    V = model.spectral_factor(np.exp(2j * np.pi * (f := np.linspace(0, 0.5, 50))))
    assert_allclose(model.psd(f), 2 * np.einsum("ikf,jkf->ijf", V.conj(), V), rtol=1e-8)
