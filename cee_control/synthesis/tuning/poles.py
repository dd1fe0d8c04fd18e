"""Closed-loop poles as bounds: each one's decay rate against a wanted one."""

from dataclasses import dataclass

import numpy as np

from ...plants.domain import Domain
from ...systems.checks import Array
from ...systems.realization import Realization
from .moves import Moves

#: A pole's ratio is that of the decay rates to this power, on the scale of a gain's ratio.
POWER = 0.5


@dataclass(frozen=True)
class Wall:
    """A pole's ratio is ``level / (decay + shift)^POWER``: infinite as it decays at -shift."""

    level: float
    shift: float = 0.0

    def logs(self, decays: Array) -> Array:
        return np.log(self.level) - POWER * np.log(np.maximum(decays + self.shift, 0))


def derivatives(
    closed: Realization, moves: Moves, domain: Domain, wall: Wall, power: float, total: float
) -> tuple[Array, Array]:
    """The gradient and Hessian of the poles' ``exp(power * logs - total)``, each over `power`.

    `closed` is the loop from the injections to the signals. Summed over all poles, the derivatives
    stay finite where two of them meet, though each one's own do not.
    """
    poles, right = np.linalg.eig(closed.A)
    poles, decays = poles + 0j, domain.decay(poles + 0j)
    shares, room = np.exp(power * wall.logs(decays) - total), decays + wall.shift
    # The decay rate is the real part of an analytic function of the pole: its two derivatives.
    z = np.where(shares > 0, 1 + poles, 1)
    first = -1 / (domain.period * z) if domain.discrete else -np.ones_like(poles)
    second = -first / z if domain.discrete else 0 * poles
    slope, bend = -POWER * shares / room, POWER * (POWER * power + 1) * shares / room**2

    reached, seen = np.linalg.solve(right, closed.B), closed.C @ right
    own = (reached[:, :, None] * seen.T[:, None])[:, moves.movable]
    rates, pulls = (first[:, None] * own).real, slope * first
    hessian = rates.T @ (bend[:, None] * rates) + (own.T @ ((slope * second)[:, None] * own)).real
    gaps = poles[:, None] - poles
    apart = np.abs(gaps) > 1e-9 * np.abs(poles)
    mixing = np.where(apart, pulls[:, None] - pulls, 0) / np.where(apart, gaps, 1)
    # Each pole i feels the others through ``sum over j of mixing[i, j] seen[:, j] reached[j]``.
    outers = seen.T[:, :, None] * reached[:, None]
    hessian += moves.curvature(np.tensordot(mixing, outers, 1) / 2, outers)
    hessian += moves.curvature(closed.D[None], np.tensordot(pulls, outers, 1)[None])
    return slope @ rates, hessian
