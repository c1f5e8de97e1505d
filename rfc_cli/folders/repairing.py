"""Mending the files of a protected folder, one by one."""

import errno
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property, partial

from rfc_cli.errors import RfcError, failing_to, reason
from rfc_cli.folders.catalogue.entries import FILE, FOLDER, Entry, placement, unpack
from rfc_cli.folders.catalogue.old_versions import Cause
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.checking import Examined, check_files
from rfc_cli.folders.changes.evidence import Finding
from rfc_cli.folders.changes.verdict import Doubt, State
from rfc_cli.folders.damage import doubt_about
from rfc_cli.folders.files.found_file import FoundFile
from rfc_cli.folders.files.patching import Patch, keep_link, keep_whole
from rfc_cli.folders.files.restoring import NAME_TAKEN, Restorer
from rfc_cli.folders.history.choosing import Pick
from rfc_cli.folders.history.database_logs import (
    foreign_logs,
    holds,
    is_database,
    logs_of,
    warning_about,
)
from rfc_cli.folders.history.keeping import Keeper
from rfc_cli.folders.history.old_contents import OldContents
from rfc_cli.folders.history.old_files import files_of
from rfc_cli.folders.history.run_log import What
from rfc_cli.folders.history.side_files import MainFiles, main_file_of, why_outdated
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.contents import LostError
from rfc_cli.folders.parity.mending import mend_parity
from rfc_cli.folders.results.repair import PathAction
from rfc_cli.observer import SILENT
from rfc_cli.skipping import BEYOND_REPAIR, Skipped
from rfc_cli.storage import system
from rfc_cli.storage.sameness import Inode

_EDITED = "it was edited. --force undoes that, and keeps a copy"
_REPLACED = "it is a new file, and the one that had its name has moved"
_EVENTS = {"patched": What.PATCHED, "reverted": What.REPLACED, "restored": What.RESTORED}


