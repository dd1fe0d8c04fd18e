"""Models worth judging on the record: autoregressions, sparse ones, and ones with zeros."""

from dataclasses import dataclass

import numpy as np

from ..interpolation.inputs import MAX_UNKNOWNS, polynomial_radius
from ..systems.checks import Array
from ..systems.matrices import block_diagonal, spectral_radius
from .lags import block_toeplitz
from .lattice import Lattice
from .likelihood import Filter, Fit, Likelihood

#: The highest degree that is chosen for a model with zeros: this, and more for each channel.
_HIGHEST_DEGREE, _PER_CHANNEL = 24, 6

#: The most terms in one channel of a sparse autoregression.
_MAX_TERMS = 24

#: The largest past, in scalar samples, from which a model with zeros is started.
_MAX_PAST = 500

#: A descent seldom takes more than this, for each sample, off the deviance of its start.
_WITHIN_REACH = 0.2

_FINER = 6

#: What a surplus pole and zero can take off the deviance by fitting a peak of the noise.
_CHANCE = 12.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A stable model with the covariance of its innovations, and what its parameters cost."""

    filter: Filter
    innovations: Array
    price: float
    #: From a fit that finds the mean too: how far that is from the record's. Such a fit may have
    #: poles on the circle, whose power nothing has set.
    offset: Array | None = None

    def score(self, samples: float) -> float:
        """Its deviance on the lattice, and its price."""
        return samples * float(np.linalg.slogdet(self.innovations)[1]) + self.price


def autoregression(coefficients: Array, innovations: Array, price: float) -> Candidate:
    """From monic coefficients, in coordinates where the state is the next samples' known part."""
    ell = len(innovations)
    size = (len(coefficients) - 1) * ell
    filter = Filter(np.eye(size, k=ell), -coefficients[1:].reshape(size, ell), np.eye(ell, size))
    return Candidate(filter, innovations, price)


def burg(lattice: Lattice, order: int, price: float) -> Candidate:
    """The lattice's own autoregression, at this price for each parameter."""
    coefficients = lattice.coefficients(order)
    root = np.linalg.inv(coefficients[0])
    return autoregression(root @ coefficients, root @ root.T, price * order * root.size)


def highest_order(channels: int) -> int:
    """The most lags that one CEE can take."""
    return MAX_UNKNOWNS // channels**2 - 1


def sparse(lattice: Lattice, samples: float, price: float) -> Candidate | None:
    """An autoregression on the few lags that matter, as a season needs; None if there is none.

    Each channel takes its best further term while that gains more than the best of so many
    useless ones would. An all but exact fit is left to the lattice, which keeps it stable.
    """
    ell = lattice.channels
    top = min(lattice.top, highest_order(ell))
    gram = block_toeplitz(lattice.lags[: top + 1])
    price += 2 * np.log(max(top * ell, 1))
    rows = np.eye(ell, len(gram))
    for channel, row in enumerate(rows):
        terms = _useful_terms(gram, channel, ell, price / samples)
        row[terms] = -np.linalg.solve(gram[np.ix_(terms, terms)], gram[terms, channel])
    order = int(np.flatnonzero(rows.any(axis=0)).max()) // ell
    coefficients = rows.reshape(ell, -1, ell).swapaxes(0, 1)[: order + 1]
    innovations = rows @ gram @ rows.T
    if (
        not order
        or np.linalg.eigvalsh(innovations)[0] < 1e-6 * gram[0, 0]
        or polynomial_radius(coefficients) >= 1
    ):
        return None
    return autoregression(coefficients, innovations, price * np.count_nonzero(rows[:, ell:]))


def _useful_terms(gram: Array, channel: int, first: int, least_gain: float) -> list[int]:
    """Greedy regression of one entry on those from `first` on, by a pivoted Cholesky factor."""
    terms: list[int] = []
    factor = np.zeros((0, len(gram)))
    cross, left = gram[channel].copy(), np.diag(gram).copy()
    for _ in range(_MAX_TERMS):
        usable = (np.arange(len(gram)) >= first) & (left > 1e-12 * np.diag(gram))
        shares = np.where(usable, cross**2 / np.where(usable, left, 1), 0) / left[channel]
        best = int(shares.argmax())
        if not -np.expm1(-least_gain) < shares[best] < 1:
            break
        row = (gram[best] - factor[:, best] @ factor) / np.sqrt(left[best])
        factor, cross, left = np.vstack([factor, row]), cross - row[channel] * row, left - row**2
        terms.append(best)
    return terms


def _padded(filter: Filter, degree: int) -> Filter:
    """The same filter with more states: a chain of delays that nothing drives."""
    ell, more = len(filter.H), degree - filter.degree
    Gamma = block_diagonal([filter.Gamma, np.eye(more, k=ell)])
    H = np.hstack([filter.H, np.abs(filter.H).max() * np.eye(ell, more)])
    return Filter(Gamma, np.vstack([filter.K, np.zeros((more, ell))]), H)


