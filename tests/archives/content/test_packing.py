"""What goes into the tar of a folder, and what other programs and disks make of it."""

import io
import json
import os
import random
import shutil
import struct
import subprocess
import tarfile
import zlib
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.archives.content.tar.headers import NotTarError, read_member
from tests.support.archives import (
    decoded,
    noise,
    tree,
)
from tests.support.command import SMALL, need, rfc
from tests.support.disks import mounted
from tests.support.folder_archives import as_folder_archive
from tests.support.folders import files_of, library, put


def test_exclude_leaves_things_out():
    for name in ("a.tmp", "b/c.tmp", "cache/x", "b/cache", "top/only", "b/top/only"):
        put(f"photos/{name}", b"x")
    rfc(
        "encode",
        "photos",
        *SMALL,
        "--exclude",
        "*.tmp",
        "--exclude",
        "cache/",
        "--exclude",
        "top/only",
    )
    rfc("decode", "photos.rfc", "-o", "out")
    assert files_of("out").keys() == {"b/cache", "b/top/only"}


@pytest.mark.parametrize("name", ["photos", "photos/disk.img"])
def test_sparse_writes_zeros_as_holes(name):
    put("photos/disk.img", data := b"start" + bytes(9_000_000) + noise(10_000) + bytes(3_000_001))
    rfc("encode", name, "-o", "archive")
    rfc("decode", "archive", "-o", "out", "--sparse")
    path = Path("out/disk.img" if name == "photos" else "out")
    assert path.read_bytes() == data and path.stat().st_blocks * 512 < 100_000


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["tar", "bsdtar", "tarfile"])
def test_other_tars_pass_over_the_index(reader):
    library(files=3000, size=20)
    put("photos/" + "\N{SNOWMAN}" * 80, b"odd")
    os.link("photos/" + "\N{SNOWMAN}" * 80, "photos/\N{SNOWMAN}twin")
    rfc("encode", "photos")
    Path("stream").write_bytes(decoded("photos.rfc"))
    os.mkdir("out")
    if reader == "tarfile":
        with tarfile.open("stream") as tar:
            tar.extractall("out", filter="fully_trusted")
        assert {n: f[2] for n, f in tree("out/photos").items()} == {
            n: f[2] for n, f in tree("photos").items()
        }
        return
    env = os.environ | {"LC_ALL": "C.UTF-8"}
    done = subprocess.run(
        [need(reader), "-xpf", "stream", "-C", "out"], capture_output=True, env=env
    )
    assert (done.returncode, done.stderr) == (0, b"") and tree("out/photos") == tree("photos")


@pytest.fixture
def exfat():
    with mounted("exfat", "exfat", 32 << 20):
        yield Path("exfat")


@pytest.mark.parametrize("paths", [(), ("--path", ".")])
def test_a_disk_that_cannot_hold_everything_gets_all_that_it_can(exfat, paths):
    held = ["README", "Docs/a", "docs/b", "plain"]
    for name in [*held, "readme", "docs/a", "what?", "no:way/inner"]:
        put(f"top/{name}", name.encode())
    os.symlink("plain", "top/link")
    for old, new in (("plain", "twin"), ("readme", "z1"), ("what?", "z2")):
        os.link(f"top/{old}", f"top/{new}")
    rfc("encode", "top", *SMALL)
    result = rfc("decode", "top.rfc", "-o", exfat / "out", *paths, "--json", code=4).json
    skipped = {one["path"] for one in result["skipped"]}
    assert skipped == {"readme", "docs/a", "what?", "no:way", "no:way/inner", "link"}
    found = {
        str(p.relative_to("exfat/out")): p.read_text()
        for p in exfat.glob("out/**/*")
        if p.is_file()
    }
    assert found == {
        "README": "README",
        "Docs/a": "Docs/a",
        "Docs/b": "docs/b",
        "plain": "plain",
        "twin": "plain",
        "z1": "readme",
        "z2": "what?",
    }


@pytest.mark.slow
def test_fuzzed_headers_and_indexes_are_refused_or_stay_inside():
    library(files=4, size=100)
    os.symlink("..", "photos/up")
    rfc_cli.encode("photos", k=2, m=1)
    stream, draw, refused = decoded("photos.rfc"), random.Random(0), 0
    for _ in range(5000):
        raw = bytearray(stream[:1536])
        for _ in range(3):
            raw[draw.randrange(len(raw))] = draw.choice(b"\0 079=/.x\n\x80\xff")
        for at in (0, 1024):
            raw[at + 148 : at + 156] = b"%06o\0 " % (
                sum(raw[at : at + 148] + raw[at + 156 : at + 512]) + 256
            )
        try:
            read_member(io.BytesIO(raw).read, 0)
        except NotTarError:
            refused += 1
    assert 100 < refused < 4000
    tar = stream[: stream.index(b"\x89RFCLIST")]
    rows = [
        ["photos/up", "2", 511, 0, 0, "..", 0, 0],
        ["photos/up/victim", "0", 511, 5, 0, "", 0, 0],
    ]
    for hostile in (
        rows,
        [["photos/../victim", "0", 511, 5, 0, "", 0, 0]],
        [["photos/v", "1", 511, 0, 0, "photos/../image", 0, 0]],
    ):
        page = zlib.compress(json.dumps(hostile).encode())
        directory = zlib.compress(json.dumps([["photos", len(page)]]).encode())
        index = b"\x89RFCLIST" + page + directory
        archive = as_folder_archive(
            tar + index + struct.pack("<QQ8s", len(directory), len(index) + 24, b"\x89RFCLIST")
        )
        Path("image").write_text("private")
        rfc("decode", archive, "--path", ".", "-o", "out", "--force", code=(0, 4))
        assert not Path("victim").exists() and os.stat("image").st_nlink == 1
        shutil.rmtree(archive)
