"""Folders as tar streams, and tars that try to escape."""

import io
import os
import socket
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.support.archives import decoded, lose, make, noise, rewrite_records, tree
from tests.support.command import SMALL, need, rfc, unprivileged

CONTENT_FIELD = 32


@pytest.fixture
def folder():
    Path("top/empty").mkdir(parents=True)
    Path("top/locked/inner").mkdir(parents=True)
    for name, data in {
        "top/nothing": b"",
        "top/locked/inner/big": noise(70_000),
        "top/run.sh": b"#!/bin/sh\n",
        "top/" + "long" * 60: b"long",
        "top/\N{SNOWMAN} two\nlines": b"odd",
        os.fsdecode(b"top/caf\xe9"): b"latin-1",
        "secret": b"never archived",
    }.items():
        Path(name).write_bytes(data)
    os.link("top/run.sh", "top/locked/twin")
    for name, target in {"out": "../secret", "up": "..", "dangling": "/nowhere"}.items():
        os.symlink(target, f"top/{name}")
    os.chmod("top/run.sh", 0o751)
    os.utime("top/nothing", ns=(0, -1_500_000_001))
    os.chmod("top/locked", 0o550)
    return Path("top")


def test_a_folder_comes_back_with_its_modes_times_and_links(folder):
    rfc("encode", "top/", *SMALL)
    lose("top.rfc", [0, 3])
    rfc("decode", "top.rfc", "-o", "out", before=unprivileged())
    assert tree("out") == tree(folder)
    assert b"never archived" not in decoded("top.rfc")


def test_tar_itself_unpacks_the_stream(folder):
    rfc("encode", folder, *SMALL)
    Path("out").mkdir()
    subprocess.run([need("tar"), "-xpf", "-", "-C", "out"], input=decoded("top.rfc"), check=True)
    ours, theirs = tree(folder), tree("out/top")
    assert {n: (v[0], v[2]) for n, v in theirs.items()} == {
        n: (v[0], v[2]) for n, v in ours.items()
    }


def test_a_folder_that_exists_is_merged_into_only_with_force(folder):
    rfc("encode", folder, *SMALL)
    Path("out").mkdir()
    Path("elsewhere").mkdir()
    Path("out/mine").write_text("kept")
    os.symlink("../secret", "out/run.sh")
    os.symlink("../elsewhere", "out/locked")
    rfc("decode", "top.rfc", "-o", "out", code=4)
    for _ in range(2):
        rfc("decode", "top.rfc", "-o", "out", "--force", before=unprivileged())
    restored = tree("out")
    assert restored.pop("mine") and restored == tree(folder)
    assert Path("secret").read_bytes() == b"never archived" and not os.listdir("elsewhere")


@pytest.mark.parametrize("name", ["top/run.sh", "top/empty"])
def test_what_cannot_be_read_fails_the_run_by_name(folder, name):
    os.chmod(name, 0)
    result = rfc("encode", folder, code=4, before=unprivileged())
    assert name in result.err or "top/locked/twin" in result.err
    assert not Path("top.rfc").exists()


def test_sockets_and_pipes_are_skipped_with_a_warning(folder):
    expected = set(tree(folder))
    os.mkfifo("top/pipe")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("top/socket")
    warnings = rfc("encode", folder, *SMALL).err
    assert "top/pipe" in warnings and "top/socket" in warnings
    rfc("decode", "top.rfc", "-o", "out")
    assert set(tree("out")) == expected


def test_an_output_folder_inside_the_input_is_left_out(folder):
    expected = set(tree(folder))
    for options in ([], ["--force"]):
        rfc("encode", ".", "-o", "empty/backup", *SMALL, *options, cwd=folder)
    rfc("decode", "top/empty/backup", "-o", "out")
    assert set(tree("out")) == expected


def test_a_folder_beyond_recovery_leaves_only_what_is_marked_partial(folder):
    rfc("encode", folder, *SMALL)
    lose("top.rfc", range(5, 12))
    before = set(os.listdir())
    rfc("decode", "top.rfc", "-o", "out", code=3)
    rfc("decode", "top.rfc", "-o", "out", "--salvage", code=3)
    assert set(os.listdir()) - before == {"out.tar.partial", "out.partial"}


def member(name, kind=tarfile.REGTYPE, target=""):
    info = tarfile.TarInfo(name)
    info.type, info.linkname, info.mode = kind, target, 0o777
    return info


HOSTILE = {
    "parent": [member("top/../../victim")],
    "absolute": [member("{here}/victim")],
    "through a link": [member("top/l", tarfile.SYMTYPE, "{here}"), member("top/l/victim")],
    "over a link": [member("top/l", tarfile.SYMTYPE, "{here}/victim"), member("top/l")],
    "folder over a link": [
        member("top/l", tarfile.SYMTYPE, "{here}"),
        member("top/l", tarfile.DIRTYPE),
    ],
    "hard link out": [member("top/h", tarfile.LNKTYPE, "top/../../victim")],
    "hard link through a link": [
        member("top/l", tarfile.SYMTYPE, "{here}"),
        member("top/h", tarfile.LNKTYPE, "top/l/victim"),
    ],
    "device": [member("top/d", tarfile.CHRTYPE)],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", HOSTILE)
def test_no_member_lands_outside_the_target(kind):
    stream, here = io.BytesIO(), os.getcwd()
    with tarfile.open(fileobj=stream, mode="w") as tar:
        for info in [member("top", tarfile.DIRTYPE), *HOSTILE[kind]]:
            info.name, info.linkname = (n.format(here=here) for n in (info.name, info.linkname))
            tar.addfile(info)
    archive = make(stream.getvalue(), *SMALL)
    (archive / "manifest.json").unlink()
    for path in archive.iterdir():
        rewrite_records(path, CONTENT_FIELD, b"\1")
    Path("victim").write_text("safe")
    before = tree(".")
    rfc("decode", archive, "-o", "out", code=4)
    after = tree(".")
    assert after.pop(".")[0] == before.pop(".")[0] and after == before
    assert decoded(archive) == stream.getvalue()
