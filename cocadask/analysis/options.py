"""All the options of a fit, apart from where it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from cocadask.errors import InputError
from cocadask.options.declare import Options
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.preparation import Preparation
from cocadask.options.reading import Reading
from cocadask.options.resources import Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning


@dataclass(frozen=True)
class Analysis:
    model: Model = field(default_factory=Model)
    features: Features = field(default_factory=Features)
    grouping: Grouping = field(default_factory=Grouping)
    checks: Checks = field(default_factory=Checks)
    tuning: Tuning = field(default_factory=Tuning)
    reading: Reading = field(default_factory=Reading)
    preparation: Preparation = field(default_factory=Preparation)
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

    def tuned(self, model: Model) -> "Analysis":
        """The analysis once cross-validation has settled its model."""
        return replace(self, model=model, tuning=Tuning(seed=self.tuning.seed))

    @classmethod
    def kinds(cls) -> list[type[Options]]:
        return [type(group) for group in cls().groups()]

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Build every group from flat names and values, ignoring those of other options."""
        groups: list[Any] = [kind.pick(values) for kind in cls.kinds()]
        return cls(*groups)

    def groups(self) -> list[Options]:
        return [getattr(self, group.name) for group in fields(self)]
