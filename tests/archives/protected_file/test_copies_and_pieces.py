"""Contents decide which file is the protected one, and every other file only gives blocks."""

import os
import random
import shutil
import subprocess
from itertools import permutations
from pathlib import Path

import pytest

from tests.support.archives import decoded, flip, make, noise, overwrite, plain_files, snapshot
from tests.support.command import need, rfc

pytestmark = pytest.mark.slow

DATA = noise(1_000_000)
FILE = Path("f")


@pytest.mark.parametrize("m", [50, 120])
def test_a_stranger_is_never_taken_for_a_renamed_file_in_any_order(m):
    make(DATA, "-m", m, name="film", command="protect")
    Path("film").rename("zz")
    strangers = {"aaa": b"notes\n", "bbb": noise(len(DATA), 1)}
    for name, content in strangers.items():
        Path(name).write_bytes(content)
    shutil.copystat("zz", "bbb")
    for order in permutations(["aaa", "bbb", "zz"]):
        flip("zz", 5000)
        rfc("verify", order[0], "film.rfc", *order[1:], code=1)
        assert rfc("repair", *order, "film.rfc", "--force", "--json").json["file"].endswith("zz")
        assert plain_files() == strangers | {"zz": DATA}


def test_with_only_strangers_the_file_is_made_anew():
    make(DATA, "-m", 120, command="protect")
    FILE.unlink()
    Path("aaa").write_bytes(b"notes\n")
    rfc("repair", "aaa", "f.rfc", "--force")
    assert plain_files() == {"aaa": b"notes\n", "f": DATA}


def test_runs_of_zeros_do_not_make_a_stranger_the_file():
    data = noise(10_000) + bytes(490_000)
    make(data, "-m", 120, command="protect")
    FILE.unlink()
    Path("other").write_bytes(other := noise(10_000, 1) + bytes(490_000))
    rfc("repair", "other", "f.rfc", "--force")
    assert plain_files() == {"other": other, "f": data}


def test_a_stranger_that_took_the_name_gives_way_to_the_renamed_file():
    make(DATA, "-m", 120, command="protect")
    FILE.rename("zz")
    flip("zz", 7)
    FILE.write_bytes(b"notes\n")
    assert "another file now" in rfc("repair", "f", "f.rfc", "zz", "--force").err
    assert plain_files() == {"f": b"notes\n", "zz": DATA}


def test_the_bytes_that_a_repair_has_kept_are_never_taken_for_the_file():
    make(DATA[:100_000], "-m", 120, "-o", "elsewhere/f.rfc", command="protect")
    make(noise(150_000, 1), command="protect")
    rfc("repair", "elsewhere/f.rfc", "--force")
    kept = Path("elsewhere/f.rfc/replaced-1.bin")
    before = kept.read_bytes()
    rfc("repair", FILE, kept, "--force", code=3)
    assert kept.read_bytes() == before


def test_a_protected_file_with_such_a_name_is_followed_all_the_same():
    parity = make(DATA, name="replaced-2024.bin", command="protect")
    Path("moved").mkdir()
    moved = Path("replaced-2024.bin").rename("moved/replaced-2024.bin")
    flip(moved, 5)
    rfc("repair", moved, parity)
    assert moved.read_bytes() == DATA


@pytest.mark.parametrize("copy", ["good", "backup/f"])
@pytest.mark.parametrize("zeroed", [600_000, 1_000_000])
def test_the_file_is_mended_from_a_second_copy(copy, zeroed):
    make(DATA, command="protect")
    Path("backup").mkdir()
    shutil.copy2(FILE, copy)
    overwrite(FILE, 0, bytes(zeroed))
    assert decoded("f", copy) == DATA
    assert "Nothing to repair" not in rfc("repair", "f.rfc", copy).out
    assert FILE.read_bytes() == DATA


def test_half_good_copies_complete_each_other_and_are_left_as_they_are():
    make(DATA, "-m", 5, command="protect")
    copies = {
        "cut": DATA[:400_000],
        "holed": bytes(380_000) + DATA[380_000:700_000] + bytes(300_000),
    }
    for name, content in copies.items():
        Path(name).write_bytes(content)
    overwrite(FILE, 0, bytes(680_000))
    rfc("repair", "f", "cut", code=3)
    rfc("repair", "holed", "f", "cut")
    assert plain_files() == copies | {"f": DATA}


