"""Stores and results on an S3 server of our own, on loopback."""

import os
import socket
import subprocess
import sys
import time
import uuid

import botocore.exceptions
import fsspec
import pytest
import s3fs
import xarray as xr
from conftest import unavailable
from helpers import assert_same_tables, cli, event, free_port, isf, write
from rivals import die_holding_the_lock, race

import ttdist


@pytest.fixture(scope="module")
def s3():
    """The server's file system. While it is in use, this process and its children know no other S3."""
    port = free_port()
    environment = {
        "AWS_ACCESS_KEY_ID": "KEYID",
        "AWS_SECRET_ACCESS_KEY": "SECRETKEY",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with (
        pytest.MonkeyPatch.context() as patch,
        subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as server,
    ):
        try:
            for name, value in environment.items():
                patch.setenv(name, value)
            while socket.socket().connect_ex(("127.0.0.1", port)):
                if server.poll() is not None:
                    unavailable("moto's S3 server does not start")
                time.sleep(0.2)
            s3fs.S3FileSystem.clear_instance_cache()
            yield fsspec.filesystem("s3", endpoint_url=environment["AWS_ENDPOINT_URL"], use_listings_cache=False)
        finally:
            server.terminate()


@pytest.fixture
def bucket(s3):
    s3.mkdir(name := uuid.uuid4().hex)
    return name


def test_input_store_and_results_on_s3_give_the_local_result(s3, bucket, small_isf, small_store, run, tmp_path):
    s3.put(str(next(small_isf.glob("*.isf"))), f"{bucket}/in/b.isf")
    url, said = f"s3://{bucket}", ""
    for step in (
        ("ingest", f"{url}/in/*.isf", "--store", f"{url}/s", "--stations", small_isf / "stations.csv"),
        ("run", "time-terms", "--store", f"{url}/s", "--out", f"{url}/r"),
    ):
        done = cli(*step, env=os.environ)
        assert done.returncode == 0, done.stderr
        said += done.stdout + done.stderr
    s3.get(f"{bucket}/r", str(tmp_path / "r"), recursive=True)
    assert_same_tables(ttdist.open_results(tmp_path / "r"), run("time-terms", small_store))
    assert "SECRETKEY" not in said + "".join(path.read_text() for path in tmp_path.rglob("*.json"))
    with pytest.raises(FileExistsError):
        s3.pipe_file(f"{bucket}/s/manifests/00000001.json", b"rival", mode="create")


@pytest.mark.parametrize("folder", ["", "proj/"])
def test_a_failed_first_ingest_leaves_the_bucket_and_a_folders_marker(folder, s3, bucket, tmp_path, on):
    if folder:
        s3.call_s3("put_object", Bucket=bucket, Key=folder, Body=b"")
    with pytest.raises(ttdist.InputError, match="no event"):
        ttdist.ingest(write(tmp_path / "b.isf", isf()), f"s3://{bucket}/{folder}", **on)
    left = s3.call_s3("list_objects_v2", Bucket=bucket).get("Contents", [])
    assert [entry["Key"] for entry in left] == [folder] * bool(folder)


def test_xarray_sees_all_of_results_that_one_process_updated(bucket, tmp_path, on):
    out = f"s3://{bucket}/r"
    ttdist.ingest(write(tmp_path / "0.isf", isf(event("0"))), tmp_path / "s", write(tmp_path / "s.csv", STATION), **on)
    ttdist.run("relocate", tmp_path / "s", out, **on)
    ttdist.ingest(write(tmp_path / "1.isf", isf(event("1"))), tmp_path / "s", **on)
    ttdist.run("relocate", tmp_path / "s", out, **on)
    tree = xr.open_datatree(out, engine="zarr")
    assert sum(part.sizes["row"] for part in tree["arrivals"].children.values()) == tree["events"].sizes["row"] == 2


STATION = "station,latitude,longitude\nAAA,-2.9,132.2\n"


@pytest.mark.parametrize(("status", "code"), [(409, "ConditionalRequestConflict"), (412, "PreconditionFailed")])
def test_a_lost_race_for_the_manifest_means_retry(status, code, bucket, tmp_path, on, monkeypatch):
    answer = {"Error": {"Code": code, "Message": "lost"}, "ResponseMetadata": {"HTTPStatusCode": status}}
    call = s3fs.S3FileSystem._call_s3

    async def contested(self, method, *arguments, **keywords):
        if "IfNoneMatch" in keywords:
            raise s3fs.errors.translate_boto_error(botocore.exceptions.ClientError(answer, method))
        return await call(self, method, *arguments, **keywords)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", contested)
    with pytest.raises(ttdist.StoreError, match="retry"):
        ttdist.ingest(write(tmp_path / "b.isf", isf(event())), f"s3://{bucket}/s", **on)


def test_of_rivals_on_s3_one_takes_over_a_dead_lock_and_writes(s3, bucket, tmp_path):
    store, bulletin = f"s3://{bucket}/s", write(tmp_path / "b.isf", isf(event()))
    die_holding_the_lock(store)
    assert race(*[lambda: ttdist.ingest(bulletin, store)] * 2).counts["events stored"] == 1
    assert not [key for key in s3.find(bucket) if ".ttdist-lock" in key]
