"""The rows of a grid that must hold under unmodelled dynamics, each with its best scalings.

Where D-K iteration fits one rational D and holds it while K is designed, here every row gets its
own for every controller that is tried. At the best scalings the bound has no slope in them, so its
gradient in the controller is that with the scalings held.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...loops.unmodelled import Interconnection
from ...systems import mu
from ...systems.checks import Array
from ..settings import SETTLED

#: A higher power would lower the bound by less than 0.1%, and take several times the steps.
_SHARPEST = 128

#: Over the power, what scalings may lack of their best. A descent settles at ten times that.
_SETTLED = SETTLED / 10


class Exposed(NamedTuple):
    """Rows of one structure. The `logs` of the last controller's scalings start the next one's."""

    rows: Array
    blocks: mu.Blocks
    skewed: bool
    logs: Array

    @staticmethod
    def of(rows: Array, joined: Interconnection) -> "Exposed":
        blocks = joined.blocks
        return Exposed(rows, blocks, joined.bound.skewed, mu.unknown(len(rows), blocks))

    @property
    def work(self) -> float:
        """Two scalars have a formula. Anything else takes a few SVDs for each row."""
        size = len(self.blocks.rows) * len(self.blocks.columns)
        return len(self.rows) * size / (2000 if size <= 4 else 200)


def scaled_rows(exposed: tuple[Exposed, ...], rows: Array, power: float) -> mu.Scaled:
    """From all of a grid's rows, for the norm of this power. The others stay as they are."""
    powers = (*(lower for lower in mu.POWERS if lower < power), min(power, _SHARPEST))
    left, right = (np.tile(np.eye(n, dtype=complex), (len(rows), 1, 1)) for n in rows.shape[1:])
    whole, alike = mu.Scaled(rows.copy(), left, right), defaultdict(list)
    for each in exposed:
        alike[each.blocks, each.skewed].append(each)
    for (blocks, skewed), group in alike.items():
        k, logs = np.concatenate([x.rows for x in group]), np.concatenate([x.logs for x in group])
        M = rows[k, : len(blocks.rows), : len(blocks.columns)]
        if not np.isfinite(M).all():
            continue
        scaled = (mu.worst_gain if skewed else mu.mu)(
            M, blocks, logs, powers, _SETTLED / powers[-1]
        )
        for stack, part in zip(whole, scaled, strict=True):
            stack[k] = 0
            stack[k, : part.shape[1], : part.shape[2]] = part
        for each in group:
            each.logs[:], logs = np.split(logs, [len(each.rows)])
    return whole
