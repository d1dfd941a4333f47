"""Warn of names that are probably damaged, or not those of samples and features."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain

from cocadask.errors import counted, listing, warn
from cocadask.readers.annotations import check_numbers
from cocadask.readers.interface import Contents
from cocadask.readers.text.one_sample import TALLY

# The months that gene symbols resemble: FEB3, MARCH1, APR3, SEPT2, OCT4, NOV1, DEC1.
_MONTH = "(feb|mar|apr|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?-{_MONTH}(-\d\d|-\d{{4}})?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d|\d\d?/\d\d?/\d{{4}}", re.I
)
# Spreadsheet totals, and the tallies of unassigned reads that HTSeq and STAR add.
_TOTAL = re.compile(rf"(Grand )?([Tt]otals?|TOTALS?)|Sum|Mean|Average|(?!ambiguous$)({TALLY})")
_SYMBOL_KEY = re.compile(r"symbol|name|identifier|^gene$|^description$", re.I)


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def check_names(name: str, contents: Contents) -> None:
    """Names are kept exactly as they are; these warnings tell the user what to repair."""
    features = contents.features
    symbols = [values for key, values in features.annotations.items() if _SYMBOL_KEY.search(key)]
    check_symbols(name, chain(features.names, *(v for v in symbols if v.dtype.kind == "O")))
    axes = {"sample": contents.samples, "feature": features}
    # A file of one measure will name its sample.
    if contents.measure is not None or not contents.has_sample_names:
        del axes["sample"]
    for noun, axis in axes.items():
        check_numbers(name, axis)
        if blank := int((axis.names == "").sum()):
            warn(f"{name} has {counted(blank, noun)} without a name, kept with an empty one.")
        if totals := list(filter(_TOTAL.fullmatch, axis.names)):
            warn(
                f"{name} has {listing(totals)} among its {noun}s. "
                "Remove them from the file if they are totals."
            )
    if twice := repeated(filter(None, contents.samples.names)):
        warn(f"{name} repeats the sample names {listing(twice)}. All these samples were kept.")


def check_symbols(name: str, symbols: Iterable[str]) -> None:
    parted = (symbol for symbol in symbols if "-" in symbol or "/" in symbol)
    if dates := dict.fromkeys(filter(_DATE.fullmatch, parted)):
        warn(
            f"{name} has gene names that a spreadsheet seems to have turned into dates: "
            f"{listing(dates, limit=40)}. They were kept as they are; restore them from the source."
        )
