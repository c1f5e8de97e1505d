"""Making and harming protected folders."""

import os
import random
from pathlib import Path

from tests.support.archives import noise, tree
from tests.support.command import rfc

LONG_AGO = 1_600_000_000_123_456_789


def put(path, data):
    """With an mtime of its own, as files that were made at different times have."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    put.count = getattr(put, "count", 0) + 1
    os.utime(path, ns=(LONG_AGO, LONG_AGO + 3_000_000_001 * put.count))


def library(root="photos", files=100, size=60_000):
    """Ten files a subfolder, each of about that size."""
    draw = random.Random(0)
    for number in range(files):
        data = noise(draw.randrange(size // 2, size * 3 // 2), number)
        put(f"{root}/{number // 10:02}/{number:03}.jpg", data)
    return Path(root)


def states(*sources, code=None):
    return {
        one["path"]: one["state"]
        for one in rfc("verify", *sources, "--json", code=code).json["files"]
    }


def size_of(folder):
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())


def files_of(folder):
    """All that `tree` gives, but for the folders, whose mtimes follow what happens in them."""
    return {name: facts for name, facts in tree(folder).items() if facts[2] is not None}
