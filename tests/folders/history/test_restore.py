"""`restore`."""

import os
import shutil
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import flip, make, noise, snapshot, tree
from tests.support.command import SMALL, rfc
from tests.support.folders import advised, files_of, put, stopped_at


def actions(*arguments, **options):
    return {one.path: one.action for one in rfc_cli.restore(*arguments, **options).files}


@pytest.mark.parametrize("night_passed", [False, True])
def test_a_deleted_file_comes_back_as_it_was(photos, night_passed):
    os.chmod("photos/00/000.jpg", 0o640)
    rfc_cli.protect(photos)
    before = files_of(photos)
    os.remove("photos/00/000.jpg")
    if night_passed:
        rfc_cli.maintain(photos)
        assert "rfc restore" in rfc("repair", photos, "--missing").out
        told = rfc("repair", photos, "--path", "00/000.jpg", code=4).err
        assert advised(told, "restore") == ["restore", "photos/00/000.jpg"]
    unwritten = snapshot(".")
    assert "Would restore" in rfc("restore", "000.jpg", "--dry-run", cwd="photos/00").out
    assert snapshot(".") == unwritten
    files = rfc("restore", "000.jpg", "--json", cwd="photos/00").json["files"]
    assert [(one["path"], one["action"]) for one in files] == [("00/000.jpg", "restored")]
    assert files_of(photos) == before and actions("photos/00/000.jpg") == {}


def test_a_subfolder_comes_back_as_it_was_before_the_run_that_let_it_go(photos):
    put("photos/03/deep/empty", b"")
    os.mkdir("photos/03/hollow", 0o750)
    os.symlink("030.jpg", "photos/03/soft")
    os.link("photos/03/031.jpg", "photos/03/hard")
    os.remove("photos/03/039.jpg")  # on purpose
    os.chmod("photos/03", 0o711)
    rfc_cli.maintain(photos)
    before = tree("photos/03")
    shutil.rmtree("photos/03")
    rfc_cli.maintain(photos)
    told = rfc("restore", "photos/03").out
    assert tree("photos/03") == before and actions("photos/03") == {}
    rfc(*advised(told, "restore"))
    assert os.path.exists("photos/03/039.jpg")


def test_a_subfolder_comes_back_whole_though_some_of_it_counted_as_moved(photos):
    before = snapshot("photos/03")
    put("photos/copy/030.jpg", before["030.jpg"])
    put("photos/copy/031.jpg", before["031.jpg"])
    shutil.rmtree("photos/03")
    rfc_cli.maintain(photos)
    put("photos/copy/030.jpg", b"edited")
    rfc_cli.maintain(photos)
    assert "03/031.jpg is now at copy/031.jpg" in rfc("restore", "photos/03").out
    del before["031.jpg"]
    assert snapshot("photos/03") == before


@pytest.mark.parametrize("successor", ["a folder", "another file"])
def test_the_advice_works_for_a_file_whose_name_has_been_taken(photos, successor):
    data = Path("photos/00/000.jpg").read_bytes()
    os.remove("photos/00/000.jpg")
    if successor == "a folder":
        os.mkdir("photos/00/000.jpg")
    else:
        os.rename("photos/00/001.jpg", "photos/00/000.jpg")
    rfc(*advised(rfc("maintain", photos).out, "restore"))
    assert snapshot("DIR") == {"00/000.jpg": data}
    assert "--before 2" in rfc("restore", "photos/00/000.jpg").out


@pytest.mark.slow
@pytest.mark.parametrize("command", ["restore photos/03", "repair photos --missing"])
def test_a_folder_has_its_mode_though_the_run_that_made_it_was_killed(photos, faults, command):
    os.chmod("photos/03", 0o755)
    rfc_cli.protect(photos)
    before = files_of(photos)
    shutil.rmtree("photos/03")
    with stopped_at(faults, "sync", "03/.*restoring", *command.split()) as process:
        process.kill()
    rfc(*command.split())
    assert files_of(photos) == before and os.stat("photos/03").st_mode & 0o777 == 0o755


