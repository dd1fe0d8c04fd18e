"""Step responses, measured so that no peak and no late excursion can be missed.

From any state, Gramians bound all that is still to come: ``|e|^2 <= 2 ||e|| ||e'||`` for the
distance e from the final value, and likewise for its second derivative. The first bound says when
to stop, and the second how long a time step may be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..plants.domain import Domain
from ..systems.checks import Array
from ..systems.gramian import gramian_root
from ..systems.realization import Realization
from .problem import Step

#: python-control's settling band, and the levels between which it times the rise.
BAND = 0.02
RISE = (0.1, 0.9)

#: The response is resolved to this share of its final value.
RESOLUTION = 1e-6

_BLOCK, _MAX_BLOCKS = 512, 8000

#: The powers that put each measure's ratio to its bound on the scale of a gain's, and the share
#: of the final value that is added to an over- or undershoot, so that a bound of 0 has a ratio too.
POWERS = {"overshoot": 0.25, "settling_time": 0.25, "rise_time": 0.5, "peak_control": 1.0}
POWERS["undershoot"] = POWERS["overshoot"]
OVERSHOOT_OFFSET = 0.01


@dataclass(frozen=True)
class Measures:
    """The worst over all references, as in `Step`; infinite where there is no such value."""

    overshoot: float = np.inf
    settling_time: float = np.inf
    rise_time: float = np.inf
    peak_control: float = np.inf
    undershoot: float = np.inf
    #: The one that is farthest from 1.
    final_value: float = np.inf

    def ratios(self, step: Step) -> dict[str, float]:
        """For each bound, a figure that is at most 1 if it is met."""
        found = {}
        for name, power in POWERS.items():
            bound, value = getattr(step, name), getattr(self, name)
            if bound is not None and name.endswith("shoot"):
                bound, value = bound + OVERSHOOT_OFFSET + 2 * RESOLUTION, value + OVERSHOOT_OFFSET
            if bound is not None:
                found[name] = float((value / bound) ** power)
        return found


def propagator(A: Array, domain: Domain, step: float) -> Array:
    """The map of the state over a time step, which in discrete time is whole periods."""
    if domain.discrete:
        return np.linalg.matrix_power(np.eye(len(A)) + A, round(step / domain.period))
    return np.asarray(scipy.linalg.expm(A * step))


def trajectory(advance: Array, start: Array, count: int) -> Array:
    """``advance^k start`` for k from 0 to `count`, a power of two, along the second axis."""
    states = start[:, None]
    for _ in range(count.bit_length() - 1):
        states = np.concatenate([states, np.tensordot(advance, states, 1)], axis=1)
        advance = advance @ advance
    return np.concatenate([states, (advance @ start)[:, None]], axis=1)


def measure(system: Realization, domain: Domain) -> Measures:
    """For a stable map from the references to the outputs, one for each, and then the controls."""
    ell, system = system.inputs, system.equilibrated()
    found = [
        _one_reference(system.columns([i]).rows([i, *range(ell, system.outputs)]), domain)
        for i in range(ell)
    ]
    return worst_of(found)


def worst_of(found: list[list[float]]) -> Measures:
    """From the figures for each reference."""
    final = max((each[-1] for each in found), key=lambda value: abs(value - 1))
    return Measures(*map(float, [*np.max(found, axis=0)[:-1], final]))


def _one_reference(system: Realization, domain: Domain) -> list[float]:
    A, start = system.A, np.linalg.solve(system.A, system.B[:, 0])
    final = system.D[:, 0] - system.C @ start
    tracks = abs(final[0]) > 1e-9 * (np.abs(system.C[0]) @ np.abs(start) + abs(system.D[0, 0]))
    probes = domain.points(np.abs(domain.to_half_plane(system.poles())))
    size = max(np.abs(system(probes)[:, 1:]).max(initial=0), np.abs(system.D[1:]).max(), 1e-300)
    scale = np.append(final[0] if tracks else 1, np.full(len(final) - 1, size))
    ending = final[0] if tracks else 0.0
    C, final = system.C / scale[:, None], final / scale
    discrete = domain.discrete
    root = gramian_root(A.T + discrete * np.eye(len(A)), C.T, discrete=discrete).T
    # The distance of the state from its final value, and its first three derivatives.
    state = np.column_stack([start, A @ start, A @ (A @ start), A @ (A @ (A @ start))])
    modal = _modal_bounds(A, C)
    watch, time, step, advance = Watch(discrete), 0.0, 0.0, A
    watch.see(np.zeros(1), (final + C @ start)[:, None])
    for _ in range(_MAX_BLOCKS):
        energies = np.linalg.norm(root @ state, axis=0)
        reach, bend = np.minimum(np.sqrt(2 * energies[::2] * energies[1::2]), modal(state[:, 0]))
        room = min(BAND, watch.highest - final[0], watch.control - np.abs(final[1:]).max())
        if (reach <= max(room, RESOLUTION) and watch.crossings[1] < np.inf) or reach <= RESOLUTION:
            shape = [max(watch.highest - 1, 0), watch.settled, np.diff(watch.crossings)[0]]
            control = size * max(watch.control, np.abs(final[1:]).max())
            if not tracks:
                return [np.inf, np.inf, np.inf, control, np.inf, ending]
            return [*shape, control, max(0.0, -watch.lowest), ending]
        longest = 2.0 ** np.floor(np.log2(np.sqrt(80 * RESOLUTION / max(bend, 1e-300))))
        longest = max(longest, 1) * domain.period if discrete else longest
        if longest != step:
            step, advance = longest, propagator(A, domain, longest)
        states = trajectory(advance, state, _BLOCK)
        watch.see(time + step * np.arange(_BLOCK + 1), final[:, None] + C @ states[:, :, 0])
        state, time = states[:, -1], time + step * _BLOCK
    return [*[np.inf] * 5, ending]


def _modal_bounds(A: Array, C: Array) -> Callable[[Array], Array]:
    """The same two bounds as sums of the modes' amplitudes, tighter for a mode that rings."""
    poles, vectors = np.linalg.eig(A)
    if not len(A) or np.linalg.cond(vectors) > 1e8:
        return lambda state: np.full(2, np.inf)
    sizes = np.linalg.norm(C @ vectors, axis=0) * np.abs(poles) ** np.array([[0], [2]])
    inverse = np.linalg.inv(vectors)
    return lambda state: sizes @ np.abs(inverse @ state)


