"""What `optimize` costs against the same call without it, and how soon a miss is reported.

Run with ``python -m tests.benchmarks.optimize``.
"""

import time
import warnings

import numpy as np

import cee_control as cee

from ..cases import SISO
from ..jobs import planted
from ..judge import states


def timed(*arguments, **options):
    """The design, or None for a miss, and the seconds."""
    start = time.perf_counter()
    try:
        design = cee.shape_sensitivity(*arguments, **options)
    except cee.SpecsNotMetError:
        design = None
    return design, time.perf_counter() - start


def problems():
    """Plants, their bounds on gains, and options that give them integral action."""
    for case in SISO:
        yield "one plant", case.plant, case.specs, {}
    for job in map(planted, range(24)):
        if "decay_rate" not in job.options:
            specs = [spec for spec in job.specs if isinstance(spec, cee.Spec)]
            yield "seeded jobs", job.plants, specs, job.options


def show(title, values, unit):
    print(f"{title}: {len(values)}; median {np.median(values):.1f}, most {max(values):.1f} {unit}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ratios, misses, worse = {}, [], 0
    for kind, plant, specs, options in problems():
        order = states(timed(plant, specs, **options)[0].controller)
        values = []
        for name, most in (("one more state", order + 1), ("any order", None)):
            plain = timed(plant, specs, max_order=most, **options)[1]
            best, seconds = timed(plant, specs, max_order=most, optimize="bandwidth", **options)
            ratios.setdefault(f"{kind}, {name}", []).append(seconds / plain)
            values.append(best.objective if best else 0)
        worse += values[1] < values[0]
        if order and not options:
            design, seconds = timed(plant, specs, max_order=order - 1)
            misses += [] if design else [seconds]
    for title, values in ratios.items():
        show(title, values, "times as long")
    print(f"worse at any order than with one more state: {worse}")
    show("misses with a state too few", misses, "s")
