"""Carrying out plans, until the parity is as strong as it can be made."""

from dataclasses import replace
from typing import Protocol

from rfc_cli.errors import RfcError, is_for_want_of_room
from rfc_cli.folders.catalogue.entries import Entry, Record, Retired, placement, unpack
from rfc_cli.folders.files.user_folder import CHANGED_MEANWHILE
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.building import Building
from rfc_cli.folders.parity.contents import Contents, LostError
from rfc_cli.folders.parity.drafts import load_draft
from rfc_cli.folders.parity.holdings import Holdings
from rfc_cli.folders.parity.inventory import files_for, orphans
from rfc_cli.folders.parity.layout import Layout
from rfc_cli.folders.parity.plan import Plan, Terms, make_plan
from rfc_cli.folders.parity.policy import WAITING
from rfc_cli.folders.parity.retiring import keep_retired

_CATALOGUE_SLACK = 64 << 10
MANY_RECORDS = 50_000
"""So many are not held twice, with their old places and their new."""


class OldVersions(Protocol):
    """What an update must know of the old versions, which share the parity folder."""

    def size(self) -> int:
        """The room that `give_way` can free."""

    def give_way(self, size: int | None) -> bool:
        """Free so many bytes, or with None, all. Returns whether there were any."""

    def files(self) -> set[str]:
        """Those that the next catalogue will name."""

    def keep_now(self) -> None:
        """Keep what is being let go, and then drop the last catalogue's records from memory."""


