"""The tasks, memory and disk that a job will take, known from shapes alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil

from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.solvers.panels import PANEL


@dataclass(frozen=True)
class Work:
    """A job, as far as its cost depends on it."""

    shape: sizes.Shape
    size: int  # Features that are correlated, at most.
    n_components: int = 0  # 0 if the job ends with the matrix.
    n_selected: int = 0  # Features with a non-zero loading, at most.
    free: bool = False
    client_extra: int = 0  # What a method that works on the client needs there.
    folds: int = 0
    only_tunes: bool = False
    refits: Mapping[str, int] = field(default_factory=dict)  # How many each stage makes.


@dataclass(frozen=True)
class StageCost:
    name: str
    tasks: int  # For the solver, the tasks of one product.
    task_bytes: int
    disk_bytes: int


@dataclass(frozen=True)
class Forecast:
    work: Work
    budget: Budget
    stages: list[StageCost]
    operator: str | None

    @property
    def disk_bytes(self) -> int:
        return sum(stage.disk_bytes for stage in self.stages)


def forecast(work: Work, budget: Budget) -> Forecast:
    """Fit the budget to the work, or refuse it with the amount of memory that would do."""
    shape, size = work.shape, work.size
    n, d = shape.n_samples, shape.n_features
    client = sizes.client_bytes(shape, size, work.n_components) + work.client_extra
    budget = budget.fitted(_least_task(work), client)

    width = sizes.block_width(shape, budget)
    block = sizes.block_bytes(shape, width)
    stages = relayout_cost("relayout", shape, budget)
    if size < d:
        stages.append(StageCost("survey", ceil(d / width), block, 0))
    name = "standardise" if shape.estimator == "pearson" else "rank"
    stages.append(StageCost(name, ceil(size / width), block, n * size * shape.code_size))
    if not work.free:
        tile = min(sizes.tile_size(shape, size, False, budget), size)
        sides = ceil(size / tile)
        tiles, stored = sides * (sides + 1) // 2, 8 * sides * tile * ceil(size / PANEL) * PANEL
        stages.append(StageCost("correlate", tiles, sizes.tile_bytes(shape, tile, False), stored))
    if not work.n_components:
        return Forecast(work, budget, stages, None)

    operator, solve = _solving(work, budget)
    selected = work.n_selected
    one_fit = sum(stage.disk_bytes for stage in stages if stage.name in (name, "correlate"))
    stages.append(solve)
    if work.folds or work.refits:
        copy = n * size * shape.itemsize if 2 * size <= d else 0
        stages += [StageCost("compact", ceil(size / width), block, copy)] * bool(copy)
    if work.folds:
        need = min(sum(bytes_in_one_task(work)), budget.task)
        stages.append(StageCost("folds", 2 * work.folds, block, 2 * work.folds * one_fit))
        stages.append(StageCost("tune", work.folds, need, 0))
    if work.only_tunes:
        stages = [stage for stage in stages if stage.name not in ("correlate", "solve")]
        return Forecast(work, budget, stages, operator)
    for stage, count in work.refits.items():
        need = sum(bytes_in_one_task(work))
        stages.append(
            StageCost(stage, count, min(need, budget.task), one_fit * (need > budget.task))
        )
    stages += [
        StageCost("score", ceil(n / shape.slab), sizes.SCORE_BYTES, 16 * n * work.n_components),
        StageCost("distribution", ceil(selected / width), block, n * selected * shape.itemsize),
    ]
    return Forecast(work, budget, stages, operator)


def relayout_cost(name: str, shape: sizes.Shape, budget: Budget) -> list[StageCost]:
    """The stage that copies the input into narrower chunks, if that is needed."""
    width = sizes.block_width(shape, budget)
    if not sizes.needs_relayout(shape, width):
        return []
    n, d, rows = shape.n_samples, shape.n_features, sizes.band_rows(shape, width, budget)
    tasks = ceil(n / rows) * ceil(d / sizes.band_columns(shape, width))
    return [StageCost(name, tasks, sizes.band_bytes(shape, width, rows), n * d * shape.itemsize)]


def bytes_in_one_task(work: Work) -> tuple[int, int]:
    """What a whole fit in memory holds throughout, and the least that it works in besides."""
    shape, size = work.shape, work.size
    matrix = 0 if work.free else 8 * size**2
    solver = sizes.solver_bytes(size, work.n_components) + work.client_extra
    return shape.n_samples * size * shape.code_size + matrix + solver, _least_task(work)


def _least_task(work: Work) -> int:
    shape, size = work.shape, work.size
    least = [sizes.least_reading_bytes(shape)]
    if work.free:
        operator = sizes.free_bytes(shape, size)
    else:
        operator = sizes.panel_bytes(size)
        least.append(sizes.tile_bytes(shape, min(PANEL, size), has_gaps=True))
    if work.n_components:
        least += [sizes.SCORE_BYTES, operator]
    if work.folds:  # Each fold's solver runs in a task.
        least.append(operator + sizes.solver_bytes(size, sizes.PATH_VECTORS))
    return max(least)


def _solving(work: Work, budget: Budget) -> tuple[str, StageCost]:
    shape, size = work.shape, work.size
    if work.free:
        sharing = sizes.free_sharing(shape, size, budget)
        operator = "matrix-free, on ranks"
    elif sizes.matrix_fits_client(size, budget):
        return "stored matrix, loaded into memory", StageCost("solve", 1, 8 * size**2, 0)
    else:
        sharing = sizes.stored_sharing(size, budget)
        operator = "stored matrix, in panels"
    operator += " that tasks keep in memory" if sharing.held else " read for each product"
    return operator, StageCost("solve", sharing.tasks, sharing.task_bytes, 0)
