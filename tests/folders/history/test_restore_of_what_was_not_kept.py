"""A restore says what it no longer has, and gives nothing else in its place."""

import os
import shutil
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import noise
from tests.support.command import ROOT, rfc
from tests.support.folders import files_of, put


def test_a_version_that_is_not_kept_is_never_stood_in_for(photos):
    put("photos/00/000.jpg", b"second")
    rfc_cli.protect(photos, keep="0")
    put("photos/00/000.jpg", b"third")
    put("photos/00/later", b"came later")
    rfc_cli.protect(photos, keep="30d")
    assert "no version" in rfc("restore", "photos/00/000.jpg", "--before", 2, "-f", code=4).err
    told = rfc("restore", "photos/00", "--before", 2, "-o", "then", "--json", code=4).json
    assert [one["path"] for one in told["skipped"]] == ["00/000.jpg"]
    assert sorted(os.listdir("then/00")) == [f"{number:03}.jpg" for number in range(1, 10)]


@pytest.mark.slow
def test_files_of_a_folder_that_were_not_kept_are_named(photos):
    put("photos/big/stub", b"stub")
    rfc_cli.protect(photos)
    put("photos/big/stub", noise(900_000, "big"))
    put("photos/big/small", b"small")
    rfc_cli.protect(photos)
    shutil.rmtree("photos/big")
    assert "big/stub" in [one.path for one in rfc_cli.protect(photos).not_kept]
    for words in ("photos/big", "photos --before 4 -o then"):
        skipped = rfc("restore", *words.split(), "--json", code=4).json["skipped"]
        assert "big/stub" in [one["path"] for one in skipped]
    assert "This is an older version" in rfc("restore", "-q", "photos/big/stub").err
    os.remove("photos.rfc/log.txt")
    assert "may be lacking" in rfc("restore", photos, "--before", 4, "-o", "again").err


def test_a_deletion_of_which_nothing_was_kept_is_not_passed_over(photos):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos, keep="0")
    skipped = rfc("restore", photos, "--json", code=4).json["skipped"]
    assert [one["path"] for one in skipped] == ["00/000.jpg"]
    assert "Nothing is missing" in rfc("restore", "photos/01").out
    assert "No copy is kept of 1 file" in rfc("restore", photos, "-o", "copy").out
    assert files_of("copy") == files_of(photos)


@pytest.mark.parametrize("earlier", ["edited", "deleted and put back", "another was deleted"])
def test_nor_does_what_an_earlier_run_has_kept_pass_for_it(photos, earlier):
    path = Path("photos/00/000.jpg")
    if earlier != "edited":
        os.remove(path if earlier == "deleted and put back" else "photos/00/001.jpg")
        rfc_cli.protect(photos)
    put(path, b"edited")
    rfc_cli.protect(photos)
    put(path, noise(900_000, "too large to keep"))
    rfc_cli.protect(photos)
    path.unlink()
    rfc_cli.protect(photos)
    skipped = rfc("restore", photos, "--json", code=4).json["skipped"]
    assert [one["path"] for one in skipped] == ["00/000.jpg"]
    assert not path.exists()
    if earlier == "another was deleted":
        told = rfc("restore", photos, code=4).err
        assert "Earlier runs let go of 1 other" in told and not os.path.exists("photos/00/001.jpg")


def test_nor_is_it_hidden_by_a_later_one_that_was_kept(photos):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos, keep="0")
    os.remove("photos/00/001.jpg")
    rfc_cli.protect(photos, keep="30d")
    for _ in range(2):
        assert "No copy is kept of 1 file" in rfc("restore", photos).out


def test_nothing_comes_from_before_the_first_run(photos):
    put("photos/00/new", b"new")
    rfc_cli.protect(photos)
    assert "no version" in rfc("restore", photos, "--before", "2020-01-01", "-o", "o", code=4).err
    for name, own in (("folder", "folder"), ("folder-parity", "folder.rfc")):
        shutil.copytree(ROOT / "tests/golden/2" / name, own)
    rfc_cli.protect("folder")
    for before in ("1971-01-01", 1):
        assert "no version" in rfc("restore", "folder/b/07", "--before", before, code=4).err


@pytest.mark.parametrize("is_kept", [False, True])
def test_a_deletion_that_the_log_had_no_room_for_gets_no_all_clear(photos, is_kept):
    many = [photos / "00" / f"{number:0200}" for number in range(400)]
    for path in many:
        put(path, b"")
    put("photos/01/last", b"small" if is_kept else noise(900_000, "too large to keep"))
    rfc_cli.protect(photos)
    for path in [*many, photos / "01/last"]:
        path.unlink()
    rfc("protect", photos, "--force")
    assert ("more files than the log lists" in rfc("restore", "photos/01").out) != is_kept
    assert os.path.exists("photos/01/last") == is_kept
