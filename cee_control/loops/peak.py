"""The largest gain of a stable system over a band, by a method that cannot miss a narrow peak.

Source: the level sets of Bruinsma and Steinbuch, as SLICOT's AB13DD documents them. Here they hold
on a band.
"""

from collections.abc import Callable

import numpy as np

from ..plants.domain import HALF_PLANE, Domain
from ..plants.region import nonzero_sizes
from ..systems.checks import Array
from ..systems.matrices import eigenvalues, identity, largest_gain, solved
from ..systems.realization import Realization
from ..systems.riccati import hamiltonian
from ..systems.triangular import quick_response

ALL_FREQUENCIES = (0.0, np.inf)

#: The relative accuracy of the peak.
_ACCURACY = 1e-7

_MAX_LEVELS = 30

#: Of a large system's gains, so many of the highest are found again by the more careful way.
_CONFIRMED = 6

#: On a resolved curve a hump sags by a few percent at most, so only those this near the highest
#: can win. Each zoom has eight times the resolution, and leaves a fiftieth of the doubt or less.
_DOUBT, _ZOOMS, _ZOOM = 0.1, 3, np.linspace(0, 1, 17)[:, None]
_MOST_HUMPS = 2000


def frequency_grid(roots: Array, per_decade: float, reach: float) -> Array:
    """Frequencies that span roots in w, by `reach` beyond each end, and resolve the sharp ones."""
    sizes = nonzero_sizes(roots)
    low, high = np.log10([sizes.min() / reach, sizes.max() * reach]) if len(sizes) else (-1, 1)
    # Off centre, so that no point lands on an undamped root.
    spread = 10 ** np.linspace(low - 0.0137, high, int((high - low) * per_decade) + 2)
    return np.unique(np.concatenate([spread, resonances(roots)]))


def resonances(roots: Array) -> Array:
    """Frequencies on and beside each lightly damped root in w, and never exactly at one."""
    sharp = roots[np.isfinite(roots) & (roots.imag > 3 * np.abs(roots.real))]
    width = np.maximum(np.abs(sharp.real), 1e-5 * sharp.imag)[:, None]
    return (sharp.imag[:, None] + width * np.array([-2.5, -0.9, 0.01, 0.9, 2.5])).ravel()


def peak(
    system: Realization,
    domain: Domain,
    band: tuple[float, float] = ALL_FREQUENCIES,
    likely: tuple[float, ...] = (),
) -> tuple[float, float]:
    """The largest singular value over the band, and the frequency nu at which it occurs.

    The gain crosses a level exactly at the imaginary eigenvalues of a Hamiltonian matrix. Testing
    between all its eigenvalues, imaginary or not, needs no tolerance on which ones are. If it is
    at one of the `likely` frequencies, one level shows that.
    """
    system = domain.to_half_plane.system(system)
    best, where, guide = -1.0, band[0], quick_response(system)

    def improves(nu: Array) -> bool:
        nonlocal best, where
        nu = nu[(band[0] <= nu) & (nu <= band[1])]
        if len(nu) == 0:
            return False
        if guide is not system and len(nu) > _CONFIRMED:
            guessed = np.full(len(nu), np.inf)
            guessed[np.isfinite(nu)] = largest_gain(np.nan_to_num(guide(1j * nu[np.isfinite(nu)])))
            nu = nu[np.argsort(-guessed)[:_CONFIRMED]]
        gains = largest_gain(system(HALF_PLANE.points(nu)))
        if not np.isfinite(gains).all():
            raise np.linalg.LinAlgError("the frequency response overflowed")
        better = gains.max() > best * (1 + _ACCURACY / 2)
        if gains.max() > best:
            best, where = float(gains.max()), float(nu[gains.argmax()])
        return bool(better)

    improves(np.concatenate([band, likely, frequency_grid(system.poles(), 6, 5)]))
    if not (system.order and best > 0):
        return best, where
    at_infinity = np.linalg.svd(system.D, compute_uv=False)
    for _ in range(_MAX_LEVELS):
        level = best * (1 + _ACCURACY)
        if np.abs(at_infinity / level - 1).min() < 5 * _ACCURACY:
            level *= 1 + 10 * _ACCURACY
        crossings = np.abs(eigenvalues(level_hamiltonian(system.scaled(1 / level))).imag)
        fence = np.unique(np.concatenate([crossings, band]))
        fence = fence[np.isfinite(fence)]
        between = np.concatenate([(fence[1:] + fence[:-1]) / 2, np.sqrt(fence[1:] * fence[:-1])])
        if not improves(np.append(between, 2 * fence[-1])):
            break
    return best, where


