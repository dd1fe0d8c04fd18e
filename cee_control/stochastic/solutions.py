"""From a candidate's spectral zeros, and lags or values at a filter bank, to CEE solutions."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ConvergenceError
from ..interpolation import homotopy
from ..interpolation.data import Data
from ..interpolation.equation import Equation, Iterate
from ..interpolation.inputs import polynomial_radius
from ..interpolation.model import Model, disc_taylor
from ..interpolation.process import Origin
from ..interpolation.solution import CEESolution
from ..interpolation.solve import equation_of, verified
from ..systems.checks import Array
from ..systems.realization import Realization
from .candidates import Candidate, highest_order
from .likelihood import Filter
from .variance import held_to

#: Sigma takes more lags than the degree needs while its coefficients would be larger than this.
_TAME = 1e3

#: Up to this many unknowns, the homotopy is followed where Newton's method alone fails.
_AFFORDABLE = 200

#: Up to this many, the rounding of a model's own lags is mended by least squares.
_MENDED = 1000

#: Newton's method may move a model that already solves the CEE by this much, relatively. More is
#: the rounding of nearly singular lags, amplified.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Form:
    """A model in the record's units, written as ``A^-1 Sigma R`` of order n."""

    model: Model
    order: int
    #: The n zeros of a scalar sigma, and the coefficients of a Sigma that is not scalar.
    zeros: Array
    sigma: Array | None

    @staticmethod
    def of(candidate: Candidate, variance: Array, scale: Array, order: int | None) -> "Form":
        """In the given order, or else the least one that holds the model well."""
        model, ell = model_of(candidate, variance, scale), len(scale)
        filter = replace(candidate.filter, H=model.H / scale[:, None])
        least = -(-filter.degree // ell) if order is None else order
        if np.array_equal(filter.Gamma, np.eye(filter.degree, k=ell)):
            return Form(model, least, np.zeros(least, complex), None)
        if ell == 1:
            return Form(model, least, np.linalg.eigvals(filter.Gamma).astype(complex), None)
        most = least if order else min(max(filter.degree, least + 2), highest_order(ell))
        for n in range(least, most + 1):
            sigma = _left_denominator(
                filter, np.linalg.cholesky(candidate.innovations), n, n == most
            )
            if sigma is not None:
                return Form(model, n, np.zeros(n, complex), scale[:, None] * sigma / scale)
        raise ConvergenceError("the estimated spectral zeros have no stable Sigma of this order")


def model_of(candidate: Candidate, variance: Array, scale: Array) -> Model:
    """The candidate in the record's units. `variance` is each channel's, before that."""
    return held_to(candidate, variance).in_units(np.diag(scale), 0 * candidate.innovations)


def _left_denominator(filter: Filter, root: Array, order: int, any_size: bool) -> Array | None:
    """The least monic Sigma of this order for which ``Sigma H (zI - Gamma)^-1`` is a polynomial.

    Where ``order * l`` exceeds the degree, its further zeros cancel in the model.
    """
    ell, rows = len(root), [np.linalg.solve(root, filter.H)]
    for _ in range(order):
        rows.append(rows[-1] @ filter.Gamma)
    seen = np.vstack(rows[-2::-1])
    solved, _, rank, _ = np.linalg.lstsq(seen.T, -rows[-1].T, rcond=1e-12)
    sigma = np.vstack([np.eye(ell), solved]).reshape(-1, ell, ell).swapaxes(1, 2)
    tame = any_size or np.abs(solved).max() < _TAME
    if rank < filter.degree or not tame or polynomial_radius(sigma) >= 1:
        return None
    return root @ sigma @ np.linalg.inv(root)


def data_of(model: Model, order: int, bank: Array | None) -> Data:
    """The model's lags 0 to `order`, or its values at a filter bank; the Pick test holds."""
    poles = np.zeros(order + 1, complex)
    if bank is not None:
        poles[: len(bank)] = bank
    nodes, counts = np.unique(poles[poles.imag >= 0], return_counts=True)
    series = (model.taylor(node, count) for node, count in zip(nodes, counts, strict=True))
    return Data.normalised(
        nodes, tuple(w if z.imag else w.real for z, w in zip(nodes, series, strict=True))
    )


def own_solution(form: Form, bank: Array | None, origin: Origin) -> CEESolution:
    """Solve the CEE of the model's own data and zeros, by Newton's method from the model."""
    data = data_of(form.model, form.order, bank)
    equation = equation_of(data, form.zeros, form.sigma)
    start = _iterate(form.model, data, equation)
    if equation.error(start) > homotopy.ACCEPTED and start.q.size <= _MENDED:
        start = min(start, equation.holding_poles(start), key=equation.error)
    point = homotopy.refine(equation, start)
    if point is None or (_strays(start, point) and equation.error(start) <= homotopy.ACCEPTED):
        if equation.error(start) > homotopy.ACCEPTED:
            raise ConvergenceError("double precision cannot hold the estimated model's CEE")
        point = start
    return verified(data, equation, point, origin, form.model.order)


def _strays(start: Iterate, point: Iterate) -> bool:
    """Whether the innovations have moved, in any direction however weak."""
    change = np.linalg.eigvals(np.linalg.solve(start.C, point.C)) - 1
    return bool(np.abs(change).max() > _ROUNDING)


def solution_for(data: Data, form: Form, origin: Origin) -> CEESolution:
    """Solve the CEE of other data with the model's zeros."""
    equation = equation_of(data, form.zeros, form.sigma)
    point = homotopy.refine(equation, _iterate(form.model, data, equation))
    if point is None and equation.sigma.size > _AFFORDABLE:
        raise ConvergenceError("the CEE of these lags has no solution near the estimated model")
    return verified(data, equation, point or homotopy.trace(equation)[-1], origin)


def _iterate(model: Model, data: Data, equation: Equation) -> Iterate:
    """A model with the equation's zeros, as ``a = Sigma R V^-1`` and ``b = 2 a f``.

    Both are formed on the state of ``V^-1``, where the poles that cancel in b do not appear.
    """
    unit = model.in_units(np.linalg.inv(data.scale), np.zeros_like(model.D))
    identity, basis = np.eye(data.channels), equation.basis
    drives = np.hstack([-unit.K, 2 * (unit.G - unit.K @ unit.D)])
    both = Realization(unit.Gamma, drives, unit.H, np.hstack([identity, 2 * unit.D]))
    if basis.poles.any():
        series = basis.expansion(both(basis.circle.conj()))
    else:  # the basis is the powers of z
        markov = disc_taylor(both, 0, len(basis)).real
        series = np.zeros_like(markov)
        for k in np.flatnonzero(equation.sigma.any(axis=(1, 2))):
            series[k:] += equation.sigma[k] @ markov[: len(markov) - k]
    a, b = np.split(series, 2, axis=2)
    return Iterate((a + b) / 2, (b - a) / 2, unit.R @ unit.R.T)
