"""Which cells are numbers, and the fast conversion of many of them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from cocadask.data import Floats

_MISSING = ("NA", "N/A", "NaN", "null", "None", "<NA>", "-", "--", "---", ".", "?")
_SPREADSHEET_ERRORS = ("#N/A", "#NUM!", "#DIV/0!", "#VALUE!")
MISSING = frozenset(
    spelling
    for word in ("", *_MISSING, *_SPREADSHEET_ERRORS)
    for spelling in (word, word.lower(), word.upper(), word.title())
)

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)", re.I | re.A
)
# Anything that was meant as a number, readable or not: 1,234.5, 12%, <0.01, (3), $4.
_NUMERAL = re.compile(
    r"[-+\u2212\u2013<>=~($\u20ac\xa3'\s]*(?:[.,]?\d[\d.,'\u2019\s]*(?:e[-+]?\d+)?|inf)[-%)\u20ac\s]*",
    re.I,
)
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")
_SWAP_MARKS = bytes.maketrans(b",.", b".,")


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return cell not in MISSING and not is_numeral(cell)


def is_fraction(cell: str) -> bool:
    return ("." in cell or "," in cell) and is_numeral(cell)


def may_be_thousands(cell: str) -> bool:
    """Whether the comma of a number such as 1,234 could mark decimals or thousands."""
    return _THOUSANDS.fullmatch(cell) is not None


def parse_cell(cell: str, decimal_comma: bool) -> float | None:
    """The value of one cell: NaN if it is missing, and None if it is not a number."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if cell in MISSING:
        return math.nan
    if decimal_comma:
        cell = cell.encode().translate(_SWAP_MARKS).decode()
    return float(cell) if _NUMBER.fullmatch(cell) else None


def parse_cells(texts: Sequence[str], decimal_comma: bool) -> Floats | None:
    """The tab-separated cells of all `texts` in turn, or None if some cell needs a closer look.

    Arrow has a cost for each column, which dominates at thousands of samples. So it is given the
    cells as one long column.
    """
    import pyarrow as pa
    from pyarrow import csv

    column = "\n".join([*texts, ""]).encode().replace(b"\t", b"\n")
    try:
        table = csv.read_csv(
            pa.py_buffer(column),
            csv.ReadOptions(column_names=["value"], use_threads=False),
            csv.ParseOptions(delimiter="\t", quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={"value": pa.float64()},
                null_values=list(MISSING),
                decimal_point="," if decimal_comma else ".",
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow's other ways to NumPy import pandas, which takes longer than reading most files.
    tensors = [batch.to_tensor(null_to_nan=True) for batch in table.to_batches()]
    return np.concatenate([tensor.to_numpy().ravel() for tensor in tensors])
