"""ComBat with parametric priors: Johnson, Li and Rabinovic (2007).

A feature is y = level + gamma[batch] + delta[batch] x noise. Blocks are features x samples.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from cocadask.data import Floats, Indices, Mask
from cocadask.kernels.factors import NEGLIGIBLE, Factor, by_gaps, centred, put, squares

_TOLERANCE = 1e-10
_MAX_ITERATIONS = 1000


class Regression(NamedTuple):
    """The least-squares fit of some rows of a block, on the samples where they are finite."""

    rows: Indices
    samples: Mask
    batches: Factor
    expected: Floats  # Without any batch effect.
    deviation: Floats  # Pooled over batches; one column.
    standardised: Floats
    gamma: Floats  # The mean of the standardised values in each batch.
    scatter: Floats  # Their sum of squares about that mean.


class Priors(NamedTuple):
    """The mean and variance over features of gamma and of delta squared, in each batch."""

    gamma_mean: Floats
    gamma_variance: Floats
    delta_mean: Floats
    delta_variance: Floats


def linked_sets(batches: Factor, protected: Factor) -> Indices:
    """A label for each batch. Batches can be compared only if shared levels link them."""
    table = _cross_table(batches, protected)
    _, labels = connected_components(block_array([[None, table], [table.T, None]]), directed=False)
    return np.asarray(labels[: len(batches.levels)])


def fits(block: Floats, usable: Mask, batches: Factor, protected: Factor) -> Iterator[Regression]:
    """Regression the usable rows, but for those without residuals or that their gaps confound."""
    for rows, samples, values in by_gaps(block, usable):
        batch, level = batches.among(samples), protected.among(samples)
        if linked_sets(batch, level).any():
            continue
        effects = batch.expand(_batch_effects(values, batch, level))
        expected = level.expand(level.means(values - effects))
        noise = squares(values - expected - effects)
        varies = noise > NEGLIGIBLE * squares(centred(values))
        expected = expected[varies]
        deviation = np.sqrt(noise[varies, None] / values.shape[1])
        standardised = (values[varies] - expected) / deviation
        gamma, scatter = batch.means(standardised), batch.sums(batch.residuals(standardised) ** 2)
        yield Regression(
            rows[varies], samples, batch, expected, deviation, standardised, gamma, scatter
        )


def power_sums(fit: Regression, n_batches: int) -> Floats:
    """Sums over features of the powers 0 to 2 of gamma and delta squared: 2 x 3 x batches."""
    present, counts = fit.batches.levels, fit.batches.counts
    delta = fit.scatter / np.maximum(counts - 1, 1)
    sums = np.zeros((2, 3, n_batches))
    for power in range(3):
        sums[0, power, present] = (fit.gamma**power).sum(axis=0)
        sums[1, power, present] = (delta**power).sum(axis=0) * (counts > 1)
    return sums


def priors_from(sums: Floats) -> Priors:
    count, first, second = sums.transpose(1, 0, 2)
    mean = first / np.maximum(count, 1)
    variance = np.maximum(second - first * mean, 0) / np.maximum(count - 1, 1)
    return Priors(mean[0], variance[0], mean[1], variance[1])


def adjust(block: Floats, fit: Regression, priors: Priors) -> None:
    """Replace the fitted values in the block by their adjusted ones."""
    gamma, delta = _posterior(fit, Priors(*(prior[fit.batches.levels] for prior in priors)))
    noise = (fit.standardised - fit.batches.expand(gamma)) / fit.batches.expand(np.sqrt(delta))
    put(block, fit.rows, fit.samples, fit.expected + fit.deviation * noise)


def _posterior(fit: Regression, priors: Priors) -> tuple[Floats, Floats]:
    """Gamma and delta squared: the fixed point of the paper's equations 3.1."""
    n, (mean, variance) = fit.batches.counts, priors[2:]
    # A batch of one sample, or of identical ones, has no variance to rescale.
    varies = mean > NEGLIGIBLE
    # The inverse gamma prior's parameters times its variance, which may then be 0.
    shape, scale = 2 * variance + mean**2, mean * (variance + mean**2)
    divisor = np.where(varies, (n / 2 - 1) * variance + shape, 1)
    weight = n * priors.gamma_variance
    delta = np.ones_like(fit.gamma)
    for _ in range(_MAX_ITERATIONS):
        gamma = (weight * fit.gamma + delta * priors.gamma_mean) / (weight + delta)
        scatter = fit.scatter + n * (fit.gamma - gamma) ** 2
        previous, delta = delta, np.where(varies, (scale + scatter / 2 * variance) / divisor, 1)
        if (np.abs(delta - previous) <= _TOLERANCE * delta).all():
            break
    return gamma, delta


def _batch_effects(values: Floats, batches: Factor, protected: Factor) -> Floats:
    """Least-squares effects that average 0 over the samples.

    The protected factor is absorbed, which leaves one normal equation for each batch.
    """
    table = _cross_table(batches, protected)
    normal = np.diag(batches.counts) - ((table / protected.counts) @ table.T).toarray()
    # Adding a multiple of counts x counts' imposes the constraint, and makes the matrix regular.
    normal += np.outer(batches.counts, batches.counts) / len(batches.codes)
    return np.asarray(np.linalg.solve(normal, batches.sums(protected.residuals(values)).T).T)


def _cross_table(batches: Factor, protected: Factor) -> csr_array:
    return csr_array((np.ones(len(batches.codes)), (batches.codes, protected.codes)))
