"""Sensitivity shaping: the public call."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ...errors import InfeasibleError, SpecsNotMetError
from ...loops.options import Options
from ...plants.plant import Plant
from ...synthesis.needs import with_needs
from ...synthesis.versions import tamed
from ...systems.checks import count, guarded, positive_number, warn
from ..proofs.gains import refuse_impossible
from ..proofs.steps import refuse_impossible_step
from ..reading.options import check_integrators, read_form, read_options
from ..reading.plants import named_plants, read_plants, read_sensitivity_weight
from ..reading.spec import Spec, StepSpec, bound_of, read_specs
from ..reading.weights import systems_in
from ..results.design import Design, Outcome
from ..results.export import caution_rounding
from .request import Request, facing
from .routes import Routes


@guarded
def shape_sensitivity(
    plant: Any,
    specs: Iterable[Spec | StepSpec] | Spec | StepSpec = (),
    *,
    gamma: float | None = None,
    spectral_zeros: ArrayLike | None = None,
    weight: Any = None,
    integrators: int = 0,
    rolloff: int = 0,
    decay_rate: float | None = None,
    extra_constraints: Iterable[tuple[complex, complex]] = (),
    max_order: int | None = None,
    form: str | None = None,
) -> Design:
    """Design a low-order stabilising controller, and verify it.

    Parameters
    ----------
    plant : control.TransferFunction or control.StateSpace, or a list of them
        Continuous or discrete, of any shape. A list is a family: one controller meets every spec
        on each member, and the first is the nominal one.
    specs : sequence of Spec and StepSpec
        Bounds on closed-loop gains and on the step response. With any, the lowest order that meets
        them is searched for, and its slack goes to the slowest transient.
    gamma : float, optional
        The bound ``||W S|| < gamma``. By default 1.5 times the limit, or what the specs leave.
        For a plant with more outputs than inputs it bounds ``W Si``.
    spectral_zeros : array_like, optional
        Stable points in the plant's own variable, s or z. A zero near the boundary lifts
        ``|W S|`` towards gamma at its frequency. With specs, they fix the design to be judged.
    weight : LTI system or number, optional
        The weight W.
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
    form : {"P", "PI", "PD", "PID"}, optional
        The form of a SISO controller; the derivative has a stable first-order filter.

    Returns
    -------
    Design
        With `controller`, `sensitivity`, `complementary`, `gamma`, `peak`, `spectral_zeros`,
        `constraints`, `solution`, `closed_loop`, `pid`, `report` and `plot()`.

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
    specs = read_specs(specs)
    gamma = None if gamma is None else positive_number(gamma, "gamma")
    max_order = None if max_order is None else count(max_order, "max_order")
    named = [(f"the weight of the {s.on} spec", s.weight) for s in specs if isinstance(s, Spec)]
    others = [pair for name, w in [("weight", weight), *named] for pair in systems_in(w, name)]
    plants, warned = read_plants(named_plants(plant), others)
    nominal = facing(plants[0])
    options = read_options(nominal, integrators, rolloff, decay_rate, extra_constraints)
    options = read_form(form, plants[0], options, max_order)
    bounds = tuple(bound_of(spec, plants[0]) for spec in specs if isinstance(spec, Spec))
    weights = read_sensitivity_weight(weight, nominal)
    request = Request(
        plants, *weights, options, specs, bounds, gamma, max_order, form and form.upper()
    )
    request = replace(request, options=_with_needs(request))

    _check_fit(request, spectral_zeros)
    _refuse(request)
    outcome = Routes(request).best(spectral_zeros)
    if not warned:
        caution_rounding(plants, outcome.loops)
    _check_met(request, outcome)
    for message in _cautions(outcome):
        warn(message)
    return Design.of(outcome)


def _with_needs(request: Request) -> Options:
    """The options, with the poles and the roll-off that the weights need; steep ones too."""
    problem = request.problem(request.gamma if request.specs else 1.0)
    return ((None if request.form else tamed(problem)) or with_needs(problem)).options


