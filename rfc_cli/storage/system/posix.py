"""Linux, macOS and the BSDs. Most of it is `os` itself, so nothing is slower for being here."""

import sys

assert sys.platform != "win32"

import errno
import fcntl
import io
import mmap
import os
import re
import resource
import select
import signal
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK = os.O_DIRECTORY, os.O_NOFOLLOW, os.O_NONBLOCK
O_SEARCH: int = getattr(os, "O_PATH", os.O_RDONLY)
"""Opens a folder only to reach what is in it, which needs no right to list it."""
STOP_SIGNALS = (signal.SIGTERM, signal.SIGHUP)
HAS_OWNERS = HAS_CHANGE_TIMES = True
ADMINISTRATORS = {"0"}
_MOST_FILES = 1 << 20
_MOST_VECTORS = 1024  # IOV_MAX on Linux, macOS and the BSDs
_STATX_SIZE, _STATX_BIRTH, _STATX_BIRTH_AT = 256, 0x800, 80  # from linux/stat.h
_AT_NO_FOLLOW, _AT_EMPTY_PATH = 0x100, 0x1000
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.ENOLCK, errno.EACCES)

open, close, dup, pread = os.open, os.close, os.dup, os.pread
stat, lstat, listdir, readlink = os.stat, os.lstat, os.listdir, os.readlink
mkdir, makedirs, rmdir, unlink = os.mkdir, os.makedirs, os.rmdir, os.unlink
rename, replace, link, symlink = os.rename, os.replace, os.link, os.symlink
chmod, fchmod, fchown, geteuid = os.chmod, os.fchmod, os.fchown, os.geteuid
realpath, exists, lexists = os.path.realpath, os.path.exists, os.path.lexists
isdir, isfile, islink = os.path.isdir, os.path.isfile, os.path.islink


class Account(NamedTuple):
    name: str
    number: int
    home: str


def account() -> Account:
    """Raises KeyError for a user who has none."""
    import pwd

    found = pwd.getpwuid(os.getuid())
    return Account(found.pw_name, found.pw_uid, found.pw_dir)


def user() -> str:
    """Who runs this, as `owner` would give it."""
    return str(os.geteuid())


def owner(path: str) -> str:
    return str(os.stat(path).st_uid)


def set_link_owner(name: bytes, uid: int, gid: int, *, dir_fd: int) -> None:
    os.chown(name, uid, gid, dir_fd=dir_fd, follow_symlinks=False)


def fstat(fd: int) -> os.stat_result:
    """It has the mode that `lstat` gives."""
    return os.fstat(fd)


def birth_time(fd: int, name: bytes = b"") -> int:
    """When a file was made, in nanoseconds, or 0 if that is not known.

    `fd` is the file itself, or with a `name`, the folder that it is in.
    """
    if sys.platform != "linux":
        status = os.lstat(name, dir_fd=fd) if name else os.fstat(fd)
        return int(getattr(status, "st_birthtime", 0) * 10**9)
    statx, new_buffer = _statx()
    answer = new_buffer()
    if not statx or statx(fd, name, _AT_NO_FOLLOW | _AT_EMPTY_PATH, _STATX_BIRTH, answer):
        return 0
    (known,) = struct.unpack_from("I", answer)
    seconds, nanoseconds = struct.unpack_from("qI", answer, _STATX_BIRTH_AT)
    return int(seconds * 10**9 + nanoseconds) if known & _STATX_BIRTH else 0


@cache
def _statx() -> tuple[Any, Any]:
    """The C library's call, if it has it, and the type of its answer."""
    import ctypes

    return getattr(ctypes.CDLL(None), "statx", None), ctypes.c_char * _STATX_SIZE


def has_writer(fd: int) -> bool | None:
    """Whether any program has this file open or mapped for writing, or None if there is no telling.

    `fd` must be open for reading only. Linux refuses a read lease while there is a writer, but
    gives leases only to the file's owner and to root.
    """
    if sys.platform != "linux":
        return None
    try:
        # A writer who comes while we hold the lease sends us a signal, and SIGIO would kill us.
        fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return True if error.errno == errno.EAGAIN else None
    with suppress(OSError):
        fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False


