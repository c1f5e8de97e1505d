"""Random renames and accidents among files that are larger than the parity, and then a restore.

SHUFFLES=FIRST-STOP runs those seeds in place of the usual sample.
"""

import os
import random
import shutil
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.folders.parity import policy
from tests.support.archives import noise, snapshot
from tests.support.folders import put

FIRST, STOP = map(int, os.environ.get("SHUFFLES", "8-150").split("-"))


def shuffle(draw):
    """Returns whether anything was overwritten or deleted."""
    paths = sorted(f"d/{name}" for name in snapshot("d"))
    one, other = draw.sample(paths, 2)
    kind = draw.choice(["swap", "swap", "swap folders", "rename", "move over", "edit", "delete"])
    if kind == "swap folders":
        one, other = "d/x", "d/y"
    if kind.startswith("swap"):
        for old, new in ((one, "d/t"), (other, one), ("d/t", other)):
            os.rename(old, new)
    elif kind == "rename":
        os.rename(one, f"{one}~")
    elif kind == "move over":
        os.rename(one, other)
    elif kind == "edit":
        put(one, noise(draw.randrange(1, 60_000), draw.random()))
    else:
        os.remove(one)
    return kind in ("move over", "edit", "delete")


def live(seed):
    draw = random.Random(seed)
    for name in (f"{folder}/{number}" for folder in "xy" for number in range(4)):
        put(f"d/{name}", noise(draw.choice([3000, 50_000, 50_000, 90_000]), f"{seed}{name}"))
    rfc_cli.protect("d")
    first, before = snapshot("d"), None
    harmed = [shuffle(draw) for _ in range(draw.randrange(1, 5))]
    if draw.random() < 0.4:
        before = rfc_cli.protect("d").run
    shuffled = snapshot("d")

    foreseen = outcome(before=before, dry_run=True)
    assert snapshot("d") == shuffled
    actions = outcome(before=before)
    assert actions == foreseen
    now = snapshot("d")
    for path, action in actions.items():
        assert now.get(path) == (first[path] if action[:2] == "re" else shuffled.get(path)), path
    # Recorded contents that were in the folder still are, and whatever was replaced is kept.
    assert set(first.values()) & set(shuffled.values()) <= set(now.values())
    kept = b"".join(path.read_bytes() for path in Path("d.rfc").glob("replaced-*"))
    assert all(data in kept for path, data in shuffled.items() if now[path] != data)
    assert any(harmed) or set(actions.values()) <= {"restored", "replaced"}
    assert now.keys() <= first.keys() | shuffled.keys()


def outcome(**options):
    try:
        return {f.path: f.action for f in rfc_cli.restore("d", force=True, **options).files}
    except rfc_cli.RfcError as error:
        return {one["path"]: one["action"] for one in error.facts["files"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(FIRST, STOP), marks=pytest.mark.slow)], ids=str
)
def test_a_forced_restore_gives_the_right_bytes_and_loses_none(seeds, monkeypatch):
    monkeypatch.setattr(policy, "ALLOWANCE", 15_000)
    for seed in seeds:
        print(seed)
        live(seed)
        shutil.rmtree("d")
        shutil.rmtree("d.rfc")
