"""Step responses, inside the envelope of their specs."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from matplotlib.axes import Axes

from ..design.reading.spec import StepSpec
from ..loops import laplace
from ..loops.delayed import DelayedLoop
from ..loops.loop import Loop
from ..loops.measured import MeasuredLoop
from ..loops.step import BAND, RISE, propagator, trajectory
from ..systems.checks import Array
from ..systems.realization import Realization
from .panels import faint

_SAMPLES = 2048


def plot_steps(axes: Sequence[Axes], loops: Sequence[Loop], specs: Sequence[StepSpec]) -> None:
    """The outputs on the first axes, and the controls on the second, as far as there are any."""
    loops = [x for x in loops if not isinstance(x, MeasuredLoop) or x.fit_is_stable]
    if not loops:
        for ax in axes:
            ax.text(
                0.5,
                0.5,
                "no stable model gives a step response",
                ha="center",
                transform=ax.transAxes,
            )
            ax.set_axis_off()
    if not (axes and loops):
        return
    domain = loops[0].domain
    own = (_settling_time(domain.to_half_plane.system(loop.maps("T"))) for loop in loops[:20])
    horizon = max(own) * (domain.period / 2 or 1)
    horizon = max([horizon, *(1.5 * spec.settling_time for spec in specs if spec.settling_time)])
    step = horizon / _SAMPLES
    if domain.discrete:
        step = np.ceil(step / domain.period) * domain.period
    times = step * np.arange(min(max(horizon // step, 12), _SAMPLES) + 1)
    style = "steps-post" if domain.discrete else "default"
    for ax, name in zip(axes, ("T", "CS"), strict=False):
        for k, loop in enumerate(loops):
            values = step_response(loop, name, step)[..., : len(times)]
            for i, j in np.ndindex(values.shape[:2]):
                own_reference = i == j or name == "CS"
                label = f"step in output {j}" if i == j and values.shape[1] > 1 and not k else None
                line = "-" if own_reference else ":"
                ax.plot(
                    times,
                    values[i, j],
                    line,
                    color=f"C{j}",
                    drawstyle=style,
                    label=label,
                    **faint(k),
                )
        ax.locator_params(axis="x", nbins=6)
        fitted = ", fitted model" * any(isinstance(loop, MeasuredLoop) for loop in loops)
        ax.set(title=f"Step response of {name}{fitted}", xlabel="Time [s]", xlim=(0, times[-1]))
        ax.set_ylabel("Output" if name == "T" else "Control")
    for spec in specs:
        _envelope(axes[0], spec, times, step_response(loops[0], "T", step)[0, 0], loops[0])
        for ax in axes[1:] if spec.peak_control else ():
            _forbid(ax, (0, times[-1]), -(spec.peak_control or 0), spec.peak_control)


def step_response(loop: Loop, name: str, step: float) -> Array:
    """Of T or C S, in the shape (outputs, references, samples)."""
    if isinstance(loop, DelayedLoop):
        (transform, at_once), ell = loop.transform, loop.plant.measurements
        both = laplace.inverse(transform(laplace.line(step / 2, 2 * _SAMPLES)), at_once, step / 2)
        return np.moveaxis(both[::2, :ell] if name == "T" else both[::2, ell:], 0, -1)
    system = loop.maps(name)
    start = np.linalg.solve(system.A, system.B)
    states = trajectory(propagator(system.A, loop.domain, step), start, _SAMPLES)
    return (system.D - system.C @ start)[..., None] + np.tensordot(system.C, states, 1).swapaxes(
        1, 2
    )


def _envelope(ax: Axes, spec: StepSpec, times: Array, y: Array, loop: Loop) -> None:
    """Around the final value of the first plant's first output."""
    final = float(loop.maps("T")(np.zeros(1, complex))[0, 0, 0].real)
    if spec.overshoot is not None:
        peak = final * (1 + spec.overshoot / 100)
        _forbid(ax, (0, times[-1]), *((None, peak) if final > 0 else (peak, None)))
    if spec.undershoot is not None:
        dip = -final * spec.undershoot / 100
        _forbid(ax, (0, times[-1]), *((dip, None) if final > 0 else (None, dip)))
    if spec.settling_time:
        _forbid(
            ax,
            (spec.settling_time, times[-1]),
            final - BAND * abs(final),
            final + BAND * abs(final),
        )
    if spec.rise_time and final:
        begun = times[min(int(np.argmax(y / final >= RISE[0])), len(times) - 1)]
        ax.plot(begun + spec.rise_time, RISE[1] * final, "<", color="C3", label="to be risen by")


def _forbid(ax: Axes, span: tuple[float, float], low: float | None, high: float | None) -> None:
    """Shade what lies below `low` and above `high`."""
    bottom, top = ax.get_ylim()
    edges = [edge for edge in (low, high) if edge is not None]
    room = 0.06 * (max(top, *edges) - min(bottom, *edges))
    bottom, top = min(bottom, min(edges) - room), max(top, max(edges) + room)
    for edge, beyond in ((low, bottom - 20 * room), (high, top + 20 * room)):
        if edge is not None:
            ax.plot(span, [edge, edge], "--", color="C3", linewidth=1)
            ax.fill_between(span, edge, beyond, color="C3", alpha=0.12, linewidth=0)
    ax.set_ylim(bottom, top)


def _settling_time(T: Realization) -> float:
    """Of a continuous system, from the response itself: slow poles are often cancelled ones."""
    if not T.C.any():
        return 1.0
    poles = T.poles()
    times = np.geomspace(1 / np.abs(poles).max(), 8 / (-poles.real).min(), 80)
    start = np.linalg.solve(T.A, T.B)
    errors = np.array([np.abs(T.C @ scipy.linalg.expm(T.A * t) @ start).max() for t in times])
    return 1.8 * float(times[errors >= 0.02 * np.nanmax(errors)].max())
