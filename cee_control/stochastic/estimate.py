"""Spectral estimation from a record."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ConvergenceError
from ..interpolation.data import Data
from ..interpolation.inputs import (
    MAX_UNKNOWNS,
    check_size,
    disc_points,
    parse_zeros,
    split_sigma,
    with_conjugates,
)
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve
from ..systems.checks import EPS, Array, count, guarded
from .lags import lag_data
from .records import check_independent, read_record, sample_lags
from .zeros import Likelihood, lags_needed

#: The highest order that is chosen automatically.
_HIGHEST_ORDER = 30

#: Estimated zeros that no model with the data's values can have are pulled in by these factors.
_SHRINKAGE = (1.0, 0.99, 0.95, 0.8, 0.5)


@guarded
def estimate_spectrum(
    y: Any,
    order: int | None = None,
    spectral_zeros: ArrayLike | str | None = "auto",
    *,
    nodes: ArrayLike | None = None,
    dt: float | bool | None = None,
) -> CEESolution:
    """Fit a stochastic model to a record, after removing its mean.

    Parameters
    ----------
    y : array_like, TimeResponseData, pandas Series or DataFrame
        Shape (T,) or (l, T). An array with more rows than columns is read as (T, l).
    order : int, optional
        n, so that the model has degree at most nl. By default what `nodes` or `spectral_zeros`
        imply, or else the order that minimises the Hannan-Quinn criterion.
    spectral_zeros : "auto", array_like or None
        "auto" estimates them by maximum likelihood; None gives the maximum-entropy model.
    nodes : array_like, optional
        The n + 1 poles of a filter bank (THREE), repeated for multiplicity; any that are missing
        are 0. A pole near the unit circle sharpens the resolution at its frequency.
        By default the model matches lags 0 to n.
    dt : float or True, optional
        The timebase of the model. By default that of a `TimeResponseData`, or else True.

    Returns
    -------
    CEESolution

    Examples
    --------
    >>> import numpy as np, scipy.signal, cee_control as cee
    >>> noise = np.random.default_rng(0).normal(size=20000)
    >>> sol = cee.estimate_spectrum(scipy.signal.lfilter([1, 0.5], [1, -0.8], noise))
    >>> sol.degree, sol.spectral_zeros.real.round(1)
    (1, array([-0.5]))
    """
    automatic = isinstance(spectral_zeros, str)
    if automatic and spectral_zeros != "auto":
        raise ValueError(f'spectral_zeros must be "auto", None or points, not {spectral_zeros!r}')
    record, timebase = read_record(y, dt)
    ell, samples = record.shape
    bank = None if nodes is None else with_conjugates(disc_points(nodes, "nodes"))
    n = _stated_order(order, None if automatic else spectral_zeros, bank)
    check_size(n or 0, ell, "order")
    if samples < 2 * ((n or 0) + 1) * ell:
        raise ValueError(
            f"y is too short: order {n or 0} with {ell} channel(s) needs at least "
            f"{2 * ((n or 0) + 1) * ell} samples, not {samples}. Lower the order."
        )

    last = max(n or 0, _memory(bank), lags_needed(ell, samples) if automatic or n is None else 0)
    lags = sample_lags(record, min(last, samples - 1))
    check_independent(lags[0])
    if automatic or n is None:
        likelihood = Likelihood(lags[: max(lags_needed(ell, samples), n or 0) + 1], samples)
        highest = min(_HIGHEST_ORDER, samples // (10 * ell), MAX_UNKNOWNS // ell**2 - 1)
        if n is not None:
            sigma = likelihood.sigma(n)
        elif automatic:
            n, sigma = likelihood.order_and_sigma(highest)
        else:
            n = likelihood.autoregressive_order(highest)
    data = lag_data(lags[: n + 1]) if bank is None else _bank_data(lags, bank, n)
    if not automatic:
        return solve(data, *parse_zeros(data, spectral_zeros, None), dt=timebase)
    for factor in _SHRINKAGE:
        try:
            pulled = sigma * factor ** np.arange(n + 1)[:, None, None]
            return solve(data, *split_sigma(pulled), dt=timebase)
        except ConvergenceError:
            continue
    return solve(data, *parse_zeros(data, None, None), dt=timebase)


def _stated_order(order: int | None, spectral_zeros: object, bank: Array | None) -> int | None:
    """The order that the arguments fix, if they do."""
    if order is not None:
        n = count(order, "order")
    elif spectral_zeros is not None:
        n = len(with_conjugates(disc_points(spectral_zeros, "spectral_zeros")))
    elif bank is not None:
        n = max(len(bank) - 1, 0)
    else:
        return None
    if bank is not None and len(bank) > n + 1:
        raise ValueError(
            f"nodes: {len(bank)} poles, conjugates included, make a model of order "
            f"{len(bank) - 1}, but order or spectral_zeros says {n}"
        )
    return n


def _memory(bank: Array | None) -> int:
    """The lag past which the bank's impulse responses are below rounding."""
    if bank is None or not bank.any():
        return 0
    return int((np.log(EPS) - 4 * len(bank)) / np.log(np.abs(bank).max())) + len(bank)


def _bank_data(lags: Array, bank: Array, order: int) -> Data:
    """The Taylor coefficients of the sample Caratheodory function at the bank's poles.

    The periodogram is not negative, so these pass the Pick test, which values fitted to the
    covariance of the bank's outputs need not.
    """
    poles = np.concatenate([bank, np.zeros(order + 1 - len(bank))])
    nodes, multiplicities = np.unique(poles[poles.imag >= 0], return_counts=True)
    series = np.concatenate([lags[:1] / 2, lags[1:]])
    k = np.arange(len(series))
    values = []
    for node, multiplicity in zip(nodes, multiplicities, strict=True):
        weights, terms = (node if node.imag else node.real) ** k, []
        for j in range(multiplicity):
            terms.append(np.tensordot(weights, series, 1))
            weights = np.roll(weights, 1) * k / (j + 1)
        values.append(np.array(terms))
    return Data.normalised(nodes, tuple(values))
