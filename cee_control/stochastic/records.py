"""A user's record as a checked array, and its sample covariances."""

from typing import Any

import control
import numpy as np
import scipy.fft

from ..systems.checks import EPS, Array, sampling_time

#: A channel with less than this share of its variance unexplained by the others repeats them.
_DEPENDENT = 1e-12

#: A step this many times the usual one is a gap; months differ by less.
_GAP = 1.5

#: Up to this many lags, plain products are faster than the FFT.
_FEW_LAGS = 40


def read_record(y: Any, dt: object) -> tuple[Array, float | bool]:
    """The record as a new array of shape (l, T) with zero mean, and its timebase."""
    if isinstance(y, control.TimeResponseData):
        y, period = _from_response(y)
        dt = period if dt is None else dt
    elif hasattr(y, "to_numpy") and hasattr(y, "index"):
        y = _from_pandas(y)
    else:
        y = _as_floats(y)
        if y.ndim == 2 and y.shape[0] > y.shape[1]:
            y = y.T
    if y.ndim not in (1, 2) or y.size == 0:
        raise ValueError(f"y must have shape (T,) or (l, T) with T > 0, not {y.shape}")
    record = np.ascontiguousarray(np.atleast_2d(y))
    for channel, samples in enumerate(record):
        bad = ~np.isfinite(samples)
        if bad.any():
            raise ValueError(
                f"y has NaN, infinity or a gap at sample {bad.argmax()} of channel {channel} "
                f"({bad.sum()} in all). Fill them in, or pass an unbroken stretch."
            )
        low, high = samples.min(), samples.max()
        if high - low <= 4 * EPS * abs(high) and len(samples) > 1:
            raise ValueError(f"y: channel {channel} is constant, so it has no spectrum; remove it")
        samples -= samples.mean()
    return record, sampling_time(True if dt is None else dt)


def _as_floats(y: Any) -> Array:
    if y is None or isinstance(y, str | bytes):
        raise TypeError(f"y must be an array of numbers, not {type(y).__name__}")
    try:
        if np.iscomplexobj(y):
            raise TypeError("it is complex")
        if np.ma.isMaskedArray(y):
            return np.ma.filled(y.astype(float), np.nan)
        return np.array(y, dtype=float)
    except TypeError as error:
        raise TypeError(f"y must be an array of real numbers ({error})") from error
    except ValueError as error:
        raise ValueError(f"y must hold numbers, in channels of one length ({error})") from error


def _from_response(response: control.TimeResponseData) -> tuple[Array, float | None]:
    outputs = np.array(response.y, dtype=float)
    if outputs.ndim == 3 and outputs.shape[1] > 1:
        raise ValueError(f"y holds {outputs.shape[1]} traces; pass a response with one")
    steps = np.diff(response.t)
    if len(steps) == 0:
        return outputs.reshape(len(outputs), -1), None
    period = float(f"{np.median(steps):.10g}")
    uneven = np.abs(steps - period) > 1e-3 * period
    if uneven.any():
        raise ValueError(
            f"y has a gap or an uneven step after sample {uneven.argmax()}; resample it"
        )
    return outputs.reshape(len(outputs), -1), period


def _from_pandas(table: Any) -> Array:
    times = np.asarray(getattr(table.index, "values", ()))
    regular = getattr(table.index, "freq", None) or getattr(table.index, "inferred_freq", None)
    if times.dtype.kind in "iufMm" and len(times) > 2 and not regular:
        steps = np.diff(times).astype(float)
        gaps = steps > _GAP * np.median(steps)
        if (steps > 0).all() and gaps.any():
            raise ValueError(
                f"y has a gap in its index after {table.index[gaps.argmax()]} (sample "
                f"{gaps.argmax()}). Fill it in, or pass y.to_numpy() to ignore the index."
            )
    try:
        return np.array(table.to_numpy(dtype=float, na_value=np.nan)).T
    except (TypeError, ValueError) as error:
        raise TypeError(f"y must have real numbers in every column ({error})") from error


def check_independent(variance: Array) -> None:
    """Refuse a record in which one channel is a combination of the others."""
    size = np.sqrt(np.diag(variance))
    values, vectors = np.linalg.eigh(variance / size / size[:, None])
    if values[0] < _DEPENDENT:
        involved = " and ".join(map(str, np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)))
        raise ValueError(
            f"y: channels {involved} are duplicated or linearly dependent; remove one of them"
        )


def sample_lags(record: Array, last: int) -> Array:
    """Biased covariances up to lag `last`: divided by T, so they are always positive definite."""
    ell, samples = record.shape
    if last <= _FEW_LAGS:
        products = [record[:, k:] @ record[:, : samples - k].T for k in range(last + 1)]
        return np.array(products) / samples
    # Blocks keep the time linear in T and the memory independent of it.
    size = scipy.fft.next_fast_len(min(samples, max(4 * last, 2**15)) + last, real=True)
    total = np.zeros((ell, ell, size // 2 + 1), complex)
    for start in range(0, samples, size - last):
        later = scipy.fft.rfft(record[:, start : start + size], size)
        earlier = scipy.fft.rfft(record[:, start : start + size - last], size)
        total += later[:, None] * earlier.conj()
    return np.moveaxis(scipy.fft.irfft(total, size)[..., : last + 1], -1, 0) / samples
