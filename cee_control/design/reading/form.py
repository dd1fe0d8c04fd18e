"""Controllers of a fixed form: P, PI, PD and PID."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import ConvergenceError
from ...loops.loop import Loop
from ...loops.options import Options
from ...plants.plant import Plant

FORMS = ("P", "PI", "PD", "PID")


@dataclass(frozen=True)
class PID:
    """``C = kp + ki / s + kd s / (tf s + 1)``; a term that the form lacks is 0.

    For a sampled plant, s stands for Tustin's ``(2 / dt) (z - 1) / (z + 1)``.
    """

    kp: float
    ki: float
    kd: float
    tf: float

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.5g}" for name, value in vars(self).items())


def read_form(form: object, plant: Plant, options: Options, max_order: int | None) -> Options:
    """The options of a controller of this form, which is an integrator and a stable filter."""
    if form is None:
        return options
    if not isinstance(form, str) or form.upper() not in FORMS:
        raise ValueError(f'form must be "P", "PI", "PD", "PID" or None, not {form!r}')
    if plant.system.D.size != 1:
        raise ValueError(
            f"form is for SISO plants; for this one, of shape {plant.system.D.shape}, use "
            "integrators and max_order"
        )
    poles, filters = (0j,) * ("I" in form.upper()), int("D" in form.upper())
    if options.rolloff or options.values or options.poles not in ((), poles):
        raise ValueError(
            f"form={form!r} fixes the controller's poles and roll-off, and the integrators, "
            "rolloff or extra_constraints that are given do not fit it. Leave them out, or leave "
            "form out."
        )
    if max_order is not None and max_order < len(poles) + filters:
        raise ValueError(
            f"form={form!r} has {len(poles) + filters} states; raise max_order, or leave it out"
        )
    return replace(options, poles=poles, filters=filters)


def parameters(loop: Loop, options: Options) -> PID:
    """Fit the form to the loop's controller, and check that it is of that form."""
    domain, controller = loop.domain, loop.controller
    to_s = 2 / domain.period if domain.discrete else 1.0
    poles = to_s * domain.to_half_plane(controller.poles())
    filters = poles[np.argsort(np.abs(poles))][len(options.poles) :]
    tf = float(-1 / filters[0].real) if len(filters) else 0.0
    sizes = np.abs(domain.to_half_plane(loop.poles))
    nu = np.geomspace(sizes.min() / 3, 3 * sizes.max(), 9) if len(sizes) else np.ones(1)
    s, wanted = 1j * to_s * nu, controller(domain.points(nu))[:, 0, 0]
    used = np.array([True, bool(options.poles), bool(tf)])
    terms = np.column_stack([s**0, 1 / s, s / (tf * s + 1)])[:, used]
    size = np.maximum(np.abs(wanted), 1e-300)
    terms, wanted = terms / size[:, None], wanted / size
    scale = np.abs(terms).max(axis=0)
    gains = np.zeros(3)
    gains[used] = (
        np.linalg.lstsq(
            np.vstack([terms.real, terms.imag]) / scale, np.append(wanted.real, wanted.imag)
        )[0]
        / scale
    )
    if len(filters) > 1 or tf < 0 or np.abs(terms @ gains[used] - wanted).max() > 1e-6:
        raise ConvergenceError(
            "double precision cannot hold this controller in the form that is asked for"
        )
    kp, ki, kd = map(float, gains)
    return PID(kp, ki, kd, tf)
