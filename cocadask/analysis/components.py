"""All that is found out about one set of samples: its components, and the checks on them."""

import numpy as np

from cocadask.analysis.options import Analysis
from cocadask.analysis.resampling import add_stability
from cocadask.analysis.state import AnyFitting, Fitting
from cocadask.analysis.studies import record_coherence
from cocadask.planning.costs import Problem
from cocadask.planning.plan import Plan
from cocadask.stages.coherence import coherence_cost


def add_components(plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
    analysis.method.add_search(plan, problem, analysis)
    plan.add(_measure_ties)
    if problem.n_studies:
        shape = problem.shape.n_samples, analysis.method.most_components, problem.n_studies
        plan.add(record_coherence, coherence_cost(*shape))
    if analysis.checks.stability:
        add_stability(plan, problem, analysis)
    analysis.method.add_checks(plan, problem, analysis)


def _measure_ties(fit: Fitting) -> None:
    """The share of each component's weight that is on features which are nearly all tied."""
    if "loadings" in fit.variables:
        is_tied = fit.kept.are_tied(fit.codes.shape.n_samples)
        fit.variables["tied_weight"] = np.square(fit.variables["loadings"]) @ is_tied
