"""Listing a folder's archive, and taking part of it out."""

import io
import os
import random
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import (
    decoded,
    frames,
    lose,
    noise,
    overwrite,
    shard,
    snapshot,
    tree,
)
from tests.support.command import ROOT, need, rfc
from tests.support.folder_archives import as_folder_archive
from tests.support.folders import files_of, library, put

SHAPE = ("-k", 10, "-m", 5, "--degree", 5, "--block-size", 4096)


@pytest.fixture(params=["index", "no index"])
def archive(request):
    library(files=1500, size=3000)
    os.link("photos/00/000.jpg", "photos/99/twin.jpg")
    os.symlink("00/000.jpg", "photos/link")
    put("photos/99/" + "long\N{SNOWMAN}" * 20, b"long")
    os.chmod("photos/99", 0o750)
    rfc("encode", "photos", *SHAPE)
    if request.param == "index":
        return Path("photos.rfc")
    stream = decoded("photos.rfc")
    return as_folder_archive(stream[: stream.index(b"\x89RFCLIST")], *SHAPE)


@pytest.mark.slow
def test_ls_cat_and_decode_find_paths_around_a_lost_shard(archive):
    lose(archive, [0])
    listed = {one["path"]: one for one in rfc("ls", archive, "--json").json["files"]}
    assert listed.keys() == tree("photos").keys() - {"."}
    for path, one in listed.items():
        status = os.lstat(f"photos/{path}")
        assert one["mtime_ns"] == status.st_mtime_ns
        assert one["size"] == (status.st_size if one["kind"] == "file" else 0)
    assert [listed[path]["kind"] for path in ("link", "99", "99/twin.jpg")] == [
        "link",
        "folder",
        "file",
    ]
    assert len(rfc("ls", archive, "--path", "./120/", "--json").json["files"]) == 11
    for path in ("00/000.jpg", "149/1499.jpg", "99/twin.jpg"):
        assert rfc("cat", archive, "--path", path).data == Path("photos", path).read_bytes()
    part = rfc("cat", archive, "--path", "00/001.jpg", "--offset", 100, "--length", "1M").data
    assert part == Path("photos/00/001.jpg").read_bytes()[100:]
    rfc("decode", archive, "--path", "99", "--path", "120/1200.jpg", "-o", "out")
    assert tree("out/99") == tree("photos/99") and os.listdir("out/120") == ["1200.jpg"]
    assert sorted(os.listdir("out")) == ["120", "99"]
    for command, code in (
        ("cat --path 99", 2),
        ("cat --path link", 2),
        ("ls --path 9", 4),
        ("decode --path ../x", 2),
    ):
        rfc(*command.split(), archive, code=code)


@pytest.mark.slow
def test_one_file_goes_back_into_the_folder_that_lost_it_and_nothing_else_changes(archive):
    before = files_of("photos")
    os.remove("photos/50/500.jpg")
    os.chmod("photos/50", 0o711)
    rfc("decode", archive, "--path", "50/500.jpg", "-o", "photos")
    put("photos/50/501.jpg", b"edited")
    rfc("decode", archive, "--path", "50", "-o", "photos", code=4)
    assert Path("photos/50/501.jpg").read_bytes() == b"edited"
    rfc("decode", archive, "--path", "50", "-o", "photos", "--force")
    assert files_of("photos") == before and os.stat("photos/50").st_mode & 0o777 == 0o711


def ruin(archive, stripe):
    for index in range(8):
        path = shard(archive, index)
        overwrite(path, frames(path)[stripe].start + 20, b"ruined")


@pytest.mark.parametrize("index_too", [False, True])
@pytest.mark.slow
def test_salvage_restores_every_whole_file_and_names_the_others(archive, index_too):
    named = archive.name == "photos.rfc" and not index_too
    for stripe in (20, 100, *[-1] * index_too):
        ruin(archive, stripe)
    result = rfc("decode", archive, "-o", "out", "--salvage", "--json", code=3).json
    original, saved = files_of("photos"), files_of("out.partial")
    lost, skipped = original.keys() - saved.keys(), {one["path"] for one in result["skipped"]}
    assert saved.items() <= original.items() and 10 < len(lost) < 30 and not Path("out").exists()
    assert skipped == lost if named else any(path.startswith("whatever") for path in skipped)
    assert (
        rfc("cat", archive, "--path", "00/005.jpg").data == Path("photos/00/005.jpg").read_bytes()
    )
    rfc("cat", archive, "--path", min(lost), code=3)


