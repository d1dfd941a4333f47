"""All that is found out about one set of samples: sparsity, components, and checks on them."""

from dataclasses import replace

from cocadask.analysis import resampling
from cocadask.analysis.cross_validation import cross_validate, warn_of_rising
from cocadask.analysis.options import Analysis
from cocadask.analysis.solve import estimate, refit, solve
from cocadask.data import Array, Floats
from cocadask.runtime.job import Job
from cocadask.solvers.components import warn_of_doubts
from cocadask.stages.columns import Columns
from cocadask.stages.encode import Codes
from cocadask.store.schema import COMPARED


def needs_values(analysis: Analysis) -> bool:
    """Whether anything is refitted, and so goes back from the codes to the values."""
    return bool(analysis.model.is_tuned or analysis.grouping.group_by or analysis.checks.identity())


def analyse(
    job: Job, codes: Codes, deviation: Floats, columns: Columns | None, analysis: Analysis
) -> dict[str, Array]:
    """The stored variables. `columns` holds the same features as `codes`, if `needs_values`."""
    model, checks, variables = analysis.model, analysis.checks, {}
    most_tried = analysis.tuning.max_sparsity if model.is_tuned else 0
    if model.is_tuned:
        assert columns is not None
        variables = cross_validate(job, columns, analysis)
        model = replace(model, sparsity=tuple(variables["recommended_sparsity"]))
        analysis = analysis.tuned(model)
    variables |= solve(job, estimate(job, codes, deviation, model, analysis.strategy), model)
    if columns is None:
        return variables

    if checks.compare:
        (pearson,) = refit(job.within("pearson"), columns, "pearson", [model], analysis.strategy)
        variables |= {f"pearson_{name}": pearson[name] for name in COMPARED if name in pearson}
    if checks.stability:
        variables |= resampling.stability(job, columns, analysis, variables["loadings"])
    if checks.permutations:
        variance = variables["variance"]
        variables |= resampling.permutation_test(job, columns, analysis, variance, most_tried)
    return variables


def review(variables: dict[str, Array], context: str = "") -> None:
    """Warn of what a reader of the result must know. Tasks cannot, since they may be remote."""
    warn_of_rising(variables, context)
    warn_of_doubts(variables, context)
    if "pearson_loadings" in variables:
        pearson = {
            name: variables[f"pearson_{name}"] for name in ("converged", "adjusted_variance")
        }
        warn_of_doubts(pearson, f"{context}Pearson: ")
