"""The user's folder. Every path is opened a step at a time, so that no link is ever followed."""

import errno
import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

from rfc_cli.engine.runs import will_need
from rfc_cli.folders import native
from rfc_cli.folders.catalogue.entries import (
    LINK,
    Entry,
    file_entry,
    looked_at,
    new_record,
    pack_seen,
    storable,
    unpack,
)
from rfc_cli.folders.catalogue.paths import parent_of
from rfc_cli.storage import system
from rfc_cli.storage.background import parallel_map
from rfc_cli.storage.file_systems import Mounts, Trust
from rfc_cli.storage.sameness import Inode, inode_of
from rfc_cli.storage.writers import is_settled, settle

CHANGED_MEANWHILE = "it changed while it was being read"
_OPEN = os.O_RDONLY | system.O_NOFOLLOW | system.O_NONBLOCK
WORTH_A_HINT = 64 << 10
"""Bytes. For fewer, `expect` is not worth opening a file twice."""
_LOOKS = 128  # files that a thread takes at a time


class ChangedError(OSError):
    """A file is no longer as it was just seen."""

    def __init__(self) -> None:
        super().__init__(errno.EAGAIN, CHANGED_MEANWHILE)


@dataclass
class Walked:
    """What a walk has noticed, besides the paths that it gave."""

    linked: dict[bytes, Inode] = field(default_factory=dict)
    """The files that have several names."""
    unlisted: dict[bytes, str] = field(default_factory=dict)
    """Why some paths could not be looked at, or into."""
    left_out: dict[bytes, str] = field(default_factory=dict)
    """Why it passed over some paths that were not excluded."""
    other_devices: list[bytes] = field(default_factory=list)
    """The subfolders that are on another device than their parents."""


