"""Seeded loops of every kind, most of them stable: textbook ones with round numbers, and random."""

from dataclasses import dataclass, replace

import control as ct
import numpy as np
import scipy.linalg

import cee_control as cee

from .definitions import Loop

KINDS = (
    "textbook",
    "random",
    "sampled",
    "textbook",
    "delayed",
    "resonant",
    "mimo",
    "textbook",
    "measured",
    "family",
    "two_dof",
)
ROUND = [0.1, 0.2, 0.25, 0.5, 1, 1, 2, 4, 5, 10]


@dataclass
class Case:
    """The plants' loops under one controller, and for a measured plant its frequencies."""

    kind: str
    plants: list
    controller: object
    delay: object = 0.0
    ahead: float = 0.0
    omega: object = None
    integrators: int = 0

    @property
    def loops(self):
        return [
            Loop(plant, self.controller, self.delay, self.ahead, self.omega)
            for plant in self.plants
        ]

    def verify(self, specs=()):
        plants, controller = self.plants, self.controller
        if self.omega is not None:
            data = ct.frd(self.loops[0].parts(self.omega)[0][:, 0, 0], self.omega)
            plants = [cee.measured(data, integrators=self.integrators, unstable_poles=0)]
        elif np.any(self.delay):
            plants = [cee.delayed(x, np.broadcast_to(self.delay, x.shape)) for x in plants]
        if self.ahead:
            (A, B, C, D), signs = self.loops[0].K, np.array([1, -1])
            controller = ct.ss(A, B * signs, C, D * signs + [self.ahead, 0], controller.dt)
        return cee.verify(plants if len(plants) > 1 else plants[0], controller, specs)


