"""A square MIMO loop as a solution of the CEE with directional conditions, and its neighbours.

The contraction ``W S / gamma`` is ``q^-1 g`` with ``q q* - g g* = I``. Here C is held at I, and not
a(0), as the path to other zeros is then far less often lost. A direction is that of this q.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ...errors import ConvergenceError
from ...interpolation import homotopy
from ...interpolation.directional import Directional, least_norm
from ...interpolation.equation import Equation, Iterate
from ...interpolation.moving import with_zeros
from ...interpolation.pair import Pair
from ...interpolation.solve import verified
from ...plants.region import Region
from ...systems.checks import Array
from ...systems.mobius import RECIPROCAL, Mobius
from ...systems.realization import Realization
from .interpolant import Interpolant, values_at_nodes


@dataclass(frozen=True, eq=False)
class DirectionalProblem:
    """The conditions on ``W S`` from the right and from the left, on a region's disc."""

    region: Region
    to_disc: Mobius
    right: Directional
    left: Directional
    #: The region whose roots give the conditions. It may be the larger of the two.
    spared: Region

    @property
    def outside(self) -> Mobius:
        """From v to 1/z."""
        return RECIPROCAL @ self.to_disc

    @property
    def least_gamma(self) -> float:
        return least_norm(self.right, self.left)

    def equation(self, pair: Pair, gamma: float) -> Equation:
        left = self.left.scaled(1 / gamma) if len(self.left) else None
        found = Equation.of(pair, self.right.scaled(1 / gamma).from_right(pair), left)
        return replace(found, holds_covariance=True)


@dataclass(frozen=True, eq=False)
class DirectionalSolution:
    """A pair, and q and g in it."""

    setting: DirectionalProblem
    gamma: float
    pair: Pair
    point: Iterate

    @staticmethod
    def of_factors(
        setting: DirectionalProblem, gamma: float, factors: Realization
    ) -> "DirectionalSolution":
        """Of ``[q, g]`` as a system in 1/z."""
        (pair, change), ell = Pair.of(factors.A, factors.C), factors.outputs
        q, g = np.split(np.vstack([factors.D, change @ factors.B])[:, None], 2, axis=2)
        return DirectionalSolution(setting, gamma, pair, Iterate(q, g, np.eye(ell)))

    @staticmethod
    def of(
        setting: DirectionalProblem, gamma: float, factors: Realization
    ) -> "DirectionalSolution":
        """The same, with them turned so that a(0) is symmetric."""
        turn = scipy.linalg.polar(np.subtract(*np.hsplit(factors.D, 2)))[0]
        return DirectionalSolution.of_factors(setting, gamma, Realization.static(turn.T) @ factors)

    @cached_property
    def equation(self) -> Equation:
        return self.setting.equation(self.pair, self.gamma)

    @property
    def factors(self) -> Realization:
        """``[q, g]`` in 1/z."""
        return self.pair.function(np.hstack(self.point.matrices))

    @cached_property
    def contraction(self) -> Realization:
        """``W S / gamma`` in 1/z."""
        q, g = map(self.pair.function, self.point.matrices)
        inverse = q.inverse()
        return Realization(inverse.A, g.B - inverse.B @ g.D, -inverse.C, inverse.D @ g.D)

    def solved(self) -> "DirectionalSolution":
        """By Newton's method, from a point that is near."""
        point = homotopy.refine(self.equation, self.point)
        if point is None:
            raise ConvergenceError("the CEE has no solution near this loop")
        return replace(self, point=point)

    def moved(self, zeros: Array, gamma: float) -> "DirectionalSolution | None":
        """The solution for these zeros in v, along the same directions; None if its path is
        lost."""
        V, before, after = with_zeros(self.pair.Gamma, self.setting.outside(zeros))
        own = self.factors.projected(np.linalg.inv(V), V)

        def family(t: float) -> tuple[Equation, float]:
            pair = Pair.of((1 - t) * before + t * after, own.C)[0]
            return self.setting.equation(pair, gamma), (gamma / self.gamma) ** (1 - t)

        start = DirectionalSolution.of_factors(self.setting, self.gamma, replace(own, A=before))
        path = homotopy.follow(family, start.point)
        if path is None:
            return None
        return DirectionalSolution(self.setting, gamma, Pair.of(after, own.C)[0], path[-1])

    def interpolant(self, weight: Realization, nodes: Array) -> Interpolant:
        """As users see it: with ``a(0) = I``, and with its whole value at these points v and
        more."""
        setting, factors = self.setting, self.factors
        monic = np.linalg.inv(np.subtract(*np.hsplit(factors.D, 2)))
        own = DirectionalSolution.of_factors(
            setting, self.gamma, Realization.static(monic) @ factors
        )
        data = values_at_nodes(self.contraction, setting.to_disc(nodes), own.pair.zeros)[0]
        equation = Equation.of(own.pair, data.conditions(own.pair))
        solution = verified(data, equation, replace(own.point, C=monic @ monic.T))
        return Interpolant(solution, setting.to_disc, self.gamma, weight, setting.region)
