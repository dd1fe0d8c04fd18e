"""Specs that are no bounds on gains, as a choice of spectral zeros sees them.

Their terms know their derivatives in the controller. A change in S is a change in the controller,
``dS = -S P dC S``, and that is matched by the controller's own moves.
"""

from dataclasses import dataclass

import numpy as np

from ...errors import ConvergenceError
from ...systems.checks import Array
from ...systems.realization import Realization
from ..tuning.iterate import Iterate
from ..tuning.tuner import Tuner


@dataclass(frozen=True, eq=False)
class OtherSpecs:
    """The `tuner` has those terms for its goal, and only measures: it moves nothing."""

    tuner: Tuner

    def at(self, K: Realization) -> "Judged":
        if not self.tuner.family.slowest(K) > 0:
            raise ConvergenceError("rounding has made the loop unstable")
        return Judged(self.tuner.start(K))


@dataclass(frozen=True, eq=False)
class Judged:
    iterate: Iterate

    @property
    def worst(self) -> float:
        return self.iterate.worst

    def cost(self, power: float) -> float:
        return self.iterate.cost(power)

    def model(
        self, points: Array, S: Array, slopes: Array, power: float
    ) -> tuple[float, Array, Array]:
        """The cost, its gradient and a convex Hessian, in parameters with these slopes of S."""
        perturbation, plant = (
            self.iterate.perturbation,
            self.iterate.sampling.scenarios[0].plant.inner,
        )
        own = np.einsum("kao,koix->kaix", S @ plant(points), perturbation.slopes(points))
        own = np.einsum("kaix,kib->kabx", own, S)  # the problem's plant is -P
        own, slopes = (x.reshape(S.size, -1) for x in (own, slopes))
        scale = np.linalg.norm(own, axis=0) + 1e-300
        left, right = (np.vstack([M.real, M.imag]) for M in (own / scale, slopes))
        chain = np.linalg.lstsq(left, right, rcond=1e-10)[0] / scale[:, None]
        gradient, hessian = self.iterate.derivatives(power)
        bends, axes = np.linalg.eigh(chain.T @ hessian @ chain)
        return self.cost(power), gradient @ chain, (axes * np.maximum(bends, 0)) @ axes.T
