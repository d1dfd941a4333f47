"""S3, against a moto server on loopback, and a web server that fails."""

import functools
import http.server
import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
import warnings

import anndata
import boto3
import pytest
import xarray as xr
import zarr
from support import COMMAND, assert_same_bits, frame, planted, run_process

from cocadask import DataWarning, InputError, JobError, fit, open_dataset
from cocadask.readers.arrays import zarr_store
from cocadask.store import folders, lock
from cocadask.store.location import writable_path
from cocadask.store.output import new_output

SECRET = "dummy-secret-key"


@pytest.fixture(scope="module")
def s3():
    """A client of the server, and the environment in which commands reach it and nothing else."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    settings = {
        "AWS_ENDPOINT_URL": url,
        "FSSPEC_S3_ENDPOINT_URL": url,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        with subprocess.Popen(command, **quiet) as server:
            try:
                while not listens(port):
                    assert server.poll() is None
                    time.sleep(0.1)
                client = boto3.client("s3", endpoint_url=url)
                client.create_bucket(Bucket="study")
                yield client
                client.close()
            finally:
                server.kill()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def keys(s3, prefix):
    return [o["Key"] for o in s3.list_objects_v2(Bucket="study", Prefix=prefix).get("Contents", [])]


def downloaded(s3, name, folder):
    for key in keys(s3, f"{name}/"):
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(s3.get_object(Bucket="study", Key=key)["Body"].read())
    return open_dataset(folder / name)


def test_input_and_output_on_s3(s3, tmp_path):
    frame(planted()).T.to_csv(tmp_path / "x.csv")
    run_process("ingest", tmp_path / "x.csv", "-o", "s3://study/data.zarr")
    command = "fit", "s3://study/data.zarr", "-o", "s3://study/result.zarr"
    done = run_process(*command, "--workers", 1)
    result = downloaded(s3, "result.zarr", tmp_path)
    assert_same_bits(result, fit(tmp_path / "x.csv"))
    assert keys(s3, "result.zarr.partial") == keys(s3, "data.zarr.partial") == []
    assert SECRET not in done.stderr + json.dumps(result.attrs)

    assert "up to date" in run_process(*command).stderr
    assert "--force" in run_process(*command, "--components", 1, code=2).stderr
    run_process(*command, "--components", 1, "--force")
    assert downloaded(s3, "result.zarr", tmp_path / "again").sizes["component"] == 1
    assert "overlaps" in run_process("fit", command[1], "-o", command[1], "--force", code=2).stderr

    s3.delete_object(Bucket="study", Key="data.zarr/expression/c/0/0")
    lost = run_process("fit", command[1], "-o", tmp_path / "out", code=2)
    assert "s3://study/data.zarr is damaged: chunk expression/c/0/0 is missing" in lost.stderr


def test_on_s3_a_live_job_excludes_another_and_a_dead_one_is_continued(s3, study, start, tmp_path):
    arguments = *study.arguments, "-o", "s3://study/long.zarr", "--threads", 1, "--memory", "218MiB"
    first = start(*COMMAND, *arguments)
    while not keys(s3, "long.zarr.partial/scratch/relayout/0.npz"):
        assert first.poll() is None, first.stderr.read()
        time.sleep(0.02)
    first.kill()
    second = start(*COMMAND, *arguments)
    lease = {"Bucket": "study", "Key": "other.zarr.partial/cocadask.lock"}
    third = start(*COMMAND, *study.arguments, "-o", "s3://study/other.zarr", "--force")
    count = 0
    while third.poll() is None:  # This test renews the lease, as a live job would.
        s3.put_object(Body=json.dumps(["alive", count := count + 1]), **lease)
        time.sleep(0.1)
    assert "Another job is running" in third.stderr.read()
    assert "reused" in second.communicate()[1]
    assert_same_bits(downloaded(s3, "long.zarr", tmp_path), study.expected)


def test_credentials_in_a_url_reach_no_log(s3):
    for arguments in (
        ["fit", f"s3://dummy:{SECRET}@study/absent.zarr", "-o", "s3://study/out"],
        ["simulate", "-o", f"s3://dummy:{SECRET}@study/out"],
    ):
        assert SECRET not in run_process(*arguments, code=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("failures", [1, 99])
def test_a_failing_server_gives_a_retry_or_an_error_never_fill_values(tmp_path, failures):
    zarr.create_array(tmp_path / "x.zarr", data=planted(), chunks=(60, 20))
    refused = []

    class Flaky(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if self.path.endswith("c/1/1") and len(refused) < failures:
                refused.append(self.path)
                return self.send_error(503)
            return super().do_GET()

    handler = functools.partial(Flaky, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://dummy:{SECRET}@127.0.0.1:{server.server_port}/x.zarr"
        try:
            done = run_process("fit", url, "-o", tmp_path / "out", code=int(failures > 1))
        finally:
            server.shutdown()
    assert refused
    assert SECRET not in done.stderr
    if failures == 1:
        assert_same_bits(open_dataset(tmp_path / "out"), fit(planted()))
        assert SECRET not in (tmp_path / "out" / "zarr.json").read_text()
    else:
        assert "Check the storage" in done.stderr


def upload(s3, folder, name, **settings):
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        key = f"{name}/{file.relative_to(folder)}"
        s3.put_object(Bucket="study", Key=key, Body=file.read_bytes(), **settings)


def test_on_s3_labels_are_those_of_now_and_count_for_the_result(s3, tmp_path):
    counts = xr.Dataset({"counts": (("sample", "gene"), planted(30, 12))})
    counts.to_zarr(tmp_path / "a", zarr_format=2)  # Whose consolidated metadata goes stale.
    upload(s3, tmp_path / "a", "named.zarr")
    source, genes = "s3://study/named.zarr/counts", [f"G{i}" for i in range(12)]
    assert fit(source, 1, 4, output=tmp_path / "out").feature[0] == "0"
    counts.assign_coords(gene=genes).to_zarr(tmp_path / "b", zarr_format=2)
    upload(s3, tmp_path / "b" / "gene", "named.zarr/gene")
    for location in (source, "s3://study/named.zarr"):
        assert zarr_store.read(location).features.names.tolist() == genes
    with pytest.raises(InputError, match="is not the result of this input"):
        fit(source, 1, 4, output=tmp_path / "out")


def test_anndata_at_a_url_does_not_lose_its_names_silently(s3, tmp_path):
    with anndata.settings.override(zarr_write_format=2), warnings.catch_warnings(action="ignore"):
        anndata.AnnData(frame(planted(30, 12))).write_zarr(tmp_path)
    upload(s3, tmp_path, "cells.zarr")
    for location in ("s3://study/cells.zarr", tmp_path / "X"):
        with pytest.warns(DataWarning, match="samples and features are numbered"):
            zarr_store.read(location)


def test_a_public_bucket_is_read_without_credentials(s3, tmp_path, monkeypatch):
    zarr.create_array(tmp_path / "x", data=planted(30, 12))
    upload(s3, tmp_path / "x", "public.zarr", ACL="public-read")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    run_process("fit", "s3://study/public.zarr", "-o", tmp_path / "out", "--sparsity", 4)
    assert_same_bits(open_dataset(tmp_path / "out"), fit(planted(30, 12), 2, 4))


def test_an_output_name_is_never_a_pattern(s3):
    others = [f"run1.zarr{part}" for part in ("/x/c/0", ".partial/store/expression/c/0/1")]
    for key in others:
        s3.put_object(Bucket="study", Key=key, Body=b"another job's")
    for _ in range(2):
        with new_output("s3://study/run[1].zarr", "data", force=True) as output:
            output.store.write("sample", ["a"])
            output.store.write("feature", ["x"])
            output.store.write("expression", [[7.0]])
    assert open_dataset("s3://study/run[1].zarr").expression.values.tolist() == [[7]]
    assert (keys(s3, "run1."), keys(s3, "run[1].zarr.partial")) == (sorted(others), [])


@pytest.mark.parametrize("failures", [1, 99])
def test_a_removal_that_fails_is_tried_again_and_then_an_error(s3, monkeypatch, failures):
    s3.put_object(Bucket="study", Key="stuck/0.npz", Body=b"")
    folder, refused = writable_path("s3://study/stuck"), []

    def call_s3(method, call=folder.fs.call_s3, **request):
        if method == "delete_objects" and len(refused) < failures:  # As S3 answers, with 200.
            refused.append(request)
            return {"Errors": [{"Key": "stuck/0.npz", "Code": "InternalError"}]}
        return call(method, **request)

    monkeypatch.setattr(folder.fs, "call_s3", call_s3)
    if failures == 1:
        folders.remove(folder)
        assert keys(s3, "stuck/") == []
    else:
        with pytest.raises(OSError, match=r"Cannot remove 'stuck/0.npz'.*InternalError"):
            folders.remove(folder)


@pytest.mark.parametrize("released", [False, True])
def test_of_two_jobs_that_find_a_lease_free_only_the_first_takes_it(s3, monkeypatch, released):
    lease = {"Bucket": "study", "Key": f"race{released}/cocadask.lock"}
    if released:
        s3.put_object(Body=b"null", **lease)
    write = lock.s3.replace_version

    def overtaken(*arguments):
        s3.put_object(Body=b'["first", 0]', **lease)
        return write(*arguments)

    monkeypatch.setattr(lock.s3, "replace_version", overtaken)
    with pytest.raises(InputError, match="Another job is running"):
        lock.locked(writable_path(f"s3://study/race{released}")).__enter__()
    assert s3.get_object(**lease)["Body"].read() == b'["first", 0]'


def test_a_job_in_python_stops_at_the_stage_after_it_lost_its_lease(s3, monkeypatch, caplog):
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0)  # As after a stall.
    lease, stages = {"Bucket": "study", "Key": "lost.zarr.partial/cocadask.lock"}, []

    def take_over(record):
        if hasattr(record, "record"):
            stages.append(record.record["stage"])
            s3.put_object(Body=b'["another", 0]', **lease)

    monkeypatch.setattr(logging.getLogger("cocadask"), "filters", [take_over])
    with caplog.at_level("INFO", "cocadask"), pytest.raises(JobError, match="has taken over"):
        fit(planted(30, 12), 1, 4, output="s3://study/lost.zarr")
    assert (len(stages), keys(s3, "lost.zarr/")) == (1, [])
    assert s3.get_object(**lease)["Body"].read() == b'["another", 0]'
