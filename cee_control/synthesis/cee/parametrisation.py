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
from ...plants.region import Region
from ...systems.checks import Array
from ...systems.factored import log_product
from ...systems.matrices import eigenvalues
from ...systems.mobius import RECIPROCAL, Mobius
from ...systems.sections import Sections, held
from .interpolant import Interpolant
from .scalar import ScalarProblem, conditions_in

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
class Choice:
    """The parameters, their CEE, and its solution."""

    frame: Frame
    zeros: Array
    gamma: float
    nodes: Array
    values: Array
    #: Where Newton's method starts: an earlier choice, and its q and g as moved to first order.
    near: tuple["Choice", Array] | None = None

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

    def sensitivity(self, points: Array) -> Array:
        """S at points v."""
        q, g = (self._basis(self.frame.to_disc(points)) @ self._both).T
        return np.asarray(self.gamma * g / q / self.frame.problem.weight(points))

    def slopes(self, points: Array) -> Array:
        """Those of S, a column for each parameter."""
        functions, (dq, dg) = self._basis(self.frame.to_disc(points)), self._tangents
        q, g = np.hsplit(functions @ self._both, 2)
        found = (functions @ dg - g / q * (functions @ dq)) / q
        found[:, -1:] += g / q * self.frame.gamma_is_free
        return np.asarray(found * self.gamma / self.frame.problem.weight(points)[:, None])

    def moved(self, step: Array) -> "Choice":
        frame, n = self.frame, len(self.zeros)
        zeros = held(Sections.of(self.zeros).moved(step[:n]), frame.low, frame.high, _LEAST_DAMPING)
        both = self._both + np.column_stack([tangent @ step for tangent in self._tangents])
        gamma = self.gamma * np.exp(step[-1] * frame.gamma_is_free)
        before = replace(self, near=None)  # so that the whole path is not kept
        return Choice(frame, zeros, gamma, self.nodes, self.values + step[n:-1], (before, both))

    def grown(self, size: float) -> "Choice":
        """The same S with one more zero at ``-size``, and one more node at its mirror image."""
        own = self.frame.region.to_half_plane(self.frame.problem.all_conditions()[0])
        taken = np.append(self.nodes, own)
        sizes = size * 1.37 ** np.arange(len(taken) + 1)
        node = sizes[~np.isclose(taken[:, None], sizes, 0.1).any(axis=0)][:1] + 0j
        value = self.sensitivity(self.frame.region.to_half_plane.inverse()(node)).real
        zeros, nodes = np.append(self.zeros, -node), np.append(self.nodes, node)
        return Choice(self.frame, zeros, self.gamma, nodes, np.append(self.values, value))

    def solved(self) -> tuple[ScalarProblem, Interpolant]:
        """The problem with the added conditions, and its verified solution."""
        frame = self.frame
        problem = frame.problem.with_values(self._node_points, self.values + 0j)
        solution = frame.region, frame.to_disc, self.gamma, self._equation, self._point
        return problem, problem.interpolant(*solution)
