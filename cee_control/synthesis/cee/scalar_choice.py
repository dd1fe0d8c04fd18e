"""A SISO solution of the CEE as a function of what may be chosen, with its derivatives.

The parameters are the `Sections` of the spectral zeros, the value of S at each added node, and the
log of gamma. Zeros and nodes are in the region's half-plane variable x.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import ConvergenceError
from ...interpolation import homotopy
from ...interpolation.basis import Basis
from ...interpolation.data import Conditions
from ...interpolation.equation import Equation, Iterate, zero_dynamics
from ...plants.region import Region, nonzero_sizes
from ...systems.checks import Array
from ...systems.factored import Factored, log_product
from ...systems.matrices import eigenvalues, mirrored
from ...systems.mobius import RECIPROCAL, Mobius
from ...systems.realization import Realization
from ...systems.sections import Sections, held
from .choice import ABOVE, BELOW, FIRST_GAMMA, margins_for
from .direct import divided
from .scalar import ScalarProblem, conditions_in
from .solved import Solved

#: A sharper zero only pins S to gamma at one frequency, which a lower gamma does as well.
_LEAST_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Frame:
    """What stays fixed: the conditions that must hold, the region, and the sizes of the zeros."""

    problem: ScalarProblem
    region: Region
    low: float
    high: float
    gamma_is_free: bool

    @cached_property
    def from_x(self) -> Mobius:
        """To the disc."""
        centre = np.sqrt(self.low * self.high)
        return Mobius(-1, centre, 1, centre)

    @cached_property
    def to_disc(self) -> Mobius:
        return self.from_x @ self.region.to_half_plane

    @cached_property
    def targets(self) -> list[tuple[Array, Array, Array]]:
        return self.problem.targets(self.to_disc)


@dataclass(frozen=True, eq=False)
class ScalarChoice:
    """The parameters, their CEE, and its solution."""

    frame: Frame
    zeros: Array
    gamma: float
    nodes: Array
    values: Array
    #: Where Newton's method starts: an earlier choice, and its q and g as moved to first order.
    near: tuple["ScalarChoice", Array] | None = None

    @cached_property
    def _node_points(self) -> Array:
        return self.frame.region.to_half_plane.inverse()(self.nodes)

    @cached_property
    def _node_rows(self) -> tuple[Array, Array]:
        """The basis at the added nodes, alone and times ``W / gamma``."""
        plain = self._basis(self.frame.from_x(self.nodes)).real
        return plain, plain * self.frame.problem.weight(self._node_points).real[
            :, None
        ] / self.gamma

    @cached_property
    def _basis(self) -> Basis:
        return Basis.over((RECIPROCAL @ self.frame.from_x)(self.zeros))

    @cached_property
    def _equation(self) -> Equation:
        own, (plain, unit) = (
            conditions_in(self._basis, self.frame.targets, self.gamma),
            self._node_rows,
        )
        weighted = np.vstack([own.weighted, self.values[:, None] * unit])
        return Equation.of(self._basis, Conditions(np.vstack([own.plain, plain]), weighted))

    @cached_property
    def _point(self) -> Iterate:
        if self.near is None:
            return homotopy.trace(self._equation)[-1]
        (before, both), circle = self.near, self._basis.circle
        # The two bases have different denominators.
        old, new = (RECIPROCAL(basis.poles) for basis in (before._basis, self._basis))
        ratio = np.exp(log_product(circle, old) - log_product(circle, new))
        q, g = self._basis.expansion(before._basis(circle) @ both * ratio[:, None]).T
        monic = 1 / (q[0] - g[0])
        q, g = (monic * x[:, None, None] for x in (q, g))
        found = homotopy.refine(self._equation, Iterate(q, g, np.atleast_2d(np.sum(q**2 - g**2))))
        if found is None:
            raise ConvergenceError("the CEE has no solution near the last one")
        return found

    @cached_property
    def _both(self) -> Array:
        return np.hstack([self._point.q[:, 0], self._point.g[:, 0]])

    @cached_property
    def poles(self) -> Array:
        """Those of S, in v."""
        inside = eigenvalues(zero_dynamics(self._basis, self._point.q))
        return (RECIPROCAL @ self.frame.to_disc).inverse()(inside)

    @cached_property
    def _tangents(self) -> tuple[Array, Array]:
        equation, n, added = self._equation, len(self.zeros), len(self.nodes)
        q, circle = self._point.q[:, 0, 0], self.frame.from_x.inverse()(self._basis.circle)
        pulls, swells = np.zeros((2, n + 1, n + added + 1))
        swells[:, :n] = Sections.of(self.zeros).slopes(np.abs(circle))
        pulls[n + 1 - added :, n:-1] = np.diag(self._node_rows[1] @ q)
        pulls[:, -1] = -equation.conditions.weighted @ q * self.frame.gamma_is_free
        swells = self._point.C[0, 0] * swells[:, None, None]
        moves = -np.linalg.solve(*equation.derivatives(self._point, pulls, swells))
        return moves[: n + 1], moves[n + 1 : -1]

    @property
    def added(self) -> int:
        return len(self.nodes)

    @property
    def gamma_is_free(self) -> bool:
        return self.frame.gamma_is_free

    def with_gamma(self, *, is_free: bool) -> "ScalarChoice":
        return replace(self, frame=replace(self.frame, gamma_is_free=is_free))

    def sensitivity(self, points: Array) -> Array:
        q, g = (self._basis(self.frame.to_disc(points)) @ self._both).T
        return np.asarray(self.gamma * g / q / self.frame.problem.weight(points))[:, None, None]

    def slopes(self, points: Array) -> tuple[Array, Array]:
        functions, (dq, dg) = self._basis(self.frame.to_disc(points)), self._tangents
        q, g = np.hsplit(functions @ self._both, 2)
        found = (functions @ dg - g / q * (functions @ dq)) / q
        found[:, -1:] += g / q * self.frame.gamma_is_free
        found *= self.gamma / self.frame.problem.weight(points)[:, None]
        units, values = np.ones(found.shape[1]), slice(len(self.zeros), -1)
        units[values] = 1 / np.abs(found[:, values]).max(axis=0)  # each moves S by at most 1
        return (found * units)[:, None, None], units

    def moved(self, step: Array) -> "ScalarChoice":
        frame, n = self.frame, len(self.zeros)
        zeros = held(Sections.of(self.zeros).moved(step[:n]), frame.low, frame.high, _LEAST_DAMPING)
        both = self._both + np.column_stack([tangent @ step for tangent in self._tangents])
        gamma = self.gamma * np.exp(step[-1] * frame.gamma_is_free)
        before = replace(self, near=None)  # so that the whole path is not kept
        return ScalarChoice(
            frame, zeros, gamma, self.nodes, self.values + step[n:-1], (before, both)
        )

    def grown(self, size: float) -> "ScalarChoice":
        """The same S with one more zero at ``-size``, and one more node at its mirror image."""
        own = self.frame.region.to_half_plane(self.frame.problem.all_conditions()[0])
        taken = np.append(self.nodes, own)
        sizes = size * 1.37 ** np.arange(len(taken) + 1)
        node = sizes[~np.isclose(taken[:, None], sizes, 0.1).any(axis=0)][:1] + 0j
        value = self.sensitivity(self.frame.region.to_half_plane.inverse()(node))[:, 0, 0].real
        zeros, nodes = np.append(self.zeros, -node), np.append(self.nodes, node)
        return ScalarChoice(self.frame, zeros, self.gamma, nodes, np.append(self.values, value))

    @cached_property
    def _solved(self) -> Solved:
        frame = self.frame
        problem = frame.problem.with_values(self._node_points, self.values + 0j)
        solution = frame.region, frame.to_disc, self.gamma, self._equation, self._point
        return divided(problem, problem.interpolant(*solution))

    def solved(self) -> Solved:
        """With the added conditions."""
        return self._solved

    @property
    def controller(self) -> Realization:
        K = self._solved.controller
        return K.realization() if isinstance(K, Factored) else K


def first(
    problem: ScalarProblem,
    gamma: float | None,
    speeds: tuple[float, float],
    shift: float,
    share: float,
) -> list[ScalarChoice]:
    """The central zeros, drawn in to the crossover; none if no region allows the given gamma."""
    (low, high), domain = speeds, problem.least.domain
    margins = margins_for(problem.least, speeds, share)
    region = margins.widest(lambda region: problem.sparing(region).allows(region, gamma or np.inf))
    if region is None:
        return []
    problem, is_free = problem.sparing(region), gamma is None
    usual = np.abs(problem.weight(domain.points(np.array(speeds)))).min()
    gamma = gamma or FIRST_GAMMA * max(problem.least_gamma(region), usual)
    points, nodes, values = problem.all_conditions()[0], np.zeros(0, complex), np.zeros(0)
    if not problem.values.any():  # S would be 0, so it is given a value high up
        nodes = np.array([high + 0j])
        points = np.append(points, region.to_half_plane.inverse()(nodes))
        needed = problem.with_values(points[-1:], np.ones(1)).least_gamma(region)
        values = np.array([min(0.9, gamma / FIRST_GAMMA / needed)])
    x, on_edge = region.to_half_plane(points), ~domain.unstable(points)
    sizes = nonzero_sizes(np.append(x[~on_edge], speeds))
    frame = Frame(problem, region, sizes.min() / BELOW, sizes.max() * ABOVE, is_free)
    crossover = shift * np.sqrt(low * high)
    near = -np.clip(np.abs(x), crossover / 2, 3 * crossover)
    mirror = held(
        np.where(on_edge & (x.imag == 0), near, -x.conj()), frame.low, 3 * shift * high, 0.4
    )
    # There is one zero fewer than conditions: the fastest real one goes, or half of a pair.
    real, upper = np.sort(mirror[mirror.imag == 0]), mirror[mirror.imag > 0]
    kept = np.append(real[1:], upper) if len(real) else np.append(-np.abs(upper[:1]), upper[1:])
    return [ScalarChoice(frame, mirrored(kept), gamma, nodes, values)]
