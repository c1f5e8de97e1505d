"""`log`, `status`, and the page of `report`."""

import html
import os
import re
import shutil
import stat
from collections import Counter
from datetime import datetime
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.history.run_log import Events, Run, What, dump_log, parse_log
from tests.support.archives import flip, noise, snapshot
from tests.support.browser import dom_of
from tests.support.command import rfc
from tests.support.folders import advised, library, put


def story(path):
    runs = rfc_cli.log(path).runs
    return [(run.run, one.event, one.path) for run in runs for one in run.files]


def test_the_log_has_the_runs_that_wrote_or_checked(photos):
    rfc_cli.protect(photos)
    rfc_cli.verify(photos)
    os.rename("photos/00/000.jpg", "photos/moved.jpg")
    rfc_cli.maintain(photos)
    flip("photos/moved.jpg", 5)
    rfc_cli.scrub(photos, repair=True)
    os.remove("photos/moved.jpg")
    rfc_cli.protect(photos)
    rfc_cli.restore("photos/moved.jpg")
    runs = rfc("log", "--json", cwd="photos/05").json["runs"]
    commands = ["restore", "protect", "repair", "scrub", "maintain", "protect"]
    assert [(run["run"], run["command"]) for run in runs] == [
        *zip(range(6, 0, -1), commands, strict=True)
    ]
    assert datetime.fromisoformat(runs[0]["time"]).tzinfo and runs[-1]["added"] == 100
    assert runs[3]["bytes_checked"] > 3_000_000
    events = ["restored", "removed", "patched", "in doubt", "moved"]
    assert [one[1] for one in story("photos/moved.jpg")] == [*events, "added"]
    told = rfc("log", photos, "--limit", 2).out
    assert "missing: moved.jpg" in told and "removed" not in told and "run 4" not in told
    assert "has no typo" in rfc("log", "photos/typo", code=4).err
    rfc("log", photos, "--limit", 0, code=2)


def test_a_file_s_story_does_not_depend_on_the_room_in_the_log():
    for number in range(400):
        put(f"d/{number:0200}", noise(9, number))
    rfc_cli.protect("d")
    (run,) = rfc_cli.log("d").runs
    assert run.files_omitted == 400 - len(run.files) > 0
    assert story(f"d/{399:0200}") == [(1, "added", f"{399:0200}")]


def test_the_log_is_bounded_and_keeps_the_newest():
    events = Events()
    for number in range(3000):
        events.add(f"file {number}", What.ADDED)
    events.add("the one that matters", What.REMOVED)
    run = Run(1, 0, "maintain", events.counts, events.those_that_fit(), 0, None)
    bare = run._replace(events=[], counts=Counter())
    text = dump_log([(run if n > 4980 else bare)._replace(number=n) for n in range(1, 5001)])
    runs = parse_log(text).runs
    assert len(text) <= 512 << 10 and len(runs) > 730
    assert runs[-1].number == 5000 and runs[-1].events[0].path == "the one that matters"


@pytest.mark.parametrize(
    "harm", [lambda path: flip(path, 30), lambda path: put(path, b""), os.remove]
)
def test_the_loss_of_the_log_costs_nothing_else(photos, harm):
    os.remove("photos/00/000.jpg")
    rfc_cli.protect(photos)
    for name in ("log.txt", "checks.txt"):
        harm(f"photos.rfc/{name}")
    before = snapshot(".")
    if harm is not os.remove:
        assert "log.txt is damaged" in rfc("log", photos, code=4).err
    assert snapshot(".") == before and rfc_cli.verify(photos).status == "healthy"
    assert rfc_cli.restore("photos/00/000.jpg", before=2).run == 3
    rfc_cli.maintain(photos, budget=1 << 30)
    assert rfc_cli.log(photos).runs[0].run == 4 and rfc_cli.status(photos).oldest_check


def test_what_root_writes_is_for_whoever_could_read_the_parity(photos):
    if os.geteuid():
        pytest.skip("needs root")
    for path in Path("photos.rfc").iterdir():
        os.chown(path, 12345, 23456)
        path.chmod(0o640)
    os.remove("photos/00/000.jpg")
    rfc("maintain", photos, env={"XDG_STATE_HOME": os.path.abspath("root")})
    statuses = [path.stat() for path in Path("photos.rfc").iterdir()]
    assert {(s.st_uid, s.st_gid, stat.S_IMODE(s.st_mode)) for s in statuses} == {
        (12345, 23456, 0o640)
    }
    assert rfc_cli.log(photos).runs[0].command == "maintain"


