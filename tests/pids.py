"""Seeded process, drive and converter plants, and their best PID gains by brute force.

The brute force uses none of the package. It works on the plant in its natural units, and the
package gets the same plant in others.
"""

from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.optimize
import scipy.signal

s = ct.tf("s")


def _delay(time):
    return ct.tf(*ct.pade(time, 2))


def _process(rng):
    """Lags with a delay: self-regulating, integrating, with an inverse response, or unstable."""
    lag, kind = 10 ** rng.uniform(-1, 2), rng.integers(5)
    plant = _delay(1) / (10 ** rng.uniform(-1.5, 0.5) * s + 1)
    return [
        plant / (lag * s + 1),
        plant / s,
        plant * (1 - rng.uniform(0.2, 2) * s) / (lag * s + 1),
        plant / ((40 + 3 * lag) * s - 1),
        1 / (s + 1) ** int(rng.integers(2, 6)) / (lag * s + 1),
    ][kind]


def _drive(rng):
    """Two inertias on a shaft, behind a current loop: the motor's or the load's speed or angle."""
    damping, ratio = 10 ** rng.uniform(-2, -0.7), rng.uniform(1.15, 2.5)
    shaft = (s**2 + 2 * damping * s + 1) if rng.random() < 0.6 else (2 * damping * s + 1)
    shaft /= (s / ratio) ** 2 + 2 * damping * s + 1
    body = 1 / (s + 10 ** rng.uniform(-3, -1)) / (s if rng.random() < 0.3 else 1)
    return body * shaft * _delay(10 ** rng.uniform(-2, -0.7)) / (10 ** rng.uniform(-1.5, 0) * s + 1)


def _converter(rng):
    """A buck or a boost stage's output voltage, or the current in an LCL filter."""
    resonance, kind = s**2 + 2 * 10 ** rng.uniform(-1.5, -0.2) * s + 1, rng.integers(3)
    esr, load = 1 + s * 10 ** rng.uniform(-2, -0.7), 1 - s * 10 ** rng.uniform(-1.5, -0.3)
    stage = [esr, load, 1 / (s + 10 ** rng.uniform(-2.5, -1))][kind] / resonance
    return stage * _delay(10 ** rng.uniform(-1.7, -0.5))


@dataclass(frozen=True)
class PidJob:
    name: str
    natural: ct.TransferFunction
    form: str
    peak: float
    dt: float
    #: The units: the plant is ``gain natural(s / speed)``.
    gain: float
    speed: float

    @staticmethod
    def draw(seed):
        rng, kind = np.random.default_rng(seed), (_process, _drive, _converter)[seed % 3]
        natural, form = kind(rng), rng.choice(["PI", "PID", "PID"])
        dt = 10 ** rng.uniform(-1.3, -0.5) if rng.random() < 0.2 else 0
        units = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-3, 4)
        peak = rng.choice([1.4, 1.6, 2.0])
        return PidJob(f"{kind.__name__[1:]} {seed}", natural, str(form), peak, dt, *units)

    @property
    def plant(self):
        if self.dt:
            sampled = ct.ss(self.natural).sample(self.dt)
            return ct.ss(sampled.A, sampled.B, self.gain * sampled.C, 0, self.dt / self.speed)
        top, bottom = (
            p[0, 0] / self.speed ** np.arange(len(p[0, 0]))[::-1]
            for p in (self.natural.num_array, self.natural.den_array)
        )
        return ct.tf(self.gain * top, bottom)

    def in_natural_units(self, kp, ki, kd, tf):
        return (
            np.array([kp, ki / self.speed, kd * self.speed, tf * self.speed / self.gain])
            * self.gain
        )


