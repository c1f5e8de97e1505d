"""One file with two parities, which may record different contents under the same size and date."""

from pathlib import Path

import pytest

from tests.support.archives import flip, make, noise
from tests.support.command import rfc

pytestmark = pytest.mark.slow

FILE = Path("f")


def test_a_scrub_lets_them_mend_it_in_turn():
    data = noise(20_000_000)
    make(data, command="protect")
    rfc("protect", FILE, "-o", "spare.rfc")
    for _ in range(3):
        flip(FILE, 5)
        entries = rfc("scrub", ".", "--repair", "--json").json["archives"]
        assert [entry["error"] for entry in entries] == [None, None]
        assert FILE.read_bytes() == data
