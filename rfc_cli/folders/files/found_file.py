"""A file that is in the folder now, read only as far as a question about it needs."""

from collections.abc import Callable

from rfc_cli.folders.catalogue.entries import Entry, chunk_hash, storable
from rfc_cli.folders.files.user_folder import UserFolder, is_read_error

SECTOR = 4096
_SEVERAL_BLOCKS = 24 << 10
_MOST_COMPARED = 4  # chunks


class FoundFile:
    """A regular file, and the hashes of those of its chunks that were read."""

    def __init__(self, folder: UserFolder, seen: Entry) -> None:
        self.seen = seen
        """As `look` gave it."""
        self.trouble: OSError | None = None
        """Why it cannot be judged: it is out of reach, or has changed since it was seen."""
        self.read_errors: set[int] = set()
        """The chunks that the disk could not give."""
        self._folder = folder
        self._without_ctime = seen._replace(ctime_ns=0)
        """A new mode or link while it is read is no edit."""
        self._hashes: dict[int, bytes | None] = {}

    def chunk(self, number: int) -> bytes | None:
        data = self._read(*self.seen.span(number))
        if data is None and not self.trouble:
            self.read_errors.add(number)
        self._hashes[number] = data and chunk_hash(data)
        return data

    def hash(self, number: int) -> bytes | None:
        if number < self.seen.chunks and number not in self._hashes:
            self.chunk(number)
        return self._hashes.get(number)

    def sectors(self, number: int) -> dict[int, bytes | None]:
        """A chunk by the offsets of its sectors, with None for each that cannot be read."""
        if number >= self.seen.chunks:
            return {}
        start, length = self.seen.span(number)
        if data := self.chunk(number):
            return {start + at: data[at : at + SECTOR] for at in range(0, length, SECTOR)}
        offsets = range(start, start + length, SECTOR)
        return {at: self._read(at, min(SECTOR, start + length - at)) for at in offsets}

    def holds(self, entry: Entry) -> bool:
        if self.seen.size != entry.size:
            return False
        return all(self.hash(number) == entry.hash(number) for number in range(entry.chunks))

    def wrong_chunks(self, entry: Entry) -> list[int]:
        return [number for number in range(entry.chunks) if self.hash(number) != entry.hash(number)]

    def mostly_matches(self, other_chunk: Callable[[int], bytes | None]) -> bool:
        """Whether most of several blocks are those of another file of its size.

        Blocks of one repeated byte are in many files, and prove nothing.
        """
        if self.seen.size < _SEVERAL_BLOCKS:
            return False
        step = -(-self.seen.chunks // _MOST_COMPARED)
        same = compared = tried = 0
        for number in sorted(range(self.seen.chunks), key=lambda number: number % step):
            other, start = other_chunk(number), self.seen.span(number)[0]
            if other and _is_blank(other):
                continue
            for offset, sector in self.sectors(number).items() if other else ():
                theirs = (other or b"")[offset - start : offset - start + SECTOR]
                if sector is not None and not _is_blank(theirs):
                    compared += len(theirs)
                    same += len(theirs) if sector == theirs else 0
            if (tried := tried + 1) == _MOST_COMPARED:
                break
        return compared >= _SEVERAL_BLOCKS // 2 and 2 * same > compared

    def ctime_now(self) -> int:
        """0 where it means nothing."""
        status = self._folder.status(self.seen.path)
        return storable(status.st_ctime_ns) if status and self.seen.ctime_ns else 0

    def _read(self, offset: int, length: int) -> bytes | None:
        if self.trouble:
            return None
        try:
            return self._folder.read_unchanged(self._without_ctime, offset, length)
        except OSError as error:
            if not is_read_error(error):
                self.trouble = error
            return None


def has_contents_of(folder: UserFolder, path: bytes, entry: Entry) -> bool:
    """Whether the file at that path has. If it cannot be read, the answer is no."""
    try:
        return FoundFile(folder, folder.look(path)).holds(entry)
    except OSError:
        return False


def _is_blank(data: bytes) -> bool:
    return data == data[:1] * len(data)
