"""Record the installed release: `python -m released.make_fixture /data/nightly`, from tests/.

Stores name their inputs by absolute path, so give a neutral folder. It must not exist, and is
removed afterwards. The files of a release are made once, and never change.
"""

import json
import logging
import multiprocessing
import os
import pickle
import re
import shutil
import signal
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

import dask.config
from released import cases, cases_1_1, cases_1_2
from released.interface import interface

import cocadask

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / f"release-{cocadask.__version__}"


class Killer(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("solve: ") and not hasattr(record, "progress"):
            os.kill(os.getpid(), signal.SIGKILL)


def killed_job():
    log = logging.getLogger("cocadask")
    log.setLevel(logging.INFO)
    log.addHandler(Killer())
    cases.invoke(f"{cases.COMMANDS['default.zarr']} -o killed.zarr")


def fill():
    added = {"1.0.0": cases, "1.1.0": cases_1_1, "1.2.0": cases_1_2}[cocadask.__version__]
    added.write_inputs()
    results = added.record()
    for name, model in added.estimators().items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(model))
    if added is cases:
        results["inspect"] = json.loads(cases.invoke("inspect checks.zarr --json --verify"))
        job = multiprocessing.get_context("spawn").Process(target=killed_job)
        job.start()
        job.join()
        assert job.exitcode == -signal.SIGKILL
    Path("results.json").write_text(json.dumps(results))


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main(folder):
    folder.mkdir(parents=True)
    try:
        # A pickled estimator names the temporary folder that it was fitted in.
        with chdir(folder), dask.config.set(temporary_directory=str(folder)):
            fill()
        # As a zip file, which compresses each small file by itself, this is several times larger.
        with tarfile.open(f"{FIXTURE}.tar.xz", "x:xz") as archive:
            archive.add(folder, ".", filter=anonymous)
    finally:
        shutil.rmtree(folder)
    text = json.dumps(interface(), indent=1)
    flag_a_line = re.sub(
        r'\{\s+"switch"(?:[^{}]|\{[^}]*})*}', lambda m: " ".join(m[0].split()), text
    )
    Path(f"{FIXTURE}.json").write_text(flag_a_line + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
