"""Put a finished store at its destination, so that no reader and no power cut finds half of it."""

import errno
import json
import os
from pathlib import Path

from cocadask.store import durable, folders
from cocadask.store.schema import MARK

# How renaming fails for a mount point, and for another user's folder under a sticky one.
_IMMOVABLE = (errno.EBUSY, errno.EXDEV, errno.EPERM)


def publish(store: Path, destination: Path, attic: Path) -> None:
    """Put a store in the place of whatever is at its destination, which may go to `attic`."""
    if folders.is_remote(store) or not _make_way(destination, attic):
        _copy_into(store, destination)
        return
    store.rename(destination)
    durable.sync_name(destination)


def _make_way(destination: Path, attic: Path) -> bool:
    if destination.exists():
        if os.path.ismount(destination) or destination.samefile(os.curdir):
            return False
        try:
            destination.rename(attic)
        except OSError as error:
            if error.errno not in _IMMOVABLE:
                raise
            return False
    return True


def _copy_into(store: Path, destination: Path) -> None:
    """Where nothing can be renamed as a whole, the root metadata guards the rest meanwhile."""
    complete = folders.read(store / "zarr.json")
    root = json.loads(complete)
    root["attributes"][MARK]["complete"] = False
    folders.write_atomically(destination / "zarr.json", json.dumps(root).encode(), sync=True)
    for old in folders.entries(destination):
        if old.name != "zarr.json":
            folders.remove(old)
    for new in folders.entries(store):
        if new.name != "zarr.json":
            folders.copy(new, destination / new.name)
            if not folders.is_remote(destination):
                durable.sync_tree(destination / new.name)
    if not folders.is_remote(destination):
        durable.sync(destination)
    folders.write_atomically(destination / "zarr.json", complete, sync=True)
