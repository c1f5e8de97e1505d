"""Carrying out a restore, file by file."""

import errno
import stat
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from rfc_cli.errors import RfcError, failing_to, reason
from rfc_cli.folders.catalogue.entries import FOLDER, LINK, Entry
from rfc_cli.folders.catalogue.old_versions import Cause
from rfc_cli.folders.catalogue.paths import parent_of, shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.files.found_file import FoundFile
from rfc_cli.folders.files.patching import keep_link, keep_whole
from rfc_cli.folders.files.restoring import NAME_TAKEN, Restorer, Staged
from rfc_cli.folders.files.user_folder import CHANGED_MEANWHILE, UserFolder
from rfc_cli.folders.history.choosing import Pick
from rfc_cli.folders.history.due import what_is_due
from rfc_cli.folders.history.old_contents import OldContents
from rfc_cli.folders.history.request import Request
from rfc_cli.folders.history.side_file_guard import SideFileGuard
from rfc_cli.folders.history.side_files import main_file_of
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.contents import LostError
from rfc_cli.folders.repairing import cause_of, link_to_sound_names
from rfc_cli.folders.results.restore import RestoredPath
from rfc_cli.format.clocks import shift_between
from rfc_cli.skipping import Skipped
from rfc_cli.storage import system
from rfc_cli.storage.patching import IN_USE

IS_THERE = "it is there, with other contents"
FORGOTTEN = "its version from then is no longer kept"
IN_THE_WAY = "a file or link has the name of a folder that it was in"
_IS_NEEDED = "it has the contents of {}, which could not be restored"


