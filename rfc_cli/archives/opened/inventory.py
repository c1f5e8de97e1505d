"""Which of the given files holds which shard."""

import threading
from collections.abc import Collection
from dataclasses import replace
from enum import IntEnum
from itertools import chain

from rfc_cli.archives.discovery.containers import (
    may_hold_more,
    scan_container,
    scan_start,
    shows_records,
    sound_frames,
)
from rfc_cli.archives.discovery.discover import Discovery
from rfc_cli.archives.discovery.files import File, real_path
from rfc_cli.archives.discovery.listing import Listing, probe
from rfc_cli.archives.format.shards import shard_size, trailer_of
from rfc_cli.archives.opened.copies import ShardCopy, embedded_copies
from rfc_cli.archives.protected_file.interface import Copy
from rfc_cli.format.frames import TABLE
from rfc_cli.observer import Observer

_READ_AHEAD_MEMORY = 96 << 20


class Effort(IntEnum):
    """How hard to look. Each step includes those before it."""

    NAMES = 0
    """Take a shard's name at its word, and use the places that have answered so far. That risks
    nothing: a frame passes its checksum only in its own archive, shard and stripe."""
    ENDS = 1
    """Wait for every place, and identify every file by its header, its trailer or its frames."""
    WHOLE_FILES = 2
    """Read all of each file that may hide frames."""


class Inventory:
    def __init__(self, found: Discovery, observer: Observer) -> None:
        self.sources = found.sources
        self.copies: list[Copy] = []
        """A new list after each look."""
        self._description = found
        self._identity = found.identity
        self._observer = observer
        self._effort = Effort.NAMES
        self._loose: dict[File, Copy] = {}
        self._embedded: dict[File, list[Copy]] = {}
        self._window = 0
        self._looking = threading.Lock()
        self.look_again(Effort.ENDS if found.probed else Effort.NAMES)

    @property
    def containers(self) -> list[File]:
        return [file for file, copies in self._embedded.items() if copies]

    @property
    def plain_files(self) -> list[File]:
        return [f for f in self.sources.files if f not in self._loose and not self._embedded.get(f)]

    def held_by(self, listing: Listing) -> set[int]:
        return {self._loose[file].index for file in listing.files if file in self._loose}

    def look_again(self, effort: Effort, skip: Collection[File] = ()) -> None:
        """A greater effort is made once. `Effort.NAMES` always takes in what is new."""
        with self._looking:
            if Effort.NAMES < effort <= self._effort:
                return
            self.sources.collect(lambda: effort == Effort.NAMES)
            self._effort = max(self._effort, effort)
            if self._effort >= Effort.ENDS:
                probe(self.sources.files)
            self._identify_all()
            if effort == Effort.WHOLE_FILES:
                self._scan_the_rest({real_path(file) for file in skip})
                self._identify_all()

    def read_ahead(self, stripes: int) -> None:
        """That many stripes are about to be read in order."""
        block_size = self._identity.block_size
        whole = stripes >= self._description.geometry.stripes
        window = 4 << 20 if whole else stripes // 8 * block_size
        window = min(window, _READ_AHEAD_MEMORY // (2 * self._description.graph.n))
        self._window = window if window > block_size else 0
        for file in self._loose:
            file.reader.read_ahead(self._window)

    def _scan_the_rest(self, skip: set[str]) -> None:
        for file in self.sources.files:
            if file in self._loose or real_path(file) in skip or file.unreachable:
                continue
            if file.contents is not None:
                scan_start(file, self._identity, self._observer)
                self._embedded.pop(file, None)
            elif not file.ends().agree and (self.sources.names(file) or shows_records(file)):
                scan_container(file, self._observer, [self._identity])

    def _identify_all(self) -> None:
        self._loose = {file: copy for file in self.sources.files if (copy := self._adopt(file))}
        self.copies = [*self._loose.values(), *chain.from_iterable(self._embedded.values())]

    def _adopt(self, file: File) -> Copy | None:
        if file in self._embedded:
            return None
        description = self._description
        index, replaceable = self._identify(file)
        if index is not None and not self._is_stored(index):
            index = None
        # Replacing a file that only begins or ends with a shard would destroy the rest of it.
        unscanned = file.probed and file.contents is None
        if unscanned and index is not None and may_hold_more(description, index, file):
            scan_container(file, self._observer, [self._identity])
        contents = {identity: one for identity, one in (file.contents or {}).items() if one.shards}
        if (held := contents.get(self._identity)) and (held.shards - {index} or len(contents) > 1):
            found = embedded_copies(file, held, description.geometry.stripes)
            self._embedded[file] = [copy for copy in found if self._is_stored(copy.index)]
            return None
        if index is None:
            return None
        copy = self._loose.get(file)
        if not copy or copy.index != index:
            copy = ShardCopy(file, description, index)
            file.reader.read_ahead(self._window)
        copy.replaceable = replaceable
        if file.probed and not file.unreachable:
            (header, trailer, _), expected = file.probed, trailer_of(description, index)
            copy.faulty |= not (
                header
                and trailer
                and header == replace(trailer, summary=None, digest=0)
                and trailer == replace(expected, batch=trailer.batch, digest=trailer.digest)
            )
        return copy

    def _is_stored(self, index: int) -> bool:
        return index in self._description.stored or (index == TABLE and self._identity.tables > 0)

    def _identify(self, file: File) -> tuple[int | None, bool]:
        """Which shard the file holds, and whether it is certainly nothing but that shard."""
        if file.probed is None or file.unreachable:
            return file.hint, True
        header, trailer, refusal = file.probed
        if record := header or trailer:
            if record.identity != self._identity:
                return None, False
            return record.index, not trailer or trailer.index == record.index
        if refusal:
            return None, False
        if file in self._loose and self._loose[file].index != file.hint:
            return self._loose[file].index, False
        largest = 2 * shard_size(self._description, self._identity.k) + (1 << 20)
        if self._effort >= Effort.ENDS and file.size <= largest:
            for frame in sound_frames(file, self._description.framing):
                return frame.shard, frame.shard == file.hint
        return file.hint, True
