"""Memory is planned, and the plan holds."""

import pickle
import re
import tracemalloc
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from support import planted, run

import cocadask
from cocadask.analysis.methods import Components
from cocadask.data import Axis, Data
from cocadask.jobs.request import Target
from cocadask.kernels.estimators.spearman import Spearman
from cocadask.options.resources import MIB, Resources
from cocadask.planning import sizes
from cocadask.planning.budget import PROCESS, Budget
from cocadask.planning.plan import plan_within
from cocadask.runtime import allocation
from cocadask.runtime.executor import Serial
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.stages.correlate import correlate
from cocadask.stages.encode import encode_features
from cocadask.store.chunks import ChunkedArray
from cocadask.workflow.fit import FIT, plan_fit

SIZES = st.sampled_from([3, 57, 500, 2000, 13_182, 200_000, 1_000_000])


def planned(n, d, chunks, budget, **options):
    """The plan of a fit on float32 values that do not exist."""
    values = SimpleNamespace(shape=(n, d), dtype=np.dtype("f4"), chunks=chunks)
    data = Data(values, *(Axis(np.broadcast_to("", length)) for length in (n, d)))
    return plan_within(budget, lambda plan: plan_fit(plan, data, Components.analysis(options)))


@given(SIZES, SIZES, st.data(), st.booleans(), st.sampled_from([0, 2, 100]), st.booleans())
def test_a_plan_fits_its_budget_or_names_an_amount_that_does(n, d, data, free, workers, shared):
    chunks = data.draw(st.sampled_from([None, (1, d), (256, d), (n, 64), (1000, 1000), (n, d)]))
    options = {"n_components": 3, "matrix": "free" if free else "stored"}
    memory = data.draw(st.sampled_from([64, 400, 2048, 64_000])) * MIB
    budget = Budget(memory, 2, workers, shared or not workers)
    expected = planned(n, d, chunks, budget, **options)
    if error := expected.refusal:
        enough = Resources(memory=re.search(r"--memory (\S+B)", str(error))[1]).memory
        expected = planned(n, d, chunks, Budget(enough, 2, workers, budget.shared), **options)
    assert expected.refusal is None
    room = expected.budget
    for stage in expected.stages:
        on_client = stage.name == "solve" and "loaded" in expected.operator
        assert stage.task_bytes <= room.task * (room.slots if on_client else 1), stage


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("matrix", ["stored", "free"])
def test_allocations_stay_within_the_plan(tmp_path, matrix, gaps):
    values = planted(5000, 1200, sizes=(20,)).astype("f4")
    values[::9, :: 2 if gaps else 9999] = np.nan
    zarr.create_array(tmp_path / "x", data=values, chunks=(50, 1200))
    room = 90 * MIB if matrix == "stored" else 130 * MIB
    options = {"matrix": matrix, "memory": PROCESS + room, "output": tmp_path / "out"}

    tracemalloc.start()
    with pytest.warns(cocadask.DataWarning, match="missing"):
        cocadask.fit(tmp_path / "x", 1, 20, init="eigenvector", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < room


def test_a_wide_matrix_needs_no_second_matrix():
    values = planted(20, 6000)
    tracemalloc.start()
    matrix = cocadask.latent_correlation(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * matrix.nbytes


def test_each_chunk_of_a_store_in_rows_is_read_once(tmp_path):
    reads = Counter()

    class Counting(zarr.storage.WrapperStore):
        async def get(self, key, *arguments, **settings):
            reads[key] += 1
            return await super().get(key, *arguments, **settings)

    zarr.create_array(tmp_path / "x", data=planted(600, 8000), chunks=(2, 8000))
    source = zarr.open_array(
        Counting(zarr.storage.LocalStore(tmp_path / "x", read_only=True)), mode="r"
    )
    result = cocadask.fit(source, 1, 5, top=100, memory="228MiB")
    assert result.provenance["stages"][0]["blocks"] > 1
    assert Counter(count for key, count in reads.items() if key.startswith("c/")) == {1: 300}


def test_graphs_stay_small_at_a_million_samples_on_100_workers(tmp_path):
    """The real stages run on stores that do not exist, with an executor that only weighs tasks."""
    n, d, weights = 1_000_000, 20_000, {}
    budget = Budget(8 * 2**30, 1, 100, shared=False)
    plan = planned(n, d, (256, d), budget, n_components=5)
    expected = {stage.name: stage.tasks for stage in plan.stages}
    assert max(expected.values()) < 1000

    class Scales(Serial):
        def map(self, function, items, on_result=None):
            weights[len(items)] = len(pickle.dumps(function)) + max(
                map(len, map(pickle.dumps, items))
            )
            for number, item in enumerate(items):
                zeros = np.zeros(len(item[1]), int)
                names = (
                    ["n_unknown"]
                    if len(weights) > 1
                    else ["n_missing", "faults", "n_untied", "mean", "deviation"]
                )
                on_result(number, dict.fromkeys(names, zeros))

    job = Job(Scales(budget), tmp_path)
    width = sizes.block_width(plan.problem.source, budget)
    values = ChunkedArray(tmp_path, (n, d), (4096, width), np.dtype("f4"), False)
    correlate(job, encode_features(job, Columns(values, width, ""), np.arange(d), Spearman())[0])
    assert list(weights) == [expected["rank"], expected["correlate"]]
    assert all(tasks * weight < 10e6 for tasks, weight in weights.items())


def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path):
    array = zarr.create_array(
        tmp_path / "x", shape=(500, 200_000), dtype="f4", chunks=(10, 200_000)
    )
    array[0, 0] = 1
    command = "fit", tmp_path / "x", "-o", tmp_path / "out"
    text = run(*command, "--dry-run", "--memory", "2GiB").stdout
    assert "Operator: matrix-free" in text
    stages = [line.split()[0] for line in text.partition("\n\n")[2].splitlines()]
    assert " ".join(stages) == "stage relayout rank solve moments score distribution heatmap"
    assert "at least --memory" in run(*command, "--memory", "300MiB", code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["x"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"top": 10, "compare": True},
        {"top": 30, "psd": True, "compare": True, "stability": 2, "permutations": 2},
        {"sparsity": "auto", "matrix": "free", "log2": True},
        {"top": 20, "group_by": "tissue", "compare": True, "stability": 2},
        {"remove_batch": "combat", "batch_column": "tissue", "estimator": "pearson"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::cocadask.DataWarning")
def test_the_run_has_the_stages_of_the_dry_run_and_takes_no_more_disk(tmp_path, options):
    source, output, cache = (tmp_path / name for name in ("x", "out", "stages"))
    array = xr.DataArray(planted(), {"tissue": ("sample", [1, 2] * 60)}, ("sample", "feature"))
    array.to_dataset(name="expression").to_zarr(source, consolidated=False)
    job = [source], Target(output, cache=cache), Components.analysis({"sparsity": 5, **options})
    plan, _ = FIT.dry_run(*job)
    FIT.store(*job)
    done = cocadask.open_dataset(output).provenance["stages"]
    assert [stage.name for stage in plan.stages] == [stage["stage"] for stage in done]
    for stage in plan.stages:
        chunks = list((cache / stage.name).glob("**/c/*/*"))
        assert sum(chunk.stat().st_size - 32 for chunk in chunks) <= stage.disk_bytes, stage


def test_the_allocation_is_not_the_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(allocation, "_usable_cpus", lambda: 64)
    for variable in ("SLURM_CPUS_PER_TASK", "NSLOTS", "LSB_DJOB_NUMPROC", "NCPUS"):
        with monkeypatch.context() as patch:
            patch.setenv(variable, "16")
            assert allocation.allocated_cpus() == 16

    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("0::/job/step\n")
    (tmp_path / "sys/fs/cgroup/job/step").mkdir(parents=True)
    (tmp_path / "sys/fs/cgroup/job/step/memory.max").write_text("max\n")
    (tmp_path / "sys/fs/cgroup/job/memory.max").write_text(f"{900 * MIB}\n")
    assert allocation.allocated_memory(tmp_path) == 900 * MIB
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "200")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert allocation.allocated_memory(tmp_path) == 600 * MIB


@pytest.mark.parametrize(
    ("text", "size"),
    [("1GB", 10**9), ("700MiB", 700 * MIB), ("1.5 G", 3 * 2**29), (2e9, 2 * 10**9)],
)
def test_sizes(text, size):
    assert Resources(memory=text).memory == size
