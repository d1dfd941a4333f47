"""Where a table leaves its layout in doubt, something true is said, and otherwise nothing."""

import gzip

import numpy as np
import pandas as pd
import pytest

from cocadask.errors import DataWarning, InputError

COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(500, (30, 6)),
    pd.Index([f"G{i}" for i in range(30)], name="id"),
    [f"liver{i}" for i in range(6)],
)


def headless(first, table=COUNTS):
    return table.rename(index={"G0": first}).to_csv(sep="\t", header=False)


@pytest.mark.parametrize("options", [{}, {"samples_in": "rows"}, {"value_columns": "*"}])
@pytest.mark.parametrize("first", ["TP53", "7157", "MAX", "age", "Total"])
def test_a_first_row_of_data_is_refused(read, first, options):
    with pytest.raises(InputError, match="numbers where a header should be"):
        read(headless(first), **options)


def test_names_that_share_a_prefix_with_the_first_cell_show_it_to_be_data(read):
    table = COUNTS.rename(index=lambda name: f"gene-{name}")
    with pytest.raises(InputError, match="numbers where a header should be"):
        read(table.rename(index={"gene-G0": "gene-AAAS"}).to_csv(header=False))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (headless("geneA"), {}),
        (headless("hypothetical protein"), {}),
        (headless("protein kinase inhibitor, lipid"), {}),
        (headless("TP53"), {"name_column": "1"}),
        ("TP53,512,Filtered,498,505\nMYC,1,2,3,4\nEGFR,5,6,7,8\n", {}),
    ],
    ids=range(5),
)
def test_a_first_row_that_may_be_data_is_pointed_out(read, content, options):
    with pytest.warns(DataWarning, match="was read as the header"):
        read(content, **options)


@pytest.mark.parametrize(
    "corner",
    ["", "ID", "ID_REF", "Genes", "ORF", "Probe Set ID", "GeneSymbol", "Protein.Group", "m/z", "X"],
)
def test_samples_may_be_named_by_numbers(read, corner):
    assert read(COUNTS.set_axis(range(6), axis=1).rename_axis(corner).to_csv()).samples[0] == "0"


@pytest.mark.parametrize(
    "content",
    ["A1BG\t12x\nA2M\t5\nACTB\t7\n__no_feature\t3\n", "ENSG01\t12x\nENSG02\t5\nENSG03\t7\n"],
)
def test_a_bad_first_count_in_a_file_without_a_header(read, content):
    with pytest.warns(DataWarning, match="no header.*'12x' on line 1 is no number") as caught:
        read(content)
    assert len(caught) == 1
    assert read("gene\tKO1\n" + content.partition("\n")[2]).samples == ["KO1"]


@pytest.mark.parametrize("top", ["ENSG01\t\n", "Counts of KO1\t\n"])
def test_a_title_or_an_empty_count_in_a_file_without_a_header(read, top):
    with pytest.raises(InputError, match="If the file has no header"):
        read(top + "ENSG02\t5\nENSG03\t7\nENSG04\t7\n")


@pytest.mark.parametrize(("word", "n_words"), [("Filtered", 20), ("BQL", 25), ("n.d.", 30)])
@pytest.mark.parametrize("options", [{}, {"value_columns": "liver*"}, {"samples_in": "rows"}])
@pytest.mark.parametrize("position", [0, 5])
def test_a_mostly_missing_sample_is_named(read, word, n_words, options, position):
    table = COUNTS.astype(object)
    table.iloc[:n_words, position] = word
    with pytest.warns(DataWarning, match=f"'liver{position}' were read as annotations.*{word}"):
        read(table.to_csv(), **options)


@pytest.mark.parametrize("heading", ["First.Protein.Description", "GeneTitle", "GO annotations"])
@pytest.mark.parametrize("cell", ["", "NA"])
def test_an_empty_annotation_is_no_sample(read, heading, cell):
    data = read(COUNTS.assign(**{heading: cell}).to_csv())
    assert (data.samples, len(data.of_features)) == (list(COUNTS), 1)


def test_an_empty_column_of_unknown_kind_is_named(read):
    with pytest.warns(DataWarning, match="no values for 'Pathway'"):
        read(COUNTS.assign(Pathway="").to_csv())


@pytest.mark.parametrize(
    "form", ["ACH-{:06}", "GSM{}", "SAMN{:08}", "NA{:05}", "Patient_A{}", "TCGA-02-{:04}"]
)
def test_rows_that_are_plainly_samples(read, form):
    table = COUNTS.set_axis(map(form.format, range(30))).set_axis(range(7150, 7156), axis=1)
    with pytest.warns(DataWarning, match=r"samples in rows.*--samples-in\) 'rows'"):
        read(table.to_csv())
    assert len(read(table.to_csv(), samples_in="rows").samples) == 30


def test_only_a_file_that_stops_short_is_called_truncated(read):
    content = COUNTS.to_csv()
    packed = gzip.compress(content.encode())
    for cut in (content[:-9], packed[:-20]):
        with pytest.raises(InputError, match="truncated"):
            read(cut)
    for whole in (
        content + "Exported on Monday\n",
        content.replace("G3,", "G3\nG3b,"),
        packed[:-8] + b"\0\0\0\0" + packed[-4:],
        "#1.2\n1\t1\nName\tDescription\ta\ng\t\t1\nh\t\t2\n",
    ):
        with pytest.raises(InputError) as refusal:
            read(whole)
        assert "truncated" not in str(refusal.value)


def late(heading, cell):
    """A last column that has its first number far beyond the first rows."""
    table = pd.concat([COUNTS] * 75, ignore_index=True).rename(index="G{}".format).astype(object)
    table.iloc[:2200, -1] = cell
    return table.rename(columns={"liver5": heading}).to_csv()


@pytest.mark.parametrize("heading", ["NoGene", "KO_gene"])
def test_a_sample_that_begins_empty_is_read(read, heading):
    assert read(late(heading, "")).samples[-1] == heading


def test_an_annotation_that_begins_empty_and_goes_on_like_a_sample(read):
    with pytest.warns(DataWarning, match=r"'no_name' holds numbers.*--value-columns\) '\*'"):
        read(late("no_name", ""))
    assert len(read(late("no_name", ""), value_columns="*").samples) == 6
    assert len(read(late("no_name", ""), annotation_columns="no_name").samples) == 5


@pytest.mark.parametrize("word", ["BLQ", "No data"])
def test_a_sample_that_begins_with_any_word_is_named(read, word):
    with pytest.warns(DataWarning, match=f"'liver5' were read as annotations.*{word}"):
        read(late("liver5", word))
    assert len(read(late("liver5", word), annotation_columns="liver5").samples) == 5


@pytest.mark.parametrize("first", ["sample_A", "geneKO_a"])
def test_a_first_sample_is_not_taken_for_names(read, first):
    table = COUNTS.set_axis([first, "sample_B", "geneKO_b", *"xyz"], axis=1)
    assert read(table.to_parquet(index=False)).samples == list(table)
    with pytest.warns(DataWarning, match="headed like a sample.*--name-column"):
        assert read(table.to_csv(index=False)).samples == list(table)
    assert len(read(table.to_csv(index=False), name_column="1").samples) == 5
    named = table.rename(columns={first: "entrez_key"})
    assert len(read(named.to_parquet(index=False)).samples) == 5
