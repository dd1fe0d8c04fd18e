"""What a verdict on a delayed or measured plant rests on, in words."""

from collections.abc import Iterator

import numpy as np

from ...loops.approximant import ACCURACY
from ...loops.delayed import DelayedLoop
from ...loops.measured import SMALL, MeasuredLoop
from ...synthesis.terms.beyond import ROOM
from ...systems.realization import largest_gain
from .outcome import Outcome
from .verdicts import SpecResult, StepResult, decibels

#: A peak between the points is worth a word if it is 1 dB above the bound.
_ABOVE = 1.122

#: With this error in a unit step response, a usual bound on overshoot says little.
_POOR = 0.05

#: A ratio this near its level is what stopped the tuning.
_BINDS = 0.97


def _measured(outcome: Outcome) -> list[tuple[str, MeasuredLoop]]:
    pairs = zip(outcome.plants, outcome.loops, strict=True)
    return [(plant.name, loop) for plant, loop in pairs if isinstance(loop, MeasuredLoop)]


def notes(outcome: Outcome) -> Iterator[str]:
    for plant, loop in zip(outcome.plants, outcome.loops, strict=True):
        if isinstance(loop, DelayedLoop) and not loop.high_frequency_gain < 1:
            yield (
                f"with {plant.name} the loop gain tends to {loop.high_frequency_gain:.3g} at high "
                "frequency, and around a delay it must fall below 1"
            )
            break
    if outcome.stable and (rational := outcome.rational):
        within = f"{rational.error:.2g}"
        if rational.error > ACCURACY:
            within = f"{ACCURACY} up to {rational.reach:.3g} rad/s, and {within} above"
        yield (
            "judged with the exact delay; sensitivity, complementary and closed_loop have Pade "
            f"models of order {rational.order}, and S and T are within {within}"
        )
    if loops := [loop for _, loop in _measured(outcome)]:
        data = loops[0].data
        yield (
            f"judged on the data, {data.omega[0]:.4g} to {data.omega[-1]:.4g} rad/s, with "
            f"integrators={data.integrators} and unstable_poles={data.unstable_poles}; the plant "
            "is taken to be straight between the points, and to fall as 1/omega or faster above "
            "them"
        )
    if loops and outcome.stable:
        yield from _between_points(outcome, loops)
        yield from _fit(outcome)


def _between_points(outcome: Outcome, loops: list[MeasuredLoop]) -> Iterator[str]:
    results = (result for result in outcome.results if isinstance(result, SpecResult))
    for result, bound in zip(results, outcome.bounds, strict=False):
        ratio, nu = max(loop.norm(bound) for loop in loops)
        if result.met and ratio > _ABOVE:
            yield (
                f"where the data have no point, {result.spec.on} may be {decibels(ratio):.3g} dB "
                f"above its bound, at {loops[0].domain.omega(nu):.4g} rad/s"
            )


def _worst_fit(outcome: Outcome) -> tuple[str, MeasuredLoop] | None:
    """The measured loop whose step is least sure, if a step is judged."""
    if not (outcome.stable and any(isinstance(r, StepResult) for r in outcome.results)):
        return None
    return max(_measured(outcome), key=lambda pair: pair[1].step_error, default=None)


def fit_error(outcome: Outcome) -> float | None:
    worst = _worst_fit(outcome)
    return worst and worst[1].step_error


def _fit(outcome: Outcome) -> Iterator[str]:
    if worst := _worst_fit(outcome):
        name, loop = worst
        model = f"a model of {loop.plant.system.order} states fitted to {name}"
        if loop.fit_is_stable:
            yield (
                f"the step figures are those of {model}; against the data, its step response has "
                f"an error of about {100 * loop.step_error:.2g}% of the step"
            )
        else:
            yield f"there are no step figures: {model} is too poor to give a stable loop"


def poor_fit(outcome: Outcome) -> Iterator[str]:
    if (fit_error(outcome) or 0) > _POOR:
        for note in _fit(outcome):
            yield f"{note}. Check the step on the plant, or bound S and T instead."


def held_by_data(outcome: Outcome) -> str | None:
    """What the data cannot show, if that holds the loop back; and a mend."""
    for name, loop in _measured(outcome):
        omega = loop.data.omega
        if loop.top_gain[0] > _BINDS * ROOM * SMALL:
            mend = "A measurement to higher frequencies"
            if loop.domain.nu(1.1 * omega[-1]) == np.inf:
                mend = "Faster sampling"
            return (
                f"The data of {name} end at {omega[-1]:.4g} rad/s, and the loop gain is held below "
                f"{SMALL} from there up. {mend} may allow more."
            )
        above = np.append(True, largest_gain(loop.points.L) > 1).nonzero()[0][-1]
        sparse = [*loop.data.gaps.places[loop.guesswork > _BINDS * ROOM]]
        if sparse := sparse + [k for k in loop.data.voids if k == above]:
            low, high = omega[sparse[0] :][:2]
            return (
                f"The points of {name} are too sparse between {low:.5g} and {high:.5g} rad/s to "
                "show the stability of a loop with more gain there. More points may allow more."
            )
    return None
