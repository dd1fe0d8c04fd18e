"""H-infinity design for a generalized plant, with the arguments and result of `control.hinfsyn`."""

from typing import Any

import control
import numpy as np

from ...errors import ConvergenceError, SpecsNotMetError
from ...loops.loop import Loop
from ...loops.problem import Generalized, Problem, unit_bound
from ...plants.convert import realize, state_space
from ...plants.modes import check_movable
from ...plants.plant import check_size, tidy_poles
from ...plants.rounding import Rounding
from ...synthesis.search.norm import Found
from ...systems.checks import Array, count, guarded
from ...systems.factored import NO_ROOTS
from ...systems.stiff import Split
from ..reading.delayed import Delayed
from ..reading.measured import Measured
from ..reading.timebase import common_domain
from .least_norm import Aim, least_norm

_MEND = (
    "Give every control a weight in z, and every measurement some noise from w, and narrow the "
    "spread of the weights' poles."
)


@guarded
def hinfsyn(
    P: Any, nmeas: int, ncon: int, *, gamma: float | None = None, max_order: int | None = None
) -> tuple[Any, Any, float, Array]:
    """Minimise the norm from w to z to within 2%, with as few states as will do.

    A drop-in for `control.hinfsyn` that also takes singular problems, roots on the stability
    boundary and discrete time, and designs controllers of a given order.

    Parameters
    ----------
    P : control.StateSpace or control.TransferFunction
        The generalized plant, from (w, u) to (z, y).
    nmeas, ncon : int
        How many of its last outputs are measurements y, and of its last inputs controls u.
    gamma : float, optional
        A target: the fewest states found with a norm below it, rather than the least norm.
    max_order : int, optional
        The most controller states, down to 0. The norm is then the least found at that order.

    Returns
    -------
    k : control.StateSpace
        The controller, for ``u = k y``.
    cl : control.StateSpace
        The closed loop ``P.lft(k)``.
    gamma : float
        The measured norm of `cl`.
    rcond : ndarray
        Reciprocal condition numbers: of D12, of D21, and of what is inverted to solve each of the
        two Riccati equations.

    Raises
    ------
    InfeasibleError
        If an unstable mode is out of the controller's reach, or `gamma` is below the least norm.
    SpecsNotMetError
        If the search did not reach `max_order` or `gamma`; its `design` is the closest result.

    Warns
    -----
    CEEWarning
        If the norm cannot be shown to be within 2% of the least.

    Examples
    --------
    >>> import control as ct, cee_control as cee
    >>> P = ct.ss(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    >>> k, cl, gamma, rcond = cee.hinfsyn(P, 1, 1)
    >>> k.nstates, round(gamma, 1)
    (0, 1.0)
    """
    if isinstance(P, Delayed | Measured | control.FrequencyResponseData):
        raise TypeError(
            f"P must be an LTI system with a rational model, not {type(P).__name__}. For a delayed "
            "or measured plant, use mixsyn or shape_sensitivity."
        )
    aim, domain = Aim.read(gamma, max_order), common_domain([("P", P)])
    signals = ny, controls = _signals(P, nmeas, ncon)
    system = realize(P, domain, "P")
    split = None if domain.discrete else Split.of(system)
    slow = system if split is None else split.slow
    poles = tidy_poles(slow, domain)
    if rounding := Rounding.of(P, domain, "P"):
        rounding.caution(rounding.plant_doubt(poles))
    check_movable(slow, signals, poles, domain)
    every = np.append(poles, NO_ROOTS if split is None else split.fast_poles)
    plant = Generalized(system, ny, controls, every, NO_ROOTS, split)

    def export(found: Found) -> tuple[Any, Loop]:
        k = state_space(
            found.controller,
            domain,
            inputs=P.output_labels[-ny:],
            outputs=P.input_labels[-controls:],
        )
        loop = Loop(domain, plant, realize(k, domain, "k"))
        loop.check()
        return k, loop

    problem = Problem(domain, (plant,), (unit_bound("z", plant),))
    labels = {"inputs": P.input_labels[:-controls], "outputs": P.output_labels[:-ny]}
    try:
        answer = least_norm(problem, aim, export, labels, _MEND)
    except ConvergenceError:
        check_movable(slow, signals, poles, domain, roughly=True)
        raise
    result = answer.k, answer.cl, answer.gamma, np.array(answer.found.rcond)
    if miss := answer.miss(aim):
        raise SpecsNotMetError(miss, result)
    return result


def _signals(P: Any, nmeas: object, ncon: object) -> tuple[int, int]:
    signals = count(nmeas, "nmeas"), count(ncon, "ncon")
    sides = ("nmeas", P.noutputs, "outputs", "z"), ("ncon", P.ninputs, "inputs", "w")
    for number, (name, total, kind, rest) in zip(signals, sides, strict=True):
        if not 0 < number < total:
            raise ValueError(
                f"{name} = {number}, but P has {total} {kind}; it must be at least 1, and leave at "
                f"least one for {rest}"
            )
    check_size(P, signals, "P")
    return signals
