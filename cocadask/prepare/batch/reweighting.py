"""Find surrogate variables by iterative reweighting, and notice when that collapses.

The method weights features that follow the surrogates and not the protected groups. It starts from
the residuals, which lack the part of a batch effect that lies between groups. With many samples the
F test then finds that part in every affected feature, the weight goes to noise, and so do the
surrogates. A second start restores that part, and if it fails too, the first start is the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats
from cocadask.kernels import sva
from cocadask.kernels.factors import Factor
from cocadask.kernels.subspace import ZERO, Subspace, orthonormal
from cocadask.planning import preparation_sizes
from cocadask.prepare.batch.passes import Passes, generic_vectors
from cocadask.runtime.job import Record, Stage

_ROUNDS = 5
_MAX_PASSES = 16  # In each round.

# Surrogates have collapsed if they explain less residual variance than this share of the most.
_LEAST_EXPLAINED = 0.5

# The second start is only tried where weights are unreliable, and there they can also lose a single
# batch effect of several. So it must keep nearly all.
_LEAST_EXPLAINED_AGAIN = 0.95


class Surrogates(NamedTuple):
    vectors: Floats  # One in each row, with the largest entry positive.
    method: str  # "reweighted", "restarted" or "residual".
    converged: bool


@dataclass(frozen=True)
class Reweighting:
    passes: Passes
    protected: Factor
    total: Floats  # Each feature's sum of squares,
    within: Floats  # and that of its residuals, which is 0 if it is set aside.

    def run(self, stage: Stage, number: int) -> Surrogates:
        """`number` surrogates, or as many as the residuals have dimensions."""
        first = stage.once(partial(self._from_residuals, number))
        most = first["explained"][1].sum()
        if state := self._iterate(stage, lambda: first, _LEAST_EXPLAINED * most):
            return _result(state, "reweighted")
        again = partial(self._from_loadings, first)
        if state := self._iterate(stage, again, _LEAST_EXPLAINED_AGAIN * most):
            return _result(state, "restarted")
        return _result(first, "residual")

    def _iterate(self, stage: Stage, start: Callable[[], Record], floor: float) -> Record:
        """The state after the last round, or nothing after a collapse."""
        state = stage.once(start)
        for done in range(_ROUNDS):
            state = stage.once(partial(self._reweight, state))
            if not state or state["explained"][1].sum() < floor:
                return {}
            stage.progress(done + 1, _ROUNDS)
        return state

    def _from_residuals(self, number: int) -> Record:
        start = generic_vectors(number + preparation_sizes.SPARE_VECTORS, len(self.protected.codes))
        subspace = self.passes.leading(start, number, _MAX_PASSES, without=self.protected)
        return self._state(subspace, min(number, _rank(subspace)))

    def _from_loadings(self, first: Record) -> Record:
        """Every sample's score on the loadings of the residuals' singular vectors."""
        scores = self.passes.product(first["vectors"])
        subspace = Subspace(np.empty(0), orthonormal(scores), converged=True)
        return self._state(subspace, int(first["number"]))

    def _reweight(self, state: Record) -> Record:
        number, usable = int(state["number"]), self.within > 0
        sums = self.total[usable], self.within[usable], state["explained"][:, usable]
        weights = np.zeros(len(usable))
        weights[usable] = sva.feature_weights(*sums, self.protected, number)
        if weights.sum() <= number:  # The expected number of features that inform on batches.
            return {}
        subspace = self.passes.leading(state["vectors"], number, _MAX_PASSES, weights=weights)
        return self._state(subspace, number) if _rank(subspace) >= number else {}

    def _state(self, subspace: Subspace, number: int) -> Record:
        bases = sva.model_bases(subspace.vectors[:number], self.protected)
        return {
            "vectors": subspace.vectors,
            "number": np.array(number),
            "converged": np.array(subspace.converged),
            "explained": self.passes.explained(bases),
        }


def _rank(subspace: Subspace) -> int:
    return int(np.count_nonzero(subspace.values > ZERO * subspace.values[0]))


def _result(state: Record, method: str) -> Surrogates:
    vectors = state["vectors"][: int(state["number"])]
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
    return Surrogates(vectors * np.sign(largest), method, bool(state["converged"]))
