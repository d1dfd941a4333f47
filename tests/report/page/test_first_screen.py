"""Each program's line, and the two heatmaps."""

import base64
import tarfile
from io import BytesIO

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from released.expected import FIXTURES

import cocadask

HOSTILE = "<script>alert(1)</script>_set"


@pytest.fixture(scope="module")
def report(programs, page):
    return page(programs, gene_sets={HOSTILE: ["G0", "G4", "G5", "G6"], "other": ["G10", "G30"]})


def cells(row):
    return [" ".join(cell.split()) for cell in row]


def test_a_line_says_what_a_program_is(programs, report):
    stored = cocadask.open_dataset(programs)
    first, second = map(cells, report.tables["overview"][1:])
    order = np.argsort(-stored.membership.values[0])
    symbols = np.where(stored.symbol == "---", stored.feature, stored.symbol)[order]
    assert first[1] == ", ".join(list(dict.fromkeys(symbols))[:6]) + " ↓ G8"
    assert first[2].startswith(f"{HOSTILE} 4 of 4, q = 0.0009")  # 2 * 35 / C(39, 4).
    assert first[3].startswith("liver (tissue, ")
    assert second[2] == "none"
    assert second[3].startswith("lung (tissue, ")
    assert "script" not in {tag for tag, _ in report.tags}


def test_programs_by_categories_has_the_mean_standard_scores(programs, report):
    stored = cocadask.open_dataset(programs).load()
    means = ((stored.scores - stored.scores.mean("sample")) / stored.scores.std("sample")).groupby(
        "tissue"
    )
    header, *rows = map(cells, report.tables["means"])
    assert header == ["", "liver (30)", "lung (30)", "skin (30)"]
    shown = [[float(cell.replace("\N{MINUS SIGN}", "-")) for cell in row[1:]] for row in rows]
    assert_allclose(shown, means.mean().transpose("component", ...), atol=0.051)


def test_the_heatmap_is_red_where_a_program_is_high(report):
    (source,) = [image["src"] for image in report.images if image["alt"].endswith("program 1")]
    pixels = np.array(Image.open(BytesIO(base64.b64decode(source.split(",")[1]))).convert("RGB"))
    redness = pixels[..., 0].astype(int) - pixels[..., 2]
    assert redness.shape == (9, 90)
    in_liver, elsewhere = redness[:, :30].mean(axis=1), redness[:, 30:].mean(axis=1)
    assert np.sign(in_liver).tolist() == np.sign(-elsewhere).tolist() == [1] * 8 + [-1]
    assert any(image["alt"] == "Each sample's age" for image in report.images)


def test_a_caution_stands_on_its_own_line(batched, page):
    rows = [cells(row) for row in page(batched).tables["overview"][1:]]
    assert sorted((row[3], "(batch, " in row[2]) for row in rows) == [
        ("", False),
        ("Possible batch effect", True),
    ]


def test_a_result_of_the_first_release_gets_what_it_has(page, tmp_path):
    with tarfile.open(FIXTURES / "release-1.0.0.tar.xz") as archive:
        members = [member for member in archive if "top.zarr" in member.name]
        archive.extractall(tmp_path, members, filter="data")
    found = page(tmp_path / "top.zarr", gene_sets={"module": [f"p{i}" for i in range(5)]})
    assert "stored without the values for a heatmap" in found.text
    assert "Membership" not in found.text
    assert "means" in found.tables
    assert cells(found.tables["overview"][1])[2].startswith("module")
    with pytest.raises(cocadask.InputError, match="Fit again"):
        cocadask.plot.heatmap(tmp_path / "top.zarr")


def test_the_regulons_of_real_data_are_named(shared, page):
    folder = shared / "data" / "programs"
    result = cocadask.programs(folder / "ecoli_rnaseq.tsv.gz", 10, top=500)
    found = page(result, gene_sets=folder / "ecoli_regulons.gmt")
    assert {"Fur", "CysB"} <= {row[2].split(" ")[0] for row in found.tables["overview"]}
