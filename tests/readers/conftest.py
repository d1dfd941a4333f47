from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from cocadask.options.reading import Reading
from cocadask.readers.listing import expanded
from cocadask.stages.ingest import BLOCK_BYTES, write_data
from cocadask.store.output import new_output
from cocadask.store.reader import read_store


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Save text or bytes under a name that says nothing of the format. Paths pass through."""
    folder, numbers = tmp_path_factory.mktemp("files"), count()

    def save(content):
        if isinstance(content, Path):
            return content
        path = folder / f"file{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def read(saved, tmp_path_factory):
    """Ingest files, and return what the store then holds."""
    folder, numbers = tmp_path_factory.mktemp("stores"), count()

    def ingest_and_load(*contents, block_bytes=BLOCK_BYTES, **options):
        output = folder / f"{next(numbers)}.zarr"
        files = expanded([saved(content) for content in contents])
        with new_output(output, "data") as new:
            ingested = write_data(files, new.store, new.scratch, Reading(**options), block_bytes)
        store = read_store(output, "data")
        samples, features = store.read_axis("sample"), store.read_axis("feature")
        return SimpleNamespace(
            ingested=ingested,
            store=store,
            values=store.read("expression"),
            samples=samples.names.tolist(),
            features=features.names.tolist(),
            of_samples={key: values.tolist() for key, values in samples.annotations.items()},
            of_features={key: values.tolist() for key, values in features.annotations.items()},
        )

    return ingest_and_load
