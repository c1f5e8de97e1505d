"""2,000 seeded mixes of damage. An oracle that only searches for intact bytes judges each."""

import io
import json
import os
import random
import shutil
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.cli.app import run
from tests.support import oracle
from tests.support.archives import LIKE_A_FRAME_HEAD, layout, manifest, next_id, noise
from tests.support.command import rfc

pytestmark = pytest.mark.slow

BATCHES, MIXES = 20, 100


def in_process(*arguments):
    """The command's own code, without the start of a process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):
        return run([*arguments, "--json"]), json.loads(out.getvalue())


def installed(*arguments):
    result = rfc(*arguments, "--json", code=None)
    return result.code, result.json


def harm_bytes(chance, data):
    at, span = chance.randrange(len(data) + 1), chance.choice([1, 1, 20, 300])
    third = len(data) // 3
    return chance.choice(
        [
            data[:at],
            data[at:],
            b"",
            data + chance.randbytes(span),
            data[:at] + chance.randbytes(span) + data[at:],
            data[:at] + data[at + span :],
            data[:at] + bytes(span) + data[at + span :],
            data[:at] + chance.randbytes(span) + data[at + span :],
            bytes(40) + data[40:],
            data[:-40] + bytes(40),
            data[:third] + data[2 * third :] + data[third : 2 * third],
        ]
    )


def harm_folder(chance, folder, foreign):
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.suffix != ".json")
    if not files:
        return
    path, other = chance.choice(files), chance.choice(files)
    fresh = (
        folder
        / chance.choice(["", "sub"])
        / f"{chance.randrange(10**9)}{chance.choice(['', '.SHARD'])}"
    )
    kind = chance.choice(
        ["bytes"] * 8 + ["delete", "rename", "copy", "clobber", "stranger", "foreign", "manifest"]
    )
    if kind == "bytes":
        path.write_bytes(harm_bytes(chance, path.read_bytes()))
    elif kind == "delete":
        path.unlink()
    elif kind in ("rename", "clobber"):
        path.replace(fresh if kind == "rename" else other)
    elif kind == "copy":
        fresh.write_bytes(harm_bytes(chance, path.read_bytes()))
    elif kind == "stranger":
        fresh.write_bytes(chance.randbytes(chance.randrange(500)))
    elif kind == "foreign":
        shutil.copy(foreign, chance.choice([fresh, path]))
    elif (target := folder / "manifest.json").exists():
        target.write_bytes(harm_bytes(chance, target.read_bytes()))
        if chance.random() < 0.5:
            target.unlink()


def join_files(chance, folder):
    """One file takes in another. A repair leaves a shard in it there, if its frames are sound."""
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.suffix != ".json")
    if len(files) > 1:
        first, second = chance.sample(files, 2)
        first.write_bytes(first.read_bytes() + second.read_bytes())
        second.unlink()


@pytest.mark.parametrize("batch", range(BATCHES))
def test_no_wrong_byte_no_crash_and_no_refusal_of_what_can_be_recovered(batch, monkeypatch):
    monkeypatch.setenv("RFC_DEBUG", "1")
    monkeypatch.setattr(os, "fsync", lambda fd: None)  # no power is cut here, and disks are slow
    chance = random.Random(batch)
    k, m, degree = chance.choice([(4, 2, 4), (6, 6, 3), (9, 6, 3), (9, 9, 3), (3, 1, 3)])
    kinds = ["balanced", "paper", "disjoint"] if k == 9 else ["balanced", "paper"]
    shape = {"k": k, "m": m, "degree": degree, "construction": chance.choice(kinds)}
    shape |= {"field": chance.choice([8, 16]), "block_size": 128}
    size = chance.randrange(k * 128, k * 128 * 5)
    data = chance.choice(
        [chance.randbytes(size), chance.randbytes(size), bytes(size), b"ab" * size]
    )
    with next_id(LIKE_A_FRAME_HEAD if batch % 4 == 0 else noise(16, batch)):
        rfc_cli.encode(io.BytesIO(data), "whole", **shape)
    with next_id(noise(16, BATCHES)):
        rfc_cli.encode(io.BytesIO(data[::-1] + b"!"), "other", **shape)
    shards = [path.read_bytes() for path in sorted(Path("whole").glob("*.shard"))]
    parts = [layout(shard) for shard in shards]
    rows = oracle.generator(k, manifest("whole")["parities"], shape["field"])
    full_rank = cache(lambda alive: oracle.rank(rows, alive) == k)
    outcomes = []
    for mix in range(MIXES):
        folder = Path(shutil.copytree("whole", f"{mix}/a"))
        (folder / "sub").mkdir()
        for _ in range(chance.randint(1, 2 * (k + m))):
            harm_folder(chance, folder, "other/00000.data.shard")
        is_joined = mix % 4 == 3
        if is_joined:
            join_files(chance, folder)
        before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        heap = b"|".join(before.values())
        described = before.get(folder / "manifest.json") == Path("whole/manifest.json").read_bytes()
        recoverable = (
            described or any(s[p[2]] in heap for s, p in zip(shards, parts, strict=True))
        ) and all(
            full_rank(tuple(i for i, s in enumerate(shards) if s[parts[i][1][stripe]] in heap))
            for stripe in range(len(parts[0][1]))
        )
        command, out = installed if mix == 0 else in_process, Path(f"{mix}/out")
        code, told = command("decode", str(folder), "-o", str(out))
        assert code in ((0,) if recoverable else (0, 3, 4)), (mix, told)
        assert out.read_bytes() == data if code == 0 else not out.exists(), mix
        assert command("verify", str(folder))[0] in ((0, 1) if code == 0 else (3, 4)), mix
        assert command("repair", str(folder))[0] in ((0,) if code == 0 else (3, 4)), mix
        after = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        assert before.keys() <= after.keys(), mix
        heap_after = b"|".join(after.values())
        for shard, (_, frames, _) in zip(shards, parts, strict=True):
            assert all(shard[f] in heap_after for f in frames if shard[f] in heap), mix
        if code == 0:
            if is_joined:  # a shard that only a search had found is missed once none is needed
                assert command("repair", str(folder))[0] == 0, mix
            else:
                assert set(shards) <= set(after.values()), mix
            assert command("verify", str(folder), "--deep")[0] == 0, mix
        outcomes.append(recoverable)
        shutil.rmtree(str(mix))
    assert True in outcomes and False in outcomes
