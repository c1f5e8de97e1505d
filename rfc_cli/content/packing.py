"""A folder as a PAX tar stream, made as it is read."""

import os
import stat
import tarfile
from collections.abc import Callable, Collection, Iterator, Sequence

from rfc_cli.content.inputs import Input, changed_while_read, is_unchanged, read_chunks
from rfc_cli.errors import failing_to
from rfc_cli.observer import Observer
from rfc_cli.storage.place import Place

_CHUNK = 1 << 20
_TYPES = {
    stat.S_IFREG: tarfile.REGTYPE,
    stat.S_IFDIR: tarfile.DIRTYPE,
    stat.S_IFLNK: tarfile.SYMTYPE,
}
Member = tuple[str, str, os.stat_result]
"""The path on disk, the name in the tar, and the status."""


def folder_input(root: str, name: str, outputs: Sequence[Place], observer: Observer) -> Input:
    """Walks the tree once beforehand, to estimate its size and to fail early."""
    left_out = {_inode(os.stat(place.location)) for place in outputs if not place.remote}
    size, mode, seen = 2 * tarfile.BLOCKSIZE, 0o666, set()
    for path, inner, status in _walk(root, name, left_out, lambda _: None):
        size += 3 * tarfile.BLOCKSIZE  # a header, and the PAX record before it
        names = len(os.fsencode(inner)) + (status.st_size if stat.S_ISLNK(status.st_mode) else 0)
        size += (names + 128) // tarfile.BLOCKSIZE * tarfile.BLOCKSIZE  # long ones make it longer
        if not stat.S_ISLNK(status.st_mode):
            mode &= status.st_mode | 0o600  # the shards may be no more readable than any member
        if stat.S_ISREG(status.st_mode) and _inode(status) not in seen:
            size += status.st_size + -status.st_size % tarfile.BLOCKSIZE
            if status.st_nlink > 1:
                seen.add(_inode(status))
            if not os.access(path, os.R_OK):
                with failing_to(f"read {path}"):
                    os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
    members = _walk(root, name, left_out, observer.warn)
    return Input(root, read_chunks(_tar(members)), size, mode, os.stat(root).st_mtime_ns)


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _walk(
    root: str, name: str, left_out: Collection[tuple[int, int]], warn: Callable[[str], None]
) -> Iterator[Member]:
    """Depth first, in name order. Only the root may be a link that is followed."""
    pending = [(root, name)]
    while pending:
        path, inner = pending.pop()
        with failing_to(f"read {path}"):
            status = os.stat(path, follow_symlinks=path == root)
            if _inode(status) in left_out:
                continue
            children = os.listdir(path) if stat.S_ISDIR(status.st_mode) else []
        if stat.S_IFMT(status.st_mode) in _TYPES:
            yield path, inner, status
        else:
            warn(f"skipping {path}: it is a socket, pipe or device")
        pending += [(f"{path}/{c}", f"{inner}/{c}") for c in sorted(children, reverse=True)]


def _tar(members: Iterator[Member]) -> Iterator[bytes]:
    linked: dict[tuple[int, int], str] = {}
    for path, name, status in members:
        info = tarfile.TarInfo(name)
        info.type = _TYPES[stat.S_IFMT(status.st_mode)]
        info.mode, info.uid, info.gid = stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid
        info.mtime, fraction = divmod(abs(status.st_mtime_ns), 10**9)
        if fraction or status.st_mtime_ns < 0:  # as text: a float would round the nanoseconds
            sign = "-" if status.st_mtime_ns < 0 else ""
            info.pax_headers = {"mtime": f"{sign}{info.mtime}.{fraction:09}"}
        with failing_to(f"read {path}"):
            shared = status.st_nlink > 1 and not info.isdir()
            if shared and (first := linked.setdefault(_inode(status), name)) != name:
                info.type, info.linkname = tarfile.LNKTYPE, first
            elif info.issym():
                info.linkname = os.readlink(path)
            elif info.isreg():
                info.size = status.st_size
            yield info.tobuf(tarfile.PAX_FORMAT, "utf-8", "surrogateescape")
            if info.size:
                yield from _content(path, status)
    yield bytes(2 * tarfile.BLOCKSIZE)


def _content(path: str, status: os.stat_result) -> Iterator[bytes]:
    fd = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        rest = status.st_size
        while rest and (chunk := os.read(fd, min(rest, _CHUNK))):
            rest -= len(chunk)
            yield chunk
        if rest or not is_unchanged(status, fd):
            raise changed_while_read(path)
    finally:
        os.close(fd)
    yield bytes(-status.st_size % tarfile.BLOCKSIZE)
