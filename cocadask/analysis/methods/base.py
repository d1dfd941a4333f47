"""What a method must say: its options, how it plans and refits, and how its results are shown."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

from cocadask.analysis.options import SECTIONS, Analysis
from cocadask.analysis.state import AnyFitting
from cocadask.data import Floats, Indices
from cocadask.errors import InputError
from cocadask.options.declare import Options
from cocadask.options.features import Features
from cocadask.options.reading import Reading
from cocadask.options.resources import Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.pipeline import STEPS
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns


class Figure(NamedTuple):
    """A number that is shown for each component."""

    variable: str
    heading: str
    format: str
    per: str | None = None  # A variable that it is divided by.


@dataclass(frozen=True)
class Presentation:
    """How the terminal, the report and the tables speak of a method's results."""

    noun: str
    title: str
    definition: str  # It follows "A component is".
    in_terminal: tuple[Figure, ...]  # Each is shown if a result has it,
    in_overview: tuple[Figure, ...]  # and so on the report's first screen.
    most_shown: int
    if_unconverged: str  # The remedy.
    note: str = ""  # Under the report's first table.
    # Whether features are ranked and listed by membership, since loadings say little of them.
    by_membership: bool = False
    # Whether a component that adds little variance to the earlier ones is worth a caution.
    should_add_variance: bool = True


@dataclass(frozen=True)
class Method(ABC):
    """A way to find components in a correlation matrix, with its own options."""

    options: Options

    name: ClassVar[str]
    search_version: ClassVar[int] = 1  # It rises whenever the same job gives other components.
    presentation: ClassVar[Presentation]
    own_options: ClassVar[type[Options]]
    fixed: ClassVar[Mapping[str, Any]] = {}  # What it always does, in the words of `fit`.
    unused: ClassVar[tuple[str, ...]] = ()  # Options of the shared sections that it lacks.
    default_top: ClassVar[int | None] = None
    # Whether it leaves out copies of a feature, and features that a group hardly has.
    is_selective: ClassVar[bool] = False

    @classmethod
    def declared(cls) -> list[tuple[type[Options], Field[Any]]]:
        """The options that its command takes, each with its section."""
        every = ((kind, option) for kind in (cls.own_options, *SECTIONS) for option in fields(kind))
        return [(kind, o) for kind, o in every if o.name not in (*cls.fixed, *cls.unused)]

    @classmethod
    def analysis(cls, values: Mapping[str, Any]) -> Analysis:
        """Build every section from flat names and values, ignoring those of other options."""
        values = {**values, **cls.fixed}
        return Analysis(
            cls(cls.own_options.pick(values)),
            Features.pick(values),
            Grouping.pick(values),
            Checks.pick(values),
            Tuning.pick(values),
            Reading.pick(values),
            tuple(step.pick(values) for step in STEPS),
            Strategy.pick(values),
        )

    @classmethod
    def used(cls, recorded: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the recorded options that bear on its result."""
        names = {option.name for _, option in cls.declared()}
        return {name: value for name, value in recorded.items() if name in names} | dict(cls.fixed)

    @property
    def covariance(self) -> bool:
        """Whether features are weighted by their standard deviations."""
        return False

    @property
    def psd(self) -> bool:
        """Whether the matrix is first projected onto the positive semidefinite ones."""
        return False

    @property
    def needs_whole_matrix(self) -> bool:
        return False

    @property
    def is_tuned(self) -> bool:
        """Whether it cross-validates."""
        return False

    @property
    @abstractmethod
    def most_components(self) -> int: ...

    @property
    @abstractmethod
    def features_needed(self) -> int: ...

    @abstractmethod
    def most_selected(self, size: int, analysis: Analysis) -> int:
        """The most loadings that all components can have, among `size` features."""

    @abstractmethod
    def check(self, analysis: Analysis) -> None:
        """Refuse options of other sections that contradict its own."""

    @abstractmethod
    def check_shape(self, n_samples: int, n_features: int) -> None:
        """Refuse data that are too small for the options."""

    @abstractmethod
    def narrowed(self, kept: Indices, n_features: int, n_samples: int) -> Self:
        """The method for the features that were kept, of `n_features` in the input."""

    @abstractmethod
    def in_subset(self, usable: Indices, n_features: int) -> Self:
        """The method for some of the samples, among which fewer features may be usable."""

    @abstractmethod
    def add_search(self, plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
        """Plan the way from codes to loadings. It leaves no variables if it finds nothing."""

    def add_checks(self, plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:  # noqa: B027
        """Plan the checks that only this method has."""

    @abstractmethod
    def refit_cost(self, problem: Problem, analysis: Analysis) -> Cost: ...

    @abstractmethod
    def refit(self, job: Job, columns: Columns, analysis: Analysis, count: int) -> Floats:
        """The loadings in a resample, among which `count` of the whole fit's are sought."""

    def none_found(self, where: str) -> InputError:
        return InputError(f"No {self.presentation.noun} was found{where}.")
