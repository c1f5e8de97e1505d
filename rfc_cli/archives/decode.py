"""An archive's original file or folder, from any sufficient set of shards."""

import os
import stat
from dataclasses import asdict, dataclass
from typing import BinaryIO, NamedTuple

from rfc_cli.archives.content.replacing import Replacing
from rfc_cli.archives.content.restoring import read_whole, restore_file
from rfc_cli.archives.discovery.discover import any_shard
from rfc_cli.archives.opened.archive import Archive
from rfc_cli.archives.opened.inventory import Effort
from rfc_cli.archives.opened.losses import access_hint, describe_reasons, losses, warn_of_reasons
from rfc_cli.archives.opened.opening import open_archive
from rfc_cli.archives.opened.places import places_left_out
from rfc_cli.archives.reading.checking import check
from rfc_cli.archives.reading.ranges import RangeResult
from rfc_cli.archives.reading.shortage import shortage, wrong_hash
from rfc_cli.errors import RfcError, UnrecoverableError, UsageError, failing_to
from rfc_cli.format.names import suffixed
from rfc_cli.observer import Work
from rfc_cli.selection import Selection
from rfc_cli.skipping import LOST, Skipped, skipped_error
from rfc_cli.states import Reason
from rfc_cli.storage import system
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.locations import Location, is_url, open_place
from rfc_cli.storage.output import Sink, is_real_folder, sink_for
from rfc_cli.storage.staging import check_room
from rfc_cli.wording import amount, count, shard_list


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
    skipped: list[Skipped]
    """What could not be restored of a folder. If there is any, this is in an error's `facts`."""


class DecodeOptions(NamedTuple):
    paths: Selection
    salvage: bool
    force: bool
    sparse: bool
    metadata: bool


def decode_archive(
    sources: list[str],
    archive_id: str | None,
    work: Work,
    output: Location | BinaryIO | None,
    how: DecodeOptions,
) -> DecodeResult:
    first_reads = any_shard if how.paths or any(map(is_url, sources)) else None
    with open_archive(
        sources, archive_id, work, first_reads=first_reads, skip_slow=True
    ) as archive:
        return _decode(archive, output, how)


def _decode(
    archive: Archive, output: Location | BinaryIO | None, how: DecodeOptions
) -> DecodeResult:
    skipped, warn = list[Skipped](), archive.observer.warn
    if how.metadata and not system.HAS_OWNERS:
        raise UsageError("--metadata is not available on this system")
    if how.metadata and archive.identity.content != "tar":
        raise UsageError(f"--metadata is for a folder, and {archive.name} is a single file")
    if output is None or isinstance(output, str | os.PathLike):
        path = _output_path(archive, output)
        with failing_to(f"write {path}"):
            skipped = _some_paths(archive, path, how) if how.paths else _to_path(archive, path, how)
    else:
        path = None
        with failing_to("write the output"):
            _to_sink(archive, sink_for(output), salvage=how.salvage)
    lost = losses(archive)
    for state in ("missing", "damaged", "unreachable"):
        if shards := getattr(lost, state):
            warn(f"worked around {state} {shard_list(shards)}")
    warn_of_reasons(archive)
    for line in places_left_out(archive):
        warn(line)
    size, digest, read = archive.summary.size, archive.summary.blake3.hex(), archive.bytes_read
    result = DecodeResult(
        archive.name, path, size, digest, **vars(lost), bytes_read=read, skipped=skipped
    )
    if skipped:
        message = f"restored {path}, but for {count(len(skipped), 'thing')}"
        raise skipped_error(message, access_hint(archive), skipped, asdict(result))
    return result


def _output_path(archive: Archive, output: Location | None) -> str:
    if output is None:
        return _under_stored_name(archive, "")
    if is_url(output):
        raise UsageError("the output must be local", "Use -o - and pipe it to where it should go.")
    path = open_place(output).label
    slash = os.fspath(output).endswith(("/", os.sep))
    if archive.identity.content == "file" and (slash or is_real_folder(path)):
        return _under_stored_name(archive, path)
    return path


def _under_stored_name(archive: Archive, folder: str) -> str:
    path = os.path.join(folder, system.harmless(archive.name))
    archive.data.refuse_stored_name(path)
    return path


def _is_stream(path: str) -> bool:
    """A pipe or a device such as /dev/null is written to, never replaced."""
    if system.is_device(path):
        return True
    mode = system.lstat(path).st_mode if system.lexists(path) else 0
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _to_path(archive: Archive, path: str, how: DecodeOptions) -> list[Skipped]:
    if _is_stream(path):
        with open(path, "ab", buffering=0) as stream:
            _to_sink(archive, sink_for(stream), salvage=how.salvage)
        return []
    is_folder = archive.identity.content == "tar"
    _check_output(archive, path, force=how.force, is_folder=is_folder)
    try:
        _check_decodable(archive)
        _make_room(path, 0 if how.sparse else archive.summary.size)
        if (skipped := _restore(archive, path, how)) is None:
            # A wrong BLAKE3 means that a shard was altered along with its checksums.
            archive.look_again(Effort.ENDS)
            archive, findings = check(archive, deep=True)
            if not findings.proven or (skipped := _restore(archive, path, how)) is None:
                raise wrong_hash(archive)
    except UnrecoverableError:
        if not how.salvage:
            raise
        _salvage(archive, path, how)
        return []
    return skipped


