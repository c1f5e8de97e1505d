"""`restore`: bring back what is missing, or what some paths held before."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from functools import partial

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import Record, path_of
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.checking import check_files
from rfc_cli.folders.changes.finding import find_changes
from rfc_cli.folders.damage import note_what_is_amiss, remember_damage
from rfc_cli.folders.extract import refuse_overlap
from rfc_cli.folders.files.restoring import NAME_TAKEN
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.bringing_back import FORGOTTEN, IN_THE_WAY, IS_THERE, RestoreRun
from rfc_cli.folders.history.keeping import Keeper
from rfc_cli.folders.history.request import Moment, Requester, parse_before, resolve_before
from rfc_cli.folders.history.run_log import What
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import ProtectedFolder, open_folder
from rfc_cli.folders.results.restore import RestoreResult
from rfc_cli.folders.strays import refuse_a_path_given_as_the_folder
from rfc_cli.observer import Work
from rfc_cli.selection import Selection
from rfc_cli.skipping import BEYOND_REPAIR, OLD_VERSION_DAMAGED, TOO_LARGE, Skipped, skipped_error
from rfc_cli.storage import system
from rfc_cli.storage.output import is_real_folder
from rfc_cli.wording import count, name_bytes


def restore_paths(
    pair: Pair,
    work: Work,
    chosen: Selection,
    *,
    before: Moment | None,
    output: str | None,
    offered: Sequence[str],
    force: bool,
    dry_run: bool,
) -> RestoreResult:
    moment, root = None if before is None else parse_before(before), pair.require_root()
    if output is not None:
        refuse_overlap(output, [root, *offered], pair)
        if system.lexists(output) and not is_real_folder(output):
            raise RfcError(f"{output} is not a folder", "Choose another path with -o.")
    writes_here = not dry_run and (output is None or force)
    with (
        open_folder(pair, work, locked=writes_here, offered=offered) as protected,
        closing(protected.folder if output is None else UserFolder(output)) as target,
    ):
        refuse_a_path_given_as_the_folder(protected, chosen)
        point = None if moment is None else resolve_before(protected, moment)
        # Only reading shows an edit that has kept its size and date.
        check = partial(_read_chosen, protected, chosen) if force and output is None else None
        changes = find_changes(protected, chosen.has, check=check)
        request = Requester(protected, changes, point, force=force).request(chosen)
        run = RestoreRun(protected, changes, request, target, force=force, dry_run=dry_run)
        try:
            run.carry_out()
        finally:  # even after Ctrl-C, what was replaced can be asked for by name
            _keep_what_was_replaced(protected)
            is_logged = output is None and _remember(protected, changes, chosen, run)
        if is_logged and (undo := _way_to_undo(protected, run)):
            request.notes.append(undo)
        result = RestoreResult(
            name=protected.name,
            output=target.root,
            files=run.done,
            notes=request.notes,
            run=protected.journal.run if is_logged else None,
            bytes_read=protected.bytes_read,
            dry_run=dry_run,
        )
        if run.failures:
            raise _failure(protected, run.failures, result)
    return result


def _read_chosen(
    protected: ProtectedFolder, chosen: Selection, records: list[Record], _: set[bytes]
) -> set[bytes]:
    due = [record for record in records if chosen.has(path_of(record))]
    protected.work.observer.start("comparing", None)
    return check_files(protected.reader, due, protected.work.observer)


def _keep_what_was_replaced(protected: ProtectedFolder) -> None:
    keeper = Keeper(protected)
    keeper.take_displaced()
    keeper.save()


def _remember(
    protected: ProtectedFolder, changes: Changes, chosen: Selection, run: RestoreRun
) -> bool:
    """Returns whether this run is in the log."""
    if not run.written:
        return False
    journal = protected.journal
    remember_damage(protected, changes, chosen, lost={}, mended=run.written, locked=True)
    note_what_is_amiss(protected, changes, chosen.has, run.written)
    for one in run.done:
        if one.action in (What.RESTORED, What.REPLACED):
            journal.events.add(one.path, What(one.action))
    if protected.has_a_journal:
        with suppress(RfcError):  # the parity may be read-only
            journal.write("restore")
            return True
    return False


def _way_to_undo(protected: ProtectedFolder, run: RestoreRun) -> str | None:
    """Only if all that was replaced has become an old version."""
    number = protected.journal.run
    held = {one.entry.name for one in protected.catalogue.old if one.run == number}
    replaced = {one.path for one in run.done if one.action == What.REPLACED}
    if not replaced or not replaced <= held:
        return None
    names = {shown(run.guard.name_to_undo(name_bytes(path))) for path in replaced}
    if not all(look_up(protected.catalogue.records, name_bytes(n)) for n in names - replaced):
        return None  # a log comes back by its database's name, and that has no version to give
    undo = protected.restore_command(min(names), "--before", str(number), "--force")
    if len(names) == 1:
        return f"This was run {number}. {undo} undoes it."
    return f"This was run {number}. {undo} undoes it for one file, and likewise for the others."


def _failure(
    protected: ProtectedFolder, failures: list[Skipped], result: RestoreResult
) -> RfcError:
    reasons, hints = {one.reason for one in failures}, []
    if done := len(result.files) - len(failures):
        hints.append(f"{'Would restore' if result.dry_run else 'Restored'} {count(done, 'other')}.")
    if IS_THERE in reasons:
        hints.append("--force replaces what is there, and keeps it. -o DIR writes elsewhere.")
    elif reasons & {IN_THE_WAY, NAME_TAKEN}:
        hints.append("Move away what is in the way, or write elsewhere with -o DIR.")
    if reasons & {BEYOND_REPAIR, TOO_LARGE, OLD_VERSION_DAMAGED}:
        hints.append(
            "Any copy of these, or of other missing files, helps: give its folder with --from."
        )
    if reasons & {OLD_VERSION_DAMAGED, FORGOTTEN}:
        hints.append(f"{protected.command('ls', '--old')} lists the other versions.")
    message = f"cannot restore {count(len(failures), 'file')} of {result.name}"
    error = skipped_error(message, " ".join(hints), failures, asdict(result))
    replaced = (one for one in result.files if one.replaced_bytes)
    error.details += [
        f"Replaced {one.path}, and kept it in {one.replaced_bytes}" for one in replaced
    ]
    error.details += result.notes
    return error
