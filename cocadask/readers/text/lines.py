"""Decode a text file into numbered lines, whatever its encoding and line ends."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from cocadask.errors import InputError, warn
from cocadask.readers import limits
from cocadask.readers.input_file import InputFile

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}

# Bytes that are not UTF-8 arrive as surrogates. The five that this code page lacks are escaped, so
# that distinct names stay distinct.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}


class Line(NamedTuple):
    number: int
    text: str
    is_ended: bool = True  # A file that was cut stops inside its last line.


def encoding_of(start: bytes) -> str:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def codec_of(start: bytes) -> str:
    """The encoding as other tools need it named, so that they drop its byte-order mark.

    >>> [codec_of("g\\xe8ne".encode(name)) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")]
    ['utf-8', 'utf-8-sig', 'utf-16', 'cp1252']
    """
    encoding = encoding_of(start)
    text = start.decode(encoding, "replace")
    if text.startswith("\ufeff"):
        return "utf-8-sig" if encoding == "utf-8" else encoding[:-3]
    return "cp1252" if encoding == "utf-8" and "\ufffd" in text[:-1] else encoding


def normalised(text: str) -> str:
    """One spelling for text that looks the same, so that names from different programs match."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


@contextmanager
def open_lines(file: InputFile, *, warn: bool = True) -> Iterator[Iterator[Line]]:
    """The lines that are not blank, without their ends, which may be LF, CRLF or CR."""
    encoding = encoding_of(file.start())
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    with file.open() as stream, io.TextIOWrapper(stream, encoding, errors) as text:
        yield _lines(text, file.name, warn, limits.ANY_LINES + file.path.stat().st_size)


def _lines(stream: io.TextIOBase, name: str, warn: bool, most: int) -> Iterator[Line]:
    last_filled = 0
    for number in range(1, most + 1):
        try:
            text = stream.readline(limits.LINE_CHARACTERS + 1)
        except UnicodeError as error:
            fault = "truncated" if re.search("truncated|end of data", str(error)) else "damaged"
            raise InputError(
                f"{name} is {fault}: it stops being {stream.encoding} text at or after "
                f"line {number}. Copy it again, or save it as UTF-8."
            ) from error
        if not text:
            return
        if "\0" in text or len(text) > limits.LINE_CHARACTERS:
            raise _no_line(text, name, number)
        if not text.isascii():
            decoded = text.translate(_WINDOWS_1252)
            if warn and decoded != text:
                _warn_of_legacy(name, number)
                warn = False
            text = normalised(decoded.removeprefix("\ufeff"))
        # DOS programs end a file with Ctrl-Z.
        if text.strip(" \t\n,;\x1a"):
            last_filled = number
            yield Line(number, text.removesuffix("\n"), text.endswith("\n"))
        elif number - last_filled > limits.EMPTY_LINES:
            raise InputError(
                f"{name} has over {limits.EMPTY_LINES:,} empty lines after line {last_filled:,}, "
                "which is the limit. Remove them."
            )
    raise InputError(
        f"{name} has over {most:,} lines, which is the limit for a compressed file of its size. "
        "If it really is your data, decompress it first."
    )


def _no_line(text: str, name: str, number: int) -> InputError:
    if "\0" in text:
        return InputError(
            f"{name}, line {number} holds binary data, so the file is damaged or in a format that "
            "cocadask does not read. Give delimited text, xlsx, GCT, a GEO table or AnnData."
        )
    return InputError(
        f"{name}, line {number} is longer than the limit of {limits.LINE_CHARACTERS:,} "
        "characters. Check that the file is a table, with a line for each row."
    )


def _warn_of_legacy(name: str, number: int) -> None:
    warn(
        f"{name}, line {number} is not UTF-8, so such bytes were read as Windows-1252. "
        "If names look wrong, save the file as UTF-8."
    )
