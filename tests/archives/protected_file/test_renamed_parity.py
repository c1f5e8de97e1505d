"""A parity folder under another name: a spare, or one whose file was renamed with it."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import make, noise, plain_files, shard, snapshot
from tests.support.command import rfc
from tests.support.folders import advised

pytestmark = pytest.mark.slow

DATA = noise(1_000_000)
FILE = Path("f")
SUCCESSORS = {
    "short": b"the next one",
    "the same size": noise(len(DATA), 1),
    "the same header": DATA[:100_000] + noise(50_000, 1),
}
IN_DOUBT = "may be another file altogether"


@pytest.mark.parametrize("at_the_old_name", ["nothing", "the same", "a later version", "stranger"])
@pytest.mark.parametrize("size", [len(DATA) - 5000, 0])
def test_a_file_that_was_renamed_with_its_parity_is_checked_at_any_size(at_the_old_name, size):
    make(DATA, "-m", 120, command="protect").rename("g.rfc")
    FILE.rename("g")
    if at_the_old_name == "stranger":
        FILE.write_bytes(b"notes")
    elif at_the_old_name != "nothing":
        make(DATA if at_the_old_name == "the same" else DATA + b"more", command="protect")
    before = plain_files()
    os.truncate("g", size)
    rfc("scrub", ".", code=1)
    if not size:  # an empty file might be a stranger
        assert "./g has neither" in rfc("repair", "g.rfc", "--force", code=4).err
        os.unlink("g")
        rfc("decode", "g.rfc", "-o", "g")
    else:
        rfc("repair", "g.rfc", "--force")
    assert plain_files() == before


def test_a_copy_that_is_gone_is_not_called_healthy_for_the_sake_of_its_original():
    shutil.copytree(make(DATA, command="protect"), "g.rfc")
    assert rfc("verify", "g", "--json", code=3).json["file_state"] == "missing"


def test_nor_is_one_that_was_overwritten():
    shutil.copytree(make(DATA, command="protect"), "g.rfc")
    Path("g").write_bytes(bytes(5000))
    assert rfc("verify", "g.rfc", "--json", code=3).json["file_state"] == "replaced"


def rotate_and_lose():
    """Leave f.1.rfc, whose file was called f, then f.1, and is gone."""
    make(DATA, "-m", 120, command="protect").rename("f.1.rfc")


@pytest.mark.parametrize("successor", SUCCESSORS)
@pytest.mark.parametrize(
    "its_parity",
    ["whole", "no manifest", "an old shard", "an old shard and no manifest", "the old manifest"],
)
def test_the_parity_of_a_rotated_file_does_not_overwrite_its_successor(successor, its_parity):
    rotate_and_lose()
    make(SUCCESSORS[successor], command="protect")
    if "no manifest" in its_parity:
        os.unlink("f.rfc/manifest.json")
    if "an old shard" in its_parity:
        shutil.copy(shard("f.1.rfc", 200), "f.rfc")
    if its_parity == "the old manifest":
        shutil.copy("f.1.rfc/manifest.json", "f.rfc")
    before = snapshot(Path())
    assert IN_DOUBT in rfc("repair", "f.1.rfc", "--force", code=4).err
    assert snapshot(Path()) == before
    rfc("repair", "f.1", "--force")
    assert plain_files() == {"f": SUCCESSORS[successor], "f.1": DATA}


def test_nor_if_only_the_successor_s_manifest_has_reached_the_old_shards():
    rotate_and_lose()
    make(successor := SUCCESSORS["the same header"], command="protect")
    for path in Path("f.rfc").glob("*.shard"):
        path.unlink()
    for path in Path("f.1.rfc").glob("*.shard"):
        shutil.copy(path, "f.rfc")
    assert IN_DOUBT in rfc("repair", "f.1.rfc", "--force", code=4).err
    assert plain_files() == {"f": successor}


@pytest.mark.parametrize("successor", ["short", "the same size"])
def test_nor_a_successor_that_is_not_protected(successor):
    rotate_and_lose()
    FILE.write_bytes(SUCCESSORS[successor])
    assert IN_DOUBT in rfc("repair", "f.1.rfc", "--force", code=4).err
    assert plain_files() == {"f": SUCCESSORS[successor]}


def test_nor_one_of_the_same_size_when_the_lost_file_is_named():
    rotate_and_lose()
    FILE.write_bytes(SUCCESSORS["the same size"])
    assert IN_DOUBT in rfc("repair", "f.1", "--force", code=4).err
    assert plain_files() == {"f": SUCCESSORS["the same size"]}


@pytest.mark.parametrize("successor", SUCCESSORS)
@pytest.mark.parametrize("is_lost", [False, True])
@pytest.mark.parametrize("output", [(), ("-o", ".")])
def test_a_decode_does_not_replace_the_successor_unless_it_is_named(successor, is_lost, output):
    rotate_and_lose()
    FILE.rename("f.1")
    if is_lost:
        os.unlink("f.1")
    make(SUCCESSORS[successor], command="protect")
    for force in ((), ("--force",)):
        said = rfc("decode", "f.1", *output, *force, code=4).err
        assert IN_DOUBT in said
        assert "--force" not in said
    assert FILE.read_bytes() == SUCCESSORS[successor]
    rfc("decode", "f.1", "-o", FILE, "--force")
    assert FILE.read_bytes() == DATA


def test_nor_if_the_file_was_rotated_into_another_folder():
    os.renames(make(DATA, command="protect"), "old/f.1.rfc")
    FILE.rename("old/f.1")
    FILE.write_bytes(SUCCESSORS["short"])
    assert IN_DOUBT in rfc("decode", "old/f.1", "--force", code=4).err
    assert FILE.read_bytes() == SUCCESSORS["short"]


def test_it_does_replace_its_own_output():
    make(DATA, command="protect").rename("f.1.rfc")
    FILE.rename("f.1")
    rfc("decode", "f.1")
    rfc("decode", "f.1", "--force")
    assert FILE.read_bytes() == DATA


def test_a_scrub_does_not_advise_a_forced_repair_of_the_successor():
    rotate_and_lose()
    make(SUCCESSORS["the same header"], command="protect")
    said = rfc("scrub", ".", "--repair", code=1)
    assert IN_DOUBT in said.out
    assert "repair --force" not in said.out + said.err
    assert plain_files() == {"f": SUCCESSORS["the same header"]}


def test_the_advice_in_doubt_brings_back_the_rotated_file():
    rotate_and_lose()
    make(SUCCESSORS["short"], command="protect")
    rfc(*advised(rfc("repair", "f.1.rfc", code=4).err.replace("PATH", "f.1"), "decode"))
    assert plain_files() == {"f": SUCCESSORS["short"], "f.1": DATA}
    rfc("scrub", ".")


def test_or_renews_a_spare_that_is_out_of_date():
    shutil.copytree(make(DATA, command="protect"), "spare.rfc")
    make(DATA + b"more", "--force", command="protect")
    rfc(*advised(rfc("repair", "spare.rfc", code=4).err, "protect"))
    assert plain_files() == {"f": DATA + b"more"}
    rfc("scrub", ".")


def test_naming_the_file_too_ends_the_doubt():
    make(DATA, "-m", 120, command="protect").rename("spare.rfc")
    FILE.write_bytes(b"an accident")
    rfc("repair", FILE, "spare.rfc", "--force")
    assert plain_files() == {"f": DATA}


def test_the_successor_need_not_be_protected_if_the_lost_one_is_named():
    rotate_and_lose()
    FILE.write_bytes(SUCCESSORS["short"])
    rfc("repair", "f.1", "--force")
    assert plain_files() == {"f": SUCCESSORS["short"], "f.1": DATA}


def test_a_lost_file_is_not_taken_to_be_a_stranger_with_the_name_of_its_spare_parity():
    shutil.copytree(make(DATA, command="protect"), "g.rfc")
    FILE.unlink()
    Path("g").write_bytes(b"notes")
    assert rfc("verify", "g.rfc", "--json", code=3).json["file_state"] == "missing"


@pytest.mark.parametrize("lost", [[], ["manifest.json"], ["*"]])
def test_a_spare_copy_of_the_parity_brings_back_a_file_that_was_overwritten(lost):
    parity = make(DATA, "-m", 120, command="protect")
    shutil.copytree(parity, "spare.rfc")
    for path in [path for pattern in lost for path in parity.glob(pattern)]:
        path.unlink()
    FILE.write_bytes(b"an accident")
    rfc("repair", "spare.rfc", "--force")
    assert plain_files() == {"f": DATA}


def test_a_spare_copy_of_the_parity_does_not_stand_for_an_earlier_version():
    Path("f.bak").write_bytes(DATA[:-5000])
    os.utime("f.bak", (10**9, 10**9))
    shutil.copytree(make(DATA, command="protect"), "f.bak.rfc")
    rfc("verify", "f", "f.bak.rfc")
    rfc("scrub", ".")


def test_an_emptied_file_is_mended_and_not_an_edited_copy_under_the_parity_s_name():
    make(DATA, "-m", 120, "-o", "f.bak.rfc", command="protect")
    Path("f.bak").write_bytes(DATA + b"more")
    os.truncate(FILE, 0)
    rfc("repair", "f.bak.rfc", FILE, "--force")
    assert plain_files() == {"f": DATA, "f.bak": DATA + b"more"}


def test_a_relative_under_the_parity_s_name_is_not_taken_for_the_file():
    make(DATA, "-o", "g.rfc", command="protect")
    Path("g").write_bytes(DATA[:-5000])
    rfc("verify", "g.rfc")


def test_a_stranger_under_the_parity_s_new_name_is_not_patched():
    make(DATA, "-m", 120, command="protect").rename("g.rfc")
    FILE.unlink()
    Path("g").write_bytes(b"notes\n")
    assert "nor any of its blocks" in rfc("repair", "g", "--force", code=4).err
    assert plain_files() == {"g": b"notes\n"}
