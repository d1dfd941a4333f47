"""The tasks, memory and disk that preparation will take, known from shapes alone."""

from dataclasses import dataclass, replace
from math import ceil

from cocadask.options.resources import MIB
from cocadask.planning import preparation_sizes, sizes
from cocadask.planning.budget import Budget
from cocadask.planning.plan import StageCost, relayout_cost

RELAYOUT = "prepare-relayout"

# Float64 copies of a block that a task holds at once.
_COPIES = {"log2": 5, "probes": 5, "centre": 7, "sva": 7, "priors": 12, "combat": 12}
_WIDEST_CHUNK = 32 * MIB  # An input with larger chunks is laid out again.


@dataclass(frozen=True)
class Steps:
    """Preparation, as far as its cost depends on it."""

    log2: bool = False
    n_probes: int = 0  # That count for a gene; 0 without a merge.
    n_genes: int = 0
    n_batches: int = 0  # For ComBat.
    n_surrogates: int = 0  # For SVA; at most, if they are estimated.
    estimates: bool = False


@dataclass(frozen=True)
class Costs:
    shape: sizes.Shape  # After preparation.
    budget: Budget
    stages: list[StageCost]


def costs_of(shape: sizes.Shape, steps: Steps, budget: Budget) -> Costs:
    """Fit the budget to the steps, or refuse them with the amount of memory that would do."""
    n, d = shape.n_samples, steps.n_genes or shape.n_features
    client = sizes.client_bytes(shape, 0, 0)
    if steps.n_surrogates:
        client += preparation_sizes.subspace_bytes(n, steps.n_surrogates, budget.slots)
    least = max(stage.task_bytes for stage in _stages(shape, steps, rows=1))
    budget = budget.fitted(max(least, sizes.least_reading_bytes(shape)), client)

    rows = preparation_sizes.band_rows(n, steps.n_probes, d, budget) if steps.n_probes else n
    stages = relayout_cost(RELAYOUT, shape, budget) + _stages(shape, steps, rows)
    chunks = (
        n if steps.n_batches or steps.n_surrogates else rows,
        min(preparation_sizes.block_width(n), d),
    )
    return Costs(replace(shape, n_features=d, itemsize=8, chunks=chunks), budget, stages)


def _stages(shape: sizes.Shape, steps: Steps, rows: int) -> list[StageCost]:
    n, d = shape.n_samples, steps.n_genes or shape.n_features
    # A block is cut from whole chunks of the input, which may be wider.
    chunk = 0 if shape.chunks is None else shape.chunks[0] * shape.chunks[1] * shape.itemsize
    reading = 2 * min(chunk, _WIDEST_CHUNK)

    def by_blocks(name: str, size: int, itemsize: int, extra: int = 0) -> StageCost:
        memory = preparation_sizes.block_bytes(n, size, _COPIES[name]) + reading + extra
        return StageCost(
            name, ceil(size / preparation_sizes.block_width(n)), memory, n * size * itemsize
        )

    stages = []
    if steps.n_probes:
        band = preparation_sizes.band_bytes(n, steps.n_probes, d, rows)
        stages.append(by_blocks("probes", steps.n_probes, 8 if steps.log2 else shape.itemsize))
        stages.append(StageCost("merge", ceil(n / rows), band, 8 * n * d))
    elif steps.log2:
        stages.append(by_blocks("log2", d, 8))
    if steps.n_batches:
        normal = 4 * 8 * steps.n_batches**2
        stages += [by_blocks("priors", d, 0, normal), by_blocks("combat", d, 8, normal)]
    if steps.n_surrogates:
        stages.append(by_blocks("centre", d, 8))
        tasks = ceil(stages[-1].tasks / preparation_sizes.BLOCKS_PER_PRODUCT)  # Of one pass.
        product = preparation_sizes.product_bytes(n, d, steps.n_surrogates)
        vectors = 8 * n * (steps.n_surrogates + preparation_sizes.SPARE_VECTORS)
        if steps.estimates:
            shuffle = preparation_sizes.block_bytes(n, d, 5)
            stages.append(StageCost("permute", tasks, max(product, shuffle), 8 * n * d))
        stages.append(StageCost("surrogates", tasks, product, 13 * vectors))
        stages.append(by_blocks("sva", d, 8, 5 * vectors))
    return stages
