"""Both promises, against release 1.0 itself, built from its commit."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.archives import flip, lose, manifest, noise, snapshot, tree
from tests.support.command import ROOT, Result, rfc
from tests.support.folders import library, put

pytestmark = pytest.mark.slow
RELEASE = "eac9b18"


@pytest.fixture(scope="session")
def old(tmp_path_factory):
    """As `rfc`, for release 1.0."""
    folder = tmp_path_factory.mktemp("release")
    source = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if source.returncode:
        pytest.skip("needs the git history, to build release 1.0")
    subprocess.run(["tar", "-xC", folder], input=source.stdout, check=True)
    pinned = os.environ | {"PIP_CONSTRAINT": (ROOT / "constraints.txt").as_uri()}
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder / "site", folder]
    subprocess.run(pip, check=True, capture_output=True, env=pinned)

    def run(*arguments, code=0):
        command = [folder / "site/bin/rfc", *map(str, arguments)]
        env = os.environ | {"PYTHONPATH": str(folder / "site")}
        done = subprocess.run(command, capture_output=True, env=env)
        assert done.returncode == code and b"internal error" not in done.stderr, done
        return Result(done.returncode, done.stdout, done.stderr.decode())

    assert run("--version").out.startswith("rfc 1.0.0")
    return run


@pytest.mark.parametrize("writer", ["1.0", "this release"])
@pytest.mark.parametrize(
    "call",
    [
        "encode f",
        "encode f -k 20 -m 12 --construction paper --field 16 --block-size 512",
        "encode f -k 9 -m 9 --degree 3 --construction disjoint",
        "protect f --redundancy 10%",
        "encode photos -k 10 -m 4",
    ],
)
def test_each_opens_repairs_and_extends_what_the_other_writes(old, writer, call):
    write, read = (old, rfc) if writer == "1.0" else (rfc, old)
    put("f", noise(2_000_000))
    os.symlink("00", library(files=30, size=3000) / "link")
    os.link("photos/00/000.jpg", "photos/" + "\N{SNOWMAN}" * 50)
    write(*call.split())
    archive = Path(f"{call.split()[1]}.rfc")
    before, k = snapshot(archive), manifest(archive)["k"]
    lose(archive, [k] if "protect" in call else [0, k])
    read("repair", archive)
    assert snapshot(archive) == before
    read("extend", archive, "--count", 3)
    write("verify", archive, "--deep")
    read("decode", archive, "-o", "out")
    assert (
        tree("out") == tree("photos")
        if "photos" in call
        else Path("out").read_bytes() == noise(2_000_000)
    )


def test_it_refuses_format_2_without_harm(old):
    put("disk/f", noise(50_000))
    rfc("encode", "disk/f", "--construction", "guarded", "-o", "disk/e.rfc")
    rfc("protect", "disk/f", "--construction", "guarded")
    rfc("protect", library("disk/photos", files=20))
    lose("disk/e.rfc", [0])
    flip("disk/f", 5)
    flip("disk/photos/00/000.jpg", 5)
    before = snapshot(".")
    for source in ("disk/e.rfc", "disk/f", "disk/photos.rfc"):
        for command in ("verify", "repair --force", "extend --count 1", "decode -o out"):
            assert "newer release" in old(*command.split(), source, code=4).err
    old("protect", "disk/f", code=4)
    old("scrub", "disk", "--repair", code=4)
    assert snapshot(".") == before
