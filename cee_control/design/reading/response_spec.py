"""Bounds on the response of any closed-loop function in time, as users write them."""

from dataclasses import KW_ONLY, dataclass, fields

from ...loops.response import NARROWEST, Response
from ...plants.plant import Plant
from ...synthesis.terms.time import AnyResponse
from ...systems.checks import flag, usable_bound
from .channel import Channel, function_of, read_channel


@dataclass(frozen=True, repr=False)
class ResponseSpec:
    """Bounds on the response of any closed-loop function to a unit step or impulse.

    With several inputs they hold for each one in turn, and for all the outputs at once.

    Parameters
    ----------
    on : str or (output, input)
        As in `Spec`. "PS" is the output after a load at the plant's input.
    signal : {"step", "impulse"}
        An impulse has unit area, as in `control.impulse_response`.
    peak : float, optional
        The largest magnitude of any output.
    settling_time : float, optional
        In seconds. From then on the outputs stay in a band round their final values.
    within : float
        That band, as a share of the response's own peak.
    tolerance : float, optional
        Instead, that band in the outputs' units.
    nominal : bool
        Whether it holds for the first plant of a family only.

    Examples
    --------
    >>> import control as ct, cee_control as cee
    >>> spec = cee.ResponseSpec("PS", peak=0.6, settling_time=2)
    >>> result = cee.verify(ct.tf(1, [1, 1]), 1, spec).report[0]
    >>> round(result.peak, 3), round(result.settling_time, 3), result.met
    (0.5, 1.956, True)
    """

    on: Channel
    _: KW_ONLY
    signal: str = "step"
    peak: float | None = None
    settling_time: float | None = None
    within: float = 0.02
    tolerance: float | None = None
    nominal: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", read_channel(self.on))
        flag(self.nominal, "nominal")
        if self.signal not in ("step", "impulse"):
            raise ValueError(f'signal must be "step" or "impulse", not {self.signal!r}')
        if self.peak is None and self.settling_time is None:
            raise ValueError("give at least one of peak and settling_time")
        for name in ("peak", "settling_time", "tolerance"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, usable_bound(getattr(self, name), name))
        if usable_bound(self.within, "within") >= 1:
            raise ValueError(
                f"within is a share of the peak and must be below 1, not {self.within:g}; 2% is "
                "0.02. For a band in the output's units, give tolerance."
            )
        if self.within < NARROWEST:
            raise ValueError(
                f"within = {self.within:g} is lost in rounding; it must be {NARROWEST:g} or more"
            )
        if self.tolerance and self.within != ResponseSpec.within:
            raise ValueError(
                "within and tolerance both set the settling band, as a share of the peak and in "
                "the outputs' units; give one of them"
            )

    def __repr__(self) -> str:
        given = [(f.name, getattr(self, f.name), f.default) for f in fields(self)[1:]]
        parts = (
            f", {name}={value:g}" if isinstance(value, float) else f", {name}={value!r}"
            for name, value, default in given
            if value != default
        )
        return f"ResponseSpec({self.on!r}{''.join(parts)})"


def response_term(spec: ResponseSpec, plant: Plant) -> AnyResponse:
    on, impulse = function_of(spec.on, plant), spec.signal == "impulse"
    test = Response(on, impulse, float(spec.within), spec.tolerance)
    return AnyResponse(test, spec.peak, spec.settling_time, nominal=spec.nominal)
