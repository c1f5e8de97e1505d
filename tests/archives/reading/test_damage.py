"""What happens to the bytes of shards."""

import os
import random
import shutil
from pathlib import Path

import pytest

from tests.support.archives import (
    covering,
    decoded,
    flip,
    frames,
    layout,
    lose,
    make,
    miscompute,
    noise,
    overwrite,
    shard,
    snapshot,
    spoil,
)
from tests.support.command import SMALL, rfc

DATA = noise(8 * 4 * 512 - 7)


@pytest.fixture
def archive():
    """Four data shards and one parity, over eight stripes: each can lose one block only."""
    return make(DATA, "-k", 4, "-m", 1, "--block-size", 512)


def test_4_kib_zeroed_in_every_shard_of_20_mb_is_recovered():
    data, chance = noise(20_000_000), random.Random(1)
    archive = make(data)
    whole = snapshot(archive)
    for path in archive.glob("*.shard"):
        overwrite(path, chance.randrange(path.stat().st_size - 4096), bytes(4096))
    assert decoded(archive) == data
    assert rfc("verify", archive, "--json", code=1).json["damaged"] == list(range(150))
    rfc("repair", archive)
    assert snapshot(archive) == whole


def swap_blocks(data):
    _, parts, _ = layout(data)
    return data[: parts[1].start] + data[parts[2]] + data[parts[1]] + data[parts[2].stop :]


HARMS = {
    "cut in the trailer": (lambda d: d[:-9], []),
    "cut in a block": (lambda d: d[: layout(d)[1][6].start + 99], [6, 7]),
    "cut at the front": (lambda d: d[700:], [0, 1]),
    "appended to": (lambda d: d + noise(3000), []),
    "prefixed": (lambda d: b"\xef\xbb\xbf" + d, []),
    "byte inserted": (lambda d: d[:1300] + b"x" + d[1300:], [2]),
    "byte dropped": (lambda d: d[:1300] + d[1301:], [2]),
    "one inserted, one dropped": (lambda d: d[:800] + b"x" + d[800:3000] + d[3001:], [1, 5]),
    "header destroyed": (lambda d: bytes(60) + d[60:], []),
    "trailer destroyed": (lambda d: d[:-99] + bytes(99), []),
    "both destroyed": (lambda d: bytes(60) + d[60:-99] + bytes(99), []),
    "marker destroyed": (lambda d: d[:80] + bytes(6) + d[86:], []),
    "blocks swapped": (swap_blocks, []),
}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
def test_what_is_intact_in_a_harmed_shard_is_still_used(archive, harm):
    change, gone = HARMS[harm]
    whole = snapshot(archive)
    for stripe in set(range(8)) - set(gone):
        spoil(archive, 2, stripe)
    shard(archive, 1).write_bytes(change(shard(archive, 1).read_bytes()))
    (archive / "manifest.json").unlink()
    assert decoded(archive) == DATA
    assert rfc("verify", archive, "--json", code=1).json["damaged"] == [1, 2]
    rfc("repair", archive)
    assert snapshot(archive) == whole


def test_an_emptied_shard_is_damaged_and_is_replaced(archive):
    whole = snapshot(archive)
    shard(archive, 0).write_bytes(b"")
    assert rfc("verify", archive, "--json", code=1).json["damaged"] == [0]
    rfc("repair", archive)
    assert snapshot(archive) == whole


def test_verify_notices_a_flipped_byte_anywhere_in_a_parity(archive):
    path = shard(archive, 4)
    header, parts, trailer = layout(path.read_bytes())
    spots = [0, header.stop - 1, parts[3].start + 9, parts[3].stop - 20, parts[7].stop - 1]
    for offset in (*spots, trailer.start + 100, trailer.stop - 1):
        flip(path, offset)
        assert rfc("verify", archive, "--json", code=1).json["damaged"] == [4]
        flip(path, offset)


def test_two_damaged_copies_of_a_shard_complete_each_other(archive):
    whole = snapshot(archive)
    lose(archive, [4])
    os.mkdir("other")
    shutil.copy(shard(archive, 0), "other")
    for stripe in range(8):
        spoil(archive if stripe % 2 else "other", 0, stripe)
    rfc("decode", archive, "-o", "-", code=3)
    assert decoded(archive, "other") == DATA
    rfc("repair", archive, "other")
    assert snapshot(archive) == whole
    assert shard("other", 0).read_bytes() == whole["00000.data.shard"]


@pytest.mark.parametrize("stripe", [0, 3, 7])
def test_a_read_error_costs_only_the_blocks_in_its_range(archive, faults, stripe):
    whole = snapshot(archive)
    for other in set(range(8)) - {stripe}:
        spoil(archive, 2, other)
    frame = frames(shard(archive, 1))[stripe]
    env = faults(eio=f"00001.data:{frame.start + 100}:{frame.stop - 1}")
    assert rfc("decode", archive, "-o", "-", env=env).data == DATA
    assert rfc("verify", archive, "--json", code=1, env=env).json["damaged"] == [1, 2]
    rfc("repair", archive, env=env)
    assert snapshot(archive) == whole


