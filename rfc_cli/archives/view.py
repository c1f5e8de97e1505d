"""An archive as a view: the one file that it holds, or the members of its folder."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import islice

from rfc_cli.archives.opened.losses import warn_of_reasons
from rfc_cli.archives.opened.opening import open_archive
from rfc_cli.archives.reading.random_access import RandomAccess
from rfc_cli.archives.reading.ranges import read_range
from rfc_cli.archives.reading.shortage import wrong_hash
from rfc_cli.engine.view.cache import Cache, Source
from rfc_cli.engine.view.reopening import Reopening
from rfc_cli.engine.view.view import Node, View, the_file
from rfc_cli.errors import RfcError, UnrecoverableError, failing_to
from rfc_cli.format.description import Description
from rfc_cli.format.identity import Identity
from rfc_cli.observer import Work
from rfc_cli.selection import Selection
from rfc_cli.states import Reason
from rfc_cli.storage.locations import is_url
from rfc_cli.storage.output import Sink
from rfc_cli.wording import name_bytes, name_text

_SMALLEST_UNIT = 4 << 10
_SHORTEST_RUN, _LONGEST_RUN = 1 << 20, 12 << 20


class ArchiveView(View):
    """The key of a node is the offset of its contents in the archive's input, as digits."""

    def __init__(
        self, sources: list[str], archive_id: str | None, work: Work, first: range = range(0)
    ) -> None:
        """`first` is the part of the input that will be read first, if that is known."""
        self._given, self._id, self._work, self._first = sources, archive_id, work, first
        self._sources, self._cache = Reopening(self._open), Cache()
        self._known: tuple[Identity, int] | None = None
        """The identity and the size that every later opening must find."""
        with self._sources.current() as opened:
            archive = opened.archive
            self._description = Description(archive.identity, archive.summary, archive.batches)
            self._id, self.name = archive.identity.id.hex(), archive.name
        # By the next opening, the program may be in another folder.
        self._given = [one if is_url(one) else os.path.abspath(one) for one in sources]

    @property
    def bytes_read(self) -> int:
        return self._sources.bytes_read

    def whole_input(self) -> Node:
        """For the archive of a folder, that is its tar."""
        with self._sources.current() as opened:
            opened.archive.require_summary()
        summary = self._description.summary
        return Node(
            path=name_bytes(self.name),
            kind="file",
            size=summary.size,
            mtime_ns=summary.mtime_ns,
            mode=0o600 if summary.mode is None else summary.mode & 0o7777,
            inode=1,
            key=b"0",
        )

    def nodes(self, chosen: Selection) -> Iterator[Node]:
        from rfc_cli.archives.content.members import Members, as_node  # a plain file needs no tar

        with self._sources.current() as opened:
            members = Members(opened.archive)
            found = members.with_their_own_kinds(members.chosen(chosen))
        self.has_gaps = bool(members.gaps)
        return map(as_node, found)

    def all_nodes(self, chosen: Selection) -> Iterator[Node]:
        whole = self.whole_input()
        return self.nodes(chosen) if self._description.identity.content == "tar" else iter([whole])

    def file_at(self, path: str) -> Node:
        self.whole_input()
        file = the_file(path, list(self.nodes(Selection(path))))
        self._start_of(file)
        return file

    def read(self, file: Node, offset: int, length: int) -> bytes:
        start = self._start_of(file)
        return self._cache.read(
            self._input, start + offset, start + min(file.size, offset + length)
        )

    def send(self, file: Node, offset: int, end: int, sink: Sink) -> None:
        start = self._start_of(file)
        with self._sources.current() as opened, failing_to("write the output"):
            reading = read_range(opened.reader, start + offset, start + end, sink)
            is_whole = (start + offset, start + end) == (0, opened.archive.summary.size)
            if is_whole and not reading.proven:
                raise wrong_hash(opened.archive)

    def reasons(self) -> list[Reason]:
        with self._sources.current() as opened:
            return warn_of_reasons(opened.archive)

    def start_afresh(self) -> None:
        self._sources, self._cache = Reopening(self._open), Cache()

    def close(self) -> None:
        self._cache.close()
        self._sources.close()

    def _open(self, stack: ExitStack) -> RandomAccess:
        archive = stack.enter_context(
            open_archive(
                self._given, self._id, self._work, first_reads=self._first_reads, skip_slow=True
            )
        )
        found = archive.identity, archive.summary.size
        if self._known not in (None, found):
            raise RfcError(f"{self.name} is no longer the archive that was opened")
        self._known = found
        return RandomAccess(archive)

    def _first_reads(self, known: Description, absent: frozenset[int]) -> list[int]:
        spans = islice(known.geometry.spans(self._first.start, self._first.stop), 2)
        return [*(piece.shard for span in spans for piece in span.pieces), *known.stored]

    def _start_of(self, file: Node) -> int:
        start = int(file.key)
        if not 0 <= start <= self._description.summary.size - file.size:
            name = name_text(file.path)
            raise UnrecoverableError(
                f"the contents of {name} are not in what is left of {self.name}"
            )
        return start

    @cached_property
    def _input(self) -> Source:
        """Its runs are whole stripes, unless those are very large or do not follow its order."""
        geometry, block = self._description.geometry, self._description.identity.block_size
        unit = -(-_SMALLEST_UNIT // block) * block
        is_by_stripes = geometry.in_order and geometry.stripe_size <= _LONGEST_RUN
        step = geometry.stripe_size if is_by_stripes and unit == block else unit
        return Source(0, geometry.size, unit, -(-_SHORTEST_RUN // step) * step, self._load)

    def _load(self, offset: int, length: int, in_order: int) -> bytearray:
        def read(opened: RandomAccess) -> bytearray:
            with failing_to(f"read {self.name}"):
                return opened.read(offset, length, in_order)

        return self._sources.attempt(read)
