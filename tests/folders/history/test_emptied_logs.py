"""What a nightly run says of a database's log that has become empty."""

import os
from pathlib import Path

import pytest

import rfc_cli
from tests.support.command import rfc
from tests.support.databases import ONE_ROW, crash_after, rows
from tests.support.folders import advised, put


@pytest.mark.parametrize("by_a_checkpoint", [True, False])
def test_an_emptied_log_is_offered_back_only_if_its_database_did_not_take_it_in(
    photos, by_a_checkpoint
):
    crash_after(ONE_ROW)
    rfc_cli.maintain(photos)
    if by_a_checkpoint:
        crash_after("insert into t values(2); pragma wal_checkpoint(truncate)")
    else:
        os.truncate("photos/db-wal", 0)
    told = rfc("maintain", photos).err
    assert os.path.getsize("photos/db-wal") == 0
    if by_a_checkpoint:
        assert told == ""
    else:
        rfc(*advised(told, "restore"))
        assert rows() == 1


@pytest.mark.parametrize("text", [b"short", b"longer than the start of a database"])
def test_an_emptied_namesake_of_a_journal_is_offered_back(photos, text):
    for name in ("work", "work-journal"):
        put(photos / name, b"first")
    rfc_cli.maintain(photos)
    put("photos/work", text + b"!")
    put("photos/work-journal", b"")
    rfc(*advised(rfc("maintain", photos).err, "restore"))
    assert Path("photos/work-journal").read_bytes() == b"first"
