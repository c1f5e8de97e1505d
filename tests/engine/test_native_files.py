"""The native calls on many files and records, set against the plain path and the libraries."""

import os
import random
import time
from pathlib import Path

import pytest
from blake3 import blake3

import rfc_cli
from rfc_cli.engine import _native
from rfc_cli.errors import CorruptError
from rfc_cli.field.kernel import available_kernels
from rfc_cli.folders import native
from rfc_cli.folders.catalogue import entries
from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.pages import Pages, to_pages
from rfc_cli.folders.catalogue.sections import CatalogueReader, dump_catalogue
from rfc_cli.folders.files.bulk import BulkReader, Read
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.files.walking import walk
from rfc_cli.folders.parity.segment import design_segment
from rfc_cli.observer import Work
from rfc_cli.selection import excluder
from tests.support.archives import noise
from tests.support.folders import put


def both_ways(monkeypatch, action):
    assert native.for_files()
    quick = action()
    with monkeypatch.context() as patch:
        patch.setattr(native, "for_records", lambda: None)
        return quick, action()


@pytest.fixture
def odd_folder():
    for name in (
        "a",
        "a.b",
        "a b/c",
        "a0",
        "d/e/f",
        "d/skip.tmp",
        "caf\udce9",
        "x" * 255,
        ".rfc-x",
    ):
        put(f"top/{name}", noise(3000, name.encode(errors="replace")))
    put("top/empty", b"")
    put("top/.rfc-0123456789abcdef.restoring", b"a scrap of ours")
    put("outside/secret", b"not ours")
    os.link("top/a", "top/d/hard")
    os.symlink("../outside", "top/link")
    os.mkfifo("top/pipe")
    os.chmod("top/a0", 0o4751)
    os.utime("top/a.b", ns=(0, -(10**18) - 1))
    time.sleep(0.03)  # a file that was changed within the clock's tick is left to the plain path


@pytest.mark.parametrize("exclude", [[], ["*.tmp", "e/"]])
def test_a_walk_sees_the_same(odd_folder, monkeypatch, exclude):
    def all_that_is_seen():
        folder = UserFolder("top")
        return list(walk(folder, excluder(exclude))), folder.walked

    quick, plain = both_ways(monkeypatch, all_that_is_seen)
    assert quick == plain and quick[0] == sorted(quick[0]) and len(quick[0]) > 10


def test_a_look_sees_the_same_or_leaves_the_file_to_the_plain_path(odd_folder):
    folder, usual = UserFolder("top"), [b"a", b"a b/c", b"a.b", b"a0", b"d/e/f", b"caf\xe9"]
    assert folder.look_at_many(usual, 2) == [*map(folder.look, usual)]
    with open("top/a", "r+b"):
        put("top/a0", b"just now")
        os.utime("top/a0", ns=(0, time.time_ns() + 10**10))
        odd = [b"a", b"a0", b"pipe", b"link", b"link/secret", b"d/", b"gone", b"y" * 300]
        assert folder.look_at_many(odd, 2) == [None] * len(odd)


@pytest.mark.parametrize("kernel", [name for name in available_kernels() if name != "numpy"])
def test_the_hash_of_a_chunk_is_blake3_at_awkward_lengths(kernel, monkeypatch):
    monkeypatch.setenv("RFC_KERNEL", kernel)
    put("top/f", data := noise(1 << 20))
    edges = [1, 64, 1024, 2048, 3072, 16 << 10, 17 << 10, 33 << 10, 1023 << 10, (1 << 20) - 1]
    lengths = [edge + step for edge in edges for step in (-1, 0, 1) if edge + step]
    reader = BulkReader(UserFolder("top"), Work(2))
    digests = reader.read([Read(b"f", 0, length) for length in lengths], hashed=True)
    assert digests == [blake3(data[:length]).digest(16) for length in lengths]


