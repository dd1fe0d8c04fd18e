"""The open loop with its margins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..design.results.summary import least_phase_margin
from ..loops.loop import Loop
from ..loops.peak import resonances
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from .panels import GUIDE, Units, curves, decibels, faint, marked

#: The gain axis reaches so many dB either side of 0 dB, and further where a margin needs it.
_REACH = 45.0

_MARGIN: dict[str, Any] = {
    "linewidth": 2.5,
    "solid_capstyle": "butt",
    "zorder": 3,
    "clip_on": False,
}


def plot_open_loop(ax: Axes, loops: Sequence[Loop], nu: Array, judged: Sequence[Loop]) -> None:
    """Each margin is drawn on the loop that has the least, of the stable ones that were `judged`.

    A SISO loop has its phase on a second axis, with -180 degrees level with 0 dB, so that both
    margins are measured from one line. A MIMO loop has its singular values.
    """
    units, scalar = Units.current(), loops[0].controller.D.size == 1
    phases = ax.twinx() if scalar else None
    nu = _with_margins(nu, judged)
    for k, loop in enumerate(loops):
        sharp = resonances(loop.domain.to_half_plane(_open_poles(loop)))
        curve = loop.drawn(np.union1d(nu, sharp[(nu[0] < sharp) & (sharp < nu[-1])]))
        curve = curve[np.flatnonzero(np.isfinite(curve.L).all(axis=(1, 2)))]
        x, levels = units.frequency(loop.domain.omega(curve.nu)), decibels(curve.L)
        style = faint(k) | marked(loop, len(x))
        curves(ax, x, units.level(levels), None if k else "L", color="C0", **style)
        if phases:
            phases.plot(*_phase(x, curve.L[:, 0, 0]), "--", color="C1", **style)
    ax.axhline(float(units.level(np.array(0.0))), **GUIDE)
    ax.set(xscale="log", xlim=units.frequency(loops[0].domain.omega(nu[[0, -1]])))
    reach = _REACH
    if phases:
        ax.plot([], [], "--", color="C1", label="phase")
        phases.set(ylim=(-360, 0), yticks=range(-360, 1, 90), ylabel="Phase [deg]")
        phases.grid(False)
    if judged and phases:
        reach = max(reach, 1.15 * _gain_margins(ax, judged))
        _phase_margin(ax, phases, judged[least_phase_margin(judged)])
    elif judged:
        _disk_margins(ax, judged)
    ax.set(yscale=units.scale, ylim=units.level(np.array([-reach, reach])))
    ax.set(xlabel=units.frequency_label, title="Open loop and margins" if judged else "Open loop")
    ax.set_ylabel(units.level_label("Magnitude" if scalar else "Singular values"))


def _open_poles(loop: Loop) -> Array:
    return np.append(loop.plant.roots, loop.controller.poles())


def _with_margins(nu: Array, loops: Sequence[Loop]) -> Array:
    """Widened to the frequencies that set the margins. Data are not drawn beyond their ends."""
    if not loops or any(loop.points is not None for loop in loops):
        return nu
    ends = [loop.smaller_side_margins for loop in loops]
    figures = [min(end.phase for end in ends)]
    figures += [min(end.gain_range[way] for end in ends) for way in (0, 1)]
    own = nonzero_sizes(np.array([figure.nu for figure in figures]))
    own = own[(nu[0] / 100 < own) & (own < 100 * nu[-1])]
    wider = (own[:, None] * np.geomspace(1 / 3, 3, 41)).ravel()
    wider = wider[(wider < nu[0]) | (wider > nu[-1])]
    both = np.unique(np.concatenate([nu, own, wider]))
    finite = both[np.isfinite(both)]
    return np.union1d(both, np.geomspace(finite[0], finite[-1], 400)[1:-1])


def _phase(x: Array, L: Array) -> tuple[Array, Array]:
    """The curve in degrees from -360 to 0, broken where it wraps.

    Above the last crossover it ends at the second wrap: more would be a delay's turns, or noise.
    """
    phase = np.degrees(np.angle(-L)) - 180
    wraps = np.flatnonzero(np.abs(np.diff(phase)) > 200) + 1
    for end in wraps[wraps > np.flatnonzero(np.abs(L) >= 1).max(initial=0)][1:2]:
        phase[end:] = np.nan
    return np.insert(x, wraps, x[wraps]), np.insert(phase, wraps, np.nan)


def _place(ax: Axes, loop: Loop, nu: float) -> float:
    """A margin that is set at 0 or at infinity stands at that end of the axis."""
    return float(np.clip(Units.current().frequency(loop.domain.omega(nu)), *ax.get_xlim()))


def _gain_margins(ax: Axes, loops: Sequence[Loop]) -> float:
    """From the curve to 0 dB. Returns the largest that is drawn, in dB."""
    units, largest = Units.current(), 0.0
    for way, (word, sign, color) in enumerate((("up", -1, "C3"), ("down", 1, "C4"))):
        factor, nu = min(loop.smaller_side_margins.gain_range[way] for loop in loops)
        if factor < np.inf:
            size, x = 20 * np.log10(factor), _place(ax, loops[0], nu)
            label, ends = f"gain margin {size:.1f} dB {word}", np.array([0, sign * size])
            ax.plot([x, x], units.level(ends), color=color, label=label, **_MARGIN)
            largest = max(largest, size)
    return largest


def _phase_margin(ax: Axes, phases: Axes, loop: Loop) -> None:
    degrees, nu = loop.smaller_side_margins.phase
    if degrees < np.inf:
        S, T = (loop.channel(on, np.array([nu]))[0, 0, 0] for on in ("S", "T"))
        end = -180 + np.degrees(np.angle(-T / S))
        phases.plot([_place(ax, loop, nu)] * 2, [-180, end], color="C2", **_MARGIN)
        ax.plot([], [], color="C2", linewidth=2.5, label=f"phase margin {degrees:.1f} deg")


def _disk_margins(ax: Axes, loops: Sequence[Loop]) -> None:
    """What each end's disk margin guarantees, at the frequency that sets it."""
    for k, (where, color) in enumerate((("outputs", "C2"), ("inputs", "C3"))):
        end = min((loop.margins[k] for loop in loops), key=lambda end: end.disk.value)
        gain = 20 * np.log10(end.gain.value)
        size = f"{gain:.1f} dB" if gain < np.inf else "any gain"
        label = f"margins at the {where}: {size}, {end.phase.value:.1f} deg"
        ax.axvline(_place(ax, loops[0], end.disk.nu), color=color, linestyle=":", label=label)
