"""`repair` on a folder: mend rot, and when asked, bring files back or undo an edit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.checking import Faults, examine
from rfc_cli.folders.changes.verdict import State
from rfc_cli.folders.damage import note_what_is_amiss, remember_damage, warn_of_look_alikes
from rfc_cli.folders.history.summary import count_let_go
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import ProtectedFolder, open_folder
from rfc_cli.folders.repairing import RepairRun
from rfc_cli.folders.results.repair import FolderRepairResult
from rfc_cli.format.names import is_ours
from rfc_cli.observer import Work
from rfc_cli.selection import Paths, Selection
from rfc_cli.skipping import skipped_error
from rfc_cli.wording import count


def repair_folder(
    pair: Pair,
    work: Work,
    paths: Paths = (),
    *,
    missing: bool = False,
    dry_run: bool = False,
    force: bool = False,
    read_back: bool = False,
    offered: Sequence[str] = (),
    known: Faults | None = None,
) -> FolderRepairResult:
    root, chosen = pair.require_root(), Selection(paths)
    opening = open_folder(pair, work, locked=not dry_run, read_back=read_back, offered=offered)
    with opening as protected:
        if not dry_run:
            with suppress(OSError):  # the parity may be read-only
                protected.store.place.clear_leftovers(is_ours)
        found = examine(protected, chosen, known)
        changes, restoring = found.changes, missing or bool(chosen)
        warn_of_look_alikes(protected, changes)
        run = RepairRun(protected, found, dry_run=dry_run, force=force and bool(chosen))
        amiss = [one.entry for one in run.damaged] + (found.missing if restoring else [])
        work.observer.start("repairing", sum(entry.size for entry in amiss))
        run.patch_damage()
        if chosen:
            run.undo_edits()
        if restoring:
            run.bring_back()
        run.warn_of_database_logs()
        rebuilt = run.mend_parity()
        if not dry_run:
            remember_damage(
                protected, changes, chosen, lost=run.lost, mended=run.mended, locked=True
            )
            run.note_in_journal()
            if not chosen:
                protected.note_damaged_parity(found.parity - rebuilt)
            _write_journal(protected, changes, chosen, run, read_all=known is None and not chosen)
        moved = sorted((old, new) for new, old in changes.moved.items() if not chosen.has(new))
        result = FolderRepairResult(
            name=root,
            files=sorted(run.done, key=lambda one: one.path),
            parity_rebuilt=sorted(rebuilt),
            missing=0 if restoring else len(found.in_state(State.MISSING)),
            bytes_read=protected.bytes_read,
            dry_run=dry_run,
            moved={shown(old): shown(new) for old, new in moved if chosen.has(old)},
            let_go=count_let_go(protected, chosen) if restoring else 0,
            not_kept=run.not_kept,
        )
        if run.failures:
            raise _failure(protected, run, result)
    return result


def _write_journal(
    protected: ProtectedFolder,
    changes: Changes,
    chosen: Selection,
    run: RepairRun,
    *,
    read_all: bool,
) -> None:
    journal = protected.journal
    note_what_is_amiss(protected, changes, chosen.has, run.mended)
    if read_all and not changes.unreadable:
        journal.checks = journal.checks.none_older_than(journal.time_ns)
    if protected.has_a_journal:
        with suppress(RfcError):  # it may be read-only
            journal.write("repair")


def _failure(protected: ProtectedFolder, run: RepairRun, result: FolderRepairResult) -> RfcError:
    mended = [one for one in result.files if one.action not in ("failed", "left")]
    hints = []
    if mended:
        hints.append(
            f"{'Would mend' if result.dry_run else 'Mended'} {count(len(mended), 'other')}."
        )
    if run.lost:
        hints.append(
            "Any copy of these, or of files that are missing or changed, helps: put it into "
            f"{protected.name} under any name, or give its folder with --from."
        )
    if run.parity_is_lost:
        hints.append(
            f"{protected.command('protect', '--compact')} writes the parity anew, "
            "and erases the old versions."
        )
    message = f"cannot repair {count(len(run.failures), 'file')} of {result.name}"
    error = skipped_error(message, " ".join(hints), run.failures, asdict(result))
    if not result.dry_run:
        written = (one for one in mended if one.action != "restored")
        error.details += [f"{one.action.capitalize()} {one.sentence()}" for one in written]
    return error
