"""A file from `rfc_cli.open`."""

import subprocess
import sys

import pytest

import rfc_cli
from tests.support.archives import noise
from tests.support.folders import put

FORK = """
import os, signal, sys, time, rfc_cli
from rfc_cli.engine.view.cache import Cache

parent, load = os.getpid(), Cache._load

def slowly(self, piece):
    time.sleep(0.5 if piece.is_unread and os.getpid() == parent else 0)
    load(self, piece)

Cache._load = slowly
with rfc_cli.open(sys.argv[1], path="f") as file:
    file.read(1 << 20)
    file.read(1 << 20)
    if not os.fork():
        signal.alarm(60)
        file.seek(0)
        os._exit(file.read() != open("d/f", "rb").read())
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.parametrize("job", [rfc_cli.encode, rfc_cli.protect])
def test_it_is_read_in_a_child_that_was_forked_while_it_read_ahead(job):
    put("d/f", noise(8 << 20))
    job("d")
    subprocess.run([sys.executable, "-c", FORK, "d.rfc"], check=True)
