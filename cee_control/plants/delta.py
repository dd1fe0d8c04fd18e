"""Unmodelled dynamics: where a stable Delta of norm at most 1 acts on a plant, and its weight."""

from dataclasses import dataclass

from .weight import Weight

#: One signal of a generalized plant: its port, and its entry there.
Place = tuple[str, int]

#: What each port that a Delta may read or drive becomes in the transposed loop.
_DUAL = {"applied": "noise", "command": "noise", "sensed": "injection", "z": "w"}
_DUAL |= {"noise": "applied", "injection": "sensed", "w": "z"}


@dataclass(frozen=True, eq=False)
class Delta:
    """``after Delta before``, from the signals that it `reads` to those that it `drives`."""

    reads: tuple[Place, ...]
    drives: tuple[Place, ...]
    before: Weight
    after: Weight
    #: Whether it is one full block, and not a diagonal of scalar ones.
    coupled: bool
    #: Of a wired loop, for each measurement: the place of its copy among the outputs z.
    copies: tuple[int, ...] = ()

    def transposed(self) -> "Delta":
        reads, drives = (
            tuple((_DUAL[port], entry) for port, entry in places)
            for places in (self.drives, self.reads)
        )
        return Delta(reads, drives, self.after.transposed(), self.before.transposed(), self.coupled)
