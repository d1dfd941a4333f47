"""The arithmetic of log2 and of merging probes. Blocks are features x samples."""

import numpy as np

from cocadask.data import Array, Floats, Indices


def log2(block: Array, offset: float) -> Floats:
    """log2(x + offset), and -inf where that is undefined. Narrower floats would make ties.

    >>> log2(np.array([[7, -1, -3]]), offset=1)
    array([[  3., -inf, -inf]])
    """
    values = np.add(block, offset, dtype=np.float64, order="C")
    np.maximum(values, 0, out=values)
    with np.errstate(divide="ignore"):
        return np.log2(values, out=values)


def gene_means(block: Array, probes: Indices, counts: Indices) -> tuple[Floats, int]:
    """Each gene's mean over the probes that have a value, and how many means lack a probe.

    `probes` lists rows of the block, gene after gene, and `counts` how many each gene has. They
    are added in that order, so a sample's result does not depend on the other samples.

    >>> block = np.array([[1, 1], [5, 6], [3, np.nan]])
    >>> gene_means(block, np.array([0, 2, 1]), np.array([2, 1]))
    (array([[2., 1.],
           [5., 6.]]), 1)
    """
    sums, seen = np.zeros((2, len(counts), block.shape[1]))
    starts = np.cumsum(counts) - counts
    with np.errstate(invalid="ignore"):  # 0 / 0 and inf - inf are both missing.
        for turn in range(counts.max()):
            genes = np.flatnonzero(counts > turn)
            values = block[probes[starts[genes] + turn]]
            is_seen = ~np.isnan(values)
            sums[genes] += np.where(is_seen, values, 0)
            seen[genes] += is_seen
        sums /= seen
    return sums, int(np.count_nonzero((seen > 0) & (seen < counts[:, None])))
