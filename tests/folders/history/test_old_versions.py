"""What a run lets go is kept, within bounds, or is named."""

import os
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.parity import store
from tests.support.archives import flip, noise, snapshot
from tests.support.command import rfc
from tests.support.disks import mounted
from tests.support.folders import advised, library, old_versions, put, size_of, uniform


def held(folder="photos"):
    return [one.path for one in rfc_cli.ls(folder, old=True).files]


def old_files(parity="photos.rfc"):
    return sorted(Path(parity).glob("old-*"))


@pytest.mark.parametrize("documents", [2, 6])
def test_documents_that_are_edited_night_after_night_are_all_kept(documents):
    folder, names = uniform(), [f"d/{number}.odt" for number in range(documents)]
    for night in range(1, 6):
        before = snapshot(folder)
        for name in names if night % 2 else names[:-1]:
            put(name, noise(20_000, f"{name} {night}"))
        assert not rfc("protect", folder).err
        if night > 1:
            rfc("restore", folder, "--before", night, "-o", f"then-{night}")
            assert snapshot(f"then-{night}") == before


def test_a_new_document_and_an_edited_one_may_be_lost_together():
    rfc_cli.protect(folder := uniform())
    put("d/f000", noise(20_000, "edited"))
    put("d/new", noise(20_000, "new"))
    rfc_cli.protect(folder)
    before = snapshot(folder)
    os.remove("d/f000")
    os.remove("d/new")
    rfc("restore", folder)
    assert snapshot(folder) == before


def test_edited_documents_may_be_lost_together_beside_a_large_addition():
    rfc_cli.protect(folder := uniform(files=200, size=50_000))
    for name in ("d/f000", "d/f001", "d/f002"):
        put(name, noise(50_000, name))
    for number in range(10):
        put(f"d/new-{number}", noise(30_000, f"new {number}"))
    rfc_cli.protect(folder)
    before = snapshot(folder)
    for name in ("d/f000", "d/f001", "d/f002"):
        os.remove(name)
    rfc("restore", folder)
    assert snapshot(folder) == before


def test_so_they_may_if_the_addition_lies_between_them():
    folder, notes = uniform(files=200), [f"d/project-{number}/notes" for number in range(10)]
    for night in (1, 2):
        for number, name in enumerate(notes, 1):
            put(name, noise(30_000, f"{name} {night}"))
            if night == 2:
                put(Path(name).with_name("photo"), noise(80_000 + 3701 * number, name))
        rfc_cli.protect(folder)
    before = snapshot(folder)
    for name in notes:
        os.remove(name)
    rfc("restore", folder)
    assert snapshot(folder) == before


def test_what_is_deleted_or_edited_is_listed_and_outlasts_a_rewrite(photos):
    before = snapshot(photos)
    os.remove("photos/00/000.jpg")
    put("photos/01/010.jpg", b"edited")
    assert "`rfc restore`" in rfc("protect", photos).out
    rfc("protect", photos, "-r", "30%")
    removed, edited = rfc("ls", photos, "--old", "--json").json["files"]
    assert (removed["path"], removed["run"], removed["event"]) == ("00/000.jpg", 2, "removed")
    assert (edited["size"], edited["event"]) == (len(before["01/010.jpg"]), "changed")
    kept_for = datetime.fromisoformat(edited["kept_until"]) - datetime.fromisoformat(edited["time"])
    assert kept_for == timedelta(days=30)
    rfc("restore", photos, "--before", 2, "-o", "then")
    assert snapshot("then") == before


def test_a_deletion_that_brings_a_rewrite_is_kept_too(photos):
    before = snapshot(photos)
    shutil.rmtree("photos/03")
    assert "rewrite" in [step.action for step in rfc_cli.protect(photos).plan]
    rfc_cli.restore("photos/03")
    assert snapshot(photos) == before


