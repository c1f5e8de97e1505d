"""What a run lets go, and the contents from which that can still be rebuilt."""

from collections.abc import Iterator
from itertools import compress

from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.entries import FILE, Entry, Field, Record, column, placement, unpack
from rfc_cli.folders.catalogue.old_versions import Cause
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.history.keeping import Keeper
from rfc_cli.folders.history.old_contents import OldContents
from rfc_cli.folders.history.old_files import files_of
from rfc_cli.folders.history.retention import budget_for
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.contents import Contents
from rfc_cli.folders.parity.holdings import Holdings
from rfc_cli.selection import excluder, is_left_out


class LettingGo:
    """The old versions' side of one update of the parity."""

    def __init__(
        self,
        protected: ProtectedFolder,
        keeper: Keeper,
        saved: Catalogue,
        changes: Changes,
        holdings: Holdings,
        *,
        keeps: bool,
    ) -> None:
        """`saved` is the catalogue as the parity folder has it."""
        self._protected, self._keeper = protected, keeper
        self._changes, self._holdings = changes, holdings
        self._saved: Catalogue | None = saved
        """None once its records have been dropped from memory."""
        self._keeps = keeps and protected.catalogue.keep > 0

    def size(self) -> int:
        return self._keeper.size

    def give_way(self, size: int | None) -> bool:
        return self.size() > 0 and self._keeper.give_way(
            size, self._saved or self._protected.copies.load()
        )

    def files(self) -> set[str]:
        return files_of(self._keeper.versions)

    def keep_now(self) -> None:
        if self._saved:
            self._keep(self._holdings.records)
            self._saved.records.clear()
            self._changes.records.clear()
            self._saved = None

    def finish(self, records: list[Record]) -> None:
        """With the records of the next catalogue."""
        if self._saved:
            self._keep(records)
        if self._keeper.versions:
            self._keeper.trim(records, self._budget(), self._newly_excluded())

    def _newly_excluded(self) -> Iterator[Entry]:
        excluded = excluder(self._protected.catalogue.exclude)
        gone = self._changes.gone
        return (unpack(record) for path, record in gone.items() if is_left_out(path, excluded))

    def _budget(self) -> int:
        records = self._holdings.records
        size = sum(
            compress(column(records, Field.SIZE), map(FILE.__eq__, column(records, Field.KIND)))
        )
        return budget_for(size, self._protected.catalogue.redundancy)

    def _keep(self, records: list[Record]) -> None:
        protected, keeper, changes = self._protected, self._keeper, self._changes
        leaving = _let_go(changes, records, protected.catalogue.exclude) if self._keeps else []
        if leaving or keeper.versions:
            contents = _contents_before(protected, changes, self._holdings)
            old = OldContents(protected.store, protected.catalogue, contents)
            keeper.mend(old)
            keeper.keep(leaving, old, records, self._budget())
            protected.close_contents()


def _let_go(
    changes: Changes, records: list[Record], exclude: list[str]
) -> list[tuple[Entry, Cause]]:
    """What the new `records` no longer have. What is newly excluded has not gone anywhere."""
    excluded, leaving = excluder(exclude), []
    for path, record in changes.gone.items():
        before, now = unpack(record), look_up(records, path)
        if not ((now and now.same_contents(before)) or is_left_out(path, excluded)):
            is_edited = now is not None or path in changes.changed
            leaving.append((before, Cause.EDITED if is_edited else Cause.REMOVED))
    return leaving


def _contents_before(protected: ProtectedFolder, changes: Changes, holdings: Holdings) -> Contents:
    """Those of the catalogue that is about to be replaced, whose parity is all still there.

    What this run has retired is read from there, and not rebuilt a second time.
    """
    before, gone = protected.catalogue, changes.gone.values()
    starts = {(where.segment, where.offset) for where in map(placement, gone)}
    new = (one for one in holdings.retired if one.run == holdings.run)
    retired = [one for one in new if (one.entry.segment, one.entry.offset - one.start) in starts]
    starts = {(one.entry.segment, one.entry.offset - one.start) for one in retired}
    return protected.contents_of(
        before.segments,
        changes.records,
        [*before.retired, *retired],
        gone=[r for r in gone if (placement(r).segment, placement(r).offset) not in starts],
        unrecorded=(r for r in holdings.records if unpack(r).recorded_in == holdings.run),
    )
