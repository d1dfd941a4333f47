"""The step that merges probes to genes."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from cocadask.data import Array, Axis
from cocadask.errors import InputError, counted, listing, warn
from cocadask.options.declare import PATH, choice, named, option
from cocadask.planning import preparation_sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.preparation_sizes import by_blocks
from cocadask.planning.sizes import Shape
from cocadask.prepare.logarithm import Log2
from cocadask.prepare.matching import locate, occurrences
from cocadask.prepare.probes.genes import Genes, Platform, count_left_out, match_genes
from cocadask.prepare.probes.merge import merge_probes
from cocadask.prepare.step import Entry, Outcome, Step, Work
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.store.dataset import Reader

log = logging.getLogger("cocadask")

_LEFT_OUT = {
    "not_on_platform": "not on the platform",
    "no_gene": "without a gene",
    "several_genes": "of several genes",
}


@dataclass(frozen=True, kw_only=True)
class ProbeMerging(Step):
    entries = ("merge",)

    platform: str | None = option(
        None, PATH, "Merge probes to genes by this GEO platform file, or table of probe and gene."
    )
    merge: str = option(
        "mean",
        choice("mean", "highest"),
        "A gene is the mean of its probes, or its probe of highest mean.",
    )
    multi_gene: str = option(
        "drop",
        choice("drop", "first", "all"),
        "A probe of several genes (A /// B) is left out, or counts for the first, or for all.",
    )

    def check(self) -> None:
        self.require("platform", "merge", "multi_gene")

    def plan(self, samples: Axis, features: Axis) -> Work | None:
        if self.platform is None:
            return None
        from cocadask.readers.side_tables.platform import read_platform

        platform = read_platform(self.platform)
        return Merge(match_genes(features.names, platform, self.multi_gene), self, platform)

    @staticmethod
    def replay(entry: Entry, fitted: Reader, features: Axis) -> Work:
        """Only the result's selected genes, made of those of their probes that the input has."""
        probes, genes = fitted.read("selected_probe"), fitted.read("selected_probe_gene")
        occurring = fitted.read("selected_probe_occurrence")
        positions = locate(Axis(probes), occurring, features, entry["n_probes"])
        present = positions >= 0
        if not present.any():
            raise InputError(
                f"The result's genes were merged from probes such as {listing(probes, 3)}, and "
                f"the input has none of them, but {listing(features.names, 3)}. Give probes of the "
                "same platform, not yet merged. For another platform, rank the samples among "
                f"themselves with {named('rerank')}."
            )
        if (lacking := ~present & np.isin(genes, genes[present])).any():
            short = np.unique(genes[lacking])
            warn(
                f"The input lacks {counted(int(lacking.sum()), 'probe')} "
                f"({listing(probes[lacking])}) of {counted(len(short), 'gene')} "
                f"({listing(short)}). Each is the mean of its other probes, which can shift it "
                "from the training values."
            )
        # The probe of highest mean was chosen in training, and is its gene's only one here.
        return Merge(Genes.of(genes[present], positions[present]), ProbeMerging(merge="mean"))

    @staticmethod
    def sentence(entry: Entry) -> str:
        rule = "the mean of its probes" if entry["rule"] == "mean" else "its probe of highest mean"
        left_out = {_LEFT_OUT.get(key, key): n for key, n in entry["left_out"].items() if n}
        text = (
            f"Merged {entry['n_probes'] - sum(left_out.values()):,} of "
            f"{counted(entry['n_probes'], 'probe')} to {counted(entry['n_genes'], 'gene')}, "
            f"each {rule}."
        )
        if left_out:
            counts = ", ".join(f"{counted(n, 'probe')} {reason}" for reason, n in left_out.items())
            text += f" Left out: {counts}."
        if entry["n_incomplete"]:
            text += f" Means that lack a probe's value: {entry['n_incomplete']:,}."
        return text


@dataclass(frozen=True)
class Merge(Work):
    genes: Genes
    options: ProbeMerging
    platform: Platform | None = None  # None for new samples.
    log2: Log2 | None = None

    def after(self, earlier: list[Work]) -> list[Work]:
        """log2 is taken on the way, and only of the probes that count for a gene."""
        if earlier and isinstance(earlier[-1], Log2):
            return [*earlier[:-1], replace(self, log2=earlier[-1])]
        return [*earlier, self]

    def features(self, given: Axis) -> Axis:
        return self.genes.axis()

    def result(self, shape: Shape, budget: Budget) -> Shape:
        n, d = shape.n_samples, len(self.genes.names)
        rows = preparation_sizes.band_rows(n, self.genes.n_probes, d, budget)
        return Shape(n, d, 8, (rows, min(preparation_sizes.block_width(n), d)))

    def cost(self, shape: Shape, budget: Budget) -> Cost:
        n, d, n_probes = shape.n_samples, len(self.genes.names), self.genes.n_probes
        rows = preparation_sizes.band_rows(n, n_probes, d, budget)
        band = partial(preparation_sizes.band_bytes, n, n_probes, d)
        merging = StageCost("merge", ceil(n / rows), band(rows), 8 * n * d)
        value_bytes = 8 if self.log2 else shape.itemsize
        copying = by_blocks("probes", replace(shape, n_features=n_probes), 5, value_bytes)
        return copying + Cost(lambda _: [merging], band(1))

    def run(self, job: Job, columns: Columns, samples: Axis, features: Axis) -> Outcome:
        names, options, asked, left_out = features.names, self.options, self.genes, {}
        if self.platform is not None:
            left_out = count_left_out(names, self.platform, options.multi_gene)
            asked = match_genes(names, self.platform, options.multi_gene)  # Some may be gone.
        merged = merge_probes(job, columns, names, asked, options.merge, self.log2)
        genes = merged.genes
        entry = {
            "step": "merge",
            "rule": options.merge,
            "multi_gene": options.multi_gene,
            "n_probes": len(names),
            "n_genes": len(genes.names),
            "left_out": left_out,
            "n_incomplete": merged.n_incomplete,
        }
        counts = counted(asked.n_probes, "probe"), counted(len(genes.names), "gene")
        log.info("Merged %s to %s", *counts)
        entries = [merged.log2_record, entry] if merged.log2_record else [entry]
        return Outcome(merged.columns, genes.axis(), entries, partial(_probes_of, genes, names))


def _probes_of(genes: Genes, names: Array, selected: Array) -> dict[str, Array]:
    is_wanted = np.isin(genes.owners, np.searchsorted(genes.names, selected))
    probes = genes.probes[is_wanted]
    return {
        "selected_probe": names[probes],
        "selected_probe_gene": genes.names[genes.owners[is_wanted]],
        "selected_probe_occurrence": occurrences(names, probes),
    }
