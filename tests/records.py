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


def fast_sampled(rng, cycles=(150, 400)):
    """A structure's record (T, l) at 100 to 1,000 times its slowest mode; and that mode's frequency
    in cycles a sample, and damping. The sensors read displacement, velocity or acceleration."""
    ratio, modes, channels = 100 * 10 ** rng.uniform(), rng.integers(1, 6), rng.integers(1, 5)
    others = np.exp(rng.uniform(np.log(1.3), np.log(ratio / 4), modes - 1))
    frequency, damping = np.append(1, others) / ratio, 0.005 * 8 ** rng.uniform(size=modes)
    samples = int(min(ratio * rng.uniform(*cycles), 200_000))
    sensor, y = np.poly(np.ones(rng.integers(3))), 0
    for pole in np.exp(2 * np.pi * frequency * (1j - damping)):
        x = arma(rng, sensor, np.poly([pole, pole.conj()]).real, 2 * samples)[samples:]
        y = y + np.outer(x / x.std(), rng.choice([-1, 1], channels) * rng.uniform(0.3, 1, channels))
    y = y + 10 ** rng.uniform(-2, -0.3) * y.std(axis=0) * rng.normal(size=y.shape)
    return y, frequency[0], damping[0]


def mode_misses(model, frequency, damping, samples):
    """The errors of the nearest listed mode's frequency and damping, in standard deviations of
    the best estimate from a record of so many samples without noise."""
    found = min(model.modes(), key=lambda m: abs(np.log(m.frequency / frequency)), default=None)
    if found is None:
        return np.full(2, np.inf)
    decays = 2 * np.pi * frequency * damping * samples
    errors = (found.frequency / frequency - 1) / damping, found.damping / damping - 1
    return np.abs(errors) * np.sqrt(decays)


def biased(rng, time, level, samples):
    """White noise, and a bias with this correlation time and `level` times its density at 0 Hz."""
    bias = arma(rng, [np.sqrt(level) / time], [1, -np.exp(-1 / time)], 2 * samples)[samples:]
    return bias + rng.normal(size=samples)


def hummed(rng, samples):
    """Coloured noise and one to five lines, at 1,000 Hz."""
    y = arma(rng, [0.05], [1, -rng.uniform(0, 0.97)], samples, 0.02)
    for hertz in 20 * 24 ** rng.uniform(size=rng.integers(1, 6)):
        y += 10 ** rng.uniform(-1.5, 0.5) * tones(rng, [2 * np.pi * hertz / 1000], samples, 0)
    return y


def input_and_output(rng, samples, noise):
    """A low-pass input, and the output of a resonance that it drives from rest."""
    order, corner = rng.integers(3, 7), rng.uniform(0.05, 0.4)
    u = sg.sosfilt(sg.butter(order, corner, output="sos"), rng.normal(size=samples + 500))[500:]
    pole = rng.uniform(0.85, 0.99) * np.exp(1j * np.pi * corner * rng.uniform(0.3, 1))
    y = np.c_[u, sg.lfilter([0, 1, 0.5], np.poly([pole, pole.conj()]).real, u)]
    return y + noise * y.std(axis=0) * rng.normal(size=y.shape)


def many_modes(rng, channels, modes, samples):
    """A record (T, l) of so many sharp modes, spread over all frequencies, in sensor noise."""
    turns = (np.arange(modes) + rng.uniform(0.2, 0.8, modes)) / modes * np.pi
    drive, y = rng.normal(size=(channels, samples + 1000)), rng.normal(size=(samples, channels))
    for pole in rng.uniform(0.97, 0.99, modes) * np.exp(1j * turns):
        reached, seen = rng.normal(size=(2, channels, 2)) @ [1, 1j]
        y += 0.3 * np.outer(sg.lfilter([0, 1], [1, -pole], reached @ drive)[1000:], seen).real
    return y


def valley(rng, kind):
    """A filter with its zeros on the circle."""
    if kind == "notch":
        return [1, -2 * np.cos(rng.uniform(0.2, 3)), 1], [
            1,
            -1.6 * np.cos(rng.uniform(0.2, 3)),
            0.64,
        ]
    if kind == "moving mean":
        return np.ones(rng.integers(3, 13)), [1]
    return sg.ellip(rng.integers(3, 7), 1, rng.uniform(30, 60), rng.uniform(0.15, 0.6))


def density_error(density, b, a, points=1024):
    """The RMS in dB of a one-sided density, a function of cycles a sample, against a filter's."""
    f = (np.arange(points) + 0.5) / (2 * points)
    true = 2 * abs(sg.freqz(b, a, f, fs=1)[1]) ** 2
    return np.sqrt(np.mean((10 * np.log10(density(f) / true)) ** 2))


def matrix_density(rng, channels, degree, f):
    """Of a discrete filter with spread poles, seen in white noise; laid out as `psd` is."""
    turns = (np.arange(degree // 2) + rng.uniform(0.2, 0.8, degree // 2)) / (degree // 2) * np.pi
    blocks = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in turns] + [[[1]]] * (
        degree % 2
    )
    A = scipy.linalg.block_diag(*[rng.uniform(0.6, 0.95) * np.array(M) for M in blocks])
    B, C = rng.normal(size=(degree, channels)), rng.normal(size=(channels, degree))
    V = C @ np.linalg.solve(np.exp(2j * np.pi * f)[:, None, None] * np.eye(degree) - A, B + 0j)
    return 2 * np.moveaxis(V.conj() @ V.swapaxes(1, 2) + np.eye(channels), 0, -1)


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
