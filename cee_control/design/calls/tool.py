"""Shaping by hand: the public call."""

from typing import TYPE_CHECKING, Any

from ...systems.checks import guarded
from ..kinds.kind import check_certain
from ..reading.request import read_request
from ..results.design import Design
from .routes import designed

if TYPE_CHECKING:
    from ...plotting.tool import ShapingTool


@guarded
def shaping_tool(design_or_plant: Any) -> "ShapingTool":
    """Open a figure in which the spectral zeros can be dragged and gamma slid.

    S, T, the bounds and the step response follow. A place that is not allowed leaves the last good
    design, and the figure says why. As with `control.sisotool`, it needs an interactive matplotlib
    backend, and a script must call ``plt.show()``.

    Parameters
    ----------
    design_or_plant : Design, control.TransferFunction or control.StateSpace
        Any design that `Design.reshape` takes. A plant starts from its default design; a stable one
        gets an integrator, since it would otherwise have no feedback to shape.

    Returns
    -------
    ShapingTool
        `design` is the current design, verified. It also has `figure`, `slider` and `message`.
    """
    from ...plotting.tool import ShapingTool

    if isinstance(design_or_plant, Design):
        return ShapingTool(design_or_plant)
    check_certain(design_or_plant, "shaping_tool", "Shape plant.nominal, and verify the result.")
    request = read_request(design_or_plant, ())
    plant = request.plants[0]
    if plant.true_plant is not None:
        raise ValueError(
            "a delayed or measured plant's S is not rational, so it has no spectral zeros to drag. "
            "Shape a rational model, such as plant.pade(4), and verify the result on the plant."
        )
    if not plant.domain.slow(plant.poles).any() and 0 not in plant.zeros:
        request = read_request(design_or_plant, (), integrators=1)
    return ShapingTool(designed(request))
