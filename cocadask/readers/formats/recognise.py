"""Recognise a file's format by its content. Each reader imports its libraries only when it runs."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import PurePosixPath

from cocadask.errors import InputError, listing
from cocadask.options.reading import Reading
from cocadask.readers import limits
from cocadask.readers.formats import (
    anndata_file,
    delimited,
    gct,
    geo_dataset,
    geo_family,
    geo_series,
    hdf5,
    hdf5_matrix,
    parquet,
    res,
    soft,
    tenx,
    xlsx,
)
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import TABLES, Contents, Reader, Sink
from cocadask.readers.listing import is_anndata_folder, parquet_parts
from cocadask.readers.names import check_names
from cocadask.readers.text.lines import Line, open_lines
from cocadask.readers.text.rows import Row, split_rows

_READERS: dict[str, Reader] = {
    "delimited": delimited.read,
    "xlsx": xlsx.read,
    "GCT": gct.read,
    "GEO series matrix": geo_series.read,
    "GEO SOFT": geo_dataset.read,
    "AnnData": anndata_file.read,
    "Parquet": parquet.read,
    "RES": res.read,
    "GEO family": geo_family.read,
    "10x Matrix Market": tenx.read_matrix_market,
    "10x HDF5": tenx.read_hdf5,
    "ARCHS4": hdf5_matrix.read,
    "GCTX": hdf5_matrix.read,
    "loom": hdf5_matrix.read,
}

_STATED = ("GCT", "RES", "GEO series matrix", "GEO SOFT")
# The formats in which an option has something to choose.
_OPTIONS = {
    "annotation_columns": (*TABLES, *_STATED),
    "name_column": (*TABLES, *_STATED, "ARCHS4", "GCTX", "loom"),
    "value_columns": (*TABLES, "GEO family"),
    "annotation_rows": TABLES,
}

_TELLING_LINES = {
    "GCT": re.compile(r'"?#1\.[23]"?[\s,;]*$'),
    "10x Matrix Market": re.compile(r"\s*%%MatrixMarket", re.I),
    # Only here is the column after a sample's without a heading.
    "RES": re.compile(
        r'"?description"?([\t,;])"?accession"?\1("[^"]*"|((?!\1).)+)'
        r'\1("")?(\1(?!\1|""|$)|$)',
        re.I,
    ),
    "GEO series matrix": re.compile(r'"?!(series|sample)_\w+ *"? *([\t,;]|$)', re.I),
    "GEO SOFT": re.compile(
        r"\^(database|dataset|platform|annotation|series|sample)\s*(=|$)|!(dataset|platform)_", re.I
    ),
}

_RAW_CEL = "a raw Affymetrix file. Normalise such files with affy or oligo, and give their table"
_RAW_IDAT = "a raw Illumina file. Normalise such files with minfi or limma, and give their table"
# The first bytes of formats that are not read, with what they are and the remedy.
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx",
    b"<!DOCTYPE html": "a web page, as a failed download leaves. Download the file again",
    b"<html": "a web page, as a failed download leaves. Download the file again",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file with 'git lfs pull'",
    b"RDX2\n": "an R workspace. Save the matrix with write.table",
    b"RDX3\n": "an R workspace. Save the matrix with write.table",
    b"X\n\0\0\0": "an R object. Save the matrix with write.table",
    b"@\0\0\0\4\0\0\0": _RAW_CEL,
    b";\1\0\0\0": _RAW_CEL,
    b"IDAT\3\0": _RAW_IDAT,
    b"IDAT\1\0": _RAW_IDAT,
    b"\x93NUMPY": "a NumPy file. Load it in Python and pass the array, or save it as Zarr",
}


def read_file(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    """Send the matrix in a file of any known format to `sink`, and return its labels."""
    format = recognise(file)
    if reading.layer is not None and format not in ("AnnData", "loom"):
        raise InputError(
            f"{file.name} is not AnnData or loom, so it has no layers. "
            f"Leave out {Reading.named('layer')}."
        )
    if reading.feature_type is not None and not format.startswith(("AnnData", "10x")):
        raise InputError(
            f"{file.name} is not AnnData or 10x, so its features have no types. "
            f"Leave out {Reading.named('feature_type')}."
        )
    for option, formats in _OPTIONS.items():
        if getattr(reading, option) is not None and format not in formats:
            raise InputError(
                f"{file.name} is in the {format} format, which keeps its annotations apart from "
                f"its values. Leave out {Reading.named(option)}."
            )
    contents = _READERS[format](file, reading, sink)
    check_names(file.name, contents)
    return contents


@contextmanager
def open_rows(file: InputFile) -> Iterator[tuple[str, Iterator[Row]]]:
    """The rows of delimited text or of a workbook, and their source's name for messages."""
    format = recognise(file)
    if format == "xlsx":
        with xlsx.open_rows(file) as opened:
            yield opened
    elif format == "delimited":
        with open_lines(file) as lines:
            yield file.name, split_rows(lines)
    else:
        raise InputError(
            f"{file.name} is in the {format} format, and a plain table is needed here. "
            "Give delimited text or xlsx."
        )


def recognise(file: InputFile) -> str:
    """The name of a file's format. Text that nothing else claims is taken as delimited."""
    if is_anndata_folder(file.path):
        return "AnnData"
    if parquet_parts(file.path):
        return "Parquet"
    start = file.start()
    if start.startswith(b"\x89HDF"):
        with hdf5.opened(file) as root, damaged_as_input_error(file.name, "HDF5"):
            if layout := hdf5_matrix.layout_of(root):
                return layout.format
            return "10x HDF5" if "obs" not in root and tenx.matrices_in(root) else "AnnData"
    if start.startswith(b"PAR1\x15"):
        return "Parquet"
    if start.startswith(b"PK\x03\x04"):
        return _archive_format(file)
    for magic, fault in _UNREAD.items():
        if start.lstrip().lower().startswith(magic.lower()):
            raise InputError(f"{file.name} is {fault}.")
    with open_lines(file, warn=False) as lines:
        # A title may have been typed above the first line of the format.
        for line in islice(lines, 3):
            for format, pattern in _TELLING_LINES.items():
                if pattern.match(line.text):
                    return _soft_format(chain([line], lines)) if format == "GEO SOFT" else format
    return "delimited"


def _soft_format(lines: Iterator[Line]) -> str:
    """A family starts with its series, and a platform's record with the platform."""
    for line in lines:
        key, _ = soft.entry_of(line)
        if key in ("^series", "^sample"):
            return "GEO family"
        if key != "^database" and not key.startswith("!database_"):
            break
    return "GEO SOFT"


def _archive_format(file: InputFile) -> str:
    with (
        file.decompressed() as path,
        damaged_as_input_error(file.name, "a workbook or a zip archive"),
        zipfile.ZipFile(path) as archive,
    ):
        size = sum(member.file_size for member in archive.infolist())
        limits.check_expansion(file.name, file.path.stat().st_size, size)
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return "xlsx"
    if any(PurePosixPath(member).name in anndata_file.ZARR_GROUP_FILES for member in members):
        return "AnnData"
    raise InputError(
        f"{file.name} is a zip archive of {listing(members, 3)}, and neither xlsx nor AnnData. "
        "Unpack it or, if it is a spreadsheet, save it as xlsx."
    )
