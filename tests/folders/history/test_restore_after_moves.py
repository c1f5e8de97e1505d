"""`restore --force`, where files have taken each other's names."""

import os
import shutil
import signal
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import noise, snapshot
from tests.support.command import rfc
from tests.support.disks import mapped, mounted
from tests.support.folders import put, stopped_at


def three_large_files():
    contents = {f"d/{name}": noise(1_500_000, name) for name in "abc"}
    for path, data in contents.items():
        put(path, data)
    rfc_cli.protect("d")
    return contents


def move(moves):
    for one in moves.split():
        os.rename(*(f"d/{name}" for name in one.split(">")))


@pytest.mark.parametrize("night_passed", [False, True])
@pytest.mark.parametrize("moves", ["1>0 2>1 3>2 4>3", "4>5 3>4 2>3 1>2", "1>t 2>1 t>2", "1>0 2>1"])
def test_files_that_took_each_others_names_get_their_own_bytes_back(photos, moves, night_passed):
    contents = {f"photos/log.{number}": noise(3000, number) for number in range(1, 5)}
    for path, data in contents.items():
        put(path, data)
    rfc_cli.protect(photos)
    for move in moves.split():
        os.rename(*(f"photos/log.{name}" for name in move.split(">")))
    before = []
    if night_passed:
        before = ["--before", str(rfc_cli.protect(photos).run)]
    rfc("restore", *contents, *before, "--force")
    assert {path: Path(path).read_bytes() for path in contents} == contents
    assert {path.stat().st_nlink for path in Path("photos").glob("log.*")} == {1}


@pytest.mark.parametrize("moves", ["s>t", "n>m s>n", "s/deep>deep"])
def test_the_past_has_a_renamed_subfolder_only_under_its_earlier_name(moves):
    for name, size in (("large", 1_000_000), ("n", 9000), ("s/x", 3000), ("s/deep/y", 4000)):
        put(f"d/{name}", noise(size, name))
    rfc_cli.protect("d")
    before = sorted(path.relative_to("d") for path in Path("d").rglob("*"))
    move(moves)
    rfc_cli.protect("d")
    rfc("restore", "d", "--before", 2, "-o", "then")
    assert sorted(path.relative_to("then") for path in Path("then").rglob("*")) == before


def protect_and_rename_a_private_subfolder():
    for name, size in (("large", 1_000_000), ("s/x", 3000), ("s/deep/y", 4000)):
        put(f"d/{name}", noise(size, name))
    os.chmod("d/s", 0o700)
    os.chmod("d/s/deep", 0o750)
    rfc_cli.protect("d")
    move("s>t")
    rfc_cli.protect("d")


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_renamed_subfolder_has_its_mode_under_its_earlier_name(is_deleted):
    protect_and_rename_a_private_subfolder()
    if is_deleted:
        shutil.rmtree("d/t")
        rfc_cli.protect("d")
    rfc("restore", "d", "--before", 2, "-o", "then")
    assert [os.stat(path).st_mode & 0o777 for path in ("then/s", "then/s/deep")] == [0o700, 0o750]


@pytest.mark.parametrize("moves", ["s/x>x", "s>t"])
def test_a_folder_that_left_no_record_comes_back_private(moves):
    for name, size in (("large", 1_000_000), ("s/x", 3000), ("s/secret", 4000)):
        put(f"d/{name}", noise(size, name))
    os.chmod("d/s", 0o700)
    os.chown("d/s/secret", 1234, 1234)
    rfc_cli.protect("d")
    os.remove("d/s/secret")
    move(moves)
    shutil.rmtree("d/s", ignore_errors=True)
    rfc_cli.protect("d")
    assert "the mode that s had is not on record" in rfc("restore", "d/s/secret").err
    assert Path("d/s/secret").read_bytes() == noise(4000, "s/secret")
    assert (os.stat("d/s").st_mode & 0o777, os.stat("d/s").st_uid) == (0o700, 1234)


def protect_and_delete_an_open_folder(path):
    put(f"{path}/public", b"for all")
    os.chmod(path, 0o755)
    rfc_cli.protect("d")
    shutil.rmtree(path)
    rfc_cli.protect("d")


