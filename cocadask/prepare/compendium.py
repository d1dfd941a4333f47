"""Stack prepared studies into one matrix, with their features paired by name."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from cocadask.data import Array, Axis, Indices, Matrix, as_text
from cocadask.errors import InputError, counted, listing, warn
from cocadask.names import symbol_key
from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.prepare.matching import loosest, names_of, pair
from cocadask.readers.annotations import stacked_annotations
from cocadask.runtime.job import Job, Record
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read

log = logging.getLogger("cocadask")

_LEAST_SHARED = 0.01  # Of a study's features. Fewer names can agree by chance.
_LEAST_COVERAGE = 0.1  # Rarer features are not even stacked, unless --min-coverage is lower.
_MOST_ANNOTATIONS = 200  # Every study brings its own, and each takes room for all samples.


@dataclass(frozen=True)
class Part:
    """A prepared study. Features are read when they are needed, since all would not fit."""

    name: str
    values: Matrix
    samples: Axis
    features: Callable[[], Axis]
    platform: str  # A digest of the features, which many studies share.


@dataclass(frozen=True)
class Layout:
    features: Axis
    places: dict[str, Array]  # For each platform, each feature's column, or -1.
    faults: dict[str, str]  # Why a study cannot be joined.


def lay_out(parts: Sequence[Part], min_coverage: float) -> Layout:
    """Features are named as in the study whose names most others share."""
    platforms, n_samples = {part.platform: part for part in parts[::-1]}, Counter[str]()
    for part in parts:
        n_samples[part.platform] += len(part.samples)
    anchor = _anchor([platforms[key] for key in n_samples], parts, n_samples)
    known = anchor.features()
    numbers = {name: number for number, name in enumerate(dict.fromkeys(known.names))}
    n_known, places, faults = len(numbers), {}, dict[str, str]()
    spelled: dict[str, str] = {}  # The first spelling of each name that the anchor lacks.
    for key in n_samples:
        try:
            names = (
                known.names if key == anchor.platform else _renamed(platforms[key], anchor, known)
            )
        except InputError as error:
            faults |= {part.name: str(error) for part in parts if part.platform == key}
        else:
            own = set(names)
            firsts = (n if n in numbers else spelled.setdefault(loosest(n), n) for n in names)
            # Two features of one study may differ in their spelling alone.
            names = [n if first in own else first for n, first in zip(names, firsts, strict=True)]
            places[key] = np.array([numbers.setdefault(n, len(numbers)) for n in names], np.int32)

    covered = np.zeros(len(numbers))
    for key, columns in places.items():
        covered[columns] += n_samples[key] / n_samples.total()
    covered[:n_known] = 1
    is_kept = covered >= min(_LEAST_COVERAGE, min_coverage / 2)
    column = np.where(is_kept, np.cumsum(is_kept) - 1, -1).astype(np.int32)
    names, annotations = as_text(numbers)[is_kept], {}
    if symbols := symbol_key(known):
        given = dict(zip(known.names, known.annotations[symbols], strict=True))
        annotations[symbols] = as_text(given.get(name, "") for name in names)
    return Layout(Axis(names, annotations), {k: column[p] for k, p in places.items()}, faults)


def _anchor(platforms: Sequence[Part], parts: Sequence[Part], n_samples: Counter[str]) -> Part:
    """Among those with the most widely used kind of name, the one that others overlap most."""
    n_studies = Counter(part.platform for part in parts)
    studies, samples = Counter[str](), Counter[str]()
    for part in platforms:
        studies.update(dict.fromkeys(names := part.features().names, n_studies[part.platform]))
        samples.update(dict.fromkeys(names, n_samples[part.platform]))

    def agreement(part: Part) -> tuple[int, int, int]:
        names = set(part.features().names)
        overlap = sum(samples[name] - len(part.samples) for name in names)
        return max(studies[name] for name in names), overlap, n_samples[part.platform]

    return max(platforms, key=agreement)


def _renamed(part: Part, anchor: Part, known: Axis) -> list[str]:
    """A feature without one clear partner keeps its own name."""
    features, we, they = part.features(), repr(part.name), repr(anchor.name)
    ours = names_of(features)
    pairing = pair(ours, names_of(known), we, they)
    n_shared = 0 if features.is_unnamed or known.is_unnamed else int(pairing.found.sum())
    if n_shared < max(1, _LEAST_SHARED * min(len(features), len(known))):
        raise InputError(
            f"It shares {counted(n_shared, 'feature')} with {they}: it has "
            f"{listing(features.names, 3)}, and that has {listing(known.names, 3)}. Merge probes "
            "to genes with 'platform', or check 'name_column' and 'samples_in'."
        )
    pairing.tell(we, they)
    partners = ({known.names[place] for place in places} for places in pairing.partners)
    return [
        found.pop() if len(found) == 1 else label or name
        for found, label, name in zip(partners, ours[pairing.ours], features.names, strict=True)
    ]


def stack_samples(parts: Sequence[Part]) -> Axis:
    axes, n_known = [part.samples for part in parts], Counter[str]()
    for axis in axes:
        n_known.update(dict.fromkeys(axis.annotations, len(axis)))
    common = dict(n_known.most_common(_MOST_ANNOTATIONS))
    if len(common) < len(n_known):
        log.info("Kept the %d of %d annotations that most samples have", len(common), len(n_known))
    axes = [Axis(a.names, {k: v for k, v in a.annotations.items() if k in common}) for a in axes]
    labels = np.repeat(as_text(part.name for part in parts), [len(axis) for axis in axes])
    names = np.concatenate([axis.names for axis in axes])
    return Axis(names, stacked_annotations(axes, {"study": labels}))


def stacked_dtype(parts: Sequence[Part]) -> np.dtype[np.generic]:
    return np.result_type(np.float32, *{part.values.dtype for part in parts})


def stacking_chunks(shape: sizes.Shape, budget: Budget) -> tuple[int, int]:
    """Narrow enough to be read by features, with no further copy."""
    width = sizes.block_width(shape, budget)
    by_rows = sizes.Shape(shape.n_samples, shape.n_features, 8, (1, shape.n_features))
    return max(1, sizes.band_rows(by_rows, width, budget)), width


def stacking_cost(shape: sizes.Shape) -> Cost:
    def stages(budget: Budget) -> list[StageCost]:
        (rows, _), n, d = stacking_chunks(shape, budget), shape.n_samples, shape.n_features
        return [StageCost("stack", ceil(n / rows), 32 * rows * d, n * d * shape.itemsize)]

    return Cost(stages)


def stack_values(job: Job, parts: Sequence[Part], layout: Layout, key: str) -> Matrix:
    """NaN where a study lacks a feature. Several of its features in one column give their mean."""
    starts, dtype = np.cumsum([0, *(len(part.samples) for part in parts)]), stacked_dtype(parts)
    shape = sizes.Shape(int(starts[-1]), len(layout.features), dtype.itemsize)
    with job.stage("stack", key, layout=stacking_chunks(shape, job.executor.budget)) as stage:
        array = stage.array((shape.n_samples, shape.n_features), dtype, stage.layout)
        pieces = [(p.values, layout.places[p.platform], starts[i]) for i, p in enumerate(parts)]
        bands = []
        for band in spans(shape.n_samples, stage.layout[0]):
            first, last = np.searchsorted(starts, [band.start, band.stop - 1], "right") - 1
            bands.append((band, pieces[first : last + 1]))
        stage.map(partial(_stack_band, array), bands)
    return array


def warn_of_shared_samples(parts: Sequence[Part], values: Matrix) -> None:
    """Names alone prove nothing, since many studies number their samples alike."""
    first: dict[str, tuple[int, Part]] = {}
    pairs, start, some = [], 0, slice(0, values.chunks[1])
    for part in parts:
        names = part.samples.names.tolist()
        if shared := [(row, first[name]) for row, name in enumerate(names, start) if name in first]:
            row, (earlier, other) = shared[0]
            a, b = (read(values, slice(i, i + 1), some) for i in (row, earlier))
            if np.array_equal(a, b, equal_nan=True) and len(np.unique(a)) > 5:
                pairs.append(f"{other.name} and {part.name}")
        first |= {name: (row, part) for row, name in enumerate(names, start) if name not in first}
        start += len(names)
    if pairs:
        warn(
            f"Some studies have a sample of the same name and values: {listing(pairs)}. What they "
            "agree on then counts twice. Give each sample in one study only."
        )


def _stack_band(array: Matrix, task: tuple[slice, list[tuple[Matrix, Indices, int]]]) -> Record:
    band, pieces = task
    stacked = np.full((band.stop - band.start, array.shape[1]), np.nan, array.dtype)
    for values, places, start in pieces:
        kept = np.flatnonzero(places >= 0)
        first, stop = max(band.start, start), min(band.stop, start + values.shape[0])
        piece = read(values, slice(first - start, stop - start), kept)
        _place(piece, places[kept], stacked[first - band.start : stop - band.start])
    array[band] = stacked
    return {}


def _place(values: Array, columns: Indices, out: Array) -> None:
    out[:, columns] = values
    if (is_shared := np.bincount(columns)[columns] > 1).any():
        order = np.flatnonzero(is_shared)[np.argsort(columns[is_shared], kind="stable")]
        targets, starts = np.unique(columns[order], return_index=True)
        is_seen = ~np.isnan(shared := values[:, order].astype(np.float64))
        sums, counts = (
            np.add.reduceat(x, starts, axis=1)
            for x in (np.where(is_seen, shared, 0), is_seen.astype(int))
        )
        with np.errstate(invalid="ignore"):
            out[:, targets] = sums / counts
