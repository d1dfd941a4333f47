"""All the options of a fit, apart from where it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from cocadask.errors import InputError
from cocadask.options.declare import Options
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.reading import Reading
from cocadask.options.resources import Strategy


@dataclass(frozen=True)
class Analysis:
    reading: Reading = field(default_factory=Reading)
    features: Features = field(default_factory=Features)
    model: Model = field(default_factory=Model)
    strategy: Strategy = field(default_factory=Strategy)

    def __post_init__(self) -> None:
        for name in self.model.dense_options if self.strategy.matrix == "free" else ():
            raise InputError(
                f"This {Model.named(name)} needs the whole matrix, and {Strategy.named('matrix')} "
                "is 'free'. Change one of them."
            )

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
