"""A view as a FUSE file system: the answers to the kernel's requests."""

import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache

from rfc_cli.engine.view.own_mount import OwnMount
from rfc_cli.engine.view.tree import Tree
from rfc_cli.engine.view.view import Node, View
from rfc_cli.errors import RfcError
from rfc_cli.observer import Observer
from rfc_cli.wording import name_text

_TYPES = {"file": stat.S_IFREG, "folder": stat.S_IFDIR, "link": stat.S_IFLNK}
_SECTOR = 512
_LONGEST_NAME = 255
Attributes = dict[str, int]


class FileSystem:
    """Its methods have the names and the arguments that mfusepy calls. Any thread may do so."""

    use_ns = True

    def __init__(
        self, view: View, tree: Tree, own: OwnMount, observer: Observer, on_init: Callable[[], None]
    ) -> None:
        self._view, self._tree, self._own = view, tree, own
        self._observer, self._on_init = observer, on_init
        self._node = lru_cache(maxsize=1024)(self._find)
        self._user = os.getuid(), os.getgid()
        self.has_begun = threading.Event()
        self.unreadable: set[bytes] = set()
        """The files of which some range has failed."""

    def init(self, path: str) -> None:
        self._own.note_that_it_has_begun()
        self.has_begun.set()
        self._on_init()

    def getattr(self, path: str, handle: int | None = None) -> Attributes:
        node = self._node(path)
        size, (uid, gid) = node.size or len(node.target), node.owner or self._user
        return {
            "st_mode": _TYPES[node.kind] | node.mode,
            "st_ino": node.inode,
            "st_nlink": self._tree.count_names(node),
            "st_uid": uid,
            "st_gid": gid,
            "st_size": size,
            "st_blocks": -(-node.size // _SECTOR),  # with fewer, programs would look for holes
            "st_atime": node.mtime_ns,
            "st_mtime": node.mtime_ns,
            "st_ctime": node.mtime_ns,
        }

    def access(self, path: str, mode: int) -> None:
        """Whoever has mounted it may read all of it, as they could without a mount."""
        node = self._node(path)
        if mode & os.X_OK and node.kind == "file" and not node.mode & 0o111:
            raise _error(errno.EACCES)

    def readdir(self, path: str, handle: int) -> Iterator[tuple[str, Attributes, int]]:
        folder = self._node(path)
        yield _item(b".", folder)
        yield _item(b"..", self._node(path.rpartition("/")[0]))
        for node in self._tree.inside(folder.path):
            yield _item(node.path.rpartition(b"/")[2], node)

    def readlink(self, path: str) -> str:
        return fuse_text(self._node(path).target)

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        """Less than was asked for would be taken for the end of the file, so it is all or EIO."""
        file = self._node(path)
        try:
            if source := self._own.source_that_leads_here():
                raise RfcError(f"{source} now leads into this mount", "Put the original back.")
            return self._view.read(file, offset, size)
        except RfcError as error:
            why = f"{error.message}. {error.hint}" if error.hint else error.message
        except Exception as error:  # nobody above could tell the user of it
            why = repr(error)
        self.unreadable.add(file.path)
        self._observer.warn(f"cannot read {name_text(file.path)} at {offset >> 20:,} MiB: {why}")
        raise _error(errno.EIO)

    def statfs(self, path: str) -> Attributes:
        return {
            "f_bsize": _SECTOR,
            "f_frsize": _SECTOR,
            "f_blocks": -(-self._tree.size // _SECTOR),
            "f_files": len(self._tree),
            "f_namemax": _LONGEST_NAME,
        }

    def _find(self, path: str) -> Node:
        if node := self._tree.find(path[1:].encode(errors="surrogateescape")):
            return node
        raise _error(errno.ENOENT)


def fuse_text(name: bytes) -> str:
    """As mfusepy takes names, whatever the locale."""
    return name.decode(errors="surrogateescape")


def _item(name: bytes, node: Node) -> tuple[str, Attributes, int]:
    return fuse_text(name), {"st_mode": _TYPES[node.kind], "st_ino": node.inode}, 0


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))
