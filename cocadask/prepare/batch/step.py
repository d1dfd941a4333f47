"""The step that removes batch effects. Its work needs SciPy, which is imported only for it."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from cocadask.data import Axis
from cocadask.errors import InputError, counted, warn
from cocadask.options.declare import choice, integer, named, option, text
from cocadask.planning import preparation_sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.preparation_sizes import by_blocks, fixed
from cocadask.planning.sizes import Shape
from cocadask.prepare.step import Entry, Outcome, Step, Work
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.store.dataset import Reader

if TYPE_CHECKING:
    from cocadask.prepare.batch.design import Design

log = logging.getLogger("cocadask")


@dataclass(frozen=True, kw_only=True)
class BatchRemoval(Step):
    entries = ("sva", "combat")

    remove_batch: str | None = option(
        None,
        choice("sva", "combat"),
        "Remove unknown batch effects by surrogate variable analysis, or known ones by ComBat.",
    )
    protect: str | None = option(
        None, text("COLUMN"), "The sample column of groups whose differences batch removal keeps."
    )
    surrogates: int | None = option(
        None, integer(1), "Number of surrogate variables. [default: estimated by permutation]"
    )
    batch_column: str = option(
        "batch", text("COLUMN"), "The sample column that holds the batches, for ComBat."
    )

    def check(self) -> None:
        self.require("remove_batch", "protect")
        self.require("remove_batch", "surrogates", value="sva")
        self.require("remove_batch", "batch_column", value="combat")
        if self.remove_batch == "sva" and self.protect is None:
            raise InputError(
                "Surrogate variable analysis needs a variable of interest, or it would remove the "
                f"biology with the batches. Name its sample column with {self.named('protect')}."
            )

    def check_within(self, column: str) -> None:
        if self.remove_batch == "combat" and self.batch_column == column:
            raise InputError(
                f"Ranking within {column!r} removes all that ComBat would, and would undo what it "
                f"protects. Give {named('within')} or {self.named('remove_batch')}, not both."
            )
        if self.protect == column:
            raise InputError(
                f"{self.named('protect')} keeps the differences of {column!r}, and "
                f"{named('within')} removes them. Protect another column."
            )

    def plan(self, samples: Axis, features: Axis) -> Work | None:
        if self.remove_batch is None:
            return None
        from cocadask.prepare.batch.design import design_of

        design = design_of(samples, self.remove_batch, self.protect, self.batch_column)
        return Removal(self, design)

    @staticmethod
    def replay(entry: Entry, fitted: Reader, features: Axis) -> None:
        if entry["step"] == "combat" or entry["n_surrogates"]:
            warn(
                f"The result was fitted after {'SVA' if entry['step'] == 'sva' else 'ComBat'}, "
                "which cannot be repeated on new samples. Their scores keep any batch effects."
            )

    @staticmethod
    def sentence(entry: Entry) -> str:
        if entry["step"] == "sva":
            removed = counted(entry["n_surrogates"], "surrogate variable")
            how = "estimated" if entry["estimated"] else "given"
            text = f"Removed {removed} by SVA (number {how})"
        else:
            batches = f"{entry['n_batches']:,} batches of “{entry['batch_column']}”"
            text = f"Adjusted for {batches} by ComBat"
        text += f", protecting “{entry['protect']}”." if entry["protect"] else "."
        unchanged = [
            counted(entry[key], noun)
            for key, noun in (("n_unchanged_features", "feature"), ("n_missing", "missing value"))
            if entry.get(key)
        ]
        return f"{text} Left unchanged: {' and '.join(unchanged)}." if unchanged else text


@dataclass(frozen=True)
class Removal(Work):
    options: BatchRemoval
    design: Design

    def cost(self, shape: Shape, budget: Budget) -> Cost:
        if (batches := self.design.batches) is not None:
            normal = 4 * 8 * len(batches.levels) ** 2
            return by_blocks("priors", shape, 12, 0, normal) + by_blocks(
                "combat", shape, 12, 8, normal
            )
        n, d, asked = shape.n_samples, shape.n_features, self.options.surrogates
        most = min(asked or preparation_sizes.MOST_ESTIMATED, self.design.protected.residual_df)
        blocks = ceil(d / preparation_sizes.block_width(n))
        tasks = ceil(blocks / preparation_sizes.BLOCKS_PER_PRODUCT)  # Of one pass.
        product = preparation_sizes.product_bytes(n, d, most)
        vectors = 8 * n * (most + preparation_sizes.SPARE_VECTORS)
        cost = by_blocks("centre", shape, 7, 8)
        if asked is None:
            shuffle = preparation_sizes.block_bytes(n, d, 5)
            cost += fixed(StageCost("permute", tasks, max(product, shuffle), 8 * n * d))
        cost += fixed(StageCost("surrogates", tasks, product, 13 * vectors))
        cost += Cost(working=preparation_sizes.subspace_bytes(n, most, budget.slots))
        return cost + by_blocks("sva", shape, 7, 8, 5 * vectors)

    def run(self, job: Job, columns: Columns, samples: Axis, features: Axis) -> Outcome:
        from cocadask.prepare.batch.combat import remove_batches
        from cocadask.prepare.batch.sva import remove_surrogates

        for doubt in self.design.doubts:
            warn(doubt)
        options, protected, batches = self.options, self.design.protected, self.design.batches
        entry: Entry = {"step": options.remove_batch, "protect": options.protect}
        entry["n_groups"] = len(protected.levels)
        if batches is not None:
            columns, counts = remove_batches(job, columns, features.names, batches, protected)
            entry |= {"batch_column": options.batch_column, "n_batches": len(batches.levels)}
            return Outcome(columns, features, [entry | counts])
        cleaned = remove_surrogates(job, columns, features.names, protected, options.surrogates)
        count = len(cleaned.surrogates)
        log.info("Removed %s", counted(count, "surrogate variable"))
        kept = {"surrogate": np.arange(1, count + 1), "surrogate_variables": cleaned.surrogates.T}
        entries = [entry | cleaned.record]
        return Outcome(cleaned.columns, features, entries, lambda _: kept if count else {})
