"""Other programs' Zarr arrays, in which an absent chunk is never read as values without a word.

Zarr leaves out chunks that are all fill, so a lost chunk cannot be told from such a one. The client
lists the chunks once, and warns of those that are absent. Each task then holds the storage to that
list, so that a chunk which only its worker lacks is an error.
"""

import asyncio
import logging
import math
import re
import zlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import StorePath, WrapperStore

from cocadask.data import Mask
from cocadask.errors import DamagedStoreError, JobError, warn
from cocadask.store.arrays import VerifiedStore, ZarrArray, out_of_sight
from cocadask.store.location import can_list, name_of
from cocadask.store.reader import unreadable

log = logging.getLogger("cocadask")

T = TypeVar("T")
Position = tuple[int, ...]

_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
_REQUESTS_AT_ONCE = 32
_BLOSC_HEADER = 16


def guarded(array: ZarrArray, name: str | None = None, *, quiet: bool = False) -> ZarrArray:
    """A view of an array that is safe to read in any task. Warns of absent chunks, or logs them."""
    if isinstance(array.store, VerifiedStore | _ListedStore) or not array.ndim or not array.size:
        return array
    name = name or f"{name_of(array.store)}/{array.path}".rstrip("/")
    grid = _files_of(array, name)
    stored = sync(_stored_files(array, grid))
    total = math.prod(_divided(array.shape, array.chunks))
    present = sync(_chunks_in_shards(array, stored, name)) if array.shards else int(stored.sum())
    if present < total:
        (log.info if quiet else warn)(
            f"{total - present:,} of the {total:,} chunks of {name} are not stored, and read as "
            f"{fill_text(array)}. That is normal if they hold nothing else; if not, the store is "
            "incomplete."
        )
    store = _ListedStore(array.store, grid, zlib.compress(np.packbits(stored).tobytes()), name)
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))


def fill_text(array: ZarrArray) -> str:
    """What an absent chunk reads as. Format 2 may declare no fill value, and then gives zeros."""
    if array.fill_value is None:
        return "0" if array.dtype.kind in "biuf" else "empty"
    return str(array.fill_value) or "empty"


def compressor_names(array: ZarrArray) -> list[str]:
    """In the order of writing. In format 2 a filter may compress too, so those count."""
    codecs: list[Any] = list(array.compressors)
    filters: list[Any] = list(array.filters)
    if array.metadata.zarr_format == 2:
        return [codec.codec_id for codec in [*filters, *codecs]]
    return [codec.to_dict()["name"].removeprefix("numcodecs.") for codec in codecs]


def is_cut_blosc(content: bytes, size: int | None = None) -> bool:
    """Blosc believes the length in its header, and would decode whatever follows in memory."""
    stated = int.from_bytes(content[12:_BLOSC_HEADER], "little")
    return (len(content) if size is None else size) < max(_BLOSC_HEADER, stated)


def absent_files(array: ZarrArray, name: str) -> dict[str, int]:
    """For an array that another library will read: its absent files, with their first lengths.

    A file that Blosc would misread is an error.
    """
    if not array.size or not array.ndim:
        return {}
    files, length = _files_of(array, name), (array.shards or array.chunks)[0]
    stored = sync(_stored_files(array, files))

    async def check(position: Position) -> None:
        key, header = _key(array, position), RangeByteRequest(0, _BLOSC_HEADER)
        start = await array.store.get(key, default_buffer_prototype(), header)
        if is_cut_blosc(start.to_bytes() if start else b"", await array.store.getsize(key)):
            raise _cut_off(name, key)

    sync(_each(check, _positions(stored) if files.is_blosc else []))
    return {
        _key(array, position): min(length, array.shape[0] - position[0] * length)
        for position in _positions(~stored)
    }


def _cut_off(name: str, key: str) -> DamagedStoreError:
    return DamagedStoreError(name, f"chunk {key} cannot be decoded (it is cut off)")


def _files_of(array: ZarrArray, name: str) -> "_Files":
    try:
        shape = _divided(array.shape, array.shards or array.chunks)
    except NotImplementedError as error:  # How later versions of Zarr deny one size of chunk.
        raise unreadable(name, ValueError("rectilinear")) from error
    return _Files(array.path, shape, not array.shards and compressor_names(array)[-1:] == ["blosc"])


def listed_store(array: ZarrArray) -> Store | None:
    """The store behind an array that `guarded` has listed."""
    return array.store._store if isinstance(array.store, _ListedStore) else None


@dataclass(frozen=True)
class _Files:
    """The files of an array, which are its shards if it has any."""

    path: str
    shape: Position
    is_blosc: bool

    @property
    def prefix(self) -> str:
        return f"{self.path}/" if self.path else ""

    def position(self, key: str) -> Position | None:
        """Where the file of this name belongs, or None if it is no chunk of this array."""
        found = key.startswith(self.prefix) and _CHUNK_KEY.fullmatch(key, len(self.prefix))
        place = tuple(map(int, re.split("[./]", found[1]))) if found else ()
        is_inside = len(place) == len(self.shape) and all(map(int.__lt__, place, self.shape))
        return place if is_inside else None