@pytest.mark.parametrize("is_deleted", [False, True])
@pytest.mark.parametrize("fate", ["renamed", "deleted"])
@pytest.mark.parametrize("namesake", ["earlier", "later"])
def test_a_folder_does_not_come_back_with_the_mode_of_a_namesake(namesake, fate, is_deleted):
    put("d/large", noise(1_000_000))
    if namesake == "earlier":
        protect_and_delete_an_open_folder("d/s")
    put("d/s/secret", b"for one")
    put("d/s/other", b"stays")
    os.chmod("d/s", 0o700)
    rfc_cli.protect("d")
    if is_deleted:
        os.remove("d/s/secret")
    if fate == "renamed":
        move("s>t")
    else:
        shutil.rmtree("d/s")
    rfc_cli.protect("d")
    if namesake == "later":
        protect_and_delete_an_open_folder("d/s")
    before = [] if is_deleted else ["--before", 4 if namesake == "earlier" else 2]
    rfc("restore", "d/s/secret", *before)
    assert Path("d/s/secret").read_bytes() == b"for one"
    assert os.stat("d/s").st_mode & 0o777 == 0o700


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_folder_has_its_mode_under_a_later_name_that_was_once_anothers(is_edited):
    for name, size in (("large", 1_000_000), ("s/x", 3000), ("t/public", 4000)):
        put(f"d/{name}", noise(size, name))
    os.chmod("d/s", 0o750)
    os.chmod("d/t", 0o755)
    rfc_cli.protect("d")
    if is_edited:
        put("d/s/x", b"edited")
    shutil.rmtree("d/t")
    rfc_cli.protect("d")
    move("s>t")
    rfc_cli.protect("d")
    shutil.rmtree("d/t")
    rfc_cli.protect("d")
    rfc("restore", "d/t/x", "--before", 2)
    assert Path("d/t/x").read_bytes() == noise(3000, "s/x")
    assert os.stat("d/t").st_mode & 0o777 == 0o750


@pytest.mark.parametrize("has_moved_on", [False, True])
def test_nor_does_it_take_the_mode_of_one_that_had_that_name_and_file_afterwards(has_moved_on):
    put("d/large", noise(1_000_000))
    put("d/s/x", noise(3000))
    os.chmod("d/s", 0o700)
    rfc_cli.protect("d")
    move("s>t")
    rfc_cli.protect("d")
    if has_moved_on:
        move("t>u")
    else:
        shutil.rmtree("d/t")
    rfc_cli.protect("d")
    put("d/t/x", b"public")
    os.chmod("d/t", 0o755)
    rfc_cli.protect("d")
    shutil.rmtree("d/t")
    rfc_cli.protect("d")
    rfc("restore", "d/t/x", "--before", 2, "-o", "out")
    assert Path("out/t/x").read_bytes() == noise(3000)
    assert os.stat("out/t").st_mode & 0o777 == 0o700


@pytest.mark.parametrize("public", ["x", "y"])
def test_files_from_two_folders_of_one_name_get_one_that_is_no_more_open(public):
    for name, size in (("large", 1_000_000), ("s/x", 3000), ("s/y", 4000)):
        put(f"d/{name}", noise(size, name))
    os.chmod("d/s", 0o750)
    rfc_cli.protect("d")
    os.mkdir("d/t")
    os.chmod("d/t", 0o755)
    for moves in (f"s/{public}>t/{public}", "s>t"):
        move(moves)
        rfc_cli.protect("d")
        shutil.rmtree("d/t")
        rfc_cli.protect("d")
    rfc("restore", "d/t/x", "d/t/y", "--before", 2)
    assert sorted(os.listdir("d/t")) == ["x", "y"]
    assert os.stat("d/t").st_mode & 0o777 == 0o750


def test_a_file_that_was_restored_into_a_private_namesake_comes_back_in_a_private_one():
    for name, size in (("large", 1_000_000), ("s/x", 3000), ("t/y", 4000)):
        put(f"d/{name}", noise(size, name))
    os.chmod("d/t", 0o755)
    rfc_cli.protect("d")
    move("s/x>t/x")
    rfc_cli.protect("d")
    shutil.rmtree("d/t")
    rfc_cli.protect("d")
    os.mkdir("d/t", 0o700)
    rfc("restore", "d/t/x")
    rfc_cli.protect("d")
    shutil.rmtree("d/t")
    rfc_cli.protect("d")
    rfc("restore", "d/t/x", "--before", 2)
    assert os.stat("d/t").st_mode & 0o777 == 0o700


@pytest.mark.parametrize("left_a_record", [False, True])
def test_a_deleted_public_namesake_does_not_open_a_private_folder(left_a_record):
    for name, size in (("large", 1_000_000), ("s/x", 3000), ("s/y", 4000)):
        put(f"d/{name}", noise(size, name))
    os.chmod("d/s", 0o700)
    rfc_cli.protect("d")
    if left_a_record:
        shutil.rmtree("d/s")
    else:
        os.remove("d/s/x")
        rfc_cli.protect("d")
        move("s>t")
    rfc_cli.protect("d")
    put("d/s/z", b"public")
    os.chmod("d/s", 0o755)
    rfc_cli.protect("d")
    shutil.rmtree("d/s")
    if not left_a_record:
        rfc_cli.protect("d")
    told = rfc("restore", "d/s/x", "d/s/z")
    assert sorted(os.listdir("d/s")) == ["x", "z"]
    assert os.stat("d/s").st_mode & 0o777 == 0o700
    assert ("had is not on record" in told.err) != left_a_record


