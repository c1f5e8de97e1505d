"""Timing whole processes in turn, checking what they did, and printing tables."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import IO, NamedTuple

from blake3 import blake3

MIB = 1 << 20
Command = Sequence[str | int | Path]


@dataclass(frozen=True)
class Setting:
    """A suite runs inside an empty folder of its own."""

    size: int
    rounds: int
    disk: Path
    chart: Path | None


class Figure(NamedTuple):
    seconds: float
    peak: int
    """Bytes of resident memory."""

    def cells(self) -> list[str]:
        return [seconds(self.seconds), f"{self.peak / 1e6:.0f} MB"]


@dataclass(frozen=True)
class Job:
    command: Command
    check: Callable[[], bool] | None = None
    """Whether the run produced the right result. None if exit code 0 is the whole result."""
    prepare: Callable[[], object] = lambda: None
    rounds: int | None = None
    """Set for a job so slow that it runs less often than the others."""


def _environment() -> dict[str, str]:
    here = str(Path(sys.executable).parent)
    return os.environ | {"PATH": here + os.pathsep + os.environ["PATH"]}


def timed(command: Command) -> Figure:
    launcher = [sys.executable, "-S", str(Path(__file__).with_name("launcher.py"))]
    done = subprocess.run(
        [*launcher, *map(str, command)], capture_output=True, text=True, env=_environment()
    )
    if done.stdout.split()[:1] != ["0"]:
        raise SystemExit(f"failed: {' '.join(map(str, command))}\n{done.stderr}")
    _, elapsed, peak = done.stdout.split()
    return Figure(float(elapsed), int(peak) * 1024)


def output(command: Command) -> bytes:
    arguments = list(map(str, command))
    return subprocess.run(arguments, capture_output=True, check=True, env=_environment()).stdout


def succeeds(command: Command) -> bool:
    arguments = list(map(str, command))
    return not subprocess.run(arguments, capture_output=True, env=_environment()).returncode


def in_turn(jobs: Sequence[Job], rounds: int, warm: int = 0) -> list[Figure]:
    """Median times and highest peaks. Taking turns spreads a slow spell over all the jobs.

    Before each run `warm` bytes are written and freed: a virtual machine pays dearly for the first
    touch of a page, and that cost would fall on whichever job came first.
    """
    samples: list[list[Figure]] = [[] for _ in jobs]
    for number in range(rounds):
        for job, figures in zip(jobs, samples, strict=True):
            if number >= (job.rounds or rounds):
                continue
            job.prepare()
            if warm:
                with open("warm", "wb") as file:
                    file.writelines([bytes(MIB)] * (warm // MIB))
                remove("warm")
            figures.append(timed(job.command))
            if job.check and not job.check():
                raise SystemExit(f"wrong result: {' '.join(map(str, job.command))}")
    return list(map(typical, samples))


def typical(runs: Sequence[Figure]) -> Figure:
    """Their median time and highest peak."""
    return Figure(median(run.seconds for run in runs), max(run.peak for run in runs))


def calls_in_turn(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The median seconds of each call, repeated for a tenth of a second in every round."""
    samples: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, times in zip(calls, samples, strict=True):
            started, count = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - started) < 0.1 or not count:
                call()
                count += 1
            times.append(elapsed / count)
    return list(map(median, samples))


def random_file(path: str | Path, size: int) -> str:
    """Returns its digest."""
    stream = blake3(os.urandom(16))
    with open(path, "wb") as file:
        for at in range(0, size, 16 * MIB):
            file.write(stream.digest(min(16 * MIB, size - at), seek=at))
    return digest(path)


def digest(path: str | Path) -> str:
    with open(path, "rb") as file:  # mapping a sparse file would fill it, in a tmpfs
        return _digest(file)


def _digest(stream: IO[bytes]) -> str:
    hasher = blake3()
    while chunk := stream.read(MIB):
        hasher.update(chunk)
    return hasher.hexdigest()


def decodes_to(expected: str, *sources: str | Path) -> bool:
    command = ["rfc", "decode", "-q", *map(str, sources), "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=_environment()) as decode:
        assert decode.stdout
        found = _digest(decode.stdout)
    return not decode.returncode and found == expected


def remove(*paths: str | Path) -> None:
    for path in map(Path, paths):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def seconds(value: float) -> str:
    return f"{value:.3f} s" if value < 0.2 else f"{value:.2f} s" if value < 20 else f"{value:.0f} s"


def times(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 3 else 1 if ratio < 20 else 0}f}\N{MULTIPLICATION SIGN}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """In Markdown, ready for docs/performance.md."""
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)
    print()
