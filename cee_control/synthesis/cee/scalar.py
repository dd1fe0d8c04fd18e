"""A SISO design from gamma and the spectral zeros: one CEE, then an exact division."""

from dataclasses import dataclass, replace

import numpy as np

from ...interpolation import homotopy
from ...interpolation.basis import Basis
from ...interpolation.data import Conditions, Data
from ...interpolation.equation import Equation, Iterate, zero_dynamics
from ...interpolation.inputs import central_zeros
from ...interpolation.solve import verified
from ...loops.options import Options
from ...plants.constraints import plant_conditions
from ...plants.limit import groups, least_norm, outer, scalar_limit
from ...plants.plant import Plant
from ...plants.region import Margins, Region
from ...plants.roots import cancelled
from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import NO_ROOTS, Factored
from ...systems.mobius import RECIPROCAL, Mobius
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
    #: How many of the conditions are the plant's own.
    own: int

    @staticmethod
    def of(plant: Plant, weight: Plant, options: Options) -> "ScalarProblem":
        if plant.factored is None or weight.factored is None:
            raise TypeError("a scalar problem needs a SISO plant and weight")
        domain, rate = plant.domain, options.decay_rate
        shape = outer(weight.factored, domain)
        own = plant_conditions(plant, rate)
        # A SISO loop has one channel, so the poles that weights ask for in it are conditions too.
        options = replace(options, poles=options.poles_on(0), channel_poles=())
        pairs = own + options.conditions
        points, values = np.array(pairs, complex).reshape(-1, 2).T
        poles, zeros, weight_zeros = (
            ~domain.slow(roots, rate) for roots in (plant.poles, plant.zeros, shape.all_zeros)
        )
        least = Region.for_decay(domain, rate)
        return ScalarProblem(
            plant.factored,
            shape,
            least,
            points,
            values,
            poles,
            zeros,
            weight_zeros,
            options,
            len(own),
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

    def with_values(self, points: Array, values: Array) -> "ScalarProblem":
        """With more conditions on S."""
        added = tuple(zip(points, values, strict=True))
        return replace(
            self,
            points=np.append(self.points, points),
            values=np.append(self.values, values),
            options=replace(self.options, values=self.options.values + added),
        )

    def sparing(self, region: Region) -> "ScalarProblem":
        """With conditions at the plant's stable roots in the region too, so they are not cancelled.

        That costs no states. A pole is spared only at the slow end: S cannot be 0 far up.
        """
        poles, zeros = self.plant.poles, self.plant.all_zeros
        slow = self.free_poles & (replace(region, fast=0.0).to_half_plane(poles).real > 0)
        inside = self.free_zeros & (region.to_half_plane(zeros).real > 0)
        return replace(
            self,
            points=np.concatenate([self.points, poles[slow], zeros[inside]]),
            values=np.concatenate([self.values, np.zeros(slow.sum()), np.ones(inside.sum())]),
            free_poles=self.free_poles & ~slow,
            free_zeros=self.free_zeros & ~inside,
        )

    def targets(self, to_disc: Mobius) -> list[tuple[Array, Array, Array]]:
        """The conditions on ``W S`` on the disc, as `groups` has them."""
        points, values = self.all_conditions()
        weight = self.weight.mapped(to_disc)
        return [
            (Z, e, value @ weight.at_matrix(Z) if value.any() else value)
            for Z, e, value in groups(to_disc(points), values)
        ]

    def solve(self, region: Region, gamma: float, zeros: Array | None) -> Interpolant:
        """Solve the CEE, with spectral zeros at these points v or else the central ones."""
        points = self.all_conditions()[0]
        to_disc = region.to_disc(points if zeros is None else np.concatenate([points, zeros]))
        basis = Basis.over(
            central_zeros(to_disc(points), -1) if zeros is None else (RECIPROCAL @ to_disc)(zeros)
        )
        equation = Equation.of(basis, conditions_in(basis, self.targets(to_disc), gamma))
        return self.interpolant(region, to_disc, gamma, equation, homotopy.trace(equation)[-1])

    def interpolant(
        self, region: Region, to_disc: Mobius, gamma: float, equation: Equation, point: Iterate
    ) -> Interpolant:
        """Of a solution of this problem's CEE, once it is seen to take the values."""
        points, values = self.all_conditions()
        nodes = to_disc(points)
        target = self.weight.mapped(to_disc) * Factored(NO_ROOTS, NO_ROOTS, 1 / gamma)
        upper = nodes.imag >= 0
        distinct, first, counts = np.unique(nodes[upper], return_index=True, return_counts=True)
        series = [
            (value * target.taylor(node, terms) if value else np.zeros(terms))[:, None, None]
            for node, value, terms in zip(distinct, values[upper][first], counts, strict=True)
        ]
        solution = verified(Data.from_schur(distinct, series), equation, point)
        return Interpolant(solution, to_disc, gamma, self.weight, region)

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


def conditions_in(
    basis: Basis, targets: list[tuple[Array, Array, Array]], gamma: float
) -> Conditions:
    """Those on ``W S / gamma``."""
    plain = [basis.at_matrix(Z, e) for Z, e, _ in targets]
    weighted = [value @ rows / gamma for (_, _, value), rows in zip(targets, plain, strict=True)]
    none = np.zeros((0, len(basis)))
    return Conditions(np.vstack([none, *plain]), np.vstack([none, *weighted]))


def _coprime(function: Factored) -> Factored:
    zeros, poles, _ = cancelled(
        function.zeros, function.poles, lambda zero, pole: abs(zero - pole) <= _COMMON * abs(pole)
    )
    return Factored(zeros, poles, function.gain)
