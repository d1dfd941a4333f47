"""Find gene programs one after another, each in what the earlier ones leave of a matrix R.

1. What is left, Q, is the Schur complement of R: the earlier scores are regressed out.
2. The search is on S = DQD, with D = max(diag Q, 0.02)^(-1/4). A feature that earlier programs
   partly explain can then join another.
3. TPower with its own choice of size runs from the best single features, and the best run is kept.
4. If that is two modules, the better one is kept. Its weights w give the loadings v = Dw.

The search runs in memory, on the entries among the most promising features. One product with the
whole matrix then shows whether any other feature belongs. All sums are made here from exact
entries, so a stored matrix and a matrix-free one give the same bits.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Deflated, Operator, Scaled
from cocadask.solvers.panels import ArrayOperator, spans
from cocadask.solvers.programs.sizes import Module, Sizes, merit
from cocadask.solvers.programs.split import purest
from cocadask.solvers.vectors import largest, spread, unit

_CANDIDATES = 2048
_STARTS = 24
_LEAST_VARIANCE = 0.02  # Of what is left of a feature, for scaling it.
_NOTHING = 1e-6  # A feature with less variance than this is used up.
_SCREEN_EVERY = 8  # Programs, at the latest.
_FETCHED = 2**22  # Entries of the columns that a product fetches at a time.


class Program(NamedTuple):
    """A program, and all that the search needs to go on from it."""

    members: Indices
    loadings: Floats
    history: Floats  # Of the merit.
    strength: Floats  # The merit on its members' partial correlations.
    image: Floats  # R v.
    candidates: Indices
    cutoff: Floats  # What the best feature outside the candidates promised.


def working_bytes(size: int, sizes: Sizes) -> int:
    """The memory of a search, without the vectors of its programs."""
    candidates = min(size, _n_candidates(sizes) + 2 * sizes.most)
    return 8 * (3 * candidates**2 + 3 * min(_FETCHED, size * sizes.most) + 16 * size)


def _n_candidates(sizes: Sizes) -> int:
    return max(_CANDIDATES, 2 * sizes.most)


class Search:
    """Call `next` for a program, and `take` to deflate by it or by one that was found earlier."""

    def __init__(self, operator: Operator, sizes: Sizes, n_samples: int) -> None:
        self._operator, self._sizes, self._n_samples = operator, sizes, n_samples
        self._factors = np.zeros((0, operator.size))  # Q = R - factors' factors.
        self._left = np.ones(operator.size)  # The diagonal of Q.
        self._last: Program | None = None
        self._fetched: tuple[Indices, Floats] | None = None

    def take(self, program: Program) -> None:
        members, loadings = program.members, program.loadings
        image = program.image - (self._factors[:, members] @ loadings) @ self._factors
        factor = image / np.sqrt(loadings @ image[members])
        self._factors = np.vstack([self._factors, factor])
        self._left, self._last = self._left - factor**2, program

    def next(self) -> Program | None:
        """The best program in what is left, or None if nothing is."""
        n_found, last = len(self._factors), self._last
        if n_found >= self._n_samples - 1 or self._left.max() < _NOTHING:
            return None
        is_fresh = n_found % _SCREEN_EVERY == 0
        if last is None or is_fresh:
            candidates, cutoff = self._screen()
        else:
            candidates, cutoff = last.candidates, float(last.cutoff)
        matrix, merits = self._promises(candidates)
        if not is_fresh and merits.max() < cutoff:  # A feature outside may now promise more.
            del matrix
            candidates, cutoff = self._screen()
            matrix, merits = self._promises(candidates)
        module = self._best_run(matrix, merits)
        module = self._sizes.converge(matrix, matrix.diagonal().copy(), module)
        del matrix
        module = self._extended(module._replace(members=candidates[module.members]), candidates)
        return self._program(module, candidates, cutoff)

    @property
    def _scale(self) -> Floats:
        return np.asarray(np.maximum(self._left, _LEAST_VARIANCE) ** -0.25)

    @cached_property
    def _screening_scores(self) -> Floats | None:
        return self._operator.screening_scores()

    def _screen(self) -> tuple[Indices, float]:
        """The candidates, and the most that any other feature promises."""
        size, count = self._operator.size, _n_candidates(self._sizes)
        if size <= count:
            return np.arange(size), -np.inf
        if self._screening_scores is not None:  # Visiting every column would take too long.
            return largest(self._screening_scores * np.maximum(self._left, 0), count), np.inf
        scaled = Scaled(Deflated(self._operator, self._factors, self._factors), self._scale)
        merits = scaled.reduce_columns(self._sizes.column_merits).astype(np.float32)
        merits[self._left <= _NOTHING] = -np.inf
        order = np.argsort(-merits, kind="stable")
        return np.sort(order[:count]), float(merits[order[count]])

    def _promises(self, candidates: Indices) -> tuple[Floats, Floats]:
        """S among the candidates, and the merit that each of them promises as a start."""
        if self._fetched is None or not np.array_equal(self._fetched[0], candidates):
            self._fetched = None
            self._fetched = candidates, self._operator.submatrix(candidates)
        matrix = self._scaled(candidates, self._fetched[1])
        merits = ArrayOperator(matrix).reduce_columns(self._sizes.column_merits)
        return matrix, np.where(self._left[candidates] > _NOTHING, merits, -np.inf)

    def _scaled(self, features: Indices, entries: Floats) -> Floats:
        """S among some features, from R among them."""
        factors, scale = self._factors[:, features], self._scale[features]
        matrix, negated = np.empty(entries.shape), -factors.T
        for rows in spans(len(features), 32):  # Which stay in the cache.
            part = np.matmul(negated[rows], factors, out=matrix[rows])
            part += entries[rows]
            part *= scale
            part *= scale[rows, None]
        return matrix

    def _among(self, features: Indices) -> Floats:
        assert self._fetched is not None
        known, entries = self._fetched
        if not np.isin(features, known).all():
            return self._scaled(features, self._operator.submatrix(features))
        places = np.searchsorted(known, features)
        return self._scaled(features, entries[np.ix_(places, places)])

    def _best_run(self, matrix: Floats, merits: Floats) -> Module:
        """Run from the most promising features that lie in no earlier run's support."""
        diagonal, is_open, runs = matrix.diagonal().copy(), merits > -np.inf, []
        for feature in np.argsort(-merits, kind="stable"):
            if is_open[feature]:
                start = Module(np.array([feature]), np.ones(1), (0.0,))
                runs.append(self._sizes.climb(matrix, diagonal, start))
                is_open[runs[-1].members] = False
                if len(runs) == _STARTS:
                    break
        return max(runs, key=lambda run: (len(run.members) >= self._sizes.least, run.merit))

    def _extended(self, module: Module, searched: Indices) -> Module:
        """Carry a run on until no feature outside those that it has seen would enter."""
        size, scale = self._operator.size, self._scale
        while len(searched) < size:
            members, vector = module.members, module.weights * scale[module.members]
            explained = (self._factors[:, members] @ vector) @ self._factors
            image = (self._product(members, vector) - explained) * scale
            variance = float(module.weights @ image[members])
            wanted, _ = self._sizes.truncate(image, variance, self._left * scale**2)
            if np.isin(wanted, searched).all():
                break
            near = np.union1d(members, largest(np.maximum(image, 0), 2 * self._sizes.most))
            matrix, start = self._among(near), np.searchsorted(near, members)
            module = self._sizes.converge(
                matrix, matrix.diagonal().copy(), module._replace(members=start)
            )
            module, searched = (
                module._replace(members=near[module.members]),
                np.union1d(searched, near),
            )
        return module

    def _program(self, module: Module, candidates: Indices, cutoff: float) -> Program:
        matrix, degrees = self._among(module.members), self._n_samples - len(self._factors)
        whole = module._replace(members=np.arange(len(matrix)))
        part = purest(matrix, whole, self._sizes.least, degrees)
        members = module.members[part.members]
        scale = self._scale[members]
        partial = matrix[np.ix_(part.members, part.members)] * np.outer(scale, scale)
        strength = merit(np.linalg.eigvalsh(partial)[-1], partial.diagonal())
        loadings = unit(part.weights * scale)
        return Program(
            members,
            loadings,
            np.array(part.history[1:]),
            np.array(strength),
            self._product(members, loadings),
            candidates,
            np.array(cutoff),
        )

    def _product(self, members: Indices, values: Floats) -> Floats:
        """R v, summed here in an order that is the same whatever holds the matrix."""
        operator = self._operator
        if not operator.can_scan:  # No stored matrix is that wide, and a column is large.
            return operator.apply(spread(values, members, operator.size))
        image = np.zeros(operator.size)
        for part in spans(len(members), max(1, _FETCHED // operator.size)):
            image += values[part] @ operator.columns(members[part])
        return image
