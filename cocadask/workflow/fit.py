"""The main job: from a matrix of samples x features to components or gene programs, and scores."""

from functools import partial

from cocadask.analysis.components import add_components
from cocadask.analysis.factors import add_moments
from cocadask.analysis.groups import add_groups, choose_groups
from cocadask.analysis.methods.base import Method
from cocadask.analysis.options import Analysis
from cocadask.analysis.scoring import add_scores
from cocadask.analysis.selection import add_compaction, add_selection, narrow
from cocadask.analysis.state import Run
from cocadask.analysis.studies import choose_studies
from cocadask.data import Data
from cocadask.jobs.workflow import Workflow
from cocadask.planning import costs
from cocadask.planning.plan import Plan


def plan_fit(plan: Plan[Run], data: Data, analysis: Analysis, reports: bool = False) -> None:
    studies = choose_studies(data.samples, analysis.grouping)
    samples = data.samples.take(studies.samples) if studies else data.samples
    groups = choose_groups(samples, analysis) if analysis.grouping.group_by else None
    n_groups, method = len(groups.members) if groups else 1, analysis.method

    problem = add_selection(plan, data, analysis, studies)
    method.check_shape(len(samples), problem.size)
    plan.add(partial(narrow, method))
    if groups or analysis.resamples or analysis.checks.compare:
        add_compaction(plan, problem)
    if groups:
        add_groups(plan, problem, groups, analysis)
    else:
        add_components(plan, problem, analysis)
    plan.add(partial(_record, method))
    add_moments(plan, problem)
    add_scores(plan, problem, analysis, n_groups)
    if reports:
        n_scores = method.most_components * (1 if analysis.grouping.score == "own" else n_groups)
        plan.cost += costs.report(len(samples), n_scores)


def _record(method: Method, run: Run) -> None:
    if "loadings" not in run.variables:
        raise method.none_found("")
    provenance = run.output.provenance
    provenance.update(method=method.name, search_version=method.search_version)
    provenance["options"] = method.used(provenance["options"])


FIT = Workflow("fit", plan_fit)
FIT_TO_REPORT = Workflow("fit", partial(plan_fit, reports=True))
