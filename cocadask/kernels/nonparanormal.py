"""Simulated nonparanormal data, with the marginals and the outliers of the paper's section 5.1."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from cocadask.data import Floats, Indices

# The inverses of h1 to h5. Each turns a standard normal into a variable of mean 0 and variance 1.
MARGINALS: tuple[Callable[[Floats], Floats], ...] = (
    lambda z: z,
    lambda z: np.sign(z) * np.sqrt(np.abs(z) / np.sqrt(2 / np.pi)),
    lambda z: (ndtr(z) - 0.5) * np.sqrt(12),
    lambda z: z * z * z / np.sqrt(15),
    lambda z: (np.exp(z) - np.sqrt(np.e)) / np.sqrt(np.e**2 - np.e),
)

OUTLIER = 5.0


def distort(latent: Floats, features: Indices) -> None:
    """Give each row of a features x samples block the marginal that its position has in turn."""
    for number, marginal in enumerate(MARGINALS):
        rows = features % len(MARGINALS) == number
        latent[rows] = marginal(latent[rows])


def contaminate(values: Floats, share: float, rng: np.random.Generator) -> None:
    """Replace floor(n share) entries of each row by 5 or -5."""
    n_samples = values.shape[1]
    if count := int(n_samples * share + 1e-9):
        for row in values:
            row[rng.choice(n_samples, count, replace=False)] = rng.choice(
                [-OUTLIER, OUTLIER], count
            )
