"""A SISO design from gamma and the spectral zeros: one CEE, then an exact division."""

from dataclasses import dataclass, replace

import numpy as np

from ...interpolation import homotopy
from ...interpolation.basis import Basis
from ...interpolation.data import Conditions, Data
from ...interpolation.equation import zero_dynamics
from ...interpolation.inputs import central_zeros
from ...interpolation.solve import scalar_equation, verified
from ...loops.options import Options
from ...plants.constraints import plant_conditions
from ...plants.limit import groups, least_norm, outer, scalar_limit
from ...plants.plant import Plant
from ...plants.region import Margins, Region
from ...plants.roots import cancelled
from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import NO_ROOTS, Factored
from ...systems.mobius import RECIPROCAL
from .division import free_factors
from .interpolant import Interpolant

#: Roots of the controller this close, relatively, are a common factor.
_COMMON = 1e-9


@dataclass(frozen=True, eq=False)
class ScalarProblem:
    """The conditions on ``W S``, at points v."""

    plant: Factored
    weight: Factored
    least: Region
    #: The conditions on S: the plant's own, then the added ones.
    points: Array
    values: Array
    #: Which poles and zeros of the plant, and which zeros of the weight, may be cancelled.
    free_poles: Array
    free_zeros: Array
    free_weight_zeros: Array
    options: Options

    @staticmethod
    def of(plant: Plant, weight: Plant, options: Options) -> "ScalarProblem":
        if plant.factored is None or weight.factored is None:
            raise TypeError("a scalar problem needs a SISO plant and weight")
        domain, rate = plant.domain, options.decay_rate
        shape = outer(weight.factored, domain)
        pairs = plant_conditions(plant, rate) + options.conditions
        points, values = np.array(pairs, complex).reshape(-1, 2).T
        poles, zeros, weight_zeros = (
            ~domain.slow(roots, rate) for roots in (plant.poles, plant.zeros, shape.all_zeros)
        )
        least = Region.for_decay(domain, rate)
        return ScalarProblem(
            plant.factored, shape, least, points, values, poles, zeros, weight_zeros, options
        )

    def all_conditions(self) -> tuple[Array, Array]:
        """With one more at each zero of W that S may not cancel by a pole of its own."""
        points, values = self.points, self.values
        for zero in self.weight.all_zeros[~self.free_weight_zeros]:
            same = np.flatnonzero(np.isclose(self.points, zero, rtol=1e-9, atol=0))
            point, value = (points[same[0]], values[same[0]]) if len(same) else (zero, 0)
            points, values = np.append(points, point), np.append(values, value)
        return points, values

    @property
    def margins(self) -> Margins:
        roots = [self.plant.poles, self.plant.zeros, self.weight.poles, self.weight.zeros]
        return Margins.around(self.least, self.all_conditions()[0], np.concatenate(roots))

    def least_gamma(self, region: Region) -> float:
        """The infimum of ``|W S|`` on the region's edge."""
        points, values = self.all_conditions()
        to_disc = region.to_disc(points)
        return least_norm(to_disc(points), values, self.weight.mapped(to_disc))

    def allows(self, region: Region, gamma: float) -> bool:
        try:
            return self.least_gamma(region) < gamma
        except BREAKDOWNS:
            return False

    def well_posed(self, gamma: float) -> "ScalarProblem":
        """With a value for S at infinity, if all conditions are zeros and so S would be 0."""
        if self.values.any():
            return self
        points, values = np.append(self.points, np.inf), np.append(self.values, 1)
        least = scalar_limit(self.least.domain, list(zip(points, values, strict=True)), self.weight)
        share = 0.5 * gamma / max(least, gamma)
        return replace(self, points=points, values=share * values)

    def solve(self, region: Region, gamma: float, zeros: Array | None) -> Interpolant:
        """Solve the CEE, with spectral zeros at these points v or else the central ones."""
        points, values = self.all_conditions()
        to_disc = region.to_disc(points if zeros is None else np.concatenate([points, zeros]))
        nodes = to_disc(points)
        basis = Basis.over(
            central_zeros(nodes, -1) if zeros is None else (RECIPROCAL @ to_disc)(zeros)
        )
        target = self.weight.mapped(to_disc) * Factored(NO_ROOTS, NO_ROOTS, 1 / gamma)

        plain, weighted = [], []
        for Z, e, value in groups(nodes, values):
            plain.append(basis.at_matrix(Z, e))
            weighted.append((value @ target.at_matrix(Z) if value.any() else value) @ plain[-1])
        equation = scalar_equation(basis, Conditions(np.vstack(plain), np.vstack(weighted)))

        upper = nodes.imag >= 0
        distinct, first, counts = np.unique(nodes[upper], return_index=True, return_counts=True)
        series = [
            (value * target.taylor(node, terms) if value else np.zeros(terms))[:, None, None]
            for node, value, terms in zip(distinct, values[upper][first], counts, strict=True)
        ]
        solution = verified(
            Data.from_schur(distinct, series), equation, homotopy.trace(equation)[-1]
        )
        return Interpolant(solution, to_disc, gamma, self.weight)

    def divide(self, interpolant: Interpolant) -> tuple[Factored, Factored, Factored]:
        """The controller, S and T.

        ``S = a x / d`` and ``T = b y / d``, where a and b have the known roots and d has the
        closed-loop poles. Only x and y are fitted, so nothing has to cancel numerically.
        """
        solution, outside = interpolant.solution, RECIPROCAL @ interpolant.to_disc
        q_roots = np.linalg.eigvals(zero_dynamics(solution._equation.basis, solution._point.q))
        d = np.append(outside.inverse()(q_roots), self.weight.all_zeros[self.free_weight_zeros])
        a = np.append(self.points[self.values == 0], self.weight.poles)
        b = self.points[self.values == 1]
        one = Factored(NO_ROOTS, NO_ROOTS, 1.0)
        nothing = Factored(NO_ROOTS, NO_ROOTS, 0.0)
        if len(b) > len(d):
            return nothing, one, nothing
        others = self.points[(self.values != 0) & (self.values != 1)]
        x, y = free_factors(interpolant, d, (a, b), (np.append(b, others), np.append(a, others)))
        if y is None:
            return nothing, one, nothing

        added = np.array([v for v, value in self.options.conditions if value == 1], complex)
        zeros = [y.zeros, self.plant.poles[self.free_poles], added[np.isfinite(added)]]
        poles = [x.zeros, self.plant.all_zeros[self.free_zeros], self.weight.poles]
        controller = Factored.of(
            np.concatenate(zeros),
            np.concatenate([*poles, self.options.poles]),
            y.gain / x.gain / self.plant.gain,
        )
        S, T = Factored.of(a, d) * x, Factored.of(b, d) * y
        return _coprime(controller), _coprime(S), _coprime(T)


def _coprime(function: Factored) -> Factored:
    zeros, poles, _ = cancelled(
        function.zeros, function.poles, lambda zero, pole: abs(zero - pole) <= _COMMON * abs(pole)
    )
    return Factored(zeros, poles, function.gain)