def test_a_folder_that_is_not_on_record_yet_is_decoded_with_its_mode():
    put("d/x", noise(3000))
    rfc_cli.protect("d")
    os.mkdir("d/new", 0o750)
    move("x>new/x")
    assert "mode" not in rfc("decode", "d.rfc", "-o", "out").err
    assert os.stat("out/new").st_mode & 0o777 == 0o750


def test_asking_for_the_past_under_its_later_name_tells_the_earlier_one():
    protect_and_rename_a_private_subfolder()
    put("d/t/x", b"overwritten")
    rfc_cli.protect("d")
    said = rfc("restore", "d/t", "--before", 2, "--force", code=4).err
    assert "s/deep/y has moved there since" in said
    rfc("restore", "d/s", "--before", 2, "-o", "then")
    rfc("restore", "d/t/x", "--before", 2, "--force")
    assert Path("d/t/x").read_bytes() == Path("then/s/x").read_bytes() == noise(3000, "s/x")


@pytest.mark.parametrize("night_passed", [False, True])
@pytest.mark.parametrize("folder", ["d", "d/own"])
def test_going_back_tells_of_a_moved_file_that_keeps_its_later_edit(folder, night_passed):
    for name, size in (("large", 1_000_000), ("own/z", 2000), ("s/x", 3000), ("s/y", 4000)):
        put(f"d/{name}", noise(size, name))
    rfc_cli.protect("d")
    move("s>own/s")
    rfc_cli.protect("d")
    put("d/own/s/x", b"overwritten")
    if night_passed:
        rfc_cli.protect("d")
    said = rfc("restore", folder, "--before", 2, "--force").out
    assert "own/s/x was s/x then, and has changed since" in said
    assert "own/s/y was" not in said and "as it was then" not in said
    rfc("restore", "d/own/s/x", "--before", 2, "--force")
    assert Path("d/own/s/x").read_bytes() == noise(3000, "s/x")
    assert "has changed since" not in rfc("restore", folder, "--before", 2, "--force").out


@pytest.mark.parametrize(
    ("days", "ends_at"),
    [
        (["x>y +x", "y>z x>y +x"], "x"),
        (["x>y +x", "y>z x>y +x", "y>z x>y +x"], "x"),
        (["x>y", "y>x", "+y"], "x"),
        (["x>y", "-y", "+y"], "x"),
        (["x>y", "y>z", "+y"], "z"),
    ],
)
def test_going_back_does_not_take_a_later_file_for_one_that_has_moved(days, ends_at):
    put("d/large", noise(1_000_000))
    put("d/x", b"the first")
    rfc_cli.protect("d")
    for number, day in enumerate(days):
        for step in day.split():
            if step.startswith("+"):
                put(f"d/{step[1:]}", noise(100 + number, number))
            elif step.startswith("-"):
                os.remove(f"d/{step[1:]}")
            else:
                move(step)
        rfc_cli.protect("d")
    assert "has changed since" not in rfc("restore", "d", "--before", 2, "--force").out
    assert Path("d", ends_at).read_bytes() == b"the first"


def test_the_hint_for_a_file_moved_and_edited_on_one_day_leads_to_its_old_version():
    for name, size in (("large", 1_000_000), ("s/x", 3000)):
        put(f"d/{name}", noise(size, name))
    rfc_cli.protect("d")
    move("s>t")
    put("d/t/x", b"overwritten")
    rfc_cli.protect("d")
    assert "d --old` lists" in rfc("restore", "d/t/x", "--before", 2, code=4).err
    assert "s/x" in rfc("ls", "d", "--old").out


def test_a_name_is_not_linked_to_one_that_the_same_restore_has_replaced(photos):
    put("photos/a", noise(3000, 1))
    put("photos/b", noise(3000, 2))
    os.link("photos/b", "photos/c")
    rfc_cli.protect(photos)
    os.rename("photos/b", "photos/a")
    os.remove("photos/c")
    rfc("restore", "photos/a", "photos/c", "--force")
    assert Path("photos/a").read_bytes() == noise(3000, 1)
    assert Path("photos/c").read_bytes() == noise(3000, 2)


