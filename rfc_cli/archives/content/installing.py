"""A restored folder: unpacked under a temporary name, then put in its place."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import IO

from rfc_cli.archives.content.members import Members, not_a_tar
from rfc_cli.archives.content.replacing import Replacing
from rfc_cli.archives.content.tar.headers import Member, NotTarError, padding, read_member
from rfc_cli.archives.content.unpacking import Extras, Unpacker
from rfc_cli.errors import RfcError, UnrecoverableError
from rfc_cli.observer import Observer
from rfc_cli.storage import system
from rfc_cli.storage.background import BackgroundPool
from rfc_cli.storage.output import Sink, is_real_folder, workspace
from rfc_cli.storage.system import sync_folder, write_views

_CHUNK = 1 << 20


def restore_folder(
    read: Callable[[Sink], bool], target: str, extras: Extras, replacing: Replacing
) -> Unpacker | None:
    """`read` feeds the tar to a sink. Nothing is installed unless it says the BLAKE3 held."""

    def unpack(unpacker: Unpacker) -> bool:
        outlet, inlet = os.pipe()
        system.prepare_stream(inlet)
        unpacked = BackgroundPool(1).submit(partial(_unpack_pipe, outlet, unpacker))
        proven = None
        try:
            with suppress(BrokenPipeError):  # the unpacker failed, and its error says why
                proven = read(partial(write_views, inlet))
        finally:
            os.close(inlet)
            unpacked.exception()
        if proven is not False:
            unpacked.result()
        return proven is not False

    return _install(unpack, target, extras, replacing, partial=False)


def restore_members(
    members: Members,
    chosen: Sequence[Member],
    target: str,
    extras: Extras,
    observer: Observer,
    replacing: Replacing,
) -> Unpacker | None:
    """Each is checked block by block."""

    def unpack(unpacker: Unpacker) -> bool:
        observer.start("restoring", sum(member.size for member in chosen))
        for member in chosen:
            with suppress(UnrecoverableError):
                member = members.with_records(member) if extras.metadata else member
            unpacker.add(member, members.contents(member))
            observer.advance(member.size)
        return True

    return _install(unpack, target, extras, replacing, partial=True)


def _install(
    unpack: Callable[[Unpacker], bool],
    target: str,
    extras: Extras,
    replacing: Replacing,
    *,
    partial: bool,
) -> Unpacker | None:
    label, target, shared = target, os.path.abspath(target), set[bytes]()
    merging = is_real_folder(target)
    # An existing folder may be a mount point, and a rename cannot cross into one.
    with workspace(os.path.join(target, "folder") if merging else target, folder=True) as (
        root,
        fd,
    ):
        unpacker = Unpacker(root, label, extras, partial=partial)
        if not unpack(unpacker):
            return None
        unpacker.clear_scraps()
        system.sync_all(fd)
        if merging:
            shared = _merge(root, target, replacing)
        else:
            if system.lexists(target):
                replacing.check(target)
                system.unlink(target)
            system.rename(root, target)
    unpacker.finish_folders(target, shared if partial else set())
    sync_folder(target if merging else os.path.dirname(target))
    return unpacker


def _unpack_pipe(outlet: int, unpacker: Unpacker) -> None:
    with open(outlet, "rb", _CHUNK) as stream:
        at = 0
        try:
            while member := read_member(stream.read, at):
                if member.size <= _CHUNK:
                    unpacker.add(member, (_read(stream, member.size),))
                else:
                    lengths = (
                        min(_CHUNK, member.size - done) for done in range(0, member.size, _CHUNK)
                    )
                    unpacker.add(member, rest := (_read(stream, length) for length in lengths))
                    for _ in rest:  # if it was skipped
                        pass
                at = member.offset + member.size + len(stream.read(padding(member.size)))
        except NotTarError as error:
            raise not_a_tar(f"it is not a valid tar ({error})") from error
        while stream.read(_CHUNK):
            pass


def _read(stream: IO[bytes], length: int) -> bytes:
    if len(data := stream.read(length)) < length:
        raise not_a_tar("it ends inside a member")
    return data


def _merge(root: str, target: str, replacing: Replacing) -> set[bytes]:
    """Move it into a folder that exists, where what the archive does not hold stays.

    Returns the folders that were there already.
    """
    moves: list[tuple[str, str]] = []
    pending, shared = [(root, target)], set()
    while pending:
        source, destination = pending.pop()
        shared.add(os.fsencode(source[len(root) + 1 :]))
        for name in system.listdir(source):
            new, old = os.path.join(source, name), os.path.join(destination, name)
            if system.lexists(old) and not (is_real_folder(old) and is_real_folder(new)):
                replacing.check(old)
            if is_real_folder(old) and not is_real_folder(new):
                raise RfcError(
                    f"{old} is a folder, and the archive has a file there", "Move it away."
                )
            (pending if is_real_folder(old) else moves).append((new, old))
    for new, old in moves:
        parent = os.path.dirname(old)
        if not os.access(parent, os.W_OK):  # read-only from an earlier restore; it is reset below
            system.chmod(parent, system.stat(parent).st_mode | 0o700)
        if is_real_folder(new) and system.lexists(old):
            system.unlink(old)
        system.replace(new, old)
    return shared
