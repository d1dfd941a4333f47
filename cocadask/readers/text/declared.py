"""Tables whose headers declare their layout: Stanford's PCL and CDT, and MAGE-TAB's matrices."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from cocadask.errors import InputError
from cocadask.options.reading import Reading
from cocadask.readers.text.ambiguous import check_all_chosen, with_lookalikes
from cocadask.readers.text.column_names import is_annotation
from cocadask.readers.text.header import Table
from cocadask.readers.text.layout import Layout, chosen_annotations, head_columns, stated_layout
from cocadask.readers.text.measures import quantities
from cocadask.readers.text.numbers import is_numeral, is_word
from cocadask.readers.text.profile import is_text
from cocadask.readers.text.row_names import chosen_names
from cocadask.readers.text.value_columns import chosen_measure, only_measurement

_GENE_FIELDS = ("NAME", "GWEIGHT", "GORDER")
_WEIGHTS = ("EWEIGHT", "EORDER")
_MOST_ARRAY_FIELDS = 100
_ASSAY = re.compile(r"(hybridi[sz]ation|assay|scan|normali[sz]ation) ?REF", re.I)


@dataclass(frozen=True)
class Declared:
    """The table below its rows of labels, those rows, and its layout unless that is left open."""

    format: str | None  # None if it keeps too little of one.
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
    keys = [row.text.partition("\t")[0].strip().upper() for row in table.head[:_MOST_ARRAY_FIELDS]]
    is_clustered = headings[0] == "GID" and any(re.fullmatch(r"GENE\d+X", key) for key in keys)
    if not (is_clustered or "GWEIGHT" in headings or "EWEIGHT" in keys):
        return None
    if "EWEIGHT" not in keys and (moved := _with_moved_keys(table, reading)):
        return moved
    # Genes have a weight, and may stand above EWEIGHT once a spreadsheet has sorted the rows.
    weight = headings.index("GWEIGHT") if "GWEIGHT" in headings else None
    n_above = keys.index("EWEIGHT") if "EWEIGHT" in keys else 0
    labels = []
    for position, cells in enumerate(map(table.cells, table.head[: len(keys)])):
        is_gene = any(map(is_numeral, cells[1:] if weight is None else [cells[weight]]))
        key = keys[position]
        if key not in _WEIGHTS and (is_gene or (position >= n_above and key != "AID")):
            break
        labels.append(cells)
    table = replace(table, head=table.head[len(labels) :])

    names = 1 if headings[0] == "GID" and len(headings) > 1 else 0
    first = 1 + max(i for i, text in enumerate(headings) if i <= names or text in _GENE_FIELDS)
    columns = head_columns(table) or [()] * len(headings)
    texts = {i for i, column in enumerate(columns) if is_text(column)}
    numeric = [i for i in range(names + 1, len(headings)) if i not in texts]
    known = {i for i in numeric if is_annotation(headings[i], "columns")}
    # Numbers before GWEIGHT are annotations, unless the columns have been moved.
    early = [i for i in numeric if i < first and i not in known and any(columns[i])]
    weights = next((cells for cells in labels if cells[0].upper() == "EWEIGHT"), None)
    if early and not (weights or is_clustered):
        return Declared(None, table, labels, None, _WEIGHTS)
    numeric = [i for i in early if weights and is_numeral(weights[i])] + [
        i for i in numeric if i >= first
    ]
    layout = stated_layout(table, numeric, reading, names)
    if reading.value_columns is not None:
        choice = chosen_measure(table, columns, layout.values, reading.value_columns)
        if reading.value_columns == "*":
            check_all_chosen(table, sorted(known.intersection(choice.names)), "columns")
        layout = Layout(layout.names, list(choice.names), (), list(choice.names.values()))
    else:  # A known heading, such as `mean`, is an array's only if it has a weight.
        suspects = [i for i in layout.values if i in known and not (weights and weights[i])]
        values = sorted(set(layout.values).difference(suspects))
        values = with_lookalikes(table, columns, suspects, values, "columns")
        layout = stated_layout(table, values, reading, names)
    doubtful = texts - {*range(first), layout.names, *chosen_annotations(table, reading)}
    layout = replace(layout, doubtful=sorted(doubtful))
    return Declared("CDT" if names or "AID" in keys else "PCL", table, labels, layout, _WEIGHTS)


def _with_moved_keys(table: Table, reading: Reading) -> Declared | None:
    """A table whose row EWEIGHT is not named in the first column declares nothing else."""
    top = [[cell.upper() for cell in table.cells(row)] for row in table.head[:3]]
    if (at := next((cells.index("EWEIGHT") for cells in top if "EWEIGHT" in cells), None)) is None:
        return None
    if chosen_names(table, reading) != at:
        raise InputError(
            f"{table.name} has the columns of a PCL or CDT file in another order: its row EWEIGHT "
            f"is named in column {at + 1}. Move that column to the front, or give "
            f"{Reading.named('name_column')} {table.headings[at] or at + 1!r}."
        )
    is_clustered = table.headings[at].upper() == "GID"
    return Declared(None, table, [], None, (*_WEIGHTS, "AID") if is_clustered else _WEIGHTS)


def _mage_tab(table: Table, reading: Reading) -> Declared | None:
    """The first line names each column's assay, and the second its type of quantity."""
    assays = table.headings
    if not _ASSAY.fullmatch(assays[0]) or len(table.head) < 2:
        return None
    types = table.cells(table.head[0])
    if any(map(is_numeral, types)) or 2 * sum(map(is_word, types[1:])) < len(types) - 1:
        return None
    body = replace(table, head=table.head[1:])
    is_distinct = len(set(assays)) == len(assays)
    if is_distinct and len(set(types[1:])) == 1:
        return Declared("MAGE-TAB", body, [types], None)
    if reading.value_columns is not None and not is_distinct:
        return Declared("MAGE-TAB", table, [], None)  # It is matched against both lines, joined.

    columns = head_columns(body)
    numeric = defaultdict(list)
    for position, column in enumerate(columns):
        is_label = is_text(column) or (is_distinct and is_annotation(assays[position], "columns"))
        if position and assays[position] and not is_label:
            numeric[f"* {types[position]}"].append(position)
    patterns = list(numeric)
    if is_distinct and len(set(map(quantities, patterns))) < 2:
        return Declared("MAGE-TAB", body, [types], None)
    joined = [f"{assay} {kind}".strip() for assay, kind in zip(assays, types, strict=True)]
    body = replace(body, headings=[assays[0], *joined[1:]])
    values = sorted(i for own in numeric.values() for i in own)
    if reading.value_columns is not None:
        values = list(chosen_measure(body, columns, values, reading.value_columns).names)
    elif len(patterns) > 1:
        values = numeric[only_measurement(table.name, patterns)]
    layout = stated_layout(body, values, reading)
    samples = [assays[i] for i in layout.values]
    known = {assays[i] for own in numeric.values() for i in own} if is_distinct else set(samples)
    others = {i for i, assay in enumerate(assays) if assay in known}
    layout = replace(layout, skipped=others - {layout.names, *layout.values}, value_names=samples)
    return Declared("MAGE-TAB", body, [assays, types], layout)
