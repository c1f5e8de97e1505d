"""What happens to the files of an archive: names, folders, strangers and manifests."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import (
    decoded,
    layout,
    lose,
    make,
    manifest,
    noise,
    resealed,
    save_manifest,
    shard,
    snapshot,
    spoil,
)
from tests.support.command import SMALL, rfc

DATA, OTHER = noise(9000), noise(9000, seed=1)


@pytest.fixture
def archive():
    return make(DATA, *SMALL)


@pytest.fixture
def other():
    """Another version of the same file, encoded with the same seed."""
    os.mkdir("v2")
    return make(OTHER, *SMALL, name="v2/f")


def test_shards_may_have_any_name_and_lie_anywhere_among_strangers(archive):
    names = ["A.SHARD", ".hidden", "x.json", "deep/er/y", "deep/00009.parity.shard", "-z z"]
    os.makedirs("heap/deep/er")
    for index, name in enumerate(names):
        shutil.copy(shard(archive, index), f"heap/{name}")
    shutil.copy("heap/A.SHARD", "heap/A copy.SHARD")
    for stranger in (".DS_Store", "._00000.data.shard", "notes.txt", "deep/manifest.json"):
        Path("heap", stranger).write_bytes(b"\0\5\x16\7 not a shard")
    os.mkfifo("heap/00001.data.shard")
    os.symlink("nowhere", "heap/dangling")
    os.symlink("..", "heap/deep/loop")
    assert decoded("heap") == DATA
    assert decoded("heap/deep", *(f"heap/{name}" for name in names[:3]), "heap/-z z") == DATA


def test_repair_overwrites_no_good_shard_that_has_another_one_s_name(archive):
    moved = shard(archive, 7).read_bytes()
    shard(archive, 7).replace(shard(archive, 3))
    assert rfc("verify", archive, "--json", code=1).json["missing"] == [3]
    rfc("repair", archive, "--shard", 3)
    assert (archive / "00003.data.shard").read_bytes() == moved
    rfc("verify", archive)


def test_swapped_names_cost_nothing(archive):
    lose(archive, range(6, 12))
    first, second = shard(archive, 0), shard(archive, 1)
    first.rename("aside")
    second.rename(first)
    os.rename("aside", second)
    assert rfc("cat", archive).data == DATA
    assert rfc("verify", archive, "--json", code=1).json["damaged"] == []


def test_a_renamed_damaged_shard_is_mended_where_it_lies(archive):
    good = shard(archive, 2).read_bytes()
    spoil(archive, 2)
    shard(archive, 2).rename(archive / "two")
    rfc("repair", archive)
    assert (archive / "two").read_bytes() == good


def test_a_stranger_that_contains_a_shard_is_read_but_never_replaced(archive):
    bundle = b"From: me\n" + shard(archive, 2).read_bytes() + b"\nregards"
    (archive / "mail.eml").write_bytes(bundle)
    lose(archive, [2, *range(6, 12)])
    assert decoded(archive) == DATA
    rfc("repair", archive)
    assert (archive / "mail.eml").read_bytes() == bundle
    rfc("verify", archive)


def test_two_whole_archives_are_listed_and_never_combined(archive, other):
    refusal = rfc("decode", archive, other, "-o", "-", code=4)
    ids = [manifest(folder)["id"][:8] for folder in (archive, other)]
    assert refusal.data == b"" and all(f"--id {prefix}" in refusal.err for prefix in ids)
    assert decoded(archive, other, "--id", ids[1]) == OTHER
    assert decoded(archive / "manifest.json", other) == DATA
    rfc("decode", archive, "--id", ids[1], code=4)


def test_halves_of_two_versions_do_not_make_a_whole(archive, other):
    halves = [shard(archive if index < 3 else other, index) for index in range(6)]
    assert rfc("decode", *halves, "-o", "-", code=4).data == b""


@pytest.mark.parametrize("with_manifest", [True, False])
def test_foreign_shards_are_skipped_with_a_warning_and_kept(archive, other, with_manifest):
    for index in (0, 7):
        shutil.copy(shard(other, index), archive)
    if not with_manifest:
        (archive / "manifest.json").unlink()
    result = rfc("decode", archive, "-o", "-")
    assert result.data == DATA and "another archive" in result.err
    assert rfc("cat", archive).data == DATA
    rfc("repair", archive)
    assert (archive / "00000.data.shard").read_bytes() == shard(other, 0).read_bytes()
    rfc("verify", archive)


def scatter_parity_of_another_file(folder, count):
    parity = make(OTHER, *SMALL, name="g", command="protect")
    for number, path in enumerate(sorted(parity.glob("*.shard"))[:count]):
        shutil.copy(path, folder / f"stray{number}")


@pytest.mark.parametrize("strays", [1, 8])
@pytest.mark.parametrize("with_manifest", [True, False])
def test_stray_parity_of_a_protected_file_does_not_displace_a_wreck(archive, strays, with_manifest):
    scatter_parity_of_another_file(archive, strays)
    if not with_manifest:
        (archive / "manifest.json").unlink()
    lose(archive, range(9))
    before = snapshot(archive)
    assert rfc("verify", archive, "--json", code=3).json["name"] == "f"
    assert "another archive" in rfc("repair", archive, code=3).err
    assert before.items() <= snapshot(archive).items()


@pytest.mark.parametrize("command", ["encode", "protect"])
@pytest.mark.parametrize("name", ["f", "renamed"])
def test_nor_does_it_put_a_whole_archive_in_doubt(command, name):
    folder = make(DATA, *SMALL, command=command).rename(f"{name}.rfc")
    os.rename("f", name)
    scatter_parity_of_another_file(folder, 1)
    (folder / "manifest.json").unlink()
    assert "unrecoverable" not in rfc("scrub", ".", code=1).out
    assert decoded(folder) == DATA
    rfc("repair", folder)
    rfc("scrub", ".")


@pytest.mark.parametrize("command", ["encode", "protect"])
def test_what_is_left_of_an_earlier_version_does_not_make_strays_of_the_parity(command):
    """As in a mirror that never deletes."""
    folder = make(DATA, "-k", 6, "-m", 20, command=command)
    shutil.copytree(folder, "mirror")
    make(OTHER, "-k", 6, "-m", 1, "--force", command="protect")
    for path in Path("mirror").iterdir():
        if not (folder / path.name).exists():
            shutil.copy(path, folder)
    shutil.rmtree("mirror")
    (folder / "manifest.json").unlink()
    assert "cannot tell which" in rfc("decode", folder, "-o", "-", code=4).err
    assert len(rfc("scrub", ".", "--json", code=(1, 3)).json["archives"]) == 2


@pytest.mark.parametrize(("k", "code"), [(1, 4), (4, 0)])
def test_nor_does_a_stray_displace_parity_that_has_lost_its_tables(k, code):
    parity = make(DATA, *SMALL, command="protect")
    shutil.copy(shard(make(OTHER, "-k", k, "-m", 1, name="g"), 0), parity / "stray")
    for path in [parity / "manifest.json", *parity.glob("checksums-*")]:
        path.unlink()
    told = rfc("repair", "f", "--json", code=code).json
    assert "cannot tell which" in told["error"] if code else told["name"] == "f"


def test_a_manifest_that_names_a_wreck_beside_a_whole_archive_settles_nothing(archive, other):
    for index in range(10):
        shutil.copy(shard(other, index), archive)
    assert rfc("decode", archive, "-o", "-", code=4).data == b""


RESAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no BOM": lambda text: text.encode("utf-16-be"),
    "indented": lambda text: json.dumps(
        json.loads(text), indent="\t", sort_keys=True, ensure_ascii=False
    ).encode(),
}


@pytest.mark.parametrize("how", RESAVED)
def test_a_manifest_saved_again_is_accepted(how):
    path = make(DATA, *SMALL, name="résumé") / "manifest.json"
    path.write_bytes(RESAVED[how](path.read_text()))
    assert rfc("verify", path).err == ""


WRONG = {
    "cut short": lambda a, _: os.truncate(a / "manifest.json", 300),
    "emptied": lambda a, _: os.truncate(a / "manifest.json", 0),
    "a list": lambda a, _: (a / "manifest.json").write_text("[]"),
    "edited": lambda a, _: (a / "manifest.json").write_text(json.dumps(manifest(a) | {"size": 5})),
    "forged size": lambda a, _: save_manifest(a, manifest(a) | {"size": 8999}),
    "forged layout": lambda a, _: save_manifest(a, manifest(a) | {"block_size": 256}),
    "forged code": lambda a, _: save_manifest(a, manifest(a) | {"seed": 1}),
    "stale": lambda a, other: shutil.copy(other / "manifest.json", a),
}


@pytest.mark.slow
@pytest.mark.parametrize("how", WRONG)
def test_a_wrong_manifest_gives_way_to_the_shards_with_a_warning(archive, other, how):
    whole = snapshot(archive)
    WRONG[how](archive, other)
    for command in (("decode", archive, "-o", "-"), ("cat", archive)):
        result = rfc(*command)
        assert result.data == DATA and "manifest.json" in result.err
    assert rfc("verify", archive, "--json", code=1).json["manifest"] == "damaged"
    rfc("repair", archive)
    assert snapshot(archive) == whole


def test_losing_the_last_parity_with_the_manifest_is_noticed(archive):
    lose(archive, [11])
    (archive / "manifest.json").unlink()
    assert rfc("verify", archive, "--json", code=1).json["missing"] == [11]


NAMES = [
    "写真 🎞.bin",
    "-rf",
    "[red]x[/red]"[:-6],
    "two\nlines",
    "\x1b[31m\x9b\u202e",
    "caf\udce9",
    "é" * 127 + "x",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES, ids=range(len(NAMES)))
def test_odd_names_come_back_and_print_as_text(name):
    Path(name).write_bytes(DATA)
    shown = rfc("encode", *SMALL, "--", name).out
    os.remove(name)
    (archive,) = os.listdir()
    for command in ("verify", "report", "decode"):
        shown += rfc(command, "--", archive).out
    shown += rfc("decode", "--", archive, code=4).err + rfc("scrub", ".").out
    assert Path(name).read_bytes() == DATA
    assert shown.replace("\n", "").isprintable() and "two\n" not in shown
    assert shown.count(name) >= 5 or not name.isprintable()
    told = rfc("verify", "--json", "--", archive).json
    assert bytes.fromhex(told.get("name_hex") or told["name"].encode().hex()) == os.fsencode(name)


@pytest.mark.parametrize("stored", [b"../../evil", b"/tmp/evil/", b"a/../../..", b"ev\0il/\0xyz"])
def test_a_stored_name_never_steers_the_output(stored):
    archive = make(DATA, *SMALL, name="n" * len(stored)).resolve()
    (archive / "manifest.json").unlink()
    for path in archive.iterdir():
        data = path.read_bytes()
        trailer = layout(data)[2]
        path.write_bytes(
            data[: trailer.start] + resealed(data[trailer].replace(b"n" * len(stored), stored))
        )
    os.makedirs("a/b/c")
    before = snapshot(".")
    rfc("decode", archive, cwd="a/b/c")
    ((name, content),) = snapshot(".").items() - before.items()
    assert (os.path.dirname(name), content) == ("a/b/c", DATA)


def test_a_symlink_as_input_means_its_target():
    Path("real").write_bytes(DATA)
    os.symlink("real", "link")
    rfc("encode", "link", *SMALL)
    assert decoded("link.rfc") == DATA


def test_no_command_writes_through_a_symlink(archive):
    Path("victim").write_text("precious")
    os.mkdir("vault")
    os.symlink("victim", "out")
    os.symlink("unborn", "dangling")
    os.symlink("vault", "linked.rfc")
    rfc("decode", archive, "-o", "dangling", code=4)
    rfc("decode", archive, "-o", "out", "--force")
    rfc("encode", "f", "-o", "linked.rfc", "--force", code=4)
    rfc("repair", archive, "--to", "linked.rfc", code=4)
    for command in (("repair", archive), ("encode", "f", *SMALL, "--force")):
        for path in (shard(archive, 0), archive / "manifest.json"):
            path.unlink()
            path.symlink_to("../victim")
        rfc(*command)
        rfc("verify", archive)
    assert Path("victim").read_text() == "precious" and Path("out").read_bytes() == DATA
    assert not os.listdir("vault") and not os.path.exists("unborn")


def test_a_folder_with_no_archive_is_refused():
    os.mkdir("empty")
    assert "no archive in empty" in rfc("verify", "empty", code=4).err
    assert "absent does not exist" in rfc("decode", "absent", code=4).err


def test_force_does_not_replace_another_program_s_manifest():
    Path("f").write_bytes(b"x")
    Path("site").mkdir()
    Path("site/manifest.json").write_text('{"name": "an app"}')
    rfc("encode", "f", "-o", "site", "--force", code=4)
    assert snapshot("site") == {"manifest.json": b'{"name": "an app"}'}
