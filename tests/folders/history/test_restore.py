"""`restore`."""

import os
import shutil
import time
from datetime import datetime
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.files.restoring import Restorer
from tests.support.archives import flip, make, noise, overwrite, snapshot, tree
from tests.support.command import ROOT, SMALL, rfc
from tests.support.disks import mapped, mounted
from tests.support.folders import advised, files_of, library, put, states, stopped_at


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


def test_a_file_that_a_program_is_writing_is_not_replaced(photos):
    put("photos/00/000.jpg", b"a database")
    with mapped("photos/00/000.jpg"):
        assert "open for writing" in rfc("restore", "photos/00/000.jpg", "-f", code=4).err
    assert Path("photos/00/000.jpg").read_bytes() == b"a database"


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


def test_force_on_a_folder_undoes_every_edit_and_no_earlier_deletion(photos):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    before = snapshot(photos)
    put("photos/00/001.jpg", b"edited")
    flip("photos/00/002.jpg", 5)
    rfc_cli.restore("photos/00", force=True)
    assert snapshot(photos) == before


def test_nothing_comes_from_before_the_first_run(photos):
    put("photos/00/new", b"new")
    rfc_cli.protect(photos)
    assert "no version" in rfc("restore", photos, "--before", "2020-01-01", "-o", "o", code=4).err
    for name, own in (("folder", "folder"), ("folder-parity", "folder.rfc")):
        shutil.copytree(ROOT / "tests/golden/2" / name, own)
    rfc_cli.protect("folder")
    for before in ("1971-01-01", 1):
        assert "no version" in rfc("restore", "folder/b/07", "--before", before, code=4).err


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
