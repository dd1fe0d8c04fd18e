"""Seeded random plants and interpolation problems, each judged independently.

Run with ``python -m tests.benchmarks.stress [count] [plants] [interpolation] [weights]``.
It exits with 1 on any wrong answer.
"""

import logging.handlers
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import mpmath
import numpy as np

import cee_control as cee

from .. import models
from ..cases import RandomPlant
from ..judge import ExactLoop, known_limit, states
from ..planted import planted

#: The exponents of the resistance, and the least exponent of a zero's distance from the circle.
HARDSHIPS = {
    "nearly singular Pick": ((-8, -3), -1),
    "zeros out to 0.9999": ((-2, 0), -4),
    "both at once": ((-8, -3), -4),
}


def draw_plant(seed):
    """Order 1 to 12, with boundary and repeated roots, near cancellations and scaled time."""
    rng = np.random.default_rng(seed)
    discrete = bool(seed // 12 % 2)
    known = RandomPlant.draw(rng, 1 + seed % 12, discrete, rng.uniform(0.5, 2), special=0.15)
    zeros, poles = known.zeros.copy(), known.poles
    real = np.flatnonzero(zeros.imag == 0)
    movable = poles[(poles.imag == 0) & (poles != discrete)]
    if len(real) and len(movable) and rng.random() < 0.25:
        zeros[real[0]] = discrete + (movable[0] - discrete) * (1 + 10 ** rng.uniform(-4, -2))
    speed = 10 ** rng.uniform(-3, 3)
    if discrete:
        known = RandomPlant(zeros, poles, known.gain, known.dt / speed)
    else:
        known = RandomPlant(zeros * speed, poles * speed, known.gain, 0)
    form = "tf" if seed // 24 % 2 else "ss"
    return known, form, getattr(known, form)(), rng.choice([1.05, 2])


def design_verdict(seed):
    known, form, plant, factor = draw_plant(seed)
    kind = f"{'discrete' if known.dt else 'continuous'} {form}"
    search = logging.getLogger("cee_control.search")
    search.setLevel(logging.DEBUG)
    search.handlers = [heard := logging.handlers.BufferingHandler(10**6)]
    try:
        limit = cee.sensitivity_limit(plant)
        design = cee.shape_sensitivity(plant, gamma=factor * limit)
    except cee.CEEError:
        return kind, "refused"
    searched = any("tunes to" in record.msg for record in heard.buffer)
    loop = ExactLoop(plant, design.controller)
    # Coefficients in z, once rounded, are another plant than their roots were.
    true_limit = limit if kind == "discrete tf" else known_limit(known)
    right = (
        loop.stable
        and loop.peak(points=60) <= min(design.peak * (1 + 1e-4), design.gamma)
        and states(design.controller) < len(known.poles)
        and abs(limit / true_limit - 1) < 1e-4
    )
    return kind, ("searched" if searched else "solved") if right else "WRONG"


def draw_interpolation(seed):
    """Values of a lossless function plus some resistance: the less, the more nearly singular."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 13))

    def points(count, radii):
        angles = rng.uniform(0.05, 3.1, len(radii))
        angles[: count % 2] = np.pi * rng.integers(2)
        return models.pairs(np.round(radii * np.exp(1j * angles), 15))

    nodes = points(n + 1, rng.uniform(0.2, 0.97, n // 2 + 1))
    kind = list(HARDSHIPS)[seed % 3]
    resistance, closeness = HARDSHIPS[kind]
    zeros = points(n, 1 - 10 ** rng.uniform(closeness, 0, (n + 1) // 2))
    lines = np.exp(1j * rng.uniform(0, np.pi, rng.integers(1, n + 1)))
    lines = np.append(lines, lines.conj())
    slack = 10 ** rng.uniform(*resistance)
    values = ((lines + nodes[:, None]) / (lines - nodes[:, None])).mean(axis=1) + slack
    return nodes, np.where(nodes.imag == 0, values.real, values), zeros, kind


def interpolation_verdict(seed):
    nodes, values, zeros, kind = draw_interpolation(seed)
    try:
        sol = cee.interpolate(nodes, values, zeros)
        f, V = sol.positive_real, sol.spectral_factor
    except cee.CEEError:
        return kind, "refused"
    with mpmath.workdps(40):

        def value(system, z):
            A, B, C, D = (
                mpmath.matrix(M.tolist()) for M in (system.A, system.B, system.C, system.D)
            )
            return complex((C * mpmath.lu_solve(z * mpmath.eye(len(system.A)) - A, B) + D)[0])

        misses = [
            abs(value(f, 1 / mpmath.mpc(z)) / w - 1) for z, w in zip(nodes, values, strict=True)
        ]
        circle = [mpmath.expj(t) for t in np.linspace(0.013, 3.1, 7)]
        density = [
            abs(abs(value(V, z)) ** 2 - 2 * value(f, z).real) / abs(value(f, z)) for z in circle
        ]
    placed = np.abs(np.poly(sol.spectral_zeros) - np.poly(zeros)).max() < 1e-9
    right = max(misses) < 1e-5 and max(density) < 1e-5 and placed and abs(V.poles()).max() < 1
    return kind, "solved" if right else "WRONG"


def weights_verdict(seed):
    problem = planted(seed)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        try:
            k, gamma = problem.design()
        except cee.CEEError:
            return problem.name, "refused"
    warned, norm = any("within 2%" in str(w.message) for w in told), problem.norm(k)
    near = norm <= 1.02 * problem.norm(problem.controller)
    if not norm <= gamma * (1 + 1e-3) or not (near or warned):
        return problem.name, "WRONG"
    return problem.name, "warned" if warned else "solved"


#: Each part's verdict, and its share of the count.
PARTS = {
    "plants": (design_verdict, 1),
    "interpolation": (interpolation_verdict, 1),
    "weights": (weights_verdict, 0.5),
}


def timed(job):
    verdict, seed = job
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return *verdict(seed), seed, time.perf_counter() - start


def main(total, parts):
    wrong = False
    for verdict, share in (PARTS[part] for part in parts):
        count = int(share * total)
        with ProcessPoolExecutor(2) as pool:
            rows = list(pool.map(timed, [(verdict, seed) for seed in range(count)], chunksize=5))
        tally = Counter(row[:2] for row in rows)
        for kind in sorted({row[0] for row in rows}):
            counts = ", ".join(
                f"{tally[kind, v]} {v.lower()}"
                for v in ("solved", "searched", "warned", "refused", "WRONG")
            )
            print(f"{kind:26} {counts}")
        solved = sum(row[1] in ("solved", "searched") for row in rows)
        print(
            f"{solved / count:.1%} solved; slowest with its judging {max(r[3] for r in rows):.1f}s"
        )
        print(
            "not solved at seeds", [row[2] for row in rows if row[1] in ("warned", "refused")][:40]
        )
        if bad := [row[2] for row in rows if row[1] == "WRONG"]:
            wrong = True
            print("wrong at seeds", bad)
    return wrong


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    sys.exit(main(*numbers or [2000], [word for word in sys.argv[1:] if word in PARTS] or PARTS))
