"""Finding what has changed: the walk, then whatever reading it takes to explain the differences."""

from collections.abc import Callable, Iterable

from rfc_cli.folders.catalogue.entries import Record, path_of, placement, unpack, without_contents
from rfc_cli.folders.catalogue.paths import is_within, parent_of
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.matching import Matcher, Wanted
from rfc_cli.folders.changes.survey import Survey, keep_file, survey
from rfc_cli.folders.changes.witnesses import Witnesses
from rfc_cli.folders.files.found_file import has_contents_of
from rfc_cli.folders.opening import ProtectedFolder

Check = Callable[[list[Record], set[bytes]], set[bytes]]
"""Takes the records that look unchanged, and the paths among them that have a new ctime. Gives the
paths that are to be judged by their contents."""
_WITNESSES = 8


def find_changes(
    protected: ProtectedFolder,
    may_read: Wanted | None,
    *,
    check: Check | None = None,
    accepted: Wanted | None = None,
) -> Changes:
    """Where contents may not be read, the metadata is taken at its word.

    A file that looks unchanged is read only by `check`, or if there is some cause to doubt it.
    An `accepted` file that differs is changed, whatever it looks like.
    """
    found = survey(protected, accepted)
    witnesses = _settle_shifts(protected, found, may_read)
    taken = _with_all_their_names(protected, found, accepted) if accepted else set()
    doubted = found.had_writer | found.relinked | protected.catalogue.damage.keys()
    doubted |= {mark.path for mark in protected.safekeeping.marks}
    doubted.update(protected.journal.checks.amiss if may_read else ())
    suspects = found.swapped() | taken | set(filter(may_read, doubted) if may_read else ())
    absent = found.absent_disks()
    in_sight = [r for r in found.kept if not r.startswith(absent)] if absent else found.kept
    failed = check(in_sight, found.new_ctime) if check else set()
    _reopen(protected, found, (path for path in suspects | failed if not path.startswith(absent)))
    changes = Changes(
        records=found.kept,
        gone={path_of(record): record for record in found.gone},
        touched=found.touched,
        unreadable=found.unreadable,
        mounts=found.mounts,
        restamped=found.restamped,
    )
    if changes.gone:
        Matcher(protected, changes, witnesses, may_read, taken).match(found.new)
    else:
        changes.fresh = found.new
    changes.unnoticed = (failed - suspects) & (changes.changed | changes.moved.keys())
    return changes


def _settle_shifts(protected: ProtectedFolder, found: Survey, may_read: Wanted | None) -> Witnesses:
    """A few files are read to learn whether a clock has moved. If so, the rest need not be."""
    records = protected.catalogue.records
    witnesses = Witnesses(sum(1 for r in records if placement(r).segment) if found.shifted else 0)
    for shift, pairs in found.shifted.items():
        files = [record for record, _ in pairs if placement(record).segment]
        reading = may_read is not None and any(may_read(path_of(record)) for record in files)
        for record in files[:: max(1, -(-len(files) // _WITNESSES))] if len(files) > 1 else ():
            witnesses.add(shift, unchanged=not reading or _is_sound(protected, record))
    for shift, pairs in found.shifted.items():
        for record, new in pairs:
            if witnesses.confirm(shift):
                keep_file(protected, found, unpack(record), unpack(new))
            else:
                found.gone.append(record)
                found.new.append(new)
    if found.shifted:
        found.kept.sort()
        found.new.sort()
    return witnesses


def _is_sound(protected: ProtectedFolder, record: Record) -> bool:
    entry = unpack(record)
    return has_contents_of(protected.folder, entry.path, entry)


def _with_all_their_names(protected: ProtectedFolder, found: Survey, wanted: Wanted) -> set[bytes]:
    """To accept that a disk is gone is not to accept the damage in a copy of its files."""
    gone_disks = tuple(set(protected.catalogue.mounts).difference(found.mounts))
    paths = set(filter(wanted, map(path_of, (*found.kept, *found.new))))
    paths = {
        path for path in paths if not (path.startswith(gone_disks) and wanted(parent_of(path)))
    }
    linked = protected.folder.walked.linked
    inodes = {linked[path] for path in paths if path in linked}
    return paths | {path for path, inode in linked.items() if inode in inodes}


def _reopen(protected: ProtectedFolder, found: Survey, suspects: Iterable[bytes]) -> None:
    """Take these kept files for gone and new, so that their contents will decide."""
    reopened = set()
    for path in suspects:
        now, before = look_up(found.kept, path), look_up(protected.catalogue.records, path)
        if not (now and before and before.segment):
            continue
        if not is_within(path, found.unreadable) or protected.folder.status(path):
            found.gone.append(before.pack())
            found.new.append(without_contents(now).pack())
            reopened.add(path)
    if reopened:
        found.kept = [record for record in found.kept if path_of(record) not in reopened]
        found.touched = [path for path in found.touched if path not in reopened]
