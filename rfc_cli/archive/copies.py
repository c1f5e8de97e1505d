"""One stored copy of one shard, read a frame at a time."""

import threading
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from rfc_cli.discovery.files import File
from rfc_cli.format.frames import HEAD_SIZE, Framing
from rfc_cli.format.geometry import Geometry, block_length
from rfc_cli.format.records import Record, record_size
from rfc_cli.storage.place import UnreachableError


class Copy(Protocol):
    index: int
    file: File
    number: int
    """Tells apart the copies of one shard in one file."""
    faulty: bool
    """Something was seen that is not as it was written."""
    replaceable: bool
    """The file is this shard and nothing else, so a rebuilt one may take its place."""

    @property
    def unreachable(self) -> UnreachableError | None:
        """Why some of it could not be checked."""

    def read(self, frame: memoryview, stripe: int, filled: int, search: bool) -> bytes | None:
        """Fill in the frame and return its checksum, or None if no sound one is found."""


class FoundFrame(NamedTuple):
    offset: int
    shard: int
    stripe: int
    filled: int


def sound_frames(file: File, framing: Framing, end: int | None = None) -> Iterator[FoundFrame]:
    """Every frame of this archive in the file, wherever it lies."""
    for offset in file.find(framing.marker, 0, end):
        if claim := framing.claim(file.read(offset, HEAD_SIZE)):
            shard, stripe, filled, size = claim
            frame = memoryview(bytearray(size))
            if file.read_into(offset, frame) and framing.check(frame, shard, stripe, filled):
                yield FoundFrame(offset, shard, stripe, filled)


def shard_size(framing: Framing, geometry: Geometry, trailer: Record) -> int:
    """The size of a whole shard that ends with this trailer."""
    full, rest = divmod(geometry.size, geometry.stripe_size)
    frames = full * framing.pitch(trailer.index)
    if rest:
        frames += framing.size(trailer.index, block_length(framing.identity, rest))
    return record_size(trailer.terms) + frames + record_size(trailer.terms, trailer.summary)


class ShardCopy:
    number = 0

    def __init__(self, file: File, framing: Framing, geometry: Geometry, expected: Record) -> None:
        self.index = expected.index
        self.file = file
        self.replaceable = False
        self._framing = framing
        self._start = record_size(expected.terms)
        self._pitch = framing.pitch(self.index)
        # After one insertion or deletion, all that follows has moved by just this much.
        self._drift = file.size - shard_size(framing, geometry, expected)
        self._found: dict[int, int] | None = None
        self._searching = threading.Lock()
        self.faulty = self._drift != 0

    @property
    def unreachable(self) -> UnreachableError | None:
        return self.file.unreachable

    def read(self, frame: memoryview, stripe: int, filled: int, search: bool) -> bytes | None:
        home = self._start + stripe * self._pitch
        if self.file.read_into(home, frame):
            head = frame[:HEAD_SIZE].tobytes()
            if checksum := self._framing.check(frame, self.index, stripe, filled):
                if head != frame[:HEAD_SIZE].tobytes():
                    self.faulty = True
                return checksum
        if self.file.retry_at:
            return None
        self.faulty = True
        for offset in self._elsewhere(home, stripe, search):
            if self.file.read_into(offset, frame) and (
                checksum := self._framing.check(frame, self.index, stripe, filled)
            ):
                return checksum
        return None

    def _elsewhere(self, home: int, stripe: int, search: bool) -> Iterator[int]:
        if self._drift:
            yield home + self._drift
        if search:  # reads the whole file, so it waits until a stripe cannot do without it
            with self._searching:
                if self._found is None:
                    frames = sound_frames(self.file, self._framing)
                    self._found = {s.stripe: s.offset for s in frames if s.shard == self.index}
        if self._found and stripe in self._found:
            yield self._found[stripe]
