"""A file that holds several shards is never written to, and no other is taken for one."""

import io
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.storage import stored_file
from rfc_cli.storage.local import LocalReader
from rfc_cli.storage.place import UnreachableError
from tests.support.archives import (
    LIKE_A_FRAME_HEAD,
    flip,
    layout,
    lose,
    make,
    next_id,
    noise,
    overwrite,
    pack,
    shard,
    snapshot,
    spoil,
)
from tests.support.command import SMALL, rfc

DATA = noise(3_000_000)


def test_a_repair_never_writes_to_a_container_even_under_a_shard_s_name():
    archive = make(DATA[:30_000], *SMALL)
    whole = b"".join(path.read_bytes() for path in sorted(archive.glob("*.shard")))[:-700]
    lose(archive, range(12))
    (archive / "00000.data.shard").write_bytes(whole)
    rfc("repair", archive, "--shard", 0)
    rfc("repair", archive)
    assert (archive / "00000.data.shard").read_bytes() == whole
    rfc("verify", archive, "--deep")


@pytest.mark.parametrize("options", [(), ("--shard", 0)])
@pytest.mark.parametrize("how", ["one after another", "the last is cut", "both are", "spliced"])
def test_nor_when_that_shard_is_the_one_to_rebuild(how, options):
    archive = make(DATA[:30_000], *SMALL)
    spoil(archive, 0)
    first, second = shard(archive, 0).read_bytes(), shard(archive, 1).read_bytes()
    both = {
        "one after another": first + second,
        "the last is cut": first + second[:-50],
        "both are": first[:500] + second[:-600],
        "spliced": first[:500] + second[500:],
    }[how]
    lose(archive, [1])
    (archive / "00000.data.shard").write_bytes(both)
    rfc("repair", archive, *options)
    rfc("repair", archive)
    assert (archive / "00000.data.shard").read_bytes() == both
    rfc("verify", archive, "--deep")


@pytest.mark.parametrize("by", ["its own id", "a damaged id", "a damaged head"])
def test_what_only_looks_like_another_shard_s_frame_does_not_make_a_container(by):
    with next_id(LIKE_A_FRAME_HEAD if by == "its own id" else noise(16)):
        rfc_cli.encode(io.BytesIO(DATA[:30_000]), "a", k=4, m=2, block_size=1024)
    path = shard("a", 0)
    whole, (_, parts, trailer) = path.read_bytes(), layout(path.read_bytes())
    if by == "a damaged id":
        overwrite(path, trailer.start + 14 + 13, bytes(3))
    elif by == "a damaged head":
        overwrite(path, parts[1].start + 6, b"\1")
    path.write_bytes(path.read_bytes() + bytes(300))
    assert rfc("verify", "a", "--json", code=1).json["damaged"] == [0]
    rfc("repair", "a")
    assert path.read_bytes() == whole


def test_a_shard_of_another_archive_does_not_make_containers_of_damaged_shards():
    archive, other = make(DATA[:30_000], *SMALL), make(b"other", *SMALL, name="other")
    path = shard(archive, 0)
    whole = path.read_bytes()
    path.write_bytes(whole[:-1])
    path = path.rename(archive / "renamed")
    shutil.copy(shard(other, 1), archive / "stray")
    rfc("repair", *archive.iterdir())
    assert path.read_bytes() == whole


def test_what_a_container_has_lost_is_rebuilt_beside_it():
    archive = make(DATA, *SMALL)
    lost = shard(archive, 0).read_bytes()
    bundle = pack(archive)
    flip(bundle, 1000)
    before = bundle.read_bytes()
    assert rfc("verify", bundle, "--json", code=1).json["damaged"] == [0]
    assert "all.repairs.rfc" in rfc("repair", bundle).err
    assert bundle.read_bytes() == before and shard("all.repairs.rfc", 0).read_bytes() == lost
    rfc("verify", bundle, "all.repairs.rfc")


@pytest.mark.parametrize("options", [(), ("--to", "elsewhere")])
def test_a_second_repair_goes_on_from_the_first(options):
    bundle = pack(make(DATA[:30_000], *SMALL, command="protect")).rename("f.parity")
    flip(bundle, 1000)
    rfc("repair", "f", bundle, *options)
    flip("f", 5000)
    told = rfc("repair", "f", bundle, *options).err
    assert Path("f").read_bytes() == DATA[:30_000]
    assert options or "f.parity.repairs.rfc" in told


