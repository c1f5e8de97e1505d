"""What results say of a folder's memory."""

from collections.abc import Iterable

from rfc_cli.folders.catalogue.entries import FOLDER
from rfc_cli.folders.catalogue.old_versions import Cause
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.history.old_files import is_present
from rfc_cli.folders.history.run_log import Event, Run, What
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.results.log import LoggedEvent, LoggedRun
from rfc_cli.folders.results.protect import OldVersionsHeld
from rfc_cli.selection import Selection
from rfc_cli.times import DAY, iso

EVENT_OF = {
    Cause.REMOVED: What.REMOVED,
    Cause.EDITED: What.CHANGED,
    Cause.REPLACED: What.REPLACED,
    Cause.DOUBTED: What.PATCHED,
    Cause.PATCHED: What.PATCHED,
}
_AMISS = (What.BEYOND_REPAIR, What.IN_DOUBT, What.DAMAGED, What.SKIPPED)


def old_versions_held(protected: ProtectedFolder) -> OldVersionsHeld:
    catalogue = protected.catalogue
    present = (one for one in catalogue.old if is_present(protected.store, one))
    held = [one for one in present if one.entry.kind != FOLDER]
    return OldVersionsHeld(
        files=len(held),
        size=sum(one.kept_size for one in held),
        oldest=iso(min(one.time_ns for one in held)) if held else None,
        keep_days=catalogue.keep / DAY,
    )


def count_let_go(protected: ProtectedFolder, chosen: Selection) -> int:
    """The chosen files that are no longer there, or on record, and have an old version."""
    catalogue = protected.catalogue
    entries = (one.entry for one in catalogue.old if one.cause is Cause.REMOVED)
    paths = {entry.path for entry in entries if entry.kind != FOLDER and chosen.has(entry.path)}
    return sum(not (look_up(catalogue.records, p) or protected.folder.status(p)) for p in paths)


def last_protected(protected: ProtectedFolder) -> str | None:
    """A run of `maintain` counts also if it found nothing to record."""
    runs = (run for run in protected.journal.log.runs if run.command == "maintain")
    time_ns = max([protected.catalogue.time_ns, *(run.time_ns for run in runs if not run.error)])
    return iso(time_ns) if time_ns else None


def logged_run(run: Run, events: Iterable[Event] | None = None) -> LoggedRun:
    """With all its events, or these."""
    counts = run.counts
    listed = run.events if events is None else list(events)
    return LoggedRun(
        run=run.number,
        time=iso(run.time_ns),
        command=run.command,
        added=counts[What.ADDED],
        changed=counts[What.CHANGED] + counts[What.EMPTIED],
        moved=counts[What.MOVED],
        removed=counts[What.REMOVED] + counts[What.EXCLUDED],
        excluded=counts[What.EXCLUDED],
        repaired=counts[What.PATCHED],
        restored=counts[What.RESTORED] + counts[What.REPLACED],
        amiss=sum(counts[what] for what in _AMISS),
        bytes_checked=run.bytes_checked,
        error=run.error,
        files=[LoggedEvent(one.path, one.what.value, one.moved_from) for one in listed],
        files_omitted=max(0, counts.total() - len(listed)) if events is None else 0,
    )
