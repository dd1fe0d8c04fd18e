"""Seeded delayed loops near the edge of stability, and a verdict on them that uses no winding."""

from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.linalg
import scipy.signal

import cee_control as cee

s = ct.tf("s")
KINDS = ("lags", "integrating", "unstable", "resonant", "feedthrough", "entries", "inputs")


def _chebyshev(count, span):
    """Times from 0 back to -span, their barycentric weights, and the matrix that differentiates."""
    times = span * (np.cos(np.pi * np.arange(count + 1) / count) - 1) / 2
    weights = (-1.0) ** np.arange(count + 1)
    weights[[0, -1]] /= 2
    D = weights / weights[:, None] / (times[:, None] - times + np.eye(count + 1))
    return times, weights, D - np.diag(D.sum(axis=1))


def _paths(system, delay):
    """For each delayed path: its input, its delay, and its states up to all the outputs."""
    delays = np.broadcast_to(delay, system.shape)
    if isinstance(system, ct.StateSpace):  # one delay for each input
        return system, np.arange(system.ninputs), delays[0]
    entries = [ct.ss(system[i, j]) for i, j in np.ndindex(system.shape)]
    gather = np.repeat(np.eye(system.noutputs), system.ninputs, axis=1)
    A, B, C, D = (scipy.linalg.block_diag(*(getattr(e, M) for e in entries)) for M in "ABCD")
    inputs = np.tile(np.arange(system.ninputs), system.noutputs)
    return ct.ss(A, B, gather @ C, gather @ D), inputs, delays.ravel()


def roots(system, delay, controller, count=None):
    """The closed loop's poles, with the past of each control collocated at Chebyshev points."""
    (G, inputs, delays), K = _paths(system, delay), ct.ss(controller)
    span, m, n = max(delays.max(), 1e-9), K.noutputs, G.nstates + K.nstates
    modes = np.append(G.poles(), K.poles())
    count = count or int(min(24 + 0.8 * span * abs(modes.imag).max(initial=0), 400))
    times, weights, D = _chebyshev(count, span)
    reads = weights / (-delays[:, None] - times + 1e-300)
    reads /= reads.sum(axis=1, keepdims=True)
    late = np.array([np.kron(row, np.eye(m)[j]) for row, j in zip(reads, inputs, strict=True)])
    late = np.pad(late, ((0, 0), (n, 0)))
    x, k, past = np.split(np.eye(late.shape[1]), [G.nstates, n])
    error = -(G.C @ x + G.D @ late)
    rates = np.vstack(
        [G.A @ x + G.B @ late, K.A @ k + K.B @ error, np.kron(D[1:], np.eye(m)) @ past]
    )
    # The present control is no state: it is what the controller gives.
    law, now = K.C @ k + K.D @ error - past[:m], np.arange(n, n + m)
    rest = np.setdiff1d(np.arange(late.shape[1]), now)
    return np.linalg.eigvals(
        rates[:, rest] - rates[:, now] @ np.linalg.solve(law[:, now], law[:, rest])
    )


def growth(system, delay, controller):
    return roots(system, delay, controller).real.max()


def exact_channel(plant, controller, on, omega):
    """A closed-loop function's largest singular value, from the responses of its parts."""
    P = plant.system(1j * omega, squeeze=False)
    P = np.moveaxis(P * np.exp(-1j * omega * np.atleast_2d(plant.delay)[..., None]), -1, 0)
    K = np.moveaxis(controller(1j * omega, squeeze=False), -1, 0)
    S = np.linalg.inv(np.eye(P.shape[1]) + P @ K)
    return np.linalg.svd({"S": S, "T": P @ K @ S, "CS": K @ S, "PS": S @ P}[on])[1][:, 0]


def exact_peak(plant, controller, on, band=(0, None)):
    turn = 2 * np.pi / np.max(plant.delay)
    omega = np.append(np.geomspace(1e-4, 1e4, 8000), np.linspace(1e-3, 40, 16000)) * turn
    omega = np.append(
        omega[(omega >= band[0]) & (omega <= (band[1] or np.inf))], [*filter(None, band)]
    )
    return exact_channel(plant, controller, on, omega).max()


def simulated_step(plant, controller, horizon, samples_in_delay=400):
    """Times and the output of a SISO loop, sampled finely, with the delay as whole samples."""
    dt = plant.delay / samples_in_delay
    loop = ct.ss(plant.system * controller).sample(dt, "tustin")
    y, state = [np.zeros(samples_in_delay)], np.zeros(loop.nstates)
    for _ in range(int(horizon / plant.delay)):
        _, block, states = scipy.signal.dlsim(
            (loop.A, loop.B, loop.C, loop.D, dt), 1 - y[-1], x0=state
        )
        state = loop.A @ states[-1] + loop.B[:, 0] * (1 - y[-1][-1])
        y.append(block[:, 0])
    return dt * np.arange(samples_in_delay * len(y)), np.concatenate(y)


