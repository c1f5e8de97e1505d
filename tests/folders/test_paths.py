"""Paths as people type them, and folders that are renamed or no longer protected."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import flip, make, noise, snapshot
from tests.support.command import RFC, SMALL, need, rfc
from tests.support.folders import advised, library, old_versions, put


@pytest.fixture
def photos():
    rfc_cli.protect(folder := library(files=40, size=9000), redundancy=0.2)
    return folder


def listed(*sources, **options):
    return [one.path for one in rfc_cli.ls(sources, **options).files]


def test_a_path_inside_stands_for_its_folder_with_that_path(photos):
    sound, here = snapshot(photos), {"cwd": "photos/00"}
    flip("photos/00/000.jpg", 5)
    os.remove("photos/01/010.jpg")
    rfc("verify", "001.jpg", "002.jpg", **here)
    assert rfc("verify", ".", "--json", code=1, **here).json["files"][0]["path"] == "00/000.jpg"
    assert rfc("cat", "../01/010.jpg", **here).data == sound["01/010.jpg"]
    rfc("decode", "000.jpg", "-o", "../../copy", **here)
    assert snapshot("copy") == {"00/000.jpg": sound["00/000.jpg"]}
    rfc("repair", "000.jpg", photos.absolute() / "01", **here)
    assert snapshot(photos) == sound
    assert "has no 00/typo" in rfc("verify", "typo", code=4, **here).err


def test_path_is_taken_from_the_top_first_and_then_as_the_shell_would(photos, monkeypatch):
    for path in ("name", "00/name"):
        put(photos / path, path.encode())
    rfc_cli.protect(photos)
    os.remove("photos/name")
    assert listed("photos", paths="photos/00/000.jpg") == ["00/000.jpg"]
    assert listed("photos.rfc", paths=photos.absolute() / "00/000.jpg") == ["00/000.jpg"]
    monkeypatch.chdir("photos/00")
    assert listed("..", paths="name") == ["name"]
    assert listed(".", paths=["000.jpg", "../01/010.jpg"]) == ["00/000.jpg", "01/010.jpg"]


def test_links_on_the_way_are_followed_and_one_at_the_end_is_itself_meant(photos):
    os.symlink("../01/010.jpg", "photos/00/link")
    rfc_cli.protect(photos)
    os.symlink("photos/00", "shortcut")
    assert listed("shortcut/000.jpg", "shortcut/link") == ["00/000.jpg", "00/link"]
    rfc_cli.protect(library("real", files=3), "alias.rfc")
    os.symlink("real", "alias")
    shutil.rmtree(os.environ["XDG_STATE_HOME"])
    assert listed("alias/00/000.jpg") == ["00/000.jpg"]


def test_archives_inside_a_protected_folder_are_still_archives(photos, monkeypatch):
    monkeypatch.chdir(photos)
    folder = make(data := noise(5000), *SMALL)
    Path("joined").write_bytes(b"".join(path.read_bytes() for path in folder.glob("*.shard")))
    for number, shard in enumerate(folder.glob("*.shard")):
        put(f"recovered/{number}.bin", shard.read_bytes())
    rfc_cli.protect("00/000.jpg", k=4, m=2)
    for source in ("f.rfc", "f", "joined", "recovered"):
        assert rfc("cat", source).data == data
    assert rfc_cli.verify("00/000.jpg").shards == 6
    for path in folder.iterdir():
        path.write_bytes(b"ruined")
    rfc_cli.protect(".")
    rfc("verify", "f.rfc", code=4)


def test_a_stranger_s_parity_is_not_used_unasked(photos):
    if os.geteuid():
        pytest.skip("needs root")
    os.chown("photos.rfc", 12345, 12345)
    os.remove("photos/00/000.jpg")
    for command in ("restore", "repair", "status"):
        assert "another user" in rfc(command, "000.jpg", cwd="photos/00", code=4).err
    assert not os.path.exists("photos/00/000.jpg")
    rfc("restore", photos, "--path", "00/000.jpg")
    assert os.path.exists("photos/00/000.jpg")


def test_protecting_inside_a_protected_folder_or_a_parity_warns_once(photos):
    assert "protected already" in rfc("protect", "-q", "photos/00").err
    assert rfc("protect", "-q", "photos/00").err == ""
    assert "is the parity of a folder" in rfc("protect", "-q", "photos.rfc").err


@pytest.mark.slow
@pytest.mark.parametrize("parity", ["photos.rfc", "elsewhere"])
@pytest.mark.parametrize("new", ["pictures", "far/photos"])
def test_a_renamed_folder_is_told_how_to_go_on(parity, new):
    rfc_cli.protect(library(files=40, size=9000), parity)
    os.remove("photos/00/000.jpg")
    rfc_cli.protect("photos")
    os.renames("photos", new)
    assert "If you renamed it" in rfc("maintain", "photos", code=4).err
    assert "renamed" in rfc("protect", new, "--dry-run").err
    assert "renamed" in rfc("restore", f"{new}/00/000.jpg", code=4).err
    told = rfc("maintain", new, code=4).err
    env = os.environ | {"PATH": f"{Path(RFC).parent}:{os.environ['PATH']}"}
    subprocess.run(re.search("`(.*)`", told)[1], shell=True, check=True, env=env)
    assert old_versions(new) == [("00/000.jpg", 2)] and rfc("maintain", new).err == ""


def test_a_folder_whose_parity_was_deleted_is_said_to_be_no_longer_protected(photos):
    shutil.rmtree("photos.rfc")
    for command in ("status", "maintain", "verify"):
        assert "no longer protected" in rfc(command, photos, code=4).err


@pytest.mark.slow
def test_parity_that_a_url_puts_inside_its_own_folder_is_noticed(ssh):
    rfc("protect", library(files=10), "-o", ssh.url("photos/parity"))
    rfc(*advised(rfc("protect", "photos").err, "protect"))
    assert rfc("protect", "photos", "--json").json["added"] == 0


COMPLETING = {
    "bash": 'eval "$(rfc completion bash)"; COMP_WORDS=({words}); '
    "COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); "
    "_rfc_completion rfc; printf '%s\\n' \"${{COMPREPLY[@]}}\"",
    "zsh": "compdef() {{ }}; compadd() {{ print -rl -- ${{@[$@[(i)--]+1,-1]}} }}; "
    'eval "$(rfc completion zsh)"; words=({words}); CURRENT=$#words; _rfc_completion; true',
    "fish": "rfc completion fish | source; complete --do-complete '{words}'",
}


@pytest.mark.slow
@pytest.mark.parametrize("shell", COMPLETING)
def test_the_shell_completes_paths_that_are_missing(shell, photos):
    for name in ("x let go, *", "x missing", "x-folder/inner", "x there"):
        put(f"photos/00/{name}", name.encode())
    rfc_cli.protect(photos)
    os.remove("photos/00/x let go, *")
    rfc_cli.protect(photos)
    os.remove("photos/00/x missing")
    shutil.rmtree("photos/00/x-folder")
    env = os.environ | {"PATH": f"{Path(RFC).parent}:{os.environ['PATH']}", "HOME": os.getcwd()}
    for words, start in (
        ("rfc restore photos/00/x", "photos/00"),
        ("rfc ls photos --path 00/x", "00"),
    ):
        script = COMPLETING[shell].format(words=words)
        lines = subprocess.check_output(
            [need(shell), "-c", script], env=env, text=True
        ).splitlines()
        names = ("x let go, *", "x missing", "x there", "x-folder/")
        assert sorted(filter(None, lines)) == [f"{start}/{name}" for name in names]


def test_cat_says_when_a_name_has_passed_to_another_file():
    put("d/report", b"the report")
    put("d/draft", b"a draft")
    rfc_cli.protect("d")
    os.rename("d/report", "d/report.old")
    os.rename("d/draft", "d/report")
    told = rfc("cat", "d/report")
    assert told.data == b"a draft" and "protected as draft" in told.err and "report.old" in told.err
    assert rfc("cat", "d/report.old").err == ""


def test_open_takes_the_path_of_a_file_in_a_protected_folder():
    put("d/f", b"contents")
    rfc_cli.protect("d")
    os.remove("d/f")
    with rfc_cli.open("d/f") as file:
        assert file.read() == b"contents"


def test_a_missing_file_is_not_taken_for_the_folder_of_a_parity_that_is_not_known():
    before = snapshot(library(files=30, size=3000))
    rfc_cli.protect("photos", "disk/parity")
    os.remove("photos/00/000.jpg")
    elsewhere = {"XDG_STATE_HOME": os.path.abspath("other-account")}
    told = rfc("restore", "photos/00/000.jpg", "disk/parity", env=elsewhere, code=2).err
    rfc(*advised(told, "restore"), env=elsewhere)
    assert snapshot("photos") == before


def test_the_parity_of_a_folder_inside_is_pointed_out_once():
    rfc_cli.protect(library("outer/inner", files=3))
    told = rfc("protect", "outer").err
    assert "inner.rfc is the parity of another folder" in told
    assert rfc("protect", "outer").err == ""
    rfc(*advised(told, "protect"))
    assert not any("inner.rfc" in one.path for one in rfc_cli.ls("outer").files)
