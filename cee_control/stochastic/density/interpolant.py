"""From a fit to the CEE's solution with its spectral zeros, and back to a filter in w."""

import numpy as np

from ...errors import ConvergenceError
from ...interpolation.model import Model
from ...interpolation.process import Origin
from ...systems.checks import BREAKDOWNS, Array
from ...systems.factored import Factored
from ...systems.matrices import eigenvalues
from ...systems.mobius import Mobius
from ...systems.realization import Realization
from ..solutions import Form, own_solution
from .filters import Scalar, Shape


def through_the_cee(shape: Shape, span: tuple[float, float]) -> Realization:
    """`span` has the lowest and the highest frequency that were given."""
    if isinstance(shape, Scalar):
        return _scalar(shape.function, span).realization()
    if not shape.order:
        return shape.system
    model, to_z = _solved(shape.system, shape.system.inverse().poles())
    return to_z.inverse().system(model.spectral_factor)


def _scalar(V: Factored, span: tuple[float, float]) -> Factored:
    """Roots far outside the span only give a slope, which may take the density past what double
    precision holds. They are set aside, and known roots in the middle even up the two counts."""
    zero_is_far, pole_is_far = (
        (np.abs(roots) < span[0] / 10) | (np.abs(roots) > span[1] * 10)
        for roots in (V.zeros, V.poles)
    )
    zeros, poles = V.zeros[~zero_is_far], V.poles[~pole_is_far]
    order = max(len(zeros), len(poles))
    if not order:
        return V
    known = -_centre(np.append(zeros, poles)) * 1.7 ** np.arange(1, order + 1) + 0j
    core = Factored(np.append(zeros, known)[:order], np.append(poles, known)[:order], 1.0)
    model, to_z = _solved(core.realization(), core.zeros)
    if model.order < order:
        raise ConvergenceError("a pole and a zero of the fit cancel")
    found = to_z.inverse()(eigenvalues(model.F))
    centre = to_z.inverse()(np.array([np.inf + 0j]))
    gain = model.R[0, 0] / Factored(core.zeros, found, 1.0)(centre)[0].real
    for pole in core.poles[len(poles) :]:
        found = np.delete(found, np.abs(found - pole).argmin())
    return Factored(V.zeros, np.append(found, V.poles[pole_is_far]), V.gain * gain)


def _centre(roots: Array) -> float:
    return float(np.sqrt(np.abs(roots).min() * np.abs(roots).max()))


def _solved(V: Realization, zeros: Array) -> tuple[Model, Mobius]:
    """On a disc that is centred among the roots, with the filter's values at a bank of nodes."""
    poles = V.poles()
    centre = _centre(np.append(poles, zeros))
    to_z = Mobius(1, centre, -1, centre)
    disc = to_z.system(V)
    R = np.linalg.cholesky(disc.D @ disc.D.T)
    model = Model.of_factor(disc.A, disc.B @ np.linalg.inv(disc.D), disc.C, R, 0 * R)
    form = Form(model, V.order, to_z(zeros))
    try:
        return own_solution(form, form.zeros, Origin())._minimal, to_z
    except (ConvergenceError, *BREAKDOWNS):  # zeros that crowd make poor nodes
        return own_solution(form, to_z(poles), Origin())._minimal, to_z
