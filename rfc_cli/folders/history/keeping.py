"""The old versions during one run: keeping what it lets go, and dropping what must go."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from rfc_cli.errors import RfcError, is_for_want_of_room
from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.entries import FOLDER, Entry, Record, with_contents
from rfc_cli.folders.catalogue.old_versions import Cause, OldVersion
from rfc_cli.folders.history import retention
from rfc_cli.folders.history.old_contents import OldContents
from rfc_cli.folders.history.old_files import files_of, is_present, write_versions
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.skipping import Skipped
from rfc_cli.times import iso, to_the_minute
from rfc_cli.wording import amount, count

_NO_ROOM = "the parity's disk has too little room"
_ROOM_NEEDED = "the parity needed its room"
_CANNOT_BE_REBUILT = "too much is missing or changed for it to be rebuilt"
_DAMAGED = "it was damaged or lost in the parity folder"
_BASE_IS_GONE = "the copy that stood for it is gone"
_BASE_IS_EXCLUDED = "the copy that stood for it, {}, is now excluded"
_ONLY_RANGES = "the rest of that file is gone. The bytes that were overwritten stay in {}"
_FILES_IN_A_BUDGET = 16  # so that dropping one file of versions does not drop too many
_MOST_WARNINGS = 1000


class Keeper:
    """Has the old versions that the next catalogue is to list."""

    def __init__(self, protected: ProtectedFolder, damaged: Collection[str] = ()) -> None:
        """`damaged` are files of the parity folder that have failed a check."""
        self._protected, self._store = protected, protected.store
        self._before = files_of(protected.catalogue.old)
        self._damaged = set(damaged)
        self._warnings: list[str] = []
        self.versions = list(protected.catalogue.old)
        self.lost: list[Skipped] = []
        """What could not be kept, or was dropped early."""
        self.rewritten: set[str] = set()
        """Damaged files whose versions have all been saved."""

    @property
    def has_work(self) -> bool:
        now = self._protected.catalogue
        budget = retention.budget_for(now.size, now.redundancy)
        is_too_much = bool(retention.over_budget(self.versions, budget, this_run=0))
        return self.versions != now.old or is_too_much or bool(self._ailing())

    @property
    def size(self) -> int:
        """The room that `give_way` can free."""
        return self._room_of(self._protected.catalogue.old)

    def expire(self) -> None:
        protected = self._protected
        keep, now_ns = protected.catalogue.keep, protected.journal.time_ns
        self.versions = retention.unexpired(self.versions, keep, now_ns)

    def erase(self) -> None:
        self.versions = []

    def take_displaced(self) -> None:
        """Add what this run has overwritten. If no versions are kept, its files simply stay."""
        displaced = self._protected.safekeeping.take_displaced()
        if self._protected.catalogue.keep:
            self.versions += [self._dated(one) for one in displaced]

    def keep(
        self,
        let_go: Iterable[tuple[Entry, Cause]],
        old: OldContents,
        staying: Sequence[Record],
        budget: int,
    ) -> None:
        """Rebuild these as they were recorded, unless their contents are `staying` on record."""
        wanted = [self._dated(OldVersion(entry, cause, 0, 0)) for entry, cause in let_go]
        keys = {version.entry.contents_key for version in wanted if version.entry.has_contents}
        at_hand = set(with_contents(staying, keys))
        for at, version in enumerate(wanted):
            if version.entry.has_contents and version.entry.contents_key in at_hand:
                wanted[at] = version._replace(base=version.entry.contents_key)
            elif version.entry.has_contents:
                wanted[at] = version._replace(kept_size=version.entry.size)
                at_hand.add(version.entry.contents_key)

        room = self._store.place.room()
        if room is None or room[1] // 2 >= budget:
            limit, why = budget, _over(budget)
        else:
            limit, why = room[1] // 2, _NO_ROOM
        chosen = retention.those_that_fit(wanted, limit)
        unfit = set(wanted).difference(chosen)
        # One that a restore has replaced is here already, and is known only by another's path.
        held = {one.entry.contents_key for one in self.versions if one.is_whole}
        for one in sorted(one for one in unfit if one.kept_size and one.entry.contents_key in held):
            unfit.remove(one)
            chosen.append(one._replace(kept_size=0, base=one.entry.contents_key))
        self._note_unkept(unfit, why)
        self.versions += [version for version in chosen if not version.kept_size]
        to_write = [version for version in chosen if version.kept_size]
        to_write.sort(key=lambda one: (one.entry.segment, one.entry.offset))
        old.expect_recorded(one.entry for one in to_write)
        observer = self._protected.work.observer

        def chunks(version: OldVersion) -> Iterator[bytes]:
            for data in old.recorded_chunks(version.entry):
                observer.advance(len(data))
                yield data

        if to_write:
            observer.start("keeping old versions", sum(one.kept_size for one in to_write))
        written, why = set[bytes](), _CANNOT_BE_REBUILT
        try:
            for one in write_versions(self._store, to_write, chunks, budget // _FILES_IN_A_BUDGET):
                self.versions.append(one)
                written.add(one.entry.path)
        except RfcError as error:
            if not is_for_want_of_room(error):
                raise
            why = _NO_ROOM
        self._note_unkept((one for one in to_write if one.entry.path not in written), why)

    def mend(self, old: OldContents) -> None:
        """Write anew what can be saved from damaged files, and drop the rest."""
        for group in retention.oldest_first(self._ailing()):
            files, saved = files_of(group), []
            if group[0].was_let_go:
                size = 2 * sum(one.kept_size for one in group)
                saved = list(write_versions(self._store, group, old.chunks, size))
            elif files.isdisjoint(self._store.sizes):
                self._remove(group)  # the user may delete what a repair has replaced
                continue
            else:
                self._before -= files  # it stays, since most of it may be of use
            paths = {one.entry.path for one in saved}
            self._drop([one for one in group if one.entry.path not in paths], _DAMAGED)
            self._remove(group)
            self.versions += saved
            if len(saved) == len(group):
                self.rewritten |= files

    def trim(self, records: Sequence[Record], budget: int, excluded: Iterable[Entry]) -> None:
        """To the budget, and to those that can still be put together.

        The newly `excluded` may still be in the folder, so the user is told which of them to copy.
        """
        run = self._protected.journal.run
        self._drop(retention.over_budget(self.versions, budget, run), _over(budget))
        on_record = with_contents(records, {one.base for one in self.versions if one.base})
        baseless = retention.without_a_base(self.versions, on_record)
        self._remove([one for one in baseless if one.cause is Cause.PATCHED])  # it is only rot
        self._drop_for_want_of_a_base([one for one in baseless if one.was_let_go], excluded)
        for one in baseless:
            if one.cause is Cause.DOUBTED:  # it may be the user's work
                self._before -= set(one.kept_in)
                self._drop([one], _ONLY_RANGES.format(self._store.place.path(one.kept_in[0])))

    def give_way(self, size: int | None, saved: Catalogue) -> bool:
        """Free this much at once, or all, and note that in the `saved` catalogue.

        Returns whether anything was freed.
        """
        protected, held = self._protected, set(self.versions)
        listed = [one for one in protected.catalogue.old if one.kept_in]
        groups = sorted(retention.oldest_first(listed), key=lambda group: group[0] in held)
        leaving, freed = set[OldVersion](), 0
        for group in groups:
            if size is None or freed < size:
                leaving.update(group)
                freed += self._room_of(group)
        if not freed:
            return False
        working = protected.catalogue
        rest = [one for one in working.old if one not in leaving]
        try:
            protected.save(replace(saved, old=rest))
        except RfcError as error:
            if not is_for_want_of_room(error):
                raise
            if freed < sum(protected.copies.files().values()):
                return False  # they would be gone, and the catalogue might still list them
            self._give_up(leaving)
            protected.remove(files_of(leaving))
            protected.save(replace(saved, old=rest))
        self._give_up(leaving)
        protected.remove(files_of(leaving))
        protected.catalogue = replace(working, old=rest)
        return True

    def save(self) -> None:
        """For a run that changes nothing else in the catalogue. A failure is only a warning."""
        protected = self._protected
        try:
            if self.versions != protected.catalogue.old:
                protected.save(replace(protected.catalogue, old=self.versions))
                self.finish()
        except RfcError as error:
            self.rewritten, self.lost = set(), []
            protected.work.observer.warn(f"cannot update the old versions: {error.message}")

    def finish(self) -> None:
        """After the catalogue was saved."""
        self._warn()
        self._protected.remove(self._before - files_of(self._protected.catalogue.old))

    def _room_of(self, versions: Iterable[OldVersion]) -> int:
        return sum(self._store.sizes.get(name, 0) for name in files_of(versions))

    def _give_up(self, leaving: set[OldVersion]) -> None:
        self._drop([one for one in self.versions if one in leaving], _ROOM_NEEDED)
        self._warn()

    def _ailing(self) -> list[OldVersion]:
        files = self._damaged | files_of(v for v in self.versions if not is_present(self._store, v))
        return [one for one in self.versions if not files.isdisjoint(one.kept_in)]

    def _dated(self, version: OldVersion) -> OldVersion:
        """A clock that has been set back must not make it expire early."""
        journal, catalogue = self._protected.journal, self._protected.catalogue
        return version._replace(run=journal.run, time_ns=max(journal.time_ns, catalogue.time_ns))

    def _remove(self, versions: Iterable[OldVersion]) -> None:
        if leaving := set(versions):
            self.versions = [one for one in self.versions if one not in leaving]

    def _drop(self, versions: list[OldVersion], why: str) -> None:
        self._remove(versions)
        for one in sorted(versions):
            self._note_dropped(one, why)

    def _drop_for_want_of_a_base(
        self, versions: list[OldVersion], excluded: Iterable[Entry]
    ) -> None:
        if not versions:
            return
        self._remove(versions)
        copies: dict[bytes, list[Entry]] = {}
        for entry in excluded:
            if entry.has_contents:
                copies.setdefault(entry.contents_key, []).append(entry)
        for one in sorted(versions):
            self._note_dropped(one, self._what_became_of(copies.get(one.base, [])))

    def _what_became_of(self, excluded_copies: list[Entry]) -> str:
        folder = self._protected.folder
        for copy in excluded_copies:
            if folder.has_size_and_date_of(copy):
                return _BASE_IS_EXCLUDED.format(copy.name)
        for copy in excluded_copies:
            if (status := folder.status(copy.path)) and status.st_size == copy.size:
                return f"{_BASE_IS_EXCLUDED.format(copy.name)}, and may have changed"
        return _BASE_IS_GONE

    def _note_dropped(self, one: OldVersion, why: str) -> None:
        if one.was_let_go and one.run == self._protected.journal.run:
            self._note_unkept([one], _CANNOT_BE_REBUILT if why == _BASE_IS_GONE else why)
        elif one.entry.kind != FOLDER:
            when = to_the_minute(iso(one.time_ns))
            self._note(one, f"its version from before {when} is dropped early: {why}")

    def _note_unkept(self, versions: Iterable[OldVersion], why: str) -> None:
        for one in sorted(versions):
            if one.entry.kind != FOLDER:
                state = "missing" if one.cause is Cause.REMOVED else "changed"
                self._note(one, f"it is {state}, and no old version of it is kept: {why}")

    def _note(self, version: OldVersion, why: str) -> None:
        self.lost.append(Skipped(version.entry.name, why))
        self._warnings.append(f"{version.entry.name}: {why}")

    def _warn(self) -> None:
        warn, warnings, self._warnings = self._protected.work.observer.warn, self._warnings, []
        for warning in warnings[:_MOST_WARNINGS]:
            warn(warning)
        if (more := len(warnings) - _MOST_WARNINGS) > 0:
            kept = self._protected.command("ls", "--old")
            warn(f"the same goes for {count(more, 'other file')}. {kept} lists all that is kept")


def _over(budget: int) -> str:
    return f"old versions may take only {amount(budget)}"
