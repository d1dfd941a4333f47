"""How well programs that are found within studies hold in others. Prints one JSON object.

The real studies are in the folder that COCADASK_TEST_DATA names.
"""

import json
import os
import sys
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import cocadask
from benchmarks.recovery import matched_f1

COLLECTIONS = "breast", "ovarian"

# Model-labelled: well-known markers of what the breast tumours should show.
BREAST = {
    "lymphocytes": "CD2 CD3D CD48 CD53 LCK PTPRC GZMA CD52",
    "stroma": "COL5A2 COL3A1 COL1A2 COL6A3 VCAN THBS2 FAP SPARC",
    "mitosis": "CCNB2 CDC20 BUB1 CENPA TOP2A UBE2C BIRC5 MELK",
    "basal cells": "KRT5 KRT14 KRT17 KRT6B SFRP1 KRT15",
    "interferon": "IFIT1 MX1 OAS1 OAS2 ISG15 IFI44 IFI44L IFIT3",
    "fat": "FABP4 ADIPOQ PLIN1 LPL ADH1B CD36 GPD1",
    "immediate-early genes": "FOS FOSB EGR1 DUSP1 ATF3 ZFP36",
    "ERBB2 amplicon": "ERBB2 GRB7 STARD3 PGAP3 PNMT",
}


@cache
def studies(collection: str) -> dict[str, pd.DataFrame]:
    """Samples x genes for each study."""
    folder = Path(os.environ["COCADASK_TEST_DATA"]) / "data" / "studies" / collection
    return {
        path.name.removesuffix(".tsv.gz"): pd.read_csv(path, sep="\t", index_col=0).T
        for path in sorted(folder.glob("*.tsv.gz"))
    }


def programs(tables: dict[str, pd.DataFrame], **options: int) -> xr.Dataset:
    stacked = pd.concat(tables)
    labels = stacked.index.get_level_values(0).to_numpy()
    return cocadask.programs(stacked.droplevel(0), 30, top=2000, within=labels, **options)


def standard_scores(table: pd.DataFrame) -> pd.DataFrame:
    """Normal scores of unit length, with 0 for a missing value."""
    table = table.loc[:, (table.nunique() > 1) & (table.notna().mean() >= 0.5)]
    scores = pd.DataFrame(stats.norm.ppf(table.rank() / (table.count() + 1)), columns=table.columns)
    scores = (scores - scores.mean()).fillna(0)
    return scores / np.linalg.norm(scores, axis=0)


def mean_correlation(values: np.ndarray) -> float:
    k = values.shape[1]
    return float((np.corrcoef(values.T).sum() - k) / (k * (k - 1)))


def holding(result: xr.Dataset, left_out: pd.DataFrame) -> np.ndarray:
    """Whether each program of five genes or more has three in the study that correlate by 0.25.

    They must do so both as they are and with the earlier programs that reached 0.1 regressed out.
    """
    scores, earlier = standard_scores(left_out), np.ones((len(left_out), 1))
    holds = np.zeros(result.sizes["component"], bool)
    for i, loadings in enumerate(result.loadings.values):
        genes = result.feature.values[loadings != 0].tolist()
        values = scores[[gene for gene in genes if gene in scores]].to_numpy()
        if values.shape[1] >= 3:
            rest = values - earlier @ np.linalg.lstsq(earlier, values)[0]
            plain, partial = mean_correlation(values), mean_correlation(rest)
            holds[i] = len(genes) >= 5 and min(plain, partial) >= 0.25
            if plain >= 0.1:
                earlier = np.column_stack([earlier, values.mean(axis=1)])
    return holds


def leaving_one_out(collection: str) -> Iterator[tuple[dict[str, pd.DataFrame], pd.DataFrame]]:
    tables = studies(collection)
    for name, table in tables.items():
        yield {other: tables[other] for other in tables if other != name}, table


def left_out() -> dict[str, int]:
    """The programs that hold in a study that was left out, summed over the studies."""
    return {
        name: sum(int(holding(programs(rest), one).sum()) for rest, one in leaving_one_out(name))
        for name in COLLECTIONS
    }


