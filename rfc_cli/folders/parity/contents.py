"""The recorded contents of any file, a chunk at a time, and never a wrong byte."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache

from rfc_cli.errors import UnrecoverableError
from rfc_cli.folders.catalogue.entries import (
    NO_HASH,
    Entry,
    Record,
    chunk_hash,
    placement,
    unpack,
    with_contents,
)
from rfc_cli.folders.files.bulk import BulkReader
from rfc_cli.folders.parity.expected import Expected
from rfc_cli.folders.parity.extents import Extents, range_of
from rfc_cli.folders.parity.holders import Holders
from rfc_cli.folders.parity.rebuilding import Rebuilder
from rfc_cli.folders.parity.segment import Segment
from rfc_cli.folders.parity.store import Store
from rfc_cli.folders.parity.stripes import StripeSolver
from rfc_cli.folders.parity.sweeping import Sweep
from rfc_cli.skipping import BEYOND_REPAIR, TOO_LARGE

_MOST_OPEN = 4


class LostError(UnrecoverableError):
    """Part of a file's recorded contents is nowhere to be found, and cannot be rebuilt."""

    def __init__(self, entry: Entry, why: str) -> None:
        hint = "Any copy of it, or of other lost files, helps: `rfc repair --from FOLDER`."
        super().__init__(f"cannot rebuild {entry.name}: {why}", hint)
        self.entry, self.why = entry, why


class Contents:
    """Reads recorded contents where they are sound, and rebuilds them where they are not."""

    def __init__(
        self,
        store: Store,
        holders: Holders,
        reader: BulkReader,
        segments: Mapping[int, Segment],
        records: list[Record],
        left: list[Record],
    ) -> None:
        """All that lies in the segments is among the `records`, or has `left` the folder."""
        self.holders = holders
        self._store, self._reader, self._segments = store, reader, segments
        self._records, self._left = records, left
        self._rebuilders: dict[int, Rebuilder] = {}
        self._expected = Expected(self._sweep)
        self.worked_around: set[bytes] = set()
        """The paths of which some chunk was asked for, and was not sound in its place."""
        self.extents = lru_cache(maxsize=_MOST_OPEN)(self._extents)

    def expect(self, entries: Iterable[Entry]) -> None:
        """These will be asked for, in this order. Those that are lost are then rebuilt together.

        With other folders to draw on, little may need rebuilding, and nothing tells what.
        """
        if not self.holders.has_other_folders:
            left = set(map(placement, self._left))
            whole = (e for e in entries if e.segment and e.hash(0) != NO_HASH)
            self._expected.add(e for e in whole if e.placement in left and self._is_lost(e))

    def chunk(self, entry: Entry, number: int) -> bytes:
        """Raises LostError."""
        for data in self._tries(entry, number):
            if data and entry.hash(number) in (NO_HASH, chunk_hash(data)):
                return data
        lost_whole = not self.holders.may_have(entry, 0)
        segment = self._segments[entry.segment]
        too_large = lost_whole and entry.size > segment.m * segment.slice_size
        raise LostError(entry, TOO_LARGE if too_large else BEYOND_REPAIR)

    def chunks(self, entry: Entry) -> Iterator[bytes]:
        return (self.chunk(entry, number) for number in range(entry.chunks))

    def files_with(self, keys: Collection[bytes]) -> dict[bytes, Entry]:
        """One for each `contents_key` that lies in the segments: if possible, one that is there."""
        return with_contents(self._left, keys) | with_contents(self._records, keys)

    def why_lost(self, entry: Entry, numbers: Iterable[int] | None = None) -> str | None:
        """Try these chunks of a file, or all. Returns None if each can be had."""
        try:
            for number in range(entry.chunks) if numbers is None else numbers:
                self.chunk(entry, number)
        except LostError as error:
            return error.why
        return None

    def close(self) -> None:
        self._expected.close()
        self.extents.cache_clear()
        while self._rebuilders:
            self._rebuilders.popitem()[1].close()

    def _extents(self, number: int) -> Extents:
        return Extents.of_segment(number, self._records + self._left)

    def _is_lost(self, entry: Entry) -> bool:
        """One that was edited only in part is better rebuilt by the block."""
        if self.holders.is_retired(entry) or self._has_another_name(entry):
            return False
        for number in {0, entry.chunks - 1}:
            if chunk_hash(self.holders.read(entry, *entry.span(number)) or b"") == entry.hash(
                number
            ):
                return False
        return True

    def _has_another_name(self, entry: Entry) -> bool:
        names = [one.entry for one in self.extents(entry.segment).overlapping(entry.offset, 1)]
        return any(name.path != entry.path and self.holders.may_have(name, 0) for name in names)

    def _sweep(self, number: int, wanted: list[Entry]) -> Iterator[tuple[int, memoryview]]:
        left = (entry for entry in map(unpack, self._left) if entry.segment == number)
        lost = [e for e in left if not (self.holders.is_retired(e) or self._has_another_name(e))]
        sweep = Sweep(
            self._segments[number], self.extents(number), self.holders, self._store, self._reader
        )
        return sweep.rebuild(*([range_of(e.placement) for e in own] for own in (wanted, lost)))

    def _tries(self, entry: Entry, number: int) -> Iterator[bytes | None]:
        """From the cheapest on. For a chunk with no hash, only what checksums have proven."""
        span, has_hash = entry.span(number), entry.hash(number) != NO_HASH
        if has_hash:
            yield self.holders.read(entry, *span)
            self.worked_around.add(entry.path)
            yield self._expected.read(entry, *span)
        rebuilder = self._rebuilder(entry.segment)
        yield rebuilder.read_quickly(entry, *span)
        if self.holders.locate(entry, number):
            yield self.holders.read(entry, *span)
        yield rebuilder.read_thoroughly(entry, *span, proven_only=not has_hash)

    def _rebuilder(self, number: int) -> Rebuilder:
        found = self._rebuilders.pop(number, None)
        if len(self._rebuilders) >= _MOST_OPEN:
            self._rebuilders.pop(next(iter(self._rebuilders))).close()
        if found is None:
            segment = self._segments[number]
            solver = StripeSolver(segment, self.extents(number), self.holders, self._store)
            found = Rebuilder(segment, solver)
        self._rebuilders[number] = found
        return found
