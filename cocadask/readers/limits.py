"""Bounds that no real study reaches, so that a wrong or hostile file is refused early."""

from cocadask.errors import InputError

LINE_CHARACTERS = 64 * 2**20
COLUMNS = 2_000_000
ROWS = 100_000_000
# Rows that differ take a byte each even when compressed. Beyond this many, that is required.
ANY_LINES = 1_200_000
# A spreadsheet may save every one of its 1,048,576 rows.
EMPTY_LINES = 1_100_000
DECOMPRESSED_BYTES = 2**40
# Sparse counts written as text shrink about 100 times; gzip cannot exceed 1,032.
EXPANSION = 500
_ANY_EXPANSION_BYTES = 16 * 2**20


def check_expansion(name: str, compressed: int, decompressed: int) -> None:
    if decompressed > min(DECOMPRESSED_BYTES, _ANY_EXPANSION_BYTES + EXPANSION * compressed):
        raise InputError(
            f"{name} decompresses to over {EXPANSION} times its size or over 1 TiB, which is the "
            "limit. If it really is your data, decompress it first."
        )


def check_rows(where: str, count: int) -> None:
    if count > ROWS:
        raise InputError(f"{where} has over {ROWS:,} rows, which is the limit. Give fewer.")


def check_columns(where: str, count: int) -> None:
    if count > COLUMNS:
        raise InputError(
            f"{where} has {count:,} columns, and the limit is {COLUMNS:,}. "
            "Check its line ends, or save it with rows and columns exchanged."
        )