def test_a_version_expires_in_silence_after_the_time_that_was_asked_for(photos, wait):
    rfc("protect", photos, "--keep", "2", "weeks")
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    wait(13.9)
    rfc_cli.protect(photos)
    assert held() == ["00/000.jpg"]
    wait(0.2)
    assert rfc_cli.protect(photos).not_kept == [] and held() == [] and old_files() == []
    assert "no longer kept" in rfc("restore", "photos/00/000.jpg", code=4).err


def test_a_clock_that_was_set_back_makes_nothing_expire_early(photos, wait):
    wait(-400)
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    wait(401)
    rfc_cli.protect(photos)
    assert held() == ["00/000.jpg"]


@pytest.mark.slow
@pytest.mark.parametrize("option", [("--keep", 0), ("--compact",)])
def test_old_versions_can_be_erased(photos, option):
    put("photos/secret-name", secret := noise(9000, "secret"))
    rfc_cli.protect(photos)
    put("photos/secret-name", edit := noise(9000, "edit"))
    rfc_cli.restore("photos/secret-name", force=True)
    os.remove("photos/secret-name")
    rfc_cli.maintain(photos)
    assert held() == ["secret-name"] * 2
    assert "Would erase 17.6 KiB" in rfc("protect", photos, *option, "--dry-run").out and held()
    told = rfc("protect", photos, *option)
    assert "2 old versions" in told.out and told.err == "" and held() == old_files() == []
    parity = b"".join(snapshot("photos.rfc").values())
    assert edit[:64] not in parity
    if option == ("--compact",):
        assert secret[:64] not in parity and b"secret-name" not in parity
    os.remove("photos/00/000.jpg")
    assert rfc("protect", photos).err == ""
    assert held() == (["00/000.jpg"] if option == ("--compact",) else [])


@pytest.mark.parametrize("text", ["30", "-1d", "1m", "forever"])
def test_an_unclear_duration_changes_nothing(photos, text):
    before = snapshot("photos.rfc")
    rfc("protect", photos, f"--keep={text}", code=2)
    assert snapshot("photos.rfc") == before


def test_the_oldest_go_first_and_are_named_even_with_q():
    rfc_cli.protect(d := uniform(size=40_000))
    told = ""
    for number in range(0, 16, 2):
        for name in (f"d/f{number:03}", f"d/f{number + 1:03}"):
            os.remove(name)
        told += rfc("protect", "-q", d).err
        assert sum(path.stat().st_size for path in old_files("d.rfc")) <= 0.1 * size_of(d)
    kept = held("d")
    assert kept == [f"f{number:03}" for number in range(16 - len(kept), 16)] and len(kept) >= 6
    for number in range(16):
        assert (f"f{number:03}: " in told) == (f"f{number:03}" not in kept)


def test_each_file_that_cannot_be_kept_is_named_and_so_is_one_that_became_empty():
    before = snapshot(d := uniform(size=20_000))
    rfc_cli.protect(d)
    put("d/f099", b"")
    told = rfc("protect", "-q", d).err
    rfc(*advised(told, "restore"))
    assert "f099 has become empty" in told and snapshot(d) == before
    for number in range(40):
        os.remove(f"d/f{number:03}")
    told = rfc("protect", "-q", d).err
    for number in range(40):
        assert (f"f{number:03}: " in told) == (f"f{number:03}" not in held("d"))


def test_a_copy_of_what_stays_takes_no_room_and_is_still_kept_when_that_goes(photos):
    shutil.copy("photos/00/000.jpg", "photos/copy")
    os.link("photos/00/000.jpg", "photos/link")
    data = Path("photos/copy").read_bytes()
    rfc_cli.protect(photos)
    for name in ("copy", "link", "00/000.jpg"):
        assert old_files() == []
        os.remove(photos / name)
        assert rfc_cli.protect(photos).not_kept == []
    rfc_cli.protect(photos, redundancy=0.1)
    rfc_cli.restore(["photos/copy", "photos/link"])
    assert Path("photos/copy").read_bytes() == Path("photos/link").read_bytes() == data


