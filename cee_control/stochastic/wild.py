"""Wild samples: single readings so far off that they set the floor of the whole spectrum.

The sample whose mending takes most off the errors of a short autoregression is mended, and then the
next. A wild one leaves its neighbours as they were. A step needs a long run of them, a burst leaves
large errors about it, and a blow leaves the record moving.
"""

import numpy as np

from ..systems.checks import Array
from .gaps import interpolated
from .lattice import Lattice

_ORDER = 8

#: A wild sample is this many times the usual error off, in the whole record and in so many samples
#: on each side.
_FAR, _AROUND = 8.0, 30

#: The most in a row, around one of them, and in all. More are a burst.
_LONGEST, _CROWD, _MOST = 3, 6, 100

#: They matter if together they are this share of all the errors, which is 1 dB on the floor.
_MATERIAL = 0.2


def wild_samples(channel: Array) -> list[int]:
    """Their positions; none unless they matter."""
    x = interpolated(channel[None])[0] if np.isnan(channel.sum()) else channel
    order = min(_ORDER, len(x) // 8)
    if not order:
        return []
    if np.abs(x).argmax() < order <= np.abs(x[::-1]).argmax():  # the first samples have no errors
        return sorted(len(x) - 1 - t for t in wild_samples(channel[::-1]))
    whitener = Lattice.of([x[None]], order, 1e-12).forward[-1][0]
    errors = np.convolve(x, whitener, "valid")
    places = _suspects(x, whitener, errors)
    if not len(places):
        return []
    mended = _mended(x, whitener, places)
    places = places[(np.abs(places[:, None] - places) <= _AROUND).sum(axis=1) <= _CROWD]
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    wild = [t for run in runs if len(run) for t in _wild_among(run, x, mended, whitener)]
    if not wild:
        return []
    left = np.convolve(_mended(x, whitener, np.array(wild)), whitener, "valid")
    if left @ left > (1 - _MATERIAL) * (errors @ errors):
        return []
    return [int(t) for t in wild if not np.isnan(channel[t])]


def _suspects(x: Array, whitener: Array, errors: Array) -> Array:
    usual = 1.5 * np.median(np.abs(errors[:: 1 + len(errors) // 5000]))
    least = max((_FAR * usual) ** 2, _MATERIAL / _MOST * (errors @ errors))
    if np.abs(errors).max() ** 2 * len(whitener) < least:
        return np.zeros(0, int)
    # Near an end fewer errors depend on a sample.
    effects = np.convolve(np.ones(len(errors)), whitener[::-1] ** 2)
    places: list[int] = []
    for _ in range(min(_MOST, len(x) // 4)):
        gains = np.convolve(errors, whitener[::-1]) ** 2 / np.maximum(effects, 1e-300)
        if not gains.max() > least:
            break
        places.append(int(gains.argmax()))
        errors = np.convolve(_mended(x, whitener, np.array(places)), whitener, "valid")
    return np.unique(np.array(places, int))


def _mended(x: Array, whitener: Array, places: Array) -> Array:
    """The record with the values at these places that leave the least errors."""
    order = len(whitener) - 1
    times = np.unique(np.clip(places[:, None] + np.arange(order + 1), order, len(x) - 1))
    lags = times[:, None] - places
    effects = np.where((lags >= 0) & (lags <= order), whitener[np.clip(lags, 0, order)], 0)
    errors = x[times[:, None] - np.arange(order + 1)] @ whitener
    mended = x.copy()
    mended[places] -= np.linalg.lstsq(effects, errors)[0]
    return mended


def _wild_among(run: Array, x: Array, mended: Array, whitener: Array) -> Array:
    """Those of some consecutive suspects that are wild, and not their neighbours' pull."""
    sides = mended[max(run[0] - _AROUND, 0) : run[0]], mended[run[-1] + 1 :][:_AROUND]
    known = [side for side in sides if len(side) > len(whitener) + 3]
    off = np.abs(x[run] - mended[run]) * np.linalg.norm(whitener)
    far = off > off.max() / 4
    if far.sum() > _LONGEST or not known:
        return run[:0]
    level = max(np.convolve(side, whitener, "valid").std() for side in known)
    across = mended[max(run[0] - _AROUND, 0) : run[-1] + _AROUND]
    left = np.ptp(np.convolve(across, whitener, "valid"))
    motion = [np.abs(np.diff(side)).mean() for side in known]
    is_alone = left < max(_FAR * level, off.max() / 4) and max(motion) <= _FAR * min(motion)
    return run[far] if is_alone and off.max() > _FAR * level else run[:0]
