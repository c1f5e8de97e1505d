"""Good data is never harmed."""

import os
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.archives import noise, overwrite, snapshot
from tests.support.command import need, rfc
from tests.support.disks import mapped, mounted
from tests.support.folders import advised, doubts, night, put, rot, states, stopped_at, uniform

RELEASE = (1_600_000_000, 1_600_000_000)


@pytest.mark.parametrize("kind", ["ext4", "tmpfs"])
def test_a_database_that_is_open_keeps_its_commits(kind):
    with mounted(kind, "disk"):
        d = uniform("disk/d")
        with closing(sqlite3.connect(d / "db", isolation_level=None)) as db:
            db.execute("pragma journal_mode=wal")
            db.execute("create table t (n)")
            rfc("protect", d)
            for number in range(50):
                db.execute("insert into t values (?)", [number])
            rfc("scrub", "--repair", d)
            with closing(sqlite3.connect(d / "db")) as other:
                assert other.execute("select count(*) from t").fetchone() == (50,)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ext4", "tmpfs"])
def test_a_file_that_was_mapped_when_it_was_hashed_is_read_again_and_never_patched(kind):
    with mounted(kind, "disk"):
        d = uniform("disk/d")
        with mapped(d / "f000") as memory:
            memory[0] = 1
            rfc("protect", d)
            memory[0] = 2
        assert states(d, code=0) == {"f000": "changed"}
        rfc("repair", d)
        assert rfc("protect", d, "--json").json["changed"] == 1
        assert rfc("cat", d, "--path", "f000").data[0] == 2 == (d / "f000").read_bytes()[0]
        assert rfc("protect", d, "--json").json["bytes_read"] < 20_000


def test_where_no_lease_can_be_had_a_sync_makes_the_next_store_show():
    without_leases = [need("setpriv"), "--bounding-set=-lease"]
    with mounted("ext4", "disk"):
        d = uniform("disk/d")
        os.chown(d / "f000", 1234, 1234)
        with mapped(d / "f000") as memory:
            memory[0] = 1
            rfc("protect", d, before=without_leases)
            memory[0] = 2
            rfc("scrub", "--repair", d, before=without_leases)
            assert memory[0] == 2 and states(d) == {"f000": "changed"}


def test_a_read_error_in_a_file_that_has_a_writer_is_reported_and_not_patched(d, faults):
    env, before = faults(eio="f007:5000:5100"), os.stat("d/f007").st_ctime_ns
    with open("d/f007", "r+b"):
        assert "open for writing" in rfc("verify", d, code=1, env=env).out
        assert "open for writing" in rfc("repair", d, "--path", "f007", "-f", code=4, env=env).err
    assert os.stat("d/f007").st_ctime_ns == before


def test_a_bad_sector_in_an_edited_file_does_not_undo_the_edit(d, faults):
    put("d/f007", edit := noise(100_000, "edit"))
    assert "edited" in rfc("repair", d, code=4, env=faults(eio="f007:5000:5100")).err
    assert Path("d/f007").read_bytes() == edit


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 9000, 100_000])
@pytest.mark.parametrize("first", ["protect", "repair", "decode -o copy"])
def test_a_new_file_with_the_size_and_date_of_a_deleted_one_is_another_file(size, first):
    with mounted("ext4", "disk"):  # which gives the new file the old one's inode number
        d = uniform("disk/d")
        put(d / "pkg-1/VERSION", noise(size, "old"))
        os.utime(d / "pkg-1/VERSION", RELEASE)
        rfc("protect", d)
        os.remove(d / "pkg-1/VERSION")
        os.rename(d / "pkg-1", d / "pkg-2")
        put(d / "pkg-2/VERSION", new := noise(size, "new"))
        os.utime(d / "pkg-2/VERSION", RELEASE)
        assert rfc("status", d, "--json", code=1).json["moved"] == []
        result = rfc(*first.split(), d, "--json").json
        if first == "protect":
            assert (result["added"], result["moved"], result["removed"]) == (1, 0, 1)
            assert "pkg-1/VERSION" in result["warnings"][0]
        night(d)
        assert (d / "pkg-2/VERSION").read_bytes() == new and states(d, code=0) == {}
        assert not Path("copy/pkg-2/VERSION").exists()


def test_an_edit_whose_mtime_looks_rounded_is_an_edit():
    d = uniform()
    os.utime("d/f003", (1_600_000_001, 1_600_000_001))
    rfc("protect", d)
    Path("d/f003").write_bytes(edit := noise(100_000, "edit"))
    os.utime("d/f003", (1_600_000_002, 1_600_000_002))
    assert states(d, code=0) == {"f003": "changed"}
    night()
    assert Path("d/f003").read_bytes() == edit == rfc("cat", d, "--path", "f003").data


def test_accepting_one_name_accepts_every_hard_link():
    d = uniform()
    os.link("d/f004", "d/twin")
    rfc("protect", d)
    rot("d/f004")
    edit = Path("d/f004").read_bytes()
    rfc("protect", d, "--accept", "twin")
    rfc("repair", d)
    assert Path("d/f004").read_bytes() == edit and states(d, code=0) == {}