def draw(seed):
    """Of the unstable loops that come up, one in ten is kept."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    for _ in range(200):
        case = _DRAW[kind](rng)
        try:
            roots = [loop.roots for loop in case.loops]
        except np.linalg.LinAlgError:  # not well posed
            continue
        rates = [x.real.max() / max(abs(x).min(), np.median(abs(x)) / 1e3, 1e-300) for x in roots]
        if min(map(abs, rates)) > 1e-4 and (max(rates) < 0 or rng.random() < 0.1):
            return replace(case, kind=kind)
    raise RuntimeError(f"seed {seed} gives no loop")


def _product(*polynomials):
    return (
        np.ones(1) if not polynomials else np.convolve(polynomials[0], _product(*polynomials[1:]))
    )


def _tf(top, bottom, speed=1.0):
    return ct.tf(*(np.array(p) / speed ** np.arange(len(p))[::-1] for p in (top, bottom)))


def _textbook_parts(rng, plain=False):
    """The polynomials of a plant and a controller. A `plain` plant is stable, or integrates."""

    def pick():
        return float(rng.choice(ROUND))

    bottom = [[pick(), 1] for _ in range(rng.integers(1, 4))]
    extra = [[1], [1], [1], [1, 0], [pick(), rng.choice([0.2, 0.5, 1]), 1], [1, -pick()], [1, 0, 0]]
    bottom.append(extra[rng.integers(5 if plain else 7)])
    top = [[pick()], [pick()], [pick()], [-pick() / 2, 1], [pick(), 1]][rng.integers(5)]
    kp, ki, td = pick(), rng.choice([0.1, 0.2, 0.3, 0.5, 1, 2]), pick() / 2
    controllers = [
        ([kp], [1]),
        ([kp, ki], [1, 0]),
        ([kp, ki], [1, 0]),
        (_product([kp, ki], [td, 1]), [td / 10, 1, 0]),
        ([kp * td, kp], [td / 10, 1]),
    ]
    return (top, _product(*bottom)), controllers[rng.integers(5)]


def _textbook(rng):
    speed = rng.choice([1, 1, 1, 1e-3, 0.1, 100, 1e4])
    plant, controller = (_tf(*pair, speed) for pair in _textbook_parts(rng))
    return Case("", [plant], controller)


def _sampled(rng):
    """Held, and in a third of them with a dead time of up to 40 samples."""
    (plant, controller), dt = _textbook_parts(rng), rng.choice([0.05, 0.1, 0.2, 0.5, 1])
    plant, controller = _tf(*plant), _tf(*controller).sample(dt, "tustin")
    if rng.random() < 1 / 3:
        late = rng.choice([1, 2, 3, 5, 10, 20, 40])
        plant = plant.sample(dt) * ct.tf(1, np.eye(1, late + 1)[0], dt)
        return Case("", [plant], controller * rng.choice([0.1, 0.2, 1]))
    return Case("", [ct.ss(plant).sample(dt)], controller)


def _delayed(rng, plain=False):
    speed, delay = rng.choice([1, 1, 1e-2, 1e3]), rng.choice([0.05, 0.1, 0.2, 0.5, 1, 2, 5, 20])
    plant, controller = (_tf(*pair, speed) for pair in _textbook_parts(rng, plain))
    return Case("", [plant], controller * rng.choice([0.1, 0.2, 0.5, 1]), delay / speed)


def _measured(rng):
    """Clean data, from far below the dynamics to far above."""
    (top, bottom), controller = _textbook_parts(rng, plain=True)
    bottom = bottom if len(bottom) > len(top) else _product(bottom, [0.1, 1])
    omega = np.geomspace(1e-4, 1e5, rng.choice([901, 1200, 2000]))
    case = Case("", [_tf(top, bottom)], _tf(*controller), omega=omega)
    return replace(case, integrators=int(bottom[-1] == 0))


def _resonant(rng):
    """A mass or a lag with up to three modes, some collocated, under a PID."""
    tops, bottoms = [], [[[1, 0, 0], [1, 1], [1, 1, 0]][rng.integers(3)]]
    for speed in 10 ** rng.uniform(0.3, 1.8, rng.integers(1, 4)):
        damping, zero = 10 ** rng.uniform(-3, -1), speed * rng.uniform(0.7, 1.2)
        bottoms.append([speed**-2, 2 * damping / speed, 1])
        tops.append([zero**-2, 2 * damping / zero, 1] if rng.random() < 0.7 else [1])
    kp, td = 10 ** rng.uniform(-1.5, 0.5), 10 ** rng.uniform(-0.5, 0.7)
    controller = _tf(_product([kp, kp / td / 8], [td, 1]), [td / 10, 1, 0])
    return Case("", [_tf(_product(*tops), _product(*bottoms))], controller)


def _random(rng, outputs=1, inputs=1):
    """In random coordinates and units, under a controller with an observer."""
    n = rng.integers(max(outputs, inputs), 7)
    A, B, C = (rng.normal(size=shape) for shape in ((n, n), (n, inputs), (outputs, n)))
    A -= rng.uniform(0, 2.5) * np.eye(n)
    D = rng.normal(size=(outputs, inputs)) * (rng.random() < 0.2)
    cheap, quiet = 10 ** rng.uniform(-1, 2, 2)
    F = B.T @ scipy.linalg.solve_continuous_are(A, B, cheap * np.eye(n), np.eye(inputs))
    H = scipy.linalg.solve_continuous_are(A.T, C.T, quiet * np.eye(n), np.eye(outputs)) @ C.T
    speed, unit = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-4, 4)
    plant = ct.ss(speed * A, speed * B, unit * C, unit * D)
    controller = ct.ss(speed * (A - B @ F - H @ (C - D @ F)), speed * H, F / unit, 0)
    if rng.random() < 0.25:
        dt = 10 ** rng.uniform(-2.3, -1) / speed
        plant, controller = plant.sample(dt), controller.sample(dt, "tustin")
    return Case("", [plant], controller)


def _mimo(rng):
    if rng.random() < 0.6:
        return _random(
            rng, *[(2, 2), (2, 2), (2, 2), (3, 3), (2, 3), (3, 2), (2, 1)][rng.integers(7)]
        )
    gains, rates = (
        np.eye(2) + rng.choice([-0.8, -0.5, 0, 0.2, 0.5], (2, 2)) * (1 - np.eye(2)),
        np.diag(1 / rng.choice(ROUND[3:], 2)),
    )
    kp = np.diag(rng.choice(ROUND[:7], 2))
    controller = ct.ss(np.zeros((2, 2)), rates, kp, kp)
    delay = rng.choice([0, 0.1, 0.5]) * rng.permutation([1, rng.integers(1, 4)])
    return Case("", [ct.ss(-rates, rates @ gains, np.eye(2), 0)], controller, delay)


def _family(rng):
    """Each member has its own gain, and its own further lag."""
    case = [_textbook, _textbook, _resonant, _sampled, _delayed][rng.integers(5)](rng)
    (plant,), members = case.plants, []
    for gain in rng.choice([0.5, 0.8, 1.2, 1.5, 2], rng.integers(1, 4), replace=False):
        lag = rng.choice([0.05, 0.1, 0.2]) / (abs(plant.poles()).max(initial=0) or 1)
        members.append(gain * plant * (1 if plant.dt else ct.tf(1, [lag, 1])))
    return replace(case, plants=[plant, *members])


def _two_dof(rng):
    """A part of the reference bypasses the controller."""
    case = [_textbook, _sampled, _delayed][rng.integers(3)](rng)
    return replace(case, ahead=rng.choice([-0.05, 0.2, 0.5]))


_DRAW = {
    "textbook": _textbook,
    "random": _random,
    "sampled": _sampled,
    "delayed": _delayed,
    "resonant": _resonant,
    "mimo": _mimo,
    "measured": _measured,
    "family": _family,
    "two_dof": _two_dof,
}
