"""Step responses from the Laplace transform, which holds any delays exactly.

Along a line just right of the axis, one inverse FFT gives the response times a falling exponential.
The transform is first multiplied by a Gaussian's, so the samples are local means: a jump gets no
overshoot that is not there. Windows of growing length keep that blur a small share of the time.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from ..systems.checks import Array
from .step import RESOLUTION, Measures, Watch, worst_of

#: The period is four windows, and the exponential falls by 1e-8 over it: that is the aliasing,
#: and rounding grows a hundredfold over the quarter that is kept.
_PERIOD, _FALL = 4, np.log(1e8)

#: The Gaussian's width in samples. Its transform is then 3e-7 at the highest frequency.
_BLUR = 1.75

#: Each window is so many times longer than the one before; the range of its numbers of samples.
_STRETCH, _WINDOWS, _SAMPLES = 8, 14, (2**12, 2**17)

#: A mode that still rings may lose this share of its amplitude to the blur.
_LOSS = 2e-3


def line(step: float, count: int) -> Array:
    """The points s from which `inverse` gives so many time steps."""
    return (_FALL + 2j * np.pi * np.arange(_PERIOD * count // 2 + 1)) / (_PERIOD * count * step)


def inverse(values: Array, at_once: Array, step: float, blur: float = _BLUR) -> Array:
    """The step response at times 0, step, 2 step, ... from a matrix's values on the `line`."""
    count = 2 * (len(values) - 1) // _PERIOD
    s = line(step, count)
    factor = np.exp((blur * step * s) ** 2 / 2) / (s * step)
    damped = scipy.fft.irfft((values - at_once) * factor[:, None, None], axis=0)[: count + 1]
    damped[0] = 0
    return at_once + damped * np.exp(s[0].real * step * np.arange(count + 1))[:, None, None]


def measure_by_transform(
    transform: Callable[[Array], Array], at_once: Array, final: Array, poles: Array
) -> Measures:
    """For a stable map from the references to the outputs, one for each, and then the controls.

    `poles` are about the loop's own. A peak is also measured with twice the blur, and what that
    takes off it is added to it, which is exact at a corner and errs upward elsewhere.
    """
    ell, rates = at_once.shape[1], np.maximum(-poles.real, 1e-9 * np.abs(poles))
    endings = np.diag(final)[:ell]
    tracks = np.abs(endings) > 1e-9
    watches = [(Watch(False), Watch(False)) for _ in range(ell)]
    begin, end, largest = 0.0, 200 / np.abs(poles).max(), np.abs(final).max(axis=1, keepdims=True)
    for _ in range(_WINDOWS):
        ringing = np.abs(poles.imag)[rates * begin < np.log(1 / _LOSS)].max(initial=0)
        wanted = np.clip(_BLUR * end * ringing / np.sqrt(2 * _LOSS), *_SAMPLES)
        count = 2 ** int(np.ceil(np.log2(wanted)))
        step, first = end / count, round(count * begin / end)
        values, times = transform(line(step, count)), step * np.arange(first, count + 1)
        both = [inverse(values, at_once, step, blur)[first:] for blur in (_BLUR, 2 * _BLUR)]
        for i, pair in enumerate(watches):
            for watch, samples in zip(pair, both, strict=True):
                y = samples[:, i, i] / (endings[i] if tracks[i] else 1)
                watch.see(times, np.vstack([y, samples[:, ell:, i].T]))
        largest = np.maximum(largest, np.abs(both[0]).max(axis=(0, 2))[:, None])
        left = np.abs(both[0][len(times) // 2 :] - final)
        if end * rates.min() > 1 and (left <= 10 * RESOLUTION * largest).all():
            break
        begin, end = end, _STRETCH * end
    else:
        return Measures(final_value=float(endings[np.abs(endings - 1).argmax()]))
    return worst_of(
        [
            _figures(*pair, endings[i] * tracks[i], np.abs(final[ell:, i]).max())
            for i, pair in enumerate(watches)
        ]
    )


def _figures(fine: Watch, coarse: Watch, ending: float, control: float) -> list[float]:
    def sharpened(value: float, blurred: float) -> float:
        return value + max(value - blurred, 0)

    control = max(sharpened(fine.control, coarse.control), control)
    if not ending:
        return [np.inf, np.inf, np.inf, control, np.inf, 0.0]
    over, under = (
        sharpened(fine.highest, coarse.highest) - 1,
        sharpened(-fine.lowest, -coarse.lowest),
    )
    over, under = (x if x > RESOLUTION else 0.0 for x in (over, under))
    return [over, fine.settled, float(np.diff(fine.crossings)[0]), control, under, ending]
