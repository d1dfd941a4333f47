"""A user's file as a stream of bytes, decompressed if need be."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from cocadask.errors import InputError
from cocadask.readers import limits
from cocadask.store.location import Location, local_path, shown

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    # The digit is the block size. Then comes the mark of a block, or of the end of an empty stream.
    **{b"BZh%d%s" % (n, mark): bz2.open for n in range(1, 10) for mark in (b"1AY&SY", b"\x17rE8P")},
    b"\xfd7zXZ\x00": lzma.open,
}
# What HDF5, Parquet and zip say of a file that starts as theirs do, and lacks its end.
_LOST_END = re.compile("truncated file|magic bytes not found in footer|not a zip file")


@dataclass(frozen=True)
class InputFile:
    """A path, its name in messages, and a folder for a decompressed copy."""

    path: Path
    name: str
    scratch: Path | None = None

    @classmethod
    def at(cls, location: Location, scratch: Path | None = None) -> "InputFile":
        path, name = local_path(location), shown(location)
        if path is None:
            raise InputError(f"{name} is a URL. Download the file, and give its path.")
        if not path.exists():
            raise InputError(f"{name} does not exist. Check the path.")
        return cls(path, name, scratch)

    @contextmanager
    def open(self) -> Iterator["io.BufferedReader[Any]"]:
        if not self.path.is_file():
            raise InputError(f"{self.name} is a folder or a pipe. Give a file.")
        try:
            raw = self.path.open("rb")
        except OSError as error:
            raise InputError(
                f"Cannot read {self.name}: {error.strerror}. Check its permissions."
            ) from error
        with raw:
            start = raw.peek(16)
            for magic, decompressor in _DECOMPRESSORS.items():
                if start.startswith(magic):
                    with decompressor(raw) as stream:
                        yield io.BufferedReader(_Decompressed(stream, raw, self.name), 2**16)
                    return
            yield raw

    def start(self) -> bytes:
        """The first bytes of the content, by which its format is known."""
        with self.open() as stream:
            return stream.read(1024)

    @contextmanager
    def decompressed(self) -> Iterator[Path]:
        """A path to the content, for the libraries that have to seek in it."""
        with self.open() as stream:
            if not isinstance(stream.raw, _Decompressed):
                yield self.path
                return
            with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
                copy = Path(folder) / "content"
                with copy.open("wb") as target:
                    shutil.copyfileobj(stream, target)
                yield copy


class _Decompressed(io.RawIOBase):
    """A decompressor's output, within the limit on size, whose failures name the file."""

    def __init__(self, stream: io.BufferedIOBase, raw: IO[bytes], name: str) -> None:
        self._stream, self._raw, self._name = stream, raw, name
        self._size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            fault = "truncated" if isinstance(error, EOFError) else "damaged"
            raise InputError(
                f"{self._name} is {fault} ({error}). Download or copy it again."
            ) from error
        self._size += count
        limits.check_expansion(self._name, self._raw.tell(), self._size)
        return count


@contextmanager
def damaged_as_input_error(name: str, format: str) -> Iterator[None]:
    """Around calls into a format's library, whose errors on a damaged file are of any type."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        fault = "truncated" if _LOST_END.search(str(error)) else "damaged"
        raise InputError(
            f"{name} is {fault}, and cannot be read as {format} "
            f"({type(error).__name__}: {error!s:.200}). Download, copy or save it again."
        ) from error
