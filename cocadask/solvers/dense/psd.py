"""The nearest positive semidefinite matrix in the max norm: equation 3.8 of Han and Liu (2014).

    minimise max |M - R| over M >= 0        maximise -tr(RY) / sum |Y| over Y >= 0

The second problem is the dual of the first, so any PSD Y proves a lower bound. Douglas-Rachford
splitting (ADMM) solves both, by repeating two steps until their values agree:

1. Clip the entries of M - R + Y to [-t, t], with t such that what is cut off sums to 1. Move
   M - R towards the result.
2. Split M - Y by the sign of its eigenvalues. The positive part is the new M, the negative part Y.

Both steps work on DMD and Y / DD, for a diagonal D. That keeps the cone, and gives each feature its
own step size, which matters because a few features usually decide the distance.
"""

import math
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from cocadask.data import Array, Floats
from cocadask.errors import ConvergenceWarning, InputError, warn
from cocadask.progress import report_progress
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.dense.l1_ball import l1_threshold

# Each of a few hundred iterations is a full eigendecomposition. That takes minutes in all at 2,000
# features, and ten times as long at this size.
MAX_FEATURES = 4000

# The distance is proved to be within this share of the least possible.
TOLERANCE = 0.01

# An eigenvalue this small beside the largest is rounding.
_ROUNDING = 1e-12
# Single precision is no use for a distance that is smaller than this beside the largest entry.
_SINGLE_RESOLVES = 5e-4
# After this many iterations without a smaller gap, single precision has reached its rounding.
_PATIENCE = 8
_OVER_RELAXATION = 1.7
_RESCALE_EVERY = 10
_LABEL = "PSD projection"


class Nearest(NamedTuple):
    """A PSD matrix, its max-norm distance from the input, and a distance that none can beat."""

    matrix: Floats
    distance: float
    lower_bound: float
    converged: bool


class _Pair(NamedTuple):
    """M and Y, and their values in the two problems."""

    primal: Array
    dual: Array
    distance: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return self.distance / self.lower_bound - 1 if self.lower_bound > 0 else math.inf


def working_bytes(size: int) -> int:
    """A bound on the memory that `nearest_psd` allocates, its result included."""
    return 8 * 14 * size**2 + 2**20


def check_size(size: int) -> None:
    """Refuse more features than can be projected in reasonable time."""
    if size > MAX_FEATURES:
        raise InputError(
            f"The PSD projection takes at most {MAX_FEATURES:,} features, and there are {size:,}: "
            "it decomposes the whole matrix hundreds of times. "
            f"Keep fewer features, as with --top {MAX_FEATURES // 2}, or leave the projection out."
        )


@one_blas_thread()
def nearest_psd(matrix: Floats, *, max_iter: int = 2000) -> Nearest:
    """Project a finite symmetric matrix, so that `distance <= 1.01 * lower_bound`.

    The diagonal moves like any other entry. A matrix that is PSD up to rounding comes back as a
    copy, at distance 0.

    >>> nearest_psd(np.array([[1.0, 2.0], [2.0, 1.0]])).matrix.round(2)
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """
    check_size(len(matrix))
    exponent = math.frexp(np.abs(matrix).max())[1]
    target = np.ldexp(matrix, -exponent)  # A power of two changes no digits.
    values = eigh(target, eigvals_only=True)
    if values[0] >= -_ROUNDING * values[-1]:
        return Nearest(matrix.copy(), 0.0, 0.0, converged=True)

    done = 0
    for pair in _rough_then_exact(target, max_iter):
        # The gap falls about geometrically from 100, so its logarithm is a fair clock.
        left = math.log(np.clip(pair.gap / TOLERANCE, 1, 1e4), 1e4)
        done = max(done, int(99 * (1 - left)))
        report_progress(_LABEL, done, 100)
    report_progress(_LABEL, 100, 100)

    distance, bound = math.ldexp(pair.distance, exponent), math.ldexp(pair.lower_bound, exponent)
    if pair.gap > TOLERANCE:
        warn(
            f"The PSD projection stopped after {max_iter:,} iterations with a gap of "
            f"{pair.gap:.1%}, not {TOLERANCE:.0%}. The matrix is positive semidefinite, at "
            f"distance {distance:.4g}, but the nearest may be as close as {bound:.4g}.",
            ConvergenceWarning,
        )
    return Nearest(np.ldexp(pair.primal, exponent), distance, bound, pair.gap <= TOLERANCE)


def _rough_then_exact(target: Floats, max_iter: int) -> Iterator[_Pair]:
    """Iterate in single precision, which is faster, while that helps. The proof is in double."""
    pair = _split(target, target.copy(), np.ones(len(target)))
    pair.dual[:] /= np.abs(pair.dual).sum()
    if pair.lower_bound > _SINGLE_RESOLVES:
        least, stalled = math.inf, 0
        rough = _iterate(target.astype(np.float32), pair)
        while pair.gap > TOLERANCE and stalled < _PATIENCE and max_iter > 1:
            yield (pair := next(rough))
            least, stalled = (pair.gap, 0) if pair.gap < least else (least, stalled + 1)
            max_iter -= 1
        del rough
    exact = _iterate(target, pair)
    for pair in islice(exact, max_iter):
        yield pair
        if pair.gap <= TOLERANCE:
            return


def _iterate(target: Array, pair: _Pair) -> Iterator[_Pair]:
    """The splitting, in the precision of `target`. The first pair is the start, split again."""
    primal, dual = pair.primal.astype(target.dtype), pair.dual.astype(target.dtype)
    scales = np.ones(len(target), target.dtype)
    for iteration in count():
        if iteration % _RESCALE_EVERY == 0 and dual.any():
            scales = _balanced_scales(primal - target, dual)
        weights = np.outer(scales**2, scales**2)
        if iteration:
            primal = primal + _OVER_RELAXATION * _clipping_step(primal - target, dual, weights)
        pair = _split(target, primal - dual / weights, scales)
        primal, dual = pair.primal, pair.dual
        yield pair


def _clipping_step(change: Array, dual: Array, weights: Array) -> Array:
    """Step 1: the move from M - R to the proximal point of the max norm."""
    pushed = change + dual / weights
    level = l1_threshold(pushed, 1.0, weights)
    return np.asarray(pushed.clip(-level, level) - change)


def _split(target: Array, difference: Array, scales: Array) -> _Pair:
    """Step 2, which overwrites `difference`. As products FF', M and Y are symmetric and PSD."""
    rows = scales[:, None]
    difference *= rows * scales
    values, vectors = eigh(difference.T, driver="evd", overwrite_a=True, check_finite=False)
    vectors *= np.sqrt(np.abs(values))
    negatives = np.searchsorted(values, 0)
    below, above = vectors[:, :negatives], vectors[:, negatives:]
    below *= rows
    above /= rows
    primal, dual = above @ above.T, below @ below.T
    distance = float(np.abs(primal - target).max())
    bound = float(-(target * dual).sum() / np.abs(dual).sum()) if negatives else 0.0
    return _Pair(primal, dual, distance, min(max(bound, 0.0), distance))


def _balanced_scales(change: Array, dual: Array) -> Array:
    """The diagonal of D that makes D(M - R)D and Y / DD alike, in each feature and in all."""
    # The floor keeps in play the features on which Y vanishes.
    scales = (dual.diagonal() / dual.diagonal().mean() + 0.2) ** 0.25
    both = np.outer(scales, scales)
    ratio = np.linalg.norm(dual / both) / np.linalg.norm(change * both)
    return np.asarray(scales * ratio**0.25)
