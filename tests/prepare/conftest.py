from itertools import count

import numpy as np
import pandas as pd
import pytest

from cocadask.analysis.methods import Components
from cocadask.data import Axis, Data, as_text
from cocadask.planning import preparation_sizes
from cocadask.planning.budget import Budget
from cocadask.prepare.pipeline import Preparation
from cocadask.runtime.executor import Threads
from cocadask.runtime.job import Job


@pytest.fixture
def new_job(tmp_path):
    numbers = count()

    def make(memory=2**31, threads=2, folder=None):
        return Job(Threads(Budget(memory, threads)), folder or tmp_path / f"job{next(numbers)}")

    return make


@pytest.fixture
def planned():
    def plan(data, budget, **options):
        return Preparation.of(data, Components.analysis(options).preparation, budget)

    return plan


@pytest.fixture
def run(new_job, planned):
    def run(data, job=None, **options):
        job = job or new_job()
        return planned(data, job.executor.budget, **options).run(job, "key")

    return run


@pytest.fixture
def labelled():
    def make(values, features=None, **columns):
        values = np.asarray(values)
        n, d = values.shape
        notes = {key: np.asarray(column) for key, column in columns.items()}
        names = as_text(features or (f"p{i}" for i in range(d)))
        return Data(values, Axis(as_text(f"s{i}" for i in range(n)), notes), Axis(names))

    return make


@pytest.fixture
def platform(tmp_path):
    def write(genes):
        path = tmp_path / "platform.tsv"
        path.write_text("".join(f"{p}\t{g}\n" for p, g in {"ID": "Gene Symbol", **genes}.items()))
        return path

    return write


@pytest.fixture
def study(labelled):
    """Simulated: tissue moves the first fifth of the features, and batch the first two."""

    def make(n=90, d=300, n_tissues=3, n_batches=3):
        rng = np.random.default_rng(1)
        tissue, batch = np.arange(n) % n_tissues, rng.integers(n_batches, size=n)
        biology = 2 * rng.normal(size=(n_tissues, d))[tissue] * (np.arange(d) < d // 5)
        artefact = 2 * rng.normal(size=(n_batches, d))[batch] * (np.arange(d) < 2 * d // 5)
        clean = 8 + biology + rng.normal(size=(n, d))
        return labelled(clean + artefact, tissue=tissue, batch=batch), clean

    return make


@pytest.fixture
def small_blocks(monkeypatch):
    """Make small data take many blocks and bands."""
    for name, value in {"_BLOCK": 2**11, "_BAND": 2**12, "_CHUNK": 2**8}.items():
        monkeypatch.setattr(preparation_sizes, name, value)


@pytest.fixture(scope="session")
def bladder(shared):
    frame = pd.read_csv(shared / "data/arrays/bladder.tsv.gz", sep="\t", index_col=0).T
    table = pd.read_csv(shared / "data/arrays/bladder.samples.tsv", sep="\t", index_col=0)
    notes = {key: table.loc[frame.index, key].to_numpy() for key in table}
    return Data(frame.to_numpy(), Axis(as_text(frame.index), notes), Axis(as_text(frame.columns)))