def sampled_peak(
    gains: Callable[[Array], Array], roots: Array, band: tuple[float, float]
) -> tuple[float, float]:
    """The largest gain on a grid that resolves the roots in w, zoomed in on its highest humps."""
    nu = np.union1d(frequency_grid(roots, 10, 29.7), nonzero_sizes(np.array(band)))
    nu = nu[(band[0] <= nu) & (nu <= band[1])]
    if not len(nu):
        return 0.0, band[0]
    values = gains(nu)
    fenced = np.concatenate([[-1], values, [-1]])
    humps = np.flatnonzero((values >= fenced[:-2]) & (values >= fenced[2:]))
    humps = humps[np.argsort(-values[humps])[:4]]
    low, high = nu[np.maximum(humps - 1, 0)], nu[np.minimum(humps + 1, len(nu) - 1)]
    for _ in range(3):
        finer = np.clip(np.linspace(low, high, 8), low, high)
        found = gains(finer.ravel()).reshape(finer.shape)
        nu, values = np.append(nu, finer), np.append(values, found)
        best, each = found.argmax(axis=0), np.arange(len(humps))
        low, high = finer[np.maximum(best - 1, 0), each], finer[np.minimum(best + 1, 7), each]
    return float(values.max()), float(nu[values.argmax()])


def zoomed(sizes: Callable[[Array], Array], nu: Array, values: Array) -> tuple[float, float]:
    """The largest size, from its values on frequencies that resolve it; and where it is."""
    fenced = np.concatenate([[-1], values, [-1]])
    best, where, doubt = float(values.max()), float(nu[values.argmax()]), _DOUBT
    humps = np.flatnonzero((values >= fenced[:-2]) & (values > fenced[2:]))
    # Where a function has levelled out, its rounding makes humps that hide nothing.
    rise = values[humps] - np.minimum(fenced[humps], fenced[humps + 2])
    humps = humps[(values[humps] > (1 - doubt) * best) & (rise > 1e-9 * best)]
    humps = humps[np.argsort(-values[humps])[:_MOST_HUMPS]]
    low, high = nu[np.maximum(humps - 1, 0)], nu[np.minimum(humps + 1, len(nu) - 1)]
    if len(humps):
        for _ in range(_ZOOMS):
            finer = low + _ZOOM * (high - low)
            found = sizes(finer.ravel()).reshape(finer.shape)
            if found.max() > best:
                best, where = float(found.max()), float(finer.flat[found.argmax()])
            doubt /= 50
            each = np.flatnonzero(found.max(axis=0) >= (1 - doubt) * found.max())
            k = found.argmax(axis=0)[each]
            low, high = (
                finer[np.maximum(k - 1, 0), each],
                finer[np.minimum(k + 1, len(finer) - 1), each],
            )
    return best, where


def bounded_real_terms(system: Realization) -> tuple[Array, Array, Array]:
    """``(A, G, Q)`` of the Riccati equation that factors ``I - system* system``."""
    A, B, C, D = system.A, system.B, system.C, system.D
    gain = solved(identity(system.inputs) - D.T @ D, np.concatenate([D.T @ C, B.T], axis=1))
    cross, back = gain[:, : system.order], gain[:, system.order :]
    return A + B @ cross, B @ back, C.T @ (C + D @ cross)


def level_hamiltonian(system: Realization) -> Array:
    """Its imaginary eigenvalues are the frequencies at which a singular value is 1."""
    return hamiltonian(*bounded_real_terms(system))
