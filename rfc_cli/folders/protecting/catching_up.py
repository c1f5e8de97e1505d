"""Bringing the parity and the catalogue into line with the changes that were found."""

from collections.abc import Collection
from dataclasses import replace

from rfc_cli.errors import RfcError, failing_to, is_for_want_of_room
from rfc_cli.folders.catalogue.catalogue import Catalogue
from rfc_cli.folders.catalogue.paths import shown
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.damage import damage_with_a_new_date
from rfc_cli.folders.history.checks import Checks, Span
from rfc_cli.folders.history.database_logs import is_database_in, logs_of
from rfc_cli.folders.history.events import additions, events_of
from rfc_cli.folders.history.keeping import Keeper
from rfc_cli.folders.history.letting_go import LettingGo
from rfc_cli.folders.history.run_log import Events, What
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.holdings import Holdings
from rfc_cli.folders.parity.inventory import needed_files, orphans, wrong_sized_files
from rfc_cli.folders.parity.mending import mend_parity
from rfc_cli.folders.parity.plan import Plan, Terms
from rfc_cli.folders.parity.policy import Why
from rfc_cli.folders.parity.updating import Update
from rfc_cli.folders.protecting.claiming import begin_first_run, remember_parity
from rfc_cli.folders.protecting.intake import take_in
from rfc_cli.folders.protecting.outcome import (
    count_changes,
    erasing,
    note_lost,
    note_lost_parity,
    note_worked_around,
    steps_of,
    weigh_damage,
)
from rfc_cli.format.names import FIRST_RUN_MARK, is_ours

_EMPTIED = "has become empty"
_WAS_DAMAGED = "was damaged, and now counts as edited because its date is new"


