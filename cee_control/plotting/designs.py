"""Plots of closed loops against their bounds. A family's first plant is drawn boldest."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes

from ..design.results.outcome import Outcome
from ..design.results.robustness import is_uncertain
from ..design.specs.loop import LoopSpec, crossover_range
from ..design.specs.response import ResponseResult
from ..design.specs.result import Result
from ..design.specs.step import StepResult
from ..loops.loop import Loop
from ..loops.peak import frequency_grid
from ..loops.problem import Bound, unit_bound
from ..loops.robust import highest, worst_gains
from ..loops.signals import On, Path
from ..plants.region import nonzero_sizes
from ..plants.true_plant import spread
from ..systems.checks import Array
from .bode import plot_open_loop
from .nyquist import plot_data, plot_nyquist
from .panels import (
    GUIDE,
    WORST,
    Units,
    curves,
    decibels,
    faint,
    finished,
    marked,
    panels,
    roots,
    title_of,
    unit_circle,
    used,
)
from .steps import plot_response, plot_steps

_COLORS = {"S": "C0", "T": "C1", "CS": "C2", "PS": "C4", "Si": "C0", "Ti": "C1"}


def plot_design(outcome: Outcome, spectral_zeros: Array, ax: Any) -> control.ControlPlot:
    nu = frequencies(outcome.loops, outcome.bounds)
    parts = list(_parts(outcome, spectral_zeros, nu))
    grid = panels(ax, sum(count for count, _ in parts))
    axes = iter(used(grid))
    for count, draw in parts:
        if own := list(islice(axes, count)):
            draw(*own)
    _annotate(used(grid)[0], outcome, nu)
    return finished(grid)


def _parts(
    outcome: Outcome, spectral_zeros: Array, nu: Array
) -> Iterator[tuple[int, Callable[..., None]]]:
    """In their order: how many panels each takes, and what draws it on as many as there are."""
    loops, bounds, results = outcome.loops, outcome.bounds, outcome.results
    groups, is_set = channel_groups(bounds), is_uncertain(outcome) and outcome.stable
    loops += tuple(loop for each in outcome.reached for loop in each.spread)

    shared: dict[str, Any] = {"loops": loops, "bounds": bounds[:-1], "nu": nu}
    shared["gamma"] = bounds[-1] if outcome.shows_gamma else None
    if outcome.plants[0].wiring and not {"S", "T"} & {bound.on for bound in bounds}:
        groups = groups[1:]
    for names in groups:
        yield 1, partial(magnitudes, names=names, with_worst=is_set, **shared)
    if any(plant.true_plant for plant in outcome.plants):
        yield 1, partial(plot_nyquist, **shared)
    else:
        yield 1, partial(poles_and_zeros, loops=loops, spectral_zeros=spectral_zeros)
    if measured := [loop for loop in loops if loop.points is not None]:
        yield 1, partial(plot_data, loops=measured, nu=nu)
    stepped = [result for result in results if isinstance(result, StepResult)]
    steps = [result.spec for result in stepped]
    count = 2 if any(step.peak_control for step in steps) else int(outcome.request.follows)
    yield count, lambda *axes: plot_steps(axes, loops, steps, _worst_loop(outcome, stepped))
    for result in (result for result in results if isinstance(result, ResponseResult)):
        spec = result.spec
        own, test = loops[:1] if spec.nominal else loops, spec._terms(outcome.plants[0])[0].test
        worst = _worst_loop(outcome, [result])
        yield 1, partial(plot_response, loops=own, spec=spec, test=test, worst=worst)
    yield 1, partial(plot_open_loop, loops=loops, nu=nu, judged=outcome.loops * outcome.stable)


def _worst_loop(outcome: Outcome, results: Sequence[Result]) -> Loop | None:
    """That of the tightest of the results, if its plant is from within ranges."""
    results = [result for result in results if result.worst_case and not result.spec.nominal]
    if not (results and outcome.stable):
        return None
    values = max(results, key=lambda result: result.ratio).worst_case
    return outcome.loops[[plant.values for plant in outcome.plants].index(values)]


def _annotate(ax: Axes, outcome: Outcome, nu: Array) -> None:
    for spec in (result.spec for result in outcome.results):
        if isinstance(spec, LoopSpec) and spec.crossover:
            _crossover(ax, spec, outcome.loops[0].domain.omega(nu[-1]))
    if not outcome.stable:
        ax.set_title(f"{title_of(ax)}: the loop is unstable")


def channel_groups(bounds: tuple[Bound, ...]) -> list[tuple[On, ...]]:
    """The functions on each panel: S and T, and any others that are bounded."""
    bounded = dict.fromkeys(bound.on for bound in bounds)
    others = (names for names in (("CS",), ("PS",), ("Si", "Ti")) if {*bounded} & {*names})
    return [("S", "T"), *others, *((on,) for on in bounded if isinstance(on, Path))]


def frequencies(loops: Sequence[Loop], bounds: tuple[Bound, ...]) -> Array:
    """Frequencies that cover the bands' edges and the range in which S and T both matter."""
    domain, edges = (
        loops[0].domain,
        nonzero_sizes(np.array([bound.band for bound in bounds]).ravel()),
    )
    if data := [loop.points for loop in loops if loop.points is not None]:
        low, high = min(each.nu[0] for each in data), max(each.nu[-1] for each in data)
        nu = np.append(spread(low, high, 80), edges[(low < edges) & (edges < high)])
        return _detailed(np.unique(nu), loops)
    poles = np.concatenate([loop.corners for loop in loops[:20]])
    nu = frequency_grid(np.append(domain.to_half_plane(poles), -edges), 80, 30)
    S = loops[0].channel("S", nu)
    ends = [np.abs(S - S[k]).max(axis=(1, 2)) > 0.03 for k in (0, -1)]
    shown = np.append(nu[ends[0] & ends[1]], edges)
    if len(shown):
        nu = nu[(nu > shown.min() / 5) & (nu < shown.max() * 5)]
    if domain.discrete:
        nu = np.concatenate([nu, np.geomspace(nu[-1], max(300, nu[-1]), 300), [np.inf]])
    return _detailed(np.union1d(nu, edges), loops)


