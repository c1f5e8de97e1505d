"""One file of a view as a Python file object."""

import io
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from rfc_cli.engine.view.view import Node, View

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class RangeFile(io.RawIOBase):
    """A seekable, read-only file over a function that takes an offset and a length."""

    def __init__(
        self,
        read: Callable[[int, int], bytes | bytearray],
        size: int,
        close: Callable[[], None] | None = None,
    ) -> None:
        self._read, self._size, self._close = read, size, close
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        if whence not in origins or origins[whence] + offset < 0:
            raise ValueError(f"cannot seek to {offset} from {whence}")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        out = memoryview(buffer).cast("B")
        data = self._take(len(out))
        out[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return bytes(self._take(self._size))

    def close(self) -> None:
        if self._close and not self.closed:
            self._close()
        super().close()

    def _take(self, most: int) -> bytes | bytearray:
        data = self._read(self._position, max(0, min(most, self._size - self._position)))
        self._position += len(data)
        return data


def as_file(view: View, choose: Callable[[], Node]) -> io.BufferedReader:
    """The view is closed with the file, or at once if there is none to choose."""
    try:
        node = choose()
    except BaseException:
        view.close()
        raise
    file = _ViewedFile(view, node)
    return io.BufferedReader(RangeFile(file.read, node.size, file.close))


class _ViewedFile:
    """It goes on working in the child of a fork."""

    def __init__(self, view: View, node: Node) -> None:
        self._view, self._node, self._process = view, node, os.getpid()

    def read(self, offset: int, length: int) -> bytes:
        return self._own_view().read(self._node, offset, length)

    def close(self) -> None:
        self._own_view().close()

    def _own_view(self) -> View:
        if self._process != os.getpid():
            self._view.start_afresh()
            self._process = os.getpid()
        return self._view
