"""Every path of the user's folder, in the order of a catalogue."""

import errno
import os
import re
import stat
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, pairwise

from rfc_cli.errors import reason
from rfc_cli.folders import native
from rfc_cli.folders.catalogue.entries import (
    FILE,
    FOLDER,
    LINK,
    MAX_PATH,
    Seen,
    kind_of,
    pack_seen,
    path_of,
)
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.selection import status_unless_excluded
from rfc_cli.skipping import NOT_A_FILE
from rfc_cli.storage import system
from rfc_cli.storage.sameness import OwnFolders, inode_of
from rfc_cli.wording import name_bytes, name_text

PATH_TOO_LONG = f"its path is longer than {MAX_PATH:,} bytes"
_THE_PARITY = "it is the parity"
_OUR_MOUNT = "it is a mount of rfc's"
_KINDS = {stat.S_IFREG: FILE, stat.S_IFDIR: FOLDER, stat.S_IFLNK: LINK}
_OUR_SCRAPS = re.compile(r"\.rfc-[0-9a-f]{16}\.restoring")
Excluded = Callable[[bytes], bool]


def walk(top: UserFolder, excluded: Excluded | None = None) -> Iterator[Seen]:
    return chain.from_iterable(walk_in_runs(top, excluded, None))


def walk_in_runs(
    top: UserFolder, excluded: Excluded | None, parity: str | None
) -> Iterator[list[Seen]]:
    """All that lies between two subfolders is given at once. The rest goes into `top.walked`.

    The location of the `parity` is left out, if it lies inside.
    """
    lister = _Lister(top, excluded, OwnFolders(top.root, [parity] if parity else []))
    pending = [lister.listed(b"")] if system.lexists(top.root) else []
    while pending:
        for run in pending[-1]:
            yield run
            if kind_of(run[-1]) == FOLDER:
                pending.append(lister.listed(path_of(run[-1])))
                break
        else:
            pending.pop()


class _Lister:
    """Lists one subfolder at a time."""

    def __init__(self, top: UserFolder, excluded: Excluded | None, skip: OwnFolders) -> None:
        self._top, self._walked = top, top.walked
        self._excluded, self._skip = excluded, skip

    def listed(self, folder: bytes) -> Iterator[list[Seen]]:
        """In runs, each of which ends with a subfolder or with the last name."""
        try:
            fd = self._top.enter(folder)
            ordinary, names = self._list_ordinary_files(fd, folder)
            others = sorted(self._look_at(names, fd, folder))
        except OSError as error:
            # What was opened only to be passed through answers a listing so.
            denied = error.errno == errno.EBADF
            self._walked.unlisted[folder] = os.strerror(errno.EACCES) if denied else reason(error)
            return iter(())
        every = sorted(ordinary + others)
        ends = [bisect_right(every, seen) for seen in others if kind_of(seen) == FOLDER]
        return filter(None, (every[start:stop] for start, stop in pairwise([0, *ends, len(every)])))

    def _list_ordinary_files(self, fd: int, folder: bytes) -> tuple[list[Seen], list[str]]:
        """The regular files with one name, if a native call can tell; and all the other names."""
        if not (calls := native.for_files()):
            return [], system.listdir(fd)
        files, names = calls.list_files(fd, folder, self._top.trust_at(folder).change_times)
        if excluded := self._excluded:
            files = [seen for seen in files if not excluded(path_of(seen))]
        return files, names

    def _look_at(self, names: list[str], fd: int, folder: bytes) -> Iterator[Seen]:
        own, with_ctime = os.fstat(fd), self._top.trust_at(folder).change_times
        excluded = self._excluded
        for name in names:
            path = folder + name_bytes(name)
            try:
                if excluded:
                    lstat = partial(system.lstat, name, dir_fd=fd)
                    status = status_unless_excluded(path, excluded, self._top.trust, lstat)
                else:
                    status = system.lstat(name, dir_fd=fd)
            except FileNotFoundError:
                continue
            except OSError as error:
                self._walked.unlisted[path] = reason(error)
                continue
            if status is None:
                continue
            kind = _KINDS.get(stat.S_IFMT(status.st_mode))
            if kind == FOLDER:
                path += b"/"
            elif name[0] == "." and _OUR_SCRAPS.fullmatch(name):
                continue
            if kind is None or (kind == FOLDER and self._skip.has(path, status)):
                self._walked.left_out[path] = NOT_A_FILE if kind is None else _THE_PARITY
                continue
            if len(path) > MAX_PATH:
                self._walked.unlisted[path] = PATH_TOO_LONG
                continue
            if kind == FOLDER and status.st_dev != own.st_dev:
                if self._is_our_mount(path):
                    self._walked.left_out[path] = _OUR_MOUNT
                    continue
                self._walked.other_devices.append(path)
            if kind == FILE and status.st_nlink > 1 and (inode := inode_of(status, own)):
                self._walked.linked[path] = inode
            yield pack_seen(path, kind, status, with_ctime=with_ctime)

    def _is_our_mount(self, folder: bytes) -> bool:
        point = system.realpath(os.path.join(self._top.root, name_text(folder)))
        return system.mounts().get(point) == "fuse.rfc"
