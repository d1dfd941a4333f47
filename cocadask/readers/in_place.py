"""Tell a store that is used in place from what must be read first, without loading any reader."""

import json
from pathlib import Path

from cocadask.store.location import Location, local_path


def needs_ingest(location: Location) -> bool:
    """Whether a location is a file or an AnnData folder, as opposed to a store to use in place."""
    path = local_path(location)
    return path is not None and (path.is_file() or is_anndata_folder(path))


def is_anndata_folder(path: Path) -> bool:
    """Whether obs and var are tables here. In an xarray store they would be plain arrays."""
    return all(_is_zarr_table(path / name) for name in ("obs", "var"))


def _is_zarr_table(path: Path) -> bool:
    try:
        if (path / "zarr.json").exists():
            return bool(json.loads((path / "zarr.json").read_bytes())["node_type"] == "group")
        if (path / ".zarray").exists():  # Before anndata 0.7, a table was an array of records.
            return isinstance(json.loads((path / ".zarray").read_bytes())["dtype"], list)
        return (path / ".zgroup").exists()
    except (OSError, ValueError, KeyError, TypeError):
        return False
