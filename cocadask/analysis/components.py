"""All that is found out about one set of samples: sparsity, components, and checks on them."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

from cocadask.analysis import doubts, programs, resampling
from cocadask.analysis.cross_validation import cross_validate, tuning_cost, warn_of_rising
from cocadask.analysis.options import Analysis
from cocadask.analysis.solve import estimate, refit, refit_cost, solve, solving_cost, varied
from cocadask.analysis.state import Fitting
from cocadask.data import Array
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.planning import costs
from cocadask.planning.costs import Problem
from cocadask.planning.plan import Plan
from cocadask.solvers.components import warn_of_doubts
from cocadask.store.schema import COMPARED

AnyFitting = TypeVar("AnyFitting", bound=Fitting)


def add_components(plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
    checks = analysis.checks
    if analysis.model.is_tuned:
        plan.add(partial(_tune, analysis), tuning_cost(problem, analysis))
    if analysis.programs:
        shuffle = programs.shuffle_cost(problem, analysis)
        count = programs.n_shuffles(problem.shape.n_samples, problem.size)
        noise = partial(programs.measure_noise, analysis, shuffle)
        plan.add(noise, costs.refits("noise", count, shuffle))
        plan.add(partial(programs.find_programs, analysis), programs.search_cost(problem, analysis))
    else:
        plan.add(partial(_solve, analysis), solving_cost(problem, analysis))
    plan.add(_measure_ties)
    if checks.compare:
        pearson = refit_cost(varied(problem, analysis, estimator=ESTIMATORS["pearson"]), analysis)
        plan.add(partial(_compare, analysis), pearson.within("pearson"))
    if checks.stability:
        half = resampling.half_sample_cost(problem, analysis)
        check = partial(resampling.stability, analysis, half)
        plan.add(check, costs.refits("stability", checks.stability, half))
    if checks.permutations:
        whole = refit_cost(problem, analysis)
        check = partial(resampling.permutation_test, analysis, whole)
        plan.add(check, costs.refits("permutations", checks.permutations, whole))


def _tune(analysis: Analysis, fit: Fitting) -> None:
    fit.variables |= cross_validate(fit.job, fit.values, analysis)
    fit.model = replace(fit.model, sparsity=tuple(fit.variables["recommended_sparsity"]))


def _solve(analysis: Analysis, fit: Fitting) -> None:
    estimated = estimate(fit.job, fit.codes, fit.kept.deviation, analysis)
    fit.variables |= solve(fit.job, estimated, fit.model, with_membership=True)


def _measure_ties(fit: Fitting) -> None:
    if "loadings" in fit.variables:
        n_observed = fit.codes.shape.n_samples - fit.kept.n_missing
        weight = doubts.tied_weight(fit.variables["loadings"], fit.kept.n_untied, n_observed)
        fit.variables["tied_weight"] = weight


def _compare(analysis: Analysis, fit: Fitting) -> None:
    job = fit.job.within("pearson")
    (found,) = refit(job, fit.values, ESTIMATORS["pearson"], [fit.model], analysis)
    fit.variables |= {f"pearson_{name}": found[name] for name in COMPARED if name in found}


def review(variables: dict[str, Array], analysis: Analysis, context: str = "") -> None:
    """Warn of what a reader of the result must know. Tasks cannot, since they may be remote."""
    warn_of_rising(variables, context)
    warn_of_doubts(variables, context)
    doubts.warn_of_ties(variables["tied_weight"], analysis.noun, context)
    if analysis.programs:
        programs.review_programs(variables, analysis.programs, context)
    if "pearson_loadings" in variables:
        pearson = {
            name: variables[f"pearson_{name}"] for name in ("converged", "adjusted_variance")
        }
        warn_of_doubts(pearson, f"{context}Pearson: ")
