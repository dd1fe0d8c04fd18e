"""From data and spectral zeros to a verified solution."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..systems.checks import Array, guarded
from . import homotopy
from .basis import Basis
from .data import Conditions, Data
from .equation import Equation, Iterate
from .inputs import parse_data, parse_zeros
from .pick import pick_test
from .process import Origin
from .solution import CEESolution


@guarded
def interpolate(
    nodes: ArrayLike,
    values: Sequence[ArrayLike] | Array,
    spectral_zeros: ArrayLike | None = None,
    *,
    sigma: ArrayLike | None = None,
) -> CEESolution:
    """Find the real Caratheodory function of bounded degree that takes the given values.

    With n + 1 conditions on an l x l function, the interpolant has degree at most nl.

    Parameters
    ----------
    nodes : array_like
        Distinct points of the open unit disc. A complex node without its conjugate stands for
        the pair.
    values : sequence
        For each node, the Taylor coefficients ``f^(k)(z) / k!``: a number, a 1-D sequence, an
        l x l matrix or an (n_j, l, l) array.
    spectral_zeros : array_like, optional
        The n zeros of the spectral factor, in the open disc. By default those of the central
        (maximum-entropy) solution.
    sigma : array_like, optional
        Instead of zeros, the (n + 1, l, l) coefficients of the monic Sigma(z), highest power
        first, in ``V(z) = A(z)^-1 Sigma(z) R``.

    Returns
    -------
    CEESolution

    Raises
    ------
    InfeasibleError
        If the Pick matrix is not positive definite.
    ConvergenceError
        If double precision cannot hold the interpolant.

    Examples
    --------
    >>> import cee_control as cee
    >>> sol = cee.interpolate([0.0, 0.5], [1.0, 2.0], spectral_zeros=[-0.3])
    >>> round(float(sol(0.5).real), 9), sol.degree
    (2.0, 1)
    """
    data = parse_data(nodes, values)
    zeros, matrix = parse_zeros(data, spectral_zeros, sigma)
    pick_test(data)
    return solve(data, zeros, matrix)


def solve(
    data: Data, zeros: Array, sigma: Array | None = None, origin: Origin | None = None
) -> CEESolution:
    """Solve feasible data, with sigma given by its zeros or as a matrix polynomial."""
    equation = equation_of(data, zeros, sigma)
    return verified(data, equation, homotopy.trace(equation)[-1], origin)


def equation_of(data: Data, zeros: Array, sigma: Array | None) -> Equation:
    """The CEE of these data and spectral zeros."""
    basis = Basis.over(zeros)
    if sigma is None:
        return scalar_equation(basis, data.conditions(basis))
    return Equation(basis, data.conditions(basis), np.linalg.solve(data.scale, sigma @ data.scale))


def scalar_equation(basis: Basis, conditions: Conditions) -> Equation:
    """The CEE whose Sigma is the basis' own sigma times the identity."""
    ell = len(conditions.plain) // len(basis)
    sigma = np.zeros((len(basis), ell, ell))
    sigma[0] = np.eye(ell)
    return Equation(basis, conditions, sigma)


def verified(
    data: Data,
    equation: Equation,
    point: Iterate,
    origin: Origin | None = None,
    rank: int | None = None,
) -> CEESolution:
    """The solution object, once it is seen to take the data's values."""
    solution = CEESolution(data, equation, point, origin or Origin(), rank)
    solution._verify()
    return solution
