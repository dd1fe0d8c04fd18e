"""Measuring loops against each kind of spec."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...loops.loop import Loop
from ...loops.measured import MeasuredLoop
from ...loops.problem import MET, Bound
from ...loops.response import Figures
from ...loops.step import Measures
from ...loops.weight import UnboundedError
from ...plants.plant import Plant
from ...synthesis.terms.margin import Margin
from ...synthesis.terms.pole import Damping, FastestPole
from ..reading.loop_spec import LoopSpec, given_bounds, loop_terms
from ..reading.request import Request
from ..reading.response_spec import ResponseSpec, response_term
from ..reading.rms_spec import RmsSpec, rms_term
from ..reading.spec import AnySpec, Spec, StepSpec, level, step_of
from .verdicts import LoopResult, ResponseResult, Result, RmsResult, SpecResult, StepResult, Worst

#: The peaks of so many of a family's tightest members are also sampled from their parts.
_CROSS_CHECKED = 5

#: A peak that is so near the gain at 0 or at infinity is there. No printed digit tells them apart.
_LEVELLED = 1 - 1e-4

#: On one plant: the verdict, and the ratio of each of its quantities to the bound.
_Own = tuple[Result, dict[str, float]]


def judged(loops: Sequence[Loop], request: Request, stable: list[bool]) -> tuple[Result, ...]:
    """The first loop that is not stable fails them all."""
    specs, plants = request.specs, request.plants
    if not all(stable):
        return tuple(_failed(spec, stable.index(False)) for spec in specs)
    results: list[Result] = []
    rest = iter(request.bounds)
    for spec in specs:
        own = loops[:1] if spec.nominal else loops
        if isinstance(spec, Spec):
            each = _gain_results(own, spec, next(rest))
        elif isinstance(spec, StepSpec):
            each = [_step_result(loop.step, spec) for loop in own]
        elif isinstance(spec, ResponseSpec):
            term = response_term(spec, plants[0])
            each = [(ResponseResult(spec, *x.figures(term.test)), term.shares(x)) for x in own]
        elif isinstance(spec, RmsSpec):
            rms = rms_term(spec, plants[0])
            values = [rms.noise.rms(loop, rms.on) for loop in own]
            each = [(RmsResult(spec, value), {"worst": value}) for value in values]
        else:
            each = [_loop_result(loop, spec) for loop in own]
        results.append(_tightest(each, plants[: len(own)]))
    return tuple(results)


def whose(plants: Sequence[Plant], k: int) -> str:
    """What follows a figure of one member of a family."""
    return f" on {plants[k].name}" if len(plants) > 1 else ""


def worst_of(
    plants: Sequence[Plant], values: Sequence[float], pick: Callable[..., float] = min
) -> Worst:
    return Worst(value := pick(values), whose(plants, list(values).index(value)))


def _tightest(each: list[_Own], plants: Sequence[Plant]) -> Result:
    worst = {}
    for name in each[0][1]:
        k = int(np.argmax([ratios[name] for _, ratios in each]))
        worst[name] = Worst(getattr(each[k][0], name), whose(plants, k))
    k = int(np.argmax([np.max([*ratios.values()]) for _, ratios in each]))
    return replace(each[k][0], plant=k, _worst=worst)


def _failed(spec: AnySpec, plant: int) -> Result:
    if isinstance(spec, Spec):
        return SpecResult(spec, level(spec), np.inf, (spec.band or (0.0,))[0], plant)
    if isinstance(spec, StepSpec):
        return replace(_step_result(Measures(), spec)[0], plant=plant)
    if isinstance(spec, ResponseSpec):
        return ResponseResult(spec, *Figures(), plant)
    if isinstance(spec, RmsSpec):
        return RmsResult(spec, np.inf, plant)
    quantity = next(iter(given_bounds(spec)))
    return LoopResult(spec, quantity, np.inf, None, 1.0, 0.0, 0.0, 0.0, None, plant, np.inf)


def _gain_results(loops: Sequence[Loop], spec: Spec, bound: Bound) -> list[_Own]:
    def peak(loop: Loop, *, checked: bool) -> tuple[float, float]:
        try:
            return loop.checked_peak(bound) if checked else loop.peak(bound)
        except UnboundedError as error:
            return np.inf, float(abs(loop.domain.to_half_plane(np.array(error.point))))

    few = len(loops) <= _CROSS_CHECKED
    peaks = [peak(loop, checked=few) for loop in loops]
    ranking = np.argsort([-ratio for ratio, _ in peaks], kind="stable")
    for k in ranking[: 0 if few else _CROSS_CHECKED]:
        peaks[k] = peak(loops[k], checked=True)
    worst = int(np.argmax([ratio for ratio, _ in peaks]))
    peaks[worst] = peaks[worst][0], _place(loops[worst], bound, *peaks[worst])
    omega = loops[0].domain.omega
    return [
        (SpecResult(spec, level(spec), ratio * level(spec), float(omega(nu))), {"worst": ratio})
        for ratio, nu in peaks
    ]


def _place(loop: Loop, bound: Bound, peak: float, nu: float) -> float:
    """Where a gain levels off, its highest point is at whatever frequency rounding chooses."""
    if np.isfinite(peak) and nu not in bound.band:
        for end in (0.0, np.inf):
            if end in bound.band and loop.gain_at_end(bound, end) >= _LEVELLED * peak:
                return end
    return nu


def _step_result(found: Measures, spec: StepSpec) -> _Own:
    ratios = found.ratios(step_of(spec))
    quantity = max(ratios, key=ratios.__getitem__)
    figures = 100 * found.overshoot, found.settling_time, found.rise_time, found.peak_control
    met = ratios[quantity] <= MET
    result = StepResult(spec, quantity, met, *figures, 100 * found.undershoot, found.final_value)
    return result, ratios


def _loop_result(loop: Loop, spec: LoopSpec) -> _Own:
    domain, terms = loop.domain, loop_terms(spec, loop.domain)
    ratios = {name: term.achieved(loop) for name, term in terms.items()}
    quantity, crossover = max(ratios, key=ratios.__getitem__), loop.narrow_margins.crossover
    if crossover and spec.crossover and np.isfinite(ratios["crossover"]):
        crossover = float(domain.omega(terms["crossover"].exact(loop)[1]))
    gain, phase, delay = (
        Margin(kind, 1.0).figure(loop).value for kind in ("gain", "phase", "delay")
    )
    omega = None
    if quantity not in ("damping", "fastest_pole"):
        omega = float(domain.omega(terms[quantity].exact(loop)[1]))
    damping = None if isinstance(loop, MeasuredLoop) else Damping.figure(loop)
    fastest = None if loop.plant.actual else FastestPole.figure(loop)
    figures = crossover, gain, phase, delay, damping, omega
    return LoopResult(spec, quantity, ratios[quantity], *figures, 0, fastest), ratios
