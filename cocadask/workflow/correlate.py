"""The job that ends with the latent correlation matrix."""

from dataclasses import replace

from cocadask.analysis.options import Analysis
from cocadask.analysis.selection import add_selection
from cocadask.analysis.state import Run
from cocadask.analysis.studies import choose_studies
from cocadask.data import Data
from cocadask.jobs.workflow import Workflow
from cocadask.planning import costs
from cocadask.planning.plan import Plan
from cocadask.stages.correlate import correlate


def plan_correlate(plan: Plan[Run], data: Data, analysis: Analysis) -> None:
    problem = add_selection(plan, data, analysis, choose_studies(data.samples, analysis.grouping))
    plan.add(_correlate, costs.correlate(replace(problem, is_matrix_free=False)))


def _correlate(run: Run) -> None:
    run.output.store.adopt("correlation", correlate(run.job, run.codes))
    run.variables["feature_2"] = run.axes["feature"].names


CORRELATE = Workflow(
    "correlate", plan_correlate, lambda a: [a.features, a.grouping, a.reading, *a.preparation]
)
