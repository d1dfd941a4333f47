"""Tables whose headers declare their layout: Stanford's PCL and CDT, and MAGE-TAB's matrices."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from cocadask.options.reading import Reading
from cocadask.readers.text.ambiguous import check_text_columns
from cocadask.readers.text.header import Table
from cocadask.readers.text.layout import Layout, chosen_annotations, head_columns, stated_layout
from cocadask.readers.text.numbers import is_numeral, is_word
from cocadask.readers.text.profile import is_text
from cocadask.readers.text.value_columns import chosen_measure, only_measurement

_GENE_FIELDS = ("NAME", "GWEIGHT", "GORDER")
_WEIGHTS = ("EWEIGHT", "EORDER")
_MOST_ARRAY_FIELDS = 100
_ASSAY = re.compile(r"(hybridi[sz]ation|assay|scan|normali[sz]ation) ?REF", re.I)


@dataclass(frozen=True)
class Declared:
    """The table below its rows of labels, those rows, and its layout unless that is left open."""

    format: str
    table: Table
    labels: list[list[str]]
    layout: Layout | None
    label_keys: tuple[str, ...] = ()  # Of rows that are labels wherever they stand.


def declared_layout(table: Table, reading: Reading) -> Declared | None:
    return _stanford(table, reading) or _mage_tab(table, reading)


def _stanford(table: Table, reading: Reading) -> Declared | None:
    """As Java TreeView defines them, annotations end with the column GWEIGHT and the row EWEIGHT.

    Clustering adds the column GID and the row AID, which name the leaves of its trees.
    """
    headings = [heading.upper() for heading in table.headings]
    keys = [row.text.partition("\t")[0].strip() for row in table.head[:_MOST_ARRAY_FIELDS]]
    is_clustered = headings[0] == "GID" and any(re.fullmatch(r"GENE\d+X", key) for key in keys)
    if not (is_clustered or "GWEIGHT" in headings or "EWEIGHT" in keys):
        return None
    # Genes have a weight, and may stand above EWEIGHT once a spreadsheet has sorted the rows.
    weight = headings.index("GWEIGHT") if "GWEIGHT" in headings else None
    n_above = keys.index("EWEIGHT") if "EWEIGHT" in keys else 0
    labels = []
    for position, cells in enumerate(map(table.cells, table.head[: len(keys)])):
        is_gene = any(map(is_numeral, cells[1:] if weight is None else [cells[weight]]))
        if cells[0] not in _WEIGHTS and (is_gene or (position >= n_above and cells[0] != "AID")):
            break
        labels.append(cells)
    table = replace(table, head=table.head[len(labels) :])

    names = 1 if headings[0] == "GID" and len(headings) > 1 else 0
    first = 1 + max(i for i, text in enumerate(headings) if i <= names or text in _GENE_FIELDS)
    columns = head_columns(table) or [()] * len(headings)
    values = [i for i in range(first, len(headings)) if not is_text(columns[i])]
    layout = stated_layout(table, values, reading, names)
    texts = set(range(first, len(headings))).difference(values, chosen_annotations(table, reading))
    check_text_columns(table, columns, sorted(texts), "columns")
    if reading.value_columns is not None:
        choice = chosen_measure(table, columns, layout.values, reading.value_columns)
        layout = Layout(layout.names, list(choice.names), (), list(choice.names.values()))
    return Declared("CDT" if names or "AID" in keys else "PCL", table, labels, layout, _WEIGHTS)


def _mage_tab(table: Table, reading: Reading) -> Declared | None:
    """The first line names each column's assay, and the second its type of quantity."""
    assays = table.headings
    if not _ASSAY.fullmatch(assays[0]) or len(table.head) < 2:
        return None
    types = table.cells(table.head[0])
    if any(map(is_numeral, types)) or 2 * sum(map(is_word, types[1:])) < len(types) - 1:
        return None
    body = replace(table, head=table.head[1:])
    if len(set(assays)) == len(assays):
        return Declared("MAGE-TAB", body, [types], None)
    if reading.value_columns is not None:  # It is matched against both lines, joined.
        return Declared("MAGE-TAB", table, [], None)

    numeric = defaultdict(list)
    for position, column in enumerate(head_columns(body)):
        if position and assays[position] and not is_text(column):
            numeric[f"* {types[position]}"].append(position)
    patterns = list(numeric)
    if len(patterns) > 1:
        patterns = [only_measurement(table.name, patterns)]
    joined = [f"{assay} {kind}".strip() for assay, kind in zip(assays, types, strict=True)]
    body = replace(body, headings=[assays[0], *joined[1:]])
    layout = stated_layout(body, numeric[patterns[0]] if patterns else [], reading)
    samples = [assays[i] for i in layout.values]
    known = set(samples)
    others = {i for i, assay in enumerate(assays) if assay in known}
    layout = replace(layout, skipped=others - {layout.names, *layout.values}, value_names=samples)
    return Declared("MAGE-TAB", body, [assays, types], layout)