def _check_fit(request: Request, spectral_zeros: object) -> None:
    """Refuse arguments that make sense apart but not together."""
    options, nominal, family = request.options, request.plants[0], len(request.plants) > 1
    shaped = options.zeros or any(options.channel_poles) or request.weight.entries
    clashes = {
        "a family of plants, for which a search chooses the loop": family,
        "form": request.form,
        "a plant with more outputs than inputs": nominal.is_tall,
        "a weight that is improper, steep, or has a pole on the stability boundary": shaped,
    }
    for what, clash in clashes.items():
        if clash and spectral_zeros is not None:
            raise ValueError(
                f"spectral_zeros cannot be given with {what}. Leave them out, and give specs."
            )
    if family and any(value != 1 for _, value in options.values):
        raise ValueError(
            "extra_constraints: S can be set only to 0 or 1 on a whole family of plants"
        )
    if request.form and (options.rolloff or options.zeros or any(options.channel_poles)):
        raise InfeasibleError(
            "a weight needs poles, zeros or roll-off that a controller of this form does not have. "
            "Leave form out, or give the weight a finite gain everywhere."
        )
    plain = (
        all(isinstance(s, Spec) and s.weight is None for s in request.specs)
        and request.weight.is_static
    )
    if nominal.is_tall and options.conditions and request.specs and not plain:
        raise ValueError(
            "with more outputs than inputs, integrators, rolloff and extra_constraints act at the "
            "plant's input, and combine only with specs that are given by db or gain. Leave the "
            "others out, or combine the outputs into as many as there are inputs."
        )


def _refuse(request: Request) -> None:
    gamma, max_order = request.gamma, request.max_order
    options, nominal = request.options, facing(request.plants[0])
    poles = sum(len(options.poles_on(j)) for j in range(nominal.channels))
    needed = max(poles, options.rolloff * bool(poles))
    if max_order is not None and max_order < needed:
        raise InfeasibleError(
            f"max_order = {max_order} is below the {needed} states that integrators, rolloff, "
            "extra_constraints and the weights' poles need by themselves. Raise it."
        )
    for k, plant in enumerate(request.plants):
        try:
            _refuse_plant(request, plant, request.limits[k] if gamma else 0.0, gamma)
        except InfeasibleError as error:
            named = len(request.plants) == 1 or str(error).startswith(plant.name)
            raise InfeasibleError(str(error) if named else f"{plant.name}: {error}") from None


def _refuse_plant(request: Request, plant: Plant, least: float, gamma: float | None) -> None:
    options = request.options
    plant.check_stabilisable(options.decay_rate)
    if 0 in options.poles:
        check_integrators(facing(plant), options.decay_rate)
    if gamma is not None and gamma <= least:
        raise InfeasibleError(
            f"gamma = {gamma:.6g} is not above the limit {least:.6g}, which the conditions on S "
            "set for every stabilising controller. Raise gamma."
        )
    refuse_impossible(plant, Options() if plant.is_tall else options, request.pairs)
    for spec in request.specs:
        if isinstance(spec, StepSpec):
            refuse_impossible_step(plant, options, spec, [other for other, _ in request.pairs])


def _check_met(request: Request, outcome: Outcome) -> None:
    gamma, max_order = request.gamma, request.max_order
    family = len(outcome.plants) > 1
    faults = [
        f"{r.spec!r}: {r}" + f" (plant {r.plant})" * family for r in outcome.results if not r.met
    ]
    if gamma is not None and outcome.gamma > gamma:
        norm, nu = max(
            loop.peak(outcome.bounds[-1].scaled(outcome.gamma)) for loop in outcome.loops
        )
        omega = outcome.plants[0].domain.omega(nu)
        faults.append(f"gamma = {gamma:.6g}: ||W S|| is {norm:.6g}, at {omega:.4g} rad/s")
    if max_order is not None and outcome.order > max_order:
        faults.append(f"max_order = {max_order}: the fewest states found to stabilise are more")
    if faults:
        mend = "" if max_order is None else ", or raise max_order"
        if request.form:
            mend = ", or leave form out"
        raise SpecsNotMetError(
            f"no controller was found that meets every spec. The closest, with {outcome.order} "
            "states, is this error's .design:\n  "
            + "\n  ".join(faults)
            + f"\nRelax these bounds{mend}.",
            Design.of(outcome),
        )


def _cautions(outcome: Outcome) -> Iterator[str]:
    loop = outcome.loops[0]
    if not (loop.controller.D.any() or loop.controller.C.any()):
        yield (
            "the answer is the zero controller: the plant is stable and nothing asks for feedback. "
            'Ask for performance with specs, such as Spec("S", (0, 1), db=-20), a weight, or '
            "integrators=1."
        )
    if outcome.plants[0].exact is not None and (loop.domain.decay(loop.closed.poles()) <= 0).any():
        yield (
            "this loop is stable in exact arithmetic, but the controller's gain spans so many "
            "decades that it is not once converted to state space. Raise gamma for a gentler one."
        )
