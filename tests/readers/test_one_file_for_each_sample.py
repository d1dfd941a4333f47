"""The output of counting programs, globs, and configs that name such files."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cocadask
from cocadask.errors import DataWarning, InputError
from cocadask.jobs.config import read_config
from cocadask.options.reading import Reading
from cocadask.readers.files import read_files
from cocadask.readers.listing import input_files

TALLIES = "".join(f"N_{kind} 9 9 9\n" for kind in ("unmapped", "multimapping", "noFeature"))
# The path of a sample's file, its top, a row, and its end.
PROGRAMS = {
    "salmon": ("{}/quant.sf", "Name Length EffectiveLength TPM NumReads\n", "{} 90 7.5 0.5 {}", ""),
    "kallisto": (
        "{}/abundance.tsv",
        "target_id length eff_length est_counts tpm\n",
        "{} 90 7.5 {} 0.5",
        "",
    ),
    "RSEM": (
        "{}.genes.results",
        "gene_id transcript_id(s) length effective_length expected_count TPM FPKM\n",
        "{} t,u 90 7.5 {} 0.5 0.25",
        "",
    ),
    "HTSeq": ("{}.htseq.txt", "", "{} {}", "__no_feature 9\n__ambiguous 9\n"),
    "HTSeq with symbols": ("{}_counts.txt", "", "{} SYMBOL {}", "no_feature  9\n"),
    "STAR": ("{}_ReadsPerGene.out.tab", TALLIES, "{} {} 0 0", ""),
    "GDC": (
        "{}.tsv",
        "# gene-model\ngene_id gene_name unstranded stranded_first stranded_second tpm_unstranded "
        "fpkm_uq_unstranded\nN_unmapped  9 9 9  \n",
        "{} SYMBOL {} 0 0 0.5 0.5",
        "",
    ),
    "a count": ("{}.txt", "gene Count\n", "{} {}", ""),
    "a GEO table": ("{}.txt", "ID_REF VALUE ABS_CALL DETECTION_P-VALUE\n", "{} {} P 0.5", ""),
    "an unknown heading": ("{}/out/table.txt", "gene Menge\n", "{} {}", ""),
    "featureCounts": ("{}.txt", "Geneid Length NAME\n", "{} 90 {}", ""),
}
VALUES = np.random.default_rng(0).integers(100, size=(3, 4))
GENES = ["g1", "g2", "g3", "g4"]


def write(folder, program, names=("liver", "lung", "skin"), values=VALUES):
    place, top, row, end = PROGRAMS[program]
    paths = [folder / place.format(name) for name in names]
    for name, path, counts in zip(names, paths, values, strict=True):
        rows = "".join(row.format(f"g{i}", count) + "\n" for i, count in enumerate(counts, 1))
        path.parent.mkdir(parents=True, exist_ok=True)
        text = (top.replace("NAME", name) + rows + end).replace(" ", "\t")
        path.write_text(text.replace("#\t", "# "))
    return paths


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_file_is_one_sample(read, tmp_path, program):
    data = read(*write(tmp_path, program), block_bytes=100)
    assert (data.samples, data.features, data.of_samples) == (["liver", "lung", "skin"], GENES, {})
    assert_array_equal(data.values, VALUES)


def test_another_measure_can_be_chosen(read, tmp_path):
    data = read(*write(tmp_path, "salmon"), value_columns="TPM")
    assert (data.samples[0], np.unique(data.values).tolist()) == ("liver", [0.5])
    assert not read(*write(tmp_path, "STAR"), value_columns="stranded_second").values.any()


def test_a_first_value_that_is_missing_is_no_header(read):
    assert read("g1\tNA\ng2\t5\n").features == ["g1", "g2"]


def test_different_measures_are_not_mixed(read):
    with pytest.raises(InputError, match=r"'TPM', and .* has 'FPKM'"):
        read("gene,TPM\ng,1\n", "gene,FPKM\ng,2\n")
    with pytest.raises(InputError, match="one sample, with the measures 'Area', 'Height'"):
        read("id,Area,Height\ng,1,2\n")
    with pytest.raises(InputError, match="one sample, with the measures 'S1_count', 'S1_TPM'"):
        read("id,S1_count,S1_TPM\ng,1,2\n")


@pytest.mark.slow
def test_memory_is_flat_as_files_are_added(tmp_path):
    class Discard:
        block_bytes = 2**12

        def append(self, block, along):
            assert along == "sample"  # Whole features would visit every file for every block.

    paths = write(tmp_path, "HTSeq", [f"s{i}" for i in range(16)], np.ones((16, 1000), int))

    def peak(n_files):
        tracemalloc.start()
        try:
            read_files(input_files(paths[:n_files], None), Reading(), Discard())
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # For the imports.
    # The names of the added files' features would take 750 kB in every attempt. What the threads of
    # other tests' clusters allocate is counted too, but only now and then.
    bound = peak(3) + 350_000
    assert any(peak(16) < bound for _ in range(4))


def test_a_glob_is_an_input_whose_files_all_count(tmp_path):
    values = np.random.default_rng(0).normal(size=(9, 4))
    write(tmp_path, "salmon", [f"s{i}" for i in range(8)], values[:8])
    arguments = str(tmp_path / "*" / "quant.sf"), 1, 2
    result = cocadask.fit(*arguments, output=tmp_path / "fit.zarr")
    assert_array_equal(result.scores, cocadask.fit(values[:8], 1, 2).scores)
    write(tmp_path, "salmon", ["s8"], values[8:])
    with pytest.raises(InputError, match="--force"):
        cocadask.fit(*arguments, output=tmp_path / "fit.zarr")
    with pytest.raises(InputError, match="No file matches"):
        cocadask.fit(str(tmp_path / "*.absent"))


def test_a_config_with_a_glob_and_no_break_spaces(tmp_path):
    folder = tmp_path / "study [1]"
    paths = write(folder, "salmon")
    text = 'input:\xa0"*/quant.sf"\noutput\xa0: a\xa0b\xa0\nanalysis:\n\xa0\xa0top:\xa03\n'
    (folder / "job.yaml").write_text(text, encoding="utf-8")
    config = read_config(str(folder / "job.yaml"))
    assert config.inputs == list(map(str, paths))
    assert (config.output.name, config.analysis.features.top) == ("a\xa0b", 3)


def test_the_paths_of_a_linked_config_start_from_its_target(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "real" / "job.yaml").write_text("input: a.tsv\noutput: out\n")
    (tmp_path / "job.yaml").symlink_to(tmp_path / "real" / "job.yaml")
    (tmp_path / "a.tsv").touch()
    with pytest.raises(InputError, match=r"real/a\.tsv does not exist.*is a link"):
        read_config(str(tmp_path / "job.yaml"))
    (tmp_path / "real" / "a.tsv").touch()
    assert read_config(str(tmp_path / "job.yaml")).inputs == [str(tmp_path / "real" / "a.tsv")]


def test_a_sample_table_with_two_plausible_keys(read, saved):
    table = saved("run_order,sample_id,group\n1,2,u\n2,3,v\n3,1,w\n")
    with pytest.warns(DataWarning, match="joined by 'sample_id', but 'run_order'"):
        data = read("id,1,2,3\ng,4,5,6\n", sample_table=table)
    assert data.of_samples["group"] == ["w", "u", "v"]


def test_inputs_may_move_unless_their_folders_name_the_samples(tmp_path):
    values = np.random.default_rng(0).integers(100, size=(8, 6))
    write(tmp_path / "first", "salmon", list("abcdefgh"), values)

    def fit(folder, **more):
        pattern = str(tmp_path / folder / "*" / "quant.sf")
        return cocadask.fit(pattern, 1, 2, output=tmp_path / "out.zarr", **more)

    created = fit("first").provenance["created"]
    moved = (tmp_path / "first").rename(tmp_path / "second")
    assert fit("second").provenance["created"] == created
    (moved / "h").rename(moved / "z")
    with pytest.raises(InputError, match="force"):
        fit("second")
    assert fit("second", force=True).sample.values[-1] == "z"
    listed = cocadask.fit(sorted(moved.glob("*/quant.sf")), 1, 2)
    assert listed.sample.values.tolist() == list("abcdefgz")


def test_a_first_name_is_told_from_a_heading(read):
    assert read("gene-ACTB\t7\ngene-TP53\t5\n").features == ["gene-ACTB", "gene-TP53"]
    with pytest.raises(InputError, match="numbers where a header should be"):
        read("miRNA\t1001\nlet-7a\t5\nmiR-21\t6\n")


def test_suffixes_in_capitals_are_no_part_of_the_name(read, tmp_path):
    (path := tmp_path / "KO1.htseq.TXT").write_text("g1\t3\ng2\t5\n")
    assert read(path).samples == ["KO1"]


def test_rsem_with_credibility_intervals_is_one_sample(read):
    bounds = ("ci_lower_bound", "ci_upper_bound", "coefficient_of_quartile_variation")
    headings = ["expected_count", "TPM", "FPKM", "posterior_mean_count", "pme_TPM"]
    headings += [f"{unit}_{bound}" for unit in ("TPM", "FPKM") for bound in bounds]
    rows = [["gene_id", *headings], *([f"g{i}", f"{i}.00", *["0.25"] * 10] for i in range(3))]
    assert read("\n".join(map("\t".join, rows))).values.tolist() == [[0, 1, 2]]
