"""What is to be made best, and its value on a loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...loops.loop import Loop
from ...loops.peak import ALL_FREQUENCIES
from ...loops.problem import Bound, level_bound, unit_bound
from ...loops.robust import worst_over_omega
from ...plants.plant import Plant
from ...plants.weight import Entry, Weight
from ...synthesis.terms.gain import Gain, bounds_among
from ...synthesis.terms.term import Term, covered
from ...systems.factored import NO_ROOTS, Factored
from ...systems.realization import Realization
from ..kinds.table import kind_of
from ..specs.base import AnySpec, read_specs

_NAMES = ("bandwidth", "load")


@dataclass(frozen=True, eq=False)
class Objective:
    """One of the two names, or else specs; and the terms whose worst ratio is to be least."""

    name: str | None
    specs: tuple[AnySpec, ...]
    terms: tuple[Term, ...]
    #: For a name, the channel whose gain is divided by omega, if it is.
    over_omega: str | None = None
    #: A value that is as good as any lower one.
    enough: float = 0.0
    #: Whether our default for the peak of S must cost it nothing.
    outranks_peak: bool = False

    @property
    def meaning(self) -> str:
        if self.name == "bandwidth":
            return "the bandwidth, in rad/s"
        if self.name == "load":
            return "the peak of |PS|" + (" / omega" if self.over_omega else "")
        return "the worst ratio to its bounds"

    def value(self, loops: Sequence[Loop], stable: bool) -> float:
        """On the worst of the loops."""
        if not stable:
            worst = np.inf
        elif self.over_omega and loops[0].domain.discrete:
            worst = max(worst_over_omega(x, unit_bound(self.over_omega, x.plant)) for x in loops)
        else:
            worst = max(term.achieved(loop) for term, loop in covered(self.terms, loops))
        return 1 / worst if self.name == "bandwidth" else worst


def objective_specs(optimize: Any) -> tuple[AnySpec, ...]:
    if optimize is None:
        return ()
    if isinstance(optimize, str):
        if optimize.lower() not in _NAMES:
            raise ValueError(
                f'optimize must be "bandwidth", "load", a spec or a list of specs, not {optimize!r}'
            )
        return ()
    if not (specs := read_specs(optimize, "optimize")):
        raise ValueError("optimize is an empty list; give it a spec, or leave it out")
    return specs


def needs_integrator(optimize: Any, plants: Sequence[Plant], form: str | None) -> bool:
    """Whether the objective is infinite without one. A form that has none keeps to ``|P S|``."""
    if not isinstance(optimize, str):
        return False
    has_none = form is not None and "I" not in form
    if optimize.lower() == "load":
        return not (has_none or all(p.factored and 0 in p.certain.zeros for p in plants))
    needed = not all(kind_of(plant).integrates() for plant in plants)
    if needed and has_none:
        raise ValueError(
            f'optimize="bandwidth" needs an integrator, and neither the plant nor form={form!r} '
            'has one. Choose "PI" or "PID", or optimize a spec on S over a band.'
        )
    return needed


def read_objective(optimize: Any, plant: Plant, form: str | None) -> Objective | None:
    if optimize is None:
        return None
    if not isinstance(optimize, str):
        specs = tuple(spec._with_a_scale() for spec in objective_specs(optimize))
        terms = tuple(term for spec in specs for term in spec._terms(plant))
        return Objective(None, specs, terms, outranks_peak=_is_a_norm(terms))
    name, shape = optimize.lower(), (plant.channels, plant.system.inputs)
    on = "PS" if name == "load" else "Si" if plant.is_tall else "S"
    if name == "load" and form is not None and "I" not in form:
        return Objective(name, (), (Gain(level_bound(on, 1.0, shape)),))
    # In discrete time 1 / omega is not rational. This is, and agrees with it to 0.2% up to 1 / dt.
    domain, function = plant.domain, Factored(NO_ROOTS, np.zeros(1, complex), 1.0)
    if domain.discrete:
        lead = 1 + np.sqrt(2 / 3)
        function = Factored(np.array([-2 / lead + 0j]), function.poles, lead * domain.period / 2)
    weight = Weight(Realization.static(np.zeros((1, 1))), (Entry(0, 0, function),), domain)
    channels = shape[1] if on == "Si" else shape[0]
    return Objective(name, (), (Gain(Bound(((on, weight.repeated(channels)),))),), on)


def _is_a_norm(terms: tuple[Term, ...]) -> bool:
    """Whether it is the H-infinity norm of a wired loop from its own inputs, as in `hinfsyn`."""
    bounds = bounds_among(terms).values()
    return any(bound.source == "w" and bound.band == ALL_FREQUENCIES for bound in bounds)
