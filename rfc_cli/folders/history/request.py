"""From the paths and the point in time that a restore is given, to what is to be at each path."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from rfc_cli import times
from rfc_cli.errors import RfcError, UsageError
from rfc_cli.folders.catalogue.entries import FOLDER, Entry, path_of
from rfc_cli.folders.catalogue.old_versions import Cause, OldVersion
from rfc_cli.folders.catalogue.paths import is_folder, parent_of, shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.history.choosing import Before, NoPick, Past, Pick, lists_all
from rfc_cli.folders.history.database_logs import is_database_index, logs_of
from rfc_cli.folders.history.old_files import is_present
from rfc_cli.folders.history.run_log import What
from rfc_cli.folders.history.side_files import main_file_of
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.selection import Selection, plain
from rfc_cli.wording import count

Moment = int | str | datetime
"""The number of a run, or a date or an age."""


@dataclass
class Request:
    """What a restore is to bring about."""

    wants_the_past: bool
    """Whether --before was given."""
    picks: dict[bytes, Pick] = field(default_factory=dict)
    """By the path that each is to have."""
    named: set[bytes] = field(default_factory=set)
    """The files that were given themselves, and not through their folders."""
    forgotten: list[bytes] = field(default_factory=list)
    """Files that are known to have had other contents then, which are no longer kept."""
    moved_and_edited: dict[bytes, bytes] = field(default_factory=dict)
    """From the path of a file that has moved there and changed since, to the path that it had."""
    unkept_deletion: list[bytes] = field(default_factory=list)
    """What the last deletion in a folder took, if none of that was kept."""
    parents: dict[bytes, Entry] = field(default_factory=dict)
    """The folders around the picks, as they were."""
    main_files: dict[bytes, Pick] = field(default_factory=dict)
    """By the path of a side file among the picks: the file that it went with, as that was."""
    logs: dict[bytes, Pick | NoPick] = field(default_factory=dict)
    """By the path that a database's log would have beside a pick: what was there with that."""
    notes: list[str] = field(default_factory=list)


def parse_before(moment: Moment) -> int | Before:
    """A run's number; or a date, whose run is not known yet."""
    if isinstance(moment, datetime):
        date_ns = times.moment_of(moment)
    elif (text := str(moment).strip()).isascii() and text.isdigit() and len(text) < 20:
        return int(text)
    else:
        date_ns = times.parse_moment(text)
    if date_ns > times.now_ns() + times.SECOND_NS:
        raise UsageError(f"'{moment}' has not come yet", "--before takes a run or a past date.")
    return Before(0, date_ns)


def resolve_before(protected: ProtectedFolder, given: int | Before) -> Before:
    catalogue, journal = protected.catalogue, protected.journal
    if isinstance(given, int):
        if not 0 < given < journal.run:
            raise UsageError(
                f"{protected.name} has had no run {given}",
                f"{protected.command('log')} lists its runs. For an age, add a unit, as in 3d.",
            )
        return Before(given)
    assert given.date_ns is not None
    known = [(run.number, run.time_ns) for run in journal.log.runs]
    known += [(one.run, one.time_ns) for one in catalogue.old]
    known += [(catalogue.runs, catalogue.time_ns)] if catalogue.time_ns else []
    later = (number for number, time_ns in known if time_ns >= given.date_ns)
    first = min(later, default=journal.run)
    last_earlier = max((number for number, _ in known if number < first), default=0)
    return Before(first, given.date_ns, undated=range(last_earlier + 1, first))


