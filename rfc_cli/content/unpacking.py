"""A tar stream into a folder, with nothing written outside it or through a link."""

import ctypes
import os
import shutil
import tarfile
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal, DecimalException
from functools import partial
from typing import IO

from rfc_cli.errors import RfcError, failing_to
from rfc_cli.reading.ranges import Sink
from rfc_cli.storage.background import BackgroundPool
from rfc_cli.storage.descriptors import sync_folder, write_views
from rfc_cli.storage.output import is_real_folder, refuse_taken, restore_metadata, workspace

Folders = dict[str, tuple[int, int] | None]
"""Each folder made, by its path under the root, with the mode and mtime that it is to get."""
_CHUNK = 1 << 16


def restore_tree(read: Callable[[Sink], bool], target: str, *, force: bool) -> bool:
    """`read` feeds the tar to a sink. The tree is installed only if it says the BLAKE3 held."""
    target = os.path.abspath(target)
    merging = is_real_folder(target)
    # An existing folder may be a mount point, and a rename cannot cross into one.
    with workspace(os.path.join(target, "tree") if merging else target, folder=True) as (root, fd):
        outlet, inlet = os.pipe()
        unpacked = BackgroundPool(1).submit(partial(_unpack_pipe, outlet, root, target))
        proven = None
        try:
            with suppress(BrokenPipeError):  # the unpacker failed, and its error says why
                proven = read(partial(write_views, inlet))
        finally:
            os.close(inlet)
            unpacked.exception()
        if proven is False:
            return False
        folders = unpacked.result()
        _sync_file_system(fd)
        if merging:
            _merge(root, target, force)
        else:
            if os.path.lexists(target):
                if not force:
                    raise refuse_taken(target)
                os.unlink(target)
            os.rename(root, target)
    _finish_folders(folders, target)
    sync_folder(target if merging else os.path.dirname(target))
    return True


def _unpack_pipe(outlet: int, root: str, target: str) -> Folders:
    with open(outlet, "rb") as stream:
        try:
            folders = _unpack(stream, root, target)
        except (tarfile.TarError, ValueError, OverflowError, DecimalException) as error:
            raise _hostile(f"it is not a valid tar ({error})") from error
        while stream.read(_CHUNK):
            pass
    return folders


def _hostile(why: str) -> RfcError:
    return RfcError(f"cannot unpack the archive: {why}", "`-o -` gives the tar as it is.")


def _unpack(stream: IO[bytes], root: str, target: str) -> Folders:
    folders: Folders = {"": None}

    def inside(name: str) -> str:
        """The path under the root. Its parent must be a folder that we made, so never a link."""
        parts = name.rstrip("/").split("/")
        path = "/".join(parts[1:])
        if {"", ".", ".."} & set(parts) or os.path.dirname(path) not in folders:
            raise _hostile(f"the member {name} would land outside its folder")
        return path

    with tarfile.open(fileobj=stream, mode="r|", encoding="utf-8", errors="surrogateescape") as tar:
        while member := tar.next():
            tar.members.clear()  # type: ignore[attr-defined]  # it would keep every header
            relative = inside(member.name)
            path = os.path.join(root, relative)
            mtime_ns = int(Decimal(member.pax_headers.get("mtime", member.mtime)).scaleb(9))
            with failing_to(f"write {os.path.join(target, relative)}"):
                if member.isdir():
                    if relative:
                        os.mkdir(path, 0o700)
                    folders[relative] = (member.mode, mtime_ns)
                elif member.islnk():
                    os.link(
                        os.path.join(root, inside(member.linkname)), path, follow_symlinks=False
                    )
                elif member.issym():
                    os.symlink(member.linkname, path)
                    with suppress(OSError, NotImplementedError):
                        os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)
                elif member.isreg() and (content := tar.extractfile(member)):
                    _write_file(path, content, member.mode, mtime_ns)
                else:
                    raise _hostile(f"the member {member.name} is neither file, folder nor link")
    return folders


def _write_file(path: str, content: IO[bytes], mode: int, mtime_ns: int) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        shutil.copyfileobj(content, file, _CHUNK)
        file.flush()
        restore_metadata(file.fileno(), mode, mtime_ns)


def _sync_file_system(fd: int) -> None:
    """One flush for the whole tree, in place of one for each of many small files."""
    syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)
    if syncfs is None:
        os.sync()
    elif syncfs(fd):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _merge(root: str, target: str, force: bool) -> None:
    """Move the tree into a folder that exists. What the archive does not hold stays."""
    moves: list[tuple[str, str]] = []
    pending = [(root, target)]
    while pending:
        source, destination = pending.pop()
        for name in os.listdir(source):
            new, old = os.path.join(source, name), os.path.join(destination, name)
            if os.path.lexists(old) and not force:
                raise refuse_taken(old)
            if is_real_folder(old) and not is_real_folder(new):
                raise RfcError(
                    f"{old} is a folder, and the archive has a file there", "Move it away."
                )
            (pending if is_real_folder(old) else moves).append((new, old))
    for new, old in moves:
        parent = os.path.dirname(old)
        if not os.access(parent, os.W_OK):  # read-only from an earlier restore; it is reset below
            os.chmod(parent, os.stat(parent).st_mode | 0o700)
        if is_real_folder(new) and os.path.lexists(old):
            os.unlink(old)
        os.replace(new, old)


def _finish_folders(folders: Folders, target: str) -> None:
    """Last and deepest first, because a folder may be read-only and writing changes its mtime."""
    for relative, metadata in reversed(folders.items()):
        if metadata:
            path = os.path.join(target, relative).rstrip("/")
            fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            restore_metadata(fd, *metadata, keep=0o7777)
            os.close(fd)
