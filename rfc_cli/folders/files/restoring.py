"""Putting recorded files, folders and links into a folder."""

import errno
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple, Protocol

from blake3 import blake3

from rfc_cli.folders.catalogue.entries import (
    FOLDER,
    LINK,
    Entry,
    Placement,
    new_record,
    pack_seen,
    unpack,
)
from rfc_cli.folders.catalogue.paths import parent_of, shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.storage import system
from rfc_cli.storage.output import restore_metadata
from rfc_cli.storage.system import sync_file, write_views
from rfc_cli.wording import name_text

NAME_TAKEN = "something else has its name"


class _LinkKey(NamedTuple):
    """What the names of one file share. What was once a link may be a file of its own by now."""

    placement: Placement
    inode: int
    hashes: bytes


def _link_key(entry: Entry) -> _LinkKey:
    return _LinkKey(entry.placement, entry.inode, entry.tail)


class Staged(NamedTuple):
    """A file or link that is whole, and waits beside its name under a temporary one."""

    entry: Entry
    found: os.stat_result | None
    """What had its name when it was begun."""


class Source(Protocol):
    def chunks(self, entry: Entry) -> Iterator[bytes]:
        """Each has passed its hash. Raises LostError."""


class Restorer:
    """Puts entries into a folder. A file appears only once all of it has passed its hashes."""

    def __init__(
        self,
        protected: ProtectedFolder,
        contents: Source,
        target: UserFolder,
        old_folders: Mapping[bytes, Entry] | None = None,
    ) -> None:
        """`old_folders` are the parents as they were. One that has to be made is no more open."""
        self._old_folders = old_folders or {}
        self._protected, self._contents, self._target = protected, contents, target
        self._made_folders: list[Entry] = []
        self._has_guessed_a_mode = False
        self._names: dict[_LinkKey, bytes] = {}
        """The paths to which other names may be linked."""

    def link_to(self, entry: Entry) -> None:
        """This sound file is in the target, and its other names are to be links to it."""
        self._names[_link_key(entry)] = entry.path

    def restore(self, entry: Entry, *, replace: bool = False) -> None:
        """Raises LostError or OSError. With `replace`, a file or link of that name gives way."""
        self._make_parents(entry)
        found = self._target.status(entry.path)
        if found and entry.kind == FOLDER and stat.S_ISDIR(found.st_mode):
            return
        if found and (entry.kind == FOLDER or not replace):
            raise OSError(errno.EEXIST, NAME_TAKEN)
        if entry.kind == FOLDER:
            self._make_folder(entry)
            return
        staged = Staged(entry, found)
        try:
            self.stage(staged)
            self.publish(staged)
        finally:
            self.clear_away(staged)

    def stage(self, staged: Staged) -> None:
        """Write it. Raises LostError or OSError. However it ends, `clear_away` must follow."""
        entry = staged.entry
        with self._writable_parent(entry.path) as (parent, name):
            with suppress(FileNotFoundError):
                system.unlink(_scrap_for(name), dir_fd=parent)
            self._create(entry, parent, _scrap_for(name))
        if entry.segment:
            self._names[_link_key(entry)] = parent_of(entry.path) + _scrap_for(name)

    def publish(self, staged: Staged) -> None:
        """Give it its name, unless something new has come there."""
        entry = staged.entry
        with self._writable_parent(entry.path) as (parent, name):
            if not _is_still(staged.found, self._target.status(entry.path)):
                raise OSError(errno.EEXIST, NAME_TAKEN)
            system.rename(_scrap_for(name), name, src_dir_fd=parent, dst_dir_fd=parent)
        if entry.segment:
            self.link_to(entry)

    def clear_away(self, staged: Staged) -> None:
        """Remove its temporary name, if it still has that."""
        with suppress(OSError), self._writable_parent(staged.entry.path) as (parent, name):
            system.unlink(_scrap_for(name), dir_fd=parent)

    def take_back_folders(self, *, also_the_top: bool) -> None:
        """Remove those that it has made, if they are empty."""
        self._target.close()
        paths = [
            f"{self._target.root}/{name_text(one.path)}" for one in reversed(self._made_folders)
        ]
        for path in [*paths, self._target.root] if also_the_top else paths:
            with suppress(OSError):
                system.rmdir(path)

    def finish(self) -> None:
        """Folders get their dates last, and may become read-only, when nothing more is put in."""
        for entry in sorted(self._made_folders, reverse=True):
            with suppress(OSError), self._target.opened(entry.path) as fd:
                _give_back(fd, entry, keep=0o3777)

    @contextmanager
    def _writable_parent(self, path: bytes) -> Iterator[tuple[int, bytes]]:
        """A descriptor of the folder that it is in, and its name. A folder that its owner has made
        read-only is writable meanwhile."""
        parent, name = self._target.parent(path)
        parent = system.dup(parent)
        try:
            status = os.fstat(parent)
            mode = stat.S_IMODE(status.st_mode)
            locked = not mode & stat.S_IWUSR and status.st_uid == system.geteuid()
            if locked:
                restore_metadata(parent, mode | stat.S_IWUSR, None, keep=0o7777)
            try:
                yield parent, name
            finally:
                if locked:
                    restore_metadata(parent, mode, None, keep=0o7777)
        finally:
            os.close(parent)

    def _make_parents(self, entry: Entry) -> None:
        path, absent = entry.path, []
        while (path := parent_of(path)) and not self._target.status(path):
            absent.append(path)
        for folder in reversed(absent):
            recorded = look_up(self._protected.catalogue.records, folder)
            old = self._old_folders.get(folder)
            known = recorded.no_more_open_than(old) if recorded else old
            known = known or self._unrecorded_folder(folder)
            self._make_folder(known or self._private_folder(folder, around=entry))

    def _unrecorded_folder(self, path: bytes) -> Entry | None:
        """One that has come since the last run, and that a recorded file was moved to."""
        there = self._protected.folder.status(path)
        if there is None or not stat.S_ISDIR(there.st_mode):
            return None
        return unpack(new_record(pack_seen(path, FOLDER, there, with_ctime=False)))

    def _private_folder(self, path: bytes, around: Entry) -> Entry:
        """For one that left no record. It may have been all that kept others from its files."""
        if not self._has_guessed_a_mode:
            self._has_guessed_a_mode = True
            self._protected.work.observer.warn(
                f"the mode that {shown(path)} had is not on record. "
                "Any such folder comes back open only to its owner"
            )
        return around._replace(path=path, kind=FOLDER, mode=stat.S_IRWXU)

    def _make_folder(self, entry: Entry) -> None:
        with self._writable_parent(entry.path) as (parent, name):
            system.mkdir(name, stat.S_IRWXU, dir_fd=parent)
        self._made_folders.append(entry)
        # At once, since the next run cannot tell a folder that a killed one has made.
        with suppress(OSError), self._target.opened(entry.path) as fd:
            _give_back(fd, entry._replace(mode=entry.mode | stat.S_IRWXU), keep=0o3777)

    def _create(self, entry: Entry, parent: int, name: bytes) -> None:
        if entry.kind == LINK:
            system.symlink(entry.tail, name, dir_fd=parent)
            with suppress(OSError, OverflowError):
                system.set_link_owner(name, entry.uid, entry.gid, dir_fd=parent)
            with suppress(OSError, NotImplementedError):
                os.utime(name, ns=(entry.mtime_ns,) * 2, dir_fd=parent, follow_symlinks=False)
            return
        first = self._names.get(_link_key(entry)) if entry.segment else None
        if first:
            with suppress(OSError):
                source, old = self._target.parent(first)
                system.link(old, name, src_dir_fd=source, dst_dir_fd=parent, follow_symlinks=False)
                return
        fd = system.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=parent)
        try:
            for data in self._contents.chunks(entry):
                write_views(fd, [memoryview(data)])
                self._protected.work.observer.advance(len(data))
            _give_back(fd, entry, keep=0o777)
            sync_file(fd)
        finally:
            os.close(fd)


def _scrap_for(name: bytes) -> bytes:
    """Always the same, so that the next restore removes what a killed one has left."""
    return f".rfc-{blake3(name).hexdigest(8)}.restoring".encode()


def _is_still(before: os.stat_result | None, now: os.stat_result | None) -> bool:
    """Whether a name has what it had before, or nothing."""
    if now is None or before is None:
        return now is None
    return (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)


def _give_back(fd: int, entry: Entry, keep: int) -> None:
    with suppress(OSError, OverflowError):
        system.fchown(fd, entry.uid, entry.gid)
    restore_metadata(fd, entry.mode, entry.mtime_ns, keep)