@pytest.mark.parametrize("is_touched", [False, True])
def test_a_version_that_goes_with_an_excluded_copy_names_that_copy(is_touched):
    put("d/large", noise(1_000_000))
    for path in ("d/a", "d/cache/x"):
        put(path, noise(20_000, "twin"))
    rfc_cli.protect("d")
    os.remove("d/a")
    rfc_cli.protect("d")
    if is_touched:
        os.utime("d/cache/x", (1e9, 1e9))
    warning = rfc("protect", "d", "--exclude", "cache/", "-q").err
    assert ("may have changed" in warning) == is_touched
    assert "a: its version from before" in warning
    assert "the copy that stood for it, cache/x, is now excluded" in warning


@pytest.mark.parametrize("has_another", [False, True])
@pytest.mark.parametrize("is_edited", [False, True])
def test_an_excluded_copy_is_not_named_if_it_is_gone_or_edited(is_edited, has_another):
    put("d/large", noise(1_000_000))
    for path in ("d/a", "d/cache/x", *["d/cache/w"] * has_another):
        put(path, noise(20_000, "twin"))
    rfc_cli.protect("d")
    os.remove("d/a")
    rfc_cli.protect("d")
    if is_edited:
        put("d/cache/x", b"edited")
    else:
        os.remove("d/cache/x")
    warning = rfc("protect", "d", "--exclude", "cache/", "-q").err
    fate = ", cache/w, is now excluded" if has_another else " is gone"
    assert f"the copy that stood for it{fate}" in warning


def test_what_is_newly_excluded_is_not_kept(photos):
    told = rfc("protect", photos, "--exclude", "0[0-4]/")
    assert told.err == "" and held() == []
    for text in (told.out, rfc("log", photos).out):
        assert "50 excluded" in text and "missing" not in text


def test_a_version_larger_than_our_largest_file_is_kept_in_pieces(monkeypatch):
    monkeypatch.setattr(store, "LARGEST_FILE", 1 << 20)
    put("d/film", film := noise(2_500_000, "film"))
    put("d/other", noise(3_000_000, "other"))
    rfc_cli.protect("d", redundancy=1)
    os.remove("d/film")
    rfc_cli.protect("d")
    assert sorted(path.stat().st_size for path in old_files("d.rfc"))[1:] == [1 << 20] * 2
    rfc_cli.restore("d/film")
    assert Path("d/film").read_bytes() == film


@pytest.mark.parametrize("harm", [lambda path: flip(path, 9), os.remove])
def test_a_damaged_version_is_mended_while_the_parity_still_covers_it(photos, harm):
    data = Path("photos/00/000.jpg").read_bytes()
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    harm(old_files()[0])
    assert rfc_cli.scrub(photos).archives[0].status == "repairable"
    assert rfc_cli.scrub(photos, repair=True).archives[0].status == "healthy"
    assert [path.read_bytes() for path in old_files()] == [data]


@pytest.mark.parametrize("command", ["repair", "maintain --budget 1G"])
def test_a_damaged_version_is_never_restored_and_is_dropped_by_name(photos, command):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos, redundancy=0.3)
    flip(old_files()[0], 9)
    before = snapshot(".")
    assert "old version is damaged" in rfc("restore", "photos/00/000.jpg", code=3).err
    assert snapshot(".") == before and rfc_cli.verify(photos).status == "repairable"
    told = rfc(*command.split(), photos)
    assert "00/000.jpg: " in told.err and "Nothing is damaged" not in told.out
    assert ("Dropped 1 old version" in told.out) == (command == "repair")
    assert held() == old_files() == [] and rfc_cli.verify(photos).status == "healthy"


