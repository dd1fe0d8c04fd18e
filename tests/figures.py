"""A second opinion on every figure that a report prints, and on every verdict.

A true figure is a range ``(low, high)``: what the definition gives, with its own resolution.
"""

import itertools
import re
from dataclasses import dataclass

import control as ct
import numpy as np

import cee_control as cee

from .loops import draw

#: Relative, in frequency; and in time, as a share of the response's size.
ACCURACY = 1e-3

#: The responses of a measured plant are those of a fitted model.
ON_DATA = 0.03

#: A gain or disk margin beyond this is as good as infinite.
HUGE = 1e6

NUMBER = r"(-?[\d.]+(?:e[-+]\d+)?|inf)"
WHOSE = r"(?: on plant (\d+))?"


def about(value, share=ACCURACY, floor=0.0):
    if np.isinf(value):
        return value, value
    return value - share * abs(value) - floor, value + share * abs(value) + floor


def decibels(ends):
    return tuple(20 * np.log10(np.maximum(ends, 1e-300)))


@dataclass
class Figure:
    """Its true range on each plant, how it is printed, and the spec that bounds it."""

    name: str
    truths: list
    pattern: str
    worst: object = max
    spec: object = None
    in_db: bool = False

    @property
    def truth(self):
        return tuple(map(self.worst, zip(*self.truths, strict=True)))

    def printed_faults(self, text):
        """The figure must be the worst one, and true of the plant that is named."""
        if not (found := re.search(self.pattern, text)):
            if self.truth[1] < np.inf:
                yield f"{self.name} is {self.truth} and is not printed"
            return
        mantissa, _, exponent = found[1].partition("e")
        digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
        if len(self.truths) > 1 and found[2] is None:
            yield f"{self.name} names no plant"
        for truth in (self.truth, self.truths[int(found[2] or 0)]):
            low, high = decibels(truth) if self.in_db else truth
            if not low - digit / 2 <= float(found[1]) <= high + digit / 2:
                yield f"{self.name} is printed as {found[0]!r}, and is {low:.6g} to {high:.6g}"

    def value_faults(self, value):
        if not self.truth[0] <= value <= self.truth[1]:
            yield f"{self.name} is given as {value:.6g}, and is {self.truth}"

    def verdict_faults(self, result):
        yield from self.printed_faults(str(result))
        yield from self.value_faults(result.worst)
        low, high = self.truth
        missed, met = low > result.bound, high < result.bound
        if self.worst is min:
            missed, met = met, missed
        if missed if result.met else met:
            yield f"a false verdict, '{result}': it is {self.truth}"


def _classical_margins(loop):
    gains, crossovers = loop.critical_gains, loop.crossovers
    rise, fall = (x[x > 1].min(initial=np.inf) for x in (gains, 1 / gains))
    phase = np.degrees(abs(loop.lags)).min(initial=np.inf)
    disk = 1 / max(loop.peak("S", centre=0.5), 1e-300)
    found = {
        "rise": about(rise) if rise < HUGE else (HUGE / 2, np.inf),
        "fall": about(fall) if fall < HUGE else (HUGE / 2, np.inf),
        "phase": about(phase),
        "delay": about((loop.lags % (2 * np.pi) / crossovers).min(initial=np.inf)),
        "disk": about(disk) if disk < HUGE else (HUGE / 2, np.inf),
    }
    if abs(loop.last_gain) > 1 - 1e-9:  # at exactly 1, rounding decides
        found["delay"] = 0, 0 if abs(loop.last_gain) > 1 + 1e-9 else found["delay"][1]
    return found


def _perturbed_faults(loop, margins):
    """The loop itself must be stable just inside each margin, and unstable just outside."""
    changes = {
        "rise": lambda x: {"inputs": x},
        "fall": lambda x: {"inputs": 1 / x},
        "delay": lambda x: {"delay": x},
    }
    if loop.dt:  # only whole samples can be added
        for k in range(1, int(min(margins["delay"][0] / loop.dt, 3)) + 1):
            if not loop.is_stable(delay=k * loop.dt):
                yield f"{k} samples of delay make it unstable"
        del changes["delay"]
    if loop.delay.any() and margins["rise"][0] * abs(loop.last_gain) > 0.9:
        del changes["rise"]  # poles of every frequency are then near the axis
    for name, change in changes.items():
        (low, high), none = margins[name], float(name != "delay")
        inside = min(low, 1e3 if none else 1 / abs(loop.roots).min())
        if low > none and not loop.is_stable(**change(inside)):
            yield f"unstable inside the {name} margin of {low:.6g}"
        if low > none and high < np.inf:  # the unstable range may be narrow
            outside = high, (low + high) / 2 + (high - low) / 100
            if all(loop.is_stable(**change(x)) for x in outside):
                yield f"stable outside the {name} margin of {high:.6g}"
    if not loop.delay.any():
        low, high = np.radians(np.minimum(margins["phase"], 179))
        if low > 0 and not loop.is_stable(inputs=np.exp(1j * low)):
            yield "unstable inside the phase margin"
        if high < np.radians(179) and loop.is_stable(inputs=np.exp(1j * high)):
            yield "stable outside the phase margin"


