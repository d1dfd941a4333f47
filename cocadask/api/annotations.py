"""Sample annotations that are given as Python objects, in the place of names and files."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from cocadask.errors import InputError
from cocadask.options.declare import InMemory, names_in
from cocadask.readers.arrays import in_memory, objects
from cocadask.readers.arrays.frames import Notes, axis_of
from cocadask.readers.arrays.in_memory import is_a
from cocadask.store.dataset import Reader

# The options that name a sample column, and what a column without a name is called.
_COLUMNS = {
    "within": "study",
    "group_by": "group_label",
    "protect": "protected",
    "batch_column": "batch",
}


def with_annotations(arguments: dict[str, Any], fitted: Reader | None = None) -> dict[str, Any]:
    """The arguments of a job, with any tables and columns among them as one `sample_table`."""
    arguments, data, tables = dict(arguments), arguments["data"], []
    given = arguments.get("sample_table")
    is_file = isinstance(given, str | os.PathLike)
    if given is not None and not is_file:
        tables.append(_notes(given, "annotation", data))
    for option, default in _COLUMNS.items():
        if isinstance(value := arguments.get(option, ""), Mapping):
            value = _series(value)
        if np.ndim(value) > 0:
            tables.append(_notes(value, default, data))
            if len(tables[-1].columns) != 1 or is_file:
                raise InputError(
                    f"{option} takes the name of a sample column or, unless sample_table is a "
                    "file, one column of labels. Give one of those."
                )
            (arguments[option],) = tables[-1].columns
    if objects.is_frame(data) and arguments.get("samples_in") != "columns":
        # A column that tells the groups is no measurement, even if it holds numbers.
        columns = set(map(str, objects.column_names(data)))
        is_combat = arguments.get("remove_batch") == "combat"
        options = [option for option in _COLUMNS if is_combat or option != "batch_column"]
        named = [str(arguments[option]) for option in options if arguments.get(option) is not None]
        if fitted and (within := fitted.provenance["options"].get("within")):
            named = list(dict.fromkeys([*named, within]))
        asked = names_in(arguments.get("annotation_columns"), columns)
        arguments["annotation_columns"] = [
            *asked,
            *(n for n in named if n in columns - {*asked}),
        ] or None
    if tables:
        content = [
            np.asarray(part).tolist()
            for t in tables
            for part in (t.names, [*t.columns], *t.columns.values())
        ]
        arguments["sample_table"] = InMemory(
            tables, hashlib.sha256(repr(content).encode()).hexdigest()
        )
    return arguments


def _series(labels: Mapping[Any, Any]) -> Any:
    import pandas as pd

    return pd.Series(dict(labels))


def _notes(table: Any, default: str, data: Any) -> Notes:
    import pandas as pd

    if is_a(table, "xarray", "DataArray"):
        has_names = table.dims[0] in table.coords
        table = table.to_series() if has_names else {table.name or default: table.to_numpy()}
    if objects.is_frame(table) and not hasattr(table, "index"):
        table = table.to_pandas()
    has_names = isinstance(table, pd.Series | pd.DataFrame) and _has_sample_names(data)
    try:
        if not isinstance(table, pd.DataFrame | dict):
            column = pd.Series(table)
            table = column.to_frame(default if column.name is None else column.name)
        axis = axis_of(pd.DataFrame(table))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read sample annotations from a {type(table).__name__}: {error}. Give a "
            "pandas Series or DataFrame with a row for each sample."
        ) from error
    return Notes(axis.names if has_names else None, dict(axis.annotations))


def _has_sample_names(data: Any) -> bool:
    """A bare array has none, so a table's rows follow its order whatever their index says."""
    if is_a(data, "xarray", "DataArray") or is_a(data, "xarray", "Dataset"):
        return not in_memory.read(data).samples.is_unnamed
    return isinstance(data, str | os.PathLike) or objects.is_frame(data) or objects.is_anndata(data)
