import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference results, which may not be redistributed."""
    folder = os.environ.get("COCADASK_TEST_DATA")
    if not folder:
        pytest.skip("COCADASK_TEST_DATA does not name the folder of real data")
    return Path(folder).resolve()
