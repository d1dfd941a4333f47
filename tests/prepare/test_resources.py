from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from cocadask.errors import InputError
from cocadask.planning import preparation_sizes
from cocadask.planning.budget import Budget
from cocadask.runtime.cluster import Cluster
from cocadask.runtime.job import Job
from cocadask.stages.columns import by_columns, shape_of

METHODS = [{"remove_batch": "sva"}, {"remove_batch": "combat"}]


@pytest.fixture
def probes(study, platform):
    """Simulated intensities with two probes for each gene, and the options of every step."""

    def make(**sizes):
        data, _ = study(**sizes)
        path = platform({probe: f"G{i // 2}" for i, probe in enumerate(data.features.names)})
        options = {"log2": True, "platform": path, "protect": "tissue"}
        return replace(data, values=2**data.values), options

    return make


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("method", METHODS)
def test_chunks_threads_and_bands_change_no_bit(
    run, new_job, probes, method, tmp_path, monkeypatch
):
    data, options = probes()
    expected = run(data, **options, **method)
    monkeypatch.setattr(preparation_sizes, "band_rows", lambda *_: 7)
    by_rows = zarr.create_array(tmp_path / "rows.zarr", data=data.values, chunks=(5, 300))
    for values, job in [
        (by_rows, new_job(memory=250 * 2**20, threads=1)),
        (da.from_array(data.values, (40, 33)), new_job(threads=3)),
        (np.asfortranarray(data.values), replace(new_job(), folder=None)),
    ]:
        prepared = run(replace(data, values=values), job, **options, **method)
        assert_array_equal(prepared.data.values[:], expected.data.values[:])
        assert (prepared.key, prepared.record) == (expected.key, expected.record)


@pytest.mark.usefixtures("small_blocks")
def test_an_interrupted_job_resumes_to_the_same_bits(run, new_job, probes):
    data, options = probes()
    first = new_job()
    expected = run(data, first, **options, remove_batch="sva").data.values[:]
    for record in first.folder.glob("*/[35].npz"):
        record.unlink()
    second = new_job(threads=1, folder=first.folder)
    assert_array_equal(run(data, second, **options, remove_batch="sva").data.values[:], expected)
    assert all(0 < stage["reused"] < stage["blocks"] for stage in second.stages)
    assert not list(first.folder.glob("*/temporary/*"))


def test_the_key_follows_the_platform_and_the_labels(run, probes, platform):
    data, options = probes()
    keys = [run(data, **options, remove_batch="combat").key]
    for column in data.samples.annotations.values():
        column[0] = (column[0] + 1) % 3
        keys.append(run(data, **options, remove_batch="combat").key)
    platform({probe: f"G{i % 150}" for i, probe in enumerate(data.features.names)})
    keys.append(run(data, **options, remove_batch="combat").key)
    assert len(set(keys)) == 4


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("method", [*METHODS, {"protect": None}])
def test_the_plan_is_what_happens_and_no_copy_follows(planned, run, new_job, probes, method):
    (data, options), job = probes(), new_job()
    options |= method
    preparation = planned(data, job.executor.budget, **options)
    shape, costs = preparation.shape, preparation.cost.stages(job.executor.budget)
    values = run(data, job, **options).data.values
    assert shape == shape_of(values)
    assert [cost.name for cost in costs] == [stage["stage"] for stage in job.stages]
    for cost, stage in zip(costs, job.stages, strict=True):
        assert cost.tasks == stage["blocks"] or cost.name in ("permute", "surrogates")
    assert by_columns(job, values, "key").values is values


def test_too_little_memory_is_refused_before_any_work(labelled, planned):
    data = labelled(np.broadcast_to(1.0, (13_182, 12_713)), tissue=np.arange(13_182) % 2711)
    options = {"remove_batch": "sva", "protect": "tissue"}
    assert planned(data, Budget(2**30, 2), **options).shape.n_features == 12_713
    with pytest.raises(InputError, match="at least --memory"):
        planned(data, Budget(300 * 2**20, 2), **options)


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits_as_threads(run, probes, tmp_path):
    data, options = probes(n=preparation_sizes.DENSE_SAMPLES + 1, d=2200)
    local = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with local, Client(local, set_as_default=False) as client:
        for method in ({"remove_batch": "sva", "surrogates": 2}, {"remove_batch": "combat"}):
            job = Job(Cluster(client, wait=30), tmp_path / method["remove_batch"])
            found, expected = (run(data, where, **options, **method) for where in (job, None))
            assert_array_equal(found.data.values[:], expected.data.values[:])
