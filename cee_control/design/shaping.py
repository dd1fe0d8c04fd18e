"""Sensitivity shaping: the public call."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InfeasibleError, SpecsNotMetError
from ..systems.checks import count, guarded, positive_number
from .direct import default_design, direct_design
from .impossible import refuse_impossible
from .loops.loop import PRECISION_MEND
from .loops.peak import ALL_FREQUENCIES
from .loops.spec import Spec, bound_of, level, read_specs
from .options import read_options
from .plants.limit import limit
from .plants.plant import read_plant, read_sensitivity_weight
from .request import Request
from .result import Design
from .search.bands import search


@guarded
def shape_sensitivity(
    plant: Any,
    specs: Iterable[Spec] | Spec = (),
    *,
    gamma: float | None = None,
    spectral_zeros: ArrayLike | None = None,
    weight: Any = None,
    integrators: int = 0,
    rolloff: int = 0,
    decay_rate: float | None = None,
    extra_constraints: Iterable[tuple[complex, complex]] = (),
    max_order: int | None = None,
) -> Design:
    """Design a low-order stabilising controller, and verify it.

    Parameters
    ----------
    plant : control.TransferFunction or control.StateSpace
        Continuous or discrete; SISO, square, or with more inputs than outputs.
    specs : sequence of Spec
        Bounds on S, T, C S and P S. With any, the lowest order that meets them is searched for.
    gamma : float, optional
        The bound ``||W S|| < gamma``. By default 1.5 times the limit, or what the specs leave.
    spectral_zeros : array_like, optional
        Stable points in the plant's own variable, s or z. A zero near the boundary lifts
        ``|W S|`` towards gamma at its frequency. With specs, they fix the design to be judged.
    weight : LTI system or number, optional
        The stable weight W.
    integrators : int
        Poles at s = 0 or z = 1 in the controller, in each channel.
    rolloff : int
        The least relative degree of the controller.
    decay_rate : float, optional
        Every closed-loop pole decays at least this fast, in 1/s.
    extra_constraints : sequence of (point, value)
        Values of S; ``(2j, 0)`` rejects a sinusoid of 2 rad/s.
    max_order : int, optional
        The most controller states.

    Returns
    -------
    Design
        With `controller`, `sensitivity`, `complementary`, `gamma`, `peak`, `spectral_zeros`,
        `constraints`, `solution`, `report` and `plot()`.

    Raises
    ------
    InfeasibleError
        If no controller can do what is asked.
    SpecsNotMetError
        If the search found none; its `design` is the closest.
    ConvergenceError
        If double precision cannot hold the answer.

    Examples
    --------
    >>> import control as ct, cee_control as cee
    >>> plant = ct.zpk([26], [6, -10], -1)
    >>> design = cee.shape_sensitivity(plant, gamma=2)
    >>> len(design.controller.poles()), 1.6 < design.peak < 2
    (1, True)
    """
    analysed = read_plant(plant)
    specs = read_specs(specs)
    bounds = tuple(bound_of(spec, analysed) for spec in specs)
    options = read_options(analysed, integrators, rolloff, decay_rate, extra_constraints)
    request = Request(analysed, read_sensitivity_weight(weight, analysed), options, specs, bounds)
    gamma = None if gamma is None else positive_number(gamma, "gamma")
    max_order = None if max_order is None else count(max_order, "max_order")

    _refuse(request, gamma, max_order)
    design = None
    if not specs or spectral_zeros is not None:
        design = direct_design(request, gamma, spectral_zeros)
        if design is None and spectral_zeros is not None:
            raise ValueError(
                f"gamma = {gamma:g} is too low for given spectral_zeros, which make it hold out to "
                "decay_rate as well. Raise gamma, or leave the zeros out."
            )
    if design is None or (spectral_zeros is None and design._exceeds(max_order)):
        design = _searched(request, gamma, design, max_order)
    _check_met(design, gamma, max_order)
    for message in _cautions(design):
        warnings.warn(message, stacklevel=3)
    return design


def _cautions(design: Design) -> Iterator[str]:
    loop = design._loop
    if not (loop.controller.D.any() or loop.controller.C.any()):
        yield (
            "the answer is the zero controller: the plant is stable and nothing asks for feedback. "
            'Ask for performance with specs, such as Spec("S", (0, 1), db=-20), a weight, or '
            "integrators=1."
        )
    if design._plant.exact is not None and (loop.domain.decay(loop.closed.poles()) <= 0).any():
        yield (
            "this loop is stable in exact arithmetic, but the controller's gain spans so many "
            "decades that it is not once converted to state space. Raise gamma for a gentler one."
        )


def _refuse(request: Request, gamma: float | None, max_order: int | None) -> None:
    least = request.limit
    if gamma is not None and gamma <= least:
        raise InfeasibleError(
            f"gamma = {gamma:.6g} is not above the limit {least:.6g}, which the conditions on S "
            "set for every stabilising controller. Raise gamma."
        )
    options = request.options
    needed = max(len(options.poles) * request.plant.channels, options.rolloff * bool(options.poles))
    if max_order is not None and max_order < needed:
        raise InfeasibleError(
            f"max_order = {max_order} is below the {needed} states that integrators, rolloff and "
            "extra_constraints need by themselves. Raise it."
        )
    if request.specs:
        refuse_impossible(
            request.plant, options, list(zip(request.specs, request.bounds, strict=True))
        )


def _searched(
    request: Request, gamma: float | None, direct: Design | None, max_order: int | None
) -> Design:
    plant, bounds = request.plant, request.bounds
    target = gamma if direct is None else direct.gamma
    if target:
        bounds += (request.weighted_sensitivity.scaled((1 + 1e-4) / target),)
    peak = limit(plant, read_sensitivity_weight(None, plant), request.options.conditions)
    design = None
    for controller in search(plant, request.options, bounds, peak, max_order):
        with contextlib.suppress(ConvergenceError):
            design = request.searched(controller, target)
            break
    if design is None or design._exceeds(max_order):
        design = default_design(request, gamma, max_order) or design
    elif not _meets_specs(design) and (bound := target or _overall_bound(request)):
        # Where S's peak is all that binds, the direct design has it by construction.
        plain = default_design(request, bound, max_order)
        design = plain if plain is not None and _meets_specs(plain) else design
    if design is None:
        raise ConvergenceError(f"double precision cannot hold any design found. {PRECISION_MEND}")
    return design


def _meets_specs(design: Design) -> bool:
    return all(result.met for result in design._results)


def _overall_bound(request: Request) -> float | None:
    """The lowest level that bounds S at all frequencies."""
    pairs = zip(request.specs, request.bounds, strict=True)
    overall = (
        s for s, b in pairs if s.on == "S" and s.weight is None and b.band == ALL_FREQUENCIES
    )
    return min(map(level, overall), default=None)


def _check_met(design: Design, gamma: float | None, max_order: int | None) -> None:
    faults = [f"{result.spec!r}: {result}" for result in design._results if not result.met]
    if gamma is not None and design.gamma > gamma:
        norm, nu = design._loop.peak(design._bounds[-1].scaled(design.gamma))
        omega = design._loop.domain.omega(nu)
        faults.append(f"gamma = {gamma:.6g}: ||W S|| is {norm:.6g}, at {omega:.4g} rad/s")
    if design._exceeds(max_order):
        faults.append(f"max_order = {max_order}: the fewest states found to stabilise are more")
    if faults:
        raise SpecsNotMetError(
            f"no controller was found that meets every spec. The closest, with "
            f"{design._loop.controller.order} states, is this error's .design:\n  "
            + "\n  ".join(faults)
            + "\nRelax these bounds"
            + ("." if max_order is None else ", or raise max_order."),
            design,
        )