def keep_others_out(fd: int) -> bool:
    """Have any program that opens this file wait for `let_others_in`, for up to 45 seconds.

    Returns False if that cannot be done, as when the file is open already, even to us.
    """
    if sys.platform != "linux":
        return False
    try:
        fcntl.fcntl(fd, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except OSError:
        return False
    return True


def let_others_in(fd: int) -> bool:
    """Returns whether nobody has so much as tried to open the file since `keep_others_out`."""
    if sys.platform != "linux":
        return False
    undisturbed = fcntl.fcntl(fd, fcntl.F_GETLEASE) == fcntl.F_WRLCK
    with suppress(OSError):
        fcntl.fcntl(fd, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return undisturbed


class Mounted(NamedTuple):
    """A file system at one mount point."""

    point: str
    kind: str
    device: int


def mount_table() -> list[Mounted]:
    """One that hides another comes after it. Only Linux tells."""
    found = []
    with suppress(OSError), io.open("/proc/self/mountinfo", "rb") as table:  # noqa: UP020
        for line in table.read().split(b"\n")[:-1]:
            fields = line.split(b" ")
            path = re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), fields[4])
            kind, device = fields[fields.index(b"-", 6) + 1], map(int, fields[2].split(b":"))
            found.append(Mounted(os.fsdecode(path), os.fsdecode(kind), os.makedev(*device)))
    return found


def mounts() -> dict[str, str]:
    """The type of the file system at each mount point."""
    return {one.point: one.kind for one in mount_table()}


def expand_wildcards(word: str) -> list[str]:
    """The shell has done that."""
    return [word]


def tidy_path(path: str) -> str:
    return path.rstrip("/") or path or "."


def check_name(name: bytes) -> None:
    """Raises OSError for a stored name that the system would take for something else."""


def harmless(name: str) -> str:
    """A stored name as one that `check_name` passes."""
    return name


def is_device(path: str) -> bool:
    """By its name alone."""
    return path == "/dev/stdout" or path.startswith(("/dev/fd/", "/proc/self/fd/"))


def open_files(wanted: int = 0) -> int:
    """How many may be open, after raising the limit towards `wanted`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (wanted := min(wanted, hard if hard >= 0 else _MOST_FILES)):
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
    return soft if soft >= 0 else _MOST_FILES


def private_memory(size: int, *, dense: bool) -> mmap.mmap:
    memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    # In a large buffer that is thinly used, huge pages waste memory.
    if size >= 2 << 20 and (dense or size <= 64 << 20):
        with suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def advise(fd: int, offset: int, length: int, *, needed: bool) -> None:
    """Start to read a range, or else to write it and to drop it from the cache."""
    with suppress(AttributeError, OSError):
        advice = os.POSIX_FADV_WILLNEED if needed else os.POSIX_FADV_DONTNEED
        os.posix_fadvise(fd, offset, length, advice)


def after_fork(action: Callable[[], object]) -> None:
    os.register_at_fork(after_in_child=action)


def free_space(folder: str) -> int | None:
    space = os.statvfs(folder)
    if not space.f_blocks:  # some network file systems report no sizes at all
        return None
    return (space.f_bavail if os.geteuid() else space.f_bfree) * space.f_frsize


def is_terminal(fd: int) -> bool:
    return os.isatty(fd)


def prepare_stream(fd: int) -> None:
    """For the user's bytes. On Linux, a larger pipe means fewer transfers."""
    with suppress(AttributeError, OSError):
        fcntl.fcntl(fd, fcntl.F_SETPIPE_SZ, 1 << 20)


def allow_holes(fd: int) -> None:
    """Every file may have them here."""


def set_mtime(fd: int, mtime_ns: int) -> None:
    os.utime(fd, ns=(mtime_ns, mtime_ns))


def rename_if_free(path: str, target: str) -> None:
    try:
        os.link(path, target)  # unlike a rename, this fails if the name was taken meanwhile
    except OSError as error:
        if error.errno == errno.EEXIST or os.path.lexists(target):
            raise FileExistsError from error
        os.rename(path, target)  # a file system without hard links
    else:
        os.unlink(path)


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


def sync_all(fd: int) -> None:
    """All in this folder. One flush of the file system serves for many small files."""
    import ctypes

    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:
        os.sync()
    elif syncfs(fd):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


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
    """Lock until `close` or the process dies, if the file system has locks."""
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
