"""All the options of an analysis, apart from where it runs."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cocadask.errors import InputError
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.options.declare import Options
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.reading import Reading
from cocadask.options.resources import Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning
from cocadask.prepare.pipeline import STEPS
from cocadask.prepare.step import Step

if TYPE_CHECKING:
    from cocadask.analysis.methods.base import Method

# The sections that every method has, beside its own.
SECTIONS: tuple[type[Options], ...] = Features, Grouping, Checks, Tuning, Reading, *STEPS, Strategy


@dataclass(frozen=True)
class Analysis:
    method: "Method"
    features: Features = field(default_factory=Features)
    grouping: Grouping = field(default_factory=Grouping)
    checks: Checks = field(default_factory=Checks)
    tuning: Tuning = field(default_factory=Tuning)
    reading: Reading = field(default_factory=Reading)
    preparation: tuple[Step, ...] = tuple(step() for step in STEPS)
    strategy: Strategy = field(default_factory=Strategy)

    def __post_init__(self) -> None:
        self.method.check(self)
        given = {name for section in self.sections() for name in section.identity()}
        for step in self.preparation:
            step.check_beside(given)
            if self.grouping.within is not None:
                step.check_within(self.grouping.within)

    def sections(self) -> list[Options]:
        shared = self.features, self.grouping, self.checks, self.tuning, self.reading
        return [self.method.options, *shared, *self.preparation, self.strategy]

    @property
    def model(self) -> Model:
        """For the parts that only `fit` and `tune` have."""
        assert isinstance(self.method.options, Model)
        return self.method.options

    @property
    def top(self) -> int | None:
        return self.features.top or self.method.default_top

    @property
    def resamples(self) -> bool:
        return bool(self.method.is_tuned or self.checks.stability or self.checks.permutations)

    @property
    def n_parts(self) -> int:
        """Into how many folds or halves the samples are split, at most."""
        if self.method.is_tuned:
            return self.tuning.folds
        return 2 if self.checks.stability else 1

    @property
    def samples_needed(self) -> int:
        return MIN_SAMPLES * self.n_parts

    def too_few_samples(self, found: str) -> InputError:
        what, remedy = "Half-samples", "Leave out --stability"
        if self.method.is_tuned:
            what, remedy = f"{self.tuning.folds} folds", "Lower --folds, or give the sparsity"
        return InputError(f"{what} need {self.samples_needed} samples, and {found}. {remedy}.")
