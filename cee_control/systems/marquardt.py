"""The Levenberg-Marquardt method, for unknowns that are no plain vector, such as a stable model.

The damping is scaled by the diagonal of the normal equations. A step that leaves the allowed set
counts as one that fails, and raises the damping.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .checks import Array

_MAX_FAILURES = 10


class Measured(Protocol):
    @property
    def error(self) -> float:
        """The norm of the residual."""


_Fit = TypeVar("_Fit", bound=Measured)


def marquardt(
    fit: _Fit,
    normal_equations: Callable[[_Fit], tuple[Array, Array]],
    moved: Callable[[_Fit, Array], _Fit | None],
    steps: int,
    *,
    settled: float,
    exact: float,
    least_scale: float = 0.0,
    trusted: float = 1e-2,
) -> _Fit:
    """Descend until a step gains under the share `settled` of the squared error, or that is
    `exact`.

    `normal_equations` gives the matrix and the right side of the Gauss-Newton step. No unknown is
    damped by less than `least_scale` times the most damped one. A small gain ends the descent only
    if the damping is below `trusted`.
    """
    damping = 1e-3
    for _ in range(steps):
        matrix, right = normal_equations(fit)
        if not np.isfinite(matrix).all():
            break
        sizes = np.sqrt(np.abs(np.diag(matrix)))
        sizes = np.maximum(sizes, least_scale * sizes.max()) + 1e-150
        curvature, axes = np.linalg.eigh(matrix / sizes / sizes[:, None])
        pull = right / sizes @ axes
        for _ in range(_MAX_FAILURES):
            trial = moved(fit, axes @ (pull / (np.maximum(curvature, 0) + damping)) / sizes)
            if trial is not None and trial.error < fit.error:
                break
            damping *= 6
        else:
            break
        gain, fit, damping = 1 - (trial.error / fit.error) ** 2, trial, max(damping / 8, 1e-12)
        if (gain < settled and damping < trusted) or gain < settled / 100 or fit.error < exact:
            break
    return fit
