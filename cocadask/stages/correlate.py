"""Assemble the correlation matrix from blocked products of codes, computing one triangle."""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from cocadask.data import Indices, Matrix
from cocadask.errors import counted, warn
from cocadask.kernels.correlation import PairSums
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import PANEL, spans
from cocadask.stages.blocks import read
from cocadask.stages.encode import Codes

# Part of the matrix along one axis, and the rows of codes that it stands for.
_Side = tuple[slice, Indices]


def correlate(job: Job, codes: Codes) -> Matrix:
    """The matrix of the estimator that made the codes."""
    size, shape = len(codes.rows), codes.shape
    tile = sizes.tile_size(shape, size, codes.has_gaps, job.executor.budget)

    with job.stage("correlate", codes.key, layout=[tile]) as stage:
        (tile,) = stage.layout
        array = stage.array((size, size), np.float64, (tile, PANEL))
        sides = [(where, codes.rows[where]) for where in spans(size, tile)]
        tiles = sorted(combinations_with_replacement(sides, 2), key=_cost, reverse=True)
        records = stage.map(partial(_correlate_tile, codes.array, shape, array), tiles)
        stage.recheck(array)
    if not codes.is_resample:
        warn_of_unknown(int(joined(records)["n_unknown"].sum()))
    return array


def warn_of_unknown(n_pairs: int) -> None:
    if n_pairs:
        warn(
            f"Missing values leave {counted(n_pairs, 'pair')} of features too few shared samples "
            "to correlate. Their correlation is taken as 0."
        )


def _cost(tile: tuple[_Side, _Side]) -> int:
    (rows, a), (columns, b) = tile
    return len(a) * len(b) * (1 if rows == columns else 2)


def _correlate_tile(
    codes: Matrix, shape: sizes.Shape, matrix: Matrix, tile: tuple[_Side, _Side]
) -> Record:
    (rows, a), (columns, b) = tile
    on_diagonal = rows == columns
    sums = PairSums(len(a), len(b), codes.shape[1], codes.dtype)
    for samples in spans(codes.shape[1], shape.band):
        left = read(codes, a, samples)
        sums.add(left, left if on_diagonal else read(codes, b, samples))
    values, n_unknown = sums.correlation(shape.estimator, on_diagonal)
    del sums, left
    if not on_diagonal:
        matrix[columns, rows] = values.T
    matrix[rows, columns] = values
    return {"n_unknown": np.array([n_unknown])}
