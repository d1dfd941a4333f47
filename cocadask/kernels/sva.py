"""The per-feature steps of iteratively reweighted surrogate variable analysis.

Leek and Storey (2008). The full model is one factor, and the null model is a constant. Blocks are
features x samples, and surrogates are rows of unit length.
"""

import numpy as np
from scipy.special import fdtrc, ndtri

from cocadask.data import Floats, Mask
from cocadask.kernels.factors import NEGLIGIBLE, Factor, by_gaps, centred, put, squares
from cocadask.kernels.subspace import ZERO, orthonormal

_NULL_FROM = 0.8  # Larger p-values are taken to come from the null hypothesis alone.
_CLIP = 1e-8
_SMOOTHING = 1.5
_GRID = 4096


def completed(block: Floats, usable: Mask, protected: Factor) -> tuple[Floats, Floats, Floats]:
    """Centred features without gaps, and their sums of squares under the null and full models.

    A gap takes the mean of its level, which adds nothing to the residuals. Features that are
    unusable, or constant within every level, become 0.
    """
    finite = np.isfinite(block)
    values = np.where(finite & usable[:, None], block, 0.0)
    if (gappy := np.flatnonzero(usable & ~finite.all(axis=1))).size:
        sums, counts = protected.sums(values[gappy]), protected.sums(finite[gappy].astype(float))
        overall = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        means = np.where(counts > 0, sums / np.maximum(counts, 1), overall)
        values[gappy] = np.where(finite[gappy], values[gappy], protected.expand(means))
    values = centred(values)
    total, within = squares(values), squares(protected.residuals(values))
    flat = within <= NEGLIGIBLE * total
    values[flat] = total[flat] = within[flat] = 0
    return values, total, within


def model_bases(surrogates: Floats, protected: Factor) -> Floats:
    """Orthonormal bases of what the surrogates add to the null model, and to the full model."""
    return np.stack(
        [orthonormal(centred(surrogates)), orthonormal(protected.residuals(surrogates))]
    )


def feature_weights(
    total: Floats, within: Floats, explained: Floats, protected: Factor, n_surrogates: int
) -> Floats:
    """Pr(a feature follows the surrogates) x Pr(it does not follow the protected factor).

    `explained` has two rows: each feature's sum of squares along each of `model_bases`.
    """
    null = np.maximum(total - explained[0], ZERO * total)
    full = np.maximum(within - explained[1], ZERO * within)
    null_df = len(protected.codes) - 1
    p_protected = _f_test(null, null_df - n_surrogates, full, protected.residual_df - n_surrogates)
    p_surrogates = _f_test(total, null_df, null, null_df - n_surrogates)
    return (1 - local_fdr(p_surrogates)) * local_fdr(p_protected)


def least_free_share(surrogates: Floats, protected: Factor) -> float:
    """The least share of variance, of any blend of surrogates, that the factor does not explain."""
    residuals = protected.residuals(surrogates)
    return float(np.linalg.eigvalsh(residuals @ residuals.T)[0])


def remove_surrogates(block: Floats, usable: Mask, surrogates: Floats, protected: Factor) -> None:
    """Fit the factor and the surrogates to each feature, and subtract the surrogates' part.

    Regressing on the surrogates' residuals gives the coefficients of the joint fit (Frisch, Waugh
    and Lovell). Each feature is fitted on its finite values, and the others stay as they are.
    """
    for rows, samples, values in by_gaps(block, usable):
        seen = surrogates.compress(samples, axis=1)
        residual = protected.among(samples).residuals(seen)
        inverse = np.linalg.pinv(residual @ residual.T, ZERO, hermitian=True)
        values -= centred(values) @ residual.T @ inverse @ seen
        put(block, rows, samples, values)


def _f_test(smaller: Floats, smaller_df: int, larger: Floats, larger_df: int) -> Floats:
    """P-values from the residual sums of squares of two nested models."""
    added = smaller_df - larger_df
    statistic = np.maximum(smaller - larger, 0) / added / (larger / larger_df)
    return np.asarray(fdtrc(added, larger_df, statistic))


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
