"""`mount`, through the kernel and with the programs that people use."""

import errno
import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import chdir, closing, suppress
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.storage.background import parallel_map
from tests.support.archives import flip, lose, make, noise, snapshot, spoil, tree
from tests.support.command import SMALL, need, rfc
from tests.support.folders import LONG_AGO, library, put
from tests.support.mounts import gives_eio, mount_line, read_at, rfc_mount

slow = pytest.mark.slow
QUERY = "pragma integrity_check; select count(*), sum(length(body)) from notes where id % 7 = 0"


def run(*command):
    return subprocess.run([need(command[0]), *command[1:]], check=True, capture_output=True).stdout


def a_folder():
    library("d", files=30, size=20_000)
    put("d/film", noise(2_500_000, "film"))
    put("d/empty", b"")
    put(os.fsdecode(b"d/odd, \xff\n/caf\xc3\xa9"), b"odd")
    os.mkdir("d/hollow", 0o750)
    os.symlink("../film", "d/00/soft")
    os.link("d/00/001.jpg", "d/hard")
    os.chmod("d/film", 0o751)
    with closing(sqlite3.connect("d/notes.db")) as database, database:
        database.execute("create table notes (id integer primary key, body blob)")
        database.executemany("insert into notes values (?, ?)", [(n, noise(n)) for n in range(900)])
    for path in [Path("d"), *Path("d").rglob("*")]:  # rsync leaves a date of this very second alone
        if path.is_dir() or path.is_symlink() or path.suffix == ".db":
            os.utime(path, ns=(LONG_AGO, LONG_AGO), follow_symlinks=False)
    return Path("d")


def as_programs_see(folder, copy):
    run("rsync", "-aH", f"{folder}/", copy)
    tar = run("tar", "-c", "--sort=name", "-C", folder, ".")
    return tree(folder), tree(copy), tar, run("sqlite3", f"{folder}/notes.db", QUERY)


@pytest.mark.parametrize(
    "root",
    ["local", pytest.param("s3", marks=slow), pytest.param("OpenSSH", marks=slow)],
    indirect=True,
)
def test_programs_see_the_original_with_one_place_gone(root):
    expected, places = as_programs_see(a_folder(), "first"), [f"{root}/{n}" for n in range(3)]
    rfc_cli.encode("d", to=places, k=20, m=16)
    with rfc_mount(*places[1:]) as process:
        assert as_programs_see("mnt", "second") == expected
        assert run("diff", "-r", "--no-dereference", "d", "mnt") == b""
    assert process.returncode == 0 and "cannot read" not in process.told


@pytest.mark.parametrize("root", ["local", pytest.param("s3", marks=slow)], indirect=True)
def test_a_protected_folder_shows_as_it_was_recorded(root):
    expected = as_programs_see(a_folder(), "first")
    rfc_cli.protect("d", root, redundancy=0.3)
    top = os.stat("d")
    flip("d/film", 1_200_000)
    flip("d/notes.db", 9000)
    os.remove("d/01/010.jpg")
    os.rename("d/02", "d/renamed")
    put("d/00/000.jpg", b"edited")
    put("d/new", b"new")
    os.utime("d", ns=(top.st_atime_ns, top.st_mtime_ns))
    harmed = snapshot("d")
    with rfc_mount("d") as process:
        assert as_programs_see("mnt", "second") == expected
    assert process.told == "" and snapshot("d") == harmed


@pytest.mark.parametrize("job", ["encode", "protect"])
def test_a_file_shows_under_its_name_to_many_readers_at_once(job):
    make(data := noise(9_000_000), "-k", 20, "-m", 10, command=job)
    status = os.stat("f")
    if job == "encode":
        lose("f.rfc", range(0, 30, 5))
    else:
        flip("f", 4_000_000)

    def read(seed):
        draw = random.Random(seed)
        for _ in range(20):
            at, length = draw.randrange(len(data)), draw.choice([1, 4096, 2_000_000])
            assert read_at("mnt/f", at, length) == data[at : at + length]

    with rfc_mount("f.rfc"):
        shown = os.stat("mnt/f")
        assert (shown.st_mode, shown.st_mtime_ns) == (status.st_mode, status.st_mtime_ns)
        parallel_map(read, range(12))
        assert snapshot("mnt") == {"f": data}


def test_a_range_that_is_lost_gives_eio_and_the_rest_still_reads():
    block = 16 << 10
    make(data := noise(40 * 4 * block), "-k", 4, "-m", 2, "--block-size", block)
    for index in (1, 4, 5):
        spoil("f.rfc", index, stripe=20)
    lost = range((20 * 4 + 1) * block, (20 * 4 + 2) * block)
    with rfc_mount("f.rfc", "--json") as process:
        for at in range(0, len(data), 4096):
            if at in lost:
                assert gives_eio("mnt/f", at)
            else:
                assert read_at("mnt/f", at, 4096) == data[at : at + 4096]
        with pytest.raises(OSError):
            Path("mnt/f").read_bytes()
    assert process.told.count("cannot read f at 1 MiB") == 1
    assert json.loads(process.out)["unreadable"] == ["f"]