class RepairRun:
    """One repair. A file that cannot be mended is noted, and the others go on."""

    def __init__(
        self, protected: ProtectedFolder, found: Examined, *, dry_run: bool, force: bool
    ) -> None:
        self._protected, self._found, self._changes = protected, found, found.changes
        self._dry_run, self._force = dry_run, force
        self._contents = found.changes.contents(protected)
        self.damaged = [found.changes.damaged[path] for path in found.in_state(State.DAMAGED)]
        self.done: list[PathAction] = []
        self.mended: set[bytes] = set()
        self._put_back: dict[bytes, Entry] = {}
        """The mended files that were missing or edited."""
        self.lost: dict[bytes, list[int]] = {}
        """The wrong chunks of each file that is beyond repair."""
        self.parity_is_lost = False
        self.not_kept: list[Skipped] = []
        self.failures = [
            Skipped(shown(path), f"it is unreadable: {found.changes.unreadable[path]}")
            for path in found.in_state(State.UNREADABLE)
        ]

    def patch_damage(self) -> None:
        for finding in self.damaged:
            entry, verdict = finding.entry, finding.verdict
            if verdict.may_patch:
                patch = partial(self._patch, finding)
                self._attempt(entry, "patched", patch, finding.wrong_chunks, verdict.doubt)
            elif self._force and verdict.doubt is Doubt.ALSO_EDITED:
                self._attempt(entry, "reverted", partial(self._revert, entry))
            else:
                self._leave(entry.path, doubt_about(self._protected, finding) or "")

    def undo_edits(self) -> None:
        for path in self._found.in_state(State.CHANGED):
            record = self._changes.gone.get(path)
            if record and self._force:
                entry = unpack(record)
                self._attempt(entry, "reverted", partial(self._revert, entry))
            else:
                self._leave(path, _EDITED if record else _REPLACED)

    def bring_back(self) -> None:
        folder, missing = self._protected.folder, self._found.missing
        restorer = Restorer(self._protected, self._contents, folder)
        if not self._dry_run:
            with failing_to(f"create {folder.root}"):
                system.makedirs(folder.root, exist_ok=True)
        link_to_sound_names(restorer, self._protected, self._changes, missing)
        self._contents.expect(sorted(missing))
        records, warn = self._protected.catalogue.records, self._protected.work.observer.warn
        main_files = MainFiles(folder, lambda pick: self._contents.chunks(pick.entry))
        for entry in sorted(missing):
            main = main_file_of(entry.path)
            then = look_up(records, main) if main else None
            if main_files.is_outdated(entry.path, Pick(then) if then else None):
                warn(f"leaving out {entry.name}: {why_outdated(entry.path)}")
            else:
                self._attempt(entry, "restored", partial(restorer.restore, entry))
        restorer.finish()

    def warn_of_database_logs(self) -> None:
        """Of those that are beside a database that was put back, or ought to be."""
        protected, put_back = self._protected, self._put_back
        folder, warn = protected.folder, protected.work.observer.warn
        recorded = partial(look_up, protected.catalogue.records)
        for path, entry in sorted(put_back.items()):
            for log in foreign_logs(folder, path, recorded, put_back):
                warn(warning_about(log, path, put_back))
            for own in filter(None, map(recorded, logs_of(path))):
                is_lacking = own.size and not holds(folder, own.path, own, put_back)
                if is_lacking and entry.has_contents and is_database(self._contents.chunks(entry)):
                    both = protected.restore_command(entry.name, "--force")
                    warn(
                        f"{entry.name} is not whole without the {own.name} that is on record. "
                        f"Before any program opens it, run {both}"
                    )

    def mend_parity(self) -> set[str]:
        """Returns the files of it that are sound again."""
        damaged, protected = self._found.parity, self._protected
        if self._dry_run:
            return damaged
        store, catalogue = protected.store, protected.catalogue
        keeper, needed = Keeper(protected, damaged), damaged - files_of(catalogue.old)
        keeper.take_displaced()
        try:
            left = mend_parity(protected, self._contents, needed) if needed else set()
            keeper.mend(OldContents(store, catalogue, self._contents))
        except RfcError as error:
            self.failures.append(Skipped(store.place.label, error.message))
            return set()
        finally:
            keeper.save()
            self.not_kept = keeper.lost
        self.parity_is_lost = bool(left)
        self.failures += [Skipped(store.place.path(name), BEYOND_REPAIR) for name in sorted(left)]
        return (needed - left) | keeper.rewritten

    def note_in_journal(self) -> None:
        events = self._protected.journal.events
        lost = set(map(shown, self.lost))
        for one in self.done:
            if one.action in _EVENTS:
                events.add(one.path, _EVENTS[one.action])
            else:
                events.add(one.path, What.BEYOND_REPAIR if one.path in lost else What.SKIPPED)

    def _attempt(
        self,
        entry: Entry,
        action: str,
        mend: Callable[[], str | None],
        chunks: list[int] | None = None,
        doubt: Doubt | None = None,
    ) -> None:
        """`chunks` are those that it needs, if not all."""
        chunks = list(range(entry.chunks if entry.segment else 0)) if chunks is None else chunks
        try:
            if self._dry_run and (why := self._contents.why_lost(entry, chunks)):
                raise LostError(entry, why)
            kept = None if self._dry_run else mend()
        except LostError as error:
            if action != "reverted":
                self.lost[entry.path] = chunks
            self._fail(entry, error.why)
        except OSError as error:
            self._fail(entry, reason(error))
        except RfcError as error:
            self._fail(entry, f"{error.message}. {error.hint}".strip())
        else:
            self.mended.add(entry.path)
            if action != "patched":
                self._put_back[entry.path] = entry
            if entry.kind != FOLDER or entry.path in self._found.states:
                self.done.append(PathAction(entry.name, action, kept, doubt and doubt.value))

    def _fail(self, entry: Entry, why: str) -> None:
        self.done.append(PathAction(entry.name, "failed"))
        self.failures.append(Skipped(entry.name, why))

    def _leave(self, path: bytes, why: str) -> None:
        self.done.append(PathAction(shown(path), "left"))
        self.failures.append(Skipped(shown(path), why))

    def _patch(self, finding: Finding) -> str | None:
        cause = cause_of(finding)
        if self._is_shared(finding.entry, edited=False):
            return self._replace(finding.entry, finding.seen, cause)
        patch = Patch(self._protected, self._contents, finding.entry, finding.seen)
        return patch.mend(finding.wrong_chunks, cause, keep_mtime=finding.mark is None)

    def _revert(self, entry: Entry) -> str | None:
        protected, folder = self._protected, self._protected.folder
        if entry.kind != FILE:
            kept = keep_link(protected, folder.link_entry(entry.path), Cause.REPLACED)
            Restorer(protected, self._contents, folder).restore(entry, replace=True)
            return kept
        status = folder.status(entry.path)
        if not (status and stat.S_ISREG(status.st_mode)):
            raise OSError(errno.EEXIST, NAME_TAKEN)
        seen = folder.look(entry.path)
        if self._is_shared(entry, edited=True):
            return self._replace(entry, seen, Cause.REPLACED)
        return Patch(protected, self._contents, entry, seen).undo_edit()

    def _replace(self, entry: Entry, seen: Entry, cause: Cause) -> str:
        """Give the name a file of its own, and leave the one that it has to its other names."""
        if seen.had_writer:
            raise OSError(errno.EBUSY, Doubt.IN_USE.value)
        found = FoundFile(self._protected.folder, seen)
        kept = keep_whole(self._protected, found, cause)
        if found.trouble:
            raise found.trouble
        Restorer(self._protected, self._contents, self._protected.folder).restore(
            entry, replace=True
        )
        return kept

    def _is_shared(self, entry: Entry, *, edited: bool) -> bool:
        """Whether a write to this file would also change one that it was not recorded as."""
        folder, changes = self._protected.folder, self._changes
        status = folder.status(entry.path)
        if not status or status.st_nlink < 2:
            return False
        records, inode = self._protected.catalogue.records, folder.walked.linked.get(entry.path)
        names = self._names_by_inode[inode] if inode else [entry.path]
        recorded = [look_up(records, changes.recorded_path(name)) for name in names]
        own = sum(one is not None and one.same_contents(entry) for one in recorded)
        if edited or own < len(names) - recorded.count(None):
            return own < status.st_nlink
        # Rot is in every name of a file, also in new ones and in those outside the folder.
        before = look_up(records, changes.recorded_path(entry.path))
        is_recorded_file = inode and before and before.inode == inode.number % 2**64
        return own < status.st_nlink and not is_recorded_file

    @cached_property
    def _names_by_inode(self) -> dict[Inode, list[bytes]]:
        names = defaultdict(list)
        for path, inode in self._protected.folder.walked.linked.items():
            names[inode].append(path)
        return names


def link_to_sound_names(
    restorer: Restorer, protected: ProtectedFolder, changes: Changes, missing: Iterable[Entry]
) -> None:
    """Have these come back as hard links, where another name of theirs is still there."""
    wanted = {entry.placement for entry in missing if entry.segment}
    for record in changes.records if wanted else ():
        if placement(record) in wanted and not check_files(protected.reader, [record], SILENT):
            # The missing name has the inode number that this one had when it was recorded.
            entry, records = unpack(record), protected.catalogue.records
            before = look_up(records, changes.recorded_path(entry.path)) or entry
            restorer.link_to(entry._replace(inode=before.inode))


def cause_of(finding: Finding) -> Cause:
    """For the old version that a damaged file becomes when it is overwritten."""
    return Cause.DOUBTED if finding.verdict.doubt else Cause.PATCHED
