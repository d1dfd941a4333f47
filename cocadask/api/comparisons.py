"""Whether programs hold in other data, and which program is which."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cocadask.analysis import partners
from cocadask.analysis.result import read_fit
from cocadask.api.annotations import with_annotations
from cocadask.api.docstrings import with_options
from cocadask.api.results import as_collections
from cocadask.api.stores import as_inputs
from cocadask.options.new_data import Chance, NewStudies
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources
from cocadask.prepare.counts.step import Normalisation
from cocadask.prepare.logarithm import Logarithm
from cocadask.prepare.probes.step import ProbeMerging
from cocadask.store.location import Location
from cocadask.workflow.validate import VALIDATE, Validation

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@with_options
def validate(
    result: xr.Dataset | Location | Mapping[str, Iterable[str]],
    data: Any,
    *,
    seed: int = Chance.seed,
    within: Any = NewStudies.within,
    min_group_size: int | None = NewStudies.min_group_size,
    normalise: str | None = Normalisation.normalise,
    log2: bool = Logarithm.log2,
    log2_offset: float = Logarithm.log2_offset,
    platform: Location | None = ProbeMerging.platform,
    merge: str = ProbeMerging.merge,
    multi_gene: str = ProbeMerging.multi_gene,
    samples_in: str | None = Reading.samples_in,
    sample_table: Any = Reading.sample_table,
    annotation_columns: str | Sequence[str] | None = Reading.annotation_columns,
    value_columns: str | None = Reading.value_columns,
    name_column: str | None = Reading.name_column,
    annotation_rows: str | Sequence[str] | None = Reading.annotation_rows,
    layer: str | None = Reading.layer,
    feature_type: str | None = Reading.feature_type,
    min_counts: int | None = Reading.min_counts,
    memory: int | str | None = Resources.memory,
    threads: int | None = Resources.threads,
    wait: int = Resources.wait,
) -> pd.DataFrame:
    """Test whether programs, components or gene sets hold in other data.

    Each set's coherence, the mean correlation of its genes, is compared with that of 100 random
    sets of as many genes from the same data. Plain counts are normalised, and several features of
    one gene are averaged.

    Parameters
    ----------
    result : xarray.Dataset, path or dict
        What `fit` or `programs` returned or stored; or a GMT file, or a dict from each set's name
        to its genes.
    data : array, table, AnnData or path
        Samples x features of any platform and scale, of any kind that `fit` takes.
    seed : int, default 0
        Seed of the random sets.
    within : str, Series or sequence, optional
        Test in each study, batch or donor. It names a sample annotation, or gives each sample's
        label. Default: the annotation that the result was ranked within, if the data have it.
    min_group_size : int, optional
        Leave out studies with fewer samples. Default: 10, or the result's if that is lower.
    sample_table : path, DataFrame or Series, optional
        Sample annotations, joined by sample name, or by position if the data have no names.

    Returns
    -------
    pandas.DataFrame
        A row for each `component`, which is a number or a set's name, and for each `study`. Of its
        `size` genes, `n_features` were found and vary. `chance` is the random sets' `coherence`,
        and `z` the difference in their standard deviations. `partial_z` is the same without the
        data's leading factor. The `verdict` is "holds", "weak", "absent" or "too few genes". A
        result of groups has `group` first.

    Examples
    --------
    >>> import numpy as np, cocadask
    >>> rng = np.random.default_rng(0)
    >>> first, second = rng.normal(size=(2, 200, 100))
    >>> first[:, :20] += rng.normal(size=(200, 1))
    >>> first[:, 20:30] += rng.normal(size=(200, 1))
    >>> second[:, :20] += rng.normal(size=(200, 1))
    >>> cocadask.validate(cocadask.programs(first), second)[["component", "size", "verdict"]]
       component  size verdict
    0          1    20   holds
    1          2    10  absent
    """
    given = dict(locals())
    import pandas as pd

    is_sets = isinstance(result, Mapping) and not hasattr(result, "data_vars")
    validation = Validation.of(as_collections(given["result"])[0] if is_sets else result, {})
    arguments = with_annotations(given, validation.new.fitted)
    inputs, resources = as_inputs(data), Resources.pick(arguments)
    return pd.DataFrame(VALIDATE.tabulate(inputs, resources, validation.with_options(arguments)))


def match(first: xr.Dataset | Location, second: xr.Dataset | Location) -> pd.DataFrame:
    """Pair the programs or components of two results one to one.

    Programs are compared by the memberships of the genes that either has, so where each of them
    ends hardly matters. Components are compared by their loadings.

    Parameters
    ----------
    first : xarray.Dataset or path
        What `fit` or `programs` returned or stored.
    second : xarray.Dataset or path
        Another such result, of the same or of other data.

    Returns
    -------
    pandas.DataFrame
        A row for each `component` of the first, with its `match` in the second, their `similarity`
        from 0 to 1, and the `n_shared` genes of both. Then a row for each of the second that is
        left. A partner that is missing is NA. Results of groups have `group` first.

    Examples
    --------
    >>> import numpy as np, cocadask
    >>> rng = np.random.default_rng(0)
    >>> first, second = rng.normal(size=(2, 200, 100))
    >>> first[:, :20] += rng.normal(size=(200, 1))
    >>> first[:, 20:30] += rng.normal(size=(200, 1))
    >>> second[:, 20:30] += rng.normal(size=(200, 1))
    >>> table = cocadask.match(cocadask.programs(first), cocadask.programs(second))
    >>> table[["component", "match", "n_shared"]]
       component  match  n_shared
    0          1   <NA>         0
    1          2      1        10
    """
    import pandas as pd

    results = (partners.Compared.of(read_fit(result)) for result in (first, second))
    table = pd.DataFrame(partners.match(*results))
    for name in ("component", "match"):
        table[name] = table[name].astype("Int64").mask(table[name] == 0)
    return table
