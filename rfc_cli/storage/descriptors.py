"""File descriptors: a cap on how many stay open, and writing behind."""

import errno
import os
import threading
from collections.abc import Callable
from contextlib import suppress

from rfc_cli.storage import system
from rfc_cli.storage.system import read_at

_reading_umask = threading.Lock()


class _Allowance:
    """How many files stay open. The rest of the limit is for sockets, locks and brief opens."""

    def __init__(self) -> None:
        self._held = 0
        self._lock = threading.Lock()

    def take(self, *, writing: bool) -> bool:
        """Readers can open a file again, and get less. For writers the limit is even raised."""
        with self._lock:
            soft = system.open_files()
            if writing and self._held >= soft * 3 // 4 - 8:
                soft = system.open_files(2 * soft)
            granted = self._held < (soft * 3 // 4 if writing else soft // 2) - 8
            self._held += granted
            return granted

    def give_back(self) -> None:
        with self._lock:
            self._held -= 1


ALLOWANCE = _Allowance()


class ReadHandle:
    """A file that stays open while the allowance lasts, and is otherwise opened for each read."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._fd: int | None = None
        self._closed = self._refused = False
        self._lock = threading.Lock()

    def fd(self) -> int:
        """-1 if it cannot be opened, or cannot stay open."""
        if self._fd is None and not self._refused:
            with suppress(OSError):
                self._use(lambda fd: fd)
            self._refused = self._fd is None
        return -1 if self._fd is None else self._fd

    def read_at(self, view: memoryview, offset: int) -> int:
        if (fd := self._fd) is not None:
            return read_at(fd, view, offset)
        return self._use(lambda fd: read_at(fd, view, offset))

    def _use(self, action: Callable[[int], int]) -> int:
        if self._closed:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        # Non-blocking, so that a FIFO put here since the listing cannot hang the open.
        fd = system.open(self._path, os.O_RDONLY | system.O_NONBLOCK)
        with self._lock:
            if self._fd is None and ALLOWANCE.take(writing=False):
                self._fd = fd
            kept = self._fd == fd
        try:
            return action(fd)
        finally:
            if not kept:
                _close_reader(fd)

    def close(self) -> None:
        with self._lock:
            fd, self._fd, self._closed = self._fd, None, True
        if fd is not None:
            ALLOWANCE.give_back()
            _close_reader(fd)


class WriteBehind:
    """Sends a growing file to the disk in long runs as it goes, so that its last sync is short."""

    def __init__(self, run: int) -> None:
        self._run, self._sent = run, 0

    def reached(self, fd: int, size: int) -> None:
        if size - self._sent >= self._run:
            self.send(fd, size - size % 4096)  # a page that is still being filled would go twice

    def send(self, fd: int, end: int) -> None:
        system.advise(fd, self._sent, end - self._sent, needed=False)
        self._sent = end


def _close_reader(fd: int) -> None:
    with suppress(OSError):  # some mounts complain if the file has been replaced meanwhile
        os.close(fd)


def umask() -> int:
    """Reading it means setting it for a moment, for every thread, unless /proc tells."""
    with suppress(OSError, IndexError), open("/proc/self/status", "rb") as status:
        return int(status.read().split(b"\nUmask:")[1].split()[0], 8)
    with _reading_umask:
        mask = os.umask(0o077)
        os.umask(mask)
    return mask
