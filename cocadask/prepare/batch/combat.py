"""Remove known batches with ComBat: one pass for the priors, and one to adjust."""

from functools import partial
from typing import Any

import numpy as np

from cocadask.data import Array, Floats
from cocadask.kernels import combat
from cocadask.kernels.factors import Factor
from cocadask.prepare.batch.design import review_features
from cocadask.prepare.blocks import feature_blocks, read_floats, rewrite
from cocadask.runtime.job import Job, Record, joined
from cocadask.stages.columns import Columns


def remove_batches(
    job: Job, columns: Columns, names: Array, batches: Factor, protected: Factor
) -> tuple[Columns, dict[str, Any]]:
    """The adjusted values, and counts for the record."""
    with job.stage("priors", columns.key, batches.codes, protected.codes) as stage:
        task = partial(_survey_block, columns, batches, protected)
        found = joined(stage.map(task, feature_blocks(columns)))
    counts = review_features("ComBat", names, found["is_fitted"], found["n_gaps"])

    priors = combat.priors_from(found["sums"].sum(axis=0))
    adjust = partial(_adjust_block, columns, batches, protected, priors)
    adjusted, _ = rewrite(job, "combat", columns, adjust, stage.key)
    return adjusted, counts


def _survey_block(columns: Columns, batches: Factor, protected: Factor, where: slice) -> Record:
    block, usable, n_gaps = read_floats(columns, where)
    is_fitted, sums = np.zeros_like(usable), np.zeros((1, 2, 3, len(batches.levels)))
    for fit in combat.fits(block, usable, batches, protected):
        is_fitted[fit.rows] = True
        sums += combat.power_sums(fit, len(batches.levels))
    return {"is_fitted": is_fitted, "n_gaps": n_gaps, "sums": sums}


def _adjust_block(
    columns: Columns, batches: Factor, protected: Factor, priors: combat.Priors, where: slice
) -> tuple[Floats, Record]:
    block, usable, _ = read_floats(columns, where)
    for fit in combat.fits(block, usable, batches, protected):
        combat.adjust(block, fit, priors)
    return block, {}
