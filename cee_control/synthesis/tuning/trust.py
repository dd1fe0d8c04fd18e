"""The linear algebra of one trust-region step."""

import numpy as np

from ...systems.checks import Array

#: The shifts of the Hessian that are tried, all at once.
_DAMPINGS = np.geomspace(1e-7, 1e8, 150)[:, None]

#: Directions that change the loop this little, against the largest, are not moved along.
_FLAT = 1e-13


def trust_step(slope: Array, curvature: Array, radius: float) -> tuple[Array, float]:
    """The least of a diagonal quadratic model within a radius, and the fall that it promises."""
    steps = -slope / (curvature - min(curvature[0], 0) + _DAMPINGS)
    lengths = np.linalg.norm(steps, axis=1)
    k = int(np.argmax(lengths <= radius))
    step = steps[k]
    if curvature[0] < 0 and k == 0:  # a saddle: slide off it
        step[0] -= np.copysign(np.sqrt(radius**2 - min(lengths[0], radius) ** 2), slope[0])
    return step, float(-(slope @ step + curvature @ step**2 / 2))


def whitening(metric: Array) -> Array:
    """Columns that the metric makes orthonormal, without its null directions."""
    size = np.sqrt(np.maximum(np.diag(metric), 1e-300))
    values, vectors = np.linalg.eigh(metric / size / size[:, None])
    kept = values > _FLAT * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]
