"""Bounds on closed-loop functions, as users write them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import control
import numpy as np

from ...systems.checks import positive_number, real_number
from ...systems.realization import Realization
from ..plants.convert import check_lti
from ..plants.plant import Plant, read_weight
from .loop import Bound

_NAMES = {"S": "S", "T": "T", "CS": "CS", "KS": "CS", "PS": "PS"}


@dataclass(frozen=True, repr=False)
class Spec:
    """An upper bound on a closed-loop function over a band of frequencies.

    Parameters
    ----------
    on : {"S", "T", "CS", "PS"}
        ``S = (I + P C)^-1``, ``T = I - S``, ``C S`` (also "KS") or ``S P``, in any case.
    band : (low, high), optional
        In rad/s; `high` may be None or infinite. By default all frequencies.
    db, gain : float
        The bound, on the largest singular value for a MIMO plant.
    weight : LTI system
        Instead, a stable W with ``|W X| <= 1`` on the band. Give exactly one of the three.

    Examples
    --------
    >>> import cee_control as cee
    >>> cee.Spec("s", (0, 0.3), db=-20)
    Spec('S', (0, 0.3), db=-20)
    """

    on: str
    band: tuple[float, float | None] | None = None
    _: KW_ONLY
    db: float | None = None
    gain: float | None = None
    weight: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.on, str):
            raise TypeError(f'on must be "S", "T", "CS" or "PS", not {type(self.on).__name__}')
        if self.on.upper() not in _NAMES:
            raise ValueError(f'on must be "S", "T", "CS" (or "KS") or "PS", not {self.on!r}')
        object.__setattr__(self, "on", _NAMES[self.on.upper()])
        object.__setattr__(self, "band", _band(self.band))
        given = [name for name in ("db", "gain", "weight") if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(
                f"give exactly one of db, gain and weight, not {' and '.join(given) or 'none'}"
            )
        if self.db is not None and abs(real_number(self.db, "db")) > 2000:
            raise ValueError(f"db must be between -2000 and 2000, not {self.db}")
        if self.gain is not None:
            positive_number(self.gain, "gain")
        if self.weight is not None and not isinstance(self.weight, int | float | np.ndarray):
            check_lti(self.weight, "weight")

    def __getstate__(self) -> dict[str, Any]:
        """A plain `StateSpace` cannot be pickled, so such a weight travels as one that can."""
        W = self.weight
        if isinstance(W, control.StateSpace):
            W = Realization(W.A, W.B, W.C, W.D).to_control(W.dt)
        return {**vars(self), "weight": W}

    def __repr__(self) -> str:
        band = "" if self.band is None else f", ({self.band[0]:g}, {_or_none(self.band[1])})"
        if self.weight is not None:
            return f"Spec({self.on!r}{band}, weight=...)"
        level = f"db={self.db:g}" if self.gain is None else f"gain={self.gain:g}"
        return f"Spec({self.on!r}{band}, {level})"


def _or_none(high: float | None) -> str:
    return "None" if high is None else f"{high:g}"


def _band(band: Any) -> tuple[float, float | None] | None:
    if band is None:
        return None
    if isinstance(band, str) or not hasattr(band, "__len__"):
        raise TypeError(f"band must be a pair (low, high) in rad/s, or None, not {band!r}")
    if len(band) != 2:
        raise ValueError(f"band must be a pair (low, high) in rad/s, not {len(band)} numbers")
    low = real_number(band[0], "band's low end")
    high = None if band[1] is None or band[1] == np.inf else real_number(band[1], "band's high end")
    if low < 0:
        raise ValueError(f"band must start at 0 rad/s or above, not at {low:g}")
    if high is not None and high <= low:
        fault = "empty" if high == low else "reversed"
        raise ValueError(f"band ({low:g}, {high:g}) is {fault}; it needs low < high")
    return low, high


def level(spec: Spec) -> float:
    """The bound as a gain; 1 for a weight, which bounds ``|W X|``."""
    return float(spec.gain or 1.0) if spec.db is None else float(10 ** (spec.db / 20))


def read_specs(specs: Any) -> tuple[Spec, ...]:
    if isinstance(specs, Spec):
        return (specs,)
    try:
        found = tuple(() if specs is None else specs)
    except TypeError:
        found = (specs,)
    for spec in found:
        if not isinstance(spec, Spec):
            raise TypeError(
                f"specs must be a list of cee.Spec, but holds a {type(spec).__name__}; "
                "other arguments, such as gamma, are given by keyword"
            )
    return found


def bound_of(spec: Spec, plant: Plant) -> Bound:
    """The spec in the plant's own timebase and channels."""
    domain = plant.domain
    low, high = spec.band or (0.0, None)
    if domain.discrete:
        nyquist = np.pi / domain.period
        if low >= nyquist or (high or 0) > nyquist * (1 + 1e-9):
            raise ValueError(
                f"{spec!r}: the band reaches above the Nyquist frequency, {nyquist:.6g} rad/s. "
                "Bands are in rad/s; give None as the upper end to stop there."
            )
    channels = plant.system.inputs if spec.on == "CS" else plant.channels
    if spec.weight is None:
        weight = Realization.static(np.eye(channels) / level(spec))
    else:
        weight = read_weight(spec.weight, domain, channels, f"the weight of the {spec.on} spec")
    return Bound(
        ((spec.on, weight),), (domain.nu(low), np.inf if high is None else domain.nu(high))
    )
