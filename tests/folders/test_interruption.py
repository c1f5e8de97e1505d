"""A kill or a full disk at every write leaves the old protection or the new."""

import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.parity import segment
from tests.support.archives import flip, noise
from tests.support.command import rfc
from tests.support.folders import files_of, library, protection, put, size_of


def each_interruption(faults, action, *command):
    """Yields after the command was cut short, at one point after another, in a fresh copy."""
    os.mkdir("start")
    subprocess.run(["mv", *Path().glob("photos*"), "start"], check=True)
    for point in itertools.count(1):
        subprocess.run(["cp", "-a", *Path("start").iterdir(), "."], check=True)
        if not rfc(*command, env=faults(at=point, action=action), code=None).code:
            assert point > 10
            return
        yield
        for path in Path().glob("photos*"):
            shutil.rmtree(path)


@pytest.mark.slow
@pytest.mark.parametrize("action", ["kill", "full"])
@pytest.mark.parametrize("run", ["first", "update", "compact"])
def test_protect(faults, action, run):
    library(size=3000)
    if run != "first":
        rfc("protect", "photos")
        os.remove("photos/00/000.jpg")
        put("photos/new.jpg", noise(900, "new"))
    before = files_of("photos")
    for _ in each_interruption(
        faults, action, "protect", "photos", *(["--compact"] if run == "compact" else [])
    ):
        if run != "first":
            os.remove("photos/05/055.jpg")
            rfc_cli.repair("photos", paths="05/055.jpg")
        rfc_cli.protect("photos")
        assert rfc_cli.verify("photos").status == "healthy" and files_of("photos") == before
        assert len([name for name in protection("photos.rfc") if name[:4] != "old-"]) <= 9
        assert rfc_cli.status("photos").up_to_date
        if run == "update":
            assert [one.path for one in rfc_cli.ls("photos", old=True).files] == ["00/000.jpg"]
            assert len(list(Path("photos.rfc").glob("old-*"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("action", ["kill", "full"])
def test_repair(faults, action):
    library(size=3000)
    put("photos/film", noise(1_200_000, "film"))
    rfc("protect", "photos")
    before = files_of("photos")
    flip("photos/film", 5)
    flip("photos/film", 1_100_000)
    os.remove("photos/05/055.jpg")
    for _ in each_interruption(faults, action, "repair", "photos", "--missing"):
        rfc_cli.repair("photos", paths="05/055.jpg")
        assert rfc_cli.protect("photos").changed == 0
        rfc_cli.repair("photos")
        assert files_of("photos") == before and rfc_cli.verify("photos").status == "healthy"


class Killer(rfc_cli.Observer):
    def __init__(self, after):
        self.left = after

    def advance(self, amount):
        self.left -= amount
        if self.left < 0:
            raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("meanwhile", [False, True])
def test_a_long_first_run_resumes_near_where_it_stopped(monkeypatch, meanwhile):
    monkeypatch.setattr(segment, "PART_PARITY", 200_000)
    size = size_of(library(files=3000, size=5000))
    with pytest.raises(KeyboardInterrupt):
        rfc_cli.protect("photos", observer=Killer(0.8 * size))
    if meanwhile:
        put("photos/new.jpg", noise(900, "new"))
        put("photos/100/1000.jpg", noise(900, "edit"))
        os.remove("photos/200/2000.jpg")
    assert rfc_cli.protect("photos").bytes_read < 0.6 * size
    assert rfc_cli.status("photos").up_to_date and not list(Path("photos.rfc").glob("draft*"))
    before = files_of("photos")
    for number in range(100, 115):
        shutil.rmtree(f"photos/{number}")
    rfc("repair", "photos", "--missing")
    assert files_of("photos") == before
    rfc("verify", "photos")
