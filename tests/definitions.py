"""A loop's figures by their definitions: eigenvalues, a dense grid and simulation.

Nothing here comes from the package.
"""

import itertools
from functools import cached_property

import control as ct
import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.polynomial import chebyshev

from . import delays

#: A response that needs more samples, or more steps of its delay, is not simulated.
MOST_SAMPLES, MOST_STEPS = 1_000_000, 20_000


def matrices(system):
    """With nothing cancelled and no small coefficient dropped."""
    if isinstance(system, ct.StateSpace):
        return system.A, system.B, system.C, system.D
    top, bottom = (
        p[0, 0] / system.den_array[0, 0][0] for p in (system.num_array, system.den_array)
    )
    n, top = len(bottom) - 1, np.pad(top, (len(bottom) - len(top), 0))
    M = np.eye(n + 1, k=-1)
    M[0], M[n] = np.append(-bottom[1:], 1), np.append(top[1:] - top[0] * bottom[1:], top[0])
    if n and not system.dt:  # in units of its own time scale
        speed = max(abs(bottom[1:]) ** (1 / np.arange(1, n + 1))) or 1.0
        scale = np.append(speed ** np.arange(n), 1)
        M = M * scale[:, None] / scale
    return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]


def _at(system, points):
    if isinstance(system, ct.TransferFunction):
        top, bottom = system.num_array[0, 0], system.den_array[0, 0]
        return (np.polyval(top, points) / np.polyval(bottom, points))[:, None, None]
    pencil = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(pencil, system.B + 0j) + system.D


def _sizes(M):
    """Singular values, largest first."""
    return abs(M[:, 0]) if M.shape[1:] == (1, 1) else np.linalg.svd(M, compute_uv=False)