@dataclass
class EdgeLoop:
    """A loop whose delays are within 0.01% to 3% of where it gains or loses stability."""

    kind: str
    system: object
    delays: np.ndarray
    controller: object
    stable: bool

    @property
    def plant(self):
        return cee.delayed(self.system, self.delays)

    @staticmethod
    def draw(seed):
        rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        for _ in range(50):
            system, shares, controller = _loop(rng, kind)
            if edge := _edge(rng, lambda x, G=system, d=shares, K=controller: growth(G, x * d, K)):
                delays = shares * edge * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -1.5))
                stable = growth(system, delays, controller) < 0
                unit, gain = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-4, 4)
                system, controller = (
                    _scaled(system, unit, gain),
                    _scaled(controller, unit, 1 / gain),
                )
                return EdgeLoop(kind, system, delays / unit, controller, bool(stable))
        raise RuntimeError(f"seed {seed} gives no loop with an edge")


def _scaled(system, speed, gain):
    if isinstance(system, ct.StateSpace):
        return ct.ss(speed * system.A, speed * system.B, gain * system.C, gain * system.D)

    def faster(p, degree):
        return p * speed ** np.arange(degree - len(p) + 1, degree + 1)

    pairs = [list(zip(*rows, strict=True)) for rows in zip(system.num, system.den, strict=True)]
    tops = [[gain * faster(top, len(bottom)) for top, bottom in row] for row in pairs]
    return ct.tf(tops, [[faster(bottom, len(bottom)) for _, bottom in row] for row in pairs])


def _edge(rng, growth_at):
    """One of the delays at which the growth rate changes its sign; the later ones are ripples'."""
    scales = np.geomspace(0.02, 8, 22) * rng.uniform(0.8, 1.2)
    signs = np.array([growth_at(scale) < 0 for scale in scales])
    if not len(changes := np.flatnonzero(signs[1:] != signs[:-1])):
        return None
    k = rng.choice(changes)
    low, high = scales[k : k + 2]
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if (growth_at(middle) < 0) == signs[k] else (low, middle)
    return low


def _loop(rng, kind):
    """A plant, its delays' proportions, and a controller that crosses over at about 1 rad/s."""
    lag = 1 / (10 ** rng.uniform(-1, 1) * s + 1)
    pid = (1 + rng.uniform(0.05, 0.5) / s) * (1 + rng.uniform(0, 0.6) * s / (0.1 * s + 1))
    if kind == "entries":
        gains, times = np.eye(2) + rng.normal(0, 0.4, (2, 2)), rng.uniform(1, 8, (2, 2))
        plant = ct.tf(gains[..., None], np.stack([times, np.ones((2, 2))], axis=2))
        gain = rng.uniform(0.5, 1.5) * np.diag(np.diag(times))
        return (
            plant,
            rng.uniform(0.2, 1, (2, 2)),
            ct.ss(np.zeros((2, 2)), 0.2 * np.eye(2), gain, gain),
        )
    if kind == "inputs":
        n, ny, nu = rng.integers(2, 6), rng.integers(1, 4), rng.integers(2, 4)
        A, B, C = (rng.normal(size=shape) for shape in ((n, n), (n, nu), (ny, n)))
        A -= 0.5 * np.eye(n)
        F = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(n), np.eye(nu))
        H = scipy.linalg.solve_continuous_are(A.T, C.T, np.eye(n), np.eye(ny)) @ C.T
        shares = np.tile(rng.uniform(0.1, 1, nu), (ny, 1))
        return ct.ss(A, B, C, 0), shares, ct.ss(A - B @ F - H @ C, H, F, 0)
    speed, damping = 10 ** rng.uniform(0.5, 1.3), 10 ** rng.uniform(-3, -1.7)
    plant = {
        "lags": lag * (1 - rng.uniform(-0.3, 0.3) * s) / (0.5 * s + 1) ** 2,
        "integrating": 1 / s / (rng.uniform(0.05, 0.5) * s + 1),
        "unstable": 1 / (s - rng.uniform(0.1, 0.6)) / (0.1 * s + 1),
        "resonant": 1 / s * speed**2 / (s**2 + 2 * damping * speed * s + speed**2),
        "feedthrough": (s + rng.uniform(2, 6)) / (s + rng.uniform(0.1, 1)),
    }[kind]
    if kind == "feedthrough":
        return plant, np.ones(()), rng.uniform(0.3, 0.95) * (1 + 0.2 / s)
    controller = pid * (0.3 if kind == "resonant" else 1)
    return plant, np.ones(()), controller * rng.uniform(0.7, 1.5) / abs((plant * pid)(1j))
