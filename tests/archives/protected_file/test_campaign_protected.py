"""1,000 seeded mixes of rot, shifts, copies, pieces and strangers around a protected file."""

import os
import random
import shutil
from functools import cache
from pathlib import Path

import pytest

import rfc_cli
from tests.archives.reading.test_campaign import harm_bytes, in_process, installed
from tests.support import oracle
from tests.support.archives import layout, manifest, next_id, noise

pytestmark = pytest.mark.slow

BATCHES, MIXES, BLOCK = 10, 100, 128


def harm(chance, data):
    for _ in range(chance.randint(0, 3)):
        data = harm_bytes(chance, data)
    return data


def shift(chance, data):
    for _ in range(chance.randint(1, 3)):
        at, span = chance.randrange(len(data)), chance.choice([1, 20, 300])
        data = data[:at] + chance.choice([chance.randbytes(span) + data[at:], data[at + span :]])
    return data


def others(chance, data):
    """Copies, pieces and strangers, by names that sort on either side of the file's."""
    found = {}
    for number in range(chance.randint(0, 3)):
        cut = chance.randrange(1, len(data))
        kinds = {
            "copy": [harm(chance, data)],
            "shifted": [shift(chance, data)],
            "piece": [data[:cut], data[cut:]],
            "stranger": [chance.randbytes(chance.choice([0, 5, len(data)]))],
        }
        kind = chance.choice(list(kinds))
        found |= {
            f"{chance.choice('az')}{number}{at}-{kind}": c for at, c in enumerate(kinds[kind])
        }
    return found


@pytest.mark.parametrize("batch", range(BATCHES))
def test_no_wrong_byte_and_no_write_to_another_file(batch, monkeypatch):
    monkeypatch.setenv("RFC_DEBUG", "1")
    monkeypatch.setattr(os, "fsync", lambda fd: None)
    chance = random.Random(batch)
    k, m, degree = chance.choice([(4, 2, 4), (6, 6, 3), (9, 6, 3), (3, 1, 3), (4, 5, 4)])
    stripes = chance.randint(2, 8)
    data = chance.randbytes(k * BLOCK * stripes)
    Path("whole").mkdir()
    Path("whole/f").write_bytes(data)
    with next_id(noise(16, batch)):
        rfc_cli.protect("whole/f", k=k, m=m, degree=degree, block_size=BLOCK)
    rows = oracle.generator(k, manifest("whole/f.rfc")["parities"], 8)
    full_rank = cache(lambda alive: oracle.rank(rows, alive) == k)
    outcomes = []
    for mix in range(MIXES):
        folder = Path(shutil.copytree("whole", str(mix)))
        fate = chance.choice(["harmed", "harmed", "shifted", "renamed", "deleted"])
        own = {"renamed": "renamed", "deleted": None}.get(fate, "f")
        files = others(chance, data)
        if own:
            files[own] = shift(chance, data) if fate == "shifted" else harm(chance, data)
        (folder / "f").unlink()
        for name, content in files.items():
            (folder / name).write_bytes(content)
            if chance.random() < 0.5:
                shutil.copystat("whole/f", folder / name)
        parities = sorted(folder.glob("f.rfc/*.parity.shard"))
        kept = chance.sample(range(m), chance.randint(m // 2, m))
        for at in set(range(m)).difference(kept):
            parities[at].unlink()
        assert all(len(layout(parities[at].read_bytes())[1]) == stripes for at in kept)

        def is_at_hand(shard, stripe, files=files, shifted=fate == "shifted"):
            """At its own offset in any file, or anywhere in a file that was only shifted."""
            at = (shard * stripes + stripe) * BLOCK
            block = data[at : at + BLOCK]
            in_place = any(content[at : at + BLOCK] == block for content in files.values())
            return in_place or (shifted and block in files["f"])

        recoverable = all(
            full_rank((*(i for i in range(k) if is_at_hand(i, s)), *(k + at for at in kept)))
            for s in range(stripes)
        )
        sources = [str(path) for path in sorted(folder.iterdir())]
        chance.shuffle(sources)
        command, out = installed if mix == 0 else in_process, Path(f"out{mix}")
        code, told = command("decode", *sources, "-o", str(out))
        assert code in ((0,) if recoverable else (0, 3)), (mix, told)
        assert out.read_bytes() == data if code == 0 else not out.exists(), mix
        assert command("verify", *sources)[0] in ((0, 1) if code == 0 else (3,)), mix
        mended, told = command("repair", *sources, "--force")
        assert mended == code, (mix, told)
        after = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
        written = {name for name in after if after[name] != files.get(name)}
        protected = Path(told["file"]).name
        assert files.keys() <= after.keys() and written <= {protected}, mix
        assert "stranger" not in protected and (code or after[protected] == data), mix
        if own == "f" and any(
            data[at : at + BLOCK] in files["f"] for at in range(0, len(data), BLOCK)
        ):
            assert protected == "f", mix
        outcomes.append(code)
    assert 0 in outcomes and (3 in outcomes or m >= k)
