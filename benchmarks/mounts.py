"""`rfc mount` beside `restic mount`, on the same data. Each job has a fresh mount."""

import os
import random
import shutil
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.commands import Match, report
from benchmarks.folders import make_files
from benchmarks.harness import Figure, Setting, digest, output, random_file, typical

_RESTIC = ["restic", "--quiet", "--no-cache", "--repo", "repo"]
_READ = 4096


class Mount(NamedTuple):
    command: list[str]
    shows: Path
    """Where the stored file or folder appears."""


Use = Callable[[Path], object]
"""Takes that path. Its time is measured."""


def _once(mount: Mount, use: Use, check: Use | None) -> Figure:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*mount.command, "mnt"], stdout=quiet, stderr=quiet) as process:
        try:
            while not (os.path.ismount("mnt") and mount.shows.exists()):
                assert process.poll() is None, mount
                time.sleep(0.02)
            started = time.perf_counter()
            use(mount.shows)
            seconds = time.perf_counter() - started
            status = Path(f"/proc/{process.pid}/status").read_text()
            assert check is None or check(mount.shows), mount
        finally:
            process.send_signal(signal.SIGINT)
    return Figure(seconds, int(status.split("VmHWM:")[1].split()[0]) << 10)


def _match(setting: Setting, job: str, mounts: list[Mount], use: Use, check: Use | None) -> Match:
    rounds = [
        [_once(mount, use, None if number else check) for mount in mounts]
        for number in range(setting.rounds)
    ]
    ours, theirs = map(typical, zip(*rounds, strict=True))
    return Match(job, ours, "`restic mount`", theirs)


def _in_order(path: Path) -> None:
    subprocess.run(["cat", path], stdout=subprocess.DEVNULL, check=True)


def _at_random(path: Path) -> list[bytes]:
    draw, size = random.Random(0), path.stat().st_size
    with path.open("rb", buffering=0) as file:
        offsets = (draw.randrange(size // _READ) * _READ for _ in range(1000))
        return [os.pread(file.fileno(), _READ, offset) for offset in offsets]


def _find(path: Path) -> list[bytes]:
    return sorted(output(["find", path, "-type", "f", "-printf", "%P %s\\n"]).splitlines())


def _tar(path: Path) -> None:
    subprocess.run(["tar", "-cf", "out.tar", "-C", path, "."], check=True)


def _restic(name: str) -> Mount:
    output([*_RESTIC, "backup", "--tag", name, name])
    return Mount([*_RESTIC, "mount"], Path("mnt/tags", name, "latest", name))


def run(setting: Setting) -> None:
    if not (shutil.which("restic") and shutil.which("fusermount3")):
        print("This suite needs restic and FUSE.\n")
        return
    os.environ["RESTIC_PASSWORD"] = "benchmark"
    os.mkdir("mnt")
    expected = random_file("in", setting.size)
    make_files(30_000, 1, 12_000, per_folder=200)
    output([*_RESTIC, "init"])
    for name in ("in", "data"):
        output(["rfc", "encode", name])
    output(["rfc", "protect", "data", "-o", "parity"])
    file = [Mount(["rfc", "mount", "in.rfc"], Path("mnt/in")), _restic("in")]
    archived = [Mount(["rfc", "mount", "data.rfc"], Path("mnt")), _restic("data")]
    protected = [Mount(["rfc", "mount", "data", "parity"], Path("mnt")), archived[1]]

    def is_whole(path: Path) -> bool:
        return digest(str(path)) == expected

    def has_those_blocks(path: Path) -> bool:
        return _at_random(path) == _at_random(Path("in"))

    def has_those_names(path: Path) -> bool:
        return _find(path) == _find(Path("data"))

    def is_the_same(path: Path) -> bool:
        return not output(["diff", "-r", "data", path])

    matches = [
        _match(setting, "read in order", file, _in_order, is_whole),
        _match(setting, "1,000 random reads", file, _at_random, has_those_blocks),
    ]
    for shard in sorted(Path("in.rfc").glob("*.shard"))[::4]:
        shard.unlink()
    matches += [
        _match(setting, "in order, a quarter of the shards lost", file, _in_order, is_whole),
        _match(setting, "`find`, of 30,000 files", archived, _find, has_those_names),
        _match(setting, "`tar c` of them", archived, _tar, is_the_same),
        _match(setting, "`tar c`, of a protected folder", protected, _tar, is_the_same),
    ]
    report(matches)
