"""One job at a time in a work folder. A dead job's lock does not block the next."""

import _thread
import errno
import json
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import locket

from cocadask.errors import InputError, JobError, warn
from cocadask.store import folders

LOCK = "cocadask.lock"

# On an object store a job renews its lease this often, and is dead after missing several.
_RENEWAL_SECONDS = 2.0
_LEASE_SECONDS = 5 * _RENEWAL_SECONDS


def locked(folder: Path) -> AbstractContextManager[Callable[[], None]]:
    """Create a folder if need be, and hold it. Yields a check that it is still held."""
    return _leased(folder) if folders.is_remote(folder) else _file_locked(folder)


def _busy(folder: Path) -> InputError:
    return InputError(
        f"Another job is running in {folder}. Wait for it to end, or choose another output path."
    )


@contextmanager
def _file_locked(folder: Path) -> Iterator[Callable[[], None]]:
    """The operating system drops this lock when its process ends, however that happens."""
    lock = locket.lock_file(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except locket.LockError:
        raise _busy(folder) from None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise InputError(
                f"Cannot write in {folder.parent}: {error.strerror}. Choose another output path."
            ) from error
        message = f"{folder.parent} has no file locks: run only one job at a time on this output."
        warn(message)
    try:
        yield lambda: None
    finally:
        with suppress(locket.LockError):
            lock.release()


@contextmanager
def _leased(folder: Path) -> Iterator[Callable[[], None]]:
    """Object stores have no locks, so a live job shows itself by rewriting a small object.

    A newcomer watches for a change and compares no clocks, which may differ between machines.
    """
    path, holder = folder / LOCK, uuid4().hex
    if seen := _read_lease(path):
        deadline = time.monotonic() + _LEASE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_RENEWAL_SECONDS / 4)
            if (now := _read_lease(path)) is None:
                break
            if now != seen:
                raise _busy(folder)

    def renew(count: int) -> None:
        path.write_text(json.dumps([holder, count]))

    renew(0)
    time.sleep(0.2)  # Of two jobs that start together, the later writer wins.
    if _read_lease(path) != [holder, 0]:
        raise _busy(folder)

    def is_held() -> bool:
        lease = _read_lease(path)
        return isinstance(lease, list) and lease[0] == holder

    def confirm() -> None:
        if not is_held():
            raise JobError(f"This job stalled, and another has taken over in {folder}.")

    done = threading.Event()

    def keep_renewing() -> None:
        count = 0
        while not done.wait(_RENEWAL_SECONDS):
            count += 1
            with suppress(Exception):  # The next renewal may well succeed.
                if not is_held():
                    if _read_lease(path) is not None:  # Another's, and not just cleared away.
                        _thread.interrupt_main(signal.SIGTERM)  # The command line stops on this.
                    return
                renew(count)

    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield confirm
    finally:
        done.set()
        thread.join()
        with suppress(OSError, JobError):
            confirm()
            if any(entry.name != LOCK for entry in folder.iterdir()):
                path.write_text("null")  # Released, and still the mark that the folder is ours.
            else:
                path.unlink(missing_ok=True)


def _read_lease(path: Path) -> object:
    try:
        return json.loads(folders.read(path))
    except FileNotFoundError:
        return None
