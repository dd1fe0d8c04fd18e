"""The states and norms reached on the plants with known answers.

Run with ``python -m tests.benchmarks.orders``.
"""

import time

import cee_control as cee

from ..cases import MIMO, SISO
from ..judge import states

if __name__ == "__main__":
    print("| plant | specs: states (known) | s | mixsyn: states (known) | norm / best known | s |")
    print("|---|---|---|---|---|---|")
    for case in SISO + MIMO:
        start, shaped = time.perf_counter(), " | "
        if case in SISO:
            found = states(cee.shape_sensitivity(case.plant, case.specs).controller)
            shaped = f"{found} ({case.shaping['order']}) | {time.perf_counter() - start:.1f}"
        start = time.perf_counter()
        k, _, (gamma, _) = cee.mixsyn(case.plant, *case.weights)
        print(
            f"| {case.name} | {shaped} | {k.nstates} ({case.mixsyn['order']}) | "
            f"{gamma / case.mixsyn['gamma']:.3f} | {time.perf_counter() - start:.2f} |"
        )
