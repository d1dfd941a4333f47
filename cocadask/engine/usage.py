"""The peak resident memory of each stage, for the run record."""

import threading

import psutil

_INTERVAL = 0.02


class PeakMemory:
    """Samples the resident memory of this process and of its children, such as local workers."""

    def __init__(self, with_children: bool) -> None:
        self.bytes = 0
        self._processes = [psutil.Process()]
        if with_children:
            self._processes += self._processes[0].children()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "PeakMemory":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while True:
            self.bytes = max(self.bytes, sum(map(_resident, self._processes)))
            if self._done.wait(_INTERVAL):
                return


def _resident(process: psutil.Process) -> int:
    try:
        return int(process.memory_info().rss)
    except psutil.Error:  # A worker has ended.
        return 0
