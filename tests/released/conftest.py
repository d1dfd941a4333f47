import json

import pytest
from released.expected import unpack


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    return unpack("1.0.0", tmp_path_factory)


@pytest.fixture(scope="module")
def results(unpacked):
    return json.loads((unpacked / "results.json").read_text())


@pytest.fixture
def release(unpacked, monkeypatch):
    """Work among the release's files. Tests share them, and so write elsewhere."""
    monkeypatch.chdir(unpacked)
    return unpacked
