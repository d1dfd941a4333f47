"""The kinds of result that 1.1.0 added. Its fixture holds them, so a case may not change."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from released import cases

import cocadask

PROGRAMS = "programs counts.tsv --normalise ratios --sample-table samples.tsv"

COMMANDS = {
    "programs.zarr": PROGRAMS,
    "groups.zarr": f"{PROGRAMS} --group-by tissue --components 3 --stability 2",
    "total.zarr": "fit counts.tsv --normalise total --top 20 --sparsity 5",
    "schur.zarr": "fit values.tsv --sparsity 5 --estimator normal --deflation schur --non-negative",
    "project.zarr": "project programs.zarr new-counts.tsv",
    "project-total.zarr": "project total.zarr new-counts.tsv",
    "tables": "export programs.zarr --gene-sets sets.gmt",
}

CONFIG = """\
command: programs
input: counts.tsv
output: study
gene_sets: sets.gmt
analysis:
  normalise: ratios
"""


def write_inputs():
    """Also simulated counts with two modules, in samples of unequal depth."""
    cases.write_inputs()
    rng = np.random.default_rng(1)
    level = rng.normal(5, 0.5, 40) + rng.normal(0, 0.2, (60, 40)) + rng.normal(0, 0.3, (60, 1))
    level[:, :6] += rng.normal(0, 0.8, (60, 1))
    level[:, 6:10] += rng.normal(0, 0.8, (60, 1))
    counts = pd.DataFrame(rng.poisson(np.exp(level)))
    counts = counts.rename(index="s{}".format, columns="g{}".format)
    for name, part in {"counts": counts[:48], "new-counts": counts[48:]}.items():
        part.T.to_csv(f"{name}.tsv", sep="\t", index_label="gene")
    sets = {"first": counts.columns[:7], "rest": counts.columns[7:]}
    lines = ("\t".join([name, "simulated", *genes]) + "\n" for name, genes in sets.items())
    Path("sets.gmt").write_text("".join(lines))
    Path("study.yaml").write_text(CONFIG)


def estimators():
    counts = cases.table("counts.tsv")
    return {
        "GenePrograms": cocadask.GenePrograms(normalise="ratios").fit(counts),
        "COCA": cocadask.COCA(2, 5, estimator="normal", deflation="schur").fit(counts),
    }


def describe_estimator(model):
    return cases.describe_estimator(model, "new-counts.tsv")


def record(more_commands=()):
    found = {}
    for name, line in (COMMANDS | dict(more_commands)).items():
        cases.invoke(f"{line} -o {name}")
        found[name] = cases.read(name)
    cases.invoke("run study.yaml")
    found |= {name: describe_estimator(model) for name, model in estimators().items()}
    return json.loads(json.dumps(found))
