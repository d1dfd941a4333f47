"""Users' names as text that does nothing but show, and the annotations that name a gene."""

import re

import numpy as np

from cocadask.data import Array, Axis

# Characters that end a line, reverse the text around them, or are illegal in XML.
_CONTROL = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]",
)
# An apostrophe counts too, so that guarding never makes two names alike.
_FORMULA = re.compile(r"[\s']*[=+\-@]")

# GEO data sets call the gene symbol IDENTIFIER.
_SYMBOLS = r".*symbols?", r"gene|gene.?names?|feature.?name|identifier"
# What platforms put in the place of a symbol.
_NO_SYMBOL = "", "---", "--Control"
_DESCRIPTIONS = (r".*(name|description|title)",)


def visible(name: object) -> str:
    r"""A name with its control characters spelled out, so that it cannot drive a terminal either.

    >>> print(visible("two\tcells"))
    two\tcells
    """
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(name))


def inert(name: object) -> str:
    """A name that a spreadsheet does not take for a formula.

    >>> inert("HLA-A"), inert("=1+1")
    ('HLA-A', "'=1+1")
    """
    text = visible(name)
    return f"'{text}" if _FORMULA.match(text) else text


def shortened(name: object, limit: int = 80) -> str:
    """A name that leaves room for the rest of a page.

    >>> shortened("tumour protein p53", 7)
    'tumour…'
    """
    text = str(name)
    return visible(text if len(text) <= limit else f"{text[: limit - 1]}…")


def symbol_key(features: Axis) -> str | None:
    """The feature annotation that holds gene symbols, judged by its name."""
    return _first_match(features, _SYMBOLS)


def symbols_in(cell: str) -> list[str]:
    """The symbols of one probe.

    >>> symbols_in("HBA1 /// HBA2"), symbols_in("---")
    (['HBA1', 'HBA2'], [])
    """
    return [symbol for symbol in map(str.strip, cell.split("///")) if symbol not in _NO_SYMBOL]


def gene_names(features: Axis) -> Array:
    """Symbols where the features are probes or identifiers that have one, and else their names."""
    if (key := symbol_key(features)) is None:
        return features.names
    symbols = features.annotations[key]
    return np.where(np.isin(symbols, _NO_SYMBOL), features.names, symbols)


def label_key(features: Axis) -> str | None:
    """The annotation to show beside a feature's name: a symbol, or else a description."""
    return _first_match(features, _SYMBOLS + _DESCRIPTIONS)


def _first_match(features: Axis, patterns: tuple[str, ...]) -> str | None:
    for pattern in patterns:
        for key, values in features.annotations.items():
            if not re.fullmatch(pattern, key, re.IGNORECASE) or values.dtype.kind != "O":
                continue
            # One that repeats the names, or says "na" throughout, tells the reader nothing.
            if len(set(values[values != features.names]) - {""}) > 1:
                return key
    return None
