"""The main job: from a matrix of samples x features to sparse components and scores."""

from functools import partial

import numpy as np

from cocadask.analysis.components import add_components, review
from cocadask.analysis.groups import add_groups, choose_groups
from cocadask.analysis.options import Analysis
from cocadask.analysis.scoring import add_scores
from cocadask.analysis.selection import add_compaction, add_selection
from cocadask.analysis.state import Run
from cocadask.data import Data
from cocadask.jobs.workflow import Workflow
from cocadask.options.model import Model
from cocadask.planning import costs
from cocadask.planning.plan import Plan


def plan_fit(plan: Plan[Run], data: Data, analysis: Analysis, reports: bool = False) -> None:
    groups = choose_groups(data.samples, analysis) if analysis.grouping.group_by else None
    n_groups, model = len(groups.members) if groups else 1, analysis.model

    problem = add_selection(plan, data, analysis)
    model.check_size(problem.size)
    plan.add(partial(_narrow, model))
    if groups or analysis.resamples or analysis.checks.compare:
        add_compaction(plan, problem)
    if groups:
        add_groups(plan, problem, groups, analysis)
    else:
        add_components(plan, problem, analysis)
        plan.add(lambda run: review(run.variables))
    add_scores(plan, problem, analysis, n_groups)
    if reports:
        plan.cost += costs.report(len(data.samples), n_groups * model.n_components)


def _narrow(model: Model, run: Run) -> None:
    run.model = model.on_features(run.kept.positions, run.columns.n_features)
    run.variables["component"] = np.arange(1, model.n_components + 1)


FIT = Workflow("fit", plan_fit)
FIT_TO_REPORT = Workflow("fit", partial(plan_fit, reports=True))
