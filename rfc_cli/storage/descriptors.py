"""Whole reads and writes on file descriptors, and a cap on how many stay open."""

import errno
import fcntl
import os
import resource
import select
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeVar

T = TypeVar("T")
_MOST_VECTORS = 1024  # IOV_MAX on Linux, macOS and the BSDs
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.ENOLCK, errno.EACCES)


@cache
def _allowance() -> threading.Semaphore:
    """Half the process's limit, which leaves room for sockets, locks and brief opens."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return threading.Semaphore(1 << 16 if limit == resource.RLIM_INFINITY else limit // 2 - 8)


class Handle:
    """A file that stays open while the allowance lasts, and is otherwise opened for each use."""

    def __init__(self, path: str, flags: int) -> None:
        self._path = path
        self._flags = flags
        self._fd: int | None = None
        self._closed = False
        self._lock = threading.Lock()

    def use(self, action: Callable[[int, memoryview, int], T], view: memoryview, offset: int) -> T:
        fd = self._fd
        if fd is not None:
            return action(fd, view, offset)
        if self._closed:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        fd = os.open(self._path, self._flags)
        with self._lock:
            if self._fd is None and _allowance().acquire(blocking=False):
                self._fd = fd
            kept = self._fd == fd
        try:
            return action(fd, view, offset)
        finally:
            if not kept:
                os.close(fd)

    def close(self) -> None:
        with self._lock:
            fd, self._fd, self._closed = self._fd, None, True
        if fd is not None:
            _allowance().release()
            os.close(fd)


def read_at(fd: int, view: memoryview, offset: int) -> int:
    done = count = os.preadv(fd, (view,), offset)
    while count and done < len(view):
        count = os.preadv(fd, (view[done:],), offset + done)
        done += count
    return done


def write_at(fd: int, view: memoryview, offset: int) -> None:
    done = 0
    while done < len(view):
        done += os.pwrite(fd, view[done:], offset + done)


def read_views(fd: int, views: Sequence[memoryview]) -> int:
    """Fill the views in turn from a file or pipe. Returns less than their sum only at its end."""
    return _transfer(os.readv, fd, views, select.POLLIN)


def write_views(fd: int, views: Sequence[memoryview]) -> None:
    _transfer(os.writev, fd, views, select.POLLOUT)


def _transfer(
    call: Callable[[int, list[memoryview]], int], fd: int, views: Sequence[memoryview], event: int
) -> int:
    pending, at, total = [view for view in views if len(view)], 0, 0
    while at < len(pending):
        try:
            count = call(fd, pending[at : at + _MOST_VECTORS])
        except BlockingIOError:  # a pipe that another program made non-blocking
            waiting = select.poll()
            waiting.register(fd, event)
            waiting.poll()
            continue
        if not count:
            break
        total += count
        while count and count >= len(pending[at]):
            count -= len(pending[at])
            at += 1
        if count:
            pending[at] = pending[at][count:]
    return total


def sync_file(fd: int) -> None:
    """On macOS only F_FULLFSYNC reaches the disk, and not every file system has it."""
    try:
        fcntl.fcntl(fd, getattr(fcntl, "F_FULLFSYNC"))  # noqa: B009
    except (AttributeError, OSError):
        os.fsync(fd)


def sync_folder(path: str) -> None:
    """Tolerates file systems, and permissions, that do not let a folder be synced."""
    try:
        fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def lock_now(fd: int) -> None:
    """Lock until the descriptor closes or the process dies, if the file system has locks."""
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
