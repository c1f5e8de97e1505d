"""From the changes in a folder to what a run of `protect` has to give parity to, and to retire."""

from bisect import bisect_left
from itertools import filterfalse

from rfc_cli.errors import reason
from rfc_cli.folders.catalogue.entries import (
    Entry,
    Record,
    Retired,
    path_of,
    placement,
    unpack,
)
from rfc_cli.folders.catalogue.paths import is_folder, parent_of
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.run_log import What
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.holdings import Holdings
from rfc_cli.storage.sameness import Inode
from rfc_cli.wording import name_bytes

_AT_ONCE = 4096


def take_in(protected: ProtectedFolder, changes: Changes) -> Holdings:
    """It empties `changes.fresh`, so that a million files are not held twice."""
    catalogue, folder = protected.catalogue, protected.folder
    run = protected.journal.run
    holdings = Holdings(run, dict(catalogue.segments), retired=list(catalogue.retired))
    names = _Names(folder, holdings)
    if changes.records == catalogue.records:
        changes.records = catalogue.records  # nor is their list
    reused = _reused_names(protected, changes)
    staying = list(changes.records)
    for path in reused.intersection(changes.moved) | _renamed_folders(changes):
        at = bisect_left(staying, path + b"\0")
        staying[at] = unpack(staying[at])._replace(recorded_in=run).pack()
    if folder.walked.linked:
        for record in staying:
            names.add(record)
    else:
        holdings.records = staying
    gone = dict(changes.gone)
    changes.fresh.reverse()
    while changes.fresh:
        entries = [*map(unpack, reversed(changes.fresh[-_AT_ONCE:]))]
        del changes.fresh[-_AT_ONCE:]
        looks = folder.look_at_many([entry.path for entry in entries], protected.reader.threads)
        for entry, seen in zip(entries, looks, strict=True):
            dated = entry._replace(recorded_in=run) if entry.path in reused else entry
            _take_fresh(folder, holdings, names, dated, seen, gone)
    holdings.records.sort()

    left = (*gone.values(), *names.given_up)
    dead = {placement(record): record for record in left if placement(record).segment}
    for record in holdings.records if dead else ():
        dead.pop(placement(record), None)  # another name of a hard link remains
    holdings.retired += [Retired(unpack(record), run) for record in dead.values()]
    holdings.previous = {p: old for p, old in holdings.previous.items() if old.placement in dead}
    return holdings


def _reused_names(protected: ProtectedFolder, changes: Changes) -> set[bytes]:
    """Those that another file is known to have had. What has one now counts as new in this run.

    A moved file and a hard link would otherwise keep their age. Should the log be lost, they would
    then pass for what the name had all along.
    """
    names = {path for path in changes.moved if look_up(protected.catalogue.records, path)}
    if changes.moved or protected.folder.walked.linked:
        for event in (event for run in protected.journal.log.runs for event in run.events):
            if event.what in (What.MOVED, What.REMOVED):
                names.add(name_bytes(event.moved_from or event.path))
    return names | changes.changed


def _renamed_folders(changes: Changes) -> set[bytes]:
    """The new names of those with files in them, which count as new too.

    The log has only the files' moves, so the past would have the folder under both its names.
    """
    around_files = set()
    for path in filterfalse(is_folder, changes.moved):
        while (path := parent_of(path)) and path not in around_files:
            around_files.add(path)
    return around_files.intersection(changes.moved)


class _Names:
    """Adds records to some holdings, and sets the further names of a hard link aside."""

    def __init__(self, folder: UserFolder, holdings: Holdings) -> None:
        self._linked, self._holdings = folder.walked.linked, holdings
        self._first: dict[Inode, Entry] = {}
        self.given_up: list[Record] = []
        """Of duplicates that have become links to another, and now share its fate."""

    def add(self, record: Record) -> None:
        if not (self._linked and self.add_as_link(unpack(record))):
            self._holdings.records.append(record)
            if self._linked and (inode := self._linked.get(path_of(record))):
                self._first.setdefault(inode, unpack(record))

    def add_as_link(self, entry: Entry) -> bool:
        """Returns False unless it is another name, with the same record, of an added file."""
        inode = self._linked.get(entry.path)
        first = self._first.get(inode) if inode else None
        if first is None or not first.has_contents:
            return False
        if entry.segment and not entry.same_contents(first):
            return False  # it is damaged, by being linked to another file
        if not entry.segment and entry.inode != first.inode:
            return False  # what is on record of that name was read from another file
        if entry.segment and entry.placement != first.placement:
            self.given_up.append(entry.pack())
        self._holdings.links[first.path].append(entry)
        return True


def _take_fresh(
    folder: UserFolder,
    holdings: Holdings,
    names: _Names,
    entry: Entry,
    seen: Entry | None,
    gone: dict[bytes, Record],
) -> None:
    """A file that cannot be opened is left for the next run, and keeps the record that it had.

    `seen` is what `look` would give, if that is known already.
    """
    if not entry.has_contents:
        holdings.records.append(entry._replace(recorded_in=holdings.run).pack())
        return
    if names.add_as_link(entry):
        return
    old = unpack(gone[entry.path]) if entry.path in gone else None
    try:
        seen = seen or folder.look(entry.path)
    except FileNotFoundError:
        return
    except OSError as error:
        holdings.skipped[entry.path] = reason(error)
        if old:
            holdings.records.append(gone.pop(entry.path))
        return
    added_in = old.added_in if old and old.segment else holdings.run
    names.add(seen.in_runs(added_in, holdings.run).pack())
    if old and old.segment:
        holdings.previous[entry.path] = old
