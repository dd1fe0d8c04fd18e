"""A problem's weights and fixed structure, absorbed into one plant for the Riccati equations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...loops.problem import Generalized
from ...loops.signals import On, as_path
from ...plants.region import Region
from ...plants.weight import Weight, joined
from ...systems.checks import Array
from ...systems.matrices import block_diagonal
from ...systems.realization import Realization, side_by_side
from ..structure import Structure
from .solver import Standard

Terms = tuple[tuple[On, Weight], ...]


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A stack of weighted signals, driven by some of the sources, on a region."""

    #: From the sources and the control to the stack and the measurements, in the region's variable.
    system: Realization
    known: Array
    region: Region
    structure: Structure

    @staticmethod
    def of(
        plant: Generalized,
        structure: Structure,
        region: Region,
        terms: Terms,
        sources: Mapping[str, Array | float],
        price: Array | None = None,
    ) -> "Absorbed":
        """The weights are in the region's variable. Each source has a gain, as each control may."""
        change, at = region.to_half_plane, plant.ports
        every, lag = np.eye(at["u"].stop), change.system(structure.lag)
        gains = np.hstack([every[:, at[name]] * gain for name, gain in sources.items()])
        spread = Realization.static(np.hstack([gains, every[:, at["u"]]]))
        drive = spread @ side_by_side([Realization.static(np.eye(gains.shape[1])), lag])
        signals = change.system(plant.opened) @ drive
        parts = plant.weighted(signals, terms)
        ports = ({signal.port for signal in as_path(on).outputs} for on, _ in terms)
        copied = [each <= {"measured", "command"} for each in ports]
        if price is not None:
            cost = np.hstack([np.zeros((len(price), gains.shape[1])), np.diag(price)])
            parts.append(Realization(signals.A, signals.B, 0 * signals.C[at["command"]], cost))
        loop = signals.rows(np.r_[at["y"], at["command"]])
        parts.append(_value_states(structure, region) @ loop)
        shaping = change.system(Realization.static(structure.mix) @ structure.internal_model)
        parts.append(shaping @ signals.rows(at["y"]))
        copied += [True] * (len(parts) - len(copied))
        own = np.repeat(copied, [part.order - signals.order for part in parts])
        known = np.concatenate([np.arange(signals.order) < lag.order, own])
        return Absorbed(joined(signals.order, parts).equilibrated(), known, region, structure)

    @property
    def signals(self) -> tuple[int, int]:
        return self.structure.plant.outputs, self.structure.plant.inputs

    def standard(self, penalty: float = 1e-3) -> Standard:
        return Standard(self.system, self.signals, self.known, penalty)

    def tunable_part(self, standard: Standard, gamma: float) -> Realization | None:
        """The tunable part of the controller that solves the problem, if gamma allows one."""
        core = standard.controller(gamma)
        if core is None:
            return None
        return self.structure.tunable_part(self.region.to_half_plane.inverse().system(core))


def _value_states(structure: Structure, region: Region) -> Realization:
    """Unstable states, driven by y and u, that stay bounded only if S takes the required values."""
    ell, blocks, drives = structure.plant.outputs, [], []
    for v, value in structure.options.values:
        point = complex(region.to_half_plane(np.array(v)))
        if point.imag >= 0:
            size = 2 if point.imag else 1
            turn = np.array([[point.real, -point.imag], [point.imag, point.real]])
            blocks.append(np.kron(turn[:size, :size], np.eye(ell)))
            drive = np.hstack(
                [(1 - value) * np.eye(ell), value * structure.plant(np.array([v]))[0]]
            )
            drives += [drive.real, drive.imag][:size]
    B = np.vstack([np.zeros((0, ell + structure.plant.inputs)), *drives])
    return Realization(block_diagonal(blocks), B, np.zeros((0, len(B))), B[:0])