class UserFolder:
    """A folder on a local or mounted disk. Paths are from its top. Failures are OSErrors."""

    def __init__(self, root: str) -> None:
        self.root = root
        self.bytes_read = 0
        self.walked = Walked()
        self._last: tuple[bytes, int] | None = None
        """The folder that was last entered, and its descriptor."""

    @contextmanager
    def top(self) -> Iterator[int]:
        """A descriptor of the folder itself, for a native call."""
        fd = _open_folder(self.root, 0, None)
        try:
            yield fd
        finally:
            os.close(fd)

    def parent(self, path: bytes) -> tuple[int, bytes]:
        """A descriptor of the folder that it is in, good until the next call, and its name."""
        folder, slash, name = path.rstrip(b"/").rpartition(b"/")
        if self._last and self._last[0] == folder + slash:
            return self._last[1], name
        return self.enter(folder + slash), name

    @contextmanager
    def opened(self, path: bytes) -> Iterator[int]:
        fd = self._open(path)
        try:
            yield fd
        finally:
            os.close(fd)

    def status(self, path: bytes) -> os.stat_result | None:
        try:
            folder, name = self.parent(path)
            return system.lstat(name, dir_fd=folder)
        except OSError:
            return None

    def has_size_and_date_of(self, entry: Entry) -> bool:
        status = self.status(entry.path)
        if status is None:
            return False
        return (status.st_size, status.st_mtime_ns) == (entry.size, entry.mtime_ns)

    def link_target(self, path: bytes) -> bytes:
        folder, name = self.parent(path)
        return system.readlink(name, dir_fd=folder)

    def link_entry(self, path: bytes) -> Entry:
        folder, name = self.parent(path)
        seen = pack_seen(path, LINK, system.lstat(name, dir_fd=folder), with_ctime=False)
        return unpack(new_record(seen, self.link_target(path)))

    def birth_of(self, path: bytes) -> int:
        """0 where a birth time would prove nothing."""
        with suppress(OSError):
            if self.trust_at(path).inodes:
                folder, name = self.parent(path)
                if inode_of(system.lstat(name, dir_fd=folder), os.fstat(folder)):
                    return storable(system.birth_time(folder, name))
        return 0

    def look(self, path: bytes) -> Entry:
        """A regular file as it is just before its contents are read.

        Unless the entry says that it had a writer, any later write will move one of its times.
        """
        fd, trust = self._open(path), self.trust_at(path)
        try:
            status = system.fstat(fd)
            if not stat.S_ISREG(status.st_mode):
                raise ChangedError
            has_writer = settle(fd, status, trust)
            has_inode = trust.inodes and inode_of(status, os.fstat(self.parent(path)[0]))
            birth_ns = system.birth_time(fd) if has_inode else 0
        finally:
            os.close(fd)
        ctime_ns = status.st_ctime_ns if trust.change_times else 0
        return file_entry(path, status, ctime_ns, birth_ns, had_writer=has_writer)

    def look_at_many(self, paths: Sequence[bytes], threads: int) -> list[Entry | None]:
        """As `look`, for each file that needs no more than a look. The rest are None."""
        calls, trust, began = native.for_files(), self.trust[b""], time.time_ns()
        found: list[Entry | None] = [None] * len(paths)
        if not calls:
            return found
        turns = [tuple(paths[at : at + _LOOKS]) for at in range(0, len(paths), _LOOKS)]
        with suppress(OSError), self.top() as root:
            looks = parallel_map(
                lambda turn: calls.look_at(root, turn, trust.leases), turns, threads
            )
            with_ctime, with_birth = trust.change_times, trust.inodes
            for at, (path, fields) in enumerate(
                zip(paths, chain.from_iterable(looks), strict=True)
            ):
                if not fields or self.trust_at(path) != trust:
                    continue
                mtime_ns, ctime_ns, writer = fields[4], fields[6], fields[8]
                if writer != 1 and is_settled(mtime_ns, ctime_ns, began, has_no_writer=writer == 0):
                    found[at] = looked_at(
                        path, fields, with_ctime=with_ctime, with_birth=with_birth
                    )
        return found

    def read(self, path: bytes, offset: int, length: int) -> bytes:
        fd = self._open(path)
        try:
            return self._read(fd, offset, length)
        finally:
            os.close(fd)

    def read_unchanged(self, seen: Entry, offset: int, length: int) -> bytes:
        """Raises ChangedError unless the file is afterwards still as `look` saw it."""
        return self.read_as_seen(seen.path, offset, length, seen.size, seen.mtime_ns, seen.ctime_ns)

    def read_as_seen(
        self, path: bytes, offset: int, length: int, size: int, mtime_ns: int, ctime_ns: int
    ) -> bytes:
        fd = self._open(path)
        try:
            data, status = self._read(fd, offset, length), os.fstat(fd)
        finally:
            os.close(fd)
        if status.st_size != size or storable(status.st_mtime_ns) != mtime_ns:
            raise ChangedError
        if ctime_ns and storable(status.st_ctime_ns) != ctime_ns:
            raise ChangedError
        return data

    def expect(self, path: bytes, offset: int, length: int) -> None:
        """Have the disk start on a range that will soon be read."""
        with suppress(OSError), self.opened(path) as fd:
            will_need(fd, offset, length)

    def mount_points(self) -> set[bytes]:
        """The subfolders on which something is mounted now. Some systems tell only after a walk."""
        mounts = Mounts()
        return set(self._inner_mounts(mounts) if mounts.are_listed else self.walked.other_devices)

    @cached_property
    def trust(self) -> dict[bytes, Trust]:
        """By mount point. The top has the empty path."""
        mounts = Mounts()
        return self._inner_mounts(mounts) | {b"": mounts.trust_at(system.realpath(self.root))}

    def trust_at(self, path: bytes) -> Trust:
        if len(self.trust) == 1:
            return self.trust[b""]
        while path not in self.trust:
            path = parent_of(path)
        return self.trust[path]

    def enter(self, folder: bytes) -> int:
        """A descriptor of a subfolder, good until the next call."""
        if not self._last or not folder.startswith(self._last[0]):
            self.close()
            self._last = b"", _open_folder(self.root, 0, None)
        while rest := folder[len(self._last[0]) :]:
            (path, fd), name = self._last, rest.partition(b"/")[0]
            self._last = path + name + b"/", _open_folder(name, system.O_NOFOLLOW, fd)
            os.close(fd)
        return self._last[1]

    def close(self) -> None:
        if self._last:
            os.close(self._last[1])
        self._last = None

    def _inner_mounts(self, mounts: Mounts) -> dict[bytes, Trust]:
        top = system.realpath(self.root).rstrip("/") + "/"
        points = mounts.under(top)
        return {os.fsencode(p.removeprefix(top) + "/"): mounts.trust_at(p) for p in points}

    def _open(self, path: bytes) -> int:
        folder, name = self.parent(path)
        return system.open(name, _OPEN, dir_fd=folder)

    def _read(self, fd: int, offset: int, length: int) -> bytes:
        data = system.pread(fd, length, offset)
        while len(data) < length:
            more = system.pread(fd, length - len(data), offset + len(data))
            if not more:
                raise ChangedError
            data += more
        self.bytes_read += length
        return data


def is_read_error(error: OSError) -> bool:
    """Whether the disk has failed to give some bytes, as opposed to our not being able to ask."""
    bad_checksum, corrupt = errno.EBADMSG, getattr(errno, "EUCLEAN", errno.EIO)
    return error.errno in (errno.EIO, errno.ENODATA, errno.EILSEQ, bad_checksum, corrupt)


def _open_folder(name: str | bytes, flags: int, dir_fd: int | None) -> int:
    """One that may not be listed can still be passed through."""
    try:
        return system.open(name, os.O_RDONLY | system.O_DIRECTORY | flags, dir_fd=dir_fd)
    except PermissionError:
        return system.open(name, system.O_SEARCH | system.O_DIRECTORY | flags, dir_fd=dir_fd)
