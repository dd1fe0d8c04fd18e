"""Whole design jobs: the known ones, seeded ones, and the cost of a large family.

Run with ``python -m tests.benchmarks.jobs [count]``.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cee_control as cee

from ..jobs import KNOWN, planted
from ..judge import states


def run(job):
    """The job's name, the seconds that it took, the states, and what is missed."""
    job, start = planted(job) if isinstance(job, int) else job, time.perf_counter()
    try:
        design = job.design()
    except cee.CEEError as error:
        return job.name, time.perf_counter() - start, None, [type(error).__name__]
    seconds = time.perf_counter() - start
    return job.name, seconds, states(design.controller), job.faults(design.controller)


def summary(title, rows):
    seconds = [row[1] for row in rows]
    print(
        f"{title}: {sum(not row[3] for row in rows)} of {len(rows)} met at or below their order; "
        f"seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    known = [run(job) for job in KNOWN]
    for (name, seconds, order, faults), job in zip(known, KNOWN, strict=True):
        print(f"| {name} | {order} ({job.order}) | {seconds:.1f} | {', '.join(faults)}")
    summary("known jobs", known)
    with ProcessPoolExecutor(2) as pool:
        seeded = list(pool.map(run, range(int(sys.argv[1]) if len(sys.argv) > 1 else 200)))
    print(*(row for row in seeded if row[3] or row[1] > 20), sep="\n")
    summary("seeded jobs", seeded)
    for seed in (0, 2, 4):
        few, many = (run(planted(seed, members)) for members in (5, 100))
        print(
            f"{few[0]}: 5 plants {few[1]:.1f} s, 100 plants {many[1] / few[1]:.1f} times that "
            f"{many[3]}"
        )
