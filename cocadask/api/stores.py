"""The whole job from Python, and its stores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cocadask.analysis.options import Analysis
from cocadask.api.annotations import with_annotations
from cocadask.jobs.request import Target
from cocadask.options.features import Features, Projection
from cocadask.options.model import Model
from cocadask.options.programs import Programs
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources, Strategy
from cocadask.options.subsets import Checks, Grouping, Tuning
from cocadask.prepare.batch.step import BatchRemoval
from cocadask.prepare.counts.step import Normalisation
from cocadask.prepare.logarithm import Logarithm
from cocadask.prepare.probes.step import ProbeMerging
from cocadask.store.location import Location
from cocadask.store.reader import read_store
from cocadask.workflow.fit import FIT
from cocadask.workflow.project import project_in_memory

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
    deflation: str = Model.deflation,
    non_negative: bool = Model.non_negative,
    solver: str = Model.solver,
    init: Any = Model.init,
    q: float = Model.q,
    radius: float | Sequence[float] | None = Model.radius,
    l1_bound: float | Sequence[float] | None = Model.l1_bound,
    l1_penalty: float | Sequence[float] | None = Model.l1_penalty,
    ridge: float | None = Model.ridge,
    max_iter: int = Model.max_iter,
    group_by: Any = Grouping.group_by,
    groups: str | Sequence[str] | None = Grouping.groups,
    largest: int | None = Grouping.largest,
    min_group_size: int = Grouping.min_group_size,
    compare: bool = Checks.compare,
    stability: int = Checks.stability,
    permutations: int = Checks.permutations,
    folds: int = Tuning.folds,
    max_sparsity: int = Tuning.max_sparsity,
    seed: int = Tuning.seed,
    normalise: str | None = Normalisation.normalise,
    log2: bool = Logarithm.log2,
    log2_offset: float = Logarithm.log2_offset,
    platform: Location | None = ProbeMerging.platform,
    merge: str = ProbeMerging.merge,
    multi_gene: str = ProbeMerging.multi_gene,
    remove_batch: str | None = BatchRemoval.remove_batch,
    protect: Any = BatchRemoval.protect,
    surrogates: int | None = BatchRemoval.surrogates,
    batch_column: Any = BatchRemoval.batch_column,
    matrix: str = Strategy.matrix,
    samples_in: str | None = Reading.samples_in,
    sample_table: Any = Reading.sample_table,
    annotation_columns: str | Sequence[str] | None = Reading.annotation_columns,
    layer: str | None = Reading.layer,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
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
    arguments = with_annotations(locals())
    return _perform(Analysis.pick(arguments), arguments)


def programs(
    data: Any,
    n_components: int | None = Programs.n_components,
    *,
    min_size: int = Programs.min_size,
    max_size: int = Programs.max_size,
    top: int | None = Features.top,
    missing: str = Features.missing,
    group_by: Any = Grouping.group_by,
    groups: str | Sequence[str] | None = Grouping.groups,
    largest: int | None = Grouping.largest,
    min_group_size: int = Grouping.min_group_size,
    stability: int = Checks.stability,
    seed: int = Tuning.seed,
    normalise: str | None = Normalisation.normalise,
    log2: bool = Logarithm.log2,
    log2_offset: float = Logarithm.log2_offset,
    platform: Location | None = ProbeMerging.platform,
    merge: str = ProbeMerging.merge,
    multi_gene: str = ProbeMerging.multi_gene,
    remove_batch: str | None = BatchRemoval.remove_batch,
    protect: Any = BatchRemoval.protect,
    surrogates: int | None = BatchRemoval.surrogates,
    batch_column: Any = BatchRemoval.batch_column,
    matrix: str = Strategy.matrix,
    samples_in: str | None = Reading.samples_in,
    sample_table: Any = Reading.sample_table,
    annotation_columns: str | Sequence[str] | None = Reading.annotation_columns,
    layer: str | None = Reading.layer,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
    output: Location | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Gene programs: distinct sets of features that rise together, each of its own size.

    `data` is as in `fit`, and the other arguments are the options of `cocadask programs`; see its
    `--help`. Raw counts need `normalise`. Without `n_components` it finds up to 30 programs and
    stops at noise, and data that have none raise an `InputError`. Without `top` it analyses at most
    the 5,000 most variable features.

    Returns the Dataset of `fit`, with each program's `size`, `strength` and `is_noise`, and every
    analysed feature's `membership`: its correlation with the program's score.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 60))
    >>> X[:, :20] += rng.normal(size=(200, 1))
    >>> X[:, 20:28] += rng.normal(size=(200, 1))
    >>> programs(X)["size"].values
    array([20,  8])
    """
    arguments = with_annotations(locals())
    return _perform(Analysis.pick_programs(arguments), arguments)


def _perform(analysis: Analysis, arguments: dict[str, Any]) -> xr.Dataset:
    data, output, resources = arguments["data"], arguments["output"], Resources.pick(arguments)
    if output is None:
        return FIT.compute(data, resources, analysis)
    FIT.store([data], Target(output, resources, arguments["force"]), analysis)
    return open_dataset(output)


def project(
    result: xr.Dataset | Location,
    data: Any,
    *,
    allow_absent: bool = Projection.allow_absent,
    samples_in: str | None = Reading.samples_in,
    sample_table: Any = Reading.sample_table,
    annotation_columns: str | Sequence[str] | None = Reading.annotation_columns,
    layer: str | None = Reading.layer,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
) -> xr.Dataset:
    """Score new samples on the components or programs of a result."""
    arguments = with_annotations(locals())
    options = Reading.pick(arguments), Projection.pick(arguments)
    return project_in_memory(result, data, Resources.pick(arguments), *options)