def _detailed(nu: Array, loops: Sequence[Loop]) -> Array:
    """As finely as the loop that needs it most."""
    return max((loop.detailed(nu) for loop in loops), key=len)


def magnitudes(
    ax: Axes,
    loops: Sequence[Loop],
    names: tuple[On, ...],
    bounds: tuple[Bound, ...],
    gamma: Bound | None,
    nu: Array,
    with_worst: bool = False,
) -> None:
    units, domain, levels = Units.current(), loops[0].domain, []
    points, x = domain.points(nu), units.frequency(domain.omega(nu))
    for name in names:
        for k, loop in enumerate(loops):
            own, values = loop.drawn_channel(name, nu)
            own = units.frequency(domain.omega(own))
            levels.append(decibels(values))
            style = faint(k) | marked(loop, len(own)) | {"color": _color(name)}
            curves(ax, own, units.level(levels[-1]), None if k else str(name), **style)
        if with_worst:
            own, level = _worst_case(loops, name, bounds, nu)
            levels.append(level[:, None])
            label = "worst case" if name == names[-1] else None
            curves(ax, units.frequency(domain.omega(own)), units.level(level), label, **WORST)
    masks = []
    for bound in (*bounds, gamma) if gamma else bounds:
        ((on, weight),), inside = bound.terms, (bound.band[0] <= nu) & (nu <= bound.band[1])
        if on in names and inside.any() and not weight.is_zero:
            gains = np.nan_to_num(weight(points[inside]), nan=1e15, posinf=1e15)
            masks.append((bound, on, x[inside], -decibels(gains)[:, -1]))
    top = max(level.max() for level in levels)
    lowest = [max(mask[-1].min(), top - 120) for mask in masks]
    bottom = max(min(level.min() for level in levels), min([top - 30, *lowest]) - 20)
    bottom, top = min([bottom, *lowest]) - 3, max([top, *lowest]) + 8
    for bound, on, where, y in masks:
        if bound is gamma:
            label = r"$\gamma$" if np.ptp(y) < 1e-9 else r"$\gamma\,/\,W$"
            ax.plot(where, units.level(y), ":", color=_color(on), label=label)
        else:
            label = "nominal plant only" if bound.nominal and (with_worst or loops[1:]) else "_"
            line = "--" if label == "_" else "-."
            ax.plot(where, units.level(y), line, color=_color(on), linewidth=1, label=label)
            edge, ceiling = units.level(np.minimum(y, top)), units.level(np.array(top))
            ax.fill_between(where, edge, ceiling, color=_color(on), alpha=0.12, linewidth=0)
    what = "Magnitude" if levels[0].shape[1] == 1 else "Singular values"
    ax.set(
        xscale="log", yscale=units.scale, xlim=x[[0, -1]], ylim=units.level(np.array([bottom, top]))
    )
    ax.set(xlabel=units.frequency_label, title=" and ".join(map(str, names)))
    ax.set_ylabel(units.level_label(what))


