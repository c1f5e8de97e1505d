"""Reading a file back, to learn whether it holds what was written to it."""

import errno
from collections.abc import Iterator
from contextlib import closing, suppress

from xxhash import xxh3_128

from rfc_cli.storage.place import Place

_END = 4096
_RUN = 2 << 20


class NotAsWrittenError(OSError):
    hint = "Its server or disk loses data. Write somewhere else until that is mended."

    def __init__(self) -> None:
        super().__init__(errno.EIO, "it reads back differently from what was written")


class Written:
    """What is remembered of a file's bytes: both ends, and if `whole`, a hash of them all."""

    def __init__(self, *, whole: bool) -> None:
        self.size = 0
        self._first = self._last = b""
        self._hash = xxh3_128() if whole else None

    def add(self, data: bytes | memoryview) -> None:
        self._first += bytes(data[: _END - len(self._first)])
        self._last = (self._last + bytes(data[-_END:]))[-_END:]
        self.size += len(data)
        if self._hash:
            self._hash.update(data)

    def check(self, place: Place, name: str) -> None:
        with suppress(FileNotFoundError):
            if self._is_all_in(place, name) if self._hash else self._has_ends_in(place, name):
                return
        raise NotAsWrittenError

    def _is_all_in(self, place: Place, name: str) -> bool:
        assert self._hash
        place.drop_cache(name)
        found = xxh3_128()
        for run in read_runs(place, name, 0, self.size + 1):
            found.update(run)
        return found.digest() == self._hash.digest()

    def _has_ends_in(self, place: Place, name: str) -> bool:
        """Asking for one byte more also shows that the size is right."""
        last = b"".join(read_runs(place, name, self.size - len(self._last), self.size + 1))
        if last != self._last:
            return False
        return self.size <= _END or b"".join(read_runs(place, name, 0, _END)) == self._first


def read_runs(place: Place, name: str, start: int, end: int) -> Iterator[bytes]:
    """A range of a file, as far as the file goes."""
    with closing(place.open(name)) as reader:
        for offset in range(start, end, _RUN):
            run = memoryview(bytearray(min(_RUN, end - offset)))
            count = reader.read_into(offset, run)
            yield run[:count].tobytes()
            if count < len(run):
                return
