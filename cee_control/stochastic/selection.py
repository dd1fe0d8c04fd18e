"""Choosing among CEE solutions by their likelihood on the record."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..interpolation.data import Data
from ..interpolation.inputs import parse_zeros
from ..interpolation.process import Origin
from ..interpolation.solution import CEESolution
from ..interpolation.solve import solve
from ..systems.checks import BREAKDOWNS, Array
from ..systems.matrices import spectral_radius
from ..systems.progress import report
from .candidates import Candidate, burg, highest_order, sparse
from .gaps import filled
from .judge import Judge, Verdict, dispersion
from .lattice import best_lattice, windows
from .likelihood import Filter
from .refinement import Residuals
from .sample import Sample, welch
from .search import Search
from .solutions import Form, data_of, model_of, own_solution, solution_for
from .squares import least_squares
from .variance import with_line_powers

_log = logging.getLogger(__name__)

#: White noise is added to the record at these shares of its variance, in turn, until double
#: precision holds a model. The first is about the rounding of the lags.
FLOORS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5)

#: A fit that leaves this many times the errors that it claims was undone by rounding.
_EXCESS = 2.0

#: One that leaves less than this has the floor for its noise.
FLOORED = 0.8

#: The floor is then raised until the poles are this far inside, where their power is accurate.
_RESOLVED = 1e-9

#: The longest autoregression that is looked at, by channels: a year of days, two of weeks, or
#: else a past of this many scalar samples.
_LONGEST, _PAST = {1: 400, 2: 400, 3: 160, 4: 120}, 480

#: The past of a least-squares fit, in scalar samples.
_SQUARES = 160

#: The most states of a model with zeros. A record that changes as it goes would fill them with
#: its history, so it gets the second number, and the third more for each channel.
_HIGHEST_DEGREE, _DRIFTING_DEGREE, _PER_CHANNEL = 200, 24, 6

#: A model is refined on at most so many scalar samples, and so many times; a large one fewer, so
#: that its states in all rounds stay within the third number.
_REFINED_ON, _ROUNDS, _REFINED_STATES = 2**21, 8, 250

#: A refinement must take this much off the deviance: the first, and then each later one.
_FIRST_GAIN, _LATER_GAIN = 2.0, 0.5

#: Burg's lags keep the record's variance, so they stand unless the fit's own lags take this much
#: off the deviance.
_KEEPS_VARIANCE = 2.0

#: A candidate whose deviance on the lattice is this far behind, for each sample and channel, is
#: not solved unless the others fail.
_OUTCLASSED = 0.003

#: A record whose `dispersion` is above this changes as it goes.
_DRIFTING = 1.5

#: A fit with poles on the circle must take this much off the deviance: odds of 150 to 1.
_PLAINLY = 10.0

#: A season that grows by less than this factor over the record may be a steady one.
_GROWN = 1.3


@dataclass(frozen=True, eq=False)
class Options:
    """What the call fixes: the order, the zeros ("auto", None or points), the filter bank, and
    the degree."""

    order: int | None
    zeros: Any
    bank: Array | None
    degree: int | None


class Selection:
    """One attempt, with white noise added at the share `floor` of the record's variance."""

    def __init__(self, sample: Sample, options: Options, origin: Origin, floor: float) -> None:
        self.sample, self.options, self.floor = sample, options, floor
        self._trends = origin.trend is not None
        self._last = floor == FLOORS[-1]
        # Hannan and Quinn's price of a parameter.
        self._price = 2 * np.log(np.log(max(sample.size, 16)))
        ell, stated = sample.channels, options.order or 0
        longest = _LONGEST.get(ell, max(_PAST // ell, 4))
        if options.order is not None and options.bank is None:
            longest = max(min(longest, int(30 * np.log10(sample.size))), stated + min(stated, 50))
        segments, top = sample.segments, self._top(longest)
        if sample.observed < 1:
            segments = filled(segments, sample.observed, top, floor)
        lattice = best_lattice(segments, top, floor, self._price)
        self._dispersion = dispersion(segments, lattice, lattice.best_order(self._price))
        # Room for more seasons. A record that changes as it goes would fill it with its history.
        if ell == 1 and lattice.best_order(self._price) > 0.8 * longest and not self.drifts:
            lattice = best_lattice(segments, self._top(3 * longest), floor, self._price)
            self._dispersion = dispersion(segments, lattice, lattice.best_order(self._price))
        self._lattice, self._origin = lattice, replace(origin, welch=welch(segments, sample.scale))
        self._segments, self._variance = (
            segments,
            np.diag(np.linalg.inv(lattice.forward[0].T @ lattice.forward[0])),
        )
        self._is_predictable = lattice.is_predictable(self._price) and not self._trends
        self._given = self._squares_top if self._is_predictable and options.order is None else 0
        self._judge = Judge(sample, self._given)
        # Drawn samples echo the noise of the fit that they came from, so they count against.
        self._size = sample.size * sample.observed / self._dispersion

    @property
    def longest(self) -> int:
        """The longest lag that a model may have."""
        return min(self._lattice.top, highest_order(self.sample.channels))

    @property
    def highest_degree(self) -> int:
        """The most states that a model with zeros may have."""
        fewer = _DRIFTING_DEGREE + _PER_CHANNEL * self.sample.channels
        return fewer if self.drifts else _HIGHEST_DEGREE

    @property
    def drifts(self) -> bool:
        """Whether the record changes as it goes."""
        return self._dispersion > _DRIFTING

    def best(self) -> Verdict | None:
        """The best solution; None if double precision holds none that the record allows."""
        order = self.options.order
        best = self._chosen() if order is None else self._stated(order)
        if best is None or order == 0 or not isinstance(self.options.zeros, str):
            return best
        return best if best.excess < FLOORED else self._refined(best)

    def _refined(self, best: Verdict) -> Verdict:
        """Refined from its own residuals, for as long as the record finds that better."""
        if self._judge.share < 1:  # slow dynamics show only in the whole record
            self._judge = Judge(self.sample, self._given, _REFINED_ON)
            best = self._judge(best.solution, best.price)
        least_gain, states = _FIRST_GAIN, 0
        for _ in range(_ROUNDS):
            report("refining the model")
            try:
                candidate = self._improved(best, least_gain)
            except BREAKDOWNS as error:
                _log.debug("a refinement was dropped: %s", error)
                break
            better = _least(self._solutions(candidate, on_burg=False)) if candidate else None
            if better is None or better.score >= best.score:
                break
            best, least_gain, states = better, _LATER_GAIN, states + better.solution.degree
            if states + best.solution.degree > _REFINED_STATES:
                break
        return best

    def _improved(self, verdict: Verdict, least_gain: float) -> Candidate | None:
        model, samples = verdict.solution._minimal, self._size * self._judge.share
        model = model.in_units(np.diag(1 / self.sample.scale), 0 * model.D)
        floor, has_zeros = self.floor * self._variance, verdict.solution.spectral_zeros.any()
        residuals = Residuals(
            Filter(model.Gamma, model.K, model.H),
            model.R,
            verdict.residuals,
            samples,
            floor,
            bool(has_zeros),
        )
        if (search := residuals.search(least_gain)) is None:
            return None
        if (order := self.options.order) is not None:
            found = search.of_degree(self.options.degree or order * self.sample.channels)
        else:
            rival = 2 * samples * np.log(np.diag(model.R)).sum() + verdict.price / self._dispersion
            found = search.best(self._price, rival, self.highest_degree)
        length = max(errors.shape[1] for errors in verdict.residuals)
        longest = max(self._segments, key=lambda x: x.shape[1])[:, -length:]
        return found and with_line_powers(found, longest, self._variance)

    def _top(self, longest: int) -> int:
        """The longest autoregression with two windows for each coefficient of a channel."""
        counts = windows(self.sample.segments, longest) * self.sample.observed
        enough = counts >= 2 * self.sample.channels * np.arange(longest + 1)
        return max(int(enough.sum()) - 1, self.options.order or 0, 1)

    def _judged(self, price: float, make: Callable[[], CEESolution]) -> list[Verdict]:
        try:
            verdict = self._judge(make(), price * self._dispersion)
        except (ConvergenceError, *BREAKDOWNS) as error:
            _log.debug("a candidate was dropped: %s", error)
            return []
        _log.debug("degree %d scores %.1f", verdict.solution.degree, verdict.score)
        return [verdict] if np.isfinite(verdict.score) else []

    def _burg_data(self, order: int) -> Data:
        """Lags 0 to n, or the values at the bank, of the long autoregression."""
        lattice, bank, scale = self._lattice, self.options.bank, self.sample.scale
        if bank is None:
            lags = lattice.lags[: order + 1] * np.outer(scale, scale)
            return Data.normalised(
                np.zeros(1, complex), (np.concatenate([lags[:1] / 2, lags[1:]]),)
            )
        # The bank looks back as far as its slowest pole.
        memory = max(2 * lattice.best_order(2), int(3 / (1 - np.abs(bank).max(initial=0))), order)
        long = burg(lattice, min(memory, lattice.top), 0)
        return data_of(model_of(long, self._variance, scale), order, bank)

    def _solutions(self, candidate: Candidate, *, on_burg: bool = True) -> list[Verdict]:
        """The CEE with the candidate's zeros: on its own values, and on Burg's lags."""
        bank, origin = self.options.bank, self._origin
        try:
            if candidate.offset is not None:
                origin = replace(
                    origin, mean=self.sample.mean + self.sample.scale * candidate.offset
                )
                longest = max(self._segments, key=lambda x: x.shape[1]) - candidate.offset[:, None]
                candidate = with_line_powers(candidate, longest, self._variance)
            form = Form.of(candidate, self._variance, self.sample.scale, self.options.order)
        except (ConvergenceError, *BREAKDOWNS) as error:
            _log.debug("a candidate was dropped: %s", error)
            return []
        found: list[Verdict] = []
        for nodes in [bank] if bank is not None else form.banks(self.options.order is not None):
            solved = self._judged(candidate.price, partial(own_solution, form, nodes, origin))
            if found := list(filter(self._sound, solved)):
                break
        is_whole = form.model.order == form.order * self.sample.channels
        if found and on_burg and form.has_zeros and is_whole and form.order <= self._lattice.top:
            other = partial(solution_for, self._burg_data(form.order), form, origin)
            found += self._judged(candidate.price - _KEEPS_VARIANCE, other)
        return list(filter(self._sound, found))

    def _sound(self, verdict: Verdict) -> bool:
        """Whether rounding has left a fit intact; if not, a higher floor will do better."""
        if self._last or verdict.excess >= FLOORED:
            return self._last or verdict.excess < _EXCESS
        # With the floor for its noise, its power lies in how sharp its poles are.
        model = verdict.solution._minimal
        shares = 2 * np.diag(model.D) / self.sample.scale**2 / self._variance
        return spectral_radius(model.F) < 1 - _RESOLVED and shares.min() > FLOORED

    def _stated(self, order: int) -> Verdict | None:
        lattice, options = self._lattice, self.options
        plain = burg(lattice, order, 0)
        if not isinstance(options.zeros, str) and (
            options.zeros is not None or options.bank is not None
        ):
            data = self._burg_data(order)
            zeros = parse_zeros(data, options.zeros, None)
            return _least(self._judged(0, partial(solve, data, *zeros, self._origin)))
        whole, fit = order * lattice.channels, None
        degree = whole if options.degree is None else options.degree
        if isinstance(options.zeros, str) and degree:
            fit = Search.on_lattice(lattice, self._size, order).of_degree(degree)
        candidates = [x for x in (plain, fit) if x and x.filter.degree == degree]
        return _least(self._solved(candidates, every=False)) if candidates else None

    def _solved(self, candidates: list[Candidate], *, every: bool) -> list[Verdict]:
        """The solutions of every candidate, or of those that the lattice does not rule out."""
        scores = np.array([candidate.score(self._size) for candidate in candidates])
        behind = (scores - scores.min() - 30) / (self._size * self.sample.channels)
        found: list[Verdict] = []
        has_lost_lines = False
        for k in np.argsort(scores):
            report("choosing a model")
            # One that is far behind is no stand-in: a higher floor will hold the leader.
            if (every or behind[k] < _OUTCLASSED) if found else (behind[k] < 1 or self._last):
                found += self._solutions(candidates[k])
            if not (found or self._last) and candidates[k].offset is not None:
                has_lost_lines = True
        if has_lost_lines and all(verdict.excess < FLOORED for verdict in found):
            return []  # the floor is false either way, and a higher one will hold the lines
        return found

    def _candidates(self) -> list[Candidate]:
        lattice, ell, price = self._lattice, self.sample.channels, self._price
        order = lattice.best_order(
            price * self._dispersion / self.sample.observed**2, highest_order(ell)
        )
        plain = burg(lattice, order, price)
        if self.options.zeros is None:
            return [plain]
        found = [c for c in (plain, sparse(lattice, self._size, price)) if c is not None]
        if self._is_predictable:
            found += self._least_squares()
        rival = min(candidate.score(self._size) for candidate in found)
        with_zeros = Search.on_lattice(lattice, self._size).best(price, rival, self.highest_degree)
        if with_zeros is None:
            return found
        # An autoregression has few parameters for its degree, so surplus states have a price too.
        each, least = price * (ell - 1) / 2, with_zeros.filter.degree
        found = [replace(c, price=c.price + each * max(c.filter.degree - least, 0)) for c in found]
        return [*found, with_zeros]

    @property
    def _squares_top(self) -> int:
        ell = self.sample.channels
        return min(_SQUARES // ell, highest_order(ell), int(self.sample.size) // (5 * ell))

    def _least_squares(self) -> list[Candidate]:
        lattice, price = self._lattice, self._price * self._dispersion
        top = self._squares_top
        if self._trends:
            top = min(top, 2 * lattice.best_order(price))
        fits = least_squares(self._segments, top, self.floor, price, trends=self._trends)
        return [replace(fit, price=fit.price / self._dispersion) for fit in fits]

    def _chosen(self) -> Verdict | None:
        found = self._solved(self._candidates(), every=self.drifts)
        best = _least(found)
        if best and self._trends and self.options.zeros is not None:
            # A season that grows with the trend has poles outside the circle, which Burg's method
            # reflects. Least squares finds them, and they are then put just inside.
            growing = [
                x for x in self._least_squares()[:1] if _has_growing_season(x, self.sample.size)
            ]
            rivals = [verdict for fit in growing for verdict in self._solutions(fit)]
            rival = _least([self._judge.with_trend(verdict) for verdict in rivals])
            if rival and rival.score + _PLAINLY < self._judge.with_trend(best).score:
                return rival
        if best and self.drifts:  # what the record no longer does at its end is not worth states
            simpler = [v for v in found if v.solution.degree <= best.solution.degree / 2]
            return (
                _least([v for v in simpler if v.closing_deviance < best.closing_deviance]) or best
            )
        return best

    def binding_cap(self, solution: CEESolution) -> int | None:
        """The limit on the automatic order, if the model has run into it while still gaining."""
        lattice, cap, order = self._lattice, self.longest, solution._data.degree
        if self.options.order is not None:
            return None
        beyond = lattice.best_order(self._price) > cap
        return cap if order >= 0.95 * cap and (beyond or order == cap or cap > 20) else None


def _has_growing_season(candidate: Candidate, samples: float) -> bool:
    poles = np.linalg.eigvals(candidate.filter.F)
    return bool((np.abs(poles[poles.imag > 0]) > _GROWN ** (1 / samples)).any())


def _least(verdicts: list[Verdict]) -> Verdict | None:
    return min(verdicts, key=lambda verdict: verdict.score, default=None)
