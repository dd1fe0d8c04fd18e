"""Controllers and closed-loop functions as python-control objects, checked after conversion."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import Factored
from ...systems.minimal import minimal
from ...systems.realization import Realization, largest_gain
from ..plants.convert import (
    exact_entry,
    factorize,
    realize,
    state_space,
    transfer_function,
)
from ..plants.domain import Domain
from ..plants.exact import EXACT_STATES, Ratio
from ..plants.plant import Plant
from .loop import ExactLoop, Loop

#: A conversion may change a closed-loop function by this, against its peak.
_FAITHFUL = 1e-5

#: A SISO loop with more rounding error than this is checked in integers.
_CLEAN = 1e-9


def export_controller(
    plant: Plant, controller: Factored | Realization, decay_rate: float, rolloff: int = 0
) -> tuple[Any, Loop]:
    """The object to return, and the checked loop that it closes with the user's own plant."""
    domain = plant.domain
    labels = {"inputs": list(plant.output_labels), "outputs": list(plant.input_labels)}
    scalar = plant.factored is not None
    if isinstance(controller, Realization) and scalar and (plant.is_transfer_function or rolloff):
        controller = factorize(controller, domain, rolloff)
    if plant.is_transfer_function:
        result = _as_transfer_function(controller, domain, labels)
    else:
        result = state_space(_states(controller), domain, **labels)
    # A rounded transfer matrix has no exact minimal realisation; it must match the one checked.
    rounded = plant.is_transfer_function and not scalar
    loop = Loop(
        domain, plant.system, _states(controller) if rounded else realize(result, domain, "C")
    )
    if scalar and loop.well_posed and (plant.is_transfer_function or _needs_exactness(loop)):
        if plant.is_transfer_function:
            mine = exact_entry(result, domain, "C")
        else:
            # States exist to be simulated, so their loop must also be stable as it is computed.
            loop.check_poles(0.0)
            mine = Ratio.of_states(loop.controller)
        theirs = plant.exact or Ratio.of_states(loop.plant)
        loop = ExactLoop(domain, loop.plant, loop.controller, theirs, mine)
    loop.check(decay_rate)
    if rounded and not loop.effect_of(partial(_response, _entries(result, domain))) <= _FAITHFUL:
        raise ConvergenceError(
            "double precision cannot hold this controller as a matrix of transfer functions; "
            "pass the plant as a StateSpace."
        )
    return result, loop


def _needs_exactness(loop: Loop) -> bool:
    """Whether the state matrix leaves doubt about the loop that integers can settle."""
    if max(loop.plant.order, loop.controller.order) > EXACT_STATES:
        return False
    return not loop.rounding_error < _CLEAN


def export_map(plant: Plant, loop: Loop, name: str, known: Factored | None) -> Any:
    """S or T of the loop; `known` is its minimal form, where the design gives that."""
    domain, exact = plant.domain, loop.maps(name).equilibrated()
    labels = {"inputs": list(plant.output_labels), "outputs": list(plant.output_labels)}
    points = loop.test_points
    wanted = exact(points)
    allowed = _FAITHFUL * max(largest_gain(wanted).max(), 1.0)
    forms = [form for form in (known, minimal(exact), exact) if form is not None]
    for as_polynomials in (True, False) if plant.is_transfer_function else (False,):
        for form in forms:
            try:
                if as_polynomials:
                    result = _as_transfer_function(form, domain, labels)
                    entries = _entries(result, domain)
                    poles = np.concatenate([entry.poles for row in entries for entry in row])
                    found = _response(entries, points)
                else:
                    result = state_space(_states(form), domain, **labels)
                    again = realize(result, domain, name)
                    poles, found = again.poles(), again(points)
            except BREAKDOWNS:
                continue
            if (domain.decay(poles) > 0).all() and largest_gain(found - wanted).max() <= allowed:
                if plant.is_transfer_function and not as_polynomials:
                    warnings.warn(
                        f"polynomial coefficients cannot hold {name} in double precision, so it "
                        "is a StateSpace",
                        stacklevel=5,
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
