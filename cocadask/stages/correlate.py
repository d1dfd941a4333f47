"""Assemble the correlation matrix from blocked products of codes, computing one triangle."""

from functools import partial
from itertools import combinations_with_replacement
from math import ceil

import numpy as np

from cocadask.data import Indices, Matrix
from cocadask.errors import counted, warn
from cocadask.kernels.correlation import PairSums
from cocadask.kernels.products import factor_dtype
from cocadask.kernels.sparse import SparseProducts
from cocadask.planning import sizes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import PANEL, spans
from cocadask.stages.blocks import read
from cocadask.stages.encode import Codes
from cocadask.store.sparse_codes import SparseCodes

_MOST_DEPARTING = 1 / 4  # Of a band's codes. With more, the dense product is as quick.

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
        records = stage.map(
            partial(_correlate_tile, codes.array, shape, codes.has_gaps, array), tiles
        )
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
    codes: Matrix, shape: sizes.Shape, has_gaps: bool, matrix: Matrix, tile: tuple[_Side, _Side]
) -> Record:
    (rows, a), (columns, b) = tile
    on_diagonal = rows == columns
    sums = PairSums(len(a), len(b), codes.shape[1], codes.dtype)
    if isinstance(codes, SparseCodes) and factor_dtype(codes.dtype) == np.int16 and not has_gaps:
        _add_sparse(sums, codes, a, a if on_diagonal else b)
    else:
        for samples in spans(codes.shape[1], shape.band):
            left = read(codes, a, samples)
            sums.add(left, left if on_diagonal else read(codes, b, samples))
        del left
    values, n_unknown = sums.correlation(shape.estimator, on_diagonal)
    del sums
    if not on_diagonal:
        matrix[columns, rows] = values.T
    matrix[rows, columns] = values
    return {"n_unknown": np.array([n_unknown])}


def _add_sparse(sums: PairSums, codes: SparseCodes, a: Indices, b: Indices) -> None:
    """Each band in the quicker way. Both are exact."""
    products, n = SparseProducts(len(a), len(b)), codes.shape[1]
    for band in range(ceil(n / codes.chunks[1])):
        left = codes.departures(a, band, _MOST_DEPARTING)
        right = left if b is a else left and codes.departures(b, band, _MOST_DEPARTING)
        if left and right:
            products.add(left, right)
        else:
            del left, right
            samples = slice(band * codes.chunks[1], (band + 1) * codes.chunks[1])
            dense = read(codes, a, samples)
            sums.add(dense, dense if b is a else read(codes, b, samples))
            del dense
    sums.add_sums(*products.sums())