class BruteForce:
    """In Tustin's variable for a sampled plant, where the PID has its usual formula."""

    def __init__(self, job):
        self.job, plant = job, job.natural
        self.top, self.bottom = plant.num_array[0, 0], plant.den_array[0, 0]
        if job.dt:
            sampled, rate = ct.ss(plant).sample(job.dt), 2 / job.dt
            inverse = np.linalg.inv(sampled.A + np.eye(sampled.nstates))
            A, B = rate * inverse @ (sampled.A - np.eye(sampled.nstates)), inverse @ sampled.B
            top, self.bottom = scipy.signal.ss2tf(
                A, B, 2 * rate * sampled.C @ inverse, -sampled.C @ B
            )
            self.top = top[0]
        roots = np.append(np.roots(self.top), np.roots(self.bottom))
        sharp = roots[roots.imag > 3 * abs(roots.real)]
        self.sharp = (sharp.imag + np.linspace(-6, 6, 41)[:, None] * sharp.real).ravel()

    def grid(self, count):
        nu = np.union1d(np.geomspace(1e-6, 1e4, count), self.sharp[self.sharp > 0])
        omega = 2 / self.job.dt * np.arctan(nu * self.job.dt / 2) if self.job.dt else nu
        return 1j * nu, np.polyval(self.top, 1j * nu) / np.polyval(self.bottom, 1j * nu), omega

    @staticmethod
    def curves(gains, x, P, omega):
        """The larger of |S| and |T|, and |P S| / omega."""
        kp, ki, kd, tf = np.asarray(gains).T[..., None]
        S = 1 / (1 + P * (kp + ki / x + kd * x / (tf * x + 1)))
        return np.maximum(abs(S), abs(1 - S)), abs(P * S) / omega

    def is_stable(self, gains):
        kp, ki, kd, tf = gains
        top = np.polymul(self.top, [kp * tf + kd, kp + ki * tf, ki])
        return np.roots(np.polyadd(top, np.polymul(self.bottom, [tf, 1, 0]))).real.max() < 0

    def judged(self, gains):
        """The peak and the load; infinite if the loop is unstable."""
        if not self.is_stable(gains):
            return np.inf, np.inf
        return tuple(curve.max() for curve in self.curves(gains, *self.grid(20_000)))

    def gains(self, logs):
        """From the logs of kp, ki, kd and of ``kd / (kp tf)``."""
        kp, ki, kd, ratio = np.exp(np.asarray(logs).T)
        if self.job.form == "PI":
            return np.array([kp, ki, 0 * kp, 0 * kp]).T
        return np.array([kp, ki, kd, kd / kp / ratio]).T

    def best(self):
        """The least load: a grid over all the gains, and SLSQP from the best that lie apart."""
        axes = [np.linspace(-9, 7, 25), np.linspace(-15, 7, 34), [0.0], [0.0]]
        if self.job.form == "PID":
            axes[2:] = np.linspace(-6, 7, 20), np.log([10, 2])
        logs = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 4)
        coarse = self.grid(250)
        parts = (self.curves(self.gains(part), *coarse) for part in np.array_split(logs, 20))
        peaks, loads = np.hstack([[curve.max(axis=1) for curve in part] for part in parts])
        score = loads * np.maximum(peaks / self.job.peak, 1) ** 4
        found, starts = [(np.inf, None)], []
        for k in np.argsort(np.where(peaks < 1.5 * self.job.peak, score, np.inf))[:6000]:
            apart = all(np.abs(logs[k] - other).max() > 1.4 for other in starts)
            if len(starts) < 6 and apart and self.is_stable(self.gains(logs[k])):
                starts.append(logs[k])
                gains = self.gains(self._polished(logs[k]))
                peak, load = self.judged(gains)
                found += [(load, gains)] if peak <= 1.002 * self.job.peak else []
        return min(found, key=lambda pair: pair[0])

    def _polished(self, logs):
        grid = self.grid(1500)

        def room(x):
            peaks, loads = self.curves(self.gains(x[:4]), *grid)
            return np.append(np.log(self.job.peak / peaks), x[4] - np.log(loads))

        x = np.append(logs, np.log(self.curves(self.gains(logs), *grid)[1].max()))
        for _ in range(4):  # short moves, so that it cannot jump to an unstable loop
            box = [(v - 0.7, v + 0.7) for v in x[:3]] + [(x[3] - 0.7, np.log(10)), (None, None)]
            x = scipy.optimize.minimize(
                lambda x: x[4],
                x,
                method="SLSQP",
                bounds=box,
                constraints={"type": "ineq", "fun": room},
            ).x
        return x[:4]