class Watch:
    """The measures so far, of an output whose final value is 1, and of the controls."""

    def __init__(self, discrete: bool) -> None:
        self._discrete = discrete
        self.highest, self.control, self.settled = -np.inf, 0.0, 0.0
        self.lowest = np.inf
        self.crossings = [np.inf, np.inf]

    def see(self, times: Array, values: Array) -> None:
        """Take in a block that starts where the last one ended."""
        y = values[0]
        self.lowest = min(self.lowest, y.min())
        self.highest, self.control = (
            max(self.highest, y.max()),
            max(self.control, np.abs(values[1:]).max()),
        )
        for k, level in enumerate(RISE):
            if self.crossings[k] == np.inf and y.max() >= level:
                self.crossings[k] = self._crossing(times, y - level, int(np.argmax(y >= level)))
        outside = np.flatnonzero(np.abs(y[:-1] - 1) >= BAND)
        if len(outside):
            self.settled = self._crossing(times, BAND - np.abs(y - 1), outside[-1] + 1)

    def _crossing(self, times: Array, values: Array, k: int) -> float:
        """When the values, which rise through 0 up to sample k, reach it."""
        if k == 0 or values[k] <= values[k - 1]:
            return float(times[k])
        back = values[k] / (values[k] - values[k - 1]) * (times[k] - times[k - 1])
        return float(times[k] - back * (not self._discrete))
