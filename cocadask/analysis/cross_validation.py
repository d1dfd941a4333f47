"""Choose each component's sparsity by the variance that it explains in held-out samples."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cocadask.analysis.estimate import Estimate, encode_all, estimate, varied
from cocadask.analysis.options import Analysis
from cocadask.data import Array, Floats, Indices, stacked
from cocadask.options.model import DEFAULT_SPARSITY, Model
from cocadask.planning import costs, sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, Problem
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job, Record, Stage
from cocadask.solvers.components import covariance_of
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator, Packed, unpack
from cocadask.solvers.tpower import path, screening
from cocadask.solvers.vectors import embed
from cocadask.stages.columns import Columns


@dataclass(frozen=True)
class _Fold:
    """One fold's matrices, and its components so far. Vectors are on its training features."""

    training: Estimate
    held_out: Estimate
    earlier: tuple[Packed, ...] = ()
    start: Packed | None = None
    ranking: screening.Ranking | None = None  # If the search keeps to screened candidates.


def tuning_cost(problem: Problem, analysis: Analysis) -> Cost:
    folds, n = analysis.tuning.folds, problem.shape.n_samples
    training = varied(problem, _searching(analysis), n_samples=n - n // folds)
    return costs.tune(costs.encode(training) + costs.correlate(training), training, folds)


def _searching(analysis: Analysis) -> Analysis:
    """The folds are searched by TPower, whichever solver then fits."""
    names = "n_components", "sparsity", "covariance", "deflation", "non_negative", "max_iter"
    model = Model(**{name: getattr(analysis.model, name) for name in names})
    return replace(analysis, method=replace(analysis.method, options=model))


def cross_validate(job: Job, columns: Columns, analysis: Analysis) -> dict[str, Array]:
    """The recommended sparsities, and the curves behind them."""
    analysis = _searching(analysis)
    options, model, n = analysis.tuning, analysis.model, columns.n_samples
    rng = np.random.default_rng([options.seed, 0])
    turns = (
        rng.permutation(n)
        if columns.strata is None
        else columns.strata.shuffled_order(rng).argsort()
    )
    membership = turns % options.folds

    def estimated(part: Job, samples: Array) -> Estimate:
        subset = columns.resampled(np.flatnonzero(samples))
        codes, kept = encode_all(part, subset, analysis.features.method, analysis)
        model.in_subset(codes.rows, columns.n_features)
        return estimate(part, codes, kept.deviation, analysis)

    identity = columns.key, membership, analysis.features.estimator, analysis.strategy.matrix
    with job.stage("folds", *identity, model.covariance) as stage:
        folds: list[_Fold] = []
        for i in range(options.folds):
            stage.progress(i, options.folds)
            training = estimated(stage.subjob().within(f"train{i}"), membership != i)
            folds.append(
                _Fold(training, estimated(stage.subjob().within(f"test{i}"), membership == i))
            )

    size, curves = columns.n_features, []
    coarse = path.grid(min(options.max_sparsity, size))
    since = _start_of_end(coarse, size, analysis.features.top)
    budget = job.executor.budget.of_one_task(sizes.path_bytes(size))
    evaluate = partial(_evaluate, budget, model)
    with job.stage("tune", stage.key, coarse, model.record() | {"n_components": None}) as stage:
        if size > screening.SCREEN_ABOVE and 2 * coarse[-1] <= screening.CANDIDATES:
            records = stage.map(partial(_rank_features, budget), folds)
            rankings = (screening.Ranking(r["scores"], bool(r["is_approximate"])) for r in records)
            folds = [
                replace(f, ranking=ranking) for f, ranking in zip(folds, rankings, strict=True)
            ]
        for _ in range(analysis.model.n_components):
            curve, folds = _tune_component(stage, evaluate, folds, coarse, since)
            curves.append(curve)
    return stacked(curves)


def _start_of_end(sparsities: Indices, size: int, top: int | None) -> int:
    """The place in the grid from which a gain means that the curve has no optimum.

    That is its last step. But the last features of a selection add the least, so there the curve
    flattens whatever the data, and a longer stretch counts.
    """
    is_selection = top is not None and size >= 0.9 * top  # A group may lack a few of them.
    earlier = np.searchsorted(sparsities, 0.6 * size) if is_selection else len(sparsities)
    return min(int(earlier), len(sparsities) - 2)


def _tune_component(
    stage: Stage, evaluate: "partial[Record]", folds: list[_Fold], coarse: Indices, since: int
) -> tuple[dict[str, Array], list[_Fold]]:
    """A component's curve, and the folds deflated by its vector at the recommended sparsity."""
    tried: dict[int, list[tuple[float, Packed]]] = {}

    def try_out(sparsities: Indices, folds: list[_Fold]) -> tuple[Indices, Floats, int]:
        records = stage.map(partial(evaluate, sparsities), folds)
        for i, k in enumerate(sparsities.tolist()):
            tried[k] = [(r["variance"][i], (r[f"support{i}"], r[f"values{i}"])) for r in records]
        every = np.array(sorted(tried))
        held_out = np.array([[variance for variance, _ in tried[k]] for k in every]).T
        return every, held_out, path.within_one_error(held_out)

    sparsities, held_out, chosen = try_out(coarse, folds)
    rising = path.is_still_rising(held_out, since)
    if (finer := path.between(sparsities, chosen)).size:
        starts = zip(folds, tried[sparsities[chosen]], strict=True)
        sparsities, held_out, chosen = try_out(finer, [replace(f, start=v) for f, (_, v) in starts])

    mean, error = path.mean_and_error(held_out)
    curve = {
        "recommended_sparsity": sparsities[chosen],
        "still_rising": np.array(rising),
        "candidate_sparsity": sparsities,
        "held_out_variance": mean,
        "held_out_error": error,
    }
    found = zip(folds, tried[sparsities[chosen]], strict=True)
    return curve, [replace(fold, earlier=(*fold.earlier, vector)) for fold, (_, vector) in found]


def _evaluate(budget: Budget, model: Model, sparsities: Indices, fold: _Fold) -> Record:
    """Fit the next component at each sparsity, and score it on the held-out samples."""
    earlier = [unpack(vector, len(fold.training.usable)) for vector in fold.earlier]
    training = fold.training.open(Serial(budget))
    vectors = _fit_path(training, fold, earlier, sparsities, model)
    dense = np.array([unpack(vector, training.size) for vector in vectors])
    directions = model.deflator.directions(training, earlier, dense)
    del training

    held_out = fold.held_out.open(Serial(budget))
    # A feature that is constant among the held-out samples has no variance there.
    _, trained, tested = np.intersect1d(
        fold.training.usable, fold.held_out.usable, return_indices=True
    )
    record: dict[str, Array] = {"variance": np.zeros(len(vectors))}
    for i, (support, values) in enumerate(vectors):
        direction = embed(directions[i, trained], tested, held_out.size)
        record["variance"][i] = covariance_of(held_out, direction[None]).item()
        record[f"support{i}"], record[f"values{i}"] = support, values
    return record


def _fit_path(
    operator: Operator, fold: _Fold, earlier: list[Floats], sparsities: Indices, model: Model
) -> list[tuple[Indices, Floats]]:
    max_iter = model.max_iter
    for vector in earlier:
        operator = model.deflator.deflate(operator, vector) or operator
    chosen = np.arange(operator.size)
    start = None if fold.start is None else unpack(fold.start, operator.size)
    if fold.ranking is not None:
        chosen = screening.choose_candidates(
            operator, fold.ranking, earlier, DEFAULT_SPARSITY, max_iter
        )
        operator = ArrayOperator(operator.submatrix(chosen))
        start = None if start is None else start[chosen]
    vectors = path.descend(operator, start, sparsities, max_iter, model.non_negative)
    return [(chosen[vector != 0], vector[vector != 0]) for vector in vectors]


def _rank_features(budget: Budget, fold: _Fold) -> Record:
    ranking = screening.rank_features(fold.training.open(Serial(budget)), DEFAULT_SPARSITY)
    return {"scores": ranking.scores, "is_approximate": np.array(ranking.is_approximate)}
