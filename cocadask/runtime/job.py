"""The one way to run a stage.

A stage is a function of (stores, block) that owns whole output chunks, so running it twice does no
harm. Its array and its records of finished blocks live in a folder, under a digest of all that
determines them. An interrupted job thus finds its own blocks again, and never another job's.
"""

import hashlib
import io
import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cocadask._version import __version__
from cocadask.data import Array, Matrix
from cocadask.progress import report_progress, report_start
from cocadask.runtime.executor import Executor
from cocadask.runtime.usage import PeakMemory, release_memory, reuse_memory
from cocadask.store import folders
from cocadask.store.chunks import ChunkedArray
from cocadask.store.lock import Hold

log = logging.getLogger("cocadask")

# What a task hands back: a few small arrays. Anything large goes to a store.
Record = Mapping[str, Array]


def digest(*parts: Any) -> str:
    """A key to work files. Another version of cocadask may write others, and gives other keys."""
    return result_key(__version__, *parts)


def result_key(*parts: Any) -> str:
    """A key for JSON values and arrays, the same in every version."""

    text = json.dumps(parts, default=array_digest, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def array_digest(array: Array) -> str:
    """SHA-256 over the values in row order, without a copy of them all."""
    array, content = np.atleast_1d(array), hashlib.sha256()
    rows = max(1, 2**22 // max(1, array[:1].nbytes))
    for start in range(0, len(array), rows):
        band = array[start : start + rows]
        if band.dtype.kind in "OT":  # Their bytes are addresses.
            content.update(repr(band.tolist()).encode())
        else:
            content.update(band.tobytes())
    return content.hexdigest()


@dataclass
class Job:
    """Where tasks run and where stages keep their arrays: in a folder, or else in memory."""

    executor: Executor
    folder: Path | None = None
    stages: list[dict[str, Any]] | None = field(default_factory=list)  # The run record, if kept.
    prefix: str = ""
    hold: Hold = field(default_factory=Hold)  # On the folder.
    part_of: str = ""  # Where a subjob stands, for the progress of its stages.

    def within(self, name: str) -> "Job":
        """A part of this job whose stages have names of their own."""
        return replace(self, prefix=f"{self.prefix}{name}-")

    @contextmanager
    def stage(self, name: str, *identity: Any, layout: Sequence[int] = ()) -> Iterator["Stage"]:
        """Open a stage, whose name is unique within the job.

        `identity` determines its result, and `layout` only its block sizes.
        """
        assert self.prefix + name not in [record["stage"] for record in self.stages or ()]
        stage = Stage(self, self.prefix + name, digest(name, *identity), tuple(layout))
        if self.folder is not None:
            release_memory()
            reuse_memory(self.executor.budget.task)
        if self.stages is None:
            yield stage
            stage.complete()
            return
        started = time.perf_counter()
        report_start(stage.name)
        with PeakMemory(self.executor.is_cluster, is_brief=self.folder is None) as peak:
            yield stage
        stage.complete()
        record = {
            "stage": stage.name,
            "key": stage.key,
            "seconds": round(time.perf_counter() - started, 3),
            "peak_memory": peak.bytes,
            "blocks": stage.n_blocks,
            "reused": stage.n_reused,
        }
        self.stages.append(record)
        reused = f", {stage.n_reused} of {stage.n_blocks} blocks reused" if stage.n_reused else ""
        log.info("%s: %.1f s%s", stage.name, record["seconds"], reused, extra={"record": record})


class Stage:
    def __init__(self, job: Job, name: str, key: str, layout: tuple[int, ...]) -> None:
        self.name, self.key, self.layout = name, key, layout
        self.n_blocks = self.n_reused = 0
        self.folder = None if job.folder is None else job.folder / name
        self._executor, self._hold = job.executor, job.hold
        self._label = self._position = f"{job.part_of}, {name}" if job.part_of else name
        if self.folder is not None:
            self._hold.check()
            self._resume_or_clear(self.folder)

    def array(
        self, shape: Sequence[int], dtype: DTypeLike, chunks: Sequence[int], compress: bool = False
    ) -> Matrix:
        """The array that this stage's tasks fill."""
        if self.folder is None:
            return np.empty(shape, dtype)
        chunks = np.minimum(chunks, shape).tolist()
        # A task that outlives a stopped job goes on writing, and must not reach another's array.
        name = digest(self.key, self.layout)
        return ChunkedArray.create(self.folder / name, shape, dtype, chunks, compress)

    def map(self, task: Callable[[Any], Record], blocks: Sequence[Any]) -> list[Record]:
        """Run a task on each block that has not been done yet, and return every block's record."""
        if self.folder is None:
            self.n_blocks += len(blocks)
            return self._executor.map(task, blocks)
        first = self.n_blocks
        records = self._load(range(first, first + len(blocks)))
        todo = [number for number in range(len(blocks)) if first + number not in records]

        def save(position: int, record: Record) -> None:
            self._save(first + todo[position], record)
            records[first + todo[position]] = record
            self.progress(len(records), len(blocks))

        if todo:
            self._executor.map(task, [blocks[number] for number in todo], save)
        return [records[first + number] for number in range(len(blocks))]

    def once(self, compute: Callable[[], Record]) -> Record:
        """Run the next step of this stage on the client, unless it has been done."""
        number = self.n_blocks
        if self.folder is None:
            self.n_blocks += 1
            return compute()
        if records := self._load(range(number, number + 1)):
            return records[number]
        record = compute()
        self._save(number, record)
        return record

    def subjob(self) -> Job:
        """A job whose stages are parts of this one, and have no records of their own."""
        return Job(self._executor, self.folder, None, hold=self._hold, part_of=self._position)

    def recheck(self, array: Matrix) -> None:
        """Check an array that may go into a result unread, if an earlier attempt wrote some."""
        if self.n_reused:
            array.verify()

    def progress(self, done: int, total: int) -> None:
        if self.folder is not None:
            self._position = f"{self._label} {done + 1} of {total}"
            report_progress(self._label, done, total)

    def complete(self) -> None:
        if self.folder is not None:
            self._hold.check()
            (self.folder / "complete").write_bytes(b"")

    def _resume_or_clear(self, folder: Path) -> None:
        """Continue an earlier attempt at the same work, if its blocks still fit in memory."""
        header = folder / "stage.json"
        try:
            key, earlier = json.loads(header.read_bytes())
        except (FileNotFoundError, ValueError):
            key, earlier = None, ()
        if key == self.key and (
            (folder / "complete").exists()
            or all(old <= new for old, new in zip(earlier, self.layout, strict=True))
        ):
            self.layout = tuple(earlier)
            return
        folders.remove(header)  # It goes first: it is what makes the records valid.
        folders.remove(folder)
        folders.write_atomically(header, json.dumps([self.key, self.layout]).encode())

    def _load(self, numbers: range) -> dict[int, Record]:
        assert self.folder is not None
        present = {path.name for path in self.folder.iterdir()}
        records: dict[int, Record] = {}
        for number in numbers:
            if f"{number}.npz" in present:
                content = io.BytesIO((self.folder / f"{number}.npz").read_bytes())
                try:
                    records[number] = dict(np.load(content))
                except Exception:  # A flipped bit in a zip file can raise almost anything.
                    log.info("%s: the record of block %d is damaged; redoing it", self.name, number)
        self.n_blocks += len(numbers)
        self.n_reused += len(records)
        return records

    def _save(self, number: int, record: Record) -> None:
        assert self.folder is not None
        self._hold.check()
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **record)
        folders.write_atomically(self.folder / f"{number}.npz", content.getvalue())


def joined(records: Sequence[Record]) -> dict[str, Array]:
    """The records of consecutive blocks, end to end."""
    return {key: np.concatenate([record[key] for record in records]) for key in records[0]}