class RestoreRun:
    """One restore. A file that cannot be brought back is noted, and the others go on.

    Nothing is replaced until every new file is whole. What is about to be replaced may be the very
    source of another, as when files have swapped their names.
    """

    def __init__(
        self,
        protected: ProtectedFolder,
        changes: Changes,
        request: Request,
        target: UserFolder,
        *,
        force: bool,
        dry_run: bool,
    ) -> None:
        self._protected, self._changes, self._request = protected, changes, request
        self._target, self._in_place = target, target is protected.folder
        self._force, self._dry_run = force, dry_run
        self._recorded = changes.contents(protected)
        self._old = OldContents(protected.store, protected.catalogue, self._recorded)
        self._restorer = Restorer(protected, self, target, request.parents)
        warn = protected.work.observer.warn
        self.guard = SideFileGuard(request, target, self._chunks_of, warn, force=force)
        self._moved_to = changes.new_paths()
        self._parents: set[bytes] = set()
        """Folders that are not reported, since something in them is."""
        self._replacements: dict[bytes, Staged] = {}
        self._failed: list[bytes] = []
        self._succeeded: dict[bytes, Entry] = {}
        """What was put at each path, also in a dry run."""
        self.written: set[bytes] = set()
        self.done: list[RestoredPath] = []
        self.failures: list[Skipped] = []

    def chunks(self, entry: Entry) -> Iterator[bytes]:
        """Those that are to be at its path."""
        return self._chunks_of(self._request.picks[entry.path])

    def _chunks_of(self, pick: Pick) -> Iterator[bytes]:
        if pick.version:
            return self._old.chunks(pick.version)
        return self._old.recorded_chunks(pick.entry._replace(path=self._now_at(pick)))

    def carry_out(self) -> None:
        request, root = self._request, self._target.root
        self.guard.ask_for_the_logs_of_databases()
        due = self._paths_due()
        if not due:  # or it would be said that nothing is missing
            request.forgotten += request.unkept_deletion
        for path in request.forgotten:
            self._fail(path, "failed", FORGOTTEN)
        is_new = not system.lexists(root)
        if due and not self._dry_run:
            with failing_to(f"create {root}"):
                system.makedirs(root, exist_ok=True)
        picks = [request.picks[path] for path in due]
        if self._in_place:
            # A file that has moved comes back as a copy: its two names were never there together.
            recorded = (
                pick.entry
                for path, pick in zip(due, picks, strict=True)
                if not pick.version and self._now_at(pick) == path
            )
            link_to_sound_names(self._restorer, self._protected, self._changes, recorded)
        self._old.expect_recorded(pick.entry for pick in picks if not pick.version)
        self._protected.work.observer.start("restoring", sum(pick.entry.size for pick in picks))
        self._parents = {*map(parent_of, due), *map(parent_of, request.forgotten)}
        try:
            self._write_all([path for path in due if not main_file_of(path)])
            self._write_side_files([path for path in due if main_file_of(path)])
            if self.failures and len(self.failures) == len(self.done):
                # Empty folders would hide that a disk is not mounted.
                self._restorer.take_back_folders(also_the_top=is_new)
                self.written.clear()
        finally:
            self._restorer.finish()
        self.done.sort(key=lambda one: one.path)

    def _paths_due(self) -> list[bytes]:
        request = self._request
        if not self._in_place:
            return sorted(request.picks)
        due = what_is_due(request, self._changes, self._target, force=self._force)
        self.guard.add_the_logs_that_are_due(due)
        for path in due.out_of_sight:
            self._fail(path, "failed", "it is in a folder that is unreadable, or not mounted")
        request.notes += due.notes()
        return due.to_write

    def _write_side_files(self, due: list[bytes]) -> None:
        sorted_out = self.guard.sort_out(due, self._succeeded, self._failed)
        for path, why in sorted_out.refused.items():
            self._fail(path, "left", why)
        self._write_all(sorted_out.to_write)
        self.guard.warn_of_later_ones(self._succeeded, self._failed)

    def _now_at(self, pick: Pick) -> bytes:
        return self._moved_to.get(pick.entry.path, pick.entry.path)

    def _write_all(self, due: list[bytes]) -> None:
        try:
            for path in due:
                with self._noting_failure(path):
                    self._create_or_stage(path)
            self._spare_the_sources_of_failures()
            for path, staged in self._replacements.items():
                with self._noting_failure(path):
                    self._replace(staged)
        finally:
            for path in list(self._replacements):
                self._clear_away(path)

    @contextmanager
    def _noting_failure(self, path: bytes) -> Iterator[None]:
        try:
            yield
        except LostError as error:
            self._fail(path, "failed", error.why)
        except OSError as error:
            is_blocked = error.errno in (errno.ENOTDIR, errno.ELOOP)
            self._fail(path, "failed", IN_THE_WAY if is_blocked else reason(error))
        except RfcError as error:
            self._fail(path, "failed", f"{error.message}. {error.hint}".strip())

    def _create_or_stage(self, path: bytes) -> None:
        """A name that is free gets its file at once. For any other, a replacement is staged."""
        entry, there = self._to_write(path), self._target.status(path)
        if not there:
            if self._dry_run:
                self._require_a_way_to(path)
                self._read_only(entry)
            else:
                self._restorer.restore(entry)
            self._note_success(entry, "restored")
            return
        if entry.kind == FOLDER and stat.S_ISDIR(there.st_mode):
            return
        found = self._what_is_there(entry)
        if _holds(found, entry):
            self._note_that_it_is_there(entry)
        elif self._force:
            self._stage(Staged(self._to_stand_for(found, entry), there))
        else:
            self._fail(path, "left", IS_THERE)

    def _to_stand_for(self, found: FoundFile | Entry, entry: Entry) -> Entry:
        """A file that has been made private since stays so. None becomes more open than it was."""
        if not isinstance(found, FoundFile):
            return entry
        if found.seen.had_writer:
            raise OSError(errno.EBUSY, IN_USE)
        is_another_file = self._in_place and entry.path in self._changes.moved
        if entry.kind == LINK or is_another_file:
            return entry
        return entry._replace(mode=found.seen.mode & (entry.mode | stat.S_IRWXU))

    def _require_a_way_to(self, path: bytes) -> None:
        while path := parent_of(path):
            there = self._target.status(path)
            if there and not stat.S_ISDIR(there.st_mode):
                raise OSError(errno.ENOTDIR, IN_THE_WAY)

    def _read_only(self, entry: Entry) -> None:
        for data in self.chunks(entry) if entry.has_contents else ():
            self._protected.work.observer.advance(len(data))

    def _stage(self, staged: Staged) -> None:
        self._replacements[staged.entry.path] = staged
        try:
            if self._dry_run:
                self._read_only(staged.entry)
            else:
                self._restorer.stage(staged)
        except (OSError, RfcError):
            self._clear_away(staged.entry.path)
            raise

    def _clear_away(self, path: bytes) -> None:
        staged = self._replacements.pop(path)
        if not self._dry_run:
            self._restorer.clear_away(staged)

    def _spare_the_sources_of_failures(self) -> None:
        """Replace no file that has the contents which another path was to get, and did not."""
        holders = defaultdict(list)
        for path in self._replacements if self._in_place and self._failed else ():
            if (now := look_up(self._changes.records, path)) and now.has_contents:
                holders[now.contents_key].append(path)
        for failed in self._failed:  # it grows meanwhile, along a chain of moves
            pick = self._request.picks.get(failed)
            for path in holders.pop(pick.entry.contents_key, ()) if pick else ():
                self._clear_away(path)
                self._fail(path, "left", _IS_NEEDED.format(shown(failed)))

    def _replace(self, staged: Staged) -> None:
        """What is there is kept just before it gives way."""
        entry, kept = staged.entry, None
        if not self._dry_run:
            found = self._what_is_there(entry)
            kept = self._keep(found)
            try:
                self._require_unchanged(found)
                self._restorer.publish(staged)
            except OSError:
                self._protected.safekeeping.discard(kept)
                raise
        self._note_success(entry, "replaced", kept)
        if staged.found and staged.found.st_nlink > 1:
            warn = self._protected.work.observer.warn
            warn(f"{entry.name} had other names, as hard links. Those keep what it held")

    def _keep(self, found: FoundFile | Entry) -> str:
        cause = Cause.REPLACED if self._in_place else None
        if not isinstance(found, FoundFile):
            return keep_link(self._protected, found, cause)
        finding = self._changes.damaged.get(found.seen.path) if self._in_place else None
        return keep_whole(self._protected, found, cause_of(finding) if finding else cause)

    def _require_unchanged(self, found: FoundFile | Entry) -> None:
        if not isinstance(found, FoundFile):
            return
        if found.trouble:
            raise found.trouble
        if found.seen.had_writer:
            raise OSError(errno.EBUSY, IN_USE)
        if self._target.look(found.seen.path) != found.seen:
            raise OSError(errno.EAGAIN, CHANGED_MEANWHILE)

    def _note_success(self, entry: Entry, action: str, kept: str | None = None) -> None:
        pick = self._request.picks[entry.path]
        self._succeeded[entry.path] = entry
        if not self._dry_run:
            self.written.add(entry.path)
        if entry.path not in self._parents:
            self.done.append(RestoredPath(entry.name, action, pick.run, kept))
        if pick.version and pick.version.cause in (Cause.DOUBTED, Cause.PATCHED):
            warn = self._protected.work.observer.warn
            warn(f"run {pick.run} took this version of {entry.name} for damage")

    def _to_write(self, path: bytes) -> Entry:
        """An old version that has the recorded date would be taken for damage, and be mended."""
        entry = self._request.picks[path].entry._replace(path=path)
        recorded = look_up(self._protected.catalogue.records, path) if self._in_place else None
        if not (recorded and recorded.has_contents) or recorded.same_contents(entry):
            return entry
        is_shifted = shift_between(recorded.mtime_ns, entry.mtime_ns) is not None
        if entry.size <= recorded.size and (entry.mtime_ns == recorded.mtime_ns or is_shifted):
            return entry._replace(mtime_ns=self._protected.journal.time_ns)
        return entry

    def _what_is_there(self, entry: Entry) -> FoundFile | Entry:
        """The file or link that has its name."""
        there = self._target.status(entry.path)
        if there is None:
            raise OSError(errno.EAGAIN, CHANGED_MEANWHILE)
        if entry.kind != FOLDER and stat.S_ISREG(there.st_mode):
            return FoundFile(self._target, self._target.look(entry.path))
        if entry.kind != FOLDER and stat.S_ISLNK(there.st_mode):
            return self._target.link_entry(entry.path)
        raise OSError(errno.EEXIST, NAME_TAKEN)

    def _note_that_it_is_there(self, entry: Entry) -> None:
        protected = self._protected
        if entry.path not in self._request.named:
            return
        note = f"{entry.name} is there already, with those contents."
        versions = (one for one in protected.catalogue.old if one.entry.path == entry.path)
        runs = [
            v.run
            for v in versions
            if v.cause is not Cause.PATCHED and not v.entry.same_contents(entry)
        ]
        if runs and self._in_place:
            older = protected.restore_command(entry.name, "--before", str(max(runs)), "--force")
            note += f" {older} gives the version from before run {max(runs)}."
        self._request.notes.append(note)

    def _fail(self, path: bytes, action: str, why: str) -> None:
        pick = self._request.picks.get(path)
        self._failed.append(path)
        self.done.append(RestoredPath(shown(path), action, pick.run if pick else None))
        self.failures.append(Skipped(shown(path), why))


def _holds(found: FoundFile | Entry, entry: Entry) -> bool:
    if isinstance(found, FoundFile):
        return entry.kind != LINK and found.holds(entry)
    return found.same_contents(entry)