def _restore(archive: Archive, path: str, how: DecodeOptions) -> list[Skipped] | None:
    """None unless the BLAKE3 held. Only then is there anything at the path."""
    if archive.identity.content == "file":
        return (
            [] if restore_file(archive, path, force=how.force, sparse=how.sparse).proven else None
        )
    from rfc_cli.archives.content.installing import restore_folder
    from rfc_cli.archives.content.unpacking import Extras

    extras, replacing = Extras(how.sparse, how.metadata), Replacing(archive, force=how.force)
    done = restore_folder(lambda sink: read_whole(archive, sink).proven, path, extras, replacing)
    return done.skipped if done else None


def _some_paths(archive: Archive, path: str, how: DecodeOptions) -> list[Skipped]:
    from rfc_cli.archives.content.installing import restore_members
    from rfc_cli.archives.content.members import Members, inner_path
    from rfc_cli.archives.content.tar.headers import DIRECTORY
    from rfc_cli.archives.content.unpacking import Extras

    members = Members(archive)
    chosen = members.chosen(how.paths, with_parents=True)
    if not is_real_folder(path):
        _check_output(archive, path, force=how.force, is_folder=True)
    _make_room(path, sum(m.size for m in chosen) if how.paths and not how.sparse else 0)
    extras, replacing = Extras(how.sparse, how.metadata), Replacing(archive, force=how.force)
    done = restore_members(members, chosen, path, extras, archive.observer, replacing)
    unnamed = [Skipped(f"whatever lay in bytes {a:,} to {b - 1:,}", LOST) for a, b in members.gaps]
    whole_folders = not how.paths or any(
        m.kind == DIRECTORY and how.paths.has(inner_path(m)) for m in chosen
    )
    skipped = done.skipped if done else []
    return skipped + unnamed if whole_folders else skipped


def _salvage(archive: Archive, path: str, how: DecodeOptions) -> None:
    """Returns only if a file turns out to be whole after all."""
    is_folder, (parent, name) = (
        archive.identity.content == "tar",
        os.path.split(os.path.normpath(path)),
    )
    rest, folder = (
        os.path.join(parent, suffixed(name, end)) for end in (".tar.partial", ".partial")
    )
    rest = rest if is_folder else folder
    _check_output(archive, rest, force=how.force, is_folder=False)
    _check_output(archive, folder, force=how.force, is_folder=is_folder)
    copies = 2 if is_folder else 1  # the tar, and the files out of it
    _make_room(path, 0 if how.sparse else copies * archive.summary.size)
    result = restore_file(archive, path, force=how.force, partial_path=rest, sparse=how.sparse)
    if not is_folder and result.proven:
        return
    error = _salvaged(archive, result, rest)
    if is_folder:
        skipped = _some_paths(archive, folder, how)
        listed = skipped_error("", "", skipped, {"folder": folder})
        error.details = [f"Every whole file is in {folder}", *listed.details, *error.details]
        error.facts |= listed.facts
    raise error from None


def _to_sink(archive: Archive, sink: Sink, *, salvage: bool) -> None:
    if not salvage:
        _check_decodable(archive)
    result = read_whole(archive, sink, salvage=salvage)
    if not result.proven:
        raise _salvaged(archive, result, None) if salvage else wrong_hash(archive)


def _check_output(archive: Archive, path: str, *, force: bool, is_folder: bool) -> None:
    if not system.lexists(path) or (
        is_folder and is_real_folder(path) and not system.listdir(path)
    ):
        return
    archive.data.refuse_overwrite(path)
    Replacing(archive, force=force).check(path)
    mode = system.lstat(path).st_mode
    if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode) or (is_folder and stat.S_ISDIR(mode))):
        raise RfcError(f"{path} is not a file that can be replaced", "Choose another path with -o.")


def _check_decodable(archive: Archive) -> None:
    archive.require_summary()
    for effort in Effort:
        if effort > Effort.NAMES:
            archive.look_again(effort)
        if not archive.summary.size or archive.graph.survives([archive.absent])[0]:
            return
    raise shortage(archive, archive.absent, None)


def _make_room(path: str, size: int) -> None:
    place = LocalPlace(os.path.dirname(os.path.normpath(path)))
    place.create()
    check_room([(place, size)])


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