def _worst_case(
    loops: Sequence[Loop], on: On, bounds: tuple[Bound, ...], nu: Array
) -> tuple[Array, Array]:
    """The gain in dB of the loop that is worst against the bounds on it, or else by its peak.

    At each frequency it has the worst Delta.
    """
    whole = unit_bound(on, loops[0].plant)
    own = [bound for bound in bounds if bound.on == on and not bound.nominal] or [whole]
    loop = max(loops, key=lambda loop: max(highest(loop, bound) for bound in own))
    nu, values = loop.drawn_channel(on, nu)
    if loop.plant.deltas:
        values = worst_gains(loop, whole, nu)[:, None, None]
    return nu, decibels(values)[:, 0]


def _color(on: On) -> str:
    return "C5" if isinstance(on, Path) else _COLORS[on]


def _crossover(ax: Axes, spec: LoopSpec, highest: Array) -> None:
    """S and T are of one size where the loop gain is 1, so they must cross in this range."""
    low, high = Units.current().frequency(np.minimum(crossover_range(spec), highest))
    ax.axvspan(
        max(low, ax.get_xlim()[0]), high, color="C2", alpha=0.15, linewidth=0, label="crossover"
    )


def poles_and_zeros(ax: Axes, loops: Sequence[Loop], spectral_zeros: Array) -> None:
    domain = loops[0].domain
    poles = np.concatenate([loop.poles for loop in loops]) + domain.origin
    roots(ax, poles, "x", "C3", "closed-loop poles")
    if len(spectral_zeros):
        roots(ax, spectral_zeros, "o", "C2", "spectral zeros")
    every = np.append(poles, spectral_zeros)
    if domain.discrete:
        unit_circle(ax)
        reach = 1.2 * np.abs(every - 1).max(initial=0) or 1
        if reach < 1:
            ax.set(xlim=(1 - reach, 1 + reach / 4), ylim=(-reach, reach), aspect="auto")
    else:
        ax.axvline(0, **GUIDE)
        sizes = nonzero_sizes(every)
        if len(sizes) and sizes.max() > 50 * sizes.min():
            linear = 10 ** np.floor(np.log10(max(sizes.min(), sizes.max() / 1e4)))
            ax.set_xscale("symlog", linthresh=linear)
            ax.set_xlim(-2 * sizes.max(), max(linear / 2, 2 * poles.real.max()))
            # Rounding in matplotlib can put a decade inside the linear part, on top of the 0.
            ax.set_xticks([x for x in ax.get_xticks() if x == 0 or abs(x) > linear / 2])
    ax.set_title("Poles and spectral zeros" if len(spectral_zeros) else "Closed-loop poles")
