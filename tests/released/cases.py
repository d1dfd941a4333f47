"""Small jobs on simulated data, through the public interface alone, and their results as JSON.

All work in the current folder. The fixture holds what release 1.0.0 made of them, so a case may
not change.
"""

import json
import shlex
import warnings
from pathlib import Path

import dask.array as da
import dask.config
import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner

import cocadask
from cocadask.cli.commands import cocadask as commands

FIT = "fit data.zarr --sparsity 5"
PROBES = "fit values.tsv --sparsity 3 --platform platform.tsv --log2"

# Each writes to its name. Those that others read come first.
COMMANDS = {
    "simulate.zarr": "simulate --samples 30 --features 12 --contamination 0.1 --seed 3",
    "data.zarr": "ingest values.tsv --sample-table samples.tsv",
    "joined.zarr": "ingest values.tsv new.tsv",
    "correlate.zarr": "correlate gaps.tsv --top 10",
    "default.zarr": "fit values.tsv",
    "top.zarr": "fit data.zarr --top 12 --components 3 --sparsity 5,4,2",
    "missing.zarr": "fit gaps.tsv --sparsity 5",
    "pearson.zarr": f"{FIT} --estimator pearson",
    "covariance.zarr": f"{FIT} --covariance",
    "psd.zarr": "fit new.tsv --sparsity 5 --psd",
    "free.zarr": f"{FIT} --matrix free",
    "pmd.zarr": "fit data.zarr --solver pmd --l1-bound 1.8",
    "spca.zarr": f"{FIT} --solver spca",
    "qtpm.zarr": "fit data.zarr --q 0.5 --radius 3",
    "sdp.zarr": f"{FIT} --init sdp",
    "auto.zarr": "fit data.zarr --sparsity auto --folds 2 --max-sparsity 8 --components 1",
    "checks.zarr": f"{FIT} --compare --stability 2 --permutations 2 --seed 1",
    "groups.zarr": f"{FIT} --group-by tissue --largest 2",
    "merge.zarr": f"{PROBES} --log2-offset 1",
    "highest.zarr": f"{PROBES} --merge highest --multi-gene first",
    "combat.zarr": f"{FIT} --log2 --remove-batch combat --protect tissue",
    "sva.zarr": f"{FIT} --log2 --remove-batch sva --protect tissue",
    "tune.zarr": "tune data.zarr --components 1",
    "project.zarr": "project top.zarr gaps.tsv",
    "project-groups.zarr": "project groups.zarr new.tsv",
    "project-merge.zarr": "project merge.zarr new.tsv",
    "checks-tables": "export checks.zarr",
    "groups-tables": "export groups.zarr",
    "tune-tables": "export tune.zarr",
    "project-tables": "export project.zarr",
}

CONFIG = """\
input: values.tsv
output: study
analysis:
  sample_table: samples.tsv
  components: 1
  sparsity: 5
"""


def table(name="values.tsv"):
    return pd.read_csv(name, sep="\t", index_col=0, float_precision="round_trip").T


def estimators():
    """Fitted transformers, of which one has seen no feature names."""
    return {
        "COCA": cocadask.COCA(2, 5, top=15).fit(table()),
        "CopulaPCA": cocadask.CopulaPCA(2, [5, 4]).fit(table().to_numpy()),
    }


def latent(name="values.tsv"):
    return cocadask.latent_correlation(table(name))


FUNCTIONS = {
    "rank": lambda: cocadask.rank(table("gaps.tsv")),
    "normal_scores": lambda: cocadask.normal_scores(xr.DataArray(table("gaps.tsv").iloc[:, :4])),
    "spearman": lambda: cocadask.spearman(da.from_array(table().to_numpy(), chunks=(20, 8))),
    "latent_correlation": lambda: latent("gaps.tsv"),
    "nearest_psd": lambda: cocadask.nearest_psd(latent("new.tsv").to_numpy()),
    "sparse_pca": lambda: cocadask.sparse_pca(latent(), 2, 5),
    "sparse_pca-spca": lambda: cocadask.sparse_pca(latent(), solver="spca", l1_penalty=0.5),
    "sparse_pca-start": lambda: cocadask.sparse_pca(latent(), 1, 4, init=np.arange(20.0)),
    "fit": lambda: cocadask.fit(table(), 2, [5, 4]),
}


