"""The contents of an old version, a chunk at a time, and never a wrong byte."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache

from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.entries import CHUNK, Entry, chunk_hash
from rfc_cli.folders.catalogue.old_versions import OldVersion
from rfc_cli.folders.files.replaced_bytes import KeptRange, ranges_in
from rfc_cli.folders.history.old_files import stored_chunk
from rfc_cli.folders.parity.contents import Contents, LostError
from rfc_cli.folders.parity.store import Store
from rfc_cli.skipping import BEYOND_REPAIR, OLD_VERSION_DAMAGED


class OldContents:
    """Reads a version from its own files, or else from whatever has the same contents."""

    def __init__(self, store: Store, catalogue: Catalogue, recorded: Contents) -> None:
        self._store, self._catalogue, self._recorded = store, catalogue, recorded
        self._ranges = lru_cache(maxsize=4)(self._read_ranges)

    def chunks(self, version: OldVersion) -> Iterator[bytes]:
        """Raises LostError."""
        return (self.chunk(version, number) for number in range(version.entry.chunks))

    def expect_recorded(self, entries: Iterable[Entry]) -> None:
        """`recorded_chunks` will be asked for these, in this order."""
        self._recorded.expect(e for e in entries if e.contents_key not in self._whole_versions)

    def recorded_chunks(self, entry: Entry) -> Iterator[bytes]:
        """Of a recorded file, from a version with the same contents if there is one.

        That spares the rebuilding, and works for a file that is too large for its parity.
        """
        twins = self._whole_versions.get(entry.contents_key, ())
        for number in range(entry.chunks):
            copies = (self._own(twin, number, b"") for twin in twins)
            sound = (data for data in copies if chunk_hash(data) == entry.hash(number))
            yield next(sound, None) or self._recorded.chunk(entry, number)

    def chunk(self, version: OldVersion, number: int) -> bytes:
        for data in self._tries(version, number):
            if chunk_hash(data) == version.entry.hash(number):
                return data
        raise LostError(version.entry, OLD_VERSION_DAMAGED if version.kept_in else BEYOND_REPAIR)

    def _tries(self, version: OldVersion, number: int) -> Iterator[bytes]:
        if version.is_whole:
            yield self._own(version, number, b"")
        if version.kept_in and version.base:
            yield self._own(version, number, b"")  # its ranges may cover this chunk
            for base in self._copies(version.base, number):
                yield self._own(version, number, base)
        yield from self._copies(version.entry.contents_key, number)
        yield self._recorded.holders.any_copy(version.entry, number) or b""

    def _own(self, version: OldVersion, number: int, base: bytes) -> bytes:
        if version.was_let_go:
            return stored_chunk(self._store, version, number)
        start, length = version.entry.span(number)
        data = bytearray(base[:length].ljust(length, b"\0"))
        for one in self._ranges(version.kept_in).get(number, ()):
            old = self._store.read(one.kept_in, one.kept_at, one.length)
            data[one.offset - start : one.offset - start + len(old)] = old
        return bytes(data)

    def _copies(self, key: bytes, number: int) -> Iterator[bytes]:
        for version in self._whole_versions.get(key, ()):
            if number < version.entry.chunks:
                yield self._own(version, number, b"")
        if (entry := self._in_segments.get(key)) and number < entry.chunks:
            with suppress(LostError):
                yield self._recorded.chunk(entry, number)

    @cached_property
    def _whole_versions(self) -> dict[bytes, list[OldVersion]]:
        versions = defaultdict(list)
        for version in self._catalogue.old:
            if version.is_whole:
                versions[version.entry.contents_key].append(version)
        return versions

    @cached_property
    def _in_segments(self) -> dict[bytes, Entry]:
        """The files with parity whose contents some version has, or borrows from."""
        old = self._catalogue.old
        keys = {one.base for one in old} | {one.entry.contents_key for one in old}
        return self._recorded.files_with(keys)

    def _read_ranges(self, names: tuple[str, ...]) -> dict[int, list[KeptRange]]:
        """By chunk."""
        ranges = defaultdict(list)
        for name in names:
            for one in ranges_in(self._store, name):
                ranges[one.offset // CHUNK].append(one)
        return ranges