def test_parity_that_is_added_to_a_container_goes_beside_it_and_is_not_forgotten():
    bundle = pack(make(DATA[:30_000], "-k", 4, "-m", 2))
    assert "all.repairs.rfc" in rfc("extend", bundle, "--count", 2).err
    before = snapshot("all.repairs.rfc")
    for command in (("extend", "--count", 2), ("repair",)):
        assert "Give it as a source" in rfc(*command, bundle, code=4).err
    assert snapshot("all.repairs.rfc") == before
    assert rfc("extend", bundle, "all.repairs.rfc", "--count", 1, "--json").json["added"] == [8]


def test_a_table_that_shares_its_file_is_rebuilt_under_its_second_name():
    parity = make(DATA[:30_000], *SMALL, command="protect")
    table, first = parity / "checksums-0.table.shard", min(parity.glob("*.parity.shard"))
    table.write_bytes(both := first.read_bytes() + table.read_bytes()[:100])
    for _ in range(2):
        rfc("verify", "f", code=1)
        rfc("repair", "f")
        rfc("verify", "f")
        (parity / "checksums-1.table.shard").unlink()
    assert table.read_bytes() == both


def test_a_decode_does_not_replace_the_container_that_it_reads():
    bundle = pack(make(DATA[:5000], *SMALL)).rename("f")
    before = bundle.read_bytes()
    os.symlink(bundle, "link")
    for words in ("f", "f --force", "link -o f --force"):
        assert "is part of the archive" in rfc("decode", *words.split(), code=4).err
    assert bundle.read_bytes() == before


@pytest.mark.parametrize("has_another_copy", [False, True])
def test_a_file_whose_search_was_cut_off_is_not_replaced(monkeypatch, has_another_copy):
    archive = make(DATA[:30_000], *SMALL)
    first = shard(archive, 0)
    if has_another_copy:
        shutil.copy(first, archive / "a copy")
    spoil(archive, 0)
    first.write_bytes(both := first.read_bytes() + shard(archive, 1).read_bytes())
    lose(archive, [1])
    read_into = LocalReader.read_into

    def fail_to_read_it_whole(reader, offset, view):
        if len(view) == len(both):
            raise UnreachableError("the server is away")
        return read_into(reader, offset, view)

    monkeypatch.setattr(LocalReader, "read_into", fail_to_read_it_whole)
    monkeypatch.setattr(stored_file, "_SHORTEST_REST", 0)
    with suppress(rfc_cli.RfcError):
        rfc_cli.repair(archive)
    assert first.read_bytes() == both


@pytest.mark.parametrize("folder", ["f.rfc", "links"])
@pytest.mark.parametrize("name", ["manifest.json", "00000.data.shard"])
def test_a_decode_through_a_folder_of_links_replaces_nothing_that_it_reads(folder, name):
    archive = make(DATA[:5000], *SMALL)
    before = snapshot(archive)
    os.mkdir("links")
    for path in archive.iterdir():
        Path("links", path.name).symlink_to(path.resolve())
    refusal = rfc("decode", "links", "-o", f"{folder}/{name}", "--force", code=4).err
    assert "is part of the archive" in refusal
    assert snapshot(archive) == before and os.path.islink(f"links/{name}")


@pytest.mark.parametrize("options", [(), ("--path", "d.rfc")])
def test_a_folder_is_not_unpacked_over_the_archive_that_it_comes_from(options):
    os.mkdir("d")
    for version in (b"first", b"second"):
        Path("d/file").write_bytes(version)
        rfc("encode", "d", *SMALL)
        shutil.rmtree("d/d.rfc", ignore_errors=True)
        os.rename("d.rfc", "d/d.rfc")
    before = snapshot(Path("d/d.rfc"))
    refusal = rfc("decode", "d/d.rfc", "-o", "d", "--force", *options, code=4).err
    assert "is part of the archive" in refusal and snapshot(Path("d/d.rfc")) == before
