"""Tables that hold more than samples: other measures, labels, and columns in doubt."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError

RNG = np.random.default_rng(0)
GENES = pd.Index([f"N{i}x" for i in range(40)], name="id")
SAMPLES = ["ctrl_1", "ctrl_2", "drug_1", "drug_2"]


def frame(values, columns=SAMPLES):
    return pd.DataFrame(values, GENES, columns)


def signals(columns=SAMPLES):
    return frame(RNG.lognormal(6, 1, (40, len(columns))), columns)


SIGNAL, OTHER = signals(), signals()
SHARES, COUNTS = frame(RNG.uniform(size=(40, 4))), frame(RNG.integers(1, 30, (40, 4)))


def table(measures, interleaved=False):
    """The frames side by side, each headed by its pattern with a sample's name for the star."""
    parts = [
        part.set_axis([p.replace("*", s) for s in part], axis=1) for p, part in measures.items()
    ]
    whole = pd.concat(parts, axis=1)
    if interleaved:
        whole = whole.iloc[:, np.arange(whole.shape[1]).reshape(len(parts), -1).T.ravel()]
    return whole.to_csv(sep="\t")


AMBIGUOUS = {
    "suffixes": {"* Intensity": SIGNAL, "* Spectral Count": COUNTS},
    "one within another": {"* Intensity": SIGNAL, "* MaxLFQ Intensity": OTHER},
    "prefixes": {"Intensity *": SIGNAL, "LFQ intensity *": OTHER, "Peptides *": COUNTS},
    "alike in kind": {"*_TPM": SIGNAL, "*_FPKM": OTHER},
    "unknown words": {"*.Menge": SIGNAL, "*.Anzahl": COUNTS},
    "no separator": {"*Signal": SIGNAL, "*Area": OTHER},
    "one unknown word": {"cov.*": SIGNAL, "FPKM.*": OTHER},
    "normalised": {"*_raw": SIGNAL, "*_norm": OTHER},
    "transformed": {"*_vst": SIGNAL, "*_rlog": OTHER},
    "brackets": {"* Area [mm]": SIGNAL, "* Height [mm]": OTHER},
}


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("kind", AMBIGUOUS)
def test_several_measures_are_listed_and_each_can_be_read(read, kind, interleaved):
    measures = AMBIGUOUS[kind]
    text = table(measures, interleaved)
    with pytest.raises(InputError, match="--value-columns") as refusal:
        read(text)
    for pattern, expected in measures.items():
        assert repr(pattern) in str(refusal.value)
        data = read(text, value_columns=pattern)
        assert (data.samples, data.of_features) == (SAMPLES, {})
        assert_array_equal(data.values.T, expected)
    assert len(read(text, value_columns="*").samples) == 4 * len(measures)


@pytest.mark.parametrize(
    "measures",
    [
        {"AVG_Signal-*": SIGNAL, "Detection Pval-*": SHARES},
        {"*": SIGNAL, "*.Pval": SHARES},
        {"*_beta": SIGNAL, "*_detP": OTHER},
        {"*.AVG_Signal": SIGNAL, "*.Avg_NBEADS": COUNTS, "*.BEAD_STDERR": OTHER},
    ],
)
def test_a_measure_is_told_from_the_remarks_on_it(read, measures):
    with pytest.warns(DataWarning, match="Only .* was read"):
        data = read(table(measures, interleaved=True))
    assert data.samples == SAMPLES
    assert_array_equal(data.values.T, SIGNAL)


@pytest.mark.parametrize(
    "patterns",
    [
        ("*_tumour", "*_normal"),
        ("SD_*", "WKY_*"),
        ("*", "*_FLAG"),
        ("count_A_*", "count_B_*"),
        ("*_P_count", "*_M_count"),
        ("LOG_SD_*", "LOG_YPD_*"),
        ("STD_CV_*", "HFD_CV_*"),
        ("*_tum_TPM", "*_norm_TPM"),
    ],
)
def test_paired_samples_are_samples(read, patterns):
    assert len(read(table(dict(zip(patterns, (SIGNAL, OTHER), strict=True)))).samples) == 8


def test_measures_are_found_in_a_wide_table(read):
    headings = [f"s{i}_{measure}" for i in range(400) for measure in ("TPM", "FPKM")]
    with pytest.raises(InputError, match=r"'\*_TPM', '\*_FPKM'"):
        read(",".join(["id", *headings]) + "\ng" + ",1.5" * 800)


def test_columns_that_differ_only_in_size_are_kept_with_a_warning(read):
    with pytest.warns(DataWarning, match=r"'\*_u', '\*_v' differ in size"):
        assert len(read(table({"*_u": SIGNAL, "*_v": OTHER * 1000})).samples) == 8


