"""Delimited text: every dialect reads as the clean file, and what is broken is refused."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError
from cocadask.readers import limits

CLEAN = "gene\ts1\tMüller\t03\nNA\t1.5\t-2\t3e2\n01005\tNA\t0.25\t6\nNA\t7\t8\t\n"
VALUES = [[1.5, np.nan, 7], [-2, 0.25, 8], [300, 6, np.nan]]
CSV = CLEAN.replace("\t", ",")
R_TABLE = '"s1" "Müller" "03"\n"NA" 1.5 -2 3e2\n"01005" NA 0.25 6\n"NA" 7 8 NA\n'

DIALECTS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "commas": CSV,
    "spaces around cells": CSV.replace(",", " , "),
    "decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "quoted decimal commas": CSV.replace("1.5", '"1,5"').replace("0.25", '"0,25"'),
    "all quoted": '"' + CSV[:-1].replace(",", '","').replace("\n", '" \n"') + '"\n',
    "write.table": R_TABLE,
    "write.table with tabs": R_TABLE.replace(" ", "\t"),
    "write.table with trailing tabs": R_TABLE.replace(" ", "\t").replace("\n", "\t\n"),
    "write.csv": CSV.replace("gene", '""'),
    "title": "Table 1, expression\n\nExported,2020\n" + CSV,
    "padded title": "Table 1\t\t\t\n" + CLEAN,
    "group row": "\tcontrol\t\ttreated\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace("\t", ";"),
    "comments": '# made by "x\n' + CLEAN.replace("01005", "# note\n01005") + "# end\n",
    "commented header": "#" + CLEAN,
    "empty rows": CSV.replace("\n", "\n\n,,,\n"),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "empty first column": "," + CSV.replace("\n", "\n,"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "spreadsheet error": CLEAN.replace("\tNA", "\t#N/A"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects_read_as_the_clean_file(read, dialect):
    data = read(DIALECTS[dialect])
    assert data.samples == ["s1", "Müller", "03"]
    assert data.features == ["NA", "01005", "NA"]
    assert_array_equal(data.values, VALUES)
    assert data.of_features == {}
    assert data.ingested.n_missing == 2


def test_a_legacy_code_page_is_read_with_a_warning(read):
    with pytest.warns(DataWarning, match="line 1 is not UTF-8"):
        assert read(CLEAN.encode("cp1252")).samples[1] == "Müller"


def test_samples_in_rows(read):
    data = read("id,batch,tissue,g1,g2\na,1,lung,1,2\nb,2,skin,3,4\n", samples_in="rows")
    assert (data.samples, data.features) == (["a", "b"], ["g1", "g2"])
    assert data.of_samples == {"batch": [1, 2], "tissue": ["lung", "skin"]}
    assert_array_equal(data.values, [[1, 2], [3, 4]])


def test_infinities_and_neighbouring_floats_survive(read):
    data = read("id,a,b,c,d\ng,-Inf,inf,0.1,0.10000000000000002\n")
    assert data.values[:, 0].tolist() == [-np.inf, np.inf, 0.1, np.nextafter(0.1, 1)]


def test_feature_counts(read):
    data = read(
        '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n'
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\n"
        "G1\t1;1\t11;50\t40;90\t+;+\t71\t0\t5\n"
        "G2\t2\t100\t199\t-\t100\t7\t9\n"
    )
    assert data.samples == ["a.bam", "b.bam"]
    assert data.of_features["Length"] == [71, 100]
    assert data.of_features["Strand"] == ["+;+", "-"]
    assert_array_equal(data.values, [[0, 7], [5, 9]])


def test_annotations_on_both_sides_with_quoted_separators(read):
    data = read('id,Entrez_Gene_Id,a,b,about\ng1,7157,1,2,"x, ""y""\nz"\ng2,,3,4,5" end\n')
    assert_array_equal(data.values, [[1, 3], [2, 4]])
    assert_array_equal(data.of_features["Entrez_Gene_Id"], [7157, np.nan])
    assert data.of_features["about"] == ['x, "y" z', '5" end']


def test_stray_quotes_swallow_no_rows(read):
    data = read('id\tabout\ta\ng1\t"open\t1\ng2\tplain\t2\ng3\tclosed"\t3\n')
    assert_array_equal(data.values, [[1, 2, 3]])


def test_a_name_may_start_like_a_comment(read):
    assert read("id,a,b\ng1,1,2\n#2,3,\n").features == ["g1", "#2"]


@pytest.mark.parametrize(
    "text",
    [",gene,a,b\n0,x,1,2\n1,y,3,4\n", "gene a b\n1 x 1 2\n2 y 3 4\n", "a,b,gene\n1,2,x\n3,4,y"],
)
def test_names_need_not_come_first(read, text):
    data = read(text)
    assert data.features == ["x", "y"]
    assert_array_equal(data.values, [[1, 3], [2, 4]])


def test_an_unknown_numeric_annotation_can_be_named(read):
    data = read("id,score,a,b\ng,0.5,1,2\n", annotation_columns="score")
    assert (data.samples, data.of_features) == (["a", "b"], {"score": [0.5]})
    with pytest.raises(InputError, match="no column 'scor'"):
        read("id,score,a,b\ng,0.5,1,2\n", annotation_columns="scor")


CODES = "id,code,a,b\n" + "".join(f"g{i},{i},1.5,2.5\n" for i in range(30))


@pytest.mark.parametrize(
    ("text", "warning", "samples"),
    [
        ("id,x,about,a,b,c\ng,9,word,1,2,3\n", "numeric columns 'x'", ["a", "b", "c"]),
        (CODES, "numeric columns 'code'", ["a", "b"]),
        ("id,a,a call,b,b call\ng,1,P,2,A\n", "'a call' stand among", ["a", "b"]),
        ("id,a,a.Detection Pval,b,b.Detection Pval\ng,1,0,2,0\n", "stand among", ["a", "b"]),
        ("sampleA,sampleB\n1.5,2\n", "named by position", ["sampleA", "sampleB"]),
        ("a,b\n1,2\n", "read as the names", ["b"]),
        ("id,a,b\n2-Sep,1,2\nMar-01,3,4\nSEPT9,5,6\n", "dates: '2-Sep', 'Mar-01'\\.", ["a", "b"]),
        ("id,a,b\ng,1,2\nTotal,1,2\n", "'Total' among its features", ["a", "b"]),
        ("id,a,b\n,1,2\n", "1 feature without a name", ["a", "b"]),
        ("id,a,a\ng,1,2\n", "repeats the sample names 'a'", ["a", "a"]),
        ("id,a,b\ng,1,\n", "no values for 'b'", ["a", "b"]),
    ],
)
def test_what_is_doubtful_is_read_with_a_warning(read, text, warning, samples):
    with pytest.warns(DataWarning, match=warning):
        assert read(text).samples == samples


def test_a_row_of_classes_annotates_the_samples(read):
    with pytest.warns(DataWarning, match="'class' below the header"):
        data = read("id,a,b\nclass,ALL,AML\ng,1,2\n")
    assert (data.features, data.of_samples) == (["g"], {"class": ["ALL", "AML"]})


LONG = "id,a,b\n" + "g,1.5,2\n" * 3000
REFUSED = {
    "word": ("id,a,b\ng,1,2\n\nh,3,high\n", r"line 4, column 3 \('b'\): 'high' is not a number"),
    "late word": (LONG + "h,1_0,2\n", r"line 3002, column 2 \('a'\): '1_0'"),
    "mostly words": ("id,a,b\ng,1,2.5\nh,1,low\ni,1,low\n", "line 3, column 3"),
    "short row": (LONG + "h,1", "line 3002, column 3 .* has 2 cells"),
    "long row": ("id,a,b\ng,1,2\nh,3,4,5\ni,6,7\n", "line 3, column 4.* has 4 cells"),
    "lost heading": ("gene,a,b\ng,1,2,3\n", "line 1, column 4 has no heading"),
    "empty heading": ("id,a,,c\ng,1,2,3\n", "line 1, column 3 has values but no heading"),
    "late values": (LONG.replace(",2\n", ",,2\n").replace(",b", ",,b") + "h,1,2,3", "no heading"),
    "no header": ("g1,1.5,2\ng2,3,4\n", "line 1 holds numbers where a header should be"),
    "ambiguous comma": ("id\ta\tb\ng\t987\t1,234\n", "column 3 .*decimals or thousands"),
    "thousands": ("id\ta\tb\ng\t1.5\t1,234.5\n", "no thousands separators"),
    "mixed marks": ("id;a;b;c\ng;1,5;2,5;1.234\n", "column 4 .*decimal comma"),
    "only text": ("id,a\ng,x\nh,y\n", "no column of values"),
    "only a header": ("id,a,b\n", "no rows below line 1"),
    "empty": ("", "is empty"),
    "cut gzip": (gzip.compress(LONG.encode())[:-9], "truncated"),
    "cut utf-16": (LONG.encode("utf-16")[:-1], "truncated"),
    "binary": (bytes(range(200)), "binary data"),
    "web page": ("<!DOCTYPE html>\n<html>404</html>", "web page"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Save it as plain xlsx"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_is_broken_is_refused_with_its_place(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("LINE_CHARACTERS", 8, "line 3 is longer than the limit"),
        ("COLUMNS", 2, "line 1 has 3 columns"),
        ("EMPTY_LINES", 0, "empty lines after line 1"),
        ("DECOMPRESSED_BYTES", 10, "decompresses to over"),
    ],
)
def test_limits(read, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(gzip.compress(b"id,a,b\n\ng,1.5,2.5\n"))


def test_a_file_that_expands_without_end_is_refused_early(read):
    with pytest.raises(InputError, match="over 500 times its size"):
        read(bz2.compress(b"1" * 2**20) * 100_000)
