"""Dask's settings. Most users have none, and need not wait for Dask to be imported."""

import os
import re
import site
import sys
from pathlib import Path
from typing import Any


def dask_setting(name: str) -> Any:
    """A setting whose default is None."""
    if not _may_be_set(name):
        return None
    import dask.config

    return dask.config.get(name, None)


def _may_be_set(name: str) -> bool:
    """From Python, in the environment, or in a folder that Dask's manual names."""
    if "dask" in sys.modules or any(variable.startswith("DASK_") for variable in os.environ):
        return True
    word = re.compile(re.sub("[-_]", "[-_]", name).encode())  # Dask takes either spelling.
    try:
        places = [Path(prefix, "etc/dask") for prefix in ("/", sys.prefix, *site.PREFIXES)]
        places.append(Path.home() / ".config/dask")
        files = [file for place in places for file in (place, *place.glob("*")) if file.is_file()]
        return any(word.search(file.read_bytes()) for file in files)
    except (OSError, RuntimeError):  # Dask knows what to make of that.
        return True
