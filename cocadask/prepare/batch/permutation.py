"""The number of surrogate variables, by the permutation test of Buja and Eyuboglu (1992).

A component of the residuals counts if its share of their variance beats the same component's share
when each feature's residuals are shuffled, and if every earlier component counts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cocadask.data import Floats, Matrix
from cocadask.kernels.factors import Factor, squares
from cocadask.kernels.subspace import DEPTH
from cocadask.planning import preparation_sizes
from cocadask.prepare.batch.passes import Passes, clean_folder, generic_vectors
from cocadask.runtime.job import Job, Record

# Permutations, and how many of them may reach the observed share. Large data take fewer, at the
# same level: 3 in 21 is 1 in 7.
_DENSE_TEST, _LARGE_TEST = (20, 2), (6, 0)

_FIRST_TRY = 24  # Components that are tested before all that could be.


def count_surrogates(
    job: Job, centred: Matrix, key: str, protected: Factor, variance: float, most: int
) -> int:
    """At most `most`. `variance` is the residuals' sum of squares over all features."""
    is_dense = preparation_sizes.is_dense(centred.shape[1], most)
    n_permutations, allowed = _DENSE_TEST if is_dense else _LARGE_TEST
    with job.stage("permute", key, most) as stage:
        passes = Passes(job.executor, centred, clean_folder(stage.folder))
        for size in [most] if is_dense or most <= _FIRST_TRY else [_FIRST_TRY, most]:
            observed = stage.once(partial(_shares, passes, protected, size, variance))["shares"]
            reached = np.zeros(size, np.intp)
            for seed in range(n_permutations):
                null = stage.once(partial(_permuted_shares, passes, protected, size, seed))
                reached += null["shares"] >= observed
                stage.progress(seed + 1, n_permutations)
            count = int(np.cumprod(reached <= allowed).sum())
            if count < size:
                break
    return count


def _shares(passes: Passes, protected: Factor, size: int, variance: float) -> Record:
    """The leading eigenvalues of the residuals, as shares of their sum.

    Those of noise lie too close together to converge in a few passes. They need not: the same
    passes estimate the observed and the permuted ones, so the test stays fair.
    """
    start = generic_vectors(size, len(protected.codes))
    return {"shares": passes.leading(start, size, DEPTH, without=protected).values / variance}


def _permuted_shares(passes: Passes, protected: Factor, size: int, seed: int) -> Record:
    shape = passes.values.shape
    with passes.temporary(shape, preparation_sizes.block_width(shape[1])) as permuted:
        task = partial(_permute_block, passes.values, permuted, protected, seed)
        variance = np.concatenate(passes.executor.map(task, passes.blocks)).sum()
        return _shares(replace(passes, values=permuted), protected, size, variance)


def _permute_block(
    centred: Matrix, permuted: Matrix, protected: Factor, seed: int, where: slice
) -> Floats:
    block = protected.residuals(centred[where])
    np.random.default_rng([seed, where.start]).permuted(block, axis=1, out=block)
    permuted[where] = block
    return squares(protected.residuals(block))
