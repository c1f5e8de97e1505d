"""A folder is protected, changes, and is caught up with."""

import os
import shutil
import subprocess
import sysconfig
import unicodedata
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import flip, noise, overwrite, snapshot, tree
from tests.support.command import need, rfc, unprivileged
from tests.support.folders import files_of, library, protection, put, size_of, states


@pytest.fixture
def photos():
    folder = library()
    rfc("protect", folder)
    return folder


def counts(*options, **more):
    result = rfc("protect", "photos", "--json", *options, **more).json
    return tuple(result[name] for name in ("added", "changed", "moved", "removed")), result


def parity_files():
    return {path.name for path in Path("photos.rfc").glob("*.parity")}


def test_a_first_run_reads_once_says_what_it_withstands_and_writes_to_no_file():
    before, size = tree(library(size=300_000)), size_of("photos")
    done, result = counts()
    assert done == (100, 0, 0, 0) and result["bytes_read"] == size and tree("photos") == before
    assert 0.1 * size < size_of("photos.rfc") == result["bytes_written"] < 0.11 * size
    assert len(protection("photos.rfc")) == 6 and result["strength"]["any_subfolder"] > 0.07 * size
    assert "the loss of any one file." in rfc("protect", "photos").out


def test_with_nothing_changed_nothing_is_read_or_written(photos, faults):
    before = snapshot("photos.rfc")
    for command in ("protect", "status"):
        rfc(command, photos, env=faults(log="log"))
    result = counts()[1]
    assert result["bytes_written"] == 0 and result["bytes_read"] < 20_000
    assert snapshot("photos.rfc") == before


@pytest.mark.slow
def test_each_state_is_told_and_only_protect_takes_it_in(photos):
    put("photos/new.jpg", noise(5000, "new"))
    put("photos/01/010.jpg", noise(7000, "edit"))
    os.rename("photos/02/020.jpg", "photos/moved.jpg")
    os.utime("photos/03/030.jpg")
    changes = {"new.jpg": "added", "01/010.jpg": "changed", "moved.jpg": "moved"}
    assert states(photos, code=0) == changes
    os.remove("photos/04/040.jpg")
    assert states(photos, code=1) == changes | {"04/040.jpg": "missing"}
    status = rfc("status", photos, "--json", code=1).json
    assert [status[key] for key in ("added", "changed", "moved", "removed")] == [
        ["new.jpg"],
        ["01/010.jpg", "03/030.jpg"],
        ["moved.jpg"],
        ["04/040.jpg"],
    ]
    assert 0 < status["margin_used"] < 0.6
    before, parity = tree(photos), protection("photos.rfc")
    assert counts("--dry-run")[0] == (1, 1, 1, 1)
    rfc("repair", photos)
    assert (tree(photos), protection("photos.rfc")) == (before, parity)
    assert counts()[0] == (1, 1, 1, 1)
    assert states(photos, code=0) == {} and rfc("status", photos, "--json").json["margin_used"] == 0


def test_a_move_or_a_touch_reads_that_file_and_writes_no_parity(photos):
    before, size = parity_files(), size_of("photos/05") + Path("photos/00/000.jpg").stat().st_size
    os.rename("photos/05", "photos/five")
    os.utime("photos/00/000.jpg")
    done, result = counts()
    assert done == (0, 0, 10, 0) and result["bytes_read"] < size + 20_000
    assert parity_files() == before and result["bytes_written"] < 50_000


def test_an_addition_reads_nothing_old_and_comes_back_if_lost(photos):
    put("photos/late.jpg", noise(100_000, "late"))
    assert counts()[1]["bytes_read"] < 120_000
    os.remove("photos/late.jpg")
    rfc("repair", photos, "--path", "late.jpg")
    assert Path("photos/late.jpg").read_bytes() == noise(100_000, "late")


def test_removed_bytes_are_kept_so_that_the_rest_stay_safe_until_compact(photos):
    secret = Path("photos/06/060.jpg").read_bytes()
    os.remove("photos/06/060.jpg")
    done, result = counts()
    assert done == (0, 0, 0, 1) and result["bytes_read"] < 100 * len(secret)
    assert secret in snapshot("photos.rfc").values()
    before = files_of(photos)
    for number in range(70, 77):
        os.remove(f"photos/07/{number:03}.jpg")
    rfc("repair", photos, "--missing")
    assert files_of(photos) == before
    assert counts("--compact")[1]["strength"]["retired_bytes"] == 0
    assert not any(secret[:64] in data for data in snapshot("photos.rfc").values())


@pytest.mark.slow
@pytest.mark.parametrize("same_looks", [False, True])
@pytest.mark.parametrize("copied", [False, True])
def test_two_files_that_swap_names_have_moved(same_looks, copied):
    library()
    put("photos/a", noise(9000, "a"))
    put("photos/b", noise(9000, "b"))
    if same_looks:
        shutil.copystat("photos/a", "photos/b")
    rfc("protect", "photos")
    for old, new in (("a", "c"), ("b", "a"), ("c", "b")):
        os.rename(f"photos/{old}", f"photos/{new}")
    if copied:
        os.rename("photos", "old")
        shutil.copytree("old", "photos")
    assert states("photos", code=0) == {"a": "moved", "b": "moved"}
    rfc("repair", "photos")
    assert Path("photos/a").read_bytes() == noise(9000, "b")
    assert counts(*("--accept", "a", "--accept", "b") * (same_looks and copied))[0] == (0, 0, 2, 0)
    assert states("photos", code=0) == {}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["run", "force", "compact", "stronger", "move", "copy and move"])
