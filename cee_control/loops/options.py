"""What is asked of the controller's structure."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """Points are in the variable v, conjugates included, and repeated for multiplicity."""

    decay_rate: float = 0.0
    rolloff: int = 0
    #: Poles that the controller must have in every channel, where S is 0.
    poles: tuple[complex, ...] = ()
    #: The other ``(point, value)`` pairs for S.
    values: tuple[tuple[complex, complex], ...] = ()
    #: Further poles for each measurement, and finite zeros of the whole controller. Weights with
    #: poles on the stability boundary ask for these.
    channel_poles: tuple[tuple[complex, ...], ...] = ()
    zeros: tuple[complex, ...] = ()
    #: Whether the references have a way of their own, and whether output i drives only input i.
    two_dof: bool = False
    decentralized: bool = False

    @property
    def conditions(self) -> list[tuple[complex, complex]]:
        """Every ``(v, value)`` that holds for S in all directions."""
        zeros = [complex("inf")] * self.rolloff + list(self.zeros)
        return [(v, 0j) for v in self.poles] + [(v, 1 + 0j) for v in zeros] + list(self.values)

    def states(self, measurements: int) -> int:
        """How many the required poles take."""
        return sum(len(self.poles_on(j)) for j in range(measurements))

    def poles_on(self, measurement: int) -> tuple[complex, ...]:
        return self.poles + (self.channel_poles[measurement] if self.channel_poles else ())
