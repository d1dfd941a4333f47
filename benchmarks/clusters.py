"""Count a fit's submissions to a cluster. Each is a round trip, so they set the cost of latency."""

import sys

from benchmarks.measure import Bench, module, run, verdict


def submissions(bench: Bench) -> None:
    """Submissions of a fit of 2,000 x 1,000, five components of 50, on two workers"""
    store = bench.simulated(2000, 1000)
    counts = map(int, run(module("clusters", store)).output.split())
    # Release 1.0.0 made 366 either way, and the second target is a quarter of that.
    verdict("by default", next(counts), at_most=40)
    verdict("with the distributed product (--matrix stored)", next(counts), at_most=91)


def count(store: str) -> None:
    from distributed import Client, LocalCluster, SchedulerPlugin

    import cocadask

    class Counter(SchedulerPlugin):
        graphs = 0

        def update_graph(self, *arguments: object, **details: object) -> None:
            self.graphs += 1

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster):
        cluster.scheduler.add_plugin(counter := Counter())
        for matrix in ("auto", "stored"):
            counter.graphs = 0
            cocadask.fit(store, 5, 50, matrix=matrix)
            print(counter.graphs)


SUITES = [submissions]

if __name__ == "__main__":
    count(sys.argv[1])
