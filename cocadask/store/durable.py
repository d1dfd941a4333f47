"""Have the disk itself hold what was written, so that it survives a power cut.

Only what is published is synced. Work files carry checksums, and are redone if they are damaged.
"""

import errno
import os
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

# A file system commits the syncs that wait at the same time together.
_SYNCS_AT_ONCE = 16


def sync(path: Path) -> None:
    """Sync a file's content, or the names in a folder."""
    is_windows = os.name == "nt"
    if is_windows and path.is_dir():  # It cannot open a folder, and NTFS logs its names.
        return
    descriptor = os.open(path, os.O_RDWR if is_windows else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # It has no such thing.
            raise
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    """Sync a folder and everything in it."""
    _sync_all([folder, *folder.rglob("*")])


def sync_name(path: Path) -> None:
    """Sync the folders that lead to a path, any of which may be as new as the path itself."""
    _sync_all(folder for folder in path.parents if os.access(folder, os.R_OK | os.W_OK))
    if sys.platform == "darwin":  # There, fsync stops at the drive's own cache.
        import fcntl

        descriptor = os.open(path, os.O_RDONLY)
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        os.close(descriptor)


def _sync_all(paths: Iterable[Path]) -> None:
    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as threads:
        list(threads.map(sync, paths))
