"""What is said of a folder's protection is true now."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.archives import flip, noise, overwrite, snapshot
from tests.support.command import rfc, unprivileged
from tests.support.disks import mounted
from tests.support.folders import advised, files_of, put, rot, size_of, states, uniform


def ruin(*paths):
    for path in paths:
        overwrite(path, 0, bytes(os.path.getsize(path)))


@pytest.fixture
def film():
    """A third of its folder."""
    put(uniform() / "film", data := noise(5_000_000, "film"))
    rfc("protect", "d")
    return data


def test_a_missing_file_that_is_larger_than_the_parity_is_unrecoverable(film):
    os.remove("d/film")
    result = rfc("verify", "d", "--json", code=3).json
    assert result["unrecoverable"] == ["film"] and "larger than the parity" in result["hint"]
    assert "larger than the parity" in rfc("repair", "d", "--missing", code=3).err


def test_edits_that_have_used_up_the_margin_are_reported_as_that(d):
    for number in range(15):
        put(f"d/f{number:03}", b"edited")
    result = rfc("verify", d, "--json").json
    assert "used up the margin" in result["hint"] and result["exposed"] == 85
    report = rfc("report", d, "--json").json
    assert report["exposed"] == 85 and report["strength"]["any_file"] < 100_000
    assert "withstands" not in rfc("report", d).out


@pytest.mark.slow
@pytest.mark.parametrize("renamed", [False, True])
def test_files_that_come_back_mend_the_rot_that_their_absence_had_doomed(d, renamed):
    rot("d/f050")
    os.mkdir("away")
    for number in range(15):
        os.rename(f"d/f{number:03}", f"away/f{number:03}")
    told = rfc("protect", d, code=4).err
    assert "84 other files exposed" in told and "rest is protected" not in told
    status = rfc("status", d, "--json", code=1).json
    assert (status["known_damage"], status["exposed"]) == (["f050"], 84)
    for name in os.listdir("away"):
        os.rename(f"away/{name}", f"d/back-{name}" if renamed else f"d/{name}")
    rfc("repair", d)
    assert Path("d/f050").read_bytes() == noise(100_000, 50)
    assert rfc("protect", d, "--json").json["exposed"] == 0 and rfc("status", d).code == 0


def test_a_new_redundancy_is_claimed_only_once_it_is_there(film):
    ruin("d/film")
    assert rfc("protect", "d", "-r", "50%", "--json", code=4).json["strength"]["redundancy"] == 0.1
    assert rfc("report", "d", "--json").json["strength"]["redundancy"] == 0.1
    overwrite("d/film", 0, film)
    assert "50% of parity" in rfc("protect", "d").out and size_of("d.rfc") > 0.5 * size_of("d")


@pytest.mark.parametrize("finder", ["scrub", "repair", "protect --compact"])
@pytest.mark.parametrize("end", ["mended", "accepted", "deleted"])
@pytest.mark.slow
def test_damage_beyond_repair_is_remembered_until_it_is_settled(film, finder, end):
    ruin("d/film")
    before = snapshot("d.rfc")
    rfc("verify", "d", code=3)
    assert snapshot("d.rfc") == before
    rfc(*finder.split(), "d", code=(3, 4))
    os.rename("d/film", "d/moved")
    assert "moved: it is damaged" in rfc("protect", "d", code=4).err
    report = rfc("report", "d", "--json").json
    assert (report["known_damage"], report["exposed"]) == (["moved"], 100)
    assert "beyond repair: moved" in rfc("status", "d", code=1).out
    if end == "mended":
        put("backup/any name", film)
        rfc("repair", "d", "--from", "backup")
        assert rfc("status", "d", "--json").json["known_damage"] == []
    if end == "deleted":
        os.remove("d/moved")
    result = rfc("protect", "d", *(["--accept", "moved"] if end == "accepted" else []), "--json")
    assert (result.json["known_damage"], result.json["exposed"]) == ([], 0)


@pytest.mark.slow
@pytest.mark.parametrize("offsets", [[96_000], [999_999], [96_000, 196_000]])
def test_rot_is_mended_with_half_the_parity_and_no_table(offsets):
    d = uniform(files=20, size=1_000_000)
    rfc("protect", d)
    first, second = sorted(Path("d.rfc").glob("*.parity"))
    before = snapshot(d), first.read_bytes(), second.read_bytes()
    first.unlink()
    overwrite(second, second.stat().st_size - 4096, bytes(4096))
    for offset in offsets:
        flip("d/f000", offset)
    rfc("repair", d)
    assert (snapshot(d), first.read_bytes(), second.read_bytes()) == before
    assert states(d, code=0) == {}


@pytest.mark.slow
@pytest.mark.parametrize("then", ["nothing", "more runs", "compact"])
def test_all_that_one_run_added_comes_back(d, then):
    names = [f"d/f{number:03}-late" for number in range(0, 100, 10)]
    for name in names:
        put(name, noise(17_000, name))
    assert rfc("protect", d, "--json").json["strength"]["any_addition"] > 170_000
    for run in range(8) if then == "more runs" else ():
        for number in range(6):
            put(f"d/run-{run}/{number}", noise(30_000, f"{run} {number}"))
        rfc("protect", d)
        assert size_of("d.rfc") < 0.14 * size_of(d) + 600_000
    if then == "compact":
        rfc("protect", d, "--compact")
    before = files_of(d)
    for name in names:
        os.remove(name)
    rfc("repair", d, "--missing")
    assert files_of(d) == before


@pytest.mark.slow
def test_a_run_that_added_a_file_to_every_subfolder_survives_a_rewrite_at_the_usual_size():
    """In path order, they would lie in the same columns of every slice."""
    for number in range(200):
        put(f"d/{number:03}/photo", noise(54_992, number))
    rfc("protect", "d")
    for number in range(200):
        put(f"d/{number:03}/thumb", noise(1008, f"thumb {number}"))
    rfc("protect", "d")
    rfc("protect", "d", "--compact")
    before = files_of("d")
    assert size_of("d.rfc") < 0.125 * size_of("d")
    for path in Path("d").glob("*/thumb"):
        path.unlink()
    rfc("repair", "d", "--missing")
    assert files_of("d") == before


@pytest.mark.slow
@pytest.mark.parametrize("step", [50, 53])
def test_a_subfolder_that_was_gathered_from_all_over_comes_back(step):
    """With a step of 50, its files lie in the same columns of every slice."""
    for number in range(10_000):
        put(f"d/all/{number:05}", noise(1120, number))
    rfc("protect", "d")
    os.mkdir("d/chosen")
    for number in range(0, 9900, step):
        os.rename(f"d/all/{number:05}", f"d/chosen/{number:05}")
    plan = rfc("protect", "d", "--json").json["plan"]
    assert [one["action"] for one in plan] == (["rewrite"] if step == 50 else [])
    before = snapshot("d/chosen")
    shutil.rmtree("d/chosen")
    rfc("repair", "d", "--path", "chosen")
    assert snapshot("d/chosen") == before


def test_repair_says_where_files_went_and_protect_warns_once_of_snapshots():
    d = uniform()
    put("d/docs/letter", noise(5000, "letter"))
    rfc("protect", d, "--exclude", "*.tmp")
    os.makedirs("d/.snapshots/1")
    subprocess.run(["cp", "-a", "d/docs", "d/.snapshots/1/"], check=True)
    shutil.rmtree("d/docs")
    told = rfc("repair", d, "--path", "docs").out
    assert "docs/letter to .snapshots/1/docs/letter" in told and "Nothing is damaged" not in told
    warning = rfc("protect", "-q", d).err
    assert rfc("protect", "-q", d).err == ""
    rfc(*advised(warning, "protect"))
    assert rfc("report", d, "--json").json["exclude"] == ["*.tmp", ".snapshots/"]


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [False, True])
def test_a_file_beyond_repair_is_mended_from_a_duplicate(film, recorded):
    put("d/twin", film)
    if recorded:
        rfc("protect", "d", "--compact")
    ruin("d/film")
    assert states("d", code=1)["film"] == "damaged"
    rfc("repair", "d")
    assert Path("d/film").read_bytes() == film


@pytest.mark.slow
@pytest.mark.parametrize("command", ["repair --missing", "decode -o new"])
@pytest.mark.parametrize("renamed", [False, True])
def test_a_stale_backup_and_the_parity_give_the_folder_of_a_dead_disk(film, command, renamed):
    shutil.copytree("d", "backup", copy_function=shutil.copyfile)
    put("d/new", noise(150_000, "new"))
    put("d/f003", noise(80_000, "edit"))
    put("d/film", film[:-100_000] + noise(100_000, "credits"))
    rfc("protect", "d", "--compact")
    flip("backup/f020", 5)
    for path in list(Path("backup").iterdir()) if renamed else ():
        path.rename(f"{path}.bak")
    before, backup = files_of("d"), snapshot("backup")
    shutil.rmtree("d")
    rfc(*command.split(), "d.rfc", code=3)
    shutil.rmtree("new", ignore_errors=True)
    rfc(*command.split(), "d.rfc", "--from", "backup")
    assert files_of("new" if "new" in command else "d") == before and snapshot("backup") == backup


def test_from_is_refused_for_what_is_no_folder_and_for_an_archive(d):
    assert "nowhere" in rfc("repair", d, "--from", "nowhere", code=2).err
    rfc("encode", "d/f000", "-o", "f.rfc")
    for command in ("repair", "decode"):
        assert "protected folder" in rfc(command, "f.rfc", "--from", "d", code=2).err


def test_a_report_counts_parity_that_is_gone_as_gone(d):
    for path in Path("d.rfc").glob("*.parity"):
        path.unlink()
    report = rfc("report", d, "--json").json
    assert report["exposed"] == 100 and report["strength"]["any_subfolder"] is None


def test_a_dry_run_shows_the_plan_that_a_real_run_then_follows(d):
    put("d/new", noise(5000, "new"))
    os.remove("d/f001")
    before = snapshot("d.rfc")
    assert "Would rebuild and keep 97.7 KiB" in rfc("protect", d, "--dry-run").out
    plan = rfc("protect", d, "--dry-run", "--json").json["plan"]
    assert [(one["action"], one["size"]) for one in plan] == [("add", 5000), ("retire", 100_000)]
    assert snapshot("d.rfc") == before and rfc("protect", d, "--json").json["plan"] == plan


def test_duplicates_that_were_linked_together_count_as_the_one_file_that_they_are():
    d = uniform()
    for number in range(12):
        put(f"d/same-{number}", noise(150_000, "same"))
    rfc("protect", d)
    for number in range(1, 12):
        os.remove(f"d/same-{number}")
        os.link("d/same-0", f"d/same-{number}")
    rfc("protect", d)
    ruin("d/same-0")
    rfc("repair", d)
    assert Path("d/same-7").read_bytes() == noise(150_000, "same")


def test_every_unreadable_file_that_holds_up_a_rewrite_is_named_and_counted(d):
    for number in range(30):
        os.chmod(f"d/f{number:03}", 0)
    result = rfc("protect", d, "--compact", "--json", code=4, before=unprivileged()).json
    assert (len(result["skipped"]), result["exposed"]) == (30, 70)


def test_a_move_is_not_guessed_from_a_size_and_a_date_that_many_files_have():
    with mounted("exfat", "disk"):
        d = uniform("disk/d", size=20_000)
        for path in d.iterdir():
            os.utime(path, (1_600_000_000, 1_600_000_000))
        rfc("protect", d)
        os.rename(d / "f000", d / "other")
        overwrite(d / "other", 0, noise(20_000, "other"))
        assert rfc("status", d, "--json", code=1).json["removed"] == ["f000"]
