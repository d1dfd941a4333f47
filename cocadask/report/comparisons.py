"""The tables of `validate` and `match`, for the terminal and as a file."""

import hashlib
import itertools
import json
import logging
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path

import numpy as np

from cocadask.analysis.partners import Compared, match
from cocadask.analysis.result import Result
from cocadask.data import Array, as_text
from cocadask.errors import InputError
from cocadask.names import shortened
from cocadask.report import text
from cocadask.report.export.tables import Table
from cocadask.report.export.tsv import tsv_lines
from cocadask.report.files import destination, publish
from cocadask.store import folders
from cocadask.store.location import Location
from cocadask.store.ownership import protect_input
from cocadask.store.reader import read_store

log = logging.getLogger("cocadask")

Columns = Mapping[str, Array]

# How the first line of one of these tables ends.
_HEADINGS = b"\tchance\tz\tpartial_z\tverdict\n", b"component\tmatch\tsimilarity\tn_shared\n"
_FORMATS = {
    "coherence": ".3f",
    "chance": ".3f",
    "z": ".1f",
    "partial_z": ".1f",
    "similarity": ".2f",
}
# Has the name and the digest of the table that `run` wrote.
_NOTE = ".cocadask-changes.json"


def as_terminal(columns: Columns) -> str:
    cells = [
        [format(v, _FORMATS[name]) if v == v else "" for v in values.tolist()]
        if name in _FORMATS
        else [shortened(value, 60) for value in values]
        for name, values in _blank(columns).items()
    ]
    align = "".join("<" if values.dtype.kind == "O" else ">" for values in columns.values())
    return text.table(list(columns), list(zip(*cells, strict=True)), align)


def table_path(output: Location, inputs: Sequence[Location]) -> Path:
    """Refuses, before the work, a place where no table may be written."""
    for source in inputs:
        path = destination(output, source)
        protect_input(source, path)
    folders.require_writable(path.parent)
    if (path.exists() or path.is_symlink()) and not _is_our_table(path):
        raise InputError(
            f"{path} exists and is no table of cocadask, so not even --force replaces it. Move it, "
            "or choose another output path."
        )
    return path


def write_table(columns: Columns, path: Path, force: bool) -> None:
    """A job that finds its own table again succeeds."""
    content = _content(columns)
    if path.exists() and folders.read(path) == content:
        log.info("%s is up to date", path)
    elif path.exists() and not force:
        raise InputError(
            f"{path} holds another table. Choose another output path, or replace it with --force."
        )
    else:
        publish(BytesIO(content), path)


def record_changes(folder: Path, earlier: Compared | None) -> None:
    """Say which component of a folder's new result was which of the one that it replaced."""
    store, content = read_store(folder / "result.zarr"), None
    if earlier is not None:
        try:
            columns = match(earlier, Compared.of(store))
        except InputError:
            log.info("The earlier result had other features, so nothing in it has a partner")
        else:
            content = _content(columns)
            for line in _changes(columns, Result(store).noun):
                log.info("%s", line)
    if path := _replace_changes(folder, content):
        log.info("The table of what was which is %s", path)


def _changes(columns: Columns, noun: str) -> list[str]:
    lines, groups = [], columns.get("group", as_text([""]).repeat(len(columns["match"])))
    for group in dict.fromkeys(groups):
        old, new = (columns[name][groups == group].tolist() for name in ("component", "match"))
        pairs = sorted(zip(new, old, strict=True))
        parts = [f"{noun} {n} was {noun} {o}" for n, o in pairs if n and o and n != o]
        parts += [f"{noun} {n} is new" for n, o in pairs if not o]
        parts += [f"the earlier {noun} {o} is gone" for n, o in pairs if not n]
        if any(n == o for n, o in pairs):
            parts.append(
                f"the other {noun}s keep their numbers" if parts else "all keep their numbers"
            )
        where = f", in {group!r}" if group else ""
        lines.append(f"Beside the earlier result{where}: {'; '.join(parts)}")
    return lines


def _replace_changes(folder: Path, content: bytes | None) -> Path | None:
    """Only a table that is as `run` left it is replaced. Beside another file it takes a number."""
    names = itertools.chain(["changes.tsv"], (f"changes-{i}.tsv" for i in itertools.count(2)))
    try:
        name, digest = json.loads(folders.read(folder / _NOTE))
        if Path(name).name == name and _digest(folders.read(folder / name)) == digest:
            folders.remove(folder / name)
    except (OSError, ValueError, TypeError):
        pass  # Then no file counts as ours.
    if content is None:
        return None
    path = next(p for name in names if not ((p := folder / name).exists() or p.is_symlink()))
    folders.write_atomically(folder / _NOTE, json.dumps([path.name, _digest(content)]).encode())
    publish(BytesIO(content), path)
    return path


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _blank(columns: Columns) -> dict[str, Array]:
    """With nothing in the place of a partner that is missing."""
    numbers = ("component", "match") if "match" in columns else ()
    return {**columns, **{n: np.where(columns[n] > 0, as_text(columns[n]), "") for n in numbers}}


def _content(columns: Columns) -> bytes:
    return "".join(tsv_lines(Table("", lambda: iter([_blank(columns)])))).encode()


def _is_our_table(path: Path) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    with path.open("rb") as file:
        return file.readline(256).endswith(_HEADINGS)
