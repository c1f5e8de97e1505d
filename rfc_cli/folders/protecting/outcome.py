"""What a run of `protect` could not do, and the words for that."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

from rfc_cli.errors import RfcError, reason
from rfc_cli.folders.catalogue.entries import FOLDER, Entry, Record, path_of, placement
from rfc_cli.folders.catalogue.old_versions import OldVersion
from rfc_cli.folders.catalogue.paths import is_folder, is_within, shown
from rfc_cli.folders.catalogue.searching import count_files
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.survey import NOT_MOUNTED
from rfc_cli.folders.damage import doubt_about, known_damage, losses_of, note_what_is_amiss
from rfc_cli.folders.files.found_file import FoundFile
from rfc_cli.folders.files.user_folder import CHANGED_MEANWHILE
from rfc_cli.folders.files.walking import PATH_TOO_LONG
from rfc_cli.folders.history.run_log import What
from rfc_cli.folders.history.summary import old_versions_held
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.plan import Plan
from rfc_cli.folders.parity.policy import Why
from rfc_cli.folders.parity.strength import strength
from rfc_cli.folders.protecting.waiting import WAITS_FOR_A_DISK
from rfc_cli.folders.results.protect import FolderProtectResult, PlannedStep
from rfc_cli.selection import excluder, is_left_out, pattern_for
from rfc_cli.skipping import Skipped, skipped_error
from rfc_cli.wording import amount, count

_MOST_NAMED = 10
_CANNOT_BE_REBUILT = "it is damaged, and cannot be rebuilt"
_STILL_DAMAGED = "it is damaged, and can be mended now"
_HOLDS_UP_A_REWRITE = "it cannot be read or rebuilt, so the parity around it stays as it is"
_PARITY_LOST = "it is lost, and cannot be rebuilt"


class Counts(NamedTuple):
    """Of files and links."""

    added: int
    changed: int
    moved: int
    removed: int
    excluded: int


@dataclass
class Outcome:
    """What a run has found and done, beyond the changes themselves."""

    skipped: dict[bytes, str]
    beyond_repair: dict[bytes, list[int]] = field(default_factory=dict)
    """The wrong chunks of each file that is to be remembered as damaged."""
    stuck: set[int] = field(default_factory=set)
    """The segments that have such a file."""
    steps: list[PlannedStep] = field(default_factory=list)
    room_needed: int = 0
    """By work that had to be put off."""
    left_undone: set[Why] = field(default_factory=set)
    """The reasons for the rewrites that are still due."""
    run: int | None = None
    """Its number, if it goes into the log."""
    not_kept: list[Skipped] = field(default_factory=list)
    parity_rebuilt: set[str] = field(default_factory=set)
    found_damaged: set[bytes] = field(default_factory=set)
    """Files that looked unchanged, until a rewrite read them."""


def count_changes(changes: Changes, exclude: list[str]) -> Counts:
    changed, excluded = sum(not is_folder(path) for path in changes.changed), excluder(exclude)
    removed = [entry.path for entry in changes.missing() if entry.kind != FOLDER]
    return Counts(
        added=count_files(changes.fresh) - changed,
        changed=changed,
        moved=sum(not is_folder(path) for path in changes.moved),
        removed=len(removed),
        excluded=sum(is_left_out(path, excluded) for path in removed),
    )


def weigh_damage(protected: ProtectedFolder, changes: Changes) -> Outcome:
    """Damaged files keep their records. This learns which of them can be mended."""
    outcome, known = Outcome(dict(changes.unreadable)), known_damage(protected, changes)
    contents = changes.contents(protected) if changes.damaged else None
    for path, finding in sorted(changes.damaged.items()):
        assert contents
        if contents.why_lost(finding.entry, finding.wrong_chunks):
            outcome.beyond_repair[path] = finding.wrong_chunks
            outcome.stuck.add(finding.entry.segment)
            outcome.skipped[path] = _CANNOT_BE_REBUILT
        elif path in known:
            outcome.beyond_repair[path] = finding.wrong_chunks
            outcome.skipped[path] = _STILL_DAMAGED
        else:
            mend = f"{protected.command('repair', '--path', shown(path))} mends it."
            what = doubt_about(protected, finding) or mend
            protected.work.observer.warn(f"{shown(path)} is not as it was protected: {what}")
    for path in known.keys() - changes.damaged.keys():
        if changes.is_out_of_sight(path):
            outcome.beyond_repair[path] = known[path]
    protected.close_contents()
    return outcome


def note_lost(
    protected: ProtectedFolder, outcome: Outcome, entry: Entry, records: Iterable[Record]
) -> None:
    """A file that was taken for unchanged has stopped a rewrite. It is damaged if it is there, and
    nothing suggests that it has been edited since. Others of its segment may be out of reach."""
    for path in (path_of(r) for r in records if placement(r).segment == entry.segment):
        try:
            with protected.folder.opened(path):
                continue
        except OSError as error:
            if not is_within(path, outcome.skipped):
                outcome.skipped[path] = reason(error)
    outcome.skipped.setdefault(entry.path, _HOLDS_UP_A_REWRITE)
    try:
        found = FoundFile(protected.folder, protected.folder.look(entry.path))
    except OSError:
        return
    seen = found.seen
    if seen.size == entry.size and seen.mtime_ns == entry.mtime_ns and not seen.had_writer:
        wrong = found.wrong_chunks(entry)
        if wrong and not found.trouble:
            outcome.beyond_repair[entry.path] = wrong
            outcome.skipped[entry.path] = _CANNOT_BE_REBUILT


def note_worked_around(protected: ProtectedFolder, outcome: Outcome, entry: Entry) -> None:
    """A file that a rewrite had to rebuild is damaged, unless it was just edited or deleted."""
    if protected.folder.has_size_and_date_of(entry):
        outcome.found_damaged.add(entry.path)


def note_lost_parity(protected: ProtectedFolder, outcome: Outcome, names: set[str]) -> None:
    for name in names:
        outcome.skipped[os.fsencode(protected.store.place.path(name))] = _PARITY_LOST


def note_outcome(protected: ProtectedFolder, changes: Changes, outcome: Outcome) -> None:
    """Record what was found amiss and is still so, and name the damage that a rewrite met."""
    note_what_is_amiss(protected, changes, lambda _: True, also=outcome.found_damaged)
    events = protected.journal.events
    for name in map(shown, sorted(outcome.found_damaged)):
        events.add(name, What.DAMAGED)
        verify = protected.command("verify", "--path", name)
        protected.work.observer.warn(
            f"{name} is not as it was protected: {verify} says how to settle that"
        )
    for path in sorted({*outcome.skipped, *changes.damaged}):
        if outcome.skipped.get(path) == _CANNOT_BE_REBUILT:
            events.add(shown(path), What.BEYOND_REPAIR)
        elif finding := changes.damaged.get(path):
            events.add(shown(path), What.IN_DOUBT if finding.verdict.doubt else What.DAMAGED)
        else:
            events.add(shown(path), What.SKIPPED)


def steps_of(plan: Plan) -> list[PlannedStep]:
    steps = []
    if plan.new:
        steps.append(PlannedStep("add", plan.new, "these files have no parity yet"))
    if plan.rewrite:
        size = plan.layout.segment.used - plan.new if plan.layout else 0
        steps.append(PlannedStep("rewrite", size, "; ".join(sorted(set(plan.rewrite.values())))))
    if plan.retire:
        why = "they have left the folder, and their neighbours' parity needs them"
        steps.append(PlannedStep("retire", sum(plan.retire.values()), why))
    return steps


def erasing(versions: Iterable[OldVersion], option: str) -> list[PlannedStep]:
    files = [one for one in versions if one.entry.kind != FOLDER]
    why = f"{option} ends the time of {count(len(files), 'old version')}"
    return [PlannedStep("erase", sum(one.entry.size for one in files), why)] if files else []


def summarise(
    protected: ProtectedFolder, changes: Changes, outcome: Outcome, counts: Counts, *, dry_run: bool
) -> FolderProtectResult:
    catalogue = protected.catalogue
    if not dry_run:
        changes = replace(changes, records=catalogue.records, gone={}, moved={})
    unread = outcome.skipped.keys() - outcome.beyond_repair.keys()
    losses = losses_of(protected, changes, outcome.beyond_repair, unread)
    exposed = losses.exposed()
    as_proven = not (losses or changes.moved)
    return FolderProtectResult(
        name=protected.name,
        parity=protected.store.place.label,
        **counts._asdict(),
        bytes_read=protected.bytes_read,
        bytes_written=protected.store.bytes_written,
        dry_run=dry_run,
        strength=strength(catalogue, changes.records, exposed, as_proven=as_proven),
        skipped=_listed(outcome.skipped),
        plan=outcome.steps,
        known_damage=[shown(path) for path in sorted(outcome.beyond_repair)],
        exposed=exposed.files,
        left_out=_listed(protected.folder.walked.left_out),
        run=outcome.run,
        old_versions=old_versions_held(protected),
        not_kept=outcome.not_kept,
    )


def require_finished(
    protected: ProtectedFolder, outcome: Outcome, result: FolderProtectResult
) -> None:
    """Raises, with the result as its facts, unless all that was asked for was done."""
    warn, dry_run = protected.work.observer.warn, result.dry_run
    if outcome.room_needed:
        lack = f"{result.parity} needs {amount(outcome.room_needed)} free to finish this work"
        hint = "Free that much, or move the parity to a larger disk and give that with -o."
        was_asked_for = not outcome.left_undone.isdisjoint((Why.ASKED, Why.REDUNDANCY))
        if not (result.skipped or dry_run) and (was_asked_for or result.exposed):
            raise RfcError(lack, hint, details=[_the_rest(result)], facts=asdict(result))
        warn(f"{lack}, so it is put off. {hint}")
    elif Why.WEAK in outcome.left_undone and not result.skipped:
        warn("some late additions need more parity than they have. The next run gives it to them")
    elif result.exposed and not (result.skipped or dry_run):
        warn(f"until the damage is mended, {count(result.exposed, 'other file')} cannot be lost")
    if result.skipped:
        message = f"left {count(len(result.skipped), 'path')} of {result.name} for the next run"
        hint = " ".join([_the_rest(result), *_ways_out(protected, outcome)])
        raise skipped_error(message, hint, result.skipped, asdict(result))


def _listed(reasons: dict[bytes, str]) -> list[Skipped]:
    return [Skipped(shown(path), why) for path, why in sorted(reasons.items())]


def _the_rest(result: FolderProtectResult) -> str:
    if result.exposed:
        return f"This leaves {count(result.exposed, 'other file')} exposed."
    return f"The rest is protected at {result.strength.redundancy:.0%}."


def _ways_out(protected: ProtectedFolder, outcome: Outcome) -> list[str]:
    """A next step for each kind of reason, with the first path that has it."""
    firsts = {why: shown(path) for path, why in sorted(outcome.skipped.items(), reverse=True)}
    ways, unreadable = [], set()
    for why, name in firsts.items():
        accept = protected.command("protect", "--accept", name)
        if why == _CANNOT_BE_REBUILT:
            mend = protected.command("repair", "--from", "COPY")
            ways.append(
                f"Put back a copy of it or of files that are missing, or name one with {mend}. "
                f"{accept} takes it as it is."
            )
        elif why == _STILL_DAMAGED:
            ways.append(f"Run {protected.command('repair')}.")
        elif why == NOT_MOUNTED:
            ways.append(f"Mount the disk. If it is gone for good, run {accept}.")
        elif why == WAITS_FOR_A_DISK:
            continue  # the disk has its own advice
        elif why == PATH_TOO_LONG:
            ways.append("Shorten the path, or leave it out with --exclude.")
        elif why in (_PARITY_LOST, _HOLDS_UP_A_REWRITE):
            ways.append(f"{protected.command('verify')} says what is lacking.")
        elif why == CHANGED_MEANWHILE:
            ways.append("Run this again later.")
        else:
            unreadable.add(why)
    if paths := sorted(path for path, why in outcome.skipped.items() if why in unreadable):
        exclude = protected.command_to_exclude(map(pattern_for, paths[:_MOST_NAMED]))
        ways.append(
            f"Run this again when all can be read. To leave it out for good, run {exclude}."
        )
    return list(dict.fromkeys(ways))