class Loop:
    """``y = P delay(u + load)`` and ``u = K (r - y) + ahead r``, with a delay for each input.

    Between the frequencies at which a SISO plant is `measured`, its response is a straight line.
    """

    def __init__(self, plant, controller, delay=0.0, ahead=0.0, measured=None):
        self.plant, self.controller, self.ahead, self.measured = plant, controller, ahead, measured
        self.delay, self.dt = np.broadcast_to(delay, plant.ninputs), float(plant.dt)
        self.P, self.K = matrices(plant), matrices(controller)

    def _opened(self, inputs=1.0, outputs=1.0):
        """From the plant's input and r, to u and y. Each input and output has a further gain."""
        (A, B, C, D), (E, F, G, H) = self.P, self.K
        B, D = B * inputs, D * inputs
        C, D = (C.T * outputs).T, (D.T * outputs).T
        return (
            np.block([[A, np.zeros((len(A), len(E)))], [-F @ C, E]]),
            np.block([[B, np.zeros(C.T.shape)], [-F @ D, F]]),
            np.block([[-H @ C, G], [C, np.zeros((len(C), len(E)))]]),
            np.block([[-H @ D, H + self.ahead], [D, np.zeros((len(D), len(D)))]]),
        )

    def _closed(self, *gains):
        """Without the delay: from the load and r, to u and y."""
        (A, B, C, D), m = self._opened(*gains), self.plant.ninputs
        back = np.zeros(D.shape)
        back[:m, :m] = np.eye(m)
        C, D = (np.linalg.solve(np.eye(len(D)) - D @ back, M) for M in (C, D))
        return A + B @ back @ C, B + B @ back @ D, C, D

    def poles(self, inputs=1.0, outputs=1.0, delay=0.0):
        """In s, also if sampled. Only a rational loop takes complex gains."""
        if self.dt and np.any(delay):
            late = ct.tf(1, np.eye(1, round(delay / self.dt) + 1)[0], self.dt)
            return Loop(self.plant, self.controller * late).poles()
        if (delay := self.delay + delay).any():
            A, B, C, D = self.P
            plant = ct.ss(A, B * inputs, (C.T * outputs).T, ((D * inputs).T * outputs).T)
            omega = np.geomspace(1, 300, 100) / delay.max()
            matters = _sizes(self.gain(omega))[:, 0] * np.max(inputs) * np.max(outputs) > 0.9
            count = int(24 + 0.8 * delay.max() * omega[matters].max(initial=0))
            return delays.roots(plant, delay, ct.ss(*self.K), count)
        poles = np.linalg.eigvals(self._closed(inputs, outputs)[0]) + 0j
        return np.log(poles + 1e-300) / self.dt if self.dt else poles

    def is_stable(self, inputs=1.0, outputs=1.0, delay=0.0):
        """Around a delay, a gain of 1 at infinity has poles without end that do not decay."""
        passed = abs(np.linalg.eigvals((self.P[3] * inputs) @ (self.K[3] * outputs))).max()
        if not self.dt and np.any(self.delay + delay) and passed > 1 - 1e-9:
            return False
        return bool(self.poles(inputs, outputs, delay).real.max() < 0)

    @cached_property
    def roots(self):
        return self.poles()

    @cached_property
    def omega(self):
        """Far beyond every root, beside each sharp one, and along a delay's first turns."""
        opened = np.concatenate([np.linalg.eigvals(M[0]) for M in (self.P, self.K)]) + 0j
        zeros = [
            np.roots(x.num_array[0, 0])
            for x in (self.plant, self.controller)
            if hasattr(x, "num_array")
        ]
        opened = np.concatenate([opened, *zeros])
        opened = np.log(opened[abs(opened) > 1e-3]) / self.dt if self.dt else opened
        roots = np.append(opened, self.roots[np.argsort(-self.roots.real)[:60]])
        low = abs(roots[abs(roots) > 1e-6 * abs(self.roots).min()]).min() / 1e4
        high = np.pi / self.dt * (1 - 1e-9) if self.dt else abs(roots).max() * 1e4
        sharp = roots[roots.imag > 2 * abs(roots.real)][:, None]
        width = np.maximum(abs(sharp.real), 1e-7 * sharp.imag)
        parts = [np.geomspace(low, high, int(120 * np.log10(high / low)))]
        parts.append((sharp.imag + width * np.sinh(np.linspace(-12, 12, 300))).ravel())
        if span := self.delay.max() or self.dt * len(self.roots) / 100:
            parts.append(np.linspace(0, 300 / span, 4000))
        omega = np.unique(
            np.concatenate(parts if self.measured is None else [*parts, self.measured])
        )
        omega = omega[(low <= omega) & (omega <= high)]
        # A pair of crossovers can hide where the gain turns back just short of 1.
        gap = abs(np.log(_sizes(self.gain(omega)) + 1e-300)).min(axis=1)
        k = np.flatnonzero(gap[1:-1] < np.minimum(np.minimum(gap[:-2], gap[2:]), 0.01))[:20]
        return np.union1d(omega, np.linspace(omega[k], omega[k + 2], 50))

    def parts(self, omega):
        """The responses of the plant and of the controller."""
        omega = np.atleast_1d(omega)
        points = np.exp(1j * omega * self.dt) if self.dt else 1j * omega
        lag = np.exp(-1j * omega[:, None, None] * self.delay)
        P = _at(self.plant, points) * lag
        if (known := self.measured) is not None:
            inside, values = (known[0] < omega) & (omega < known[-1]), _at(self.plant, 1j * known)
            P[inside, 0, 0] = np.interp(omega[inside], known, values[:, 0, 0])
        return P, _at(self.controller, points)

    def gain(self, omega):
        """L, at the end with fewer signals."""
        P, K = self.parts(omega)
        return K @ P if P.shape[1] > P.shape[2] else P @ K

    def channel(self, on, omega):
        P, K = self.parts(omega)
        if on == "Si":
            on, P, K = "S", K, P
        L = np.eye(P.shape[1]) + P @ K
        S = 1 / L if L.shape[1] == 1 else np.linalg.inv(L)
        return {"S": S, "T": P @ K @ S, "CS": K @ S, "PS": S @ P}[on]

    def size(self, on, omega, centre=0.0):
        M = self.channel(on, omega)
        return _sizes(M - centre * np.eye(*M.shape[1:]))[:, 0]

    def peak(self, on, band=(0, np.inf), centre=0.0):
        edges = [edge for edge in band if 0 < edge < np.inf]
        omega = np.union1d(self.omega[(band[0] < self.omega) & (self.omega < band[1])], edges)
        sizes = self.size(on, omega, centre)
        top = np.argsort(-sizes)[:4]
        finer = np.linspace(omega[(top - 1).clip(0)], omega[(top + 1).clip(0, len(omega) - 1)], 41)
        if self.delay.any():  # and the whole of a ripple round each of the highest points
            turn = np.linspace(-1, 1, 200) * np.pi / self.delay.max()
            near = omega[top[0]] * np.geomspace(1 / 3, 3, 20)
            ripples = np.append(omega[top], near)[:, None] + turn
            finer = np.append(finer, ripples.clip(omega[0], omega[-1]))
        return max(sizes.max(), self.size(on, finer.ravel(), centre).max())

    def rms(self, on, noise):
        """Of independent noise in each channel, through this filter."""
        omega = np.append(0, self.omega)
        points = np.exp(1j * self.omega * self.dt) if self.dt else 1j * self.omega
        power = (abs(self.channel(on, self.omega) * _at(noise, points)) ** 2).sum(axis=(1, 2))
        return np.sqrt(np.trapezoid(np.append(power[0], power), omega) * (self.dt or 1) / np.pi)

    def _zeros(self, function, values, wanted=True):
        clear = abs(values) > 1e-12
        omega, values = self.omega[clear], values[clear]
        changes = (values[1:] * values[:-1] < 0) & np.broadcast_to(wanted, len(clear))[clear][1:]
        brackets = (omega[k : k + 2] for k in np.flatnonzero(changes)[:60])
        return [
            scipy.optimize.brentq(function, *ends, xtol=1e-300, rtol=1e-11) for ends in brackets
        ]

    @cached_property
    def crossovers(self):
        """Of each singular value."""
        found = []
        for k, sizes in enumerate(_sizes(self.gain(self.omega)).T):
            found += self._zeros(lambda x, k=k: _sizes(self.gain(x))[0, k] - 1, sizes - 1)
        return np.sort(found)

    @cached_property
    def lags(self):
        """At each crossover of a SISO loop, the angle from -1 to L."""
        return np.angle(-self.gain(self.crossovers)[:, 0, 0])

    @cached_property
    def last_gain(self):
        """Of a SISO loop, at infinity or at the Nyquist frequency."""
        return (self.gain(np.pi / self.dt).real if self.dt else self.P[3] @ self.K[3]).item()

    @cached_property
    def critical_gains(self):
        """The factors that put a pole of a SISO loop on the boundary."""
        L = self.gain(self.omega)[:, 0, 0]
        wanted = (L.real < 0) & (np.roll(L.real, 1) < 0) & (abs(L) > 1e-7)
        omega = self._zeros(lambda x: np.angle(-self.gain(x).item()), np.angle(-L), wanted)
        gains = [*-self.gain(np.array(omega))[:, 0, 0].real]
        gains.append(abs(self.last_gain) if self.delay.any() else -self.last_gain)
        lowest, higher = self.gain(self.omega[0] * np.array([0.01, 0.02])).ravel()
        if abs(lowest / higher - 1) < 0.01:  # no integrator, and no zero at the origin
            gains.append(-lowest.real)
        return 1 / np.array([gain for gain in gains if gain > 0])

    def mu(self, on):
        """The largest spectral radius of ``S - I/2`` that is found with a phase in each channel."""

        def radii(omega, phases):
            M = self.channel(on, omega)
            M = (M - np.eye(M.shape[1]) / 2)[:, None] * np.exp(
                1j * np.pad(phases, ((0, 0), (1, 0)))
            )[:, None]
            return abs(np.linalg.eigvals(M)).max(axis=-1)

        count = len(self.channel(on, self.omega[0])[0]) - 1
        phases = np.array([*itertools.product(np.arange(6) * np.pi / 3, repeat=count)])
        omega = self.omega[:: 2 + 2 * count]
        coarse = radii(omega, phases)
        tops = coarse.max(axis=1)
        decades, best = np.floor(np.log10(omega)), coarse.max()
        for decade in np.unique(decades):
            k = np.where(decades == decade, tops, 0).argmax()
            if tops[k] > 0.9 * best and np.ptp(tops[decades == decade]) + (tops[k] == best) > 1e-4:
                x = np.append(omega[k], phases[coarse[k].argmax()])
                steps = np.diag([np.gradient(omega)[k] / 2, *[0.4] * count])
                options = {
                    "initial_simplex": np.vstack([x, x + steps]),
                    "fatol": 1e-6,
                    "xatol": np.inf,
                }
                found = scipy.optimize.minimize(
                    lambda x: -radii(x[0], x[None, 1:]).item(),
                    x,
                    method="Nelder-Mead",
                    options=options,
                )
                best = max(best, -found.fun)
        return best

    @cached_property
    def final(self):
        """Of u and y, after a step in the load or in r."""
        A, B, C, D = self._closed()
        return D + C @ np.linalg.solve(bool(self.dt) * np.eye(len(A)) - A, B)

    @cached_property
    def steps(self):
        """Times, and u and y after a step in each load and reference; None if that takes long."""
        horizon = 16 / -self.roots.real.max() + self.dt * len(self.roots) + 3 * self.delay.max()
        return self._delayed_steps(horizon) if self.delay.any() else self._rational_steps(horizon)

    def _rational_steps(self, horizon):
        """Exact samples, as close together as the modes that are still alive call for."""
        A, B, C, _ = self._closed()
        state = np.linalg.solve(A - bool(self.dt) * np.eye(len(A)), B)
        times, values, now = [], [], 0.0
        while now < horizon:
            if len(times) * 512 > MOST_SAMPLES:
                return None
            step = self.dt or 0.02 / abs(self.roots[self.roots.real * now > -20]).max()
            if self.dt:  # the powers of a companion matrix lose too many digits
                states = np.array([*itertools.accumulate([state, *[A] * 512], lambda x, M: M @ x)])
            else:
                advance, states = scipy.linalg.expm(A * step), state[None]
                for _ in range(9):
                    states, advance = np.concatenate([states, advance @ states]), advance @ advance
                states = np.concatenate([states, [advance @ state]])
            times.append(now + step * np.arange(512))
            values.append(C @ states[:-1] + self.final)
            state, now = states[-1], now + 512 * step
        return np.concatenate(times), np.concatenate(values)

    def _delayed_steps(self, horizon, nodes=14):
        """The method of steps, by collocation on pieces of time that divide every delay."""
        (A, B, C, D), m = self._opened(), self.plant.ninputs
        piece = self.delay[self.delay > 0].min()
        piece /= np.ceil(piece * abs(np.linalg.eigvals(A)).max() / 2 + piece / self.delay.max() * 3)
        late, count = np.rint(self.delay / piece).astype(int), int(horizon / piece) + 1
        if count > MOST_STEPS or not np.allclose(late * piece, self.delay, rtol=1e-9, atol=0):
            return None
        x, n, drives = chebyshev.chebpts2(nodes), len(A), B.shape[1]
        series = np.linalg.inv(chebyshev.chebvander(x, nodes - 1))
        integral = chebyshev.chebvander(x, nodes) @ chebyshev.chebint(series, lbnd=-1) * piece / 2
        through = np.linalg.solve(
            np.eye(nodes * n) - np.kron(integral, A),
            np.hstack([np.tile(np.eye(n), (nodes, 1)), np.kron(integral, B)]),
        )
        values = np.zeros((count, nodes, len(C), drives))
        state, unit = np.zeros((n, drives)), np.eye(drives)
        given = np.tile(unit, (nodes, 1, 1))
        for k in range(count):
            for j in range(m):
                given[:, j] = values[k - late[j], :, j] + unit[j] if k >= late[j] else 0
            states = (through @ np.vstack([state, given.reshape(-1, drives)])).reshape(nodes, n, -1)
            state, values[k] = states[-1], C @ states + D @ given
        times, samples = [], []
        for pieces, points in ((np.arange(count)[:300], 200), (np.arange(count)[300:], 10)):
            even = np.linspace(-1, 1, points)
            read = chebyshev.chebvander(even, nodes - 1) @ series
            times.append(piece * (pieces[:, None] + (even + 1) / 2).ravel())
            samples.append(read @ values[pieces].reshape(-1, nodes, len(C) * drives))
        samples = [each.reshape(-1, len(C), drives) for each in samples]
        return np.concatenate(times), np.concatenate(samples)
