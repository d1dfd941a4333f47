"""Data of any platform and scale, whose samples are ranked among themselves.

Ranks undo a gene's scale, but not a sample's depth, and they cannot merge probes. So the steps that
were asked for are taken, plain counts are normalised, and the features of one gene are averaged.
"""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from cocadask.analysis.association import associate, is_technical
from cocadask.analysis.state import Run
from cocadask.analysis.studies import Studies, choose_studies
from cocadask.data import Array, Axis, Data, Floats, Indices, as_text
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.codes import missing_code
from cocadask.kernels.ranks import centred_ranks
from cocadask.kernels.spread import LOOKS_LOGGED
from cocadask.kernels.strata import Strata
from cocadask.options.declare import Options, named
from cocadask.options.new_data import NewStudies
from cocadask.options.reading import Reading
from cocadask.options.subsets import Grouping
from cocadask.planning import costs
from cocadask.planning.budget import Budget
from cocadask.planning.plan import Plan
from cocadask.planning.refusals import quietly
from cocadask.prepare.counts.depth import depth_range
from cocadask.prepare.counts.step import Normalisation, Normalise
from cocadask.prepare.labels import data_column
from cocadask.prepare.logarithm import Logarithm
from cocadask.prepare.matching import Pairing, find
from cocadask.prepare.pipeline import Preparation
from cocadask.prepare.probes.step import ProbeMerging
from cocadask.prepare.step import Entry, Step, Work
from cocadask.stages.blocks import split
from cocadask.stages.columns import Columns, by_columns, shape_of
from cocadask.stages.genes import GeneColumns
from cocadask.store.dataset import Reader

log = logging.getLogger("cocadask")

# Batches are not removed, but ranked within.
NEW_STEPS: tuple[type[Step], ...] = Normalisation, Logarithm, ProbeMerging
_GLANCE, _GLANCED_SAMPLES = 128, 4096  # Features and samples that tell what these values are.
_BATCH_SHARE = 1 / 3


@dataclass(frozen=True)
class NewData:
    """How to read and prepare them, and the result that they are brought to, if there is one."""

    fitted: Reader | None
    reading: Reading
    studies: NewStudies
    steps: tuple[Step, ...]

    @classmethod
    def of(cls, fitted: Reader | None, values: Mapping[str, Any]) -> Self:
        steps = tuple(step.pick(values) for step in NEW_STEPS)
        new = cls(fitted, Reading.pick(values), NewStudies.pick(values), steps)
        for step in steps:
            step.check_beside(new.preparing)
        return new

    def sections(self) -> list[Options]:
        return [self.reading, self.studies, *self.steps]

    @property
    def preparing(self) -> list[str]:
        """The options of preparation that were given."""
        declared = ((step, option) for step in self.steps for option in fields(step))
        return [f.name for step, f in declared if getattr(step, f.name) != f.default]

    @property
    def provenance(self) -> Mapping[str, Any]:
        return self.fitted.provenance if self.fitted else {}

    def entry(self, step: str) -> Entry | None:
        """The record of a step that the result's own data took."""
        return next((e for e in self.provenance.get("preparation", ()) if e["step"] == step), None)

    def within(self, samples: Axis) -> str | None:
        if self.studies.within is not None:
            return self.studies.within
        if (name := self.provenance.get("options", {}).get("within")) is None:
            return None
        try:
            data_column(samples, name, "")
        except InputError:
            log.info("The input has no %r, so it is ranked as one study", name)
            return None
        return str(name)

    def choose_studies(self, samples: Axis) -> Studies:
        """Without a column, all samples are one study that has no name."""
        trained = self.provenance.get("options", {}).get("min_group_size", Grouping.min_group_size)
        least, n = (
            self.studies.min_group_size or min(trained, Grouping.min_group_size),
            len(samples),
        )
        if within := self.within(samples):
            studies = choose_studies(samples, Grouping(within=within, min_group_size=least))
            assert studies is not None
            return studies
        if n < least:
            raise InputError(
                f"The input has {counted(n, 'sample')}. They are ranked among themselves, which "
                f"takes {least} to tell a high value from a low one. Give the whole study, or for "
                f"three or more lower {NewStudies.named('min_group_size')}."
            )
        return Studies(as_text([""]), np.arange(n), Strata.of(np.zeros(n), 1), {}, 1)


