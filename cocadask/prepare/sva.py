"""Find unknown batch effects by iteratively reweighted surrogate variable analysis; remove them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Mask, Matrix
from cocadask.engine.columns import Columns
from cocadask.engine.executor import one_blas_thread
from cocadask.engine.job import Job, Record, joined
from cocadask.errors import ConvergenceWarning, InputError, counted
from cocadask.kernels import sva
from cocadask.kernels.factors import Factor
from cocadask.kernels.subspace import ZERO
from cocadask.options.preparation import Preparation
from cocadask.prepare import sizes
from cocadask.prepare.blocks import feature_blocks, positions_in, read_floats, rewrite
from cocadask.prepare.design import review_features, warn
from cocadask.prepare.passes import Passes, clean_folder, generic_vectors
from cocadask.prepare.permutation import count_surrogates

ROUNDS = 5
_MAX_PASSES = 16  # In each round.

# With less of its variance outside the protected groups, a surrogate cannot be told from them.
_LEAST_FREE_SHARE = 1e-4


@dataclass(frozen=True)
class Cleaned:
    columns: Columns
    surrogates: Floats  # One in each row.
    record: dict[str, Any]


def remove_surrogates(
    job: Job, columns: Columns, names: Array, protected: Factor, asked: int | None
) -> Cleaned:
    """Remove `asked` surrogate variables, or as many as a permutation test finds."""
    n = columns.n_samples
    with job.stage("centre", columns.key, protected.codes) as stage:
        centred = stage.array((columns.n_features, n), np.float64, (sizes.block_width(n), n))
        task = partial(_centre_block, columns, centred, protected)
        found = joined(stage.map(task, feature_blocks(columns)))
    usable = found["within"] > 0
    counts = review_features("SVA", names, usable, found["n_gaps"])

    # The F tests need one residual degree of freedom, and each feature a residual.
    most = min(protected.residual_df, int(usable.sum())) - 1
    with one_blas_thread():
        if asked is None:
            number = _estimate(job, centred, stage.key, protected, found["within"].sum(), most)
        else:
            number = min(asked, most)
        surrogates, rounds = np.empty((0, n)), 0
        if number:
            surrogates, rounds = _find(job, centred, stage.key, protected, found, number)
    if asked is not None and len(surrogates) < asked:
        warn(
            f"{Preparation.named('surrogates')} is {asked}, but the residuals have degrees of "
            f"freedom for only {len(surrogates)}. Removing so many leaves little besides the "
            "protected groups: give fewer."
        )
    if number:
        clean = partial(_clean_block, columns, protected, surrogates, usable)
        columns, _ = rewrite(job, "sva", columns, clean, stage.key, surrogates)
    record = {"n_surrogates": len(surrogates), "estimated": asked is None, "rounds": rounds}
    return Cleaned(columns, surrogates, {**record, **counts})


def _estimate(
    job: Job, centred: Matrix, key: str, protected: Factor, variance: float, most: int
) -> int:
    limit = min(most, sizes.MOST_ESTIMATED)
    number = count_surrogates(job, centred, key, protected, variance, limit)
    remedy = f"To choose their number, give {Preparation.named('surrogates')}."
    if number == 0:
        warn(f"SVA found no surrogate variable, so the values are unchanged. {remedy}")
    elif number == limit < most:
        warn(f"SVA found at least {limit} surrogate variables, and removes that many. {remedy}")
    return number


def _find(
    job: Job, centred: Matrix, key: str, protected: Factor, found: Mapping[str, Array], number: int
) -> tuple[Floats, int]:
    """The surrogates, and the rounds of reweighting that led to them."""
    with job.stage("surrogates", key, number) as stage:
        passes = Passes(job.executor, centred, clean_folder(stage.folder))
        state, rounds = stage.once(partial(_start, passes, protected, number)), 0
        number = min(number, _rank(state["values"]))
        while rounds < ROUNDS:
            stage.progress(rounds + 1, ROUNDS + 1)
            update = partial(_reweight, passes, protected, found, state["vectors"], number)
            if not (following := stage.once(update)):
                break
            state, rounds = following, rounds + 1
            _require_distinct(state["vectors"][:number], protected)
        stage.progress(ROUNDS + 1, ROUNDS + 1)
    if rounds < ROUNDS:
        warn(
            f"SVA stopped reweighting after {counted(rounds, 'round')} of {ROUNDS}: too few "
            "features follow the surrogates and not the protected groups. Batch effects that "
            "coincide with those groups may remain."
        )
    if not state["converged"]:
        warnings.warn(
            f"The weakest of the {counted(number, 'surrogate variable')} barely stand out from "
            f"noise, and did not converge. Lower {Preparation.named('surrogates')}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    vectors = state["vectors"][:number]
    largest = vectors[np.arange(number), np.abs(vectors).argmax(axis=1)]
    return vectors * np.sign(largest)[:, None], rounds


def _start(passes: Passes, protected: Factor, number: int) -> Record:
    start = generic_vectors(number + sizes.SPARE_VECTORS, len(protected.codes))
    return passes.leading(start, number, _MAX_PASSES, without=protected)._asdict()


def _reweight(
    passes: Passes, protected: Factor, found: Mapping[str, Array], vectors: Floats, number: int
) -> Record:
    """The next round's subspace, or nothing if too few features have weight to define one."""
    usable = found["within"] > 0
    explained = passes.explained(sva.model_bases(vectors[:number], protected))[:, usable]
    weights = np.zeros(len(usable))
    weights[usable] = sva.feature_weights(
        found["total"][usable], found["within"][usable], explained, protected, number
    )
    if sva.effective_number(weights) <= number:
        return {}
    subspace = passes.leading(vectors, number, _MAX_PASSES, weights=weights / weights.max())
    return subspace._asdict() if _rank(subspace.values) >= number else {}


def _rank(values: Floats) -> int:
    return int(np.count_nonzero(values > ZERO * values[0]))


def _require_distinct(surrogates: Floats, protected: Factor) -> None:
    if sva.least_free_share(surrogates, protected) < _LEAST_FREE_SHARE:
        raise InputError(
            f"The surrogate variables are confounded with {Preparation.named('protect')}: removing "
            f"them would distort its groups. Set {Preparation.named('surrogates')} below "
            f"{len(surrogates)}, or protect a column of broader groups."
        )


def _centre_block(columns: Columns, centred: Matrix, protected: Factor, where: slice) -> Record:
    block, usable, n_gaps = read_floats(columns, where)
    centred[where], total, within = sva.completed(block, usable, protected)
    return {"total": total, "within": within, "n_gaps": n_gaps}


def _clean_block(
    columns: Columns, protected: Factor, surrogates: Floats, usable: Mask, where: slice
) -> tuple[Floats, Record]:
    block = columns.read(positions_in(where)).astype(np.float64, copy=False)
    sva.remove_surrogates(block, usable[where], surrogates, protected)
    return block, {}
