"""The whole job from Python, and its stores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from cocadask.analysis.methods import Components, GenePrograms
from cocadask.analysis.options import Analysis
from cocadask.api.annotations import with_annotations
from cocadask.api.docstrings import with_options
from cocadask.jobs.request import Target, is_location
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.new_data import NewStudies, Scoring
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
from cocadask.workflow.project import PROJECT, Projection

if TYPE_CHECKING:
    import xarray as xr


def open_dataset(path: Location) -> xr.Dataset:
    """Open any cocadask store lazily.

    Unlike `xarray.open_zarr`, this refuses an incomplete store, and reading a lost or damaged
    chunk raises an `InputError` that names it.

    Parameters
    ----------
    path : path or URL
        The store.

    Returns
    -------
    xarray.Dataset
        Its variables as Dask arrays, with the run record in ``attrs["provenance"]``.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     X = np.random.default_rng(0).normal(size=(50, 8))
    ...     _ = fit(X, 1, 3, output=f"{folder}/result.zarr")
    ...     open_dataset(f"{folder}/result.zarr").loadings.shape
    (1, 8)
    """
    return read_store(path).to_xarray()


@with_options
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
    within: Any = Grouping.within,
    min_coverage: float = Grouping.min_coverage,
    group_by: Any = Grouping.group_by,
    groups: str | Sequence[str] | None = Grouping.groups,
    largest: int | None = Grouping.largest,
    min_group_size: int = Grouping.min_group_size,
    score: str = Grouping.score,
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
    value_columns: str | None = Reading.value_columns,
    name_column: str | None = Reading.name_column,
    annotation_rows: str | Sequence[str] | None = Reading.annotation_rows,
    layer: str | None = Reading.layer,
    feature_type: str | None = Reading.feature_type,
    min_counts: int | None = Reading.min_counts,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
    output: Location | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Copula component analysis: sparse components of the latent correlation, and their scores.

    Each component is the unit vector v with `sparsity` non-zeros that maximises v'Rv, where R is
    estimated from ranks (Han and Liu 2014). An active `distributed.Client` is used, and otherwise
    threads.

    Parameters
    ----------
    data : array, table, AnnData or path
        Samples x features: a NumPy, Dask or Zarr array; a pandas, polars, Arrow or Dask table; an
        xarray object; AnnData; a SciPy sparse matrix; or the path of any INPUT of the command line.
        A list of paths is joined. NaN is a missing value.
    init : str or array, optional
        Where the solver starts: 'multistart', 'eigenvector', 'spca', 'pilot' or 'sdp'; or a vector
        for the first component, or one for each. Default: multistart for TPower, else eigenvector.
    group_by : str, Series or sequence, optional
        Fit each group on its own samples. It names a sample annotation or a column of a table, or
        it gives each sample's label.
    within : str, Series or sequence, optional
        Rank each feature within each study, batch or donor, which are given as for `group_by`. The
        result then has ``coherence(study, component)``.
    protect : str, Series or sequence, optional
        The groups whose differences batch removal keeps, given as for `group_by`.
    batch_column : str, Series or sequence, default 'batch'
        The batches for ComBat, given as for `group_by`.
    sample_table : path, DataFrame or Series, optional
        Sample annotations, joined by sample name, or by position if the data have no names.
    output : path, optional
        Store the result there, and return it lazily. A stopped job then resumes. Without it the
        result is in memory, and large work files go to Dask's `temporary-directory`.
    force : bool, default False
        Replace an earlier result at `output`, once the new one is complete.

    Returns
    -------
    xarray.Dataset
        What `cocadask fit` stores: ``loadings(component, feature)``, ``scores(sample, component)``,
        the variances, and the results of any checks.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 30))
    >>> X[:, :3] = np.exp(X[:, :3] + 2 * rng.normal(size=(200, 1)))
    >>> np.flatnonzero(fit(X, n_components=1, sparsity=3).loadings)
    array([0, 1, 2])
    """
    arguments = with_annotations(locals())
    return _perform(Components.analysis(arguments), arguments)


