"""Put a result into an AnnData object, where scanpy finds it."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from cocadask.analysis.result import Fit, open_result
from cocadask.data import Array, Axis, Indices, Mask, as_text, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.scores import weighted_features
from cocadask.prepare.matching import names_of, pair
from cocadask.readers.arrays.frames import axis_of
from cocadask.readers.arrays.objects import added_columns, is_our_record
from cocadask.store.location import Location

if TYPE_CHECKING:
    import xarray as xr
    from anndata import AnnData

_FIGURES = (
    "variance",
    "variance_ratio",
    "strength",
    "is_noise",
    "reproducibility",
    "p_value",
    "held_out_coherence",
)


def annotate(
    adata: AnnData,
    result: xr.Dataset | Location,
    *,
    key_added: str | None = None,
    group: str | None = None,
) -> None:
    """Add a result's scores, loadings and membership to an AnnData object, in place.

    Cells and genes are matched by name, so `adata` may be sorted or a subset. A result of an array
    without names is matched by position. Afterwards `scanpy.pl.umap(adata, color="program_1")`
    colours the cells by the first program.

    Parameters
    ----------
    adata : anndata.AnnData
        The cells or samples that were analysed or projected.
    result : xarray.Dataset or path
        What `fit`, `programs` or `project` returned or stored.
    key_added : str, optional
        The stem of every key. It is "program" for programs and their projections, else "component".
        An earlier annotation under the same stem is replaced.
    group : str, optional
        Which group's fit to add, if the result was fitted with `group_by`. After
        ``score="own"``, the cells of other groups get NaN.

    Returns
    -------
    None
        With the stem "program", `adata` gains:

        - `obsm["X_program"]`: the scores, cells x programs, NaN for a cell that the result lacks.
        - `obs["program_1"]` and so on: the same scores, for plots to colour by.
        - `varm["program_loadings"]`: genes x programs, 0 for a gene that was not analysed.
        - `varm["program_membership"]`: likewise, but NaN for such a gene.
        - `uns["program"]`: the `names` of those columns, and figures such as `strength`.

        A result of `project` has no genes, and so adds nothing to `varm`.

    Warns
    -----
    DataWarning
        If the result lacks some of the cells, or `adata` lacks some genes that have a loading.

    Examples
    --------
    >>> import anndata, numpy as np, cocadask
    >>> rng = np.random.default_rng(0)
    >>> adata = anndata.AnnData(rng.normal(size=(100, 30)))
    >>> adata.X[:, :5] += 2 * rng.normal(size=(100, 1))
    >>> cocadask.annotate(adata, cocadask.programs(adata))
    >>> list(adata.obs), adata.obsm["X_program"].shape, adata.varm["program_loadings"].shape
    (['program_1'], (100, 1), (30, 1))
    """
    if not all(hasattr(adata, part) for part in ("obs_names", "var_names", "obsm", "varm", "uns")):
        raise InputError(
            f"`adata` is a {type(adata).__name__}. Give an AnnData object, and then the result."
        )
    fit = open_result(result, ("fit", "project")).fit_of(group)
    key = key_added or fit.result.noun
    names = [f"{key}_{number}" for number in fit.numbers]
    # Everything is checked before anything is changed.
    earlier = _earlier_columns(adata, key, names)
    cells = _cells(adata, fit.result.samples)
    scores = _take(fit["scores"], np.where(np.isin(cells, fit.scored), cells, -1), np.nan)
    by_gene = _by_gene(adata, fit) if "loadings" in fit else {}

    adata.obsm[f"X_{key}"] = scores
    adata.obs = adata.obs.drop(columns=earlier).assign(**dict(zip(names, scores.T, strict=True)))
    for name in ("loadings", "membership"):
        adata.varm.pop(f"{key}_{name}", None)
    adata.varm.update({f"{key}_{name}": values for name, values in by_gene.items()})
    figures = {name: fit[name].copy() for name in _FIGURES if name in fit}
    version = fit.result.provenance["versions"]["cocadask"]
    adata.uns[key] = {"cocadask": version, "names": as_text(names), **figures}


def _earlier_columns(adata: Any, key: str, names: list[str]) -> list[str]:
    """Those that an earlier call added. Anything else under these keys is the user's."""
    record = adata.uns.get(key)
    is_ours, earlier = is_our_record(record), added_columns(record, adata.obs)
    taken = [name for name in names if name in adata.obs and name not in earlier]
    if not is_ours:
        keys = [(adata.uns, key), (adata.obsm, f"X_{key}")]
        keys += [(adata.varm, f"{key}_{name}") for name in ("loadings", "membership")]
        taken += [name for place, name in keys if name in place]
    if taken:
        raise InputError(
            f"`adata` already has {listing(taken)}, which cocadask did not add. Choose another "
            "`key_added`."
        )
    return earlier


