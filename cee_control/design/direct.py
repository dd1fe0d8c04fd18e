"""A design with no search: gamma and the spectral zeros are given, or take their defaults."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import ConvergenceError
from ..interpolation.inputs import point_list, with_conjugates
from ..systems.checks import BREAKDOWNS, Array
from .loops.loop import PRECISION_MEND
from .loops.peak import peak
from .matrix import MatrixProblem
from .plants.constraints import plant_conditions
from .plants.exact import EXACT_STATES
from .plants.region import Margins, Region
from .request import Request
from .result import Design
from .scalar import ScalarProblem

#: The default gamma, against the limit.
_DEFAULT_GAMMA = 1.5

#: The share of the room between the limit and gamma that the region's margins may use up, in
#: turn. Wider margins give slower controllers, which rounding disturbs less.
_MARGIN_SHARES = (0.8, 0.4, 0.97, 0.1)


def direct_design(request: Request, gamma: float | None, spectral_zeros: object) -> Design | None:
    """The CEE design; None if gamma cannot also hold out to the decay rate."""
    try:
        return _design(request, gamma, spectral_zeros)
    except ConvergenceError:
        plant = request.plant
        exact = plant.factored is not None and plant.system.order <= EXACT_STATES
        if exact and not len(plant.hidden) and spectral_zeros is None:
            # The plant's roots may be so sensitive that tidying them made it another plant.
            literal = replace(request, plant=plant.literal())
            with contextlib.suppress(ConvergenceError):
                if gamma is None or gamma > literal.limit:
                    design = _design(literal, gamma, None)
                    if design is not None:
                        return design
        raise


def default_design(request: Request, gamma: float | None, max_order: int | None) -> Design | None:
    """The design with no search, if it has few enough states: a last resort that stabilises."""
    with contextlib.suppress(ConvergenceError):
        design = direct_design(request, gamma, None)
        if design is not None and not design._exceeds(max_order):
            return design
    return None


def _design(request: Request, gamma: float | None, spectral_zeros: object) -> Design | None:
    plant, options, limit = request.plant, request.options, request.limit
    problem: ScalarProblem | MatrixProblem
    problem = (MatrixProblem if plant.factored is None else ScalarProblem).of(
        plant, request.weight, options
    )
    margins = problem.margins
    zeros = None if spectral_zeros is None else _read_zeros(spectral_zeros, margins.least)
    # If S can be made as small as one likes, the default is to do no worse than no feedback.
    lowest = 0.0 if limit else peak(request.weight.system, plant.domain)[0]
    if options.decay_rate or (options.conditions and plant.factored is None):
        limit = max(limit, min(problem.least_gamma(margins.region(x)) for x in (1e-3, 1e-2, 0.1)))
    if not np.isfinite(limit):
        raise ConvergenceError(f"double precision cannot hold this design. {PRECISION_MEND}")
    gamma = gamma or max(_DEFAULT_GAMMA * limit, lowest)
    if gamma <= limit:
        return None
    if isinstance(problem, ScalarProblem):
        problem = problem.well_posed(gamma)
        margins = problem.margins
        _check_count(zeros, len(problem.all_conditions()[0]) - 1)

    failure: Exception | None = None
    tried = []
    for share in _MARGIN_SHARES:
        level = max(limit, gamma / 4) ** (1 - share) * gamma**share
        region = margins.widest(_fits(problem, margins.least, level, zeros))
        if region is None or region in tried:
            continue
        tried.append(region)
        try:
            if isinstance(problem, ScalarProblem):
                return _scalar_design(request, problem, region, gamma, zeros)
            return _matrix_design(request, problem, region, (level, gamma), zeros)
        except (ConvergenceError, *BREAKDOWNS) as error:
            failure = failure or error
    raise failure or ConvergenceError(
        f"double precision cannot hold a design with gamma = {gamma:.6g}, so near the limit "
        f"{limit:.6g}. {PRECISION_MEND}"
    )


def _fits(
    problem: ScalarProblem | MatrixProblem, least: Region, level: float, zeros: Array | None
) -> Callable[[Region], bool]:
    def good(region: Region) -> bool:
        # Given zeros must stay clear of the region's edge, where they would be on the circle.
        grown = Margins(least, region.slow - least.slow, region.fast - least.fast).region(1.1)
        return (zeros is None or grown.excludes(zeros)) and problem.allows(region, level)

    return good


def _scalar_design(
    request: Request, problem: ScalarProblem, region: Region, gamma: float, zeros: Array | None
) -> Design:
    interpolant = problem.solve(region, gamma, zeros)
    controller, S, T = problem.divide(interpolant)
    own = len(plant_conditions(request.plant, request.options.decay_rate))
    added = list(zip(problem.points[own:], problem.values[own:], strict=True))
    return request.solved(controller, interpolant, (S, T), added, exact_zeros=zeros is not None)


def _matrix_design(
    request: Request,
    problem: MatrixProblem,
    region: Region,
    room: tuple[float, float],
    zeros: Array | None,
) -> Design:
    # This solution runs along its bound at infinity, so it aims midway into the room that is left.
    gamma = room[1]
    controller = problem.central(region, sum(room) / 2)
    try:
        interpolant = problem.interpolant(controller, region, gamma)
    except ConvergenceError:
        # The same loop may still be held as a solution on a smaller region.
        if zeros is not None or (design := request.searched(controller, gamma)).gamma > gamma:
            raise
        return design
    if zeros is not None:
        if request.plant.system.inputs > request.plant.channels:
            raise ValueError(
                "spectral_zeros are supported for square plants; with more inputs than outputs S "
                "does not fix the controller. Leave them out, or give specs."
            )
        _check_count(zeros, len(interpolant.spectral_zeros))
        controller, interpolant = problem.with_zeros(interpolant, zeros)
    return request.solved(controller, interpolant, exact_zeros=zeros is not None)


def _read_zeros(spectral_zeros: object, least: Region) -> Array:
    """A user's spectral zeros, in the variable v."""
    domain = least.domain
    zeros = with_conjugates(point_list(spectral_zeros, "spectral_zeros")) - domain.origin
    outside = domain.slow(zeros) | (least.to_half_plane(zeros).real >= 0)
    if outside.any():
        where = "inside the unit circle" if domain.discrete else "in the open left half plane"
        raise ValueError(
            f"spectral_zeros: {domain.name(zeros[outside][0])} is outside the stable region; they "
            f"must lie {where}" + (" and decay faster than decay_rate" if least.slow else "")
        )
    return zeros


def _check_count(zeros: Array | None, needed: int) -> None:
    if zeros is not None and len(zeros) != needed:
        raise ValueError(
            f"spectral_zeros: {needed} are needed for this design, conjugates included, "
            f"not {len(zeros)}"
        )
