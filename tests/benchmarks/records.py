"""`estimate_spectrum` with no options, beside least squares, ARIMA and subspace identification.

Run with ``python -m tests.benchmarks.records [predict] [arima] [degrees] [modes]`` after
installing the `bench` extra; with no word, all four run.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import statsmodels.api as sm

import cee_control as cee

from .. import records

SEEDS = 5


def bundled():
    """statsmodels' series, each with whether it trends."""

    def table(name):
        return getattr(sm.datasets, name).load_pandas().data

    macro, co2 = table("macrodata"), table("co2").co2.interpolate()
    accounts = np.log(macro[["realgdp", "realcons", "realinv"]])
    return {
        "sunspots": (False, table("sunspots").SUNACTIVITY),
        "Nile": (False, table("nile").volume),
        "El Nino, monthly": (False, table("elnino").iloc[:, 1:].to_numpy().ravel()),
        "CO2, weekly change": (False, np.diff(co2)),
        "inflation": (False, macro.infl[1:]),
        "unemployment": (False, macro.unemp),
        "real interest rate": (False, macro.realint[1:]),
        "growth, 3 channels": (False, np.diff(accounts, axis=0)),
        "rates, 3 channels": (False, macro[["infl", "unemp", "tbilrate"]][1:]),
        "German rates, 2 channels": (False, table("interest_inflation")[["Dp", "R"]]),
        "Danish changes, 5 channels": (False, np.diff(table("danish_data"), axis=0)),
        "CO2": (True, co2),
        "log GDP": (True, accounts.realgdp),
        "GDP": (True, macro.realgdp),
        "consumer prices": (True, macro.cpi),
        "log money": (True, np.log(macro.m1)),
        "population": (True, macro["pop"]),
        "accounts, 3 channels": (True, accounts),
    }


def arima_errors(y, split, trends):
    fit = sm.tsa.ARIMA(y[:split, 0], order=(2, int(trends), 2), trend="t" if trends else "c").fit()
    return fit.apply(y[:, 0]).resid[split:, None]


def compare(job):
    """Held-out errors against least squares': ours, ARIMA's, subspace's; our time and warnings."""
    trends, y, with_arima = job
    y = np.asarray(y, float).reshape(len(y), -1)
    split = int(0.7 * len(y))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        start = time.perf_counter()
        model = cee.estimate_spectrum(y[:split])
        seconds = time.perf_counter() - start
        arima = arima_errors(y, split, trends) if with_arima and y.shape[1] == 1 else None
        errors = [records.model_errors(model, y)[split:], arima, records.subspace_errors(y, split)]
        plain = records.power(records.least_squares_errors(y, split))
        ratios = [np.nan if e is None else records.power(e) / plain for e in errors]
    return *ratios, model.degree, seconds, any(w.category is cee.CEEWarning for w in told)


def predict(with_arima):
    cases = {name: (trends, [y]) for name, (trends, y) in bundled().items()}
    for name, (trends, draw) in records.KINDS.items():
        cases[name] = trends, [draw(np.random.default_rng(seed)) for seed in range(SEEDS)]
    print("| record | ours (worst) | ARIMA(2,d,2) | subspace | degree | s | warned |")
    every, misses = [], []
    with ProcessPoolExecutor(2) as pool:
        running = {
            n: pool.map(compare, [(t, y, with_arima) for y in ys]) for n, (t, ys) in cases.items()
        }
        for name, results in running.items():
            rows = np.array(list(results))
            ours, arima, subspace, degree, seconds, _ = np.nanmedian(rows, axis=0)
            print(
                f"| {name} | {ours:.2f} ({rows[:, 0].max():.2f}) | {arima:.3g} | {subspace:.3g} | "
                f"{degree:.0f} | {seconds:.2f} | {rows[:, 5].sum():.0f} of {len(rows)} |"
            )
            every += list(rows[:, 0])
            misses += [name] * int((rows[:, 0] > (2 if cases[name][0] else 1.25)).sum())
    print(f"median {np.median(every):.3f} over {len(every)} records")
    print(f"over 1.25, or over 2 with a trend: {misses}")


def degree_found(seed):
    rng = np.random.default_rng(seed)
    channels, degree = int(rng.integers(2, 7)), int(rng.integers(1, 9))
    y = records.state_space(rng, channels, degree, int(rng.choice([2000, 5000, 20000])))
    peer = len(records.subspace(y, rows=10)[0])
    return cee.estimate_spectrum(y).degree == degree, peer == degree


def degrees():
    with ProcessPoolExecutor(2) as pool:
        ours, peer = np.mean(list(pool.map(degree_found, range(200))), axis=0)
    print(f"true degree in {ours:.1%} of 200 processes; largest Hankel gap {peer:.1%}")


def modes():
    print("| channels, modes | worst frequency error | median damping error | s | time ratio |")
    for channels, count in ((4, 5), (4, 8), (8, 5), (12, 5), (12, 10)):
        errors, times = [], []
        for seed in range(10):
            y, *truth = records.structure(np.random.default_rng(seed), channels, count, 20_000)
            marks = [time.perf_counter()]
            ours = cee.estimate_spectrum(y).spectral_factor.A
            marks.append(time.perf_counter())
            peer = records.subspace(y, 2 * count)[0]
            times.append(np.diff([*marks, time.perf_counter()]))
            errors.append([records.modal_errors(A, *truth) for A in (ours, peer)])
        worst, usual = np.max(errors, axis=(0, 3))[:, 0], np.median(errors, axis=(0, 3))[:, 1]
        seconds, theirs = np.median(times, axis=0)
        print(
            f"| {channels}, {count} | {worst[0]:.2%} ({worst[1]:.2%}) | {usual[0]:.1%} "
            f"({usual[1]:.1%}) | {seconds:.2f} | {seconds / theirs:.1f} |"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    words = sys.argv[1:] or ["arima", "degrees", "modes"]
    if {"predict", "arima"} & set(words):
        predict("arima" in words)
    for part in (degrees, modes):
        if part.__name__ in words:
            part()