class _ListedStore(WrapperStore[Store]):
    """It travels in every task, so the list is one compressed bit for each file."""

    def __init__(self, store: Store, grid: _Files, stored: bytes, name: str) -> None:
        super().__init__(store)
        self._grid, self._stored, self._name = grid, stored, name

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self._grid, self._stored, self._name)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_bits"}

    @cached_property
    def _bits(self) -> bytes:
        return zlib.decompress(self._stored)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await self._store.get(key, prototype, byte_range)
        if value is None and (position := self._grid.position(key)) is not None:
            byte, bit = divmod(int(np.ravel_multi_index(position, self._grid.shape)), 8)
            if self._bits[byte] & (128 >> bit):
                raise await self._lost(key)
        is_blosc = self._grid.is_blosc and byte_range is None and self._grid.position(key)
        if is_blosc and value is not None and is_cut_blosc(value.to_bytes()):
            raise _cut_off(self._name, key)
        return value

    async def _lost(self, key: str) -> JobError:
        for metadata in ("zarr.json", ".zarray"):
            if await self._store.exists(self._grid.prefix + metadata):
                return JobError(
                    f"{self._name} changed while the job was reading it, or a worker sees another "
                    f"copy of it: chunk {key} is gone. Check that, and run the command again."
                )
        return out_of_sight(self._name)


async def _stored_files(array: ZarrArray, grid: _Files) -> Mask:
    stored = np.zeros(grid.shape, bool)
    if can_list(array.store):
        async for key in array.store.list_prefix(grid.prefix):
            # Some file systems of fsspec list their names with a slash in front.
            position = grid.position(key := key.lstrip("/"))
            if position is not None and key == _key(array, position):
                stored[position] = True
        if stored.all():
            return stored
        # A listing leaves out what is behind a symbolic link, so one of its gaps is tried.
        gap = tuple(map(int, np.unravel_index(stored.argmin(), grid.shape)))
        if not await _exists(array, gap):
            return stored
    unknown = _positions(~stored)
    stored[~stored] = await _each(lambda position: _exists(array, position), unknown)
    return stored


async def _exists(array: ZarrArray, position: Position) -> bool:
    key = _key(array, position)
    try:
        return await array.store.getsize(key) >= 0
    except FileNotFoundError:  # Which fsspec raises for any failure of a web server.
        pass
    try:
        return await array.store.get(key, default_buffer_prototype()) is not None
    except Exception:  # The task that reads it tries again, and reports it.
        return True


async def _chunks_in_shards(array: ZarrArray, stored: Mask, name: str) -> int:
    """Count by the index of each shard, in which an absent chunk has the greatest offset."""
    assert array.shards is not None
    codec: Any = getattr(array.metadata, "codecs")[0]  # noqa: B009
    shape, grid = _divided(array.shards, array.chunks), _divided(array.shape, array.chunks)
    size = 16 * math.prod(shape) + 4 * (len(codec.index_codecs) - 1)  # With its checksum.
    settings = codec.to_dict()["configuration"]
    is_last = settings["index_location"] == "end"
    is_big = settings["index_codecs"][0].get("configuration", {}).get("endian") == "big"
    where = SuffixByteRequest(size) if is_last else RangeByteRequest(0, size)

    async def count(position: Position) -> int:
        key = _key(array, position)
        value = await array.store.get(key, default_buffer_prototype(), where)
        index = b"" if value is None else value.to_bytes()
        if len(index) < size:  # Zarr would read an empty file as an absent shard.
            raise DamagedStoreError(name, f"shard {key} is cut off")
        index = index[-size:] if is_last else index  # A web server may send the whole file.
        offsets, lengths = np.ndarray((math.prod(shape), 2), ">u8" if is_big else "<u8", index).T
        is_stored = offsets != 2**64 - 1
        # An index at the start survives a cut, so it is held to the file's size.
        end = (offsets + lengths)[is_stored].max(initial=0)
        if not is_last and end > await array.store.getsize(key):
            raise DamagedStoreError(name, f"shard {key} is cut off")
        inside = tuple(slice(n - p * s) for n, p, s in zip(grid, position, shape, strict=True))
        return int(np.count_nonzero(is_stored.reshape(shape)[inside]))

    return sum(await _each(count, _positions(stored)))


async def _each(ask: Callable[[Position], Awaitable[T]], positions: Sequence[Position]) -> list[T]:
    answers: list[T] = []
    for start in range(0, len(positions), _REQUESTS_AT_ONCE):
        answers += await asyncio.gather(*map(ask, positions[start : start + _REQUESTS_AT_ONCE]))
    return answers


def _positions(mask: Mask) -> list[Position]:
    return list(map(tuple, np.argwhere(mask).tolist()))


def _key(array: ZarrArray, position: Position) -> str:
    return f"{array.path}/{array.metadata.encode_chunk_key(position)}".lstrip("/")


def _divided(shape: Sequence[int], by: Sequence[int]) -> Position:
    return tuple(-(-length // step) for length, step in zip(shape, by, strict=True))