def write_inputs():
    """Skewed values with ties, two modules, three tissues and two batches."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 20))
    X[:, :5] += 1.6 * rng.standard_normal((60, 1))
    X[:, 5:9] += 1.3 * rng.standard_normal((60, 1))
    tissue, batch = np.resize(list("aaabbc"), 60), np.resize([1, 1, 2, 2, 2], 60)
    X += np.outer(tissue == "a", rng.normal(0, 0.4, 20)) + np.outer(batch, rng.normal(0, 0.5, 20))
    frame = pd.DataFrame(np.exp(4 + X / 2).round(1))
    frame = frame.rename(index="s{}".format, columns="p{}".format)
    values, new = frame[:48], frame[48:]
    gaps = values.mask(rng.random(values.shape) < 0.05).assign(p19=1.0)
    for name, content in {"values": values, "new": new, "gaps": gaps}.items():
        content.T.to_csv(f"{name}.tsv", sep="\t", index_label="probe", na_rep="NA")
    samples = pd.DataFrame({"sample": frame.index, "tissue": tissue, "batch": batch})
    samples[:48].to_csv("samples.tsv", sep="\t", index=False)
    genes = [*(f"G{number}" for number in range(12)), "G0", "G5", "G9", "G1 /// G2", "", "H"]
    probes = pd.DataFrame({"probe": frame.columns[:18], "gene": genes})
    probes.to_csv("platform.tsv", sep="\t", index=False)
    Path("study.yaml").write_text(CONFIG)


def invoke(line):
    """Run a command in this process, and return its standard output."""
    with warnings.catch_warnings(), dask.config.set(logging={}):  # Which commands would leave set.
        warnings.simplefilter("ignore", cocadask.DataWarning)
        done = CliRunner().invoke(
            commands, shlex.split(line), catch_exceptions=False, standalone_mode=False
        )
    assert done.exit_code == 0, done.output
    return done.stdout


def call(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cocadask.DataWarning)
        return describe(FUNCTIONS[name]())


def read(path):
    """What a store or a folder of tables holds."""
    path = Path(path)
    if path.suffix == ".zarr":
        return describe(cocadask.open_dataset(path))
    found = {file.name: file.read_text().splitlines() for file in path.glob("*.gmt")}
    for file in path.glob("*.tsv"):
        columns = pd.read_csv(file, sep="\t", float_precision="round_trip")
        found[file.name] = {name: array(column) for name, column in columns.items()}
    sheets = pd.read_excel(path / "results.xlsx", sheet_name=None, nrows=0)
    found["results.xlsx"] = {name: dict.fromkeys(sheet, True) for name, sheet in sheets.items()}
    return found


def describe(result):
    if isinstance(result, xr.Dataset):
        found = {
            name: {"dims": list(v.dims), "is_coordinate": name in result.coords, **array(v)}
            for name, v in result.variables.items()
        }
        record = result.attrs.get("provenance", {})
        lasting = ("options", "shape", "named", "preparation", "simulated")
        return {**found, "provenance": {key: record[key] for key in lasting if key in record}}
    found = {"type": type(result).__name__, **array(result)}
    if isinstance(result, pd.DataFrame):
        found.update(index=list(result.index), columns=list(result.columns))
    if isinstance(result, xr.DataArray):
        found.update(name=result.name, axes=[[d, array(result[d])] for d in result.dims])
    return found


def array(values):
    """The type that holds text depends on the libraries' versions, and so is left out."""
    values = np.asarray(values)
    dtype = "text" if values.dtype.kind in "OTU" else values.dtype.name
    return {"dtype": dtype, "values": values.tolist()}


def describe_estimator(model, new_samples="new.tsv"):
    new = table(new_samples)
    learnt = [name for name in vars(model) if name.endswith("_") and name != "result_"]
    return {
        **{name: array(getattr(model, name)) for name in learnt if not name.startswith("_")},
        "result_": describe(model.result_),
        "params": model.get_params(),
        "repr": repr(model),
        "names": array(model.get_feature_names_out()),
        "scores": array(
            model.transform(new if hasattr(model, "feature_names_in_") else new.values)
        ),
    }


def record(more_commands=()):
    """Run every case."""
    found = {"printed": {}}
    for name, line in (COMMANDS | dict(more_commands)).items():
        printed = invoke(f"{line} -o {name}")
        found[name] = read(name)
        if name.endswith(".zarr"):
            found["printed"][name] = printed
    invoke("run study.yaml")
    found |= {name: read(name) for name in ("study/result.zarr", "study/tables")}
    found |= {name: call(name) for name in FUNCTIONS}
    found |= {name: describe_estimator(model) for name, model in estimators().items()}
    return json.loads(json.dumps(found))
