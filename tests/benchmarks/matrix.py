"""The matrix CEE: minimal models, a general Sigma, reduction, and the zeros of square designs.

Run with ``python -m tests.benchmarks.matrix [lags] [sigma] [reduce] [reshape] [auto]``; with no
word, all run.
"""

import sys
import time
import warnings

import numpy as np

import cee_control as cee

from .. import processes, squares
from ..models import exact_lags, rms_db
from .optimize import timed

#: The first seed. Lower ones were used to build the methods.
FIRST = 1000


def clocked(work, *arguments, **options):
    """The result, or None if the package gives up; and the seconds."""
    start = time.perf_counter()
    try:
        result = work(*arguments, **options)
    except (cee.CEEError, ValueError):
        result = None
    return result, time.perf_counter() - start


def times(seconds):
    return f"seconds: median {np.median(seconds):.2f}, most {max(seconds):.1f}"


def lags():
    rows = []
    for V in map(processes.drawn, range(FIRST, FIRST + 300)):
        sol, seconds = clocked(cee.covariance_extension, exact_lags(V, 2 * V.nstates + 2), "auto")
        rows.append((sol.degree == V.nstates, rms_db(V, sol.spectral_factor), seconds))
    right, errors, seconds = np.transpose(rows)
    print(
        f"lags: the true degree and under 1e-4 dB on {(right * (errors < 1e-4)).sum():.0f} of "
        f"{len(rows)}; dB: median {np.median(errors):.0e}, most {errors.max():.0e}; "
        + times(seconds)
    )


def sigma():
    rows, sizes = [], [(2, 4), (2, 6), (2, 10), (3, 9), (3, 12), (4, 8)]
    for seed in range(FIRST, FIRST + 300):
        ell, n = sizes[seed // 2 % 6]
        V = processes.process(("generic", "notched")[seed % 2], ell, n, seed)
        sol, seconds = clocked(
            cee.covariance_extension, exact_lags(V, n // ell), sigma=processes.sigma(V)
        )
        rows.append((sol is not None, bool(sol) and rms_db(V, sol.spectral_factor) > 1e-3, seconds))
    solved, other, seconds = np.transpose(rows)
    print(
        f"sigma: {solved.sum():.0f} of {len(rows)} solved, {other.sum():.0f} of them by another "
        f"model; {times(seconds)}"
    )


def reduce():
    rows = []
    for seed in range(FIRST, FIRST + 150):
        V = processes.drawn(seed)
        degree = int(np.random.default_rng([seed, 1]).integers(1, V.nstates))
        small, seconds = clocked(
            cee.covariance_extension(exact_lags(V, V.nstates), V).reduce, degree
        )
        peer = rms_db(V, processes.truncated(V, degree))
        rows.append((rms_db(V, small.spectral_factor) / peer, seconds))
    ratios, seconds = np.transpose(rows)
    print(
        f"reduce: error over that of truncation: least {ratios.min():.2f}, median "
        f"{np.median(ratios):.3f}, most {ratios.max():.4f}; {times(seconds)}"
    )


def reshape():
    rows = []
    for plant in map(squares.plant, range(FIRST, FIRST + 100)):
        design = cee.shape_sensitivity(plant, integrators=1)
        zeros, origin = design.spectral_zeros, bool(plant.dt)
        slow = abs(zeros - origin) < (0.5 if origin else np.inf)
        for factor in (1.01, 1.3, 0.5):
            points = origin + (zeros - origin) * np.where(slow, factor, 1)
            moved, seconds = clocked(design.reshape, spectral_zeros=points)
            same = bool(moved) and moved.controller.nstates <= design.controller.nstates
            rows.append((moved is not None, same, seconds))
    solved, same, seconds = np.transpose(rows)
    print(
        f"reshape: {solved.sum():.0f} of {len(rows)} solved, {same.sum():.0f} with no more states; "
        f"{times(seconds)}"
    )


def auto():
    rows = []
    for plant, specs in map(squares.planted, range(FIRST, FIRST + 50)):
        (ours, seconds), (peer, theirs) = (
            timed(plant, specs, spectral_zeros="auto"),
            timed(plant, specs),
        )
        met = bool(ours) and squares.meets(plant, ours.controller, specs)
        more = ours.controller.nstates - peer.controller.nstates if ours and peer else np.nan
        rows.append((met, peer is not None, seconds, seconds / theirs, more))
    met, searched, seconds, ratios, more = np.transpose(rows)
    print(
        f"auto: {met.sum():.0f} of {len(rows)} met; {times(seconds)}; the search meets "
        f"{searched.sum():.0f}; {np.median(ratios):.2f} of its time, and "
        f"{np.nanmedian(more):.0f} more states"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (lags, sigma, reduce, reshape, auto):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
