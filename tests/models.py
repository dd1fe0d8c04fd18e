"""Stochastic models with known answers, built without the package."""

import control as ct
import mpmath
import numpy as np
import scipy.linalg
import scipy.signal


def pairs(points):
    """The points together with the conjugates of the complex ones."""
    points = np.asarray(points, complex)
    return np.concatenate([points, points[points.imag != 0].conj()])


def polar(*radius_angle):
    return pairs([r * np.exp(1j * t) for r, t in radius_angle])


DEGREE7_ZEROS = polar((0.9, 2.6), (0.5, 1.3), (0.94, 1.6), (0.3, 0))
DEGREE7_POLES = polar((0.1, 1.9), (0.8, 1.35), (0.7, 2.1), (0.1, 0))
FILTER_BANK = [0, 0, 0, 0, 0.98 * np.exp(2.1j), 0.98 * np.exp(-2.1j), 0.99, -0.99]
MATRIX_ZEROS = [0.1, 0.9, 0.37, -0.4, -0.95]


def varma(A, Sigma, R):
    """V = A^-1 Sigma R from monic coefficients of shape (n + 1, l, l)."""
    ell = len(R)
    H = np.eye(ell, (len(A) - 1) * ell)
    F = np.eye(H.shape[1], k=ell) - A[1:].reshape(-1, ell) @ H
    return ct.ss(F, (Sigma - A)[1:].reshape(-1, ell) @ R, H, R, True)


def arma(poles, zeros, gain=1.0):
    A, Sigma = (np.poly(roots).real[:, None, None] for roots in (poles, zeros))
    return varma(A, Sigma, np.array([[gain]]))


def degree7():
    """The paper's scalar example."""
    return arma(DEGREE7_POLES, DEGREE7_ZEROS, 0.5)


def two_by_two():
    """The paper's 2 x 2 example of degree 10."""
    A = np.array(
        [
            [[1, -0.11, -0.08, 0.05, -0.05, -0.13], [0, -0.02, -0.15, 0.1, -0.09, -0.09]],
            [[0, 0.11, 0.09, -0.03, -0.1, 0.12], [1, 0.07, 0.19, -0.03, -0.13, 0.05]],
        ]
    ).transpose(2, 0, 1)
    Sigma = np.poly(MATRIX_ZEROS)[:, None, None] * np.eye(2)
    return varma(A, Sigma, np.array([[2.0, 1.0], [1.0, 2.0]]))


def stable_polynomial(rng, n, ell, radius):
    """Random monic matrix coefficients whose largest zero has the given modulus."""
    M = np.concatenate([np.eye(ell)[None], rng.normal(size=(n, ell, ell)) / np.sqrt(n * ell)])
    found = np.abs(varma(M, M, np.eye(ell)).poles()).max()
    return M * (radius / found) ** np.arange(n + 1)[:, None, None]


def random_varma(rng, n, ell):
    """A random model and its Sigma."""
    A, Sigma = (stable_polynomial(rng, n, ell, rng.uniform(0.5, 0.95)) for _ in range(2))
    return varma(A, Sigma, np.eye(ell) + 0.3 * rng.normal(size=(ell, ell))), Sigma


def positive_real(V):
    """The matrices (F, G, H, D) of f(1/z)."""
    P = scipy.linalg.solve_discrete_lyapunov(V.A, V.B @ V.B.T) if V.nstates else np.zeros((0, 0))
    return V.A, V.A @ P @ V.C.T + V.B @ V.D.T, V.C, (V.C @ P @ V.C.T + V.D @ V.D.T) / 2


def caratheodory(V, z):
    F, G, H, D = positive_real(V)
    return D + z * H @ np.linalg.solve(np.eye(len(F)) - z * F, G)


def exact_lags(V, n):
    F, G, H, D = positive_real(V)
    lags = [D + D.T]
    for _ in range(n):
        lags.append(H @ G)
        G = F @ G
    return np.array(lags)[:, 0, 0] if V.noutputs == 1 else np.array(lags)


def simulate(V, samples, rng):
    """A record of shape (l, samples), after the transient."""
    noise = rng.normal(size=(V.ninputs, samples + 2000))
    record = np.zeros_like(noise)
    for j in range(V.ninputs):
        numerators, denominator = scipy.signal.ss2tf(V.A, V.B, V.C, V.D, input=j)
        record += [scipy.signal.lfilter(b, denominator, noise[j]) for b in numerators]
    return record[:, 2000:]


def error_db(V, other, points=1000):
    """The singular values of V^-1 other over frequency, in dB."""
    z = np.exp(1j * np.pi * (np.arange(points) + 0.5) / points)
    first, second = (np.moveaxis(W(z, squeeze=False), -1, 0) for W in (V, other))
    return 20 * np.log10(np.linalg.svd(np.linalg.solve(first, second), compute_uv=False))


def rms_db(V, other):
    return np.sqrt(np.mean(error_db(V, other) ** 2))


def half_plane_points(rng, count, decades):
    """Self-conjugate points of the right half plane, with magnitudes spread over `decades`."""
    edges = np.linspace(*decades, (count + 1) // 2 + 1)
    size = 10 ** rng.permutation(rng.uniform(edges[:-1], edges[1:]))
    angle = rng.uniform(0.1, 1.45, len(size))
    angle[: count % 2] = 0
    return pairs(size * np.exp(1j * angle))


def disc_points(rng, count, layout):
    """Points as a continuous plant ("spread") or a fast-sampled one ("clustered") gives them."""
    if layout == "clustered":
        return np.exp(-half_plane_points(rng, count, (-4, -2)))
    s = half_plane_points(rng, count, (-2, 2))
    return (1 - s) / (1 + s)


def known_interpolant(rng, zeros, strength=0.5):
    """A Caratheodory function with these spectral zeros, by partial fractions of its density.

    Each pole is its zero moved by up to `strength` times the zero's distance from the circle.
    """
    upper = zeros[zeros.imag >= 0]
    turn = np.where(upper.imag > 0, np.exp(2j * np.pi * rng.random(len(upper))), 1)
    poles = pairs(upper + strength * rng.uniform(0.2, 1, len(upper)) * turn * (1 - abs(upper)))
    with mpmath.workdps(40):
        P, Z = ([mpmath.mpc(x) for x in points] for points in (poles, zeros))
        residues = [
            mpmath.fprod((p - z) * (1 - p * z) for z in Z)
            / mpmath.fprod((p - r if r != p else 1) * (1 - p * r) for r in P)
            for p in P
        ]
        variance = mpmath.fprod(Z) / mpmath.fprod(P) + sum(map(mpmath.fdiv, residues, P))

    @np.vectorize
    def f(z):
        with mpmath.workdps(40):
            z = mpmath.mpc(z)
            terms = (r * z / (1 - p * z) for r, p in zip(residues, P, strict=True))
            return complex(variance.real / 2 + sum(terms))

    return f
