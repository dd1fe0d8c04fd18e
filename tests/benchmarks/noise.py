"""Noise models: their power, slow dynamics, valleys and degree, beside plain methods.

Run with ``python -m tests.benchmarks.noise [power] [slow] [valleys] [many] [smooth] [matrix]``;
with no word, all run.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.optimize
import scipy.signal as sg

import cee_control as cee

from .. import models, records

FIRST_SEED = 1000


def table(job, count):
    with ProcessPoolExecutor(2) as pool:
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        return np.array(list(pool.map(job, map(np.random.default_rng, seeds))), float)


def timed(call, *arguments, **options):
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cee.CEEWarning)
        return call(*arguments, **options), time.perf_counter() - start


def power_case(rng):
    y = records.hummed(rng, rng.choice([20_000, 60_000, 200_000]))
    welch = sg.welch(y, 1000, nperseg=2 ** rng.integers(7, 13))
    fit, seconds = timed(cee.fit_spectrum, *welch, dt=0.001)
    return np.sqrt(models.exact_lags(fit.spectral_factor, 0).item()) / y.std(), fit.degree, seconds


def power():
    ratios, degrees, seconds = table(power_case, 100).T
    print(
        f"Welch estimates with lines: RMS {ratios.min():.3f} to {ratios.max():.3f} of the "
        f"record's; median {np.median(degrees):.0f} states, {np.median(seconds):.2f} s"
    )


def slow_case(rng):
    y, frequency, damping = records.fast_sampled(rng)
    model, seconds = timed(cee.estimate_spectrum, y)
    others = []
    for factor in (int(1 / frequency / points) for points in (5, 10, 20, 40)):
        slower = timed(cee.estimate_spectrum, sg.resample_poly(y, 1, factor), dt=factor)[0]
        others.append(records.mode_misses(slower, frequency, damping, len(y)))
    best = min(others, key=np.linalg.norm)
    return *records.mode_misses(model, frequency, damping, len(y)), *best, seconds


def slow():
    rows = table(slow_case, 50)
    worse = (rows[:, :2] - rows[:, 2:4]).max(axis=1)
    spread = np.sqrt(np.mean(rows[:, :4] ** 2, axis=0)).round(2)
    print(
        f"slowest mode: RMS error of frequency and damping {spread[:2]} deviations, best "
        f"decimation {spread[2:]}; within one of it on {(worse <= 1).sum()} of 50, and at most "
        f"{worse.max():.2f}; median {np.median(rows[:, 4]):.1f} s, most {rows[:, 4].max():.1f}"
    )


def arma_fit(y, b, a):
    """The least prediction errors with the first state free, started from the true filter."""
    y, size = y - y.mean(), max(len(b), len(a)) - 1

    def parts(x):
        roots = np.roots(np.r_[1, x[: len(b) - 1]])
        inside = np.where(abs(roots) > 1, 1 / roots.conj(), roots)
        return np.poly(inside).real, np.r_[1, x[len(b) - 1 :]]

    def errors(x):
        above, below = parts(x)
        free = sg.lfilter([1], above, np.eye(size, len(y))).T
        found = sg.lfilter(below, above, y)
        return found - free @ np.linalg.solve(free.T @ free, free.T @ found)

    start = np.r_[np.divide(b[1:], b[0]) * 0.999 ** np.arange(1, len(b)), a[1:]]
    fit = scipy.optimize.least_squares(errors, start, method="lm", max_nfev=30 * len(start))
    above, below = parts(fit.x)
    return lambda f: 2 * fit.fun.var() * abs(sg.freqz(above, below, f, fs=1)[1]) ** 2


def valley_case(rng):
    b, a = records.valley(rng, rng.choice(["notch", "moving mean", "elliptic"]))
    y = records.arma(rng, b, a, 20_000)
    model, seconds = timed(cee.estimate_spectrum, y)
    return *(records.density_error(x, b, a) for x in (model.psd, arma_fit(y, b, a))), seconds


def valleys():
    ours, plain, seconds = table(valley_case, 30).T
    print(
        f"valleys: median error {np.median(ours):.2f} dB, most {ours.max():.2f}; ARMA fit "
        f"{np.median(plain):.2f}, most {plain.max():.2f}; median {np.median(seconds):.1f} s"
    )


def many_case(rng):
    channels, modes = rng.integers(2, 7), rng.integers(20, 41)
    model, seconds = timed(cee.estimate_spectrum, records.many_modes(rng, channels, modes, 50_000))
    return model.degree - 2 * modes, seconds


def many():
    surplus, seconds = table(many_case, 20).T
    print(
        f"20 to 40 modes: true degree on {(surplus == 0).sum()} of 20, off by at most "
        f"{abs(surplus).max():.0f}; median {np.median(seconds):.1f} s, most {seconds.max():.1f}"
    )


def smooth_case(rng):
    y = records.input_and_output(rng, rng.choice([1000, 3000, 20_000]), 10 ** rng.uniform(-6, -3))
    split = int(0.7 * len(y))
    errors = timed(cee.estimate_spectrum, y[:split])[0].residuals(y)[split:]
    return records.power(errors) / records.power(records.least_squares_errors(y, split))


def smooth():
    ratios = table(smooth_case, 40)
    print(
        f"smooth input: median {np.median(ratios):.3f} of least squares', most {ratios.max():.2f}"
    )


def matrix_case(rng):
    f = np.linspace(0, 0.5, 257)[1:]
    density = records.matrix_density(rng, 4, 13, f)
    fits = [timed(cee.fit_spectrum, f, density, dt=1, tol=tol) for tol in (1, 0.1)]
    return [(fit.degree, fit.error, seconds) for fit, seconds in fits]


def matrix():
    for tol, rows in zip((1, 0.1), table(matrix_case, 6).swapaxes(0, 1), strict=True):
        print(
            f"4 channels, 13 states, tol = {tol}: at most {rows[:, 0].max():.0f} states and "
            f"{rows[:, 1].max():.2f} dB; median {np.median(rows[:, 2]):.1f} s"
        )


if __name__ == "__main__":
    for part in (power, slow, valleys, many, smooth, matrix):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