def test_a_pattern_takes_no_summary_and_no_longer_pattern(read):
    whole = table({"* Count": COUNTS, "* Unique Count": COUNTS // 2})
    whole = whole.replace("\n", "\t7\n").replace("\t7", "\tCombined Count", 1)
    for pattern in ("* Count", "*Count", "Count"):
        assert read(whole, value_columns=pattern).samples == SAMPLES
    with pytest.raises(InputError, match=r"matches 'Area \*'.*'\* Count'"):
        read(whole, value_columns="Area *")


def test_a_header_of_samples_over_measures(read):
    whole = (
        pd.concat({"beta": SHARES, "depth": COUNTS}, axis=1).swaplevel(axis=1).sort_index(axis=1)
    )
    text = whole.rename_axis(None).to_csv()
    with pytest.raises(InputError, match=r"'\* beta', '\* depth'"):
        read(text)
    data = read(text, value_columns="beta")
    assert data.samples == SAMPLES
    assert_array_equal(data.values.T, SHARES)


@pytest.mark.parametrize(
    ("lower", "names"), [(list("abcd"), list("abcd")), ([1, 2, 1, 2], ["u 1", "u 2", "v 1", "v 2"])]
)
def test_the_two_levels_of_a_pandas_header(read, lower, names):
    columns = pd.MultiIndex.from_arrays([list("uuvv"), lower], names=["group", "sample"])
    data = read(SIGNAL.set_axis(columns, axis=1).to_csv())
    assert (data.samples, data.features) == (names, list(GENES))
    assert data.of_samples["group"] == list("uuvv")
    assert_array_equal(data.values.T, SIGNAL)


@pytest.mark.parametrize("label", ["Dose", "mg"])
def test_a_row_of_numeric_labels(read, label):
    values = signals(list("abcdef"))
    header, body = values.to_csv().split("\n", 1)
    text = f"{header}\n{label},0,0,0,10,10,10\n{body}"
    with pytest.warns(DataWarning, match=f"'{label}' .*--annotation-rows"):
        read(text)
    data = read(text + "sex,f,m,f,m,f,m\n", annotation_rows=f"{label},sex")
    assert data.of_samples == {label: [0, 0, 0, 10, 10, 10], "sex": list("fmfmfm")}
    assert_array_equal(data.values.T, values)
    with pytest.raises(InputError, match="no row 'age'"):
        read(text, annotation_rows="age")


@pytest.mark.parametrize("place", [0, 4])
def test_counts_beside_the_samples_are_set_apart(read, place):
    whole = SIGNAL.copy()
    whole.insert(place, "hits", COUNTS.iloc[:, 0] % 6)
    whole.insert(place, "own hits", COUNTS.iloc[:, 1] % 5)
    with pytest.warns(DataWarning, match="'own hits', 'hits' stand apart"):
        assert read(whole.to_csv()).samples == SAMPLES


def test_a_column_unlike_the_runs_is_pointed_out(read):
    whole = SIGNAL.add_suffix(".mzML")
    whole.insert(0, "purity", SHARES.iloc[:, 0])
    with pytest.warns(DataWarning, match=r"'purity' were read as samples.*'\*.mzML'"):
        read(whole.to_csv())


def test_statistics_and_alternating_kinds_are_pointed_out(read):
    with pytest.warns(DataWarning, match="'drug_mean' were read as samples"):
        read(SIGNAL.assign(drug_mean=SIGNAL.mean(axis=1)).to_csv())
    whole = pd.concat([SIGNAL, SHARES.set_axis(list("wxyz"), axis=1)], axis=1)
    with pytest.warns(DataWarning, match="'w', 'x', 'y', 'z' were read as samples"):
        read(whole.iloc[:, [0, 4, 1, 5, 2, 6, 3, 7]].to_csv())


def test_a_sample_or_gene_with_the_name_of_an_annotation(read):
    assert read(signals(["Neg", "Pos", "Tx", "Mock"]).to_csv()).samples[1:3] == ["Pos", "Tx"]
    assert read(signals(["eve", "run", "ftz"]).to_csv(), samples_in="rows").features[1] == "run"
    text = signals(["Neg", "Mock", "Pos"]).to_csv()
    with pytest.warns(DataWarning, match="'Pos' were read as annotations"):
        read(text)
    assert read(text, value_columns="*").samples == ["Neg", "Mock", "Pos"]
    placed = SIGNAL.assign(Pos=np.arange(1, 41) * 1_000_003)
    assert list(read(placed.to_csv()).of_features) == ["Pos"]


def test_values_with_calls_and_names_in_the_second_column(read):
    text = "Description,Accession,7,call,8,call,9,call\nx y,g,1,P,2,A,3,P\ny z,h,4,A,5,A,6,P\n"
    with pytest.warns(DataWarning, match="'Accession'.*--name-column"):
        read(text.replace("Description", "Gene description"))
    for name in ("Accession", 2):
        data = read(text, name_column=name)
        assert (data.samples, data.features) == (["7", "8", "9"], ["g", "h"])
    with pytest.raises(InputError, match="no column 'Acc'"):
        read(text, name_column="Acc")


def test_regions_are_named_by_their_name_or_place(read):
    named = "#chr\tstart\tend\tname\ta\tb\nchr1\t5\t9\tu\t1\t2\nchr1\t20\t30\tv\t3\t4\n"
    assert read(named).features == ["u", "v"]
    data = read("chrom\tstart\tend\ta\tb\n1\t5\t9\t1\t2\n1\t20\t30\t3\t4\n")
    assert (data.features, data.samples) == (["1:5-9", "1:20-30"], ["a", "b"])


def test_the_row_numbers_of_a_filtered_table_are_not_names(read):
    filtered = SIGNAL.reset_index().iloc[::-2]
    with pytest.warns(DataWarning, match="row numbers, so the rows are named by 'id'"):
        assert read(filtered.to_csv()).features == list(filtered["id"])
    assert read(filtered.to_csv(), name_column=1).features[0] == "39"
    entrez = filtered.set_axis(filtered.index * 10_007)
    assert read(entrez.to_csv()).features[0] == "390273"


def test_points_that_may_mark_thousands_are_refused(read):
    with pytest.raises(InputError, match=r"line 2, column 2 .*'7\.612' may mark thousands"):
        read("id;a;b\ng;7.612;184\nh;43;2.724\n")
    for sound in ("g;7.612;184\nh;43;0.724", "g;7.612;184\nh;43;2.72", "g;7.612;0\nh;0;2.724"):
        assert read(f"id;a;b\n{sound}\n").values[0, 0] == 7.612


def test_a_stray_cell_in_a_numeric_annotation_is_named(read):
    text = "id,age,u,v\na,51,1,2\nb,63,3,4\nc,40y,5,6\nd,38,7,8\n"
    with pytest.warns(DataWarning, match="'age' holds numbers.*'40y' for 'c'"):
        read(text, samples_in="rows")


@pytest.mark.parametrize(
    ("corner", "rows", "columns"),
    [
        ("", ["u", "v"], ["ENSG00000141510", "ENSG00000146648"]),
        ("", ["GSM1", "GSM2"], ["u", "v"]),
        ("", ["u", "v"], ["TP53", "EGFR", "MYC", "RPL3", "KRT5", "OTHER"]),
        ("", ["S1", "S2"], ["G1", "G2"]),
        ("Patient ID", ["u", "v"], ["alanine", "citrate"]),
    ],
)
def test_a_table_that_lies_the_other_way(read, corner, rows, columns):
    whole = pd.DataFrame(1.5, pd.Index(rows, name=corner), columns)
    with pytest.warns(DataWarning, match="--samples-in"):
        assert read(whole.to_csv()).samples == columns
    assert read(whole.to_csv(), samples_in="rows").samples == rows
    assert read(whole.T.to_csv()).samples == rows


def test_a_small_archive_of_very_many_rows_is_refused(read, monkeypatch):
    monkeypatch.setattr("cocadask.readers.limits.ANY_LINES", 100)
    content = b"id,a,b\n" + b"g,1,2\n" * 5000
    assert len(read(content).features) == 5000
    with pytest.raises(InputError, match="limit for a compressed file"):
        read(gzip.compress(content))


@pytest.mark.parametrize(
    "headings",
    ["logFC AveExpr t P.Value adj.P.Val B", "logCPM F", "mz rt", "mzmed mzmin rtmed rtmax npeaks"],
)
def test_statistics_and_the_places_of_peaks_are_no_samples(read, headings):
    data = read(pd.concat([signals(headings.split()), SIGNAL], axis=1).to_csv())
    assert (data.samples, list(data.of_features)) == (SAMPLES, headings.split())
    assert read(signals(["B", "T", "RT", "F", "MZ"]).to_csv()).of_features == {}


def test_annotations_among_all_columns_are_pointed_out(read):
    text = SIGNAL.assign(Length=900).to_csv()
    with pytest.warns(DataWarning, match="also matches 'Length'"):
        assert read(text, value_columns="*").samples == [*SAMPLES, "Length"]
    assert read(text, value_columns="*", annotation_columns="Length").samples == SAMPLES


def test_norm_beside_a_bare_name_may_be_normal_tissue(read):
    with pytest.warns(DataWarning, match="were all read as samples"):
        assert len(read(table({"*": SIGNAL, "*_norm": OTHER})).samples) == 8
