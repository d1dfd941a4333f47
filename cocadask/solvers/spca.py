"""Sparse PCA as regression (Zou et al. 2006): the paper's section 3.2.2.

    w <- argmin (v - w)' R (v - w) + ridge |w|_2^2 + l1_penalty |w|_1
    v <- R w / |R w|

On an indefinite R the first line has no minimum. Both lines then use R + shift I, which is just
positive definite and has the same eigenvectors. A larger ridge alone would bound the problem too,
but would draw the iteration to the most negative eigenvalue.

The least eigenvalue of a wide matrix would take many passes over all its entries. So the shift is
found on the leading features of the start, and raised if features that come into play need more.
"""

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.errors import InputError
from cocadask.options.model import DEFAULT_RIDGE
from cocadask.solvers.elastic_net import elastic_net
from cocadask.solvers.operator import Operator
from cocadask.solvers.projected import TOLERANCE
from cocadask.solvers.solution import Solution
from cocadask.solvers.tuning import tune_to_sparsity
from cocadask.solvers.vectors import largest, spread, truncate, unit

_MARGIN = 1.05
_SPARE = 32
_SHIFT_FEATURES = 1024

# The sparsest penalty that is tried, as a share of the one that leaves nothing.
_SPARSEST = 0.98
# Products of columns are squared again, which must neither overflow nor vanish.
_LEAST_SCALE, _MOST_SCALE = 1e-100, 1e100


class Spca:
    """SPCA of one matrix from one start, for any penalty.

    `scale` is the size of the entries before any deflation, and `ridge` by default a share of it.
    """

    def __init__(
        self, operator: Operator, start: Floats, ridge: float | None, scale: float, max_iter: int
    ) -> None:
        if not _LEAST_SCALE <= scale <= _MOST_SCALE:
            raise InputError(f"SPCA cannot work on entries of about {scale:.0e}. Rescale them.")
        self._operator, self._scale, self._max_iter = operator, scale, max_iter
        self._start, self._ridge = unit(start), DEFAULT_RIDGE * scale if ridge is None else ridge
        leading = operator.submatrix(largest(self._start, _SHIFT_FEATURES))
        self._shift = max(0.0, -_MARGIN * float(np.linalg.eigvalsh(leading)[0]))
        self._image = operator.rough_apply(self._start)
        pulled = largest(self._image + self._shift * self._start, _SPARE)
        exact = operator.columns(pulled) @ self._start + self._shift * self._start[pulled]
        # From here on, w = 0 is optimal. Below it the objective starts negative and only falls.
        self.largest_penalty = 2 * float(np.abs(exact).max())

    def of_sparsity(self, sparsity: int) -> Solution:
        top = self.largest_penalty
        if top > 1e-14 * self._scale:
            return tune_to_sparsity(self.solve, sparsity, _SPARSEST * top, 1e-9 * top)
        # Deflation has left nothing but rounding, in which any vector does as well as another.
        details = {"l1_penalty": 0.0, "ridge": self._ridge, "shift": self._shift}
        return Solution(truncate(self._start, sparsity)[0], (0.0,), True, details)

    def solve(self, l1_penalty: float) -> Solution:
        """The solution for a penalty below `largest_penalty`."""
        working = _WorkingSet(self._operator, self._ridge, self._shift)
        v, image = self._start, self._image
        w = np.zeros(len(v))
        history: list[float] = []
        local_steps, converged = 0, False
        while len(history) < self._max_iter and not converged:
            w = working.regress(v, image, w, l1_penalty)
            if not w.any():
                raise InputError(
                    f"An L1 penalty of {l1_penalty:g} leaves nothing but rounding. Lower it."
                )
            converged = _is_still(v, unit(working.product(w)))
            history.append(working.variance(w[working.features]))
            if not converged:
                steps = min(local_steps, self._max_iter - len(history) - 1)
                w = working.alternate(w, l1_penalty, steps, history)
                v = unit(working.product(w))
                image = self._operator.rough_apply(v)
                local_steps = 2 * local_steps + (len(history) >= 3)
        details = {"l1_penalty": l1_penalty, "ridge": working.ridge, "shift": working.shift}
        return Solution(unit(w), tuple(history), converged, details)


class _WorkingSet:
    """The exact columns of the features that are in the model or close to entering it."""

    def __init__(self, operator: Operator, ridge: float, shift: float) -> None:
        self._operator, self.ridge, self.shift = operator, ridge, shift
        self.features: Indices = np.zeros(0, np.intp)
        self._columns = np.zeros((0, operator.size))

    def regress(self, v: Floats, image: Floats, w: Floats, l1_penalty: float) -> Floats:
        """The elastic net over all features: grow the set until no outsider would enter.

        `image` is R v, roughly. It only picks the outsiders that are then tried exactly.
        """
        kept = np.flatnonzero(w)
        while True:
            gradient = np.abs(image + self.shift * v - self.product(w))
            gradient[kept] = 0
            if kept is self.features and gradient.max() <= l1_penalty / 2:
                return w
            self._move_to(np.union1d(kept, largest(gradient, _SPARE + len(kept) // 2)))
            kept = self.features
            part = elastic_net(self._gram, self._columns @ v, l1_penalty, w[kept])
            w = spread(part, kept, len(w))

    def alternate(self, w: Floats, l1_penalty: float, steps: int, history: list[float]) -> Floats:
        """Both lines of the algorithm within the set, where R v is C C' w / |C' w|."""
        part = w[self.features]
        squared = self._columns @ self._columns.T
        target = np.zeros(len(part))
        for _ in range(steps):
            before, target = target, squared @ part
            target /= np.sqrt(part @ target)
            if _is_still(before, target):
                break
            part = elastic_net(self._gram, target, l1_penalty, part)
            history.append(self.variance(part))
        return spread(part, self.features, len(w))

    def product(self, w: Floats) -> Floats:
        return w[self.features] @ self._columns

    def variance(self, part: Floats) -> float:
        return float(part @ self._gram @ part / (part @ part) - self.ridge - self.shift)

    def _move_to(self, features: Indices) -> None:
        columns = np.zeros((len(features), self._operator.size))
        known = np.isin(features, self.features)
        columns[known] = self._columns[np.searchsorted(self.features, features[known])]
        if not known.all():
            columns[~known] = self._operator.columns(features[~known])
            columns[~known, features[~known]] += self.shift
        self.features, self._columns = features, columns
        values = np.linalg.eigvalsh(columns[:, features])
        if values[0] < 0:
            raised = _MARGIN * (self.shift - float(values[0]))
            columns[np.arange(len(features)), features] += raised - self.shift
            self.shift = raised
        self.ridge = max(self.ridge, 1e-10 * np.abs(values).max())
        self._gram = columns[:, features] + self.ridge * np.eye(len(features))


def _is_still(before: Floats, after: Floats) -> bool:
    # The linear solves lose more digits than a power step does.
    return bool(np.linalg.norm(after - before) < 100 * TOLERANCE * np.linalg.norm(after))
