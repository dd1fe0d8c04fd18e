"""Bounds on closed-loop functions, as users write them."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ...loops.problem import Bound
from ...loops.signals import sources_of
from ...loops.step import Step
from ...loops.weight import Entry, Weight
from ...plants.data import PAST_NYQUIST, Data
from ...plants.domain import HALF_PLANE
from ...plants.plant import Plant
from ...synthesis.terms.gain import Gain
from ...synthesis.terms.term import Term
from ...synthesis.terms.time import StepResponse
from ...systems.checks import flag, real_number, usable_bound
from ...systems.factored import Factored
from .channel import Channel, function_of, label, nominal_argument, read_channel
from .loop_spec import LoopSpec, checked_bounds, given_bounds, loop_terms
from .plants import generalized
from .response_spec import ResponseSpec, response_term
from .rms_spec import RmsSpec, rms_term
from .weights import is_absent, parts_of, picklable, read_weight, systems_in

_PERCENT = ("overshoot", "undershoot")

#: Outside its band, a weight's infinite gain is cut off by poles this factor away from the band.
_BEYOND = 3e3


@dataclass(frozen=True, repr=False)
class Spec:
    """An upper bound on a closed-loop function over a band of frequencies.

    Parameters
    ----------
    on : {"S", "T", "CS", "PS", "Si", "Ti"} or (output, input)
        ``S = (I + P C)^-1``, ``T = I - S``, ``C S`` (also "KS") or ``S P``; or, at the plant's
        input, ``Si = (I + C P)^-1`` and ``Ti = I - Si``. In any case. Or the function between
        two signals of the design's `closed_loop`, each a name or a list of names.
    band : (low, high), optional
        In rad/s; `high` may be None or infinite. By default all frequencies.
    db, gain : float
        The bound, on the largest singular value for a MIMO plant.
    weight : LTI system, number, matrix, or nested list of these
        Instead, a W with ``|W X| <= 1`` on the band, as `mixsyn` takes it. Give exactly one of
        the three.
    nominal : bool
        Whether it holds for the first plant of a family only.

    Examples
    --------
    >>> import cee_control as cee
    >>> cee.Spec("s", (0, 0.3), db=-20)
    Spec('S', (0, 0.3), db=-20)
    """

    on: Channel
    band: tuple[float, float | None] | None = None
    _: KW_ONLY
    db: float | None = None
    gain: float | None = None
    weight: Any = None
    nominal: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", read_channel(self.on))
        object.__setattr__(self, "band", _band(self.band))
        flag(self.nominal, "nominal")
        if is_absent(self.weight):
            object.__setattr__(self, "weight", None)
        given = [name for name in ("db", "gain", "weight") if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(
                f"give exactly one of db, gain and weight, not {' and '.join(given) or 'none'}"
            )
        if self.db is not None and abs(real_number(self.db, "db")) > 2000:
            raise ValueError(f"db must be between -2000 and 2000, not {self.db}")
        if self.gain is not None:
            usable_bound(self.gain, "gain")
        if self.weight is not None:
            parts_of(self.weight, "weight")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "weight": picklable(self.weight)}

    def __repr__(self) -> str:
        band = "" if self.band is None else f", ({self.band[0]:g}, {_or_none(self.band[1])})"
        level = "weight=..."
        if self.weight is None:
            level = f"db={self.db:g}" if self.gain is None else f"gain={self.gain:g}"
        return f"Spec({self.on!r}{band}, {level}{nominal_argument(self.nominal)})"


@dataclass(frozen=True, repr=False, kw_only=True)
class StepSpec:
    """Bounds on the response to a unit step in the reference, as `control.step_info` defines them.

    For a MIMO plant they hold for each output's response to its own reference.

    Parameters
    ----------
    overshoot : float, optional
        In percent of the final value.
    settling_time : float, optional
        In seconds, to stay within 2% of the final value.
    rise_time : float, optional
        In seconds, from 10% to 90% of the final value.
    peak_control : float, optional
        The largest magnitude of any control signal.
    undershoot : float, optional
        How far the output may go the wrong way, in percent of the final value.
    nominal : bool
        Whether it holds for the first plant of a family only.

    Examples
    --------
    >>> import cee_control as cee
    >>> cee.StepSpec(overshoot=5, settling_time=2.5)
    StepSpec(overshoot=5, settling_time=2.5)
    """

    overshoot: float | None = None
    settling_time: float | None = None
    rise_time: float | None = None
    peak_control: float | None = None
    undershoot: float | None = None
    nominal: bool = False

    def __post_init__(self) -> None:
        given = checked_bounds(self)
        for name in _PERCENT:
            if real_number(value := given.pop(name, 0), name) < 0:
                raise ValueError(f"{name} is in percent and must be 0 or more, not {value}")
        for name, value in given.items():
            usable_bound(value, name)

    def __repr__(self) -> str:
        given = (f"{name}={value:g}" for name, value in given_bounds(self).items())
        return f"StepSpec({', '.join(given)}{nominal_argument(self.nominal)})"


AnySpec = Spec | StepSpec | ResponseSpec | LoopSpec | RmsSpec


def step_of(spec: StepSpec) -> Step:
    given = {name: float(bound) for name, bound in given_bounds(spec).items()}
    return Step(**{name: x / 100 if name in _PERCENT else x for name, x in given.items()})


def terms_of(spec: AnySpec, plant: Plant) -> tuple[Term, ...]:
    if isinstance(spec, Spec):
        return (Gain(bound_of(spec, plant)),)
    if isinstance(spec, StepSpec):
        return (StepResponse(step_of(spec), nominal=spec.nominal),)
    if isinstance(spec, ResponseSpec):
        return (response_term(spec, plant),)
    if isinstance(spec, RmsSpec):
        return (rms_term(spec, plant),)
    return tuple(loop_terms(spec, plant.domain).values())


def with_a_scale(spec: AnySpec) -> AnySpec:
    """Nothing has a ratio to a bound of 0, so 1% stands in for it."""
    if not isinstance(spec, StepSpec):
        return spec
    scales: dict[str, Any] = {name: 1.0 for name, x in given_bounds(spec).items() if x == 0}
    return replace(spec, **scales)


def peak_specs(peak: float) -> tuple[Spec, Spec]:
    return Spec("S", gain=peak), Spec("T", gain=peak)


def weights_in(specs: tuple[AnySpec, ...]) -> list[tuple[str, Any]]:
    """The LTI systems in the specs' weights, each with the name to blame it by."""
    gains = (spec for spec in specs if isinstance(spec, Spec))
    return [pair for s in gains for pair in systems_in(s.weight, _weight_name(s))]