@with_options
def programs(
    data: Any,
    n_components: int | None = Programs.n_components,
    *,
    min_size: int = Programs.min_size,
    max_size: int = Programs.max_size,
    top: int | None = Features.top,
    missing: str = Features.missing,
    within: Any = Grouping.within,
    min_coverage: float = Grouping.min_coverage,
    group_by: Any = Grouping.group_by,
    groups: str | Sequence[str] | None = Grouping.groups,
    largest: int | None = Grouping.largest,
    min_group_size: int = Grouping.min_group_size,
    score: str = Grouping.score,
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
    value_columns: str | None = Reading.value_columns,
    name_column: str | None = Reading.name_column,
    annotation_rows: str | Sequence[str] | None = Reading.annotation_rows,
    layer: str | None = Reading.layer,
    feature_type: str | None = Reading.feature_type,
    min_counts: int | None = Reading.min_counts,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
    output: Location | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Gene programs: distinct sets of features that rise together, each of its own size.

    Raw counts need `normalise`. An active `distributed.Client` is used, and otherwise threads.

    Parameters
    ----------
    data : array, table, AnnData or path
        Samples x features: a NumPy, Dask or Zarr array; a pandas, polars, Arrow or Dask table; an
        xarray object; AnnData; a SciPy sparse matrix; or the path of any INPUT of the command line.
        A list of paths is joined. NaN is a missing value.
    n_components : int, optional
        The number of programs, of which those that are no more than noise are marked. By default it
        finds up to 30, and stops at noise.
    top : int, optional
        Analyse only so many of the most variable features. Default: 5,000.
    group_by : str, Series or sequence, optional
        Fit each group on its own samples. It names a sample annotation or a column of a table, or
        it gives each sample's label.
    within : str, Series or sequence, optional
        Rank each feature within each study, batch or donor, which are given as for `group_by`. The
        result then has ``coherence(study, component)``.
    protect : str, Series or sequence, optional
        The groups whose differences batch removal keeps, given as for `group_by`.
    batch_column : str, Series or sequence, default 'batch'
        The batches for ComBat, given as for `group_by`.
    sample_table : path, DataFrame or Series, optional
        Sample annotations, joined by sample name, or by position if the data have no names.
    output : path, optional
        Store the result there, and return it lazily. A stopped job then resumes. Without it the
        result is in memory, and large work files go to Dask's `temporary-directory`.
    force : bool, default False
        Replace an earlier result at `output`, once the new one is complete.

    Returns
    -------
    xarray.Dataset
        The variables of `fit`, with each program's ``size``, ``strength`` and ``is_noise``. Every
        analysed feature's ``membership`` is its correlation with the program's score.

    Raises
    ------
    InputError
        If no program stands out from noise, and `n_components` is not given.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 60))
    >>> X[:, :20] += rng.normal(size=(200, 1))
    >>> X[:, 20:28] += rng.normal(size=(200, 1))
    >>> programs(X)["size"].values
    array([20,  8])
    """
    arguments = with_annotations(locals())
    return _perform(GenePrograms.analysis(arguments), arguments)


def as_inputs(data: Any) -> list[Any]:
    are_paths = isinstance(data, list | tuple) and len(data) > 0 and all(map(is_location, data))
    return list(data) if are_paths else [data]


def _perform(analysis: Analysis, arguments: dict[str, Any]) -> xr.Dataset:
    inputs, output = as_inputs(arguments["data"]), arguments["output"]
    resources = Resources.pick(arguments)
    if output is None:
        return FIT.compute(inputs, resources, analysis)
    FIT.store(inputs, Target(output, resources, arguments["force"]), analysis)
    return read_store(output).to_xarray(load_summary=True)


@with_options
def project(
    result: xr.Dataset | Location,
    data: Any,
    *,
    allow_absent: bool = Scoring.allow_absent,
    score: str | None = Scoring.score,
    rerank: bool = Scoring.rerank,
    within: Any = NewStudies.within,
    min_group_size: int | None = NewStudies.min_group_size,
    normalise: str | None = Normalisation.normalise,
    log2: bool = Logarithm.log2,
    log2_offset: float = Logarithm.log2_offset,
    platform: Location | None = ProbeMerging.platform,
    merge: str = ProbeMerging.merge,
    multi_gene: str = ProbeMerging.multi_gene,
    samples_in: str | None = Reading.samples_in,
    sample_table: Any = Reading.sample_table,
    annotation_columns: str | Sequence[str] | None = Reading.annotation_columns,
    value_columns: str | None = Reading.value_columns,
    name_column: str | None = Reading.name_column,
    annotation_rows: str | Sequence[str] | None = Reading.annotation_rows,
    layer: str | None = Reading.layer,
    feature_type: str | None = Reading.feature_type,
    min_counts: int | None = Reading.min_counts,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
) -> xr.Dataset:
    """Score new samples on the components or programs of a result.

    The samples are prepared as the fit's were, and each value is ranked among the training
    values. So a sample's score does not depend on the other new samples.

    With `rerank` or `within`, or for a result of `within`, the new samples are ranked among
    themselves instead. They may then be of any platform and scale, may lack features, and take
    their own options of preparation.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit` or `programs` returned or stored.
    data : array, table, AnnData or path
        New samples x features, of any kind that `fit` takes. Features are matched by name.
    score : 'all' or 'own', optional
        For a result of groups: score on all of them, or on each sample's own, which the annotation
        that was given as `group_by` names. Default: as the result's samples were scored.
    within : str, Series or sequence, optional
        Rank within each study, batch or donor. It names a sample annotation, or gives each sample's
        label. Default: the annotation that the result was ranked within, if the data have it.
    min_group_size : int, optional
        The fewest samples that are ranked among themselves. Smaller studies are left out.
        Default: 10, or the result's if that is lower.
    sample_table : path, DataFrame or Series, optional
        Sample annotations, joined by sample name, or by position if the data have no names.

    Returns
    -------
    xarray.Dataset
        ``scores(sample, component)``, with the samples' annotations.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 10))
    >>> project(fit(X[:50], n_components=1, sparsity=4), X[50:]).scores.shape
    (10, 1)
    """
    given = dict(locals())
    projection = Projection.of(result, {"score": score})
    arguments = with_annotations({**given, "group_by": projection.group_by}, projection.fitted)
    return PROJECT.compute(
        as_inputs(data), Resources.pick(arguments), Projection.of(result, arguments)
    )
