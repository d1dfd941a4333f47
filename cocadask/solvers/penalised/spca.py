"""Sparse PCA as regression (Zou et al. 2006): the paper's section 3.2.2.

    w <- argmin (v - w)' R (v - w) + ridge |w|_2^2 + l1_penalty |w|_1
    v <- R w / |R w|

On an indefinite R the first line has no minimum. Both lines then use R + shift I, which is just
positive definite and has the same eigenvectors. A larger ridge alone would bound the problem too,
but would draw the iteration to the most negative eigenvalue.

The least eigenvalue of a wide matrix would take many passes over all its entries. So the shift is
found on the leading features of the start, and raised if features that come into play need more.
"""

from functools import partial

import numpy as np

from cocadask.data import Floats
from cocadask.errors import InputError
from cocadask.solvers.operator import Operator
from cocadask.solvers.penalised.tuning import far_too_many, tune_to_sparsity
from cocadask.solvers.penalised.working_set import SPARE, WorkingSet, is_still, shift_for
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import largest, truncate, unit

DEFAULT_RIDGE = 1e-6
_SHIFT_FEATURES = 1024

# The sparsest penalty that is tried, as a share of the one that leaves nothing.
_SPARSEST = 0.98
# Products of columns are squared again, which must neither overflow nor vanish.
_LEAST_SCALE, _MOST_SCALE = 1e-100, 1e100


class Spca:
    """SPCA of one matrix from one start, for any penalty.

    `scale` is the size of the entries before any deflation, and `ridge` by default a share of it.
    An operator's rough products can hide features that should enter. If `verifies`, they are
    corrected by an exact product, and a solution must also stand on one.
    """

    def __init__(
        self,
        operator: Operator,
        start: Floats,
        ridge: float | None,
        scale: float,
        max_iter: int,
        *,
        verifies: bool,
    ) -> None:
        if not _LEAST_SCALE <= scale <= _MOST_SCALE:
            raise InputError(f"SPCA cannot work on entries of about {scale:.0e}. Rescale them.")
        self._operator, self._scale, self._max_iter = operator, scale, max_iter
        self._start, self._ridge = unit(start), DEFAULT_RIDGE * scale if ridge is None else ridge
        leading = operator.submatrix(largest(self._start, _SHIFT_FEATURES))
        self._shift = shift_for(np.linalg.eigvalsh(leading)[0])
        self._verifies = verifies and operator.is_rough
        self._images = _Images(operator, self._start, self._verifies)
        self._image = self._images.of(self._start)
        pulled = largest(self._image + self._shift * self._start, SPARE)
        exact = operator.columns(pulled) @ self._start + self._shift * self._start[pulled]
        # From here on, w = 0 is optimal. Below it the objective starts negative and only falls.
        self.largest_penalty = 2 * float(np.abs(exact).max())

    def of_sparsity(self, sparsity: int) -> Solution:
        top = self.largest_penalty
        if top > 1e-14 * self._scale:
            trial = partial(self._iterate, verifies=False, most=far_too_many(sparsity))
            best = tune_to_sparsity(trial, sparsity, _SPARSEST * top, 1e-9 * top)
            return self.solve(best.details["l1_penalty"]) if self._verifies else best
        # Deflation has left nothing but rounding, in which any vector does as well as another.
        details = {"l1_penalty": 0.0, "ridge": self._ridge, "shift": self._shift}
        return Solution(truncate(self._start, sparsity)[0], (0.0,), True, details)

    def solve(self, l1_penalty: float) -> Solution:
        """The solution for a penalty below `largest_penalty`."""
        return self._iterate(l1_penalty, self._verifies, most=self._operator.size)

    def _iterate(self, l1_penalty: float, verifies: bool, most: int) -> Solution:
        working = WorkingSet(self._operator, self._ridge, self._shift)
        v, image, images = self._start, self._image, self._images
        w = np.zeros(len(v))
        history: list[float] = []
        local_steps, converged = 0, False
        while len(history) < self._max_iter and not converged:
            w = working.regress(v, image, w, l1_penalty, most)
            if not w.any():
                raise InputError(
                    f"An L1 penalty of {l1_penalty:g} leaves nothing but rounding. Lower it."
                )
            history.append(working.variance(w[working.features]))
            if np.count_nonzero(w) > most:
                break
            converged = is_still(v, unit(working.product(w)))
            if converged and verifies and images.anchor is not v:
                images, converged = _Images(self._operator, v, is_corrected=True), False
                image = images.of(v)
            elif not converged:
                steps = min(local_steps, self._max_iter - len(history) - 1)
                w = working.alternate(w, l1_penalty, steps, history)
                v = unit(working.product(w))
                image = images.of(v)
                local_steps = 2 * local_steps + (len(history) >= 3)
        details = {"l1_penalty": l1_penalty, "ridge": working.ridge, "shift": working.shift}
        return Solution(unit(w), tuple(history), converged, details)


class _Images:
    """R v for dense vectors. With a correction, it is exact at the anchor and good near it."""

    def __init__(self, operator: Operator, anchor: Floats, is_corrected: bool) -> None:
        self._operator, self.anchor = operator, anchor
        self._error = np.zeros(len(anchor))
        if is_corrected:
            self._error = operator.apply(anchor) - operator.rough_apply(anchor)

    def of(self, v: Floats) -> Floats:
        return np.asarray(self._operator.rough_apply(v) + (v @ self.anchor) * self._error)
