"""Take log2, and review the values that it was taken of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cocadask.data import Array, Axis, Floats, Indices
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.moments import reduce_runs
from cocadask.kernels.probes import log2
from cocadask.kernels.spread import LOOKS_LOGGED
from cocadask.options.declare import SWITCH, named, number, option
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost
from cocadask.planning.preparation_sizes import by_blocks
from cocadask.planning.sizes import Shape
from cocadask.prepare.blocks import positions_in, rewrite
from cocadask.prepare.step import Entry, Outcome, Step, Work
from cocadask.runtime.job import Job, Record, joined
from cocadask.stages.columns import Columns, shape_of
from cocadask.store.dataset import Reader
from cocadask.store.sparse import SparseChunks


@dataclass(frozen=True, kw_only=True)
class Logarithm(Step):
    entries = ("log2",)

    log2: bool = option(False, SWITCH, "Take log2 of every value, which must be positive.")
    log2_offset: float = option(
        0.0,
        number("a number of at least 0", lambda offset: offset >= 0),
        "Add this to every value before log2: 1 is usual for counts.",
    )

    def check(self) -> None:
        self.require("log2", "log2_offset")

    def plan(self, samples: Axis, features: Axis) -> Work | None:
        return Log2(self.log2_offset) if self.log2 else None

    @staticmethod
    def replay(entry: Entry, fitted: Reader, features: Axis) -> Work:
        return Log2(entry["offset"], is_replay=True)

    @staticmethod
    def sentence(entry: Entry) -> str:
        return f"Took log2, after adding {entry['offset']:g}." if entry["offset"] else "Took log2."


@dataclass(frozen=True)
class Log2(Work):
    offset: float
    # New samples cannot be given another offset, so what has no logarithm is not refused there.
    is_replay: bool = False

    def result(self, shape: Shape, budget: Budget) -> Shape:
        return (
            replace(shape, itemsize=8)
            if self._stays_sparse(shape)
            else super().result(shape, budget)
        )

    def cost(self, shape: Shape, budget: Budget) -> Cost:
        return by_blocks("log2", shape, copies=5, value_bytes=0 if self._stays_sparse(shape) else 8)

    def run(self, job: Job, columns: Columns, samples: Axis, features: Axis) -> Outcome:
        if self._stays_sparse(shape_of(columns.values)):
            # The logarithm is taken whenever values are read.
            with job.stage("log2", columns.key, self.offset) as stage:
                least, greatest = np.array(columns.values.extremes)[:, None]
                found = {"n_undefined": np.zeros(1), "least": least, "greatest": greatest}
                if least <= -1:  # Only a pass can name the features.
                    blocks = columns.values.strips()
                    found |= joined(stage.map(partial(_count_undefined, columns.values), blocks))
            logged = Columns(columns.values.mapped(_log2_of_1_plus), columns.width, stage.key)
        else:
            logged, found = rewrite(
                job, "log2", columns, partial(self._block, columns), self.offset
            )
        return Outcome(logged, features, [self.review(found, features.names)])

    def _stays_sparse(self, shape: Shape) -> bool:
        return shape.band_values is not None and self.offset == 1

    def _block(self, columns: Columns, where: slice) -> tuple[Floats, Record]:
        return self.apply(columns.read(positions_in(where)))

    def apply(self, block: Array) -> tuple[Floats, Record]:
        values, finite = log2(block, self.offset), np.isfinite(block)
        raw = block.astype(np.float64, copy=False)
        return values, {
            "n_undefined": (finite & np.isneginf(values)).sum(axis=1),
            "least": raw.min(axis=1, where=finite, initial=np.inf),
            "greatest": raw.max(axis=1, where=finite, initial=-np.inf),
        }

    def review(self, found: Mapping[str, Array], names: Array) -> Entry:
        """Refuse or warn, given the joined records of `apply`. Returns the record of the step."""
        if n_undefined := int(found["n_undefined"].sum()):
            after = f" after adding {self.offset:g}" if self.offset else ""
            fault = (
                f"log2 is undefined for {counted(n_undefined, 'value')}, zero or negative{after}, "
                f"in {listing(names[found['n_undefined'] > 0])}."
            )
            if not self.is_replay:
                raise InputError(
                    f"{fault} Set {Logarithm.named('log2_offset')} above "
                    f"{abs(found['least'].min()):g}, or leave out {Logarithm.named('log2')} if "
                    "the values are logarithms already."
                )
            warn(f"{fault} They become -inf, which ranks lowest.")
        if -np.inf < (greatest := found["greatest"].max()) < LOOKS_LOGGED:
            warn(
                f"log2 was taken, but the largest value is only {greatest:.3g}. "
                "Check that the values were not logarithms already."
                + (f" If so, score them with {named('rerank')}." if self.is_replay else "")
            )
        return {"step": "log2", "offset": self.offset}


def _log2_of_1_plus(values: Array, samples: Indices) -> Floats:
    return log2(values, 1)


def _count_undefined(matrix: SparseChunks, features: Indices) -> Record:
    n_undefined = np.zeros(len(features), np.intp)
    for values, _, counts in matrix.stream(features):
        is_undefined = np.isfinite(values) & (values.astype(np.float64) <= -1)
        n_undefined += reduce_runs(np.add, is_undefined, counts, 0)
    return {"n_undefined": n_undefined}
