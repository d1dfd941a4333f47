"""Barcodes that hold hardly any counts: leave them out, or notice that they are most."""

import logging
from dataclasses import replace

import numpy as np

from cocadask.data import Data, Floats, Indices
from cocadask.errors import InputError, counted
from cocadask.options.reading import Reading
from cocadask.runtime.job import Job, Record, digest
from cocadask.stages.columns import by_columns, compact
from cocadask.stages.samples import sum_samples
from cocadask.store.sparse import SparseChunks, SparseWriter

log = logging.getLogger("cocadask")

# An empty droplet has under this many counts, and a cell this many times more than it.
_FEW_COUNTS, _FULLER = 200, 10


def empty_droplets(totals: Floats) -> dict[str, float] | None:
    """If most samples look like empty droplets: their share, and a total that parts them off."""
    if len(totals) < 100 or (typical := np.median(totals)) >= _FEW_COUNTS:
        return None
    # Most counts are in cells, however few those are.
    ordered = np.sort(totals)
    cell = ordered[np.searchsorted(np.cumsum(ordered), 0.75 * ordered.sum())]
    if cell < _FULLER * max(typical, 1):
        return None
    cutoff = np.ceil(max(np.sqrt(cell * typical), cell / _FULLER))
    return {"share": float(np.mean(totals < cutoff)), "cutoff": float(cutoff)}


def without_shallow(job: Job, data: Data, key: str, least: int) -> tuple[Data, str]:
    """The samples whose values sum to `least` or more."""
    columns = by_columns(job, data.values, key, name="filter-relayout")
    totals = sum_samples(job, "totals", columns).total
    if not (kept := np.flatnonzero(totals >= least)).size:
        raise InputError(
            f"No sample has {counted(least, 'count')}; the deepest has {totals.max():,.0f}. Lower "
            f"{Reading.named('min_counts')}."
        )
    log.info(
        "Kept the %s of %s that have %s counts or more",
        f"{len(kept):,}",
        counted(len(totals), "sample"),
        f"{least:,}",
    )
    if len(kept) == len(totals):
        return data, key
    key = digest(key, least)
    if isinstance(data.values, SparseChunks):
        values = _some_rows(job, data.values, kept, key)
    else:
        everything = np.arange(columns.n_features)
        values = compact(job.within("filter"), columns.among(kept), everything).values
    return replace(data, values=values, samples=data.samples.take(kept)), key


def _some_rows(job: Job, matrix: SparseChunks, rows: Indices, key: str) -> SparseChunks:
    with job.stage("filter", key) as stage:
        assert stage.folder is not None
        folder = stage.folder / "sparse"

        def copy() -> Record:
            writer = SparseWriter(folder)
            for number, band in enumerate(matrix.bands):
                stage.progress(number, len(matrix.bands))
                if (some := rows[(rows >= band.start) & (rows < band.stop)]).size:
                    block = matrix.read(np.arange(matrix.shape[1]), band).tocsr()
                    writer.append(block[some - band.start], "sample")
            writer.close()
            return {}

        stage.once(copy)
    return SparseChunks.open(folder)