def test_the_folder_that_one_stands_in_comes_back(photos):
    before = snapshot(photos)
    in_it = ["bash", "-c", 'cd photos/03 && rm -r ../03 && exec "$@"', "-"]
    rfc("restore", ".", before=in_it)
    assert snapshot(photos) == before


def test_in_a_folder_it_undoes_the_last_loss_and_leaves_edits_alone(photos):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    for name in ("00/001.jpg", "01/010.jpg"):
        os.remove(photos / name)
    put("photos/02/020.jpg", b"edited")
    assert actions(photos, dry_run=True) == {"00/001.jpg": "restored", "01/010.jpg": "restored"}
    rfc_cli.protect(photos)
    put("photos/01/010.jpg", b"a new one")
    assert actions(photos) == {"00/001.jpg": "restored"}


def test_a_date_or_an_age_gives_what_was_on_record_then(photos, wait):
    path = Path("photos/00/000.jpg")
    for day in range(1, 5):
        wait(1)
        put(path, f"day {day}".encode())
        rfc_cli.maintain(photos)
    wait(0.5)
    second_night = rfc_cli.log(photos).runs[2].time
    os.remove("photos.rfc/log.txt")
    for before, contents in (("1d", "day 3"), ("3 days ago", "day 1"), (second_night, "day 1")):
        rfc_cli.restore(path, "then", before=before, force=True)
        assert Path("then/00/000.jpg").read_text() == contents


def test_rot_that_was_mended_is_not_the_newest_version(photos):
    good = Path("photos/00/000.jpg").read_bytes()
    flip("photos/00/000.jpg", 5)
    rfc_cli.repair(photos)
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    for before in (None, 3, rfc_cli.log(photos).runs[1].time):
        rfc_cli.restore("photos/00/000.jpg", before=before)
        assert Path("photos/00/000.jpg").read_bytes() == good
        os.remove("photos/00/000.jpg")


def test_the_advice_on_earlier_deletions_says_which_it_is_for(photos):
    for name in ("a", "b", "c"):
        put(photos / name, name.encode())
        rfc_cli.protect(photos)
        os.remove(photos / name)
        rfc_cli.protect(photos)
    told = rfc("restore", photos).out
    assert "2 other files" in told and "for those of run 5" in told
    rfc(*advised(told, "restore"))
    assert [path.name for path in sorted(photos.glob("?"))] == ["b", "c"]
    rfc(*advised(rfc("restore", photos).out, "restore"))
    assert Path("photos/a").exists()


def test_a_folder_is_never_removed_to_make_way_and_a_link_is_not_followed(photos):
    for name in ("000.jpg", "001.jpg"):
        os.remove(f"photos/00/{name}")
    put("photos/00/000.jpg/inner", b"mine")
    put("outside", b"mine too")
    os.symlink("../../outside", "photos/00/001.jpg")
    rfc("restore", "photos/00/000.jpg", "photos/00/001.jpg", "--force", code=4)
    assert Path("photos/00/000.jpg/inner").read_bytes() == b"mine"
    assert Path("outside").read_bytes() == b"mine too" and not os.path.islink("photos/00/001.jpg")
    rfc_cli.restore("photos/00/001.jpg", before=2, force=True)
    assert os.readlink("photos/00/001.jpg") == "../../outside"


def test_a_backup_helps_when_the_whole_folder_is_lost(photos):
    before = snapshot(photos)
    os.rename(photos, "backup")
    shutil.rmtree("backup/03")
    assert "--from" in rfc("restore", photos, "--dry-run", code=3).err
    rfc("restore", photos, "--from", "backup")
    assert snapshot(photos) == before


