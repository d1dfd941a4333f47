"""The semidefinite relaxation of sparse PCA (d'Aspremont et al. 2004): section 4.3 of the paper.

    maximise tr(RX) over X >= 0 with tr X = 1 and sum |X| <= k

X = vv' is feasible for every unit v with k non-zeros, so the optimum bounds v'Rv. It is bounded in
turn by lambda_max(R - U) + k max|U|, for any symmetric U. ADMM finds X and U together, with a
sparse copy Y of X and a penalty rho:

1. X <- the PSD matrix of trace 1 that is nearest to Y + (R - U) / rho.
2. Y <- the point of the l1 ball that is nearest to X + U / rho.
3. U <- U + rho (X - Y).

Where R has a sparse component X has low rank, so step 1 needs a few eigenpairs, which are refined
from one iteration to the next. Their errors can slow the method but cannot spoil the bound, which
uses an exact eigenvalue. On pure noise the rank is high, and step 1 is a full eigendecomposition.
"""

import math
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats
from cocadask.errors import ConvergenceWarning, InputError, warn
from cocadask.progress import report_progress
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.dense.l1_ball import l1_threshold
from cocadask.solvers.eigen import generic_vector, lanczos
from cocadask.solvers.vectors import fix_sign, unit

# The exact eigenvalues cost the cube of the size: minutes a component here, and 2.5 GB of memory.
MAX_FEATURES = 5000

# The bound is proved to be within this share of the relaxation's optimum.
TOLERANCE = 0.01

# Iterations on a small matrix are cheap, so a finer gap is sought until this many entries in all
# have been updated.
_FINE_TOLERANCE = 1e-5
_FINE_WORK = 5e7

_CHECK_EVERY = 10
_OVER_RELAXATION = 1.6
_SPARE_VECTORS = 8
_MAX_VECTORS = 96
_LABEL = "Semidefinite relaxation"


class Relaxation(NamedTuple):
    """The leading eigenvector of X, and a bound on v'Rv over unit vectors with k non-zeros.

    The relaxation's optimum is at most `gap` below the bound, as a share of the bound. If max|R| is
    larger than that, as it can be when R is not PSD, the gap is a share of max|R|.
    """

    vector: Floats
    upper_bound: float
    gap: float
    converged: bool


def working_bytes(size: int) -> int:
    """A bound on the memory that `relax` allocates."""
    return 8 * size * (12 * size + 16 * min(size, _MAX_VECTORS)) + 2**20


def check_size(size: int) -> None:
    """Refuse more features than can be relaxed in reasonable time and memory."""
    if size > MAX_FEATURES:
        raise InputError(
            f"The semidefinite relaxation takes at most {MAX_FEATURES:,} features, and there are "
            f"{size:,}: it holds several copies of the whole matrix. "
            "Keep fewer features, as with --top 2000, or choose another start."
        )


@one_blas_thread()
def relax(matrix: Floats, sparsity: int, *, max_iter: int = 2000) -> Relaxation:
    """Solve the relaxation for a finite symmetric matrix, which need not be PSD, and k >= 1.

    >>> round(relax(np.full((3, 3), 0.5) + 0.5 * np.eye(3), 2).upper_bound, 3)
    1.5
    """
    check_size(len(matrix))
    sparsity = min(sparsity, len(matrix))
    if not matrix.any():
        return Relaxation(np.eye(1, len(matrix))[0], 0.0, 0.0, converged=True)
    peak, exponent = math.frexp(np.abs(matrix).max())
    target = np.ldexp(matrix, -exponent)  # A power of two changes no digits.

    lower, upper = -math.inf, math.inf
    for iteration, (factor, dual) in enumerate(islice(_iterate(target, sparsity), max_iter), 1):
        if iteration % _CHECK_EVERY and iteration < max_iter:
            continue
        upper = min(upper, _dual_bound(target, dual, sparsity))
        feasible = _make_feasible(target, factor, sparsity)
        if (value := float(np.vdot(feasible, target @ feasible))) > lower:
            lower, best = value, feasible
        gap = max(upper - lower, 0.0) / max(abs(upper), peak)
        goal = _FINE_TOLERANCE if iteration * matrix.size < _FINE_WORK else TOLERANCE
        if gap <= goal:
            break
        report_progress(_LABEL, max(0, int(100 * math.log(gap, goal))), 100)
    report_progress(_LABEL, 100, 100)

    if gap > TOLERANCE:
        warn(
            f"The semidefinite relaxation stopped after {max_iter:,} iterations with a gap of "
            f"{gap:.1%}, not {TOLERANCE:.0%}. Its upper bound holds, but may be that much looser.",
            ConvergenceWarning,
        )
    vector = fix_sign(unit(best @ np.linalg.eigh(best.T @ best)[1][:, -1]))
    return Relaxation(vector, float(np.ldexp(upper, exponent)), gap, gap <= TOLERANCE)


