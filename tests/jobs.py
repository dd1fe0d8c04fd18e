"""Whole design jobs: known ones from jobs.json, and seeded ones around a planted controller.

In each, one controller of `order` states is known to meet every spec on every plant, with about
0.3 dB and a tenth of each time to spare.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import control as ct
import numpy as np

import cee_control as cee

from .judge import decay_rate, loop_peak, states, step_measures

s = ct.tf("s")


@dataclass(frozen=True)
class Job:
    name: str
    plants: list
    specs: list
    options: dict
    order: int

    def design(self):
        plants = self.plants if len(self.plants) > 1 else self.plants[0]
        return cee.shape_sensitivity(plants, self.specs, **self.options)

    def faults(self, controller):
        """What the controller misses, judged independently."""
        found = [f"{states(controller)} states"] * (states(controller) > self.order)
        for k, plant in enumerate(self.plants):
            if not decay_rate(plant, controller) > (self.options.get("decay_rate") or 0):
                return [*found, f"plant {k} decays too slowly"]
            for spec in self.specs:
                if isinstance(spec, cee.Spec):
                    met = (
                        loop_peak(plant, controller, spec.on, spec.band)
                        <= 10 ** (spec.db / 20) * 1.0001
                    )
                else:
                    horizon = 4 * (spec.settling_time or 10 * spec.rise_time)
                    measures = step_measures(plant, controller, horizon)
                    bounds = {name: x for name, x in vars(spec).items() if x is not None}
                    met = all(measures[name] <= 1.003 * x + 1e-3 for name, x in bounds.items())
                found += [f"{spec} on plant {k}"] * (not met)
        return found


def _known(entry):
    plants = [
        ct.tf(p["num"], p["den"]) if "num" in p else ct.ss(*(p[M] for M in "ABCD"))
        for p in entry["plants"]
    ]
    plants = [ct.ss(plant).sample(entry["dt"]) if entry["dt"] else plant for plant in plants]
    specs = [cee.Spec(spec["on"], spec["band"], db=spec["db"]) for spec in entry["specs"]]
    specs += [cee.StepSpec(**entry["step"])] if entry["step"] else []
    options = {name: entry[name] for name in ("integrators", "decay_rate")}
    return Job(entry["name"], plants, specs, options, entry["order"])


KNOWN = [_known(entry) for entry in json.loads(Path(__file__).with_name("jobs.json").read_text())]


def _process(rng):
    """Lags and a delay, under a PI or PID controller."""
    lag, second, delay = 10 ** rng.uniform(0, 1), rng.uniform(0.1, 1), rng.uniform(0.1, 1.5)

    def plant(x):
        return x[0] * ct.tf(*ct.pade(delay * x[1], 2)) / (lag * x[2] * s + 1) / (second * s + 1)

    derivative = rng.random() < 0.5
    gain = rng.uniform(0.3, 0.6) * lag / (delay + second * (0.3 if derivative else 1))
    controller = gain * (1 + 1 / (min(lag, 6 * (delay + second)) * s))
    if derivative:
        controller *= (second * s + 1) / (second / rng.uniform(4, 10) * s + 1)
    form = {"form": "PID" if derivative else "PI"} if rng.random() < 0.5 else {"integrators": 1}
    return plant, controller, form


def _unstable(rng):
    """A levitator or a servo, under a lead with or without integral action."""
    pole, speed = rng.choice([0, 1]), rng.uniform(2.5, 6)

    def plant(x):
        return x[0] / (s**2 - pole * x[1]) / (s / (15 * speed * x[2]) + 1)

    lead = rng.uniform(2.5, 4)
    controller = (speed**2 + pole) * (s + speed / lead) / (s + speed * lead) * lead
    integral = rng.random() < 0.5
    return (
        plant,
        controller * (1 + speed / 10 / s) if integral else controller,
        {"integrators": int(integral)},
    )


def _flexible(rng):
    """A mass with a mode that moves, measured where it is driven."""
    mode, damping = rng.uniform(3, 10), rng.uniform(0.01, 0.05)

    def plant(x):
        return x[0] * (
            1 / s / (s + 0.1) + 0.5 * x[2] / (s**2 + 2 * damping * mode * s + mode**2 * x[1])
        )

    speed = rng.uniform(0.5, 1.5)
    return plant, speed**2 * 3 * (s + speed / 3) / (s + 3 * speed), {}


def _coupled(rng):
    """Two coupled lags behind actuators of uncertain gain, under a decoupling PI controller."""
    gain, lags = np.eye(2) + rng.uniform(-0.7, 0.7, (2, 2)), 10 ** rng.uniform(0.5, 1, 2)

    def plant(x):
        actuators = ct.ss(-2 * np.eye(2), 2 * np.diag(x[:2]), np.eye(2), 0)
        return ct.ss(-np.diag(1 / lags / x[2]), gain / lags[:, None], np.eye(2), 0) * actuators

    speed, inverse = rng.uniform(0.3, 0.7), np.linalg.inv(gain)
    controller = ct.ss(np.zeros((2, 2)), np.eye(2), speed * inverse, speed * inverse * lags)
    return plant, controller, {"integrators": 1}


def _tall(rng):
    """A pendulum on a cart, with both positions measured, under filtered state feedback."""
    length = rng.uniform(0.4, 1.5)

    def plant(x):
        A = [[0, 1, 0, 0], [0, -0.1, -2 * x[2], 0], [0, 0, 0, 1], [0, 0.1, 12 * x[1] / length, 0]]
        return ct.ss(A, x[0] * np.array([[0], [1], [0], [-1 / length]]), np.eye(4)[::2], 0)

    nominal, corner = plant(np.ones(3)), rng.uniform(40, 100)
    gain = ct.lqr(nominal.A, nominal.B, np.diag([1, 0, 10, 0]), 10 ** rng.uniform(-1.5, 0))[0]
    rates = corner * gain[:, 1::2]
    return plant, ct.ss(-corner, -corner * rates, 1, gain[:, ::2] + rates), {}


_KINDS = (_process, _process, _unstable, _flexible, _coupled, _tall)


def planted(seed, members=None):
    """Families, step specs, both ends of the loop and fixed forms, in both time domains."""
    rng, kind = np.random.default_rng(seed), _KINDS[seed % len(_KINDS)]
    for _ in range(50):
        plant, controller, options = kind(rng)
        count, spread = members or rng.choice([1, 1, 3, 5, 9]), rng.uniform(0.05, 0.25)
        plants = [plant(1 + spread * rng.uniform(-1, 1, 3) * bool(k)) for k in range(count)]
        if rng.random() < 0.3:
            dt = (
                0.3
                / np.median(
                    np.abs(ct.feedback(plants[0] * controller, np.eye(plants[0].noutputs)).poles())
                )
                / 8
            )
            plants, controller = (
                [ct.ss(p).sample(dt) for p in plants],
                ct.ss(controller).sample(dt, "tustin"),
            )
        decay = min(decay_rate(p, controller) for p in plants)
        if decay > 0 and max(loop_peak(p, controller, "Si") for p in plants) < 3:
            break

    def spec(on, band=None):
        peak = max(loop_peak(p, controller, on, band) for p in plants)
        return cee.Spec(on, band, db=20 * np.log10(peak) + 0.3)

    specs = [spec("Si" if kind is _tall else "S"), spec("CS")] + [spec("Si")] * (kind is _coupled)
    if kind is _tall:
        options = {"decay_rate": 0.9 * decay}
    elif rng.random() < 0.6 and len(plants) < 6:
        found = [step_measures(p, controller, 12 / decay) for p in plants]
        worst = {name: 1.1 * max(each[name] for each in found) for name in found[0]}
        worst["overshoot"] += 1
        names = [
            "overshoot",
            "settling_time",
            *rng.choice(["rise_time", "peak_control"], rng.integers(2)),
        ]
        specs.append(cee.StepSpec(**{name: worst[name] for name in names}))
    else:
        specs.append(spec("S", (0, decay / 3)))
    return Job(f"{kind.__name__[1:]} {seed}", plants, specs, options, states(controller))
