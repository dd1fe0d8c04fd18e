"""A density as users give it: in equal bins, as samples of a curve, or as breakpoints."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ...interpolation.process import frequencies_of
from ...systems.checks import Array, numeric_array
from ...systems.matrices import adjoint
from .filters import Target
from .power import Bands, to_nu

#: A value at 0 Hz this far below the next is what removing the mean has left, and no density.
_REMOVED = 1e-6

#: So many equal steps in frequency make the points bins.
_FEWEST_BINS = 8

#: Other points are breakpoints if they are more octaves apart than third-octave bands are. The
#: line between them is then followed in steps of the second number.
_APART, _STEP = 0.4, 1 / 8


def target_of(hertz: Array, density: Array, period: float) -> Target:
    """With points added on the straight lines, in log axes, between breakpoints."""
    gaps = np.diff(hertz)
    is_bin = np.isclose(gaps, np.median(gaps), rtol=0.1, atol=0)
    is_bin &= is_bin.sum() >= max(_FEWEST_BINS, len(gaps) / 2)
    parts = [(hertz[:1], density[:1])]
    for k, (low, high) in enumerate(pairwise(hertz)):
        if low and not is_bin[k] and (octaves := np.log2(high / low)) > _APART:
            shares = np.linspace(0, 1, int(np.ceil(octaves / _STEP)) + 1)[1:-1]
            parts.append(
                (low * (high / low) ** shares, _between(density[k], density[k + 1], shares))
            )
        parts.append((hertz[k + 1 : k + 2], density[k + 1 : k + 2]))
    dense, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    # The corners are the hardest to fit, and are repeated until they are a third of the points.
    repeats = np.where(np.isin(dense, hertz), max(round((len(dense) / len(hertz) - 1) / 2), 1), 1)
    dense, values = np.repeat(dense, repeats), np.repeat(values, repeats, axis=0)
    values = values.conj() / (2 * (period or 1))
    squares = np.diagonal(values, axis1=1, axis2=2).real
    bands = Bands.of(dense, squares, period, are_bins=bool(is_bin.any()))
    return Target(to_nu(dense, period), np.linalg.cholesky(values), np.isin(dense, hertz), bands)


def _between(first: Array, last: Array, shares: Array) -> Array:
    """Each channel's level goes in a straight line in dB, and the coherences in a plain one."""
    t = shares[:, None, None]
    units = [np.sqrt(np.outer(x.diagonal().real, x.diagonal().real)) for x in (first, last)]
    coherence = (1 - t) * first / units[0] + t * last / units[1]
    return np.asarray(coherence * units[0] ** (1 - t) * units[1] ** t)


def read_density(f: ArrayLike, psd: ArrayLike, period: float) -> tuple[Array, Array]:
    """In the order of the frequencies, with the density as shape (points, l, l)."""
    hertz, density = frequencies_of(f, period), numeric_array(psd, "psd")
    if hertz.ndim != 1:
        raise ValueError(f"f must be a flat sequence of frequencies, not of shape {hertz.shape}")
    shape = density.shape
    if density.ndim == 1:
        density = density[:, None, None]
    elif density.ndim == 3 and shape[0] == shape[1] and shape[2] == len(hertz):
        density = np.moveaxis(density, -1, 0)
    if density.ndim != 3 or density.shape != (len(hertz), *density.shape[2:] * 2):
        raise ValueError(
            f"psd must have shape ({len(hertz)},), as f does, or (l, l, {len(hertz)}), not {shape}"
        )
    places = np.argsort(hertz, kind="stable")
    sizes = np.abs(np.diagonal(density, axis1=1, axis2=2))
    if len(places) > 1 and hertz[places[0]] == 0:
        removed = (sizes[places[0]] <= _REMOVED * sizes[places[1]]).any()
        places = places[1:] if removed else places
    if len(np.unique(hertz[places])) < 3:
        raise ValueError("f must have at least three different frequencies")
    units = np.sqrt(sizes[places, :, None] * sizes[places, None]) + 1e-300
    scaled = density[places] / units
    if (uneven := np.abs(scaled - adjoint(scaled)).max(axis=(1, 2)) > 1e-6).any():
        raise ValueError(
            f"psd must be real, or Hermitian for several channels, but is not at "
            f"{hertz[places[uneven.argmax()]]:g} Hz. For a frequency response G, give abs(G) ** 2."
        )
    if (flat := np.linalg.eigvalsh(scaled)[:, 0] < 1e-13).any():
        raise ValueError(
            f"psd must be positive, and of full rank for several channels, but is not at "
            f"{hertz[places[flat.argmax()]]:g} Hz. Give it in power and not in dB, leave such "
            "points out, or add a floor; a matrix estimate needs more segments than channels."
        )
    return hertz[places], density[places]
