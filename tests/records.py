"""Seeded records of the kinds that people model, and plain methods to measure against."""

import numpy as np
import scipy.linalg
import scipy.signal as sg

RESONANT = [1, -2.7607, 3.8106, -2.6535, 0.9238]  # two close peaks, 65 dB of range


def arma(rng, b, a, samples, floor=0.0):
    y = sg.lfilter(b, a, rng.normal(size=samples + 5000))[5000:]
    return y + floor * rng.normal(size=samples)


def seasonal(period, strength, short=()):
    """The denominator ``(1 - strength z^-period)`` times the short-term roots' factors."""
    return np.convolve(np.r_[1, np.zeros(period - 1), -strength], np.poly(short))


def tones(rng, angles, samples, noise):
    phases = np.outer(np.arange(samples), angles) + rng.uniform(0, 6, len(angles))
    return np.sin(phases).sum(axis=1) + noise * rng.normal(size=samples)


def state_space(rng, channels, degree, samples):
    """A record of shape (T, l) whose model has this McMillan degree, with sensor noise."""
    turns = np.linspace(0.4, 2.6, degree // 2) + rng.uniform(-0.15, 0.15, degree // 2)
    poles = np.append(
        rng.uniform(0.75, 0.95, degree // 2) * np.exp(1j * turns),
        rng.choice([-1, 1], degree % 2) * rng.uniform(0.7, 0.95),
    )
    drive = rng.normal(size=(2, len(poles), samples + 500))
    modes = [
        sg.lfilter([1], [1, -p], a + 1j * b)[500:] for p, a, b in zip(poles, *drive, strict=True)
    ]
    states = np.vstack([np.real(modes), np.imag(modes)[: degree // 2]])
    return states.T @ rng.normal(size=(degree, channels)) + rng.normal(size=(samples, channels))


def structure(rng, channels, modes, samples, rate=100.0, noise=0.05):
    """A vibrating structure's record (T, l), its frequencies in Hz, and dampings of 0.5 to 2%."""
    hertz = np.linspace(0.02, 0.24, modes) * rate * rng.uniform(0.95, 1.05, modes)
    damping = rng.uniform(0.005, 0.02, modes)
    poles = np.exp(2 * np.pi * hertz / rate * (1j * np.sqrt(1 - damping**2) - damping))
    motion = np.array([arma(rng, [1], np.poly([p, p.conj()]).real, samples) for p in poles])
    y = (motion.T / motion.std(axis=1)) @ rng.normal(size=(modes, channels))
    return y + noise * y.std(axis=0) * rng.normal(size=y.shape), hertz, damping


def modal_errors(A, hertz, damping, rate=100.0):
    """The relative errors of each mode's frequency and damping."""
    poles = np.linalg.eigvals(A)
    s = np.log(poles[poles.imag > 0]) * rate / (2 * np.pi)
    s = s[np.abs(s - (hertz * (1j - damping))[:, None]).argmin(axis=1)]
    return np.abs(np.abs(s) / hertz - 1), np.abs(-s.real / np.abs(s) / damping - 1)


def subspace(y, degree=None, rows=30):
    """Covariance-driven subspace identification: (A, C, G, lag 0) from a block Hankel matrix.

    With no degree, it is cut at the largest ratio of singular values.
    """
    y = y - y.mean(axis=0)
    ell = y.shape[1]
    lags = np.array([y[k:].T @ y[: len(y) - k] / (len(y) - k) for k in range(2 * rows)])
    hankel = lags[np.add.outer(np.arange(rows), np.arange(rows)) + 1]
    U, sizes, Vt = np.linalg.svd(hankel.swapaxes(1, 2).reshape(rows * ell, -1))
    half = sizes[: len(sizes) // 2 + 1]
    degree = degree or 1 + int(np.argmax(half[:-1] / half[1:]))
    seen, reached = U[:, :degree] * sizes[:degree], Vt[:degree]
    return np.linalg.lstsq(seen[:-ell], seen[ell:])[0], seen[:ell], reached[:, :ell], lags[0]


def subspace_errors(y, split):
    """Its one-step errors after `split`; None if the model is no covariance."""
    A, C, G, variance = subspace(y[:split], rows=min(30, split // (8 * y.shape[1]) + 2))
    try:
        P = scipy.linalg.solve_discrete_are(A.T, C.T, 0 * A, -variance, s=-G)
    except (ValueError, np.linalg.LinAlgError):
        return None
    K = (G - A @ P @ C.T) @ np.linalg.inv(variance - C @ P @ C.T)
    return filter_errors(A, K, C, y - y[:split].mean(axis=0))[split:]


def filter_errors(A, K, C, y):
    """The innovations of a record (T, l), by the plain steady filter from a zero state."""
    state, errors = np.zeros(len(A)), np.empty_like(y)
    for t, sample in enumerate(y):
        errors[t] = sample - C @ state
        state = A @ state + K @ errors[t]
    return errors


def model_errors(model, y):
    V = model.spectral_factor
    return filter_errors(V.A, V.B @ np.linalg.inv(V.D), V.C, y - model.mean)


def least_squares_errors(y, split, longest=60):
    """One-step errors after `split` of an autoregression with a constant, of Hannan-Quinn order."""
    ell = y.shape[1]

    def regressors(order, start, stop):
        past = (y[start - k : stop - k] for k in range(1, order + 1))
        return np.hstack([np.ones((stop - start, 1)), *past])

    top = max(1, min(longest, split // (5 * ell)))
    R = np.linalg.qr(np.hstack([regressors(top, top, split), y[top:split]]), mode="r")[:, -ell:]
    count = split - top
    order = np.argmin(
        [
            count * np.linalg.slogdet(R[1 + p * ell :].T @ R[1 + p * ell :])[1]
            + 2 * np.log(np.log(count)) * p * ell**2
            for p in range(top + 1)
        ]
    )
    weights = np.linalg.lstsq(regressors(order, order, split), y[order:split])[0]
    return y[split:] - regressors(order, split, len(y)) @ weights


def power(errors):
    """The geometric mean of the eigenvalues of the errors' mean square."""
    return np.exp(np.linalg.slogdet(errors.T @ errors / len(errors))[1] / errors.shape[1])


def _walk(rng, samples, times=1, drift=0.0):
    y = drift + arma(rng, [1], [1, -0.4], samples)
    for _ in range(times):
        y = np.cumsum(y)
    return y


def _cointegrated(rng, samples):
    trend = _walk(rng, samples, drift=0.1)
    return np.outer(trend, [1, 0.5, -2]) + state_space(rng, 3, 2, samples)


def _yearly(rng, samples):
    days = np.arange(samples)
    return 10 * np.sin(2 * np.pi * days / 365.25) + arma(rng, [1], [1, -0.8], samples)


#: For each kind: whether it trends, and how to draw a record.
KINDS = {
    "65 dB resonances": (False, lambda r: arma(r, [1], RESONANT, 1500)),
    "100 dB low-pass": (False, lambda r: arma(r, *sg.butter(6, 0.1), 4000, 1e-5)),
    "oversampled 200 times": (False, lambda r: arma(r, *sg.butter(3, 0.005), 20000, 1e-6)),
    "band-pass, 16 bits": (
        False,
        lambda r: np.round(3e4 * arma(r, *sg.butter(4, [0.2, 0.25], "band"), 5000)),
    ),
    "short, 60 samples": (False, lambda r: arma(r, [1], [1, -1.6, 0.85], 60)),
    "short, 6 channels": (False, lambda r: state_space(r, 6, 3, 80)),
    "zero on the circle": (False, lambda r: arma(r, [1, -1], [1, -0.3], 2000)),
    "close tones": (False, lambda r: tones(r, [1.0, 1.03], 3000, 0.3)),
    "tones at 80 dB": (False, lambda r: tones(r, [0.3, 0.32, 2.0], 2000, 1e-4)),
    "season of 52": (False, lambda r: arma(r, [1], seasonal(52, 0.8, [0.5]), 1500)),
    "season of 365": (False, lambda r: arma(r, [1], seasonal(365, 0.7, [0.6]), 5000)),
    "yearly cycle in days": (False, lambda r: _yearly(r, 4000)),
    "4 channels, degree 6": (False, lambda r: state_space(r, 4, 6, 5000)),
    "structure, 8 channels": (False, lambda r: structure(r, 8, 5, 10000)[0]),
    "random walk with drift": (True, lambda r: _walk(r, 500, drift=0.5)),
    "twice integrated": (True, lambda r: _walk(r, 2000, times=2)),
    "line plus noise": (True, lambda r: 0.05 * np.arange(1000) + arma(r, [1], [1, -0.5], 1000)),
    "trend and season": (
        True,
        lambda r: _walk(r, 400, drift=0.3) + 5 * np.resize(r.normal(size=12), 400),
    ),
    "cointegrated, 3 channels": (True, lambda r: _cointegrated(r, 1000)),
}
