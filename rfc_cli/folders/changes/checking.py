"""Reading a protected folder and its parity, and what that shows."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from rfc_cli.engine.pipeline import run_pipeline
from rfc_cli.folders.catalogue.entries import (
    FOLDER,
    Entry,
    Field,
    Record,
    chunks_of,
    column,
    path_of,
)
from rfc_cli.folders.catalogue.paths import is_folder, parent_of
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.finding import find_changes
from rfc_cli.folders.changes.verdict import State
from rfc_cli.folders.files.bulk import OPENING, TURN, BulkReader, Read
from rfc_cli.folders.files.user_folder import WORTH_A_HINT, UserFolder
from rfc_cli.folders.history.old_files import damaged_files
from rfc_cli.folders.opening import ProtectedFolder
from rfc_cli.folders.parity.checking import check_part, check_retired
from rfc_cli.folders.parity.inventory import wrong_sized_files
from rfc_cli.format.names import MANIFEST
from rfc_cli.observer import Observer
from rfc_cli.selection import Selection

_BATCHES_AHEAD = 16


@dataclass
class _Batch:
    """Chunks that are read together, and the hash that each should have."""

    reads: list[Read] = field(default_factory=list)
    hashes: list[bytes] = field(default_factory=list)
    size: int = 0


@dataclass
class Faults:
    """What failed a check. Plain data, so that those of several tasks can travel and be merged."""

    files: set[bytes] = field(default_factory=set)
    parity: set[str] = field(default_factory=set)
    parity_read: set[str] = field(default_factory=set)
    """All the files of the parity folder that were checked."""


@dataclass
class Examined:
    """A folder after it was read. All but `changes` are of the chosen paths only."""

    changes: Changes
    states: dict[bytes, State]
    """Of each path that is not simply sound, in order."""
    missing: list[Entry]
    parity: set[str]
    """Files of the parity folder that are missing or damaged."""

    def in_state(self, wanted: State) -> list[bytes]:
        return [path for path, state in self.states.items() if state is wanted]


def check_files(reader: BulkReader, records: Iterable[Record], observer: Observer) -> set[bytes]:
    """The paths that do not give their recorded contents, for whatever reason."""
    failed, batches = set[bytes](), _asked_for_early(reader.folder, _batches(records))

    def feed(held: list[_Batch]) -> bool:
        held[:] = islice(batches, 1)
        return bool(held)

    def check(held: list[_Batch]) -> None:
        (batch,) = held
        digests = reader.read_turn(batch.reads, hashed=True)
        if digests != batch.hashes:
            results = zip(batch.reads, digests, batch.hashes, strict=True)
            failed.update(read.path for read, digest, due in results if digest != due)
        observer.advance(batch.size)

    run_pipeline(list, feed, [check], reader.callers)
    return failed


def _batches(records: Iterable[Record]) -> Iterator[_Batch]:
    batch = _Batch()
    for path, offset, length, digest in chunks_of(records):
        batch.reads.append(Read(path, offset, length))
        batch.hashes.append(digest)
        batch.size += length
        if batch.size + OPENING * len(batch.reads) >= 2 * TURN:
            yield batch
            batch = _Batch()
    if batch.reads:
        yield batch


def _asked_for_early(folder: UserFolder, batches: Iterable[_Batch]) -> Iterator[_Batch]:
    """Each, some time after the disk was asked for it."""
    waiting = deque[_Batch]()
    for batch in batches:
        for read in batch.reads:
            if read.length >= WORTH_A_HINT or read.offset:
                folder.expect(read.path, read.offset, read.length)
        waiting.append(batch)
        if len(waiting) > _BATCHES_AHEAD:
            yield waiting.popleft()
    yield from waiting


def examine(protected: ProtectedFolder, chosen: Selection, known: Faults | None = None) -> Examined:
    """With some paths chosen, the parity is not read. With `known` faults, only those files are."""
    catalogue, observer = protected.catalogue, protected.work.observer
    reads_parity = not chosen and known is None

    def check(records: list[Record], _: set[bytes]) -> set[bytes]:
        if known is not None:
            return known.files
        due = [record for record in records if chosen.has(path_of(record))] if chosen else records
        size = sum(column(due, Field.SIZE))
        if reads_parity:
            size += sum(segment.stored for segment in catalogue.segments.values())
        protected.journal.bytes_checked = size
        observer.start("verifying", size)
        return check_files(protected.reader, due, observer)

    if chosen:
        chosen.finds_all(map(path_of, catalogue.records))
    changes = find_changes(protected, chosen.has, check=check)
    missing = [entry for entry in changes.missing() if chosen.has(entry.path)]
    missing = [entry for entry in missing if entry.path not in changes.moved]
    states = _states(changes, missing, chosen)
    protected.require_found(chosen)

    parity = protected.in_use(known.parity) if known else set()
    if not chosen:
        parity |= wrong_sized_files(protected.store, protected.copies, catalogue)
        parity |= check_catalogue(protected)
    if reads_parity:
        for segment in catalogue.segments.values():
            for part in range(segment.parts):
                parity |= check_part(protected.store, segment, part, observer)
        parity |= check_retired(protected.store, catalogue.retired)
        parity |= damaged_files(protected.store, catalogue.old)
    elif known and not chosen:
        checked_now = {*known.parity_read, *protected.copies.files(), MANIFEST}
        parity |= protected.damaged_parity() - checked_now
    return Examined(changes, states, missing, parity)


def check_catalogue(protected: ProtectedFolder) -> set[str]:
    manifest = set() if protected.store.has_folder_manifest() else {MANIFEST}
    return protected.copies.damaged() | manifest


def _states(changes: Changes, missing: list[Entry], chosen: Selection) -> dict[bytes, State]:
    """A folder is listed only if it is unreadable, or is missing and held nothing."""
    states = dict.fromkeys(changes.added(), State.ADDED)
    states |= dict.fromkeys(changes.changed, State.CHANGED)
    states |= dict.fromkeys(changes.moved, State.MOVED)
    states |= dict.fromkeys(changes.moved_over(), State.CHANGED)
    states = {path: state for path, state in states.items() if not is_folder(path)}
    states |= dict.fromkeys(changes.damaged, State.DAMAGED)
    states |= dict.fromkeys(changes.unreadable, State.UNREADABLE)

    def is_chosen(path: bytes) -> bool:
        holds_a_choice = path in changes.unreadable and chosen.reaches_into(path)
        return chosen.has(path) or chosen.has(changes.recorded_path(path)) or holds_a_choice

    states = {path: state for path, state in states.items() if is_chosen(path)}
    parents = {parent_of(entry.path) for entry in missing}
    for entry in missing:
        if entry.kind != FOLDER or entry.path not in parents:
            states[entry.path] = State.MISSING
    return dict(sorted(states.items()))
