"""Long, raw and framed tables are refused by name, and matrices that resemble them are not."""

import textwrap
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError


def matrix(n_genes=12, n_samples=6):
    values = np.random.default_rng(0).lognormal(3, 1, (n_genes, n_samples)).round(2)
    genes, samples = [f"g{i:04}" for i in range(n_genes)], [f"s{i:02}" for i in range(n_samples)]
    return pd.DataFrame(values, pd.Index(genes, name="gene"), pd.Index(samples, name="sample"))


def melted(wide, value="value"):
    return wide.melt(value_name=value, ignore_index=False).reset_index()


def pivoted(read, path, **options):
    """Follow the advice, and read the file that it writes."""
    with pytest.raises(InputError, match="long table") as refusal:
        read(path, **options)
    with chdir(path.parent):
        exec(textwrap.dedent(str(refusal.value).split("\n", 1)[1]), {})
    return read(path.with_name("long_wide.csv"))


WRITERS = {
    "long.csv": lambda long, path: long.to_csv(path, index=False),
    "long.numbered.csv": lambda long, path: long.to_csv(path),
    "long.tsv.gz": lambda long, path: long.to_csv(path, sep="\t", index=False),
    "long.headless.tsv": lambda long, path: long.to_csv(path, sep="\t", index=False, header=False),
    "long.titled.csv": lambda long, path: path.write_text("Results\n" + long.to_csv(index=False)),
    "long.unnamed.csv": lambda long, path: (
        long.set_index(["gene", "sample"]).rename_axis([None, None]).to_csv(path)
    ),
    "long.value_first.csv": lambda long, path: long.iloc[:, ::-1].to_csv(path, index=False),
    "long.commas.csv": lambda long, path: long.to_csv(path, sep=";", decimal=",", index=False),
    "long.utf16.txt": lambda long, path: long.to_csv(
        path, sep="\t", encoding="utf-16", index=False
    ),
    "long.keyed.csv": lambda long, path: long.set_axis(long.gene + long["sample"]).to_csv(path),
    "long.marked.csv": lambda long, path: long.to_csv(path, encoding="utf-8-sig", index=False),
    "long.xlsx": lambda long, path: long.to_excel(path, index=False),
    "long.parquet": lambda long, path: long.to_parquet(path),
    "long.indexed.parquet": lambda long, path: long.set_index(["gene", "sample"]).to_parquet(path),
}


@pytest.mark.filterwarnings("ignore:.*holds fractions")
@pytest.mark.parametrize("name", WRITERS)
def test_the_lines_that_pivot_a_long_table_work(read, tmp_path, name):
    WRITERS[name](melted(wide := matrix()), tmp_path / name)
    data = pivoted(read, tmp_path / name)
    assert (data.samples, data.features) == (list(wide), list(wide.index))
    assert_array_equal(data.values.T, wide)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cocadask.DataWarning")
