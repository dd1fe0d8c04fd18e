"""An independent verdict on a loop: exact arithmetic for stability, 60 digits for gains."""

from fractions import Fraction

import control as ct
import mpmath
import numpy as np

_fractions = np.vectorize(Fraction, otypes=[object])


def _characteristic(A):
    """det(xI - A) exactly, by Faddeev and LeVerrier in integers."""
    n = len(A)
    unit = max((entry.denominator for entry in A.flat), default=1)
    A = np.vectorize(int, otypes=[object])(A * unit) if n else A
    M, coefficients = np.eye(n, dtype=int).astype(object), [1]
    for k in range(1, n + 1):
        M = A @ M
        coefficients.append(-np.trace(M) // k)
        M[np.diag_indices(n)] += coefficients[-1]
    return np.array([Fraction(c, unit**k) for k, c in enumerate(coefficients)], object)


def exact_polynomials(system):
    """The numerator and denominator of a SISO system, of one length, with nothing cancelled."""
    if isinstance(system, ct.TransferFunction):
        top, bottom = (
            _fractions(p[0, 0].astype(float)) for p in (system.num_array, system.den_array)
        )
        return np.concatenate([[Fraction(0)] * (len(bottom) - len(top)), top]), bottom
    A, B, C, D = (_fractions(M) for M in (system.A, system.B, system.C, system.D))
    bottom = _characteristic(A)
    return _characteristic(A - B @ C if len(A) else A) + (D[0, 0] - 1) * bottom, bottom


def _in_half_plane(polynomial, discrete):
    """In w = (z - 1)/(z + 1), exactly."""
    if not discrete:
        return polynomial
    result, power = polynomial[:1], np.array([1], object)
    for c in polynomial[1:]:
        power = np.convolve(power, np.array([-1, 1], object))
        result = np.convolve(result, np.array([1, 1], object)) + c * power
    return result


def _is_hurwitz(polynomial):
    """Routh's test."""
    if polynomial[0] == 0:
        return False
    with mpmath.workdps(400):
        row = [mpmath.mpf(c.numerator) / c.denominator for c in polynomial / polynomial[0]]
        while len(row) > 1:
            if row[1] <= 0:
                return False
            ratio = row[0] / row[1]
            for k in range(0, len(row) - 1, 2):
                row[k] -= ratio * row[k + 1]
            row = row[1:]
    return True


class ExactLoop:
    """The loop of a SISO plant and controller, exactly as their floating-point data define it."""

    def __init__(self, plant, controller):
        self.dt = float(plant.dt or 0)
        (b, a), (y, x) = (
            [_in_half_plane(p, self.dt) for p in exact_polynomials(system)]
            for system in (plant, controller)
        )
        self.numerators = {
            on: np.convolve(*pair)
            for on, pair in {"S": (a, x), "T": (b, y), "CS": (a, y), "PS": (b, x)}.items()
        }
        self.denominator = self.numerators["S"] + self.numerators["T"]
        self.stable = _is_hurwitz(self.denominator)

    def frequencies(self, band=None, points=400):
        """In rad/s: a wide logarithmic grid, and the frequency of every closed-loop pole."""
        poles = np.roots((self.denominator / self.denominator[0]).astype(float))
        sizes = np.append(np.abs(poles), 1.0 if len(poles) == 0 else [])
        nu = np.append(np.geomspace(sizes.min() / 100, sizes.max() * 100, points), poles.imag)
        omega = 2 * np.arctan(nu[nu > 0]) / self.dt if self.dt else nu[nu > 0]
        low, high = band or (0, None)
        edges = [edge for edge in (low, high) if edge]
        return np.append(omega[(omega >= low) & (omega <= (high or np.inf))], edges)

    def gain(self, on, omega):
        nu = np.tan(omega * self.dt / 2) if self.dt else omega
        with mpmath.workdps(60):
            w = np.array([mpmath.mpc(0, x) for x in nu], object)
            top, bottom = (
                np.polyval(np.array([mpmath.mpf(c.numerator) / c.denominator for c in p]), w)
                for p in (self.numerators[on], self.denominator)
            )
            return np.abs(top / bottom).astype(float)

    def peak(self, on="S", band=None, points=150):
        return self.gain(on, self.frequencies(band, points)).max()


def pick_limit(poles, zeros):
    """The limit on S for these unstable half-plane roots, from the Pick matrix in 150 digits.

    Repeated roots are split by 1e-30, which changes nothing in double precision.
    """
    if len(zeros) == 0:
        return 0.0
    with mpmath.workdps(60 + 60 * max(np.unique(zeros, return_counts=True)[1])):
        zeros = [mpmath.mpc(z) * (1 + k * mpmath.mpf(10) ** -20) for k, z in enumerate(zeros)]
        values = [mpmath.fprod((z + np.conj(p)) / (z - p) for p in poles) for z in zeros]
        kernel = mpmath.matrix([[1 / (z + mpmath.conj(x)) for x in zeros] for z in zeros])
        root = mpmath.cholesky(kernel)
        similar = mpmath.inverse(root) * mpmath.diag(values) * root
        return np.linalg.norm(np.array(similar.tolist(), complex), 2)


def known_limit(plant):
    """The limit on S for a `RandomPlant`, from its true roots."""
    poles, zeros = plant.poles, plant.zeros
    excess = len(poles) - len(zeros)
    if plant.dt:
        poles, zeros = (poles - 1) / (poles + 1), (zeros - 1) / (zeros + 1)
        zeros = np.append(zeros, np.ones(excess))
    on_boundary = (excess and not plant.dt) or (np.abs(zeros.real) < 1e-12).any()
    return max(pick_limit(poles[poles.real > 1e-12], zeros[zeros.real > 1e-12]), float(on_boundary))


def states(system):
    return system.nstates if isinstance(system, ct.StateSpace) else len(system.den_array[0, 0]) - 1


def closed_loop(plant, controller):
    """python-control's own uncancelled S, for a loop of any size."""
    loop = ct.ss(plant) * ct.ss(controller)
    return ct.feedback(ct.ss([], [], [], np.eye(plant.noutputs), plant.dt), loop)


def is_stable(system):
    poles = system.poles()
    return bool((np.abs(poles) < 1).all() if system.dt else (poles.real < 0).all())


def response(system, omega):
    """Shape (frequencies, outputs, inputs)."""
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.moveaxis(system(points, squeeze=False), -1, 0)


def grid_peak(system, low=1e-5, high=1e6):
    omega = np.geomspace(low, min(high, np.pi / system.dt) if system.dt else high, 1500)
    return np.linalg.svd(response(system, omega), compute_uv=False).max()


def _responses(system, points):
    """Shape (points, outputs, inputs), by plain solves."""
    if isinstance(system, ct.TransferFunction):
        return np.moveaxis(system(points, squeeze=False), -1, 0)
    if not isinstance(system, ct.StateSpace):
        return np.broadcast_to(np.atleast_2d(system), (len(points), *np.atleast_2d(system).shape))
    pencil = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(pencil, system.B + 0j) + system.D


def _peak(gains, poles, dt, decades=(-7, 8)):
    """The largest gain on a wide grid and beside each pole, zoomed in on the highest points."""
    s = np.log(poles[poles != 0] + 0j) / dt if dt else poles
    beside = np.abs(s.imag[:, None] + s.real[:, None] * np.sinh(np.linspace(-4.5, 4.5, 31))).ravel()
    omega = np.append(np.logspace(*decades, 40 * (decades[1] - decades[0])) * 1.0123, beside)
    omega = np.unique(
        np.minimum(omega[omega > 10.0 ** decades[0]], np.pi / dt * (1 - 1e-7) if dt else np.inf)
    )

    def at(omega):
        return gains(np.exp(1j * omega * dt) if dt else 1j * omega)

    values = at(omega)
    top = np.argsort(-values)[:5]
    finer = np.linspace(
        omega[np.maximum(top - 1, 0)], omega[np.minimum(top + 1, len(omega) - 1)], 40
    )
    return max(values.max(), at(finer.ravel()).max())


def general_norm(P, k):
    """The norm of ``P.lft(k)``; infinite if any of its uncancelled poles is unstable."""
    # To python-control a huge feedthrough is ill posed, so that gain moves into the plant.
    gain, controls = max(np.abs(ct.ss(k).D).max(), 1) ** 0.5, k.noutputs
    inputs, outputs = np.ones(P.ninputs), np.ones(P.noutputs)
    inputs[-controls:] = outputs[-k.ninputs :] = gain if gain > 1e3 else 1
    scaled = np.diag(outputs) * ct.ss(P) * np.diag(inputs)
    loop = scaled.lft(k * (1 / inputs[-1] ** 2), controls, k.ninputs)
    if not is_stable(loop):
        return np.inf
    return _peak(lambda x: np.linalg.norm(_responses(loop, x), 2, axis=(1, 2)), loop.poles(), P.dt)


def mixed_norm(plant, k, w1=None, w2=None, w3=None):
    """The norm of ``[w1 S; w2 K S; w3 T]``, from the response of each factor alone."""
    loop = closed_loop(plant, k)
    if not (
        ExactLoop(plant, k).stable if plant.issiso() and loop.nstates < 25 else is_stable(loop)
    ):
        return np.inf

    def gains(points):
        G, K = _responses(plant, points), _responses(k, points)
        S = np.linalg.inv(np.eye(plant.noutputs) + G @ K)
        rows = []
        for weight, part in ((w1, S), (w2, K @ S), (w3, G @ K @ S)):
            if weight is not None:
                W = _responses(weight, points)
                rows.append(W * part if W.shape[1:] == (1, 1) else W @ part)
        return np.linalg.norm(np.concatenate(rows, axis=1), 2, axis=(1, 2))

    dt = float(plant.dt or 0)
    return _peak(gains, loop.poles(), dt, (int(np.log10(1e-5 / dt)), 8) if dt else (-7, 13))


def decay_rate(plant, controller):
    """That of the loop's slowest mode, in 1/s."""
    poles = closed_loop(plant, controller).poles()
    rates = -np.log(np.abs(poles) + 1e-300) / plant.dt if plant.dt else -poles.real
    return rates.min(initial=np.inf)


def loop_peak(plant, controller, on, band=None):
    """The largest gain of S, T, CS, PS, Si or Ti on a grid over the band."""
    poles, dt = closed_loop(plant, controller).poles(), float(plant.dt or 0)
    s = np.log(poles[poles != 0] + 0j) / dt if dt else poles
    low, high = band or (0, None)
    low, high = low or np.abs(s).min() / 300, high or (np.pi / dt if dt else 300 * np.abs(s).max())
    omega = np.append(
        np.geomspace(min(low, high / 10) if not band or not band[0] else low, high, 1200),
        np.abs(s.imag),
    )
    omega = omega[(omega >= (band or [0])[0]) & (omega <= high) & (omega > 0)]
    P, C = response(plant, omega), response(controller, omega)
    S, Si = (np.linalg.inv(np.eye(L.shape[1]) + L) for L in (P @ C, C @ P))
    maps = {"S": S, "T": P @ C @ S, "CS": C @ S, "PS": S @ P, "Si": Si, "Ti": C @ P @ Si}
    return np.linalg.norm(maps[on], 2, axis=(1, 2)).max()


def load_peak(plant, controller, on="PS"):
    """The peak of ``|P S| / omega``, or of ``|S| / omega``."""
    omega = np.geomspace(1e-6, np.pi / plant.dt if plant.dt else 1e4, 6000)
    P = response(plant, omega)
    S = np.linalg.inv(np.eye(plant.noutputs) + P @ response(controller, omega))
    return (np.linalg.norm(S @ P if on == "PS" else S, 2, axis=(1, 2)) / omega).max()


def step_measures(plant, controller, horizon):
    """The worst of `control.step_info` over each output's own reference, and the peak of |u|."""
    S = closed_loop(plant, controller)
    T, CS = np.eye(plant.noutputs) - S, ct.ss(controller) * S
    times = np.arange(0, horizon, plant.dt) if plant.dt else np.linspace(0, horizon, 6000)
    infos = [ct.step_info(T[i, i], times) for i in range(T.noutputs)]
    keys = {"overshoot": "Overshoot", "settling_time": "SettlingTime", "rise_time": "RiseTime"}
    found = {name: np.max([info[key] for info in infos]) for name, key in keys.items()}
    return found | {"peak_control": np.abs(ct.step_response(CS, times).outputs).max()}
