"""Mending a file protected in place: only failed blocks, and never without a way back."""

import errno
import os
import stat
from collections.abc import Collection, Iterable
from itertools import chain, count

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.places import default_place
from rfc_cli.data.advice import advise, file_state
from rfc_cli.data.protected_file import ProtectedFile
from rfc_cli.discovery.files import File
from rfc_cli.errors import RfcError, failing_to
from rfc_cli.format.names import PATCHING_MARK, UNDO_PREFIX
from rfc_cli.operations.decode import restore_file
from rfc_cli.reading.shortage import wrong_hash
from rfc_cli.storage.descriptors import sync_file, write_at
from rfc_cli.storage.output import restore_metadata
from rfc_cli.storage.place import Place
from rfc_cli.wording import cannot_sync
from rfc_cli.writing.staging import Staging

_CHUNK = 1 << 20


def _mark(original: ProtectedFile) -> bytes:
    """Ties a mark to one file, so that a mark brought from elsewhere excuses nothing."""
    return b"%d\n" % os.stat(original.path).st_ino


def _interrupted(archive: Archive, original: ProtectedFile) -> bool:
    """Whether a patch was cut short, which would explain a changed size or mtime."""
    place = default_place(archive)
    if not original.exists or not (entry := place.entry(PATCHING_MARK)):
        return False
    file = File(place, entry)
    content = file.read(0, 32)
    file.reader.close()
    return content == _mark(original)


def _owner_agrees(archive: Archive, original: ProtectedFile) -> bool:
    """Else whoever may write a parity folder could have root's scrub overwrite any file."""
    listings = (f.place.location for f in archive.listings if not (f.error or f.place.remote))
    return {os.stat(listing).st_uid for listing in listings} <= {0, os.stat(original.path).st_uid}


def new_mtime(archive: Archive) -> int | None:
    """That of a file which was just proven sound, if it is not on record."""
    original = archive.original
    if not original or original.edited() != "mtime" or _interrupted(archive, original):
        return None
    found = os.stat(original.path).st_mtime_ns
    return found if found == original.mtime_when_opened else None


def check_patchable(
    archive: Archive, shards: Collection[int], *, force: bool, mendable: bool
) -> None:
    original = archive.original
    if not original or archive.data.isdisjoint(shards):
        return
    path, state = original.file.path, file_state(original, damaged=True)
    if state == "missing":
        if original.unconfirmed:
            raise RfcError(*advise(original, state, mendable=mendable))
        return
    if os.path.islink(original.path):
        raise RfcError(
            f"{path} is a symbolic link, which rfc does not write through",
            "Give the file itself as a source, beside the archive.",
        )
    if original.unconfirmed and not _owner_agrees(archive, original):
        raise RfcError(
            f"the parity names {path}, which has another owner",
            "If that is the protected file, give it as a source too.",
        )
    if state != "rotted" and not force and not _interrupted(archive, original):
        raise RfcError(*advise(original, state, mendable=mendable))
    if original.file.name != archive.name and not original.has_any_block():
        raise RfcError(
            f"{path} has neither the name of {archive.name} nor any of its blocks",
            "`rfc decode -o PATH` restores the protected file somewhere else.",
        )


def patch(
    archive: Archive, shards: Collection[int], staging: Staging, whole: bool, threads: int | None
) -> str | None:
    """Write the blocks that were set aside into the file. Returns where the old bytes are kept.

    `whole` says that the BLAKE3 of the result has been checked.
    """
    original, summary = archive.original, archive.summary
    if not original:
        return None
    place, resumed = default_place(archive), _interrupted(archive, original)
    with failing_to(f"patch {original.file.path}"):
        if not original.exists:
            if (
                whole
                and not original.unconfirmed
                and not restore_file(archive, original.path, False, threads)
            ):
                raise wrong_hash(archive)
            return None
        surplus = whole and original.file.size > summary.size
        if not (original.kept or surplus or (resumed and whole)):
            return None
        if original.edited() and not (whole or resumed):
            mtime_ns = None
        else:
            mtime_ns = original.mtimes[-1] if original.edited() else original.mtime_when_opened
        mode = stat.S_IMODE(os.stat(original.path).st_mode)
        fd = _open_to_patch(original.path, mode)
        try:
            place.create()
            tail = range(summary.size, original.file.size if surplus else 0, _CHUNK)
            ranges = chain(
                ((b.offset, b.length) for b in original.kept), ((at, _CHUNK) for at in tail)
            )
            undo = _keep_old(original, ranges, place, staging) if original.kept or tail else None
            place.put(PATCHING_MARK, _mark(original))
            place.sync()
            for block in original.kept:
                data = memoryview(bytearray(block.length))
                if not original.kept.read_into(original.kept.offset(block), data):
                    raise OSError(errno.EIO, "the rebuilt blocks cannot be read back")
                write_at(fd, data, block.offset)
            if surplus:
                os.ftruncate(fd, summary.size)
            restore_metadata(fd, mode, mtime_ns, keep=0o7777)  # a write clears the set-id bits
            if not sync_file(fd):
                archive.observer.warn(cannot_sync(original.file.path))
        finally:
            os.close(fd)
        place.remove(PATCHING_MARK)
    return undo


def _open_to_patch(path: str, mode: int) -> int:
    """The owner of a read-only file makes it writable, for just as long as it takes to open it."""
    flags = os.O_WRONLY | os.O_NOFOLLOW
    try:
        return os.open(path, flags)
    except PermissionError:
        if mode & stat.S_IWUSR or os.stat(path).st_uid != os.geteuid():
            raise
    reading = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        os.fchmod(reading, mode | stat.S_IWUSR)
        return os.open(path, flags)
    finally:
        os.fchmod(reading, mode)
        os.close(reading)


def _keep_old(
    original: ProtectedFile, ranges: Iterable[tuple[int, int]], place: Place, staging: Staging
) -> str:
    """Each range as a line "OFFSET LENGTH", then its bytes. One that cannot be read is empty."""
    taken = {entry.name for entry in place.entries()}
    name = next(n for i in count(1) if (n := f"{UNDO_PREFIX}{i}.bin") not in taken)
    file = staging.file(place, name)
    for offset, length in ranges:
        old = original.file.read(offset, length)
        file.append(b"%d %d\n" % (offset, len(old)) + old)
    staging.sync([file])
    staging.publish([file])
    return place.path(name)