@pytest.mark.parametrize("other", ["d/f002", "outside"])
@pytest.mark.parametrize("same_date", [False, True])
def test_a_name_that_was_linked_to_another_file_is_restored_alone(other, same_date):
    d = uniform()
    put("outside", noise(100_000, "outside"))
    for path in ("d/f001", other) if same_date else ():
        os.utime(path, RELEASE)
    rfc("protect", d)
    before = snapshot(d), Path(other).read_bytes()
    os.remove("d/f001")
    os.link(other, "d/f001")
    rfc("repair", d, "--path", "f001", "--force")
    assert (snapshot(d), Path(other).read_bytes()) == before


@pytest.mark.slow
@pytest.mark.parametrize("call", ["write", "sync"])
@pytest.mark.parametrize("offset", [60_000, 100_000])
def test_a_write_during_a_patch_stays_and_shows(d, faults, call, offset):
    rot("d/f005")
    with stopped_at(faults, call, "f005", "repair", "d") as process:
        with open("d/f005", "r+b") as file:
            file.seek(offset)
            file.write(b"mine")
        process.send_signal(signal.SIGCONT)
        assert "wrote to it" in process.stderr.read() and process.wait() == 4
    assert states(d, code=0) == {"f005": "changed"}
    night()
    assert Path("d/f005").read_bytes()[offset:][:4] == b"mine"


def test_an_edit_that_kept_its_date_is_in_doubt_and_each_answer_has_a_command(d):
    before = Path("d/f006").read_bytes()
    for answer in ("repair", "protect"):
        overwrite("d/f006", 7, b"inside the container")
        edit, (doubt,) = Path("d/f006").read_bytes(), doubts(d, code=1).values()
        rfc(*advised(doubt, answer))
        assert Path("d/f006").read_bytes() == (before if answer == "repair" else edit)
        assert states(d, code=0) == {}


@pytest.mark.parametrize("command", ["scrub -q --repair", "repair -q"])
def test_a_patched_file_is_always_named_with_its_doubt_and_its_old_bytes(d, command):
    overwrite("d/f006", 7, b"inside the container")
    told = rfc(*command.split(), d).out
    assert "f006" in told and "may undo an edit" in told and "replaced-1.bin" in told
    assert b"inside the container" in Path("d.rfc/replaced-1.bin").read_bytes()


def test_an_edit_after_a_patch_that_failed_is_an_edit(d, faults):
    rot("d/f005")
    with stopped_at(faults, "write", "f005", "repair", "d") as process:
        process.kill()
    time.sleep(0.02)
    with open("d/f005", "r+b") as file:
        file.seek(5000)
        file.write(b"mine")
    night()
    assert Path("d/f005").read_bytes()[5000:5004] == b"mine"


def test_a_file_that_was_moved_over_another_loses_neither(d):
    before = snapshot(d)
    os.rename("d/f001", "d/f002")
    assert states(d, code=0) == {"f002": "changed"}
    rfc("decode", d, "-o", "copy")
    assert snapshot("copy") == before


def test_a_new_file_that_is_linked_over_a_recorded_one_gets_its_own_contents():
    d = uniform()
    for path, text in (("d/current", b"1.0"), ("outside", b"2.0")):
        put(path, text)
        os.utime(path, RELEASE)
    rfc("protect", d)
    os.remove("d/current")
    for name in ("current", "new"):
        os.link("outside", d / name)
    for _ in range(2):
        assert "current is not as it was protected" in rfc("protect", d).err
    assert rfc("cat", d, "--path", "new").data == b"2.0"
    rfc("repair", d)
    assert Path("outside").read_bytes() == Path("d/new").read_bytes() == b"2.0"


def test_the_mark_of_one_file_does_not_excuse_the_same_edit_of_its_duplicate(faults):
    d = uniform()
    for name in "ab":
        put(d / name, b"recorded")
    rfc("protect", d)
    for name in "ab":
        put(d / name, b"an edit")
    with stopped_at(faults, "write", "a", "repair", "d", "--path", "a", "--force") as process:
        process.kill()
    assert states(d, code=1) == {"a": "damaged", "b": "changed"}


def test_a_file_too_large_to_rebuild_that_is_rewritten_after_a_killed_patch_is_changed(faults):
    put(uniform() / "film", noise(3_000_000, "film"))
    rfc("protect", "d")
    rot("d/film")
    with stopped_at(faults, "write", "film", "repair", "d") as process:
        process.kill()
    put("d/film", noise(3_000_000, "edit"))
    assert states("d", code=0) == {"film": "changed"}


def test_a_name_that_is_no_longer_a_hard_link_comes_back_as_a_file_of_its_own():
    d = uniform()
    os.link("d/f001", "d/twin")
    rfc("protect", d)
    shutil.copy2("d/twin", "own")
    os.rename("own", "d/twin")
    rfc("protect", d)
    os.remove("d/twin")
    rfc("repair", d, "--missing")
    rfc("decode", d, "-o", "copy")
    assert os.stat("d/twin").st_nlink == os.stat("copy/twin").st_nlink == 1
