"""The names that files give to their batches and samples."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from cocadask.readers.names import repeated

_TYPES = "gz|bz2|xz|zip|txt|tsv|csv|gct|soft|xlsx|h5ad|zarr"
_OF_BATCHES = re.compile(rf"(\.({_TYPES}|parquet|res|gctx|loom))+$", re.I)
# What programs call their output, alone in a sample's folder or after the sample's name.
_OUTPUT = (
    r"quant(\.genes)?|abundance|ReadsPerGene|(genes|isoforms)\.results|gene_abund(ances)?|"
    r"(htseq|feature|gene|raw|read)?[._-]?counts?|htseq|matrix|(filtered|raw)_\w+_matri(x|ces)"
)
_OF_SAMPLES = re.compile(rf"((^|[._-]|(?=Reads))({_OUTPUT}))*(\.(?i:{_TYPES}|sf|tab|out|mtx|h5))*$")
_OF_10X = re.compile(r"\.(mtx|h5)(\.gz|\.bz2|\.xz)?$")
_OF_GEO = re.compile(r"(?<=.)_(series_matrix|family)$")
_OUTPUT_FOLDER = re.compile(rf"{_OUTPUT}|outs")


def batch_labels(names: Sequence[str]) -> list[str]:
    """
    >>> batch_labels(["a/early.csv", "b/outs/filtered_feature_bc_matrix/matrix.mtx.gz"])
    ['early', 'b']
    """
    labels = [
        _own_name(name) if _OF_10X.search(name) else _OF_BATCHES.sub("", Path(name).name)
        for name in names
    ]
    return list(names) if repeated(labels) or not all(labels) else labels


def study_names(names: Sequence[str]) -> list[str]:
    """A study keeps its name when another is added, unless the two files are named alike.

    >>> study_names(["GSE1456_series_matrix.txt.gz", "a/counts.tsv", "b/counts.tsv"])
    ['GSE1456', 'a', 'b']
    """
    labels = [_OF_GEO.sub("", batch_labels([name])[0]) for name in names]
    for label in repeated(labels):
        alike = [place for place, other in enumerate(labels) if other == label]
        for place, name in zip(alike, sample_names([names[place] for place in alike]), strict=True):
            labels[place] = name
    return labels


def sample_names(names: Sequence[str]) -> list[str]:
    """A distinct name for the sample in each file.

    >>> sample_names(["liver/quant.sf", "KO1.htseq.out", "x/A_ReadsPerGene.out.tab"])
    ['liver', 'KO1', 'A']
    >>> sample_names(["a/star/table.txt", "b/star/table.txt"])
    ['a', 'b']
    """
    own = [_own_name(name) for name in names]
    if not repeated(own):
        return own
    # The nearest folder that tells all apart.
    for folders in zip(*(_absolute(name).parent.parts[::-1] for name in names), strict=False):
        if not repeated(folders):
            return list(folders)
    return list(names)


def _own_name(name: str) -> str:
    path = _absolute(name)
    folders = (folder.name for folder in path.parents if not _OUTPUT_FOLDER.fullmatch(folder.name))
    return _OF_SAMPLES.sub("", path.name, count=1) or next(folders, "") or path.name


def _absolute(name: str) -> Path:
    """Links are not followed: a staged file is named by its link."""
    return Path(os.path.normpath(Path(name.removeprefix("file://")).expanduser().absolute()))
