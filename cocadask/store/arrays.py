"""Zarr arrays in which a lost or damaged chunk is an error, never a number."""

import json
import re
import socket
from collections.abc import AsyncIterator, Mapping
from typing import Any, Self

import google_crc32c
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import WrapperStore

from cocadask.errors import DamagedStoreError, InputError, JobError
from cocadask.store.folders import is_clutter
from cocadask.store.location import name_of

ZarrArray = zarr.Array[Any]

_CHUNK_KEY = re.compile(r"(^|/)c(/\d+)+$")

# The CRC32C of any bytes followed by their own little-endian CRC32C.
_CRC_RESIDUE = 0x48674BC7


def fault_in(content: bytes | None) -> str | None:
    """What is wrong with a stored chunk, if anything."""
    if content is None:
        return "is missing"
    if len(content) <= 4 or google_crc32c.value(content) != _CRC_RESIDUE:
        return "fails its checksum"
    return None


def out_of_sight(name: str) -> JobError:
    """For an array whose metadata are gone too, which is how a worker without the mount sees it."""
    return JobError(
        f"A task on {socket.gethostname()} cannot see {name}. Put the input and the output on "
        "storage that every worker reaches under the same path, and run the command again."
    )


class VerifiedStore(WrapperStore[Store]):
    """A view that names a lost or damaged chunk.

    Zarr by itself reads a lost chunk as the fill value, and does not say which chunk failed its
    checksum. Estimators that version 1.0.0 pickled name this class, so it must stay in this module.
    """

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await self._store.get(key, prototype, byte_range)
        is_chunk = byte_range is None and _CHUNK_KEY.search(key)
        if is_chunk and (fault := fault_in(None if value is None else value.to_bytes())):
            if value is None and await self._store.get("zarr.json", prototype) is None:
                raise out_of_sight(name_of(self._store))
            raise DamagedStoreError(name_of(self._store), f"chunk {key} {fault}")
        return value


class PinnedStore(VerifiedStore):
    """A view that stays with one result. A lazy dataset would mix its names with another's data."""

    def __init__(self, store: Store, provenance: Mapping[str, Any]) -> None:
        super().__init__(store)
        self._origin = _origin(provenance)

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self._origin)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async for name in self._store.list_dir(prefix):
            if not is_clutter(name):  # Zarr warns of each name that it does not know.
                yield name

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            return await super().get(key, prototype, byte_range)
        finally:  # Afterwards, so that a replacement during the reading is seen too.
            if _CHUNK_KEY.search(key) and (root := await self._store.get("zarr.json", prototype)):
                now = json.loads(root.to_bytes()).get("attributes", {}).get("provenance", {})
                if _origin(now) != self._origin:
                    raise InputError(
                        f"{name_of(self._store)} has been replaced since it was opened. Open it "
                        "again. To keep a result, call its .load() before its store is replaced."
                    )


def _origin(provenance: Mapping[str, Any]) -> dict[str, Any]:
    return {key: provenance.get(key) for key in ("job", "labels")}