class _Values(NamedTuple):
    """What some features hold."""

    least: float
    greatest: float
    fractions: float  # Among the values that are not 0.
    never_zero: float  # Among the features.

    @property
    def may_be_counts(self) -> bool:
        return self.least >= 0 and not (self.greatest < LOOKS_LOGGED and self.fractions > 0.5)


class Intake:
    """The plan for one input. What its values are is only known once it runs."""

    def __init__(self, data: Data, new: NewData, budget: Budget, for_scores: bool) -> None:
        """Data `for_scores` are treated as the result's were wherever that applies."""
        self._data, self._new, self._budget, self._for_scores = data, new, budget, for_scores
        self._planners = [partial(step.plan, data.samples) for step in new.steps]
        self._asked = Preparation(data, self._planners, budget)
        self._may_be_counts = not {"normalise", "log2"} & set(new.preparing)
        self._by_probes = False
        self.studies = new.choose_studies(data.samples)
        self.features = self._asked.features  # At most: normalising drops some.
        self.shape = self._asked.shape

    def add_to(self, plan: Plan[Run]) -> None:
        most = self._preparation(Normalise("total")) if self._may_be_counts else self._asked
        laying_out = costs.lay_out(shape_of(self._data.values))
        self.shape = most.shape
        plan.add(self._prepare, laying_out, most.cost)

    def find(self, wanted: Axis, occurring: Indices) -> Pairing:
        """The features of each of a result's genes: its own probes, unless names find more."""
        fitted = self._new.fitted
        assert fitted is not None
        shape, merged = fitted.provenance["shape"], self._new.entry("merge")
        readings = [partial(find, wanted, occurring, self.features, shape[1])]
        if merged and "platform" not in self._new.preparing and not self.features.is_unnamed:
            readings.insert(0, partial(self._find_probes, fitted, wanted, merged["n_probes"]))
            with quietly():
                self._by_probes = bool(readings[0]().found.sum() >= readings[1]().found.sum())
        pairing = readings[0 if self._by_probes else -1]()
        if not pairing.found.any():
            raise self.none_found("the result's", wanted)
        return pairing

    def none_found(self, whose: str, wanted: Axis) -> InputError:
        return InputError(
            f"The input has none of {whose} features, such as {listing(wanted.names, 3)}, but "
            f"{listing(self.features.names, 3)}. If those are probes, merge them with "
            f"{ProbeMerging.named('platform')}. Otherwise check that the organism and the kind of "
            "name agree, and that samples and features are not swapped."
        )

    def located(self, run: Run, genes: Sequence[tuple[int, ...]]) -> list[tuple[int, ...]]:
        """Genes as positions among the prepared features, without those that were dropped."""
        names, places = run.prepared.data.features.names, np.full(len(self.features), -1)
        kept = run.prepared.positions
        if "platform" in self._new.preparing:
            kept = np.searchsorted(self.features.names, names)
        places[slice(None) if kept is None else kept] = np.arange(len(names))
        place = places.tolist()
        return [tuple(place[f] for f in features if place[f] >= 0) for features in genes]

    def columns(self, run: Run, genes: Sequence[tuple[int, ...]], is_ranked: bool) -> GeneColumns:
        """Of located genes. The result's log2 is taken where it has an effect, and is defined."""
        entry, offset = self._new.entry("log2"), None
        if entry and not run.prepared.record and (self._by_probes or not is_ranked):
            used = np.unique([feature for features in genes for feature in features])
            if _glance(run, run.columns, used).least + entry["offset"] > 0:
                offset = entry["offset"]
        return GeneColumns(run.columns, genes, offset)

    def _find_probes(self, fitted: Reader, wanted: Axis, n_probes: int) -> Pairing:
        probes = Axis(fitted.read("selected_probe"))
        pairing = find(probes, fitted.read("selected_probe_occurrence"), self.features, n_probes)
        found: dict[str, tuple[int, ...]] = defaultdict(tuple)
        for gene, partners in zip(
            fitted.read("selected_probe_gene"), pairing.partners, strict=True
        ):
            found[gene] += partners
        return replace(pairing, partners=[found[gene] for gene in wanted.names])

    def _preparation(self, normalise: Work | None, data: Data | None = None) -> Preparation:
        return Preparation(data or self._data, [lambda _: normalise, *self._planners], self._budget)

    def _prepare(self, run: Run) -> None:
        raw = by_columns(run.job, self._data.values, run.key)
        normalise = self._normalising(run, raw) if self._may_be_counts else None
        preparation = self._preparation(normalise, replace(self._data, values=raw.values))
        run.prepared = prepared = preparation.run(run.job, run.key)
        if prepared.raw is not None:
            raw = by_columns(run.job, prepared.data.values, prepared.key, name="prepared-relayout")
        run.columns = self.studies.of(raw)
        run.output.provenance["preparation"] = prepared.record
        if not self.studies.names[0]:
            _warn_of_batches(run, raw, self._data.samples)

    def _normalising(self, run: Run, raw: Columns) -> Normalise | None:
        """How to normalise values that are counts: as the result's were, if these allow it."""
        fitted, everything = self._new.fitted, np.arange(raw.n_features)
        entry = self._new.entry("normalise") if self._for_scores else None
        if entry is None:
            # Counts that were fitted with their depth are also scored with it.
            keeps_depth = self._for_scores and "unequal_depth" in self._new.provenance
            if keeps_depth or not depth_range(run.job.executor, raw):
                return None
        if not (values := _glance(run, raw, everything)).may_be_counts:
            return None
        if entry and fitted and (replay := _replay(entry, fitted, self._data.features)):
            assert replay.known is not None
            reference = np.sort(replay.known.positions[replay.known.levels > 0])
            if replay.rule == "total" or _glance(run, raw, reference).never_zero > 0.25:
                return replay
        log.info("The input looks like raw counts, so it is normalised")
        return Normalise("ratios" if values.never_zero > 0.5 else "total")


