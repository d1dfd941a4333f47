"""The paper's method: sparse leading eigenvectors, of a given or a cross-validated sparsity."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

from cocadask.analysis import resampling
from cocadask.analysis.cross_validation import cross_validate, tuning_cost
from cocadask.analysis.estimate import estimate, varied
from cocadask.analysis.methods.base import Figure, Method, Presentation
from cocadask.analysis.options import Analysis
from cocadask.analysis.solve import refit, refit_cost, solve, solving_cost, sparsities
from cocadask.analysis.state import AnyFitting, Fitting
from cocadask.data import Floats, Indices
from cocadask.errors import InputError
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.resources import Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.store.schema import COMPARED


@dataclass(frozen=True)
class Components(Method):
    options: Model

    name: ClassVar = "fit"
    own_options: ClassVar = Model
    presentation: ClassVar = Presentation(
        noun="component",
        title="Sparse components",
        definition="a small set of features that rise and fall together, or in opposite directions",
        in_terminal=(
            Figure("variance", "variance", ".4g"),
            Figure("variance_ratio", "share", ".2%"),
            Figure("objective", "objective", ".4g"),
            Figure("upper_bound", "at most", ".4g"),
            Figure("reproducibility", "reproducibility", ".2f"),
            Figure("p_value", "p", ".3g"),
        ),
        in_overview=(
            Figure("variance_ratio", "Share of variance", ".2%"),
            Figure("reproducibility", "Reproducibility", ".2f"),
            Figure("p_value", "p", ".3g"),
        ),
        most_shown=20,
        if_unconverged=f"Raise {Model.named('max_iter')}.",
    )

    @property
    def covariance(self) -> bool:
        return self.options.covariance

    @property
    def psd(self) -> bool:
        return self.options.psd

    @property
    def needs_whole_matrix(self) -> bool:
        return bool(self.options.dense_options)

    @property
    def is_tuned(self) -> bool:
        return self.options.is_tuned

    @property
    def most_components(self) -> int:
        return self.options.n_components

    @property
    def features_needed(self) -> int:
        return self.options.features_needed

    def most_selected(self, size: int, analysis: Analysis) -> int:
        return sum(sparsities(analysis, size))

    def check(self, analysis: Analysis) -> None:
        if (dense := self.options.dense_options) and analysis.strategy.matrix == "free":
            raise InputError(
                f"{Model.named(dense[0])} asks for a method that needs the whole matrix, and "
                f"{Strategy.named('matrix')} is 'free'. Change one of them."
            )
        if analysis.checks.compare and analysis.features.estimator == "pearson":
            raise InputError(
                f"{Checks.named('compare')} sets Pearson beside the ranks, and "
                f"{Features.named('estimator')} is 'pearson' already. Leave out one of them."
            )
        if self.covariance and analysis.grouping.within is not None:
            raise InputError(
                f"{Model.named('covariance')} weights features by their standard deviations, which "
                f"{Grouping.named('within')} lets each study have on its own scale. Leave out one "
                "of them."
            )
        idle = [name for name in analysis.tuning.identity() if name != "seed"]
        if idle and not self.is_tuned:
            raise InputError(
                f"{Tuning.named(idle[0])} has no effect unless {Model.named('sparsity')} is 'auto'."
            )

    def check_shape(self, n_samples: int, n_features: int) -> None:
        self.options.check_size(n_features)

    def narrowed(self, kept: Indices, n_features: int, n_samples: int) -> Self:
        return replace(self, options=self.options.on_features(kept, n_features))

    def in_subset(self, usable: Indices, n_features: int) -> Self:
        return replace(self, options=self.options.in_subset(usable, n_features))

    def add_search(self, plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
        if self.is_tuned:
            plan.add(partial(_tune, analysis), tuning_cost(problem, analysis))
        plan.add(partial(_solve, analysis), solving_cost(problem, analysis))
        if analysis.checks.compare:
            pearson = varied(problem, analysis, estimator=ESTIMATORS["pearson"])
            plan.add(partial(_compare, analysis), refit_cost(pearson, analysis).within("pearson"))

    def add_checks(self, plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
        if count := analysis.checks.permutations:
            each = refit_cost(problem, analysis)
            test = partial(resampling.permutation_test, analysis, each)
            plan.add(test, costs.refits("permutations", count, each))

    def refit_cost(self, problem: Problem, analysis: Analysis) -> Cost:
        return refit_cost(problem, analysis)

    def refit(self, job: Job, columns: Columns, analysis: Analysis, count: int) -> Floats:
        (found,) = refit(job, columns, analysis.features.method, [self.options], analysis)
        return found["loadings"]


def _tune(analysis: Analysis, fit: Fitting) -> None:
    fit.variables |= cross_validate(fit.job, fit.values, analysis)
    sparsity = tuple(fit.variables["recommended_sparsity"])
    fit.method = Components(replace(fit.model, sparsity=sparsity))


def _solve(analysis: Analysis, fit: Fitting) -> None:
    estimated = estimate(fit.job, fit.codes, fit.kept.deviation, analysis)
    fit.variables |= solve(fit.job, estimated, fit.model, with_membership=True)


def _compare(analysis: Analysis, fit: Fitting) -> None:
    job = fit.job.within("pearson")
    (found,) = refit(job, fit.values, ESTIMATORS["pearson"], [fit.model], analysis)
    fit.variables |= {f"pearson_{name}": found[name] for name in COMPARED if name in found}