@pytest.mark.parametrize("copy", ["photos/0 sorts first", "photos/sorts last"])
def test_duplicates_that_became_hard_links_keep_their_own_ages(photos, copy):
    before = snapshot(photos)
    shutil.copy2("photos/00/000.jpg", copy)
    rfc_cli.maintain(photos)
    os.remove(copy)
    os.link("photos/00/000.jpg", copy)
    rfc_cli.maintain(photos)
    rfc("restore", photos, "--before", 2, "-o", "out")
    assert snapshot("out") == before


def test_renumbered_files_come_back_though_each_is_larger_than_the_parity(photos):
    contents = {f"photos/log.{number}": noise(2_000_000, number) for number in range(1, 4)}
    for path, data in contents.items():
        put(path, data)
    rfc_cli.protect(photos)
    for number in range(1, 4):
        os.rename(f"photos/log.{number}", f"photos/log.{number - 1}")
    rfc("restore", photos, "--force")
    assert {path: Path(path).read_bytes() for path in contents} == contents


@pytest.mark.parametrize("moves", ["a>t b>a t>b", "a>t b>a c>b t>c"])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_swapped_files_come_back_though_each_is_larger_than_the_parity(moves, one_by_one):
    contents = three_large_files()
    move(moves)
    for path in contents if one_by_one else ["d"]:
        rfc_cli.restore(path, force=True)
    assert snapshot("d") == {path[2:]: data for path, data in contents.items()}


@pytest.mark.parametrize("dry_run", [(), ("--dry-run",)])
def test_a_file_is_not_replaced_while_it_has_what_another_was_to_get(dry_run):
    three_large_files()
    move("a>t b>a c>b t>c")
    before = snapshot("d")
    with mapped("d/b"):
        files = rfc("restore", "d", "--force", "--json", *dry_run, code=4).json["files"]
    assert [one["action"] for one in files] == ["left", "failed", "left"]
    assert snapshot("d") == before


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM])
def test_a_swap_that_was_half_undone_when_the_run_ended_can_be_finished(faults, end):
    contents = three_large_files()
    move("a>t b>a t>b")
    with stopped_at(faults, "rename", "replaced-2.bin", "restore", "d", "--force") as process:
        process.send_signal(end)
    assert Path("d/a").read_bytes() == Path("d/b").read_bytes()
    rfc("restore", "d", "--force")
    assert snapshot("d") == {path[2:]: data for path, data in contents.items()}


@pytest.mark.parametrize("hindrance", ["no room", "no old versions"])
def test_replaced_bytes_that_no_version_lists_still_bring_a_recorded_file_back(hindrance):
    contents = {f"d/{name}": noise(3_000_000, name) for name in "ab"}
    for path, data in contents.items():
        put(path, data)
    with mounted("tmpfs", "disk", 2 << 20 if hindrance == "no room" else 20 << 20):
        rfc_cli.protect("d", "disk/p", keep="30d" if hindrance == "no room" else "0")
        move("a>t b>a t>b")
        for path in contents:
            rfc_cli.restore(path, force=True)
    assert snapshot("d") == {path[2:]: data for path, data in contents.items()}


def test_a_large_file_that_was_moved_over_another_outlasts_the_restore_of_that():
    put("d/large", large := noise(3_000_000, "large"))
    put("d/small", b"small")
    rfc_cli.protect("d")
    move("large>small")
    rfc_cli.restore("d/small", force=True)
    assert rfc_cli.verify("d").unrecoverable == [] and rfc_cli.maintain("d").not_kept == []
    rfc_cli.restore("d/large")
    assert snapshot("d") == {"large": large, "small": b"small"}


@pytest.mark.parametrize("night_passed", [False, True])
def test_undoing_a_swap_opens_no_file_to_others(night_passed):
    for name, mode in (("key", 0o600), ("readme", 0o644)):
        put(f"d/{name}", name.encode())
        os.chmod(f"d/{name}", mode)
    rfc_cli.protect("d")
    move("key>t readme>key t>readme")
    rfc_cli.restore("d", force=True, before=rfc_cli.protect("d").run if night_passed else None)
    assert Path("d/key").read_text() == "key" and os.stat("d/key").st_mode & 0o777 == 0o600
    assert night_passed or os.stat("d/readme").st_mode & 0o777 == 0o644


def test_swapped_folders_each_get_all_their_own_files_back(photos):
    for name in ("x/index", "x/deep/only-x", "y/index", "y/only-y"):
        put(f"photos/{name}", name.encode())
    rfc_cli.protect(photos)
    before = snapshot(photos)
    for old, new in ("xt", "yx", "ty"):
        os.rename(photos / old, photos / new)
    rfc_cli.restore(photos, force=True)
    assert snapshot(photos).items() >= before.items()
