"""`relaxations()`: its time, and its factor where one is known to be enough.

Each seeded job has one spec tightened until the call fails, so undoing that is enough.
Run with ``python -m tests.benchmarks.relaxations [count [first seed]]``.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import cee_control as cee

from ..jobs import planted

_STEP = 2.0


def tightened(spec, factor):
    if isinstance(spec, cee.Spec):
        return replace(spec, db=spec.db - 20 * np.log10(factor))
    return replace(spec, **{name: x / factor for name, x in vars(spec).items() if x is not None})


def _job(seed):
    """The factor over one that is known to be met, and the time for a spec over a design's.

    That design is the failed one; or the last that was met, if a proof has ended the call at once.
    """
    warnings.simplefilter("ignore")
    job, seconds = planted(seed, members=1 + 2 * (seed % 5 == 0)), []
    k = len(job.specs) - 1 - seed // 6 % 2
    for factor in _STEP ** np.arange(9):
        specs = [tightened(x, factor) if x is job.specs[k] else x for x in job.specs]
        start = time.perf_counter()
        try:
            replace(job, specs=specs).design()
            seconds.append(time.perf_counter() - start)
        except (cee.SpecsNotMetError, cee.InfeasibleError) as error:
            if not seconds:
                return None
            middle, found = time.perf_counter(), error.relaxations()
            ratio = (time.perf_counter() - middle) / len(specs) / max(middle - start, seconds[-1])
            own = next((x.factor for x in found if x.spec is specs[k]), np.inf)
            print(f"  {job.name}: {own:g}, {type(error).__name__}, time {ratio:.2f}", flush=True)
            return own / _STEP, ratio, all(x.design.report.met for x in found)
    return None


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *(36, 0)[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor(2) as pool:
        rows = list(filter(None, pool.map(_job, range(first, first + count))))
    excess, times, met = np.transpose(rows)
    print(
        f"of {len(rows)} failed calls, {(excess <= 1).sum()} get a factor no larger than one known "
        f"to be enough; every design is verified on {met.sum():.0f}; the time for each spec over "
        f"a design's: median {np.median(times):.2f}, most {times.max():.2f}"
    )
