"""PCL, CDT and MAGE-TAB, and the tables that describe samples in ArrayExpress and GEO."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError


def text(*lines):
    return "".join(line.replace("|", "\t") + "\n" for line in lines)


GENES = ["YAL001C|TFC3 transcription|1|0.5||-1", "AID|7|2|1.5|2|3"]
PCL = ["YORF|NAME|GWEIGHT|0|30|60", "EWEIGHT|||1|1|0.5", *GENES]
CDT = [
    "GID|YORF|NAME|GWEIGHT|0|30|60",
    "AID||||ARRY2X|ARRY0X|ARRY1X",
    "EWEIGHT||||1|1|0.5",
    *(f"GENE{i}X|{line}" for i, line in enumerate(GENES)),
]
VALUES = [[0.5, 1.5], [np.nan, 2], [-1, 3]]


@pytest.mark.parametrize(
    "lines",
    [
        PCL,
        CDT,
        [PCL[0], *GENES],
        [PCL[0], GENES[0], PCL[1], GENES[1]],  # As a spreadsheet may sort it.
        [PCL[0], *GENES, PCL[1]],
        [PCL[0], "dose|||5|5|10", *PCL[1:]],
        [*CDT[:2], *CDT[3:]],
        [PCL[0], PCL[1].title(), *GENES],
        [PCL[0], *GENES, PCL[1].lower()],
        [f"{PCL[0]}|Length|mean", PCL[1], *(f"{line}|700|0.5" for line in GENES)],
        [f"{PCL[0]}|remark", PCL[1], *(f"{line}|checked" for line in GENES)],
        [CDT[0], CDT[2], CDT[1], *CDT[3:]],
        ["UID|NAME|0|30|60", "EWEIGHT||1|1|1", "YAL001C|TFC3|0.5||-1", "AID|7|1.5|2|3"],
    ],
)
def test_weights_and_leaves_are_neither_genes_nor_samples(read, lines):
    data = read(text(*lines))
    assert (data.samples, data.features) == (["0", "30", "60"], ["YAL001C", "AID"])
    assert data.of_features["NAME"][1] == "7"
    assert_array_equal(data.values, VALUES)


def test_a_cdt_keeps_its_labels_and_takes_the_options(read):
    data = read(text(*CDT))
    assert data.ingested.format == "CDT"
    assert data.of_samples == {"AID": ["ARRY2X", "ARRY0X", "ARRY1X"], "EWEIGHT": [1, 1, 0.5]}
    assert list(data.of_features) == ["GID", "NAME", "GWEIGHT"]
    assert read(text(*CDT), name_column="GID").features == ["GENE0X", "GENE1X"]
    assert read(text(*PCL), annotation_columns="60").samples == ["0", "30"]
    assert_array_equal(read(text(*PCL), annotation_rows="EWEIGHT").values, VALUES)
    some = read(text(*CDT), value_columns="*0")
    assert some.features == ["YAL001C", "AID"]
    assert_array_equal(some.values, VALUES)


MATRIX = text(
    "Hybridization REF|H 1|H 1|H 2|H 2",
    "Reporter REF|Signal|Call|Signal|Call",
    "p1|1.5|P|2.5|A",
    "p2|3.5|M|4.5|P",
)
SDRF = text(
    "Source Name|Characteristics[organ]|Protocol REF|Label|Hybridization Name|Protocol REF|Scan",
    "pool|liver|P-1|Cy5|H 2|P-2|scan 2",
    "mouse 2|lung|P-1|Cy3|H 2|P-2|scan 2",
    "mouse 1|liver|P-1|Cy3|H 1|P-2|scan 1",
    "pool|liver|P-1|Cy5|H 1|P-2|scan 1",
)


@pytest.mark.parametrize("options", [{}, {"value_columns": "* Signal"}])
def test_a_mage_tab_matrix_is_joined_to_its_sdrf(read, saved, options):
    data = read(MATRIX, sample_table=saved(SDRF), **options)
    assert (data.samples, data.of_features) == (["H 1", "H 2"], {})
    assert_array_equal(data.values, [[1.5, 3.5], [2.5, 4.5]])
    assert data.of_samples["Source_Name"] == ["mouse 1; pool", "mouse 2; pool"]
    assert data.of_samples["Characteristics_organ"] == ["liver", "lung; liver"]


def test_the_quantities_of_a_mage_tab_matrix(read):
    one = read(text("Scan REF|1|2", "Reporter REF|log2|log2", "p1|1.5|2.5", "p2|3.5|4.5"))
    assert (one.samples, one.features) == (["1", "2"], ["p1", "p2"])
    bare = read(text("Scan REF|a|b", "p1|NA|NA", "p2|3.5|4.5", "p3|1.5|2.5"))
    assert bare.features == ["p1", "p2", "p3"]
    numeric = MATRIX.replace("\tP", "\t0.1").replace("\tA", "\t0.7").replace("\tM", "\t0.4")
    with pytest.warns(DataWarning, match=r"Only '\* Signal' was read"):
        assert read(numeric.replace("Call", "p-value")).values[0].tolist() == [1.5, 3.5]
    with pytest.raises(InputError, match=r"several measures.*'\* Signal', '\* Ratio'"):
        read(numeric.replace("Call", "Ratio"))
    chosen = read(numeric.replace("Call", "Ratio"), value_columns="* Ratio")
    assert (chosen.samples, chosen.values[0].tolist()) == (["H 1", "H 2"], [0.1, 0.4])


SERIES = text(
    '!Series_title|"A sequencing study"',
    '!Sample_title|"liver, rep 1"|"lung, rep 1"',
    '!Sample_geo_accession|"GSM1"|"GSM2"',
    '!Sample_characteristics_ch1|"tissue: liver"|"age: 50"',
    '!Sample_characteristics_ch1|"age: 30"|"tissue: lung"',
    '!Sample_description|"polyA"|"polyA"',
    '!Sample_description|"L1"|"L2"',
    '!Sample_description|"Library name: A1"|"Library name: A2"',
    "!series_matrix_table_begin",
    '"ID_REF"|"GSM1"|"GSM2"',
    "!series_matrix_table_end",
)


@pytest.mark.parametrize("header", ["GSM2|GSM1", "lung, rep 1|liver, rep 1", "L2|L1", "A2|A1"])
def test_a_series_matrix_describes_the_samples_of_its_counts(read, saved, header):
    data = read(text(f"gene|{header}", "g1|1|2", "g2|3|4"), sample_table=saved(SERIES))
    assert (data.of_samples["tissue"], data.of_samples["age"]) == (["lung", "liver"], [50, 30])


def test_a_series_matrix_as_a_spreadsheet_saves_it(read, saved):
    lines = (f" {line}\t\t\r\n".replace("\t", ";") for line in SERIES.splitlines())
    table = saved("!Series_type;;\r\n" + "".join(lines))
    assert read("gene,L1,L2\ng,1,2\n", sample_table=table).of_samples["age"] == [30, 50]


def test_a_series_matrix_that_cannot_serve(read, saved):
    with pytest.raises(InputError, match=r"only a header.*this file as sample_table"):
        read(SERIES)
    counts = text("gene|a|b", "g1|1|2")
    with pytest.raises(InputError, match=r"names none of the samples.*'GSM1', 'GSM2'"):
        read(counts, sample_table=saved(SERIES))
    with pytest.raises(InputError, match="no line !Sample_geo_accession"):
        read(counts, sample_table=saved(SERIES.replace("geo_accession", "status")))


def reordered(lines, order):
    return text(*("|".join(line.split("|")[i] for i in order) for line in lines))


@pytest.mark.filterwarnings("ignore:.*stand among the values")
@pytest.mark.parametrize("order", [(0, 1, 3, 2, 4, 5), (0, 3, 4, 5, 1, 2)])
@pytest.mark.parametrize("weights", [PCL[1:2], []])
def test_samples_before_the_weights_are_kept(read, order, weights):
    data = read(reordered(["YORF|NAME|GWEIGHT|a|b|c", *weights, *GENES], order))
    assert (data.samples, data.features) == (list("abc"), ["YAL001C", "AID"])
    assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize(("lines", "key"), [(PCL, "YORF"), (CDT, "GID")])
def test_columns_in_reverse(read, lines, key):
    content = reordered(lines, range(lines[0].count("|"), -1, -1))
    with pytest.raises(InputError, match=rf"in another order.*--name-column\) '{key}'"):
        read(content)
    assert_array_equal(read(content, name_column=key).values[::-1], VALUES)


def test_several_quantities_under_distinct_assays(read):
    rows = ["p1|1.5|0.1|2.5|0.2", "p2|3.5|0.3|4.5|0.4"]
    content = text("Scan REF|a|b|c|d", "Reporter REF|Signal|P-value|Signal|P-value", *rows)
    with pytest.warns(DataWarning, match=r"Only '\* Signal' was read"):
        assert read(content).samples == ["a", "c"]
    assert read(content, value_columns="* P-value").samples == ["b", "d"]
    assert read(content, value_columns="*").samples == list("abcd")
    dyes = text("Scan REF|a|b|c|d", "Reporter REF|Cy3|Cy5|Cy3|Cy5", *rows)
    assert read(dyes).samples == list("abcd")


def test_statistics_that_a_star_takes_are_pointed_out(read):
    content = text(f"{PCL[0]}|mean", *(f"{line}|0.5" for line in GENES))
    with pytest.warns(DataWarning, match="also matches 'mean'"):
        assert read(content, value_columns="*").samples[-1] == "mean"
