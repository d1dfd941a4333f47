import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("long", derandomize=False, deadline=10_000, max_examples=5000)
settings.load_profile("seeded")

# These read real data or start processes, so a test that uses one needs no mark of its own.
SLOW_FIXTURES = {"shared", "cluster", "start", "chromium", "s3"}


@pytest.hookimpl(tryfirst=True)  # Before -m selects by marks.
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """The libraries that are imported by now stay, so no search for garbage need visit them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference results, which may not be redistributed."""
    folder = os.environ.get("COCADASK_TEST_DATA")
    if not folder:
        pytest.skip("COCADASK_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Two real worker processes, on loopback only."""
    import dask.config
    from distributed import LocalCluster

    # By default its profiler and its clocks take a sixth of a core while other tests run.
    idle = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
    with dask.config.set(idle):
        running = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("workers")),
        )
    with running:
        yield running


@pytest.fixture
def client(cluster):
    """The active client, for the length of one test."""
    from distributed import Client

    with Client(cluster) as active:
        yield active
