"""When sources are opened anew."""

import pytest

from rfc_cli.engine.view import reopening
from rfc_cli.errors import RfcError


def test_searches_that_find_nothing_take_a_small_share_of_the_time(monkeypatch):
    clock, searches = [0.0], []

    class Shards:
        bytes_read = 0

        def is_outdated(self):
            return False

        def read(self):
            if self not in searches:  # each opening searches once, and remembers
                searches.append(self)
                clock[0] += 10
            raise RfcError("lost")

    monkeypatch.setattr(reopening, "monotonic", lambda: clock[0])
    sources = reopening.Reopening(lambda stack: Shards())
    for _ in range(100):
        clock[0] += 1
        with pytest.raises(RfcError, match="lost"):
            sources.attempt(Shards.read)
    assert len(searches) == 3
