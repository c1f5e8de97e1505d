"""What is said of damaged files, and what is remembered of those that are beyond repair."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import unpack
from rfc_cli.folders.catalogue.paths import is_within, shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.evidence import Finding
from rfc_cli.folders.changes.verdict import Doubt
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.inventory import wrong_sized_files
from rfc_cli.folders.parity.strength import Losses
from rfc_cli.selection import Selection
from rfc_cli.storage.locking import lock_place
from rfc_cli.wording import count

_MOST_WARNINGS = 10


def doubt_about(protected: ProtectedFolder, finding: Finding) -> str | None:
    """Why it may be no damage, with the command for each answer."""
    doubt, name = finding.verdict.doubt, finding.entry.name
    if doubt is None:
        return None
    keep = protected.command("protect", "--accept", name)
    if doubt is Doubt.IN_USE:
        return f"{doubt}. Close that, and run {protected.command('verify', '--path', name)}."
    force = () if finding.verdict.may_patch else ("--force",)
    mend = protected.command("repair", "--path", name, *force)
    return f"{doubt}. If that is damage, {mend} mends it. If it is your edit, {keep} keeps it."


def warn_of_look_alikes(protected: ProtectedFolder, changes: Changes) -> None:
    warn = protected.work.observer.warn
    for new, old in sorted(changes.look_alikes.items())[:_MOST_WARNINGS]:
        warn(
            f"{shown(new)} has the size and date of {shown(old)}, which is missing, but other "
            "contents. Nothing proves it to be that file, so it counts as a new one"
        )
    if (more := len(changes.look_alikes) - _MOST_WARNINGS) > 0:
        warn(f"the same goes for {count(more, 'other file')}")


def known_damage(protected: ProtectedFolder, changes: Changes) -> dict[bytes, list[int]]:
    """What is remembered, under the paths that the files have now."""
    damage = protected.catalogue.damage
    now_at = {old: new for new, old in changes.moved.items() if old in damage}
    return {now_at.get(path, path): chunks for path, chunks in damage.items()}


def damage_with_a_new_date(protected: ProtectedFolder, changes: Changes) -> list[bytes]:
    """Files that were known to be damaged, and count as changed although their size has not.

    A copy of the folder that loses the dates does that.
    """
    paths = []
    for path in changes.changed & {*protected.journal.checks.amiss, *protected.catalogue.damage}:
        now, record = look_up(changes.fresh, path), changes.gone.get(path)
        before = unpack(record) if record else None
        if now and before and now.size == before.size and now.mtime_ns != before.mtime_ns:
            paths.append(path)
    return paths


def losses_of(
    protected: ProtectedFolder,
    changes: Changes,
    known: Mapping[bytes, Sequence[int]],
    unavailable: Collection[bytes] = (),
) -> Losses:
    """All that is gone, `known` or found to be damaged, unreadable, or otherwise `unavailable`."""
    damage = {**known, **{path: one.wrong_chunks for path, one in changes.damaged.items()}}
    if away := {*changes.unreadable, *unavailable}:
        for entry in map(unpack, changes.records):
            if entry.segment and is_within(entry.path, away):
                damage[entry.path] = range(entry.chunks)
    absent = wrong_sized_files(protected.store, protected.copies, protected.catalogue)
    absent |= protected.damaged_parity()
    gone = changes.gone.values()
    return Losses(
        protected.catalogue, changes.records, gone=gone, damage=damage, absent_files=absent
    )


def note_what_is_amiss(
    protected: ProtectedFolder,
    changes: Changes,
    was_read: Callable[[bytes], bool],
    mended: Collection[bytes] = (),
    also: Collection[bytes] = (),
) -> None:
    """So that `status` shows these files, and the next runs read them again."""
    journal = protected.journal
    unread = (p for p in journal.checks.amiss if not was_read(p) or changes.is_out_of_sight(p))
    amiss = sorted({*unread, *changes.damaged, *also}.difference(mended))
    if amiss != list(journal.checks.amiss):
        journal.checks = journal.checks._replace(amiss=amiss)


def remember_damage(
    protected: ProtectedFolder,
    changes: Changes,
    chosen: Selection,
    *,
    lost: Mapping[bytes, list[int]],
    mended: Collection[bytes] = (),
    locked: bool,
) -> None:
    """Bring the catalogue's list up to date, after the `chosen` files were read.

    `lost` has the wrong chunks of each that is beyond repair. Paths are those that they have now.
    """
    damage = {}
    for path, chunks in known_damage(protected, changes).items():
        unread = not chosen.has(path) or changes.is_out_of_sight(path)
        if path not in mended and (unread or path in changes.damaged or path in changes.gone):
            damage[path] = chunks
    damage = {changes.recorded_path(path): chunks for path, chunks in {**damage, **lost}.items()}
    if damage == protected.catalogue.damage:
        return
    try:
        with ExitStack() as stack:
            if not locked:
                lock_place(protected.store.place, stack)
            protected.save(replace(protected.catalogue, damage=damage))
    except RfcError as error:
        protected.work.observer.warn(f"cannot note what is beyond repair: {error.message}")
