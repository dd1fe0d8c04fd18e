"""From a candidate's spectral zeros, and lags or values at a filter bank, to CEE solutions."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..errors import ConvergenceError
from ..interpolation import homotopy
from ..interpolation.basis import Basis, disc_taylor
from ..interpolation.data import Data
from ..interpolation.equation import Equation, Iterate, equation_of
from ..interpolation.model import Model
from ..interpolation.pair import Pair, sigma_of
from ..interpolation.process import Origin
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve_near, verified
from ..systems.checks import Array
from ..systems.realization import Realization
from .candidates import Candidate
from .variance import held_to

#: A Sigma with larger coefficients than this is a poor way to write its pair.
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
    #: Whether the model's own pair serves instead, as it does if the degree is below nl.
    is_pair: bool = False

    @staticmethod
    def of(candidate: Candidate, variance: Array, scale: Array, order: int | None) -> "Form":
        """In the given order, or else the least one that holds the model."""
        model, ell = model_of(candidate, variance, scale), len(scale)
        n = -(-model.order // ell) if order is None else order
        if np.array_equal(candidate.filter.Gamma, np.eye(model.order, k=ell)):
            return Form(model, n, np.zeros(n, complex), None)
        if ell == 1:
            return Form(model, n, np.linalg.eigvals(candidate.filter.Gamma).astype(complex), None)
        pair = Pair.of(candidate.filter.Gamma, np.linalg.solve(model.R, model.H))[0]
        sigma = sigma_of(pair.Gamma, pair.H, n)
        if model.order == (len(sigma) - 1) * ell and np.abs(sigma).max() < _TAME:
            return Form(model, n, np.zeros(n, complex), model.R @ sigma @ np.linalg.inv(model.R))
        n = len(sigma) - 1 if order is None else n
        return Form(model, n, np.zeros(n, complex), None, is_pair=True)


def model_of(candidate: Candidate, variance: Array, scale: Array) -> Model:
    """The candidate in the record's units. `variance` is each channel's, before that."""
    return held_to(candidate, variance).in_units(np.diag(scale), 0 * candidate.innovations)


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
    if form.is_pair:
        return solve_near(data, form.model, origin)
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


def confirmed(data: Data, form: Form, origin: Origin) -> CEESolution:
    """A model as the solution for these data, if it is seen to solve their CEE as it stands."""
    equation = equation_of(data, form.zeros, form.sigma)
    point = _iterate(form.model, data, equation)
    if equation.error(point) > homotopy.ACCEPTED:
        raise ConvergenceError("the model does not solve the CEE")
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
    identity, basis = np.eye(data.channels), cast(Basis, equation.basis)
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
