"""Antibodies, guides and peaks, which 10x and AnnData may hold among the genes."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.data import Axis, Data, Mask, label_texts
from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.arrays.in_memory import as_dask
from cocadask.readers.formats.anndata_matrix import Stream

_KEY = re.compile(r"feature_?types?|modality|assay", re.I)
# CELLxGENE gives the same key to kinds of genes, such as lncRNA.
_NOT_GENES = re.compile(
    r".+ capture|antibod(y|ies)|protein( expression)?|custom|peaks?|adt|hto|atac", re.I
)
_GENES = "Gene Expression"
_OPTION = Reading.named("feature_type")


def chosen_features(name: str, features: Axis, wanted: str | None) -> Mask | None:
    """Which features are of the wanted type. If none is wanted, a mixture gets a warning."""
    columns = {k: label_texts(v) for k, v in features.annotations.items() if _KEY.fullmatch(k)}
    if wanted is None:
        for key, values in columns.items():
            types = [kind for kind, _ in Counter(values).most_common() if kind]
            others = [kind for kind in types if not _NOT_GENES.fullmatch(kind)]
            if len(types) > 1 and (_GENES in types or others != types):
                genes = _GENES if _GENES in types else (others or types)[0]
                warn(
                    f"{name} has features of the types {listing(types)} in {key!r}. All were kept, "
                    f"so all count towards a cell's total. To read one type, give {_OPTION} "
                    f"{genes!r}, or select it beforehand."
                )
        return None
    for values in columns.values():
        if wanted in values:
            return np.asarray(values == wanted)
    types = list(dict.fromkeys(kind for values in columns.values() for kind in values))
    remedy = f"Give {_OPTION} one of {listing(types)}." if types else f"Leave out {_OPTION}."
    raise InputError(f"{name} marks no feature as {wanted!r}. {remedy}")


def of_chosen_type(name: str, data: Data, wanted: str | None) -> Data:
    """Only the features of the wanted type. The values stay as lazy or as sparse as they are."""
    chosen = chosen_features(name, data.features, wanted)
    if chosen is None:
        return data
    values, positions = data.values, np.flatnonzero(chosen)
    if isinstance(values, Stream):
        shape = (values.shape[0], len(positions))
        values = _Chosen(shape, values.dtype, values.axis, 1, values, chosen)
    else:
        values = as_dask(values)[:, positions]
    return Data(values, data.samples, data.features.take(positions))


@dataclass(frozen=True)
class _Chosen(Stream):
    """Its spans are those of the whole matrix."""

    whole: Stream
    chosen: Mask

    @property
    def n_stored(self) -> int | None:
        return self.whole.n_stored

    def spans(self, block_bytes: int) -> Iterator[slice]:
        spans = self.whole.spans(block_bytes)
        return (span for span in spans if self.axis == 0 or self.chosen[span].any())

    def block(self, span: slice) -> Any:
        block = self.whole.block(span)
        return block[:, self.chosen] if self.axis == 0 else block[self.chosen[span]]
