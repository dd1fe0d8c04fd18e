"""Seeded loops with ranges of parameters, and a brute force that is independent of the package."""

from dataclasses import dataclass
from functools import reduce

import control as ct
import numpy as np

import cee_control as cee

KINDS = ("process", "resonant", "chain", "planted")


@dataclass
class Problem:
    """`parts` takes all the values, and gives a numerator, a denominator and a delay."""

    name: str
    parts: object
    nominal: dict
    ranges: dict
    K: tuple

    def build(self, **values):
        num, den, delay = self.parts(**self.nominal | values)
        return cee.delayed(ct.tf(num, den), delay) if delay else ct.tf(num, den)

    @property
    def plant(self):
        return cee.uncertain(self.build, **self.ranges)

    def points(self, count, seed=0):
        """A third each: corners, points inside, and points with half of their values at an end."""
        rng, (low, high) = np.random.default_rng(seed), np.array([*self.ranges.values()]).T
        shares = rng.random((count, len(low)))
        at_end = rng.random(shares.shape) < np.arange(count)[:, None] % 3 / 2
        rows = low + np.where(at_end, shares.round(), shares) * (high - low)
        return [dict(zip(self.ranges, row, strict=True)) for row in np.unique(rows, axis=0)]

    def peaks(self, values):
        """Those of S, T and C S, which are infinite if the loop is unstable."""
        num, den, delay = self.parts(**self.nominal | values)
        late, early = ct.pade(delay, 8) if delay else ([1], [1])
        gain, poles = product(num, self.K[0]), product(den, self.K[1])
        roots = np.roots(np.polyadd(product(gain, late), product(poles, early)))
        if roots.real.max() >= 0:
            return np.full(3, np.inf)
        near = roots.imag[:, None] + roots.real[:, None] * np.linspace(-2, 2, 17)
        sizes = np.abs(roots)
        omega = np.append(np.geomspace(sizes.min() / 10, sizes.max() * 100, 300), near[near > 0])
        omega, effort = np.unique(omega), product(self.K[0], den)

        def sizes(s):
            through, opened = np.polyval(gain, s) * np.exp(-s * delay), np.polyval(poles, s)
            return np.abs(np.array([opened, through, np.polyval(effort, s)]) / (opened + through))

        best = sizes(1j * omega).argmax(axis=1).clip(1, len(omega) - 2)
        return sizes(1j * np.linspace(omega[best - 1], omega[best + 1], 25).ravel()).max(axis=1)


def product(*polynomials):
    return reduce(np.convolve, polynomials, np.ones(1))


def mode(omega, damping):
    return np.array([1 / omega**2, 2 * damping / omega, 1])


def process(gain, lag1, lag2, lag3, lead, inverse, delay, omega, damping, sensor):
    lags = [[lag, 1] for lag in (lag1, lag2, lag3, sensor)]
    # The two leads are greatest inside their ranges, as where a parameter is an operating point.
    leads = [lead * (2 - np.cos(8 * lead)) / 2, 1], [-inverse * (1.3 + np.sin(30 * inverse)), 1]
    return gain * product(*leads), product(*lags, mode(omega, damping)), delay


def resonant(gain, friction, k1, m1, z1, ratio, k2, m2, z2, lag):
    first, second = np.sqrt(abs(k1 / m1)), np.sqrt(abs(k2 / m2))
    den = product([1, friction, 0], mode(first, z1), mode(second, z2), [lag, 1])
    return gain * mode(first * ratio, z1), den, 0


def chain(gain, m1, m2, m3, k1, k2, c1, c2, friction, lag):
    """From the force on the first of three masses to the position of the last."""
    left, right = np.array([0, c1, k1]), np.array([0, c2, k2])
    a, b, c = left + np.array([m1, friction, 0]), left + right, right + np.array([m3, 0, 0])
    b[0] = m2
    den = product(a, b, c) - product(a, right, right) - product(c, left, left)
    den[-1] = 0
    return gain * product(left[1:], right[1:]), product(den, [lag, 1]), 0


def planted(k, m, length, heat, gain, damping, share, lag, lead, sensor):
    """A faint mode, whose frequency depends on four of the parameters."""
    omega = np.sqrt(abs(k / m / length)) * (1 + heat * (1 - heat) / 2)
    num = product(mode(omega * (1 + share), damping), [lead, 1])
    return gain * num, product([1, 0], mode(omega, damping), [lag, 1], [sensor, 1]), 0


