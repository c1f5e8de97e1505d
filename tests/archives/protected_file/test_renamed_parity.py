"""A parity folder under another name: a spare, or one whose file was renamed with it."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import make, noise, plain_files, shard
from tests.support.command import rfc

pytestmark = pytest.mark.slow

DATA = noise(1_000_000)
FILE = Path("f")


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


@pytest.mark.parametrize("with_old_shard", [False, True])
@pytest.mark.parametrize("with_manifest", [True, False])
def test_a_file_that_was_rotated_and_lost_comes_back_beside_its_successor(
    with_manifest, with_old_shard
):
    make(DATA, "-m", 120, command="protect").rename("f.1.rfc")
    make(b"the next one", command="protect")
    if not with_manifest:
        os.unlink("f.rfc/manifest.json")
    if with_old_shard:
        shutil.copy(shard("f.1.rfc", 200), "f.rfc")
    rfc("repair", "f.1.rfc", "--force")
    assert plain_files() == {"f": b"the next one", "f.1": DATA}


def test_so_it_does_if_the_successor_has_the_same_size():
    make(DATA, "-m", 120, command="protect").rename("f.1.rfc")
    make(successor := noise(len(DATA), 1), command="protect")
    rfc("repair", "f.1.rfc", "--force")
    assert plain_files() == {"f": successor, "f.1": DATA}


def test_the_successor_need_not_be_protected_if_the_lost_one_is_named():
    make(DATA, "-m", 120, command="protect").rename("f.1.rfc")
    FILE.write_bytes(b"the next one")
    rfc("repair", "f.1", "--force")
    assert plain_files() == {"f": b"the next one", "f.1": DATA}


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
