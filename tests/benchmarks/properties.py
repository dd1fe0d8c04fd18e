"""How often calls on one job agree: an objective with a bound, and more freedom with less.

Run with ``python -m tests.benchmarks.properties [count [first seed [word ...]]]``. With words, only
the properties that have one in their name are tried.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import cee_control as cee

from ..properties import KINDS, PROPERTIES, draw

CHOSEN = [p for p in PROPERTIES if any(word in p.__name__ for word in sys.argv[3:] or [""])]


def run(seed):
    """For each property, what is wrong and the seconds that it took."""
    warnings.simplefilter("ignore")
    job, found = draw(seed), []
    for check in CHOSEN:
        start = time.perf_counter()
        try:
            fault = check(job)
        except cee.CEEError as error:
            fault = repr(error)
        found.append((fault, time.perf_counter() - start))
        if fault:
            print(f"  {job.name}, {check.__name__}: {fault}", flush=True)
    return found


def holding(faults):
    tried = [fault for fault in faults if fault is not None]
    return f"{tried.count('')} of {len(tried)}"


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:3]), *(200, 0)[len(sys.argv[1:3]) :])
    seeds = range(first, first + count)
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(run, seeds))
    print(f"| property | holds | {' | '.join(KINDS)} | seconds a job |")
    for check, column in zip(CHOSEN, zip(*rows, strict=True), strict=True):
        faults, seconds = zip(*column, strict=True)
        by_kind = (faults[(k - first) % len(KINDS) :: len(KINDS)] for k in range(len(KINDS)))
        cells = " | ".join(map(holding, [faults, *by_kind]))
        print(f"| {check.__name__} | {cells} | {sum(seconds) / count:.1f} |")
