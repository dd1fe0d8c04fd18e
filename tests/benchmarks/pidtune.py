"""`pidtune` against a brute-force optimum, and with its gains rounded to 3 digits.

Run with ``python -m tests.benchmarks.pidtune [count [first seed]]``.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cee_control as cee

from ..pids import BruteForce, PidJob


def run(seed):
    """The name; seconds, ours and the brute force's; and the load and two peaks as ratios."""
    job = PidJob.draw(seed)
    judge, plant, start = BruteForce(job), job.plant, time.perf_counter()
    try:
        gains = list(vars(cee.pidtune(plant, job.form, peak=job.peak).pid).values())
    except cee.CEEError:
        gains = None
    seconds = time.perf_counter() - start
    best = judge.best()[0]
    times = seconds, time.perf_counter() - start - seconds
    if gains is None:
        return job.name, *times, np.inf if np.isfinite(best) else np.nan, 0, 1
    peak, load = judge.judged(job.in_natural_units(*gains))
    rounded = judge.judged(job.in_natural_units(*(float(f"{g:.2e}") for g in gains)))[0]
    return job.name, *times, load / best, peak / job.peak, rounded / peak


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, first = [*map(int, sys.argv[1:]), *(200, 0)[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(run, range(first, first + count)))
    for name, seconds, _, load, peak, rounded in rows:
        if not 0.97 < load <= 1.03 or peak > 1.0001 or rounded > 1.02 or seconds > 3:
            print(
                f"  {name}: {seconds:.1f} s; load, peak, rounded:",
                np.round([load, peak, rounded], 4),
            )
    ours, theirs, loads, peaks, rounded = np.array([row[1:] for row in rows]).T
    print(
        f"{(loads <= 1.03).sum()} of {count} within 3% of the brute force, {(loads < 0.97).sum()} "
        f"better by 3%, {np.isnan(loads).sum()} that neither solves; the peak is at most "
        f"{peaks.max():.4f} of its bound, and rises by at most {100 * (rounded.max() - 1):.2f}% "
        f"when rounded; seconds: median {np.median(ours):.2f}, most {ours.max():.1f}; "
        f"{np.median(ours / theirs):.2f} times the brute force's"
    )