def _siso_faults(case, loops, design, margins):
    report, text = design.report, "\n".join(design.report.summary()[len(design.report) :])
    figures = {
        "rise": Figure("rise", [], rf"{NUMBER} dB up(?: and down)?{WHOSE}", min, in_db=True),
        "fall": Figure("fall", [], rf"{NUMBER} dB (?:up and )?down{WHOSE}", min, in_db=True),
        "phase": Figure("phase margin", [], rf"phase margin {NUMBER} deg{WHOSE}", min),
        "disk": Figure("disk margin", [], rf"disk margin {NUMBER}{WHOSE}", min),
        "delay": Figure("delay margin", [], rf"delay margin {NUMBER} s{WHOSE}", min),
    }
    for name, figure in figures.items():
        figure.truths = [each[name] for each in margins]
        yield from figure.printed_faults(text)
        if name in ("phase", "disk", "delay"):
            yield from figure.value_faults(getattr(report, f"{name}_margin"))
    gain = report.gain_margin
    yield from figures["rise" if gain > 1 else "fall"].value_faults(max(gain, 1 / gain))
    found = re.search(rf"crossover {NUMBER} rad/s{WHOSE}", text)
    if found:
        loop = loops[int(found[2] or 0)]
        least = loop.crossovers[np.degrees(abs(loop.lags)) <= figures["phase"].truth[1]]
        for value in (float(found[1]), report.crossover):
            if not np.isclose(least, value, rtol=ACCURACY, atol=0).any():
                yield f"the crossover is given as {value:.6g}, and is {least}"
    elif any(len(loop.crossovers) for loop in loops):
        yield "no crossover is printed"
    if case.omega is None:
        for loop, each in zip(loops, margins, strict=True):
            yield from _perturbed_faults(loop, each)


def _mimo_faults(loop, design):
    """The margins are guarantees: for any changes in all channels, of up to that size."""
    report = design.report
    for on, end, prefix in (("S", "outputs", ""), ("Si", "inputs", "input_")):
        line = next(x for x in report.summary() if x.startswith(f"at the {end}"))
        disk = Figure(
            "disk margin", [about(1 / loop.mu(on), 3 * ACCURACY)], rf"disk margin {NUMBER}()", min
        )
        yield from disk.value_faults(getattr(report, f"{prefix}disk_margin"))
        gain, phase = (getattr(report, f"{prefix}{x}_margin") for x in ("gain", "phase"))
        for figure, pattern in ((gain, rf"{NUMBER} dB up and down()"), (phase, rf"{NUMBER} deg()")):
            yield from Figure(
                pattern, [about(figure, 0)], pattern, in_db="dB" in pattern
            ).printed_faults(line)
        changes = [min(gain, 1e3) ** (1 - ACCURACY)]
        if not loop.delay.any():
            changes.append(np.exp(1j * np.radians(phase) * (1 - ACCURACY)))
        signs = itertools.product((-1, 1), repeat=getattr(loop.plant, f"n{end}"))
        for powers, change in itertools.product(signs, changes):
            if not loop.is_stable(**{end: change ** np.array(powers)}):
                yield f"unstable with {change:.4g} to the powers {powers} at the {end}"
    if not loop.dt and 0 < report.delay_margin < np.inf:
        for shares in (*np.eye(loop.plant.ninputs), 1):
            if not loop.is_stable(delay=shares * report.delay_margin * (1 - ACCURACY)):
                yield f"unstable inside the delay margin of {report.delay_margin:.6g}"
    if not np.isclose(loop.crossovers.max(initial=0), report.crossover or 0, ACCURACY, 0):
        yield f"the crossover is given as {report.crossover}, and is {loop.crossovers}"


def _first(times, reached):
    """The range of times in which it first holds."""
    k = int(reached.argmax())
    return times[max(k - 1, 0)], times[k]


