"""Find features whose codes are those of an earlier one, as when a table repeats a row."""

import hashlib
from functools import partial

import numpy as np

from cocadask.data import Array, Indices, Mask, Matrix
from cocadask.planning import sizes
from cocadask.runtime.executor import Executor
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read, split
from cocadask.stages.encode import Codes

_LEAST_SAMPLES = 15  # Among fewer, features have the same ranks by chance.
_GLANCE = 256  # Samples, which tell nearly all features apart.


def find_copies(executor: Executor, codes: Codes) -> Mask:
    """For each of `codes.rows`."""
    n, is_copy = codes.shape.n_samples, np.zeros(len(codes.rows), bool)
    if codes.n_effective < _LEAST_SAMPLES:
        return is_copy
    alike = np.arange(len(codes.rows))
    width = max(1, sizes.SCORE_VALUES // codes.shape.band)
    for bands in ([slice(0, _GLANCE)], spans(n, codes.shape.band)):
        blocks = split(codes.rows[alike], width)
        digests = np.concatenate(executor.map(partial(_digests, codes.array, bands), blocks))
        _, firsts, kinds, counts = np.unique(digests, True, True, True)
        later, alike = np.delete(alike, firsts), alike[counts[kinds] > 1]
        if not len(alike):
            return is_copy
    is_copy[later] = True
    return is_copy


def _digests(codes: Matrix, bands: list[slice], rows: Indices) -> Array:
    hashes = [hashlib.sha256() for _ in rows]
    for band in bands:
        for each, values in zip(hashes, read(codes, rows, band), strict=True):
            each.update(values.tobytes())
    return np.array([each.hexdigest() for each in hashes])
