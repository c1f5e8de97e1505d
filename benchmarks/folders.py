"""Folders of many files: protected in place beside par2 and SnapRAID, and archived beside tar."""

import os
import random
from functools import partial
from pathlib import Path

from benchmarks.commands import Match, report
from benchmarks.harness import Job, Setting, in_turn, output, remove, succeeds, table, times

PROTECT = Job(
    ["rfc", "protect", "data"],
    partial(succeeds, ["rfc", "verify", "data"]),
    partial(remove, "data.rfc"),
)
_FIND = Job(["find", "data", "-printf", "%s %T@"])


def make_files(count: int, least: int, most: int) -> None:
    """Two hundred to a subfolder."""
    draw = random.Random(0)
    for number in range(count):
        path = Path(f"data/{number // 200:04}/file-{number:07}.dat")
        if not number % 200:
            path.parent.mkdir(parents=True)
        path.write_bytes(os.urandom(draw.randint(least, most)))


def _snapraid(*command: str) -> list[str]:
    """With one data disk its parity is a copy, so it does other work than we do."""
    here = os.getcwd()
    lines = [
        f"parity {here}/raid/parity",
        *(f"content {here}/raid/{n}" for n in "ab"),
        f"data d {here}/data",
        "blocksize 4",
    ]
    Path("snapraid.conf").write_text("\n".join(lines) + "\n")
    return [
        "snapraid",
        "-c",
        "snapraid.conf",
        "--test-skip-device",
        "--test-skip-self",
        "-q",
        *command,
    ]


def protected(setting: Setting) -> None:
    make_files(30_000, 1, 12_000)

    def clear_raid() -> None:
        remove("raid")
        os.mkdir("raid")

    par2 = ["par2", "create", "-q", "-R", "-r10", "-b32000", "data.par2", "data"]
    first, theirs, raid = in_turn(
        [
            PROTECT,
            Job(par2, Path("data.par2").exists, rounds=1),
            Job(_snapraid("sync"), None, clear_raid),
        ],
        setting.rounds,
    )
    remove(*Path().glob("*.par2"))
    jobs = [
        Job(["rfc", "protect", "data"]),
        _FIND,
        Job(_snapraid("sync")),
        Job(["rfc", "verify", "data"]),
        Job(_snapraid("check")),
    ]
    again, find, raid_again, verify, raid_check = in_turn(jobs, setting.rounds)
    report(
        [
            Match("first run", first, "`par2 create -R -r10 -b32000`", theirs),
            Match("first run", first, "`snapraid sync`", raid),
            Match("nothing changed", again, "`find -printf`", find),
            Match("nothing changed", again, "`snapraid sync`", raid_again),
            Match("verify", verify, "`snapraid check`", raid_check),
        ]
    )


def million(setting: Setting) -> None:
    figures, jobs = [], [PROTECT, Job(["rfc", "protect", "data"]), Job(["rfc", "verify", "data"])]
    for count in (100_000, 1_000_000):
        make_files(count, 1, 1000)
        figures.append(in_turn([Job(job.command) for job in jobs], 1))
        catalogue = next(Path("data.rfc").glob("catalogue*")).stat().st_size
        remove("data", "data.rfc")
    names = ("first run", "nothing changed", "verify")
    table(
        ["Job", "100,000 files", "Memory", "A million", "Memory", "Time grows"],
        (
            [job, *few.cells(), *many.cells(), times(many.seconds / few.seconds)]
            for job, few, many in zip(names, *figures, strict=True)
        ),
    )
    print(f"One copy of the catalogue takes {catalogue / count:.0f} bytes a file.\n")


def archived(setting: Setting) -> None:
    make_files(30_000, 1, 12_000)

    def clear() -> None:
        remove("out")
        os.mkdir("out")

    def same(copy: str) -> bool:
        return not output(["diff", "-r", "data", copy])

    encode, pack, decode, unpack = in_turn(
        [
            Job(["rfc", "encode", "data"], None, partial(remove, "data.rfc")),
            Job(["tar", "-cf", "data.tar", "data"], None, partial(remove, "data.tar")),
            Job(
                ["rfc", "decode", "data.rfc", "-o", "out"],
                partial(same, "out"),
                partial(remove, "out"),
            ),
            Job(["tar", "-xf", "data.tar", "-C", "out"], partial(same, "out/data"), clear),
        ],
        setting.rounds,
    )
    report([Match("encode", encode, "`tar -c`", pack), Match("decode", decode, "`tar -x`", unpack)])
