"""What is recorded of one file, folder or link, and how that is packed.

Only this module knows that, and its twin for the ordinary case, `engine/native/folders.h`.

A million entries must fit in memory, so each is held as one `bytes`, a record, and unpacked when it
is needed. Records sort as their paths do. A folder's path ends with a slash, which puts all that it
holds right after it.
"""

import os
import struct
from array import array
from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from blake3 import blake3

from rfc_cli.errors import CorruptError
from rfc_cli.folders import native
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.wording import name_text

FILE, FOLDER, LINK = range(3)
CHUNK = 1 << 20
"""Contents are hashed in pieces of this size."""
HASH_SIZE = 16
NO_HASH = bytes(HASH_SIZE)
MAX_PATH = 65535

Record = bytes
"""A packed Entry."""
Seen = bytes
"""What a walk of the folder tells of one path: the first part of its record."""

_SEEN = struct.Struct("<xB?HIIQqQq")
_FIELDS = struct.Struct(_SEEN.format + "qIIIQ")
_PLACEMENT = struct.Struct("<13xQ40xIQ")
_PLACE = struct.Struct("<IQ")
_AT_SEGMENT = _FIELDS.size - _PLACE.size
_UNKNOWN = bytes(_FIELDS.size - _SEEN.size)
_RETIRED = struct.Struct("<8sQQI")
_FORMAT_2 = struct.Struct("<xBHIIQqQIQ")
_FORMAT_2_RETIRED = 3
_LATEST = 2**63 - 1


class Field(Enum):
    """One that is read for many records at once: its offset after the path, and its type."""

    KIND = 1, "B"
    SIZE = 13, "Q"
    ADDED_IN = 53, "I"
    RECORDED_IN = 57, "I"
    SEGMENT = 61, "I"
    OFFSET = 65, "Q"


class Placement(NamedTuple):
    """Where some contents lie. All the hard links of a file have the same."""

    size: int
    segment: int
    """0 if there are no contents, or they have no parity yet."""
    offset: int


class Entry(NamedTuple):
    """A file, folder or link, as it is on record or as it was found."""

    path: bytes
    kind: int
    had_writer: bool
    """A program had it open for writing when its contents were read."""
    mode: int
    uid: int
    gid: int
    size: int
    mtime_ns: int
    inode: int
    ctime_ns: int
    """From just before its contents were last found to be these, or 0."""
    birth_ns: int
    """0 unless, with the inode number, it tells this file from all others."""
    added_in: int
    """The number of the run that added it."""
    recorded_in: int
    """That of the run that recorded these contents, or 0 if that is not known.

    A move leaves it as it is, unless it is to a name that another file has had.
    """
    segment: int
    offset: int
    tail: bytes
    """The hash of each chunk, or the target of a link."""

    @property
    def name(self) -> str:
        return shown(self.path)

    @property
    def has_contents(self) -> bool:
        return self.kind == FILE and self.size > 0

    @property
    def placement(self) -> Placement:
        return Placement(self.size, self.segment, self.offset)

    @property
    def chunks(self) -> int:
        return chunks_in(self.size)

    @property
    def contents_key(self) -> bytes:
        """The same for all files with these contents: their last hash, then one over all."""
        return self.tail[-HASH_SIZE:] + chunk_hash(self.tail)

    def hash(self, number: int) -> bytes:
        return self.tail[number * HASH_SIZE : (number + 1) * HASH_SIZE]

    def span(self, number: int) -> tuple[int, int]:
        """The offset and length of a chunk."""
        return number * CHUNK, min(CHUNK, self.size - number * CHUNK)

    def same_mode_and_owner(self, other: "Entry") -> bool:
        return (self.mode, self.uid, self.gid) == (other.mode, other.uid, other.gid)

    def same_contents(self, other: "Entry") -> bool:
        return (self.kind, self.size, self.tail) == (other.kind, other.size, other.tail)

    def is_same_file(self, other: "Entry") -> bool:
        """Whether that is proven. An inode number alone is used again, or is the same for all."""
        return self.birth_ns != 0 and (self.inode, self.birth_ns) == (other.inode, other.birth_ns)

    def with_contents_of(self, other: "Entry") -> "Entry":
        """This name, mode, owner and inode, with all that is recorded of the other's contents."""
        return other._replace(
            path=self.path,
            mode=self.mode,
            uid=self.uid,
            gid=self.gid,
            inode=self.inode,
            birth_ns=self.birth_ns,
        )

    def no_more_open_than(self, other: "Entry | None") -> "Entry":
        return self._replace(mode=self.mode & other.mode) if other else self

    def placed_at(self, segment: int, offset: int, hashes: bytes) -> "Entry":
        return tuple.__new__(Entry, (*self[:-3], segment, offset, hashes))

    def in_runs(self, added_in: int, recorded_in: int) -> "Entry":
        return tuple.__new__(Entry, (*self[:-5], added_in, recorded_in, *self[-3:]))

    def pack(self) -> Record:
        return self.path + _FIELDS.pack(*self[1:-1]) + self.tail


