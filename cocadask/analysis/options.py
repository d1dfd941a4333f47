"""All the options of a fit, apart from where it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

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

    def __post_init__(self) -> None:
        for name in self.model.dense_options if self.strategy.matrix == "free" else ():
            raise InputError(
                f"{Model.named(name)} asks for a method that needs the whole matrix, and "
                f"{Strategy.named('matrix')} is 'free'. Change one of them."
            )
        if self.checks.compare and self.features.estimator == "pearson":
            raise InputError(
                f"{Checks.named('compare')} sets Pearson beside Spearman, and "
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
        }
        return cls(**parts)

    def sections(self) -> list[Options]:
        parts = vars(self).values()
        return [each for part in parts for each in (part if part is self.preparation else [part])]

    def sparsities(self, size: int) -> list[int]:
        """The most features that each component can have, of `size`."""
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