def test_rot_is_never_adopted(photos, how):
    good, path = Path("photos/03/033.jpg").read_bytes(), "03/033.jpg"
    flip("photos/03/033.jpg", 777)
    if how == "copy and move":
        os.rename("photos", "old")
        shutil.copytree("old", "photos")
    if "move" in how:
        os.rename(f"photos/{path}", f"photos/{(path := 'elsewhere.png')}")
    options = {"force": ["--force"], "compact": ["--compact"], "stronger": ["-r", "20%"]}
    rfc("protect", photos, *options.get(how, ()))
    assert states(photos, code=1) == {path: "damaged"}
    rfc("repair", photos)
    assert Path("photos", path).read_bytes() == good


@pytest.mark.slow
def test_rot_that_is_beyond_repair_stops_a_rewrite_and_waits_for_accept(photos):
    overwrite("photos/03/033.jpg", 0, bytes(30_000))
    for folder in ("00", "01", "02"):
        shutil.rmtree(f"photos/{folder}")
    put("photos/new.jpg", noise(3000, "new"))
    for _ in range(2):
        assert [one["path"] for one in counts(code=4)[1]["skipped"]] == ["03/033.jpg"]
    result = rfc("verify", photos, "--json", code=3).json
    assert result["unrecoverable"] == ["03/033.jpg"] == [one["path"] for one in result["files"]]
    assert counts("--accept", "03/033.jpg")[0] == (0, 1, 0, 0)
    assert states(photos, code=0) == {} and rfc("status", photos).code == 0


def test_an_empty_folder_and_wholesale_change_are_refused_without_force():
    library(files=300, size=2000)
    rfc("protect", "photos")
    before = snapshot("photos.rfc")
    for path in sorted(Path("photos").glob("*/*"))[:101]:
        put(path, noise(999, str(path)))
    assert "101 of the 300 files" in rfc("protect", "photos", code=4).err
    os.rename("photos", "away")
    os.mkdir("photos")
    assert "mounted" in rfc("protect", "photos", code=4).err and snapshot("photos.rfc") == before
    os.rename("away", "photos")
    assert counts("--force")[0] == (0, 101, 0, 0)


def test_what_cannot_be_read_is_named_and_keeps_its_protection(photos):
    old = Path("photos/00/001.jpg").read_bytes()
    put("photos/00/001.jpg", noise(4000, "edit"))
    put("photos/closed.jpg", noise(4000, "closed"))
    put("photos/open.jpg", noise(4000, "open"))
    for path in ("00/001.jpg", "closed.jpg", "09"):
        os.chmod(f"photos/{path}", 0)
    result = counts(code=4, before=unprivileged())[1]
    assert [one["path"] for one in result["skipped"]] == ["00/001.jpg", "09", "closed.jpg"]
    assert rfc("cat", photos, "--path", "00/001.jpg").data == old
    assert states(photos, code=0) == {"00/001.jpg": "changed", "closed.jpg": "added"}
    assert counts()[0] == (1, 1, 0, 0)


def test_a_file_that_changes_while_it_is_read_is_left_and_harms_no_other():
    library(size=400_000)
    put("photos/05/growing.log", noise(1_500_000, "log"))

    class Writer(rfc_cli.Observer):
        done = 0

        def advance(self, amount):
            self.done += amount
            if self.done > size_before + 100_000:
                with open("photos/05/growing.log", "r+b") as file:
                    file.write(os.urandom(5000))

    size_before = sum(size_of(f"photos/{number:02}") for number in range(6)) - 1_500_000
    with pytest.raises(rfc_cli.RfcError) as caught:
        rfc_cli.protect("photos", observer=Writer())
    assert [one["path"] for one in caught.value.facts["skipped"]] == ["05/growing.log"]
    assert states("photos", code=0) == {"05/growing.log": "added"}
    before = files_of("photos")
    for number in range(60, 66):
        os.remove(f"photos/06/{number:03}.jpg")
    rfc("repair", "photos", "--missing")
    assert files_of("photos") == before


