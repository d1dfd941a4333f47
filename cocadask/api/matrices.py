"""Functions of a symmetric matrix, however it was estimated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from cocadask.analysis.cautions import review
from cocadask.analysis.result import Draft, Result
from cocadask.analysis.solver import Solver, dense_bytes
from cocadask.api import labels
from cocadask.api.docstrings import with_options
from cocadask.data import Floats, Matrix
from cocadask.errors import InputError
from cocadask.jobs.runner import temporary_folder
from cocadask.options.model import Model
from cocadask.options.resources import Resources
from cocadask.readers.arrays import in_memory
from cocadask.runtime.connect import connect
from cocadask.runtime.job import Job
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.components import describe_on, extract
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import PANEL, ArrayOperator, spans
from cocadask.stages.columns import by_columns
from cocadask.stages.stored import open_matrix
from cocadask.store.schema import SOLUTION

if TYPE_CHECKING:
    import xarray as xr

# An asymmetry below this share of the largest entry is rounding, as in a float32 product.
_ROUNDING = 1e-6


@with_options
def sparse_pca(
    matrix: Any,
    n_components: int = Model.n_components,
    sparsity: int | Sequence[int] | None = None,
    *,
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
) -> xr.Dataset:
    """Sparse leading eigenvectors of any symmetric matrix R, which may be indefinite.

    Each maximises v'Rv over unit vectors with `sparsity` non-zeros (the paper's R_0), and R is
    then deflated, by default by equation 3.7. `q` and `radius` are the paper's q and R_q,
    `l1_bound` is PMD's delta, and `ridge` and `l1_penalty` are SPCA's delta_1 and delta_2.

    Parameters
    ----------
    matrix : array or DataFrame
        Features x features. A Dask or Zarr matrix is used in panels, on the workers of an active
        `distributed.Client`.
    sparsity : int or sequence of int, optional
        Features in each component: one number, or one for each. Default: 100, or all if fewer.
    init : str or array, optional
        Where the solver starts: 'multistart', 'eigenvector', 'spca', 'pilot' or 'sdp'; or a vector
        for the first component, or one for each. Default: multistart for TPower, else eigenvector.

    Returns
    -------
    xarray.Dataset
        ``loadings(component, feature)``, with the variances and convergence records of `fit`.

    Examples
    --------
    >>> R = [[1.0, 0.1, 0.8], [0.1, 1.0, 0.2], [0.8, 0.2, 1.0]]
    >>> sparse_pca(R, n_components=1, sparsity=2).loadings.values.round(3)
    array([[0.707, 0.   , 0.707]])
    """
    import xarray as xr

    model = Model.pick(locals())
    if model.is_tuned:
        raise InputError("Choosing the sparsity takes samples, not a matrix. Use cocadask.fit.")
    data = in_memory.read(matrix)
    _require_square(data.values)
    size = len(data.features)
    model = model.on_features(range(size), size)
    dense_bytes(model, size)
    values = nearest_psd(np.asarray(data.values)) if model.psd else data.values
    with _operator(values) as operator, one_blas_thread():
        solutions = extract(operator, model.n_components, Solver(model, operator), model.deflator)
        variables = describe_on(operator, solutions)

    names = data.samples.names if data.features.is_unnamed else data.features.names
    variables.update(component=np.arange(1, model.n_components + 1), feature=names)
    review(Result(Draft("fit", {}, variables)))
    return xr.Dataset(
        {
            name: (SOLUTION[name].dims, values, {"long_name": SOLUTION[name].description})
            for name, values in variables.items()
        }
    )


def nearest_psd(matrix: Any) -> Any:
    """The positive semidefinite matrix that is nearest in the largest entry's change: equation 3.8.

    Its distance is within 1% of the optimum, as a duality gap certifies. Clipping negative
    eigenvalues is another projection, and can move entries several times as far.

    Parameters
    ----------
    matrix : array or DataFrame
        A symmetric matrix of at most 4,000 rows. It is loaded into memory.

    Returns
    -------
    array or DataFrame
        The projection, with the labels of `matrix`.

    Examples
    --------
    >>> nearest_psd([[1.0, 1.2], [1.2, 1.0]]).round(2)
    array([[1.1, 1.1],
           [1.1, 1.1]])
    """
    from cocadask.solvers.dense import psd

    source = in_memory.as_array(matrix)
    values = in_memory.matrix_of(source)
    _require_square(values)
    psd.check_size(values.shape[0])
    projected = psd.nearest_psd(_symmetric(np.asarray(values))).matrix
    return labels.like(source, projected, getattr(source, "name", None))


def _require_square(values: Matrix) -> None:
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"The matrix has shape {values.shape}, and must be square. "
            "For samples x features data, use cocadask.fit or cocadask.latent_correlation."
        )


@contextmanager
def _operator(values: Matrix) -> Iterator[Operator]:
    if isinstance(values, np.ndarray):
        yield ArrayOperator(_symmetric(values))
        return
    with (
        connect(Resources()) as executor,
        temporary_folder() as private,
        executor.sharing(private) as folder,
    ):
        operator = open_matrix(executor, by_columns(Job(executor, folder), values, "").values)
        # x'Ry = y'Rx for random x and y shows symmetry, and no block has to meet its mirror image.
        probes = np.random.default_rng(0).standard_normal((4, operator.size))
        with np.errstate(invalid="ignore"):
            _symmetric(operator.product(probes) @ probes.T, rounding=10 * _ROUNDING)
        yield operator


def _symmetric(values: Matrix, rounding: float = _ROUNDING) -> Floats:
    """The matrix in float64, with any asymmetry from rounding averaged out."""
    matrix = np.ascontiguousarray(values, dtype=np.float64)
    largest = max(matrix.max(), -matrix.min())
    if not np.isfinite(largest):
        raise InputError(
            "The matrix holds NaN or infinite values. Remove those features: a constant or mostly "
            "missing one has NaN correlations."
        )
    gap = max(np.abs(matrix[w] - matrix[:, w].T).max() for w in spans(len(matrix), PANEL))
    if gap > rounding * largest:
        raise InputError("The matrix is not symmetric. Pass a correlation or covariance matrix.")
    return (matrix + matrix.T) / 2 if gap else matrix
