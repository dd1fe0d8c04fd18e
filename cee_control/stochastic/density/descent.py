"""How well a filter fits a density, and Levenberg-Marquardt steps that improve it.

What is minimised is the squared error of the log density, times ``1 + sum x^2`` where the target
has bands. There x is the dB by which a band's power is off, beyond its slack. Being a product, that
leaves an exact fit alone: points that lie on a rational curve are samples of it, and no bins.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...systems.checks import BREAKDOWNS, Array
from ...systems.marquardt import marquardt
from ...systems.progress import report
from .filters import Scalar, Shape, Target
from .power import DECIBELS

MAX_STEPS = 60

#: A descent can stall where a band leaves its slack, and is then started afresh.
_RESTARTS = 5

#: Points that are fitted to within so many dB are samples of the filter's own density.
_ON_THE_CURVE = 0.05

#: When a descent ends, in the terms of `marquardt`. A matrix filter's steps cost more, and its
#: coordinates are far from orthogonal, so that even a little damping hides some gains.
_SCALAR = {"settled": 1e-3, "exact": 1e-7, "least_scale": 1e-4}
_MATRIX = {"settled": 4e-3, "exact": 1e-7, "trusted": 1e-7}


@dataclass(frozen=True, eq=False)
class Fit:
    shape: Shape
    target: Target
    misfit: Array
    #: In each of the target's bands and channels.
    powers: Array | None

    @staticmethod
    def of(shape: Shape, target: Target) -> "Fit":
        if target.bands is None:
            return Fit(shape, target, shape.misfit(target), None)
        nu, weights = target.bands.rule(shape.poles)
        return Fit(shape, target, shape.misfit(target), weights @ shape.squares(nu))

    @property
    def excess(self) -> Array:
        bands = self.target.bands
        return np.zeros(1) if bands is None or self.powers is None else bands.excess(self.powers)

    @property
    def error(self) -> float:
        """What is minimised; in dB, if the power is kept."""
        square = np.sum(np.abs(self.misfit) ** 2) / self.misfit[:, 0].size
        return float(DECIBELS * np.sqrt(square * (1 + np.sum(self.excess**2))))

    @property
    def decibels(self) -> float:
        """The error at the points."""
        return self.target.error(self.misfit)

    @property
    def power_fault(self) -> str | None:
        if self.target.bands is None or self.powers is None or self.decibels <= _ON_THE_CURVE:
            return None
        return self.target.bands.fault(self.powers)

    @property
    def spills(self) -> bool:
        if self.target.bands is None or self.powers is None or self.decibels <= _ON_THE_CURVE:
            return False
        return self.target.bands.spills(self.powers)

    def meets(self, tol: float) -> bool:
        return self.decibels <= tol and self.power_fault is None

    def normal_equations(self) -> tuple[Array, Array]:
        report(f"fitting {self.shape.order} states")
        matrix, pull = self.shape.normal_equations(self.target, self.misfit)
        if self.target.bands is None or self.powers is None or not (excess := self.excess).any():
            return matrix, pull
        nu, weights = self.target.bands.rule(self.shape.poles)
        parts = self.shape.slopes(nu) * self.shape.squares(nu)[..., None]
        slopes = DECIBELS * np.tensordot(weights, parts, 1) / self.powers[..., None]
        slopes = (self.target.bands.importance[..., None] * slopes)[excess != 0]
        weight = np.sum(np.abs(self.misfit) ** 2) / (1 + np.sum(excess**2))
        return matrix + weight * slopes.T @ slopes, pull - weight * excess[excess != 0] @ slopes


def descended(fit: Fit, steps: int = MAX_STEPS) -> Fit:
    limits = _SCALAR if isinstance(fit.shape, Scalar) else _MATRIX
    return marquardt(fit, Fit.normal_equations, _tried, steps, **limits)


def _tried(fit: Fit, step: Array) -> Fit | None:
    try:
        moved = fit.shape.moved(step, fit.target)
        return None if moved is None else Fit.of(moved, fit.target)
    except BREAKDOWNS:
        return None


def with_power(fit: Fit, target: Target) -> Fit:
    """Moved until it has the power of the target's bands, if the target has any."""
    if target.bands is None:
        return fit
    target = replace(target, bands=replace(target.bands, error=fit.decibels))
    for _ in range(_RESTARTS):
        if (fit := descended(Fit.of(fit.shape, target))).power_fault is None:
            break
    return fit