@pytest.mark.slow
@pytest.mark.parametrize("how", ["rounded", "lost", "decomposed"])
def test_a_copy_of_both_needs_no_new_parity(how):
    library()
    put("photos/caf\N{LATIN SMALL LETTER E WITH ACUTE}/menu", noise(3000, "menu"))
    rfc("protect", "photos")
    before = parity_files()
    os.mkdir("disk")
    if how == "rounded":
        tar = subprocess.run(
            [need("tar"), "-c", "photos", "photos.rfc"], capture_output=True, check=True
        )
        subprocess.run(["tar", "-xC", "disk"], input=tar.stdout, check=True)
    else:
        subprocess.run(
            ["cp", "-r" if how == "lost" else "-a", "photos", "photos.rfc", "disk"], check=True
        )
    os.chdir("disk")
    for name in os.listdir("photos") if how == "decomposed" else ():
        os.rename(f"photos/{name}", f"photos/{unicodedata.normalize('NFD', name)}")
    rfc("verify", "photos")
    assert counts()[0] == (0, 0, how == "decomposed", 0) and parity_files() == before
    assert rfc(
        "cat", "photos", "--path", "caf\N{LATIN SMALL LETTER E WITH ACUTE}/menu"
    ).data == noise(3000, "menu")


def test_options_are_remembered_and_exclusions_are_globs():
    library()
    for name in ("a.tmp", "03/b.tmp", "cache/x", "03/cache", "top/only", "03/top/only"):
        put(f"photos/{name}", name.encode())
    patterns = ("--exclude", "*.tmp", "--exclude", "cache/", "--exclude", "top/only")
    assert counts("-r", "25%", *patterns)[0] == (102, 0, 0, 0)
    put("photos/c.tmp", b"more")
    done, result = counts()
    assert done == (0, 0, 0, 0) and result["strength"]["redundancy"] == 0.25
    assert 0.25 < size_of("photos.rfc") / size_of("photos") < 0.275
    assert counts("--exclude", "")[0] == (5, 0, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("parity", ["photos/.rfc", "other disk/p"])
def test_parity_inside_the_folder_or_elsewhere_is_found_again(parity):
    library()
    assert counts("-o", parity)[0] == (100, 0, 0, 0)
    assert counts()[0] == (0, 0, 0, 0) and not Path("photos.rfc").exists()
    flip("photos/00/000.jpg", 5)
    for sources in (["photos"], [parity], ["photos", parity], [parity, "photos"]):
        assert states(*sources, code=1) == {"00/000.jpg": "damaged"}


def test_parity_that_has_vanished_or_belongs_to_another_is_not_replaced():
    library()
    rfc("protect", "photos", "-o", "disk/p")
    library("films", files=3)
    assert "is the parity of" in rfc("protect", "films", "-o", "disk/p", code=4).err
    rfc("encode", "films")
    before = snapshot(".")
    assert "already holds other files" in rfc("protect", "films", "--force", code=4).err
    rfc("encode", "films", "-o", "disk/p", "--force", code=4)
    rfc("extend", "disk/p", "--count", 1, code=4)
    rfc("protect", "photos", "-o", ".", code=2)
    assert snapshot(".") == before
    os.rename("disk", "unmounted")
    assert "mounted" in rfc("protect", "photos", code=4).err and not Path("disk").exists()


def test_files_that_are_too_large_are_named_and_the_page_keeps_names_as_text(photos):
    put("photos/<script>film", noise(3_000_000, "film"))
    assert "if lost whole: <script>film" in rfc("protect", photos).out
    result = rfc("report", photos, "--json", "--html", "page.html").json
    assert result["strength"]["too_large"] == ["<script>film"] and result["up_to_date"]
    page = Path("page.html").read_text()
    assert "&lt;script&gt;film" in page and "<script" not in page


@pytest.mark.parametrize("root", ["s3", "OpenSSH"], indirect=True)
@pytest.mark.slow
def test_the_parity_may_be_on_a_server(root):
    before = files_of(library())
    rfc("protect", "photos", "-o", f"{root}/photos.rfc")
    os.remove("photos/00/000.jpg")
    before.pop("00/000.jpg")
    assert counts()[0] == (0, 0, 0, 1)
    flip("photos/04/044.jpg", 9)
    os.remove("photos/08/088.jpg")
    os.environ["XDG_STATE_HOME"] += "-of-another-machine"
    assert "Give both" in rfc("verify", f"{root}/photos.rfc", code=4).err
    assert len(rfc("ls", f"{root}/photos.rfc", "--json").json["files"]) == 109
    rfc("repair", "photos", f"{root}/photos.rfc", "--missing")
    assert files_of("photos") == before and rfc("status", "photos", f"{root}/photos.rfc").code == 0


@pytest.mark.slow
def test_a_python_installation_is_rotted_partly_deleted_and_restored_identical():
    leave = shutil.ignore_patterns("site-packages", "*.opt-?.pyc", "*.a")
    shutil.copytree(sysconfig.get_paths()["stdlib"], "python", symlinks=True, ignore=leave)
    before = files_of("python")
    rfc("protect", "python")
    files = sorted(path for path in Path("python").rglob("*.py") if path.stat().st_size)
    for path in files[::40]:
        flip(path, path.stat().st_size // 2)
    for folder in ("asyncio", "email", "json"):
        shutil.rmtree(f"python/{folder}")
    rfc("verify", "python", code=1)
    rfc("repair", "python", "--missing")
    assert files_of("python") == before and states("python", code=0) == {}


def test_the_mark_of_a_first_run_goes_with_that_run():
    rfc("protect", library(files=5))
    assert not list(Path("photos.rfc").glob(".*"))
