import json
import tarfile

import pytest
from released.expected import FIXTURES


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(FIXTURES / "release-1.0.0.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="session")
def results(unpacked):
    return json.loads((unpacked / "results.json").read_text())


@pytest.fixture
def release(unpacked, monkeypatch):
    """Work among the release's files. Tests share them, and so write elsewhere."""
    monkeypatch.chdir(unpacked)
    return unpacked
