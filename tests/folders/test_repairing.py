"""Damage in a protected folder and in its parity."""

import json
import os
import random
import shutil
from pathlib import Path

import pytest

import rfc_cli
from tests.support.archives import flip, noise, overwrite, snapshot, tree
from tests.support.command import rfc, unprivileged
from tests.support.folders import files_of, library, protection, put, size_of, states


@pytest.fixture
def photos():
    folder = library(size=200_000)
    rfc("protect", folder)
    return folder


def actions(*options, **more):
    return {
        one["path"]: one["action"]
        for one in rfc("repair", "photos", "--json", *options, **more).json["files"]
    }


def test_rot_is_patched_in_place_and_the_old_bytes_are_kept():
    library()
    os.link("photos/01/011.jpg", "photos/twin.jpg")
    os.chmod("photos/twin.jpg", 0o440)
    rfc("protect", "photos")
    before, inode = tree("photos"), os.stat("photos/twin.jpg").st_ino
    overwrite("photos/twin.jpg", 8192, b"rot")
    rotted = tree("photos")
    assert actions("--dry-run") == {"01/011.jpg": "patched", "twin.jpg": "patched"}
    assert tree("photos") == rotted
    first = rfc("repair", "photos", "--json", before=unprivileged()).json["files"][0]
    assert tree("photos") == before and os.stat("photos/twin.jpg").st_ino == inode
    name, where, old = Path(first["replaced_bytes"]).read_bytes().split(b"\n", 2)
    assert (json.loads(name), where, old[:3]) == ("01/011.jpg", b"8192 4096", b"rot")


@pytest.mark.slow
def test_rot_is_mended_everywhere_whichever_file_of_the_parity_is_gone(photos):
    os.remove("photos/00/000.jpg")
    put("photos/late.jpg", noise(50_000, "late"))
    rfc("protect", photos, "--keep", 0)
    before, parity, draw = tree(photos), protection("photos.rfc"), random.Random(0)
    assert any(name.startswith("retired") for name in parity)
    for name in parity:
        os.remove(f"photos.rfc/{name}")
        for path in [*draw.sample(sorted(photos.glob("*/*")), 6), photos / "late.jpg"]:
            flip(path, draw.randrange(path.stat().st_size))
        for other in parity.keys() - {name}:
            if not other.startswith("catalogue") or other == min(parity.keys() - {name}):
                flip(f"photos.rfc/{other}", draw.randrange(len(parity[other])))
        assert rfc("verify", photos, "--json", code=1).json["parity_damaged"]
        rfc("repair", photos)
        for kept in Path("photos.rfc").glob("replaced-*"):
            kept.unlink()
        assert tree(photos) == before and protection("photos.rfc") == parity


def test_a_catalogue_that_is_damaged_in_every_copy_is_pieced_together():
    library(files=500, size=100)
    rfc("protect", "photos")
    before = protection("photos.rfc")
    for page, path in enumerate(sorted(Path("photos.rfc").glob("catalogue*"))):
        flip(path, 4096 * page + 5)
    assert len(rfc("repair", "photos", "--json").json["parity_rebuilt"]) == 3
    assert protection("photos.rfc") == before
    for path in Path("photos.rfc").glob("catalogue*"):
        flip(path, 4100)
    for command in ("verify", "protect"):
        assert "damaged in every copy" in rfc(command, "photos", code=3).err


def test_protect_notices_parity_that_is_gone(photos):
    before = protection("photos.rfc")
    for path in Path("photos.rfc").glob("*.parity"):
        path.unlink()
    assert len(rfc("status", photos, "--json", code=1).json["parity_missing"]) == 2
    rfc("protect", photos)
    assert protection("photos.rfc") == before


def test_rot_is_mended_with_both_checksum_tables_lost(photos):
    before = tree(photos)
    for path in Path("photos.rfc").glob("*.parity"):
        os.truncate(path, path.stat().st_size - 13 * 3232)
    flip("photos/05/055.jpg", 4321)
    rfc("repair", photos)
    assert tree(photos) == before and states(photos, code=0) == {}


def test_a_read_error_is_damage(photos, faults):
    env = faults(eio="055.jpg:5000:5100")
    assert rfc("verify", photos, "--json", code=1, env=env).json["files"] == [
        {"path": "05/055.jpg", "state": "damaged", "doubt": None}
    ]
    rfc("decode", photos, "--path", "05", "-o", "copy", env=env)
    assert files_of("copy/05") == files_of("photos/05") and os.listdir("copy") == ["05"]


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.0001, 0.004, 0.012, 0.02, 0.069])
def test_one_file_comes_back_from_at_most_60_times_its_size(share):
    size = int(share * size_of(library(size=500_000)) / (1 - share))
    put("photos/04/lost", noise(size, "lost"))
    rfc("protect", "photos")
    before = files_of("photos")
    os.remove("photos/04/lost")
    result = rfc("repair", "photos", "--path", "04/lost", "--json").json
    assert files_of("photos") == before and result["bytes_read"] < 60 * size + 2_000_000


