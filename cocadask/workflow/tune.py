"""The job that ends with recommended sparsities."""

from functools import partial

import numpy as np

from cocadask.analysis.cross_validation import cross_validate, tuning_cost
from cocadask.analysis.options import Analysis
from cocadask.analysis.selection import add_compaction, add_selection
from cocadask.analysis.state import Run
from cocadask.analysis.studies import choose_studies
from cocadask.data import Data
from cocadask.jobs.workflow import Workflow
from cocadask.planning.plan import Plan


def plan_tune(plan: Plan[Run], data: Data, analysis: Analysis) -> None:
    problem = add_selection(plan, data, analysis, choose_studies(data.samples, analysis.grouping))
    analysis.model.check_size(problem.size)
    add_compaction(plan, problem)
    plan.add(partial(_tune, analysis), tuning_cost(problem, analysis))


def _tune(analysis: Analysis, run: Run) -> None:
    analysis.model.check_size(run.values.n_features, "usable feature")
    run.variables |= cross_validate(run.job, run.values, analysis)
    run.variables["component"] = np.arange(1, analysis.model.n_components + 1)


TUNE = Workflow("tune", plan_tune)
