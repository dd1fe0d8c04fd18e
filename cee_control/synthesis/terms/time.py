"""Bounds on a step response at sampled times, and their derivatives in the controller."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from ...loops.loop import Loop
from ...loops.problem import Bound, Step, level_bound
from ...loops.step import BAND, OVERSHOOT_OFFSET, POWERS, RESOLUTION, RISE
from ...plants.domain import Domain
from ...systems.checks import Array
from ...systems.realization import Realization
from ..controllers.moves import Moves
from .member import Steps
from .term import Sample, Term

#: Each window has so many samples, and time steps so many times longer than the one before.
_SAMPLES, _STRETCH = 256, 8
_MAX_WINDOWS = 4

#: Tuning aims at this share of a settling time, so that a coarse simulation sees it met too.
_EARLY = 0.995


@dataclass(frozen=True)
class StepResponse(Term):
    step: Step
    #: The time step in each window of samples.
    windows: tuple[float, ...] = ()
    crowded = True

    def exact(self, loop: Loop) -> tuple[float, float]:
        return max(loop.step.ratios(self.step).values()), 0.0

    def achieved(self, loop: Loop) -> float:
        return max(getattr(loop.step, name) / bound for name, bound in self.step.bounds.items())

    def scaled(self, factor: float) -> "StepResponse":
        return StepResponse(Step(**{name: factor * x for name, x in self.step.bounds.items()}))

    def fitted(self, domain: Domain, poles: Array, free: Realization) -> "StepResponse":
        return replace(self, windows=tuple(_time_steps(poles, domain, self.step)))

    def ratios(self, sample: Sample) -> "Transient":
        closed = sample.member.steps(sample.moves, self.windows, _SAMPLES)
        return Transient(closed, sample.moves, sample.member.domain, self.step, self.windows)

    @property
    def work(self) -> float:
        return 1.5 * len(self.windows)

    @property
    def speeds(self) -> list[float]:
        """Those of a well damped loop with such times."""
        pairs = (3.0, self.step.settling_time), (1.5, self.step.rise_time)
        return [product / time for product, time in pairs if time]

    def guides(self, domain: Domain, shape: tuple[int, int]) -> list[Bound]:
        found = [level_bound("S", 1 / 3, shape, (0, domain.usable(x) / 4)) for x in self.speeds]
        if self.step.peak_control:
            found.append(level_bound("CS", self.step.peak_control, shape))
        return found


def _time_steps(poles: Array, domain: Domain, step: Step) -> list[float]:
    """The windows' time steps: they resolve the loop and the bounds, and outlast the transient."""
    poles = poles[domain.decay(poles) > 0]  # a stand-in may have others
    if not len(poles):
        return [domain.period or 1.0]
    speeds = np.abs(domain.to_half_plane(poles)) * (2 / domain.period if domain.discrete else 1)
    times = [t for t in (step.settling_time, step.rise_time and 4 * step.rise_time) if t]
    unit = _EARLY * min(times) / 128 if times else 0.1 / np.median(speeds)
    fine = (step.peak_control or step.undershoot is not None) and unit * speeds.max() > 1
    found = [unit / _STRETCH if fine else unit]
    if domain.discrete:
        found = [max(found[0] // domain.period, 1) * domain.period]
    while len(found) < _MAX_WINDOWS and found[-1] * _SAMPLES * domain.decay(poles).min() < 4:
        found.append(found[-1] * _STRETCH)
    return found


class Transient:
    """One loop's step responses against the bounds."""

    def __init__(
        self,
        closed: Steps,
        moves: Moves,
        domain: Domain,
        step: Step,
        windows: tuple[float, ...],
    ) -> None:
        self._moves, self._domain, self._windows = moves, domain, windows
        self._final, self._responses = closed
        self._ell = ell = self._final.shape[1] - len(moves.movable)
        self._outputs = ell + moves.free.outputs
        skip = [0] + [_SAMPLES // _STRETCH + 1] * (len(windows) - 1)
        self._kept = np.concatenate([np.arange(_SAMPLES + 1) >= k for k in skip])
        times = np.outer(windows, np.arange(_SAMPLES + 1)).ravel()[self._kept]
        values = np.concatenate(self._responses(slice(self._outputs), slice(ell)))[self._kept]
        self._y = values[:, np.arange(ell), np.arange(ell)] / np.diag(self._final)[:ell]
        # Each bound's logs, and their slopes in the samples of y or u that they depend on.
        self._rows: list[tuple[Array, Array, tuple[Array, ...], float]] = []
        self._rises: list[tuple[int, list[int], Array]] = []
        rises = self._add(step, times, values[:, ell:])
        self.logs = np.nan_to_num(
            np.concatenate([*(row[0] for row in self._rows), rises]), nan=np.inf
        )

    def softened(self, power: float) -> Array:
        return self.logs

    def _add(self, step: Step, times: Array, controls: Array) -> list[float]:
        error = self._y - 1

        def add(name: str, values: Array, bound: float, where: Array) -> None:
            """Rows that bound the size of the values where they are not far below the bound."""
            places = np.nonzero(where & ~(np.abs(values) < 1e-3 * bound))
            chosen, power = values[places], POWERS[name]
            self._rows.append(
                (power * np.log(np.abs(chosen) / bound), power / chosen, places, power)
            )

        if step.overshoot is not None:
            bound = step.overshoot + OVERSHOOT_OFFSET + RESOLUTION
            add("overshoot", error + OVERSHOOT_OFFSET, bound, ~(error < -OVERSHOOT_OFFSET))
        if step.undershoot is not None:
            bound = step.undershoot + OVERSHOOT_OFFSET + RESOLUTION
            depth = self._y - OVERSHOOT_OFFSET
            add("undershoot", depth, bound, ~(depth > 0))
        if step.settling_time:
            due = step.settling_time * (1 if self._domain.discrete else _EARLY)
            first = times[times <= due * (1 + 1e-9)][-1]
            add("settling_time", error, BAND, (times >= first)[:, None])
        if step.peak_control:
            add("peak_control", controls, step.peak_control, np.array(True))
        return [self._rise(step.rise_time, times, i) for i in range(self._ell) if step.rise_time]

    def _rise(self, bound: float, times: Array, i: int) -> float:
        y, samples, weights, span = self._y[:, i], [], [], 0.0
        for sign, level in zip((-1, 1), RISE, strict=True):
            k = int(np.argmax(y >= level)) if y.max() >= level else len(y) - 1
            if k:
                climb, width = max(y[k] - y[k - 1], 1e-12), times[k] - times[k - 1]
                back = (y[k] - level) / climb
                span += sign * (times[k] - back * width)
                samples += [k - 1, k]
                weights += [-sign * back * width / climb, -sign * (1 - back) * width / climb]
        # Sampled crossings are rounded up, so the rise may show as up to a period longer.
        period = self._domain.period
        bound = max((bound + 1e-9 * period) // period, 0.5) * period if period else _EARLY * bound
        span, power = max(span, 1e-3 * bound), POWERS["rise_time"]
        self._rises.append((i, samples, power * np.array(weights) / span))
        return float(power * np.log(span / bound))

    def _slopes(self) -> Array:
        """Of outputs and controls in the parameters, shape (samples, rows, references, parameters).

        A move's effect is the convolution of the injections' responses with the signals'.
        """
        ell, outputs, period, found = self._ell, self._outputs, self._domain.period, []
        effects = self._responses(slice(outputs), slice(ell, None))
        signals = self._responses(slice(outputs, None), slice(ell))
        for step, effect, signal in zip(self._windows, effects, signals, strict=True):
            later = (1 - period / step) / 2
            mean = (1 - later) * signal[:-1] + later * signal[1:]
            first, second = (
                scipy.fft.rfft(x, 2 * _SAMPLES, axis=0) for x in (np.diff(effect, axis=0), mean)
            )
            slopes = np.einsum("oa,tsr->toras", effect[0], signal)[..., self._moves.movable]
            product = np.einsum("foa,fsr->foras", first, second)[..., self._moves.movable]
            slopes[1:] += scipy.fft.irfft(product, axis=0)[:_SAMPLES]
            found.append(slopes)
        return np.concatenate(found)[self._kept]

    def derivatives(self, power: float, offset: float) -> tuple[Array, Array]:
        """The Hessian is Gauss and Newton's."""
        shares = np.exp(power * self.logs + offset)
        ell, slopes, final, each = self._ell, self._slopes(), self._final, np.arange(self._ell)
        at_end = (final[:ell, ell:, None] * final[self._outputs :, :ell].T[:, None])[
            :, self._moves.movable
        ]
        of_y = (slopes[:, each, each] - self._y[..., None] * at_end) / np.diag(final)[:ell, None]
        gradients = [
            (of_y if len(places) == 2 else slopes[:, ell:])[places] * slope[:, None]
            for _, slope, places, _ in self._rows
        ]
        gradients += [weights[None] @ of_y[samples, i] for i, samples, weights in self._rises]
        powers = [np.full(len(row[0]), row[3]) for row in self._rows]
        bends = power - 1 / np.concatenate(
            [*powers, np.full(len(self._rises), POWERS["rise_time"])]
        )
        rows = np.vstack(gradients)
        return shares @ rows, rows.T @ ((shares * np.maximum(bends, 1))[:, None] * rows)