def _weight_name(spec: Spec) -> str:
    return f"the weight of the {label(spec.on)} spec"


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


def read_specs(specs: Any, name: str = "specs") -> tuple[AnySpec, ...]:
    if isinstance(specs, AnySpec):
        return (specs,)
    try:
        found = tuple(() if specs is None else specs)
    except TypeError:
        found = (specs,)
    for spec in found:
        if not isinstance(spec, AnySpec):
            raise TypeError(
                f"{name} must be a list of cee.Spec, cee.StepSpec, cee.ResponseSpec, cee.LoopSpec "
                f"and cee.RmsSpec, but holds a {type(spec).__name__}; other arguments, such as "
                "gamma, are given by keyword"
            )
    return found


def bound_of(spec: Spec, plant: Plant, two_dof: bool = True) -> Bound:
    """The spec in the plant's own timebase and channels, for loops that may have `two_dof`."""
    domain = plant.domain
    low, high = spec.band or (0.0, None)
    if domain.discrete:
        nyquist, measured = np.pi / domain.period, isinstance(plant.actual, Data)
        if low >= nyquist or (high or 0) > nyquist * (1 + (PAST_NYQUIST if measured else 1e-9)):
            raise ValueError(
                f"{spec!r}: the band reaches above the Nyquist frequency, {nyquist:.6g} rad/s. "
                "Bands are in rad/s; give None as the upper end to stop there."
            )
    on, loop = function_of(spec.on, plant), generalized(plant)
    on = on if two_dof and "reference" in sources_of(on) else loop.simplest(on)
    channels, band = loop.size(on)[0], (domain.nu(low), np.inf if high is None else domain.nu(high))
    if spec.weight is None:
        return Bound(((on, Weight.level(1 / level(spec), channels)),), band, spec.nominal)
    weight = read_weight(spec.weight, domain, channels, _weight_name(spec))
    entries = tuple(Entry(i, j, _finite_outside(f, weight, band)) for i, j, f in weight.entries)
    return Bound(((on, replace(weight, entries=entries)),), band, spec.nominal)


def _finite_outside(function: Factored, weight: Weight, band: tuple[float, float]) -> Factored:
    """The same gain on the band, to 1e-7, and a finite one elsewhere: there it asks for nothing."""
    to_w = weight.domain.to_half_plane
    f = function.mapped(to_w)
    nu = np.abs(f.poles.imag)
    outside = np.maximum(np.maximum(band[0] - nu, nu - band[1]), 0) * HALF_PLANE.on_boundary(
        f.poles
    )
    far = _BEYOND * band[1]
    count = max(len(f.zeros) - len(f.poles), 0) if np.isfinite(far) else 0
    if not (count or outside.any()):
        return function
    poles = np.append(f.poles - outside / _BEYOND, np.full(count, -far))
    return Factored(f.zeros, poles, f.gain * (far**count if count else 1)).mapped(to_w.inverse())
