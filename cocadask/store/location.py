"""Paths and URLs of stores."""

import os
import re
from pathlib import Path
from typing import cast
from urllib.parse import unquote, urlsplit

import numpy as np
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from cocadask.data import Matrix
from cocadask.errors import InputError, without_secrets

Location = str | os.PathLike[str]

_SCHEME = re.compile(r"[A-Za-z][\w+.-]+(://|::)")


def local_path(location: Location) -> Path | None:
    """The absolute path of a location on this machine's file system, or None for a remote URL.

    Workers do not share the client's working folder, so only absolute paths travel.
    """
    text = os.fspath(location)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    elif _SCHEME.match(text):
        return None
    return Path(text).expanduser().resolve()


def writable_path(location: Location) -> Path:
    """The folder of an output: on a file system, or on S3."""
    if (path := local_path(location)) is not None:
        return path
    url = os.fspath(location).rstrip("/")
    if not url.startswith("s3://") or url != shown(url) or url.count("/") < 3:
        raise InputError(
            f"Cannot write to {shown(location)}. Give a path, or s3://bucket/name with the "
            "credentials in the environment."
        )
    try:
        from upath import UPath

        # Workers write there too, so a listing must never come from a cache.
        return cast(Path, UPath(url, use_listings_cache=False))
    except ImportError as error:
        raise InputError("Output to S3 needs more packages. Install cocadask[s3].") from error


def shown(location: Location) -> str:
    """A location for messages and provenance."""
    return without_secrets(os.fspath(location))


def is_within(inner: Location, outer: Location) -> bool:
    """Whether a location is another, or lies below it."""
    below, above = (f"{str(local_path(p) or shown(p)).rstrip('/')}/" for p in (inner, outer))
    return below.startswith(above)


def name_of(store: Store) -> str:
    """The path or URL of an open store, for messages."""
    if isinstance(store, FsspecStore):
        return shown(store.fs.unstrip_protocol(store.path))
    return str(store).removeprefix("file://")


def is_in_memory(array: Matrix) -> bool:
    """Whether an array exists only in this process, out of the reach of workers."""
    return isinstance(array, np.ndarray) or isinstance(getattr(array, "store", 0), MemoryStore)


def not_found(location: Location) -> InputError:
    if Path(f"{os.fspath(location).rstrip('/')}.partial").is_dir():
        return InputError(
            f"{shown(location)} is incomplete: the job that writes it is running or was stopped. "
            "Wait for it, or run its command again."
        )
    return InputError(f"{shown(location)} does not exist. Check the path.")


def open_store(location: Location) -> Store:
    """A read-only Zarr store at a path or URL."""
    if (path := local_path(location)) is not None:
        if not path.exists():
            raise not_found(location)
        return LocalStore(path, read_only=True)
    if os.fspath(location).startswith("s3") and os.fspath(location) != shown(location):
        raise InputError(
            f"The URL {shown(location)} carries credentials or a query. S3 takes credentials from "
            "the environment: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."
        )
    try:
        return FsspecStore.from_url(os.fspath(location).rstrip("/"), read_only=True)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot open {shown(location)}: {error}. "
            "Check the URL, and install the fsspec package for its protocol."
        ) from error


def remote_versions(location: Location) -> list[tuple[str, int, object]]:
    """The name, size and entity tag of each object under a URL; none where there are no tags."""
    import fsspec

    open_store(location)  # For its errors.
    filesystem, root = fsspec.url_to_fs(os.fspath(location).rstrip("/"), use_listings_cache=False)
    if "s3" not in filesystem.protocol:
        return []
    objects = filesystem.find(root, detail=True)
    return sorted((name.removeprefix(root), o["size"], o["ETag"]) for name, o in objects.items())
