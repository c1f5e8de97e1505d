"""A walk of the folder, set beside the catalogue. It goes by sizes, dates and inodes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from rfc_cli.folders.catalogue.entries import (
    FOLDER,
    LINK,
    Entry,
    Record,
    Seen,
    is_as_seen,
    kind_of,
    new_record,
    path_of,
    unpack,
)
from rfc_cli.folders.catalogue.paths import is_folder, is_within, parent_of
from rfc_cli.folders.catalogue.searching import positions_under
from rfc_cli.folders.files.walking import walk_in_runs
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.format.clocks import Shift, shift_between
from rfc_cli.selection import excluder, is_left_out

NOT_MOUNTED = "its disk is not mounted"


@dataclass
class Survey:
    """Each record of the catalogue is in one of `kept`, `gone` and `shifted`."""

    kept: list[Record] = field(default_factory=list)
    """Those whose size and mtime still hold, or that could not be looked at. In order."""
    gone: list[Record] = field(default_factory=list)
    """Those that match no file. Their paths may be among the new."""
    new: list[Record] = field(default_factory=list)
    """What is in the folder and matches no record."""
    shifted: dict[Shift, list[tuple[Record, Record]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """Records whose file has its size, and an mtime that a clock may explain; with that file."""
    touched: list[bytes] = field(default_factory=list)
    """Paths among the kept that have a new mode, owner or shifted date."""
    had_writer: set[bytes] = field(default_factory=set)
    """Paths among the kept that had a writer when they were read."""
    new_ctime: set[bytes] = field(default_factory=set)
    """Paths among the kept whose ctime means something, and is not the recorded one."""
    replaced: dict[bytes, tuple[Entry, Entry]] = field(default_factory=dict)
    """Paths among the kept whose file is proven to be another: as recorded, and as found."""
    relinked: set[bytes] = field(default_factory=set)
    """Paths among the kept that have a new inode, which has other names too."""
    restamped: bool = False
    """Some kept file has a new inode or birth time, which is worth saving."""
    unreadable: dict[bytes, str] = field(default_factory=dict)
    """Why some paths could not be looked at, or into."""
    mounts: list[bytes] = field(default_factory=list)
    """The subfolders that are mount points, whether or not their disks are there."""

    def absent_disks(self) -> tuple[bytes, ...]:
        return tuple(path for path, why in self.unreadable.items() if why == NOT_MOUNTED)

    def swapped(self) -> set[bytes]:
        """Kept paths at which a file stands that was recorded under another."""
        if not self.replaced:
            return set()
        before = [*(recorded for recorded, _ in self.replaced.values()), *map(unpack, self.gone)]
        known = {(entry.inode, entry.birth_ns) for entry in before}
        return {p for p, (_, now) in self.replaced.items() if (now.inode, now.birth_ns) in known}


def survey(protected: ProtectedFolder, accepted: Callable[[bytes], bool] | None = None) -> Survey:
    """A disk whose mount point is `accepted` may be gone for good."""
    found, folder = Survey(), protected.folder
    mounted = folder.mount_points()
    records, at = protected.catalogue.records, 0
    for run in _walk(protected):
        recorded = records[at : at + len(run)]
        if len(recorded) == len(run) and all(map(is_as_seen, recorded, run)):
            found.kept += recorded
            at += len(run)
        elif not recorded or path_of(run[-1]) < path_of(recorded[0]):
            found.new += [_new_record(protected, seen) for seen in run]
        else:
            at = _merge(protected, found, run, at)
    found.gone += records[at:]
    found.unreadable = dict(folder.walked.unlisted)
    _note_mounts(protected, found, mounted, accepted)
    _keep_what_is_out_of_sight(found)
    return found


def keep_file(protected: ProtectedFolder, found: Survey, before: Entry, now: Entry) -> None:
    """Take a file for the recorded one without reading it. Its ctime stays as it was recorded."""
    if now.has_contents:
        # An inode number may be used again at once, and then only the birth time is new.
        now = now._replace(birth_ns=protected.folder.birth_of(now.path))
        is_another = now.birth_ns != before.birth_ns and now.birth_ns and before.birth_ns
        if is_another or now.inode != before.inode:
            found.restamped |= now.birth_ns != 0
            if now.birth_ns and before.birth_ns:
                found.replaced[now.path] = before, now
            if now.path in protected.folder.walked.linked:
                found.relinked.add(now.path)
    if not now.same_mode_and_owner(before) or now.mtime_ns != before.mtime_ns:
        found.touched.append(now.path)
    if now.ctime_ns and now.ctime_ns != before.ctime_ns:
        found.new_ctime.add(now.path)
    if before.had_writer:
        found.had_writer.add(now.path)
    found.kept.append(now.with_contents_of(before)._replace(mtime_ns=now.mtime_ns).pack())


def _walk(protected: ProtectedFolder) -> Iterator[list[Seen]]:
    place, excluded = protected.store.place, excluder(protected.catalogue.exclude)
    return walk_in_runs(protected.folder, excluded, None if place.remote else place.location)


def _merge(protected: ProtectedFolder, found: Survey, run: list[Seen], at: int) -> int:
    """Set some paths against the records from `at` on. Returns the position of the next record."""
    records = protected.catalogue.records
    for seen in run:
        if at < len(records) and is_as_seen(records[at], seen):
            found.kept.append(records[at])
            at += 1
            continue
        path = path_of(seen)
        while at < len(records) and records[at] < path:
            found.gone.append(records[at])
            at += 1
        if at < len(records) and path_of(records[at]) == path:
            _compare(protected, found, records[at], _new_record(protected, seen))
            at += 1
        else:
            found.new.append(_new_record(protected, seen))
    return at


def _new_record(protected: ProtectedFolder, seen: Seen) -> Record:
    target = b""
    if kind_of(seen) == LINK:
        target = b"?"  # if it has just been removed, which the next walk will see
        with suppress(OSError):
            target = protected.folder.link_target(path_of(seen))
    return new_record(seen, target)


def _compare(protected: ProtectedFolder, found: Survey, record: Record, new: Record) -> None:
    """A record, and what is at its path now."""
    before, now = unpack(record), unpack(new)
    if before.kind == now.kind and now.kind in (FOLDER, LINK) and now.tail == before.tail:
        if not now.same_mode_and_owner(before):
            found.touched.append(now.path)
        found.kept.append(now._replace(recorded_in=before.recorded_in).pack())
        return
    comparable = before.kind == now.kind != LINK and before.size == now.size
    if comparable and before.mtime_ns == now.mtime_ns:
        keep_file(protected, found, before, now)
    elif comparable and (shift := shift_between(before.mtime_ns, now.mtime_ns)):
        found.shifted[shift].append((record, new))
    else:
        found.gone.append(record)
        found.new.append(new)


def _note_mounts(
    protected: ProtectedFolder,
    found: Survey,
    mounted_before: set[bytes],
    accepted: Callable[[bytes], bool] | None,
) -> None:
    """A disk that is away leaves an empty folder, or none. Its files have not been deleted."""
    folder, catalogue = protected.folder, protected.catalogue
    mounted, excluded = folder.mount_points(), excluder(catalogue.exclude)
    wanted = [point for point in mounted if not is_left_out(point, excluded)]
    newly_mounted = mounted.difference(catalogue.mounts)
    steady = mounted & mounted_before if mounted_before else mounted

    def files_under(records: list[Record], point: bytes) -> list[bytes]:
        paths = (path_of(records[at]) for at in positions_under(records, point))
        return [path for path in paths if not is_folder(path)]

    def has_moved_to(point: bytes, new_point: bytes) -> bool:
        """As it has if its parent was renamed."""
        paths = files_under(catalogue.records, point)
        sample = paths[:: max(1, len(paths) // 100)]
        there = [p for p in sample if folder.status(new_point + p.removeprefix(point))]
        return 2 * len(there) > len(sample)

    for point in catalogue.mounts:
        if point in steady or is_left_out(point, excluded) or (accepted and accepted(point)):
            continue
        # If every file is there as it was, as in a copy of the folder, nothing can be lost.
        if files_under(found.gone, point) and not any(
            has_moved_to(point, p) for p in newly_mounted
        ):
            found.unreadable[point] = NOT_MOUNTED
            wanted.append(point)
    found.mounts = sorted(set(wanted))


def _keep_what_is_out_of_sight(found: Survey) -> None:
    """What could not be looked at keeps its record. Whatever was written to the place of an absent
    disk will be hidden again when that comes back."""
    if not found.unreadable:
        return
    ways = set()  # the folders that lead to an absent disk may have gone with it
    for path in found.absent_disks():
        while path := parent_of(path):
            ways.add(path)
    gone, found.gone = found.gone, []
    for record in gone:
        hidden = is_within(path_of(record), found.unreadable) or path_of(record) in ways
        (found.kept if hidden else found.gone).append(record)
    found.kept.sort()
    absent = found.absent_disks()
    found.new = [record for record in found.new if not record.startswith(absent)]
