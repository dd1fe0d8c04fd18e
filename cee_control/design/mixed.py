"""Mixed-sensitivity design, with the arguments and result of `control.mixsyn`."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ConvergenceError, SpecsNotMetError
from ..systems.checks import BREAKDOWNS, Array, count, guarded
from ..systems.realization import Realization, largest_gain, stacked
from .loops.loop import PRECISION_MEND, Bound
from .loops.peak import peak
from .options import Options
from .plants.convert import realize, state_space
from .plants.plant import Plant, read_plant, read_sensitivity_weight, read_weight
from .plants.region import Margins, Region, nonzero_sizes
from .request import Request
from .search.order import at_most, fewest_states
from .search.progress import Effort
from .search.stack import Stack, Weights
from .search.structure import Structure
from .search.tuning import Tuned, Tuner

#: Against the least norm: the first controller's bound, where tuning stops, and the most that is
#: given away for fewer states. The least norm itself is known to 0.2%.
_FIRST, _GOAL, _ACCEPT = 1.005, 1.013, 1.017

#: Tuning keeps a continuous controller's poles within this factor of the fastest given root.
_FASTEST = 900

#: The least norm has settled when a tenth of the margins changes it by less than this.
_SETTLED = 0.002

_BUDGET = 20_000


@dataclass(frozen=True, eq=False)
class _Optimum:
    """The least norm, and a region and a gamma a little above it."""

    least: float
    region: Region
    stack: Stack
    gamma: float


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
    plant = read_plant(g, tall=True, name="g, the plant,")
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

    request = Request(plant.as_state_space(), read_sensitivity_weight(None, plant), Options())
    design = request.searched(controller, None)
    if max_order is not None and controller.order > max_order:
        raise SpecsNotMetError(
            f"no stabilising controller with max_order = {max_order} states was found; this "
            f"error's .design has {controller.order}. Raise max_order.",
            design,
        )
    loop = design._loop
    cl = state_space(loop.weighted(bound), domain)
    gamma = peak(realize(cl, domain, "cl"), domain)[0]
    through = np.eye(system.outputs) + system.D @ loop.controller.D
    return design.controller, cl, (gamma, np.array([*rcond, 1 / np.linalg.cond(through)]))


def _search(plant: Plant, bound: Bound, max_order: int | None) -> tuple[Realization, list[float]]:
    domain = plant.domain
    structure = Structure.of(plant.system, Options(), domain)
    roots = np.concatenate([plant.roots, *(w.poles() for _, w in bound.terms)])
    fastest = (
        np.inf if domain.discrete else _FASTEST * nonzero_sizes(roots).max(initial=0) or np.inf
    )
    with Effort(_BUDGET) as effort:
        for optimum in _optima(
            plant, structure, Weights.on(plant.system, list(bound.terms)), roots
        ):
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
            tuned = fewest_states(tuner, tuned, tries=2)
            if max_order is not None:
                tuned = at_most(tuner, tuned, max_order)
            return tuned.free, optimum.stack.rcond(optimum.gamma)
    raise ConvergenceError(
        "double precision cannot hold a controller within 2% of the least norm. Add a small w2, "
        f"or narrow the spread of the weights' poles. {PRECISION_MEND}"
    )


def _first_within_reach(structure: Structure, optimum: _Optimum, tuner: Tuner) -> Tuned | None:
    """A full-order controller that is accepted. A looser gamma is solved more accurately."""
    for slack in (1.0, 1.005, 1.05):
        with contextlib.suppress(*BREAKDOWNS):
            free = structure.free_part(optimum.region, optimum.stack, slack * optimum.gamma)
            if free is not None and tuner.slowest(free) > 0:
                tuner.keep_clear(free)
                if (tuned := tuner.tune(free)).ratio <= _ACCEPT:
                    return tuned
    return None


def _optima(
    plant: Plant, structure: Structure, weights: Weights, roots: Array
) -> Iterator[_Optimum]:
    """The problem as it stands if it is regular; then on regions that make it so."""
    domain, least = plant.domain, Region(plant.domain)

    def stack_on(region: Region) -> Stack:
        return structure.stack(region, weights.mapped(region.to_half_plane))

    edge = domain.to_half_plane(plant.poles[domain.on_boundary(plant.poles)])
    priced = (
        weights.CS.outputs
        and np.linalg.matrix_rank(domain.to_half_plane.system(weights.CS).D) == plant.system.inputs
    )
    if priced and not len(edge):
        try:
            stack = stack_on(least)
            gamma = stack.least_gamma(1e-3)
            if np.isfinite(gamma):
                yield _Optimum(gamma, least, stack, _FIRST * gamma)
        except BREAKDOWNS:
            pass

    sizes = nonzero_sizes(domain.to_half_plane(roots))
    sizes = sizes if len(sizes) else np.ones(1)
    unseen = domain.to_half_plane(weights.T.poles())
    slow = min(0.0871 * np.exp(np.log(sizes).mean()), 0.5 * (-unseen.real).min(initial=np.inf))
    fast = min(0.0913 / sizes.max(), 0.5 * (-(1 / unseen).real).min(initial=np.inf))
    both = Margins(least, slow, fast)
    for margins in [Margins(least, slow, 0)] * bool(priced and np.isfinite(edge).all()) + [both]:
        optimum = _limit_of_regions(margins, stack_on)
        if optimum is not None:
            yield optimum
    if domain.discrete:
        return

    # A margin at infinity must clear w3's poles, which can be too far out for a plant that rolls
    # off steeply. A small price on the control stops the loop at the frequency 1/fast instead.
    def with_price(region: Region) -> Stack:
        gain = largest_gain(plant.system(np.array([1j / region.fast])))[0]
        price = Realization.static(gain * np.eye(plant.system.inputs))
        near = replace(region, fast=0.0)
        return structure.stack(near, replace(weights, CS=stacked([weights.CS, price])).mapped(near.to_half_plane))

    reach = nonzero_sizes(plant.roots).max(initial=0) or sizes.min()
    optimum = _limit_of_regions(Margins(least, slow, 0.1 / reach), with_price)
    if optimum is not None:
        yield replace(optimum, region=replace(optimum.region, fast=0.0))


def _limit_of_regions(margins: Margins, stack_on: Callable[[Region], Stack]) -> _Optimum | None:
    """Shrink the margins until the least norm settles; then take the widest that nearly has it."""
    found: list[float] = []
    for k in range(9):
        try:
            gamma = stack_on(margins.region(10.0**-k)).least_gamma(
                3e-4, found[-1] if found else None
            )
        except BREAKDOWNS:
            gamma = np.inf
        if np.isfinite(gamma):
            found.append(gamma)
            if len(found) > 1 and abs(found[-2] / gamma - 1) < _SETTLED:
                best = min(found[-2:])
                break
    else:
        if len(found) < 4 or not (np.diff(np.log2(found)) < -1).all():
            return None  # rounding took over first
        # If the infimum is 0, no controller is within 2% of it; the third margins give a fast one.
        best = found[2]

    def good(region: Region) -> bool:
        try:
            return bool(stack_on(region).feasible(_FIRST * best))
        except BREAKDOWNS:
            return False

    region = margins.widest(good)
    return region and _Optimum(best, region, stack_on(region), _FIRST**2 * best)
