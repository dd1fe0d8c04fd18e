"""A model that a user gives as the source of spectral zeros."""

from typing import Any

import control
import numpy as np

from ..interpolation.model import Model
from ..systems.checks import TINY, numeric_array
from ..systems.matrices import spectral_radius
from ..systems.minimal import minimal
from ..systems.realization import Realization


def is_model(value: object) -> bool:
    return isinstance(getattr(value, "spectral_factor", value), control.LTI)


def read_model(model: Any, channels: int, dt: float | bool) -> tuple[Model, float | bool]:
    """The model in innovations form, and the timebase that it shares with the lags."""
    V = getattr(model, "spectral_factor", model)
    if not isinstance(V, control.StateSpace | control.TransferFunction):
        raise TypeError(f"spectral_zeros: a {type(V).__name__} has no zeros; give a fitted model")
    if (V.noutputs, V.ninputs) != (channels, channels):
        raise ValueError(
            f"spectral_zeros: the model's shape is {V.noutputs} x {V.ninputs}, but the lags have "
            f"{channels} channel(s). Give a square spectral factor of the same channels."
        )
    timebase = _shared_timebase(True if V.dt is None else V.dt, dt)
    factor = _spectral_factor(V, is_minimal=V is not model)
    K, R = np.linalg.solve(factor.D.T, factor.B.T).T, np.linalg.cholesky(factor.D @ factor.D.T)
    return Model.of_factor(factor.A, K, factor.C, R, 0 * R), timebase


def _shared_timebase(own: float | bool, dt: float | bool) -> float | bool:
    if not own:
        raise ValueError(
            "spectral_zeros: the model's timebase is continuous, and lags are in discrete time. "
            "Sample it at the period of the lags."
        )
    if own is not True and dt is not True and not np.isclose(own, dt, rtol=1e-9, atol=0):
        raise ValueError(
            f"spectral_zeros: the model's timebase is dt = {own:g}, but that of the lags is "
            f"dt = {dt:g}. Give a model of the same sampling period."
        )
    return own if dt is True else dt


def _spectral_factor(V: Any, *, is_minimal: bool) -> Realization:
    """Once it is seen to be one."""
    if isinstance(V, control.TransferFunction):  # python-control's conversion hangs on a NaN
        numeric_array(np.concatenate([*V.num_array.flat, *V.den_array.flat]), "spectral_zeros")
    states = control.ss(V)
    A, B, C, D = (numeric_array(getattr(states, x), "spectral_zeros", real=True) for x in "ABCD")
    if np.linalg.matrix_rank(D / np.linalg.norm(D, axis=1, keepdims=True).clip(TINY)) < len(D):
        raise ValueError(
            "spectral_zeros: the model's D is singular, so it has a zero at infinity. Give a "
            "spectral factor, which has no delay."
        )
    factor = Realization(A, B, C, D)
    if not is_minimal:  # in z - 1, so that fast sampling hides no state
        factor = minimal(factor.shifted(-1)).shifted(1)
    for what, system in (("pole", factor), ("zero", factor.inverse())):
        if (radius := spectral_radius(system.A)) >= 1:
            raise ValueError(
                f"spectral_zeros: the model has a {what} of modulus {radius:.6g}. Give a spectral "
                "factor, which is stable and minimum phase."
            )
    return factor