@settings(max_examples=settings().max_examples // 2)
@given(
    n_genes=st.sampled_from([10, 2100]),
    n_samples=st.integers(3, 5),
    of_genes=st.integers(0, 6),
    of_samples=st.integers(0, 6),
    remarks=st.lists(st.sampled_from(["q-value", "score", "mz", "snr", "note"]), unique=True),
    order=st.sampled_from(["gene", "sample", "random"]),
    is_sample_first=st.booleans(),
)
def test_a_long_table_of_any_width_and_order(
    read,
    tmp_path_factory,
    n_genes,
    n_samples,
    of_genes,
    of_samples,
    remarks,
    order,
    is_sample_first,
):
    rng, long = np.random.default_rng(0), melted(wide := matrix(n_genes, n_samples), "Intensity")
    for key, count in (("gene", of_genes), ("sample", of_samples)):
        codes = long[key].factorize()[0]
        for i in range(count):
            cells = rng.normal(size=codes.max() + 1) if i % 3 else rng.choice(list("uv"), n_genes)
            long[f"{key[0]}_trait_{'abcdef'[i]}"] = cells[codes]
    for heading in remarks:
        long[heading] = "fine" if heading == "note" else rng.random(len(long))
    if is_sample_first:
        long.insert(0, "sample", long.pop("sample"))
    long = long.sample(frac=1, random_state=0) if order == "random" else long.sort_values(order)
    long.to_csv(path := tmp_path_factory.mktemp("long") / "long.csv", index=False)
    assert_array_equal(pivoted(read, path).values.T, wide)


@pytest.mark.filterwarnings("ignore:.*stand among the values")
def test_a_sample_may_be_two_columns_or_a_number_and_pairs_may_be_absent(read, tmp_path):
    long, path = melted(wide := matrix(2100, 6)), tmp_path / "long.csv"
    number = long.pop("sample").str[1:].astype(int)
    long.assign(diet=np.where(number < 3, "fat", "lean"), rate=number % 3 / 10).to_csv(path)
    assert_array_equal(pivoted(read, path).values.T, wide)
    long.assign(hour=number)[["gene", "hour", "value"]].to_csv(path, index=False)
    with pytest.raises(InputError, match=r"(?s)long table.*'gene' and 'hour'.*values='value'"):
        read(path)
    melted(matrix(60, 40)).sample(frac=0.2, random_state=0).to_csv(path, index=False)
    assert np.isfinite(pivoted(read, path).values).sum() == 480


def visits(n_genes):
    table = matrix(24, n_genes).rename(columns=lambda name: f"ENSG0000{name[1:]}")
    table.insert(0, "visit", ["before", "during", "after"] * 8)
    return table.set_axis(pd.Index([f"P{i // 3}" for i in range(24)], name="patient"))


@pytest.mark.filterwarnings("ignore:.*repeats the sample names")
def test_patients_at_several_visits_are_a_matrix(read):
    table = visits(8).assign(total_reads=np.arange(24) + 0.5)
    assert read(table.to_csv(), samples_in="rows").values.shape == (24, 9)
    table = table.set_axis(["visit", *"abcdefgh", "total_reads"], axis=1)
    with pytest.warns(DataWarning, match="long table.*but was read as a matrix"):
        read(table.to_csv(), samples_in="rows")
    with pytest.raises(InputError, match=r"matrix after all, give annotation_columns .* 'visit'"):
        read(visits(2).to_csv(), samples_in="rows")
    for few in (table, visits(2)):
        assert len(read(few.to_csv(), samples_in="rows", annotation_columns="visit").samples) == 24


@pytest.mark.parametrize("n_samples", [1, 3, 8])
def test_bins_of_chromosomes_and_probes_of_genes_are_matrices(read, n_samples):
    table = matrix(60, n_samples).reset_index(drop=True)
    starts = np.tile(np.arange(20) * 1000, 3)
    places = {"chr": np.repeat(["chr1", "chr2", "chr3"], 20), "start": starts, "end": starts + 1000}
    bins = pd.concat([pd.DataFrame(places), table], axis=1)
    assert read(bins.to_csv(index=False)).values.shape == (n_samples, 60)
    table.insert(0, "gene", [f"g{i // 3}" for i in range(60)])
    table.insert(1, "chr", [f"chr{i // 12}" for i in range(60)])
    assert read(table.to_csv(index=False)).values.shape == (n_samples, 60)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("TYPE\ttext\ttext\nFEPARAMS\tProtocol_Name\tScan_Date\nDATA\ta\tb\n", "Agilent.*limma"),
        (
            "<Header>\r\nFileVersion,1.7\r\n</Header>\r\n\r\n<Code_Summary>\r\n",
            "NanoString.*nSolver",
        ),
        ("<Header>,,\nFileVersion,1.7,\n</Header>,,\n", "NanoString"),
        ('ATF\t1.0\n1\t3\n"Type=GenePix Results 3"\nID\tF635\tB635\ng\t1\t2\n', "GenePix"),
        ("Begin Header\n\tversion\t5.6\n", "ImaGene"),
        ("[CEL]\nVersion=3\n\n[HEADER]\nCols=712\n", "Affymetrix CEL"),
        (b"@\0\0\0\4\0\0\0\xc8\2\0\0", "raw Affymetrix"),
        (b"IDAT\3\0\0\0\0\0\0\0", "raw Illumina"),
    ],
)
def test_an_instruments_file_is_named(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert "truncated" not in str(refusal.value)


@pytest.mark.parametrize("n_samples", [8, 2100])
@pytest.mark.parametrize("samples_in", [None, "rows"])
def test_rows_of_limits_below_the_samples(read, n_samples, samples_in):
    samples = matrix(n_samples).rename_axis("Assay")
    names = ["LOD", "Missing Data freq.", "Normalization"]
    limits = pd.DataFrame(
        [[0.5] * 6, ["5%"] * 6, ["IPC"] * 6], pd.Index(names, name="Assay"), samples.columns
    )
    content = pd.concat([samples, limits]).to_csv()
    with pytest.raises(InputError, match=rf"Olink.*--annotation-rows\) '{','.join(names)}'"):
        read(content, samples_in=samples_in)
    data = read(content, samples_in="rows", annotation_rows=",".join(names))
    assert_array_equal(data.values, samples)
    assert data.of_features["LOD"] == limits.iloc[0].tolist()


@pytest.mark.parametrize("name", ["Lod", "LOQ", "LOD (NPX)", "Plate_LOD"])
def test_limits_in_other_spellings(read, name):
    content = matrix().rename(index={"g0011": name}).to_csv()
    with pytest.raises(InputError, match="hold limits"):
        read(content, samples_in="rows")
    assert len(read(content, samples_in="rows", annotation_rows=name).samples) == 11
    assert read(content, samples_in="columns").features[-1] == name


@pytest.mark.parametrize("gene", ["g0003", "g0011"])
def test_a_gene_may_be_called_lod(read, gene):
    assert "LOD" in read(matrix().rename(index={gene: "LOD"}).to_csv()).features


def test_sites_of_genes_in_a_few_samples_are_a_matrix(read):
    table = matrix(40, 3).set_axis([f"g{i // 4}" for i in range(40)]).rename_axis("gene")
    table.insert(0, "site", list("STUV") * 10)
    with pytest.warns(DataWarning, match="but was read as a matrix"):
        assert len(read(table.to_csv()).samples) == 3
    named = table.reset_index().rename(index="site{}".format)
    for columns in (list(named), ["gene", "site", "s00"]):
        assert len(read(named[columns].to_csv()).features) == 40
    assert len(read(named.rename(columns={"site": "cell_type"}).to_csv()).samples) == 3
