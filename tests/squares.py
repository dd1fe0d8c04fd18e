"""Seeded square MIMO plants, and band specs that a known controller meets with 0.4 dB to spare."""

import control as ct
import numpy as np

import cee_control as cee

PERIOD = 0.02


def plant(seed):
    """Two or three channels; a third have an unstable mode, a fifth lags, a quarter are sampled."""
    rng = np.random.default_rng(seed)
    ell = 2 + (seed % 4 == 3)
    n = int(rng.integers(ell + 1, 7))
    A = rng.normal(size=(n, n))
    rightmost = rng.uniform(0.1, 0.5) * (-1 if seed % 3 else 1)
    A += (rightmost - np.linalg.eigvals(A).real.max()) * np.eye(n)
    G = ct.ss(A, rng.normal(size=(n, ell)), rng.normal(size=(ell, n)), 0)
    if seed % 5 == 4:
        G = G * ct.ss(-np.diag(lags := rng.uniform(5, 20, ell)), np.diag(lags), np.eye(ell), 0)
    return G.sample(PERIOD) if seed % 4 == 1 else G


def gains(G, K):
    """The frequencies, and the largest gain of each closed-loop function there."""
    omega = np.geomspace(1e-4, np.pi / G.dt if G.dt else 1e5, 3000)
    x = np.exp(1j * omega * G.dt) if G.dt else 1j * omega
    P, C = (np.moveaxis(ct.ss(system)(x), -1, 0) for system in (G, K))
    S, Si = (np.linalg.inv(np.eye(G.ninputs) + L) for L in (P @ C, C @ P))
    maps = {"S": S, "T": P @ C @ S, "CS": C @ S, "PS": S @ P, "Si": Si, "Ti": C @ P @ Si}
    return omega, {on: np.linalg.norm(M, 2, axis=(1, 2)) for on, M in maps.items()}


def is_stable(G, K):
    poles = ct.feedback(ct.ss(G), ct.ss(K)).poles()
    return bool((abs(poles) < 1).all() if G.dt else (poles.real < 0).all())


def _peak(omega, sizes, band):
    low, high = band or (0, None)
    return sizes[(low <= omega) & (omega <= (high or np.inf))].max()


def meets(G, K, specs):
    omega, size = gains(G, K)
    return is_stable(G, K) and all(_peak(omega, size[x.on], x.band) <= x.gain for x in specs)


def planted(seed):
    """The controller is that of a mixed sensitivity, with a crossover that the plant allows."""
    G, rng = plant(seed), np.random.default_rng([seed, 1])
    zeros = np.log(G.zeros()[G.zeros() != 0] + 0j) / G.dt if G.dt else G.zeros()
    speed = min(rng.uniform(0.5, 2), abs(zeros[zeros.real > 0]).min(initial=np.inf) / 4)
    gain = np.linalg.svd(G(np.exp(1j * speed * G.dt) if G.dt else 1j * speed))[1][-1]
    weight = ct.ss(ct.tf([0.5, speed], [1, speed / 30]))
    known = cee.mixsyn(G, weight.sample(G.dt, "tustin") if G.dt else weight, 0.1 * gain)[0]
    omega, size = gains(G, known)
    low = omega[np.argmax(size["S"] > max(0.2, 1.2 * size["S"][0]))]
    high = min(omega[size["T"] > 0.1].max(), omega[-1] / 2)
    bands = [("S", None), ("S", (0, low)), ("CS", None), ("T", (high, None))][: 3 + seed % 2]
    return G, [cee.Spec(on, band, gain=1.047 * _peak(omega, size[on], band)) for on, band in bands]
