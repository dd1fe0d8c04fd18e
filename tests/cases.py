"""Plants with known answers, and seeded random ones, shared by the tests and the benchmarks.

In plants.json, a case with `dt` is sampled with a zero-order hold and its weights with Tustin's
rule. `corner` is the largest root of the plant and weights; `limit` the infimum of ||S||;
`mixsyn.gamma` the best norm known, which `mixsyn.order` states come within 1% of (for MIMO cases,
the Riccati controller's order); and `shaping.order` states are known to meet `shaping.specs`.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import control as ct
import numpy as np

import cee_control as cee

from .models import pairs, polar


@dataclass(frozen=True)
class Case:
    data: dict

    def __getattr__(self, key):
        if key == "data" or key not in self.data:
            raise AttributeError(key)
        return self.data[key]

    def _system(self, entry, method):
        if entry is None:
            return None
        if "num" in entry:
            system = ct.tf(entry["num"], entry["den"])
        else:
            system = ct.ss(*(entry[M] for M in "ABCD"))
        if not self.dt or len(entry.get("den", [0, 0])) == 1:
            return system
        return ct.sample_system(ct.ss(system), self.dt, method)

    @property
    def plant(self):
        return self._system(self.data["plant"], "zoh")

    @property
    def weights(self):
        return [self._system(self.mixsyn[w], "tustin") for w in ("w1", "w2", "w3")]

    @property
    def specs(self):
        return [cee.Spec(s["on"], s["band"], db=s["db"]) for s in self.shaping["specs"]]

    def sampled(self, dt):
        return Case({**self.data, "dt": dt})


_FILE = json.loads(Path(__file__).with_name("plants.json").read_text())
SISO, MIMO = ([Case(entry) for entry in _FILE[kind]] for kind in ("siso", "mimo"))
CASES = {case.name: case for case in SISO + MIMO}

PAPER_ZEROS = polar((0.98, 7 * np.pi / 15), (0.97, np.pi / 2), (0, 0), (-0.1, 0))
PAPER_SPECS = [
    cee.Spec("S", (0, 0.3), db=-1),
    cee.Spec("S", (2.5, np.pi), db=0.5),
    cee.Spec("S", gain=5),
]


def paper_plant():
    zeros = polar((1.1, 19 * np.pi / 20))
    return ct.tf(np.poly(zeros).real, np.poly([0, 1.1, 1.1j, -1.1j]).real, True)


def random_roots(rng, count, decades=2.0, unstable=0.3, special=0.0):
    """Self-conjugate points of the s plane; a share `special` is on the axis or repeated."""
    roots = []
    while len(roots) < count:
        size = 10 ** rng.uniform(-decades / 2, decades / 2)
        sign = 1 if rng.random() < unstable else -1
        is_pair = count - len(roots) > 1 and rng.random() < 0.4
        root = size * (sign * np.cos(t := rng.uniform(0.1, 1.5) * is_pair) + 1j * np.sin(t))
        if rng.random() < special:
            alike = [r for r in roots if (r.imag > 0) == is_pair and r.imag >= 0]
            root = alike[-1] if alike and rng.random() < 0.5 else 1j * size * is_pair
        roots += list(pairs([root]))
    return np.array(roots, complex)


@dataclass(frozen=True)
class RandomPlant:
    """A SISO plant with known roots. In discrete time they are exp(s dt) of continuous ones."""

    zeros: np.ndarray
    poles: np.ndarray
    gain: float
    dt: float

    @staticmethod
    def draw(rng, order, discrete, decades=2.0, special=0.0):
        poles = random_roots(rng, order, decades, special=special)
        zeros = random_roots(rng, rng.integers(order), decades, special=special / 2)
        zeros = np.where((zeros == 0) & (0 in poles), -1.0, zeros)
        if not discrete:
            return RandomPlant(zeros, poles, 10 ** rng.uniform(-2, 2), 0)
        dt = 10 ** (-decades / 2) * rng.uniform(0.5, 2)
        return RandomPlant(np.exp(zeros * dt), np.exp(poles * dt), 10 ** rng.uniform(-2, 2), dt)

    def tf(self):
        top, bottom = (np.atleast_1d(np.poly(r)).real for r in (self.zeros, self.poles))
        return ct.tf(self.gain * top, bottom, self.dt)

    def ss(self):
        """A cascade of sections, which holds the roots better than coefficients do."""
        factors = []
        for roots in (self.zeros, self.poles):
            real = np.sort(roots[roots.imag == 0].real)
            groups = [[r, r.conjugate()] for r in roots[roots.imag > 0]]
            groups += [real[k : k + 2] for k in range(0, len(real), 2)]
            factors.append([np.poly(np.array(g) - bool(self.dt)).real for g in groups])
        system = ct.ss([], [], [], self.gain)
        for k, bottom in enumerate(factors[1]):
            system *= ct.ss(ct.tf(factors[0][k] if k < len(factors[0]) else 1, bottom))
        A = system.A + bool(self.dt) * np.eye(system.nstates)
        return ct.ss(A, system.B, system.C, system.D, self.dt)


def random_mimo(rng, order, outputs, inputs, dt=0):
    """A dense plant with a few unstable poles."""
    A = rng.normal(size=(order, order)) / np.sqrt(order) - 0.5 * np.eye(order)
    plant = ct.ss(A, rng.normal(size=(order, inputs)), rng.normal(size=(outputs, order)), 0)
    return ct.sample_system(plant, dt) if dt else plant


def random_weights(rng):
    """First-order weights on S and T, and a constant on C S, as engineers write them."""
    band = 10 ** rng.uniform(-1, 0.5)
    w1 = ct.tf([1 / rng.uniform(1.5, 3), band], [1, band * 10 ** rng.uniform(-3, -1)])
    w3 = ct.tf([1, 5 * band], [0.01, 10 * band]) if rng.random() < 0.5 else None
    return w1, ct.tf(10 ** rng.uniform(-2, 0), 1), w3
