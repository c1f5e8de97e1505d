"""`status` and `report` on a folder. Neither reads any contents."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import path_of, placement, unpack
from rfc_cli.folders.catalogue.paths import is_folder, shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.finding import find_changes
from rfc_cli.folders.changes.survey import NOT_MOUNTED
from rfc_cli.folders.damage import known_damage, losses_of
from rfc_cli.folders.history.checks import FILES, NEVER
from rfc_cli.folders.history.summary import last_protected, logged_run, old_versions_held
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import ProtectedFolder, open_folder
from rfc_cli.folders.parity.inventory import wrong_sized_files
from rfc_cli.folders.parity.strength import Exposed, Losses, strength
from rfc_cli.folders.path_status import path_statuses
from rfc_cli.folders.results.status import CheckedShare, FolderReport, FolderStatus
from rfc_cli.folders.strays import advice_for_an_absent_folder
from rfc_cli.observer import Work
from rfc_cli.selection import Selection
from rfc_cli.storage import system
from rfc_cli.times import DAY_NS, iso, span_text

_RECENT_RUNS = 60
_STALE_NS = 31 * DAY_NS


def folder_status(pair: Pair, work: Work, chosen: Selection) -> FolderStatus:
    pair.require_root()
    with open_folder(pair, work) as protected:
        changes, losses = _look(protected)
        return _status(protected, changes, losses, losses.exposed(), chosen)


def folder_report(pair: Pair, work: Work, chosen: Selection) -> FolderReport:
    pair.require_root()
    with open_folder(pair, work) as protected:
        changes, losses = _look(protected)
        exposed = losses.exposed()
        status = _status(protected, changes, losses, exposed, chosen)
        as_proven = not (losses or changes.moved or changes.fresh)
        now = strength(protected.catalogue, changes.records, exposed, as_proven=as_proven)
        if now.too_large:
            larger = "A higher --redundancy covers larger files, and so may --compact."
            status = replace(status, advice=[*status.advice, larger])
        recent = protected.journal.log.runs[-_RECENT_RUNS:]
        return FolderReport(
            **vars(status),
            parity_bytes=sum(protected.store.sizes.values()),
            exclude=protected.catalogue.exclude,
            strength=now,
            time=iso(protected.journal.time_ns),
            checks=_checked_shares(protected),
            runs=[logged_run(run, ()) for run in reversed(recent)],
        )


def _look(protected: ProtectedFolder) -> tuple[Changes, Losses]:
    changes = find_changes(protected, None)
    if b"" in changes.unreadable:
        raise RfcError(f"cannot read {protected.name}: {changes.unreadable[b'']}")
    for path, why in changes.unreadable.items():
        protected.work.observer.warn(f"cannot look into {shown(path)}: {why}")
    return changes, losses_of(protected, changes, known_damage(protected, changes))


def _status(
    protected: ProtectedFolder,
    changes: Changes,
    losses: Losses,
    exposed: Exposed,
    chosen: Selection,
) -> FolderStatus:
    catalogue = protected.catalogue
    added, removed = list(changes.added()), [entry.path for entry in changes.missing()]
    folders = filter(is_folder, (*added, *changes.changed, *changes.moved, *removed))
    other = _names({*folders, *changes.touched})
    absent = wrong_sized_files(protected.store, protected.copies, catalogue)
    has_changed = changes.fresh or changes.gone or changes.moved or changes.touched
    rotten = protected.damaged_parity() - absent
    has_work = absent or rotten or catalogue.damage or catalogue.unfinished or losses.margin_used
    known, checks = known_damage(protected, changes), protected.journal.checks
    damaged = _still_amiss(protected, changes).difference(known)
    status = FolderStatus(
        name=protected.name,
        parity=protected.store.place.label,
        added=_files(added),
        changed=_files(changes.changed - _cut_short(changes, damaged)),
        moved=_files(changes.moved),
        removed=_files(removed),
        other=other,
        parity_missing=sorted(absent),
        parity_damaged=sorted(rotten),
        margin_used=losses.margin_used,
        up_to_date=not (has_changed or has_work or NOT_MOUNTED in changes.unreadable.values()),
        known_damage=_names(known),
        exposed=exposed.files,
        unreadable=_names(changes.unreadable),
        damaged=_names(damaged),
        last_protected=last_protected(protected),
        oldest_check=None if checks.oldest == NEVER else iso(checks.oldest),
        old_versions=old_versions_held(protected),
        paths=path_statuses(protected, changes, {*damaged, *known}, chosen, losses),
        advice=[],
    )
    return replace(status, advice=_advice(protected, status))


def _still_amiss(protected: ProtectedFolder, changes: Changes) -> set[bytes]:
    """Those that nobody has edited or deleted since, under the paths that they have now."""
    now_at = changes.new_paths()
    paths = (now_at.get(path, path) for path in protected.journal.checks.amiss)
    return {path for path in paths if look_up(changes.records, path) or path in changes.changed}


def _cut_short(changes: Changes, damaged: set[bytes]) -> set[bytes]:
    """Those of them that look changed only by their size, which is the damage."""
    paths = set()
    for path in damaged & changes.changed & changes.gone.keys():
        now = look_up(changes.fresh, path)
        if now and now.mtime_ns == unpack(changes.gone[path]).mtime_ns:
            paths.add(path)
    return paths


def _checked_shares(protected: ProtectedFolder) -> list[CheckedShare]:
    checks, sizes = protected.journal.checks, Counter[int]()
    for record in protected.catalogue.records:
        if (where := placement(record)).segment:
            sizes[checks.time_at(FILES + path_of(record))] += where.size
    return [
        CheckedShare(size, None if at == NEVER else iso(at)) for at, size in sorted(sizes.items())
    ]


def _advice(protected: ProtectedFolder, status: FolderStatus) -> list[str]:
    """The step that saves a file comes before the one that lets it go."""
    command, advice = protected.command, []
    if not system.lexists(protected.folder.root):
        return [f"{status.name} is not there. {advice_for_an_absent_folder(protected.pair)}"]
    if status.known_damage:
        advice.append(
            f"Put back a copy of what is damaged or missing, and run {command('repair')}. "
            "--from takes the copies from another folder."
        )
    if status.damaged:
        only = ("--path", status.damaged[0]) if len(status.damaged) == 1 else ()
        advice.append(f"Run {command('verify', *only)}, which says how to settle what is damaged.")
    if status.unreadable:
        advice.append("Mount the disks, or check the permissions, of what cannot be read.")
    if status.removed:
        only_one = status.removed[0] if len(status.removed) == 1 else "."
        restore = protected.restore_command(only_one)
        advice.append(f"If that is an accident, first bring back what is missing with {restore}.")
    if status.changed:
        undo = protected.restore_command(status.changed[0], "--force")
        advice.append(f"If a change is an accident, first undo it, as in {undo}.")
    if not status.up_to_date:
        advice.append(
            f"Run {command('protect')} to catch up.{_what_that_lets_go(protected, status)}"
        )
    oldest = protected.journal.checks.oldest
    if protected.journal.time_ns - oldest > _STALE_NS:
        advice.append(
            f"Some of it may not have been checked for over 30 days. Run {command('maintain')} "
            f"every night, or {command('scrub')} now."
        )
    return advice or ["Nothing to do."]


def _what_that_lets_go(protected: ProtectedFolder, status: FolderStatus) -> str:
    if not (status.removed or status.changed):
        return ""
    if not protected.catalogue.keep:
        return " That lets go of what is missing or changed, for good."
    kept = span_text(protected.catalogue.keep)
    return f" That lets go of what is missing or changed, and keeps what it can of it for {kept}."


def _files(paths: Iterable[bytes]) -> list[str]:
    return _names(path for path in paths if not is_folder(path))


def _names(paths: Iterable[bytes]) -> list[str]:
    return [shown(path) for path in sorted(paths)]
