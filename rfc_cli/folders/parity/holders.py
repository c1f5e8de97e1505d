"""Where the recorded bytes of a file can be read without any arithmetic.

That is usually the file itself. But contents count wherever they are: in a duplicate, in a file
that has come back under any name, in one that a restore has replaced, or in another folder that the
user has offered.
"""

import stat
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

from rfc_cli.folders.catalogue.entries import (
    CHUNK,
    FILE,
    HASH_SIZE,
    NO_HASH,
    Entry,
    Placement,
    Record,
    Retired,
    chunk_hash,
    kind_of,
    new_record,
    unpack,
)
from rfc_cli.folders.files.safekeeping import Safekeeping
from rfc_cli.folders.files.user_folder import WORTH_A_HINT, UserFolder
from rfc_cli.folders.files.walking import walk
from rfc_cli.folders.parity.store import Store


class _Spot(NamedTuple):
    """An offset in a file of the user's, or in one of ours."""

    folder: UserFolder | Store
    path: bytes
    offset: int


class _HashIndex:
    """Numbers by the hash of a chunk, in about 24 bytes each, since there may be many millions."""

    def __init__(self) -> None:
        self._hashes = [bytearray() for _ in range(4096)]
        self._numbers = [array("Q") for _ in range(4096)]

    def add(self, digest: bytes, number: int) -> None:
        bucket = digest[0] << 4 | digest[1] >> 4
        self._hashes[bucket] += digest
        self._numbers[bucket].append(number)

    def find(self, digest: bytes) -> Iterator[int]:
        bucket, at = digest[0] << 4 | digest[1] >> 4, -1
        while (at := self._hashes[bucket].find(digest, at + 1)) >= 0:
            if not at % HASH_SIZE:
                yield self._numbers[bucket][at // HASH_SIZE]


class Holders:
    """The files that may hold recorded contents, as they were at one moment."""

    def __init__(
        self,
        folder: UserFolder,
        store: Store,
        safekeeping: Safekeeping,
        *,
        records: Sequence[Record] = (),
        retired: Sequence[Retired] = (),
        unrecorded: Iterable[Record] = (),
        offered: Sequence[UserFolder] = (),
    ) -> None:
        """`records` have the paths that they have now. `unrecorded` are the other files."""
        self._folder, self._store, self._offered = folder, store, offered
        self._safekeeping = safekeeping
        self._records, self._unrecorded = records, unrecorded
        self._kept = {one.entry.placement: one for one in retired if one.kept_in}
        self._usual_spot = lru_cache(maxsize=8192)(self._first_usual_spot)
        self._proven: dict[tuple[Placement, int], _Spot] = {}
        """Where a chunk was found to be sound."""
        self._in_vain: set[tuple[Placement, int]] = set()
        self._found: dict[bytes, _Spot] = {}
        """By their hashes, the chunks that were read and were not where a record has them."""

    @property
    def has_other_folders(self) -> bool:
        return bool(self._offered)

    def is_retired(self, entry: Entry) -> bool:
        """Whether the parity folder has these bytes, which are no longer at their path."""
        kept = self._kept.get(entry.placement) if self._kept else None
        return kept is not None and kept.kept_in in self._store.sizes

    def may_have(self, entry: Entry, offset: int) -> bool:
        """Whether there is any file to read this byte from."""
        where = entry.placement
        return bool(self._usual_spot(entry.path, where)) or (where, offset // CHUNK) in self._proven

    def read(self, entry: Entry, offset: int, length: int) -> bytes | None:
        """A range from the likeliest place. Nothing says that it is right."""
        pieces = []
        while length > 0:
            number, inside = divmod(offset, CHUNK)
            spot, size = self._spot(entry, number), min(length, CHUNK - inside)
            if not (spot and (piece := self._read(spot, inside, size))):
                return None
            pieces.append(piece)
            offset, length = offset + size, length - size
        return b"".join(pieces)

    def expect(self, entry: Entry, offset: int, length: int) -> None:
        """Have the disk start on a range that will soon be read."""
        if length >= WORTH_A_HINT and entry.placement not in self._kept:
            self._folder.expect(entry.path, offset, length)

    def locate(self, entry: Entry, number: int) -> bool:
        """Search for a place at which a chunk passes its hash. `read` then goes there."""
        key, digest = (entry.placement, number), entry.hash(number)
        if key in self._proven:
            return True
        if digest == NO_HASH or (key in self._in_vain and digest not in self._found):
            return False
        if spot := self._sound_spot(entry, number):
            self._proven[key] = spot
        else:
            self._in_vain.add(key)
        return spot is not None

    def any_copy(self, entry: Entry, number: int) -> bytes | None:
        """A chunk of contents that need not be on record, from wherever it passes its hash."""
        spot = self._sound_spot(entry, number)
        return self._read(spot, 0, entry.span(number)[1]) if spot else None

    def _sound_spot(self, entry: Entry, number: int) -> _Spot | None:
        for spot in self._candidates(entry, number):
            found = chunk_hash(self._read(spot, 0, entry.span(number)[1]) or b"")
            if found == entry.hash(number):
                return spot
            self._found.setdefault(found, spot)  # two files may have swapped their names
        return None

    def _spot(self, entry: Entry, number: int) -> _Spot | None:
        where = entry.placement
        if proven := self._proven.get((where, number)):
            return proven
        spot = self._usual_spot(entry.path, where)
        return spot and _further(spot, number)

    def _first_usual_spot(self, path: bytes, where: Placement) -> _Spot | None:
        return next(self._usual_spots(path, where), None)

    def _usual_spots(self, path: bytes, where: Placement) -> Iterator[_Spot]:
        """Where it starts among the retired bytes, and under its own path in each folder."""
        if (kept := self._kept.get(where)) and kept.kept_in in self._store.sizes:
            yield _Spot(self._store, kept.kept_in.encode(), kept.kept_at)
        for folder in (self._folder, *self._offered) if path else ():
            status = folder.status(path)
            if status and stat.S_ISREG(status.st_mode):
                yield _Spot(folder, path, 0)

    def _candidates(self, entry: Entry, number: int) -> Iterator[_Spot]:
        """The cheapest to find come first."""
        digest = entry.hash(number)
        for spot in self._usual_spots(entry.path, entry.placement):
            yield _further(spot, number)
        if digest in self._found:
            yield self._found[digest]
        for code in self._recorded_chunks.find(digest):
            position, other_number = divmod(code, 2**32)
            other = self._recorded_entry(position)
            if (other.path, other.placement, other_number) != (entry.path, entry.placement, number):
                for spot in self._usual_spots(other.path, other.placement):
                    yield _further(spot, other_number)
        # A file of the same size is likeliest. Failing that, every file is read, once.
        while self._others and digest not in self._found:
            size = entry.size if entry.size in self._others else next(reversed(self._others))
            self._search(*self._others[size].pop())
            if not self._others[size]:
                del self._others[size]
        length = entry.span(number)[1]
        while digest not in self._found and self._replaced[length]:
            spot = self._replaced[length].pop()
            self._found.setdefault(chunk_hash(self._read(spot, 0, length) or b""), spot)
        if digest in self._found:
            yield self._found[digest]

    def _recorded_entry(self, position: int) -> Entry:
        if position < len(self._records):
            return unpack(self._records[position])
        return self._kept_entries[position - len(self._records)]

    @cached_property
    def _kept_entries(self) -> list[Entry]:
        return [one.entry for one in self._kept.values()]

    @cached_property
    def _recorded_chunks(self) -> _HashIndex:
        index = _HashIndex()
        for position in range(len(self._records) + len(self._kept)):
            entry = self._recorded_entry(position)
            for number in range(entry.chunks if entry.segment else 0):
                index.add(entry.hash(number), position * 2**32 + number)
        return index

    @cached_property
    def _others(self) -> dict[int, list[tuple[UserFolder, Entry]]]:
        """By their sizes, the unrecorded and offered files that have not been read yet."""
        listings = [(self._folder, iter(self._unrecorded))]
        listings += [(folder, map(new_record, walk(folder))) for folder in self._offered]
        files: dict[int, list[tuple[UserFolder, Entry]]] = {}
        for folder, records in listings:
            for entry in (unpack(record) for record in records if kind_of(record) == FILE):
                files.setdefault(entry.size, []).append((folder, entry))
        return files

    @cached_property
    def _replaced(self) -> dict[int, list[_Spot]]:
        """By their lengths, the chunks of replaced files that have not been read yet."""
        spots = defaultdict(list)
        for store, kept in self._safekeeping.whole_chunks():
            spots[kept.length].append(_Spot(store, kept.kept_in.encode(), kept.kept_at))
        return spots

    def _search(self, folder: UserFolder, entry: Entry) -> None:
        for number in range(entry.chunks):
            with suppress(OSError):
                digest = chunk_hash(folder.read(entry.path, *entry.span(number)))
                self._found[digest] = _Spot(folder, entry.path, number * CHUNK)

    def _read(self, spot: _Spot, offset: int, length: int) -> bytes | None:
        if isinstance(spot.folder, Store):
            data = spot.folder.read(spot.path.decode(), spot.offset + offset, length)
            return data if len(data) == length else None
        try:
            return spot.folder.read(spot.path, spot.offset + offset, length)
        except OSError:
            return None


def _further(spot: _Spot, chunks: int) -> _Spot:
    return _Spot(spot.folder, spot.path, spot.offset + chunks * CHUNK)
