"""What GEO's text formats share: lines of metadata, and a table between two markers."""

import re
from collections.abc import Iterator

from cocadask.errors import InputError
from cocadask.options.reading import Reading
from cocadask.readers.text.lines import Line

_MARKER = re.compile(r' *"?!(\w+_table_(?:begin|end))"?(?:[\s,;].*)?', re.I)
_CHARACTERISTIC = re.compile(r"([^:]+):(?!//)(.*)")


def marker_of(line: Line) -> str | None:
    """The marker that a line is, such as "platform_table_begin", or None."""
    match = _MARKER.fullmatch(line.text)
    return match[1].lower() if match else None


def entry_of(line: Line) -> tuple[str, str]:
    """The key, in lower case, and the value of a line such as "!subset_type = time"."""
    key, _, value = line.text.partition("=")
    return key.strip().lower(), value.strip()


def keyed(field: str, cell: str) -> tuple[str, str]:
    """The key and value of a sample's annotation. A characteristic brings its own key."""
    match = _CHARACTERISTIC.fullmatch(cell) if field.startswith("characteristics") else None
    if match is None:
        return field.removesuffix("_ch1"), cell
    channel = field.removeprefix("characteristics").removesuffix("_ch1")
    return match[1].strip() + channel, match[2].strip()


def table_lines(name: str, lines: Iterator[Line], table: str) -> Iterator[Line]:
    """The lines up to the end marker of a table whose begin marker has just been read."""
    for line in lines:
        if marker_of(line) == f"{table}_table_end":
            break
        yield line
    else:
        raise truncated(name, f"{table}_table_end")
    # Reading to the very end also makes gzip verify its checksum.
    for line in lines:
        if marker_of(line) == f"{table}_table_begin":
            raise InputError(
                f"{name}, line {line.number} starts a second table. Give one table in each file."
            )


def truncated(name: str, marker: str) -> InputError:
    return InputError(f"{name} is truncated: it ends before the line !{marker}. Download it again.")


def require_samples_in_columns(name: str, reading: Reading) -> None:
    if reading.samples_in == "rows":
        raise InputError(
            f"{name} is a GEO table, which always has its samples in columns. "
            f"Leave out {Reading.named('samples_in')}."
        )
