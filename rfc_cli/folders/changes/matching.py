"""Giving each file that matches no record the record that it belongs to, if there is one."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

from rfc_cli.errors import reason
from rfc_cli.folders.catalogue.entries import FILE, Entry, Record, path_of, unpack
from rfc_cli.folders.catalogue.paths import parent_of
from rfc_cli.folders.changes.candidates import Candidates, own_name
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.evidence import Examiner
from rfc_cli.folders.changes.verdict import State
from rfc_cli.folders.changes.witnesses import Witnesses
from rfc_cli.folders.files.found_file import FoundFile
from rfc_cli.folders.files.user_folder import ChangedError
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.format.clocks import shift_between

Wanted = Callable[[bytes], bool]


class Matcher:
    """Fills in some Changes, whose `gone` has every record that is still without a file.

    Hashes come first, since they prove most. A file that they do not place is then examined against
    its likeliest record. Only a file that may not or cannot be read is placed by its metadata.
    """

    def __init__(
        self,
        protected: ProtectedFolder,
        changes: Changes,
        witnesses: Witnesses,
        may_read: Wanted | None,
        accepted: set[bytes],
    ) -> None:
        self._protected, self._changes, self._witnesses = protected, changes, witnesses
        self._may_read, self._accepted = may_read, accepted
        self._recorded_paths = set(changes.gone)
        self._candidates = Candidates(changes.gone)
        self._claims: dict[bytes, FoundFile] = {}
        """By a record's path: the file that will be examined against it, unless a hash objects."""
        self._sizes_to_read, self._inodes_to_read = set[int](), set[int]()
        for entry in map(unpack, changes.gone.values()):
            if entry.segment and may_read and may_read(entry.path):
                self._sizes_to_read.add(entry.size)
                self._inodes_to_read.add(entry.inode)

    def match(self, new: list[Record]) -> None:
        changes = self._changes
        in_place = [record for record in new if path_of(record) in self._recorded_paths]
        elsewhere = [record for record in new if path_of(record) not in self._recorded_paths]
        # A file that was moved goes before a copy of it, which must not take its record.
        elsewhere.sort(key=lambda record: not self._candidates.has_inode(unpack(record).inode))

        waiting = [f for f in map(self._open, in_place) if f and not self._match_own_record(f)]
        # Of several hard links, each recorded name gets its own record.
        waiting.sort(key=lambda found: not self._is_proven_in_place(found.seen))
        for found in waiting:
            self._claim(found)
        waiting = [found for found in waiting if not self._match_by_hash(found)]
        for found in filter(None, map(self._open, elsewhere)):
            if not self._match_by_hash(found):
                self._claim(found)
                waiting.append(found)

        if waiting:
            self._examine_all(waiting)
        self._follow_folders()
        changes.records.sort()
        changes.fresh.sort()
        changes.changed = self._recorded_paths.intersection(map(path_of, changes.fresh))
        changes.look_alikes = {
            n: old for n, old in changes.look_alikes.items() if old in changes.gone
        }

    def _open(self, record: Record) -> FoundFile | None:
        """None if it is not to be read, and has been dealt with."""
        now = unpack(record)
        if not self._is_worth_reading(now):
            if not self._match_by_metadata(now):
                self._changes.fresh.append(record)
            return None
        try:
            return FoundFile(self._protected.folder, self._protected.folder.look(now.path))
        except OSError as error:
            self._do_without_reading(now, error)
            return None

    def _is_worth_reading(self, now: Entry) -> bool:
        if now.kind != FILE or not self._may_read:
            return False
        if now.size in self._sizes_to_read or now.inode in self._inodes_to_read:
            return True
        own = self._candidates.at(now.path)
        may_be_recorded = now.size in self._candidates.sizes or (own and own.segment)
        return bool(may_be_recorded) and self._may_read(now.path)

    def _match_own_record(self, found: FoundFile) -> bool:
        before = self._candidates.at(found.seen.path)
        if not (before and before.segment and found.holds(before)):
            return False
        if self._is_marked(before) and not self._same_date(found.seen, before):
            return False  # a patch of ours may have been cut short just before it set the mtime
        self._take_sound(found, before)
        return True

    def _is_proven_in_place(self, seen: Entry) -> bool:
        own = self._candidates.at(seen.path)
        return own is not None and own.is_same_file(seen)

    def _claim(self, found: FoundFile) -> None:
        """Note that a file may be a damaged one, whose record a sound copy must leave to it."""
        seen = found.seen
        before = self._candidates.proven_by_inode(seen) or self._candidates.at(seen.path)
        if before is None or seen.path in self._accepted or self._has_proven_claim(before):
            return
        if self._may_be_damaged(seen, before):
            self._claims[before.path] = found

    def _match_by_hash(self, found: FoundFile) -> bool:
        before = self._record_held_by(found)
        if before is None or self._belongs_to_another(before, found):
            return False
        self._take_sound(found, before)
        return True

    def _record_held_by(self, found: FoundFile) -> Entry | None:
        """One under another path, whose contents it has."""
        seen = found.seen
        if seen.size not in self._candidates.sizes:
            return None
        proven = self._candidates.proven_by_inode(seen)
        if proven and proven.path != seen.path and found.holds(proven):
            return proven
        alike = self._candidates.starting_with(seen.size, found.hash(0))
        return next((one for one in alike if one.path != seen.path and found.holds(one)), None)

    def _belongs_to_another(self, before: Entry, copy: FoundFile) -> bool:
        """Whether this file is only a copy, and the recorded one is still there, damaged."""
        claimant = self._claims.get(before.path)
        if claimant is None or claimant is copy or claimant.seen.path in self._changes.moved:
            return False
        if claimant.seen.is_same_file(before):
            return True
        # Format 2 had no birth times. A lasting inode number is enough to choose between two files.
        has_its_inode = (
            copy.seen.birth_ns and not before.birth_ns and copy.seen.inode == before.inode
        )
        return not (
            copy.seen.is_same_file(before) or has_its_inode or self._record_held_by(claimant)
        )

    def _examine_all(self, waiting: list[FoundFile]) -> None:
        changes = self._changes
        changes.records.sort()
        contents = self._protected.contents_of(
            self._protected.catalogue.segments,
            list(changes.records),
            self._protected.catalogue.retired,
            gone=changes.gone.values(),
            unrecorded=[*changes.fresh, *(found.seen.pack() for found in waiting)],
        )
        examiner = Examiner(self._protected, contents, self._witnesses)
        for found in waiting:
            self._examine(examiner, found)
        self._protected.close_contents()

    def _examine(self, examiner: Examiner, found: FoundFile) -> None:
        changes, seen = self._changes, found.seen
        before, proven = None, False
        if seen.path not in self._accepted:
            before, proven = self._likeliest_record(examiner, found)
        finding = examiner.examine(found, before, proven=proven) if before else None
        if found.trouble:
            self._do_without_reading(seen, found.trouble)
        elif before and finding and finding.verdict.state is State.DAMAGED:
            self._take(finding.entry, before)
            changes.damaged[seen.path] = finding
        elif seen.has_contents or not self._match_by_metadata(seen):
            changes.fresh.append(seen.pack())
            if before and finding and finding.verdict.state is State.ADDED:
                changes.look_alikes[seen.path] = before.path

    def _likeliest_record(self, examiner: Examiner, found: FoundFile) -> tuple[Entry | None, bool]:
        """With contents, and whether it is proven to be this file's."""
        seen, candidates = found.seen, self._candidates
        proven = candidates.proven_by_inode(seen)
        if proven and proven.segment:
            return proven, True
        own = candidates.at(seen.path)
        own = own if own and own.segment else None
        others = [one for one in self._look_alikes(found) if one.path != seen.path]
        if others:
            for before in [own, *others] if own and self._may_be_damaged(seen, own) else others:
                if examiner.mostly_matches(found, before):
                    return before, True
        return own or next(iter(others), None), False

    def _look_alikes(self, found: FoundFile) -> list[Entry]:
        """Records that this file may be the damaged form of, and that no other file claims."""
        seen, candidates = found.seen, self._candidates
        if seen.size not in candidates.sizes:
            return []
        alike = [next(candidates.starting_with(seen.size, found.hash(0)), None)]
        alike += candidates.like(seen)
        alike += [candidates.at(mark.path) for mark in self._protected.safekeeping.marks]
        return [
            one
            for one in dict.fromkeys(alike)
            if one and one.segment and one.size == seen.size and self._may_be_damaged(seen, one)
            if not self._has_proven_claim(one)
        ]

    def _has_proven_claim(self, before: Entry) -> bool:
        claimant = self._claims.get(before.path)
        return claimant is not None and claimant.seen.is_same_file(before)

    def _may_be_damaged(self, now: Entry, before: Entry) -> bool:
        return self._is_marked(before) or (now.size <= before.size and self._same_date(now, before))

    def _same_date(self, now: Entry, before: Entry) -> bool:
        shift = shift_between(before.mtime_ns, now.mtime_ns)
        return now.mtime_ns == before.mtime_ns or self._witnesses.confirm(shift)

    def _is_marked(self, before: Entry) -> bool:
        return bool(self._protected.marks_for(before))

    def _do_without_reading(self, now: Entry, error: OSError) -> None:
        changes = self._changes
        if isinstance(error, FileNotFoundError):
            return
        was_damaged = now.path in self._protected.catalogue.damage
        being_edited = isinstance(error, ChangedError) and not was_damaged
        if not being_edited and self._match_by_metadata(now):
            changes.unreadable[now.path] = reason(error)
        else:
            changes.fresh.append(now.pack())

    def _match_by_metadata(self, now: Entry) -> bool:
        if now.has_contents:
            before = self._record_of_unread_file(now)
        else:
            before = self._record_without_contents(now)
        if before:
            birth_ns = self._protected.folder.birth_of(now.path) if now.has_contents else 0
            taken = now._replace(birth_ns=birth_ns).with_contents_of(before)
            self._take(taken._replace(mtime_ns=now.mtime_ns), before)
        return before is not None

    def _record_of_unread_file(self, now: Entry) -> Entry | None:
        """Where an inode could prove a move, nothing less will do. Elsewhere a size and a date
        will, if no other recorded file has them too."""
        candidates = self._candidates
        if now.size not in candidates.sizes:
            return None
        now = now._replace(birth_ns=self._protected.folder.birth_of(now.path))
        options = [candidates.proven_by_inode(now), candidates.at(now.path)]
        unprovable = (one for one in candidates.like(now) if not (one.birth_ns and now.birth_ns))
        options += [one for one in unprovable if (one.size, one.mtime_ns) not in self._common_looks]
        for before in filter(None, options):
            if before.segment and before.size == now.size and self._same_date(now, before):
                return before
        return None

    @cached_property
    def _common_looks(self) -> set[tuple[int, int]]:
        entries = map(unpack, self._protected.catalogue.records)
        looks = Counter((e.size, e.mtime_ns) for e in entries if e.size in self._candidates.sizes)
        return {one for one, files in looks.items() if files > 1}

    def _record_without_contents(self, now: Entry) -> Entry | None:
        """That of an empty file, a link or a folder. A wrong guess here costs no bytes."""
        for before in filter(None, [self._candidates.at(now.path), *self._candidates.like(now)]):
            similar = own_name(before) == own_name(now) or self._same_date(now, before)
            if similar and before.same_contents(now):
                return before
        return None

    def _take_sound(self, found: FoundFile, before: Entry) -> None:
        seen = found.seen
        if shift := shift_between(before.mtime_ns, seen.mtime_ns):
            self._witnesses.add(shift, unchanged=True)
        entry = seen.placed_at(before.segment, before.offset, before.tail)
        self._take(entry._replace(added_in=before.added_in, recorded_in=before.recorded_in), before)

    def _take(self, entry: Entry, before: Entry) -> None:
        changes = self._changes
        del changes.gone[before.path]
        changes.records.append(entry.pack())
        if entry.path != before.path:
            changes.moved[entry.path] = before.path
        elif entry.mtime_ns != before.mtime_ns or not entry.same_mode_and_owner(before):
            changes.touched.append(entry.path)
        elif entry != before:
            changes.restamped = True

    def _follow_folders(self) -> None:
        """A folder that things were moved out of was moved or given up, and is not missing."""
        for path in self._changes.moved.values():
            while path := parent_of(path):
                if self._changes.gone.pop(path, None):
                    self._changes.touched.append(path)
