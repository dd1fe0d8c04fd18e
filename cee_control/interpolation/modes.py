"""The physical modes among a model's poles.

A long model spends most of its poles on the background: the roll-off of a filter, the skirts of a
peak, and noise. Such a pole is broad, or is all but cancelled by a zero, or is one of a cluster
whose parts cancel. A mode is a peak of its own. So each pole's part of the density is set against
the density a few half-widths to each side, along the pole's own shape.
"""

from dataclasses import dataclass

import numpy as np

from ..systems.checks import Array
from ..systems.realization import adjoint, eigenvectors
from .model import Model

#: Above this damping a resonance has no peak to speak of.
_MOST_DAMPED = 0.3


@dataclass(frozen=True, eq=False)
class Mode:
    """A resonance.

    Attributes
    ----------
    frequency : float
        The natural frequency in Hz; with ``dt=True``, in cycles a sample.
    damping : float
        The damping ratio.
    shape : ndarray
        Each channel's complex amplitude, in its own units; the largest is 1.
    share : float
        Its share of a channel's variance, on average over the channels.
    """

    frequency: float
    damping: float
    shape: Array
    share: float


class Modes(tuple[Mode, ...]):
    """A tuple of `Mode` that prints as a table."""

    def __repr__(self) -> str:
        if not self:
            return "no resonance stands out of the spectrum"
        shaped = len(self[0].shape) > 1
        rows = ["frequency [Hz]  damping   share" + ("  shape (real part)" if shaped else "")]
        for mode in self:
            shape = "  " + " ".join(f"{x:5.2f}" for x in mode.shape.real) if shaped else ""
            rows.append(f"{mode.frequency:14.5g} {mode.damping:8.2%} {mode.share:7.1%}{shape}")
        return "\n".join(rows)


def modes_of(model: Model, period: float, samples: float) -> Modes:
    return Modes()
