"""The error for a search that found no stabilising controller."""

import numpy as np

from ...errors import CEEError, ConvergenceError, SpecsNotMetError
from ...loops.loop import PRECISION_MEND
from ...loops.measured import UndecidedError
from ...plants.data import Data
from ...plants.delay import Delay
from ...plants.plant import Plant
from ..reading.request import Request


def none_stabilises(request: Request, failures: list[Exception]) -> CEEError:
    """Why no controller was found at all, given what went wrong with those that were tried."""
    plants, what, mends = request.plants, "controller", []
    first = failures[0] if failures else None
    if isinstance(first, ConvergenceError) and not isinstance(first, UndecidedError):
        return first
    if request.conventional:
        what = f"{request.form} controller with gains of one sign or otherwise"
        mends.append("Let shape_sensitivity choose the order.")
    elif request.form:
        what = f"{request.form} controller"
        mends.append("Leave form out.")
    elif request.builder:
        what = "set of values for the Tunable"
        sign = "u = K y" if plants[0].wiring else "it acts on the error r - y"
        sign = "it gives u from r and y" if request.options.two_dof else sign
        mends.append(f"Check its sign ({sign}), widen its ranges, or give it a better start.")
    elif request.options.decentralized:
        what = "decentralized controller"
        mends.append("Pair the signals otherwise, or leave decentralized out.")
    elif len(plants) > 1:
        mends.append("Split the family, or narrow it.")
    mends += dict.fromkeys(filter(None, (_obstacle(plant, failures) for plant in plants[:3])))
    if not mends:
        return ConvergenceError(f"double precision cannot hold any design found. {PRECISION_MEND}")
    whom = "the plant" if len(plants) == 1 else "all the plants at once"
    return SpecsNotMetError(f"no {what} was found that stabilises {whom}. {' '.join(mends)}")


def _obstacle(plant: Plant, failures: list[Exception]) -> str | None:
    """What makes a delayed or measured plant hard to stabilise."""
    if isinstance(actual := plant.actual, Data):
        if doubts := [error for error in failures if isinstance(error, UndecidedError)]:
            return f"With the closest, {doubts[0]}"
        return (
            f"Check integrators={actual.integrators} and unstable_poles={actual.unstable_poles}. "
            f"The data must also reach past the crossover; they end at {actual.omega[-1]:.4g} "
            "rad/s."
        )
    if not isinstance(actual, Delay):
        return None
    if (actual.poles.real > 0).sum() > (actual.undelayed.poles.real > 0).sum():
        return (
            "Its entries share an unstable pole, but their delays are not sums of one for the "
            "input and one for the output. That makes the pole a repeated one, which is far harder "
            "to move. If the delays lie at the inputs and outputs, give them as such sums."
        )
    if growth := actual.growth * actual.longest:
        return (
            f"Its unstable mode grows by a factor of {np.exp(min(growth, 700)):.3g} within the "
            "delay, and S and T must peak at about that or more. Shorten the delay."
        )
    return "Ask for less bandwidth, or for fewer required poles, than the delay allows."
