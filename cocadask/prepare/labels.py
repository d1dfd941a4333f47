"""Find the sample column that an option names."""

import re
from difflib import get_close_matches

from cocadask.data import Array, Axis
from cocadask.errors import InputError, listing


def data_column(axis: Axis, name: str, option_name: str) -> Array:
    """The annotation called `name`, as the user's file spelled it or as a store does.

    `option_name` is the option as messages name it, from `Options.named`.

    >>> import numpy as np
    >>> samples = Axis(np.array(["a", "b"]), {"cell_type": np.array([1, 2])})
    >>> data_column(samples, "cell type", "protect (--protect)")
    array([1, 2])
    """
    columns = axis.annotations
    if name in columns:
        return columns[name]
    # A store puts "sample_" before a name that one of its own variables has.
    for wanted in (_stored(name), f"sample_{_stored(name)}"):
        matches = [key for key in columns if _stored(key) == wanted]
        if len(matches) == 1:
            return columns[matches[0]]

    asked = f"{option_name} names the sample column {name!r}"
    if not columns:
        raise InputError(
            f"{asked}, but the samples have no annotations. Add them with --sample-table."
        )
    folded = {_stored(key).casefold(): key for key in columns}
    nearest = get_close_matches(_stored(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise InputError(
        f"{asked}, which the input lacks.{hint} Choose among {listing(columns, 30)}, "
        "or add it with --sample-table."
    )


def _stored(name: str) -> str:
    """A name as `StoreWriter` makes it safe."""
    return re.sub(r"[^\w.+()-]+", "_", name)[:60].strip("._")
