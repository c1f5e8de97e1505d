"""A scrub that meets two versions of an archive in the same places."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import flip, make, noise, snapshot
from tests.support.command import SMALL, rfc


def test_a_scrub_does_not_choose_between_versions_that_claim_the_same_places():
    spread = ("-k", 4, "-m", 4, "--to", "one", "--to", "two", "--force")
    make(b"the old one", *spread)
    shutil.copytree("two", "backup")
    make(b"the new one", *spread)
    new_id = rfc("verify", "one", "two", "--json").json["id"][:8]
    shutil.rmtree("two")
    os.rename("backup", "two")
    before = snapshot(Path())
    assert f"--id {new_id}" in rfc("scrub", "--repair", "one", "two", code=1).out
    assert snapshot(Path()) == before
    shutil.rmtree("two/f.rfc")
    rfc("scrub", "--repair", "one", "two")
    assert rfc("cat", "one", "two").data == b"the new one"


def test_nor_if_too_little_of_the_later_version_lies_in_the_places_that_it_is_given():
    shape = ("-k", 4, "-m", 5, "--force")
    make(b"the old one", *shape, "--to=one", "--to=two", "--to=three")
    make(b"the new one", *shape, "--to=one", "--to=four", "--to=five")
    before = snapshot(Path())
    rfc("scrub", "--repair", "one", "two", "three", code=3)
    assert snapshot(Path()) == before


@pytest.fixture
def generations():
    """Three places, each with old.rfc, which was f.rfc, and with a new f.rfc."""
    places = ("one", "two", "three")
    spread = ("-k", 4, "-m", 5, *(f"--to={place}" for place in places))
    make(b"the old one", *spread)
    for place in places:
        os.rename(f"{place}/f.rfc", f"{place}/old.rfc")
    make(b"the new one", *spread)
    return places


def test_it_mends_both_if_one_has_moved_out_of_those_places(generations):
    before = snapshot(Path("one"))
    for name in ("old.rfc", "f.rfc"):
        min(Path("one", name).glob("*.shard")).unlink()
    rfc("scrub", "--repair", *generations)
    assert snapshot(Path("one")) == before


def test_a_new_disk_is_for_the_version_that_has_stayed_in_its_places(generations):
    before = snapshot(Path("two/f.rfc"))
    min(Path("one/old.rfc").glob("*.shard")).unlink()  # which gives it the first turn
    shutil.rmtree("two")
    os.mkdir("two")
    assert "--to NEW.rfc" in rfc("scrub", "--repair", *generations, code=1).out
    rfc("repair", "one/old.rfc", "three/old.rfc", "--to", "two/old.rfc")
    assert snapshot(Path("two/f.rfc")) == before
    for name in ("old.rfc", "f.rfc"):
        min(Path("two", name).glob("*.shard")).unlink()
    rfc("scrub", "--repair", *generations)
    assert snapshot(Path("two/f.rfc")) == before


def test_it_does_not_choose_between_parity_and_conflict_copies_of_an_earlier_one():
    parity = make(noise(9000), *SMALL, command="protect")
    earlier = {path: path.read_bytes() for path in parity.iterdir()}
    flip("f", 5)
    rfc("protect", "f", "--accept", "f")
    for path, data in earlier.items():
        path.with_suffix(f".sync-conflict{path.suffix}").write_bytes(data)
    edited = Path("f").read_bytes()
    assert "--id" in rfc("scrub", "--repair", ".", code=1).out
    assert Path("f").read_bytes() == edited


def test_a_scrub_does_not_choose_among_archives_that_have_lost_their_manifest():
    ids = []
    for data in (b"the old one", b"the new one"):
        folder = make(data, *SMALL, "--force")
        ids.append(rfc("verify", folder, "--json").json["id"])
        os.makedirs("both.rfc", exist_ok=True)
        for shard in folder.glob("*.shard"):
            os.rename(shard, f"both.rfc/{shard.name.replace('.', f'.{ids[-1][:8]}.', 1)}")
    Path("both.rfc/manifest.json").write_text("x")
    told = rfc("scrub", "--repair", "both.rfc", code=1).out
    assert all(f"--id {one[:8]}" in told for one in ids)
    assert Path("both.rfc/manifest.json").read_text() == "x"
    rfc("repair", "both.rfc", "--id", ids[1][:8])
    rfc("scrub", "--repair", "both.rfc", code=None)
    assert rfc("cat", "both.rfc").data == b"the new one"
