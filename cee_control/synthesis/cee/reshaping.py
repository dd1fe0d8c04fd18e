"""The CEE of a design that exists, solved again with other spectral zeros or another gamma."""

from collections.abc import Callable

import numpy as np

from ...loops.options import Options
from ...plants.plant import Plant
from ...plants.region import Margins, Region, nonzero_sizes
from ...systems.checks import Array
from .direct import divided
from .interpolant import Interpolant, filled
from .matrix import Baseline, MatrixProblem
from .matrix_zeros import with_other_zeros
from .refusals import too_low, too_near
from .scalar import ScalarProblem
from .solved import Solved


def conditions_of(
    plant: Plant,
    weight: Plant,
    options: Options,
    interpolant: Interpolant,
    S: Callable[[Array], Array],
) -> ScalarProblem:
    """Those that make a SISO loop the CEE's solution for its own spectral zeros.

    They are the plant's and the options', and S's own values at as many more unstable points as its
    degree asks for.
    """
    problem, zeros = ScalarProblem.of(plant, weight, options), interpolant.spectral_zeros
    to_w, to_disc, points = (
        plant.domain.to_half_plane,
        interpolant.to_disc,
        problem.all_conditions()[0],
    )
    w = to_w(zeros)
    sizes = nonzero_sizes(np.append(w, [] if len(nonzero_sizes(w)) else [1]))
    real = np.geomspace(sizes.min() / 2.1, sizes.max() * 2.1, 2 * len(zeros) + 2)
    # The mirror images of the zeros keep the conditions independent, unless they hug the boundary.
    images = np.maximum(-w.real, np.abs(w) / 10) + 1j * w.imag
    candidates = to_disc(to_w.inverse()(np.append(images[np.isfinite(images)], real)))
    nodes = filled(to_disc(points), candidates, len(zeros) + 1, distinct=True)[len(points) :]
    added = to_disc.inverse()(nodes)
    values = S(added.real + 1j * np.abs(added.imag))[:, 0, 0]
    return problem.with_values(added, values.real + 1j * np.sign(added.imag) * values.imag)


def scalar_again(problem: ScalarProblem, region: Region, gamma: float, zeros: Array) -> Solved:
    """On the same region, or on a narrower one if the zeros or gamma need that."""
    points, least = problem.all_conditions()[0], problem.least

    def holds_all(region: Region) -> bool:
        return bool((region.to_half_plane(points).real > 0).all())

    margins = Margins(least, region.slow - least.slow, region.fast - least.fast)
    if not holds_all(region):
        margins = problem.margins
    if (roomy := margins.widest(lambda x: holds_all(x) and x.excludes(zeros))) is None:
        raise too_near(region, zeros)
    found = margins.widest(
        lambda x: holds_all(x) and x.excludes(zeros) and problem.allows(x, gamma)
    )
    if found is None:
        regions = [roomy, *filter(holds_all, map(margins.region, (1e-2, 1e-4)))]
        raise too_low(gamma, f"about {min(map(problem.least_gamma, regions)):.4g}")
    return divided(problem, problem.solve(found, gamma, zeros))


def matrix_again(problem: MatrixProblem, before: Interpolant, gamma: float, zeros: Array) -> Solved:
    problem.check_square()
    baseline = problem.baseline or Baseline(before.system, before.gamma, before.region)
    return with_other_zeros(problem, baseline, gamma, zeros)