class Truncations:
    """An autoregression's states, in order of their canonical correlation with the future."""

    def __init__(self, lattice: Lattice, order: int) -> None:
        ell, w = lattice.channels, lattice.coefficients(order)
        steps = np.add.outer(np.arange(order), np.arange(order)) + 1
        future = np.concatenate([w, 0 * w])[steps].swapaxes(1, 2).reshape(order * ell, -1)
        past = lattice.past_root(order)
        left, tangents, right = np.linalg.svd(future @ past)
        self.count = int((tangents > 1e-13 * tangents[0]).sum())
        self.correlations = tangents / np.hypot(1, tangents)
        left = left[:, : self.count].T @ future
        right = past @ right[: self.count].T / tangents[: self.count]
        H = -np.linalg.solve(w[0], future[:ell]) @ right
        self._whole = Filter(left[:, ell:] @ right[:-ell], left[:, :ell], H)

    def of_degree(self, degree: int) -> Filter:
        whole = self._whole
        return Filter(whole.Gamma[:degree, :degree], whole.K[:degree], whole.H[:, :degree])


class Search:
    """Maximum-likelihood models with zeros, each started from a truncated autoregression."""

    def __init__(self, lattice: Lattice, samples: float, least_order: int = 1) -> None:
        ell = self._ell = lattice.channels
        self._samples = samples
        # Akaike's order is about enough to predict; a fit to it needs more, so as not to be biased.
        short = max(min(lattice.best_order(2), _MAX_PAST // ell), least_order)
        long = max(2 * short + 2, int(10 * np.log10(samples)) // ell)
        long = min(long, max(_MAX_PAST // ell, least_order), lattice.top)
        self._reference = lattice.coefficients(long)
        self._points = max(3 * long, 384 // min(ell, 3))
        self._likelihood = Likelihood(self._reference, samples, self._points)
        self._orders = sorted({min(short + 1, long), long})
        self._starts = [Truncations(lattice, order) for order in self._orders]

    def _first_fits(self, degree: int) -> list[Fit]:
        filters = [start.of_degree(degree) for start in self._starts if degree <= start.count]
        fits = [fit for fit in map(self._likelihood.first_fit, filters) if fit]
        return sorted(fits, key=lambda fit: fit.deviance)

    def _descended(self, starts: list[Fit]) -> Fit:
        """The best of the descents: the likelihood has local maxima. Many channels get one."""
        fits = map(self._likelihood.descend, starts[: 1 if self._ell > 2 else None])
        return min(fits, key=lambda fit: fit.deviance)

    def _candidate(self, fit: Fit, price: float) -> Candidate:
        """Zeros that press towards the circle get a finer grid, on which they can go on."""
        sharp = 1 - spectral_radius(fit.filter.Gamma) < 3 / self._points
        if sharp and self._points < self._samples:
            finer = Likelihood(self._reference, self._samples, _FINER * self._points)
            fit = finer.descend(finer.fit(fit.filter) or fit)
        return Candidate(fit.filter, fit.innovations, 2 * price * fit.filter.K.size)

    def of_degree(self, degree: int) -> Candidate | None:
        """The best model of exactly this degree.

        States that the record does not ask for start as a pole and a zero at the origin. Started
        from a truncation, they would seek out the sharpest peak of the noise.
        """
        starts, clear = self._first_fits(degree), self._clear_states()
        if not starts:
            return None
        fit = self._descended(starts[:1] if clear < degree else starts)
        if 0 < clear < degree and (starts := self._first_fits(clear)):
            padded = self._likelihood.fit(_padded(self._descended(starts[:1]).filter, degree))
            calm = padded and self._likelihood.descend(padded)
            if calm and calm.deviance < fit.deviance + _CHANCE * self._ell:
                fit = calm
        return self._candidate(fit, 0)

    def _clear_states(self) -> int:
        """How many canonical correlations stand above the largest that noise would give."""
        noise = 2 * np.sqrt(self._orders[0] * self._ell / self._samples)
        return int((self._starts[0].correlations > noise).sum())

    def best(self, price: float, rival: float) -> Candidate | None:
        """The degree that is worth its price for each parameter, and its model.

        The search starts where the canonical correlations sink into their sampling error, and
        goes both ways until two degrees in a row (three for one channel) are no better. `rival`
        is the score of the best autoregression: a start far behind it is not improved.
        """
        ell, patience = self._ell, 2 + (self._ell == 1)
        highest = min(_HIGHEST_DEGREE + _PER_CHANNEL * ell, highest_order(ell) * ell)
        highest = min(highest, self._starts[-1].count, max(int(self._samples) // 10, 1))
        first = min(max(self._clear_states(), 1), highest)
        reach = _WITHIN_REACH * self._samples + 30 * ell

        def score(fit: Fit) -> float:
            return fit.deviance + 2 * price * fit.filter.K.size

        if not highest:
            return None
        best: Fit | None = None
        for degrees in (range(first, highest + 1), range(first - 1, 0, -1)):
            misses = 0
            for degree in degrees:
                starts, misses = self._first_fits(degree), misses + 1
                if starts and score(starts[0]) < min(rival, score(best) if best else rival) + reach:
                    fit = self._descended(starts)
                    if best is None or score(fit) < score(best):
                        best, misses = fit, 0
                if misses == patience:
                    break
        return None if best is None else self._candidate(best, price)
