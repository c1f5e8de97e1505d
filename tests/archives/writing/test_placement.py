"""Shards spread over several folders."""

import re
import shutil
from itertools import combinations
from pathlib import Path

import pytest

from tests.support import oracle
from tests.support.archives import decoded, lose, manifest, noise, snapshot
from tests.support.command import rfc

DATA = noise(50_000)


def spread(places, *options, code=0):
    Path("f").write_bytes(DATA)
    return rfc("encode", "f", *(f"--to={place}" for place in places), *options, code=code)


def shards_in(place):
    return sorted(int(path.name[:5]) for path in Path(place).glob("f.rfc/*.shard"))


def test_each_place_gets_its_share_and_a_manifest_that_names_them_all():
    spread("abcd")
    assert sorted(i for place in "abcd" for i in shards_in(place)) == list(range(150))
    homes = [
        {"location": str(Path(place, "f.rfc").absolute()), "shards": shards_in(place)}
        for place in "abcd"
    ]
    assert all(manifest(f"{place}/f.rfc")["places"] == homes for place in "abcd")
    for rest in combinations("abcd", 3):
        assert decoded(*rest) == DATA


@pytest.mark.parametrize(("places", "survive"), [("ab", 1), ("abc", 1), ("abcde", 2)])
def test_too_little_parity_is_refused_with_an_m_that_galois_confirms(places, survive):
    shape = ("-k", 30, "--survive", survive)
    refusal = spread(places, *shape, "-m", 10, code=4)
    assert [path.name for path in Path().iterdir()] == ["f"]
    spread(places, *shape, "-m", re.search(r"Use -m (\d+)", refusal.err)[1])
    rows = oracle.generator(30, manifest("a/f.rfc")["parities"])
    for rest in combinations(places, len(places) - survive):
        assert oracle.rank(rows, [i for place in rest for i in shards_in(place)]) == 30


@pytest.mark.parametrize(("places", "options"), [("aa", []), ("ab", ["--survive", 2])])
def test_places_that_cannot_do_what_is_asked_are_a_usage_error(places, options):
    spread(places, *options, code=2)


def test_one_place_names_the_rest_and_reads_none_of_them():
    spread("abcd")
    for command in (["decode", "-o", "out"], ["verify"], ["repair"]):
        result = rfc(*command, "a", code=3)
        assert all(f"/{place}/f.rfc" in result.err + result.out for place in "bcd")


def test_a_place_that_was_left_out_is_neither_written_to_nor_rebuilt_elsewhere():
    spread("abcd")
    lose("d/f.rfc", shards_in("d")[:1])
    before = snapshot(".")
    assert "--to" in rfc("repair", *"abc", code=4).err
    assert snapshot(".") == before


@pytest.mark.slow
@pytest.mark.parametrize("given", ["abc", "abcd"])
def test_a_dead_disk_is_rebuilt_on_its_replacement(given):
    spread("abcd")
    lost = snapshot("d")
    shutil.rmtree("d")
    rfc("repair", *given, "--to", "new")
    rebuilt = snapshot("new")
    assert lost.pop("f.rfc/manifest.json") != rebuilt.pop("f.rfc/manifest.json")
    assert rebuilt == lost and not Path("d").exists()
    rfc("verify", *"abc", "new")
    for place in [*"abc", "new"]:
        assert manifest(f"{place}/f.rfc")["places"][-1]["location"].endswith("/new/f.rfc")
    assert decoded(*"bc", "new") == DATA


def test_lost_shards_go_back_to_their_own_places_even_after_those_moved():
    spread("abcd")
    shutil.move("b", "mounted elsewhere")
    places = ["a", "mounted elsewhere", "c", "d"]
    before = [shards_in(place) for place in places]
    lose("mounted elsewhere/f.rfc", before[1][:2])
    shutil.rmtree("c/f.rfc")
    rfc("repair", *places)
    assert [shards_in(place) for place in places] == before
    rfc("verify", *places)


@pytest.mark.slow
def test_the_report_says_what_the_loss_of_each_place_would_mean():
    spread("abcd")
    whole = rfc("report", *"abcd", "--json").json["places"]
    assert [(p["state"], p["survives_loss"]) for p in whole] == [("present", True)] * 4
    short = rfc("report", *"abc", "--json").json["places"]
    assert [(p["state"], p["survives_loss"]) for p in short] == [
        *[("present", False)] * 3,
        ("not given", True),
    ]
    assert rfc("report", *"abc").out.count("fatal\n") == 3


def test_added_parity_goes_to_a_new_place_or_is_shared_out():
    spread("abcd")
    rfc("extend", *"abcd", "--count", 5, "--to", "e")
    assert shards_in("e") == [150, 151, 152, 153, 154]
    rfc("extend", *"abcde", "--count", 5)
    assert all(max(shards_in(place)) >= 155 for place in "abcde")
    assert rfc("verify", *"abcde", "--json").json["shards"] == 160


def test_a_repair_that_makes_one_place_indispensable_says_so():
    spread("abc")
    shutil.rmtree("b")
    assert "--to NEW" in rfc("verify", *"abc", code=1).out
    assert "/a/f.rfc would now be fatal" in rfc("repair", *"ac", "--to", "a").err


@pytest.mark.slow
@pytest.mark.parametrize("command", ["encode", "protect"])
def test_the_original_stands_for_its_archive_among_other_sources(command):
    for name in "fg":
        Path(name).write_bytes(DATA)
        rfc(command, name)
    rfc("extend", "f", "--count", 5, "--to", "more")
    assert rfc("verify", "f", "more", "--json").json["shards"] == 155
    assert "2 archives" in rfc("verify", "f", "g", code=4).err
