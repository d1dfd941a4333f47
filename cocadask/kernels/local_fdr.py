"""The local false discovery rate of p-values, as surrogate variable analysis uses it."""

import numpy as np
from scipy.special import ndtri

from cocadask.data import Floats

_NULL_FROM = 0.8  # Larger p-values are taken to come from the null hypothesis alone.
_CLIP = 1e-8
_SMOOTHING = 1.5
_GRID = 4096


def local_fdr(p: Floats) -> Floats:
    """The probability that each test's null hypothesis holds, given its p-value.

    It is null share x normal density / estimated density, at the probit of p, made to rise with p.
    """
    null_share = min(1.0, float(np.mean(p >= _NULL_FROM)) / (1 - _NULL_FROM))
    z = ndtri(np.clip(p, _CLIP, 1 - _CLIP))
    rate = np.minimum(null_share * _normal(z) / density(z), 1.0)
    order = np.argsort(z, kind="stable")
    rate[order] = np.maximum.accumulate(rate[order])
    return np.asarray(rate)


def density(z: Floats) -> Floats:
    """A Gaussian kernel estimate at each point, on a grid so that it takes linear time."""
    grid, step = np.linspace(z.min() - 1, z.max() + 1, _GRID, retstep=True)
    bandwidth = max(_SMOOTHING * _silverman(z), float(step))
    # Each point is shared between the grid points on either side of it.
    share, below = np.modf((z - grid[0]) / step)
    left = below.astype(np.intp)
    mass = np.bincount(left, 1 - share, _GRID) + np.bincount(left + 1, share, _GRID)
    kernel = _normal(np.arange(1 - _GRID, _GRID) * step / bandwidth) / bandwidth
    return np.asarray(np.interp(z, grid, np.convolve(kernel, mass / len(z), mode="valid")))


def _silverman(z: Floats) -> float:
    """Silverman's rule of thumb. Clipping can tie most points, and leave no quartile range."""
    deviation = z.std(ddof=1)
    low, high = np.quantile(z, [0.25, 0.75])
    return float(0.9 * (min(deviation, (high - low) / 1.34) or deviation) * len(z) ** -0.2)


def _normal(z: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))
