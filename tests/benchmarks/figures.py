"""Every figure and verdict of `verify`, against its definition, on seeded loops of every kind.

Run with ``python -m tests.benchmarks.figures [count [first seed]]``.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import cee_control as cee

from ..figures import faults
from ..loops import KINDS


def _loop(seed):
    warnings.simplefilter("ignore", UserWarning)
    try:
        kind, specs, found = faults(seed)
    except (cee.CEEError, ValueError) as error:
        print(f"  seed {seed} is refused: {error}", flush=True)
        return KINDS[seed % len(KINDS)], Counter(loops=1, refused=1)
    for fault in found[:3]:
        print(f"  seed {seed}, {kind}: {fault}", flush=True)
    return kind, Counter(loops=1, stable=int(specs > 0), verdicts=specs, wrong=int(bool(found)))


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *(20_000, 0)[len(sys.argv) - 1 :]]
    totals = {kind: Counter() for kind in (*KINDS, "all")}
    with ProcessPoolExecutor(2) as pool:
        for kind, counts in pool.map(_loop, range(first, first + count), chunksize=10):
            totals[kind] += counts
            totals["all"] += counts
    for kind, counts in totals.items():
        names = "loops", "stable", "verdicts", "refused", "wrong"
        print(f"{kind}: {', '.join(f'{counts[name]} {name}' for name in names)}")
