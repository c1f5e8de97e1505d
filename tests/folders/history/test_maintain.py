"""`maintain`, and the rounds in which it checks."""

import os
import shutil
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.history.checks import FILES, Checks, Item, Quota, choose_due
from tests.support.archives import flip, noise, snapshot
from tests.support.command import rfc
from tests.support.disks import mounted
from tests.support.folders import advised, library, protection, put, size_of, uniform


def night(*arguments, code=0):
    result = rfc("maintain", *arguments, code=code)
    return result.out + result.err


def test_it_is_silent_on_additions_moves_and_edits_and_names_the_rest(photos):
    put("photos/new", b"new")
    put("photos/00/000.jpg", b"edited")
    os.rename("photos/01", "photos/renamed")
    os.chmod("photos/02/020.jpg", 0o600)
    assert night(photos) == "" and rfc_cli.status(photos).up_to_date
    os.remove("photos/03/030.jpg")
    put("photos/04/040.jpg", b"")
    told = night("-q", photos)
    assert "Missing, and let go: 03/030.jpg" in told and "04/040.jpg has become empty" in told
    os.remove("photos/new")
    result = rfc("maintain", photos, "--json").json
    assert result["files"] == [
        {"path": "new", "state": "missing", "action": "let go", "doubt": None}
    ]
    assert (result["removed"], result["run"]) == (1, 4) and result["bytes_checked"] > 0


@pytest.mark.slow
def test_certain_rot_is_mended_and_an_edit_that_keeps_its_date_waits_for_its_owner():
    with mounted("ext4", "disk") as disk:
        sound = snapshot(d := uniform("disk/d", files=40, size=50_000))
        rfc_cli.protect(d)
        disk.rot(d / "f007", 5000)
        flip(next(Path("disk/d.rfc").glob("*a.parity")), 100)
        told = night(d, "--budget", "1G")
        assert "Mended the rot in f007" in told and "Rebuilt 1" in told and snapshot(d) == sound
        assert rfc_cli.verify(d).status == "healthy"

        # The new ctimes are recorded, so that later rot in these is certain too.
        os.chmod(d / "f030", 0o600)
        assert night(d) == ""
        for name in ("f007", "f030"):
            disk.rot(d / name, 9000)
        assert night(d, "--budget", "1G").count("Mended") == 2 and snapshot(d) == sound

        for name in ("f038", "f039"):
            flip(d / name, 5)
        edited = snapshot(d)
        for _ in range(2):
            told = night(d, code=1)
            assert "f038" in told and "f039" in told and snapshot(d) == edited
        assert rfc("status", d, "--json", code=1).json["damaged"] == ["f038", "f039"]
        mend, keep = told.splitlines()
        rfc(*advised(mend, "repair"))
        rfc(*advised(keep, "protect"))
        assert night(d) == "" and rfc("status", d).code == 0
        assert snapshot(d) == sound | {"f039": edited["f039"]}


def test_where_the_ctime_means_nothing_rot_is_only_named_and_is_not_forgotten():
    with mounted("tmpfs", "disk"):
        rfc_cli.protect(d := uniform("disk/d", files=40, size=9000))
        flip(d / "f039", 5)
        rotted = snapshot(d)
        assert "f039" in night(d, "--budget", "1G", code=1)
        assert "f039" in night(d, "--budget", "1", code=1) and snapshot(d) == rotted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "size", "lost", "refused"),
    [
        (30, 3_000_000, 4, True),
        (30, 3_000_000, 3, False),
        (30, 9000, 15, False),
        (300, 99, 101, True),
    ],
)
def test_a_large_loss_is_not_let_go(files, size, lost, refused):
    for number in range(files):
        put(f"d/f{number:03}", noise(99, number).ljust(size, b"\0"))
    rfc_cli.protect("d")
    for number in range(lost):
        os.remove(f"d/f{number:03}")
    before = protection("d.rfc")
    told = night("d", code=4 if refused else 0)
    if refused:
        assert (
            protection("d.rfc") == before and "missing or changed" in rfc_cli.log("d").runs[0].error
        )
        rfc(*advised(told, "protect"))
        assert night("d") == ""


def test_it_never_starts_anew_and_a_failure_does_not_stop_the_next_folder(photos):
    library("photos/inner", files=3)
    library("never", files=3)
    rfc_cli.protect("photos/inner")
    shutil.rmtree("photos/inner.rfc")
    result = rfc("maintain", "never", "photos/inner", "photos/typo", photos, "--json", code=4).json
    assert [one.get("exit_code") for one in result["folders"]] == [4, 4, 4, None]
    assert "no longer protected" in result["folders"][1]["error"]
    assert result["folders"][3]["added"] == 3 and not os.path.exists("never.rfc")


