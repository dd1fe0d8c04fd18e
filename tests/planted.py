"""Seeded `mixsyn` and `hinfsyn` problems with awkward weights, each around a planted controller."""

from dataclasses import dataclass

import control as ct
import numpy as np

import cee_control as cee

from .cases import RandomPlant, random_mimo
from .judge import general_norm, mixed_norm

s = ct.tf("s")

KINDS = ("steep", "improper", "integrating")


@dataclass(frozen=True)
class Planted:
    name: str
    plant: object
    weights: tuple
    #: The generalized plant, if the problem is for `hinfsyn`.
    general: object
    controller: object

    def design(self):
        """The controller, for negative feedback, and the norm that is claimed for it."""
        if self.general is None:
            k, _, (gamma, _) = cee.mixsyn(self.plant, *self.weights)
        else:
            k, _, gamma, _ = cee.hinfsyn(self.general, self.plant.noutputs, self.plant.ninputs)
        return k, gamma

    def norm(self, controller):
        if self.general is None:
            return mixed_norm(self.plant, controller, *self.weights)
        return general_norm(self.general, controller)


def _loop(rng, channels):
    """A plant, and an observer-based controller with integral action that rolls off twice."""
    if channels == 1:
        plant = ct.ss(RandomPlant.draw(rng, int(rng.integers(1, 5)), False, 1.5).tf())
    else:
        plant = random_mimo(rng, int(rng.integers(2, 5)), channels, channels)
    speed = 10 ** rng.uniform(-0.5, 0.5)
    gain = np.linalg.norm(np.atleast_2d(plant(1j * speed)), 2)
    shape = ct.ss((s + speed / 3) / s / (s / (10 * speed) + 1) / gain)
    shape = ct.append(*[shape] * channels)
    shaped = plant * shape
    A, B, C = shaped.A, shaped.B, shaped.C
    F = ct.lqr(A, B, C.T @ C, np.eye(channels))[0]
    L = ct.lqr(A.T, C.T, B @ B.T, np.eye(channels))[0].T
    return plant, shape * ct.ss(A - B @ F - L @ C, L, F, 0), speed, gain


def _weights(rng, kind, speed, gain, sampled):
    decades, power = rng.uniform(4, 12 - 4 * sampled), int(rng.integers(1, 3))
    rise = (s / (10 * speed) + 0.3) ** power
    w1 = (s / 2 + speed / 3) / (s + (kind != "integrating") * speed * 10 ** rng.uniform(-4, -2))
    w2, w3 = ct.tf(gain * 10 ** rng.uniform(-2.5, -0.5), 1), None
    if kind == "steep":
        rise = rise / (s / (3 * speed * 10 ** (decades / power)) + 1) ** power
        if rng.random() < 0.25:
            return (
                (s / 2 + speed / 3) / (s + speed * 10 ** (-decades * (1 - sampled / 3))),
                w2,
                None,
            )
    if kind != "integrating":
        w2, w3 = (w2 * rise, None) if rng.random() < 0.35 else (w2, rise)
    return w1, None if w3 is not None and rng.random() < 0.2 else w2, w3


def _augmented(plant, weights):
    """The generalized plant of mixed sensitivity, with a disturbance at the plant's input too."""
    ell, dt = plant.noutputs, plant.dt
    eye, zero = np.eye(ell), np.zeros((ell, ell))
    # From (r, d, u) to (e, u, y, e).
    spread = np.block([[eye, zero, zero], [zero, zero, eye], [zero, 0.01 * eye, eye]])
    mix = np.block([[eye, zero, -eye], [zero, eye, zero], [zero, zero, eye], [eye, zero, -eye]])
    signals = mix * ct.append(ct.ss([], [], [], np.eye(2 * ell), dt), plant) * spread
    parts = [ct.ss(w) for w in weights if w is not None for _ in range(ell)]
    rows = [k * ell + i for k, w in enumerate([*weights, 1]) if w is not None for i in range(ell)]
    return ct.append(*parts, ct.ss([], [], [], eye, dt)) * (np.eye(4 * ell)[rows] * signals)


def planted(seed):
    """SISO and MIMO, in both time domains. A quarter, with proper weights, are for `hinfsyn`."""
    rng = np.random.default_rng(seed)
    general, channels, sampled = seed % 4 == 3, 1 + (seed // 4 % 3 == 2), seed // 12 % 3 == 2
    kind = "steep" if general else KINDS[seed % 4]
    kind = "steep" if sampled and kind == "improper" else kind
    for _ in range(100):
        try:
            plant, controller, speed, gain = _loop(rng, channels)
        except (ValueError, ArithmeticError):  # too near a hidden mode for the observer
            continue
        weights = _weights(rng, kind, speed, gain, sampled)
        if sampled:
            dt = 0.05 / np.abs(ct.feedback(plant * controller, np.eye(channels)).poles()).max() * 5
            plant, controller = plant.sample(dt), controller.sample(dt, "tustin")
            weights = tuple(
                w if w is None or w.poles().size == 0 else w.sample(dt, "tustin") for w in weights
            )
            weights = tuple(
                ct.tf(w.num[0][0], w.den[0][0], dt) if w is not None else w for w in weights
            )
        elif channels == 1 and not general and rng.random() < 0.5:
            plant = ct.tf(plant)
        name = f"{'hinfsyn' if general else 'mixsyn'}, {kind}"
        found = Planted(
            name, plant, weights, _augmented(plant, weights) if general else None, controller
        )
        if found.norm(controller) < 100:
            return found
    raise ValueError(f"seed {seed} gives no problem")
