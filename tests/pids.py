"""Seeded process, drive and converter plants, and their best PID gains by brute force.

The brute force uses none of the package. It works on the plant in its natural units, and the
package gets the same plant in others.
"""

from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.linalg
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
        """For rows of gains, by the eigenvalues of the characteristic polynomial's companion."""
        kp, ki, kd, tf = np.atleast_2d(gains).T
        top = np.pad(self.top, (len(self.bottom) - len(self.top), 0))
        pairs = ([kp * tf + kd, kp + ki * tf, ki], top), ([tf, 1 + 0 * tf, 0 * tf], self.bottom)
        rows = sum(np.transpose(C) @ scipy.linalg.convolution_matrix(P, 3).T for C, P in pairs)
        rows = rows[:, 1:] if self.job.form == "PI" else rows
        A = np.tile(np.eye(rows.shape[1] - 1, k=-1), (len(rows), 1, 1))
        A[:, 0] = -rows[:, 1:] / rows[:, :1]
        return np.linalg.eigvals(A).real.max(axis=1) < 0

    def judged(self, gains):
        """The peak and the load; infinite if the loop is unstable."""
        if not self.is_stable(gains)[0]:
            return np.inf, np.inf
        return tuple(curve.max() for curve in self.curves(gains, *self.grid(20_000)))

    def gains(self, logs):
        """From the logs of kp, ki, kd and of ``kd / (kp tf)``."""
        kp, ki, kd, ratio = np.exp(np.asarray(logs).T)
        if self.job.form == "PI":
            return np.array([kp, ki, 0 * kp, 0 * kp]).T
        return np.array([kp, ki, kd, kd / kp / ratio]).T

    def score(self, logs, grid, loss):
        """The load, with a power of any excess in the peak as a penalty."""
        gains = self.gains(logs)
        peaks, loads = (curve.max(axis=1) for curve in self.curves(gains, *grid))
        usable = peaks < 3 * self.job.peak
        usable[usable] = self.is_stable(gains[usable])
        excess = np.log(np.maximum(peaks / self.job.peak, 1))
        return np.where(usable, np.log(loads) + loss * excess, 1e3)

    def best(self):
        """The least load: a grid over all the gains, then evolution around the best few."""
        axes = [np.linspace(-14, 7, 31), np.linspace(-22, 7, 43), [0.0], [0.0]]
        if self.job.form == "PID":
            axes[2:] = np.linspace(-9, 7, 23), np.log([10, 2])
        logs, coarse = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 4), self.grid(250)
        scores = np.concatenate([self.score(part, coarse, 6) for part in np.array_split(logs, 20)])
        found = [(np.inf, None)]
        for _ in range(3):
            start = logs[scores.argmin()]
            scores[np.abs(logs - start)[:, :3].max(axis=1) < 1.4] = np.inf
            gains = self.gains(self._polished(start))
            peak, load = self.judged(gains)
            found += [(load, gains)] if peak <= 1.0002 * self.job.peak else []
        return min(found, key=lambda pair: pair[0])

    def _polished(self, logs):
        """In ever smaller boxes, each time with more points where the curves are highest."""
        grid, dense = self.grid(500), self.grid(20_000)
        for reach in (2, 0.7, 0.2):
            logs = self._evolved(logs, reach, grid)
            curves = self.curves(self.gains(logs), *dense)
            humps = [scipy.signal.find_peaks(curve, 0.9 * curve.max())[0][:4] for curve in curves]
            near = np.clip(np.concatenate(humps)[:, None] + np.arange(-30, 31, 3), 0, 19_999)
            grid = [np.append(x, more[near]) for x, more in zip(grid, dense, strict=True)]
        return logs

    def _evolved(self, start, reach, grid):
        start = np.append(start[:3], min(start[3], np.log(10) - 1e-9))
        box = [(x - reach, x + reach) for x in start]
        box[3] = box[3][0], min(box[3][1], np.log(10))
        return scipy.optimize.differential_evolution(
            lambda x: self.score(x.T, grid, 40 / reach),
            box,
            x0=start,
            maxiter=100,
            popsize=10,
            tol=0,
            atol=5e-4,
            recombination=0.9,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        ).x
