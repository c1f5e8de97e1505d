"""Whole reads and writes on file descriptors, and a cap on how many stay open."""

import errno
import fcntl
import os
import resource
import select
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

_MOST_FILES = 1 << 20
_MOST_VECTORS = 1024  # IOV_MAX on Linux, macOS and the BSDs
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.ENOLCK, errno.EACCES)
_reading_umask = threading.Lock()


class _Allowance:
    """How many files stay open. The rest of the limit is for sockets, locks and brief opens."""

    def __init__(self) -> None:
        self._held = 0
        self._lock = threading.Lock()

    def take(self, *, writing: bool) -> bool:
        """Readers can open a file again, and get less. For writers the limit is even raised."""
        with self._lock:
            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            if soft < 0:
                soft = _MOST_FILES
            if writing and self._held >= soft * 3 // 4 - 8 and soft != hard:
                with suppress(OSError, ValueError):
                    more = min(2 * soft, hard if hard >= 0 else _MOST_FILES)
                    resource.setrlimit(resource.RLIMIT_NOFILE, (more, hard))
                    soft = more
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
        fd = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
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
        with suppress(AttributeError, OSError):  # on Linux, this hint starts the writing
            os.posix_fadvise(fd, self._sent, end - self._sent, os.POSIX_FADV_DONTNEED)
        self._sent = end


def _close_reader(fd: int) -> None:
    with suppress(OSError):  # some mounts complain if the file has been replaced meanwhile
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


def wide_pipe() -> tuple[int, int]:
    """One that holds enough for both its ends to keep busy."""
    ends = os.pipe()
    with suppress(AttributeError, OSError):
        fcntl.fcntl(ends[1], fcntl.F_SETPIPE_SZ, 1 << 20)
    return ends


def sync_file(fd: int) -> bool:
    """Returns False if the file system cannot sync. An error of a delayed write is raised."""
    synced = True
    try:
        # On macOS only F_FULLFSYNC reaches the disk, and not every file system has it.
        fcntl.fcntl(fd, getattr(fcntl, "F_FULLFSYNC"))  # noqa: B009
    except (AttributeError, OSError):
        try:
            os.fsync(fd)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise
            synced = False
    os.close(os.dup(fd))  # some mounts upload, and tell of a failure, only on a close
    return synced


def umask() -> int:
    """Reading it means setting it for a moment, for every thread, unless /proc tells."""
    with suppress(OSError, IndexError), open("/proc/self/status", "rb") as status:
        return int(status.read().split(b"\nUmask:")[1].split()[0], 8)
    with _reading_umask:
        mask = os.umask(0o077)
        os.umask(mask)
    return mask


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
