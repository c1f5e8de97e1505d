"""Rot is never adopted, and never goes unseen."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.storage import system
from tests.support.archives import flip, noise, snapshot
from tests.support.command import rfc
from tests.support.disks import mounted
from tests.support.folders import (
    advised,
    doubts,
    files_of,
    night,
    protection,
    put,
    rot,
    states,
    stopped_at,
    uniform,
)


@pytest.mark.slow
@pytest.mark.parametrize("size", [9000, 3_000_000])
def test_rot_in_a_copy_is_followed_through_a_rename(size):
    put(uniform("old/d") / "film", film := noise(size, "film"))
    rfc("protect", "old/d")
    subprocess.run(["cp", "-a", "old/d", "old/d.rfc", "."], check=True)
    assert rfc("protect", "d", "--json").json["bytes_read"] < 20_000
    rot("d/film")
    os.rename("d/film", "d/renamed")
    result = rfc("protect", "d", "--json").json
    assert (result["added"], result["moved"], result["removed"]) == (0, 1, 0)
    assert states("d", code=1) == {"renamed": "damaged"}
    rfc("repair", "d")
    assert Path("d/renamed").read_bytes() == film


def test_a_sound_copy_does_not_take_the_record_of_a_rotted_file(d):
    shutil.copy2("d/f001", "d/copy")
    rot("d/f001")
    assert states(d, code=1) == {"copy": "added", "f001": "damaged"}


def test_a_patch_that_failed_is_still_damage_when_another_has_worked(d):
    before = files_of(d)
    for offset in (5000, 90_000):
        with open("d/f001", "r+b") as file:
            file.seek(offset)
            file.write(b"rot")
    os.utime("d/f001", ns=(0, before["f001"][1]))
    rot("d/f002")

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (80_000, 80_000))

    done = rfc("repair", d, "--json", code=4, preexec_fn=limit).json["files"]
    assert [one["action"] for one in done] == ["failed", "patched"]
    assert os.stat("d/f001").st_mtime_ns != before["f001"][1]
    assert rfc("protect", d, "--json").json["changed"] == 0
    assert doubts(d, code=1) == {"f001": None}
    night()
    assert files_of(d) == before and not list(Path("d.rfc").glob(".rfc-*"))


def test_a_patch_that_was_killed_is_still_damage_after_a_rename(d, faults):
    before = files_of(d)
    rot("d/f001")
    with stopped_at(faults, "write", "f001", "repair", "d") as process:
        process.kill()
    os.utime("d/f001")  # as the first write would have
    os.rename("d/f001", "d/renamed")
    night()
    assert files_of(d)["renamed"][:2] == before["f001"][:2]
    assert Path("d/renamed").read_bytes() == noise(100_000, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "tick"), [(1, 1), (-1, 2 * 10**9), (5.75, 1), (0, 10**9)])
def test_rot_is_still_rot_when_every_mtime_has_moved(d, hours, tick):
    before = snapshot(d)
    rot("d/f042")
    for path in d.iterdir():
        mtime_ns = (path.stat().st_mtime_ns + int(hours * 3600) * 10**9) // tick * tick
        os.utime(path, ns=(mtime_ns, mtime_ns))
    assert "dates of unchanged files" in doubts(d, code=1)["f042"]
    assert rfc("protect", d, "--json").json["bytes_read"] < 1_000_000
    assert rfc("status", d).code == 0 and "f042" in night()
    assert snapshot(d) == before


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 4096, 77_777])
def test_a_file_that_a_crash_has_cut_short_is_damaged(d, size):
    before = files_of(d)
    os.truncate("d/f009", size)
    os.utime("d/f009", ns=(0, before["f009"][1]))
    assert "cut short" in doubts(d, code=1)["f009"]
    assert "cut short" in rfc("protect", "-q", d).err
    night()
    assert files_of(d) == before


def test_parity_that_has_lost_its_catalogue_is_not_begun_anew_without_force(d):
    for path in Path("d.rfc").glob("catalogue*"):
        path.unlink()
    before = snapshot("d.rfc")
    for command in ("protect", "verify", "status"):
        assert "lost its catalogue" in rfc(command, "-q", d, code=4).err
    assert snapshot("d.rfc") == before
    rfc("protect", d, "--force")
    assert states(d, code=0) == {} and len(protection("d.rfc")) == 6


@pytest.mark.slow
@pytest.mark.parametrize("parity", ["disk/d.rfc", "disk/deep/d.rfc", "disk"])
def test_parity_on_a_disk_that_is_away_is_not_begun_anew_without_force(parity):
    d = uniform()
    with mounted("ext4", "disk") as disk:
        rfc("protect", d, "-o", parity, "-r", "20%")
        disk.unmount()
        assert "mounted" in rfc("protect", "-q", d, "-o", parity, code=4).err
        assert not os.listdir("disk")
        disk.mount()
        assert rfc("protect", d, "-o", parity, "--json").json["added"] == 0


@pytest.mark.parametrize("options", [(), ("-o", "disk/d.rfc")])
def test_parity_that_was_removed_is_begun_anew_with_a_warning(options):
    d = uniform()
    with mounted("tmpfs", "disk"):
        rfc("protect", d, *options, "-r", "20%")
        shutil.rmtree(options[1] if options else "d.rfc")
        assert "begun anew. It had 20%" in rfc("protect", "-q", d, *options).err


@pytest.mark.slow
@pytest.mark.parametrize("left", ["empty", "stray", "nothing"])
def test_the_files_of_a_disk_that_is_away_keep_their_protection(left):
    d = uniform()
    with mounted("ext4", "d/media/disk") as disk:
        for name in "abc":
            put(f"d/media/disk/{name}", noise(50_000, name))
        rfc("protect", d)
        disk.rot("d/media/disk/b", 100)
        disk.unmount()
        if left == "stray":
            put("d/media/disk/a", b"written to the mount point")
        if left == "nothing":
            shutil.rmtree("d/media")
        assert "not mounted" in night(code=4)
        assert states(d, code=1) == {"media/disk": "unreadable"}
        assert rfc("status", d, "--json", code=1).json["removed"] == []
        disk.mount()
        assert doubts(d, code=1) == {"media/disk/b": None}
        night()
        assert Path("d/media/disk/b").read_bytes() == noise(50_000, "b")


def test_a_disk_that_is_gone_for_good_is_let_go_and_one_that_was_copied_is_no_matter():
    d = uniform()
    with mounted("tmpfs", "d/disk"):
        put("d/disk/a", noise(50_000))
        rfc("protect", d)
        shutil.copytree(d, "copy/d")
    shutil.copytree("d.rfc", "copy/d.rfc")
    assert rfc("protect", "copy/d", "--json").json["removed"] == 0
    way_out = advised(rfc("protect", d, code=4).err, "protect")
    assert rfc(*way_out, "--json").json["removed"] == 1 and states(d, code=0) == {}


def test_rot_is_seen_in_a_file_dated_past_what_a_record_can_hold():
    with mounted("ext4", "disk"):
        d = uniform("disk/d")
        subprocess.run(["touch", "-d", "2446-01-01", d / "f000"], check=True)
        rfc("protect", d)
        before = files_of(d)
        rot(d / "f000")
        assert states(d, code=1) == {"f000": "damaged"}
        night(d)
        assert files_of(d) == before and before["f000"][1] > 2**63


def test_what_was_checked_by_a_clock_in_the_future_is_checked_again(d):
    rfc("scrub", d, "--budget", "1G")
    noted = Path(os.environ["XDG_STATE_HOME"], "rfc/checked.json")
    checked = json.loads(noted.read_text())
    checked[min(checked)] = time.time() + 8 * 365 * 86400
    noted.write_text(json.dumps(checked))
    rot("d/f000")
    rfc("scrub", d, "--budget", 1, code=1)


@pytest.fixture
def exfat():
    """A folder where no inode proves anything."""
    with mounted("exfat", "disk"):
        yield uniform("disk/d", size=40_000)


def test_rot_is_followed_through_a_rotation_of_files_that_are_much_alike(exfat):
    for number in (1, 2):
        put(exfat / f"db.{number}", noise(50_000, "db") + b"%d" % number)
    rfc("protect", exfat)
    rot(exfat / "db.1")
    os.rename(exfat / "db.2", exfat / "db.3")
    os.rename(exfat / "db.1", exfat / "db.2")
    assert states(exfat, code=1) == {"db.2": "damaged", "db.3": "moved"}


@pytest.mark.parametrize("size", [0, 9000])
def test_a_copy_leaves_its_record_to_a_small_or_emptied_file_where_no_inode_tells(exfat, size):
    put(exfat / "note", noise(9000, "note"))
    rfc("protect", exfat)
    shutil.copy2(exfat / "note", exfat / "copy")
    rot(exfat / "note")
    os.truncate(exfat / "note", size)
    shutil.copystat(exfat / "copy", exfat / "note")
    assert states(exfat, code=1) == {"copy": "added", "note": "damaged"}


def test_rot_is_followed_through_the_move_of_an_image_that_is_mostly_blank(exfat):
    put(exfat / "image", b"".join(noise(2**20, n) if n % 2 else bytes(2**20) for n in range(8)))
    rfc("protect", exfat)
    flip(exfat / "image", 1_500_000)
    os.rename(exfat / "image", exfat / "moved")
    assert states(exfat, code=1) == {"moved": "damaged"}


def test_a_date_that_was_round_already_has_the_rounded_ones_as_witnesses():
    d = uniform()
    os.utime("d/f001", (1_500_000_000, 1_500_000_000))
    rfc("protect", d)
    rot("d/f001")
    for path in d.iterdir():
        os.utime(path, (0, int(path.stat().st_mtime) + 3600))
    assert states(d, code=1) == {"f001": "damaged"}


def test_a_restored_file_that_got_its_old_inode_number_is_known_by_its_new_birth_time():
    with mounted("ext4", "disk"):
        d = uniform("disk/d", size=9000)
        rfc("protect", d)
        inode = os.stat(d / "f001").st_ino
        os.remove(d / "f001")
        rfc("repair", d, "--missing")
        assert os.stat(d / "f001").st_ino == inode
        rfc("protect", d)
        rot(d / "f001")
        os.rename(d / "f001", d / "moved")
        assert states(d, code=1) == {"moved": "damaged"}


def test_a_disk_is_away_although_older_files_lie_under_its_mount_point():
    d = uniform()
    for name in "abc":
        put(f"d/disk/{name}", noise(9000, name))
    shutil.copytree("d/disk", "old")
    with mounted("tmpfs", "d/disk"):
        shutil.copytree("old", "d/disk", dirs_exist_ok=True)
        put("d/disk/a", b"newer")
        rfc("protect", d)
    assert "not mounted" in rfc("protect", d, code=4).err
    assert rfc("cat", d, "--path", "disk/a").data == b"newer"
    rot("d/disk/b")
    rfc("protect", d, "--accept", "disk")
    assert states(d, code=1) == {"disk/b": "damaged"}


def test_a_new_mode_while_a_file_is_read_is_no_edit(d, monkeypatch):
    rot("d/f001")
    os.rename("d/f001", "d/moved")
    real = system.pread

    def pread(*arguments):
        os.chmod("d/moved", os.stat("d/moved").st_mode ^ 0o004)
        return real(*arguments)

    monkeypatch.setattr(system, "pread", pread)
    assert rfc_cli.protect(d).moved == 1 and states(d, code=1) == {"moved": "damaged"}


def test_parity_inside_a_folder_is_not_replaced_by_one_beside_it():
    with mounted("ext4", "d") as disk:
        rfc("protect", uniform(), "-o", "d/.rfc", "-r", "50%")
        disk.unmount()
        put("d/stray", b"stray")
        assert "mounted" in rfc("protect", "d", code=4).err
        disk.mount()
        shutil.rmtree("d/.rfc")
        assert "It had 50%" in rfc("protect", "d").err
        assert Path("d/.rfc").exists() and not Path("d.rfc").exists()
