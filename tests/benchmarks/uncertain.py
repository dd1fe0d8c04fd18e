"""Uncertain plants: the search against a brute force, the time of a design, and mu against dkpy.

Run with ``python -m tests.benchmarks.uncertain search [count [first seed]]``, or with ``design``
or ``column``, which needs the `mu` extra.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np

import cee_control as cee

from ..ranges import KINDS, against_brute_force, draw


def searched(seed):
    """Its parameters, the plants built, each verdict on stability, and the brute force's excess."""
    warnings.simplefilter("ignore")
    report, built, peaks = against_brute_force(problem := draw(seed))
    excess = (peaks / [result.worst for result in report]).max() if report.stable else 1.0
    is_true = report.critical is None or report.stable or problem.peaks(report.critical)[0] > 1e3
    if excess > 1.01 or not is_true:
        print(f"  {problem.name}: {excess:.4g} times higher; critical point holds: {is_true}")
    return len(problem.ranges), built, not report.stable, np.isinf(peaks[0]), excess


def search(count=200, first=0):
    with ProcessPoolExecutor(2) as pool:
        rows = np.array([*pool.map(searched, range(first, first + count))])
    print("| kind | unstable: found | by brute force | missed | over 1% higher | most |")
    for k, kind in enumerate(KINDS):
        _, _, ours, theirs, excess = rows[(k - first) % len(KINDS) :: len(KINDS)].T
        counts = ours.sum(), theirs.sum(), (theirs > ours).sum(), (excess > 1.01).sum()
        print(f"| {kind} |", *(f"{x:.0f} |" for x in counts), f"{excess.max():.4f} |")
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
    """For each call: its seconds over the ranges, and on the plants that it has ended with."""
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
        found.append((name, ours, theirs))
        figures = [(x.controller.den[0][0].size - 1, x.objective) for x in (design, listed)]
        print(f"  {problem.name}, {name}: {ours:.1f} s, {theirs:.1f} s, {len(cases)}", *figures)
    return found


def design(count=40, first=0):
    with ProcessPoolExecutor(2) as pool:
        rows = [row for each in pool.map(designed, range(first, first + count)) for row in each]
    print("| call | designs | median seconds | median ratio | over 4 | most |")
    for name in dict.fromkeys(row[0] for row in rows):
        ours, theirs = np.array([row[1:] for row in rows if row[0] == name]).T
        ratios = ours / theirs
        print(f"| {name} | {len(ours)} | {np.median(ours):.1f} | {np.median(ratios):.1f} |", end="")
        print(f" {(ratios > 4).sum()} | {ratios.max():.1f} |")


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))
