"""`maintain`: the run that nobody watches. It checks a share, mends certain rot, and catches up."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.checking import Examined
from rfc_cli.folders.changes.finding import find_changes
from rfc_cli.folders.changes.verdict import State
from rfc_cli.folders.damage import doubt_about, warn_of_look_alikes
from rfc_cli.folders.files.user_folder import CHANGED_MEANWHILE
from rfc_cli.folders.history.checks import END, FILES
from rfc_cli.folders.history.events import additions, events_of
from rfc_cli.folders.history.keeping import Keeper
from rfc_cli.folders.history.rounds import Round
from rfc_cli.folders.history.run_log import Event, What
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import ProtectedFolder, open_folder
from rfc_cli.folders.protecting.catching_up import CatchUp
from rfc_cli.folders.protecting.outcome import Outcome, note_outcome, require_finished, summarise
from rfc_cli.folders.protecting.refusals import (
    refuse_large_changes,
    warn_of_inner_parities,
    warn_of_snapshots,
)
from rfc_cli.folders.protecting.waiting import WAITS_FOR_A_DISK, hold_back_what_needs_an_absent_disk
from rfc_cli.folders.repairing import RepairRun
from rfc_cli.folders.results.maintain import MaintainedPath, MaintainResult
from rfc_cli.folders.results.repair import PathAction
from rfc_cli.folders.strays import require_present
from rfc_cli.observer import Work
from rfc_cli.times import span_text
from rfc_cli.wording import count, name_bytes

_STATES_AND_ACTIONS = {
    What.ADDED: (State.ADDED, "protected"),
    What.CHANGED: (State.CHANGED, "protected"),
    What.EMPTIED: (State.CHANGED, "protected"),
    What.MOVED: (State.MOVED, "protected"),
    What.REMOVED: (State.MISSING, "let go"),
    What.EXCLUDED: (State.MISSING, "let go"),
}
_MOST_NAMED = 200


def maintain_folder(pair: Pair, work: Work, budget: int | None) -> MaintainResult:
    """It never starts anew: a folder whose parity is not there is an error."""
    require_present(pair)
    with open_folder(pair, work, locked=True) as protected:
        try:
            result, outcome = _maintain(protected, budget)
        except RfcError as error:
            with suppress(RfcError):
                protected.copies.require_undisturbed()
                protected.journal.write("maintain", error.message)
            raise
        protected.journal.write_or_warn("maintain")
        require_finished(protected, outcome, result)
        return result


def _maintain(protected: ProtectedFolder, budget: int | None) -> tuple[MaintainResult, Outcome]:
    round_ = Round(protected, budget)
    protected.work.observer.start("looking for changes", None)
    changes = find_changes(protected, lambda _: True, check=round_.check)
    refuse_large_changes(protected, changes)
    if patched := _patch_certain_rot(protected, changes, changes.damaged):
        again = round_.to_judge | changes.damaged.keys()
        changes = find_changes(protected, lambda _: True, check=lambda *_: again)
        refuse_large_changes(protected, changes)
    hold_back_what_needs_an_absent_disk(protected, changes)
    warn_of_look_alikes(protected, changes)
    warn_of_snapshots(protected, changes)
    warn_of_inner_parities(protected, changes)

    events = [*additions(changes), *events_of(changes, protected.catalogue.exclude)]
    catch_up = CatchUp(protected, protected.catalogue, changes, round_.damaged_parity)
    catch_up.run()
    outcome, was_busy = catch_up.outcome, set(protected.journal.checks.busy)
    outcome.run = protected.journal.run
    patched += _patch_what_a_rewrite_met(protected, outcome)
    note_outcome(protected, changes, outcome)
    busy = sorted(path for path, why in outcome.skipped.items() if why == CHANGED_MEANWHILE)
    _note_checks(protected, round_, changes, busy)

    files = _files(protected, changes, outcome, patched, events)
    summary = summarise(protected, changes, outcome, catch_up.counts, dry_run=False)
    # A file that is being written is only an edit, unless it was so the last time too.
    excused = {shown(path) for path in busy if path not in was_busy}
    summary = replace(summary, skipped=[one for one in summary.skipped if one.path not in excused])
    result = MaintainResult(
        **vars(summary),
        files=files,
        parity_rebuilt=sorted(outcome.parity_rebuilt),
        bytes_checked=protected.journal.bytes_checked,
        notices=_notices(protected, files, patched, outcome),
        needs_a_decision=bool(changes.damaged or outcome.found_damaged),
    )
    return result, outcome


def _files(
    protected: ProtectedFolder,
    changes: Changes,
    outcome: Outcome,
    patched: list[PathAction],
    events: list[Event],
) -> list[MaintainedPath]:
    """Each that was not simply sound, in order."""
    damaged, left = State.DAMAGED.value, set(map(shown, outcome.skipped))
    files = [MaintainedPath(one.path, damaged, "patched") for one in patched]
    for event in events:
        state, action = _STATES_AND_ACTIONS[event.what]
        action = "left" if event.path in left else action
        files.append(MaintainedPath(event.path, state.value, action))
    for path, finding in changes.damaged.items():
        files.append(MaintainedPath(shown(path), damaged, "left", doubt_about(protected, finding)))
    files += [MaintainedPath(shown(path), damaged, "left") for path in outcome.found_damaged]
    for path, why in changes.unreadable.items():
        state = State.MISSING if why == WAITS_FOR_A_DISK else State.UNREADABLE
        files.append(MaintainedPath(shown(path), state.value, "left"))
    return sorted(files, key=lambda one: one.path)


def _patch_what_a_rewrite_met(protected: ProtectedFolder, outcome: Outcome) -> list[PathAction]:
    """Those files were not due for a check, so they have yet to be judged."""
    met = outcome.found_damaged
    if not met:
        return []
    changes = find_changes(protected, lambda path: path in met, check=lambda *_: met)
    patched = _patch_certain_rot(protected, changes, met)
    outcome.found_damaged = met - {name_bytes(one.path) for one in patched}
    keeper = Keeper(protected)
    keeper.take_displaced()
    keeper.save()
    return patched


def _patch_certain_rot(
    protected: ProtectedFolder, changes: Changes, among: Collection[bytes]
) -> list[PathAction]:
    """Returns the patches that were made. What is beyond repair is left for the catching up."""
    certain = {
        path: State.DAMAGED
        for path, finding in changes.damaged.items()
        if path in among and not finding.verdict.doubt
    }
    if not certain:
        return []
    run = RepairRun(protected, Examined(changes, certain, [], set()), dry_run=False, force=False)
    run.patch_damage()
    protected.close_contents()
    lost = set(map(shown, run.lost))
    for failure in run.failures:
        if failure.path not in lost:
            protected.work.observer.warn(f"cannot mend {failure.path}: {failure.reason}")
    patched = [one for one in run.done if one.action == "patched"]
    for one in patched:
        protected.journal.events.add(one.path, What.PATCHED)
    return patched


def _note_checks(
    protected: ProtectedFolder, round_: Round, changes: Changes, busy: list[bytes]
) -> None:
    """What was out of sight has not been checked, although its turn has passed."""
    journal, checks = protected.journal, round_.checks
    for path in changes.unreadable:
        start = FILES + path
        stop = min(
            END, start[:-1] + b"0" if path.endswith(b"/") else start + b"\0"
        )  # "0" follows "/"
        checks = checks.with_time(start, stop, journal.checks.oldest_in(start, stop))
    journal.checks = journal.checks._replace(spans=checks.spans, busy=busy)


def _notices(
    protected: ProtectedFolder,
    files: list[MaintainedPath],
    patched: list[PathAction],
    outcome: Outcome,
) -> list[str]:
    notices = [f"Mended the rot in {one.sentence()}" for one in patched]
    if outcome.parity_rebuilt:
        rebuilt = count(len(outcome.parity_rebuilt), "damaged or lost file")
        notices.append(f"Rebuilt {rebuilt} in {protected.store.place.label}")
    missing = [one.path for one in files if one.action == "let go"]
    notices += [f"Missing, and let go: {name}" for name in missing[:_MOST_NAMED]]
    if (more := len(missing) - _MOST_NAMED) > 0:
        notices.append(f"So were {more:,} more, which {protected.command('ls', '--old')} lists.")
    kept = {one.entry.name for one in protected.catalogue.old if one.run == outcome.run}
    if kept := kept.intersection(missing):
        notices.append(
            f"For {span_text(protected.catalogue.keep)}, an old version is kept of "
            f"{count(len(kept), 'file')}. To bring one back: {_way_back(protected, min(kept))}"
        )
    return notices


def _way_back(protected: ProtectedFolder, name: str) -> str:
    """For a file that this run has let go. Something else may have its name by now."""
    if not protected.folder.status(name_bytes(name)):
        return protected.restore_command(name)
    return protected.restore_command(name, "--before", str(protected.journal.run), "-o", "DIR")
