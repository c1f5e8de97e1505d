"""`restore --force`: what it replaces, and how that is undone."""

import os
import time
from datetime import datetime
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.files.restoring import Restorer
from tests.support.archives import flip, noise, overwrite, snapshot
from tests.support.command import rfc
from tests.support.disks import mapped, mounted
from tests.support.folders import advised, library, put, states


def test_an_edit_is_undone_only_with_force_and_that_can_be_undone(photos):
    path, first = Path("photos/00/000.jpg"), Path("photos/00/000.jpg").read_bytes()
    for contents in (second := noise(9000, 2), third := noise(9000, 3)):
        put(path, contents)
        rfc_cli.protect(photos)
    put(path, unrecorded := noise(9000, 4))
    before = snapshot(".")
    assert "--force" in rfc("restore", path, "--before", 3, code=4).err and snapshot(".") == before
    assert "Replaced 00/000.jpg" in rfc("restore", "-q", path, "--before", 3, "--force").out
    assert path.read_bytes() == second
    for run, contents in ((2, first), (4, unrecorded), (None, third), (5, second)):
        rfc_cli.restore(path, before=run, force=True)
        assert path.read_bytes() == contents


@pytest.mark.slow
@pytest.mark.parametrize("harm", [lambda path: flip(path, 2_000_000), "cut short", "edit"])
def test_a_repair_is_undone_and_is_not_done_again(harm):
    put(path := Path("d/film"), noise(3_000_000, "film"))
    rfc_cli.protect("d", redundancy=1)
    if harm == "edit":
        put(path, b"an edit")
    elif harm == "cut short":
        mtime_ns = path.stat().st_mtime_ns
        os.truncate(path, 1_500_000)
        os.utime(path, ns=(mtime_ns, mtime_ns))
    else:
        harm(path)
    mine = path.read_bytes()
    rfc("repair", path, "--force")
    assert path.read_bytes() != mine
    rfc_cli.protect("d", redundancy=0.9)
    rfc("restore", path, "--before", 2, "--force")
    rfc_cli.repair("d")
    assert path.read_bytes() == mine and states("d") == {"film": "changed"}


def test_a_file_that_a_program_is_writing_is_not_replaced(photos):
    put("photos/00/000.jpg", b"a database")
    with mapped("photos/00/000.jpg"):
        assert "open for writing" in rfc("restore", "photos/00/000.jpg", "-f", code=4).err
    assert Path("photos/00/000.jpg").read_bytes() == b"a database"


@pytest.mark.parametrize("keep", ["30d", "0"])
def test_a_large_edit_that_was_replaced_outlasts_the_next_night(photos, keep):
    rfc_cli.protect(photos, keep=keep)
    put("photos/00/000.jpg", edit := noise(900_000, "edit"))
    os.chmod("photos/00/000.jpg", 0o600)
    result = rfc_cli.restore("photos/00/000.jpg", force=True)
    assert rfc_cli.maintain(photos).not_kept == [] and bool(result.notes) == (keep != "0")
    assert edit[:4096] in Path(result.files[0].replaced_bytes).read_bytes()
    rfc("restore", "photos/00/000.jpg", "--before", result.run, "-f", code=0 if result.notes else 4)
    assert (Path("photos/00/000.jpg").read_bytes() == edit) == bool(result.notes)
    assert os.stat("photos/00/000.jpg").st_mode & 0o777 == 0o600


def test_no_undo_is_promised_where_the_parity_cannot_be_written():
    with mounted("tmpfs", "disk", 4 << 20) as disk:
        rfc_cli.protect(library(files=20, size=9000), "disk/p", redundancy=0.3)
        put("photos/00/000.jpg", edit := noise(9000, "edit"))
        disk.fill()
        result = rfc_cli.restore("photos/00/000.jpg", force=True)
    assert (result.run, result.notes) == (None, [])
    assert edit in Path(result.files[0].replaced_bytes).read_bytes()


