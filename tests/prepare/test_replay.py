from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError
from cocadask.prepare.pipeline import Preparation
from cocadask.store.reader import read_store
from cocadask.store.writer import StoreWriter

GENES = {"a1": "A", "b1": "B", "a2": "A", "c1": "C", "a3": "A"}


def replay(job, data, fitted):
    return Preparation.replaying(data, fitted, job.executor.budget).run(job, "new").data


@pytest.fixture
def stored(tmp_path):
    def store(prepared, selected):
        writer = StoreWriter(tmp_path / "fit.zarr", "fit")
        writer.write_axis("sample", prepared.data.samples)
        for name, array in prepared.variables(prepared.data.features.names[selected]).items():
            writer.write(name, array)
        writer.finish({"preparation": prepared.record})
        return read_store(tmp_path / "fit.zarr")

    return store


@pytest.mark.parametrize("rule", ["mean", "highest"])
def test_some_training_samples_in_another_order_get_the_same_bits(
    run, new_job, labelled, platform, stored, rule
):
    values, names = np.random.default_rng(0).lognormal(6, 1, (20, 5)), list(GENES)
    values[:, 2] *= 9
    values[:3, 0] *= 99  # The highest probe of these samples alone is another.
    options = {"log2": True, "log2_offset": 1, "platform": platform(GENES), "merge": rule}
    prepared = run(labelled(values, names), **options)
    new = labelled(values[:3, ::-1], names[::-1])
    repeated = replay(new_job(), new, stored(prepared, [0, 2]))
    assert repeated.features.names.tolist() == ["A", "C"]
    assert_array_equal(repeated.values[:], prepared.data.values[:3][:, [0, 2]])


def test_absent_probes(run, new_job, labelled, platform, stored):
    fitted = stored(run(labelled(np.eye(5), list(GENES)), platform=platform(GENES)), [0, 1])
    with pytest.warns(DataWarning, match=r"lacks 1 probe \('a2'\) of 1 gene \('A'\)"):
        data = replay(new_job(), labelled([[1, 5]], ["a1", "a3"]), fitted)
    assert (data.features.names.tolist(), data.values[:].tolist()) == (["A"], [[3]])
    with pytest.raises(InputError, match="not yet merged"):
        replay(new_job(), labelled([[1, 5]], ["A", "B"]), fitted)


def test_new_values_without_a_logarithm_rank_lowest(run, new_job, labelled, stored):
    fitted = stored(run(labelled([[100, 200]]), log2=True), [0])
    with pytest.warns(DataWarning, match="become -inf"):
        data = replay(new_job(), labelled([[-2, 64]]), fitted)
    assert data.values[:].tolist() == [[-np.inf, 6]]


def test_batch_removal_is_stored_but_not_repeated(run, new_job, study, stored):
    data, _ = study()
    prepared = run(data, remove_batch="sva", protect="tissue", surrogates=2)
    fitted = stored(prepared, [0])
    dataset = xr.open_zarr(fitted.folder, consolidated=False)
    assert_array_equal(
        dataset["surrogate_variables"].sel(surrogate=2),
        prepared.variables([])["surrogate_variables"][:, 1],
    )
    with pytest.warns(DataWarning, match="after SVA, which cannot be repeated"):
        assert replay(new_job(), data, fitted) is data


def test_a_step_of_a_later_version_is_refused(run, new_job, labelled, stored):
    data = labelled(np.eye(3))
    prepared = replace(run(data), record=[{"step": "quantiles", "target": "median"}])
    with pytest.raises(InputError, match=r"step 'quantiles'.*Upgrade"):
        replay(new_job(), data, stored(prepared, [0]))
