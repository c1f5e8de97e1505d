"""`verify` on a folder: the state of each file, and whether what is amiss can come back."""

from collections.abc import Container
from contextlib import ExitStack, suppress
from typing import Literal, NamedTuple

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.catalogue.searching import count_files
from rfc_cli.folders.changes.checking import Examined, Faults, examine
from rfc_cli.folders.changes.survey import NOT_MOUNTED
from rfc_cli.folders.changes.verdict import State
from rfc_cli.folders.damage import (
    doubt_about,
    losses_of,
    note_what_is_amiss,
    remember_damage,
    warn_of_look_alikes,
)
from rfc_cli.folders.history.run_log import What
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import ProtectedFolder, open_folder
from rfc_cli.folders.results.verify import FolderVerifyResult
from rfc_cli.observer import Work
from rfc_cli.selection import Paths, Selection
from rfc_cli.skipping import TOO_LARGE
from rfc_cli.states import PathState
from rfc_cli.storage.locking import lock_place
from rfc_cli.wording import count

_AMISS = {State.DAMAGED, State.MISSING, State.UNREADABLE}


class Scrubbed(NamedTuple):
    """What a scrub has read of one folder."""

    size: int
    since_ns: int
    """With earlier scrubs, it has read all since then. 0 if it has not."""


class _Lost(NamedTuple):
    """A file that cannot be rebuilt."""

    chunks: list[int]
    why: str


def verify_folder(
    pair: Pair,
    work: Work,
    paths: Paths = (),
    known: Faults | None = None,
    scrubbed: Scrubbed | None = None,
) -> FolderVerifyResult:
    """A scrub gives the faults that it has `known`. Only then is anything written: a note of what
    is beyond repair, and in the log, of what it has `scrubbed`."""
    pair.require_root()
    chosen = Selection(paths)
    with open_folder(pair, work) as protected:
        found = examine(protected, chosen, known)
        changes, lost = found.changes, _beyond_repair(protected, found)
        warn_of_look_alikes(protected, changes)
        if known is not None:
            wrong = {path: one.chunks for path, one in lost.items()}
            remember_damage(protected, changes, chosen, lost=wrong, locked=False)
        if scrubbed and (protected.has_a_journal or changes.damaged or found.parity):
            _log_scrub(protected, found, lost, scrubbed)
        losses = losses_of(protected, changes, {})
        exposed = losses.exposed().files
        status: Literal["healthy", "repairable", "unrecoverable"] = "healthy"
        if lost:
            status = "unrecoverable"
        elif found.parity or _AMISS.intersection(found.states.values()):
            status = "repairable"
        doubts = {path: doubt_about(protected, one) for path, one in changes.damaged.items()}
        return FolderVerifyResult(
            name=protected.name,
            id=protected.catalogue.id,
            parity=pair.parity.label,
            status=status,
            recorded=count_files(protected.catalogue.records),
            files=[
                PathState(shown(path), state.value, doubts.get(path))
                for path, state in found.states.items()
            ],
            unrecoverable=[shown(path) for path in sorted(lost)],
            parity_damaged=sorted(found.parity),
            hint=" ".join(_hints(protected, found, lost, losses.margin_used, exposed)),
            bytes_read=protected.bytes_read,
            margin_used=losses.margin_used,
            exposed=exposed,
        )


def _log_scrub(
    protected: ProtectedFolder, found: Examined, lost: Container[bytes], scrubbed: Scrubbed
) -> None:
    """Unless the parity may only be read, or another run is writing to it."""
    journal, changes = protected.journal, found.changes
    with suppress(RfcError), ExitStack() as stack:
        lock_place(protected.store.place, stack)
        journal.read_again()
        journal.bytes_checked = scrubbed.size
        for path, finding in changes.damaged.items():
            what = What.IN_DOUBT if finding.verdict.doubt else What.DAMAGED
            journal.events.add(shown(path), What.BEYOND_REPAIR if path in lost else what)
        for name in sorted(found.parity):
            journal.events.add(protected.store.place.path(name), What.DAMAGED)
        note_what_is_amiss(protected, changes, lambda _: True)
        protected.note_damaged_parity(found.parity)
        if not changes.unreadable:
            journal.checks = journal.checks.none_older_than(scrubbed.since_ns)
        journal.write("scrub")


def _beyond_repair(protected: ProtectedFolder, found: Examined) -> dict[bytes, _Lost]:
    """Learnt by really rebuilding them."""
    damaged = (found.changes.damaged[path] for path in found.in_state(State.DAMAGED))
    wanted = [(finding.entry, finding.wrong_chunks) for finding in damaged]
    wanted += [(entry, list(range(entry.chunks))) for entry in found.missing if entry.segment]
    if not wanted:
        return {}
    contents, observer, lost = found.changes.contents(protected), protected.work.observer, {}
    contents.expect(found.missing)
    observer.start("trying to rebuild", len(wanted), "file")
    for entry, chunks in wanted:
        if why := contents.why_lost(entry, chunks):
            lost[entry.path] = _Lost(chunks, why)
        observer.advance(1)
    return lost


def _hints(
    protected: ProtectedFolder,
    found: Examined,
    lost: dict[bytes, _Lost],
    margin_used: float,
    exposed: int,
) -> list[str]:
    changes, command, hints = found.changes, protected.command, []
    too_large = [path for path, one in lost.items() if one.why == TOO_LARGE]
    if too_large:
        hints.append(f"{shown(too_large[0])} is larger than the parity, so only a copy will do.")
    if exposed and margin_used:
        share = "up" if margin_used >= 1 else f"{margin_used:.0%} of"
        hints.append(
            f"Changed and missing files have used {share} the margin. "
            f"Exposed now: {count(exposed, 'other file')}."
        )
    if lost:
        hints.append(
            "Put back missing or changed files under any name, or give a backup with "
            f"{command('repair', '--missing', '--from', 'BACKUP')}."
        )
    mendable = [path for path in found.in_state(State.DAMAGED) if path not in lost]
    if found.parity or any(changes.damaged[path].verdict.may_patch for path in mendable):
        hints.append(f"Run {command('repair')}.")
        if any(changes.damaged[path].verdict.doubt for path in mendable):
            hints.append("It takes what is in doubt for rot, so first accept any edit of yours.")
    if any(path not in lost for path in found.in_state(State.MISSING)):
        restore, let_go = protected.restore_command("."), command("protect")
        hints.append(f"{restore} brings back what is missing, and {let_go} lets it go.")
    reasons = {changes.unreadable[path] for path in found.in_state(State.UNREADABLE)}
    if NOT_MOUNTED in reasons:
        hints.append("Mount the disk that belongs at what is unreadable.")
    if reasons - {NOT_MOUNTED}:
        hints.append("Check the permissions of what is unreadable, and that its disk answers.")
    if found.states and not (found.parity or _AMISS.intersection(found.states.values())):
        accept = (word for path in sorted(changes.unnoticed) for word in ("--accept", shown(path)))
        hints.append(f"Run {command('protect', *accept)} to catch up.")
    return hints
