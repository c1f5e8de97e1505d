"""Rot is never adopted, an edit is never undone unasked, and each state has its next step."""

import os
import shutil
import stat
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.support.archives import decoded, flip, make, noise, snapshot
from tests.support.command import SMALL, need, rfc, unprivileged

DATA = noise(20_000)
FILE = Path("f")
MTIME = 1_700_000_001_623_456_789


@pytest.fixture
def parity():
    FILE.write_bytes(DATA)
    os.utime(FILE, ns=(MTIME, MTIME))
    rfc("protect", FILE, *SMALL)
    return Path("f.rfc")


def set_mtime(mtime_ns):
    os.utime(FILE, ns=(mtime_ns, mtime_ns))


def harm_parity(parity, harms):
    """As a careless copy or a recovery tool may leave it."""
    shards = sorted(parity.glob("*.shard"))
    if "lost" in harms:
        (parity / "manifest.json").unlink()
    if "foreign" in harms:
        shutil.copy(make(b"other", *SMALL, name="g", command="protect") / "manifest.json", parity)
    if "cut" in harms:
        os.truncate(shards[0], shards[0].stat().st_size - 300)
    for number, path in enumerate(shards):
        if "headless" in harms:
            path.write_bytes(bytes(64) + path.read_bytes()[64:])
        if "padded" in harms:
            os.truncate(path, path.stat().st_size + 100)
        if "renamed" in harms:
            path.rename(parity / f"file{number}.chk")
    if "packed" in harms:
        with tarfile.open(parity / "all.tar", "w") as bundle:
            for path in shards:
                bundle.add(path)
                path.unlink()


HARMS = [
    "",
    "lost",
    "lost padded",
    "lost renamed",
    "lost padded renamed",
    "lost headless padded renamed",
    "lost packed",
    "foreign cut",
    "foreign renamed",
]


@pytest.mark.parametrize("command", ["protect", "encode"])
@pytest.mark.parametrize("harms", HARMS)
def test_force_does_not_turn_rot_into_the_truth(parity, command, harms):
    harm_parity(parity, harms)
    before = snapshot(parity)
    flip(FILE, 5000)
    refusal = rfc(command, FILE, "--force", code=4).err
    assert "rfc repair" in refusal and "--accept" in refusal and snapshot(parity) == before
    rfc("repair", FILE)
    assert FILE.read_bytes() == DATA


def test_an_archive_is_not_replaced_by_parity_for_a_rotted_input():
    make(DATA, *SMALL)
    flip(FILE, 5000)
    assert "rfc decode" in rfc("protect", FILE, "--force", code=4).err
    assert decoded("f.rfc") == DATA


def test_a_second_protect_points_to_verify_and_force_renews_the_same_contents(parity):
    assert "rfc verify" in rfc("protect", FILE, code=4).err
    assert rfc("protect", FILE, "-m", 7, "--force", "--json").json["m"] == 7


def test_accept_takes_an_edit_that_kept_its_date(parity):
    flip(FILE, 5000)
    rfc("protect", FILE, "--accept", "other", code=2)
    rfc("protect", FILE, "--accept", "./f")
    assert rfc("verify", FILE, "--json").json["file_state"] == "sound"
    assert decoded(parity) == FILE.read_bytes() != DATA


ROUNDED = {
    "NTFS": MTIME // 100 * 100,
    "exFAT": MTIME // 10**7 * 10**7,
    "tar": 1_700_000_001 * 10**9,
    "FAT": 1_700_000_000 * 10**9,
    "zip": 1_700_000_002 * 10**9,
}


@pytest.mark.parametrize("copy", ROUNDED)
def test_a_rounded_mtime_is_the_same_mtime(parity, copy):
    set_mtime(ROUNDED[copy])
    flip(FILE, 5000)
    rfc("protect", FILE, "--force", code=4)
    rfc("repair", FILE)
    assert (FILE.read_bytes(), FILE.stat().st_mtime_ns) == (DATA, ROUNDED[copy])


@pytest.mark.parametrize("copy", ROUNDED)
def test_force_knows_rot_under_a_date_that_was_both_rounded_and_shifted(parity, copy):
    flip(FILE, 5000)
    set_mtime(ROUNDED[copy] + 3600 * 10**9)
    assert "--accept" in rfc("protect", FILE, "--force", code=4).err


