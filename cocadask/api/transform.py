"""Score new samples where they are, a band at a time: the light way that estimators need."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cocadask.analysis.cautions import give, of_samples
from cocadask.analysis.projection import Trained
from cocadask.analysis.result import Draft, Result
from cocadask.data import Array, Data, Floats, Indices, Matrix, dense_rows
from cocadask.errors import InputError
from cocadask.kernels.placement import PLACEMENT
from cocadask.kernels.ranks import count_outside
from cocadask.kernels.scores import Scores, ScoreSums, weighted_features
from cocadask.options.resources import MIB
from cocadask.prepare.counts.step import Normalise, counted_features, require_factors
from cocadask.prepare.pipeline import replays
from cocadask.readers.arrays.objects import as_csr
from cocadask.readers.formats.anndata_matrix import Stream
from cocadask.store.dataset import Reader

_BAND_BYTES = 32 * MIB
# What a band tells of each sample, in the columns after its scores.
_FACTS = "lost", "n_missing", "n_outside", "factor"


def transform(fitted: Reader, data: Data, by_label: bool) -> Floats:
    """The scores of samples, whose features are found by their labels or else by position."""
    trained, features, normalise = Trained.of(fitted), data.features, None
    positions = fitted.read("input_position")[weighted_features(fitted.read("loadings"))]
    if planners := replays(fitted):  # An estimator has no step but this.
        work = planners[0](features if by_label else counted_features(fitted))
        assert isinstance(work, Normalise)
        features, normalise = work.features(features), work
        positions = np.searchsorted(np.flatnonzero(fitted.read("count_kept")), positions)
    if by_label:
        positions = trained.locate(features, allow_absent=None)
    score = _Scorer(trained, normalise, positions)
    columns = normalise.known.positions if normalise and normalise.known else positions
    found = _by_bands(score, data.values, columns, len(trained.weights) + len(_FACTS))

    scores = found[:, : -len(_FACTS)].copy()
    facts = dict(zip(_FACTS, found[:, -len(_FACTS) :].T, strict=True))
    require_factors(data.samples.names[facts["factor"] <= 0])
    if fitted.provenance["options"]["missing"] == "error":
        is_here = isinstance(data.values, np.ndarray)
        if facts["n_missing"].any() or (is_here and np.isnan(data.values).any()):
            raise InputError("X has missing values. Fill them, or fit with missing='pairwise'.")
    placed, n_values = np.zeros(1, PLACEMENT), len(scores) * len(positions)
    placed["n_compared"], placed["n_outside"] = n_values, facts["n_outside"].sum()
    placed["expected_outside"] = 2 * n_values / (trained.distribution.shape[1] + 1)
    trained.review(int(facts["n_missing"].sum()), placed)
    variables = Scores(scores, facts["lost"]).variables()
    give(of_samples(Result(Draft("project", {}, variables, {"sample": data.samples}))))
    return scores


@dataclass(frozen=True)
class _Scorer:
    trained: Trained
    normalise: Normalise | None
    positions: Indices  # Of the selected features, among the normalised ones.

    def __call__(self, band: Array) -> Floats:
        trained, factors = self.trained, np.ones(len(band))
        if self.normalise is not None:
            band, factors = self.normalise.on_band(band, self.positions)
        known, estimator = trained.distribution, trained.estimator
        sums = ScoreSums(estimator, (len(trained.weights),), len(band))
        n_observed = np.count_nonzero(~np.isnan(known), axis=1)
        sums.add(
            estimator.encode_against(band.T, known), trained.weights, n_observed, known.shape[1]
        )
        is_missing = np.isnan(band) if estimator.takes_infinities else ~np.isfinite(band)
        n_outside = count_outside(band.T, known, axis=0)
        return np.column_stack([*sums.scores(), is_missing.sum(axis=1), n_outside, factors])


def _by_bands(score: _Scorer, values: Matrix, columns: Indices, width: int) -> Floats:
    """Only these columns are read."""
    if isinstance(values, np.ndarray):
        return score(values[:, columns])
    if not isinstance(values, Stream):
        from cocadask.stages.lazy import map_samples

        return np.asarray(map_samples(partial(score), values, columns, width))
    from scipy.sparse import vstack

    blocks = ((span, as_csr(values.block(span))) for span in values.spans(_BAND_BYTES))
    if values.axis == 0:
        bands: Iterable[Any] = (block[:, columns] for _, block in blocks)
    else:
        rising = np.sort(columns)
        parts = [b[rising[(rising >= s.start) & (rising < s.stop)] - s.start] for s, b in blocks]
        bands = [vstack(parts, "csr")[np.argsort(np.argsort(columns))].T.tocsr()]
    return np.vstack([score(rows) for band in bands for rows in dense_rows(band, _BAND_BYTES)])
