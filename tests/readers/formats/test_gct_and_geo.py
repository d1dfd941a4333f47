import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cocadask.errors import InputError

GCT_12 = "#1.2\t\t\n2\t2\t\nName\tDescription\ta\tb\n007\t5\t1\t2\nNA\t6\t3\t\n"
GCT_13 = (
    "#1.3\n2\t2\t1\t2\nid\tx\ta\tb\ndose\tna\t1\t10\ncell\t\tA\tB\n007\t5\t1\t2\nNA\t6\t3\tNA\n"
)

SERIES = """\
!Series_title\t"A study"
!Series_summary\t"First line\rsecond "line""
!Sample_title\t"one"\t"two\rlines"\t"the "third" one"
!Sample_geo_accession\t"GSM1"\t"GSM2"\t"GSM3"
!Sample_characteristics_ch1\t"tissue: liver"\t"age: 40"\t"tissue: lung"
!Sample_characteristics_ch1\t"age: 30"\t"time: 10:30"\t"age: 50"
!Sample_characteristics_ch1\t"healthy"\t""\t""
!Sample_characteristics_ch2\t"tissue: pool"\t"tissue: pool"\t"tissue: pool"
!series_matrix_table_begin
"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"
7892501\t1\t2\tnull
"01005"\t4\t5\t6
!series_matrix_table_end
"""

DATASET = """\
^DATABASE = Geo
^DATASET = GDS1
!dataset_feature_count = 2
^SUBSET = GDS1_1
!subset_description = treated
!subset_sample_id = GSM2
!subset_type = agent
#GSM1 = Value for GSM1: first; src: liver
!dataset_table_begin
ID_REF\tIDENTIFIER\tGSM1\tGSM2\tGene ID\tGI
1\t1\t1\t2\t780\t5
2\t2\t3\tnull
!dataset_table_end
"""
UNMARKED = DATASET.replace("!dataset_table_begin\n", "").replace("!dataset_table_end\n", "")


@pytest.mark.parametrize(
    ("text", "of_samples", "of_features"),
    [
        (GCT_12, {}, {"Description": [5, 6]}),
        (GCT_13, {"dose": [1, 10], "cell": ["A", "B"]}, {"x": [5, 6]}),
    ],
    ids=["1.2", "1.3"],
)
def test_gct(read, text, of_samples, of_features):
    data = read(text)
    assert (data.ingested.format, data.samples, data.features) == ("GCT", ["a", "b"], ["007", "NA"])
    assert_array_equal(data.values, [[1, 3], [2, np.nan]])
    assert (data.of_samples, data.of_features) == (of_samples, of_features)


def test_series_characteristics_are_read_by_key(read):
    data = read(gzip.compress(SERIES.encode()))
    assert data.features == ["7892501", "01005"]
    assert_array_equal(data.values, [[1, 4], [2, 5], [np.nan, 6]])
    assert data.of_samples == {
        "title": ["one", "two lines", 'the "third" one'],
        "tissue": ["liver", "", "lung"],
        "age": [30, 40, 50],
        "time": ["", "10:30", ""],
        "characteristics": ["healthy", "", ""],
        "tissue_ch2": ["pool"] * 3,
    }


def test_series_annotations_follow_the_accession(read):
    data = read(SERIES.replace('"ID_REF"\t"GSM1"\t"GSM2"', '"ID_REF"\t"GSM2"\t"GSM1"'))
    assert data.of_samples["age"] == [40, 30, 50]


@pytest.mark.parametrize("text", [DATASET, UNMARKED], ids=["marked", "unmarked"])
def test_dataset(read, text):
    data = read(text)
    assert_array_equal(data.values, [[1, 3], [2, np.nan]])
    assert data.of_samples == {"title": ["first", ""], "agent": ["", "treated"]}
    assert list(data.of_features) == ["IDENTIFIER", "Gene_ID", "GI"]


REFUSED = {
    "cut GCT": (GCT_12.rpartition("NA")[0], "1 row of values, and line 2 declares 2"),
    "wide GCT": (GCT_12.replace("2\t2", "2\t3"), "4 headings, and line 2 calls for 5"),
    "shapeless GCT": (GCT_12.replace("2\t2\t\n", ""), "line 2 should give the numbers"),
    "series without end": (SERIES.rpartition("!")[0], "truncated.*series_matrix_table_end"),
    "series without table": (SERIES[:100], "truncated.*series_matrix_table_begin"),
    "series without rows": (SERIES.partition("7892501")[0] + "!series_matrix_table_end", "header"),
    "series with a bad checksum": (gzip.compress(SERIES.encode())[:-8] + bytes(8), "damaged"),
    "series with a lost cell": (SERIES.replace('"age: 30"\t', ""), "line 8 does not have one cell"),
    "two series": (SERIES + SERIES, "second table"),
    "dataset without end": (DATASET.rpartition("!")[0], "truncated"),
    "cut early dataset": (UNMARKED.rpartition("2\t2")[0], "truncated: it has 1 row of the 2"),
    "family": ("^DATABASE = GeoMiame\n^SERIES = GSE1\n", "no sample in it has a table"),
    "platform": ("^PLATFORM = GPL1\n", "annotates probes"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusals(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("option", [{"samples_in": "rows"}, {"layer": "counts"}])
def test_an_option_that_cannot_apply_is_refused(read, option):
    with pytest.raises(InputError, match="Leave out"):
        read(SERIES, **option)