class CatchUp:
    """One run's work on the parity. The folder's catalogue has the options that it is to follow."""

    def __init__(
        self,
        protected: ProtectedFolder,
        saved: Catalogue,
        changes: Changes,
        damaged_parity: Collection[str] = (),
    ) -> None:
        """`saved` is the catalogue as it was loaded. `damaged_parity` has failed a check."""
        self._protected, self._saved, self._changes = protected, saved, changes
        self._damaged_parity = protected.damaged_parity().union(damaged_parity)
        self._keeper = Keeper(protected, self._damaged_parity)
        self._odd_edits: dict[str, str] = {}
        """By their names, what is to be said of edits that may not be the user's."""
        self.counts = count_changes(changes, protected.catalogue.exclude)
        self.outcome = weigh_damage(protected, changes)

    def plan(self, *, compact: bool) -> None:
        """Say in the outcome what `run` would do."""
        self._erase_or_expire(compact=compact)
        if compact or self._has_work():
            holdings = take_in(self._protected, self._changes)
            old = LettingGo(
                self._protected, self._keeper, self._saved, self._changes, holdings, keeps=False
            )
            plan = self._update(holdings, self._due(compact=compact), old).plan()
            self._note_plans(holdings, [plan], plan)

    def run(self, *, compact: bool = False) -> None:
        protected, keeper, journal = self._protected, self._keeper, self._protected.journal
        is_first_run = not protected.copies.generation
        self._prepare_parity_folder()
        self._erase_or_expire(compact=compact)
        keeper.take_displaced()
        if compact or self._has_work() or keeper.has_work:
            self._catch_up(self._changes, self._due(compact=compact), keeps=not compact)
        protected.note_damaged_parity(self._make_whole())
        self.outcome.not_kept = keeper.lost
        self.outcome.parity_rebuilt |= keeper.rewritten
        if compact:
            journal.forget_names_but(protected.catalogue.records)
        if is_first_run:  # which has read everything
            journal.checks = Checks([Span(b"", journal.time_ns)])
        remember_parity(protected)

    def _erase_or_expire(self, *, compact: bool) -> None:
        """It is a step of the plan only if the user's options have brought it about."""
        keeper = self._keeper
        if compact:
            keeper.erase()
        keeper.expire()
        if compact or self._protected.catalogue.keep < self._saved.keep:
            erased = set(self._saved.old).difference(keeper.versions)
            self.outcome.steps += erasing(erased, "--compact" if compact else "--keep")

    def _due(self, *, compact: bool) -> dict[int, Why]:
        return dict.fromkeys(self._saved.segments if compact else (), Why.ASKED)

    def _prepare_parity_folder(self) -> None:
        protected, changes, place = self._protected, self._changes, self._protected.store.place
        with failing_to(f"clean {place.label}"):
            place.clear_leftovers(is_ours)
        if not protected.copies.generation:
            begin_first_run(protected)
        in_use = [finding.mark for finding in changes.damaged.values()]
        marks = protected.safekeeping.marks
        protected.safekeeping.remove_marks(
            mark for mark in marks if mark not in in_use and not changes.is_out_of_sight(mark.path)
        )

    def _has_work(self) -> bool:
        now, saved, changes = self._protected.catalogue, self._saved, self._changes
        new_options = replace(now, records=saved.records) != saved
        new_facts = changes.mounts != saved.mounts or self.outcome.beyond_repair != saved.damage
        return bool(changes) or new_options or new_facts or saved.unfinished or not saved.runs

    def _update(self, holdings: Holdings, due: dict[int, Why], old: LettingGo) -> Update:
        """`due` are segments to rewrite whatever has changed."""
        before = self._protected.catalogue
        terms = Terms(
            before.redundancy,
            due=due,
            stuck=frozenset(self.outcome.stuck),
            may_strengthen=before.runs > 0 or not before.segments,  # a migration reads no file
        )
        return Update(self._protected, holdings, terms, old)

    def _note_plans(self, holdings: Holdings, done: list[Plan], last: Plan) -> None:
        outcome = self.outcome
        outcome.skipped |= holdings.skipped
        for plan in done:
            outcome.steps += steps_of(plan)
        outcome.room_needed = last.room_needed
        outcome.left_undone = set(last.left_undone.values())

    def _catch_up(self, changes: Changes, due: dict[int, Why], *, keeps: bool) -> None:
        protected, outcome, has_changes = self._protected, self.outcome, bool(changes)
        events = Events()
        if changes is self._changes:  # and not on a second pass, for lost parity
            events.add_many(What.ADDED, self.counts.added, additions(changes))
        for event in events_of(changes, protected.catalogue.exclude):
            events.add(*event)
            if event.what is What.EMPTIED:
                self._odd_edits[event.path] = _EMPTIED
        for path in damage_with_a_new_date(protected, changes):
            self._odd_edits[shown(path)] = _WAS_DAMAGED
        self._excuse_spent_logs(changes)
        holdings = take_in(protected, changes)
        old = LettingGo(protected, self._keeper, self._saved, changes, holdings, keeps=keeps)
        update = self._update(holdings, due, old)
        last = update.run()
        self._note_plans(holdings, update.done, last)
        for entry in update.lost:
            note_lost(protected, outcome, entry, holdings.records)
        records = holdings.all_records()
        for path in sorted(update.worked_around - changes.damaged.keys() - outcome.skipped.keys()):
            if (recorded := look_up(records, path)) and not changes.is_out_of_sight(path):
                note_worked_around(protected, outcome, recorded)
        old.finish(records)

        before = protected.catalogue
        if holdings.segments.keys() == before.segments.keys():
            packed = before.packed and not changes.moved
        else:
            packed = update.in_path_order and holdings.segments.keys().isdisjoint(before.segments)
        dead_weight = any(
            not r.kept_in or r.entry.segment in outcome.stuck for r in holdings.retired
        )
        catalogue = replace(
            before,
            segments=holdings.segments,
            records=records,
            retired=holdings.retired,
            old=self._keeper.versions,
            damage=outcome.beyond_repair,
            mounts=changes.mounts,
            packed=packed and len(holdings.segments) == 1,
            any_group=last.any_group,
            unfinished=bool(last.left_undone or update.lost or dead_weight),
        )
        saved = self._saved
        if has_changes or not saved.runs or replace(catalogue, records=saved.records) != saved:
            self._save(
                replace(catalogue, runs=holdings.run, time_ns=protected.journal.time_ns), old
            )
            protected.journal.events.add_all(events)
        self._keeper.finish()
        self._warn_of_odd_edits()

    def _save(self, catalogue: Catalogue, old: LettingGo) -> None:
        protected = self._protected
        try:
            protected.save(catalogue)
        except RfcError as error:
            if not (is_for_want_of_room(error) and old.give_way(None)):
                raise
            protected.save(replace(catalogue, old=self._keeper.versions))
        self._saved = protected.catalogue

    def _excuse_spent_logs(self, changes: Changes) -> None:
        """A database that has changed has taken in its log. The old one would now corrupt it."""
        for path in changes.changed if self._odd_edits else ():
            for log in map(shown, logs_of(path)):
                if log in self._odd_edits and is_database_in(self._protected.folder, path):
                    del self._odd_edits[log]

    def _warn_of_odd_edits(self) -> None:
        protected, run = self._protected, self._protected.journal.run
        kept = {one.entry.name for one in protected.catalogue.old if one.run == run}
        while self._odd_edits:
            name, what = self._odd_edits.popitem()
            undo = protected.restore_command(name, "--before", str(run), "--force")
            way_back = f". {undo} brings back what it held" if name in kept else ""
            protected.work.observer.warn(f"{name} {what}{way_back}")

    def _make_whole(self) -> set[str]:
        """Rebuild the files that the parity folder lacks, or else write their segments anew.

        Returns those for which neither could be done.
        """
        if not (lost := self._tidy_and_mend()):
            return set()
        catalogue = self._protected.catalogue
        numbers = {n for n, one in catalogue.segments.items() if not lost.isdisjoint(one.files())}
        numbers |= {one.entry.segment for one in catalogue.retired if one.kept_in in lost}
        nothing = Changes(catalogue.records, gone={}, mounts=catalogue.mounts)
        self._catch_up(nothing, dict.fromkeys(numbers, Why.LOST), keeps=False)
        still_lost = self._tidy_and_mend()
        self.outcome.parity_rebuilt |= lost - still_lost
        note_lost_parity(self._protected, self.outcome, still_lost)
        return still_lost

    def _tidy_and_mend(self) -> set[str]:
        """Returns the files that could not be rebuilt."""
        protected = self._protected
        store, copies, catalogue = protected.store, protected.copies, protected.catalogue
        store.remove_mark(FIRST_RUN_MARK)
        unused = orphans(store, copies, catalogue)
        protected.remove(unused)
        damaged = wrong_sized_files(store, copies, catalogue)
        damaged |= self._damaged_parity.intersection(needed_files(copies, catalogue))
        if not damaged:
            return set()
        contents = protected.contents_of(catalogue.segments, catalogue.records, catalogue.retired)
        self._damaged_parity = lost = mend_parity(protected, contents, damaged)
        self.outcome.parity_rebuilt |= damaged - lost
        protected.remove(unused)  # on a server, they have waited for this
        return lost
