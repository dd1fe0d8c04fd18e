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

#: The exact check goes on to a higher power, and so finds the same bound or a little less.
_POWERS = mu.POWERS[:2]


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


def scaled_rows(exposed: tuple[Exposed, ...], rows: Array) -> mu.Scaled:
    """From all of a grid's rows. Those that are not exposed stay as they are."""
    left, right = (np.tile(np.eye(n, dtype=complex), (len(rows), 1, 1)) for n in rows.shape[1:])
    whole, alike = mu.Scaled(rows.copy(), left, right), defaultdict(list)
    for each in exposed:
        alike[each.blocks, each.skewed].append(each)
    for (blocks, skewed), group in alike.items():
        k, logs = np.concatenate([x.rows for x in group]), np.concatenate([x.logs for x in group])
        M = rows[k, : len(blocks.rows), : len(blocks.columns)]
        if not np.isfinite(M).all():
            continue
        scaled = (mu.worst_gain if skewed else mu.mu)(M, blocks, logs, _POWERS)
        for stack, part in zip(whole, scaled, strict=True):
            stack[k] = 0
            stack[k, : part.shape[1], : part.shape[2]] = part
        for each in group:
            each.logs[:], logs = np.split(logs, [len(each.rows)])
    return whole
