import bz2

import pytest

from cocadask.readers.input_file import InputFile


@pytest.mark.parametrize("level", range(1, 10))
def test_bzip2_of_any_block_size_is_read_also_after_an_empty_stream(tmp_path, level):
    for before in (b"", bz2.compress(b"", level)):
        (tmp_path / "x").write_bytes(before + bz2.compress(b"id\tA\n", level))
        assert InputFile.at(tmp_path / "x").start() == b"id\tA\n"


def test_text_that_starts_like_bzip2_is_text(tmp_path):
    (tmp_path / "x").write_bytes(b"BZh1\tA\n")
    assert InputFile.at(tmp_path / "x").start() == b"BZh1\tA\n"
