"""How many known gene sets and planted modules come back as programs. Prints one JSON object.

The real data are in the folder that COCADASK_TEST_DATA names.
"""

import json
import os
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.stats import rankdata

import cocadask
from benchmarks.peers.fastica import modules as ica_modules

# Model-labelled: well-known markers of what `brain_counts` should show.
BRAIN = {
    "oligodendrocytes": "MOG MAG MOBP PLP1 MYRF CLDN11 ERMN",
    "astrocytes": "GJA1 AQP4 SLC1A3 ETNPPL SOX9 SLC39A12 BMPR1B",
    "microglia": "C1QA C1QB C1QC TYROBP AIF1 LAPTM5 CSF1R",
    "endothelium": "CLDN5 FLT1 VWF ESAM A2M ABCB1 ADGRL4",
    "Y chromosome": "RPS4Y1 DDX3Y KDM5D EIF1AY UTY USP9Y",
    "immediate-early genes": "FOS EGR1 JUNB NR4A1 DUSP1 FOSB",
    "pancreas": "PRSS1 CPA1 CPB1 CELA3A CLPS PNLIP",
}


def folder() -> Path:
    return Path(os.environ["COCADASK_TEST_DATA"]) / "data" / "programs"


def matched_f1(found: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The F1 of sets that are paired one to one, with as many pairs as can be at 0.5 or more."""
    found, known = found.astype(float), known.astype(float)
    f1 = 2 * found @ known.T / (found.sum(axis=1)[:, None] + known.sum(axis=1))
    return f1[linear_sum_assignment((f1 >= 0.5) + 1e-3 * f1, maximize=True)]


def regulons() -> dict[str, list[int]]:
    """For each method and case, the regulons found in each E. coli set."""
    lines = (folder() / "ecoli_regulons.gmt").read_text().splitlines()
    counts: dict[str, list[int]] = {}
    for name in ("ecoli_rnaseq", "ecoli_arrays"):
        X = pd.read_csv(folder() / f"{name}.tsv.gz", sep="\t", index_col=0).T
        X = X.loc[:, X.columns.isin(X.std().nlargest(2000).index)]
        known = np.unique([X.columns.isin(line.split("\t")[2:]) for line in lines], axis=0)
        known = known[(known.sum(axis=1) >= 5) & (known.sum(axis=1) <= 300)]
        rng, clean = np.random.default_rng(0), X.to_numpy()
        outliers = clean.mean(axis=0) + 10 * clean.std(axis=0) * rng.choice([-1, 1], X.shape)
        dirty = np.where(rng.random(X.shape) < 0.01, outliers, clean)
        for case, values, count in (("30", clean, 30), ("90", clean, 90), ("outliers", dirty, 30)):
            ours = cocadask.programs(values, count).loadings.values != 0
            for method, found in (("cocadask", ours), ("FastICA", ica_modules(values, count))):
                n_found = int((matched_f1(found, known) >= 0.5).sum())
                counts.setdefault(f"{method} {case}", []).append(n_found)
    return counts


def brain() -> list[str]:
    """The sets that have a program which holds half of their markers, and of no other's."""
    result = cocadask.programs(folder() / "brain_counts.tsv.gz", 15, normalise="ratios", top=2000)
    features, members = result.feature.values.tolist(), result.loadings.values != 0
    members &= result.membership.values >= 0.5  # So that no marker counts for another's program.
    shares = [members[:, np.isin(features, m.split())].mean(axis=1) for m in BRAIN.values()]
    holds = np.array(shares) >= 0.5
    alone = holds & (holds.sum(axis=0) == 1)
    return [name for name, row in zip(BRAIN, alone, strict=True) if row.any()]


def cell_types(name: str, column: str) -> dict[str, float]:
    """For each cell type, the best AUC of a program's score."""
    result = cocadask.programs(folder() / f"{name}.h5ad", 15, normalise="total", top=2000)
    ranks, labels = rankdata(result.scores, axis=0), np.array(result[column].values.tolist())
    best = {}
    for label in np.unique(labels):
        inside = labels == label
        auc = (ranks[inside].mean(axis=0) - (inside.sum() + 1) / 2) / (~inside).sum()
        best[str(label)] = round(float(auc.max()), 3)
    return best


def blood() -> dict[str, float]:
    return cell_types("blood_cells", "label")


def interferon() -> dict[str, float]:
    return cell_types("interferon_cells", "cell_type")


def technical() -> dict[str, list[int]]:
    """The programs that a warning calls technical."""
    arrays = folder().parent / "arrays"
    merged = {"platform": arrays / "GPL96.txt.gz"}
    jobs = {
        "bladder": (arrays / "bladder.tsv.gz", merged),
        "nakayama": (arrays / "nakayama.tsv.gz", merged | {"log2": True}),
        "brain": (folder() / "brain_counts.tsv.gz", {"normalise": "ratios"}),
        "blood": (folder() / "blood_cells.h5ad", {"normalise": "total"}),
        "simulated": (simulated_modules(0, 0.0)[0], {}),
    }
    found = {}
    for name, (data, options) in jobs.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            cocadask.programs(data, top=2000, **options)
        said = " ".join(str(w.message) for w in caught if "technical" in str(w.message))
        found[name] = list(map(int, re.findall(r"program (\d+)", said)))
    return found


def many_cells() -> dict[str, int]:
    """300,000 simulated cells of unequal depth, with five programs among 2,500 genes."""
    rng, d, size = np.random.default_rng(0), 2500, 40
    level, bands = rng.lognormal(-3.3, 1, d), []
    level[: 5 * size] = rng.lognormal(-1.5, 0.5, 5 * size)
    for _ in range(30):
        mean = level * rng.lognormal(0, 0.6, (10_000, 1))
        mean[:, : 5 * size] *= rng.lognormal(0, 1, (10_000, 5)).repeat(size, axis=1)
        bands.append(sparse.csr_array(rng.poisson(mean).astype(np.int32)))
    result = cocadask.programs(sparse.vstack(bands), normalise="total", top=2000, min_counts=1)
    planted = result.input_position.values // size == np.arange(5)[:, None]
    n_found = int((matched_f1(result.loadings.values != 0, planted) >= 0.5).sum())
    return {"found": n_found, "false": result.sizes["component"] - n_found}


def simulated_modules(seed: int, between: float) -> tuple[np.ndarray, np.ndarray]:
    """Values, and the features of each module. Two of their factors correlate."""
    rng, n, sizes = np.random.default_rng(seed), 400, (8, 15, 30, 60, 120, 250)
    latent, module = rng.standard_normal((n, 1500)), np.full(1500, -1)
    factors = rng.standard_normal((len(sizes), n))
    factors[3] = between * factors[2] + np.sqrt(1 - between**2) * factors[3]
    module[: sum(sizes)] = np.repeat(np.arange(len(sizes)), sizes)
    for number, factor in enumerate(factors):
        weights = rng.uniform(0.5, 0.85, sizes[number])
        inside = latent[:, module == number]
        latent[:, module == number] = inside * np.sqrt(1 - weights**2) + np.outer(factor, weights)
    return np.exp(latent), module == np.arange(len(sizes))[:, None]


def planted_once(seed: int, between: float) -> tuple[float, int]:
    """The least F1 of the modules, and the false programs."""
    values, modules = simulated_modules(seed, between)
    found = cocadask.programs(values).loadings.values != 0
    f1 = matched_f1(found, modules)
    return float(f1.min()) * (len(f1) == len(modules)), len(found) - int((f1 >= 0.5).sum())


def planted() -> dict[str, list[float]]:
    runs = {r: np.array([planted_once(seed, r) for seed in range(5)]) for r in (0.0, 0.7)}
    return {str(r): [found[:, 0].min(), found[:, 1].max()] for r, found in runs.items()}


def noise() -> dict[str, int]:
    """Of 20 simulated sets without any correlation, those in which no program is found."""
    clean = {}
    for n in (30, 100, 300, 1000):
        clean[str(n)] = 0
        for seed in range(20):
            try:
                cocadask.programs(np.random.default_rng([n, seed]).lognormal(size=(n, 1000)))
            except cocadask.InputError as error:
                clean[str(n)] += "No gene program" in str(error)
    return clean


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]]()))