def _settled(loop, errors, band, slack):
    """The range of times after which the errors stay in the band."""
    times = loop.steps[0]
    early, late = (np.flatnonzero(errors > band + x).max(initial=-1) for x in (slack, -slack))
    last = len(times) - 1
    if late == last:
        return times[max(early, 0)], np.inf
    return times[max(early + bool(loop.dt), 0)] * (1 - 1e-9), times[late + 1] * (1 + 1e-9)


def _step_ranges(loop, slack):
    """Those of a `StepSpec`, for the worst reference. None if an output ends at about 0."""
    (times, values), m, found = loop.steps, loop.plant.ninputs, []
    for k in range(m, values.shape[1]):
        if abs(loop.final[k, k]) <= 1e-3 * abs(values[:, k, k]).max():
            return None
        y = values[:, k, k] / loop.final[k, k]
        room = slack * abs(y).max()
        ends = [
            [_first(times, y >= level + x)[bool(loop.dt or x > 0)] for x in (-room, room)]
            for level in (0.1, 0.9)
        ]
        found.append(
            {
                "overshoot": about(100 * max(y.max() - 1, 0), 0, 100 * room),
                "undershoot": about(100 * max(-y.min(), 0), 0, 100 * room),
                "settling_time": _settled(loop, abs(y - 1), 0.02, room),
                "rise_time": (
                    (ends[1][0] - ends[0][1]) * (1 - 1e-9),
                    (ends[1][1] - ends[0][0]) * (1 + 1e-9) if room < 0.1 else np.inf,
                ),
                "peak_control": about(abs(values[:, :m, k]).max(), 3 * slack),
            }
        )
    return {name: tuple(np.max([each[name] for each in found], axis=0)) for name in found[0]}


def _load_ranges(loop, slack, impulse):
    """Those of a `ResponseSpec` on P S. An impulse's response is the slope of a step's."""
    (times, values), m = loop.steps, loop.plant.ninputs
    y, final = values[:, m:, :m], loop.final[m:, :m]
    if impulse and loop.dt:
        y, final = np.diff(y, axis=0, prepend=0) / loop.dt, 0
    elif impulse:
        moves = np.diff(times) > 1e-9 * times[1:]
        slopes = np.diff(y, axis=0)[moves] / np.diff(times)[moves, None, None]
        return {"peak": (abs(slopes).max() * (1 - slack), abs(slopes).max() * 1.05)}
    peaks, errors = abs(y).max(axis=(0, 1)), abs(y - final).max(axis=1)
    settling = _settled(loop, (errors / peaks).max(axis=1), 0.02, slack)
    return {"peak": about(peaks.max(), 3 * slack), "settling_time": settling}


def _in_time(loops, slack, rng):
    def pattern(name):
        return rf"{name.replace('_', ' ')} {NUMBER}(?:%| s)?{WHOSE}"

    steps = [_step_ranges(loop, slack) for loop in loops]
    for name in steps[0] if all(steps) else ():
        truths = [each[name] for each in steps]
        yield Figure(
            name, truths, pattern(name), spec=lambda x, name=name: cee.StepSpec(**{name: x})
        )
    impulse = (
        rng.random() < 0.3 and slack < ON_DATA and all(x.dt or not x.P[3].any() for x in loops)
    )
    loads = [_load_ranges(loop, slack, impulse) for loop in loops]
    signal = "impulse" if impulse else "step"
    for name in loads[0]:
        yield Figure(
            f"{signal}'s {name}",
            [each[name] for each in loads],
            pattern("peak" if name == "peak" else "after"),
            spec=lambda x, name=name: cee.ResponseSpec("PS", signal=signal, **{name: x}),
        )


def _in_frequency(case, loops, rng):
    first = loops[0]
    middle = min(
        np.median(abs(first.roots[np.argsort(-first.roots.real)[:4]])), first.omega[-1] / 4
    )
    middle = float(f"{middle:.1g}")
    for on in ("S", "T", "CS", "PS"):
        band = [(0, np.inf), (0, middle), (middle, np.inf), (middle / 2, 2 * middle)][
            rng.integers(4)
        ]
        if case.omega is None:
            truths = [about(loop.peak(on, band)) for loop in loops]
        elif len(points := case.omega[(band[0] <= case.omega) & (case.omega <= band[1])]):
            truths = [about(first.size(on, points).max(), 1e-6)]
        else:
            continue
        yield Figure(
            f"the peak of {on}",
            truths,
            rf"worst {NUMBER} dB at (?:\S+ rad/s|infinite frequency){WHOSE}",
            spec=lambda x, on=on, band=band: cee.Spec(on, band, gain=x),
            in_db=True,
        )
    on = rng.choice(["S", "T", "CS", "PS"]).item()
    noise = ct.tf(middle**2, [1, 2 * middle, middle**2])
    noise = ct.tf(1, [1, -0.5], first.dt) if first.dt else noise
    truths = [about(loop.rms(on, noise), 3 * ACCURACY) for loop in loops]
    yield Figure(
        "RMS", truths, rf": {NUMBER}{WHOSE}", spec=lambda x: cee.RmsSpec(on, x, noise=noise)
    )


