"""ARCHS4, GCTX and loom: each is a dense matrix in HDF5, with a dataset for each kind of label."""

import html
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.data import Array, Axis, as_text, label_texts
from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers import limits
from cocadask.readers.annotations import typed
from cocadask.readers.formats import gct, hdf5
from cocadask.readers.formats.anndata_matrix import stored_matrix
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import Contents, Dimension, Sink

# Text of a fixed width is read in pieces, as its padding can take far more memory than it does.
_LABEL_BYTES = 2**20


@dataclass(frozen=True)
class _Labels:
    """The datasets of `group` that match `keys`. The first of `names` that is there names them."""

    group: str
    names: tuple[str, ...]
    keys: str = "(.+)"

    def datasets(self, root: Any) -> dict[str, Any]:
        return {
            match[1]: node
            for key, node in root.get(self.group, {}).items()
            if (match := re.fullmatch(self.keys, key)) and getattr(node, "ndim", 0) == 1
        }


@dataclass(frozen=True)
class _Layout:
    """The rows are the genes, and `row_axis` is where they lie in the stored matrix."""

    format: str
    matrix: str
    row_axis: int
    rows: _Labels
    columns: _Labels
    decode: Callable[[str], str] = str


def _without_repr(text: str) -> str:
    """Some releases of ARCHS4 spell TP53 as b'TP53'."""
    return text[2:-1] if text.startswith("b'") and text.endswith("'") else text


def _archs4(row_axis: int, rows: _Labels, group: str, skipped: str = "") -> _Layout:
    # A sample's protocols are pages of prose, and there may be a million samples.
    keys = rf"(?!{skipped}.*(?:protocol|data_processing))(?:Sample_)?(.+)"
    samples = _Labels(group, ("geo_accession",), keys)
    return _Layout("ARCHS4", "data/expression", row_axis, rows, samples, _without_repr)


_GENES = ("genes", "symbol", "gene_symbol", "ensembl_gene_id", "ensembl_gene")
_TRANSCRIPTS = ("transcripts", "ensembl_id", "ensembl_transcript_id")
_LAYOUTS = (
    _archs4(0, _Labels("meta/genes", _GENES), "meta/samples"),
    _archs4(0, _Labels("meta/transcripts", _TRANSCRIPTS), "meta/samples"),
    # Up to version 8 the samples come first, and all labels are in one group.
    _archs4(
        1,
        _Labels("meta", ("genes", "transcripts"), "((?:gene|transcript).*)"),
        "meta",
        skipped="gene|transcript|",
    ),
    _Layout(
        "GCTX", "0/DATA/0/matrix", 1, _Labels("0/META/ROW", ("id",)), _Labels("0/META/COL", ("id",))
    ),
    _Layout(
        "loom",
        "matrix",
        0,
        _Labels("row_attrs", ("Gene", "var_names", "gene_names", "Name", "Accession", "rownames")),
        _Labels("col_attrs", ("CellID", "obs_names", "cell_names", "colnames")),
        # What is not ASCII is written as XML writes it.
        lambda text: re.sub(r"&#\w+;", lambda match: html.unescape(match[0]), text),
    ),
)


