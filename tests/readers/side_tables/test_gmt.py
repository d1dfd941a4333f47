import bz2
import gzip
import lzma

import pytest

from cocadask import DataWarning, InputError
from cocadask.readers.side_tables.gmt import read_collections

TEXT = "first\tna\tA\tB\tNA\nsecond, too\t\t01005\tB\n"
SETS = {"first": {"A", "B", "NA"}, "second, too": {"01005", "B"}}


def sets_of(path):
    (found,) = read_collections([path, path])
    assert len(set(found.sets)) == len(found.sets)
    bounds = zip(found.sets, found.starts, found.starts[1:], strict=False)
    return {name: set(found.genes[found.members[first:last]]) for name, first, last in bounds}


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        *(module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\t\t\r\n\r\n").encode("utf-8-sig"),
        TEXT.replace("second, too", '"second, too"').replace("\tB", '\t"B"').encode(),
        TEXT.replace("\tB", "\t B ").encode(),
        TEXT.replace("\tB", "\tB,1.0").encode(),
        TEXT.replace("\tB", "\tB\tB").encode(),
        f"# A comment\n{TEXT}empty\tna\n{TEXT}".encode(),
    ],
    ids=range(11),
)
def test_the_same_sets_however_they_were_saved(tmp_path, content):
    (path := tmp_path / "sets").write_bytes(content)
    assert sets_of(path) == SETS


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gmt", b"", "no set with a gene"),
        ("a.gmt", b"first\tA\nfirst\tB\n", "no set with a gene"),
        ("a.gmt", b"first\tna\tA\nsecond,na,B\n", "line 2 has no tab"),
        ("a.gmt", b"\tna\tA\n", "line 1 starts without a name"),
        ("a.tsv", b"A\t0.1\t2.5\t-3.25\n", "'2.5', '-3.25' in place of genes"),
        ("a.xlsx", b"PK\x03\x04\0\0", "is a workbook"),
        ("a.gmx", b"one\ttwo\tthree\nna\tna\tna\nA\tB\tC\n", "is a GMX file"),
        ("a.gmt.gz", gzip.compress(TEXT.encode())[:-9], "is truncated"),
    ],
    ids=range(8),
)
def test_what_is_no_gmt_file_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_collections([tmp_path / name])


def test_genes_in_the_place_of_descriptions_are_pointed_out(tmp_path):
    (path := tmp_path / "a.gmt").write_text("x\tA\tB\tC\ny\tB\tA\nz\tC\tA\n")
    with pytest.warns(DataWarning, match="'A', 'B', 'C' in its second column"):
        assert sets_of(path)["y"] == {"A"}