def test_every_kind_of_name_and_entry_comes_back():
    library()
    names = [
        "two\nlines",
        "-rf",
        "\x1b[31m",
        "x" * 255,
        os.fsdecode(b"caf\xe9"),
        "a\\b",
        "*",
        "manifest.json",
    ]
    for name in names:
        put(f"photos/odd/{name}", os.fsencode(name))
    put("photos/odd/empty", b"")
    put("photos/odd/" + "deep/" * 60 + "end", b"end")
    os.mkdir("photos/odd/hollow", 0o750)
    os.link("photos/00/000.jpg", "photos/odd/twin")
    os.symlink("../../secret", "photos/odd/link")
    os.chmod("photos/odd/-rf", 0o751)
    os.mkfifo("photos/pipe")
    rfc("protect", "photos")
    before = tree("photos/odd")
    listed = {
        one["path"]: one["kind"]
        for one in rfc("ls", "photos", "--path", "odd", "--json").json["files"]
    }
    assert [listed[f"odd/{name}"] for name in ("link", "hollow", "*")] == ["link", "folder", "file"]
    shutil.rmtree("photos/odd")
    assert "\x1b" not in rfc("verify", "photos", code=1).out + rfc("ls", "photos").out
    assert actions() == {} and not Path("photos/odd").exists()
    rfc("repair", "photos", "--missing")
    assert tree("photos/odd") == before and os.path.samefile("photos/00/000.jpg", "photos/odd/twin")


def test_an_edit_is_undone_only_by_path_with_force_and_a_copy_is_kept(photos):
    before, edit = files_of(photos), noise(300_000, "edit")
    put("photos/02/022.jpg", edit)
    assert actions() == actions("--force") == actions("--missing", "--force") == {}
    assert actions("--path", "02/022.jpg", code=4) == {"02/022.jpg": "left"}
    assert Path("photos/02/022.jpg").read_bytes() == edit
    assert actions("--path", "02", "--force") == {"02/022.jpg": "reverted"}
    assert files_of(photos) == before and edit in Path("photos.rfc/replaced-1.bin").read_bytes()


@pytest.mark.slow
def test_only_the_files_that_are_beyond_repair_are_lost(photos):
    put("photos/late.jpg", noise(50_000, "late"))
    rfc("protect", photos)
    ruined = sorted(photos.glob("0[12]/*"))
    for path in [*ruined, photos / "late.jpg"]:
        overwrite(path, 0, bytes(path.stat().st_size))
    names = [path.relative_to(photos).as_posix() for path in ruined]
    assert rfc("verify", photos, "--json", code=3).json["unrecoverable"] == names
    assert actions(code=3) == dict.fromkeys(names, "failed") | {"late.jpg": "patched"}
    result = rfc("decode", photos, "-o", "copy", "--json", code=3).json
    assert [one["path"] for one in result["skipped"]] == names and result["files"] == 81
    assert files_of("copy").items() <= files_of(photos).items() and len(files_of("copy")) == 81
    assert rfc("cat", photos, "--path", names[0], code=3).data == b""


@pytest.mark.slow
def test_cat_and_decode_give_sound_bytes_and_write_nothing_to_the_folder(photos):
    put("photos/film", data := noise(2_500_000, "film"))
    rfc("protect", photos)
    flip("photos/film", 1_100_000)
    before = tree(photos), snapshot("photos.rfc")
    assert (
        rfc("cat", photos, "--path", "film", "--offset", 10**6, "--length", 200_000).data
        == data[10**6 : 1_200_000]
    )
    rfc("decode", photos, "--path", "film", "-o", "copy")
    assert Path("copy/film").read_bytes() == data
    rfc("decode", photos, "--path", "film", "-o", "copy", code=4)
    rfc("decode", photos, "-o", "photos/inside", code=4)
    for wrong, code in (("nothing", 4), ("../secret", 2), ("/etc/passwd", 2), ("03", 2)):
        rfc("cat", photos, "--path", wrong, code=code)
    assert (tree(photos), snapshot("photos.rfc")) == before


def test_nothing_is_restored_through_a_link(photos):
    os.rename("photos/03", "outside")
    os.remove("outside/030.jpg")
    os.symlink("../outside", "photos/03")
    before = tree("outside")
    rfc("repair", photos, "--missing", code=(3, 4))
    rfc("repair", photos, "--path", "03/030.jpg", "--force", code=(3, 4))
    assert tree("outside") == before


def test_a_file_that_is_edited_between_the_check_and_the_patch_is_left(photos):
    flip("photos/02/022.jpg", 5)

    class Owner(rfc_cli.Observer):
        def start(self, action, total, unit="B"):
            if action == "repairing":
                put("photos/02/022.jpg", b"saved just now")

    with pytest.raises(rfc_cli.RfcError, match="cannot repair 1 file"):
        rfc_cli.repair(photos, observer=Owner())
    assert Path("photos/02/022.jpg").read_bytes() == b"saved just now"


def test_cat_gives_one_whole_file_after_two_that_begin_alike_have_swapped_names():
    contents = {name: noise(1 << 20) + name.encode() * 50 for name in "ab"}
    for name, data in contents.items():
        put(f"p/{name}", data)
        os.utime(f"p/{name}", (1e9, 1e9))
    rfc_cli.protect("p")
    for old, new in ("at", "ba", "tb"):
        os.rename(f"p/{old}", f"p/{new}")
    assert rfc("cat", "p/a").data == contents["b"]
