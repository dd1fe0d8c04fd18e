"""Controllers and closed-loop functions as python-control objects, checked after conversion."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import control
import numpy as np

from ...errors import ConvergenceError
from ...loops.closing import closed
from ...loops.loop import ExactLoop, Loop
from ...loops.measured import MeasuredLoop, UndecidedError
from ...loops.problem import unit_bound
from ...plants.convert import (
    exact_entry,
    factorize,
    realize,
    state_space,
    transfer_function,
)
from ...plants.data import Data
from ...plants.domain import Domain
from ...plants.exact import EXACT_STATES, Ratio
from ...plants.plant import Plant
from ...synthesis.budget import attempt
from ...synthesis.controllers.pid import PID
from ...systems.checks import Array, warn
from ...systems.factored import Factored
from ...systems.minimal import minimal
from ...systems.realization import Realization, largest_gain
from ..reading.plants import generalized

#: A conversion may change a closed-loop function by this, against its peak.
_FAITHFUL = 1e-5

#: A SISO loop with more rounding error than this is checked in integers.
_CLEAN = 1e-9


def export_controller(plant: Plant, controller: Factored | Realization, rolloff: int = 0) -> Any:
    """The object to return: of the plant's own kind, and named to face it."""
    domain = plant.domain
    labels = {"inputs": list(plant.output_labels), "outputs": list(plant.input_labels)}
    scalar = plant.factored is not None
    if isinstance(controller, Realization) and scalar and (plant.is_transfer_function or rolloff):
        controller = factorize(controller, domain, rolloff)
    if plant.is_transfer_function:
        return _as_transfer_function(controller, domain, labels)
    return state_space(_states(controller), domain, **labels)


def checked_loops(
    plants: Sequence[Plant], result: Any, controller: Factored | Realization, decay_rate: float
) -> tuple[Loop, ...]:
    """The loops that the returned object closes with the user's plants, each seen to be stable."""
    loops, response = _closed(plants, result, controller)
    for loop in loops:
        if isinstance(loop, ExactLoop) and isinstance(result, control.StateSpace):
            # States exist to be simulated, so their loop must also be stable as it is computed.
            Loop(loop.domain, loop.plant, loop.controller).check_poles(0.0)
        loop.check(decay_rate)
        if response and not loop.effect_of(response) <= _FAITHFUL:
            raise ConvergenceError(
                "double precision cannot hold this controller as a matrix of transfer functions; "
                "pass the plant as a StateSpace."
            )
    return loops


def loops_as_given(
    plants: Sequence[Plant], given: Any, states: Realization
) -> tuple[tuple[Loop, ...], list[bool]]:
    """The loops that the user's own controller closes, and which of them are stable."""
    loops, stable = _closed(plants, given, states)[0], []
    for plant, loop in zip(plants, loops, strict=True):
        if not loop.well_posed:
            raise ValueError(
                f"the loop with {plant.name} is not well posed: I + P C is singular at infinite "
                "frequency, so it has no response. Check the controller's sign and feedthrough."
            )
        if isinstance(loop, MeasuredLoop) and loop.doubt:
            raise UndecidedError(f"the data of {plant.name} cannot show stability: {loop.doubt}")
        stable.append(loop.is_stable and not loop.domain.slow(plant.hidden).any())
    return loops, stable


def _closed(
    plants: Sequence[Plant], result: Any, controller: Factored | Realization
) -> tuple[tuple[Loop, ...], Callable[[Array], Array] | None]:
    """The loops; and the result's own response, if they could not be closed with it as it is."""
    domain, scalar = plants[0].domain, plants[0].factored is not None
    as_polynomials = isinstance(result, control.TransferFunction)
    # A rounded transfer matrix has no exact minimal realisation; it must match the one checked.
    rounded = as_polynomials and not scalar
    states = _states(controller) if rounded else realize(result, domain, "C")
    loops = []
    for plant in plants:
        loop = closed(domain, generalized(plant), states)
        holds = scalar and not plant.actual and (plant.exact or plant.system.order <= EXACT_STATES)
        if holds and loop.well_posed and (as_polynomials or _needs_exactness(loop)):
            mine = exact_entry(result, domain, "C") if as_polynomials else Ratio.of_states(states)
            theirs = plant.exact or Ratio.of_states(plant.system)
            loop = ExactLoop(domain, loop.plant, states, theirs, mine)
        loops.append(loop)
    return tuple(loops), partial(_response, _entries(result, domain)) if rounded else None


def check_gains(pid: PID, loop: Loop) -> None:
    """The gains that are reported must give the controller that is returned."""
    domain = loop.domain

    def response(points: Array) -> Array:
        s = domain.to_half_plane(points) * (2 / domain.period if domain.discrete else 1)
        return pid(s)[:, None, None]

    if not loop.effect_of(response) <= _FAITHFUL:
        raise ConvergenceError("double precision cannot hold this controller in its form")


def caution_rounding(plants: Sequence[Plant], loops: Sequence[Loop]) -> None:
    """Warn, once, if a loop hangs on digits that a plant's coefficients do not hold."""
    for plant, loop in zip(plants, loops, strict=True):
        if plant.rounding is not None and plant.rounding.entries:
            points = loop.test_points
            gains = (
                largest_gain(loop.response(unit_bound(on, loop.plant), points))
                for on in ("S", "CS")
            )
            if plant.rounding.caution(plant.rounding.loop_doubt(points, *gains)):
                return


