"""10x Genomics' counts of cells: a Matrix Market file beside its names, or one HDF5 file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Axis, Data, as_text, require_matrix
from cocadask.errors import InputError, counted, listing
from cocadask.options.reading import Reading
from cocadask.readers.feature_types import chosen_features, of_chosen_type
from cocadask.readers.formats import hdf5, matrix_market
from cocadask.readers.formats.anndata_matrix import Sparse
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.listing import label_files
from cocadask.readers.outline import Outline
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.lines import open_lines
from cocadask.readers.text.rows import cells_of, split_rows

_FEATURE_COLUMNS = ("gene_symbol", "feature_type", "chromosome", "start", "end")


def read_matrix_market(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    header = matrix_market.read_header(file)
    labels = [InputFile.at(path) for path in label_files(file.name)]
    features, samples = (_labels(label, header.shape) for label in labels)
    shapes = {"columns": (len(features), len(samples)), "rows": (len(samples), len(features))}
    stated = [reading.samples_in] if reading.samples_in else shapes
    samples_in = next((side for side in stated if shapes[side] == header.shape), None)
    if samples_in is None:
        raise InputError(
            f"{file.name} has {header.shape[0]:,} rows and {header.shape[1]:,} columns, but "
            f"{labels[0].name} lists {counted(len(features), 'feature')} and {labels[1].name} "
            f"{counted(len(samples), 'barcode')}. Give three whole files that belong together"
            + (f", and check {Reading.named('samples_in')}." if reading.samples_in else ".")
        )
    chosen = chosen_features(file.name, features, reading.feature_type)
    if chosen is not None:
        features = features.take(np.flatnonzero(chosen))
    if isinstance(sink, Outline):
        sink.declare(np.dtype(np.int32 if header.is_integer else float), "sample", header.n_entries)
        return Contents("10x Matrix Market", samples_in, Axis(samples.names), features)
    with tempfile.TemporaryDirectory(dir=file.scratch) as folder:
        axis, spill = int(samples_in == "columns"), Path(folder) / "entries"
        for block in matrix_market.sample_blocks(file, header, axis, spill, sink.block_bytes):
            sink.append(block if chosen is None else block[:, chosen], "sample")
    return Contents("10x Matrix Market", samples_in, Axis(samples.names), features)


def _labels(file: InputFile, shape: tuple[int, int]) -> Axis:
    with open_lines(file) as lines:
        separator = "," if ".csv" in Path(file.name).name else "\t"
        rows = [cells_of(row) for row in split_rows(lines, separator)]
    # 10x writes no header, but R and pandas add one.
    if len(rows) not in shape and len(rows) > 1 and _is_header(rows[0]):
        del rows[0]
    if not rows:
        raise InputError(f"{file.name} is empty. Download or copy it again.")
    if _are_peaks(rows):
        return Axis(as_text(f"{cells[0]}:{cells[1]}-{cells[2]}" for cells in rows))
    if _are_numbered(rows):
        rows = [cells[1:] for cells in rows]
    annotations = {
        key: as_text(cells[i] if i < len(cells) else "" for cells in rows)
        for i, key in enumerate(_FEATURE_COLUMNS[: len(rows[0]) - 1], start=1)
    }
    return Axis(as_text(cells[0] for cells in rows), annotations)


def _are_peaks(rows: list[list[str]]) -> bool:
    """Cell Ranger ATAC gives a chromosome, a start and an end, and no name."""
    are_places = all(len(cells) == 3 and (cells[1] + cells[2]).isdigit() for cells in rows)
    return are_places and len({cells[0] for cells in rows}) < len(rows)


def _are_numbered(rows: list[list[str]]) -> bool:
    """R and pandas also write row numbers before the names."""
    return any(
        all(len(cells) > 1 and cells[0] == str(i) for i, cells in enumerate(rows, start))
        for start in (0, 1)
    )


def _is_header(cells: list[str]) -> bool:
    return heads_names(cells[0]) or cells[0].lower() in ("barcode", "barcodes", "0", "v1")


def read_hdf5(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    if reading.samples_in == "rows":
        raise InputError(
            f"{file.name} is a 10x file, which always has its cells in columns. "
            f"Leave out {Reading.named('samples_in')}."
        )
    with hdf5.opened(file) as root:
        with damaged_as_input_error(file.name, "10x HDF5"):
            group = _only_matrix(file.name, root)
            hdf5.require_readable(file.name, group)
            samples, features = Axis(as_text(group["barcodes"][...])), _features(group)
            matrix = _matrix(group, (len(samples), len(features)))
            require_matrix(matrix, file.name)
        data = of_chosen_type(file.name, Data(matrix, samples, features), reading.feature_type)
        for span in data.values.spans_for(sink, "sample"):
            with damaged_as_input_error(file.name, "10x HDF5"):
                block = data.values.block(span)
            sink.append(block, "sample")
    return Contents("10x HDF5", "columns", samples, data.features)


def matrices_in(root: Any) -> list[str]:
    """Cell Ranger has called the group `matrix` since version 3, and before that by its genome."""
    return [key for key, node in root.items() if hasattr(node, "keys") and "barcodes" in node]


def _only_matrix(name: str, root: Any) -> Any:
    keys = matrices_in(root)
    if len(keys) > 1:
        raise InputError(
            f"{name} has a matrix for each of the genomes {listing(keys)}. "
            "Give the folder that Cell Ranger wrote for one of them."
        )
    return root[keys[0]]


def _matrix(group: Any, shape: tuple[int, int]) -> Sparse:
    """Features x cells by columns, which is cells x features by rows."""
    data, pointers = group["data"], group["indptr"][...].astype(np.int64)
    if (
        group["shape"][...].tolist() != [shape[1], shape[0]]
        or len(pointers) != shape[0] + 1
        or (np.diff(pointers, prepend=0) < 0).any()
        or pointers[-1] != len(data)
    ):
        raise ValueError("its names, its shape and its values do not fit each other")
    return Sparse(shape, data.dtype, 0, 1, data, group["indices"], pointers)


def _features(group: Any) -> Axis:
    if "features" not in group:
        names, columns = group["genes"], {"gene_symbol": group["gene_names"]}
    else:
        table = group["features"]
        keys = {"gene_symbol": "name", "feature_type": "feature_type", "genome": "genome"}
        names = table["id"]
        columns = {key: table[stored] for key, stored in keys.items() if stored in table}
    if any(column.shape != names.shape for column in columns.values()):
        raise ValueError("the columns of its features differ in length")
    return Axis(as_text(names[...]), {key: as_text(column[...]) for key, column in columns.items()})
