"""Check that the working tree gives the results of a revision, to the last bit, on one machine.

The cases are those of tests/released/, and larger ones that cross the sizes of blocks. The
working tree may add variables. Exits with 1 if anything else differs, except in the results of
`programs` if its search has another version. The revision runs without the C extension.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir
from itertools import compress
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
LATEST_RELEASE = "15257da"

LARGER = {
    "wide.zarr": "simulate --samples 150 --features 4500 --contamination 0.02",
    "wide-stored.zarr": "fit wide.zarr --components 3 --sparsity 60 --matrix stored",
    "wide-free.zarr": "fit wide.zarr --components 3 --sparsity 60 --matrix free",
    "wide-pmd.zarr": "fit wide.zarr --solver pmd --l1-bound 6 --covariance",
    "wide-spca.zarr": "fit wide.zarr --solver spca --sparsity 30 --top 600",
    "wide-correlate.zarr": "correlate wide.zarr --top 700",
    "wide-project.zarr": "project wide-free.zarr wide.zarr",
    "tall.zarr": "simulate --samples 1100 --features 300",
    "tall-sva.zarr": "fit tall.zarr --sparsity 30 --remove-batch sva --protect tissue",
    "tall-groups.zarr": "fit tall.zarr --sparsity 30 --group-by tissue --largest 3 --compare",
    "tall-auto.zarr": "fit tall.zarr --sparsity auto --stability 4 --permutations 4",
    "tall-workers.zarr": "fit tall.zarr --sparsity 30 --workers 2",
}

CELLS = "cells.h5ad --normalise total"
LARGER_1_1 = {
    "wide.zarr": LARGER["wide.zarr"],
    "wide-schur.zarr": "fit wide.zarr --sparsity 60 --estimator normal --deflation schur",
    "wide-programs.zarr": "programs wide.zarr --components 6 --matrix free",
    "wide-programs-top.zarr": "programs wide.zarr --top 700 --max-size 60 --stability 2",
    "cells.zarr": f"fit {CELLS} --top 500 --sparsity 30 --non-negative",
    "cells-project.zarr": "project cells.zarr cells.h5ad",
    "cells-programs.zarr": f"programs {CELLS} --top 1200",
    "cells-programs-project.zarr": "project cells-programs.zarr cells.h5ad",
}


def write_cells():
    """Simulated counts, mostly zeros, with four modules."""
    import anndata
    from scipy import sparse

    rng = np.random.default_rng(0)
    level = rng.normal(-2, 1, 3000) + rng.normal(0, 0.3, (1100, 1))
    level[:, :120] += 1.5 + rng.standard_normal((1100, 4)).repeat([50, 35, 25, 10], axis=1)
    anndata.AnnData(sparse.csr_matrix(rng.poisson(np.exp(level)))).write_h5ad("cells.h5ad")


def record(code):
    """Run the cases in the current folder. This process must have its package from `code`."""
    from released import cases, cases_1_1

    import cocadask

    assert Path(cocadask.__file__).is_relative_to(code), cocadask.__file__
    warnings.simplefilter("ignore", cocadask.DataWarning)
    cases.write_inputs()
    pinned, searched, version = cases.record(LARGER), {}, None
    del pinned["printed"]
    if hasattr(cocadask, "programs"):
        Path("1.1").mkdir()
        with chdir("1.1"):
            cases_1_1.write_inputs()
            write_cells()
            commands = cases_1_1.COMMANDS | LARGER_1_1
            for name, result in cases_1_1.record(LARGER_1_1).items():
                # A search, GenePrograms, or a command that reads what a search stored.
                is_searched = "programs" in commands.get(name, name).lower()
                (searched if is_searched else pinned)[f"1.1/{name}"] = result
            version = cocadask.open_dataset("programs.zarr").provenance.get("search_version", 1)
    found = json.dumps({"pinned": pinned, "searched": searched, "search_version": version})
    Path("results.json").write_text(found.replace(str(Path.cwd()), "."))


def results(code, folder, **environment):
    """The results of the package in `code`, from a process of its own."""
    folder.mkdir()
    environment["PYTHONPATH"] = os.pathsep.join([str(code), str(ROOT / "tests")])
    script = f"import runpy; runpy.run_path({__file__!r})['record']({str(code)!r})"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=os.environ | environment)
    if done.returncode:
        sys.exit(f"The cases failed with the code in {code}.")
    return json.loads((folder / "results.json").read_text())


def with_rows_of(old, table):
    """Technical factors add rows to the associations, after those of the annotations."""
    is_old = np.isin(table["annotation"]["values"], old["annotation"]["values"])
    return {k: v | {"values": list(compress(v["values"], is_old))} for k, v in table.items()}


def differences(new, old, where=""):
    """JSON gives each float its own text, apart from the kinds of NaN."""
    if isinstance(old, dict) and isinstance(new, dict):
        if where.endswith("/associations.tsv"):
            new = with_rows_of(old, new)
        for key in old:
            if key in new:
                yield from differences(new[key], old[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is missing"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        inner = (line for a, b in zip(new, old, strict=True) for line in differences(a, b, where))
        yield from dict.fromkeys(inner)
    elif repr(new) != repr(old):
        yield f"{where} differs"


def report(title, new, old):
    """Print what differs, and return whether anything does."""
    found = list(differences(new, old))
    print(f"{title}: {len(found)} differences in {len(old)} cases.", *found, sep="\n  ")
    return bool(found)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.same_bits", description=__doc__)
    parser.add_argument("revision", nargs="?", default=LATEST_RELEASE, help="by default 1.1.0")
    revision = parser.parse_args().revision
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        parser.error(f"git cannot export {revision}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        old = results(folder, folder / "old", COCADASK_KERNELS="numpy")
        new = results(ROOT, folder / "new")
    failed = report(f"Against {revision}, without programs", new["pinned"], old["pinned"])
    if old["searched"]:
        before, now = old["search_version"], new["search_version"]
        title = f"Programs, by version {now} of the search against version {before}"
        if report(title, new["searched"], old["searched"]) and now == before:
            failed = True
    return failed


if __name__ == "__main__":
    sys.exit(main())
