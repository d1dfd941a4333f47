"""Check that the working tree gives the results of a revision, to the last bit, on one machine.

The cases are those of tests/released/, and larger ones that cross the sizes of blocks. The
working tree may add variables. Exits with 1 if anything else differs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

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

RECORD = """
import json, pathlib, sys
import cocadask
from released import cases

assert pathlib.Path(cocadask.__file__).is_relative_to(sys.argv[1]), cocadask.__file__
cases.write_inputs()
found = json.dumps(cases.record(json.loads(sys.argv[2])))
pathlib.Path("results.json").write_text(found.replace(str(pathlib.Path.cwd()), "."))
"""


def record(code, folder):
    """The results of the package in `code`, from a process of its own."""
    folder.mkdir()
    path = os.pathsep.join([str(code), str(ROOT / "tests")])
    command = [sys.executable, "-c", RECORD, code, json.dumps(LARGER)]
    if subprocess.run(command, cwd=folder, env={**os.environ, "PYTHONPATH": path}).returncode:
        sys.exit(f"The cases failed with the code in {code}.")
    found = json.loads((folder / "results.json").read_text())
    del found["printed"]
    return found


def differences(new, old, where=""):
    """JSON gives each float its own text, apart from the kinds of NaN."""
    if isinstance(old, dict) and isinstance(new, dict):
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


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.same_bits", description=__doc__)
    parser.add_argument("revision", nargs="?", default="3af53db", help="by default release 1.0.0")
    revision = parser.parse_args().revision
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        parser.error(f"git cannot export {revision}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        old, new = record(folder, folder / "old"), record(ROOT, folder / "new")
    found = list(differences(new, old))
    print("\n".join(found) or f"All {len(old)} cases have the bits of {revision}.")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main())
