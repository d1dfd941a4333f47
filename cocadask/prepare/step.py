"""What a step of preparation must say."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from cocadask.data import Array, Axis, Indices
from cocadask.options.declare import Options
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost
from cocadask.planning.preparation_sizes import block_width
from cocadask.planning.sizes import Shape
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.store.dataset import Reader

# What was done, as JSON values for the provenance. Its "step" says by which step.
Entry = dict[str, Any]
# Gives the variables that a result stores for a step, from the names of the selected features.
Keep = Callable[[Array], Mapping[str, Array]]


@dataclass(frozen=True)
class Outcome:
    columns: Columns
    features: Axis
    entries: list[Entry] = field(default_factory=list)
    keep: Keep = lambda selected: {}
    positions: Indices | None = None  # Of its features among those that came in, if it only drops.


class Work(ABC):
    """A step on one input. Whatever can be refused from the labels has been."""

    normalises: ClassVar[bool] = False  # Whether it takes counts, and removes their depth.

    def after(self, earlier: list["Work"]) -> list["Work"]:
        """All work up to this. A step may take over the one before it, to save a pass."""
        return [*earlier, self]

    def features(self, given: Axis) -> Axis:
        """The features that come out, at most."""
        return given

    def result(self, shape: Shape, budget: Budget) -> Shape:
        """The array that comes out. This is the one that `blocks.rewrite` makes."""
        n, d = shape.n_samples, shape.n_features
        return Shape(n, d, 8, (n, min(block_width(n), d)))

    @abstractmethod
    def cost(self, shape: Shape, budget: Budget) -> Cost: ...

    @abstractmethod
    def run(self, job: Job, columns: Columns, samples: Axis, features: Axis) -> Outcome: ...


@dataclass(frozen=True, kw_only=True)
class Step(Options, ABC):
    """The options of a step, its work on a fit's data and on new samples, and its sentence."""

    title = "Preparation"
    entries: ClassVar[tuple[str, ...]]  # What its entries in the provenance are called.

    def check_beside(self, given: Collection[str]) -> None:
        """Refuse options of other sections, among those `given`, that contradict this step."""

    def check_within(self, column: str) -> None:
        """Refuse what is unsound if features are then ranked within this sample column."""

    @abstractmethod
    def plan(self, samples: Axis, features: Axis) -> Work | None:
        """The work that the options ask for, if any."""

    @staticmethod
    @abstractmethod
    def replay(entry: Entry, fitted: Reader, features: Axis) -> Work | None:
        """The work that treats new samples as the fit's were treated."""

    @staticmethod
    @abstractmethod
    def sentence(entry: Entry) -> str:
        """What was done, for the report."""
