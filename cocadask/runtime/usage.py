"""The resident memory of this process: its peak for the run record, and its release."""

import ctypes
import sys
import threading

import numpy as np
import psutil

_INTERVAL = 0.05
_LARGEST_KEPT = 31 * 2**20


def release_memory() -> None:
    """Hand freed memory back to the system, so that one stage's peak does not add to the next's.

    glibc keeps it in an arena for each thread. Other C libraries have no such call, or no need.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def reuse_memory(task_bytes: int) -> None:
    """Have freed blocks used again within a stage, if tasks can spare what then lies idle.

    glibc maps each large block anew, and the page faults took a sixth of a sparse job. Once it has
    freed one of up to 32 MiB, it keeps those that are no larger. This one is never touched.
    """
    if task_bytes >= 16 * _LARGEST_KEPT:
        np.empty(_LARGEST_KEPT, np.uint8)


class PeakMemory:
    """Samples the resident memory of this process and of its children, such as local workers.

    Work that `is_brief` is only measured at its end, since watching would cost more than it does.
    """

    def __init__(self, with_children: bool, is_brief: bool) -> None:
        self.bytes = 0
        self._processes = [psutil.Process()]
        if with_children:
            self._processes += self._processes[0].children()
        self._done = threading.Event()
        self._thread = None if is_brief else threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "PeakMemory":
        if self._thread:
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        if self._thread:
            self._thread.join()
        self._sample()

    def _watch(self) -> None:
        while not self._done.wait(_INTERVAL):
            self._sample()

    def _sample(self) -> None:
        self.bytes = max(self.bytes, sum(map(_resident, self._processes)))


def _resident(process: psutil.Process) -> int:
    try:
        return int(process.memory_info().rss)
    except psutil.Error:  # A worker has ended.
        return 0
