"""The crossover and the margins, as engineers state them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...plants.domain import Domain
from ...synthesis.terms.margin import Crossover, Margin
from ...synthesis.terms.pole import Damping, FastestPole
from ...synthesis.terms.term import Term
from ...systems.checks import flag, real_number, usable_bound
from .channel import nominal_argument

#: One number for the crossover means that, to this share.
_ABOUT = 0.1


@dataclass(frozen=True, repr=False, kw_only=True)
class LoopSpec:
    """Where the loop gain crosses 1, the least margins, and bounds on the closed-loop poles.

    For a SISO loop they are the classical figures, and hold at every crossing. For a MIMO loop
    every singular value of the loop gain crosses in the range, and the margins hold for
    independent changes in all channels at once, at the plant's outputs and at its inputs.

    Parameters
    ----------
    crossover : float or (low, high), optional
        In rad/s. One number is met to 10%. `low` may be 0, and `high` None.
    gain_margin : float, optional
        A factor above 1, by which the gain may both rise and fall.
    phase_margin : float, optional
        In degrees.
    delay_margin : float, optional
        In seconds.
    damping : float, optional
        The damping ratio of every closed-loop pole, up to 1.
    fastest_pole : float, optional
        The largest magnitude of a closed-loop pole, in rad/s. In discrete time that is
        ``|log z| / dt``.
    nominal : bool
        Whether it holds for the first plant of a family only.

    Examples
    --------
    >>> import cee_control as cee
    >>> cee.LoopSpec(crossover=2, phase_margin=60)
    LoopSpec(crossover=2, phase_margin=60)
    """

    crossover: float | tuple[float, float | None] | None = None
    gain_margin: float | None = None
    phase_margin: float | None = None
    delay_margin: float | None = None
    damping: float | None = None
    fastest_pole: float | None = None
    nominal: bool = False

    def __post_init__(self) -> None:
        given = checked_bounds(self)
        if isinstance(self.crossover, list | tuple) or np.shape(given.get("crossover", 0)):
            object.__setattr__(self, "crossover", _range(given.pop("crossover")))
        for name, value in given.items():
            number = usable_bound(value, name, is_least=name != "fastest_pole")
            object.__setattr__(self, name, number)
        if self.crossover is not None:
            low, high = crossover_range(self)
            usable_bound(low or 1, "crossover", is_least=True)
            usable_bound(min(high, 1), "crossover")
        if self.gain_margin and self.gain_margin <= 1:
            raise ValueError(
                f"gain_margin is a factor and must be above 1, not {self.gain_margin:g}; it holds "
                "both up and down, and 6 dB is 2"
            )
        if self.phase_margin and self.phase_margin >= 180:
            raise ValueError(f"phase_margin must be below 180 degrees, not {self.phase_margin:g}")
        if self.damping and self.damping > 1:
            raise ValueError(f"damping is a ratio and must be at most 1, not {self.damping:g}")

    def __repr__(self) -> str:
        def shown(value: object) -> str:
            if isinstance(value, tuple):
                return f"({', '.join(map(shown, value))})"
            return "None" if value is None else f"{value:g}"

        given = (f"{name}={shown(value)}" for name, value in given_bounds(self).items())
        return f"LoopSpec({', '.join(given)}{nominal_argument(self.nominal)})"


def given_bounds(spec: Any) -> dict[str, Any]:
    """Of a spec whose fields, but for `nominal`, are bounds that may be left out."""
    every = {name: bound for name, bound in vars(spec).items() if name != "nominal"}
    if given := {name: bound for name, bound in every.items() if bound is not None}:
        return given
    raise ValueError(f"give at least one of {', '.join(every)}")


def checked_bounds(spec: Any) -> dict[str, Any]:
    """The same for a new spec."""
    if not flag(spec.nominal, "nominal"):
        # The class's default shows through, and programs may go on reading `vars` as the bounds.
        object.__delattr__(spec, "nominal")
    return given_bounds(spec)


def _range(pair: list[float] | tuple[float, ...]) -> tuple[float, float | None]:
    if len(pair) != 2:
        raise ValueError(f"crossover must be a number or (low, high), not {len(pair)} numbers")
    low = real_number(pair[0], "crossover's low end")
    high = None if pair[1] in (None, np.inf) else real_number(pair[1], "crossover's high end")
    if not 0 <= low < (np.inf if high is None else high) or (not low and high is None):
        raise ValueError(
            f"crossover = ({low:g}, {high}) needs 0 <= low < high, and one end that is a bound"
        )
    return low, high


def crossover_range(spec: LoopSpec) -> tuple[float, float]:
    """In rad/s."""
    if isinstance(spec.crossover, tuple):
        return spec.crossover[0], spec.crossover[1] or np.inf
    if spec.crossover is None:
        return 0.0, np.inf
    return (1 - _ABOUT) * spec.crossover, (1 + _ABOUT) * spec.crossover


def loop_terms(spec: LoopSpec, domain: Domain) -> dict[str, Term]:
    """By the name of each quantity that is bounded."""
    found: dict[str, Term] = {}
    if spec.crossover:
        low, high = crossover_range(spec)
        if domain.nu(low) == np.inf:
            raise ValueError(
                f"{spec!r}: the crossover lies above the Nyquist frequency, "
                f"{np.pi / domain.period:.6g} rad/s. Lower it, or sample faster."
            )
        found["crossover"] = Crossover(low, high)
    for kind in ("gain", "phase", "delay"):
        if least := getattr(spec, f"{kind}_margin"):
            found[f"{kind}_margin"] = Margin(kind, least)
    if spec.damping:
        found["damping"] = Damping(spec.damping)
    if spec.fastest_pole:
        found["fastest_pole"] = FastestPole(spec.fastest_pole)
    return {name: replace(term, nominal=spec.nominal) for name, term in found.items()}