def _cells(adata: Any, samples: Axis) -> Indices:
    """For each cell of `adata`, its place in the result, or -1."""
    theirs, ours = as_text(adata.obs_names), samples.names
    if samples.is_unnamed and len(samples) == adata.n_obs and not _are_numbers(theirs):
        return np.arange(adata.n_obs)
    if np.array_equal(theirs, ours):
        return np.arange(adata.n_obs)
    counts = Counter(ours)
    # Runs may share barcodes, which AnnData then numbers. The batch tells them apart.
    bare = [re.sub(r"-\d+$", "", name) if name not in counts else name for name in theirs]
    is_repeated = [counts[name] > 1 for name in bare]
    keys: list[Any] = list(theirs)
    own_keys: list[Any] = list(ours)
    if any(is_repeated) and "batch" in samples.annotations and "batch" in adata.obs:
        own_batches, batches = (
            label_texts(samples.annotations["batch"]),
            as_text(adata.obs["batch"]),
        )
        if set(batches) <= set(own_batches):
            keys = list(zip(np.where(is_repeated, bare, theirs), batches, strict=True))
            own_keys = list(zip(ours, own_batches, strict=True))
    place, both = {key: i for i, key in enumerate(own_keys)}, Counter([*keys, *own_keys])
    places = np.array([place.get(key, -1) for key in keys], np.intp)
    if (places < 0).all():
        raise _none_shared("obs", theirs, ours)
    if repeated := [name for name, key in zip(theirs, keys, strict=True) if both[key] > 2]:
        raise InputError(
            f"The names {listing(dict.fromkeys(repeated))} repeat, and so cannot be matched. Give "
            "`adata.obs['batch']` the result's batches, or call `adata.obs_names_make_unique()` "
            "before the analysis."
        )
    if absent := np.count_nonzero(places < 0):
        warn(
            f"The result lacks {counted(int(absent), 'cell')} of `adata`, whose scores are NaN. "
            "To score new cells, use `cocadask.project`."
        )
    return places


def _by_gene(adata: Any, fit: Fit) -> dict[str, Array]:
    result, theirs = fit.result, as_text(adata.var_names)
    ours, positions = result.features.names, result["input_position"]
    is_whole = result.provenance["shape"][1] == len(theirs)
    if not result.provenance.get("named", True) and not _are_numbers(theirs):
        is_counted = "counted_feature" in result and len(result["counted_feature"]) == len(theirs)
        if is_whole or is_counted:
            theirs = as_text(range(len(theirs)))
    has_loading = weighted_features(fit["loadings"])
    if is_whole and (theirs[positions] == ours).all():  # Then names may repeat.
        places = np.full(len(theirs), -1)
        places[positions] = np.arange(len(positions))
    else:
        places = _genes(Axis(theirs, axis_of(adata.var).annotations), result.features, has_loading)
    if len(absent := np.setdiff1d(np.flatnonzero(has_loading), places)):
        warn(
            f"`adata` lacks {counted(len(absent), 'gene')} with a loading, which `varm` thus "
            f"leaves out: {listing(ours[absent])}."
        )
    fills = {"loadings": 0.0, "membership": np.nan}
    return {name: _take(fit[name].T, places, fill) for name, fill in fills.items() if name in fit}


def _genes(theirs: Axis, ours: Axis, has_loading: Mask) -> Indices:
    """For each gene of `adata`, its place in the result, or -1, also if that is unclear."""
    if np.array_equal(theirs.names, ours.names):
        return np.arange(len(ours))
    pairing = pair(names_of(ours), names_of(theirs), "the result", "`adata`", has_loading)
    if not pairing.found.any():
        raise _none_shared("var", theirs.names, ours.names)
    pairing.tell("the result", "`adata`")
    claims = Counter(gene for partners in pairing.partners for gene in partners)
    places, repeated = np.full(len(theirs), -1), []
    for i, partners in enumerate(pairing.partners):
        if len(partners) == 1 and claims[partners[0]] == 1:
            places[partners[0]] = i
        elif partners and has_loading[i]:
            repeated.append(ours.names[i])
    if repeated:
        raise InputError(
            f"Matching {pairing.how('the result', '`adata`')} leaves "
            f"{listing(dict.fromkeys(repeated))} unclear, since names repeat. Give the object that "
            "was analysed, or call `adata.var_names_make_unique()` before the analysis."
        )
    return places


def _are_numbers(names: Any) -> bool:
    return all(str(name).isdigit() for name in names)


def _none_shared(axis: str, theirs: Array, ours: Array) -> InputError:
    return InputError(
        f"None of `adata.{axis}_names`, such as {listing(theirs[:3])}, is in the result, which "
        f"has {listing(ours[:3])}. Give the object that was analysed."
    )


def _take(rows: Array, places: Indices, fill: float) -> Array:
    return np.where(places[:, None] < 0, fill, rows[places])
