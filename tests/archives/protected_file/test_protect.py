"""A file that stays where it is, with parity beside it."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import decoded, flip, lose, make, noise, overwrite, snapshot
from tests.support.command import SMALL, rfc

DATA = noise(20_000)
FILE = Path("f")


@pytest.fixture
def parity():
    return make(DATA, *SMALL, command="protect")


def replaced(path):
    ranges, rest = {}, Path(path).read_bytes()
    while rest:
        line, rest = rest.split(b"\n", 1)
        offset, length = map(int, line.split())
        ranges[offset], rest = rest[:length], rest[length:]
    return ranges


def test_renewing_the_parity_warns_if_there_is_less_of_it():
    make(DATA, "--redundancy", "120%", command="protect")
    FILE.write_bytes(DATA + b"more")
    said = rfc("protect", FILE, "--force").err
    assert "f.rfc had 120% of parity, and now has 50%" in said
    assert said.endswith("--redundancy 120%\n")
    assert not rfc("protect", FILE, "--force", "--redundancy", "120%").err
    assert not rfc("protect", FILE, "--force", "-k", 10, "-m", 12).err
    assert "now has 0.5%" in rfc("protect", FILE, "--force", "-k", 200, "-m", 1).err


@pytest.mark.parametrize("with_manifest", [True, False])
def test_accepting_a_file_does_not_replace_an_encoded_archive_without_force(with_manifest):
    archive = make(DATA, *SMALL)
    if not with_manifest:
        os.unlink("f.rfc/manifest.json")
    FILE.write_bytes(b"a later version")
    assert "pass --force" in rfc("protect", FILE, "--accept", FILE, code=4).err
    assert decoded(archive) == DATA
    rfc("protect", FILE, "--accept", FILE, "--force")
    assert decoded(archive) == b"a later version"


def test_a_hole_of_5_percent_costs_five_or_six_shards_and_is_repaired():
    data = noise(4_000_000)
    parity = make(data, command="protect")
    assert sum(map(len, snapshot(parity).values())) < 0.55 * len(data)
    assert not list(parity.glob("*.data.shard"))
    before = FILE.stat()
    overwrite(FILE, 1_234_567, bytes(200_000))
    assert rfc("verify", FILE, "--json", code=1).json["damaged"] == [30, 31, 32, 33, 34, 35]
    assert decoded(parity) == data
    rfc("repair", FILE)
    assert FILE.read_bytes() == data
    assert (FILE.stat().st_ino, FILE.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    rfc("verify", parity, "--deep")


def test_repair_writes_only_the_failed_block_and_keeps_what_it_replaced(parity):
    flip(FILE, 700)
    damaged = FILE.read_bytes()
    rfc("repair", parity, "--dry-run")
    assert FILE.read_bytes() == damaged
    result = rfc("repair", parity, "--json").json
    assert replaced(result["replaced_bytes"]) == {512: damaged[512:1024]}
    assert FILE.read_bytes() == DATA


EDITS = {
    "rewritten": DATA[:100] + b"edit" + DATA[104:],
    "longer": DATA + b"more",
    "shorter": DATA[:-700],
    "inserted": DATA[:5000] + b"new" + DATA[5000:],
    "dropped": DATA[:5000] + DATA[5003:],
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_what_may_be_the_owner_s_edit_is_undone_only_with_force(parity, edit):
    FILE.write_bytes(EDITS[edit])
    assert "own edit" in rfc("verify", FILE, code=1).out
    assert "--force" in rfc("repair", FILE, code=4).err
    assert FILE.read_bytes() == EDITS[edit]
    kept = replaced(rfc("repair", FILE, "--force", "--json").json["replaced_bytes"])
    assert FILE.read_bytes() == DATA
    undone = bytearray(DATA.ljust(len(EDITS[edit])))
    for offset, old in kept.items():
        undone[offset : offset + len(old)] = old
    assert undone[: len(EDITS[edit])] == EDITS[edit]
    rfc("verify", FILE)


def test_a_touched_file_with_the_same_bytes_is_healthy(parity):
    os.utime(FILE, (1, 1))
    assert rfc("verify", FILE, "--json").json["status"] == "healthy"


@pytest.mark.slow
@pytest.mark.parametrize("output", ["home/f.rfc", "home/parity/elsewhere"])
def test_everything_works_after_the_file_and_its_parity_move_together(output):
    Path("home").mkdir()
    Path("home/f").write_bytes(DATA)
    rfc("protect", "home/f", *SMALL, "-o", output)
    os.rename("home", "moved")
    parity = output.replace("home", "moved")
    flip("moved/f", 3)
    lose(parity, [7])
    assert rfc("report", parity, "--json").json["missing"] == [7]
    assert rfc("extend", parity, "--count", 2, "--json").json["added"] == [12, 13]
    assert [e["shard"] for e in rfc("repair", parity, "--json").json["repaired"]] == [0, 7]
    assert Path("moved/f").read_bytes() == decoded(parity) == DATA
    rfc("verify", parity, "--deep")


def test_a_renamed_file_is_given_beside_its_parity(parity):
    FILE.rename("other")
    flip("other", 3)
    rfc("repair", "other", parity)
    assert Path("other").read_bytes() == DATA and not FILE.exists()


@pytest.mark.parametrize("tables", [1, 2, 3])
def test_lost_checksum_tables_and_the_manifest_come_back(parity, tables):
    before = snapshot(parity)
    for path in [*sorted(parity.glob("checksums*"))[:tables], parity / "manifest.json"]:
        path.unlink()
    flip(FILE, 3)
    rfc("verify", FILE, code=1)
    os.unlink(rfc("repair", FILE, "--json").json["replaced_bytes"])
    assert FILE.read_bytes() == DATA and snapshot(parity) == before


def test_enough_parity_brings_back_a_deleted_file():
    parity = make(DATA, "-k", 4, "-m", 4, command="protect")
    FILE.unlink()
    rfc("repair", parity)
    assert FILE.read_bytes() == DATA


def test_too_much_damage_changes_nothing_that_was_sound():
    parity = make(DATA, "-k", 6, "-m", 2, command="protect")
    overwrite(FILE, 0, bytes(12_000))
    damaged = FILE.read_bytes()
    rfc("repair", parity, code=3)
    assert FILE.read_bytes() == damaged
    FILE.unlink()
    assert "not at" in rfc("decode", parity, code=3).err


def test_another_file_under_the_same_name_is_not_overwritten(parity):
    shutil.copystat(FILE, Path("stamp").touch() or "stamp")
    FILE.write_bytes(other := noise(15_000, 1))
    shutil.copystat("stamp", FILE)
    rfc("repair", parity, code=4)
    assert FILE.read_bytes() == other


def test_a_stranger_s_parity_cannot_steer_a_repair_to_another_file():
    Path("far").mkdir()
    FILE.write_bytes(DATA)
    for parity in ("far/away", "beside"):
        rfc("protect", FILE, "-k", 4, "-m", 4, "-o", parity)
        Path(parity, ".rfc-patching").write_text("1\n")
    FILE.write_bytes(b"someone else's")
    for parity in ("far/away", "beside"):
        rfc("repair", parity, code=4)
    assert FILE.read_bytes() == b"someone else's"
    FILE.unlink()
    for parity in ("far/away", "beside"):
        rfc("repair", parity, "--force", code=4)
    assert not FILE.exists()


def test_parity_with_another_owner_patches_only_a_file_that_is_named():
    if os.geteuid():
        pytest.skip("needs root, to give a folder away")
    FILE.write_bytes(DATA)
    rfc("protect", FILE, *SMALL, "-o", "theirs")
    os.chown("theirs", 12345, 12345)
    flip(FILE, 3)
    assert "another owner" in rfc("repair", "theirs", code=4).err
    rfc("repair", "theirs", FILE)
    assert FILE.read_bytes() == DATA


@pytest.mark.parametrize("size", [0, 1, 5, 6, 3072, 3073])
def test_awkward_sizes_are_protected(size):
    parity = make(DATA[:size], *SMALL, command="protect")
    if size:
        flip(FILE, size - 1)
    rfc("repair", parity)
    assert FILE.read_bytes() == decoded(parity) == DATA[:size]


def test_a_pipe_cannot_be_protected():
    os.mkfifo("pipe")
    assert "rfc encode" in rfc("protect", "pipe", code=2).err


def test_a_decode_never_lands_on_an_edit(parity):
    FILE.write_bytes(EDITS["rewritten"])
    assert "edited" in rfc("decode", FILE, "--force", code=4).err
    assert FILE.read_bytes() == EDITS["rewritten"]
