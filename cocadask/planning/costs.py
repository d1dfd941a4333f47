"""The tasks, memory and disk of each stage, known from shapes alone."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from cocadask.kernels.estimators.spearman import Rho
from cocadask.options.resources import MIB
from cocadask.planning import sizes
from cocadask.planning.budget import FORMAT_LIBRARIES, PROCESS, Budget, MemoryShortageError
from cocadask.planning.sizes import Shape
from cocadask.solvers.panels import PANEL

_PLACE_BYTES = 2  # Of a sparse code's place in its chunk.
_FETCHED_BYTES = 128 * MIB
# The values of --top and --largest that a refusal tries.
_TOPS, _LARGEST = (20_000, 10_000, 5000, 2000, 1000, 500), (1000, 500, 200, 100, 50, 20, 10)


@dataclass(frozen=True)
class StageCost:
    name: str
    tasks: int  # For the solver, the tasks of one product.
    task_bytes: int
    disk_bytes: int
    operator: str | None = None  # What a solver works on.
    cause: str = ""  # What makes it large, if its name does not tell.

    @property
    def description(self) -> str:
        return f"the stage {self.name!r} {self.cause}".rstrip()


class Advice(NamedTuple):
    """Values of an option that may lower a cost, the least change first. A refusal tries them."""

    option: str
    values: Sequence[object]


@dataclass(frozen=True)
class Cost:
    """What some stages need. Their block sizes follow the budget, so they are a function of it."""

    stages: Callable[[Budget], list[StageCost]] = lambda budget: []
    least_task: int = 0  # The bytes of the smallest task that they can run in.
    kept: int = 0  # Bytes that the client keeps until the job ends.
    working: int = 0  # Further bytes of the client, while they run.
    advice: tuple[Advice, ...] = ()
    name: str = "the client's work"  # What a refusal calls it, if it has no stage.
    terms: tuple["Cost", ...] = ()  # If it is a sum.

    def __add__(self, later: "Cost") -> "Cost":
        return Cost(
            lambda budget: self.stages(budget) + later.stages(budget),
            max(self.least_task, later.least_task),
            self.kept + later.kept,
            max(self.working, later.working),
            self.advice + later.advice,
            terms=(self.terms or (self,)) + (later.terms or (later,)),
        )

    def advising(self, option: str, *values: object) -> "Cost":
        return replace(self, advice=(*self.advice, Advice(option, values)))

    def within(self, name: str) -> "Cost":
        """The cost of the same stages in `Job.within(name)`."""
        return replace(
            self,
            stages=lambda b: [replace(s, name=f"{name}-{s.name}") for s in self.stages(b)],
            terms=tuple(term.within(name) for term in self.terms),
        )

    def disk_bytes(self, budget: Budget) -> int:
        return sum(stage.disk_bytes for stage in self.stages(budget))

    def fit(self, budget: Budget) -> Budget:
        try:
            return budget.fitted(self.least_task, self.kept + self.working)
        except MemoryShortageError as shortage:
            shares = self._shares(self.fit(replace(budget, memory=shortage.needed)))
            raise MemoryShortageError(budget, shortage.needed, shares) from None

    def _shares(self, budget: Budget) -> dict[str, int]:
        """What the least memory is for, in a budget that has just enough."""
        terms, shares = self.terms or (self,), Counter[str]()

        def add(term: Cost, size: int) -> None:
            stages = term.stages(budget)
            shares[stages[-1].description if stages else term.name] += size

        hungriest = max(terms, key=lambda term: term.least_task)
        add(hungriest, self.least_task * (budget.slots if budget.shared else budget.threads))
        shares["Python and its libraries"] = PROCESS
        if budget.shared:  # Otherwise the bound is a worker's, and does not cover the client.
            shares["Python and its libraries"] += PROCESS * budget.processes + budget.libraries
            add(max(terms, key=lambda term: term.working), self.working)
            for term in terms:
                add(term, term.kept)
        return shares

    def in_one_task(self, budget: Budget) -> Budget | None:
        """The budget in which one task can run all these stages in memory, if it can."""
        inner = budget.of_one_task(self.kept + self.working)
        inner = budget.of_one_task(inner.reserved + self.disk_bytes(inner))
        return inner if inner.task >= self.least_task else None


@dataclass(frozen=True)
class Problem:
    """The features that are analysed, at most, among those of a prepared input."""

    source: Shape  # The input, with the estimator of the largest codes. It sets the blocks.
    shape: Shape
    is_matrix_free: bool = False
    n_studies: int = 0  # If features are ranked within them.

    @property
    def size(self) -> int:
        return self.shape.n_features

    def of_codes(self, name: str) -> Cost:
        """A stage that writes the codes of all samples, which are sparse if the input is."""
        shape, is_whole = self.shape, self.shape.n_samples == self.source.n_samples
        if shape.n_stored and is_whole and not self.n_studies and isinstance(shape.estimator, Rho):
            return self.by_blocks(name, self.size, 0, shape.code_size + _PLACE_BYTES)
        return self.by_blocks(name, self.size, shape.code_size)

    def by_blocks(
        self, name: str, n_features: int, value_bytes: float, stored_bytes: int = 0
    ) -> Cost:
        """A stage that reads whole features, and writes some bytes for each value.

        Of a sparse input, it may write further bytes for each value that is stored.
        """

        def stages(budget: Budget) -> list[StageCost]:
            width = sizes.block_width(self.source, budget)
            n_values = self.shape.n_samples * n_features
            disk = ceil(n_values * value_bytes)
            disk += min(n_values, self.source.n_stored or 0) * stored_bytes
            memory = sizes.block_bytes(self.source, width)
            return [StageCost(name, ceil(n_features / width), memory, disk)]

        return Cost(stages, sizes.block_bytes(self.source, 1))


def lay_out(shape: Shape, name: str = "relayout") -> Cost:
    """Holding an input's labels, and copying it into narrower chunks if that is needed."""

    def stages(budget: Budget) -> list[StageCost]:
        width = sizes.block_width(shape, budget)
        if not sizes.needs_relayout(shape, width, budget):
            return []
        n, d, rows = shape.n_samples, shape.n_features, sizes.band_rows(shape, width, budget)
        tasks = ceil(n / rows) * ceil(d / sizes.band_columns(shape, width))
        memory = sizes.band_bytes(shape, width, rows)
        return [StageCost(name, tasks, memory, n * d * shape.itemsize)]

    labels = Cost(kept=sizes.label_bytes(shape), name="the labels of samples and features")
    return Cost(stages, sizes.least_reading_bytes(shape), name="reading the input") + labels


