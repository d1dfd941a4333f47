import subprocess
import time
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest
import zarr
from support import COMMAND, planted, run

import cocadask


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A job of several blocks in every stage, and the result of an unbroken run."""
    folder = tmp_path_factory.mktemp("study")
    values = planted(3000, 1600, sizes=(30, 25, 20)).astype("f4")
    zarr.create_array(folder / "data.zarr", data=values, chunks=(100, 1600))
    arguments = ["fit", folder / "data.zarr", "--components", "4", "--sparsity", "20"]
    run(*arguments, "-o", folder / "unbroken.zarr")
    expected = cocadask.open_dataset(folder / "unbroken.zarr").load(scheduler="synchronous")
    return SimpleNamespace(values=values, arguments=arguments, expected=expected)


@pytest.fixture
def start():
    """Start processes, which are ended after the test with all that they started."""
    processes = []

    def start_process(*command, **settings):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(list(map(str, command)), **(pipes | settings)))
        return processes[-1]

    yield start_process
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for child in (
                psutil.Process(process.pid).children(True) if process.poll() is None else ()
            ):
                child.kill()
        process.kill()
        with process:
            pass


@pytest.fixture
def start_job(start):
    """Start a command, and return once one of its stages has finished a block."""

    def start_until(stage, output, *arguments, **settings):
        process = start(*COMMAND, *arguments, "-o", output, **settings)
        folder = output.with_name(f"{output.name}.partial") / "scratch" / stage
        while not any(folder.glob("*.npz")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.002)
        return process

    return start_until