def layout_of(root: Any) -> _Layout | None:
    for layout in _LAYOUTS:
        matrix = root.get(layout.matrix)
        groups = root.get(layout.rows.group), root.get(layout.columns.group)
        if not (hasattr(matrix, "dtype") and all(hasattr(group, "keys") for group in groups)):
            continue
        # ARCHS4 declares no layout, so its labels have to show which it has.
        sides = layout.rows.datasets(root).values(), layout.columns.datasets(root).values()
        is_borne_out = all(any(len(node) in matrix.shape for node in side) for side in sides)
        if is_borne_out or layout.format != "ARCHS4":
            return layout
    return None


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    name, samples_in = file.name, reading.samples_in or "columns"
    with hdf5.opened(file) as root:
        layout = layout_of(root)
        assert layout is not None, "The format was recognised by it."
        if layout.format == "ARCHS4" and samples_in == "rows":
            raise InputError(
                f"{name} is an ARCHS4 file, which says where its samples are. "
                f"Leave out {Reading.named('samples_in')}."
            )
        with damaged_as_input_error(name, layout.format):
            node = _values(name, root, layout, reading.layer)
            hdf5.require_readable(name, node)
            matrix = stored_matrix(node, f"{node.name.lstrip('/')} of {name}")
            n_rows, n_columns = matrix.shape[layout.row_axis], matrix.shape[1 - layout.row_axis]
            limits.check_rows(name, max(n_rows, n_columns))
            rows = _axis(name, root, layout, layout.rows, n_rows, reading.name_column)
            columns = _axis(name, root, layout, layout.columns, n_columns)
        sample_axis = layout.row_axis if samples_in == "rows" else 1 - layout.row_axis
        along: Dimension = "sample" if matrix.axis == sample_axis else "feature"
        for span in matrix.spans_for(sink, along):
            with damaged_as_input_error(name, layout.format):
                block = matrix.block(span)
            sink.append(block, along)
    if layout.format == "GCTX":
        rows, columns = gct.unmarked(rows), gct.unmarked(columns)
    return Contents.oriented(layout.format, samples_in, rows, columns)


def _values(name: str, root: Any, layout: _Layout, layer: str | None) -> Any:
    if layer is None:
        return root[layout.matrix]
    layers = list(root.get("layers", ()))
    if layer not in layers:
        choices = f"one of {listing(layers)}" if layers else "none, as it has no layers"
        raise InputError(f"{name} has no layer {layer!r}. Give {Reading.named('layer')} {choices}.")
    return root["layers"][layer]


def _axis(
    name: str, root: Any, layout: _Layout, labels: _Labels, length: int, chosen: str | None = None
) -> Axis:
    datasets = {key: node for key, node in labels.datasets(root).items() if not node.dtype.names}
    if chosen is not None and chosen not in datasets:
        raise InputError(
            f"{name} has no labels {chosen!r} in {labels.group}. Give "
            f"{Reading.named('name_column')} one of {listing(datasets, 20)}."
        )
    key = chosen or next((key for key in labels.names if key in datasets), None)
    if key is None:
        warn(
            f"{name} has no labels {labels.names[0]!r} in {labels.group}, so positions serve as "
            f"names there. Add them or, for the rows, give {Reading.named('name_column')}."
        )
        names = Axis.unnamed(length).names
    elif len(node := datasets.pop(key)) == length:
        names = label_texts(_read_labels(name, node, layout))
    else:
        raise InputError(
            f"{name} is not laid out as {layout.format} is: {node.name.lstrip('/')} has "
            f"{len(node):,} names, and the matrix has {length:,} there. Write it again."
        )
    if misfits := [key for key, node in datasets.items() if len(node) != length]:
        warn(f"{name}: the labels {listing(misfits)} do not fit the matrix, and were left out.")
    annotations = {}
    for key, node in datasets.items():
        if key not in misfits:
            values = _read_labels(name, node, layout)
            annotations[key] = typed(values.tolist()) if values.dtype.kind == "O" else values
    return Axis(names, annotations)


def _read_labels(name: str, node: Any, layout: _Layout) -> Array:
    hdf5.require_readable(name, node)
    if node.dtype.kind in "iuf":
        return np.asarray(node[...], node.dtype.newbyteorder("="))
    step = max(1, _LABEL_BYTES // max(node.dtype.itemsize, 1024))
    if node.chunks:  # Or a chunk would be decompressed for each piece of it.
        step = max(step, node.chunks[0])
    # The samples of a study repeat most labels, and then share one string.
    known: dict[str, str] = {}
    texts = []
    for start in range(0, len(node), step):
        for text in as_text(node[start : start + step].tolist()):
            if text not in known:
                known[text] = layout.decode(text.strip())
            texts.append(known[text])
    return as_text(texts)
