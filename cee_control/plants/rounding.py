"""Whether the rounding of a sampled transfer function's coefficients has changed the plant."""

from dataclasses import dataclass
from typing import Any

import control
import numpy as np

from ..systems.checks import EPS, Array, warn
from .domain import Domain
from .exact import polynomial_roots

#: A relative change of this size in the loop's denominator is worth a warning.
_MATTERS = 0.01


@dataclass(frozen=True, eq=False)
class Rounding:
    """For each entry of a transfer matrix in z: its poles in v, and each polynomial's noise."""

    name: str
    entries: tuple[tuple[Array, float, float], ...]

    @staticmethod
    def of(plant: Any, domain: Domain, name: str) -> "Rounding | None":
        if not (domain.discrete and isinstance(plant, control.TransferFunction)):
            return None
        entries = []
        for top, bottom in zip(plant.num_array.flat, plant.den_array.flat, strict=True):
            top, bottom = np.asarray(top, float) / bottom[0], np.asarray(bottom, float) / bottom[0]
            noise = EPS * np.abs(bottom).sum()
            # Sampling finds the numerator as a difference, on the grid of the denominator's digits.
            coarse = not (top % (EPS / 64)).any()
            if len(bottom) > 1 and (bottom % 2.0**-30).any():  # short coefficients were typed in
                entries.append(
                    (
                        polynomial_roots(bottom, domain),
                        noise,
                        noise if coarse else EPS * np.abs(top).sum(),
                    )
                )
        return Rounding(name, tuple(entries))

    def plant_doubt(self, poles: Array) -> float:
        """The relative noise in a denominator, at the speed of the plant's slowest pole but 0."""
        speeds = np.abs(poles[poles != 0])
        if not len(speeds):
            return 0.0
        doubts = (noise / (speeds.min() + np.abs(own)).prod() for own, noise, _ in self.entries)
        return float(max(doubts, default=0))

    def loop_doubt(self, points: Array, S: Array, CS: Array) -> float:
        """The largest relative change that the noise can make in the closed loop's denominator.

        S and CS are the gains at the points.
        """
        worst = 0.0
        for poles, noise, top_noise in self.entries:
            sizes = np.abs(points[:, None] - poles).prod(axis=1)
            worst = max(worst, float(((noise * S + top_noise * CS) / sizes).max()))
        return worst

    def caution(self, doubt: float) -> bool:
        """Warn, if the doubt is large enough to matter."""
        if doubt > _MATTERS:
            share = f"{doubt:.0%}" if doubt < 1 else "100% or more"
            warn(
                f"{self.name} is sampled so fast that the rounding of its coefficients can change "
                f"its response by {share}, so the result may not hold for the real plant. Sample "
                "the StateSpace instead: control.c2d(control.ss(plant), dt)."
            )
        return doubt > _MATTERS
