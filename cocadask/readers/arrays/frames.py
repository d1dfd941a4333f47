"""Tables in memory: their labels, their annotations, and joining them to samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.data import Array, Axis, as_text, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.readers.annotations import free_key


@dataclass(frozen=True)
class Notes:
    """Annotations of samples, with the names that their table gave, if it had any."""

    names: Array | None
    columns: dict[str, Array]


def axis_of(frame: Any) -> Axis:
    """The rows of a pandas frame, with its columns and the levels of its index as annotations."""
    index = frame.index
    levels = [index.get_level_values(name) for name in index.names if name and index.nlevels > 1]
    annotations: dict[str, Array] = {}
    for column in [*levels, *(column for _, column in frame.items())]:
        annotations[free_key(str(column.name), annotations)] = plain(column)
    return Axis(as_text(index), annotations)


def plain(column: Any) -> Array:
    """A pandas column as numbers with NaN for missing, or as text with ""."""
    dtype = column.dtype.categories.dtype if column.dtype == "category" else column.dtype
    missing = np.asarray(column.isna())
    if dtype.kind not in "iuf" and column.dtype == "category":  # A missing value has the code -1.
        return np.asarray(as_text([*column.dtype.categories, ""])[column.array.codes])
    if dtype.kind not in "iuf":
        return as_text(np.where(missing, "", column.to_numpy(dtype=object)))
    if missing.any():
        return np.asarray(column.astype("float64"))
    return np.asarray(column, dtype=getattr(dtype, "numpy_dtype", dtype))


def annotate(samples: Axis, tables: list[Notes]) -> Axis:
    """The samples with further annotations: by name, or by position for those without names."""
    annotations = dict(samples.annotations)
    for table in tables:
        names, columns = _keyed(table, samples)
        if names is not None and not np.array_equal(names, samples.names):
            columns = _by_name(names, columns, samples)
        for key, values in columns.items():
            if len(values) != len(samples):
                raise InputError(
                    f"{key!r} has {counted(len(values), 'value')}, and the input has "
                    f"{counted(len(samples), 'sample')}. Give one value for each sample, in order."
                )
            old = annotations.get(key)
            if old is not None and (label_texts(old) != label_texts(values)).any():
                annotations[renamed := free_key(f"{key}_original", annotations)] = old
                warn(f"The annotation {key!r} is replaced, and kept as {renamed!r}.")
            annotations[key] = values
    return Axis(samples.names, annotations)


def _keyed(table: Notes, samples: Axis) -> tuple[Array | None, dict[str, Array]]:
    """The names of the table's rows: its index, or else its one column that names samples."""
    known, columns = set(samples.names), table.columns
    if table.names is None or not known.isdisjoint(table.names):
        return table.names, columns
    keys = [key for key, values in columns.items() if not known.isdisjoint(label_texts(values))]
    if len(keys) != 1:
        raise InputError(
            f"The index of the annotations {listing(columns, 3)} names none of the samples: it has "
            f"{listing(table.names, 3)}, and they are {listing(samples.names, 3)}. Index them by "
            "the samples' names."
        )
    return label_texts(columns[keys[0]]), {k: v for k, v in columns.items() if k != keys[0]}


def _by_name(names: Array, columns: dict[str, Array], samples: Axis) -> dict[str, Array]:
    known, rows = set(samples.names), {name: row for row, name in enumerate(names)}
    if twice := {name: 0 for row, name in enumerate(names) if rows[name] != row and name in known}:
        raise InputError(
            f"The annotations have several rows for {listing(twice)}. Keep one for each sample, or "
            "give them with the same index as the data."
        )
    places = np.array([rows.get(name, -1) for name in samples.names])
    if not len(absent := samples.names[places < 0]):
        return {key: values[places] for key, values in columns.items()}
    warn(f"{counted(len(absent), 'sample')} without annotations, left missing: {listing(absent)}.")
    return {
        key: np.append(values, "" if values.dtype.kind == "O" else np.nan)[places]
        for key, values in columns.items()
    }
