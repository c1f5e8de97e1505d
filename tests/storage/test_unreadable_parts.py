"""A folder with something in it that can never be read."""

import os
import shlex
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.archives import snapshot
from tests.support.command import SMALL, need, rfc, unprivileged
from tests.support.folders import advised, library, put
from tests.support.other_servers import rclone
from tests.support.servers import daemon


@contextmanager
def dead_mount(point, *, hung=False):
    """One whose program has died, or has stopped answering."""
    os.mkdir(point)
    command = [*rclone(Path.cwd(), "mount", "served", point), "--attr-timeout", "0"]
    with daemon(command, lambda: os.path.ismount(point), "log") as process:
        try:
            if hung:
                process.send_signal(signal.SIGSTOP)
            else:
                process.kill()
                process.wait()
                with pytest.raises(OSError, match="not connected"):
                    os.lstat(point)
            yield
        finally:
            process.kill()
            subprocess.run([need("fusermount"), "-uz", point], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["dead", "dead/"])
def test_a_dead_mount_can_be_excluded(pattern):
    before = snapshot(library(files=20, size=3000))
    with dead_mount("photos/00/dead"):
        assert "not connected" in rfc("encode", "photos", *SMALL, "-o", "archive", code=4).err
        assert rfc("encode", "photos", *SMALL, "-o", "archive", "--exclude", pattern).err == ""
        assert "not connected" in rfc("protect", "photos", code=4).err
        assert rfc("protect", "photos", "--exclude", pattern).err == ""
        for command in ("protect", "status", "verify"):
            rfc(command, "photos")
    rfc("decode", "archive", "-o", "out")
    assert snapshot("out") == before


@pytest.mark.parametrize("pattern", ["dead", "dead/"])
def test_a_mount_that_has_stopped_answering_can_be_excluded(pattern):
    library(files=20, size=3000)
    with dead_mount("photos/00/dead", hung=True):
        rfc("encode", "photos", *SMALL, "-o", "archive", "--exclude", pattern)
        rfc("protect", "photos", "--exclude", pattern)
        assert rfc("verify", "photos", "--json").json["recorded"] == 20


SHUT = ["lost+found", "System Volume Information", "00/[a]*"]


def disk_with_shut_folders():
    library("disk", files=20, size=3000)
    for name in ("00/lost+found/kept", "00/a", "x.tmp"):
        put(f"disk/{name}", b"data")
    for name in SHUT:
        os.mkdir(f"disk/{name}", 0)


def test_protect_gives_the_command_that_leaves_out_what_it_cannot_read():
    disk_with_shut_folders()
    told = rfc("protect", "disk", "--exclude", "*.tmp", before=unprivileged(), code=4).err
    rfc(*advised(told, "protect"), before=unprivileged())
    for command in ("protect", "status", "verify"):
        assert rfc(command, "disk", before=unprivileged()).err == ""
    listed = {one["path"] for one in rfc("ls", "disk", "--json").json["files"]}
    assert {"00/lost+found/kept", "00/a"} <= listed and listed.isdisjoint([*SHUT, "x.tmp"])


def test_encode_gives_the_option_that_leaves_out_what_it_cannot_read():
    disk_with_shut_folders()
    command = ["encode", "disk", *SMALL]
    for _ in SHUT:
        told = rfc(*command, before=unprivileged(), code=4).err
        command += shlex.split(told.partition(", add ")[2])
    rfc(*command, before=unprivileged())
    rfc("decode", "disk.rfc", "-o", "out")
    assert snapshot("out") == snapshot("disk")
