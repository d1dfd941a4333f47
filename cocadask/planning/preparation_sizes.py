"""Block sizes and memory of the preparation stages: arithmetic on shapes, done before any work.

Whatever decides the order of a sum depends on the shape alone, so resources never change a bit.
"""

from math import ceil

from cocadask.kernels.subspace import DEPTH
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.sizes import Shape

_BLOCK = 2**20  # Values in a block of features.
_BAND = 2**22  # Values in a band of samples, unless that makes its chunks small.
_CHUNK = 2**16
_WIDEST_CHUNK = 2**25  # Bytes. An input with larger chunks is laid out again.

BLOCKS_PER_PRODUCT = 8  # Blocks in one task of a product with the samples' Gram matrix.
DENSE_SAMPLES = 1024  # Up to here, that matrix is formed and decomposed exactly.
SPARE_VECTORS = 10  # Vectors beyond those wanted, which speed their convergence.
MOST_ESTIMATED = 100  # Surrogates.


def block_width(n_samples: int) -> int:
    """Features in a block, and in a chunk of prepared values."""
    return max(1, _BLOCK // n_samples)


def block_bytes(n_samples: int, n_features: int, copies: int) -> int:
    """A task that holds some float64 copies of a block at once."""
    return copies * 8 * n_samples * min(block_width(n_samples), n_features)


def by_blocks(name: str, shape: Shape, copies: int, value_bytes: int, extra: int = 0) -> Cost:
    """A stage that reads blocks of features, and writes some bytes for each value."""
    n, d = shape.n_samples, shape.n_features
    memory = block_bytes(n, d, copies) + extra
    if shape.chunks is not None and shape.chunks[1] != min(block_width(n), d):
        # A block is cut from whole chunks, which may be wider.
        memory += 2 * min(shape.chunks[0] * shape.chunks[1] * shape.itemsize, _WIDEST_CHUNK)
    return fixed(StageCost(name, ceil(d / block_width(n)), memory, n * d * value_bytes))


def fixed(stage: StageCost) -> Cost:
    """A stage whose blocks do not shrink with the budget."""
    return Cost(lambda budget: [stage], stage.task_bytes)


def band_bytes(n_samples: int, n_probes: int, n_genes: int, rows: int) -> int:
    """Merging `rows` samples: all their probes, and one block of genes at a time."""
    width = min(block_width(n_samples), max(n_probes, n_genes))
    return 8 * rows * (n_probes + 7 * width)


def band_rows(n_samples: int, n_probes: int, n_genes: int, budget: Budget, extra: int = 0) -> int:
    """Samples that a task merges: an even split, so that the last chunk is not padding."""
    preferred = max(_BAND // n_probes, _CHUNK // block_width(n_samples))
    rows = min(preferred, (budget.task - extra) // band_bytes(n_samples, n_probes, n_genes, 1))
    return ceil(n_samples / ceil(n_samples / max(1, rows)))


def is_dense(n_samples: int, n_vectors: int) -> bool:
    return n_samples <= max(DENSE_SAMPLES, DEPTH * n_vectors)


def product_bytes(n_samples: int, n_features: int, n_surrogates: int) -> int:
    """One task of a pass: a block, the vectors, and their images."""
    n_vectors = n_surrogates + SPARE_VECTORS
    rows = n_samples if is_dense(n_samples, n_vectors) else n_vectors
    return block_bytes(n_samples, n_features, 3) + 8 * 5 * rows * n_samples


def subspace_bytes(n_samples: int, n_surrogates: int, slots: int) -> int:
    """The client's share of finding surrogates: its basis, and the results of a wave of tasks."""
    n_vectors = n_surrogates + SPARE_VECTORS
    if is_dense(n_samples, n_vectors):
        return 8 * n_samples**2 * (6 + slots)
    return 8 * n_samples * n_vectors * (2 * DEPTH + 10 + slots)
