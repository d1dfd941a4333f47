"""What the parts of a plan hand on to each other. Each field is set by the part that finds it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from cocadask.data import Array, Axis, Data, Indices
from cocadask.options.model import Model
from cocadask.prepare.pipeline import Prepared
from cocadask.runtime.job import Job
from cocadask.solvers.programs.noise import Noise
from cocadask.stages.columns import Columns
from cocadask.stages.encode import Codes
from cocadask.stages.survey import Survey
from cocadask.store.output import Output

if TYPE_CHECKING:
    from cocadask.analysis.methods.base import Method
    from cocadask.analysis.studies import Studies


@dataclass
class Fitting:
    """One set of samples, from its codes to its components."""

    job: Job
    method: "Method" = field(init=False)  # As it applies to the usable features.
    codes: Codes = field(init=False)
    kept: Survey = field(init=False)  # One entry for each of codes.rows.
    values: Columns = field(init=False)  # The same features, for whatever is fitted again.
    noise: Noise = field(init=False)  # What gene programs must pass.
    n_searched: int = field(default=0, init=False)  # If the components were chosen among more.
    variables: dict[str, Array] = field(default_factory=dict, init=False)  # To be stored.

    @property
    def model(self) -> Model:
        """For the parts that only `fit` has."""
        assert isinstance(self.method.options, Model)
        return self.method.options


AnyFitting = TypeVar("AnyFitting", bound=Fitting)


@dataclass
class Run(Fitting):
    """A whole job, from its input to its output."""

    data: Data
    key: str  # To the values.
    output: Output
    axes: dict[str, Axis] = field(default_factory=dict, init=False)  # To be stored.
    prepared: Prepared = field(init=False)
    studies: "Studies | None" = field(default=None, init=False)
    columns: Columns = field(init=False)  # All prepared features, in the samples that take part.
    depth: dict[str, Array] = field(
        default_factory=dict, init=False
    )  # Of counts, for a fit to store.
    chosen: Indices = field(init=False)  # Those of them that are encoded.
    surveyed: Survey | None = field(default=None, init=False)  # All of them, if some are chosen.
