"""`restore --before`, where the log is lost or had no room for all that happened."""

import os
import shutil
import time
from datetime import datetime
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.history import run_log
from tests.support.archives import snapshot
from tests.support.command import ROOT, rfc
from tests.support.folders import put


def restored(path, before):
    """The files that it writes, and the names that it refuses."""
    try:
        rfc_cli.restore(path, "then", before=before)
    except rfc_cli.RfcError as error:
        refused = [one["path"] for one in error.facts.get("skipped", ())]
        return snapshot("then"), refused or [path.removeprefix("d/")]
    return snapshot("then"), []


def a_moment():
    time.sleep(0.05)  # the clock that dates files lags by a tick
    moment = datetime.now().astimezone()
    time.sleep(0.05)
    return moment


@pytest.mark.parametrize("one_by_one", [False, True])
def test_renumbered_files_are_never_given_each_other_s_contents(monkeypatch, one_by_one):
    monkeypatch.setattr(run_log, "_MOST_FOR_A_RUN", 200)
    for number in range(20):
        put(f"d/{number:02}", f"photo {number}".encode())
    before = snapshot("d")
    rfc_cli.protect("d")
    for number in reversed(range(20)):
        os.rename(f"d/{number:02}", f"d/{number + 1:02}")
    rfc_cli.maintain("d")
    refused = set()
    for path in [f"d/{name}" for name in before] if one_by_one else ["d"]:
        written, names = restored(path, 2)
        refused.update(names)
    written.pop("20", None)  # a name that is new
    assert written.items() < before.items() and written and refused == before.keys() - written


@pytest.mark.parametrize("take_the_name", [os.rename, os.link])
@pytest.mark.parametrize("make_way", [os.remove, lambda path: os.rename(path, "d/earlier")])
def test_a_file_that_took_a_name_does_not_pass_for_the_one_that_had_it(take_the_name, make_way):
    put("d/draft", b"the draft")
    put("d/report", b"the report")
    rfc_cli.protect("d", keep="0")
    make_way("d/report")
    take_the_name("d/draft", "d/report")
    rfc_cli.maintain("d")
    put("d/later", b"a later run")
    rfc_cli.maintain("d")
    os.remove("d.rfc/log.txt")
    assert restored("d/report", 2) == ({}, ["report"])
    assert restored("d/report", 3) == ({"report": b"the draft"}, [])


@pytest.mark.parametrize("take_the_name", [os.rename, os.link])
def test_nor_does_one_that_took_it_after_it_had_stood_empty(take_the_name):
    put("d/draft", b"the draft")
    put("d/report", b"the report")
    rfc_cli.protect("d")
    os.rename("d/report", "d/earlier")
    rfc_cli.maintain("d")
    take_the_name("d/draft", "d/report")
    rfc_cli.maintain("d")
    assert restored("d", 3) == ({"draft": b"the draft", "earlier": b"the report"}, [])
    shutil.rmtree("then")
    os.remove("d.rfc/log.txt")
    assert restored("d/report", 2) == ({}, ["report"])


def test_a_file_whose_own_moves_are_all_logged_is_followed(monkeypatch):
    monkeypatch.setattr(run_log, "_MOST_FOR_A_RUN", 200)
    for number in range(20):
        put(f"d/a/{number:02}", f"photo {number}".encode())
    rfc_cli.protect("d")
    for old, new in ("ab", "ba"):
        os.rename(f"d/{old}", f"d/{new}")
        moves = rfc_cli.log("d").runs[0].files
        rfc_cli.maintain("d")
    both = {one.moved_from for one in moves} & {one.path for one in rfc_cli.log("d").runs[0].files}
    assert restored(f"d/{min(both)}", 2) == ({min(both): Path("d", min(both)).read_bytes()}, [])


def test_a_logged_move_does_not_hide_an_edit_that_the_log_lacks():
    for name in "ab":
        put(f"d/{name}", name.encode())
    rfc_cli.protect("d", keep="0")
    put("d/a", b"edited")
    rfc_cli.maintain("d")
    os.remove("d.rfc/log.txt")
    os.rename("d/a", "d/b")
    rfc_cli.maintain("d")
    assert restored("d/a", 2) == ({}, ["a"])
    assert restored("d/a", 3) == ({"a": b"edited"}, [])


def test_a_named_file_gets_a_warning_unless_its_version_is_from_that_very_run():
    put("d/a", b"first")
    rfc_cli.protect("d")
    put("d/other", b"other")
    rfc_cli.maintain("d")
    put("d/a", b"second")
    rfc_cli.maintain("d")
    os.remove("d.rfc/log.txt")
    assert "the log does not list all" in rfc("restore", "d/a", "--before", 2, "-o", "two").err
    assert rfc("restore", "d/a", "--before", 3, "-o", "three").err == ""


def test_a_date_gives_nothing_newer_when_the_times_of_the_runs_are_lost():
    for name in ("edited", "same"):
        put(f"d/{name}", b"first")
    rfc_cli.protect("d", keep="0")
    then = a_moment()
    Path("d/edited").write_bytes(b"second")
    Path("d/added").write_bytes(b"later")
    rfc_cli.maintain("d")
    put("d/last", b"the catalogue has the time of only this run")
    rfc_cli.maintain("d")
    os.remove("d.rfc/log.txt")
    assert restored("d/same", "2020-01-01") == ({}, ["same"])
    assert restored("d", then) == ({"same": b"first"}, ["edited"])


def test_a_date_finds_what_release_1_1_protected_after_a_copy_has_renewed_its_mtime():
    for name, own in (("folder", "d"), ("folder-parity", "d.rfc")):
        shutil.copytree(ROOT / "tests/golden/2" / name, own)
    first = Path("d/b/07").read_bytes()
    rfc_cli.protect("d")
    then = a_moment()
    os.utime("d/b/07")
    rfc_cli.protect("d")
    assert restored("d/b/07", then) == ({"b/07": first}, [])
