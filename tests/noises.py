"""Seeded problems of least variance, their LQG answers, and RMS values by Lyapunov's equation."""

import control as ct
import numpy as np
import scipy.linalg

S = ct.tf("s")


def rms(system):
    """Of a stable system's output under unit white noise, over all channels."""
    A, B, C, D = ct.ssdata(system)
    if system.isdtime(True):
        P = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T) if len(A) else A
        return np.sqrt(np.trace(C @ P @ C.T + D @ D.T))
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return np.inf if D.any() else np.sqrt(np.trace(C @ P @ C.T))


def closed(plant, controller):
    P, K = ct.ss(plant), ct.ss(controller)
    outer, inner = (ct.ss([], [], [], np.eye(n), P.dt) for n in (P.noutputs, P.ninputs))
    return {
        "S": ct.feedback(outer, P * K),
        "T": ct.feedback(P * K, outer),
        "CS": ct.feedback(K, P),
        "PS": ct.feedback(P, K),
        "Si": ct.feedback(inner, K * P),
        "Ti": ct.feedback(K * P, inner),
    }


def lines(rng, count, dt):
    """So many sharp peaks between 1% and 10% of the sampling rate, on a white floor."""
    angles = 2 * np.pi * np.geomspace(0.01, 0.1, count + 1)[:-1] * rng.uniform(1, 1.3, count)
    poles = np.exp(angles * (1j - rng.uniform(0.004, 0.02, count)))
    peaks = [ct.ss(ct.tf(1, np.poly([p, p.conj()]).real, dt)) for p in poles]
    each = ct.append(*(peak * (rng.uniform(2, 5) / rms(peak)) for peak in peaks))
    B, D = np.c_[each.B, np.zeros(each.nstates)], np.eye(1, count + 1, count)
    return ct.ss(each.A, B, each.C.sum(axis=0), D, dt)


def _riccati(A, B, Q, R):
    """The discrete equation by doubling, which unlike QZ does not mind delays or close poles."""
    G = B @ np.linalg.solve(R, B.T)
    for _ in range(30):
        W = np.linalg.inv(np.eye(len(A)) + G @ Q)
        A, G, Q = A @ W @ A, G + A @ W @ G @ A.T, Q + A.T @ Q @ W @ A
    return Q


def lqg(plant, noise, price):
    """The controller with the least ``var(y) + price var(u)``, for an output disturbance."""
    A, C = scipy.linalg.block_diag(plant.A, noise.A), np.hstack([plant.C, noise.C])
    B = np.pad(plant.B, ((0, noise.nstates), (0, 0)))
    drive = np.pad(noise.B, ((plant.nstates, 0), (0, 0)))
    cost, floor = price * np.eye(plant.ninputs), noise.D @ noise.D.T
    X = _riccati(A, B, C.T @ C, cost)
    Y = _riccati(A.T, C.T, drive @ drive.T, floor)
    F = np.linalg.solve(cost + B.T @ X @ B, B.T @ X @ A)
    M = Y @ C.T @ np.linalg.inv(floor + C @ Y @ C.T)
    update = np.eye(len(A)) - M @ C
    return ct.ss((A - B @ F) @ update, (A - B @ F) @ M, F @ update, F @ M, plant.dt)


def jitter_job(seed):
    """A sampled stage, its noise, and the LQG loop's RMS of output and control and peak of S."""
    rng, dt = np.random.default_rng(seed), 1e-3
    corner = rng.uniform(500, 3000)
    stage = [corner / (S + corner), corner**2 / (S**2 + 0.6 * corner * S + corner**2)][seed % 2]
    plant = ct.ss(stage.sample(dt) * ct.tf(1, [1] + [0] * int(rng.integers(0, 3)), dt))
    noise = lines(rng, 1 + seed % 5, dt)
    known = lqg(plant, noise, 10 ** rng.uniform(-1.5, 0))
    maps = closed(plant, known)
    peak = ct.linfnorm(maps["S"])[0]
    return plant, noise, known, (rms(maps["S"] * noise), rms(maps["CS"] * noise), peak)
