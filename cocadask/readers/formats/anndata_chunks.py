"""Look for absent chunks in an AnnData Zarr store, which Zarr would read as zeros without a word.

Zarr also leaves out each chunk that is all zeros. So what an absent chunk means depends on whether
its array could have such a one.
"""

import logging
from collections.abc import Iterator
from typing import Any

from cocadask.errors import InputError, listing, warn
from cocadask.store.absent import absent_files, fill_text, guarded

log = logging.getLogger("cocadask")

# A sparse matrix may store a few zeros, and its first column has the index 0.
_FEW = 16


def check_matrix_chunks(name: str, matrix: Any) -> None:
    for array in _arrays(matrix):
        if absent := absent_files(array, name):
            if array is not matrix and max(absent.values()) > _FEW:
                raise _incomplete(name, absent)
            warn(
                f"{name} has no chunk {listing(absent, 3)}, read as {fill_text(array)}. Zarr "
                "leaves out a chunk that holds nothing else, but if the store was copied in "
                "part, copy it again."
            )
        elif array.shards:
            guarded(array, f"{name}/{array.path}")  # Which also looks within the shards.


def check_table_chunks(name: str, table: Any) -> None:
    index = f"{table.path}/{table.attrs.get('_index')}/"
    for array in _arrays(table):
        if array.basename == "mask" or not (absent := absent_files(array, name)):
            continue
        # Names and categories differ from each other, so they are not all the fill value.
        path = f"{array.path}/"
        is_distinct = path.startswith(index) or "/categories/" in path
        if (is_distinct or array is table) and max(absent.values()) > 1:
            raise _incomplete(name, absent)
        # Columns that are all zeros, or all of the first category, are common.
        is_doubtful = array.basename == "codes" and _has_unused_categories(table, array)
        (warn if is_doubtful else log.info)(
            f"{name} has no chunk {listing(absent, 3)}, so that annotation is "
            f"{fill_text(array)} there, which is Zarr's fill value."
        )


def _has_unused_categories(table: Any, codes: Any) -> bool:
    column = table[codes.path.removeprefix(f"{table.path}/").removesuffix("/codes")]
    n_categories = getattr(column["categories"], "size", 0)
    return bool(len(set(codes[...].tolist()) - {-1}) < n_categories)


def _arrays(node: Any) -> Iterator[Any]:
    if hasattr(node, "dtype"):
        yield node
    else:
        for _, member in node.members():
            yield from _arrays(member)


def _incomplete(name: str, absent: dict[str, int]) -> InputError:
    return InputError(
        f"{name} is incomplete: it has no chunk {listing(absent, 3)}. Copy or write it again."
    )
