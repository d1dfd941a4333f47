"""Keep what tells of each sample's quality and depth, so that scores can be tested against it."""

import numpy as np

from cocadask.analysis.state import Run
from cocadask.planning.costs import Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.counts.droplets import empty_droplets
from cocadask.stages.samples import sum_samples, sums_cost


def add_moments(plan: Plan[Run], problem: Problem) -> None:
    plan.add(_keep_moments, sums_cost("moments", problem.source))


def add_depth(plan: Plan[Run], problem: Problem) -> None:
    plan.add(_keep_depth, sums_cost("depth", problem.source))


def _keep_moments(run: Run) -> None:
    sums = sum_samples(run.job, "moments", run.columns)
    mean, deviation = sums.moments(run.columns.n_features)
    run.variables |= {"sample_mean": mean, "sample_deviation": deviation, **run.depth}


def _keep_depth(run: Run) -> None:
    assert run.prepared.raw is not None
    sums = sum_samples(run.job, "depth", run.prepared.raw)
    samples = run.studies.samples if run.studies else slice(None)
    if droplets := empty_droplets(sums.total):
        run.output.provenance["empty_droplets"] = droplets
    run.depth = {
        "sample_total": sums.total[samples],
        "sample_genes_seen": sums.n_seen[samples].astype(np.int64),
    }
