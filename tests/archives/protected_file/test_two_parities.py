"""One file with two parities, which may record different contents under the same size and date."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.archives import flip, make, noise, overwrite, shard, snapshot
from tests.support.command import rfc

pytestmark = pytest.mark.slow

DATA = noise(1_000_000)
FILE = Path("f")
DISAGREE = "f.rfc records other contents"


def accept_an_edit(spare):
    """Leave the spare out of date. The edit is beyond the file's own parity, but not the spare."""
    make(DATA, command="protect")
    rfc("protect", FILE, "-o", spare, "-m", 60)
    overwrite(FILE, 0, bytes(150_000))
    rfc("protect", FILE, "--accept", FILE)
    return FILE.read_bytes()


@pytest.mark.parametrize("spare", ["a.rfc", "spare.rfc", "elsewhere/f.rfc"])
@pytest.mark.parametrize("also", ["nothing", "rot", "a lost manifest", "an old shard"])
def test_a_spare_that_is_out_of_date_does_not_undo_an_accepted_edit(spare, also):
    edited = accept_an_edit(spare)
    if also == "rot":
        flip(FILE, 500_000)
    elif also == "a lost manifest":
        os.unlink("f.rfc/manifest.json")
    elif also == "an old shard":
        shutil.copy(shard(spare, 150), "f.rfc")
    before = snapshot(Path())
    assert DISAGREE in rfc("repair", spare, code=4).err
    assert snapshot(Path()) == before
    assert DISAGREE in rfc("scrub", ".", "--repair", code=1).out
    assert FILE.read_bytes() == edited


@pytest.mark.parametrize("command", ["protect", "encode"])
@pytest.mark.parametrize(("right", "wrong"), [("spare.rfc", "f.rfc"), ("f.rfc", "spare.rfc")])
def test_the_advice_ends_the_dispute_either_way(command, right, wrong):
    make(DATA, "-o", "spare.rfc", command="protect")
    flip(FILE, 5)
    rfc(command, FILE)
    versions = {"spare.rfc": DATA, "f.rfc": FILE.read_bytes()}
    flip(FILE, 500_000)
    assert "Put the right copy in the file's place" in rfc("repair", "spare.rfc", code=4).err
    rfc("decode", right, "-o", "copy")
    os.replace("copy", FILE)
    shutil.rmtree(wrong)
    rfc("scrub", ".")
    assert FILE.read_bytes() == versions[right]


def test_a_forced_repair_goes_by_the_spare():
    accept_an_edit("spare.rfc")
    assert "--force patches the file in spite of f.rfc" in rfc("repair", "spare.rfc", code=4).err
    rfc("repair", "spare.rfc", "--force")
    assert FILE.read_bytes() == DATA


@pytest.mark.parametrize("spare", ["spare.rfc", "elsewhere/f.rfc"])
def test_a_spare_of_a_file_that_has_rotted_is_made_with_a_warning(spare):
    make(DATA, command="protect")
    assert not rfc("protect", FILE, "-o", spare).err
    make(DATA + b"more", "--force", command="protect")
    flip(FILE, 500_000)
    said = rfc("protect", FILE, "-o", spare, "--force").err
    assert DISAGREE in said
    assert f"{spare} may now protect rot" in said
    assert "`rfc decode -o PATH` on each" in said
    rfc("repair", FILE)
    assert not rfc("protect", FILE, "-o", spare, "--accept", FILE).err
    assert FILE.read_bytes() == DATA + b"more"
    rfc("scrub", ".")


def test_a_leftover_shard_starts_no_dispute_between_two_that_agree():
    edited = accept_an_edit("spare.rfc")
    shutil.copy(shard("spare.rfc", 150), "f.rfc")
    rfc("protect", FILE, "-o", "spare.rfc", "--accept", FILE)
    flip(FILE, 500_000)
    rfc("repair", "spare.rfc")
    assert FILE.read_bytes() == edited


def test_where_it_may_be_a_successor_s_last_the_spare_is_decoded_instead():
    old_shard = shard(make(b"an earlier one", "-m", 130, command="protect"), 225).rename("old")
    shutil.copytree(make(DATA, "-m", 120, "--force", command="protect"), "spare.rfc")
    old_shard.rename("f.rfc/00225.parity.shard")
    os.unlink("f.rfc/manifest.json")
    FILE.write_bytes(b"an accident")
    assert "may be another file" in rfc("repair", "spare.rfc", "--force", code=4).err
    rfc("decode", "spare.rfc", "-o", "copy")
    assert Path("copy").read_bytes() == DATA
    assert not Path("spare").exists()


@pytest.mark.parametrize(
    ("spare", "finding"),
    [("elsewhere/f.rfc", "may be your own edit"), ("spare.rfc", "may be another file")],
)
def test_an_edit_that_shows_is_no_dispute(spare, finding):
    """A spare beside the file records no path, so it might be the parity of a rotated file."""
    make(DATA, "-o", spare, command="protect")
    make(DATA + b"more", command="protect")
    assert finding in rfc("repair", spare, code=4).err


@pytest.mark.parametrize("beside", ["the same", "an earlier version"])
def test_a_spare_mends_rot_if_the_parity_beside_the_file_has_no_other_claim_to_it(beside):
    FILE.write_bytes(DATA if beside == "the same" else bytes(len(DATA)))
    os.utime(FILE, (10**9, 10**9))
    rfc("protect", FILE)
    if beside != "the same":
        FILE.write_bytes(DATA)
    rfc("protect", FILE, "-o", "spare.rfc")
    flip(FILE, 5)
    rfc("repair", "spare.rfc")
    assert FILE.read_bytes() == DATA


def test_a_scrub_lets_them_mend_it_in_turn():
    data = noise(20_000_000)
    make(data, name="old name", command="protect").rename("f.rfc")
    Path("old name").rename(FILE)
    rfc("protect", FILE, "-o", "spare.rfc")
    for _ in range(3):
        flip(FILE, 5)
        entries = rfc("scrub", ".", "--repair", "--json").json["archives"]
        assert [entry["error"] for entry in entries] == [None, None]
        assert FILE.read_bytes() == data