def draw(seed):
    """With 1 to 10 parameters. The nominal loop is stable; a planted one fails on a thin sheet."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    for _ in range(200):
        problem = _drawn(f"{kind} {seed}", kind, 1 + seed // len(KINDS) % 10, rng)
        peaks = np.array([problem.peaks(x)[0] for x in [{}, *problem.points(90)]])
        if kind == "planted" and np.isinf(peaks).mean() < 0.04 and _is_planted(problem):
            return problem
        if kind != "planted" and peaks[0] < 3 and np.isinf(peaks).mean() < 0.04:
            return problem
    raise ValueError(f"no problem for seed {seed}")


def _is_planted(problem):
    name, (low, high) = next(iter(problem.ranges.items()))
    fails = np.isinf([problem.peaks({name: x})[0] for x in np.linspace(low, high, 401)])
    return fails.any() and not fails[[0, 200, -1]].any()


def _drawn(name, kind, count, rng):
    def spread(**middles):
        return {key: value * 10 ** rng.uniform(-0.3, 0.3) for key, value in middles.items()}

    speed = 10 ** rng.uniform(-0.5, 0.2)
    K = product([1, speed / 5], [3 / speed, 1]), product([1, 0], [0.2 / speed, 1])
    if kind == "process":
        values = spread(gain=1, lag1=5, lag2=1, lag3=0.2, lead=0.6, inverse=0.1, delay=0.15)
        values |= spread(omega=4, damping=0.2, sensor=0.05)
        values["delay"] *= rng.random() < 0.5
    elif kind == "resonant":
        values = spread(gain=1, friction=0.2, k1=60, m1=1, z1=0.02, k2=300, m2=1, z2=0.02, lag=0.03)
        values["ratio"] = rng.uniform(0.8, 1.2)
        K = product(K[0], mode(np.sqrt(values["k2"] / values["m2"]), 0.05)), K[1]
        K = K[0], product(K[1], mode(np.sqrt(values["k2"] / values["m2"]), 0.5))
    elif kind == "chain":
        values = spread(gain=1, m1=1, m2=0.5, m3=1, k1=200, k2=100, c1=0.4, c2=0.3, friction=0.2)
        values["lag"] = 0.02
        K = K[0], product(K[1], mode(10 * speed, 0.6))
    else:
        values = spread(k=100, m=1, length=1, heat=0.5, gain=1, damping=0.003, share=0.004)
        values |= spread(lag=0.05, lead=0.03, sensor=0.01)
        values["share"] *= rng.choice([-1, 1])
        line = np.abs(np.roots(planted(**values)[1]).imag).max() * rng.uniform(0.93, 1.07)
        light = 10 ** rng.uniform(-3, -2.3)
        K = mode(line, light * rng.uniform(2, 8)), mode(line, light)  # as for a periodic load
    parts = globals()[kind]
    num, den, _ = parts(**values)
    at = 1j * speed
    size = abs(np.polyval(product(num, K[0]), at) / np.polyval(product(den, K[1]), at))
    names = [key for key, value in values.items() if value]
    names = names if kind == "planted" else rng.permutation(names).tolist()
    widths = rng.uniform(0.05, 0.4, count) / count**0.3
    widths[0] = 0.3
    ranges = {
        key: tuple(sorted(values[key] * (1 + sign * width) for sign in (-1, 1)))
        for key, width in zip(names, widths, strict=False)
    }
    return Problem(name, parts, values, ranges, (K[0] / size, K[1]))


def against_brute_force(problem, times=20):
    """The report, the plants built, and the brute force's peaks with so many times the plants."""
    built = []

    def build(**values):
        built.append(values)
        return problem.build(**values)

    specs = [cee.Spec(on, gain=1) for on in ("S", "T", "CS")]
    report = cee.verify(cee.uncertain(build, **problem.ranges), ct.tf(*problem.K), specs).report
    peaks = np.zeros(3)
    for values in problem.points(times * len(built)):
        if np.isinf(peaks := np.maximum(peaks, problem.peaks(values))).any():
            break
    return report, len(built), peaks