def test_a_mount_holds_up_no_update_and_never_shows_a_later_version():
    put("photos/large", noise(3_000_000, "large"))
    rfc_cli.protect(photos := library(files=40), redundancy=0.2)
    recorded = snapshot(photos)
    os.remove("photos/00/000.jpg")
    with rfc_mount(photos) as process:
        assert Path("mnt/00/000.jpg").read_bytes() == recorded["00/000.jpg"]
        put("photos/00/001.jpg", b"edited")
        os.rename("photos/01", "photos/renamed")
        rfc("protect", photos, "-r", "30%")
        os.remove("photos/02/020.jpg")
        del recorded["large"]
        assert {name: Path("mnt", name).read_bytes() for name in recorded} == recorded
        put("photos/large", noise(3_000_000, "edited"))
        rfc("protect", photos)
        assert gives_eio("mnt/large")
    assert "no longer kept" in process.told


def test_an_archive_that_is_replaced_gives_its_own_bytes_or_none():
    make(data := noise(3_000_000), *SMALL)
    with rfc_mount("f.rfc") as process:
        make(noise(3_000_000, "other"), *SMALL, "--force")
        for at in range(0, len(data), 409_600):
            try:
                assert read_at("mnt/f", at, 4096) == data[at : at + 4096]
            except OSError as error:
                assert error.errno == errno.EIO
    assert "cannot read" not in process.told or "moved or replaced" in process.told


@pytest.mark.parametrize("library_name", ["fuse3", pytest.param("fuse", marks=slow)])
@pytest.mark.parametrize("end", ["SIGINT", "SIGTERM", "SIGHUP", "umount", "SIGKILL"])
def test_it_is_private_and_read_only_and_ends_cleanly(library_name, end):
    rfc_cli.encode(library(files=1), k=2, m=1)
    with rfc_mount("photos.rfc", env={"FUSE_LIBRARY_NAME": library_name}) as process:
        options = set(mount_line("mnt").split()[3].split(","))
        assert {"ro", "nosuid", "nodev"} <= options and "allow_other" not in options
        with pytest.raises(OSError, match="Read-only"):
            Path("mnt/00/000.jpg").write_bytes(b"x")
        assert not os.access("mnt/00/000.jpg", os.X_OK)
        if end == "umount":
            run("fusermount3", "-u", "mnt")
        else:
            process.send_signal(getattr(signal, end))
        process.wait()
        for _ in range(600 if end == "SIGKILL" else 0):  # then FUSE's own program does it
            time.sleep(0.05 if mount_line("mnt") else 0)
        assert not mount_line("mnt")
    if end != "SIGKILL":
        assert (process.returncode, process.told) == (0, "")
        assert process.out.startswith("Mounted on mnt.") and process.out.endswith("photos.\n")


def test_the_library_mounts_from_any_thread_and_stays_in_its_folder():
    need("fusermount3")
    make(b"contents", *SMALL)
    os.mkdir("mnt")
    script = """if True:
        import os, subprocess, threading, rfc_cli
        ready, here = threading.Event(), os.getcwd()
        def mount():
            print(rfc_cli.mount("f.rfc", "mnt", on_ready=ready.set).name)
        threading.Thread(target=mount).start()
        ready.wait(120)
        subprocess.run(["cat", "mnt/f"])
        subprocess.run(["fusermount3", "-uz", f"{here}/mnt"])
    """
    assert run("env", "FUSE_LIBRARY_NAME=fuse3", sys.executable, "-c", script) == b"contentsf\n"


def test_it_mounts_on_the_folder_that_one_stands_in(tmp_path):
    make(b"contents", *SMALL)
    os.mkdir("mnt")
    with chdir("mnt"), rfc_mount("../f.rfc", point=str(tmp_path / "mnt")):
        assert (tmp_path / "mnt/f").read_bytes() == b"contents"


def test_a_second_name_of_a_symbolic_link_is_one_too():
    put("d/target", b"target")
    os.symlink("target", "d/a")
    os.link("d/a", "d/b", follow_symlinks=False)
    rfc_cli.encode("d", k=2, m=1)
    assert [(one.kind, one.target) for one in rfc_cli.ls("d.rfc", paths="b").files] == [
        ("link", "target")
    ]
    with rfc_mount("d.rfc"):
        assert os.readlink("mnt/b") == "target" and os.lstat("mnt/b").st_nlink == 2


@pytest.mark.parametrize("source", ["d", "d/f"])
def test_what_was_renamed_under_a_mount_is_said_to_be_gone(source):
    put("d/f", noise(3_000_000))
    rfc_cli.protect(source)
    with rfc_mount(source) as process:
        os.rename(source, "elsewhere")
        with suppress(OSError):
            assert Path("mnt/f").read_bytes() == noise(3_000_000)
    assert "Error(" not in process.told and (source != "d" or "d is not there now" in process.told)


