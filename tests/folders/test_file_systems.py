"""The life of a protected folder on real file systems, with its parity beside it."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import flip, noise, snapshot
from tests.support.command import rfc
from tests.support.disks import mounted
from tests.support.folders import doubts, library, night, put, states


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ext4", "exfat", "tmpfs"])
def test_the_life_cycle(kind):
    with mounted(kind, "disk") as disk:
        d = library("disk/d")

        def rot(name):
            flip(d / name, 2000) if kind == "tmpfs" else disk.rot(d / name, 2000)

        rfc("protect", d)
        put(d / "new.jpg", noise(40_000, "new"))
        put(d / "01/010.jpg", noise(30_000, "edit"))
        os.rename(d / "02", d / "two")
        os.remove(d / "03/030.jpg")
        result = rfc("protect", d, "--json").json
        assert [result[key] for key in ("added", "changed", "moved", "removed")] == [1, 1, 10, 1]

        before = snapshot(d)
        for name in ("04/044.jpg", "two/022.jpg", "new.jpg"):
            rot(name)
        found = doubts(d, code=1)
        assert sorted(found) == ["04/044.jpg", "new.jpg", "two/022.jpg"]
        assert all((doubt is None) == (kind == "ext4") for doubt in found.values())
        told = night(d)
        assert snapshot(d) == before and all(name in told for name in found)

        rot("05/055.jpg")
        os.rename(d / "05/055.jpg", d / "renamed.jpg")
        before["renamed.jpg"] = before.pop("05/055.jpg")
        rfc("protect", d, "--compact")
        assert states(d, code=1) == {"renamed.jpg": "damaged"}
        shutil.rmtree(d / "two")
        min(Path("disk/d.rfc").glob("catalogue*")).unlink()
        for name in sorted(before):
            if name.startswith("two/") and name >= "two/025":
                put(Path("backup", name), before[name])
        rfc("repair", d, "--missing", "--from", "backup")
        assert snapshot(d) == before and states(d, code=0) == {}
