"""Shards inside a concatenation, a tar, a zip, or the image of a disk."""

import io
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import (
    LIKE_A_FRAME_HEAD,
    PACKERS,
    decoded,
    flip,
    frames,
    lose,
    make,
    manifest,
    next_id,
    noise,
    overwrite,
    pack,
    shard,
    snapshot,
    spoil,
)
from tests.support.command import SMALL, need, rfc

DATA = noise(3_000_000)


@pytest.mark.slow
@pytest.mark.parametrize("how", PACKERS)
def test_one_file_that_holds_the_shards_is_an_archive(how):
    bundle = pack(make(DATA), how)
    found = rfc("verify", bundle, "--deep", "--json").json
    assert (found["status"], found["spare"]) == ("healthy", 50)
    assert rfc("cat", bundle, "--offset", 999_999, "--length", 9).data == DATA[999_999:][:9]
    assert "Nothing to repair" in rfc("repair", bundle).out
    overwrite(bundle, 0, bytes(200_000))
    os.truncate(bundle, bundle.stat().st_size - 100_000)
    assert decoded(bundle) == DATA
    assert sorted(os.listdir()) == ["all", "f"]


@pytest.mark.slow
def test_a_container_is_scanned_once_in_order_with_progress(faults):
    class Watcher(rfc_cli.Observer):
        stretches = ()

        def start(self, action, total, unit="B"):
            self.stretches += ([action, total, 0],)

        def advance(self, amount):
            self.stretches[-1][2] += amount

    bundle, watcher = pack(make(noise(20_000_000)), "tar"), Watcher()
    size = bundle.stat().st_size
    assert rfc_cli.report(bundle, observer=watcher).missing == []
    assert [s for s in watcher.stretches if "searching" in s[0]] == [["searching all", size, size]]
    rfc("report", bundle, env=faults(log="log"))
    reads = [line.split() for line in Path("log").read_text().splitlines()]
    assert size <= sum(int(count) for call, count, _ in reads if call == "read") < 1.1 * size


def test_the_starts_of_two_shards_in_one_file_are_both_used():
    archive = make(DATA[:8192], "-k", 2, "-m", 1, "--block-size", 1024)
    first, second = shard(archive, 0).read_bytes(), shard(archive, 1).read_bytes()
    spoil(archive, 1)
    shard(archive, 0).write_bytes(first[:1500] + second[:1500])
    spoil(archive, 2)
    assert decoded(archive) == DATA[:8192]


def test_an_id_that_looks_like_a_frame_does_not_hide_the_archive_next_to_it():
    with next_id(LIKE_A_FRAME_HEAD):
        rfc_cli.encode(io.BytesIO(b"first"), "a", k=1, m=1, block_size=1 << 20)
    rfc_cli.encode(io.BytesIO(b"second"), "b", k=1, m=1)
    shards = [shard("b", 0), shard("b", 1), shard("a", 0), shard("a", 1)]
    Path("all").write_bytes((b"\0" * 512).join(path.read_bytes() for path in shards))
    assert decoded("all", "--id", manifest("b")["id"]) == b"second"


def test_nor_do_the_small_frames_of_a_checksum_table():
    note = make(b"a note", "-k", 1, "-m", 1, name="note")
    parity = make(DATA, "-k", 4, "-m", 2, "--block-size", "64k", command="protect")
    shards = [*note.glob("*.shard"), parity / "checksums-0.table.shard"]
    Path("all").write_bytes(b"".join(path.read_bytes() for path in shards))
    assert decoded("all", "--id", manifest(note)["id"]) == b"a note"


@pytest.mark.parametrize("how", ["cat", "tar"])
def test_a_protected_file_is_mended_from_one_parity_file(how):
    pack(make(DATA, "-r", "10%", command="protect"), how).rename("f.parity")
    rfc("verify", "f", "f.parity")
    flip("f", 5000)
    rfc("repair", "f.parity", "f")
    assert Path("f").read_bytes() == DATA


def test_frames_before_the_first_record_are_found_when_they_are_needed():
    archive = make(DATA, "-k", 1, "-m", 1)
    path = shard(archive, 0)
    content = path.read_bytes()[frames(path)[0].start :]
    Path("image").write_bytes(bytes(3 << 20) + content + bytes(3 << 20))
    assert decoded("image") == DATA


def test_two_archives_in_one_file_are_listed():
    archives = [make(DATA[:size], *SMALL, name=f"f{size}") for size in (5000, 6000)]
    ids = [manifest(archive)["id"][:8] for archive in archives]
    bundle = Path("all")
    subprocess.run([need("tar"), "-cf", bundle, *archives], check=True)
    assert all(prefix in rfc("decode", bundle, "-o", "-", code=4).err for prefix in ids)
    assert decoded(bundle, "--id", ids[1]) == DATA[:6000]


@pytest.mark.parametrize("destroyed", [0, 100, 600])
def test_an_archive_stored_inside_another_is_not_taken_for_it(destroyed):
    inner = pack(make(DATA[:20_000], *SMALL)).read_bytes()
    outer = make(inner * 3, "-k", 2, "-m", 1, "--block-size", "64k", name="outer")
    bundle = pack(outer, "tar")
    overwrite(bundle, 0, bytes(1024 + destroyed))
    result = rfc("decode", bundle, "-o", "-")
    assert result.data == inner * 3 and "another archive" not in result.err


def test_a_wreck_is_not_answered_with_the_archive_inside_it():
    inner = pack(make(DATA[:20_000], *SMALL)).read_bytes()
    outer = make(inner * 3, "-k", 2, "-m", 1, "--block-size", "64k", name="outer")
    lose(outer, [1, 2])
    bundle = pack(outer, "tar")
    assert rfc("decode", bundle, "-o", "-", code=3).data == b""


@pytest.fixture
def image():
    Path("disk").mkdir()
    Path("disk/other").write_bytes(noise(2_000_000, 1))
    make(DATA * 5, "-o", "disk/f.rfc")
    mkfs = need("mkfs.ext4", "/sbin", "/usr/sbin")
    subprocess.run([mkfs, "-q", "-d", "disk", "disk.img", "64M"], check=True, capture_output=True)
    shutil.rmtree("disk")
    overwrite("disk.img", 0, bytes(1 << 20))
    return Path("disk.img")


def test_an_archive_is_recovered_from_an_ext4_image_whose_first_megabyte_is_gone(image, faults):
    before = snapshot(".")
    assert decoded(image) == DATA * 5
    env = faults(eio="disk.img:12000000:12004096")
    assert rfc("decode", image, "-o", "-", env=env).data == DATA * 5
    assert snapshot(".") == before


def test_an_archive_is_recovered_from_the_device_itself(image):
    if os.geteuid():
        pytest.skip("needs root, for a loop device")
    losetup = need("losetup", "/sbin", "/usr/sbin")
    device = subprocess.check_output([losetup, "-rf", "--show", image], text=True).strip()
    try:
        assert decoded(device) == DATA * 5
    finally:
        subprocess.run([losetup, "-d", device], check=True)