@pytest.mark.parametrize(("source", "target"), [("d", "mnt"), ("d/f", "../mnt/f")])
def test_a_link_to_the_mount_in_the_original_s_place_gives_eio_and_no_hang(source, target):
    put("d/f", noise(100_000))
    rfc_cli.protect(source)
    with rfc_mount(f"{source}.rfc") as process:
        os.rename(source, "elsewhere")
        os.symlink(target, source)
        assert subprocess.run(["cat", "mnt/f"], capture_output=True, timeout=60).returncode == 1
    assert "leads into this mount" in process.told


def test_it_ends_its_own_mount_though_the_path_has_changed():
    make(b"contents", *SMALL)
    with rfc_mount("f.rfc", point="old/mnt") as process:
        os.rename("old", "new")
        try:
            process.terminate()
            assert process.wait() == 0 and not mount_line("new/mnt")
        finally:
            subprocess.run(["fusermount3", "-uzq", "new/mnt"], check=False)


def test_it_leaves_a_later_mount_on_its_path_alone():
    make(b"contents", *SMALL)
    with rfc_mount("f.rfc") as first, open("mnt/f", "rb", buffering=0) as held:
        run("fusermount3", "-uz", "mnt")
        with rfc_mount("f.rfc"):
            first.terminate()
            first.wait()
            assert Path("mnt/f").read_bytes() == b"contents"
        with suppress(OSError):  # its mount has gone
            held.close()


def test_a_mount_inside_a_protected_folder_is_not_protected_with_it():
    make(b"contents", *SMALL)
    os.mkdir(library(files=3) / "mnt")
    rfc_cli.protect("photos")
    with rfc_mount("f.rfc", point="photos/mnt"):
        result = rfc_cli.maintain("photos")
    assert result.added == 0 and [one.path for one in result.left_out] == ["mnt"]
    told = rfc("maintain", "photos")
    assert told.out == told.err == ""


def test_bad_input_is_refused_with_the_next_step():
    rfc_cli.protect(library(files=1))
    make(b"x", *SMALL)
    for folder in ("mnt", "photos/mnt", "f.rfc/mnt", "stubs"):
        os.mkdir(folder)
    for words, code, told in (
        ("f.rfc", 2, "Missing argument"),
        ("f.rfc absent", 4, "mkdir absent"),
        ("f.rfc photos", 4, "not empty"),
        ("f.rfc f", 4, "Not a directory"),
        ("photos photos/mnt", 4, "inside"),
        ("f.rfc f.rfc/mnt", 4, "inside"),
        ("typo mnt", 4, "typo"),
    ):
        assert told in rfc("mount", *words.split(), code=code).err
    for env, told in (
        ({"FUSE_LIBRARY_NAME": "absent"}, "apt install fuse3"),
        ({"PATH": os.path.dirname(sys.executable)}, "apt install fuse3"),
        ({"PYTHONPATH": "stubs"}, "'mount' extra"),
    ):
        put("stubs/mfusepy.py", b"raise ImportError")
        assert told in rfc("mount", "f.rfc", "mnt", env=env, code=4).err


@slow
def test_one_cold_read_from_s3_fetches_little(s3):
    make(data := noise(20 << 20), "--block-size", "64k", "--to", s3.root)
    for lost, most in ((False, 1_000_000), (True, 3_000_000)):
        if lost:
            s3.client.delete_object(Bucket=s3.bucket, Key="f.rfc/00017.data.shard")
        s3.reset()
        at = (117 << 16) + 8192
        with rfc_mount(f"{s3.root}/f.rfc"):
            assert read_at("mnt/f", at, 4096) == data[at : at + 4096]
        assert sum(s3.sent) < most


@slow
def test_a_place_that_stops_answering_is_read_around(web):
    put("f", data := noise(600_000))
    rfc_cli.encode("f", to=["a", "b", "c"], k=12, m=12)
    over = threading.Event()
    with rfc_mount("a", "b", f"{web.url}/c/f.rfc", env={"RFC_TIMEOUT": "9999"}):
        web.interfere = lambda request: over.wait() and None
        try:
            assert Path("mnt/f").read_bytes() == data
        finally:
            over.set()


@slow
def test_ctrl_c_ends_it_while_a_read_waits_for_a_silent_server(web):
    make(noise(600_000), "-k", 4, "-m", 2)
    asked, over = threading.Event(), threading.Event()
    with rfc_mount(f"{web.url}/f.rfc", env={"RFC_TIMEOUT": "9999"}) as process:
        web.interfere = lambda request: asked.set() or (over.wait() and None)
        with subprocess.Popen(["cat", "mnt/f"], stdout=subprocess.PIPE) as reader:
            try:
                assert asked.wait(120)
                process.send_signal(signal.SIGINT)
                assert process.wait(120) == 0 and not mount_line("mnt")
            finally:
                over.set()
            assert reader.communicate()[0] == b"" and reader.returncode
