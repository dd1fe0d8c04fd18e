"""The states and norms reached on the plants with known answers.

Run with ``python -m tests.benchmarks.orders``.
"""

import time

import numpy as np

import cee_control as cee

from ..cases import MIMO, SISO
from ..judge import decay_rate, states

if __name__ == "__main__":
    print(
        "| plant | specs: states (known) | decay (known) | s | "
        "mixsyn: states (known) | norm / best known | s |"
    )
    print("|---|---|---|---|---|---|---|")
    for case in SISO + MIMO:
        start, shaped = time.perf_counter(), " | | "
        if case in SISO:
            design = cee.shape_sensitivity(case.plant, case.specs)
            found, seconds = states(design.controller), time.perf_counter() - start
            known = case.shaping.get("transient", {"order": case.shaping["order"], "decay": np.nan})
            decay = decay_rate(case.plant, design.controller)
            shaped = f"{found} ({known['order']}) | {decay:.3g} ({known['decay']}) | {seconds:.1f}"
        start = time.perf_counter()
        k, _, (gamma, _) = cee.mixsyn(case.plant, *case.weights)
        print(
            f"| {case.name} | {shaped} | {k.nstates} ({case.mixsyn['order']}) | "
            f"{gamma / case.mixsyn['gamma']:.3f} | {time.perf_counter() - start:.2f} |"
        )
