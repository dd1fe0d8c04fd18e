"""COMPleib's models, each loop judged independently, against the results that the file records.

Run with ``python -m tests.benchmarks.compleib PATH [part ...] [MODEL ...]``, where PATH is the
JSON file of models, which is not part of the project. The parts are free, static, second,
sampled, mixsyn, shape and speed; with none named, all run.
"""

import json
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import control as ct
import numpy as np

import cee_control as cee

from ..judge import general_norm, mixed_norm
from ..peer import Peer


class Row(NamedTuple):
    name: str
    #: The judged norm against the one to beat; infinite if there is no stable loop.
    ratio: float
    saved: int
    seconds: float
    warned: bool
    note: str


def generalized(model):
    A, B1, B, C1, C, D11, D12, D21 = (
        np.array(model[name], float) for name in ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")
    )
    D = np.block([[D11, D12], [D21, np.zeros((len(C), B.shape[1]))]])
    return ct.ss(A, np.hstack([B1, B]), np.vstack([C1, C]), D), len(C), B.shape[1]


def mixed_problem(model, shape):
    entry, B = model["mixsyn"][shape], np.array(model["B"])
    plant = ct.ss(model["A"], B, model["C"][: B.shape[1] if shape == "square" else None], 0)
    return plant, ct.tf([0.5, entry["wb"]], [1, entry["wb"] / 1000]), ct.tf(entry["w2"], 1)


def design(part, model, shape):
    """The call, and a judge that gives its result's true norm, reported norm and states saved."""
    if part in ("mixsyn", "shape"):
        G, *weights = mixed_problem(model, shape)
        if part == "mixsyn":
            return lambda: cee.mixsyn(G, *weights), lambda r: (
                mixed_norm(G, r[0], *weights),
                r[2][0],
                G.nstates + G.noutputs - r[0].nstates,
            )

        return lambda: cee.shape_sensitivity(G), lambda d: (
            mixed_norm(G, d.controller, ct.tf(1, 1)),
            d.gamma,
            G.nstates - d.controller.nstates,
        )
    P, *signals = generalized(model)
    if part == "sampled":
        P = P.sample(0.2 / (np.abs(P.poles()).max() or 1))
    order = {"static": 0, "second": 2}.get(part)
    return lambda: cee.hinfsyn(P, *signals, max_order=order), lambda r: (
        general_norm(P, r[0]),
        r[2],
        P.nstates - r[0].nstates,
    )


def run(job):
    part, model, shape, known = job
    name, (call, judge) = f"{model['name']} {shape}".strip(), design(part, model, shape)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        start = time.perf_counter()
        try:
            result = call()
        except (cee.CEEError, ValueError) as error:
            return Row(name, np.inf, 0, time.perf_counter() - start, False, repr(error)[:110])
        seconds = time.perf_counter() - start
        try:
            true, reported, saved = judge(result)
        except ValueError as error:  # python-control cannot close the loop
            return Row(name, np.inf, 0, seconds, False, f"WRONG: {error}")
    said = [str(w.message) for w in told if "within 2%" in str(w.message)]
    note = "WRONG: the norm is above its gamma" if true > reported * (1 + 1e-3) else ""
    return Row(
        name, true / (known or reported), saved, seconds, bool(said), note or "".join(said)[44:160]
    )


def jobs(part, models):
    for model in models:
        if part in ("mixsyn", "shape"):
            for shape, entry in model["mixsyn"].items():
                if part == "mixsyn" or entry["shapeable"]:
                    yield part, model, shape, entry["norm"] if part == "mixsyn" else None
        elif part in ("free", "sampled") and model["full_order"]:
            yield part, model, "", model["full_order"] if part == "free" else None
        elif part in ("static", "second"):
            known = model["hifoo"].get("0" if part == "static" else "2", {}).get("norm")
            if known is not None:  # where it is 0, any stable loop has that norm
                yield part, model, "", known or 1.0


def report(part, models, every):
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(run, jobs(part, models)))
    for row in rows:
        if every or row.ratio > 1.02 or row.note or row.seconds > 10:
            print(
                f"  {row.name:16} {row.ratio:9.4f} saves {row.saved:2} "
                f"{row.seconds:5.1f} s {row.note}"
            )
    if rows:
        ratios, saved, seconds, warned = np.array([row[1:5] for row in rows], float).T
        print(
            f"{part}: {(ratios <= 1.02).sum()} of {len(rows)} within 2%, {(ratios < 0.98).sum()} "
            f"better by 2%, {warned.sum():.0f} warned; states saved: median "
            f"{np.median(saved):.0f}, in all {saved.sum():.0f}; seconds: "
            f"median {np.median(seconds):.2f}, most {seconds.max():.1f}",
            flush=True,
        )


def speed(models):
    peer, ratios = Peer(10), {"hinfsyn": [], "mixsyn": []}
    for model in models:
        calls = [
            ("mixsyn", mixed_problem(model, s)) for s, e in model["mixsyn"].items() if e["timed"]
        ]
        calls += [("hinfsyn", generalized(model))] * (model["control_hinfsyn"] == "solved")
        for name, arguments in calls:
            theirs, ours = peer(arguments[0], arguments[1:], 2, name), []
            for _ in range(2):
                start = time.perf_counter()
                getattr(cee, name)(*arguments)
                ours.append(time.perf_counter() - start)
            ratios[name] += [min(ours) / theirs[2]] if theirs else []
    peer.close()
    for name, found in ratios.items():
        print(f"{name}: median {np.median(found):.2f} of control's time; each {np.round(found, 2)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    PARTS = ("free", "static", "second", "sampled", "mixsyn", "shape", "speed")
    names = set(sys.argv[2:]) - set(PARTS)
    chosen = [
        m for m in json.loads(Path(sys.argv[1]).read_text()) if not names or m["name"] in names
    ]
    for word in [word for word in sys.argv[2:] if word in PARTS] or PARTS:
        speed(chosen) if word == "speed" else report(word, chosen, bool(names))