def encode(problem: Problem, is_refit: bool = True) -> Cost:
    """A refit reads a subset or a shuffle, and so has dense codes whatever the input."""
    name, size = problem.shape.estimator.stage, problem.shape.code_size
    cost = problem.by_blocks(name, problem.size, size) if is_refit else problem.of_codes(name)
    return cost.advising("top", *(top for top in _TOPS if top < problem.size))


def distribution(problem: Problem, n_selected: int) -> Cost:
    """Sorted zeros are compressed to less than a hundredth."""
    size = problem.source.itemsize
    if problem.source.n_stored is None:
        return problem.by_blocks("distribution", n_selected, size)
    return problem.by_blocks("distribution", n_selected, size / 100, size)


def correlate(problem: Problem) -> Cost:
    shape, size = problem.shape, problem.size

    def stages(budget: Budget) -> list[StageCost]:
        tile = min(sizes.tile_size(shape, size, False, budget), size)
        sides, panel = ceil(size / tile), min(PANEL, size)
        tiles, stored = sides * (sides + 1) // 2, 8 * sides * tile * ceil(size / panel) * panel
        return [StageCost("correlate", tiles, sizes.tile_bytes(shape, tile, False), stored)]

    least = sizes.tile_bytes(shape, min(PANEL, size), has_gaps=True)
    return Cost() if problem.is_matrix_free else Cost(stages, least)


def on_one_worker(size: int, solver_bytes: int, budget: Budget) -> Budget | None:
    """The budget of a worker's task that holds a stored matrix and its solver, if one can."""
    inner = budget.of_one_task(solver_bytes)
    return inner if budget.processes and sizes.matrix_fits_client(size, inner) else None


