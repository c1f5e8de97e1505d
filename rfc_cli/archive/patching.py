"""Mending a file protected in place: only failed blocks, and never without a way back."""

import os
from collections.abc import Collection
from itertools import count

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.decode import restore_file
from rfc_cli.archive.delivery import Delivery
from rfc_cli.archive.files import File
from rfc_cli.archive.names import PATCHING_MARK, UNDO_PREFIX
from rfc_cli.archive.original import KEEP_OR_UNDO, Original
from rfc_cli.archive.shortage import wrong_hash
from rfc_cli.archive.sites import main_folder
from rfc_cli.archive.wording import cannot_sync
from rfc_cli.errors import RfcError, failing_to
from rfc_cli.storage.descriptors import sync_file, write_at
from rfc_cli.storage.output import restore_metadata

_CHUNK = 1 << 20


def _mark(original: Original) -> bytes:
    """Ties a mark to one file, so that a mark brought from elsewhere excuses nothing."""
    return b"%d\n" % os.stat(original.path).st_ino


def _interrupted(archive: Archive, original: Original) -> bool:
    """Whether a patch was cut short, which would explain a changed size or mtime."""
    place = main_folder(archive).place
    if not original.exists or not (entry := place.entry(PATCHING_MARK)):
        return False
    file = File(place, entry)
    content = file.read(0, 32)
    file.reader.close()
    return content == _mark(original)


def _owner_agrees(archive: Archive, original: Original) -> bool:
    """Else whoever may write a parity folder could have root's scrub overwrite any file."""
    folders = (f.place.location for f in archive.folders if not (f.trouble or f.place.remote))
    return {os.stat(folder).st_uid for folder in folders} <= {0, os.stat(original.path).st_uid}


def check_patchable(archive: Archive, shards: Collection[int], force: bool) -> None:
    original = archive.original
    if not original or archive.data.isdisjoint(shards):
        return
    path = original.file.path
    if not original.exists and original.steered:
        raise RfcError(
            f"the protected file is not at {path}",
            "Give it as a source too, or restore it with `rfc decode`.",
        )
    if os.path.islink(original.path):
        raise RfcError(
            f"{path} is a symbolic link, which rfc does not write through",
            "Give the file itself as a source, beside the archive.",
        )
    if original.steered and not _owner_agrees(archive, original):
        raise RfcError(
            f"the parity names {path}, which has another owner",
            "If that is the protected file, give it as a source too.",
        )
    if (change := original.edited()) and not force and not _interrupted(archive, original):
        raise RfcError(
            f"the {change} of {path} has changed since it was protected: this may be your own edit",
            KEEP_OR_UNDO,
        )


def patch(
    archive: Archive, shards: Collection[int], delivery: Delivery, whole: bool, threads: int | None
) -> str | None:
    """Write the blocks that were set aside into the file. Returns where the old bytes are kept.

    `whole` says that the BLAKE3 of the result has been checked.
    """
    original, summary = archive.original, archive.summary
    if not original:
        return None
    place, resumed = main_folder(archive).place, _interrupted(archive, original)
    with failing_to(f"patch {original.file.path}"):
        if not original.exists:
            if (
                whole
                and not original.steered
                and not restore_file(archive, original.path, False, threads)
            ):
                raise wrong_hash(archive)
            return None
        surplus = whole and original.file.size > summary.size
        if not (original.kept or surplus or (resumed and whole)):
            return None
        vouched = whole or resumed or not original.edited()
        fd = os.open(original.path, os.O_WRONLY | os.O_NOFOLLOW)
        try:
            blocks = sorted((*archive.geometry.extent(*key), key) for key in original.kept)
            ranges = [(offset, length) for offset, length, _ in blocks]
            tail = range(summary.size, original.file.size if surplus else 0, _CHUNK)
            undo = _keep_old(archive, original, ranges + [(at, _CHUNK) for at in tail], delivery)
            place.put(PATCHING_MARK, _mark(original))
            place.sync()
            for offset, length, (stripe, shard) in blocks:
                block = memoryview(bytearray(length))
                original.read_kept(stripe, shard, block)
                write_at(fd, block, offset)
            if surplus:
                os.ftruncate(fd, summary.size)
            restore_metadata(fd, None, summary.mtime_ns if vouched else None)
            if not sync_file(fd):
                archive.observer.warn(cannot_sync(original.file.path))
        finally:
            os.close(fd)
        place.remove(PATCHING_MARK)
    return undo


def _keep_old(
    archive: Archive, original: Original, ranges: list[tuple[int, int]], delivery: Delivery
) -> str | None:
    """Each range as a line "OFFSET LENGTH", then its bytes. One that cannot be read is empty."""
    if not ranges:
        return None
    folder = main_folder(archive)
    name = next(n for i in count(1) if (n := f"{UNDO_PREFIX}{i}.bin") not in folder.names)
    parcel = delivery.file(folder.place, name)
    for offset, length in ranges:
        old = original.file.read(offset, length)
        parcel.append(b"%d %d\n" % (offset, len(old)) + old)
    delivery.sync([parcel])
    delivery.publish([parcel])
    return folder.place.path(name)
