"""One job at a time in a work folder. A dead job's lock does not block the next."""

import _thread
import errno
import json
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import locket

from cocadask.errors import BusyError, InputError, JobError, warn
from cocadask.store import folders, s3

LOCK = "cocadask.lock"

# On an object store a job renews its lease this often, and is dead after missing several.
_RENEWAL_SECONDS = 2.0
_LEASE_SECONDS = 5 * _RENEWAL_SECONDS

# How file systems without locks answer. 524 is the kernel's own ENOTSUPP, which Cray DVS lets out.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


class Hold:
    """A job's hold on its work folder. That of a file lock cannot be lost."""

    def check(self) -> None:
        """Stop the job if the folder is no longer its own. This is cheap enough for each block."""

    def confirm(self) -> None:
        """Likewise, but ask the storage. For before anything that cannot be undone."""


def locked(folder: Path) -> AbstractContextManager[Hold]:
    """Create a folder if need be, and hold it."""
    return _leased(folder) if folders.is_remote(folder) else _file_locked(folder)


def _busy(folder: Path) -> InputError:
    return BusyError(
        f"Another job is running in {folder}. Wait for it to end, or choose another output path."
    )


@contextmanager
def _file_locked(folder: Path) -> Iterator[Hold]:
    """The operating system drops this lock when its process ends, however that happens."""
    lock = locket.lock_file(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except locket.LockError:
        raise _busy(folder) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise InputError(
                f"Cannot write in {folder.parent}: {error.strerror}. Choose another output path."
            ) from error
        message = f"{folder.parent} has no file locks: run only one job at a time on this output."
        warn(message)
    try:
        yield Hold()
    finally:
        with suppress(locket.LockError):
            lock.release()


@contextmanager
def _leased(folder: Path) -> Iterator[Hold]:
    lease, done = _Lease(folder), threading.Event()
    lease.take()

    def keep_renewing() -> None:
        while not done.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # The next renewal may well succeed.
                if not lease.renew():
                    if lease.read() is not None:  # Another's, and not just cleared away.
                        # The command line stops on this at once. Python stops at its next block.
                        _thread.interrupt_main(signal.SIGTERM)
                    return

    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield lease
    finally:
        done.set()
        thread.join()
        with suppress(OSError):
            lease.release()


class _Lease(Hold):
    """Object stores have no locks, so a live job shows itself by rewriting a small object.

    A newcomer watches for a change and compares no clocks, which may differ between machines. Each
    write replaces only the version that was read, so of two jobs that try at once, one fails.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / LOCK
        self._fs: Any = getattr(folder, "fs")  # noqa: B009
        self._holder, self._count = uuid4().hex, 0
        self._renewed, self._is_lost = time.monotonic(), False

    def take(self) -> None:
        tag, seen = self._version()
        deadline = time.monotonic() + _LEASE_SECONDS
        while seen is not None and time.monotonic() < deadline:
            time.sleep(_RENEWAL_SECONDS / 4)
            tag, now = self._version()
            if now not in (seen, None):
                raise _busy(self._folder)
            seen = now
        self._write(tag, [self._holder, 0])
        time.sleep(0.2)  # On a server that ignores the condition, the later writer wins.
        if not self._is_ours(self.read()):
            raise _busy(self._folder)
        self._renewed = time.monotonic()

    def renew(self) -> bool:
        """Returns False if the lease is lost."""
        started, (tag, lease) = time.monotonic(), self._version()
        self._count += 1
        if not self._is_ours(lease):
            self._is_lost = True
        elif self._write(tag, [self._holder, self._count]):
            self._renewed = started
        return not self._is_lost

    def release(self) -> None:
        tag, lease = self._version()
        if not self._is_ours(lease):
            return
        if any(entry.name != LOCK for entry in folders.entries(self._folder)):
            self._write(tag, None)  # Released, and still the mark that the folder is ours.
        else:
            folders.remove(self._path)

    def check(self) -> None:
        if self._is_lost or time.monotonic() - self._renewed > _LEASE_SECONDS / 2:
            self.confirm()

    def confirm(self) -> None:
        if not self._is_ours(self.read()):
            raise JobError(f"This job stalled, and another has taken over in {self._folder}.")

    def read(self) -> object:
        try:
            return json.loads(folders.read(self._path))
        except FileNotFoundError:
            return None

    def _version(self) -> tuple[str | None, object]:
        # In this order, a lease that changes in between makes the next write fail.
        return s3.entity_tag(self._fs, str(self._path)), self.read()

    def _is_ours(self, lease: object) -> bool:
        return isinstance(lease, list) and lease[0] == self._holder

    def _write(self, tag: str | None, lease: object) -> bool:
        return s3.replace_version(self._fs, str(self._path), tag, json.dumps(lease).encode())
