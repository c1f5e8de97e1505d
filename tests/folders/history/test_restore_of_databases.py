"""A restore leaves a SQLite database with its own log, and warns of any other."""

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import noise
from tests.support.command import rfc
from tests.support.databases import ONE_ROW, crash_after, rows
from tests.support.disks import mounted
from tests.support.folders import advised, put

FOREIGN = "db-wal is not known to go with this version of db"


def rows_in_a_copy():
    """Opening the database itself would take its log away."""
    folder = tempfile.mkdtemp(dir=".")
    for path in Path("photos").glob("db*"):
        shutil.copy(path, folder)
    return rows(f"{folder}/db")


def protect_a_database_in(subfolder):
    """Its one row is in its log."""
    crash_after(ONE_ROW)
    for path in Path("photos").glob("db*"):
        path.rename(subfolder / path.name)
    rfc_cli.maintain("photos")


def remove_database():
    for name in ("db", "db-wal", "db-shm"):
        os.remove(f"photos/{name}")


@pytest.fixture
def closed_database(photos):
    """Run 2 has a database of one row, and no log."""
    with closing(sqlite3.connect("photos/db")) as db:
        db.executescript(ONE_ROW)
    rfc_cli.maintain(photos)


@pytest.fixture
def outdated_log(photos):
    """Run 2 has a database of one row with its log. It has been closed since, with 501."""
    with closing(sqlite3.connect("photos/db", isolation_level=None)) as db:
        db.executescript(ONE_ROW)
        rfc("maintain", photos)
        db.executemany("insert into t values(?)", [("x" * 100,)] * 500)
    os.remove("photos/00/000.jpg")


@pytest.mark.parametrize("night_passed", [False, True])
def test_an_old_write_ahead_log_stays_away_from_a_newer_database(outdated_log, night_passed):
    if night_passed:
        rfc_cli.maintain("photos")
    assert "db has changed since" in rfc("restore", "photos").out
    assert "db has changed since" in rfc("restore", "photos/db-wal", code=4).err
    rfc("repair", "photos", "--missing")
    assert rows() == 501 and os.path.exists("photos/00/000.jpg")


def test_it_comes_back_together_with_the_database_as_it_was(outdated_log):
    rfc_cli.restore("photos", force=True)
    assert rows() == 1


@pytest.mark.parametrize("lost", [["db-wal"], ["db", "db-wal"]])
def test_it_comes_back_beside_the_database_that_it_went_with(photos, lost):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    for name in lost:
        os.remove(photos / name)
    rfc_cli.maintain(photos)
    for name in lost:
        rfc_cli.restore(photos / name)
    assert rows() == 1


def test_it_stays_away_from_another_database_that_was_moved_there(photos):
    crash_after(ONE_ROW)
    with closing(sqlite3.connect("photos/new")) as db:
        db.executescript(f"{ONE_ROW}; insert into t values(2)")
    rfc_cli.maintain(photos)
    os.remove("photos/db-wal")
    os.rename("photos/new", "photos/db")
    rfc_cli.restore(photos)
    assert rows() == 2


@pytest.mark.parametrize("has_a_log", [False, True])
def test_it_does_not_come_back_if_its_database_does_not(photos, has_a_log):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    shutil.copy("photos/db-wal", "photos/a copy of the old log")
    crash_after("insert into t values(2); pragma wal_checkpoint(truncate); insert into t values(3)")
    if not has_a_log:
        assert rows() == 3
    for path in Path("photos.rfc").glob("*.parity"):
        path.unlink()
    rfc("restore", photos, "--force", code=(3, 4))
    assert rows() == 3


def test_a_later_log_gives_way_to_the_one_that_a_database_had(outdated_log):
    rfc_cli.maintain("photos")
    crash_after("insert into t values(2)")
    rfc("restore", "photos/db", "--before", 3, "--force")
    assert rows() == 1


def test_a_later_log_beside_a_database_that_was_put_back_is_pointed_out(closed_database):
    crash_after("insert into t values(2); pragma wal_checkpoint(truncate); insert into t values(3)")
    rfc_cli.maintain("photos")
    assert FOREIGN in rfc("restore", "photos/db", "--before", 3, "--force").err


@pytest.mark.parametrize(
    "command", ["restore photos/db", "restore photos", "repair photos --missing"]
)
@pytest.mark.parametrize("options", [(), ("--dry-run",)])
def test_so_is_one_beside_a_database_that_was_missing(closed_database, command, options):
    crash_after("insert into t values(2); pragma wal_checkpoint(truncate); insert into t values(3)")
    os.remove("photos/db")
    assert FOREIGN in rfc(*command.split(), *options).err


