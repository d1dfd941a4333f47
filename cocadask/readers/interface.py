"""What the reader of every format is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from cocadask.data import Axis
from cocadask.options.reading import Reading
from cocadask.readers.input_file import InputFile

Dimension = Literal["sample", "feature"]

# The formats that leave open which of their columns are samples.
TABLES = ("delimited", "xlsx", "Parquet")


class Sink(Protocol):
    """Takes a matrix as it is read, in blocks of about `block_bytes` at most."""

    block_bytes: int

    def append(self, block: Any, along: Dimension) -> None:
        """Add whole samples or whole features, one in each row of a NumPy or SciPy CSR array."""


@dataclass(frozen=True)
class Contents:
    """All that a file holds besides its values."""

    format: str
    samples_in: str
    samples: Axis
    features: Axis
    # The column that was read, if the file holds one sample and does not name it.
    measure: str | None = None
    has_sample_names: bool = True  # An outline may do without.

    @classmethod
    def oriented(cls, format: str, samples_in: str, rows: Axis, columns: Axis) -> "Contents":
        if samples_in == "rows":
            return cls(format, samples_in, samples=rows, features=columns)
        return cls(format, samples_in, samples=columns, features=rows)


Reader = Callable[[InputFile, Reading, Sink], Contents]


def row_dimension(samples_in: str) -> Dimension:
    return "sample" if samples_in == "rows" else "feature"