def _iterate(target: Floats, sparsity: int) -> Iterator[tuple[Floats, Floats]]:
    """ADMM. It yields F, where X = FF', and U."""
    size = len(target)
    # This level leaves R - U fewer than k entries a row, which is close to the solution.
    level = np.partition(np.abs(target), -sparsity)[:, -sparsity].max()
    dual = target.clip(-level, level)
    np.fill_diagonal(dual, level)
    sparse = np.zeros_like(target)
    basis = np.random.default_rng(0).standard_normal((size, min(size, _SPARE_VECTORS)))
    penalty = sparsity / 4
    for iteration in count(1):
        point = sparse + (target - dual) / penalty
        if iteration % _CHECK_EVERY == 1:
            # Refinement alone would never find a block of features that the basis has left.
            fresh = lanczos(point.dot, generic_vector(size), 1e-4, max_products=100).vector
            basis = np.column_stack([basis, fresh])
        factor, basis = _nearest_of_unit_trace(point, basis)

        point = factor @ factor.T
        point *= _OVER_RELAXATION
        point += (1 - _OVER_RELAXATION) * sparse + dual / penalty
        level = l1_threshold(point, sparsity)
        dual = point.clip(-level, level)
        sparse = point - dual
        dual *= penalty
        yield factor, dual

        if iteration % _CHECK_EVERY == 0:
            # An X of high rank has a small norm, and converges faster under a larger penalty.
            penalty = sparsity / 4 / float(np.linalg.norm(factor.T @ factor)) ** 1.5


def _nearest_of_unit_trace(point: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Step 1, given the last leading eigenvectors. Returns F and the next basis."""
    if basis.shape[1] >= min(_MAX_VECTORS, len(point) / 4):
        values, vectors = np.linalg.eigh(point)
    else:
        image = point @ basis
        span = np.linalg.qr(np.hstack([basis, image, point @ image]))[0]
        values, rotation = np.linalg.eigh(span.T @ point @ span)
        vectors = span @ rotation
    values, vectors = values[::-1], vectors[:, ::-1]
    # The eigenvalues are projected onto the simplex.
    values = values - ((values.cumsum() - 1) / np.arange(1, len(values) + 1)).max()
    rank = np.count_nonzero(values > 0)
    width = min(rank, basis.shape[1], _MAX_VECTORS) + _SPARE_VECTORS
    return vectors[:, :rank] * np.sqrt(values[:rank]), vectors[:, :width].copy()


def _make_feasible(target: Floats, factor: Floats, sparsity: int) -> Floats:
    """The factor of X mixed with the best single feature, just enough to enter the l1 ball."""
    norm = np.abs(factor @ factor.T).sum()
    share = (sparsity - 1) / (norm - 1) if norm > sparsity else 1.0
    single = np.eye(1, len(target), int(target.diagonal().argmax())).T
    return np.hstack([math.sqrt(share) * factor, math.sqrt(1 - share) * single])


def _dual_bound(target: Floats, dual: Floats, sparsity: int) -> float:
    """lambda_max(R - U) + k max|U|, raised by what rounding could have taken from it."""
    values = np.linalg.eigvalsh(target - dual)
    charge = sparsity * np.abs(dual).max()
    rounding = 4 * len(target) * np.finfo(float).eps * (np.abs(values).max() + charge)
    return float(values[-1] + charge + rounding)
