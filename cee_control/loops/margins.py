"""Gain, phase and disk margins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..systems.checks import Array
from .loop import Loop
from .peak import frequency_grid, peak


class StabilityMargins(NamedTuple):
    """A factor, an angle in degrees, and ``1 / ||S - I/2||``."""

    gain: float
    phase: float
    disk: float


def worst_margins(loops: Sequence[Loop], on: str) -> StabilityMargins:
    """The least of each margin over the loops, at the outputs ("S") or the inputs ("Si")."""
    gains, phases, disks = np.array([_margins(loop, on) for loop in loops]).T
    return StabilityMargins(
        float(gains[np.abs(np.log(gains)).argmin()]), float(phases.min()), float(disks.min())
    )


def _margins(loop: Loop, on: str) -> StabilityMargins:
    """For a MIMO loop, the gain and phase margins are those that the disk margin guarantees."""
    S = loop.maps(on)
    size = peak(S.plus(-np.eye(S.outputs) / 2).equilibrated(), loop.domain)[0]
    disk = 1 / size if size else np.inf
    if loop.controller.D.size == 1:
        return StabilityMargins(*_classical_margins(loop), disk)
    gain = (2 + disk) / (2 - disk) if disk < 2 else np.inf
    return StabilityMargins(gain, float(np.degrees(2 * np.arctan(disk / 2))), disk)


def _classical_margins(loop: Loop) -> tuple[float, float]:
    """From the crossings of ``L = T / S``, which stay finite at the loop's own poles."""
    both, domain = loop.maps("S", "T").equilibrated(), loop.domain
    roots = np.concatenate([loop.poles, loop.plant.roots, loop.controller.poles()])
    grid = frequency_grid(domain.to_half_plane(roots), 60, 100)

    def responses(nu: Array) -> Array:
        return both(domain.points(nu))[:, :, 0].T

    def loop_gain_where(sign_changes: int) -> Array:
        def function(nu: Array) -> Array:
            S, T = responses(np.atleast_1d(nu))
            return ((T * S.conj()).imag, np.abs(T) - np.abs(S))[sign_changes]

        values = function(grid)
        found = [
            brentq(lambda nu: function(nu)[0], grid[k], grid[k + 1], xtol=1e-12 * grid[k])
            for k in np.flatnonzero(values[:-1] * values[1:] < 0)
        ]
        S, T = responses(np.array(found + ([] if sign_changes else [0.0, np.inf])))
        regular = (np.abs(S) > 1e-9) & (np.abs(T) > 1e-9)
        return T[regular] / S[regular]

    real = loop_gain_where(0)
    gains = -1 / real.real[(real.real < 0) & (np.abs(real.imag) < 1e-3 * np.abs(real))]
    gain = float(gains[np.abs(np.log(gains)).argmin()]) if len(gains) else np.inf
    return gain, float(np.abs(np.degrees(np.angle(-loop_gain_where(1)))).min(initial=np.inf))
