"""Whole processes at 100+50, beside par2, zfec and cp."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import (
    Figure,
    Job,
    Setting,
    decodes_to,
    digest,
    in_turn,
    output,
    random_file,
    remove,
    succeeds,
    table,
    times,
)
from rfc_cli.field.kernel import active_kernel, available_kernels

LOST = range(0, 100, 4)


class Match(NamedTuple):
    job: str
    ours: Figure
    peer: str
    theirs: Figure

    @property
    def lead(self) -> float:
        return self.theirs.seconds / self.ours.seconds


def run(setting: Setting) -> None:
    expected = random_file("in", setting.size)
    matches = [*_encoding(setting, expected), *_reading(setting, expected)]
    table(
        ["Job", "rfc", "Memory", "Peer", "Its time", "Its memory", "rfc's speed"],
        ([m.job, *m.ours.cells(), m.peer, *m.theirs.cells(), times(m.lead)] for m in matches),
    )
    if setting.chart:
        from benchmarks.chart import draw

        bars = [(m.job, m.ours.seconds, m.peer.strip("`"), m.theirs.seconds) for m in matches]
        draw(bars, setting.size, setting.chart)


def encode_job(expected: str, *before: str) -> Job:
    return Job(
        [*before, "rfc", "encode", "in"],
        partial(decodes_to, expected, "in.rfc"),
        partial(remove, "in.rfc"),
    )


def par2_job(*before: str) -> Job:
    return Job(
        [*before, "par2", "create", "-q", "-b100", "-c50", "in.par2", "in"],
        partial(succeeds, ["par2", "verify", "-q", "in.par2"]),
        lambda: remove(*Path().glob("*.par2")),
    )


def _encoding(setting: Setting, expected: str) -> Iterable[Match]:
    def zfec_restores() -> bool:
        # One parity stands in for the first share: a decode from all 50 would take minutes.
        output(["zunfec", "-o", "out", *sorted(Path().glob("*.fec"))[1:101]])
        restored = digest("out")
        remove("out", *Path().glob("*.fec"))
        return restored == expected

    zfec = Job(["zfec", "-q", "-k", 100, "-m", 150, "in"], zfec_restores, rounds=1)
    jobs = [encode_job(expected), par2_job(), zfec]
    if "avx2" in available_kernels() and active_kernel().name != "avx2":
        jobs.append(encode_job(expected, "env", "RFC_KERNEL=avx2"))
    ours, par2, theirs, *avx2 = in_turn(jobs, setting.rounds, 2 * setting.size)
    yield Match("encode", ours, "`par2 create`", par2)
    yield from (Match("encode, AVX2 kernel", figure, "`par2 create`", par2) for figure in avx2)
    yield Match("encode", ours, "`zfec`", theirs)


def _reading(setting: Setting, expected: str) -> Iterable[Match]:
    shards = sorted(Path("in.rfc").glob("*.shard"))
    first = digest(shards[0])

    def without(lost: Iterable[int]) -> None:
        remove("out", "part.rfc")
        os.mkdir("part.rfc")
        for path in set(Path("in.rfc").iterdir()) - {shards[index] for index in lost}:
            os.link(path, f"part.rfc/{path.name}")

    def damage(lost: Iterable[int]) -> None:
        remove("in.1")
        with open("in", "r+b") as file:
            for block in lost:
                file.seek((2 * block + 1) * setting.size // 200)
                file.write(os.urandom(4096))

    def restored() -> bool:
        return digest("out") == expected

    def intact() -> bool:
        return digest("in") == expected

    decode, mend = ["rfc", "decode", "part.rfc", "-o", "out"], ["par2", "repair", "-q", "in.par2"]
    pairs = {
        ("decode, 25 data shards lost", "`par2 repair`"): (
            Job(decode, restored, partial(without, LOST)),
            Job(mend, intact, partial(damage, LOST)),
        ),
        ("repair one shard", "`par2 repair`"): (
            Job(
                ["rfc", "repair", "part.rfc", "--shard", 0],
                lambda: digest(f"part.rfc/{shards[0].name}") == first,
                partial(without, [0]),
            ),
            Job(mend, intact, partial(damage, [0])),
        ),
        ("verify", "`par2 verify`"): (
            Job(["rfc", "verify", "in.rfc"]),
            Job(["par2", "verify", "-q", "in.par2"]),
        ),
        ("decode, nothing lost", "`cp`"): (
            Job(decode, restored, partial(without, [])),
            Job(["cp", "in", "out"], restored, partial(remove, "out")),
        ),
    }
    for (job, peer), pair in pairs.items():
        ours, theirs = in_turn(pair, setting.rounds, 2 * setting.size)
        yield Match(job, ours, peer, theirs)