class Update:
    """Brings some holdings to full strength.

    A step may meet what its plan could not know: rot beyond repair, a file that will not hold
    still, a full disk. That goes into the terms, and the next plan works around it. Nothing that
    the catalogue needs is removed here, and nothing counts until the next one is saved.
    """

    def __init__(
        self, protected: ProtectedFolder, holdings: Holdings, terms: Terms, old: OldVersions
    ) -> None:
        self.done: list[Plan] = []
        self.lost: list[Entry] = []
        """The files that stopped a rewrite."""
        self.worked_around: set[bytes] = set()
        """Those that a rewrite had to rebuild, in part or whole."""
        self.in_path_order = False
        """Whether the last segment that was written is."""
        self._protected, self._holdings, self._terms = protected, holdings, terms
        self._old = old
        self._last_number = max(holdings.segments, default=0)
        self._disk_is_full = False
        draft = load_draft(protected.store, holdings.segments.values())
        self._draft = draft.taken_over_by(holdings.run) if draft else None

    def plan(self) -> Plan:
        holdings, room = self._holdings, self._room()
        terms = replace(self._terms, room=None if room is None else room + self._old.size())
        return make_plan(holdings.segments, holdings.records, holdings.retired, terms)

    def run(self) -> Plan:
        """Returns the last plan, which has nothing to do, and says how things stand."""
        while plan := self.plan():
            self._remove_orphans()
            self._make_room(plan)
            try:
                if self._write(plan):
                    self._retire(plan)
                    self.done.append(plan)
            except RfcError as error:
                # A server does not say beforehand how much it has.
                if not is_for_want_of_room(error):
                    raise
                if self._old.give_way(None):
                    continue
                if self._holdings.segments.keys().isdisjoint(plan.rewrite):
                    raise  # there is no rewrite to put off
                self._disk_is_full = True
        return plan

    def _make_room(self, plan: Plan) -> None:
        room = self._room()
        needed = (plan.layout.segment.stored if plan.layout else 0) + sum(plan.retire.values())
        if room is not None and 0 < needed - room <= self._old.size():
            self._old.give_way(needed - room)

    def _room(self) -> int | None:
        """What is free once the orphans are gone, less three catalogues."""
        store = self._protected.store
        if self._disk_is_full:
            return 0
        if (room := store.place.room()) is None:
            return None
        orphaned = sum(store.sizes[name] for name in self._orphans())
        return room[1] + orphaned - 3 * sum(map(len, self._holdings.records)) - _CATALOGUE_SLACK

    def _orphans(self) -> set[str]:
        protected, holdings = self._protected, self._holdings
        unused = orphans(protected.store, protected.copies, protected.catalogue)
        return unused.difference(
            files_for(holdings.segments.values(), holdings.retired), self._old.files()
        )

    def _remove_orphans(self) -> None:
        store = self._protected.store
        begun = self._draft.files(store) if self._draft else set()
        self._protected.remove(self._orphans() - begun)

    def _contents(self) -> Contents:
        holdings = self._holdings
        waiting = (record for record in holdings.records if placement(record).segment == WAITING)
        return self._protected.contents_of(
            holdings.segments, holdings.records, holdings.retired, unrecorded=waiting
        )

    def _write(self, plan: Plan) -> bool:
        """Write its segment, and give up those that this replaces. Returns whether that worked."""
        building = self._begin(plan.layout) if plan.layout else None
        try:
            if building:
                contents = self._contents()
                building.run(contents)
                self.worked_around |= contents.worked_around
        except LostError as error:
            self.lost.append(error.entry)
            self._terms = replace(self._terms, stuck=self._terms.stuck | {error.entry.segment})
            return False
        finally:
            self._protected.close_contents()
        holdings = self._holdings
        if building and plan.rewrite and len(building.members) >= MANY_RECORDS:
            self._old.keep_now()
        holdings.segments = {n: s for n, s in holdings.segments.items() if n not in plan.rewrite}
        holdings.retired = [r for r in holdings.retired if r.entry.segment not in plan.rewrite]
        if building:
            self._take_in(building)
        return True

    def _begin(self, layout: Layout) -> Building:
        members = [self._holdings.records[position] for position in layout.order]
        draft, self._draft = self._draft, None
        if draft and (resumed := Building.resumed(self._protected, draft, layout.segment, members)):
            self.in_path_order = draft.members == sorted(draft.members)
            return resumed
        self._remove_orphans()
        self.in_path_order = layout.in_path_order
        return Building(self._protected, layout.segment, members)

    def _take_in(self, building: Building) -> None:
        """Give the members their new places. A million are not held twice on the way."""
        holdings, members, used = self._holdings, building.members, building.segment.used
        number = self._last_number = self._last_number + 1
        holdings.records[:] = _without(holdings.records, building)
        for position in range(len(members)):
            record = building.placed(position, number)
            members[position] = b""
            if building.is_whole(position):
                holdings.records.append(record)
                continue
            entry = unpack(record)
            if building.was_partly_read(position):
                holdings.retired.append(Retired(entry, holdings.run))
            else:
                used -= entry.size
            if position in building.failed:
                self._skip(entry, building.failed[position])
        holdings.records.sort()
        if used:
            holdings.segments[number] = replace(building.segment, used=used)
            self._terms = replace(self._terms, written=self._terms.written | {number})

    def _skip(self, entry: Entry, why: str) -> None:
        """Leave a file for the next run. If it was edited, its old contents stay on record, unless
        the hole that they make would cost its neighbours their protection."""
        holdings = self._holdings
        for path in (entry.path, *(link.path for link in holdings.links.pop(entry.path, ()))):
            holdings.skipped[path] = why
        old = holdings.previous.get(entry.path)
        segment = holdings.segments.get(old.segment) if old else None
        if not (old and segment) or (why == CHANGED_MEANWHILE and 2 * old.size > segment.outlives):
            return
        holdings.retired = [one for one in holdings.retired if one.entry.placement != old.placement]
        holdings.records.append(old.pack())

    def _retire(self, plan: Plan) -> None:
        holdings, observer = self._holdings, self._protected.work.observer
        for number in plan.retire:
            wanted, others = list[Retired](), list[Retired]()
            for one in holdings.retired:
                is_wanted = one.entry.segment == number and not one.kept_in
                (wanted if is_wanted else others).append(one)
            observer.start("retiring", sum(one.entry.size for one in wanted))
            kept = keep_retired(self._protected.store, self._contents(), wanted, observer)
            holdings.retired = others + kept
            if not all(one.kept_in for one in kept):
                self._terms = replace(self._terms, unkeepable=self._terms.unkeepable | {number})


def _without(records: list[Record], building: Building) -> list[Record]:
    """Less the members. One that a draft dropped may still be waiting, for the next segment."""
    members = (record for at, record in enumerate(building.members) if at not in building.dropped)
    in_order, rest = iter(sorted(members)), []
    member = next(in_order, None)
    for record in records:
        if record == member:
            member = next(in_order, None)
        else:
            rest.append(record)
    return rest
