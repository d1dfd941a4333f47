"""The manual's examples run, and its references are complete."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from click.testing import CliRunner

import cocadask
from cocadask.cli.commands import cocadask as group
from cocadask.options.queue import Queue
from cocadask.store.schema import KINDS

ROOT = Path(__file__).parents[1]
SITE = {ROOT / "docs" / name for name in ("index.md", "changelog.md")}  # Sphinx checks these.
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - SITE)]
BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.S | re.M)

# Files that pages tell the reader to bring, and the real ones that stand in for them.
SERIES = "GSE14520-GPL571_series_matrix.txt.gz"
DOWNLOADS = {
    SERIES: f"formats/{SERIES}",
    "GPL96.annot.gz": "arrays/GPL96.txt.gz",
    "brain_counts.tsv.gz": "programs/brain_counts.tsv.gz",
    "brain_counts.samples.tsv": "programs/brain_counts.samples.tsv",
    "blood_cells.h5ad": "programs/blood_cells.h5ad",
    "human_go.gmt.gz": "programs/human_go.gmt.gz",
    "bladder.tsv.gz": "arrays/bladder.tsv.gz",
    "bladder.samples.tsv": "arrays/bladder.samples.tsv",
    **{
        f"{study}.{kind}": f"studies/breast/{study}.{kind}"
        for study in ("GSE1992", "GSE3143", "GSE4335", "vantVeer")
        for kind in ("tsv.gz", "samples.tsv")
    },
}


def examples(page):
    return [
        block for block in BLOCK.findall(page.read_text()) if block[1] in ("sh", "python", "yaml")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, request):
    text, script, output = page.read_text(), "", ""
    for name, source in DOWNLOADS.items():
        if name in text:
            (tmp_path / name).symlink_to(request.getfixturevalue("shared") / "data" / source)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def execute(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        return done.stdout

    for name, language, code in examples(page):
        if language == "yaml":
            (tmp_path / name).write_text(code)
        elif language == "sh":
            output += execute("bash", "-euc", code)
        else:
            script += code
    output += execute(sys.executable, "-c", script)
    shown = [code for _, language, code in BLOCK.findall(text) if language == "text"]
    for quoted in shown + re.findall(r"The answer is `(.*?)`", text):
        assert quoted in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]


def test_the_references_name_everything():
    variables = [name for kind in KINDS.values() for name in kind]
    for page, names in {
        "docs/format.md": variables,
        "docs/python.md": set(cocadask.__all__) - {"__version__"},
        "docs/commands.md": group.commands,
        "docs/clusters.md": [option.name for option in fields(Queue)],
        "README.md": [f"docs/{page.name}" for page in PAGES[1:]],
    }.items():
        text = (ROOT / page).read_text()
        assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize("name", group.commands)
def test_every_help_ends_with_an_example_that_parses(name):
    text = CliRunner().invoke(group, [name, "--help"]).output
    program, command, *arguments = text.splitlines()[-1].split()
    assert (program, command) == ("cocadask", name)
    assert group.commands[name].make_context(name, arguments).params
