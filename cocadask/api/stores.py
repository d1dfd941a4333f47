"""The whole job from Python, and its stores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cocadask.analysis.options import Analysis
from cocadask.jobs.request import Target
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources, Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning
from cocadask.prepare.batch.step import BatchRemoval
from cocadask.prepare.logarithm import Logarithm
from cocadask.prepare.probes.step import ProbeMerging
from cocadask.store.location import Location
from cocadask.store.reader import read_store
from cocadask.workflow.fit import FIT

if TYPE_CHECKING:
    import xarray as xr


def open_dataset(path: Location) -> xr.Dataset:
    """Open any cocadask store lazily.

    Unlike `xarray.open_zarr`, this refuses an incomplete store, and reading a lost or damaged
    chunk raises an `InputError` that names it.
    """
    return read_store(path).to_xarray()


def fit(
    data: Any,
    n_components: int = Model.n_components,
    sparsity: int | Sequence[int] | str | None = Model.sparsity,
    *,
    top: int | None = Features.top,
    missing: str = Features.missing,
    estimator: str = Features.estimator,
    covariance: bool = Model.covariance,
    psd: bool = Model.psd,
    solver: str = Model.solver,
    init: Any = Model.init,
    q: float = Model.q,
    radius: float | Sequence[float] | None = Model.radius,
    l1_bound: float | Sequence[float] | None = Model.l1_bound,
    l1_penalty: float | Sequence[float] | None = Model.l1_penalty,
    ridge: float | None = Model.ridge,
    max_iter: int = Model.max_iter,
    group_by: str | None = Grouping.group_by,
    groups: str | Sequence[str] | None = Grouping.groups,
    largest: int | None = Grouping.largest,
    min_group_size: int = Grouping.min_group_size,
    compare: bool = Checks.compare,
    stability: int = Checks.stability,
    permutations: int = Checks.permutations,
    folds: int = Tuning.folds,
    max_sparsity: int = Tuning.max_sparsity,
    seed: int = Tuning.seed,
    log2: bool = Logarithm.log2,
    log2_offset: float = Logarithm.log2_offset,
    platform: Location | None = ProbeMerging.platform,
    merge: str = ProbeMerging.merge,
    multi_gene: str = ProbeMerging.multi_gene,
    remove_batch: str | None = BatchRemoval.remove_batch,
    protect: str | None = BatchRemoval.protect,
    surrogates: int | None = BatchRemoval.surrogates,
    batch_column: str = BatchRemoval.batch_column,
    matrix: str = Strategy.matrix,
    samples_in: str | None = Reading.samples_in,
    sample_table: Location | None = Reading.sample_table,
    annotation_columns: str | Sequence[str] | None = Reading.annotation_columns,
    layer: str | None = Reading.layer,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    output: Location | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Copula component analysis: sparse components of the latent correlation, and their scores.

    `data` is samples x features: a NumPy, pandas, Dask, Zarr or xarray object, or the path of any
    INPUT of the command line. The other arguments are the options of `cocadask fit`; see its
    `--help`. An active `distributed.Client` is used, and otherwise threads.

    Returns the Dataset that the command stores. With `output` it is stored there and returned
    lazily. Without, it is in memory, and so is all the work of a small fit. That of a larger one
    goes to Dask's `temporary-directory`, which workers must be able to see.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 30))
    >>> X[:, :3] = np.exp(X[:, :3] + 2 * rng.normal(size=(200, 1)))
    >>> np.flatnonzero(fit(X, n_components=1, sparsity=3).loadings)
    array([0, 1, 2])
    """
    arguments = locals()
    analysis, resources = Analysis.pick(arguments), Resources.pick(arguments)
    if output is None:
        return FIT.compute(data, resources, analysis)
    FIT.store([data], Target(output, resources, force), analysis)
    return open_dataset(output)
