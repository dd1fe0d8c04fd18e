"""Mixed-sensitivity design, with the arguments and result of `control.mixsyn`."""

import contextlib
from typing import Any

import numpy as np

from ..errors import ConvergenceError, SpecsNotMetError
from ..systems.checks import BREAKDOWNS, Array, count, guarded
from ..systems.realization import Realization
from .direct import default_design
from .loops.loop import PRECISION_MEND, Bound, Loop
from .loops.peak import peak
from .options import Options
from .plants.convert import realize, state_space
from .plants.plant import Plant, read_plant, read_sensitivity_weight, read_weight
from .plants.region import Region, nonzero_sizes
from .request import Request
from .search.optimum import Optimum, optima
from .search.order import at_most, fewest_states
from .search.progress import Effort
from .search.stack import Weights
from .search.structure import Structure
from .search.tuning import Tuned, Tuner

#: Against the least norm, which is known to 0.2%: where tuning stops, and the most that is given
#: away for fewer states.
_GOAL, _ACCEPT = 1.013, 1.017

#: Tuning keeps a continuous controller's poles within this factor of the fastest given root.
_FASTEST = 900

_BUDGET = 20_000


@guarded
def mixsyn(
    g: Any, w1: Any = None, w2: Any = None, w3: Any = None, *, max_order: int | None = None
) -> tuple[Any, Any, tuple[float, Array]]:
    """Minimise the norm of ``[w1 S; w2 K S; w3 T]`` to within 2%, with as few states as will do.

    A drop-in for `control.mixsyn` that also takes poles on the axis, discrete time, and no `w2`.

    Parameters
    ----------
    g : control.TransferFunction or control.StateSpace
        The plant, of any shape.
    w1, w2, w3 : LTI system, number or None
        Stable weights on S, K S and T, with any number of outputs. A SISO one acts on each channel.
    max_order : int, optional
        The most controller states. The norm is then the least found at that order.

    Returns
    -------
    k : control.StateSpace
        The controller, for negative feedback.
    cl : control.StateSpace
        The closed loop from the reference to the weighted outputs.
    info : (float, ndarray)
        The measured norm of `cl`, and four reciprocal condition numbers: of the control's
        feedthrough to the weighted outputs, of the basis that gives the Riccati solution, of the
        scaled Pick matrix, and of ``I + g k`` at infinity.

    Examples
    --------
    >>> import control as ct, cee_control as cee
    >>> mass = ct.tf(1, [1, 0, 0])
    >>> k, cl, (gamma, rcond) = cee.mixsyn(mass, ct.tf([1, 2], [2, 0.002]), 0.1)
    >>> k.nstates, gamma < 1
    (1, True)
    """
    plant = read_plant(g, tall=True, name="plant g")
    system, domain = plant.system, plant.domain
    given = (("S", w1, system.outputs), ("CS", w2, system.inputs), ("T", w3, system.outputs))
    terms = [
        (on, read_weight(w, domain, channels, f"w{k + 1}"))
        for k, (on, w, channels) in enumerate(given)
        if w is not None
    ]
    if not any(w.C.any() or w.D.any() for _, w in terms):
        raise ValueError("give at least one of w1, w2 and w3 that is not None or zero")
    max_order = None if max_order is None else count(max_order, "max_order")
    bound = Bound(tuple(terms))
    if w1 is None and not domain.slow(plant.poles).any():  # nothing asks for feedback
        controller, rcond = Realization.static(np.zeros_like(system.D.T)), [1.0] * 3
    else:
        controller, rcond = _search(plant, bound, max_order)

    design = _bare(plant).searched(controller, None)
    if max_order is not None and controller.order > max_order:
        raise SpecsNotMetError(
            f"no stabilising controller with max_order = {max_order} states was found; this "
            f"error's .design has {controller.order}. Raise max_order.",
            design,
        )
    loop = Loop(domain, system, design._loop.controller)
    cl = state_space(loop.weighted(bound), domain)
    gamma = peak(realize(cl, domain, "cl"), domain)[0]
    through = np.eye(system.outputs) + system.D @ loop.controller.D
    return design.controller, cl, (gamma, np.array([*rcond, 1 / np.linalg.cond(through)]))


def _bare(plant: Plant) -> Request:
    return Request(plant.as_state_space(), read_sensitivity_weight(None, plant), Options())


def _search(plant: Plant, bound: Bound, max_order: int | None) -> tuple[Realization, list[float]]:
    domain = plant.domain
    structure = Structure.of(plant.system, Options(), domain)
    roots = np.concatenate([plant.roots, *(w.poles() for _, w in bound.terms)])
    fastest = (
        np.inf if domain.discrete else _FASTEST * nonzero_sizes(roots).max(initial=0) or np.inf
    )
    with Effort(_BUDGET) as effort:
        for optimum in optima(plant, structure, Weights.on(plant.system, list(bound.terms)), roots):
            tuner = Tuner(
                structure,
                domain,
                (bound.scaled(1 / optimum.least),),
                plant.roots,
                effort,
                goal=_GOAL,
                accept=_ACCEPT,
                fastest=fastest,
            )
            tuned = _first_within_reach(structure, optimum, tuner)
            if tuned is None:
                continue
            # A regular SISO problem is wanted at once, and seldom goes below the plant's order.
            hurried = plant.factored is not None and optimum.region == Region(domain)
            tuned = fewest_states(tuner, tuned, tries=2, hurry_below=hurried * plant.system.order)
            if max_order is not None:
                tuned = at_most(tuner, tuned, max_order)
                if tuned.free.order > max_order and (
                    plain := default_design(_bare(plant), None, max_order)
                ):
                    tuner.keep_clear(plain._loop.controller)
                    effort.extend(0.2)
                    tuned = tuner.tune(plain._loop.controller, persist=True)
            return tuned.free, optimum.stack.rcond(optimum.gamma)
    raise ConvergenceError(
        "double precision cannot hold a controller within 2% of the least norm. Add a small w2, "
        f"or narrow the spread of the weights' poles. {PRECISION_MEND}"
    )


def _first_within_reach(structure: Structure, optimum: Optimum, tuner: Tuner) -> Tuned | None:
    """A full-order controller that is accepted. A looser gamma is solved more accurately."""
    for slack in (1.0, 1.005, 1.05):
        with contextlib.suppress(*BREAKDOWNS):
            free = structure.free_part(optimum.region, optimum.stack, slack * optimum.gamma)
            if free is not None and tuner.slowest(free) > 0:
                tuner.keep_clear(free)
                if (tuned := tuner.tune(free)).ratio <= _ACCEPT:
                    return tuned
    return None
