import math
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("long", derandomize=False, deadline=10_000, max_examples=5000)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
IS_QUICK = pytest.StashKey[bool]()


def pytest_addoption(parser):
    text = "leave out tests that start a process or a cluster, read real data, or are marked slow"
    parser.addoption("--quick", action="store_true", help=text)
    text = "skip those tests once this time has come, in seconds since 1970"
    parser.addoption("--quick-from", type=float, default=math.inf, help=text)


def _is_slow(item):
    """These are known beforehand, so not even their other fixtures are made."""
    fixtures = {"shared", "cluster", "start", "chromium"}
    return item.get_closest_marker("slow") or fixtures & {*item.fixturenames}


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=list(filter(_is_slow, items)))
        items[:] = [item for item in items if not _is_slow(item)]


def pytest_runtest_setup(item):
    is_late = time.time() > item.config.getoption("quick_from")
    item.config.stash[IS_QUICK] = is_late or item.config.getoption("quick")
    if is_late and _is_slow(item):
        pytest.skip("is slow, and only quick tests run")


@pytest.fixture(scope="session", autouse=True)
def _no_process_if_quick(pytestconfig):
    """Skip a test at the moment that it starts a process, so that no list of those is kept."""
    popen = subprocess.Popen.__init__

    def process(*arguments, **settings):
        caller = sys._getframe(1)
        while caller.f_globals is vars(subprocess):
            caller = caller.f_back
        # A library may start one of its own, as matplotlib does to list the fonts.
        if pytestconfig.stash[IS_QUICK] and Path(caller.f_code.co_filename).is_relative_to(TESTS):
            pytest.skip("starts a process, and only quick tests run")
        popen(*arguments, **settings)

    def new_cluster(kind, *_, **__):
        if pytestconfig.stash[IS_QUICK]:
            pytest.skip("starts a cluster, and only quick tests run")
        return object.__new__(kind)

    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("quick") or pytestconfig.getoption("quick_from") < math.inf:
            patch.setattr(subprocess.Popen, "__init__", process)
            patch.setattr("distributed.SpecCluster.__new__", new_cluster)
        yield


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
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path_factory.mktemp("workers")),
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    """The active client, for the length of one test."""
    from distributed import Client

    with Client(cluster) as active:
        yield active
