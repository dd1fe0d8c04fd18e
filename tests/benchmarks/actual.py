"""Delayed and measured plants: verdicts at the edge, noisy sweeps, and the cost of many points.

Run with ``python -m tests.benchmarks.actual [edge|noisy|points|pid [count [first seed]]]``.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np

import cee_control as cee

from ..delays import EdgeLoop
from ..sweeps import Sweep
from .scale import measure


def _verdict(seed):
    loop = EdgeLoop.draw(seed)
    found = cee.verify(loop.plant, loop.controller).report.stable
    if found != loop.stable:
        print(f"  seed {seed}, {loop.kind}: verify says stable={found}")
    return found == loop.stable, loop.stable


def edge(count=300, first=0):
    with ProcessPoolExecutor(2) as pool:
        agreed, stable = np.sum(list(pool.map(_verdict, range(first, first + count))), axis=0)
    print(f"verify agrees on {agreed} of {count} loops at the edge, of which {stable} are stable")


def _job(seed):
    """Whether it is met; whether what is returned is unstable; its states beyond; the seconds."""
    job, start = Sweep.draw(seed), time.perf_counter()
    try:
        design, met = job.design(), True
    except cee.SpecsNotMetError as error:
        design, met = error.design, False
        print(f"  seed {seed}, {job.kind}: {error}")
    seconds = time.perf_counter() - start
    if design is None:
        return False, False, 0, seconds
    if unstable := not job.stabilises(design.controller):
        print(f"  seed {seed}, {job.kind}: unstable on the true plant")
    return met, unstable, design.controller.nstates - job.order, seconds


def noisy(count=200, first=0):
    with ProcessPoolExecutor(2) as pool:
        met, unstable, more, seconds = np.array(list(pool.map(_job, range(first, first + count)))).T
    print(
        f"{met.sum():.0f} of {count} noisy jobs are met, {(met * (more <= 0)).sum():.0f} with no "
        f"more states than the planted controller; {unstable.sum():.0f} designs are unstable on "
        f"the true plant; seconds: median {np.median(seconds):.2f}, most {seconds.max():.1f}"
    )


def points(count=8, first=0):
    ratios = []
    for seed in range(first, first + count):
        small, large = (
            measure(f"{job.kind}, {size} points", job.design, lambda d: d.controller.nstates)
            for size in (5_000, 50_000)
            for job in [Sweep.draw(seed, size)]
        )
        ratios.append(large / small)
    for name, column in zip(("time", "memory"), np.transpose(ratios), strict=True):
        print(
            f"{name}, 50,000 points over 5,000: median {np.median(column):.1f}, most "
            f"{column.max():.1f}"
        )


def pid(count=60, first=0):
    """Lags with a delay of 0.05 to 10 times the longest; the peer is the call on a Pade model."""
    rows = []
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        lags = np.append(1, rng.uniform(0.02, 0.5, seed % 3))
        plant = cee.delayed(ct.zpk([], -1 / lags, 1 / lags.prod()), 10 ** rng.uniform(-1.3, 1))
        for each in (plant, plant.pade(4)):
            start = time.perf_counter()
            cee.pidtune(each, ("PI", "PID")[seed % 2])
            rows.append(time.perf_counter() - start)
    exact, rational = np.reshape(rows, (-1, 2)).T
    print(
        f"pidtune with a delay, seconds: median {np.median(exact):.2f}, most {exact.max():.2f}; "
        f"{np.median(exact / rational):.1f} times that on a Pade model"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (edge, noisy, points, pid)}
    for name in sys.argv[1:2] or parts:
        parts[name](*map(int, sys.argv[2:]))
