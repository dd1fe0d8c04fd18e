"""Plots of a stochastic model and of its reduction."""

from typing import Any

import control
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..interpolation.model import Model
from ..systems.checks import Array
from .panels import curves, decibels, finished, panels, roots, unit_circle


def plot_solution(
    model: Model, correlations: Array, singular_values: Array, path: Array, dt: float, ax: Any
) -> control.ControlPlot:
    axes = panels(ax, 3)
    _spectrum(axes[0], model, dt, f"degree {model.order}", color="C0")
    for panel in axes[1:2]:
        _ranks(panel, correlations, model.order)
        index = np.arange(1, len(singular_values) + 1)
        panel.plot(
            index,
            np.maximum(singular_values, 1e-17),
            "s",
            color="C1",
            fillstyle="none",
            label="singular values of P",
        )
    for panel in axes[2:]:
        unit_circle(panel)
        panel.plot(path.real, path.imag, color="C0", linewidth=1)
        roots(panel, path[0], "o", "C2", "spectral zeros")
        roots(panel, path[-1], "x", "C3", "poles")
        panel.set(title="Poles along the homotopy", ylim=(-1.1, 1.5))
    return finished(axes)


def plot_reduction(
    full: Model, reduced: Model, correlations: Array, dt: float, ax: Any
) -> control.ControlPlot:
    axes = panels(ax, 2)
    _spectrum(axes[0], full, dt, f"degree {full.order}", color="C0")
    _spectrum(axes[0], reduced, dt, f"degree {reduced.order}", color="C1", linestyle="--")
    for panel in axes[1:]:
        _ranks(panel, correlations, reduced.order)
    return finished(axes)


def _spectrum(ax: Axes, model: Model, dt: float, label: str, **style: Any) -> None:
    sharp = np.angle(np.append(np.linalg.eigvals(model.F), np.linalg.eigvals(model.Gamma)))
    angles = np.union1d(np.linspace(0, np.pi, 600), np.abs(sharp))
    curves(ax, angles / dt, decibels(model.spectral_factor(np.exp(1j * angles))), label, **style)
    what = "Spectral density" if len(model.R) == 1 else "Singular values of the spectral density"
    unit = "sample" if dt is True else "s"
    ax.set(title=what, xlabel=f"Frequency [rad/{unit}]", ylabel="Power [dB]", xlim=(0, np.pi / dt))


def _ranks(ax: Axes, correlations: Array, cut: int) -> None:
    index = np.arange(1, len(correlations) + 1)
    ax.semilogy(
        index, np.maximum(correlations, 1e-17), "o", color="C0", label="canonical correlations"
    )
    ax.axvline(cut + 0.5, color="C3", linestyle="--", label=f"cut at degree {cut}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(title="Spectrum of P", xlabel="State")