class Retired(NamedTuple):
    """Contents that have left the folder. Their segment needs them, to mend their neighbours."""

    entry: Entry
    """The file as it was. A large one is retired in pieces, each with its own size and hashes."""
    run: int
    """The number of the run that let it go."""
    start: int = 0
    """Where this piece lay in its file."""
    kept_in: str = ""
    """The file in the parity folder that has these bytes, if any has."""
    kept_at: int = 0

    def piece(self, first: int, stop: int) -> "Retired":
        """Some of its chunks, kept nowhere yet."""
        whole, skipped = self.entry, first * CHUNK
        part = whole._replace(
            size=min(stop * CHUNK, whole.size) - skipped,
            offset=whole.offset + skipped,
            tail=whole.tail[first * HASH_SIZE : stop * HASH_SIZE],
        )
        return Retired(part, self.run, self.start + skipped)

    def pack(self) -> bytes:
        tag = bytes.fromhex(self.kept_in.removeprefix("retired-").removesuffix(".bin"))
        return _RETIRED.pack(tag, self.kept_at, self.start, self.run) + self.entry.pack()


def retired_name(tag: bytes) -> str:
    """That of a file for retired bytes, from 8 random ones."""
    return f"retired-{tag.hex()}.bin"


def unpack(record: Record) -> Entry:
    at = record.index(0)
    fields = (record[:at], *_FIELDS.unpack_from(record, at), record[at + _FIELDS.size :])
    return tuple.__new__(Entry, fields)


def parse_entry(item: bytes) -> Entry:
    """As `unpack`, for bytes from a file. Raises CorruptError."""
    _require_fields(item, _FIELDS)
    return unpack(item)


def parse_retired(item: bytes) -> Retired:
    entry = parse_entry(item[_RETIRED.size :])
    tag, kept_at, start, run = _RETIRED.unpack_from(item)
    return Retired(entry, run, start, retired_name(tag) if any(tag) else "", kept_at)


def parse_format_2(item: bytes) -> Entry | Retired:
    """That format has no runs, so each of its segments stands for one."""
    at = _require_fields(item, _FORMAT_2)
    kind, mode, uid, gid, size, mtime_ns, inode, segment, offset = _FORMAT_2.unpack_from(item, at)
    path, tail = item[:at], item[at + _FORMAT_2.size :]
    seen = (mode, uid, gid, size, mtime_ns, inode)
    entry = Entry(path, kind, False, *seen, 0, 0, segment, 0, segment, offset, tail)
    if kind != _FORMAT_2_RETIRED:
        return entry
    nameless = entry._replace(path=b"", kind=FILE, inode=0)
    return Retired(nameless, run=0, kept_in=name_text(path), kept_at=inode)


def _require_fields(item: bytes, fields: struct.Struct) -> int:
    at = item.find(0)
    if not 0 <= at <= min(MAX_PATH, len(item) - fields.size):
        raise CorruptError("a record is cut short")
    return at


def pack_seen(path: bytes, kind: int, status: os.stat_result, *, with_ctime: bool) -> Seen:
    mode, inode, _, _, uid, gid, size = status[:7]
    if kind == FOLDER:
        size = 0
    mtime_ns = storable(status.st_mtime_ns)
    ctime_ns = storable(status.st_ctime_ns) if with_ctime and kind == FILE and size else 0
    inode %= 2**64
    return path + _SEEN.pack(kind, False, mode & 0o7777, uid, gid, size, mtime_ns, inode, ctime_ns)


