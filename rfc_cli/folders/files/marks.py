"""The note that stands while a file is being patched.

A patch moves the mtime before it can put it back. If it fails in between, the mark is what tells
our half-done work from an edit.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

from blake3 import blake3

from rfc_cli.folders.catalogue.entries import Entry, chunk_hash
from rfc_cli.folders.files.found_file import SECTOR, FoundFile
from rfc_cli.format.names import PATCHING_MARK
from rfc_cli.wording import name_bytes, name_text


@dataclass
class Mark:
    """What a file held when a patch began, and what that was to write. All are fingerprints."""

    name: str
    path: bytes
    contents: str
    """Of the recorded contents, so that the mark still fits after a move."""
    size: int | None
    """Of the file before the patch."""
    old: dict[int, str] = field(default_factory=dict)
    """By offset: each sector that was to be overwritten or cut off."""
    new: dict[int, str] = field(default_factory=dict)
    """By offset: each sector that was to be written."""
    rest: dict[int, str] = field(default_factory=dict)
    """By chunk: all its other sectors."""
    chunks: dict[int, str] = field(default_factory=dict)
    """Release 1.1 noted only a path, and the hashes of whole chunks."""

    def fits(self, entry: Entry | None) -> bool:
        if entry is None:
            return False
        return self.contents == _contents_of(entry) if self.contents else self.path == entry.path

    def note_rest(self, number: int, sectors: Mapping[int, bytes | None]) -> None:
        """After the old and new sectors of this chunk were noted."""
        self.rest[number] = self._rest_of(sectors)

    def explains(self, found: FoundFile, entry: Entry) -> bool:
        """Whether the file holds nothing but what it held then, and what we meant to write."""
        size_then = entry.size if self.size is None else self.size
        if not min(size_then, entry.size) <= found.seen.size <= max(size_then, entry.size):
            return False
        for number in range(found.seen.chunks):
            digest = found.hash(number)
            if digest and (digest == entry.hash(number) or digest.hex() == self.chunks.get(number)):
                continue
            sectors = found.sectors(number)
            if self.rest.get(number) != self._rest_of(sectors):
                return False
            for offset in sectors.keys() & (self.old.keys() | self.new.keys()):
                is_cut_short = size_then < found.seen.size < min(entry.size, offset + SECTOR)
                known = (self.old.get(offset), self.new.get(offset))
                if fingerprint(sectors[offset]) not in known and not is_cut_short:
                    return False
        return True

    def dump(self) -> bytes:
        fields = {"path": name_text(self.path), "contents": self.contents, "size": self.size}
        tables = {"old": self.old, "new": self.new, "rest": self.rest}
        return json.dumps(fields | {name: [*one.items()] for name, one in tables.items()}).encode()

    def _rest_of(self, sectors: Mapping[int, bytes | None]) -> str:
        others = (s for at, s in sectors.items() if at not in self.old and at not in self.new)
        return fingerprint(b"".join(filter(None, others)))


def new_mark(entry: Entry, size: int) -> Mark:
    name = f"{PATCHING_MARK}-{blake3(entry.path).hexdigest(8)}"
    return Mark(name, entry.path, _contents_of(entry), size)


def parse_mark(name: str, text: bytes) -> Mark | None:
    try:
        fields = json.loads(text)
        return Mark(
            name=name,
            path=name_bytes(fields["path"]),
            contents=str(fields.get("contents", "")),
            size=int(fields["size"]) if "size" in fields else None,
            **{table: dict(fields.get(table, ())) for table in ("old", "new", "rest", "chunks")},
        )
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None


def fingerprint(sector: bytes | None) -> str:
    """Empty for one that cannot be read."""
    return "" if sector is None else chunk_hash(sector)[:8].hex()


def _contents_of(entry: Entry) -> str:
    return blake3(entry.tail).hexdigest(16)
