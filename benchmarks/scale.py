"""Ten times the input, and a real disk."""

import contextlib
import os
import tempfile
from dataclasses import replace
from functools import partial

from benchmarks.commands import SYNCED, encode_job, par2_job
from benchmarks.harness import (
    Job,
    Setting,
    decodes_to,
    digest,
    in_turn,
    random_file,
    remove,
    table,
    times,
)
from rfc_cli.wording import amount


def tenfold(setting: Setting) -> None:
    """The input is sparse, and the decode goes nowhere, so that only the archive needs room."""
    figures = []
    sizes = (setting.size, 10 * setting.size)
    for size in sizes:
        with open("in", "wb") as file:
            file.truncate(size)
        sound, clear = partial(decodes_to, digest("in"), "in.rfc"), partial(remove, "in.rfc")
        plain = ["dd", "if=/dev/zero", "of=in.rfc", "bs=64k", f"count={size * 3 // 2 >> 16}"]
        jobs = [
            Job(plain, partial(os.path.isfile, "in.rfc"), clear),
            Job(["rfc", "encode", "in"], sound, clear),
            # These two check the archive themselves, and a failure shows in their exit code.
            Job(["rfc", "verify", "in.rfc"]),
            Job(["rfc", "decode", "in.rfc", "-o", os.devnull]),
        ]
        figures.append(in_turn(jobs, min(3, setting.rounds)))
        remove("in", "in.rfc")
    names = ("`dd`, writing as much as encode", "encode", "verify", "decode")
    table(
        ["Job", amount(sizes[0]), "Memory", amount(sizes[1]), "Memory", "Time grows"],
        (
            [job, *small.cells(), *large.cells(), times(large.seconds / small.seconds)]
            for job, small, large in zip(names, *figures, strict=True)
        ),
    )


def disk(setting: Setting) -> None:
    """rfc syncs what it writes, so the peers are followed by a sync."""
    with tempfile.TemporaryDirectory(dir=setting.disk) as folder, contextlib.chdir(folder):
        expected = random_file("in", setting.size)

        def settled(job: Job) -> Job:
            def prepare() -> None:
                job.prepare()
                os.sync()

            return replace(job, prepare=prepare)

        def copied() -> bool:
            return digest("out") == expected

        clear = partial(remove, "out")
        jobs = [
            encode_job(expected),
            par2_job(*SYNCED),
            Job(["rfc", "decode", "in.rfc", "-o", "out"], copied, clear),
            Job([*SYNCED, "cp", "--reflink=never", "in", "out"], copied, clear),
        ]
        encode, par2, decode, copy = in_turn(list(map(settled, jobs)), setting.rounds)
    table(
        ["Job", "rfc", "Peer, then sync", "Its time", "rfc's speed"],
        (
            [job, ours.cells()[0], peer, theirs.cells()[0], times(theirs.seconds / ours.seconds)]
            for job, ours, peer, theirs in (
                ("encode", encode, "`par2 create`", par2),
                ("decode", decode, "`cp`", copy),
            )
        ),
    )
