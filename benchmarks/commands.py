"""Whole processes in memory, beside par2, zfec and cp."""

import os
from collections.abc import Iterable
from dataclasses import replace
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
SYNCED = ("sh", "-c", '"$@" && sync -f .', "-")
"""Goes before a peer's command, since rfc syncs what it writes."""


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
    matches = []
    for (job, peer), pair in protection_pairs(setting, expected).items():
        ours, theirs = in_turn(pair, setting.rounds, 2 * setting.size)
        matches.append(Match(job, ours, peer, theirs))
    matches += [*_encoding(setting, expected), *_reading(setting, expected)]
    report(matches)
    _verifying(setting)
    if setting.chart:
        from benchmarks.chart import draw

        bars = [
            (m.job.replace("`", ""), m.ours.seconds, m.peer.strip("`"), m.theirs.seconds)
            for m in matches
        ]
        draw(bars, setting.size, setting.chart)


def report(matches: Iterable[Match]) -> None:
    table(
        ["Job", "rfc", "Memory", "Peer", "Its time", "Its memory", "rfc's speed"],
        ([m.job, *m.ours.cells(), m.peer, *m.theirs.cells(), times(m.lead)] for m in matches),
    )


def protection_pairs(
    setting: Setting, expected: str, *before_peer: str
) -> dict[tuple[str, str], tuple[Job, Job]]:
    """The same work on both sides: ten parities for a file that stays where it is."""

    def rot() -> None:
        remove("in.1")
        before = os.stat("in")
        with open("in", "r+b") as file:
            file.seek(setting.size // 3 // 4096 * 4096)
            file.write(os.urandom(4096))
        os.utime("in", ns=(before.st_atime_ns, before.st_mtime_ns))

    def intact() -> bool:
        return digest("in") == expected

    def clear() -> None:
        remove("in.rfc")
        os.utime("in", (1e9, 1e9))

    def rot_again() -> None:
        os.utime("in", (1e9, 1e9))  # par2's repair writes a new file
        rot()

    verify = ["rfc", "verify", "in.rfc"]
    return {
        ("protect, 10% of parity", "`par2 create`"): (
            Job(["rfc", "protect", "in", "-m", 10], partial(succeeds, verify), clear),
            par2_job(*before_peer, parities=10),
        ),
        ("verify a protected file", "`par2 verify`"): (
            Job(verify),
            Job(["par2", "verify", "-q", "in.par2"]),
        ),
        ("repair one bad sector in it", "`par2 repair`"): (
            Job(["rfc", "repair", "in.rfc"], intact, rot_again),
            Job([*before_peer, "par2", "repair", "-q", "in.par2"], intact, rot),
        ),
    }


def shard_repair() -> Job:
    (first,) = Path("in.rfc").glob("00000.*")
    expected = digest(first)
    command = ["rfc", "repair", "in.rfc", "--shard", "0"]
    return Job(command, lambda: digest(first) == expected, partial(remove, first))


def encode_job(expected: str, *before: str) -> Job:
    return Job(
        [*before, "rfc", "encode", "in"],
        partial(decodes_to, expected, "in.rfc"),
        partial(remove, "in.rfc"),
    )


def par2_job(*before: str, parities: int = 50) -> Job:
    return Job(
        [*before, "par2", "create", "-q", "-b100", f"-c{parities}", "in.par2", "in"],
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
    jobs.insert(0, replace(jobs[0], command=[*jobs[0].command, "--construction", "guarded"]))
    if "avx2" in available_kernels() and active_kernel().name != "avx2":
        jobs.append(encode_job(expected, "env", "RFC_KERNEL=avx2"))
    guarded, ours, par2, theirs, *avx2 = in_turn(jobs, setting.rounds, 2 * setting.size)
    yield Match("encode", ours, "`par2 create`", par2)
    yield Match("encode, `guarded`", guarded, "`par2 create`", par2)
    yield from (Match("encode, AVX2 kernel", figure, "`par2 create`", par2) for figure in avx2)
    yield Match("encode", ours, "`zfec`", theirs)


def _reading(setting: Setting, expected: str) -> Iterable[Match]:
    shards = sorted(Path("in.rfc").glob("*.shard"))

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
            shard_repair(),
            Job(mend, intact, partial(damage, [0])),
        ),
        ("verify an archive", "`par2 verify`"): (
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


def _verifying(setting: Setting) -> None:
    remove("in.1", "out", "part.rfc", *Path().glob("*.par2"))
    output(["rfc", "encode", "in", "-o", "small.rfc", "--block-size", "4K"])
    jobs = {
        "64 KiB blocks, one thread": Job(["rfc", "verify", "in.rfc", "--threads", 1]),
        "64 KiB blocks, two threads": Job(["rfc", "verify", "in.rfc", "--threads", 2]),
        "4 KiB blocks, two threads": Job(["rfc", "verify", "small.rfc", "--threads", 2]),
    }
    figures = in_turn(list(jobs.values()), 3 * setting.rounds)
    table(
        ["Verify an archive", "Time", "Memory", "Speed"],
        (
            [name, *figure.cells(), times(figures[0].seconds / figure.seconds)]
            for name, figure in zip(jobs, figures, strict=True)
        ),
    )