def test_and_one_beside_a_database_whose_edit_a_repair_undid(closed_database):
    crash_after("insert into t values(2); pragma wal_checkpoint(truncate); insert into t values(3)")
    assert FOREIGN in rfc("repair", "photos", "--path", "db", "--force").err


@pytest.mark.parametrize("path", ["photos", "photos/db"])
@pytest.mark.parametrize("night_passed", [False, True])
def test_and_one_that_has_all_the_commits_that_were_to_be_undone(
    closed_database, path, night_passed
):
    crash_after("delete from t")
    if night_passed:
        rfc_cli.maintain("photos")
    before = ("--before", 3) if night_passed else ()
    assert "db-wal has changes" in rfc("restore", path, *before, "--force").err
    os.remove("photos/db-wal")
    assert rows() == 1


@pytest.mark.parametrize(
    "command", ["restore photos/db", "restore photos", "repair photos --missing"]
)
@pytest.mark.parametrize("lost", [["db"], ["db", "db-wal"]])
def test_its_own_log_is_no_cause_for_a_warning(photos, command, lost):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    for name in lost:
        os.remove(photos / name)
    assert "db-wal" not in rfc(*command.split()).err
    assert rows() == 1


@pytest.mark.parametrize("night_passed", [False, True])
@pytest.mark.parametrize("output", [None, "copy"])
def test_a_database_that_is_named_brings_its_log(photos, night_passed, output):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    remove_database()
    if night_passed:
        rfc_cli.maintain(photos)
    rfc_cli.restore(photos / "db", output=output)
    assert rows(f"{output or photos}/db") == 1


@pytest.mark.parametrize("path", ["photos", "photos/db"])
def test_it_does_so_though_a_copy_of_the_log_passes_for_the_log_moved(photos, path):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    shutil.copy2("photos/db-wal", "photos/00/db-wal")
    assert rows() == 1
    rfc_cli.maintain(photos)
    assert "is now at" not in rfc("restore", path, "--before", 3, "--force").out
    assert rows() == 1 and os.path.exists("photos/00/db-wal")


@pytest.mark.parametrize("lost", ["the database", "its folder"])
def test_or_though_the_two_come_back_only_as_the_last_deletion(photos, lost):
    protect_a_database_in(photos / "01")
    shutil.copy2("photos/01/db-wal", "photos/a copy of the log")
    for path in photos.glob("01/db*"):
        path.unlink()
    if lost == "its folder":
        shutil.rmtree("photos/01")
    rfc_cli.maintain(photos)
    rfc("restore", "photos/01")
    assert rows("photos/01/db") == 1


def test_or_though_the_log_was_moved_aside(photos):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    os.rename("photos/db-wal", "photos/aside")
    rfc_cli.restore(photos)
    assert not os.path.exists("photos/db-wal")
    os.remove("photos/db")
    rfc_cli.restore("photos/db")
    assert rows() == 1


@pytest.mark.parametrize("path", ["photos/01", "photos/01/db"])
def test_a_log_that_was_moved_aside_and_not_kept_is_reported(photos, path):
    protect_a_database_in(photos / "01")
    os.rename("photos/01/db-wal", "photos/aside")
    os.remove("photos/01/db")
    rfc_cli.maintain(photos)
    os.remove("photos/aside")
    for parity in Path("photos.rfc").glob("*.parity"):
        parity.unlink()
    rfc_cli.protect(photos, force=True)
    skipped = rfc("restore", path, "--json", code=4).json["skipped"]
    assert [one["path"] for one in skipped] == ["01/db-wal"]


def test_force_replaces_the_log_of_a_database_that_was_deleted_and_made_anew(photos):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    remove_database()
    rfc_cli.maintain(photos)
    crash_after(f"create table other(x); {ONE_ROW}; insert into t values(2)")
    assert FOREIGN not in rfc("restore", "photos/db", "--force").err
    assert rows() == 1


def test_the_two_go_back_together_and_come_forward_again(photos):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    crash_after("insert into t values(2); pragma wal_checkpoint(truncate); insert into t values(3)")
    for options, count in (((), 1), (("--before", 3), 3)):
        assert FOREIGN not in rfc("restore", "photos/db", "--force", *options).err
        assert rows_in_a_copy() == count


def test_undoing_that_points_out_the_log_that_it_brought(outdated_log):
    rfc_cli.restore("photos/db", force=True)
    assert rows_in_a_copy() == 1
    assert FOREIGN in rfc("restore", "photos/db", "--before", 3, "--force").err


def test_an_undo_that_gives_the_pair_on_record_needs_no_warning(closed_database):
    crash_after("insert into t values(2); pragma wal_checkpoint(truncate); insert into t values(3)")
    rfc_cli.maintain("photos")
    rfc_cli.restore("photos/db", before=3, force=True)
    assert "db-wal" not in rfc("restore", "photos/db", "--before", 4, "--force").err
    assert rows() == 3


