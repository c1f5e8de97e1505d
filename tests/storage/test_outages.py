"""Servers that are busy, away for a while, or dead."""

import threading
import time
from contextlib import suppress
from email.utils import formatdate
from itertools import count
from pathlib import Path

import pytest
from werkzeug.wrappers import Response

from rfc_cli.storage.locations import open_place
from rfc_cli.storage.place import UnreachableError
from tests.support.archives import decoded, make, noise
from tests.support.command import SMALL, rfc
from tests.support.servers import s3_error, serving

pytestmark = pytest.mark.slow

DATA = noise(30_000)


def for_a_while(seconds, answer, when=lambda request: True):
    """For `interfere`: from the first request that `when` picks, all get this answer."""
    until = []

    def interfere(request):
        if not until and when(request):
            until.append(time.monotonic() + seconds)
        return answer() if until and time.monotonic() < until[0] else None

    return interfere


def is_shard(request):
    return request.path.endswith(".shard")


@pytest.mark.parametrize("answer", [(503, "SlowDown"), (429, "TooManyRequests"), (500, "Oops")])
def test_a_server_that_serves_nothing_for_three_seconds_is_waited_for(s3, answer):
    Path("f").write_bytes(DATA)
    s3.interfere = for_a_while(3, lambda: s3_error(*answer), is_shard)
    rfc("encode", "f", *SMALL, "--to", s3.root)
    s3.interfere = for_a_while(3, lambda: s3_error(*answer), is_shard)
    assert rfc("verify", s3.root, "--json").json["status"] == "healthy"


@pytest.mark.parametrize("header", [lambda: "2", lambda: formatdate(time.time() + 3, usegmt=True)])
def test_retry_after_holds_back_every_thread(web, header):
    make(DATA, "-k", 40, "-m", 20)
    place, refused_at, arrivals = open_place(f"{web.url}/f.rfc"), [], []

    def interfere(request):
        arrivals.append(time.monotonic())
        if refused_at:
            return None
        refused_at.append(arrivals[0])
        return Response(status=429, headers={"Retry-After": header()})

    web.interfere = interfere
    first = threading.Thread(target=place.entry, args=["manifest.json"])
    first.start()
    while not refused_at:
        time.sleep(0.01)
    time.sleep(1)
    assert place.entry("00001.data.shard")
    first.join()
    assert len(arrivals) == 3 and min(arrivals[1:]) >= refused_at[0] + 2


@pytest.mark.parametrize("retry_after", [None, "3600"])
def test_a_server_that_stays_busy_is_given_up_within_the_budget(s3, retry_after):
    Path("f").write_bytes(DATA)
    s3.reset()
    s3.interfere = lambda request: s3_error(503, "SlowDown", retry_after=retry_after)
    budget = {} if retry_after else {"RFC_BUSY_TIMEOUT": 2}
    result = rfc("encode", "f", *SMALL, "--to", s3.root, env=budget, code=4)
    assert "503 SlowDown" in result.err and "RFC_BUSY_TIMEOUT" in result.err
    assert len(s3.requests) == 1 or not retry_after


def test_a_dead_server_is_not_asked_for_each_file_and_is_used_when_it_is_back(web, monkeypatch):
    monkeypatch.setenv("RFC_TIMEOUT", "1")
    make(DATA, *SMALL)
    place = open_place(f"{web.url}/f.rfc")
    assert place.entry("manifest.json")
    web.interfere = lambda request: 502
    for _ in range(200):
        with pytest.raises(UnreachableError, match="502"):
            place.entry("00001.data.shard")
    assert len(web.requests) < 20
    web.reset()
    for _ in range(100):
        with suppress(UnreachableError):
            assert place.entry("00001.data.shard")
            return
        time.sleep(0.1)
    pytest.fail("the server was never tried again")


def test_a_server_that_falls_silent_during_an_upload_is_given_up(s3):
    Path("f").write_bytes(bytes(12 << 20))
    silent, over = threading.Event(), threading.Event()

    def interfere(request):
        if "partNumber" in request.args:
            silent.set()
        return silent.is_set() and over.wait(600) and 500

    s3.interfere = interfere
    result = rfc("encode", "f", "-k", 1, "-m", 1, "--to", s3.root, env={"RFC_TIMEOUT": 2}, code=4)
    over.set()
    assert "timed out" in result.err


def test_a_transfer_that_drops_after_longer_than_the_timeout_is_tried_again(monkeypatch):
    monkeypatch.setenv("RFC_TIMEOUT", "1")
    tries = count()

    def application(environ, start_response):
        start_response("200 OK", [("Content-Length", str(len(DATA)))])
        if environ["PATH_INFO"] == "/f" and next(tries) < 2:
            for at in range(8):
                time.sleep(0.2)
                yield DATA[at : at + 1]
            raise ConnectionResetError
        yield DATA

    with serving(application, front=False) as server:
        reader, buffer = open_place(server.url).open("f"), memoryview(bytearray(len(DATA)))
        assert reader.read_into(0, buffer) == len(DATA)
    assert buffer == DATA and next(tries) == 3


def test_a_part_that_was_garbled_on_its_way_is_sent_again(s3):
    data, garbled = noise(6 << 20), []

    def interfere(request):
        if request.args.get("partNumber") == "2" and not garbled:
            garbled.append(request.path)
            return s3_error(400, "BadDigest")
        return None

    Path("f").write_bytes(data)
    s3.interfere = interfere
    rfc("encode", "f", "-k", 1, "-m", 1, "--to", s3.root)
    assert garbled and decoded(s3.root) == data
