"""A protected folder as a view: its files as they were recorded."""

import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import lru_cache, partial
from typing import TypeVar

from rfc_cli.engine.view.cache import Cache, Source
from rfc_cli.engine.view.reopening import Reopening
from rfc_cli.engine.view.tree import inode_for
from rfc_cli.engine.view.view import Kind, Node, View, the_file
from rfc_cli.errors import failing_to, reason
from rfc_cli.folders.catalogue.copies import CatalogueCopies
from rfc_cli.folders.catalogue.entries import (
    CHUNK,
    FILE,
    FOLDER,
    HASH_SIZE,
    LINK,
    Entry,
    Record,
    chunk_hash,
    path_of,
    unpack,
)
from rfc_cli.folders.catalogue.searching import look_up
from rfc_cli.folders.changes.as_recorded import chosen_entries
from rfc_cli.folders.changes.changes import Changes
from rfc_cli.folders.changes.finding import find_changes
from rfc_cli.folders.changes.matching import Wanted
from rfc_cli.folders.files.user_folder import UserFolder
from rfc_cli.folders.history.old_contents import OldContents
from rfc_cli.folders.locating import Pair
from rfc_cli.folders.opening import ProtectedFolder, open_folder, open_store, require_catalogue
from rfc_cli.folders.parity.contents import LostError
from rfc_cli.observer import Work
from rfc_cli.selection import Selection
from rfc_cli.storage import system
from rfc_cli.storage.output import Sink
from rfc_cli.wording import name_bytes

_KINDS: dict[int, Kind] = {FILE: "file", FOLDER: "folder", LINK: "link"}
T = TypeVar("T")
_RUN = 4 * CHUNK
_NO_LONGER_KEPT = "it has changed since it was opened, and that version is no longer kept"


class FolderView(View):
    """The key of a node is its record.

    A chunk that passes its hash at its own path needs neither the catalogue nor a walk. Those come
    only with the first that does not.
    """

    def __init__(self, pair: Pair, work: Work, *, is_lasting: bool = False) -> None:
        """One that `is_lasting` must outlive a change of the working folder."""
        self.name = pair.root or pair.parity.label
        if is_lasting and pair.root:
            pair = pair._replace(root=system.realpath(pair.root))
        self._pair, self._work = pair, work
        self._may_read: Wanted | None = None
        self._sources, self._cache = Reopening(self._open), Cache()
        self._entry = lru_cache(maxsize=8)(unpack)
        self._bytes_read = 0

    @property
    def bytes_read(self) -> int:
        return self._bytes_read + self._sources.bytes_read

    def nodes(self, chosen: Selection) -> Iterator[Node]:
        records = self._from_catalogue(partial(records_for, chosen=chosen))
        records = [record for record in records if chosen.has(path_of(record))]
        chosen.require_found(self.name)
        return map(as_node, records)

    def all_nodes(self, chosen: Selection) -> Iterator[Node]:
        """The top is not on record, so it is shown as it is now."""
        root = self._pair.require_root()
        try:
            top = system.stat(root)
        except OSError as error:
            self._work.observer.warn(f"cannot open {root}: {reason(error)}")
        else:
            mode, owner = stat.S_IMODE(top.st_mode), (top.st_uid, top.st_gid)
            yield Node(b"", "folder", 0, top.st_mtime_ns, mode, inode_for(b""), owner=owner)
        yield from self.nodes(chosen)

    def file_at(self, path: str) -> Node:
        """One that has moved is known by both its paths."""
        with closing(UserFolder(self._pair.require_root())) as folder:
            if entry := self._from_catalogue(lambda copies: _if_unchanged(copies, folder, path)):
                return as_node(entry.pack())
        chosen = Selection(path)
        self._may_read = chosen.has
        with self._sources.current() as opened:
            entries = chosen_entries(opened.protected, opened.changes, chosen)
        return the_file(path, [as_node(entry.pack()) for entry in entries])

    def read(self, file: Node, offset: int, length: int) -> bytes:
        source = Source(file.inode, file.size, CHUNK, _RUN, partial(self._load, file.key))
        return self._cache.read(source, offset, min(file.size, offset + length))

    def send(self, file: Node, offset: int, end: int, sink: Sink) -> None:
        is_whole = (offset, end) == (0, file.size)
        for piece in self._pieces(self._entry(file.key), offset, end, is_whole=is_whole):
            with failing_to("write the output"):
                sink([piece])
            self._work.observer.advance(len(piece))

    def start_afresh(self) -> None:
        self._sources, self._cache = Reopening(self._open), Cache()

    def close(self) -> None:
        self._cache.close()
        self._sources.close()

    def _from_catalogue(self, look: Callable[[CatalogueCopies], T]) -> T:
        with ExitStack() as stack:
            store = open_store(self._pair, self._work, stack)
            found = look(require_catalogue(store))
            self._bytes_read += store.bytes_read
            return found

    def _open(self, stack: ExitStack) -> "_Opened":
        protected = stack.enter_context(open_folder(self._pair, self._work))
        return _Opened(protected, find_changes(protected, self._may_read))

    def _load(self, record: Record, offset: int, length: int, in_order: int) -> bytes:
        return b"".join(self._pieces(self._entry(record), offset, offset + length, is_whole=False))

    def _pieces(
        self, entry: Entry, offset: int, end: int, *, is_whole: bool
    ) -> Iterator[memoryview]:
        with closing(UserFolder(self._pair.require_root())) as folder:
            while offset < end:
                number, start = divmod(offset, CHUNK)
                if data := _sound_chunk(folder, entry, number):
                    self._bytes_read += len(data)
                else:
                    data, is_whole = self._rebuilt(entry, number, wants_all=is_whole), False
                piece = memoryview(data)[start : end - number * CHUNK]
                offset += len(piece)
                yield piece

    def _rebuilt(self, entry: Entry, number: int, *, wants_all: bool) -> bytes:
        try:
            return self._sources.attempt(lambda now: now.chunk(entry, number, wants_all=wants_all))
        except LostError as error:
            if not system.isdir(self._pair.require_root()):
                error.hint = f"{self.name} is not there now. Was it renamed, or is its disk away?"
            raise


