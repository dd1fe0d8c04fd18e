"""What was measured on a closed loop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ...systems.checks import Array, show
from ..plants.plant import Plant
from .loop import Bound, Loop
from .peak import frequency_grid, peak
from .spec import Spec, level

#: A bound that holds to rounding, such as ``|S| <= 1`` where S is 1, is met.
MET = 1 + 1e-9

_LIGHT_DAMPING = 0.2

#: A closed-loop pole this near a mode, against the mode's decay rate, has not moved it.
_UNMOVED = 0.25


@dataclass(frozen=True)
class SpecResult:
    """One spec's verdict. `bound` and `worst` are gains: 1 and ``|W X|`` for a weight."""

    spec: Spec
    bound: float
    worst: float
    #: Where the worst value occurs, in rad/s.
    frequency: float

    @property
    def met(self) -> bool:
        return self.worst <= MET * self.bound

    @property
    def margin_db(self) -> float:
        """What there is to spare; negative if the spec is missed."""
        return decibels(self.bound) - decibels(self.worst)

    def __str__(self) -> str:
        spec = self.spec
        band = "everywhere"
        if spec.band is not None:
            low, high = spec.band
            band = f"from {low:g} rad/s" if high is None else f"on {low:g} to {high:g} rad/s"
        return (
            f"|{'' if spec.weight is None else 'W '}{spec.on}| <= {decibels(self.bound):.2f} dB "
            f"{band}: worst {decibels(self.worst):.2f} dB at {self.frequency:.4g} rad/s, "
            + ("met" if self.met else f"missed by {-self.margin_db:.3g} dB")
        )


def decibels(gain: float) -> float:
    return float(20 * np.log10(gain)) if gain > 0 else -np.inf


def judge(loop: Loop, spec: Spec, bound: Bound) -> SpecResult:
    ratio, nu = loop.peak(bound)
    return SpecResult(spec, level(spec), ratio * level(spec), float(loop.domain.omega(nu)))


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The verdict on each spec, which iterating and indexing give, and the loop's margins.

    Attributes
    ----------
    specs : tuple
        For each spec: `bound`, `worst`, `frequency`, `met` and `margin_db`.
    gain_margin, phase_margin : float
        The factor nearest 1, and the angle in degrees, that make the loop unstable. For a MIMO
        loop, those that the disk margin guarantees in all outputs at once.
    disk_margin : float
        ``1 / ||S - I/2||``.
    poles : ndarray
        Every closed-loop pole, in s or z, cancelled ones included.
    cancelled_modes : ndarray
        The lightly damped plant poles that the controller cancels, and so leaves undamped.
    """

    specs: tuple[SpecResult, ...]
    gain_margin: float
    phase_margin: float
    disk_margin: float
    poles: Array
    cancelled_modes: Array

    @property
    def met(self) -> bool:
        return all(result.met for result in self.specs)

    def __iter__(self) -> Iterator[SpecResult]:
        return iter(self.specs)

    def __getitem__(self, index: int) -> SpecResult:
        return self.specs[index]

    def __len__(self) -> int:
        return len(self.specs)

    def __bool__(self) -> bool:
        return True

    def summary(self) -> list[str]:
        """Every line of the report but the poles."""
        lines = [str(result) for result in self.specs]
        lines.append(
            f"gain margin {decibels(self.gain_margin):.1f} dB, phase margin "
            f"{self.phase_margin:.1f} deg, disk margin {self.disk_margin:.3g}"
        )
        if len(modes := self.cancelled_modes):
            first = modes[np.abs(modes.imag) <= np.sort(np.abs(modes.imag))[:6].max()]
            more = f" and {(len(modes) - len(first)) // 2} more" * (len(first) < len(modes))
            lines.append(
                f"the controller cancels the lightly damped mode at {_listed(first)}{more}; "
                "a decay_rate above the mode's own moves it"
            )
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.summary(), f"closed-loop poles: {_listed(self.poles) or 'none'}"])


def _listed(roots: Array) -> str:
    upper = np.sort_complex(roots[roots.imag >= 0])[::-1]
    return ", ".join(f"{r.real:.6g} +- {r.imag:.6g}j" if r.imag else show(r) for r in upper)


def build_report(plant: Plant, loop: Loop, results: tuple[SpecResult, ...]) -> Report:
    S, domain = loop.maps("S"), loop.domain
    centred = S.plus(-np.eye(S.outputs) / 2).equilibrated()
    size = peak(centred, domain)[0]
    disk = 1 / size if size else np.inf
    if plant.factored is None:
        gain = (2 + disk) / (2 - disk) if disk < 2 else np.inf
        phase = float(np.degrees(2 * np.arctan(disk / 2)))
    else:
        gain, phase = _classical_margins(plant, loop)
    modes = _cancelled(plant, loop)
    return Report(results, gain, phase, disk, loop.poles + domain.origin, modes + domain.origin)


def _classical_margins(plant: Plant, loop: Loop) -> tuple[float, float]:
    """From the crossings of ``L = T / S``, which stay finite at the loop's own poles."""
    both, domain = loop.maps("S", "T").equilibrated(), loop.domain
    roots = np.concatenate([loop.poles, plant.roots, loop.controller.poles()])
    grid = frequency_grid(domain.to_half_plane(roots), 60, 100)

    def responses(nu: Array) -> Array:
        return both(domain.points(nu))[:, :, 0].T

    def loop_gain_where(sign_changes: int) -> Array:
        def function(nu: Array) -> Array:
            S, T = responses(np.atleast_1d(nu))
            return ((T * S.conj()).imag, np.abs(T) - np.abs(S))[sign_changes]

        values = function(grid)
        found = [
            brentq(lambda nu: function(nu)[0], grid[k], grid[k + 1], xtol=1e-12 * grid[k])
            for k in np.flatnonzero(values[:-1] * values[1:] < 0)
        ]
        S, T = responses(np.array(found + ([] if sign_changes else [0.0, np.inf])))
        regular = (np.abs(S) > 1e-9) & (np.abs(T) > 1e-9)
        return T[regular] / S[regular]

    real = loop_gain_where(0)
    gains = -1 / real.real[(real.real < 0) & (np.abs(real.imag) < 1e-3 * np.abs(real))]
    gain = float(gains[np.abs(np.log(gains)).argmin()]) if len(gains) else np.inf
    return gain, float(np.abs(np.degrees(np.angle(-loop_gain_where(1)))).min(initial=np.inf))


def _cancelled(plant: Plant, loop: Loop) -> Array:
    """The lightly damped modes that stay put because the controller has a zero on them."""
    domain = plant.domain
    modes = plant.poles[(plant.poles.imag != 0) & ~domain.slow(plant.poles)]
    if not len(modes):
        return modes

    def in_s(v: Array) -> Array:
        return np.log(v + 1 + np.finfo(float).tiny) if domain.discrete else v

    s = in_s(modes)
    moved = np.abs(s[:, None] - in_s(loop.poles)).min(axis=1)
    modes = modes[(-s.real < _LIGHT_DAMPING * np.abs(s)) & (moved < -_UNMOVED * s.real)]
    at, beside = (
        np.linalg.svd(loop.controller(x), compute_uv=False)[:, -1]
        for x in (modes, modes + 0.3 * np.abs(modes))
    )
    return modes[at < _UNMOVED * beside]
