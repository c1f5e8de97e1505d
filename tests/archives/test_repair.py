import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import (
    covering,
    lose,
    make,
    manifest,
    miscompute,
    noise,
    save_manifest,
    shard,
    snapshot,
    spoil,
    supports,
)
from tests.support.command import SMALL, rfc, unprivileged


@pytest.mark.parametrize("first", [0, 50, 100])
@pytest.mark.slow
def test_each_default_shard_is_rebuilt_byte_for_byte_from_20_helpers(first):
    archive = make(noise(1_000_000))
    for index in range(first, first + 50):
        path = shard(archive, index)
        original = path.read_bytes()
        path.unlink()
        (entry,) = rfc("repair", archive, "--shard", index, "--json").json["repaired"]
        assert (entry["shard"], entry["method"], len(entry["helpers"])) == (index, "local", 20)
        assert path.read_bytes() == original


def test_a_repair_reads_one_group_and_reports_what_it_read(faults):
    archive = make(noise(2_000_000))
    lose(archive, [17])
    result = rfc("repair", archive, "--shard", 17, "--json", env=faults(log="log")).json
    reads = [
        line.split() for line in Path("log").read_text().splitlines() if line.startswith("read")
    ]
    helpers = {shard(archive, index).name for index in result["repaired"][0]["helpers"]}
    assert {Path(path).name for _, _, path in reads} == helpers | {"manifest.json"}
    assert sum(int(size) for _, size, _ in reads) == result["bytes_read"]


@pytest.mark.parametrize("index", [17, 131])
def test_a_repair_works_when_one_group_is_all_there_is(index):
    archive = make(noise(500_000))
    parity = index if index >= 100 else covering(archive, index)[-1]
    group = sorted({parity, *supports(archive)[parity]} - {index})
    os.mkdir("few")
    for helper in group:
        shutil.copy(shard(archive, helper), "few")
    assert rfc("repair", "few", "--shard", index, "--json").json["repaired"][0]["helpers"] == group
    assert shard("few", index).read_bytes() == shard(archive, index).read_bytes()


@pytest.mark.slow
def test_a_bad_helper_moves_the_repair_to_another_group_and_then_to_a_global_solve():
    archive = make(noise(100_000))
    original, groups = shard(archive, 0).read_bytes(), supports(archive)
    methods, spoilt = [], set()
    while "global" not in methods:
        lose(archive, [0])
        (entry,) = rfc("repair", archive, "--shard", 0, "--json").json["repaired"]
        assert shard(archive, 0).read_bytes() == original
        assert spoilt.isdisjoint(entry["helpers"])
        if entry["method"] == "local":
            assert entry["helpers"][:-1] == groups[entry["helpers"][-1]][1:]
        methods.append(entry["method"])
        spoil(archive, entry["helpers"][0])
        spoilt.add(entry["helpers"][0])
    assert methods[:2] == ["local", "local"]


def test_a_full_repair_mends_shards_and_the_manifest():
    archive = make(noise(1_000_000))
    whole = snapshot(archive)
    lose(archive, [3, 4, 149])
    spoil(archive, 120, stripe=1)
    (archive / "manifest.json").unlink()
    found = rfc("verify", archive, "--json", code=1).json
    assert (found["status"], found["missing"], found["damaged"]) == (
        "repairable",
        [3, 4, 149],
        [120],
    )
    broken = snapshot(archive)
    planned = rfc("repair", archive, "--dry-run", "--json").json["repaired"]
    assert snapshot(archive) == broken
    assert rfc("repair", archive, "--json").json["repaired"] == planned
    assert [entry["shard"] for entry in planned] == [3, 4, 120, 149]
    assert snapshot(archive) == whole
    assert rfc("verify", archive, "--json").json["status"] == "healthy"


def test_a_sound_shard_is_left_alone_and_a_damaged_one_is_mended():
    archive = make(noise(10_000), *SMALL)
    whole, inode = snapshot(archive), shard(archive, 2).stat().st_ino
    spoil(archive, 1)
    result = rfc("repair", archive, "--shard", 1, "--shard", 2, "--json").json
    assert [entry["shard"] for entry in result["repaired"]] == [1]
    assert (snapshot(archive), shard(archive, 2).stat().st_ino) == (whole, inode)
    assert "0 to 11" in rfc("repair", archive, "--shard", 12, code=2).err


def test_a_shard_that_fails_its_recorded_digest_is_not_installed():
    archive = make(noise(10_000), *SMALL)
    lose(archive, [8])
    miscompute(archive, supports(archive)[8][0], recorded=False)
    before = snapshot(archive)
    assert "digest" in rfc("repair", archive, "--shard", 8, code=3).err
    assert snapshot(archive) == before


def test_a_wrong_digest_in_the_manifest_gives_way_to_the_blake3():
    archive = make(noise(10_000), *SMALL)
    content = manifest(archive)
    digests = list(content["digests"])
    content["digests"][2] = "0" * 32
    save_manifest(archive, content)
    rfc("verify", archive, code=1)
    assert rfc("repair", archive, "--json").json["repaired"] == []
    assert manifest(archive)["digests"] == digests


def test_beyond_recovery_a_repair_mends_what_it_can_and_deletes_nothing():
    archive = make(noise(500_000))
    whole, fatal = snapshot(archive), [0, *covering(archive, 0)]
    for index in fatal:
        spoil(archive, index)
    lose(archive, [50])
    broken = snapshot(archive)
    assert rfc("verify", archive, "--json", code=3).json["status"] == "unrecoverable"
    result = rfc("repair", archive, "--json", code=3).json
    assert ([entry["shard"] for entry in result["repaired"]], result["unrepaired"]) == ([50], fatal)
    assert snapshot(archive) == broken | {"00050.data.shard": whole["00050.data.shard"]}


def test_an_archive_on_read_only_media_is_read_and_repaired_to_another_place():
    data = noise(10_000)
    archive = make(data, *SMALL)
    lost = shard(archive, 1).read_bytes()
    lose(archive, [1])
    archive.chmod(0o555)
    user = unprivileged()
    assert rfc("decode", archive, "-o", "-", before=user).data == data
    assert "--to" in rfc("repair", archive, code=4, before=user).err
    rfc("repair", archive, "--to", "disk", before=user)
    assert shard("disk/f.rfc", 1).read_bytes() == lost
    assert rfc("verify", archive, "disk", "--json", before=user).json["status"] == "healthy"
