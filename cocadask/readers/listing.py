"""From what the user typed to the files that are read: globs, 10x folders, and not stores."""

import glob
import json
import os
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from cocadask.errors import InputError, listing
from cocadask.readers.input_file import InputFile
from cocadask.store.location import Location, local_path

_MATRIX = re.compile(r"(.*?)(matrix|counts?)?\.mtx(\.gz|\.bz2|\.xz)?", re.I)
_LABELS = r"\.(tsv|txt|csv|bed)(\.gz|\.bz2|\.xz)?"


def expanded(sources: Sequence[Any]) -> list[Any]:
    """Every file that the sources stand for, so that all count for a job's key.

    Anything else stays as it is, and so does a list that was expanded before.
    """
    found: list[Any] = []
    for source in sources:
        is_local = isinstance(source, str | os.PathLike) and local_path(source) is not None
        for match in matches(source) if is_local else [source]:
            found += _matrices_in(match) if is_local else [match]
    matrices = [s for s in found if isinstance(s, str | os.PathLike) and _is_matrix(s)]
    given = {local_path(source) for source in found} if matrices else set()
    labels = dict.fromkeys(file for matrix in matrices for file in label_files(matrix))
    return found + [file for file in labels if local_path(file) not in given]


def matches(location: Location, folder: Path | None = None) -> list[Location]:
    """What a glob matches in `folder`, in order of name. A path that exists is never a glob."""
    text = os.fspath(location)
    whole = location if folder is None else str(folder / Path(text).expanduser())
    if not re.search(r"[*?]|\[.+\]", text) or _path(whole).exists():
        return [whole]
    pattern = str(Path(text).expanduser())
    found = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (It may be absolute.)
    if not found:
        raise InputError(f"No file matches {os.fspath(whole)}. Check the path and the pattern.")
    return [name if folder is None else str(folder / name) for name in sorted(found)]


def input_files(files: Sequence[Location], scratch: Path | None) -> list[InputFile]:
    """The files that hold values, without those that only name their rows and columns."""
    matrices = filter(_is_matrix, files)
    labels = {local_path(label) for matrix in matrices for label in label_files(matrix)}
    inputs: dict[Path, InputFile] = {}
    for location in files:
        file = InputFile.at(location, scratch)
        if file.path not in labels and inputs.setdefault(file.path, file) is not file:
            raise InputError(f"{file.name} is given twice. Give each file once.")
    if not inputs:
        raise InputError("There is no file to read. Give at least one.")
    return list(inputs.values())


def label_files(matrix: Location) -> tuple[str, str]:
    """The features and the barcodes beside a Matrix Market file, which share its prefix.

    A file that is named for what it counts, as STARsolo's `spliced.mtx` is, shares the folder's.
    """
    path = _path(matrix)
    match = _MATRIX.fullmatch(path.name)
    prefixes = [match[1].rstrip("._-") if match else ""]
    if match and not match[2]:
        prefixes.append("")
    beside = sorted(entry.name for entry in path.parent.iterdir())
    found = []
    for kinds in (("features", "genes", "peaks"), ("barcodes",)):
        names = (
            name
            for prefix, kind in product(prefixes, kinds)
            for name in beside
            if name.startswith(prefix)
            and re.fullmatch(f"[._-]?{kind}{_LABELS}", name.removeprefix(prefix), re.I)
        )
        if (name := next(names, None)) is None:
            wanted = f"{match[1] if match and match[2] else ''}{kinds[0]}.tsv.gz"
            raise InputError(
                f"{os.fspath(matrix)} is a Matrix Market file, which has no names, and its "
                f"{kinds[0]} are not beside it. Put them there, as {wanted!r}."
            )
        found.append(str(path.with_name(name)))
    return found[0], found[1]


def _matrices_in(location: Location) -> list[Location]:
    """A 10x folder stands for its matrix, and one of GEO's prefixed files for all of them."""
    folder = _path(location)
    if not folder.is_dir() or not os.access(folder, os.R_OK):
        return [location]
    matrices = sorted(str(entry) for entry in folder.iterdir() if _is_matrix(entry))
    by_barcodes: dict[str, list[str]] = {}
    for name in matrices:
        # A matrix that was unpacked beside its archive is still one matrix.
        if name.rpartition(".")[0] not in matrices:
            by_barcodes.setdefault(label_files(name)[1], []).append(name)
    return [_main_matrix(location, names) for names in by_barcodes.values()] or [location]


def _main_matrix(folder: Location, names: Sequence[str]) -> str:
    """Of several matrices of the same cells."""
    main = [name for name in names if len(names) == 1 or Path(name).name.startswith("matrix.")]
    if not main:
        raise InputError(
            f"{os.fspath(folder)} has several matrices of the same cells, and no matrix.mtx: "
            f"{listing(Path(name).name for name in names)}. Give the path of one."
        )
    return main[0]


def _is_matrix(location: Location) -> bool:
    path = Path(location)
    is_named = _MATRIX.fullmatch(path.name) is not None and not path.name.startswith("._")
    return is_named and local_path(location) is not None and _path(location).is_file()


def _path(location: Location) -> Path:
    """Links are not followed: what is beside a staged file is beside its link."""
    is_url = os.fspath(location).startswith("file://")
    return (local_path(location) if is_url else None) or Path(location).expanduser()


def needs_ingest(location: Location) -> bool:
    """Whether a location is a file or a format's folder, as opposed to a store to use in place."""
    path = local_path(location)
    return path is not None and (
        path.is_file() or is_anndata_folder(path) or bool(parquet_parts(path))
    )


def parquet_parts(path: Path) -> dict[int, Path]:
    """The files of a table that Dask wrote as a folder, by their numbers."""
    names = (re.fullmatch(r"part\.(\d+)\.parquet", part.name) for part in path.glob("part.*"))
    return dict(sorted((int(match[1]), path / match[0]) for match in names if match))


def is_anndata_folder(path: Path) -> bool:
    """Whether obs and var are tables here. In an xarray store they would be plain arrays."""
    return all(_is_zarr_table(path / name) for name in ("obs", "var"))


def _is_zarr_table(path: Path) -> bool:
    try:
        if (path / "zarr.json").exists():
            return bool(json.loads((path / "zarr.json").read_bytes())["node_type"] == "group")
        if (path / ".zarray").exists():  # Before anndata 0.7, a table was an array of records.
            return isinstance(json.loads((path / ".zarray").read_bytes())["dtype"], list)
        return (path / ".zgroup").exists()
    except (OSError, ValueError, KeyError, TypeError):
        return False
