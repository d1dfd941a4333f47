"""Whether `validate` tells the sets that hold in other data from those that do not. Prints JSON.

The real data are in the folder that COCADASK_TEST_DATA names.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy.stats import rankdata, spearmanr

import cocadask


def _path(name: str) -> Path:
    return Path(os.environ["COCADASK_TEST_DATA"]) / name


def liver() -> float:
    """The rank correlation of z with WGCNA's, for the females' modules in the males."""
    folder = _path("data/studies/liver")
    ours = cocadask.validate(folder / "female_modules.gmt", folder / "male.tsv.gz")
    theirs = pd.read_csv(_path("reference/liver_preservation.tsv"), sep="\t")
    both = ours.merge(theirs, left_on="component", right_on="module")
    return float(spearmanr(both["z"], both["z_summary"]).statistic)


def broken() -> list[int]:
    """Right verdicts on 20 simulated programs, of which every other one is broken, in 5 runs."""
    sizes, right = np.geomspace(5, 80, 20).astype(int), []
    owner = np.repeat(np.arange(20), sizes)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        first, second = rng.normal(size=(300, 1500)), rng.normal(size=(100, 1500))
        first[:, : len(owner)] += rng.normal(size=(300, 20))[:, owner]
        second[:, : len(owner)] += (rng.normal(size=(100, 20)) * (np.arange(20) % 2))[:, owner]
        second += rng.normal(size=(100, 1)) * rng.uniform(0.6, 1.4, 1500)
        result = cocadask.programs(first, 20)
        is_kept = owner[result.loadings.values[:, : len(owner)].argmax(axis=1)] % 2 == 1
        holds = cocadask.validate(result, np.exp(second))["verdict"] == "holds"
        right.append(int((holds == is_kept).sum()))
    return right


def random() -> dict[str, float]:
    """The share of 200 random sets of 3 to 200 genes that hold."""
    inputs = {
        "arrays": pd.read_csv(_path("data/studies/breast/GSE3143.tsv.gz"), sep="\t", index_col=0).T,
        "cells": anndata.read_h5ad(_path("data/programs/interferon_cells.h5ad")),
    }
    rng, shares = np.random.default_rng(0), {}
    for case, data in inputs.items():
        genes = data.columns if case == "arrays" else data.var_names
        sizes = np.geomspace(3, 200, 200).astype(int)
        sets = {str(i): rng.choice(genes, size, replace=False) for i, size in enumerate(sizes)}
        verdicts = cocadask.validate(sets, data)["verdict"]
        shares[case] = float((verdicts[verdicts != "too few genes"] == "holds").mean())
    return shares


def cell_types() -> dict[str, bool]:
    """For each type with a program in half of the cells, whether that holds in the other half."""
    cells = anndata.read_h5ad(_path("data/programs/interferon_cells.h5ad"))
    is_first = np.random.default_rng(0).permutation(cells.n_obs) % 2 == 0
    result = cocadask.programs(cells[is_first], normalise="total")
    verdicts = cocadask.validate(result, cells[~is_first])["verdict"]
    ranks, types, found = rankdata(result.scores, axis=0), cells.obs["cell_type"][is_first], {}
    for name in types.unique():
        size = (is_of_type := (types == name).to_numpy()).sum()
        auc = (ranks[is_of_type].mean(axis=0) - (size + 1) / 2) / (len(types) - size)
        if size >= 10 and auc.max() >= 0.9:
            found[str(name)] = bool(verdicts[auc.argmax()] == "holds")
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", cocadask.DataWarning)
    measures = {measure.__name__: measure for measure in (liver, broken, random, cell_types)}
    print(json.dumps(measures[sys.argv[1]]()))
