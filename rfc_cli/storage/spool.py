"""Bytes that wait in TMPDIR until they can be written where they belong."""

import threading
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from rfc_cli.errors import reason
from rfc_cli.storage import system
from rfc_cli.storage.system import read_at, write_at

_CHUNK = 256 << 10


class SpoolError(OSError):
    hint = "Free some space there, or set TMPDIR to a folder with more."


class _Store:
    """One unnamed file that lends chunks to all spools, so any number need one descriptor."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._file: IO[bytes] | None = None
        self._made = 0
        self._free = array("I")
        self._lock = threading.Lock()

    def lend(self) -> int:
        import tempfile

        with self._lock:
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            if self._free:
                return self._free.pop()
            self._made += 1
            return self._made - 1

    def take_back(self, chunks: "array[int]") -> None:
        with self._lock:
            self._free += chunks
            if self._file and len(self._free) == self._made:
                self._file.close()
                self._file, self._made, self._free = None, 0, array("I")

    def fileno(self) -> int:
        assert self._file
        return self._file.fileno()


_store = _Store()
system.after_fork(_store.reset)


@contextmanager
def _naming_tmpdir() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        import tempfile

        where = tempfile.tempdir or "the temporary folder"
        raise SpoolError(error.errno, f"{reason(error)} in {where!s}") from error


class Spool:
    """Written front to back by one thread at a time. `clear` gives its room back."""

    def __init__(self) -> None:
        self.size = 0
        self._chunks = array("I")

    def append(self, data: bytes | memoryview) -> None:
        view = memoryview(data)
        with _naming_tmpdir():
            while view:
                if self.size == len(self._chunks) * _CHUNK:
                    self._chunks.append(_store.lend())
                inside = self.size % _CHUNK
                part, view = view[: _CHUNK - inside], view[_CHUNK - inside :]
                write_at(_store.fileno(), part, self._chunks[-1] * _CHUNK + inside)
                self.size += len(part)

    def read(self, offset: int, length: int) -> bytes:
        data = memoryview(bytearray(max(0, min(length, self.size - offset))))
        done = 0
        with _naming_tmpdir():
            while done < len(data):
                number, inside = divmod(offset + done, _CHUNK)
                part = data[done : done + _CHUNK - inside]
                if read_at(_store.fileno(), part, self._chunks[number] * _CHUNK + inside) < len(
                    part
                ):
                    raise OSError("a file was cut short")
                done += len(part)
        return data.tobytes()

    def pieces(self) -> Iterator[bytes]:
        return (self.read(offset, _CHUNK) for offset in range(0, self.size, _CHUNK))

    def clear(self) -> None:
        chunks, self._chunks, self.size = self._chunks, array("I"), 0
        _store.take_back(chunks)
