"""Our tar in the hands of other programs."""

import os
import subprocess
import tarfile
from pathlib import Path

import pytest

from rfc_cli.archives.content.tar.headers import END, REGULAR, Member, pack_headers, read_member
from tests.support.archives import decoded, noise, snapshot
from tests.support.command import SMALL, need, rfc
from tests.support.folders import library, put


def run(program, *arguments):
    done = subprocess.run([need(program), *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("program", ["tar", "bsdtar", "tarfile"])
@pytest.mark.parametrize("files", [1, 4, 7, 300])
def test_another_tar_can_append_to_ours(program, files):
    library(files=files, size=3000)
    rfc("encode", "photos", *SMALL)
    Path("p.tar").write_bytes(decoded("photos.rfc"))
    assert os.path.getsize("p.tar") % 512 == 0
    put("photos/extra", noise(700))
    if program == "tarfile":
        with tarfile.open("p.tar", "a") as tar:
            tar.add("photos/extra")
    else:
        run(program, "-rf", "p.tar", "photos/extra")
    os.mkdir("out")
    run("tar", "-xf", "p.tar", "-C", "out")
    assert snapshot("out/photos") == snapshot("photos")


READERS = {"tar": ["tar"], "bsdtar": ["bsdtar"], "busybox": ["busybox", "tar"]}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("seconds", [-1, -86_400 * 3650, 8**11 + 5])
def test_a_date_that_octal_cannot_hold_is_read_by_every_tar(reader, seconds):
    put("photos/old", b"data")
    os.utime("photos/old", (seconds, seconds))
    assert os.stat("photos/old").st_mtime == seconds
    rfc("encode", "photos", *SMALL)
    Path("p.tar").write_bytes(decoded("photos.rfc"))
    os.mkdir("out")
    program, *words = READERS[reader]
    subprocess.run([need(program), *words, "-xf", "p.tar", "-C", "out"], check=True)
    assert os.stat("out/photos/old").st_mtime == seconds


@pytest.mark.parametrize("reader", READERS)
def test_a_member_of_8_gib_and_a_high_owner_are_read_by_every_tar(reader):
    """The member is a hole, which spares the test from encoding it."""
    large = Member(b"large", REGULAR, 0o644, 8 << 30, 0, uid=3_000_000, gid=3_000_001)
    with open("p.tar", "w+b") as tar:
        tar.write(pack_headers(large))
        tar.seek(large.size, os.SEEK_CUR)
        tar.write(pack_headers(Member(b"next", REGULAR, 0o644, 0, 0)) + END)
        tar.seek(0)
        assert read_member(tar.read, 0).size == large.size
    first, second = run(*READERS[reader], "-tvf", "p.tar").splitlines()
    assert {"8589934592", "3000000", "3000001"} <= set(first.replace("/", " ").split())
    assert second.endswith(" next")
