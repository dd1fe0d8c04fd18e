"""Seeded SISO plants with band specs that a known controller meets with 0.4 dB to spare."""

import control as ct
import numpy as np

import cee_control as cee

from .noises import closed

S = ct.tf("s")


def _plant(rng, kind):
    a, b, c = 10 ** rng.uniform(-0.5, 0.5, 3)
    mode = S**2 + 2 * rng.uniform(0.02, 0.2) * 4 * c * S + (4 * c) ** 2
    return [
        a / ((S + a / 5) * (S / (5 * b) + 1) * (S / (20 * c) + 1)),
        (1 - S / (8 * a)) / ((S - a / 2) * (S / (10 * b) + 1)),
        (4 * c) ** 2 / (S * (S + a / 5) * mode),
        ct.tf(*ct.pade(0.3 * a, 3)) / (3 * b * S + 1),
        (S + 3 * b) / (S * (S**2 - a**2 / 4)),
        (S**2 + 0.1 * c * S + 6 * c**2) / (S**2 * mode),
        (1 - S / (5 * a)) * (S + b) / ((S**2 + 0.2 * S + 0.3) * (S + 4 * c)),
        (S + 2 * b) / (S**2 - 0.3 * a * S + a**2),
    ][kind]


def planted(seed):
    """Every other one is sampled. The controller is that of a mixed sensitivity."""
    rng = np.random.default_rng(seed)
    plant = ct.ss(_plant(rng, seed // 2 % 8))
    speed, plant = rng.uniform(0.4, 1), plant.sample(0.01) if seed % 2 else plant
    gain = abs(plant(np.exp(0.01j * speed) if seed % 2 else 1j * speed))
    weight = ct.ss((S / 2 + speed) / (S + speed / 30))
    weight = weight.sample(0.01, "tustin") if seed % 2 else weight
    known = cee.mixsyn(plant, weight, 0.1 * gain)[0]
    omega = np.geomspace(1e-3, np.pi / 0.01 if seed % 2 else 1e5, 6000)
    points = np.exp(0.01j * omega) if seed % 2 else 1j * omega
    size = {on: abs(system(points)) for on, system in closed(plant, known).items()}
    low = omega[np.argmax(size["S"] > max(0.2, 1.2 * size["S"][0]))]
    high = min(omega[size["T"] > 0.1].max(), omega[-1] / 2)
    bands = [("S", None), ("S", (0, low)), ("CS", None), ("T", (high, None))]
    inside = {band: (band[0] <= omega) & (omega <= (band[1] or np.inf)) for _, band in bands[1::2]}
    worst = (size[on][inside.get(band, ...)].max() for on, band in bands)
    return plant, [cee.Spec(*b, gain=1.047 * x) for b, x in zip(bands, worst, strict=True)]
