"""What every kind of place must do, on each server and mount that the tests can start."""

import os
from pathlib import Path

import pytest
from blake3 import blake3

from rfc_cli.format.names import is_ours
from rfc_cli.storage.background import parallel_map
from rfc_cli.storage.locations import open_place
from rfc_cli.storage.place import Entry, is_staged
from tests.support.archives import decoded, noise
from tests.support.command import MEASURING_MEMORY, SMALL, rfc
from tests.support.other_servers import KINDS

_OTHERS = [pytest.param(kind, marks=pytest.mark.slow) for kind in ("s3 behind nginx", *KINDS)]
pytestmark = pytest.mark.parametrize("root", ["local", "s3", *_OTHERS], indirect=True)


@pytest.fixture
def place(root):
    place = open_place(root).child("a place")
    place.create()
    return place


def read(place, name, offset, length, window=0):
    reader, buffer = place.open(name), bytearray(length)
    reader.read_ahead(window)
    count = reader.read_into(offset, memoryview(buffer))
    reader.close()
    return bytes(buffer[:count])


def visible(place):
    return [entry for entry in place.entries() if not is_staged(entry.name)]


def test_a_listing_has_files_with_their_sizes_and_folders(place):
    names = ["plain", "with space", "100% [odd]?#*+&", "\N{SNOWMAN}"]
    for size, name in enumerate(names):
        place.put(name, bytes(size))
    place.child("inner").create()
    place.child("inner").put("deep", b"x")
    listed = {entry.name: entry for entry in place.entries()}
    assert listed.pop("inner").kind == "folder"
    assert listed == {name: Entry(name, "file", size) for size, name in enumerate(names)}
    assert [place.entry(name) for name in names] == [listed[name] for name in names]
    assert place.child("inner").parent().location == place.location


def test_what_is_not_there_is_not_found(place):
    place.put("file", b"x")
    assert place.entry("other") is None
    with pytest.raises(FileNotFoundError):
        read(place, "other", 0, 1)
    with pytest.raises(NotADirectoryError):
        place.child("file").entries()
    place.remove("other")
    place.remove("file")
    assert place.entries() == []


@pytest.mark.parametrize("window", [0, 4096])
def test_ranges_are_exact_and_short_only_at_the_end(place, window):
    data = noise(20_480)
    place.put("f", data)
    for offset, length in ((0, 1), (5, 9000), (4096, 4096), (20_000, 480), (20_400, 500)):
        assert read(place, "f", offset, length, window) == data[offset : offset + length]


def test_one_reader_serves_many_threads(place):
    data = noise(100_000)
    place.put("f", data)
    reader, out = place.open("f"), memoryview(bytearray(len(data)))
    reader.read_ahead(30_000)
    parallel_map(lambda at: reader.read_into(at, out[at : at + 1000]), range(0, len(data), 1000))
    assert out == data


@pytest.mark.parametrize("size", [0, 10, 10 << 20, (10 << 20) + 1])
def test_a_staged_file_replaces_the_old_one_only_when_published(place, size):
    data = noise(size)
    place.put("f", b"old")
    staged = place.stage("f")
    for at in range(0, size, 700_001):
        staged.append(data[at : at + 700_001])
    staged.sync()
    assert visible(place) == [Entry("f", "file", 3)]
    staged.publish()
    staged.discard()
    assert place.entries() == [Entry("f", "file", size)]
    assert not size or read(place, "f", 0, size) == data


def test_a_discarded_file_leaves_nothing(place):
    staged = place.stage("f")
    staged.append(bytes(6 << 20))
    staged.discard()
    assert place.entries() == []


@pytest.mark.slow
def test_what_a_dead_writer_staged_is_cleared_and_cannot_appear(place):
    place.put("kept", b"x")
    staged = place.stage("00000.data.shard")
    staged.append(bytes(6 << 20))
    staged.sync()
    place.clear_leftovers(is_ours)
    with pytest.raises(OSError):
        staged.publish()
    staged.discard()
    assert [entry.name for entry in open_place(place.source).entries()] == ["kept"]


def test_a_listing_sees_what_another_client_just_did(place):
    other = open_place(place.source)
    assert place.entries() == []
    other.put("f", b"abc")
    assert place.entries() == [Entry("f", "file", 3)]
    other.remove("f")
    assert place.entry("f") is None


@pytest.mark.slow
def test_an_archive_lives_its_whole_life_there(root):
    data, archive = noise(20_000), f"{root}/f.rfc"
    Path("f").write_bytes(b"an older version")
    rfc("encode", "f", "--to", root, "-k", 8, "-m", 8)
    Path("f").write_bytes(data)
    rfc("encode", "f", "--to", root, *SMALL, code=4)
    assert rfc("encode", "f", "--to", root, *SMALL, "--force").err == ""
    place = open_place(archive)
    names = [entry.name for entry in place.entries()]
    assert len(names) == 13
    place.remove(names[0])
    place.put(names[7], b"ruined")
    place.remove("manifest.json")
    found = rfc("verify", archive, "--json", code=1).json
    assert (found["missing"], found["damaged"], found["manifest"]) == ([0], [7], "missing")
    assert rfc("cat", archive, "--offset", 100, "--length", 900).data == data[100:1000]
    assert [entry["shard"] for entry in rfc("repair", root, "--json").json["repaired"]] == [0, 7]
    assert rfc("extend", archive, "--count", 2, "--json").json["added"] == [12, 13]
    assert rfc("scrub", root, "--json").json["archives"][0]["status"] == "healthy"
    assert decoded(f"{archive}/manifest.json") == data


@pytest.mark.slow
def test_250_mb_in_150_shards_go_there_and_back_in_bounded_memory(root):
    hasher = blake3()
    with open("f", "wb") as file:
        for seed in range(250):
            hasher.update(piece := noise(10**6, seed))
            file.write(piece)
    result = rfc("encode", "f", "--to", root, before=MEASURING_MEMORY)
    os.unlink("f")
    assert int(result.err) < 250_000
    archive = open_place(f"{root}/f.rfc")
    archive.remove("00017.data.shard")
    assert blake3(decoded(root)).digest() == hasher.digest()
    rfc("repair", root, "--shard", 17)
    for entry in archive.entries():
        archive.remove(entry.name)
