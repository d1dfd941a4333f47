"""Find the sample column that an option names."""

from difflib import get_close_matches

from cocadask.data import Array, Axis
from cocadask.errors import InputError, listing
from cocadask.store.schema import stored_name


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
    for wanted in (stored_name(name), f"sample_{stored_name(name)}"):
        matches = [key for key in columns if stored_name(key) == wanted]
        if len(matches) == 1:
            return columns[matches[0]]

    asked = f"{option_name} names the sample column {name!r}"
    if not columns:
        raise InputError(
            f"{asked}, but the samples have no annotations. Add them with --sample-table."
        )
    folded = {stored_name(key).casefold(): key for key in columns}
    nearest = get_close_matches(stored_name(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise InputError(
        f"{asked}, which the input lacks.{hint} Choose among {listing(columns, 30)}, "
        "or add it with --sample-table."
    )
