"""The files and interface of each release, and a comparison that allows additions."""

import json
import tarfile
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
INTERFACES = {
    version: json.loads((FIXTURES / f"release-{version}.json").read_text())
    for version in ("1.0.0", "1.1.0", "1.2.0")
}
MADE_IN = "/data/nightly/"


def unpack(version, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(FIXTURES / f"release-{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def files(*paths):
    found = [file for path in map(Path, paths) for file in (path, *path.rglob("*"))]
    return {f: (f.stat().st_mtime_ns, f.read_bytes()) for f in found if f.is_file()}


def assert_holds(new, old, where=""):
    """`new` may have more keys. Floats agree to 1e-9, and all else exactly."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), f"{where} lacks {old.keys() - new.keys()}"
        for key in old:
            assert_holds(new[key], old[key], f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for number, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{number}]")
    elif isinstance(old, float):
        # The PSD projection iterates in float32, whose rounding differs between processors.
        limit = 1e-4 if "psd" in where else 1e-9
        assert new == old or new == pytest.approx(old, rel=limit, abs=limit, nan_ok=True), where
        assert "loading" not in where or (new == 0) == (old == 0), f"{where}: another support"
    elif isinstance(old, str) and old.startswith(MADE_IN):
        assert new.endswith(old.removeprefix(MADE_IN)), where
    else:
        assert (new, type(new)) == (old, type(old)), where
