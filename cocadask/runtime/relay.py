"""Work files for workers that cannot see the client's folder, as on Kubernetes or Dask Gateway.

The files stay on the client. A task asks for a chunk, or hands one in, through queues on the
scheduler. So workers need no connection to the client, and one that dies takes no chunk with it.
"""

import errno
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from uuid import uuid4

from distributed import Client, Event, Queue, get_client

from cocadask.errors import JobError
from cocadask.store import folders

_THREADS = 4
_POLL_SECONDS = 5


@dataclass(frozen=True)
class _DistantPath:
    """What a task sees of a relayed path. It passes for a remote one in `store/folders.py`."""

    channel: str
    patience: int  # Seconds.
    root: str
    inner: PurePosixPath

    def __truediv__(self, name: str) -> "_DistantPath":
        return replace(self, inner=self.inner / name)

    def __str__(self) -> str:
        return f"{self.root}/{self.inner}"

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def parent(self) -> "_DistantPath":
        return replace(self, inner=self.inner.parent)

    @property
    def fs(self) -> "_DistantPath":
        return self

    def exists(self) -> bool:
        with suppress(FileNotFoundError):
            self._ask(None)
            return True
        return False

    def cat_file(self, path: str) -> bytes:
        return self._ask(None)

    def write_bytes(self, content: bytes) -> None:
        self._ask(content)

    def _ask(self, content: bytes | None) -> bytes:
        client, deadline = get_client(), time.monotonic() + self.patience
        answers = Queue(f"{self.channel}-{uuid4().hex}", client)
        requests = Queue(self.channel, client)
        try:
            requests.put([answers.name, str(self.inner), content])
            while Event(self.channel, client).is_set() and time.monotonic() < deadline:
                try:
                    failure, answer = answers.get(timeout=_POLL_SECONDS)
                except TimeoutError:
                    continue
                if failure:
                    raise OSError(failure, answer, str(self))
                return bytes(answer)
        finally:
            answers.close()
            requests.close()
        raise JobError("The client no longer answers for its work files. Run the job again.")


@contextmanager
def relayed(client: Client, folder: Path, patience: int) -> Iterator[Path]:
    """The same folder, as a path that tasks can read and write wherever they run."""
    channel = f"cocadask-files-{uuid4().hex}"

    class RelayedPath(type(Path())):  # type: ignore[misc]
        """A plain path on the client, as are all that derive from it, until it is sent."""

        def __reduce__(self) -> tuple[Any, ...]:
            inner = PurePosixPath(*self.relative_to(folder).parts)
            return _DistantPath, (channel, patience, str(folder), inner)

    requests, is_open = Queue(channel, client), Event(channel, client)
    is_open.set()
    threads = [
        threading.Thread(target=_serve, args=(client, requests, folder), daemon=True)
        for _ in range(_THREADS)
    ]
    for thread in threads:
        thread.start()
    try:
        yield RelayedPath(folder)
    finally:
        with suppress(Exception):  # Without a scheduler, the threads have ended already.
            is_open.clear()
            for _ in threads:
                requests.put(None)
            for thread in threads:  # None may write while the folder is being removed.
                thread.join(_POLL_SECONDS)
            requests.close()


def _serve(client: Client, requests: Any, folder: Path) -> None:
    with suppress(Exception):  # The job itself reports a lost scheduler.
        while request := requests.get():
            name, inner, content = request
            answers = Queue(name, client)
            answers.put(_answer(folder, inner, content))
            answers.close()


def _answer(folder: Path, inner: str, content: bytes | None) -> list[Any]:
    """An error number or 0, and the error's text or the file's content."""
    path = folder / inner
    if not path.resolve().is_relative_to(folder.resolve()):
        return [errno.EACCES, "Not a work file"]
    try:
        if content is None:
            return [0, folders.read(path)]
        folders.write_atomically(path, content)
    except OSError as error:
        return [error.errno or errno.EIO, error.strerror or str(error)]
    return [0, b""]
