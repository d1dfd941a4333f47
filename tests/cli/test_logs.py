"""What a scheduler reads of a run."""

import json
import os

import pytest
from support import frame, planted, run_process

from cocadask.store.output import own_folder


@pytest.mark.slow
def test_json_lines_carry_a_run_id_and_end_with_the_outcome(tmp_path):
    frame(planted()).rename(columns={"g2": "IFN\u03b3"}).T.to_csv(tmp_path / "x.csv")
    env = {**os.environ, "PYTHONIOENCODING": "cp1252"}  # As for redirected output on Windows.

    def logged(*flags, code):
        arguments = "fit", "x.csv", "-o", "out", "--log-format", "json", *flags
        done = run_process(*arguments, cwd=tmp_path, env=env, code=code)
        *lines, last = map(json.loads, done.stderr.splitlines())
        assert all(line["run_id"] == last["run_id"] and "outcome" not in line for line in lines)
        assert last["exit_code"] == code
        return last, done.stdout

    refused, _ = logged("--memory", "100MiB", code=2)
    assert (refused["outcome"], refused["reason"]) == ("failure", "too_little_memory")
    with own_folder(tmp_path / "out.partial"):
        assert logged(code=2)[0]["reason"] == "busy"
    done, printed = logged("--sparsity", 6, "--components", 2, code=0)
    assert (done["outcome"], done["reason"]) == ("success", "done")
    assert done["run_id"] != refused["run_id"]
    assert "IFN\\u03b3" in printed
