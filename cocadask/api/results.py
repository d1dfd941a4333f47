"""What `cocadask report` and `cocadask export` do, from Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cocadask.analysis.result import open_result
from cocadask.errors import InputError
from cocadask.readers.side_tables.gmt import Collection, read_collections
from cocadask.report.enrichment import matches
from cocadask.report.export.tables import enrichment_table
from cocadask.report.export.write import export
from cocadask.store.location import Location

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

GeneSets = Location | Sequence[Location] | Mapping[str, Iterable[str]]


def enrichment(result: xr.Dataset | Location, gene_sets: GeneSets) -> pd.DataFrame:
    """Test which known gene sets each program or component holds more of than chance would give.

    The test is the one-sided hypergeometric test of the features that have a loading, with the
    analysed features as the universe. Genes are matched by the features' names or by an annotation
    such as their symbols, whichever finds most. Probes of the same symbols then count as one gene.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit` or `programs` returned or stored.
    gene_sets : path, list of paths, or dict
        GMT files, plain or compressed, or a dict from each set's name to its genes.

    Returns
    -------
    pandas.DataFrame
        A row for each `component` and `gene_set` that share a gene, with each component's least
        `p_value` first. `q_value` is Benjamini and Hochberg's, over all of the component's tests.
        `n_shared`, `n_set`, `n_component` and `n_universe` count analysed genes, from which
        `fold_enrichment` follows. `collection` names the file, and `genes` the shared genes. A
        result of groups has `group` first.

    Warns
    -----
    DataWarning
        If few names match, with examples from both sides.

    Examples
    --------
    >>> import numpy as np, pandas as pd, cocadask
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(100, 30))).add_prefix("g")
    >>> X.iloc[:, :5] += 2 * rng.normal(size=(100, 1))
    >>> sets = {"ribosome": ["g0", "g1", "g2", "g3"], "cell cycle": ["g4", "g8", "g9"]}
    >>> table = cocadask.enrichment(cocadask.programs(X), sets)
    >>> table[["component", "gene_set", "n_shared", "p_value"]].round(4)
       component    gene_set  n_shared  p_value
    0          1    ribosome         4   0.0002
    1          1  cell cycle         1   0.4335
    """
    import pandas as pd

    opened, collections = open_result(result, ("fit",)), as_collections(gene_sets)
    if not collections:
        raise InputError("`gene_sets` is empty. Give the path of a GMT file, or a dict of sets.")
    blocks = enrichment_table(opened, matches(opened, collections)).blocks()
    return pd.concat(map(pd.DataFrame, blocks), ignore_index=True)


def write_report(
    result: xr.Dataset | Location,
    path: Location,
    *,
    gene_sets: GeneSets | None = None,
    force: bool = False,
) -> Path:
    """Write a result as one HTML page that needs no other file, as `cocadask report` does.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit`, `programs` or `cocadask tune` returned or stored. A coordinate that you add
        along `sample`, such as clusters, counts as an annotation.
    path : path
        The file to write.
    gene_sets : path, list of paths, or dict, optional
        Known gene sets to name each program or component by, as in `enrichment`.
    force : bool, default False
        Replace an earlier report. No other file is ever replaced.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import tempfile, numpy as np, cocadask
    >>> result = cocadask.fit(np.random.default_rng(0).normal(size=(50, 10)), 1, 3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cocadask.write_report(result, f"{folder}/report.html").name
    'report.html'
    """
    from cocadask.report.page import html  # The other functions need no matplotlib.

    return html.write_report(result, path, as_collections(gene_sets), force=force)


def write_tables(
    result: xr.Dataset | Location,
    folder: Location,
    *,
    gene_sets: GeneSets | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a result as TSV tables, GMT gene sets and a workbook, as `cocadask export` does.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit`, `programs`, `project` or `cocadask tune` returned or stored.
    folder : path
        Where to write. It is made if need be, and other files in it are left alone.
    gene_sets : path, list of paths, or dict, optional
        Known gene sets, for which the table of `enrichment` is written as `enrichment.tsv`.
    force : bool, default False
        Replace an earlier export. No other file is ever replaced.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> import tempfile, numpy as np, cocadask
    >>> result = cocadask.fit(np.random.default_rng(0).normal(size=(50, 10)), 1, 3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in cocadask.write_tables(result, folder)][:4]
    ['components.tsv', 'loadings.tsv', 'ranking.tsv', 'scores.tsv']
    """
    return export(result, folder, as_collections(gene_sets), force=force)


def as_collections(gene_sets: GeneSets | None) -> list[Collection]:
    if gene_sets is None:
        return []
    if isinstance(gene_sets, str | PathLike):
        return read_collections([gene_sets])
    if isinstance(gene_sets, Mapping):
        if any(isinstance(g, str) or not isinstance(g, Iterable) for g in gene_sets.values()):
            raise InputError("Each value of `gene_sets` must be a list of genes.")
        sets = ((str(name), map(str, genes)) for name, genes in gene_sets.items())
        if not len((collection := Collection.of("gene_sets", sets)).sets):
            raise InputError("`gene_sets` has no set with a gene in it. Give at least one.")
        return [collection]
    paths = list(gene_sets) if isinstance(gene_sets, Iterable) else [gene_sets]
    if hasattr(gene_sets, "columns") or not all(isinstance(p, str | PathLike) for p in paths):
        raise InputError(
            "`gene_sets` must be the path of a GMT file, a list of such paths, or a dict from "
            "each set's name to its genes."
        )
    return read_collections(paths)
