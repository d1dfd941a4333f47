"""Find gene programs one after another, each in what the earlier ones leave of a matrix R.

1. What is left, Q, is the Schur complement of R: the earlier scores are regressed out.
2. The search is on S = DQD, with D = max(diag Q, 0.02)^(-1/4). A feature that earlier programs
   partly explain can then join another.
3. TPower with its own choice of size runs from the best single features, and the best run is kept.
4. If that is two modules, the better one is kept. Then its weaker members are added, and those
   that follow its score in Q alone, and hardly in R, are taken out.
5. Its weights w give the loadings v = Dw.

The search runs in memory, on the entries among the most promising features. One product with the
whole matrix then shows whether any other feature belongs.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices, Mask
from cocadask.solvers.operator import FETCHED, Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.programs.completion import completed
from cocadask.solvers.programs.residual import Residual
from cocadask.solvers.programs.sizes import Module, Sizes, merit, settled
from cocadask.solvers.programs.split import purest
from cocadask.solvers.vectors import largest, unit

_CANDIDATES = 2048
_STARTS = 24
_TRIAL_STEPS = 6  # A module shows within these, whereas a run in noise would wander for dozens.
_NOTHING = 1e-6  # A feature with less variance than this is used up.
_LEAST_MEMBERSHIP = 1 / 3  # Of the median among the members.
# Screening is repeated after so many programs, once they have taken this share of all variance.
_SCREEN_EVERY, _WORTH_SCREENING = 8, 0.005
_STALE = 0.9  # Of the cutoff. In noise all features promise alike, and any would do.
_STATIONARY = 1e-6  # A further step of the power method moves no weight by more.


class _Screening(NamedTuple):
    candidates: Indices
    cutoff: Floats
    screened_at: Indices


class Program(NamedTuple):
    """A program, and all that the search needs to go on from it."""

    members: Indices
    loadings: Floats
    history: Floats  # Of the merit.
    converged: Mask  # Whether the weights are the leading eigenvector on their support.
    strength: Floats  # The merit on its members' partial correlations.
    background: Floats  # The median magnitude of all partial correlations, when it was found.
    image: Floats  # R v.
    candidates: Indices
    cutoff: Floats  # What the best feature outside the candidates promised,
    screened_at: Indices  # after so many programs.

    @property
    def screening(self) -> _Screening:
        return _Screening(self.candidates, self.cutoff, self.screened_at)


def working_bytes(size: int, sizes: Sizes) -> int:
    """The memory of a search, without the vectors of its programs."""
    candidates = min(size, _n_candidates(sizes) + 2 * sizes.most)
    return 8 * (3 * candidates**2 + 3 * min(FETCHED, size * sizes.most) + 16 * size)


def _n_candidates(sizes: Sizes) -> int:
    return max(_CANDIDATES, 2 * sizes.most)


def _background(matrix: Floats, is_left: Mask) -> float:
    """The median magnitude of the correlations among some of the features."""
    some = np.flatnonzero(is_left)[:: max(1, len(matrix) // 256)]
    scale = np.sqrt(matrix.diagonal()[some])
    pairs = (matrix[np.ix_(some, some)] / np.outer(scale, scale))[np.triu_indices(len(some), 1)]
    return float(np.median(np.abs(pairs))) if len(pairs) else 0.0


class Search:
    """Call `next` for a program, and `take` to deflate by it or by one that was found earlier."""

    def __init__(self, operator: Operator, sizes: Sizes, n_samples: int) -> None:
        self._left, self._sizes, self._n_samples = Residual(operator), sizes, n_samples
        self._last: Program | None = None

    @property
    def n_taken(self) -> int:
        return len(self._left.factors)

    def take(self, program: Program) -> None:
        self._left.regress_out(program.members, program.loadings, program.image)
        self._last = program

    def next(self) -> Program | None:
        """The best program in what is left, or None if nothing is."""
        n_found, last = self.n_taken, self._last
        if n_found >= self._n_samples - 1 or self._left.variances.max() < _NOTHING:
            return None
        screening = self._screen() if last is None or self._is_due(last) else last.screening
        matrix, merits = self._promises(screening.candidates)
        if screening.screened_at < n_found and self._is_stale(screening, merits):
            del matrix
            screening = self._screen()
            matrix, merits = self._promises(screening.candidates)
        candidates = screening.candidates
        module = self._best_run(matrix, merits)
        module, background = (
            self._sizes.converge(matrix, module),
            _background(matrix, merits > -np.inf),
        )
        del matrix
        module = self._extended(module._replace(members=candidates[module.members]), candidates)
        return self._program(self._pruned(self._refined(module)), background, screening)

    def _is_due(self, last: Program) -> bool:
        since = self._left.factors[int(last.screened_at) :]
        taken = np.vecdot(since, since).sum() / self._left.size
        return len(since) >= _SCREEN_EVERY and bool(taken >= _WORTH_SCREENING)

    def _screen(self) -> _Screening:
        candidates, cutoff = self._most_promising()
        return _Screening(candidates, np.array(cutoff), np.array(self.n_taken))

    def _most_promising(self) -> tuple[Indices, float]:
        """The candidates, and the most that any other feature promises."""
        size, count = self._left.size, _n_candidates(self._sizes)
        if size <= count:
            return np.arange(size), -np.inf
        if (scores := self._left.screening_scores) is not None:  # A scan would take too long.
            return largest(scores * np.maximum(self._left.variances, 0), count), np.inf
        merits = self._left.reduce_columns(self._sizes.column_merits).astype(np.float32)
        merits[self._left.variances <= _NOTHING] = -np.inf
        order = np.argsort(-merits, kind="stable")
        return np.sort(order[:count]), float(merits[order[count]])

    def _is_stale(self, screening: _Screening, merits: Floats) -> bool:
        """Whether a feature outside may now promise more than the candidates do.

        The cutoff is from whole columns, which promise more than their entries among the
        candidates. So the best candidate is judged by its whole column too.
        """
        candidates, cutoff, _ = screening
        if merits.max() >= cutoff or not np.isfinite([merits.max(), cutoff]).all():
            return bool(merits.max() < cutoff)
        best = int(candidates[merits.argmax()])
        column = self._left.image(np.array([best]), np.ones(1))
        return bool(
            self._sizes.column_merits(column[None], slice(best, best + 1)) < _STALE * cutoff
        )

    def _promises(self, candidates: Indices) -> tuple[Floats, Floats]:
        """S among the candidates, and the merit that each of them promises as a start."""
        matrix = self._left.hold(candidates)
        merits = ArrayOperator(matrix).reduce_columns(self._sizes.column_merits)
        return matrix, np.where(self._left.variances[candidates] > _NOTHING, merits, -np.inf)

    def _best_run(self, matrix: Floats, merits: Floats) -> Module:
        """Run from the most promising features that lie in no earlier run's support."""
        diagonal, is_open, runs = matrix.diagonal().copy(), merits > -np.inf, []
        for feature in np.argsort(-merits, kind="stable"):
            if is_open[feature]:
                start = Module(np.array([feature]), np.ones(1), (0.0,))
                runs.append(self._sizes.climb(matrix, diagonal, start, _TRIAL_STEPS))
                is_open[runs[-1].members] = False
                if len(runs) == _STARTS:
                    break
        return max(runs, key=lambda run: (len(run.members) >= self._sizes.least, run.merit))

    def _extended(self, module: Module, searched: Indices) -> Module:
        """Carry a run on until no feature outside those that it has seen would enter."""
        while len(searched) < self._left.size:
            image = self._left.image(module.members, module.weights)
            variance = float(module.weights @ image[module.members])
            wanted, _ = self._sizes.truncate(
                image, variance, self._left.variances * self._left.scale**2
            )
            if np.isin(wanted, searched).all():
                break
            near = largest(np.maximum(image, 0), 2 * self._sizes.most)
            module, searched = (
                self._near(module, near, self._sizes.converge),
                np.union1d(searched, near),
            )
        return module

    def _refined(self, module: Module) -> Module:
        """Split the module if it is two, and add its weaker members."""
        size, degrees = self._left.size, self._n_samples - self.n_taken
        split = partial(purest, least=self._sizes.least, n_samples=degrees)
        module = self._near(module, module.members, split)
        deviations = np.maximum(self._left.variances, _NOTHING) ** 0.5
        closeness = self._left.image(module.members, module.weights) / deviations / self._left.scale
        closeness[module.members] = closeness[self._left.variances <= _NOTHING] = 0
        near = largest(np.maximum(closeness, 0), len(module.members) + 1)
        chance = float(np.sqrt(2 * np.log(size) / degrees))  # The largest of `size` correlations.
        complete = partial(completed, most=self._sizes.most, chance=chance)
        return self._near(module, near[closeness[near] > 0], complete)

    def _pruned(self, module: Module) -> Module:
        """Regressing many scores out of few samples makes unrelated features agree by chance."""
        while True:
            members = module.members
            vector = module.weights * self._left.scale[members]
            membership = self._left.plain_image(members, vector)[members]
            stays = membership >= _LEAST_MEMBERSHIP * np.median(membership)
            if stays.all() or stays.sum() < self._sizes.least:
                return module
            module = Module(members[stays], unit(module.weights[stays]), module.history)
            module = self._near(module, module.members, settled)

    def _near(
        self, module: Module, others: Indices, change: Callable[[Floats, Module], Module]
    ) -> Module:
        """change(S, module), on the entries among the module and some other features."""
        features = np.union1d(module.members, others)
        local = module._replace(members=np.searchsorted(features, module.members))
        local = change(self._left.among(features), local)
        return local._replace(members=features[local.members])

    def _program(self, module: Module, background: float, screening: _Screening) -> Program:
        members, weights, _ = module
        within, scale = self._left.among(members), self._left.scale[members]
        correlation = within * np.outer(scale, scale)
        step = within @ weights
        vector = weights * scale
        length = np.linalg.norm(vector)
        return Program(
            members,
            loadings=vector / length,
            history=np.array(module.history[1:]),
            converged=np.array(np.abs(unit(step) - weights).max() <= _STATIONARY),
            strength=np.array(merit(np.linalg.eigvalsh(correlation)[-1], correlation.diagonal())),
            background=np.array(background),
            image=self._left.plain_image(members, vector) / length,
            **screening._asdict(),
        )
