"""Plots of a closed loop against its bounds."""

from typing import Any

import control
import numpy as np
import scipy.linalg
from matplotlib.axes import Axes

from ..design.loops.loop import Bound, Loop
from ..design.loops.peak import frequency_grid
from ..design.plants.convert import state_space
from ..design.plants.domain import Domain
from ..design.plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.realization import Realization
from .panels import curves, decibels, finished, panels, roots, unit_circle, used

_COLORS = {"S": "C0", "T": "C1", "CS": "C2", "PS": "C4"}

#: The most samples in a discrete step response.
_MAX_SAMPLES = 20_000


def plot_design(
    loop: Loop, bounds: tuple[Bound, ...], spectral_zeros: Array, ax: Any
) -> control.ControlPlot:
    """The last of the `bounds` is gamma's."""
    bounded = {bound.terms[0][0] for bound in bounds}
    groups = [("S", "T"), *((name,) for name in ("CS", "PS") if name in bounded)]
    grid = panels(ax, len(groups) + 2)
    axes = used(grid)
    nu = _frequencies(loop, bounds)
    for panel, names in zip(axes, groups, strict=False):
        _magnitudes(panel, loop, names, bounds, nu)
    for panel in axes[len(groups) :][:1]:
        _poles(panel, loop, spectral_zeros)
    for panel in axes[len(groups) + 1 :]:
        _step(panel, loop)
    return finished(grid)


def _frequencies(loop: Loop, bounds: tuple[Bound, ...]) -> Array:
    """Frequencies that cover the bands' edges and the range in which S and T both matter."""
    domain = loop.domain
    edges = nonzero_sizes(np.array([edge for bound in bounds for edge in bound.band]))
    nu = frequency_grid(np.append(domain.to_half_plane(loop.poles), -edges), 80, 30)
    S = loop.maps("S")(domain.points(nu))
    ends = [np.abs(S - S[k]).max(axis=(1, 2)) > 0.03 for k in (0, -1)]
    shown = np.append(nu[ends[0] & ends[1]], edges)
    if len(shown):
        nu = nu[(nu > shown.min() / 5) & (nu < shown.max() * 5)]
    if domain.discrete:
        nu = np.concatenate([nu, np.geomspace(nu[-1], max(300, nu[-1]), 300), [np.inf]])
    return np.union1d(nu, edges)


def _magnitudes(
    ax: Axes, loop: Loop, names: tuple[str, ...], bounds: tuple[Bound, ...], nu: Array
) -> None:
    points, omega = loop.domain.points(nu), loop.domain.omega(nu)
    levels = []
    for name in names:
        levels.append(decibels(loop.maps(name)(points)))
        curves(ax, omega, levels[-1], name, color=_COLORS[name])
    masks = []
    for bound in bounds:
        ((on, weight),), inside = bound.terms, (bound.band[0] <= nu) & (nu <= bound.band[1])
        if on in names:
            masks.append((bound, on, omega[inside], -decibels(weight(points[inside]))[:, -1]))
    top = max(level.max() for level in levels)
    lowest = [mask[-1].min() for mask in masks]
    bottom = max(min(level.min() for level in levels), min([top - 30, *lowest]) - 20)
    bottom, top = min([bottom, *lowest]) - 3, max([top, *lowest]) + 8
    for bound, on, x, y in masks:
        if bound is bounds[-1]:
            label = r"$\gamma$" if np.ptp(y) < 1e-9 else r"$\gamma\,/\,W$"
            ax.plot(x, y, ":", color=_COLORS[on], label=label)
        else:
            ax.plot(x, y, "--", color=_COLORS[on], linewidth=1)
            ax.fill_between(x, np.minimum(y, top), top, color=_COLORS[on], alpha=0.12, linewidth=0)
    what = "Magnitude" if loop.plant.D.size == 1 else "Singular values"
    ax.set(xscale="log", xlim=omega[[0, -1]], ylim=(bottom, top), title=" and ".join(names))
    ax.set(xlabel="Frequency [rad/s]", ylabel=f"{what} [dB]")


def _poles(ax: Axes, loop: Loop, spectral_zeros: Array) -> None:
    poles = loop.poles + loop.domain.origin
    roots(ax, poles, "x", "C3", "closed-loop poles")
    roots(ax, spectral_zeros, "o", "C2", "spectral zeros")
    every = np.append(poles, spectral_zeros)
    if loop.domain.discrete:
        unit_circle(ax)
        reach = 1.2 * np.abs(every - 1).max(initial=0) or 1
        if reach < 1:
            ax.set(xlim=(1 - reach, 1 + reach / 4), ylim=(-reach, reach), aspect="auto")
    else:
        ax.axvline(0, color="0.5", linewidth=0.8)
        sizes = nonzero_sizes(every)
        if len(sizes) and sizes.max() > 50 * sizes.min():
            linear = 10 ** np.floor(np.log10(max(sizes.min(), sizes.max() / 1e4)))
            ax.set_xscale("symlog", linthresh=linear)
            ax.set_xlim(-2 * sizes.max(), linear / 2)
    ax.set_title("Poles and spectral zeros")


def _step(ax: Axes, loop: Loop) -> None:
    domain, T = loop.domain, loop.maps("T")
    horizon = _settling_time(domain.to_half_plane.system(T)) * (domain.period / 2 or 1)
    times = np.linspace(0, horizon, 1500)
    if domain.discrete:
        times = domain.period * np.arange(np.clip(horizon // domain.period, 12, _MAX_SAMPLES))
    outputs = control.step_response(
        state_space(T, Domain(domain.dt or 0)), times, squeeze=False
    ).outputs
    style = "steps-post" if domain.discrete else "default"
    for i, j in np.ndindex(T.outputs, T.inputs):
        label = f"step in output {j}" if i == j and T.outputs > 1 else None
        ax.plot(
            times,
            outputs[i, j],
            "-" if i == j else ":",
            color=f"C{j}",
            drawstyle=style,
            label=label,
        )
    ax.locator_params(axis="x", nbins=6)
    ax.set(title="Step response of T", xlabel="Time [s]", ylabel="Output", xlim=(0, times[-1]))


def _settling_time(T: Realization) -> float:
    """Of a continuous system, from the response itself: slow poles are often cancelled ones."""
    if not T.C.any():
        return 1.0
    poles = T.poles()
    times = np.geomspace(1 / np.abs(poles).max(), 8 / (-poles.real).min(), 80)
    start = np.linalg.solve(T.A, T.B)
    errors = np.array([np.abs(T.C @ scipy.linalg.expm(T.A * t) @ start).max() for t in times])
    return 1.8 * float(times[errors >= 0.02 * np.nanmax(errors)].max())
