"""`decode`: the original file or folder, from any sufficient set of shards."""

import os
import stat
from dataclasses import asdict, dataclass
from typing import BinaryIO

from rfc_cli.archive.archive import Archive
from rfc_cli.archive.inventory import Effort
from rfc_cli.archive.losses import Reason, access_hint, describe_reasons, losses, warn_of_reasons
from rfc_cli.archive.opening import open_archive
from rfc_cli.archive.places import places_left_out
from rfc_cli.content.restoring import read_whole, restore_file
from rfc_cli.discovery.discover import any_shard
from rfc_cli.discovery.sources import Locations, as_list
from rfc_cli.errors import RfcError, UnrecoverableError, UsageError, failing_to
from rfc_cli.format.names import suffixed
from rfc_cli.observer import SILENT, Observer, Work
from rfc_cli.reading.checking import check
from rfc_cli.reading.ranges import RangeResult, Sink, sink_for
from rfc_cli.reading.shortage import shortage, wrong_hash
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.locations import Location, is_url, open_place
from rfc_cli.storage.output import is_real_folder, refuse_taken
from rfc_cli.wording import amount, shard_list
from rfc_cli.writing.staging import check_room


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
    work, first_reads = Work(threads, observer), any_shard if any(map(is_url, sources)) else None
    with open_archive(
        sources, archive_id, work, first_reads=first_reads, skip_slow=True
    ) as archive:
        if output is None or isinstance(output, str | os.PathLike):
            path = _output_path(archive, output)
            with failing_to(f"write {path}"):
                _to_path(archive, path, salvage=salvage, force=force)
        else:
            path = None
            with failing_to("write the output"):
                _to_sink(archive, sink_for(output), salvage=salvage)
        lost = losses(archive)
        for state in ("missing", "damaged", "unreachable"):
            if shards := getattr(lost, state):
                observer.warn(f"worked around {state} {shard_list(shards)}")
        warn_of_reasons(archive)
        for line in places_left_out(archive):
            observer.warn(line)
        size, digest, read = archive.summary.size, archive.summary.blake3.hex(), archive.bytes_read
        return DecodeResult(archive.name, path, size, digest, **vars(lost), bytes_read=read)


def _output_path(archive: Archive, output: Location | None) -> str:
    if output is None:
        return archive.name
    if is_url(output):
        raise UsageError("the output must be local", "Use -o - and pipe it to where it should go.")
    path = open_place(output).label
    slash = os.fspath(output).endswith("/")
    if archive.identity.content == "file" and (slash or is_real_folder(path)):
        return os.path.join(path, archive.name)
    return path


def _is_stream(path: str) -> bool:
    """A pipe or a device such as /dev/null is written to, never replaced."""
    if path == "/dev/stdout" or path.startswith(("/dev/fd/", "/proc/self/fd/")):
        return True
    mode = os.lstat(path).st_mode if os.path.lexists(path) else 0
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _to_path(archive: Archive, path: str, *, salvage: bool, force: bool) -> None:
    if _is_stream(path):
        with open(path, "ab", buffering=0) as stream:
            _to_sink(archive, sink_for(stream), salvage=salvage)
        return
    is_tree = archive.identity.content == "tar"
    _check_output(archive, path, force=force, is_tree=is_tree)
    parent, name = os.path.split(os.path.normpath(path))
    try:
        _check_decodable(archive)
        _make_room(archive, parent)
        if not _restore(archive, path, force=force):
            # A wrong BLAKE3 means that a shard was altered along with its checksums.
            archive.look_again(Effort.ENDS)
            archive, findings = check(archive, deep=True)
            if not (findings.proven and _restore(archive, path, force=force)):
                raise wrong_hash(archive)
    except UnrecoverableError:
        if not salvage:
            raise
        rest = os.path.join(parent, suffixed(name, ".tar.partial" if is_tree else ".partial"))
        _check_output(archive, rest, force=force, is_tree=False)
        _make_room(archive, parent)
        result = restore_file(archive, path, force=force, partial_path=rest)
        if is_tree or not result.proven:
            raise _salvaged(archive, result, rest) from None


def _restore(archive: Archive, path: str, *, force: bool) -> bool:
    """Returns whether the BLAKE3 held. Only then is there anything at the path."""
    if archive.identity.content == "file":
        return restore_file(archive, path, force=force).proven
    from rfc_cli.content.unpacking import restore_tree

    return restore_tree(lambda sink: read_whole(archive, sink).proven, path, force=force)


def _to_sink(archive: Archive, sink: Sink, *, salvage: bool) -> None:
    if not salvage:
        _check_decodable(archive)
    result = read_whole(archive, sink, salvage=salvage)
    if not result.proven:
        raise _salvaged(archive, result, None) if salvage else wrong_hash(archive)


def _check_output(archive: Archive, path: str, *, force: bool, is_tree: bool) -> None:
    if not os.path.lexists(path) or (is_tree and is_real_folder(path) and not os.listdir(path)):
        return
    archive.data.refuse_overwrite(path)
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
    for effort in Effort:
        if effort > Effort.NAMES:
            archive.look_again(effort)
        if not archive.summary.size or archive.graph.survives([archive.absent])[0]:
            return
    raise shortage(archive, archive.absent, None)


def _make_room(archive: Archive, parent: str) -> None:
    place = LocalPlace(parent)
    place.create()
    check_room([(place, archive.summary.size)])


def _salvaged(archive: Archive, result: RangeResult, path: str | None) -> UnrecoverableError:
    lost = sum(end - start for start, end in result.holes)
    hint = access_hint(archive)
    fate = "could not be read" if hint else "is lost"
    state = f"{amount(lost)} {fate}, and stands as zeros" if lost else "it cannot be proven whole"
    details = [f"lost bytes {start:,} to {end - 1:,}" for start, end in result.holes[:20]]
    if len(result.holes) > 20:
        details.append(f"and {len(result.holes) - 20:,} more ranges; --json lists them all")
    return UnrecoverableError(
        f"salvaged what is left of {archive.name}{f' to {path}' if path else ''}: {state}",
        hint,
        details=details + describe_reasons(archive),
        facts={
            "status": "unrecoverable",
            "path": path,
            "size": archive.summary.size,
            "blake3": archive.summary.blake3.hex(),
            "lost_ranges": result.holes,
            **asdict(losses(archive)),
        },
    )