def test_reads_give_the_same_bytes_and_the_same_failures(odd_folder, monkeypatch):
    seen = os.stat("top/a0")
    reads = [
        Read(b"a", 0, 3000, 0, 3000, 0),
        Read(b"d/e/f", 100, 2000, 5, 700, 3000),
        Read(b"d/e/f", 100, 2000, 705, 300, 3700),
        Read(b"a0", 0, 3000, 0, 0, 0, 3000, seen.st_mtime_ns, seen.st_ctime_ns),
        Read(b"a0", 1, 2999, 0, 0, 0, 3000, seen.st_mtime_ns + 1),
        Read(b"a0", 2, 2998, 0, 0, 0, 3000, seen.st_mtime_ns, 1),
        Read(b"a.b", 0, 3001),
        *(Read(path, 0, 1) for path in (b"link/secret", b"link", b"pipe", b"gone", b"d")),
    ]

    def read():
        memory, folder = memoryview(bytearray(4000)), UserFolder("top")
        return BulkReader(folder, Work(2)).read(reads, memory, hashed=True), memory.tobytes()

    quick, plain = both_ways(monkeypatch, read)
    assert quick == plain and [one is not None for one in quick[0]] == [True] * 4 + [False] * 8
    assert quick[1] == Path("top/a").read_bytes() + Path("top/d/e/f").read_bytes()[105:1105]


@pytest.mark.parametrize(
    "read",
    [
        (b"a", 0, 10, 0, 10, 1),
        (b"a", 0, 10, 5, 6, 0),
        (b"a", -1, 10, 0, 0, 0),
        (b"a", 0, 2 << 20, 0, 0, 0),
        (b"a", 0, 10, 0, 1, 2**63 - 1),
        (b"a\0b", 0, 1, 0, 0, 0),
    ],
)
def test_a_read_that_does_not_fit_is_refused(read):
    with pytest.raises(ValueError, match=r"fit|zero"):
        _native.read_many("portable", -1, (Read(*read),), memoryview(bytearray(10)), True)


def test_fuzzed_records_are_refused_alike(monkeypatch):
    draw, blank = random.Random(0), entries.Entry(b"", entries.FILE, False, *[0] * 12, b"")
    segment, outcomes = design_segment(5000, 0, 0.1), set()
    sound = [
        blank._replace(path=path, size=1000, added_in=7, recorded_in=9)
        .placed_at(1, 1000 * at, bytes(16))
        .pack()
        for at, path in enumerate((b"a", b"a./b", b"b/.a", b"b/c"))
    ]
    for field, name in zip(
        entries.Field, ("kind", "size", "added_in", "recorded_in", "segment", "offset"), strict=True
    ):
        values = [getattr(entries.unpack(record), name) for record in sound]
        assert (
            both_ways(monkeypatch, lambda f=field: list(entries.column(sound, f))) == (values,) * 2
        )

    def load(pages):
        try:
            return CatalogueReader(Pages([lambda at, n: pages[at : at + n]], 1)).whole().records
        except CorruptError:
            return None

    for _ in range(1500):
        records, at = list(sound), draw.randrange(4)
        record = bytearray(records[at])
        spot = draw.choice([draw.randrange(6), draw.randrange(len(record))])
        record[spot : spot + draw.choice([1, 1, 1, 0, 2])] = [draw.choice(b"./a\0\1\2\x10\xff")]
        records[at] = bytes(record)
        packed = dump_catalogue(Catalogue("0" * 32, 0.1, [], {1: segment}, records))
        quick, plain = both_ways(monkeypatch, lambda p=packed: load(bytes(to_pages(p, 1))))
        assert quick == plain
        outcomes.add(quick is None)
    assert outcomes == {True, False}


def test_both_ways_write_the_same_parity(odd_folder, monkeypatch):
    put("top/large", noise(2_500_000, "large"))
    rfc_cli.protect("top")
    parity = {path: path.read_bytes() for path in Path("top.rfc").glob("*.parity")}
    monkeypatch.setattr(native, "for_records", lambda: None)
    for path in parity:
        path.unlink()
    rfc_cli.repair("top")
    assert {path: path.read_bytes() for path in parity} == parity
