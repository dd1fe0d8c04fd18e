"""The best P, PI, PD or PID controller at a given robustness."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ...systems.checks import guarded, positive_number
from ..reading.request import read_request
from ..results.design import Design
from ..specs.base import AnySpec, read_specs
from ..specs.gain import peak_specs
from .routes import designed

#: Between the 1.4 of a cautious process loop and the 2 of an aggressive one.
_PEAK = 1.6


@guarded
def pidtune(
    plant: Any,
    form: str = "PID",
    specs: Iterable[AnySpec] | AnySpec = (),
    *,
    peak: float | None = None,
    optimize: str | Iterable[AnySpec] | AnySpec | None = "load",
) -> Design:
    """Tune ``kp + ki / s + kd s / (tf s + 1)`` for the best load response at a given robustness.

    The gains have one sign, and ``kd / kp`` is at most 10 tf unless a spec bounds C S at high
    frequencies. Both conventions yield to the specs, and the report then says so. A search chooses
    the gains.

    Parameters
    ----------
    plant : control.TransferFunction, control.StateSpace, another kind of plant, or a list
        The other kinds are `delayed`, `measured`, `uncertain` and `unmodelled`.
        Continuous or discrete. One controller is tuned for all of a list. For a square MIMO plant
        the gains are full matrices, of any sign.
    form : {"PID", "PI", "PD", "P"}
    specs : sequence of Spec, StepSpec, ResponseSpec, LoopSpec and RmsSpec
        What else must hold.
    peak : float, optional
        The bound on ``|S|`` and ``|T|``. By default it is 1.6; if the plant or the specs do not
        allow that, 15% above the least that is found.
    optimize : "load", "bandwidth", a spec or a list of them
        What to make best, as in `shape_sensitivity`.

    Returns
    -------
    Design
        The gains are in `pid`. The report has the specs, and then the bounds on S and T.

    Raises
    ------
    InfeasibleError
        If no controller at all can do what is asked.
    SpecsNotMetError
        If no gains were found that do; its `design` is the closest.

    Examples
    --------
    >>> import control as ct, cee_control as cee
    >>> design = cee.pidtune(ct.tf(1, [1, 4, 6, 4, 1]), "PI", peak=1.4)
    >>> round(design.pid.kp, 1), round(design.pid.ki, 2)
    (0.4, 0.19)
    """
    if not isinstance(form, str):
        raise ValueError(
            'form must be "P", "PI", "PD" or "PID"; for any other, use shape_sensitivity'
        )
    specs = read_specs(specs)
    if peak is not None:
        specs += peak_specs(positive_number(peak, "peak"))
    request = read_request(plant, specs, form=form, optimize=optimize)
    return designed(replace(request, conventional=True, peak=_PEAK if peak is None else None))