@pytest.mark.parametrize("says_how_much", [True, False])
def test_old_versions_give_way_to_parity(says_how_much, monkeypatch):
    if not says_how_much:
        monkeypatch.setattr("rfc_cli.storage.system.free_space", lambda folder: None)
    with mounted("tmpfs", "disk", 8 << 20) as disk:
        rfc_cli.protect(d := uniform(), "disk/p")
        for number in range(6):
            os.remove(f"d/f{number:03}")
        rfc_cli.protect(d)
        assert len(held("d")) == 6
        disk.fill(leaving=20_000)
        put("d/new", new := noise(100_000, "new"))
        result = rfc_cli.protect(d)
        assert {one.path for one in result.not_kept} == {f"f{n:03}" for n in range(6)} - {
            *held("d")
        }
        assert result.not_kept and bool(held("d")) == says_how_much
        assert rfc_cli.verify(d).status == "healthy"
        os.remove("d/new")
        rfc_cli.restore("d/new")
        assert Path("d/new").read_bytes() == new


@pytest.mark.slow
@pytest.mark.parametrize("root", ["s3", "OpenSSH"], indirect=True)
def test_a_folder_s_memory_may_be_on_a_server(root):
    before = snapshot(library(files=40, size=9000))
    rfc("protect", "photos", "-o", root, "-r", "20%")
    os.remove("photos/00/000.jpg")
    other_account = {"XDG_STATE_HOME": os.path.abspath("state")}
    assert "00/000.jpg" in rfc("maintain", "photos", "-o", root, env=other_account).out
    assert old_versions("photos") == [("00/000.jpg", 2)]
    rfc("restore", "000.jpg", cwd="photos/00")
    assert snapshot("photos") == before
    runs = rfc("log", root, "--json").json["runs"]
    assert [run["command"] for run in runs] == ["restore", "maintain", "protect"]


def test_old_versions_stay_if_their_room_would_not_even_hold_the_catalogue():
    with mounted("tmpfs", "disk", 8 << 20) as disk:
        put("d/small", b"small")
        rfc_cli.protect(d := uniform(), "disk/p")
        os.remove("d/small")
        rfc_cli.protect(d)
        disk.fill()
        put("d/new", noise(100_000, "new"))
        assert "dropped" not in rfc("protect", d, code=4).err
        assert held("d") == ["small"] and not rfc_cli.verify(d).parity_damaged


@pytest.mark.parametrize("duplicate", [shutil.copy, os.link])
@pytest.mark.parametrize("accident", [os.remove, lambda path: put(path, b"edited")])
def test_a_version_comes_back_when_the_copy_that_stood_for_it_has_just_gone(
    photos, duplicate, accident
):
    data = Path("photos/00/000.jpg").read_bytes()
    duplicate("photos/00/000.jpg", "photos/copy")
    rfc_cli.protect(photos)
    os.remove("photos/copy")
    rfc_cli.protect(photos)
    accident("photos/00/000.jpg")
    rfc_cli.restore("photos/copy")
    assert Path("photos/copy").read_bytes() == data


def test_a_backup_stands_in_for_a_damaged_version_and_mends_it(photos):
    put("backup/any-name", data := Path("photos/00/000.jpg").read_bytes())
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos, redundancy=0.3)
    flip(old_files()[0], 9)
    assert "--from" in rfc("restore", "photos/00/000.jpg", code=3).err
    rfc("restore", "photos/00/000.jpg", "--from", "backup", "-o", "out")
    assert snapshot("out") == {"00/000.jpg": data}
    assert rfc("repair", photos, "--from", "backup").err == ""
    assert [path.read_bytes() for path in old_files()] == [data]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["maintain", "protect"])
def test_a_file_that_goes_while_a_disk_is_away_is_kept_when_that_is_back(command):
    with mounted("ext4", "d/disk") as disk:
        put("d/disk/film", noise(1_200_000, "film"))
        put("d/sub/lost", lost := noise(30_000, "lost"))
        rfc_cli.protect(d := uniform(files=60, size=30_000))
        disk.unmount()
        shutil.rmtree("d/sub")
        for _ in range(2):
            assert "sub/lost: it is missing" in rfc(command, d, code=4).err
        disk.mount()
        assert rfc(command, d).err == "" and held("d") == ["sub/lost"]
        rfc_cli.restore("d/sub")
        assert snapshot("d/sub") == {"lost": lost}