def fetched_columns(size: int, budget: Budget) -> int:
    """Columns of a matrix in panels that the client may keep, in memory that no task needs."""
    sharing = sizes.stored_sharing(size, budget)
    spare = budget.task * budget.slots - sharing.task_bytes * sharing.tasks
    # On their way to the client, columns exist up to four times more.
    room = min(_FETCHED_BYTES, max(0, spare) // 5) if budget.shared else _FETCHED_BYTES
    return min(room // (8 * size), size)


def solve(problem: Problem, solver_bytes: int, may_gather: bool = False) -> Cost:
    """Products with the operator, for a solver that works in some bytes of the client.

    If it `may_gather` the matrix, it runs on a worker that has room for both.
    """
    shape, size = problem.shape, problem.size

    def stages(budget: Budget) -> list[StageCost]:
        if problem.is_matrix_free:
            sharing, name = sizes.matrix_free_sharing(shape, size, budget), "matrix-free, on ranks"
        elif sizes.matrix_fits_client(size, budget):
            return [StageCost("solve", 1, 8 * size**2, 0, "stored matrix, loaded into memory")]
        elif may_gather and on_one_worker(size, solver_bytes, budget):
            held = 8 * size**2 + solver_bytes
            return [StageCost("solve", 1, held, 0, "stored matrix, loaded by one worker")]
        else:
            sharing, name = sizes.stored_sharing(size, budget), "stored matrix, in panels"
        name += " that tasks keep in memory" if sharing.held else " read for each product"
        return [StageCost("solve", sharing.tasks, sharing.task_bytes, 0, name)]

    if problem.is_matrix_free:
        least = sizes.matrix_free_bytes(shape, size)
        return Cost(stages, least, working=solver_bytes).advising("matrix", "stored")
    return Cost(stages, sizes.panel_bytes(size), working=solver_bytes).advising("matrix", "free")


def refits(name: str, count: int, each: Cost, in_turn: bool = False) -> Cost:
    """Whole fits: side by side if each fits in a task, and otherwise in turn."""

    def stages(budget: Budget) -> list[StageCost]:
        inner = each.in_one_task(budget) if count > 1 and not in_turn else None
        parts = each.stages(inner or budget)
        operator = next((part.operator for part in parts if part.operator), None)
        memory = max(part.task_bytes for part in parts) + (inner.reserved if inner else 0)
        disk = 0 if inner else each.disk_bytes(budget)
        return [StageCost(name, count, min(memory, budget.task), disk, operator)]

    return replace(each, stages=stages, terms=())


def groups(count: int, each: Cost, in_turn: bool, found: int) -> Cost:
    """A whole fit for each group, which saves the bytes that it has `found`."""
    fits, total = refits("groups", count, each, in_turn), count * found

    def stages(budget: Budget) -> list[StageCost]:
        (stage,) = fits.stages(budget)
        return [replace(stage, disk_bytes=stage.disk_bytes + total, cause=_of_groups(count))]

    return replace(fits, stages=stages).advising("largest", *(n for n in _LARGEST if n < count))


def tune(each: Cost, problem: Problem, folds: int) -> Cost:
    """Cross-validation, in which `each` makes one of the two matrices of a fold."""
    path = sizes.path_bytes(problem.size)
    solving = solve(problem, 0)

    def stages(budget: Budget) -> list[StageCost]:
        memory = max(part.task_bytes for part in each.stages(budget))
        (solver,) = solving.stages(budget.of_one_task(path))
        return [
            StageCost("folds", 2 * folds, memory, 2 * folds * each.disk_bytes(budget)),
            replace(solver, name="tune", tasks=folds, task_bytes=solver.task_bytes + path),
        ]

    return Cost(stages, max(each.least_task, solving.least_task + path), advice=solving.advice)


def score(shape: Shape, n_components: int, n_groups: int = 1) -> Cost:
    """Scoring every sample on `n_components` of each group."""
    n, d, count = shape.n_samples, shape.n_features, n_groups * n_components
    sums = 8 * count * (2 * shape.band + d)  # A task's, with its weights.
    memory, cause = sizes.SCORE_BYTES + sums, _of_groups(n_groups)
    stage = StageCost("score", ceil(n / shape.band), memory, 16 * n * count, cause=cause)
    # A task's room is free again when the client joins the scores.
    kept = 3 * 8 * count * n + sizes.component_bytes(d, count) - sums
    cost = Cost(lambda budget: [stage], memory, kept)
    return cost.advising("score", "own") if n_groups > 1 else cost


def score_own(shape: Shape, n_components: int, n_loadings: int) -> Cost:
    """Scoring every sample on its own group's components. All groups have `n_loadings` together."""
    cost, terms = score(shape, n_components), 3 * 8 * n_loadings
    return replace(
        cost,
        stages=lambda b: [replace(s, task_bytes=s.task_bytes + terms) for s in cost.stages(b)],
        least_task=cost.least_task + terms,
        kept=cost.kept + terms,
    )


def _of_groups(count: int) -> str:
    return f"with all {count:,} groups" if count > 1 else ""


def report(n_samples: int, n_components: int) -> Cost:
    """Drawing the report and writing the tables, once the result is stored."""
    kept = FORMAT_LIBRARIES + 16 * MIB + (600 + 60 * n_components) * n_samples
    return Cost(kept=kept, name="the report")