class Requester:
    """Works out one request. It raises, before anything is written, for a path that is unknown."""

    def __init__(
        self, protected: ProtectedFolder, changes: Changes, before: Before | None, *, force: bool
    ) -> None:
        self._protected, self._changes, self._before = protected, changes, before
        self._force, self._request = force, Request(wants_the_past=before is not None)
        catalogue, store = protected.catalogue, protected.store
        held = (one for one in catalogue.old if one.was_let_go or is_present(store, one))
        self._past = Past(catalogue.records, held, protected.journal.log.runs)

    def request(self, chosen: Selection) -> Request:
        held = {*map(path_of, self._protected.catalogue.records), *self._past.versions}
        under = defaultdict(list)
        for path in sorted(held.union(self._past.steps)):
            for name in chosen.names_above(path):
                under[name].append(path)
        for name in chosen.given or [""]:
            paths = under[name]
            files = [path for path in paths if not is_folder(path) and plain(path) == name]
            self._request.named.update(files)
            if self._before and paths:
                self._add_as_it_was(name, paths, self._before)
            elif name and held.isdisjoint(paths):
                raise self._unknown(name)
            elif files and max(held.intersection(paths), key=self._last_seen) in files:
                self._add_files(name, files)
            else:
                self._add_folder(name, [path for path in paths if path not in files])
                self._note_that_it_was_a_file(name, files)
        self._add_parents()
        self._add_main_files()
        self._add_logs(held)
        return self._request

    def _last_seen(self, path: bytes) -> float:
        """A name may have been both a file's and a folder's."""
        return math.inf if self._past.recorded(path) else self._past.versions[path][-1].run

    def _add_files(self, name: str, files: list[bytes]) -> None:
        """There are several only if their names differ in Unicode form alone."""
        picks = {path: pick for path in files if (pick := self._past.newest(path))}
        if not picks:
            raise self._unknown(name)
        self._request.picks |= picks
        for path, pick in picks.items():
            if pick.run and pick.run < (last := self._past.last_missing_at(path)):
                self._protected.work.observer.warn(
                    f"what {name} held when run {last} let it go is not kept. "
                    f"This is an older version, from before run {pick.run}"
                )

    def _add_as_it_was(self, name: str, paths: list[bytes], before: Before) -> None:
        protected, request, picks = self._protected, self._request, {}
        for path in paths:
            is_named, is_as_recorded = path in request.named, path not in self._changes.gone
            found = self._past.as_it_was(
                path, before, is_named=is_named, is_as_recorded=is_as_recorded
            )
            if isinstance(found, Pick):
                picks[path] = found
            elif found is NoPick.FORGOTTEN:
                request.forgotten.append(path)
            elif not is_named:
                self._note_if_moved_and_edited(path, before)
        if not picks or (all(map(is_folder, picks)) and not all(map(is_folder, paths))):
            raise self._nothing_from_then(name, paths, before.run)
        request.picks |= picks
        first, last = min(before.undated, default=before.run), protected.journal.run - 1
        if not request.named.isdisjoint(paths):  # what came after its version does not matter
            last = max(pick.run - 1 if pick.run else last for pick in picks.values())
        self._warn_if_the_log_falls_short(first, last)

    def _note_if_moved_and_edited(self, path: bytes, before: Before) -> None:
        earlier = self._past.name_before(path, before.run)
        if earlier == path or self._past.name_now(earlier, before.run) != path:
            return
        then = self._past.on_record(earlier, before)
        if then is not NoPick.ABSENT and self._holds_other_than(then, path):
            self._request.moved_and_edited[path] = earlier

    def _holds_other_than(self, then: Pick | NoPick, path: bytes) -> bool:
        """Contents that are not on record yet are judged by their size and date."""
        fresh, recorded = look_up(self._changes.fresh, path), look_up(self._changes.records, path)
        if not isinstance(then, Pick):
            return bool(fresh or recorded)
        if fresh:
            return (fresh.size, fresh.mtime_ns) != (then.entry.size, then.entry.mtime_ns)
        return recorded is not None and not recorded.same_contents(then.entry)

    def _add_folder(self, name: str, paths: list[bytes]) -> None:
        """All that is on record. If there is nothing of that to undo, what the last loss took."""
        past, changes = self._past, self._changes
        recorded = {path: entry for path in paths if (entry := past.recorded(path))}
        self._request.picks |= {path: Pick(entry) for path, entry in recorded.items()}
        is_lost = any(
            p in changes.gone and (self._force or p not in changes.changed) for p in recorded
        )
        versions = (one for path in paths for one in past.versions.get(path, ()))
        kept = [one for one in versions if one.cause is Cause.REMOVED]
        unkept = self._deleted_and_not_kept([path for path in paths if path not in recorded])
        if not is_lost:
            self._add_last_deletion(paths, kept, unkept, took_the_folder=not recorded)
        self._note_what_was_not_kept(unkept)
        self._note_earlier_deletions(name, kept)

    def _deleted_and_not_kept(self, paths: list[bytes]) -> dict[bytes, int]:
        """The missing files whose last contents are gone, each with the run that let it go."""
        past, folder, runs = self._past, self._protected.folder, {}
        for path in paths:
            run = past.last_missing_at(path)
            if not run or is_folder(path) or past.has_kept(path, run):
                continue
            if not (folder.status(path) or self._is_a_spent_side_file(path, run)):
                runs[path] = run
        return runs

    def _is_a_spent_side_file(self, path: bytes, run: int) -> bool:
        """One that its main file has taken in since. A database's index never holds any data."""
        if not (main := main_file_of(path)):
            return False
        if is_database_index(path):
            return self._past.recorded(main) is not None
        return self._past.has_changed_since(main, run)

    def _add_last_deletion(
        self,
        paths: list[bytes],
        kept: list[OldVersion],
        unkept: dict[bytes, int],
        *,
        took_the_folder: bool,
    ) -> None:
        request = self._request
        last = max([*(one.run for one in kept), *unkept.values()], default=0)
        unnamed = self._past.last_with_unnamed_losses
        if unnamed and unnamed >= last:
            request.notes.append(
                f"Run {unnamed} let go of more files than the log lists, and no copy is kept of "
                "some. They may have been there."
            )
        if not last:
            return
        at_hand = [
            one for one in kept if one.run == last and not self._past.recorded(one.entry.path)
        ]
        lacking = [path for path, run in unkept.items() if run == last]
        request.picks |= {one.entry.path: Pick(one.entry, one) for one in at_hand}
        if at_hand:
            request.forgotten += lacking
        else:
            request.unkept_deletion += lacking
        if kept and took_the_folder:
            self._add_what_moved_out(paths, last)
            self._warn_if_the_log_falls_short(last, self._protected.journal.run - 1)

    def _note_what_was_not_kept(self, paths: Iterable[bytes]) -> None:
        if others := set(paths).difference(self._request.forgotten):
            self._request.notes.append(
                f"No copy is kept of {count(len(others), 'file')} deleted there. "
                f"{self._protected.command('log')} names what each run let go."
            )

    def _note_earlier_deletions(self, name: str, kept: list[OldVersion]) -> None:
        protected, picks = self._protected, self._request.picks
        files = {one.entry.path: one.run for one in kept if one.entry.kind != FOLDER}
        runs = [run for p, run in files.items() if not (p in picks or protected.folder.status(p))]
        if runs:
            more = protected.restore_command(name or ".", "--before", str(max(runs)))
            self._request.notes.append(
                f"Earlier runs let go of {count(len(runs), 'other file')} there. "
                f"{protected.command('ls', '--old')} lists them. "
                f"Name each, or run {more} for those of run {max(runs)}."
            )

    def _add_what_moved_out(self, paths: list[bytes], run: int) -> None:
        """Of a folder that this run let go. A file counts as moved even if it was only copied."""
        for path in paths:
            if path not in self._request.picks and self._past.was_moved_away(path, run):
                found = self._past.as_it_was(path, Before(run), is_named=False, is_as_recorded=True)
                if isinstance(found, Pick):
                    self._request.picks[path] = found
                elif found is NoPick.FORGOTTEN:
                    self._request.forgotten.append(path)

    def _note_that_it_was_a_file(self, name: str, files: list[bytes]) -> None:
        if runs := [one.run for path in files for one in self._past.versions.get(path, ())]:
            command = self._protected.restore_command(name, "--before", str(max(runs)), "-o", "DIR")
            self._request.notes.append(f"{name} was once a file, which {command} gives.")

    def _warn_if_the_log_falls_short(self, first: int, last: int) -> None:
        protected = self._protected
        if not lists_all(protected.journal.log.runs, (What.REMOVED, What.MOVED), first, last):
            protected.work.observer.warn(
                f"the log does not list all that happened from run {first} on. So a file that "
                "has moved since may be under its later name, and one not kept may be lacking"
            )

    def _add_parents(self) -> None:
        """So that a folder that has to be made again has its mode and owner.

        If the picks were in several folders of one name, it allows only what all of those did.
        """
        picks, parents = self._request.picks, self._request.parents
        unknown = set()
        for file, pick in picks.items():
            path, later = file, pick.entry.path
            while (path := parent_of(path)) and path not in picks:
                later = later and parent_of(later)
                own = self._folder_around(file, pick, path)
                if folder := own or self._folder_that_came_since(later, around=pick):
                    parents[path] = folder._replace(path=path).no_more_open_than(parents.get(path))
                else:
                    unknown.add(path)
        for path in unknown:
            if not self._past.recorded(path):
                parents.pop(path, None)  # so it is made private, with a warning

    def _folder_around(self, file: bytes, pick: Pick, folder: bytes) -> Entry | None:
        """The one of that name which had the file in it. Others may have had the name too."""
        past, before = self._past, self._before
        is_named = file in self._request.named
        if not (before and is_named) or past.name_then(file, before).startswith(folder):
            own = self._at_the_time_of(pick, folder, or_overwritten=False)
            return own.entry if isinstance(own, Pick) else None
        # The file has moved there since, and may have been restored there after that.
        arrived = past.last_moved_to(file) + 1
        first = past.on_record(folder, Before(arrived))
        last = past.on_record(folder, Before(max(arrived, past.last_missing_at(file))))
        if not isinstance(first, Pick):
            return None
        return first.entry.no_more_open_than(last.entry if isinstance(last, Pick) else None)

    def _folder_that_came_since(self, path: bytes, around: Pick) -> Entry | None:
        """The log has no moves of folders, so one that took in another's files stands for it."""
        if not (path and self._before):
            return None
        last_held = Before(around.run or self._protected.journal.run)
        folder = self._past.on_record(path, last_held)
        if isinstance(folder, Pick) and folder.entry.recorded_in >= self._before.run:
            return folder.entry
        return None

    def _add_main_files(self) -> None:
        for path, pick in self._request.picks.items():
            if main := main_file_of(path):
                then = self._at_the_time_of(pick, main, or_overwritten=pick.was_overwritten)
                if isinstance(then, Pick):
                    self._request.main_files[path] = then

    def _add_logs(self, held: set[bytes]) -> None:
        request, past, before = self._request, self._past, self._before
        for path, pick in request.picks.items():
            name = past.name_then(path, before) if before and path in request.named else path
            for log, its_name in zip(logs_of(path), logs_of(name), strict=True):
                if its_name in held or its_name in past.steps:
                    request.logs[log] = self._log_of(pick, name, its_name)

    def _log_of(self, pick: Pick, database: bytes, log: bytes) -> Pick | NoPick:
        then = self._at_the_time_of(pick, log, or_overwritten=True)
        if not pick.was_overwritten or (isinstance(then, Pick) and then.was_overwritten):
            return then
        # A log on record was written for the database on record.
        recorded = self._at_the_time_of(pick, database, or_overwritten=False)
        is_recorded = isinstance(recorded, Pick) and recorded.entry.same_contents(pick.entry)
        return then if is_recorded else NoPick.ABSENT

    def _at_the_time_of(self, pick: Pick, path: bytes, *, or_overwritten: bool) -> Pick | NoPick:
        """What was on record at a path, or else what a repair or restore found there."""
        before = self._before or (Before(pick.run) if pick.run else None)
        if not before:
            recorded = self._past.recorded(path)
            return Pick(recorded) if recorded else NoPick.ABSENT
        if or_overwritten:
            return self._past.as_it_was(path, before, is_named=False, is_as_recorded=True)
        return self._past.on_record(path, before)

    def _nothing_from_then(self, name: str, paths: list[bytes], run: int) -> RfcError:
        protected = self._protected
        # A file that was moved and edited between two runs has its old version elsewhere.
        only = ("--path", name) if name and self._past.versions.keys() & paths else ()
        hint = f"{protected.command('ls', '--old', *only)} lists the old versions."
        elsewhere = {self._past.name_before(path, run) for path in paths}.difference(paths)
        if run == 1:
            hint = f"The folder was not protected yet. {hint}"
        elif elsewhere:
            hint = (
                f"{shown(min(elsewhere))} has moved there since. Name the files themselves, "
                "or give their earlier path and -o DIR."
            )
        return RfcError(
            f"no version of {name or protected.name} from before run {run} is kept", hint
        )

    def _unknown(self, name: str) -> RfcError:
        protected, wanted = self._protected, Selection(name)
        message = f"{protected.name} has nothing of {name}, on record or as an old version"
        for run in reversed(protected.journal.log.runs):
            for event in run.events:
                if event.moved_from and wanted.has_name(event.moved_from):
                    return RfcError(
                        message, f"Run {run.number} found {event.moved_from} moved to {event.path}"
                    )
                if event.what is What.REMOVED and wanted.has_name(event.path):
                    when = times.to_the_minute(times.iso(run.time_ns))
                    return RfcError(
                        message, f"Run {run.number} let it go on {when}, and it is no longer kept."
                    )
        return RfcError(message, f"{protected.command('ls', '--old')} lists the old versions.")
