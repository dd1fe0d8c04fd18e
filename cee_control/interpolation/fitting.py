"""Models whose Taylor coefficients come near given ones, by least squares.

Such a fit proposes spectral zeros, or a start for Newton's method on the CEE. A model moves by
output injection, which reaches every neighbour of its degree up to a change of coordinates. It is
kept as a spectral factor, so it stays positive real, unless only a rational function is wanted.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.linalg

from ..systems.checks import BREAKDOWNS, EPS, Array
from ..systems.gramian import stein
from ..systems.marquardt import marquardt
from ..systems.matrices import eigenvectors
from ..systems.progress import report
from ..systems.realization import Realization
from .basis import disc_taylor
from .data import Data, toeplitz
from .model import Model
from .moving import matched

#: The normal equations of more unknowns than this are not formed.
MAX_FITTED = 1000

#: The worst miss is brought down by minimising these powers of the misses, in turn.
POWERS = (2, 8, 32, 128)

#: Steps towards an exact fit, which may wind along a narrow valley, and towards one within `tol`.
_EXACT_STEPS, _STEPS = 400, 40

#: A large fit has fewer: this over the cube of its unknowns, but no fewer than this.
_WORK, _FEWEST_STEPS = 4 * 10**8, 6

#: The largest condition number of modes that are distinct.
_DISTINCT = 1e6

#: What may move: the poles alone, the spectral zeros too, or f with no regard to its sign.
Freedom = Literal["poles", "zeros", "rational"]


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and its misses of the data. Those of a value count twice, as lag 0 is 2 f(0)."""

    model: Model
    misses: Array
    power: int

    @property
    def worst(self) -> float:
        return float(np.abs(self.misses).max())

    @property
    def error(self) -> float:
        """The power mean of the misses, which the worst one cannot be below."""
        unit = self.worst or 1.0
        return unit * float(np.mean((self.misses / unit) ** self.power)) ** (1 / self.power)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Its models are those of the data's normalised f."""

    data: Data
    freedom: Freedom

    def exactly(self, model: Model, accuracy: float) -> Fit:
        """As near as a descent from this model comes."""
        return self._descended(self.fit(model), _EXACT_STEPS, 1e-4, accuracy / 10)

    def within(self, model: Model, tol: float) -> Fit:
        """The least squares, and then ever higher powers until the worst miss is at most `tol`."""
        for power in POWERS:
            fit = self._descended(self.fit(model, power), _STEPS, 1e-3, EPS)
            if fit.worst <= tol or not fit.error <= 1.1 * tol:
                break
            model = fit.model
        return fit

    def with_zeros(self, model: Model, zeros: Array) -> Fit:
        """From a model that has the data, one that has them still and these simple zeros too.

        The zeros are near its own. They bind each Gauss-Newton step, which is
        solved without the normal equations: it runs along what the data hardly feel.
        """
        fit = self.fit(model)
        for _ in range(2 * _FEWEST_STEPS):
            own, left, right = eigenvectors(fit.model.Gamma)
            gaps, slopes = matched(own, zeros) - own, self._slopes(fit.model)
            rows = np.einsum("ks,ck->ksc", left, fit.model.H @ right).reshape(len(own), -1)
            rows = np.pad(rows, ((0, 0), (0, slopes.shape[1] - rows.shape[1])))
            rows, gaps = np.vstack([rows.real, rows.imag]), np.append(gaps.real, gaps.imag)
            step, free = np.linalg.lstsq(rows, gaps, 1e-9)[0], scipy.linalg.null_space(rows, 1e-9)
            step -= free @ np.linalg.lstsq(slopes @ free, fit.misses + slopes @ step)[0]
            if (trial := self._moved(fit, step)) is None:
                break
            fit = trial
        return fit

    def _descended(self, fit: Fit, steps: int, settled: float, exact: float) -> Fit:
        unknowns = (1 + (self.freedom != "poles")) * fit.model.K.size + fit.model.R.size
        if unknowns > MAX_FITTED or not exact < fit.error < np.inf:
            return fit
        steps = min(steps, max(_FEWEST_STEPS, _WORK // unknowns**3))
        return marquardt(fit, self._normal, self._moved, steps, settled=settled, exact=exact)

    def fit(self, model: Model, power: int = 2) -> Fit:
        misses = [
            model.taylor(node, len(wanted)) - wanted
            for node, wanted in zip(self.data.nodes, self.data.unit_values, strict=True)
        ]
        return Fit(model, self._real([miss[..., None] for miss in misses])[:, 0], power)

    def _real(self, series: list[Array]) -> Array:
        """Real rows from a series of shape (terms, l, l, columns) at each node."""
        rows = []
        for node, terms in zip(self.data.nodes, series, strict=True):
            flat = np.concatenate([2 * terms[:1], terms[1:]]).reshape(-1, terms.shape[-1])
            rows += [flat.real, flat.imag] if node.imag else [flat.real]
        return np.vstack(rows)

    def _normal(self, fit: Fit) -> tuple[Array, Array]:
        report(f"fitting {fit.model.order} states")
        slopes = self._slopes(fit.model)
        weighted = slopes.T * (fit.misses / fit.worst) ** (fit.power - 2)
        return (fit.power - 1) * weighted @ slopes, -weighted @ fit.misses

    def _slopes(self, model: Model) -> Array:
        data = zip(self.data.nodes, self.data.values, strict=True)
        slopes = self._real([_series_slopes(model, node, len(terms)) for node, terms in data])
        if self.freedom == "rational":
            return slopes
        return slopes @ _through_factor(model, self.freedom == "zeros")

    def _moved(self, fit: Fit, step: Array) -> Fit | None:
        model = fit.model
        X, Y, Z = _parts(step[None], model, self.freedom != "poles")
        if self.freedom == "rational":
            F = model.F + X[0] @ model.H
            return self.fit(replace(model, F=F, G=model.G + Y[0], D=model.D + Z[0]), fit.power)
        skew = (model.D - model.D.T) / 2 + np.triu(Z[0], 1) - np.triu(Z[0], 1).T
        F, R = model.F + (X[0] + Y[0]) @ model.H, model.R + np.tril(Z[0])
        try:
            return self.fit(Model.of_factor(F, model.K + Y[0], model.H, R, skew), fit.power)
        except (*BREAKDOWNS, ValueError):  # it is unstable, or not finite
            return None


def _parts(steps: Array, model: Model, has_first: bool) -> tuple[Array, Array, Array]:
    """Each of some steps, as two matrices of K's shape and one of R's."""
    size, count = model.K.size, len(steps)
    X, Y, Z = np.hsplit(np.pad(steps, ((0, 0), (0 if has_first else size, 0))), [size, 2 * size])
    shape = count, *model.K.shape
    return X.reshape(shape), Y.reshape(shape), Z.reshape(count, *model.R.shape)


def _series_slopes(model: Model, node: complex, terms: int) -> Array:
    """Those of f's series in X, G and D, where ``F + X H`` replaces F; shape (terms, l, l, all)."""
    n, ell = model.K.shape
    seen = disc_taylor(Realization(model.F, np.eye(n), model.H, np.zeros((ell, n))), node, terms)
    seen = seen if node.imag else seen.real
    in_X = np.einsum("tucj,uis->tijsc", toeplitz(seen @ model.G), seen, optimize=True)
    in_G = np.einsum("tis,cj->tijsc", seen, np.eye(ell))
    in_D = np.eye(terms * ell * ell, ell * ell)
    return np.concatenate([x.reshape(terms, ell, ell, -1) for x in (in_X, in_G, in_D)], axis=3)


def _through_factor(model: Model, moves_zeros: bool) -> Array:
    """The changes in X, G and D, a column for each unknown of the spectral factor.

    Those are the injection into Gamma, if the zeros move; K; and R, with f(0)'s skew part above it.
    """
    F, K, H, R = model.F, model.K, model.H, model.R
    X, dK, Z = _parts(np.eye((1 + moves_zeros) * K.size + R.size), model, moves_zeros)
    X, dR, P, B = X + dK, np.tril(Z), model.state_root @ model.state_root.T, K @ R
    dB = dK @ R + K @ dR
    seen = _seen_change(F, H, np.concatenate([X, dB], axis=2), np.hstack([F @ P @ H.T, B]))
    dG = X @ (H @ P @ H.T) + F @ seen + dB @ R.T + B @ dR.swapaxes(1, 2)
    half, skew = H @ seen / 2 + dR @ R.T, np.triu(Z, 1)
    dD = (half + half.swapaxes(1, 2)) / 2 + skew - skew.swapaxes(1, 2)
    return np.hstack([x.reshape(len(X), -1) for x in (X, dG, dD)]).T


def _seen_change(F: Array, H: Array, U: Array, W: Array) -> Array:
    """``dP H'`` for ``dP = F dP F' + U W' + W U'``, for each U of a stack.

    In F's modes that takes n times less work, if they are distinct enough.
    """
    poles, modes = np.linalg.eig(F)
    if not len(F) or not np.linalg.cond(modes) < _DISTINCT:
        half = U @ W.T
        return np.asarray(stein(F, half + half.swapaxes(1, 2), F.T) @ H.T)
    inverse = np.linalg.inv(modes)
    half = (inverse @ U) @ (inverse @ W).T
    change = (half + half.swapaxes(1, 2)) / (1 - np.outer(poles, poles))
    return np.asarray((modes @ (change @ (H @ modes).T)).real)