def test_salvage_does_not_take_a_stored_tar_for_the_archive_itself():
    library(files=30, size=3000)
    old = io.BytesIO()
    with tarfile.open(fileobj=old, mode="w") as tar:
        tar.add("photos")
    for path in Path("photos").glob("*/*"):
        put(path, noise(3000, str(path)))
    put("photos/0", noise(41_000))
    put("photos/0-backup.tar", old.getvalue())
    rfc("encode", "photos", *SHAPE)
    ruin("photos.rfc", 1)
    ruin("photos.rfc", -1)
    rfc("decode", "photos.rfc", "-o", "out", "--salvage", code=3)
    saved = files_of("out.partial")
    assert len(saved) > 15 and saved.items() <= files_of("photos").items()


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["gnu", "pax", "rfc"])
def test_no_file_of_a_stored_tar_passes_for_one_of_the_folder_whatever_is_lost(writer):
    for name in "abcde":
        put(f"d/{name}", noise(9000, f"old {name}"))
    if writer == "rfc":
        rfc_cli.encode("d", "old.rfc", k=2, m=1)
        old = decoded("old.rfc")
    else:
        old = subprocess.check_output([need("tar"), "-c", "--sort=name", "-H", writer, "d"])
    for name in "abcdez":
        put(f"d/{name}", noise(9000, name))
    put("d/old.tar", old)
    rfc_cli.encode("d", k=8, m=1, block_size=512)
    files, draw, saved = snapshot("d"), random.Random(0), 0
    stripes = len(frames(shard("d.rfc", 0)))
    for trial in range(40):
        shutil.copytree("d.rfc", archive := f"{trial}.rfc")
        for stripe in (*draw.sample(range(1, stripes), 8), -1):
            ruin(archive, stripe)
        with pytest.raises(rfc_cli.UnrecoverableError):
            rfc_cli.decode(archive, f"out-{trial}", salvage=True)
        whole = snapshot(f"out-{trial}.partial")
        assert whole.items() <= files.items(), trial
        saved += len(whole)
    assert saved > 40


def test_the_archives_of_release_1_0_are_listed():
    golden = ROOT / "tests/golden/balanced-8-striped-tar.rfc"
    listed = [
        (one["path"], one["kind"], one["size"]) for one in rfc("ls", golden, "--json").json["files"]
    ]
    assert listed == [
        ("a.txt", "file", 6),
        ("b.txt", "file", 6),
        ("empty", "folder", 0),
        ("link", "link", 0),
    ]
    assert rfc("cat", golden, "--path", "b.txt").data == b"alpha\n"
    assert "single file" in rfc("ls", ROOT / "tests/golden/balanced-8-striped-file.rfc", code=2).err


@pytest.mark.slow
def test_one_small_file_of_a_gibibyte_on_s3_takes_under_10_mb_with_its_shard_lost(s3):
    library(files=4000, size=3000)
    for number in range(0, 400, 4):
        with open(f"photos/{number:02}/film", "wb") as file:
            file.truncate(11 << 20)
    rfc("encode", "photos")
    data = Path("photos/200/2005.jpg").read_bytes()
    (holder,) = (
        path for path in Path("photos.rfc").glob("*.data.shard") if data[:32] in path.read_bytes()
    )
    holder.unlink()
    for path in Path("photos.rfc").iterdir():
        s3.client.put_object(
            Bucket=s3.bucket, Key=f"photos.rfc/{path.name}", Body=path.read_bytes()
        )
        path.unlink()
    s3.reset()
    assert rfc("cat", f"{s3.root}/photos.rfc", "--path", "200/2005.jpg").data == data
    assert 20 * 65536 < sum(s3.sent) < 10_000_000
    for entry in s3.client.list_objects_v2(Bucket=s3.bucket)["Contents"]:
        s3.client.delete_object(Bucket=s3.bucket, Key=entry["Key"])
