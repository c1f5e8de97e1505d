"""A protected folder as pieces of work for a scrub, which need no catalogue where they run."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

from rfc_cli.engine.budget import oldest_check
from rfc_cli.engine.tasks import Task
from rfc_cli.errors import RfcError
from rfc_cli.folders.catalogue.entries import Placement, Record, Retired, placement
from rfc_cli.folders.catalogue.old_versions import OldVersion
from rfc_cli.folders.changes.checking import Faults, check_files
from rfc_cli.folders.files.bulk import BulkReader
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.old_files import damaged_files
from rfc_cli.folders.history.retention import oldest_first
from rfc_cli.folders.locating import HOMES, Pair, is_parity, parity_of, root_of
from rfc_cli.folders.opening import open_folder
from rfc_cli.folders.parity.checking import check_part, check_retired
from rfc_cli.folders.parity.segment import HALVES, Segment
from rfc_cli.folders.parity.store import Store
from rfc_cli.folders.repair import repair_folder
from rfc_cli.folders.results.repair import PathAction
from rfc_cli.folders.results.verify import FolderVerifyResult
from rfc_cli.folders.verify import Scrubbed, verify_folder
from rfc_cli.observer import SILENT, Listener, Observer, Work
from rfc_cli.results import ScrubbedArchive
from rfc_cli.storage import system
from rfc_cli.storage.locations import open_place
from rfc_cli.storage.place import Place, distinct
from rfc_cli.storage.state import recall
from rfc_cli.wording import count

_FEWEST_UNITS, _SMALLEST_UNIT = 16, 1 << 20


class Unit(NamedTuple):
    """A range of one segment, which stays the same while files move and come; or old versions."""

    key: str
    size: int
    sizes: dict[str, int]
    """Of the files of the parity folder that it reads."""
    segment: Segment | None = None
    parts: range = range(0)
    records: Sequence[Record] = ()
    retired: Sequence[Retired] = ()
    old: Sequence[OldVersion] = ()


class _Mending(NamedTuple):
    """What a repair did, and how the folder then verifies."""

    repaired: list[str]
    sentences: list[str]
    warnings: list[str]
    error: str | None
    result: FolderVerifyResult


def protected_folders(roots: Iterable[Place], parities: Iterable[Place]) -> list[Pair]:
    """Those whose parity was found under the roots, and those that are there themselves."""
    local = [root for root in roots if not root.remote]
    beside = filter(None, (parity_of(root.label) for root in local))
    tops = tuple(f"{root.location.rstrip('/')}/" for root in local)
    away = (
        home
        for home, own in recall(HOMES).items()
        if f"{own}/".startswith(tops) and system.isdir(str(own))
    )
    found = (place for place in parities if place.remote or is_parity(place))
    return [
        Pair(root_of(place), place) for place in distinct([*map(open_place, away), *beside, *found])
    ]


def units_of(pair: Pair) -> list[Unit]:
    pair.require_root()
    with open_folder(pair, Work()) as protected:
        catalogue, sizes = protected.catalogue, protected.store.sizes
    counts = {
        number: max(segment.parts, min(_FEWEST_UNITS, segment.used // _SMALLEST_UNIT))
        for number, segment in catalogue.segments.items()
    }

    def unit_of(where: Placement) -> tuple[int, int]:
        number = where.segment
        return number, where.offset * counts[number] // catalogue.segments[number].size

    files, retired = defaultdict(list), defaultdict(list)
    for record in catalogue.records:
        if (where := placement(record)).segment:
            files[unit_of(where)].append(record)
    for one in catalogue.retired:
        retired[unit_of(one.entry.placement)].append(one)
    units = []
    for number, segment in catalogue.segments.items():
        for at in range(total := counts[number]):
            parts = range(segment.parts * at // total, segment.parts * (at + 1) // total)
            own, dead = files[number, at], retired[number, at]
            names = [segment.file_name(part, half) for part in parts for half in range(HALVES)]
            size = sum(placement(record).size for record in own) + sum(d.entry.size for d in dead)
            size += sum(sizes.get(name, 0) for name in names)
            needed = {n: sizes[n] for n in (*names, *(one.kept_in for one in dead)) if n in sizes}
            units.append(Unit(f"{segment.id[:16]}-{at}", size, needed, segment, parts, own, dead))
    for group in oldest_first(one for one in catalogue.old if one.kept_in):
        needed = {name: sizes[name] for name in group[0].kept_in if name in sizes}
        units.append(Unit(group[0].kept_in[0], sum(needed.values()), needed, old=group))
    return units


def check_unit(root: str, parity: str, unit: Unit) -> Faults:
    with closing(UserFolder(root)) as folder, closing(Store(open_place(parity), SILENT)) as store:
        store.sizes = unit.sizes
        faults = Faults(
            check_files(BulkReader(folder, Work(threads=1)), unit.records, SILENT),
            check_retired(store, unit.retired),
            parity_read=set(unit.sizes),
        )
        for part in unit.parts:
            assert unit.segment
            faults.parity |= check_part(store, unit.segment, part, SILENT)
        faults.parity |= damaged_files(store, unit.old)
    return faults


class FolderCheck:
    """A protected folder's tasks. The last looks again at what the others found amiss."""

    needs_own_turn = False

    def __init__(self, pair: Pair, observer: Observer) -> None:
        self.entry = ScrubbedArchive(
            pair.root or pair.parity.label, "error", locations=[pair.parity.label]
        )
        self._pair, self._observer, self._faults = pair, observer, Faults()
        self._units: dict[str, Unit] = {}
        try:
            self._units = {f"{pair.parity.location} {unit.key}": unit for unit in units_of(pair)}
        except RfcError as error:
            self.entry = replace(self.entry, error=error.message, hint=error.hint)
        self.sizes = {key: unit.size for key, unit in self._units.items()}
        self.progress = self._left = self._since_ns = 0

    def limit_to(self, due: set[str]) -> bool:
        self._units = {key: unit for key, unit in self._units.items() if key in due}
        self.progress, self._left = sum(map(self.sizes.__getitem__, self._units)), len(self._units)
        self._since_ns = oldest_check(self.sizes.keys() - due)
        return bool(self._units) or not self.sizes

    def tasks(self, *, split: bool) -> Iterator[Task]:
        if not self._units and self.entry.error is None:
            yield self._judging()
        while self._units:
            unit = self._units.pop(next(iter(self._units)))
            root, parity = self._pair.sources
            yield Task(partial(check_unit, root, parity, unit), partial(self._merge, unit.size))

    def repair(self, turn: int) -> Task:
        self.entry = replace(self.entry, repair_order=turn)
        return Task(partial(_mend_folder, self._pair.sources, self._faults), self._mended)

    def _judging(self) -> Task:
        scrubbed = Scrubbed(self.progress, self._since_ns)
        return Task(
            partial(_judge_folder, self._pair.sources, self._faults, scrubbed), self._record
        )

    def _merge(self, size: int, faults: Faults | str) -> Task | None:
        self._observer.advance(size)
        self._left -= 1
        if isinstance(faults, str):
            self._record(faults)
        else:
            self._faults.files |= faults.files
            self._faults.parity |= faults.parity
            self._faults.parity_read |= faults.parity_read
        return None if self._left or self.entry.error else self._judging()

    def _record(self, result: FolderVerifyResult | str) -> None:
        if isinstance(result, str):
            self.entry = replace(self.entry, error=result)
            return
        tally = Counter(one.state for one in result.files)
        notes = [
            f"{count(tally[state], 'file')} {state}"
            for state in ("damaged", "missing", "unreadable")
            if tally[state]
        ]
        notes += [f"{name} is beyond repair" for name in result.unrecoverable[:5]]
        if result.parity_damaged:
            notes.append(f"{count(len(result.parity_damaged), 'file')} of its parity damaged")
        hint = (
            result.hint if tally["missing"] or tally["unreadable"] or result.unrecoverable else ""
        )
        self.entry = replace(
            self.entry,
            status=result.status,
            id=result.id,
            files=result.files,
            notes=notes,
            hint=hint,
        )

    def _mended(self, outcome: _Mending | str) -> None:
        self._observer.advance(1)
        if isinstance(outcome, str):
            self._record(outcome)
            return
        for warning in outcome.warnings:
            self._observer.warn(f"{self.entry.name}: {warning}")
        self._record(outcome.result)
        self.entry = replace(
            self.entry,
            files_repaired=outcome.repaired,
            repairs=outcome.sentences,
            error=outcome.error,
        )


def _judge_folder(
    sources: list[str], faults: Faults, scrubbed: Scrubbed | None = None
) -> FolderVerifyResult:
    return verify_folder(
        Pair(sources[0], open_place(sources[1])), Work(), known=faults, scrubbed=scrubbed
    )


def _mend_folder(sources: list[str], faults: Faults) -> _Mending:
    pair, why, listener = Pair(sources[0], open_place(sources[1])), None, Listener()
    try:
        facts: dict[str, Any] = asdict(repair_folder(pair, Work(None, listener), known=faults))
    except RfcError as error:
        facts, why = error.facts, error.message
    actions = (PathAction(**fields) for fields in facts.get("files", ()))
    patched, parity = [a for a in actions if a.action == "patched"], facts.get("parity_rebuilt", [])
    faults.parity -= set(parity)
    sentences = [f"Patched {one.sentence()}" for one in patched]
    repaired = [a.path for a in patched] + parity
    return _Mending(repaired, sentences, listener.warnings, why, _judge_folder(sources, faults))
