"""A file protected in place, read as the data shards that it stands for.

Any other file that was given may supply a block that it lacks. Only the file itself is written to.
"""

import os
import threading
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import IO

from rfc_cli.archive.copies import Copy
from rfc_cli.data.blocks import Block, Blocks
from rfc_cli.data.pieces import join_by_contents, join_by_name
from rfc_cli.data.shifts import Shifted
from rfc_cli.discovery.files import File
from rfc_cli.engine.stripe import Stripe
from rfc_cli.errors import failing_to
from rfc_cli.format.mtimes import same_mtime
from rfc_cli.storage.descriptors import read_at, write_at
from rfc_cli.storage.place import Place, UnreachableError


class KeptBlocks:
    """Sound blocks that the file lacks, on disk, since there may be as many as it has."""

    def __init__(self, blocks: Blocks, near: Place) -> None:
        self._blocks = blocks
        self._near = near
        self._k = blocks.framing.identity.k
        self._block_size = blocks.framing.identity.block_size
        self._slots: dict[int, array[int]] = {}
        """For each stripe and shard, where the block lies in the spool, counting from 1."""
        self._count = 0
        self._spool: IO[bytes] | None = None
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._count)

    def __contains__(self, block: Block) -> bool:
        return block.stripe in self._slots and self._slots[block.stripe][block.shard] > 0

    def __iter__(self) -> Iterator[Block]:
        """In the order of the file."""
        stripes = sorted(self._slots)
        for shard in range(self._k):
            yield from (self._blocks.at(s, shard) for s in stripes if self._slots[s][shard])

    def add(self, stripe: Stripe, shard: int) -> None:
        import tempfile

        with self._lock, failing_to("set rebuilt blocks aside"):
            if not self._spool:
                place = self._near
                near = not place.remote and os.path.isdir(place.location) and place.writable()
                self._spool = tempfile.TemporaryFile(dir=place.location if near else None)  # noqa: SIM115
            slots = self._slots.setdefault(stripe.number, array("I", [0]) * self._k)
            if not slots[shard]:
                write_at(self._spool.fileno(), stripe.block(shard), self._count * self._block_size)
                slots[shard] = self._count = self._count + 1

    def offset(self, block: Block) -> int:
        return (self._slots[block.stripe][block.shard] - 1) * self._block_size

    @property
    def size(self) -> int:
        return self._count * self._block_size

    def read_into(self, offset: int, view: memoryview) -> bool:
        assert self._spool
        return read_at(self._spool.fileno(), view, offset) == len(view)

    def clear(self) -> None:
        self._slots, self._count = {}, 0

    def close(self) -> None:
        if self._spool:
            self._spool.close()


class ProtectedFile:
    def __init__(
        self,
        blocks: Blocks,
        file: File,
        *,
        exists: bool,
        unconfirmed: bool,
        mtimes: Sequence[int],
        others: Sequence[File],
        nearby_files: Sequence[File],
        tables: Callable[[], Sequence[Copy]],
    ) -> None:
        """`others` are the plain files that were named; `nearby_files` are in given folders."""
        self.blocks = blocks
        self.file = file
        self.exists = exists
        self.unconfirmed = unconfirmed
        """Only the archive's own word led here, and that is not enough to create a file."""
        self.mtimes = mtimes
        """Those on record, the latest last."""
        self.others = others
        self.path = os.path.join(file.place.location, file.name)
        self.mtime_when_opened = os.stat(self.path).st_mtime_ns if exists else None
        self.slices = [Slice(self, index) for index in range(blocks.framing.identity.k)]
        self.kept = KeptBlocks(blocks, file.place)
        """They are read in place of the file's."""
        self._nearby_files = nearby_files
        self._tables = tables
        self._size = blocks.geometry.size
        self._own = Shifted(blocks, file)
        self._sources = [self._own, *(Shifted(blocks, f) for f in others if f.size == self._size)]
        self._displaced: dict[int, bytearray] = {}
        self._related: bool | None = None
        self._searched = False
        self._searching = threading.Lock()
        self.slices[-1].faulty = exists and file.size > self._size

    def edited(self) -> str | None:
        """What suggests that the owner changed the file, if anything does."""
        if not self.exists:
            return None
        if self.file.size != self._size:
            return "size"
        found = os.stat(self.path).st_mtime_ns
        return None if any(same_mtime(mtime, found) for mtime in self.mtimes) else "mtime"

    def has_any_block(self) -> bool:
        if self._related is None:
            self._related = self._own.is_related()
        return self._related

    def read(self, block: Block, frame: memoryview, search: bool) -> bytes | None:
        if block in self.kept:
            return self.blocks.load(block, self.kept, self.kept.offset(block), frame)
        if not (expected := self.blocks.expected(block, search=search)):
            return None
        if self.blocks.load(block, self.file, block.offset, frame) == expected:
            return expected
        if search:
            self._search()
        for holder in self._sources:
            for shift in holder.shifts(block.offset):
                if holder is self._own and not shift:
                    continue
                if self.blocks.load(block, holder.source, block.offset + shift, frame) == expected:
                    flags = self._displaced.setdefault(block.stripe, bytearray(len(self.slices)))
                    flags[block.shard] = 1
                    return expected
        return None

    def is_displaced(self, stripe: int, shard: int) -> bool:
        """Whether the block was found, but not at its offset in the file."""
        return stripe in self._displaced and bool(self._displaced[stripe][shard])

    def why_unchecked(self, block: Block) -> UnreachableError | None:
        """Set if the block failed only because it, or its checksum, is out of reach."""
        if self.file.retry_at:
            return self.file.unreachable
        if self.blocks.expected(block):
            return None
        return next((table.unreachable for table in self._tables() if table.unreachable), None)

    def close(self) -> None:
        for file in (self.file, *self.others):
            file.reader.close()
        self.kept.close()

    def _search(self) -> None:
        """This reads whole files, so it waits until a stripe cannot do without it."""
        with self._searching:
            if self._searched:
                return
            blocks, files = self.blocks, [*self.others, *self._nearby_files]
            by_contents = join_by_contents(blocks, [self.file, *files]) if files else None
            related = [Shifted(blocks, by_contents)] if by_contents else []
            joined = by_contents.files if by_contents else set()
            by_name = join_by_name(files)
            if by_name and not by_name.files <= joined and Shifted(blocks, by_name).is_related():
                related.append(Shifted(blocks, by_name))
                joined |= by_name.files
            apart = [Shifted(blocks, file) for file in files if file not in joined]
            related += [holder for holder in apart if holder.is_related()]
            for holder in (self._own, *related):
                holder.follow()
            # Any file that was named may still have a block that a short look has missed.
            rest = [Shifted(blocks, file) for file in self.others]
            self._sources, self._searched = [self._own, *related, *rest], True


class Slice:
    """A data shard that is a range of the original."""

    number = 0
    replaceable = False

    def __init__(self, original: ProtectedFile, index: int) -> None:
        self.index = index
        self.file = original.file
        self.faulty = False
        self._original = original
        self._unchecked: UnreachableError | None = None

    @property
    def unreachable(self) -> UnreachableError | None:
        return self.file.unreachable or self._unchecked

    def read(self, frame: memoryview, stripe: int, filled: int, search: bool) -> bytes | None:
        original = self._original
        block = original.blocks.at(stripe, self.index)
        checksum = original.read(block, frame, search)
        if not checksum or original.is_displaced(stripe, self.index):
            why = original.why_unchecked(block)
            self._unchecked = why or self._unchecked
            self.faulty |= not why
        return checksum