def test_force_on_a_folder_undoes_every_edit_and_no_earlier_deletion(photos):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    before = snapshot(photos)
    put("photos/00/001.jpg", b"edited")
    flip("photos/00/002.jpg", 5)
    rfc_cli.restore("photos/00", force=True)
    assert snapshot(photos) == before


def test_the_names_of_one_edited_file_are_replaced_together(photos):
    os.link("photos/00/000.jpg", "photos/hard")
    rfc_cli.protect(photos)
    before = snapshot(photos)
    put("photos/hard", b"edited")
    rfc_cli.restore(photos, force=True)
    assert snapshot(photos) == before and os.path.samefile("photos/00/000.jpg", "photos/hard")


@pytest.mark.parametrize("accident", ["edit", "move"])
def test_a_date_gives_a_replaced_version_only_if_that_was_written_by_then(photos, accident):
    path = Path("photos/00/000.jpg")
    time.sleep(0.05)  # the clock that dates files lags by a tick
    if accident == "edit":
        path.write_bytes(b"edited")
    then, contents = datetime.now().astimezone(), path.read_bytes()
    if accident == "move":
        os.rename("photos/00/001.jpg", path)
    rfc_cli.restore(path, force=True)
    result = rfc_cli.restore(path, before=then, force=True)
    assert path.read_bytes() == contents
    assert ("--before 2 --force" in " ".join(result.notes)) == (accident == "move")


def test_the_undo_that_is_advised_undoes_no_more_than_that_restore(photos):
    for name in ("000", "001"):
        put(f"photos/00/{name}.jpg", b"edited")
    rfc_cli.protect(photos)
    rfc_cli.restore("photos/00/000.jpg", before=2, force=True)
    before = snapshot(photos)
    told = rfc("restore", "photos/00/001.jpg", "--before", 2, "--force").out
    rfc(*advised(told, "restore"))
    assert snapshot(photos) == before


def test_an_undo_follows_a_file_whose_folder_was_renamed(photos):
    put("photos/00/000.jpg", b"work")
    rfc_cli.restore("photos/00/000.jpg", force=True)
    os.rename("photos/00", "photos/renamed")
    rfc_cli.maintain(photos)
    rfc_cli.restore("photos/renamed/000.jpg", before=2, force=True)
    assert Path("photos/renamed/000.jpg").read_bytes() == b"work"


def test_what_was_replaced_just_before_ctrl_c_is_an_old_version(photos, monkeypatch):
    def publish(self, staged):
        real(self, staged)
        raise KeyboardInterrupt

    real = Restorer.publish
    put("photos/00/000.jpg", b"work")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Restorer, "publish", publish)
        rfc_cli.restore("photos/00/000.jpg", force=True)
    rfc_cli.restore("photos/00/000.jpg", before=2, force=True)
    assert Path("photos/00/000.jpg").read_bytes() == b"work"


def test_replaced_work_has_its_time_though_it_takes_more_than_the_room_for_old_versions():
    for name in "abc":
        put(f"d/{name}", name.encode())
    rfc_cli.protect("d")
    for name in "abc":
        put(f"d/{name}", noise(100_000, name))
    work = snapshot("d")
    run = rfc_cli.restore("d", force=True).run
    assert rfc_cli.maintain("d").not_kept == []
    rfc_cli.restore("d", before=run, force=True)
    assert snapshot("d") == work


def test_an_undone_edit_stays_in_its_file_when_the_rest_of_that_version_goes():
    put("d/container", noise(3_000_000, "container"))
    rfc_cli.protect("d")
    overwrite("d/container", 5000, edit := noise(100, "edit"))
    kept = rfc_cli.repair("d").files[0].replaced_bytes
    put("d/container", b"a later edit")
    assert kept in rfc("maintain", "d").err
    rfc_cli.maintain("d")
    assert edit in Path(kept).read_bytes()
