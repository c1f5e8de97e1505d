"""Protected folders under `scrub`, and its budget."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import rfc_cli
from tests import second_folder_decoder as second
from tests.support.archives import flip, make, noise, snapshot, tree
from tests.support.command import RFC, ROOT, SMALL, need, rfc
from tests.support.disks import mounted
from tests.support.folders import library, protection, put, size_of


def scrubbed(*options, code):
    return {
        Path(one["name"]).name: one
        for one in rfc("scrub", *options, "--json", code=code).json["archives"]
    }


@pytest.mark.slow
def test_folders_are_found_beside_archives_and_only_rot_is_mended():
    for name, options in {"a": (), "b": ("-o", "disk/b/.rfc"), "c": ("-o", "away/c")}.items():
        rfc("protect", library(f"disk/{name}", files=60), *options)
        os.rename(f"disk/{name}/01/010.jpg", f"disk/{name}/moved.jpg")
        put(f"disk/{name}/02/020.jpg", b"edited")
    make(noise(5000), *SMALL, name="disk/f")
    before = {name: tree(f"disk/{name}/03") for name in "abc"}
    assert {one["status"] for one in scrubbed("disk", code=0).values()} == {"healthy"}
    for name in "abc":
        flip(f"disk/{name}/03/033.jpg", 10)
    flip(min(Path("away/c").glob("*.parity")), 100)
    found = scrubbed("disk", code=1)
    assert [found[name]["status"] for name in "abcf"] == [*["repairable"] * 3, "healthy"]
    found = scrubbed("disk", "--repair", code=0)
    assert found["a"]["files_repaired"] == ["03/033.jpg"] and len(found["c"]["files_repaired"]) == 2
    assert {name: tree(f"disk/{name}/03") for name in "abc"} == before
    assert Path("disk/a/02/020.jpg").read_bytes() == b"edited"
    assert list(scrubbed("disk/a", code=0)) == ["a"]


def test_a_budget_goes_round_everything_and_finds_the_rot_once_a_round():
    rfc("protect", library("disk/photos", size=200_000))
    make(noise(1_000_000), *SMALL, name="disk/f")
    flip("disk/photos/09/099.jpg", 10)
    total, budget = size_of("disk") - 1_000_000, 6_000_000
    runs = [rfc("scrub", "disk", "--budget", budget, "--json", code=(0, 1)) for _ in range(5)]
    assert all(0.7 * total < run.json["bytes_deferred"] < 0.9 * total for run in runs)
    assert sum(run.code for run in runs) == 1
    assert any(one["name"] == "f" for run in runs for one in run.json["archives"])


@pytest.mark.slow
def test_a_folder_is_split_over_a_cluster():
    from distributed import LocalCluster

    rfc("protect", library(size=200_000))
    before = tree("photos")
    flip("photos/00/000.jpg", 1)
    flip("photos/09/099.jpg", 1)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        (entry,) = rfc_cli.scrub(".", repair=True, scheduler=cluster.scheduler_address).archives
    assert (entry.status, entry.files_repaired) == ("healthy", ["00/000.jpg", "09/099.jpg"])
    assert tree("photos") == before


@pytest.mark.slow
@pytest.mark.parametrize("language", ["crontab", "ini"])
def test_the_recipes_in_the_manual_protect_and_mend(language):
    page = (ROOT / "docs" / "folders.md").read_text()
    blocks = re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)
    blocks = [
        text.replace("/usr/local/bin/rfc", RFC).replace("/srv/", f"{os.getcwd()}/srv/")
        for text in blocks
    ]
    if language == "ini":
        units = [Path(re.match("# .*/(.*)", text)[1]) for text in blocks]
        for unit, text in zip(units, blocks, strict=True):
            unit.write_text(text)
        checked = subprocess.run([need("systemd-analyze"), "verify", *units], capture_output=True)
        assert (checked.returncode, checked.stderr) == (0, b"")
        script = " && ".join(re.findall("^ExecStart=(.*)", blocks[0], re.MULTILINE))
    else:
        script = blocks[0].splitlines()[-1].split(maxsplit=5)[5]
    with mounted("ext4", "srv") as disk:
        before = tree(library("srv/photos"))
        rfc("protect", "srv/photos", library("srv/music", files=3))
        disk.rot("srv/photos/00/000.jpg", 1)
        for said in (b"Mended the rot in 00/000.jpg", b""):
            done = subprocess.run(script, shell=True, capture_output=True, check=True)
            assert said in done.stdout and bool(done.stdout + done.stderr) == bool(said)
        assert tree("srv/photos") == before


@pytest.mark.parametrize("mend", ["maintain", "protect", "repair", "scrub --repair"])
def test_damage_that_a_scrub_finds_in_the_parity_is_remembered_until_it_is_mended(mend):
    rfc_cli.protect(photos := library(size=20_000))
    before = protection("photos.rfc")
    damaged = sorted(Path("photos.rfc").glob("*.parity"))
    for path in damaged:
        path.write_bytes(noise(path.stat().st_size))
    assert rfc_cli.scrub(photos).archives[0].status == "repairable"
    status = rfc("status", photos, "--json", code=1).json
    assert status["parity_damaged"] == [path.name for path in damaged] and status["exposed"]
    assert rfc_cli.log(photos).runs[0].amiss == 2
    rfc(*mend.split(), photos)
    assert protection("photos.rfc") == before and rfc_cli.status(photos).up_to_date


@pytest.mark.parametrize("pattern", ["*.parity", "catalogue-*"])
def test_a_scrub_forgets_damage_in_the_parity_that_it_finds_mended(pattern):
    rfc_cli.protect(photos := library(files=20, size=9000))
    for status in ("repairable", "healthy"):
        flip(min(Path("photos.rfc").glob(pattern)), 100)
        assert rfc_cli.scrub(photos).archives[0].status == status
    assert rfc_cli.status(photos).up_to_date


def test_damage_that_a_scrub_finds_in_format_2_is_remembered_too():
    for name, own in (("folder", "d"), ("folder-parity", "d.rfc")):
        shutil.copytree(ROOT / "tests/golden/2" / name, own)
    for record in second.catalogue("d.rfc")[1]:  # git keeps no dates
        os.utime(Path("d", record["path"].decode()), ns=(0, record["mtime_ns"]))
    before = snapshot("d.rfc")
    rfc("scrub", "d")
    assert snapshot("d.rfc") == before
    flip("d/b/07", 5)
    rfc("scrub", "d", code=1)
    assert rfc_cli.status("d").damaged == ["b/07"] and protection("d.rfc") == before
    assert "b/07" in rfc("maintain", "d", "--budget", 1, code=1).err


def test_an_old_version_that_a_scrub_drops_is_named():
    rfc_cli.protect(photos := library(size=20_000))
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos, redundancy=0.3)
    flip(min(Path("photos.rfc").glob("old-*")), 9)
    assert "00/000.jpg: its version" in rfc("scrub", "-q", "--repair", photos).err
    assert rfc_cli.status(photos).up_to_date
