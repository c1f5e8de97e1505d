"""Work goes by runs of many blocks, yet the block stays the unit of damage."""

import os
from collections import Counter
from itertools import groupby
from pathlib import Path

import pytest

import rfc_cli
from rfc_cli.engine import read_ahead
from tests.support.archives import decoded, flip, frames, lose, make, noise, shard, snapshot, spoil
from tests.support.command import rfc

SHAPE = ("-k", 6, "-m", 6, "--degree", 3, "--block-size", 1024)
DATA = noise(6 * 1024 * 700 + 1234)  # many batches of many stripes, and a short last one


def reads(name):
    lines = (line.split(" ", 2) for line in Path("log").read_text().splitlines())
    return [
        (Path(path).name, int(size))
        for call, size, path in lines
        if call == "read" and name in path
    ]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["encode", "protect"])
@pytest.mark.parametrize("kernel", ["numpy", "portable"])
def test_runs_write_the_bytes_that_the_slow_path_writes(command, kernel):
    folder = make(DATA, *SHAPE, command=command)
    before = snapshot(folder)
    lose(folder, [6, 7, 11] if command == "protect" else [0, 5, 7])
    rfc("repair", folder, env={"RFC_KERNEL": kernel})
    assert snapshot(folder) == before and decoded(folder) == DATA


def test_every_range_comes_back_around_scattered_damage():
    folder = make(DATA, *SHAPE)
    before = snapshot(folder)
    for stripe in (0, 42, 43, 44, 350, 699, 700):
        spoil(folder, stripe % 12, stripe)
    for offset, length in [
        (0, len(DATA)),
        (6144, 6144 * 100),
        (6000, 2_000_000),
        (4_000_000, 10**6),
    ]:
        got = rfc("cat", folder, "--offset", offset, "--length", length).data
        assert got == DATA[offset : offset + length]
    result = rfc("verify", folder, "--json", code=1).json
    assert (result["damaged"], result["spare"]) == ([0, 2, 3, 4, 6, 7, 8], 5)
    rfc("repair", folder)
    assert snapshot(folder) == before


def test_a_read_error_inside_a_run_costs_only_its_own_block(faults):
    folder = make(DATA, "-k", 2, "-m", 1, "--block-size", 1024)
    spoil(folder, 1, 99)
    spoil(folder, 1, 101)
    frame = frames(shard(folder, 0))[100]
    env = faults(eio=f"{shard(folder, 0).name}:{frame.start + 10}:{frame.start + 20}")
    result = rfc("verify", folder, "--json", env=env, code=1).json
    assert (result["status"], result["damaged"]) == ("repairable", [0, 1])
    assert rfc("decode", folder, "-o", "-", env=env).data == DATA


def test_a_check_reads_file_after_file_in_few_calls(faults):
    folder = make(DATA, *SHAPE)
    rfc("verify", folder, "--threads", 1, env=faults(log="log"))
    long = [name for name, size in reads(".shard") if size > 1000]
    assert [name for name, _ in groupby(long)] == sorted(
        path.name for path in folder.glob("*.shard")
    )
    assert max(Counter(long).values()) <= 4


def test_protect_reads_the_file_once_and_a_repair_returns_only_to_the_stripe_that_failed(faults):
    Path("film").write_bytes(DATA)
    rfc("protect", "film", *SHAPE, env=faults(log="log"))
    assert sum(size for name, size in reads("film") if name == "film") == len(DATA)
    flip("film", 1_000_000)
    os.remove("log")
    rfc("repair", "film.rfc", env=faults(log="log"))
    assert Path("film").read_bytes() == DATA
    assert sum(size for name, size in reads("film") if name == "film") < len(DATA) + 20 * 1024


def test_a_protected_file_of_more_stripes_than_tables_are_held_is_checked_to_its_end(monkeypatch):
    folder = make(DATA, *SHAPE, command="protect")
    monkeypatch.setattr("rfc_cli.archives.reading.checking.band_size", lambda k: 100)
    assert rfc_cli.verify(folder).status == "healthy"
    flip("f", len(DATA) - 1)
    result = rfc_cli.verify(folder)
    assert (result.damaged, result.spare) == ([5], 5)


@pytest.mark.parametrize("memory", [64 << 30, 256 << 20])
@pytest.mark.parametrize(
    ("count", "length"),
    [(1, 8 << 30), (100, 1 << 20), (100, 11 << 20), (150, 1 << 30), (2, 300 << 20), (5, 120 << 20)],
)
def test_read_ahead_asks_for_each_byte_once_in_time_and_within_its_room(
    monkeypatch, count, length, memory
):
    asked, steps = [0] * count, 2000

    def will_need(fd, offset, size):
        assert offset == asked[fd]
        asked[fd] += size

    monkeypatch.setattr(read_ahead, "will_need", will_need)
    monkeypatch.setattr(read_ahead, "_spare_memory", lambda: memory)
    ahead = read_ahead.ReadAhead([read_ahead.Stream(fd, 0, length) for fd in range(count)], steps)
    for step in range(1, steps + 1):
        ahead.before(step)
        assert min(asked) >= length * step // steps
        assert sum(asked) - count * length * step / steps <= min(512e6, memory / 3)
    assert asked == [length] * count


def test_no_space_stays_reserved_beyond_the_end_of_a_shard():
    Path("tree").mkdir()
    Path("tree/f").write_bytes(noise(5_000_000))
    for number in range(20):  # these make the estimate of a folder's size too high
        os.link("tree/f", f"tree/link{number}")
    rfc("encode", "tree", "-k", 2, "-m", 1)
    for path in Path("tree.rfc").glob("*.shard"):
        assert path.stat().st_blocks * 512 < path.stat().st_size + 100_000