def test_of_two_copies_that_each_have_parity_the_damaged_one_is_mended():
    for folder in "ab":
        Path(folder).mkdir()
    make(DATA, name="a/f", command="protect")
    shutil.copytree("a", "b", dirs_exist_ok=True)
    for damaged in ("a/f", "b/f"):
        flip(damaged, 9)
        rfc("repair", "a/f", "b/f")
        assert Path(damaged).read_bytes() == DATA


@pytest.mark.parametrize("how", ["-n 10", "-b 300000", "-b 1500"])
def test_the_pieces_of_a_split_give_the_file_back(how):
    make(DATA, "-m", 2, command="protect")
    subprocess.run([need("split"), *how.split(), FILE], check=True)
    FILE.unlink()
    pieces = plain_files()
    assert decoded(*reversed(pieces), "f.rfc") == DATA
    rfc("repair", "f.rfc", *pieces, "--force")
    assert plain_files() == pieces | {"f": DATA}


def test_pieces_are_found_under_any_names_in_a_folder_with_some_missing():
    make(DATA, "-m", 30, command="protect")
    FILE.unlink()
    Path("found").mkdir()
    for number in {*range(10)} - {2, 6}:
        name = random.Random(number).randbytes(4).hex()
        Path("found", name).write_bytes(DATA[number * 100_003 :][:100_003])
    assert decoded("f.rfc", "found") == DATA


def shifted(data, edits, chance):
    for at in sorted(chance.sample(range(len(data)), edits), reverse=True):
        length = chance.choice([1, 4096, chance.randint(1, 4096)])
        rest = chance.choice([chance.randbytes(length) + data[at:], data[at + length :]])
        data = data[:at] + rest
    return data


def test_two_inserted_bytes_are_mended_with_little_parity():
    data = noise(10_000_000)
    make(data, "-r", "2%", command="protect")
    FILE.write_bytes(
        data[: 2 * 10**6] + b"x" + data[2 * 10**6 : 8 * 10**6] + b"y" + data[8 * 10**6 :]
    )
    rfc("verify", FILE, code=1)
    rfc("repair", FILE, "--force")
    assert FILE.read_bytes() == data


@pytest.mark.parametrize(("block", "edits"), [("1k", 60), ("4k", 150), ("64k", 12)])
def test_blocks_are_found_again_after_many_insertions_and_deletions(block, edits):
    data = noise(10_000_000)
    make(data, "-m", 25, "--block-size", block, command="protect")
    FILE.write_bytes(shifted(data, edits, random.Random(edits)))
    assert decoded(FILE) == data


def test_a_renamed_file_that_is_shifted_is_still_the_one_that_is_mended():
    make(DATA, "-m", 20, command="protect")
    FILE.unlink()
    Path("zz").write_bytes(b"new" + shifted(DATA, 8, random.Random(1)) + b"end")
    rfc("repair", "zz", "f.rfc", "--force")
    assert plain_files() == {"zz": DATA}


def test_a_copy_serves_even_when_every_checksum_table_is_lost():
    parity = make(DATA, "-m", 20, command="protect")
    before = snapshot(parity)
    shutil.copy(FILE, "good")
    for table in parity.glob("checksums*"):
        table.unlink()
    overwrite(FILE, 0, bytes(600_000))
    os.unlink(rfc("repair", FILE, "good", "--json").json["replaced_bytes"])
    assert FILE.read_bytes() == DATA and snapshot(parity) == before


def test_verify_says_that_a_copy_which_was_named_is_not_the_file_that_it_checks():
    parity = make(DATA, command="protect")
    shutil.copy2(FILE, "backup")
    flip("backup", 500)
    assert "just takes blocks from ./backup" in rfc("verify", "backup", parity).err
    assert not rfc("verify", FILE, parity).err


def test_a_repair_with_nothing_to_do_says_that_it_left_a_named_copy_unchecked():
    make(DATA, command="protect")
    shutil.copy2(FILE, "copy")
    flip("copy", 5)
    assert "just takes blocks from" in rfc("repair", "copy", "f.rfc").err


def test_a_file_behind_a_link_is_not_patched_and_the_advice_gives_it_back():
    """The link may lead to another version by now."""
    Path("real").write_bytes(DATA)
    FILE.symlink_to("real")
    rfc("protect", FILE)
    flip("real", 5)
    before = plain_files()
    assert "`rfc decode -o PATH`" in rfc("repair", FILE, "real", "--force", code=4).err
    assert plain_files() == before
    assert decoded(FILE) == DATA
