"""A MIMO design from gamma and the spectral zeros."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import ConvergenceError
from ...interpolation.data import Data
from ...interpolation.inputs import check_size
from ...interpolation.solve import solve
from ...loops.options import Options
from ...loops.problem import Generalized, Problem
from ...loops.rational import PRECISION_MEND, RationalLoop
from ...plants.constraints import plant_conditions
from ...plants.plant import Plant
from ...plants.region import Margins, Region
from ...plants.weight import Weight
from ...systems.checks import BREAKDOWNS, Array
from ...systems.minimal import minimal
from ...systems.mobius import RECIPROCAL, Mobius
from ...systems.realization import Realization
from ..riccati.augmented_plant import Absorbed
from ..structure import Structure
from .interpolant import Interpolant, contraction_of, embed, nodes_of

#: What the spare inputs of a wide plant cost, in turn; see `Standard`.
_PENALTIES = (1e-2, 1e-5)

#: Modes that the interpolation conditions cancel are hidden to about this.
_CANCELLED = 1e-7


@dataclass(frozen=True, eq=False)
class MatrixProblem:
    """The directional conditions on ``W S``, taken as they are."""

    plant: Plant
    weight: Plant
    generalized: Generalized
    structure: Structure
    margins: Margins

    @staticmethod
    def of(plant: Plant, weight: Plant, options: Options) -> "MatrixProblem":
        domain, rate = plant.domain, options.decay_rate
        loop = Generalized.of_feedback(plant.system, plant.poles, plant.zeros)
        structure = Structure.of(Problem(domain, (loop,), (), options))
        pairs = plant_conditions(plant, rate) + options.conditions
        points = np.array(
            [v for v, _ in pairs] + list(weight.zeros[domain.slow(weight.zeros, rate)])
        )
        # A controller must be proper, which a margin at infinity leaves no doubt about.
        points = np.append(points, [] if domain.discrete else [np.inf]) + 0j
        least = Region.for_decay(domain, rate)
        margins = Margins.around(least, points, np.append(plant.roots, weight.roots))
        # Off the plant's own scale, so that no stable root lands on the region's edge.
        return MatrixProblem(
            plant,
            weight,
            loop,
            structure,
            Margins(least, 0.913 * margins.slow, 0.877 * margins.fast),
        )

    def _absorbed(self, region: Region) -> Absorbed:
        """With one square weight, its Riccati equations are the directional Pick matrix."""
        terms = (("S", Weight(self.weight.system).on(region)),)
        return Absorbed.of(self.generalized, self.structure, region, terms, {"noise": 1.0})

    @property
    def _penalties(self) -> tuple[float, ...]:
        return _PENALTIES if self.plant.system.inputs > self.plant.channels else _PENALTIES[:1]

    def least_gamma(self, region: Region) -> float:
        """The infimum of ``|W S|`` on the region's edge, to a percent."""
        try:
            return self._absorbed(region).standard(self._penalties[-1]).least_gamma(0.01)
        except BREAKDOWNS:
            return np.inf

    def allows(self, region: Region, gamma: float) -> bool:
        try:
            whole = self._absorbed(region)
            return any(whole.standard(penalty).feasible(gamma) for penalty in self._penalties)
        except BREAKDOWNS:
            return False

    def interpolant(self, controller: Realization, region: Region, gamma: float) -> Interpolant:
        """The CEE of the central controller, with full-matrix conditions on the same region."""
        loop = RationalLoop(self.plant.domain, self.generalized, controller)
        contraction = minimal(contraction_of(loop, Weight(self.weight.system), gamma))
        nodes = nodes_of(self.plant, self.weight, self.structure.options)
        solution, to_disc = embed(contraction, region, nodes)
        return Interpolant(solution, to_disc, gamma, self.weight.system, region)

    def central(self, region: Region, gamma: float) -> Realization:
        """The controller of the directional problem's central solution."""
        plant, options = self.plant, self.structure.options
        needless = not (
            plant.domain.slow(plant.poles, options.decay_rate).any() or options.conditions
        )
        weight = self.weight.system
        if needless and not weight.order and np.linalg.norm(weight.D, 2) < gamma:
            return Realization.static(np.zeros_like(plant.system.D.T))
        whole = self._absorbed(region)
        for penalty in self._penalties:
            tunable = whole.tunable_part(whole.standard(penalty), gamma)
            if tunable is not None:
                return self._trimmed(self.structure.controller(tunable))
        raise ConvergenceError(f"double precision cannot hold this design. {PRECISION_MEND}")

    def _trimmed(self, controller: Realization) -> Realization:
        """Without hidden states. One that is weak in the controller can still hold the loop."""
        smaller = minimal(controller)
        if smaller is controller:
            return controller
        before, after = (
            RationalLoop(self.plant.domain, self.generalized, K) for K in (controller, smaller)
        )
        harmless = before.effect_of(smaller) < _CANCELLED and after.slowest > 0
        return smaller if harmless else controller

    def check_square(self) -> None:
        if self.plant.system.inputs > self.plant.channels:
            raise ValueError(
                "spectral_zeros are supported for square plants; with more inputs than outputs S "
                "does not fix the controller. Leave them out, or give specs."
            )

    def with_zeros(
        self, central: Interpolant, zeros: Array, data: Data
    ) -> tuple[Realization, Interpolant]:
        """The design with these zeros and full-matrix conditions, on the central one's disc."""
        outside = RECIPROCAL @ central.to_disc
        check_size(data.degree, data.channels, "spectral_zeros")
        solution = solve(data, outside(zeros))
        f = solution._canonical[0].positive_real
        identity = np.eye(data.channels)
        # C = P^-1 (S^-1 - I), in a variable where none of these is infinite or singular.
        pivot = float(outside.inverse()(np.array(0.377)).real)
        change = Mobius(0, abs(pivot), 1, -pivot)
        gap = (change @ outside.inverse()).system(f.plus(-identity / 2))
        ratio = gap.inverse().plus(identity) @ change.system(self.weight.system)
        loop_gain = ratio.scaled(1 / central.gamma).plus(-identity)
        controller = change.system(self.plant.core).inverse() @ loop_gain
        controller = change.inverse().system(minimal(controller.equilibrated(), _CANCELLED))
        return controller, replace(central, solution=solution)