def whole() -> dict[str, object]:
    """All studies of each collection together."""
    results = {name: programs(studies(name)) for name in COLLECTIONS}
    shares = []
    for result in results.values():
        scores = result.scores.to_pandas()
        means = scores.groupby(result.fitted_study.values).transform("mean")
        shares.append(float((means.var() / scores.var()).max()))

    breast = results["breast"]
    features, members = breast.feature.values.tolist(), breast.loadings.values != 0
    holds = np.array(
        [members[:, np.isin(features, m.split())].mean(axis=1) for m in BREAST.values()]
    )
    alone = (holds >= 0.5) & ((holds >= 0.5).sum(axis=0) == 1)
    # By a plain rule of its own: no second study reaches half of the best one's coherence.
    second, best = np.sort(np.nan_to_num(breast.coherence.values), axis=0)[-2:]
    rests = second < np.minimum(best / 2, 0.25)
    return {
        "share of the study": max(shares),
        "on their own": [name for name, row in zip(BREAST, alone, strict=True) if row.any()],
        "rest on one study": int(rests.sum()),
        "without a caution": int((rests & (breast.is_coherent.sum("study") != 1)).sum()),
    }


def simulated(seed: int, sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """300 studies of 10 to 30 samples, each with its own shift, scale and skew for every gene."""
    rng, d = np.random.default_rng(seed), 600
    labels = np.repeat(np.arange(300), rng.integers(10, 31, 300))
    latent, module = rng.standard_normal((len(labels), d)), np.full(d, -1)
    module[: sum(sizes)] = np.repeat(np.arange(len(sizes)), sizes)
    for number, size in enumerate(sizes):
        weights, inside = rng.uniform(0.5, 0.85, size), module == number
        latent[:, inside] *= np.sqrt(1 - weights**2)
        latent[:, inside] += np.outer(rng.standard_normal(len(labels)), weights)
    shift, skew = rng.normal(0, 3, (300, d)), rng.uniform(0.2, 1.5, (300, d))
    shift += rng.normal(0, 3, (300, 1))
    return shift[labels] + np.exp(skew[labels] * latent), labels, module


def many_small() -> dict[str, float]:
    sizes, least, n_clean = (8, 15, 30, 60, 120), 1.0, 0
    for seed in range(3):
        values, labels, module = simulated(seed, sizes)
        found = cocadask.programs(values, within=labels).loadings.values != 0
        f1 = matched_f1(found, module == np.arange(len(sizes))[:, None])
        least = min(least, float(f1.min()) * (len(f1) == len(sizes)))
    for seed in range(10):
        values, labels, _ = simulated(100 + seed, ())
        try:
            cocadask.programs(values, within=labels)
        except cocadask.InputError as error:
            n_clean += "No gene program" in str(error)
    return {"least F1": least, "clean runs": n_clean}


def foretelling() -> dict[str, float]:
    """The AUC with which --stability in one study foretells the programs that hold in another.

    Programs are compared with those of the same two studies, and all such pairs count alike.
    """
    wins, pairs = dict.fromkeys(COLLECTIONS, 0.0), dict.fromkeys(COLLECTIONS, 0)
    for collection in COLLECTIONS:
        for others, table in leaving_one_out(collection):
            result = cocadask.programs(table, 30, top=2000, stability=4)
            genes = [result.feature.values[row != 0].tolist() for row in result.loadings.values]
            for other in others.values():
                is_tested = [len(g) >= 5 and other.columns.isin(g).sum() >= 3 for g in genes]
                figures, holds = (
                    result.held_out_coherence.values[is_tested],
                    holding(result, other)[is_tested],
                )
                wins[collection] += (figures[holds, None] > figures[~holds]).sum()
                pairs[collection] += int(holds.sum() * (~holds).sum())
    found = {name: wins[name] / pairs[name] for name in COLLECTIONS}
    return found | {"both": sum(wins.values()) / sum(pairs.values())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]]()))
