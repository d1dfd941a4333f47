"""Files exactly as their authors saved them, against answers that were worked out elsewhere."""

import csv
import gzip
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from cocadask.errors import DataWarning, InputError
from cocadask.readers.side_tables.platform import read_platform

REFUSALS = {
    "series_matrix": "only a header",
    "gpl_annot": "annotates probes",
    "gpl_soft": "annotates probes",
    "anndata_zarr_zip": "no matrix X",
}


@pytest.fixture
def formats(shared):
    return shared / "data" / "formats"


def test_every_file_gives_its_expected_answer(formats, read, subtests):
    with (formats / "expected.tsv").open() as stream:
        answers = list(csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert answers
    for answer in answers:
        with subtests.test(answer["file"]):
            check_answer(read, formats / answer["file"], answer)


def check_answer(read, path, answer):
    if answer["note"].startswith("NO USABLE MATRIX"):
        with pytest.raises(InputError, match=REFUSALS[answer["kind"]]):
            read(path)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*turned into dates", DataWarning)
        data = read(path, samples_in="rows" if "samples_in_rows" in answer["kind"] else None)
    assert [data.samples[0], data.samples[-1]] == [answer["first_sample"], answer["last_sample"]]
    check_values(data, answer)


def check_values(data, answer):
    assert data.values.shape == (int(answer["n_samples"]), int(answer["n_features"]))
    assert data.features[0] == answer["first_feature"]
    assert data.features[-1] == answer["last_feature"]
    assert np.isnan(data.values).sum() == data.ingested.n_missing == int(answer["n_missing"])
    total = data.values[np.isfinite(data.values)].sum(dtype=np.float64)
    assert total == pytest.approx(float(answer["sum"]), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*human_cachexia.csv repeats the sample names")
def test_files_of_vendors_and_counting_programs(shared, read, subtests):
    folder = shared / "data" / "measures"
    with (folder / "expected.tsv").open() as stream:
        answers = list(csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert answers
    for answer in answers:
        options = options_of(answer)
        with subtests.test(answer["file"]):
            data = read(*(folder / name for name in answer["file"].split()), **options)
            check_values(data, answer)
            assert "batch" not in data.of_samples


NO_MATRIX = {
    "olink_wide": "limits and no samples, as in Olink's",
    "tidy_long": "long table",
    "agilent_feature_extraction": "Agilent Feature Extraction",
    "nanostring_rcc": "NanoString RCC",
}


def test_the_files_of_compendia(shared, read, subtests, monkeypatch):
    monkeypatch.chdir(folder := shared / "data" / "compendia")
    with (folder / "expected.tsv").open() as stream:
        answers = list(csv.DictReader(stream, delimiter="\t"))
    assert answers
    for answer in answers:
        files, options = [folder / name for name in answer["file"].split()], options_of(answer)
        with subtests.test(answer["file"]):
            if answer["kind"] in NO_MATRIX:
                with pytest.raises(InputError, match=NO_MATRIX[answer["kind"]]):
                    read(*files, **options)
            else:
                check_values(read(*files, **options), answer)
    with pytest.warns(DataWarning, match="samples in rows"):
        read(folder / "depmap_breadbox_expression.csv")


def options_of(answer):
    words = shlex.split(answer["options"])
    names = (flag[2:].replace("-", "_") for flag in words[::2])
    return dict(zip(names, words[1::2], strict=True))


@pytest.mark.parametrize("study", ["bladder", "chowdary", "nakayama", "khan", "tissues"])
def test_arrays_equal_what_pandas_reads(shared, read, study):
    path = shared / "data" / "arrays" / f"{study}.tsv.gz"
    table = path.with_name(f"{study}.samples.tsv")
    data = read(path, sample_table=table)
    expected = pd.read_csv(path, sep="\t", index_col=0, float_precision="round_trip")
    np.testing.assert_array_equal(data.values, expected.to_numpy().T)
    assert data.features == list(expected.index)
    labels = pd.read_csv(table, sep="\t", index_col=0).loc[data.samples]
    assert data.of_samples == labels.to_dict("list")


def test_characteristics_of_a_series_with_gaps(formats, read):
    data = read(formats / "GSE14520-GPL571_series_matrix.txt.gz")
    assert data.of_samples["Individual"][:2] == ["02-407A", "03-050A"]
    assert data.of_samples["Disease_state"].count("") == 2


def test_subsets_of_a_dataset(formats, read):
    data = read(formats / "GDS507.soft.gz")
    assert data.of_samples["disease_state"] == ["RCC"] * 9 + ["normal"] * 8
    assert data.of_samples["individual"][:3] == ["035", "023", "001"]
    assert data.of_features["IDENTIFIER"][0] == "PRPF8"


def test_categories_of_an_early_h5ad_file(formats, read):
    data = read(formats / "pbmc68k_reduced_anndata0.5.h5ad")
    assert data.values.dtype == np.float32
    assert data.of_samples["bulk_labels"][0] == "CD14+ Monocyte"


def test_a_cut_download_is_refused(formats, read):
    content = (formats / "GSE42872_series_matrix.txt.gz").read_bytes()
    lines = gzip.decompress(content).splitlines(keepends=True)
    for cut in (content[:200_000], b"".join(lines[:5000])):
        with pytest.raises(InputError, match="truncated"):
            read(cut)


def test_the_full_record_of_a_platform(shared):
    genes = list(read_platform(shared / "data" / "arrays" / "GPL96.txt.gz").values())
    assert len(genes) == 22_283
    assert genes.count(()) == 1288
    assert sum(len(symbols) > 1 for symbols in genes) == 862
    assert len({symbols for symbols in genes if len(symbols) == 1}) == 12_632


@pytest.mark.filterwarnings("ignore:.*turned into dates.*02-Sep")
@pytest.mark.parametrize(
    ("name", "n_probes", "n_blank", "n_several"),
    [("GPL97.annot.gz", 22_645, 9466, 754), ("GPL96_family.soft.gz", 319, 0, 7)],
)
def test_other_platform_files(formats, name, n_probes, n_blank, n_several):
    genes = list(read_platform(formats / name).values())
    assert (len(genes), genes.count(())) == (n_probes, n_blank)
    assert sum(len(symbols) > 1 for symbols in genes) == n_several
