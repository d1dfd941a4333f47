"""Sample tables and platform files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cocadask.data import Axis, as_text
from cocadask.errors import DataWarning, InputError
from cocadask.readers.side_tables.platform import read_platform
from cocadask.readers.side_tables.sample_table import annotate

SAMPLES = Axis(as_text(["01", "NA", "c"]))
TABLE = "sample,code,dose,age,site\nc,100,2.5,50,\n01,007,0.5,30,côlon\nNA,8,NA,40,skin\n"


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("sample,", ""),
        "Clinical data\n\n" + TABLE,
        TABLE + "c,100,2.5,50,\n",
        "\n".join(",".join(line.split(",")[::-1]) for line in TABLE.splitlines()),
    ],
    ids=["csv", "utf-16", "decimal commas", "R", "title", "exact repeat", "names last"],
)
def test_a_sample_table_is_joined_by_name(saved, content):
    annotations = annotate(SAMPLES, saved(content)).annotations
    assert set(annotations) == {"code", "dose", "age", "site"}
    assert annotations["code"].tolist() == ["007", "8", "100"]
    assert annotations["site"].tolist() == ["côlon", "skin", ""]
    assert_array_equal(annotations["dose"], np.array([0.5, np.nan, 2.5]), strict=True)
    assert_array_equal(annotations["age"], np.array([30, 40, 50], np.int64), strict=True)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0.50", "1.25", "10.00"], [0.5, 1.25, 10]),
        (["1e-05", "0.00002", "3"], [1e-5, 2e-5, 3]),
        (["1.200", "31", "7"], ["1.200", "31", "7"]),
        (["1E5", "2E5", "3E5"], ["1E5", "2E5", "3E5"]),
        (["12345678901234567890", "1", "2"], ["12345678901234567890", "1", "2"]),
    ],
)
def test_only_plain_numbers_become_numbers(saved, cells, expected):
    rows = [f"{name},{cell}\n" for name, cell in zip(SAMPLES.names, cells, strict=True)]
    assert annotate(SAMPLES, saved("id,x\n" + "".join(rows))).annotations["x"].tolist() == expected


def test_the_unmatched_on_both_sides_are_reported(saved):
    with pytest.warns(DataWarning) as caught:
        annotations = annotate(SAMPLES, saved(TABLE.replace("\n01,", "\n1,"))).annotations
    absent, extra = (str(warning.message) for warning in caught)
    assert absent.endswith("left missing: '01'.")
    assert extra.endswith("not in the data: '1'.")
    assert_array_equal(annotations["age"], [np.nan, 40, 50])


def test_labels_that_are_nearly_alike_are_reported(saved):
    with pytest.warns(DataWarning, match="both 'Skin' and 'skin' in column 'site'"):
        annotations = annotate(SAMPLES, saved(TABLE.replace("côlon", "Skin"))).annotations
    assert annotations["site"].tolist() == ["Skin", "skin", ""]


def test_an_annotation_that_is_replaced_is_kept(saved):
    samples = Axis(SAMPLES.names, {"age": np.array([1, 2, 3])})
    with pytest.warns(DataWarning, match="kept as 'age_original'"):
        annotations = annotate(samples, saved(TABLE)).annotations
    assert annotations["age"].tolist() == [30, 40, 50]
    assert annotations["age_original"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample,x\nq,1\n", "names none of the samples"),
        (TABLE + "c,100,2.5,51,\n", r"line 5, column 4 \('age'\).*'51' here and '50' on line 2"),
        ("01,lung\nc,skin\n", "where a header should be"),
        (TABLE + "d,1,2,3,a,b\n", "line 5, column 6"),
    ],
)
def test_sample_table_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        annotate(SAMPLES, saved(text))


PAIRS = "1007_s_at\tDDR1 /// MIR4640\n01005\t---\n117_at\tA///A\n"
SOFT = """\
^PLATFORM = GPL1
#ID = probe
!platform_table_begin\t\t
ID\tGene Title\tGene Symbol\tGO
1007_s_at\t"odd\tDDR1 /// MIR4640\tx
01005
117_at\t5" end\tA
!platform_table_end
"""


@pytest.mark.parametrize(
    "content",
    [
        PAIRS,
        "Annotation\nprobe\tsymbol\n" + PAIRS,
        "symbol,probe\nDDR1,1007_s_at\nMIR4640,1007_s_at\nNA,01005\nA,117_at\n",
        SOFT,
        SOFT.replace("\n", "\r\n").encode("utf-16"),
        "#ID = probe\nID\tGene Symbol\tGO\n" + PAIRS.replace("\n", "\tx\n"),
        "^Annotation\n!platform_table_begin\nID\tgene_assignment\n"
        "1007_s_at\tNM_1 // DDR1 // x /// NM_2 // DDR1 // x /// NR_3 // MIR4640 // y\n"
        "01005\t---\n117_at\tNM_4 // A // z\n!platform_table_end\n",
    ],
    ids=["bare", "headed", "long", "soft", "utf-16", "full table", "gene_assignment"],
)
def test_platforms(saved, content):
    expected = {"1007_s_at": ("DDR1", "MIR4640"), "01005": (), "117_at": ("A",)}
    assert read_platform(saved(content)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOFT.rpartition("!")[0], "truncated"),
        (SOFT.replace("Gene Symbol", "GB_ACC"), "no column of gene symbols"),
        ("^PLATFORM = GPL1\n", "no line !platform_table_begin"),
        ("p1\t---\np2\t---\n", "names no gene"),
        (PAIRS + "p\tA\tB\n", "line 4, column 3"),
    ],
)
def test_platform_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_platform(saved(text))
