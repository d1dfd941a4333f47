"""The kinds of result that 1.2.0 added. Its fixture holds them, so a case may not change."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from released import cases

WITHIN = "stacked.tsv --sample-table studies.tsv --within study"
PLANTED = set(range(6)), set(range(6, 10))

COMMANDS = {
    "within.zarr": f"programs {WITHIN} --stability 2",
    "fit.zarr": f"fit {WITHIN} --sparsity 5",
    "correlate.zarr": f"correlate {WITHIN} --top 10",
    "tune.zarr": f"tune {WITHIN} --components 1",
    "own.zarr": "fit stacked.tsv --sample-table studies.tsv --group-by study --score own "
    "--sparsity 5",
    "plain.zarr": "fit a.tsv --sparsity 5",
    "project.zarr": "project within.zarr d.tsv",
    "rerank.zarr": "project plain.zarr d.tsv --rerank",
    "validation.tsv": "validate within.zarr d.tsv",
    "match.tsv": "match within.zarr fit.zarr",
    "tables": "export within.zarr",
}

CONFIG = """\
command: programs
studies:
  - {input: a.tsv}
  - {input: b.tsv}
  - {input: c.tsv}
output: study
"""


def write_inputs():
    """Four simulated studies with two modules, each on its own scale. One lacks a gene."""
    rng, studies = np.random.default_rng(2), {}
    for name in "abcd":
        X = rng.standard_normal((30, 40))
        for planted in PLANTED:
            X[:, sorted(planted)] += 1.8 * rng.standard_normal((30, 1))
        X = X * rng.uniform(0.3, 0.6, 40) + rng.normal(8, 1, 40)
        study = pd.DataFrame(X.round(3)).rename(index=f"{name}{{}}".format, columns="g{}".format)
        studies[name] = study.drop(columns="g39") if name == "c" else study
        studies[name].T.to_csv(f"{name}.tsv", sep="\t", index_label="gene")
    stacked = pd.concat([studies[name] for name in "abc"])
    stacked.T.to_csv("stacked.tsv", sep="\t", index_label="gene", na_rep="NA")
    labels = pd.DataFrame({"sample": stacked.index, "study": stacked.index.str[0]})
    labels.to_csv("studies.tsv", sep="\t", index=False)
    Path("study.yaml").write_text(CONFIG)


def estimators():
    return {}


def read(path):
    if Path(path).suffix != ".tsv":
        return cases.read(path)
    table = pd.read_csv(path, sep="\t", float_precision="round_trip")
    return {name: cases.array(column) for name, column in table.items()}


def record():
    found = {}
    for name, line in COMMANDS.items():
        cases.invoke(f"{line} -o {name}")
        found[name] = read(name)
    cases.invoke("run study.yaml")
    found["study/result.zarr"] = read("study/result.zarr")
    return json.loads(json.dumps(found))