def test_a_file_that_was_moved_is_pointed_to(photos):
    os.rename("photos/00/000.jpg", "photos/kept.jpg")
    assert "now at kept.jpg" in rfc("restore", "photos/00/000.jpg").out
    rfc_cli.protect(photos)
    assert "moved to kept.jpg" in rfc("restore", "photos/00/000.jpg", code=4).err


@pytest.mark.slow
def test_bad_input_changes_nothing(photos):
    os.remove("photos/00/000.jpg")
    make(b"x", *SMALL)
    before = snapshot(".")
    for words, code, told in (
        ("photos --before 2", 2, "no run 2"),
        ("photos --before 0", 2, "no run 0"),
        ("photos --before 03/01/2026", 2, "ambiguous"),
        ("photos --before 2999-01-01 14:00", 2, "has not come yet"),
        ("photos --before 2 weeks", 4, "no version"),
        ("photos/00/000.jpg photos/typo", 4, "nothing of typo"),
        ("photos -o photos/copy", 4, "overlaps"),
        ("elsewhere", 4, "not a protected folder"),
        ("f.rfc", 4, "rfc decode f.rfc"),
    ):
        assert told in rfc("restore", *words.split(), code=code).err
    assert snapshot(".") == before


def test_the_past_is_followed_through_swaps_rotations_and_an_editor_s_backups(photos):
    states_by_run = {2: snapshot(photos)}
    os.rename("photos/00/000.jpg", "photos/00/000.bak")
    os.rename("photos/00/001.jpg", "photos/00/000.jpg")
    for old, new in (("002.jpg", "x"), ("003.jpg", "002.jpg"), ("x", "003.jpg")):
        os.rename(f"photos/00/{old}", f"photos/00/{new}")
    for run in (3, 4):
        os.rename("photos/01/010.jpg", "photos/01/010.jpg~")
        put("photos/01/010.jpg", noise(9000, run))
        rfc_cli.maintain(photos)
        states_by_run[run] = snapshot(photos)
    rfc_cli.maintain(photos)
    for run, files in states_by_run.items():
        rfc_cli.restore(photos, f"then-{run}", before=run)
        assert snapshot(f"then-{run}") == files
    rfc_cli.restore(["photos/00/000.jpg", "photos/01/010.jpg"], before=2, force=True)
    assert snapshot(photos).items() >= {
        (name, states_by_run[2][name]) for name in ("00/000.jpg", "01/010.jpg")
    }


def test_a_file_that_was_edited_and_then_renamed_is_found_under_its_new_name(photos):
    first = Path("photos/00/000.jpg").read_bytes()
    put("photos/00/000.jpg", b"edited")
    rfc_cli.protect(photos)
    os.rename("photos/00", "photos/renamed")
    rfc_cli.protect(photos)
    rfc_cli.restore("photos/renamed/000.jpg", before=2, force=True)
    assert Path("photos/renamed/000.jpg").read_bytes() == first


def test_the_advice_works_when_a_folder_has_become_a_link(photos):
    data = Path("photos/00/000.jpg").read_bytes()
    shutil.rmtree("photos/00")
    os.symlink("01", "photos/00")
    restore = advised(rfc("maintain", photos).out, "restore")
    assert "-o DIR" in rfc(*restore, code=4).err
    assert "-o DIR" in rfc(*restore, "--dry-run", code=4).err
    rfc(*restore, "-o", "out")
    assert snapshot("out") == {"00/000.jpg": data}


def test_a_restore_that_gets_nothing_back_leaves_no_empty_folders(photos):
    os.rename(photos, "away")
    rfc("restore", photos, code=3)
    assert not photos.exists()


def test_a_restore_that_read_nothing_does_not_vouch_for_the_contents(photos):
    put("photos/new", b"of run 2")
    rfc_cli.maintain(photos)
    flip("photos/00/000.jpg", 5)
    told = rfc("restore", "photos/00", "--before", 2).out
    assert "By sizes and dates" in told and "rfc verify" in told
