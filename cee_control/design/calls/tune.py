"""Design for an open loop that is wired by name: the public call."""

from collections.abc import Iterable, Sequence
from typing import Any

from ...systems.checks import guarded
from ..reading.channel import read_names
from ..reading.request import read_request
from ..reading.tunable import Tunable
from ..results.design import Design
from ..specs.base import AnySpec
from .routes import designed


@guarded
def tune(
    system: Any,
    specs: Iterable[AnySpec] | AnySpec,
    *,
    measurements: str | Sequence[str],
    controls: str | Sequence[str],
    form: str | Tunable | None = None,
    optimize: str | Iterable[AnySpec] | AnySpec | None = None,
    max_order: int | None = None,
    stable: bool | None = None,
    start: Any = None,
    integrators: int = 0,
    decay_rate: float | None = None,
) -> Design:
    """Close an open loop with ``u = K y`` so that it meets the specs. A search chooses K.

    Parameters
    ----------
    system : control.StateSpace or control.TransferFunction, or a list
        The open loop with named signals, as `control.interconnect` gives it. A list is a family,
        whose members have the same names. It may be `uncertain` or `unmodelled`.
    specs : sequence of Spec, ResponseSpec, RmsSpec, LoopSpec and StepSpec
        An output is one of the system's, or a control. An input is one of the system's, where a
        control means a load that is added to it; or a measurement, which means noise on it.
        "S", "Si" and the rest, the margins and a `StepSpec` are those of the loop through K.
    measurements, controls : name or list of names
        The system's outputs y that K sees, and its inputs u that K drives.
    form : {"P", "PI", "PD", "PID"} or Tunable, optional
        By default K has the fewest states that are found. If a `Tunable`'s system has these
        signals' names, it is connected by them, and otherwise in their order.
    optimize, max_order, stable, start, decay_rate
        As in `shape_sensitivity`.
    integrators : int
        Poles at s = 0 or z = 1 in K, for each control; or for each measurement, if those are fewer.
        With more measurements than controls, the first ones that can be are integrated.

    Returns
    -------
    Design
        Its `controller` carries the names, so `control.interconnect` closes the loop with it.

    Raises
    ------
    InfeasibleError
        If no controller can do what is asked.
    SpecsNotMetError
        If the search found none; its `design` is the closest.

    Examples
    --------
    >>> import control as ct, cee_control as cee
    >>> tank = ct.ss(0, [[1, -1]], 1, 0, inputs=["inflow", "valve"], outputs="level")
    >>> specs = [
    ...     cee.ResponseSpec(("level", "inflow"), peak=0.5),
    ...     cee.Spec(("valve", "level"), gain=2.5),
    ... ]
    >>> design = cee.tune(tank, specs, measurements="level", controls="valve")
    >>> design.controller.nstates, design.controller.input_labels, design.report.met
    (0, ['level'], True)
    """
    names = read_names(measurements, "measurements"), read_names(controls, "controls")
    request = read_request(
        system,
        specs,
        form=form,
        optimize=optimize,
        max_order=max_order,
        stable=stable,
        start=start,
        integrators=integrators,
        decay_rate=decay_rate,
        name="system",
        signals=names,
    )
    return designed(request)
