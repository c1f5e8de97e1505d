"""Asking the system for long runs of many files, just before they are needed.

A hard disk takes as long to move between files as to read 1.5 MB. The runs wait in the system's
cache, so they cost us no memory.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from rfc_cli.engine.runs import will_need

MOST = 480 << 20
"""Bytes that have been asked for and not yet read."""
_LONGEST_RUN = 32 << 20
_LEAD = 16  # a run is asked for when the one before has this fraction left, so the disk never idles


class Stream(NamedTuple):
    """A range of a file that is read from front to back."""

    fd: int
    offset: int
    length: int


class ReadAhead:
    """Streams that are read side by side, each at a pace in proportion to its length."""

    def __init__(self, streams: Sequence[Stream], steps: int) -> None:
        """They will be read in so many steps."""
        total = sum(stream.length for stream in streams)
        room = min(MOST, _spare_memory() // 4) if total > 1 << 20 else 0
        self._lead = 1.0 if total <= room and len(streams) > 1 else 0.0
        # Their runs begin at different times, so a little over half of each waits at any moment.
        share = room / max(total, 1) / (0.52 + 0.5 / max(len(streams), 1) + 1 / _LEAD)
        if not self._lead:
            share = min(share, _LONGEST_RUN * len(streams) / max(total, 1))
            self._lead = share / _LEAD if len(streams) > 1 else share
        self._steps = steps
        schedules = (
            self._runs(stream, share, (at + 1) / len(streams)) for at, stream in enumerate(streams)
        )
        self._schedule = heapq.merge(*schedules) if room else iter(())
        self._next = next(self._schedule, None)

    def before(self, step: int) -> None:
        """All up to this step is about to be read. Blocks while the disk has enough to do."""
        while self._next and self._next[0] <= step / self._steps + self._lead:
            will_need(*self._next[1:])
            self._next = next(self._schedule, None)

    def _runs(
        self, stream: Stream, share: float, phase: float
    ) -> Iterator[tuple[float, int, int, int]]:
        """Each with the fraction of the stream at which it starts."""
        start, run = 0, max(4096, int(share * stream.length))
        stop = stream.length if self._lead == 1 else int(run * (phase + 1 / _LEAD))
        while start < stream.length:
            if stream.length - stop < run // 8:  # too short a rest to be worth a seek
                stop = stream.length
            yield start / stream.length, stream.fd, stream.offset + start, stop - start
            start, stop = stop, stop + run


def _spare_memory() -> int:
    """What the cache can hold, on this machine and in this container."""
    limits = [4 * MOST]
    with suppress(OSError, IndexError, ValueError), open("/proc/meminfo") as lines:
        limits.append(int(lines.read().split("MemAvailable:")[1].split()[0]) << 10)
    for path in _control_files():
        with suppress(OSError, ValueError), open(path) as limit:
            limits.append(int(limit.read()))
    return min(limits)


def _control_files() -> Iterable[str]:
    """The memory limits of our control group and those above it, in either version."""
    with suppress(OSError), open("/proc/self/cgroup") as lines:
        for line in lines:
            _, controllers, group = line.rstrip().split(":", 2)
            parts = group.rstrip("/").split("/")
            for path in ("/".join(parts[:depth]) for depth in range(1, len(parts) + 1)):
                if not controllers:
                    yield f"/sys/fs/cgroup{path}/memory.max"
                elif "memory" in controllers:
                    yield f"/sys/fs/cgroup/memory{path}/memory.limit_in_bytes"
