"""What a job asks of a cluster's network: round trips, and the bytes that reach the client."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from benchmarks.measure import MIB, Bench, module, run, verdict


def submissions(bench: Bench) -> None:
    """Submissions of a fit of 2,000 x 1,000, five components of 50, on two workers"""
    store = bench.simulated(2000, 1000)
    counts = map(int, run(module("clusters", "count", store)).output.split())
    # Release 1.0.0 made 366 either way, and the second target is a quarter of that.
    verdict("by default", next(counts), at_most=40)
    verdict("with the distributed product (--matrix stored)", next(counts), at_most=91)


def traffic(bench: Bench) -> None:
    """What the client receives for 30 programs at 13,182 x 12,713, with --matrix stored"""
    received = int(run(module("clusters", "receive", bench.simulated(13_182, 12_713))).output)
    verdict("MiB, from sockets and from files", received / MIB)
    verdict("share of the matrix", received / (8 * 12_713**2), at_most=0.1)


@contextmanager
def _two_workers() -> Iterator[Any]:
    """The scheduler is in this process."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster):
        yield cluster.scheduler


def count(store: str) -> None:
    from distributed import SchedulerPlugin

    import cocadask

    class Counter(SchedulerPlugin):
        graphs = 0

        def update_graph(self, *arguments: object, **details: object) -> None:
            self.graphs += 1

    with _two_workers() as scheduler:
        scheduler.add_plugin(counter := Counter())
        for matrix in ("auto", "stored"):
            counter.graphs = 0
            cocadask.fit(store, 5, 50, matrix=matrix)
            print(counter.graphs)


def receive(store: str) -> None:
    import psutil
    from distributed.comm import tcp

    import cocadask

    sizes, from_frames = [], tcp.from_frames

    def counted(frames: list[Any], **options: Any) -> Any:
        if options["deserialize"]:  # The scheduler passes results on without unpacking them.
            sizes.append(sum(memoryview(frame).nbytes for frame in frames))
        return from_frames(frames, **options)

    tcp.from_frames = counted
    with _two_workers():
        cocadask.programs(store, 1, top=100)  # So that imports do not count as reading.
        sizes[:] = [-psutil.Process().io_counters().read_chars]
        cocadask.programs(store, 30, top=12_713, matrix="stored")
        print(sum(sizes) + psutil.Process().io_counters().read_chars)


SUITES = [submissions, traffic]

if __name__ == "__main__":
    {"count": count, "receive": receive}[sys.argv[1]](sys.argv[2])