def export_closed_loop(plant: Plant, loop: Loop, stable: bool) -> Any:
    """From the reference, an input disturbance and noise to the output, control and error."""
    at, ell, controls = loop.plant.ports, plant.channels, plant.system.inputs
    sizes = {"r": ell, "d": controls, "n": ell}
    inputs = [f"{name}[{k}]" for name, size in sizes.items() for k in range(size)]
    outputs = [*plant.output_labels, *plant.input_labels, *(f"e[{k}]" for k in range(ell))]
    if len(set(outputs)) < len(outputs):
        raise ValueError(
            f"the closed loop's outputs {outputs} share a name; rename the plant's signals"
        )
    if isinstance(loop, MeasuredLoop):
        S, T, CS, PS, Ti = map(loop.points.channel, ("S", "T", "CS", "PS", "Ti"))
        values = np.block([[T, PS, -T], [CS, -Ti, -CS], [S, -PS, -S]])
        return as_data(loop.data, values, inputs=inputs, outputs=outputs)
    whole = loop.closed.columns(np.r_[at["noise"], at["injection"], at["noise"]])
    whole = whole.rows(np.r_[at["sensed"], at["command"], at["measured"]])
    before, after = (
        Realization.static(np.diag(np.repeat(signs, [ell, controls, ell])))
        for signs in ([1.0, 1.0, -1.0], [-1.0, 1.0, 1.0])
    )
    if stable and (loop.domain.decay(whole.poles()) <= 0).any():
        raise ConvergenceError(
            "double precision cannot hold this loop in state space; use sensitivity and "
            "complementary, or raise gamma for a gentler controller"
        )
    return state_space(after @ whole @ before, loop.domain, inputs=inputs, outputs=outputs)


def as_data(data: Data, values: Array, **labels: Any) -> control.FrequencyResponseData:
    """A matrix for each of the data's points."""
    return control.frd(np.moveaxis(values, 0, -1), data.omega, dt=data.domain.dt, **labels)


def _needs_exactness(loop: Loop) -> bool:
    """Whether the state matrix leaves doubt about the loop that integers can settle."""
    if max(loop.plant.system.order, loop.controller.order) > EXACT_STATES:
        return False
    return not loop.rounding_error < _CLEAN


def export_map(plant: Plant, loop: Loop, name: str, known: Factored | None, stable: bool) -> Any:
    """S or T of the loop; `known` is its minimal form, where the design gives that."""
    labels = {"inputs": list(plant.output_labels), "outputs": list(plant.output_labels)}
    if isinstance(loop, MeasuredLoop):
        return as_data(loop.data, loop.points.channel(name), **labels)
    domain, exact = plant.domain, loop.maps(name).equilibrated()
    points = loop.test_points
    wanted = exact(points)
    allowed = _FAITHFUL * max(largest_gain(wanted).max(), 1.0)
    forms = [form for form in (known, minimal(exact), exact) if form is not None]
    for as_polynomials in (True, False) if plant.is_transfer_function else (False,):
        for form in forms:
            with attempt(f"a form of {name}"):
                if as_polynomials:
                    result = _as_transfer_function(form, domain, labels)
                    entries = _entries(result, domain)
                    poles = np.concatenate([entry.poles for row in entries for entry in row])
                    found = _response(entries, points)
                else:
                    result = state_space(_states(form), domain, **labels)
                    again = realize(result, domain, name)
                    poles, found = again.poles(), again(points)
                faithful = largest_gain(found - wanted).max() <= allowed
                if faithful and (not stable or (domain.decay(poles) > 0).all()):
                    if plant.is_transfer_function and not as_polynomials:
                        warn(
                            f"polynomial coefficients cannot hold {name} in double precision, so "
                            "it is a StateSpace"
                        )
                    return result
    raise ConvergenceError(f"double precision cannot hold {name}; sample the plant more slowly")


def _states(system: Factored | Realization) -> Realization:
    return system.realization() if isinstance(system, Factored) else system


def _as_transfer_function(system: Factored | Realization, domain: Domain, labels: Any) -> Any:
    if isinstance(system, Factored):
        return transfer_function([[system]], domain, **labels)

    def entry(i: int, j: int) -> Factored:
        part = Realization(system.A, system.B[:, [j]], system.C[[i]], system.D[[i]][:, [j]])
        return factorize(part if system.D.size == 1 else minimal(part, 1e-12), domain)

    entries = [[entry(i, j) for j in range(system.inputs)] for i in range(system.outputs)]
    return transfer_function(entries, domain, **labels)


def _entries(system: Any, domain: Domain) -> list[list[Factored]]:
    """A transfer matrix's entries, from its coefficients as they stand."""
    return [
        [
            exact_entry(system, domain, "the result", i, j).factored(domain)
            for j in range(system.ninputs)
        ]
        for i in range(system.noutputs)
    ]


def _response(entries: list[list[Factored]], points: Array) -> Array:
    return np.array([[entry(points) for entry in row] for row in entries]).transpose(2, 0, 1)
