"""What the design and the model plots share."""

from typing import Any

import control
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..systems.checks import Array


def panels(ax: Any, count: int) -> list[Axes]:
    """The user's axes, or a new figure's; the user may give fewer than `count`."""
    if ax is not None:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if not axes or not all(isinstance(one, Axes) for one in axes):
            raise TypeError("ax must be a matplotlib Axes or a sequence of them")
        return axes[:count]
    columns = 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    figure = plt.figure(figsize=(4.8 * columns, 3.6 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def finished(axes: list[Axes]) -> control.ControlPlot:
    """python-control's record of a plot, with the lines of each panel."""
    lines = np.empty(len(axes), dtype=object)
    for k, ax in enumerate(axes):
        ax.grid(True, alpha=0.3)
        lines[k] = list(ax.lines)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
    return control.ControlPlot(lines, np.array(axes, dtype=object), axes[0].figure)


def decibels(responses: Array) -> Array:
    """The singular values of each matrix in a stack, in dB."""
    return 20 * np.log10(np.maximum(np.linalg.svd(responses, compute_uv=False), 1e-15))


def curves(ax: Axes, x: Array, y: Array, label: str, **style: Any) -> None:
    """One curve for each column of y, under one legend entry."""
    ax.plot(x, y, **style)[0].set_label(label)


def unit_circle(ax: Axes) -> None:
    angle = np.linspace(0, 2 * np.pi, 2001)
    ax.plot(np.cos(angle), np.sin(angle), color="0.5", linewidth=0.8)
    ax.set_aspect("equal", adjustable="box")


def roots(ax: Axes, points: Array, marker: str, color: str, label: str) -> None:
    ax.plot(points.real, points.imag, marker, color=color, fillstyle="none", label=label)
    ax.set(xlabel="Real", ylabel="Imaginary")