@pytest.mark.parametrize("mtime_ns", [MTIME + 5000, MTIME + 10**9, 1_700_000_003 * 10**9])
def test_a_slightly_later_mtime_is_an_edit(parity, mtime_ns):
    flip(FILE, 5000)
    set_mtime(mtime_ns)
    assert "own edit" in rfc("repair", FILE, code=4).err
    rfc("protect", FILE, "--force")


def test_a_scrub_mends_rot_in_a_copy_made_by_tar(parity):
    Path("copy").mkdir()
    tar = need("tar")
    subprocess.run(f"{tar} --format=gnu -c f f.rfc | {tar} -x -C copy", shell=True, check=True)
    assert Path("copy/f").stat().st_mtime_ns != MTIME
    flip("copy/f", 5000)
    rfc("scrub", "copy", "--repair")
    assert Path("copy/f").read_bytes() == DATA


@pytest.mark.slow
@pytest.mark.parametrize("command", [("repair", "f"), ("scrub", ".", "--repair")])
def test_a_clean_repair_records_an_mtime_that_a_copy_lost(parity, command):
    set_mtime(later := MTIME + 10**15)
    found = rfc("verify", FILE, "--json").json
    assert (found["status"], found["file_state"]) == ("healthy", "touched")
    assert "rfc repair" in found["hint"]
    rfc(*command)
    rfc("extend", FILE, "--count", 1)
    assert rfc("verify", FILE, "--json").json["hint"] == ""
    flip(FILE, 5000)
    rfc("protect", FILE, "--force", code=4)
    rfc("repair", FILE)
    assert (FILE.read_bytes(), FILE.stat().st_mtime_ns) == (DATA, later)


def test_the_mtime_of_an_edit_is_never_recorded(parity):
    before = snapshot(parity)
    FILE.write_bytes(DATA[:-1] + b"!")
    told = rfc("scrub", ".", "--repair", code=1).out
    assert told.count("own edit") == told.count("rfc protect") == 1
    assert snapshot(parity) == before


@pytest.mark.slow
@pytest.mark.parametrize("size", [len(DATA), 15_000])
def test_a_file_that_was_written_anew_looks_replaced(size):
    make(DATA, command="protect")
    FILE.write_bytes(noise(size, 1))
    for result in (rfc("verify", FILE, code=3), rfc("repair", FILE, code=4)):
        told = result.out + result.err
        assert told.count("looks replaced") == told.count("rfc protect f --force") == 1
        assert "more shard" not in told and "would help" not in told
    rfc("protect", FILE, "--force")


def test_rot_beyond_repair_asks_for_another_copy():
    make(DATA, "-m", 1, command="protect")
    for offset in (0, 5000):
        flip(FILE, offset)
    found = rfc("verify", FILE, "--json", code=3).json
    assert found["file_state"] == "rotted" and "other copy" in found["hint"]


@pytest.mark.parametrize("mode", [0o444, 0o400, 0o2555])
def test_its_owner_mends_a_read_only_file_and_the_mode_stays(mode):
    FILE.write_bytes(DATA)
    rfc("protect", FILE, *SMALL)
    flip(FILE, 5000)
    FILE.chmod(mode)
    rfc("repair", FILE, before=unprivileged())
    assert (FILE.read_bytes(), stat.S_IMODE(FILE.stat().st_mode)) == (DATA, mode)


def test_several_files_are_protected_in_turn_past_a_failure():
    for name in "ac":
        Path(name).write_bytes(DATA)
    result = rfc("protect", "a", "absent", "c", "-r", "10%", "--json", code=4)
    outcomes = [
        (entry["path"], entry.get("m"), entry.get("exit_code")) for entry in result.json["files"]
    ]
    assert outcomes == [("a", 10, None), ("absent", None, 4), ("c", 10, None)]
    shutil.rmtree("a.rfc")
    flip("c", 3)
    assert "Protected 1 of 2 files" in rfc("protect", "a", "c", "c.rfc", "--force", code=4).out
    rfc("verify", "a")
    rfc("protect", "a", "c", "-o", "parity", code=2)