def test_a_file_that_is_being_written_is_named_only_the_second_time(photos):
    class Writer(rfc_cli.Observer):
        def start(self, action, total, unit="B"):
            if action == "protecting":
                put("photos/busy", noise(9000, os.urandom(4)))

    put("photos/busy", noise(9000))
    assert rfc_cli.maintain(photos, observer=Writer()).notices == []
    with pytest.raises(rfc_cli.RfcError) as caught:
        rfc_cli.maintain(photos, observer=Writer())
    assert [one["path"] for one in caught.value.facts["skipped"]] == ["busy"]


@pytest.mark.parametrize("days", [0, 1, 7])
def test_all_is_checked_within_30_days_whatever_is_rewritten_meanwhile(photos, wait, days):
    began = rfc_cli.status(photos).oldest_check
    nights = 30 // max(1, days)
    for number in range(nights):
        wait(days)
        checked = rfc_cli.maintain(photos).bytes_checked
        assert checked < size_of(photos) * (1.2 / nights + 0.25)  # its one part of parity is 20%
        if number % 9 == 1:
            rfc_cli.protect(photos, compact=True)
    assert rfc_cli.status(photos).oldest_check > began


def test_the_files_of_a_disk_that_is_away_do_not_count_as_checked(wait):
    library("d", files=10, size=9000)
    with mounted("ext4", "d/disk") as disk:
        library("d/disk", files=10, size=9000)
        rfc_cli.protect("d")
        began = rfc_cli.status("d").oldest_check
        disk.unmount()
        with pytest.raises(rfc_cli.RfcError):
            rfc_cli.maintain("d", budget=1 << 30)
        assert rfc_cli.status("d").oldest_check == began
        disk.mount()
        rfc_cli.maintain("d", budget=1 << 30)
        assert rfc_cli.status("d").oldest_check > began


def test_every_item_has_one_turn_in_a_round_and_the_times_stay_few():
    items = [Item(FILES + b"%04d" % number, 10) for number in range(1000)]
    checks, turns = Checks(), []
    for now in range(1, 501):
        due, checks = choose_due(
            checks, lambda start: (i for i in items if i.key >= start), Quota(25, True), now
        )
        turns += due
        assert len(checks.spans) <= 200
    assert turns == items and checks.oldest == 1


def test_an_editor_s_backup_that_gives_way_to_the_next_is_no_news(photos):
    for night in range(3):
        os.rename("photos/00/000.jpg", "photos/00/000.jpg~")
        put("photos/00/000.jpg", noise(9000, night))
        assert rfc_cli.maintain(photos).notices == []
    os.rename("photos/00/001.jpg", "photos/00/002.jpg")
    assert "00/002.jpg" in rfc_cli.maintain(photos).notices[0]


def test_damage_that_a_rewrite_meets_is_named_and_is_read_the_next_night(photos):
    flip("photos/09/099.jpg", 5)
    assert "09/099.jpg is not as it was protected" in rfc("protect", photos, "--compact").err
    assert rfc_cli.status(photos).damaged == ["09/099.jpg"]
    result = rfc_cli.maintain(photos, budget=1)
    assert [(one.path, one.state) for one in result.files] == [("09/099.jpg", "damaged")]


def test_certain_rot_that_a_rewrite_meets_is_mended_that_night_and_what_is_in_doubt_is_left():
    with mounted("ext4", "disk") as disk:
        sound = snapshot(d := uniform("disk/d", files=100, size=50_000))
        rfc_cli.protect(d)
        disk.rot(d / "f050", 5000)
        for name in ("f000", "f001", "f002"):
            os.remove(d / name)
            del sound[name]
        result = rfc("maintain", d, "--budget", "1", "--json").json
        assert [step["action"] for step in result["plan"]] == ["rewrite"]
        assert [one["path"] for one in result["files"] if one["action"] == "patched"] == ["f050"]
        assert snapshot(d) == sound and rfc("status", d).code == 0
        assert "f050" in [one.path for one in rfc_cli.ls(d, old=True).files]

        # With a budget of one byte, only the first file that has a new ctime is read.
        flip(d / "f090", 5)
        for name in ("f003", "f004", "f005"):
            os.remove(d / name)
        edited = snapshot(d)
        assert "f090 is not as it was protected" in night(d, "--budget", "1", code=1)
        assert snapshot(d) == edited and rfc_cli.status(d).damaged == ["f090"]


def test_known_damage_is_not_taken_for_an_edit_in_silence_when_a_copy_loses_its_date(photos):
    good = Path("photos/00/000.jpg").read_bytes()
    flip("photos/00/000.jpg", 5)
    rfc_cli.scrub(photos)
    os.utime("photos/00/000.jpg")
    told = rfc("maintain", photos).err
    assert "00/000.jpg was damaged" in told
    rfc(*advised(told, "restore"))
    assert Path("photos/00/000.jpg").read_bytes() == good