def looked_at(path: bytes, fields: tuple[int, ...], *, with_ctime: bool, with_birth: bool) -> Entry:
    """As `file_entry`, from the native call's mode, owner, group, size, mtime, inode, ctime and
    birth time. It has no writer, and no runs yet."""
    ctime_ns, birth_ns = fields[6] if with_ctime else 0, fields[7] if with_birth else 0
    return tuple.__new__(
        Entry, (path, FILE, False, *fields[:6], ctime_ns, birth_ns, 0, 0, 0, 0, b"")
    )


def file_entry(
    path: bytes,
    status: os.stat_result,
    ctime_ns: int,
    birth_ns: int,
    *,
    had_writer: bool,
) -> Entry:
    """For a regular file whose contents are not known yet."""
    mode, inode, _, _, uid, gid, size = status[:7]
    seen = (mode & 0o7777, uid, gid, size, storable(status.st_mtime_ns), inode % 2**64)
    times = (storable(ctime_ns), storable(birth_ns))
    return tuple.__new__(Entry, (path, FILE, had_writer, *seen, *times, 0, 0, 0, 0, b""))


is_as_seen = bytes.startswith
"""Takes a record and what was seen. It is never true of a file that had a writer."""


def new_record(seen: Seen, target: bytes = b"") -> Record:
    """For a path whose contents are not known yet."""
    return seen + _UNKNOWN + target


def without_contents(entry: Entry) -> Entry:
    """As a walk would see it."""
    seen = entry._replace(had_writer=False, ctime_ns=0, birth_ns=0, added_in=0, recorded_in=0)
    return seen.placed_at(0, 0, b"")


def storable(time_ns: int) -> int:
    """The nearest time that a record can hold, which is from 1677 to 2262."""
    if -_LATEST < time_ns < _LATEST:
        return time_ns
    return _LATEST if time_ns > 0 else -_LATEST


def path_of(record: Record | Seen) -> bytes:
    return record[: record.index(0)]


def kind_of(record: Record | Seen) -> int:
    return record[record.index(0) + 1]


def placement(record: Record) -> Placement:
    """All that most passes over the catalogue need. A link's size is that of its target."""
    return tuple.__new__(Placement, _PLACEMENT.unpack_from(record, record.index(0)))


def column(records: list[Record], field: Field) -> "array[int]":
    """That field of each."""
    offset, code = field.value
    if calls := native.for_records():
        return array(code, calls.gather_field(records, offset, struct.calcsize(code)))
    read = struct.Struct(f"<{code}").unpack_from
    return array(code, (read(record, record.index(0) + offset)[0] for record in records))


def chunks_of(records: Iterable[Record]) -> Iterator[tuple[bytes, int, int, bytes]]:
    """The path, offset, length and hash of each, for those records that lie in a segment."""
    for record in records:
        at = record.index(0)
        size, segment, _ = _PLACEMENT.unpack_from(record, at)
        if segment and size <= CHUNK:
            yield record[:at], 0, size, record[-HASH_SIZE:]
        elif segment:
            entry = unpack(record)
            for number in range(entry.chunks):
                yield entry.path, *entry.span(number), entry.hash(number)


def placed_record(record: Record, segment: int, offset: int, hashes: bytes) -> Record:
    """As `Entry.placed_at`, without unpacking it. Given no hashes, it keeps its own."""
    at = record.index(0) + _AT_SEGMENT
    return record[:at] + _PLACE.pack(segment, offset) + (hashes or record[at + _PLACE.size :])


def with_contents(records: Iterable[Record], keys: Collection[bytes]) -> dict[bytes, Entry]:
    """A recorded file for each `contents_key` of these that one has. Few records are unpacked."""
    endings = {key[:HASH_SIZE] for key in keys}
    likely = (
        unpack(record) for record in (records if keys else ()) if record[-HASH_SIZE:] in endings
    )
    return {e.contents_key: e for e in likely if e.segment and e.contents_key in keys}


def chunks_in(size: int) -> int:
    return -(-size // CHUNK)


def chunk_hash(data: bytes) -> bytes:
    return blake3(data).digest(HASH_SIZE)