def test_the_undo_that_is_advised_for_a_log_is_safe_after_more_work(photos):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    crash_after("insert into t values(2)")
    told = rfc("restore", "photos/db", "--force").out
    assert "Replaced db-wal" in told and "Replaced db," not in told
    with closing(sqlite3.connect("photos/db")) as db:
        db.executescript("create table later(x); drop table t")
    rfc(*advised(told, "restore"))
    assert rows() == 2


def test_no_undo_is_advised_by_the_name_of_a_database_that_is_not_on_record(photos):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    remove_database()
    rfc_cli.maintain(photos)
    crash_after(f"{ONE_ROW}; insert into t values(2)")
    told = rfc("restore", "photos/db", "--before", 3, "--force").out
    assert "Replaced db-wal" in told and "undoes it" not in told
    rfc("restore", "photos/db-wal", "--before", 4, "--force")
    assert rows() == 2


def test_a_log_that_is_forced_back_is_warned_of(outdated_log):
    assert "db-wal is forced back" in rfc("restore", "photos/db-wal", "--force").err


def test_it_is_not_forced_back_if_the_database_named_with_it_fails(outdated_log):
    with open("photos/db", "ab"):
        rfc("restore", "photos/db", "photos/db-wal", "--force", code=4)
    assert rows() == 501


@pytest.mark.parametrize("output", [None, "copy"])
def test_a_log_is_followed_through_a_rename_with_its_database(photos, output):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    for suffix in ("", "-wal", "-shm"):
        os.rename(f"photos/db{suffix}", f"photos/new{suffix}")
    rfc_cli.maintain(photos)
    with closing(sqlite3.connect("photos/new")) as db:
        db.executescript("insert into t values(2)")
    rfc_cli.maintain(photos)
    rfc_cli.restore("photos/new", before=3, force=True, output=output)
    assert rows(f"{output or photos}/new") == 1


def test_a_repair_says_how_to_get_the_log_that_a_database_needs(outdated_log):
    told = rfc("repair", "photos/db", "--force").err
    rfc(*advised(told, "restore"))
    assert rows() == 1


def test_a_log_that_is_no_longer_kept_is_reported(photos):
    crash_after(ONE_ROW)
    rfc_cli.protect(photos, keep="0")
    os.remove("photos/db-wal")
    rfc_cli.maintain(photos)
    told = rfc("restore", "photos/db", "--before", 3, code=4).err
    assert "db-wal" in told and "no longer kept" in told


def test_a_log_that_sqlite_removed_is_no_loss_though_it_was_not_kept(photos):
    crash_after(ONE_ROW)
    rfc_cli.protect(photos, keep="0")
    assert rows() == 1
    rfc_cli.maintain(photos)
    assert "Nothing is missing" in rfc("restore", photos).out


@pytest.mark.parametrize("name", ["db-wal", "03-journal"])
def test_one_that_no_database_took_in_is_a_loss(photos, name):
    crash_after(ONE_ROW)
    put("photos/03-journal", b"of the folder 03")
    rfc_cli.protect(photos, keep="0")
    for lost in (name, "db-shm"):
        os.remove(photos / lost)
    rfc_cli.maintain(photos)
    skipped = rfc("restore", photos, "--json", code=4).json["skipped"]
    assert [one["path"] for one in skipped] == [name]


def test_a_namesake_of_a_journal_does_not_go_back_with_another_file(photos):
    for name in ("travel", "travel-journal"):
        put(photos / name, b"first")
    rfc_cli.maintain(photos)
    for name in ("travel", "travel-journal"):
        put(photos / name, b"the second")
    assert "SQLite" not in rfc("restore", "photos/travel", "--force").err
    assert Path("photos/travel-journal").read_bytes() == b"the second"


def test_a_log_does_not_wait_on_record_for_an_absent_disk():
    with mounted("ext4", "photos/disk") as disk:
        put("photos/disk/film", noise(1_200_000))
        crash_after(ONE_ROW)
        rfc_cli.protect("photos")
        disk.unmount()
        crash_after("insert into t values(2)")
        assert rows() == 2
        rfc("maintain", "photos", code=4)
        disk.mount()
        rfc("restore", "photos", code=None)
        assert rows() == 2


def test_a_file_that_is_only_named_like_a_journal_comes_back(photos):
    put("photos/03-journal", b"of the folder 03")
    rfc_cli.maintain(photos)
    os.remove("photos/03-journal")
    rfc_cli.restore(photos)
    assert Path("photos/03-journal").exists()
