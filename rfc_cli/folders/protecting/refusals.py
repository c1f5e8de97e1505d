"""Changes that are more likely an accident than their owner's wish."""

from collections.abc import Iterable
from itertools import compress

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import FOLDER, Field, Record, column, path_of, placement
from rfc_cli.folders.catalogue.paths import is_folder, parent_of, shown
from rfc_cli.folders.catalogue.searching import count_files, without_folders
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.locating import is_parity
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.protecting.claiming import is_known_pair
from rfc_cli.selection import excluder, is_left_out, pattern_for
from rfc_cli.storage.local import LocalPlace
from rfc_cli.wording import amount

_MANY, _MUCH = 100, 10_000_000  # files, and bytes
_SNAPSHOTS = (b".snapshots/", b".snapshot/", b".zfs/", b"#snapshot/", b"@Recently-Snapshot/")


def refuse_unlikely_changes(protected: ProtectedFolder, changes: Changes, *, force: bool) -> None:
    _require_readable(protected, changes)
    if not force and (refusal := _why_unlikely(protected, changes)):
        raise refusal


def refuse_large_changes(protected: ProtectedFolder, changes: Changes) -> None:
    """For a run that nobody watches, which weighs the bytes too."""
    _require_readable(protected, changes)
    refusal, name = _why_unlikely(protected, changes), protected.name
    accept = protected.command("protect", *(["--force"] if refusal else []))
    lost = _size_of(changes.gone.values())
    if refusal:
        message = refusal.message
    elif lost > _MUCH and 10 * lost > (total := _size_of(protected.catalogue.records)):
        message = f"{amount(lost)} of the {amount(total)} in {name} is missing or changed"
    else:
        return
    raise RfcError(
        message,
        f"Nothing was let go. {protected.command('status')} lists it, and "
        f"{protected.restore_command('.')} brings back what it can. "
        f"If you meant it, {accept} accepts it.",
    )


def _require_readable(protected: ProtectedFolder, changes: Changes) -> None:
    if why := changes.unreadable.get(b""):
        raise RfcError(f"cannot read {protected.name}: {why}", "The parity is as it was.")


def _why_unlikely(protected: ProtectedFolder, changes: Changes) -> RfcError | None:
    """This is what an unmounted disk looks like, and ransomware, and another folder's parity."""
    name, catalogue = protected.name, protected.catalogue
    hint = "If you meant that, pass --force. If not, see `rfc verify`: the parity is as it was."
    if not any(without_folders(changes.records)) and not any(without_folders(changes.fresh)):
        return RfcError(f"{name} has no files", f"Check that its disk is mounted. {hint}")
    excluded = excluder(catalogue.exclude)
    lost = sum(not is_folder(path) and not is_left_out(path, excluded) for path in changes.gone)
    total = count_files(catalogue.records) if lost else 0
    if 2 * lost > total and not is_known_pair(name, protected.store.place):
        return RfcError(
            f"{protected.store.place.label} seems to be the parity of another folder: "
            f"{lost:,} of its {total:,} files are not in {name}",
            "Choose another -o, or pass --force to give it to this folder.",
        )
    if lost > _MANY and 10 * lost > total:
        return RfcError(f"{lost:,} of the {total:,} files in {name} are missing or changed", hint)
    return None


def _size_of(records: Iterable[Record]) -> int:
    """Hard links count once."""
    return sum(where.size for where in set(map(placement, records)) if where.segment)


def warn_of_snapshots(protected: ProtectedFolder, changes: Changes) -> None:
    """Once, when such a folder first goes on record in this format."""
    new = changes.fresh if protected.catalogue.runs else changes.fresh + changes.records
    folders = [*map(path_of, compress(new, map(FOLDER.__eq__, column(new, Field.KIND))))]
    for pattern in _SNAPSHOTS:
        if found := [path for path in folders if (b"/" + path).endswith(b"/" + pattern)]:
            exclude = protected.command_to_exclude([pattern.decode()])
            protected.work.observer.warn(
                f"{shown(found[0])} seems to hold snapshots, so a file that you delete may count "
                f"as moved there. {exclude} leaves them out"
            )


def warn_of_inner_parities(protected: ProtectedFolder, changes: Changes) -> None:
    """Once, when the parity of another protected folder first goes on record."""
    is_subfolder = map(FOLDER.__eq__, column(changes.fresh, Field.KIND))
    for path in map(path_of, compress(changes.fresh, is_subfolder)):
        if path.endswith(b".rfc/") and is_parity(LocalPlace(f"{protected.name}/{shown(path)}")):
            exclude = protected.command_to_exclude([pattern_for(path)])
            protected.work.observer.warn(
                f"{shown(path)} is the parity of another folder, so each run will find files "
                f"missing there. {exclude} leaves it out"
            )


def warn_of_own_parity(protected: ProtectedFolder, changes: Changes) -> None:
    """A URL does not show that it leads back into the folder."""
    if not protected.store.place.remote:
        return
    segments = protected.catalogue.segments.values()
    names = tuple(f"/{one.file_name(0, 0)}".encode() for one in segments)
    for path in map(path_of, changes.fresh):
        if path.endswith(names):
            exclude = protected.command_to_exclude([pattern_for(parent_of(path))])
            protected.work.observer.warn(
                f"{shown(parent_of(path))} holds this folder's own parity, so every run will find "
                f"changes there. {exclude} leaves it out"
            )
            return
