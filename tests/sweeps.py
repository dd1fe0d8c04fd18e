"""Seeded noisy sweeps of known plants, with specs that a planted controller meets on the data."""

from dataclasses import dataclass

import control as ct
import numpy as np

import cee_control as cee

from .delays import growth

s = ct.tf("s")
KINDS = ("process", "drive", "stage", "piezo", "unstable", "sampled", "two by two", "family")

#: The specs leave the planted controller this much, in dB.
ROOM = 0.5


def noisy(rng, values, relative, floor=0.0):
    """With errors in proportion to the gain, and a floor of random phase."""
    first, second = (
        rng.normal(size=values.shape) + 1j * rng.normal(size=values.shape) for _ in "12"
    )
    return values + (relative * abs(values) * first + floor * second) / np.sqrt(2)


def _mode(speed, damping):
    return (s / speed) ** 2 + 2 * damping * s / speed + 1


def _gains(P, K):
    """The largest singular values of S, T and C S, from stacks of matrices."""
    S = np.linalg.inv(np.eye(P.shape[-2]) + P @ K)
    maps = {"S": S, "T": P @ K @ S, "CS": K @ S}
    return {on: np.linalg.svd(M, compute_uv=False)[..., 0].max(axis=0) for on, M in maps.items()}


def _at(system, omega):
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.moveaxis(system(points, squeeze=False), -1, 0)


@dataclass
class Sweep:
    """The true plants cross over near 1 rad/s, with a gain near 1. The data are in other units."""

    kind: str
    truths: list
    delay: float
    speed: float
    gain: float
    plants: list
    specs: list
    order: int

    def design(self):
        return cee.shape_sensitivity(self.plants, self.specs, integrators=1)

    def stabilises(self, controller):
        """On the true plants."""
        K, speed = ct.ss(controller), 1 if self.truths[0].dt else self.speed
        K = ct.ss(K.A / speed, K.B / speed, self.gain * K.C, self.gain * K.D, self.truths[0].dt)
        return all(_is_stable(truth, self.delay, K) for truth in self.truths)

    @staticmethod
    def draw(seed, count=None):
        rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        for _ in range(200):
            truths, delay, planted, known = _loop(rng, kind)
            dt = truths[0].dt
            top, size = np.pi / dt if dt else 10 ** rng.uniform(1.3, 2), rng.integers(150, 1500)
            grid = np.linspace if size > 1000 else np.geomspace
            omega = grid(10 ** rng.uniform(-1.7, -1.2), top, count or size)
            errors = 10 ** rng.uniform(-2.3, -1.2), 10 ** rng.uniform(-4, -2.2)
            late = np.exp(-1j * omega * delay)[:, None, None]
            data = np.array([noisy(rng, _at(truth, omega) * late, *errors) for truth in truths])
            gains = _gains(data, _at(planted, omega))
            usable = gains["S"].max() < 2.5 and gains["T"][omega > top / 1.5].max() < 0.3
            if usable and all(_is_stable(truth, delay, planted) for truth in truths):
                break
        else:
            raise RuntimeError(f"seed {seed} gives no planted controller")
        speed, gain = 10 ** rng.uniform(-2, 4), rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 4)
        gains["CS"] = gains["CS"] / abs(gain)
        low = omega[max(np.argmax(gains["S"] > 0.3), 1)]
        specs = []
        for on, band in (("S", None), ("S", (0, low)), ("T", (top / 3, top)), ("CS", None)):
            inside = (omega >= band[0]) & (omega <= band[1]) if band else omega > 0
            level = 20 * np.log10(gains[on][inside].max()) + ROOM
            specs.append(cee.Spec(on, band and tuple(speed * np.array(band)), db=level))
        frds = [ct.frd(gain * np.moveaxis(x, 0, -1), speed * omega, dt=dt / speed) for x in data]
        plants = [cee.measured(frd, **known) for frd in frds]
        return Sweep(kind, truths, delay, speed, gain, plants, specs, ct.ss(planted).nstates)


def _is_stable(truth, delay, controller):
    if truth.dt:
        return abs(ct.feedback(ct.ss(truth) * ct.ss(controller)).poles()).max() < 1
    return growth(truth, delay, controller) < 0


def _loop(rng, kind):
    """The true plants and their delay, a controller that may suit them, and the two counts."""
    speed, damping = 10 ** rng.uniform(0.5, 1.1), 10 ** rng.uniform(-1.9, -1.2)
    delay, pi, known = rng.uniform(0.02, 0.25), 1 + rng.uniform(0.1, 0.4) / s, {}
    lead, notch = (2.5 * s + 1) / (s / 4 + 1), _mode(speed, 2 * damping) / _mode(speed, 0.6)
    lag = 1 / (rng.uniform(1, 6) * s + 1)
    if kind == "two by two":
        gains, times = np.eye(2) + rng.normal(0, 0.5, (2, 2)), rng.uniform(1, 3, (2, 2))
        plant = ct.tf(gains[..., None], np.stack([times, np.ones((2, 2))], axis=2))
        M = rng.uniform(1, 2) * np.linalg.inv(gains)
        return [plant], delay, ct.ss(np.zeros((2, 2)), 0.4 * np.eye(2), M, M), known
    plant, shape = lag / (rng.uniform(0.1, 0.6) * s + 1), pi
    if kind == "drive":
        plant = _mode(speed * rng.uniform(0.6, 0.85), damping) / _mode(speed, damping) / s
        shape, known = pi * notch, {"integrators": 1}
    if kind == "stage":
        plant, shape, known = (
            1 / s**2 / _mode(speed, damping),
            pi * lead * notch,
            {"integrators": 2},
        )
    if kind in ("piezo", "family"):
        plant, shape = 1 / _mode(speed, damping) / (s / 20 + 1), notch / s
    if kind == "unstable":
        plant, known = 1 / (s - rng.uniform(0.15, 0.35)) / (s / 15 + 1), {"unstable_poles": 1}
    controller = shape * rng.uniform(0.6, 1.3) / abs((plant * shape)(1j))
    if kind == "sampled":
        dt = rng.uniform(0.05, 0.25)
        return (
            [plant.sample(dt) * ct.tf(1, [1, 0], dt)],
            0.0,
            controller.sample(dt, "tustin"),
            known,
        )
    if kind == "family":
        others = (
            g / _mode(speed * x, damping) / (s / 20 + 1) for g, x in ((0.9, 1.06), (1.1, 0.95))
        )
        return [plant, *others], delay, controller, known
    return [plant], delay, controller, known
