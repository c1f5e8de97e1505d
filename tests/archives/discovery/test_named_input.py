"""A verdict on an archive says nothing of the file that it was made from."""

import shutil
from pathlib import Path

import pytest

from tests.support.archives import flip, lose, make, noise, pack
from tests.support.command import SMALL, rfc

NOT_CHECKED = "checks only the archive, and not"


@pytest.fixture
def archive():
    return make(noise(50_000), *SMALL)


@pytest.mark.parametrize("command", ["verify", "repair"])
@pytest.mark.parametrize("sources", [["f"], ["./copy", "f.rfc"]])
def test_a_file_that_is_named_but_not_read_gets_a_warning(archive, command, sources):
    flip("f", 5)
    shutil.copy("f", "copy")
    assert f"{NOT_CHECKED} {sources[0]}." in rfc(command, *sources).err


def test_so_it_does_when_a_shard_is_mended(archive):
    lose(archive, [0])
    assert NOT_CHECKED in rfc("repair", "f").err


def test_shards_get_none_whether_loose_or_packed(archive):
    assert not rfc("verify", *Path(archive).iterdir()).err
    assert not rfc("verify", pack(archive, "tar")).err