def _of_poles(loops):
    """Repeated poles are split by rounding, and a pole at z = 0 has no place in s."""
    damping = [about((-x.roots.real / abs(x.roots)).min(), ACCURACY, 1e-6) for x in loops]
    if not loops[0].dt or all(abs(x.roots).max() * x.dt < 6 for x in loops):
        yield Figure(
            "damping",
            damping,
            rf"damping {NUMBER}{WHOSE}",
            min,
            lambda x: cee.LoopSpec(damping=min(x, 1)),
        )
        fastest = [about(abs(loop.roots).max(), 10 * ACCURACY) for loop in loops]
        yield Figure(
            "fastest pole",
            fastest,
            rf"pole {NUMBER} rad/s{WHOSE}",
            max,
            lambda x: cee.LoopSpec(fastest_pole=x),
        )


def _of_margins(margins):
    gains = [tuple(map(min, each["rise"], each["fall"])) for each in margins]
    for name, truths, unit, limits in (
        ("gain", gains, "", (1.001, HUGE)),
        ("phase", [each["phase"] for each in margins], " deg", (0, 179)),
        ("delay", [each["delay"] for each in margins], " s", (0, np.inf)),
    ):
        yield Figure(
            f"the spec's {name} margin",
            truths,
            rf"margin {NUMBER}{unit}{WHOSE}",
            min,
            lambda x, name=name, limits=limits: cee.LoopSpec(
                **{f"{name}_margin": np.clip(x, *limits)}
            ),
        )


def faults(seed):
    """The loop's kind, how many specs were judged on it, and all that its report has wrong."""
    case, rng = draw(seed), np.random.default_rng([seed, 1])
    loops, on_data = case.loops, case.omega is not None
    if not all(loop.is_stable() for loop in loops):
        report = case.verify(cee.Spec("S", gain=1e9)).report
        return case.kind, 0, ["an unstable loop passes"] * (report.stable or report.met)
    figures, margins = list(_in_frequency(case, loops, rng)), []
    if loops[0].plant.issiso():
        margins = [_classical_margins(loop) for loop in loops]
        figures += _of_margins(margins)
    if not on_data and not np.any(case.delay):
        figures += _of_poles(loops)
    if (not on_data or rng.random() < 0.2) and all(loop.steps for loop in loops):
        figures += _in_time(loops, ON_DATA if on_data else ACCURACY, rng)
    # Each bound is just to one side of the truth.
    bounds = [abs(x.truth[0]) * (1 + rng.choice([-0.02, 0.02])) for x in figures]
    specs = [
        x.spec(bound if 0 < bound < np.inf else 1.0)
        for x, bound in zip(figures, bounds, strict=True)
    ]
    design = case.verify(specs)
    if not design.report.stable:
        return case.kind, 0, ["a stable loop is called unstable"]
    found = (
        [*_siso_faults(case, loops, design, margins)]
        if margins
        else [*_mimo_faults(loops[0], design)]
    )
    peaks = [
        about(loop.size("S", case.omega).max() if on_data else loop.peak("S")) for loop in loops
    ]
    heading = Figure("peak", peaks, rf"peak \|S\| = {NUMBER} \(\S+ dB\){WHOSE}")
    found += [*heading.printed_faults(str(design)), *heading.value_faults(design.peak)]
    for figure, result in zip(figures, design.report, strict=True):
        found += figure.verdict_faults(result)
        if isinstance(result.spec, cee.Spec):
            found += _place_faults(loops[result.plant], result)
    return case.kind, len(specs), found


def _place_faults(loop, result):
    """The gain at the frequency that is given must be the peak. A delay's ripple has no limit."""
    omega = np.clip(result.frequency, *loop.omega[[0, -1]])
    size, ripples = (
        loop.size(result.spec.on, omega)[0],
        loop.delay.any() and omega == loop.omega[-1],
    )
    if not ripples and abs(size / result.worst - 1) > 3 * ACCURACY:
        yield f"the gain is {size:.6g} at the peak of '{result}'"
