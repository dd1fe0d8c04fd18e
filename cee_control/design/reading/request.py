"""A checked call for a design."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InfeasibleError
from ...loops.options import Options
from ...loops.peak import ALL_FREQUENCIES
from ...loops.problem import Bound, Problem
from ...loops.weight import Weight
from ...plants.limit import limit
from ...plants.plant import Plant, unit_weight
from ...synthesis.needs import with_needs
from ...synthesis.terms.gain import Gain
from ...systems.checks import count, positive_number
from ...systems.realization import Realization
from .controller import as_system, read_controller
from .measurable import check_measurable, check_measurable_options
from .objective import Objective, needs_integrator, objective_specs, read_objective
from .options import check_integrators, form_options, read_form, read_options
from .plants import generalized, named_plants, read_plants, read_sensitivity_weight
from .rms_spec import RmsSpec, needs_rolloff, rms_term
from .spec import AnySpec, Spec, StepSpec, bound_of, read_specs, weights_in
from .weights import systems_in


@dataclass(frozen=True, eq=False)
class Request:
    """The plants and all that is asked of their loops."""

    plants: tuple[Plant, ...]
    #: The weight that gamma's bound has, and its roots.
    weight: Weight
    weight_roots: Plant
    options: Options
    specs: tuple[AnySpec, ...] = ()
    #: The bound of each `Spec`, in their order.
    bounds: tuple[Bound, ...] = ()
    gamma: float | None = None
    max_order: int | None = None
    form: str | None = None
    objective: Objective | None = None
    stable: bool | None = None
    start: Realization | None = None
    #: Whether a plant's rounding has been warned of.
    warned: bool = False
    #: From `pidtune`: that the form is a conventional one, and a peak of S and T to prefer.
    conventional: bool = False
    peak: float | None = None

    @staticmethod
    def bare(plants: tuple[Plant, ...], specs: tuple[AnySpec, ...] = ()) -> "Request":
        """Nothing but stability and the specs."""
        shaped = facing(plants[0])
        check_measurable(plants, specs)
        bounds = tuple(bound_of(spec, plants[0]) for spec in specs if isinstance(spec, Spec))
        weight = Weight.level(1.0, shaped.channels)
        return Request(plants, weight, unit_weight(shaped), Options(), specs, bounds)

    @property
    def pairs(self) -> list[tuple[Spec, Bound]]:
        return list(zip((s for s in self.specs if isinstance(s, Spec)), self.bounds, strict=True))

    @cached_property
    def limits(self) -> list[float]:
        """For each plant, the infimum of gamma under its conditions and the options'.

        For a stand-in it is a guide, and proves nothing.
        """
        return [limit(facing(p), self.weight_roots, self.options.conditions) for p in self.plants]

    @property
    def gamma_bound(self) -> Bound:
        """On ``W S``; for a plant with more outputs than inputs, on ``W Si``."""
        return Bound((("Si" if self.plants[0].is_tall else "S", self.weight),))

    @property
    def is_weighted(self) -> bool:
        weight = self.weight
        return not (weight.is_static and np.array_equal(weight.system.D, np.eye(weight.inputs)))

    @property
    def asks_only_gamma(self) -> bool:
        """Whether gamma, given or not, is all that says how good the loop must be."""
        return not (self.specs or self.objective or self.start or self.peak)

    @property
    def bounds_peak(self) -> bool:
        """Whether the user has said how high S may be, at every frequency."""
        terms = self.objective.terms if self.objective and not self.objective.name else ()
        bounds = [*self.bounds, *(term.bound for term in terms if isinstance(term, Gain))]
        bounds += [self.gamma_bound] if self.gamma else []
        highest = self.plants[0].domain.points(np.array([np.inf]))
        names = ("S", "Si") if self.plants[0].factored or self.plants[0].is_tall else ("S",)
        return any(
            on in names and bound.band == ALL_FREQUENCIES and weight(highest).any()
            for bound in bounds
            for on, weight in bound.terms
        )

    def problem(self, gamma: float | None) -> Problem:
        bounds = self.bounds + ((self.gamma_bound.scaled((1 + 1e-4) / gamma),) if gamma else ())
        plants = tuple(map(generalized, self.plants))
        return Problem(self.plants[0].domain, plants, bounds, self.options)

    @property
    def weighted_problem(self) -> Problem:
        """With every weight that must have a finite norm, at any level."""
        problem = self.problem(1.0 if self.gamma or self.asks_only_gamma else None)
        terms = self.objective.terms if self.objective and not self.objective.name else ()
        return problem.with_bounds(
            *problem.bounds, *(t.bound for t in terms if isinstance(t, Gain))
        )


def facing(plant: Plant) -> Plant:
    """The plant whose S gamma bounds: the transpose, if it has more outputs than inputs."""
    return plant.transposed() if plant.is_tall else plant


def read_request(
    plant: Any,
    specs: Any,
    *,
    gamma: Any = None,
    weight: Any = None,
    integrators: Any = 0,
    rolloff: Any = 0,
    decay_rate: Any = None,
    extra_constraints: Any = (),
    max_order: Any = None,
    form: Any = None,
    optimize: Any = None,
    stable: Any = None,
    start: Any = None,
) -> Request:
    """From the arguments of `shape_sensitivity`, with the structure that its weights need."""
    specs, form = read_specs(specs), read_form(form)
    gamma = None if gamma is None else positive_number(gamma, "gamma")
    max_order = None if max_order is None else count(max_order, "max_order")
    if not isinstance(stable, bool | np.bool_ | None):
        raise TypeError(f"stable must be True, False or None, not {stable!r}")
    aims = objective_specs(optimize)
    others = [*systems_in(weight, "weight"), *weights_in(specs + aims)]
    if start is not None:
        others.append(("start", start := as_system(start, "start")))
    plants, warned = read_plants(named_plants(plant), others)
    nominal, optimize = facing(plants[0]), aims or optimize
    if needs_integrator(optimize, plants, form) and not count(integrators, "integrators"):
        for member in plants:
            check_integrators(
                facing(member).certain, 0.0, f"optimize={optimize!r} adds an integrator"
            )
        integrators = 1
    rolloff = max(count(rolloff, "rolloff"), _rolloff_for(specs + aims, plants, form))
    options = read_options(nominal.certain, integrators, rolloff, decay_rate, extra_constraints)
    request = Request(
        plants,
        *read_sensitivity_weight(weight, nominal),
        form_options(form, plants[0], options, max_order),
        specs,
        Request.bare(plants, specs).bounds,
        gamma,
        max_order,
        form,
        read_objective(optimize, plants[0], form),
        None if stable is None else bool(stable),
        None if start is None else read_controller(start, plants[0], "start"),
        warned,
    )
    request = replace(request, options=with_needs(request.weighted_problem).options)
    _check_fit(request, specs + aims)
    return request


def _rolloff_for(specs: tuple[AnySpec, ...], plants: tuple[Plant, ...], form: str | None) -> int:
    """1 if an RMS is infinite without it."""
    needy = [spec for spec in specs if isinstance(spec, RmsSpec) and needs_rolloff(spec, plants)]
    if needy and form:
        raise InfeasibleError(
            f"{needy[0]!r}: this RMS is infinite with form={form!r}, which passes noise of any "
            "frequency, and this continuous noise does not fall off. Give a strictly proper filter "
            "as noise, such as the sensor's own bandwidth, or leave form out."
        )
    return 1 if needy else 0


def _check_fit(request: Request, specs: tuple[AnySpec, ...]) -> None:
    """Refuse arguments that make sense apart but not together."""
    options = request.options
    check_measurable(request.plants, specs)
    check_measurable_options(request.plants, options)
    if len(request.plants) > 1 and any(value != 1 for _, value in options.values):
        raise ValueError(
            "extra_constraints: S can be set only to 0 or 1 on a whole family of plants"
        )
    if request.form and (options.rolloff or options.zeros or any(options.channel_poles)):
        raise InfeasibleError(
            "a weight needs poles, zeros or roll-off that a controller of this form does not have. "
            "Leave form out, or give the weight a finite gain everywhere."
        )
    sided = any(
        isinstance(s, StepSpec)
        or (isinstance(s, Spec) and s.weight is not None)
        or (isinstance(s, RmsSpec) and rms_term(s, request.plants[0]).noise.filter.outputs > 1)
        for s in specs
    )
    if (
        request.plants[0].is_tall
        and options.conditions
        and specs
        and (sided or not request.weight.is_static)
    ):
        raise ValueError(
            "with more outputs than inputs, integrators, rolloff and extra_constraints act at the "
            "plant's input, and combine only with specs that are given by db or gain, with a "
            "LoopSpec, and with noise of one channel. Leave the others out, or combine the outputs "
            "into as many as there are inputs."
        )