def _replay(entry: Entry, fitted: Reader, features: Axis) -> Normalise | None:
    """None if too many of the genes are absent, as they are from a targeted panel."""
    try:
        with quietly():  # Only the ranks among these samples count, which no shift changes.
            return Normalisation.replay(entry, fitted, features)
    except InputError:
        return None


def _warn_of_batches(run: Run, columns: Columns, samples: Axis) -> None:
    """Ranked as one, stacked studies would make any genes seem to correlate."""
    rows = np.arange(0, len(samples), -(-len(samples) // _GLANCED_SAMPLES))
    batches = {
        key: values[rows] for key, values in samples.annotations.items() if is_technical(key)
    }
    if not batches:
        return
    some = np.arange(0, columns.n_features, -(-columns.n_features // _GLANCE))
    task = partial(_batch_shares, columns.among(rows), batches)
    shares = np.median(np.hstack(run.job.executor.map(task, split(some, columns.width))), axis=1)
    if shares.max() > _BATCH_SHARE:
        name = list(batches)[shares.argmax()]
        warn(
            f"{name!r} explains {shares.max():.0%} of the variance of a typical feature in the "
            "input, so scores and correlations mostly follow it. If its differences are not the "
            f"subject, set {named('within')} to {name!r}, which ranks each on its own."
        )


def _batch_shares(columns: Columns, batches: Mapping[str, Array], features: Indices) -> Floats:
    ranks = centred_ranks(columns.read(features))
    ranks = np.where(ranks == missing_code(ranks.dtype), 0.0, ranks).T
    links = (associate(key, values, ranks) for key, values in batches.items())
    return np.array([k.share if k and k.n_levels else np.zeros(len(features)) for k in links])


def _glance(run: Run, columns: Columns, features: Indices) -> _Values:
    some = features[:: -(-len(features) // _GLANCE)]
    parts = np.array(run.job.executor.map(partial(_look, columns), split(some, columns.width)))
    n_fractions, n_not_zero, n_never_zero = parts[:, 2:].sum(axis=0)
    fractions = n_fractions / max(n_not_zero, 1)
    return _Values(parts[:, 0].min(), parts[:, 1].max(), fractions, n_never_zero / len(some))


def _look(columns: Columns, features: Indices) -> tuple[Any, ...]:
    block = columns.read(features)
    seen = block[~np.isnan(block)]
    return (
        float(seen.min()) if seen.size else np.inf,
        float(seen.max()) if seen.size else -np.inf,
        np.count_nonzero(seen != np.rint(seen)) if seen.dtype.kind == "f" else 0,
        np.count_nonzero(seen),
        np.count_nonzero(block.all(axis=1)),
    )
