"""Paths and URLs of stores."""

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from cocadask.errors import InputError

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


def shown(location: Location) -> str:
    """A location for messages and provenance, without the credentials that a URL may carry.

    >>> shown("https://user:secret@example.org/data.zarr?token=secret")
    'https://example.org/data.zarr'
    """
    text = os.fspath(location)
    if not _SCHEME.match(text):
        return text
    return re.sub(r"(?<=://)[^/]*@", "", text).partition("?")[0]


def open_store(location: Location) -> Store:
    """A read-only Zarr store at a path or URL."""
    if (path := local_path(location)) is not None:
        if not path.exists():
            raise InputError(f"{shown(location)} does not exist. Check the path.")
        return LocalStore(path, read_only=True)
    try:
        return FsspecStore.from_url(os.fspath(location).rstrip("/"), read_only=True)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot open {shown(location)}: {error}. "
            "Check the URL, and install the fsspec package for its protocol."
        ) from error