class _Opened:
    """The folder and its parity at one moment, which may be later than that of the view."""

    def __init__(self, protected: ProtectedFolder, changes: Changes) -> None:
        self.protected, self.changes = protected, changes
        self._contents, self._moved_to = changes.contents(protected), changes.new_paths()
        self._old = OldContents(protected.store, protected.catalogue, self._contents)
        self._one_at_a_time = threading.Lock()
        self._recorded = lru_cache(maxsize=8)(self._with_the_contents_of)

    @property
    def bytes_read(self) -> int:
        return self.protected.bytes_read

    def is_outdated(self) -> bool:
        with self._one_at_a_time:
            return self.protected.copies.is_outdated()

    def chunk(self, entry: Entry, number: int, *, wants_all: bool) -> bytes:
        """With `wants_all`, the rest of a lost file is rebuilt along with it. Raises LostError."""
        with self._one_at_a_time:
            if recorded := self._recorded(entry):
                if wants_all:
                    self._contents.expect([recorded])
                return self._contents.chunk(recorded, number)
            for version in self.protected.catalogue.old:
                if version.entry.same_contents(entry):
                    return self._old.chunk(version, number)
        raise LostError(entry, _NO_LONGER_KEPT)

    def _with_the_contents_of(self, entry: Entry) -> Entry | None:
        """A recorded file that has them, under the path that it has now."""
        changes, key = self.changes, entry.contents_key
        gone = changes.gone.get(entry.path)
        likely = (
            unpack(gone)
            if gone
            else look_up(changes.records, self._moved_to.get(entry.path, entry.path))
        )
        if likely and likely.same_contents(entry):
            return likely
        return self._contents.files_with({key}).get(key)


def as_node(record: Record) -> Node:
    entry = unpack(record)
    # What were once two names of one file may have become two files, with the same place.
    shared = b"\0%d %d %d " % (entry.segment, entry.offset, entry.inode) + entry.tail[-HASH_SIZE:]
    return Node(
        path=entry.path.rstrip(b"/"),
        kind=_KINDS[entry.kind],
        size=entry.size if entry.kind == FILE else 0,
        mtime_ns=entry.mtime_ns,
        mode=entry.mode & 0o7777,
        inode=inode_for(shared if entry.segment else entry.path),
        target=entry.tail if entry.kind == LINK else b"",
        owner=(entry.uid, entry.gid),
        key=record,
    )


def records_for(copies: CatalogueCopies, chosen: Selection) -> list[Record]:
    """At least the chosen ones. A name that has several Unicode forms cannot be looked up."""
    if chosen and all(name and name.isascii() for name in chosen.given):
        records = copies.look_up(name.encode() for name in chosen.given)
        if chosen.finds_all(map(path_of, records)):
            return records
    return copies.load().records


def _if_unchanged(copies: CatalogueCopies, folder: UserFolder, path: str) -> Entry | None:
    """The record of a file that still has its inode, size and date."""
    (name,) = map(name_bytes, Selection(path).given)
    entry, status = look_up(copies.look_up([name]) if name else [], name), folder.status(name)
    if not (
        entry and entry.kind == FILE and status and name == name_bytes(path.removeprefix("./"))
    ):
        return None
    now = (status.st_ino % 2**64, status.st_size, status.st_mtime_ns)
    return entry if now == (entry.inode, entry.size, entry.mtime_ns) else None


def _sound_chunk(folder: UserFolder, entry: Entry, number: int) -> bytes | None:
    with suppress(OSError):
        data = folder.read(entry.path, *entry.span(number))
        if chunk_hash(data) == entry.hash(number):
            return data
    return None
