"""All the options of a fit, apart from where it runs."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Self

from cocadask.errors import InputError
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.options.declare import Options
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.programs import DEFAULT_TOP, MOST_PROGRAMS, Programs
from cocadask.options.reading import Reading
from cocadask.options.resources import Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning
from cocadask.prepare.pipeline import STEPS
from cocadask.prepare.step import Step

_ONLY_OF_FIT = "estimator", "compare", "permutations", "folds", "max_sparsity"


@dataclass(frozen=True)
class Analysis:
    model: Model = field(default_factory=Model)
    features: Features = field(default_factory=Features)
    grouping: Grouping = field(default_factory=Grouping)
    checks: Checks = field(default_factory=Checks)
    tuning: Tuning = field(default_factory=Tuning)
    reading: Reading = field(default_factory=Reading)
    preparation: tuple[Step, ...] = tuple(step() for step in STEPS)
    strategy: Strategy = field(default_factory=Strategy)
    programs: Programs | None = None  # If the components are gene programs.

    def __post_init__(self) -> None:
        for name in self.model.dense_options if self.strategy.matrix == "free" else ():
            raise InputError(
                f"{Model.named(name)} asks for a method that needs the whole matrix, and "
                f"{Strategy.named('matrix')} is 'free'. Change one of them."
            )
        given = {name for section in self.sections() for name in section.identity()}
        for step in self.preparation:
            step.check_beside(given)
        if self.checks.compare and self.features.estimator == "pearson":
            raise InputError(
                f"{Checks.named('compare')} sets Pearson beside the ranks, and "
                f"{Features.named('estimator')} is 'pearson' already. Leave out one of them."
            )
        for name in self.tuning.identity().keys() - {"seed"} if not self.model.is_tuned else ():
            raise InputError(
                f"{Tuning.named(name)} has no effect unless {Model.named('sparsity')} is 'auto'."
            )

    @classmethod
    def kinds(cls) -> list[type[Options]]:
        return [type(section) for section in cls().sections()]

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Build every section from flat names and values, ignoring those of other options."""
        parts: dict[str, Any] = {
            name: tuple(step.pick(values) for step in STEPS)
            if name == "preparation"
            else part.pick(values)
            for name, part in vars(cls()).items()
            if part is not None
        }
        return cls(**parts)

    @classmethod
    def pick_programs(cls, values: Mapping[str, Any]) -> Self:
        """The analysis of `cocadask programs`, from the names and values of its options."""
        programs = Programs.pick(values)
        method = {"estimator": "normal", "deflation": "schur", "non_negative": True}
        analysis = cls.pick({**values, **method, "n_components": programs.n_components or 1})
        return replace(analysis, programs=programs)

    @property
    def top(self) -> int | None:
        return self.features.top or (DEFAULT_TOP if self.programs else None)

    @property
    def noun(self) -> str:
        return "program" if self.programs else "component"

    @property
    def most_components(self) -> int:
        is_open = self.programs is not None and self.programs.n_components is None
        return MOST_PROGRAMS if is_open else self.model.n_components

    def sections(self) -> list[Options]:
        parts = filter(None, vars(self).values())
        return [each for part in parts for each in (part if part is self.preparation else [part])]

    def sparsities(self, size: int) -> list[int]:
        """The most features that each component can have, of `size`."""
        if self.programs:
            return [self.programs.max_size] * self.most_components
        widest = self.tuning.max_sparsity * self.model.is_tuned
        return [widest or self.model.sparsity_of(i, size) for i in range(self.model.n_components)]

    @property
    def resamples(self) -> bool:
        return bool(self.model.is_tuned or self.checks.stability or self.checks.permutations)

    @property
    def samples_needed(self) -> int:
        """The least number of samples that leaves enough in every fold and half-sample."""
        parts = max(self.tuning.folds * self.model.is_tuned, 2 * bool(self.checks.stability))
        return MIN_SAMPLES * parts

    def too_few_samples(self, found: str) -> InputError:
        what, remedy = "Half-samples", "Leave out --stability"
        if self.model.is_tuned:
            what, remedy = f"{self.tuning.folds} folds", "Lower --folds, or give the sparsity"
        return InputError(f"{what} need {self.samples_needed} samples, and {found}. {remedy}.")


def options_of(command: str) -> list[tuple[type[Options], Field[Any]]]:
    """The options that `fit` or `programs` takes, each with its section."""
    every = [(kind, option) for kind in Analysis.kinds() for option in fields(kind)]
    if command == "fit":
        return every
    own = [(Programs, option) for option in fields(Programs)]
    return own + [(k, o) for k, o in every if k is not Model and o.name not in _ONLY_OF_FIT]
