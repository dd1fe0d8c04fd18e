"""Seeded vector processes of known degree, as spectral factors, built without the package."""

import control as ct
import numpy as np
import scipy.linalg

KINDS = ("generic", "unequal", "notched")


def _modes(rng, n, radii=(0.55, 0.95)):
    """A block diagonal A whose poles are spread round the circle."""
    angles = np.pi * (np.arange(n // 2) + rng.uniform(0.25, 0.75, n // 2)) / max(n // 2, 1)
    blocks = [np.cos(t) * np.eye(2) + np.sin(t) * np.array([[0, 1], [-1, 0]]) for t in angles]
    blocks += [np.eye(1)] * (n % 2)
    return scipy.linalg.block_diag(*(rng.uniform(*radii) * block for block in blocks))


def _in_white_noise(A, B, C):
    """The Kalman filter's innovations form of a state that is seen in unit noise."""
    P = scipy.linalg.solve_discrete_are(A.T, C.T, B @ B.T, np.eye(len(C)))
    R = np.linalg.cholesky(C @ P @ C.T + np.eye(len(C)))
    return ct.ss(A, A @ P @ C.T @ np.linalg.inv(R).T, C, R, True)


def process(kind, ell, n, seed):
    """In an "unequal" one a single channel sees all but one state, and a "notched" one has a pair
    of zeros within 0.02 of the circle for every six states."""
    rng = np.random.default_rng([seed, ell, n])
    notches = max(n // 6, 1) * (kind == "notched")
    m = n - 2 * notches
    A, C = _modes(rng, m), rng.normal(size=(ell, m))
    if kind == "unequal":
        A = scipy.linalg.block_diag(_modes(rng, m - 1), -0.5)
        C[1:, :-1] = 0
        C = (np.eye(ell) + 0.3 * rng.normal(size=(ell, ell))) @ C
    V = _in_white_noise(A, rng.normal(size=(m, ell)), C)
    for _ in range(notches):
        angle, u = rng.uniform(0.3, 2.8), np.linalg.qr(rng.normal(size=(ell, 1)))[0]
        zero, pole = rng.uniform(0.98, 0.995) * np.exp(1j * angle), 0.6 * np.exp(1j * (angle + 0.3))
        g = ct.ss(ct.zpk([zero, zero.conj()], [pole, pole.conj()], 1, dt=True))
        V = V * ct.ss(g.A, g.B @ u.T, u @ g.C, np.eye(ell), True)
    return V


def fast_sampled(ell, n, faster, seed):
    rng = np.random.default_rng([seed, ell, n])
    A = scipy.linalg.fractional_matrix_power(_modes(rng, n, (0.85, 0.95)), 1 / faster).real
    return _in_white_noise(A, rng.normal(size=(n, ell)) / faster**0.5, rng.normal(size=(ell, n)))


def drawn(seed):
    """One of 2 to 6 channels and 3 to 20 states."""
    rng = np.random.default_rng(seed)
    return process(KINDS[seed % 3], int(rng.integers(2, 7)), int(rng.integers(3, 21)), seed)


def zero_dynamics(V):
    return V.A - V.B @ np.linalg.solve(V.D, V.C)


def sigma(V):
    """Of one whose observability indices are all equal."""
    ell, Gamma = V.noutputs, zero_dynamics(V)
    rows = [V.C @ np.linalg.matrix_power(Gamma, k) for k in range(V.nstates // ell + 1)]
    tail = np.linalg.solve(np.vstack(rows[-2::-1]).T, -rows[-1].T)
    return np.vstack([np.eye(ell), tail]).reshape(-1, ell, ell).swapaxes(1, 2)


def truncated(V, degree):
    """Balanced stochastic truncation: of the Gramians of V's state and of its inverse's output."""
    seen = np.linalg.solve(V.D, V.C)
    roots = [
        np.linalg.cholesky(scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
        for A, B in ((V.A, V.B), (zero_dynamics(V).T, seen.T))
    ]
    U, sizes, Wt = np.linalg.svd(roots[1].T @ roots[0])
    left, right = ((x / np.sqrt(sizes))[:, :degree] for x in (roots[1] @ U, roots[0] @ Wt.T))
    return ct.ss(left.T @ V.A @ right, left.T @ V.B, V.C @ right, V.D, True)
