"""Which version of a file a restore means. It takes values and returns values."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import cache, cached_property
from typing import NamedTuple

from rfc_cli.folders.catalogue.entries import FOLDER, Entry, Record
from rfc_cli.folders.catalogue.old_versions import Cause, OldVersion
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.history.run_log import Run, What
from rfc_cli.wording import name_bytes

_LET_GO = (What.REMOVED, What.CHANGED, What.EMPTIED)


class Before(NamedTuple):
    """A point in the past: just before some run."""

    run: int
    date_ns: int | None = None
    """If it was given as a date. The run is then the first that is known to be after that."""
    undated: range = range(0)
    """The runs just before that one, if nothing tells whether they too were after the date."""

    @property
    def follows_a_known_run(self) -> bool:
        return self.undated.start > 1


class Pick(NamedTuple):
    """Some contents that can be had: what is on record, or an old version."""

    entry: Entry
    """With the path under which they are held."""
    version: OldVersion | None = None

    @property
    def run(self) -> int | None:
        return self.version.run if self.version else None

    @property
    def was_overwritten(self) -> bool:
        """By a repair or a restore. It may never have been on record."""
        return self.version is not None and not self.version.was_let_go


class NoPick(Enum):
    ABSENT = auto()
    """Nothing was on record there, as far as is known."""
    FORGOTTEN = auto()
    """Something was, and it is no longer kept."""


class _Step(NamedTuple):
    """What the log says that one run found at a path."""

    run: int
    what: What
    moved_to: bytes | None = None
    moved_from: bytes | None = None


class Past:
    """All that is known of a folder's paths.

    The catalogue says what can be had. The log adds the moves, and what was not kept. Without it,
    each path is taken to have been one file's all along.
    """

    def __init__(
        self, records: Sequence[Record], versions: Iterable[OldVersion], runs: Sequence[Run]
    ) -> None:
        self._records, self._runs = records, runs
        self._lists_all = cache(self._lists_all_changes)
        self.versions: dict[bytes, list[OldVersion]] = defaultdict(list)
        self.steps: dict[bytes, list[_Step]] = defaultdict(list)
        """Both have the oldest first."""
        for version in sorted(versions, key=lambda one: (one.run, one.was_let_go)):
            self.versions[version.entry.path].append(version)
        self._updates: dict[int, int] = {}
        """The time of each run that brought the record up to date, by its number."""
        for run in runs:
            if run.command in ("protect", "maintain"):
                self._updates[run.number] = run.time_ns
            for event in run.events:
                path, old = name_bytes(event.path), name_bytes(event.moved_from or "") or None
                self.steps[path].append(_Step(run.number, event.what, moved_from=old))
                if old:
                    self.steps[old].append(_Step(run.number, event.what, moved_to=path))

    def recorded(self, path: bytes) -> Entry | None:
        return look_up(self._records, path)

    def newest(self, path: bytes) -> Pick | None:
        """It is never what a repair took for damage."""
        if recorded := self.recorded(path):
            return Pick(recorded)
        versions = self.versions.get(path, ())
        let_go = [one for one in versions if one.was_let_go]
        replaced = [one for one in versions if one.cause is Cause.REPLACED]
        return _pick((let_go or replaced)[-1]) if let_go or replaced else None

    def last_missing_at(self, path: bytes) -> int:
        """The last run that is known to have let go of a missing file there, or 0."""
        logged = (step.run for step in self.steps.get(path, ()) if step.what is What.REMOVED)
        held = (one.run for one in self.versions.get(path, ()) if one.cause is Cause.REMOVED)
        return max((*logged, *held), default=0)

    def last_moved_to(self, path: bytes) -> int:
        """The last run that is known to have found a file moved there, or 0."""
        return max((step.run for step in self.steps.get(path, ()) if step.moved_from), default=0)

    def has_kept(self, path: bytes, run: int) -> bool:
        """Whether what that run let go of there can be had."""
        return any(one.run == run and one.was_let_go for one in self.versions.get(path, ()))

    @cached_property
    def last_with_unnamed_losses(self) -> int:
        """The last run that let go of missing files which are neither kept nor listed, or 0."""
        named = defaultdict(set)
        for path, versions in self.versions.items():
            for one in versions:
                if one.cause is Cause.REMOVED and one.entry.kind != FOLDER:
                    named[one.run].add(path)
        for run in reversed(self._runs):
            listed = (name_bytes(one.path) for one in run.events if one.what is What.REMOVED)
            if run.counts[What.REMOVED] > len(named[run.number].union(listed)):
                return run.number
        return 0

    def has_changed_since(self, path: bytes, run: int) -> bool:
        """Whether that run, or a later one, is known to have found new contents there."""
        steps = (step for step in self.steps.get(path, ()) if step.run >= run)
        return any(step.what in (What.CHANGED, What.ADDED) for step in steps)

    def was_moved_away(self, path: bytes, run: int) -> bool:
        return any(step.run == run and step.moved_to for step in self.steps.get(path, ()))

    def as_it_was(
        self, path: bytes, before: Before, *, is_named: bool, is_as_recorded: bool
    ) -> Pick | NoPick:
        """A named file that has come to its path since is also sought under its earlier name."""
        names = [path, self.name_before(path, before.run)] if is_named else [path]
        for name in names:
            displaced = self._displaced(name, before, is_named=is_named, is_all=is_as_recorded)
            found = displaced or self.on_record(name, before)
            if found is not NoPick.ABSENT:
                return found
        return NoPick.ABSENT

    def name_then(self, path: bytes, before: Before) -> bytes:
        """That under which `as_it_was` finds a named file."""
        if self.as_it_was(path, before, is_named=False, is_as_recorded=True) is NoPick.ABSENT:
            return self.name_before(path, before.run)
        return path

    def _displaced(
        self, path: bytes, before: Before, *, is_named: bool, is_all: bool
    ) -> Pick | NoPick | None:
        """What a repair or a restore overwrote, if that is what is meant.

        Certain rot comes back only to one who names both the file and the run that mended it.
        """
        later = [one for one in self.versions.get(path, ()) if one.run >= before.run]
        for version in later:
            if version.was_let_go:
                break
            if before.date_ns is None:
                may_be_meant = is_named or version.cause is not Cause.PATCHED
                is_meant = version.run == before.run and may_be_meant
            elif version.cause is Cause.REPLACED:
                is_meant = self._was_written_by(version, before.date_ns)
            else:  # nothing tells when it came to differ, so only if there is no more to undo
                is_all = is_all and not any(one.was_let_go for one in later)
                is_meant = is_named and is_all and version.cause is Cause.DOUBTED
            if is_meant:
                return _pick(version)
        done = {step.what for step in self.steps.get(path, ()) if step.run == before.run}
        was_overwritten = What.REPLACED in done or (is_named and What.PATCHED in done)
        return NoPick.FORGOTTEN if was_overwritten and before.date_ns is None else None

    def _was_written_by(self, replaced: OldVersion, date_ns: int) -> bool:
        """Whether these contents were written at their path between an update and that date.

        A date from before the update shows that they were moved or copied there, at any time.
        """
        updated = [time_ns for run, time_ns in self._updates.items() if run < replaced.run]
        entry = replaced.entry
        is_an_edit = bool(updated) and entry.mtime_ns >= updated[-1]
        return is_an_edit and max(entry.mtime_ns, entry.ctime_ns) <= date_ns

    def on_record(self, path: bytes, before: Before) -> Pick | NoPick:
        """Follows the file that was on record there, from run to run and from name to name."""
        run = same_until = before.run
        while True:
            pick = self._next_on_record(path, run)
            steps = [step for step in self.steps.get(path, ()) if step.run >= run]
            steps = [step for step in steps if step.what in (*_LET_GO, What.ADDED, What.MOVED)]
            if not steps or (pick and pick.run and pick.run <= steps[0].run):
                break
            first = [step for step in steps if step.run == steps[0].run]
            moved_to = next((step.moved_to for step in first if step.moved_to), None)
            if not moved_to:
                return NoPick.FORGOTTEN if self._had_a_file(first, pick) else NoPick.ABSENT
            # Up to this move, a whole log vouches that the contents have stayed the same.
            if same_until == run and self._lists_all(run, first[0].run - 1):
                same_until = first[0].run + 1
            path, run = moved_to, first[0].run + 1
        return _if_it_was_there(pick, before, same_until) if pick else NoPick.ABSENT

    def _had_a_file(self, steps: list[_Step], later: Pick | None) -> bool:
        """Whether a path may have, before the one run that took these steps there."""
        if any(step.what in _LET_GO for step in steps):
            return True
        run = steps[0].run
        if self._lists_all(run, run) or not any(step.moved_from for step in steps):
            return False
        # A move counts as recording only if its new name has been another file's.
        return later is not None and later.entry.recorded_in == run

    def _next_on_record(self, path: bytes, run: int) -> Pick | None:
        """The first version that was let go there from this run on, or else what is on record."""
        for version in self.versions.get(path, ()):
            if version.was_let_go and version.run >= run:
                return _pick(version)
        recorded = self.recorded(path)
        return Pick(recorded) if recorded else None

    def _lists_all_changes(self, first: int, last: int) -> bool:
        return lists_all(self._runs, (*_LET_GO, What.MOVED), first, last)

    def name_before(self, path: bytes, run: int) -> bytes:
        """That of the file which has come to this path, if the log knows of a move."""
        limit = None
        while True:
            moves = [s for s in self.steps.get(path, ()) if s.moved_from and run <= s.run]
            moves = [step for step in moves if limit is None or step.run < limit]
            if not moves:
                return path
            path, limit = moves[-1].moved_from or path, moves[-1].run

    def name_now(self, path: bytes, run: int) -> bytes | None:
        """Where the file is that had this path before that run. None if it is no more."""
        while True:
            later = (step for step in self.steps.get(path, ()) if step.run >= run)
            ends = [step for step in later if step.what in (What.MOVED, What.REMOVED)]
            if not ends:
                return path
            moved_to = next((s.moved_to for s in ends if s.moved_to and s.run == ends[0].run), None)
            if moved_to is None:  # deleted, or another was moved over it
                return None
            path, run = moved_to, ends[0].run + 1


def _if_it_was_there(pick: Pick, before: Before, same_until: int) -> Pick | NoPick:
    """`same_until` is the first run that may have given the file other contents."""
    entry = pick.entry
    if entry.added_in >= before.run:
        return NoPick.ABSENT
    if entry.recorded_in >= same_until:
        return NoPick.FORGOTTEN if entry.added_in else NoPick.ABSENT
    if before.date_ns is None or entry.kind == FOLDER:
        return pick
    # Where the time of its run is not known, the file's own dates must tell.
    is_newer = entry.mtime_ns > before.date_ns
    if not entry.recorded_in:  # by release 1.1, and so before every run whose time is known
        return NoPick.ABSENT if is_newer and not before.follows_a_known_run else pick
    if entry.recorded_in not in before.undated:
        return pick
    if is_newer and entry.added_in in (0, entry.recorded_in):
        return NoPick.ABSENT
    is_untouched = max(entry.mtime_ns, entry.ctime_ns, entry.birth_ns) <= before.date_ns
    return pick if is_untouched else NoPick.FORGOTTEN


def lists_all(runs: Sequence[Run], kinds: Sequence[What], first: int, last: int) -> bool:
    """Whether the log has the runs from `first` to `last`, with every event of these kinds."""
    listed = [run for run in runs if first <= run.number <= last]
    for run in listed:
        events = sum(event.what in kinds for event in run.events)
        if events < sum(run.counts[what] for what in kinds):
            return False
    return len(listed) > last - first


def _pick(version: OldVersion) -> Pick:
    return Pick(version.entry, version)
