"""After any failure, the message names a command that gets out of it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.catalogue import sections
from rfc_cli.folders.parity import store
from tests import second_folder_decoder as second
from tests.support.archives import noise, snapshot
from tests.support.command import RFC, rfc, ulimit, unprivileged
from tests.support.disks import mounted
from tests.support.folders import (
    files_of,
    protection,
    put,
    rot,
    size_of,
    states,
    stopped_at,
    uniform,
)


def test_what_a_killed_rewrite_left_makes_way_for_the_next():
    d = uniform()
    with mounted("tmpfs", "disk", 2_500_000):
        rfc("protect", d, "-o", "disk/p")
        for number, path in enumerate(sorted(Path("disk/p").glob("*.parity"))):
            shutil.copy(path, f"disk/p/{'0' * 16}-00000{'ab'[number]}.parity")
        rfc("protect", d, "--compact")
        assert len(protection("disk/p")) == 6 and states(d, code=0) == {}


def test_with_no_room_for_a_rewrite_additions_are_still_protected():
    d = uniform()
    with mounted("tmpfs", "disk", 1_900_000) as disk:
        rfc("protect", d, "-o", "disk/p")
        for number in range(3):
            os.remove(f"d/f00{number}")
        put("d/new", noise(100_000, "new"))
        assert re.search(r"needs 99[.0-9]+ KiB free", rfc("protect", "-q", d).err)
        before = files_of(d)
        os.remove("d/new")
        os.remove("d/f050")
        rfc("repair", d, "--missing")
        assert files_of(d) == before
        assert "free" in rfc("protect", d, "--compact", code=4).err
        disk.remount("size=4000000")
        assert rfc("protect", d, "--json").json["strength"]["retired_bytes"] == 0


@pytest.mark.parametrize("how", ["full", "read-only"])
def test_rot_is_mended_when_the_disk_of_the_parity_takes_nothing(how):
    d = uniform()
    with mounted("tmpfs", "disk", 2_000_000) as disk:
        rfc("protect", d, "-o", "disk/p")
        before = files_of(d)
        disk.fill() if how == "full" else disk.remount("ro")
        rot("d/f001")
        (done,) = rfc("repair", d, "--json").json["files"]
        assert files_of(d) == before and b"rot\n" in Path(done["replaced_bytes"]).read_bytes()


def test_many_files_are_restored_through_a_small_tmpdir():
    d = uniform(files=400, size=100_000)
    rfc("protect", d)
    before = files_of(d)
    for number in range(20):
        os.remove(f"d/f{number:03}")
    with mounted("tmpfs", "tmp", 1_000_000) as small:
        rfc("repair", d, "--missing", env={"TMPDIR": small.point})
    assert files_of(d) == before


@pytest.mark.slow
def test_a_path_that_is_too_long_is_named_and_the_rest_is_protected(d):
    fd = os.open(d, os.O_RDONLY)
    for _ in range(260):
        os.mkdir("x" * 255, dir_fd=fd)
        fd, parent = os.open("x" * 255, os.O_RDONLY, dir_fd=fd), fd
        os.close(parent)
    os.close(fd)
    put("d/new", b"new")
    told = rfc("protect", d, code=4).err
    assert "longer than 65,535" in told and len(told) < 1000
    assert rfc("cat", d, "--path", "new").data == b"new"
    rfc("protect", d, "--exclude", "x*")
    assert states(d, code=0) == {}
    os.system(f"rm -r d/{'x' * 255}")  # Python cannot remove it


def test_a_catalogue_that_would_not_load_is_not_saved(d, monkeypatch):
    monkeypatch.setattr(sections, "MAX_ENTRIES", 100)
    put("d/one too many", b"new")
    with pytest.raises(rfc_cli.RfcError, match="could not be read again"):
        rfc_cli.protect(d)
    assert states(d, code=0) == {"one too many": "added"}


OUR_NAMES = [
    "catalogue-2024a.bin",
    "manifest.json",
    "draft.bin",
    "replaced-1.bin",
    "0123456789abcdef-00000a.parity",
    "retired-0123456789abcdef.bin",
    ".rfc-patching",
]


@pytest.mark.slow
@pytest.mark.parametrize("others", [0, 100])
@pytest.mark.parametrize("options", [(), ("-o", "elsewhere")])
def test_files_with_names_like_ours_are_files_like_any_other(others, options):
    d = uniform(files=others)
    for name in OUR_NAMES:
        put(d / name, noise(9000, name))
    if others:
        put("d/00001.data.shard", b"no shard")
    rfc("protect", d, *options)
    before = files_of(d)
    rot("d/catalogue-2024a.bin")
    assert states(d, *options[1:], code=1) == {"catalogue-2024a.bin": "damaged"}
    rfc("repair", d)
    assert files_of(d) == before and rfc("status", d).code == 0
    if not others:
        rfc("scrub", d)


def test_new_inode_numbers_are_no_reason_to_read_files_of_one_size_and_date():
    with mounted("exfat", "disk") as disk:
        d = uniform("disk/d", size=20_000)
        for path in d.iterdir():
            os.utime(path, (1_600_000_000, 1_600_000_000))
        rfc("protect", d)
        inodes = {path.name: path.stat().st_ino for path in d.iterdir()}
        for _ in range(2):
            disk.unmount()
            disk.mount()
            assert {p.name: p.stat().st_ino for p in sorted(d.iterdir(), reverse=True)} != inodes
            result = rfc("protect", d, "--json").json
            assert result["bytes_read"] < 20_000 and result["bytes_written"] == 0


def test_no_file_of_ours_passes_the_largest_size(monkeypatch):
    monkeypatch.setattr(store, "LARGEST_FILE", largest := 2 << 20)
    put("d/film", film := noise(5_000_000, "film"))
    with open("d/zeros", "wb") as file:
        file.truncate(300_000_000)
    rfc_cli.protect("d", redundancy=0.1)
    put("d/film", edit := noise(5_000_000, "edit"))
    rfc_cli.repair("d", paths="film", force=True)
    os.remove("d/film")
    rfc_cli.protect("d")
    files = {name: data for name, data in snapshot("d.rfc").items() if "parity" not in name}
    assert max(map(len, files.values())) <= largest
    retired = sorted(second.catalogue("d.rfc")[2], key=lambda one: one["offset"])
    assert b"".join(files[one["file"]][one["at"] :][: one["size"]] for one in retired) == film
    assert all(
        edit[at : at + 2**20] in b"".join(files.values()) for at in range(0, len(edit), 2**20)
    )
    assert rfc_cli.verify("d").status == "healthy"


def test_a_catalogue_in_several_pieces_is_read_and_mended(monkeypatch):
    monkeypatch.setattr(store, "LARGEST_FILE", 64 * 4096)
    for number in range(3000):
        put(f"d/{noise(100, number).hex()}", b"%d" % number)
    rfc_cli.protect("d")
    before = protection("d.rfc")
    os.remove("d.rfc/catalogue-1a.bin.1")
    assert rfc_cli.repair("d").parity_rebuilt == ["catalogue-1a.bin.1"]
    assert protection("d.rfc") == before and len(second.catalogue("d.rfc")[1]) == 3000


def test_decode_gives_all_that_can_be_had_when_the_top_cannot_be_listed(d):
    before = snapshot(d)
    os.chmod(d, 0o111)
    rfc("decode", d, "-o", "copy", before=unprivileged())
    assert snapshot("copy") == before
    assert "Permission denied" in rfc("protect", d, "--force", code=4, before=unprivileged()).err


def test_a_file_is_restored_into_its_owners_read_only_folder():
    d = uniform()
    put("d/locked/sub/letter", b"letter")
    put("d/locked/note", b"note")
    rfc("protect", d)
    shutil.rmtree("d/locked/sub")
    os.remove("d/locked/note")
    os.chmod("d/locked", 0o555)
    rfc("repair", d, "--missing", before=unprivileged())
    assert snapshot("d/locked") == {"sub/letter": b"letter", "note": b"note"}
    assert os.stat("d/locked").st_mode & 0o777 == 0o555


def test_a_link_comes_back_with_its_owner():
    if os.geteuid():
        pytest.skip("needs root, to give a link away")
    d = uniform(files=3)
    os.symlink("f000", "d/link")
    os.lchown("d/link", 1234, 5678)
    rfc("protect", d)
    os.remove("d/link")
    rfc("repair", d, "--missing")
    assert (os.lstat("d/link").st_uid, os.lstat("d/link").st_gid) == (1234, 5678)


def test_another_account_does_not_take_over_another_folders_parity():
    rfc("protect", uniform(files=5), "-o", "parity")
    before, other_account = snapshot("parity"), {"XDG_STATE_HOME": os.path.abspath("state")}
    put("films/one", b"film")
    assert (
        "another folder" in rfc("protect", "films", "-o", "parity", code=4, env=other_account).err
    )
    assert snapshot("parity") == before
    rfc("protect", "d", "-o", "parity", env=other_account)


@pytest.mark.slow
def test_after_an_interrupted_first_run_every_command_says_to_run_it_again(faults):
    d = uniform()
    with stopped_at(faults, "rename", r"\w+-00000b.parity", "protect", "d") as process:
        process.kill()
    for command in ("verify", "status", "repair", "ls"):
        assert "Run `rfc protect` again" in rfc(command, d, code=4).err
    assert rfc("protect", "-q", d).err == "" and size_of("d.rfc") < 0.11 * size_of(d)


def test_a_first_run_that_fills_the_disk_leaves_another_place_free_to_use():
    d = uniform()
    rfc("protect", d, code=4, before=["env", "--ignore-signal=XFSZ", *ulimit("-f", "100")])
    rfc("protect", d, "-o", "elsewhere")
    assert states(d, code=0) == {}


def test_parity_that_cannot_be_rebuilt_is_written_anew(d):
    os.remove("d/f001")
    rfc("protect", d)
    for path in (*Path("d.rfc").glob("*.parity"), *Path("d.rfc").glob("retired*")):
        path.unlink()
    assert "protect d --compact" in rfc("repair", d, code=3).err
    assert rfc("protect", d, "--json").json["exposed"] == 0 and states(d, code=0) == {}


def test_no_room_to_keep_what_was_deleted_is_never_silent():
    d = uniform()
    with mounted("tmpfs", "disk", 2_000_000) as disk:
        rfc("protect", d, "-o", "disk/p")
        disk.fill(leaving=90_000)
        os.remove("d/f001")
        assert "KiB free" in rfc("protect", "-q", d, code=(0, 4)).err
        put("d/new", noise(150_000, "new"))
        assert "KiB free" in rfc("protect", d, "--dry-run").err


def test_a_first_run_that_was_killed_keeps_its_options(faults):
    d = uniform()
    command = ("protect", "d", "-r", "30%", "--exclude", "f00?")
    with stopped_at(faults, "rename", r"\w+-00000b.parity", *command) as process:
        process.kill()
    result = rfc("protect", d, "--json").json
    assert (result["added"], result["strength"]["redundancy"]) == (90, 0.3)


def test_a_bare_protect_goes_to_the_place_that_was_last_given():
    d = uniform(files=3)
    for place in "ABA":
        rfc("protect", d, "-o", place)
    assert rfc("protect", d, "--json").json["parity"] == os.path.abspath("A")


@pytest.mark.parametrize("name", [b"caf\xe9", b"two\nlines", b"it's $HOME", b"-rf"])
def test_an_advised_command_can_be_pasted_whatever_the_name(name):
    put(uniform(files=20) / os.fsdecode(name), noise(9000, "odd"))
    rfc("protect", "d")
    rot(Path("d", os.fsdecode(name)))
    command = re.search("`rfc (protect[^`]*)`", rfc("verify", "d", code=1).out)[1]
    subprocess.run(["bash", "-c", f"{RFC} {command}"], check=True)
    assert states("d", code=0) == {}
