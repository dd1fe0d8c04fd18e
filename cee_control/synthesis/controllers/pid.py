"""P, PI, PD and PID controllers, tuned in their own gains."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...plants.domain import Domain
from ...systems.checks import Array
from ...systems.realization import Realization
from ..structure import Structure
from .form import Form, Metric, Parametrised

#: The step in log tf for its central differences, which are then good to about 1e-8.
_STEP = 1e-4


@dataclass(frozen=True)
class PID:
    """``C = kp + ki / s + kd s / (tf s + 1)``; a term that the form lacks is 0.

    For a sampled plant, s stands for Tustin's ``(2 / dt) (z - 1) / (z + 1)``.
    """

    kp: float
    ki: float
    kd: float
    tf: float

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.5g}" for name, value in vars(self).items())

    @property
    def sign(self) -> float:
        """That of the gain at low frequencies."""
        return float(np.copysign(1, self.ki or self.kp))

    def __call__(self, s: Array) -> Array:
        return self.kp + self.ki / s + self.kd * s / (self.tf * s + 1)


@dataclass(frozen=True, eq=False)
class PIDForm(Form):
    """The parameters are p, ki, ``g = kd / tf`` and log tf, where ``kp = p + g / filter_ratio``.

    C is linear in the first three. If they are `one_sign`, which is that of `sign`, then so are
    the gains, and ``kd / kp`` is at most `filter_ratio` times tf. The integrator is the model's.
    """

    structure: Structure
    domain: Domain
    derivative: bool
    sign: float = 1.0
    one_sign: bool = False
    filter_ratio: float = np.inf

    @property
    def order(self) -> int:
        return int(self.derivative)

    def signed(self, like: float) -> "PIDForm":
        return replace(self, sign=float(np.copysign(1, like)))

    @cached_property
    def _used(self) -> Array:
        return np.array([True, bool(self.structure.model.order), *[self.derivative] * 2])

    @cached_property
    def _least(self) -> Array:
        return np.array([*[0.0 if self.one_sign else -np.inf] * 3, -np.inf])

    def _entries(self, log_tf: float) -> Array:
        """The free part's ``[A B; C D]`` for a unit p, ki and g, and what is there without them."""
        period, tf, model = self.domain.period, np.exp(log_tf), self.structure.model
        # 1 / (tf s + 1) is direct + (1 - direct) rate / (v + rate).
        direct = period / (period + 2 * tf)
        rate = 2 * direct if period else 1 / tf
        entries = np.zeros((4, 2, 3))
        entries[0, 1, 1] = 1
        entries[1, 1, 1:] = period / 2, (period or 1) / model.B[0, 0] if model.order else 0
        entries[2, 1, :2] = direct - 1, 1 - direct + 1 / self.filter_ratio
        entries[:3] *= self.sign
        entries[3, 0, :2] = -rate, rate
        return entries[:, 1 - self.order :, 1 - self.order : 2 + model.order]

    def _built(self, parameters: Array) -> Parametrised:
        parameters, n = np.maximum(parameters, self._least) * self._used, self.order
        M = np.einsum("k,kij->ij", np.append(parameters[:3], 1), self._entries(parameters[3]))
        return Parametrised(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], parameters)

    def of(self, pid: PID) -> Parametrised:
        """The free part with these gains, as far as the form allows them."""
        tf = pid.tf or (abs(pid.kp / pid.ki) / 30 if pid.kp and pid.ki else 1.0)
        kp, ki, g = self.sign * np.array([pid.kp, pid.ki, pid.kd / tf])
        if self.one_sign and kp > 0:
            g = min(g, self.filter_ratio * kp)
        return self._built(np.array([kp - g / self.filter_ratio, ki, g, np.log(tf)]))

    def gains(self, free: Realization) -> PID:
        """Of a free part of this order whose filter is stable."""
        if isinstance(free, Parametrised):
            p, ki, g, log_tf = free.parameters
            kp, ki, g = self.sign * np.array([p + g / self.filter_ratio, ki, g]) + 0.0
            tf = np.exp(log_tf) if self.derivative else 0.0
            return PID(*map(float, (kp, ki, g * tf, tf)))
        free, period = self.structure.decoupled(free), self.domain.period
        ki = (free.D[:, 1:] @ self.structure.model.B).sum() / (period or 1)
        tf = lagged = 0.0
        if free.order:
            rate = -free.A[0, 0]
            tf = period * (1 / rate - 0.5) if period else 1 / rate
            lagged = -free.C[0, 0] * free.B[0, 0] / rate
        kp = free.D[0, 0] - lagged - ki * period / 2
        return PID(*map(float, (kp, ki, lagged * (tf + period / 2), tf)))

    def nearest(self, free: Realization, metric: Metric) -> Realization | None:
        if free.order != self.order or self.domain.slow(free.poles()).any():
            return None
        return self.of(self.gains(free))

    def moved(self, free: Realization, step: Array, metric: Metric) -> Realization:
        return self._built(_parameters(free) + step)

    def chained(
        self, free: Realization, gradient: Array, hessian: Array, metric: Array
    ) -> tuple[Array, Array, Array]:
        *gains, log_tf = _parameters(free)
        low, here, high = (self._entries(log_tf + h).reshape(4, -1) for h in (-_STEP, 0, _STEP))
        weights, slopes = np.append(gains, 1), (high - low) / (2 * _STEP)
        jacobian = np.vstack([here[:3], weights @ slopes]) * self._used[:, None]
        bend = np.zeros((4, 4))
        if self.derivative:
            bend[2, 3] = bend[3, 2] = slopes[2] @ gradient
            bend[3, 3] = weights @ (high - 2 * here + low) @ gradient / _STEP**2
        metric = jacobian @ metric @ jacobian.T
        metric[3, 3] += self.derivative  # with no gain on it, the filter must not drift
        return jacobian @ gradient, jacobian @ hessian @ jacobian.T + bend, metric

    def room(self, free: Realization) -> tuple[Array, Array]:
        return _parameters(free) - self._least, np.full(4, np.inf)


def _parameters(free: Realization) -> Array:
    if not isinstance(free, Parametrised):
        raise TypeError("a controller is tuned in a form only after Form.nearest has put it there")
    return free.parameters