def test_status_says_how_things_stand_and_first_how_to_save_a_file(photos, wait):
    wait(40)
    assert "maintain" in rfc_cli.status(photos).advice[-1]
    rfc_cli.scrub(photos)
    wait(-40)
    before = snapshot(photos)
    os.remove("photos/00/000.jpg")
    result = rfc("status", "--json", cwd="photos/05", code=1).json
    assert result["removed"] == ["00/000.jpg"] and result["last_protected"]
    told = rfc("status", photos, code=1).out
    assert told.index("rfc restore") < told.index("rfc protect") and "removed" not in told
    for label in ("Last protected", "Oldest check", "Known damage", "Exposed", "Old versions"):
        assert f"  {label}:" in told
    rfc(*advised(told, "restore"))
    assert snapshot(photos) == before


def test_a_scrub_makes_the_oldest_check_new_once_its_budgets_have_come_round(photos):
    began = rfc_cli.status(photos).oldest_check
    rfc_cli.scrub(photos, budget=1)
    assert rfc_cli.status(photos).oldest_check == began
    for _ in range(3):
        rfc_cli.scrub(photos, budget=1)
    assert rfc_cli.status(photos).oldest_check > began


def test_status_says_whether_one_file_is_protected(photos):
    os.remove("photos/00/000.jpg")
    put("photos/00/scrap.tmp", b"x")
    rfc_cli.protect(photos, exclude=["*.tmp"])
    os.remove("photos/00/001.jpg")
    put("photos/00/002.jpg", b"edited")
    put("photos/00/new", b"new")
    expected = {
        "000.jpg": "let go",
        "001.jpg": "missing",
        "002.jpg": "changed",
        "003.jpg": "protected",
        "new": "added",
        "scrap.tmp": "excluded",
    }
    found = rfc_cli.status([f"photos/00/{name}" for name in expected]).paths
    assert {one.path[3:]: one.state for one in found} == expected
    assert "00/003.jpg is protected." in rfc("status", "003.jpg", cwd="photos/00").out
    assert "not protected" in rfc("status", "photos/00/new", code=1).out
    assert "10 protected" in rfc("status", "photos/01").out
    assert "has no typo" in rfc("status", "photos/typo", code=4).err


@pytest.mark.slow
def test_the_page_draws_the_checks_the_margin_and_the_runs_and_names_stay_text(wait):
    name = '<img src=x onerror=alert(1)>"<!--<script>&amp;'
    wait(-40)
    rfc_cli.protect(library(name, size=9000))
    for days in (20, 20):
        wait(days)
        rfc_cli.maintain(name, budget=300_000)
    os.rename(f"{name}/00/000.jpg", "lost")
    shutil.copy(f"{name}/01/010.jpg", f"{name}/{name}")
    report = rfc("report", name, "--html", "page.html", "--json").json
    page = Path("page.html").read_text()
    assert not re.search(r"https?:|<link|<img|<script", page)
    measuring = """<script>for (const one of document.querySelectorAll('.bar, .column')) {
        const own = one.getBoundingClientRect(), outer = one.parentNode.getBoundingClientRect();
        one.dataset.drawn = one.matches('.bar') ? own.width / outer.width : own.height;
    }</script>"""
    dom = dom_of(re.sub(r"<meta http-equiv[^>]*>", "", page) + measuring)
    assert f"<h1>{html.escape(name, quote=False)}</h1>" in dom and report["time"] in dom
    drawn = [float(one) for one in re.findall(r'data-drawn="([^"]*)"', dom)]
    ages, (margin, *runs) = drawn[:6], drawn[6:]
    assert ages == pytest.approx([0.32, 0, 0.32, 0.36, 0, 0], abs=0.04)
    assert margin == pytest.approx(report["margin_used"], abs=0.01) and margin > 0
    assert len(runs) == 3 and runs[0] > runs[1] == runs[2] > 0


def test_a_folder_with_the_same_names_and_sizes_is_not_taken_for_a_renamed_one():
    for card in ("first", "second"):
        for number in range(3):
            put(f"{card}/IMG_{number}", noise(5000, f"{card}{number}"))
    rfc_cli.protect("first")
    os.rename("first", "renamed")
    assert "seems to be" in rfc("status", "renamed", code=4).err
    assert "seems to be" not in rfc("status", "second", code=4).err


def test_messages_lead_neither_to_a_lost_edit_nor_to_the_wrong_command(photos):
    flip("photos/00/000.jpg", 5)
    assert "first accept any edit" in rfc_cli.verify(photos).hint
    assert "not protected yet" in rfc("restore", photos, "--before", "yesterday", code=4).err
    put("film", b"film")
    rfc_cli.protect("film")
    assert "`rfc verify film`" in rfc("status", "film", code=4).err


def test_a_file_that_a_crash_has_emptied_is_damaged_and_not_also_changed(photos):
    mtime_ns = os.stat("photos/00/000.jpg").st_mtime_ns
    os.truncate("photos/00/000.jpg", 0)
    os.utime("photos/00/000.jpg", ns=(mtime_ns, mtime_ns))
    rfc_cli.maintain(photos)
    status = rfc_cli.status(photos)
    assert (status.damaged, status.changed) == (["00/000.jpg"], [])
