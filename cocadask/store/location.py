"""Paths and URLs of stores."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, cast
from urllib.parse import unquote, urlsplit

import numpy as np
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore, ZipStore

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
        text = re.sub(r"^/(?=[A-Za-z]:)", "", text) if os.name == "nt" else text
    elif _SCHEME.match(text):
        return None
    return Path(text).expanduser().resolve()


def writable_path(location: Location) -> Path:
    """The folder of an output: on a file system, or on S3."""
    if (path := local_path(location)) is not None:
        return path
    url = os.fspath(location).rstrip("/")
    is_plain = not {"", ".", ".."} & set(url.split("/")[2:])  # Servers differ in reading those.
    if not url.startswith("s3://") or url != shown(url) or url.count("/") < 3 or not is_plain:
        raise InputError(
            f"Cannot write to {shown(location)}. Give a path, or s3://bucket/name with single "
            "slashes, no dots for folders, and the credentials in the environment."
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


def is_within(inner: Location, *outers: Location) -> bool:
    """Whether a location is one of the others, or lies below one, whatever names they are given."""
    below = _place(inner)
    # Bind mounts, and disks that ignore case, give one folder several paths.
    folders = set() if isinstance(below, str) else set(map(_identity, (below, *below.parents)))
    return any(
        f"{below}/".startswith(f"{above}/")
        if isinstance(below, str) or isinstance(above, str)
        else below.is_relative_to(above) or _identity(above) in folders - {None}
        for above in map(_place, outers)
    )


def _place(location: Location) -> Path | str:
    """The path or URL that holds the bytes. In a chain such as zip::s3://, that is the last."""
    text = os.fspath(location)
    if local_path(text) is None:
        text = re.sub(r"^s3a://", "s3://", text.rpartition("::")[2].removeprefix("local://"))
    return local_path(text) or re.sub(r"(?<=[^:/])/(\.?/)+", "/", shown(text)).rstrip("/")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network file systems number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else None


def parent_of(location: Location) -> str | None:
    """The folder around a location, unless that is a host, a bucket's root or an archive's."""
    if (path := local_path(location)) is not None:
        return str(path.parent)
    first, chain, rest = os.fspath(location).partition("::")
    if chain and "://" not in first:  # As in simplecache::s3://, where the path is further on.
        inner = parent_of(rest) if first.endswith("cache") else None
        return inner and f"{first}::{inner}"
    found = re.fullmatch(r"(\w+://)(?:([^?]*)/)?[^/?]+/*(\?.*)?", first)
    if found is None or not (found[2] or chain):
        return None
    return f"{found[1]}{found[2] or ''}{found[3] or ''}{chain}{rest}"


def below(location: Location, name: str) -> str:
    """The location of a member of a folder."""
    if (path := local_path(location)) is not None:
        return str(path / name)
    first, chain, rest = os.fspath(location).partition("::")
    if chain and "://" not in first:
        return f"{first}::{below(rest, name)}" if "cache" in first else f"{first}://{name}::{rest}"
    folder, mark, query = first.partition("?")
    return f"{folder if folder.endswith('/') else f'{folder}/'}{name}{mark}{query}{chain}{rest}"


def unwrapped(store: Store) -> Store:
    while isinstance(store, WrapperStore):
        store = store._store
    return store


def name_of(store: Store) -> str:
    """The path or URL of an open store, for messages."""
    store = unwrapped(store)
    if isinstance(store, FsspecStore):
        return shown(getattr(store.fs, "sync_fs", store.fs).unstrip_protocol(store.path))
    return str(store.path) if isinstance(store, ZipStore) else str(store).removeprefix("file://")


def can_list(store: Store) -> bool:
    """A web server need not list its files, and what it does list need not be all."""
    store = unwrapped(store)
    if not isinstance(store, FsspecStore):
        return store.supports_listing
    filesystem = getattr(store.fs, "sync_fs", store.fs)
    filesystem = getattr(filesystem, "fs", filesystem)  # Behind a cache.
    return "http" not in filesystem.protocol


def is_in_memory(array: Matrix) -> bool:
    """Whether an array exists only in this process, out of the reach of workers."""
    return isinstance(array, np.ndarray) or (
        hasattr(array, "store_path") and isinstance(unwrapped(array.store), MemoryStore)
    )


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
        url = os.fspath(location).rstrip("/")
        return FsspecStore.from_url(url, _reading_options(url), read_only=True)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot open {shown(location)}: {error}. "
            "Check the URL, and install the fsspec package for its protocol."
        ) from error


def open_filesystem(location: Location) -> tuple[Any, str] | None:
    """The fsspec file system of a URL and the path in it, or None if it cannot be listed."""
    import fsspec

    if not can_list(open_store(location)):
        return None
    url = os.fspath(location).rstrip("/")
    filesystem, root = fsspec.url_to_fs(url, **_reading_options(url))
    return filesystem, root


def _reading_options(url: str) -> dict[str, Any]:
    # Other programs write there too, so a listing must never come from a cache.
    options = {"use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        import fsspec

        filesystem, root = fsspec.url_to_fs(url, **options)
        from botocore.exceptions import NoCredentialsError

        try:
            with suppress(OSError):  # Which the reading itself will report.
                filesystem.info(f"{root}/zarr.json")
        except NoCredentialsError:  # A public bucket needs none.
            return {**options, "anon": True}
    return options
