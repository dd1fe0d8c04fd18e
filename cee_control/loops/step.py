"""The figures of a step in the reference, as python-control defines them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..plants.domain import Domain
from ..systems.checks import Array
from ..systems.realization import Realization
from .transient import RESOLUTION, Follower, Watch, final_values, follow

#: python-control's settling band, and the levels between which it times the rise.
BAND = 0.02
RISE = (0.1, 0.9)

#: The powers that put each measure's ratio to its bound on the scale of a gain's, and the share
#: of the final value that is added to an over- or undershoot, so that a bound of 0 has a ratio too.
POWERS = {"overshoot": 0.25, "settling_time": 0.25, "rise_time": 0.5, "peak_control": 1.0}
POWERS["undershoot"] = POWERS["overshoot"]
OVERSHOOT_OFFSET = 0.01


@dataclass(frozen=True)
class Step:
    """Bounds on the response to a step in each reference. Overshoot and undershoot are shares."""

    overshoot: float | None = None
    settling_time: float | None = None
    rise_time: float | None = None
    peak_control: float | None = None
    undershoot: float | None = None

    @property
    def bounds(self) -> dict[str, float]:
        """Those that are given."""
        return {name: bound for name, bound in vars(self).items() if bound is not None}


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


def measure(system: Realization, domain: Domain, follower: Follower | None = None) -> Measures:
    """For a stable map from the references to the outputs, one for each, and then the controls."""
    ell, system = system.inputs, system.equilibrated()
    final = final_values(system)[0]
    probes = domain.points(np.abs(domain.to_half_plane(system.poles())))
    gains = np.abs(np.concatenate([system(probes), system.D[None]])[:, ell:]).max(axis=(0, 1))
    watches = [_StepWatch(i, ell, final[:, i], gains[i], domain.period) for i in range(ell)]
    (follower or partial(follow, domain=domain))(system, [*watches])
    ending = max(np.diag(final), key=lambda value: abs(value - 1))
    return Measures(*map(float, [*np.max([watch.figures for watch in watches], axis=0), ending]))


class _StepWatch(Watch):
    """Of one output against its final value, and of the controls against their `size`."""

    def __init__(self, output: int, outputs: int, final: Array, size: float, period: float):
        rows = np.r_[output, outputs : len(final)]
        scale = np.append(final[output] or 1, np.full(len(rows) - 1, size or 1.0))
        super().__init__(rows, scale, final, 1, period)
        self._crossings = [np.inf, np.inf]

    def see(self, times: Array, values: Array) -> None:
        super().see(times, values)
        y = values[0]
        for k, level in enumerate(RISE):
            if self._crossings[k] == np.inf and y.max() >= level:
                self._crossings[k] = self.crossing(times, y - level, int(np.argmax(y >= level)))

    @property
    def room(self) -> float:
        if self._crossings[1] == np.inf:
            return 0.0
        controls = self.peaks[1:].max() - np.abs(self.final[1:]).max()
        return float(min(BAND, self.highest[0] - self.final[0], controls))

    @property
    def figures(self) -> list[float]:
        """In the order of `Measures`."""
        control = self.scale[-1] * self.peaks[1:].max() if self.ended else np.inf
        if not (self.ended and self.final[0]):
            return [np.inf, np.inf, np.inf, control, np.inf]
        over, under = (x if x > RESOLUTION else 0.0 for x in (self.highest[0] - 1, -self.lowest[0]))
        begun, risen = self._crossings
        rise = risen - begun if risen > begun * (1 + 1e-12) else 0.0  # a jump after a delay
        return [over, self.settled(BAND), rise, control, under]
