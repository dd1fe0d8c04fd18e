"""A MIMO design from gamma and the spectral zeros."""

from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError
from ..interpolation.inputs import check_size
from ..interpolation.solve import solve
from ..systems.checks import BREAKDOWNS, Array
from ..systems.minimal import minimal
from ..systems.mobius import RECIPROCAL, Mobius
from ..systems.realization import Realization
from .interpolant import Interpolant, embed, nodes_of
from .loops.loop import PRECISION_MEND, Loop
from .options import Options
from .plants.constraints import plant_conditions
from .plants.plant import Plant
from .plants.region import Margins, Region
from .search.stack import Stack, Weights
from .search.starts import speed_range
from .search.structure import Structure

#: What the spare inputs of a wide plant cost, in turn; see `Stack`.
_PENALTIES = (1e-2, 1e-5)

#: Modes that the interpolation conditions cancel are hidden to about this.
_CANCELLED = 1e-7


@dataclass(frozen=True, eq=False)
class MatrixProblem:
    """The directional conditions on ``W S``, taken as they are."""

    plant: Plant
    weight: Plant
    structure: Structure
    margins: Margins

    @staticmethod
    def of(plant: Plant, weight: Plant, options: Options) -> "MatrixProblem":
        domain, rate = plant.domain, options.decay_rate
        structure = Structure.of(plant.system, options, domain, speed_range(plant, (), rate))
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
            plant, weight, structure, Margins(least, 0.913 * margins.slow, 0.877 * margins.fast)
        )

    def _stacks(self, region: Region) -> list[Stack]:
        system = self.plant.system
        weights = Weights.on(system, [("S", region.to_half_plane.system(self.weight.system))])
        penalties = _PENALTIES if system.inputs > system.outputs else _PENALTIES[:1]
        return [self.structure.stack(region, weights, penalty) for penalty in penalties]

    def least_gamma(self, region: Region) -> float:
        """The infimum of ``|W S|`` on the region's edge, to a percent."""
        try:
            return self._stacks(region)[-1].least_gamma(0.01)
        except BREAKDOWNS:
            return np.inf

    def allows(self, region: Region, gamma: float) -> bool:
        try:
            return any(stack.feasible(gamma) for stack in self._stacks(region))
        except BREAKDOWNS:
            return False

    def interpolant(self, controller: Realization, region: Region, gamma: float) -> Interpolant:
        """The CEE of the central controller, with full-matrix conditions on the same region."""
        loop = Loop(self.plant.domain, self.plant.system, controller)
        contraction = minimal(loop.contraction(self.weight.system, gamma))
        nodes = nodes_of(self.plant, self.weight, self.structure.options)
        solution, to_disc = embed(contraction, region, nodes)
        return Interpolant(solution, to_disc, gamma, self.weight.system)

    def central(self, region: Region, gamma: float) -> Realization:
        """The controller of the directional problem's central solution."""
        plant, options = self.plant, self.structure.options
        needless = not (
            plant.domain.slow(plant.poles, options.decay_rate).any() or options.conditions
        )
        weight = self.weight.system
        if needless and not weight.order and np.linalg.norm(weight.D, 2) < gamma:
            return Realization.static(np.zeros_like(plant.system.D.T))
        for stack in self._stacks(region):
            free = self.structure.free_part(region, stack, gamma)
            if free is not None:
                return self._trimmed(self.structure.controller(free))
        raise ConvergenceError(f"double precision cannot hold this design. {PRECISION_MEND}")

    def _trimmed(self, controller: Realization) -> Realization:
        """Without hidden states. One that is weak in the controller can still hold the loop."""
        smaller = minimal(controller)
        if smaller is controller:
            return controller
        before, after = (
            Loop(self.plant.domain, self.plant.system, K) for K in (controller, smaller)
        )
        harmless = before.effect_of(smaller) < _CANCELLED and after.slowest > 0
        return smaller if harmless else controller

    def with_zeros(self, central: Interpolant, zeros: Array) -> tuple[Realization, Interpolant]:
        """The design with the central one's full-matrix conditions and these spectral zeros."""
        data, outside = central.solution._data, RECIPROCAL @ central.to_disc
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
        return controller, Interpolant(solution, central.to_disc, central.gamma, central.weight)
