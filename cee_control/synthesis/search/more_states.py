"""The one way up in order: states are added for as long as they pay.

New states are idle at first, so the loop stays as it is and tuning can only improve it. They come
as several modes at once, across the loop's frequencies. With such a basis the first steps are those
of a convex problem in the controller's numerator and denominator, and few local minima are left.
One state at a time ends in many more of those. The way down then removes what was not needed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...plants.domain import Domain
from ...plants.region import nonzero_sizes
from ...systems.checks import Array
from ...systems.matrices import block_diagonal
from ...systems.realization import Realization
from ..budget import REFINEMENT, log
from ..settings import FEW_MODES, MEDIUM_P, NEAR_MISS, NEGLIGIBLE, SAME
from ..tuning.continuation import Stop
from ..tuning.multipliers import Minimum
from ..tuning.tuner import Tuner

#: Wide enough to reach a resonance that is a little off, and narrow enough to be told from a lag.
_MODE_DAMPING = 0.3

#: So many modes are added at a time, at most so many times.
_MODES, _ROUNDS = 4, 3

#: Far from a goal, new states must remove this share of the miss, or it would take too many.
_HEADWAY = 0.1


def upward(
    tuner: Tuner,
    first: Minimum,
    beating: Callable[[Minimum, float], Minimum | None],
    allowed: float,
    enough: float,
    pays: Callable[[Minimum, Minimum], bool],
) -> list[Minimum]:
    """Ever better minima with ever more states, from the first until the value is `enough`.

    `beating` takes one with idle states to one below a level, if it can. Each round gains less than
    the last, so it goes on only while the step from one minimum to the next `pays`.
    """
    found = [first]
    for _ in range(_ROUNDS):
        if (best := found[-1]).value <= enough or best.tunable.order >= allowed:
            break
        level = max(best.value / NEGLIGIBLE, enough)
        start = replace(best, tunable=_enlarged(tuner, best.tunable, allowed))
        if not (better := beating(start, level)):
            break
        log.debug("%d states reach %g", better.tunable.order, better.value)
        found.append(better)
        if not pays(best, better):
            break
    return found


def built_up(tuner: Tuner, tunable: Realization, allowed: float = FEW_MODES) -> Minimum | None:
    """A stabilising controller, tuned roughly and grown until it meets the goal or stalls.

    Its value is its worst ratio.
    """

    def beating(start: Minimum, level: float) -> Minimum | None:
        with tuner.budget.step(f"trying {start.tunable.order} states", REFINEMENT):
            tuned = tuner.tune(start.tunable, Stop.ROUGHLY_BEST)
            if tuned is not None and tuner.accept < tuned.ratio < NEAR_MISS**2:
                tuned = tuner.tune(tuned.tunable, Stop.ROUGHLY_BEST, MEDIUM_P)
        return Minimum(tuned.tunable, tuned.ratio) if tuned and tuned.ratio <= level else None

    if (first := beating(Minimum(tunable, np.inf), np.finfo(float).max)) is None:
        return None
    return upward(tuner, first, beating, allowed, tuner.accept, _makes_headway)[-1]


def _makes_headway(before: Minimum, after: Minimum) -> bool:
    return bool(before.value >= after.value * max(SAME, before.value**_HEADWAY))


def _enlarged(tuner: Tuner, tunable: Realization, allowed: float) -> Realization:
    """With idle modes, and a lag if there is room for just one more state.

    Up to half go to the edges of bands, where an optimum turns a sharp corner. The others span the
    bulk of the loop's poles.
    """
    structure, (_, high, low, *_) = tuner.structure, speeds_of(tuner, tunable)
    modes, lags = divmod(int(min(allowed - tunable.order, 2 * _MODES)), 2)
    edges = np.unique(tuner.edges)[: modes // 2]
    speeds = np.geomspace(low / 3, high * 3, modes + lags - len(edges) + 2)[1:-1]
    for k, speed in enumerate([*speeds, *edges]):
        inputs = True
        if structure.options.decentralized:
            inputs = structure.channels == k % tunable.outputs
        added = grown if k < lags else with_mode
        tunable = added(tunable, tuner.problem.domain, speed, tunable.order, inputs)
    return tunable


def speeds_of(tuner: Tuner, tunable: Realization) -> Array:
    """Frequencies nu across those of a controller's loop, the most usual first."""
    sizes = nonzero_sizes(tuner.problem.domain.to_half_plane(tuner.family.active[0].poles(tunable)))
    return np.exp(np.quantile(np.log(sizes) if len(sizes) else [0.0], [0.5, 0.85, 0.15, 1, 0, 0.7]))


def grown(
    tunable: Realization, domain: Domain, speed: float, seed: int = 0, inputs: Array | bool = True
) -> Realization:
    """With one more state: an idle lag at this frequency nu, driven by these of its inputs."""
    pole = float(domain.to_half_plane.inverse()(np.array(-speed)).real)
    weights = np.abs(
        np.vstack(
            [
                tunable.B / np.abs(tunable.B).max(initial=1e-300),
                tunable.D / (np.abs(tunable.D).max() or 1),
            ]
        )
    ).max(axis=0)
    drive = (
        -pole * np.maximum(weights, 1e-3) * np.random.default_rng(seed).normal(size=tunable.inputs)
    )
    A, C = block_diagonal([tunable.A, np.array([[pole]])]), np.pad(tunable.C, ((0, 0), (0, 1)))
    return Realization(A, np.vstack([tunable.B, drive * inputs]), C, tunable.D)


def with_mode(
    tunable: Realization, domain: Domain, speed: float, seed: int, inputs: Array | bool
) -> Realization:
    """The same with two more states, a mode that can become a notch at this frequency."""
    pole = complex(domain.to_half_plane.inverse()(np.array(speed * (1j - _MODE_DAMPING))))
    bigger, n = grown(grown(tunable, domain, speed, seed, inputs), domain, speed), tunable.order
    A, B = bigger.A.copy(), bigger.B.copy()
    A[n:, n:], B[-1] = [[pole.real, pole.imag], [-pole.imag, pole.real]], 0
    return Realization(A, B, bigger.C, bigger.D)