def test_deep_verify_finds_parity_that_was_wrong_before_it_was_checksummed():
    archive = make(DATA, *SMALL)
    right = shard(archive, 9).read_bytes()
    miscompute(archive, 9, stripe=2)
    rfc("verify", archive)
    assert rfc("verify", archive, "--deep", "--json", code=1).json["damaged"] == [9]
    rfc("repair", archive)
    assert shard(archive, 9).read_bytes() == right
    rfc("verify", archive, "--deep")


@pytest.mark.parametrize("lost", [[0], range(25)])
def test_wrong_parity_is_worked_around_even_with_no_manifest(lost):
    data = noise(100_000)
    archive = make(data)
    right = shard(archive, 0).read_bytes()
    for parity in covering(archive, 0)[:2]:
        miscompute(archive, parity)
    lose(archive, lost)
    (archive / "manifest.json").unlink()
    assert decoded(archive) == data
    assert rfc("cat", archive, "--length", 500).data == data[:500]
    rfc("repair", archive, "--shard", 0)
    assert shard(archive, 0).read_bytes() == right


def test_wrong_parity_with_no_other_way_yields_no_wrong_byte(archive):
    miscompute(archive, 4)
    lose(archive, [0])
    before = snapshot(archive)
    assert rfc("decode", archive, "-o", "-", code=3).data == b""
    assert rfc("cat", archive, "--length", 10, code=3).data == b""
    rfc("repair", archive, "--shard", 0, code=3)
    rfc("repair", archive, code=3)
    assert snapshot(archive) == before


def test_a_data_block_altered_with_its_checksum_is_found_by_its_digest(archive):
    whole = snapshot(archive)
    miscompute(archive, 1, recorded=False)
    rfc("decode", archive, "-o", "out")
    assert Path("out").read_bytes() == DATA
    assert rfc("verify", archive, "--json", code=1).json["damaged"] == [1]
    rfc("repair", archive)
    assert snapshot(archive) == whole


def test_a_data_block_altered_with_all_its_records_fails_the_blake3(archive):
    miscompute(archive, 1)
    before = snapshot(".")
    assert "BLAKE3" in rfc("decode", archive, "-o", "out", code=3).err
    rfc("verify", archive, "--deep", code=3)
    rfc("repair", archive, code=3)
    assert snapshot(".") == before


def test_salvage_writes_all_that_can_be_had_and_lists_the_rest(archive):
    for index in (1, 2):
        spoil(archive, index, stripe=3)
    spoil(archive, 0, stripe=5)
    rfc("decode", archive, "-o", "out", code=3)
    result = rfc("decode", archive, "-o", "out", "--salvage", "--json", code=3)
    start, end = 13 * 512, 15 * 512
    assert result.json["lost_ranges"] == [[start, end]] and "6,656" in result.err
    assert Path("out.partial").read_bytes() == DATA[:start] + bytes(1024) + DATA[end:]
    assert not Path("out").exists()
    rfc("decode", archive, "-o", "out", "--salvage", code=4)


def test_salvage_of_a_recoverable_archive_is_a_plain_decode(archive):
    lose(archive, [0])
    rfc("decode", archive, "-o", "out", "--salvage")
    assert Path("out").read_bytes() == DATA


def test_with_every_trailer_and_the_manifest_gone_only_salvage_gives_the_bytes(archive):
    (archive / "manifest.json").unlink()
    for path in archive.iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert "--salvage" in rfc("decode", archive, "-o", "out", code=3).err
    rfc("verify", archive, code=3)
    assert (
        rfc("decode", archive, "-o", "out", "--salvage", "--json", code=3).json["lost_ranges"] == []
    )
    assert Path("out.partial").read_bytes() == DATA


def test_shards_that_were_all_wrapped_in_other_bytes_still_decode(archive):
    (archive / "manifest.json").unlink()
    for path in archive.iterdir():
        path.write_bytes(b"junk" + path.read_bytes() + b"\n")
    assert decoded(archive) == DATA


def test_an_archive_of_shards_is_not_confused_by_the_shards_inside_it(archive):
    data = b"".join(path.read_bytes() for path in sorted(archive.glob("*.shard")))
    outer = make(data, "-k", 2, "-m", 1, "--block-size", "16k", name="outer")
    path = shard(outer, 0)
    path.write_bytes(path.read_bytes()[60:-100])
    lose(outer, [1])
    (outer / "manifest.json").unlink()
    assert decoded(outer) == data
