"""`decode`: the original file or folder, from any sufficient set of shards."""

import os
import stat
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import BinaryIO

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.losses import Reason, access_hint, describe_reasons, losses, warn_of_reasons
from rfc_cli.archive.opening import open_archive
from rfc_cli.archive.places import places_left_out
from rfc_cli.discovery.sources import Locations, as_list
from rfc_cli.engine.pipeline import thread_count
from rfc_cli.errors import RfcError, UnrecoverableError, UsageError, failing_to
from rfc_cli.format.names import suffixed
from rfc_cli.observer import SILENT, Observer
from rfc_cli.reading.checking import check
from rfc_cli.reading.ranges import RangeResult, Sink, read_range, sink_for
from rfc_cli.reading.shortage import shortage, wrong_hash
from rfc_cli.reading.stripes import StripeReader
from rfc_cli.storage.descriptors import sync_file, write_views
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.locations import Location, is_url, open_place
from rfc_cli.storage.output import publish_file, refuse_taken, restore_metadata, workspace
from rfc_cli.wording import amount, cannot_sync, shard_list
from rfc_cli.writing.staging import check_room

PARTIAL = ".partial"


@dataclass(frozen=True)
class DecodeResult:
    name: str
    path: str | None
    """None if the output was a stream."""
    size: int
    blake3: str
    missing: list[int]
    damaged: list[int]
    """Among the shards that were read. Only `verify` reads them all."""
    unreachable: list[int]
    bytes_read: int
    reasons: list[Reason]


def decode(
    sources: Locations,
    output: Location | BinaryIO | None = None,
    *,
    salvage: bool = False,
    force: bool = False,
    archive_id: str | None = None,
    threads: int | None = None,
    observer: Observer = SILENT,
) -> DecodeResult:
    """Restore the input to a path or a binary stream, or under its own name in this folder.

    Raises UnrecoverableError, and leaves no file, unless every byte checks out. With `salvage`
    it still raises, but first writes what can be had to NAME.partial.
    """
    sources = as_list(sources)
    thread_count(threads, 1)
    focus = (lambda archive: archive.readable) if any(map(is_url, sources)) else None
    with open_archive(sources, archive_id, observer, focus=focus, skip_slow=True) as archive:
        if output is None or isinstance(output, str | os.PathLike):
            path = _target(archive, output)
            with failing_to(f"write {path}"):
                _to_path(archive, path, salvage, force, threads)
        else:
            path = None
            with failing_to("write the output"):
                _to_sink(archive, sink_for(output), salvage, threads)
        lost = losses(archive)
        for state in ("missing", "damaged", "unreachable"):
            if shards := getattr(lost, state):
                observer.warn(f"worked around {state} {shard_list(shards)}")
        warn_of_reasons(archive)
        for line in places_left_out(archive):
            observer.warn(line)
        summary = archive.summary
        return DecodeResult(
            archive.name,
            path,
            summary.size,
            summary.blake3.hex(),
            **vars(lost),
            bytes_read=archive.bytes_read,
        )


def _target(archive: Archive, output: Location | None) -> str:
    if output is None:
        return archive.name
    if is_url(output):
        raise UsageError("the output must be local", "Use -o - and pipe it to where it should go.")
    path = open_place(output).label
    slash = os.fspath(output).endswith("/")
    if archive.identity.content == "file" and (slash or _is_folder(path)):
        return os.path.join(path, archive.name)
    return path


def _is_folder(path: str) -> bool:
    return os.path.isdir(path) and not os.path.islink(path)


def _is_stream(path: str) -> bool:
    """A pipe or a device such as /dev/null is written to, never replaced."""
    if path == "/dev/stdout" or path.startswith(("/dev/fd/", "/proc/self/fd/")):
        return True
    mode = os.lstat(path).st_mode if os.path.lexists(path) else 0
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _to_path(archive: Archive, path: str, salvage: bool, force: bool, threads: int | None) -> None:
    if _is_stream(path):
        with open(path, "ab", buffering=0) as stream:
            _to_sink(archive, sink_for(stream), salvage, threads)
        return
    is_tree = archive.identity.content == "tar"
    _check_target(archive, path, force, is_tree)
    parent, name = os.path.split(os.path.normpath(path))
    partial_path = os.path.join(parent, suffixed(name, ".tar" * is_tree + PARTIAL))
    try:
        _check_decodable(archive)
        _make_room(archive, parent)
        _retry_without_altered_shards(
            archive,
            partial(_restore_tree if is_tree else restore_file, archive, path, force, threads),
            threads,
        )
    except UnrecoverableError:
        if not salvage:
            raise
        _check_target(archive, partial_path, force, False)
        _make_room(archive, parent)
        with workspace(partial_path) as (temporary, fd):
            restore_metadata(fd, archive.summary.mode if not is_tree else 0o600, None)
            reading = _read(archive, partial(write_views, fd), threads, salvage=True)
            whole = reading.proven and not is_tree
            if whole:
                restore_metadata(fd, archive.summary.mode, archive.summary.mtime_ns)
            if not sync_file(fd):
                archive.observer.warn(cannot_sync(path))
            publish_file(temporary, fd, path if whole else partial_path, force=force)
        if not whole:
            raise _salvaged(archive, reading, partial_path) from None


