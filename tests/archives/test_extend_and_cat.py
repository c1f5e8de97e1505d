import json
import os
import random
import shutil
import zipfile
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import (
    covering,
    decoded,
    frames,
    lose,
    make,
    manifest,
    noise,
    shard,
    snapshot,
    spoil,
    supports,
)
from tests.support.command import SMALL, rfc

DATA = noise(1_000_000)


def blocks(archive, index):
    """Without their heads and checksums, which are bound to the archive's id."""
    path = shard(archive, index)
    return [path.read_bytes()[frame][16:-32] for frame in frames(path)]


@pytest.mark.slow
@pytest.mark.parametrize("construction", ["balanced", "paper"])
def test_50_parities_and_25_more_are_the_75(construction):
    options = ("--seed", 9, "--degree", 20, "--construction", construction)
    grown, born = make(DATA, *options), make(DATA, *options, "-m", 75, name="g")
    before = {path: path.stat().st_ctime_ns for path in grown.glob("*.shard")}
    assert rfc("extend", grown, "--count", 25, "--json").json["added"] == list(range(150, 175))
    assert all(path.stat().st_ctime_ns == time for path, time in before.items())
    assert manifest(grown)["parities"] == manifest(born)["parities"]
    assert all(blocks(grown, index) == blocks(born, index) for index in range(100, 175))
    rfc("verify", grown, "--deep")
    lose(grown, range(65))
    assert decoded(grown) == DATA


def test_extend_reads_only_the_new_supports(faults):
    archive = make(DATA)
    rfc("extend", archive, "--count", 1, env=faults(log="log"))
    read = {
        Path(line).name for line in Path("log").read_text().splitlines() if line.startswith("read")
    }
    assert read == {shard(archive, i).name for i in supports(archive)[150]} | {"manifest.json"}


def test_extend_works_on_a_degraded_archive_with_no_manifest():
    archive = make(DATA)
    twin = Path(shutil.copytree(archive, "twin"))
    lose(archive, range(20))
    spoil(archive, 30)
    (archive / "manifest.json").unlink()
    for folder in (archive, twin):
        rfc("extend", folder, "--count", 7)
    rfc("repair", archive)
    assert all(shard(archive, i).read_bytes() == shard(twin, i).read_bytes() for i in range(157))


def test_added_parity_is_missed_and_rebuilt_without_the_manifest():
    archive = make(DATA[:9000], *SMALL)
    stale = (archive / "manifest.json").read_bytes()
    rfc("extend", archive, "--count", 3)
    (archive / "manifest.json").write_bytes(stale)
    assert rfc("extend", archive, "--count", 3, "--json").json["added"] == [15, 16, 17]
    whole = {path: path.read_bytes() for path in archive.glob("*.shard")}
    lose(archive, [12, 13, 14, 17])
    (archive / "manifest.json").unlink()
    assert rfc("verify", archive, "--json", code=1).json["missing"] == [12, 13, 14, 17]
    rfc("repair", archive)
    assert all(path.read_bytes() == content for path, content in whole.items())


def test_an_extension_that_cannot_be_made_changes_nothing():
    archive = make(DATA[:9000], *SMALL)
    lose(archive, range(8))
    before = snapshot(archive)
    rfc("extend", archive, "--count", 2, code=3)
    rfc("extend", archive, "--count", 0, code=2)
    rfc("extend", archive, "--count", 70_000, code=4)
    assert snapshot(archive) == before


@pytest.mark.slow
@pytest.mark.parametrize("command", ["encode", "protect"])
def test_cat_gives_any_range_around_losses(command):
    archive = make(DATA, command=command)
    lose(archive, [0, 1, 99] if command == "encode" else [100])
    for offset, length in [
        (0, 1),
        (4095, 2),
        (409_000, 9999),
        (999_990, 99),
        (10**6, 5),
        (10**7, 5),
        (7, 0),
    ]:
        assert (
            rfc("cat", archive, "--offset", offset, "--length", length).data
            == DATA[offset : offset + length]
        )
    assert rfc("cat", archive, "--offset", "1.5k").data == DATA[1536:]


def test_1_mib_with_its_first_shard_lost_reads_under_4_mib():
    data = noise(20 << 20)
    archive = make(data, "--block-size", "64k")  # as for 1 GiB, whose other stripes play no part
    offset = (7 << 20) + 5
    lose(archive, [offset // 65536 % 100])
    result = rfc("cat", archive, "--offset", offset, "--length", "1M", "--json")
    assert result.data == data[offset : offset + (1 << 20)]
    assert 1 << 20 < json.loads(result.err)["bytes_read"] < 4 << 20


def test_cat_reads_what_is_left_of_a_wreck_and_refuses_the_rest():
    archive = make(DATA)
    lose(archive, [1, *covering(archive, 1)])
    assert rfc("cat", archive, "--length", 4096).data == DATA[:4096]
    assert rfc("cat", archive, "--offset", 4096, "--length", 1, code=3).data == b""


def test_the_file_object_behaves_like_the_file():
    archive, chance = make(DATA), random.Random(3)
    lose(archive, range(0, 100, 7))
    with rfc_cli.open(archive) as ours, open("f", "rb") as real:
        assert ours.seekable() and not ours.writable()
        for _ in range(200):
            move = chance.choice(
                [
                    (chance.randrange(1_000_100), 0),
                    (chance.randrange(9), 1),
                    (-chance.randrange(999), 2),
                ]
            )
            size = chance.choice([0, 1, 5000, 500_000, -1])
            seen = [(f.seek(*move), f.read(size), f.readline(), f.tell()) for f in (ours, real)]
            assert seen[0] == seen[1]
    with pytest.raises(ValueError, match="closed"):
        ours.read(1)


def test_a_zip_can_be_read_in_place():
    with zipfile.ZipFile("z", "w") as bundle:
        bundle.writestr("member", DATA)
    rfc("encode", "z")
    os.remove("z")
    lose("z.rfc", [0])
    with rfc_cli.open("z.rfc") as file:
        assert zipfile.ZipFile(file).read("member") == DATA
