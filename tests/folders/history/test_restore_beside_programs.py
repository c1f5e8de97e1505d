"""A restore does not undo a program's work by bringing back what that has cleared away."""

import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

import rfc_cli
from tests.support.command import need, rfc
from tests.support.folders import put


def rows(path="photos/db"):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("select count(*) from t").fetchone()[0]


@pytest.fixture
def outdated_log(photos):
    """Run 2 has a database of one row with its log. It has been closed since, with 501."""
    with closing(sqlite3.connect("photos/db", isolation_level=None)) as db:
        db.executescript("pragma journal_mode=wal; create table t(x); insert into t values(1)")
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


def test_it_comes_back_if_only_it_was_lost(photos):
    crash = (
        "import os, sqlite3; sqlite3.connect('photos/db').executescript("
        "'pragma journal_mode=wal; create table t(x); insert into t values(1)') and os._exit(0)"
    )
    subprocess.run([need("python3"), "-c", crash], check=True)
    rfc_cli.maintain(photos)
    os.remove("photos/db-wal")
    rfc_cli.maintain(photos)
    rfc_cli.restore(photos)
    assert rows() == 1


def test_a_branch_does_not_go_back_to_before_it_was_packed(photos):
    def git(*words):
        options = ("-C", photos, "-c", "user.name=a", "-c", "user.email=a@example.com")
        return subprocess.check_output([need("git"), *options, *words])

    git("init", "-q")
    git("commit", "-q", "--allow-empty", "-m", "one")
    rfc_cli.maintain(photos)
    git("commit", "-q", "--allow-empty", "-m", "two")
    git("pack-refs", "--all")
    head = git("rev-parse", "HEAD")
    os.remove("photos/00/000.jpg")
    rfc_cli.restore(photos)
    assert git("rev-parse", "HEAD") == head and Path("photos/00/000.jpg").exists()


def test_a_file_that_is_only_named_like_a_journal_comes_back(photos):
    put("photos/03-journal", b"of the folder 03")
    rfc_cli.maintain(photos)
    os.remove("photos/03-journal")
    rfc_cli.restore(photos)
    assert Path("photos/03-journal").exists()
