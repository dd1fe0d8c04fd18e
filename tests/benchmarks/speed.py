"""Time against the peers, on one thread, with accuracy beside it and verification included.

Run with ``python -m tests.benchmarks.speed`` after installing the `bench` extra.
"""

import time
import warnings

import control as ct
import numpy as np
import pandas as pd
import scipy.linalg
from nfoursid.nfoursid import NFourSID
from statsmodels.tsa.api import ARIMA, VARMAX

import cee_control as cee

from .. import models
from ..cases import SISO
from ..peer import Peer


def timed(work, repeats=7):
    """The result, and the least time over the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def row(work, ours, theirs, accuracy):
    ratio = np.median(np.divide(ours, theirs))
    print(
        f"{work:36} {1e3 * np.median(ours):7.1f} ms against {1e3 * np.median(theirs):8.1f} ms "
        f"= {ratio:6.4f}x  {accuracy}"
    )


def designs():
    peer, rows = Peer(), []
    for case in SISO:
        plant, weights = case.plant, case.weights
        if case.dt or (answer := peer(plant, weights, repeats=7)) is None:
            continue
        gamma = 2 * case.limit
        design, shaping = timed(lambda: cee.shape_sensitivity(plant, gamma=gamma))  # noqa: B023
        (k, _, (norm, _)), mixed = timed(lambda: cee.mixsyn(plant, *weights))  # noqa: B023
        rows.append(
            (
                answer[2],
                shaping,
                mixed,
                design.peak / gamma,
                norm / answer[0],
                answer[1] - k.nstates,
            )
        )
    peer.close()
    theirs, shaping, mixed, peaks, norms, saved = np.array(rows).T
    row("shape_sensitivity / control.mixsyn", shaping, theirs, f"peak <= {peaks.max():.2f} gamma")
    accuracy = f"norm <= {norms.max():.3f}x, {saved.min():.0f} to {saved.max():.0f} fewer states"
    row("cee.mixsyn / control.mixsyn", mixed, theirs, accuracy)


def extension(rng, n, ell):
    V = models.degree7() if ell == 1 else models.random_varma(rng, 3, ell)[0]
    y = models.simulate(V, 20_000, rng)
    lags = np.array([y[:, k:] @ y[:, : y.shape[1] - k].T for k in range(n + 1)]) / y.shape[1]
    zeros = np.append(
        rng.uniform(0.2, 0.7, n // 2) * np.exp(3j * rng.random(n // 2)), [0.5] * (n % 2)
    )
    factor, ours = timed(lambda: cee.covariance_extension(lags, zeros).spectral_factor, 3)
    size = n * ell
    A, B = 0.9 * rng.normal(size=(size, size)) / np.sqrt(size), rng.normal(size=(size, ell))
    _, theirs = timed(lambda: scipy.linalg.solve_discrete_are(A, B, np.eye(size), np.eye(ell)), 3)
    miss = abs(models.exact_lags(factor, n).ravel() - lags.ravel()).max() / abs(lags).max()
    row(f"extension n={n}, l={ell} / DARE", ours, theirs, f"lags matched to {miss:.0e}")


def scalar_estimate(rng):
    V, rows = models.degree7(), []
    for _ in range(5):
        y = models.simulate(V, 10_000, rng)[0]
        factor, ours = timed(lambda: cee.estimate_spectrum(y, 7).spectral_factor, 3)  # noqa: B023
        fit, theirs = timed(ARIMA(y, order=(7, 0, 7), trend="n").fit, 1)
        other = ct.tf(np.sqrt(fit.params[-1]) * fit.polynomial_ma, fit.polynomial_ar, True)
        rows.append((ours, theirs, models.rms_db(V, factor), models.rms_db(V, other)))
    ours, theirs, *errors = np.array(rows).T
    accuracy = "{:.2f} dB against {:.2f} dB".format(*np.median(errors, axis=1))
    row("estimate_spectrum / ARIMA(7,0,7)", ours, theirs, accuracy)


def vector_estimate(rng):
    V = models.two_by_two()
    y = models.simulate(V, 10_000, rng)
    factor, ours = timed(lambda: cee.estimate_spectrum(y, 5).spectral_factor, 3)

    def varmax():
        fit = VARMAX(y.T, order=(5, 5), trend="n").fit(disp=False)
        A = np.concatenate([np.eye(2)[None], -fit.coefficient_matrices_var])
        Sigma = np.concatenate([np.eye(2)[None], fit.coefficient_matrices_vma])
        return models.varma(A, Sigma, np.linalg.cholesky(fit.filter_results.state_cov[..., 0]))

    def subspace():
        method = NFourSID(pd.DataFrame(y.T, columns=["a", "b"]), ["a", "b"], num_block_rows=20)
        method.subspace_identification()
        model, noise = method.system_identification(rank=10)
        R, S, Q = noise[:2, :2], noise[2:, :2], noise[2:, 2:]
        P = scipy.linalg.solve_discrete_are(model.a.T, model.c.T, Q, R, s=S)
        root = np.linalg.cholesky(model.c @ P @ model.c.T + R)
        gain = (model.a @ P @ model.c.T + S) @ np.linalg.inv(root.T)
        return ct.ss(model.a, gain, model.c, root, True)

    for name, peer in (("VARMAX(5,5)", varmax), ("nfoursid", subspace)):
        other, theirs = timed(peer, 1)
        accuracy = f"{models.rms_db(V, factor):.2f} dB against {models.rms_db(V, other):.2f} dB"
        row(f"2 x 2 record / {name}", ours, theirs, accuracy)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    generator = np.random.default_rng(0)
    designs()
    extension(generator, 200, 1)
    extension(generator, 25, 4)
    scalar_estimate(generator)
    vector_estimate(generator)
