"""Time and memory at ten times the usual size, and how they grow.

Run with ``python -m tests.benchmarks.scale``.
"""

import time
import tracemalloc

import control as ct
import numpy as np
import scipy.linalg

import cee_control as cee

from .. import models
from ..judge import closed_loop, is_stable


def measure(name, work, describe):
    """Print and return the seconds and the peak megabytes, each from its own run."""
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    work()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{name:44} {seconds:7.2f} s {megabytes:7.0f} MB  {describe(result)}")
    return np.array([seconds, megabytes])


def growth(name, small, large, factor):
    print(
        "{}: time grows as the power {:.1f}, memory as {:.1f}".format(
            name, *np.log(large / small) / np.log(factor)
        )
    )


def structure(rng, order, channels):
    """An unstable pole, a lag, and lightly damped modes over two decades."""
    speeds = np.geomspace(2, 200, order // 2 - 1)
    A = scipy.linalg.block_diag(0.3, -1, *([[-0.03 * w, w], [-w, -0.03 * w]] for w in speeds))
    size = np.append([1, 1], np.repeat(0.3 / np.sqrt(speeds), 2))[:, None]
    B, C = (size * rng.normal(size=(order, channels)) for _ in range(2))
    B[:2] = np.eye(2, channels) + 0.3
    C[:2] = 0  # the sensors are away from the actuators, so the modes come with unstable zeros
    return ct.ss(A, B, (B + C).T, 0)


def plants(rng):
    w1, specs = (
        ct.tf([0.5, 1], [1, 0.001]),
        [cee.Spec("S", db=6), cee.Spec("S", (0, 0.2), db=-14), cee.Spec("T", (20, None), db=-14)],
    )
    for channels in (1, 2):
        plant = structure(rng, 60, channels)
        calls = {
            "gamma": lambda P=plant: cee.shape_sensitivity(P).controller,
            "specs": lambda P=plant: cee.shape_sensitivity(P, specs).controller,
            "mixsyn": lambda P=plant: cee.mixsyn(P, w1, 0.1)[0],
        }
        for name, call in calls.items():
            measure(
                f"order 60, {channels} x {channels}, {name}",
                call,
                lambda k, P=plant: f"{k.nstates} states, stable: {is_stable(closed_loop(P, k))}",
            )


def extension(rng, n, ell):
    V = models.degree7() if ell == 1 else models.random_varma(rng, n, ell)[0]
    lags, zeros = (
        models.exact_lags(V, n),
        0.8 * np.exp(1j * np.pi * (np.arange(n // 2) + 0.5) / (n // 2)),
    )
    return measure(
        f"covariance_extension, n = {n}, l = {ell}",
        lambda: cee.covariance_extension(lags, zeros).spectral_factor,
        lambda W: (
            f"lags matched to {abs(models.exact_lags(W, n) - lags).max() / abs(lags).max():.0e}"
        ),
    )


def record(rng, samples):
    V = models.degree7()
    y = models.simulate(V, samples, rng)
    return measure(
        f"estimate_spectrum, {samples:,} samples ({y.nbytes / 1e6:.0f} MB)",
        lambda: cee.estimate_spectrum(y, 7).spectral_factor,
        lambda W: f"RMS error {models.rms_db(V, W):.3f} dB",
    )


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    growth("lags", extension(generator, 250, 1), extension(generator, 1000, 1), 4)
    extension(generator, 10, 10)
    growth("samples", record(generator, 10**6), record(generator, 10**7), 10)
    plants(generator)
