"""Wild samples: single readings so far off that they set the floor of the whole spectrum."""

from collections.abc import Iterator

import numpy as np

from ..systems.checks import Array
from .gaps import interpolated
from .lattice import Lattice

#: A short autoregression of the channel is enough to show them.
_ORDER = 8

#: An error is looked at if it is this many times the usual one, there and overall.
_FAR = 8.0

#: So many samples on each side give the usual size there.
_AROUND = 30

#: A wild stretch has at most so many samples, and mending them takes away this share of the errors
#: that stand out. A step, or the start of a burst, leaves more.
_LONGEST, _EXPLAINED = 3, 0.85

#: They matter if together they are this share of all the errors, which is 0.5 dB on the floor.
_MATERIAL = 0.1

_MOST = 50


def wild_samples(channel: Array) -> list[int]:
    """Their positions, the worst first; none unless they matter."""
    x = interpolated(channel[None])[0] if np.isnan(channel.sum()) else channel
    order = min(_ORDER, len(x) // 8)
    if not order:
        return []
    whitener = Lattice.of([x[None]], order, 1e-12).forward[-1][0]
    errors = np.convolve(x, whitener, "valid")
    found = dict(_stretches(x, whitener, errors))
    if sum(found.values()) < _MATERIAL * (errors @ errors):
        return []
    places = (t for stretch in sorted(found, key=lambda s: -found[s]) for t in stretch)
    return [t for t in places if not np.isnan(channel[t])]


def _stretches(x: Array, whitener: Array, errors: Array) -> Iterator[tuple[range, float]]:
    """Each wild stretch, and what it adds to the sum of the squared errors."""
    order, sizes = len(whitener) - 1, np.abs(errors)
    usual = 1.5 * np.median(sizes[:: 1 + len(sizes) // 5000])
    far = np.flatnonzero(sizes > _FAR * usual)
    for _ in range(_MOST):
        if not len(far):
            break
        worst = int(far[sizes[far].argmax()])
        far = far[np.abs(far - worst) > order + _LONGEST]
        low, high = max(worst - _AROUND, 0), min(worst + _AROUND, len(errors))
        near = errors[low:high]
        # A burst is loud on at least one side.
        sides = (sizes[low : max(worst - order, low)], sizes[worst + order + _LONGEST : high])
        level = max(usual, *(1.5 * np.median(side) if len(side) > 3 else 0 for side in sides))
        if sizes[worst] < _FAR * level:
            continue
        excess = near @ near - len(near) * level**2
        # Column k is the errors' response to sample ``worst + k``.
        lags = np.arange(low, high)[:, None] + order - (worst + np.arange(order + 1 + _LONGEST))
        effects = np.where((lags >= 0) & (lags <= order), whitener[np.clip(lags, 0, order)], 0)
        for length in range(1, _LONGEST + 1):
            columns = (effects[:, k : k + length] for k in range(order + 1))
            gains = [near @ M @ np.linalg.lstsq(M, near)[0] for M in columns]
            if max(gains) > _EXPLAINED * excess:
                first = worst + int(np.argmax(gains))
                yield range(first, min(first + length, len(x))), float(max(gains))
                break
