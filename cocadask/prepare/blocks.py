"""What the stages that turn one block of features into another have in common."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, Matrix
from cocadask.kernels.codes import census
from cocadask.kernels.layout import copy_into
from cocadask.planning.preparation_sizes import block_width
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.columns import Columns

# Gives the new values of a span of features, as features x samples, and a record of them.
Transform = Callable[[slice], tuple[Floats, Record]]


def feature_blocks(columns: Columns) -> list[slice]:
    return spans(columns.n_features, block_width(columns.n_samples))


def positions_in(where: slice) -> Indices:
    return np.arange(where.start, where.stop)


def read_floats(columns: Columns, where: slice) -> tuple[Floats, Mask, Indices]:
    """A block, which of its features are usable, and how many values of each are not finite."""
    block = columns.read(positions_in(where)).astype(np.float64, copy=False)
    n_gaps, faults = census(block, takes_infinities=False)
    return block, faults == 0, n_gaps


def rewrite(
    job: Job, name: str, columns: Columns, transform: Transform, *identity: object
) -> tuple[Columns, dict[str, Array]]:
    """A stage that writes new values for every feature."""
    n, width = columns.n_samples, block_width(columns.n_samples)
    with job.stage(name, columns.key, *identity) as stage:
        array = stage.array((n, columns.n_features), np.float64, (n, width))
        records = stage.map(partial(_rewrite_block, transform, array), feature_blocks(columns))
    return Columns(array, width, stage.key), joined(records)


def _rewrite_block(transform: Transform, array: Matrix, where: slice) -> Record:
    block, record = transform(where)
    chunk = np.empty(block.shape[::-1])
    copy_into(chunk, block.T)
    array[:, where] = chunk
    return record