def _to_sink(archive: Archive, sink: Sink, salvage: bool, threads: int | None) -> None:
    if not salvage:
        _check_decodable(archive)
    reading = _read(archive, sink, threads, salvage=salvage)
    if not reading.proven:
        raise _salvaged(archive, reading, None) if salvage else wrong_hash(archive)


def _check_target(archive: Archive, path: str, force: bool, is_tree: bool) -> None:
    if not os.path.lexists(path) or (is_tree and _is_folder(path) and not os.listdir(path)):
        return
    original = archive.original
    if original and original.edited() and os.path.samestat(os.lstat(path), os.stat(original.path)):
        raise RfcError(
            f"{path} is the protected file, and may have been edited",
            "Choose another path with -o. `rfc repair --force` undoes an edit, and keeps a copy.",
        )
    if not force:
        raise refuse_taken(path)
    parent, name = os.path.split(path)
    inside = [f for f in archive.listings if f.place.location == os.path.realpath(parent)]
    own = {copy.file for copy in archive.all_copies() if copy.replaceable}
    if any(
        name in f.manifests or any(x.name == name and x in own for x in f.files) for f in inside
    ):
        raise RfcError(f"{path} is part of the archive", "Choose another path with -o.")
    mode = os.lstat(path).st_mode
    if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode) or (is_tree and stat.S_ISDIR(mode))):
        raise RfcError(f"{path} is not a file that can be replaced", "Choose another path with -o.")


def _check_decodable(archive: Archive) -> None:
    archive.require_summary()
    reader = StripeReader(archive)

    def decodable() -> bool:
        return not archive.summary.size or not reader.plan(archive.absent, archive.data).unsolved

    for look_again in (archive.look_harder, archive.search_containers):
        if not decodable():
            look_again()
    if not decodable():
        raise shortage(archive, archive.absent, None)


def _make_room(archive: Archive, parent: str) -> None:
    place = LocalPlace(parent)
    place.create()
    check_room({place: archive.summary.size})


def _read(
    archive: Archive, sink: Sink, threads: int | None, *, salvage: bool = False
) -> RangeResult:
    original = archive.original
    if original and not original.kept:
        check(archive, threads, deep=True)  # rebuilds each stripe once, not once a slice
    archive.observer.start("decoding", archive.summary.size)
    reader = StripeReader(archive, race=True)
    return read_range(reader, 0, archive.summary.size, sink, threads, salvage=salvage)


def _retry_without_altered_shards(
    archive: Archive, attempt: Callable[[], bool], threads: int | None
) -> None:
    """A wrong BLAKE3 means that a shard was altered along with its checksums. Find it and retry."""
    if not attempt():
        archive.look_harder()
        if not (check(archive, threads, deep=True).proven and attempt()):
            raise wrong_hash(archive)


def restore_file(archive: Archive, path: str, force: bool, threads: int | None) -> bool:
    """Returns whether the BLAKE3 held. Only then is there a file."""
    summary = archive.summary
    with workspace(path) as (temporary, fd):
        restore_metadata(fd, summary.mode, None)  # a private file is private from its first byte
        if not _read(archive, partial(write_views, fd), threads).proven:
            return False
        restore_metadata(fd, summary.mode, summary.mtime_ns)
        if not sync_file(fd):
            archive.observer.warn(cannot_sync(path))
        publish_file(temporary, fd, path, force=force)
    return True


def _restore_tree(archive: Archive, path: str, force: bool, threads: int | None) -> bool:
    from rfc_cli.content.unpacking import restore_tree

    return restore_tree(lambda sink: _read(archive, sink, threads).proven, path, force)


def _salvaged(archive: Archive, reading: RangeResult, path: str | None) -> UnrecoverableError:
    lost = sum(end - start for start, end in reading.holes)
    hint = access_hint(archive)
    fate = "could not be read" if hint else "is lost"
    state = f"{amount(lost)} {fate}, and stands as zeros" if lost else "it cannot be proven whole"
    details = [f"lost bytes {start:,} to {end - 1:,}" for start, end in reading.holes[:20]]
    if len(reading.holes) > 20:
        details.append(f"and {len(reading.holes) - 20:,} more ranges; --json lists them all")
    return UnrecoverableError(
        f"salvaged what is left of {archive.name}{f' to {path}' if path else ''}: {state}",
        hint,
        details=details + describe_reasons(archive),
        facts={
            "status": "unrecoverable",
            "path": path,
            "size": archive.summary.size,
            "blake3": archive.summary.blake3.hex(),
            "lost_ranges": reading.holes,
            **asdict(losses(archive)),
        },
    )
