"""`cat`, and a seekable file object: ranges of the input from just the blocks that hold them."""

import io
import os
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, BinaryIO

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.losses import Reason, warn_of_reasons
from rfc_cli.archive.opening import open_archive
from rfc_cli.discovery.discover import any_shard
from rfc_cli.discovery.sources import Locations
from rfc_cli.engine.stripe import Batch
from rfc_cli.errors import UsageError, failing_to
from rfc_cli.format.description import Description
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.reading.ranges import aim, fill, read_range, sink_for, views
from rfc_cli.reading.shortage import wrong_hash
from rfc_cli.reading.stripes import StripeReader

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


_opening = partial(open_archive, first_reads=any_shard, skip_slow=True)


@dataclass(frozen=True)
class CatResult:
    offset: int
    length: int
    """Bytes written: fewer than were asked for if the input ends first."""
    bytes_read: int
    reasons: list[Reason]


def cat(
    sources: Locations,
    output: BinaryIO,
    *,
    offset: int = 0,
    length: int | None = None,
    archive_id: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
) -> CatResult:
    """Write a range of the input to a binary stream. Every block is checked on the way."""
    if offset < 0 or (length or 0) < 0:
        raise UsageError("the offset and the length cannot be negative")

    def first_reads(known: Description, absent: frozenset[int]) -> list[int]:
        spans = islice(known.geometry.spans(offset, offset + (length or 2**63)), 2)
        return [*(piece.shard for span in spans for piece in span.pieces), *known.stored]

    with _opening(sources, archive_id, Work(threads, observer), first_reads=first_reads) as archive:
        archive.require_summary()
        size = archive.summary.size
        end = max(offset, size if length is None else min(size, offset + length))
        if offset > size:
            observer.warn(f"the offset is past the end of {archive.name}, which has {size:,} bytes")
        observer.start("reading", end - offset)
        with failing_to("write the output"):
            reading = read_range(StripeReader(archive, race=True), offset, end, sink_for(output))
        if (offset, end) == (0, size) and not reading.proven:
            raise wrong_hash(archive)
        return CatResult(offset, end - offset, archive.bytes_read, warn_of_reasons(archive))


class _Raw(io.RawIOBase):
    def __init__(self, archive: Archive, stack: ExitStack) -> None:
        self._archive = archive
        self._reader = StripeReader(archive, race=True)
        self._batch = Batch(archive)
        self._position = 0
        self._stack = stack.pop_all()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = self._archive.summary.size
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: size}
        if whence not in origins or origins[whence] + offset < 0:
            raise ValueError(f"cannot seek to {offset} from {whence}")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        out, done = memoryview(buffer).cast("B"), 0
        for span in self._archive.geometry.spans(self._position, self._position + len(out)):
            aim(self._batch, [span])
            fill(self._batch, self._reader)
            for view in views(self._batch):
                out[done : done + len(view)] = view
                done += len(view)
        self._position += done
        return done

    def readall(self) -> bytes:
        rest = bytearray(max(0, self._archive.summary.size - self._position))
        self.readinto(rest)
        return bytes(rest)

    def close(self) -> None:
        self._stack.close()
        super().close()


def open(
    sources: Locations, *, archive_id: str | None = None, observer: Observer = SILENT
) -> io.BufferedReader:
    """The input as a seekable, read-only file. Reading a lost range raises UnrecoverableError."""
    with ExitStack() as stack:
        archive = stack.enter_context(_opening(sources, archive_id, Work(None, observer)))
        archive.require_summary()
        return io.BufferedReader(_Raw(archive, stack))
