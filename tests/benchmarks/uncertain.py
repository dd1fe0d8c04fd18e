"""Uncertain plants: the search against a brute force, the time of a design, and mu against dkpy.

Run with ``python -m tests.benchmarks.uncertain search [count [first seed]]``, or with ``design``
or ``column``, which needs the `mu` extra.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import control as ct
import numpy as np

import cee_control as cee

from .. import column as still
from ..ranges import KINDS, against_brute_force, draw

#: The plants on which each design, and each robust margin, is checked.
_CHECKED = 3000


def fails_within(problem, factor, count):
    """Whether a brute force finds an unstable loop in the ranges, scaled by this factor."""
    middles = {name: sum(ends) / 2 for name, ends in problem.ranges.items()}
    ranges = {
        name: tuple(middles[name] + factor * (end - middles[name]) for end in ends)
        for name, ends in problem.ranges.items()
    }
    return any(np.isinf(problem.peaks(x)[0]) for x in replace(problem, ranges=ranges).points(count))


def searched(seed):
    """Its parameters, the plants built, each verdict on stability, the brute force's excess, and
    whether the robust margin is over 1% too high."""
    warnings.simplefilter("ignore")
    report, built, peaks = against_brute_force(problem := draw(seed))
    excess = (peaks / [result.worst for result in report]).max() if report.stable else 1.0
    assert report.stable or problem.peaks(report.critical)[0] > 1e3
    is_high = fails_within(problem, 0.99 * report.robust_margin, _CHECKED)
    if excess > 1.01 or is_high:
        print(f"  {problem.name}: {excess:.4g} times higher; the margin is too high: {is_high}")
    return len(problem.ranges), built, not report.stable, np.isinf(peaks[0]), excess, is_high


def search(count=200, first=0):
    with ProcessPoolExecutor(2) as pool:
        rows = np.array([*pool.map(searched, range(first, first + count))])
    print("| kind | unstable | by brute force | missed | 1% higher | margin high | most |")
    for k, kind in enumerate(KINDS):
        _, _, ours, theirs, excess, is_high = rows[(k - first) % len(KINDS) :: len(KINDS)].T
        counts = ours, theirs, theirs > ours, excess > 1.01, is_high
        print(f"| {kind} |", *(f"{x.sum():.0f} |" for x in counts), f"{excess.max():.4f} |")
    for size in np.unique(rows[:, 0]):
        built = rows[rows[:, 0] == size, 1]
        print(f"{size:.0f} parameters:", np.quantile(built, [0, 0.5, 1]), "plants")


def timed(call, plant):
    start = time.perf_counter()
    design = call(plant)
    assert design.report.met
    return design, time.perf_counter() - start


def calls_for(problem):
    """With bounds that the problem's own controller meets; none if it is not robust."""
    K = ct.tf(*problem.K)
    specs = [cee.Spec("S", gain=1), cee.Spec("CS", gain=1), cee.Spec("S", weight=1 / ct.tf("s"))]
    S, CS, slowness = (x.ratio for x in cee.verify(problem.plant, K, specs).report)
    if not S < 4:
        return {}
    bounds = [cee.Spec("S", gain=1.1 * S), cee.Spec("CS", gain=1.1 * CS)]
    speed = cee.Spec("S", weight=0.9 / slowness / ct.tf("s"))
    return {
        "specs": lambda plant: cee.shape_sensitivity(plant, [*bounds, speed]),
        "optimize": lambda plant: cee.shape_sensitivity(
            plant, bounds, optimize="bandwidth", max_order=3
        ),
        "pidtune": lambda plant: cee.pidtune(plant, "PID", peak=1.8),
    }


def designed(seed):
    """For each call: its seconds over the ranges, and on the plants that it has ended with; a
    brute force's peak of S over its own; and its objective against that on the list."""
    warnings.simplefilter("ignore")
    problem, found = draw(seed), []
    for name, call in calls_for(problem).items():
        try:
            design, ours = timed(call, problem.plant)
            cases = [problem.build(**plant.values) for plant in design._outcome.plants]
            listed, theirs = timed(call, cases)
        except cee.CEEError as error:
            print(f"  {problem.name}, {name}: {error}")
            continue
        own = replace(problem, K=(design.controller.num[0][0], design.controller.den[0][0]))
        peak = max(own.peaks(values)[0] for values in own.points(_CHECKED))
        gains = design.objective / listed.objective if design.objective else 1.0
        loss = 1 / gains if name == "optimize" else gains
        found.append((name, ours, theirs, peak / design.peak, loss))
        print(f"  {problem.name}, {name}:", *(f"{x:.4g}" for x in found[-1][1:]))
    return found


def design(count=40, first=0):
    with ProcessPoolExecutor(2) as pool:
        rows = [row for each in pool.map(designed, range(first, first + count)) for row in each]
    print("| call | designs | seconds | ratio | over 4 | most | brute force | objective |")
    for name in dict.fromkeys(row[0] for row in rows):
        ours, theirs, peak, loss = np.array([row[1:] for row in rows if row[0] == name]).T
        ratios = ours / theirs
        cells = len(ours), np.median(ours), np.median(ratios), (ratios > 4).sum(), ratios.max()
        print(f"| {name} |", *(f"{x:.4g} |" for x in (*cells, peak.max(), loss.max())))


def by_dkpy(iterations, fit_order, points):
    """As in the example on mu-synthesis. The weight's integrator is moved off the axis for it."""
    import dkpy

    class Synthesis(dkpy.ControllerSynthesis):
        def synthesize(self, P, n_y, n_u):
            return *cee.hinfsyn(P, n_y, n_u)[:3], {}

    s, eye, zero = ct.tf("s"), np.eye(2), np.zeros((2, 2))
    A, B, C, _ = ct.ssdata(still.PLANT)
    D = np.block([[zero, zero, eye], [zero, eye, zero], [zero, eye, zero]])
    wired = ct.ss(A, np.hstack([B, zero, B]), np.vstack([zero, -C, -C]), D)
    weights = still.DOUBT, still.WEIGHT * s / (s + 1e-6), ct.tf(1, 1)
    P = ct.append(*(ct.ss(ct.minreal(w, verbose=False)) for w in weights for _ in "ab")) * wired
    bisection = dkpy.SsvLmiBisection(bisection_rtol=1e-3, n_jobs=1)
    iteration = dkpy.DkIterFixedOrder(
        Synthesis(), bisection, dkpy.DScaleFitSlicot(), iterations, fit_order
    )
    blocks = [dkpy.ComplexFullBlock(size, size) for size in (1, 1, 2)]
    return iteration.synthesize(P, 2, 2, np.geomspace(1e-3, 1e3, points), blocks)[0]


def column():
    """The first settings of dkpy are the example's: iterations, the fit's order, frequencies."""
    warnings.simplefilter("ignore")
    routes = {"ours": lambda: still.design().controller}
    for settings in (2, 2, 21), (3, 4, 21), (4, 4, 21), (3, 4, 41), (3, 4, 61), (5, 4, 61):
        routes[f"dkpy {settings}"] = partial(by_dkpy, *settings)
    print("| route | mu | states | seconds |")
    for name, route in routes.items():
        start, K = time.perf_counter(), route()
        seconds = time.perf_counter() - start
        print(f"| {name} | {still.peak_of_mu(K):.3f} | {K.nstates} | {seconds:.1f} |")


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))
