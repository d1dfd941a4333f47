"""Find unknown batch effects by iteratively reweighted surrogate variable analysis; remove them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Mask, Matrix
from cocadask.errors import ConvergenceWarning, InputError, counted, warn
from cocadask.kernels import sva
from cocadask.kernels.factors import Factor
from cocadask.options.declare import named
from cocadask.planning import preparation_sizes
from cocadask.prepare.batch.design import review_features
from cocadask.prepare.batch.passes import Passes, clean_folder
from cocadask.prepare.batch.permutation import count_surrogates
from cocadask.prepare.batch.reweighting import Reweighting
from cocadask.prepare.blocks import feature_blocks, positions_in, read_floats, rewrite
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.blas import one_blas_thread
from cocadask.stages.columns import Columns

_DEPARTURES = {
    "restarted": "so it was started again from the residuals' loadings. This also removes any "
    "difference between groups that has the same pattern over the features as a batch effect.",
    "residual": "so the surrogates are the leading components of the residuals. Batch effects are "
    "removed within each group, and remain between groups.",
}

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
        centred = stage.array(
            (columns.n_features, n), np.float64, (preparation_sizes.block_width(n), n)
        )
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
        surrogates, method = np.empty((0, n)), None
        if number:
            surrogates, method = _find(job, centred, stage.key, protected, found, number)
    if asked is not None and len(surrogates) < asked:
        warn(
            f"{named('surrogates')} is {asked}, but the residuals have degrees of "
            f"freedom for only {len(surrogates)}. Removing so many leaves little besides the "
            "protected groups: give fewer."
        )
    if number:
        clean = partial(_clean_block, columns, protected, surrogates, usable)
        columns, _ = rewrite(job, "sva", columns, clean, stage.key, surrogates)
    record = {"n_surrogates": len(surrogates), "estimated": asked is None, "method": method}
    return Cleaned(columns, surrogates, {**record, **counts})


def _estimate(
    job: Job, centred: Matrix, key: str, protected: Factor, variance: float, most: int
) -> int:
    limit = min(most, preparation_sizes.MOST_ESTIMATED)
    number = count_surrogates(job, centred, key, protected, variance, limit)
    remedy = f"To choose their number, give {named('surrogates')}."
    if number == 0:
        warn(f"SVA found no surrogate variable, so the values are unchanged. {remedy}")
    elif number == limit < most:
        warn(f"SVA found at least {limit} surrogate variables, and removes that many. {remedy}")
    return number


def _find(
    job: Job, centred: Matrix, key: str, protected: Factor, found: Mapping[str, Array], number: int
) -> tuple[Floats, str]:
    with job.stage("surrogates", key, number) as stage:
        passes = Passes(job.executor, centred, clean_folder(stage.folder))
        search = Reweighting(passes, protected, found["total"], found["within"])
        vectors, method, converged = search.run(stage, number)
    _require_distinct(vectors, protected)
    if method in _DEPARTURES:
        warn(
            "SVA's reweighting found too few features that follow the surrogates and not the "
            f"protected groups, {_DEPARTURES[method]}"
        )
    if not converged:
        warn(
            f"The weakest of the {counted(len(vectors), 'surrogate variable')} barely stand out "
            f"from noise, and did not converge. Lower {named('surrogates')}.",
            ConvergenceWarning,
        )
    return vectors, method


def _require_distinct(surrogates: Floats, protected: Factor) -> None:
    if sva.least_free_share(surrogates, protected) < _LEAST_FREE_SHARE:
        raise InputError(
            f"The surrogate variables are confounded with {named('protect')}: removing "
            f"them would distort its groups. Lower {named('surrogates')}, "
            "or protect a column of broader groups."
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
