"""Seeded jobs, and the ways in which calls on one job must agree with each other.

Each property compares calls of the package, so it needs no known answer. A property gives None if
it does not apply to a job, and otherwise what is wrong, which is "" if it holds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import control as ct
import numpy as np

import cee_control as cee

from . import jobs, shapes
from .sweeps import Sweep

s = ct.tf("s")

TOLERANCE = 1.03

KINDS = ("one plant", "family", "data", "MIMO", "delayed")


@dataclass(frozen=True)
class Job:
    """The `specs` can be met. The `limits` are those of them that ask for no speed."""

    name: str
    plants: list
    specs: list
    limits: list
    options: dict

    def design(self, specs, **more):
        """None if the specs are missed. A stable controller would be worth a state."""
        try:
            return cee.shape_sensitivity(self.plants, specs, stable=False, **self.options | more)
        except (cee.SpecsNotMetError, cee.InfeasibleError):
            return None

    def best(self, limits=None, **more):
        """The design with the widest bandwidth."""
        return self.design(limits or self.limits, **{"optimize": "bandwidth"} | more)

    @cached_property
    def plain(self):
        return self.design(self.specs)

    @cached_property
    def optimum(self):
        return self.best()

    @cached_property
    def tighter(self):
        """The limits, and a bound on the bandwidth that is beyond the optimum by the tolerance."""
        weight, dt = TOLERANCE * self.optimum.objective / s, self.optimum.controller.dt
        if dt:  # it is within 0.2% of 1 / omega up to 1 / dt
            lead = 1 + np.sqrt(2 / 3)
            weight = weight(1).real * dt * ct.tf([lead / 2, 1 - lead / 2], [1, -1], dt)
        return [*self.limits, cee.Spec("S", weight=weight)]

    @cached_property
    def closest(self):
        """The design for the `tighter` specs, or the closest; None if they are proved too tight."""
        try:
            return cee.shape_sensitivity(self.plants, self.tighter, stable=False, **self.options)
        except cee.SpecsNotMetError as error:
            return error.design
        except cee.InfeasibleError:
            return None


def draw(seed):
    kind, k, options = KINDS[seed % len(KINDS)], seed // len(KINDS), {"integrators": 1}
    if kind == "one plant":
        plant, specs = shapes.planted(k)
        plants, options = [plant], {}
    elif kind == "data":
        sweep = Sweep.draw(k)
        plants, specs = sweep.plants, sweep.specs
    elif kind == "delayed":
        plants, specs = _delayed(np.random.default_rng(seed))
    else:
        job = jobs.planted(6 * k + 4, 1) if kind == "MIMO" else jobs.planted(6 * k + k % 4, 3)
        plants, specs = job.plants, job.specs
        options = options if job.options.get("integrators") or "form" in job.options else {}
    gains = (spec for spec in specs if isinstance(spec, cee.Spec))
    limits = [spec for spec in gains if spec.band is None or spec.band[0] > 0]
    return Job(f"{kind} {seed}", plants, specs, limits, options)


def _delayed(rng):
    """One or two lags with a delay, and bounds that a PID meets with 3% to spare."""
    lag, delay = 10 ** rng.uniform(0, 1), 10 ** rng.uniform(-0.7, 0.5)
    second = rng.uniform(0.1, 1)
    plant = cee.delayed(10 ** rng.uniform(-1, 1) / (lag * s + 1) / (second * s + 1), delay)
    gain = rng.uniform(0.3, 0.6) * lag / delay / plant.system.dcgain()
    pid = gain * (1 + 1 / (min(lag, 6 * delay) * s)) * (second * s + 1) / (second / 8 * s + 1)
    bands = ("S", None), ("CS", None), ("S", (0, 0.1 / delay))
    found = cee.verify(plant, pid, [cee.Spec(*band, gain=1) for band in bands]).report
    return [plant], [cee.Spec(*b, gain=1.03 * x.worst) for b, x in zip(bands, found, strict=True)]


def states(design):
    return design._outcome.order


def _no_narrower(design, rival, what):
    if rival is None:
        return None
    if design is None or TOLERANCE * design.objective < rival.objective:
        return f"a bandwidth of {design and design.objective}, and {rival.objective} with {what}"
    return ""


def _no_more_states(design, rival, what):
    """But for one that is spent on a slow tail."""
    if rival is None:
        return None
    if design is None:
        return f"missed, but met with {what}"
    slowest = [min(loop.slowest for loop in each._outcome.loops) for each in (design, rival)]
    if states(design) > states(rival) + (slowest[0] > 10 * slowest[1]):
        return f"{states(design)} states, and {states(rival)} with {what}"
    return ""


def _loosened(specs):
    return [
        replace(spec, gain=1.05 * (spec.gain or 10 ** (spec.db / 20)), db=None)
        if isinstance(spec, cee.Spec)
        else spec
        for spec in specs
    ]


def objective_matches_bounds(job):
    if job.optimum is None:
        return "no optimum"
    if job.closest is not None and job.closest.report.met:
        return f"a bandwidth of {job.optimum.objective:.4g}, and 3% more as a bound"
    return ""


def closest_is_the_optimum(job):
    if job.optimum is None or job.closest is None or job.closest.report.met:
        return None
    miss = max(result.ratio for result in job.closest.report)
    least = job.design([], optimize=job.tighter).objective
    if max(miss / least, least / miss) > TOLERANCE:
        return f"the closest misses by {miss:.4g}, and the optimum by {least:.4g}"
    return ""


def objective_matches_a_lower_order(job):
    if job.optimum is None:
        return None
    fewer = job.best(max_order=max(states(job.optimum) - 1, 0))
    return _no_narrower(job.optimum, fewer, "a state less")


def order_matches_a_lower_order(job):
    if job.plain is None:
        return "the specs are missed"
    if not states(job.plain):
        return None
    fewer = job.design(job.specs, max_order=states(job.plain) - 1)
    return _no_more_states(job.plain, fewer, "max_order") or ""


def objective_matches_a_pid(job):
    return _no_narrower(job.optimum, job.best(form="PID"), "a PID")


def order_matches_a_pid(job):
    return _no_more_states(job.plain, job.design(job.specs, form="PID"), "a PID")


def two_degrees_of_freedom_match_one(job):
    return _no_more_states(job.design(job.specs, two_dof=True), job.plain, "one")


def looser_specs_take_no_more_states(job):
    return _no_more_states(job.design(_loosened(job.specs)), job.plain, "tighter specs")


def looser_specs_allow_the_objective(job):
    return _no_narrower(job.best(_loosened(job.limits)), job.optimum, "tighter specs")


def rounding_leaves_the_objective(job):
    if job.optimum is None:
        return None
    other = _rounded(job).optimum
    return _no_narrower(other, job.optimum, "rounding") or _no_narrower(job.optimum, other, "it")


def rounding_leaves_the_order(job):
    return _same_order(job.plain, _rounded(job).plain)


def rounding_leaves_the_order_of_the_optimum(job):
    return _same_order(job.optimum, _rounded(job).optimum)


def _same_order(*designs):
    first, second = (design and states(design) for design in designs)
    return "" if first == second else f"{first} states, and {second}"


def _rounded(job):
    """With a change of 1e-13 in the plants' gains. It is kept, for the designs that it keeps."""

    def scaled(plant):
        if isinstance(plant, cee.Measured):
            counts = {name: getattr(plant, name) for name in ("integrators", "unstable_poles")}
            values = np.moveaxis(plant._values, 0, -1) * (1 + 1e-13)
            return cee.measured(ct.frd(values, plant._omega, dt=plant.dt), **counts)
        return plant * (1 + 1e-13)

    return vars(job).setdefault("rounded", replace(job, plants=[*map(scaled, job.plants)]))


PROPERTIES = (
    objective_matches_bounds,
    closest_is_the_optimum,
    objective_matches_a_lower_order,
    order_matches_a_lower_order,
    objective_matches_a_pid,
    order_matches_a_pid,
    two_degrees_of_freedom_match_one,
    looser_specs_take_no_more_states,
    looser_specs_allow_the_objective,
    rounding_leaves_the_objective,
    rounding_leaves_the_order,
    rounding_leaves_the_order_of_the_optimum,
)
