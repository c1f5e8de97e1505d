"""An open archive: what it is, and which files hold which of its shards."""

import os
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rfc_cli.archive.copies import Copy, ShardCopy, shard_size, sound_frames
from rfc_cli.code.graph import Graph
from rfc_cli.data.blocks import Blocks
from rfc_cli.data.locating import FoundFile, choose_usual, file_at, locate, real_path, usual_file
from rfc_cli.data.protected_file import ProtectedFile
from rfc_cli.discovery.choice import Candidate
from rfc_cli.discovery.containers import embedded_copies, scan_container, scan_start, shows_records
from rfc_cli.discovery.files import File
from rfc_cli.discovery.listing import Listing, probe
from rfc_cli.discovery.sources import Sources
from rfc_cli.engine.stripe import Stripe, slot_size
from rfc_cli.errors import UnrecoverableError, next_step, reason
from rfc_cli.format.frames import TABLE, Framing
from rfc_cli.format.geometry import Geometry
from rfc_cli.format.identity import Summary
from rfc_cli.format.names import safe_name
from rfc_cli.format.records import Record, make_record
from rfc_cli.observer import Observer
from rfc_cli.storage.place import Entry

_READ_AHEAD_MEMORY = 96 << 20
_SLACK = 32  # bytes too few to hold a frame


class Archive:
    """Until `look_harder`, files that bear a shard's name are taken at their word, unopened.

    That risks nothing: a frame passes its checksum only in its own archive, shard and stripe.
    """

    def __init__(
        self, sources: Sources, candidate: Candidate, summary: Summary, observer: Observer
    ) -> None:
        self.sources = sources
        self.observer = observer
        self.identity = candidate.identity
        self.summary = summary
        self.name = safe_name(summary.name)
        self.manifest = candidate.manifest
        self.batches = candidate.batches
        self.graph = Graph(self.identity.code, self.batches[-1])
        self.framing = Framing(self.identity)
        self.geometry = Geometry(self.identity, summary.size)
        self.data = frozenset(range(self.graph.k))
        self.digests = {r.index: r.digest for r in candidate.records if r.summary == summary}
        if self.manifest:
            self.digests |= {i: d for i, d in enumerate(self.manifest.digests) if d is not None}
        self.copies: dict[int, list[Copy]] = {}
        self.readable: dict[int, list[Copy]] = {}
        """The copies, less those that are known to be wrong in spite of their checksums."""
        self.absent: frozenset[int] = frozenset()
        """Shards with no readable copy."""
        self.original: ProtectedFile | None = None
        self._adopted: dict[File, Copy] = {}
        self._embedded: dict[File, list[Copy]] = {}
        self._searched = False
        self._distrusted: set[Copy] = set()
        self._looked_harder = False
        self._window = 0
        self._changing = threading.RLock()
        self._index()
        if self.identity.in_place:
            self.original = self._find_original()
            self._index()

    @property
    def listings(self) -> list[Listing]:
        return self.sources.listings

    @property
    def remote(self) -> bool:
        return any(place.remote for place in self.sources.places)

    @property
    def bytes_read(self) -> int:
        files = {
            *self._files(),
            *([self.original.file, *self.original.others] if self.original else []),
        }
        manifests = sum(listing.manifest_bytes for listing in self.listings)
        return manifests + sum(file.bytes_read for file in files)

    @property
    def buffer_size(self) -> int:
        return self.graph.n * slot_size(self.identity.block_size)

    def new_stripe(self) -> Stripe:
        return Stripe(self.framing, self.graph)

    def record(self, index: int) -> Record:
        """The trailer that this shard should have, but for its digest."""
        return make_record(self.identity, self.graph, self.batches, index, self.summary)

    def shard_size(self, index: int) -> int:
        return shard_size(self.framing, self.geometry, self.record(index))

    def all_copies(self) -> Iterator[Copy]:
        return (copy for copies in self.copies.values() for copy in copies)

    def held_by(self, listing: Listing) -> set[int]:
        return {self._adopted[file].index for file in listing.files if file in self._adopted}

    @property
    def containers(self) -> list[File]:
        return [file for file, copies in self._embedded.items() if copies]

    def require_summary(self) -> None:
        if not self.summary.blake3:
            errors = (listing.access_error() for listing in self.listings if not listing.gone)
            if error := next(filter(None, errors), None):
                raise UnrecoverableError(
                    f"cannot read the manifest of {self.name}, or any trailer: {reason(error)}",
                    next_step(error),
                    facts={"status": "unrecoverable"},
                )
            raise UnrecoverableError(
                f"{self.name}: the manifest and every shard's trailer are lost, "
                "so its end cannot be known and its BLAKE3 cannot be checked",
                "`rfc decode --salvage` writes all that the blocks hold.",
                facts={"status": "unrecoverable"},
            )

    def read_ahead(self, stripes: int) -> None:
        """That many stripes are about to be read in order."""
        share = _READ_AHEAD_MEMORY // (2 * self.graph.n)
        whole = stripes >= self.geometry.stripes
        window = (
            min(share, 4 << 20) if whole else min(share, stripes // 8 * self.identity.block_size)
        )
        self._window = window if window > self.identity.block_size else 0
        for file in self._adopted:
            file.reader.read_ahead(self._window)

    def grow(self, m: int) -> None:
        """Take on parities that have yet to be written."""
        self.batches = (*self.batches, m)
        self.graph = Graph(self.identity.code, m)
        self._index()

    def distrust(self, copies: Iterable[Copy]) -> None:
        for copy in copies:
            copy.faulty = True
            self._distrusted.add(copy)
        self._index()

    def take_in(self, listings: Iterable[Listing] = ()) -> None:
        """Use more folders, and the late places that have answered by now."""
        with self._changing:
            self.sources.add(listings)
            self.sources.collect(lambda: True)
            if self._looked_harder:
                probe(self._files())
            self._index()

    def look_harder(self) -> None:
        """Wait for every place, and identify every file by what it holds."""
        with self._changing:
            if not self._looked_harder:
                self.sources.collect()
                self._looked_harder = True
                self.take_in()

    def search_containers(self) -> None:
        """The last resort: read all of each file that may hide frames."""
        with self._changing:
            if self._searched:
                return
            self._searched = True
            own = real_path(self.original.file) if self.original else None
            for file in self._files():
                if file in self._adopted or real_path(file) == own or file.unreachable:
                    continue
                if file.contents is not None:
                    scan_start(file, self.identity, self.observer)
                    self._embedded.pop(file, None)
                elif not file.ends().agree and (self.sources.names(file) or shows_records(file)):
                    scan_container(file, self.observer, [self.identity])
            self._index()

    def _files(self) -> list[File]:
        return [file for listing in self.listings for file in listing.files]

    def _find_original(self) -> ProtectedFile:
        sources, summary, manifest = self.sources, self.summary, self.manifest
        blocks = Blocks(self.framing, self.geometry, self.graph, lambda i: self.readable.get(i, ()))
        mtimes = [summary.mtime_ns]
        if manifest and manifest.later_mtime_ns is not None:
            mtimes.append(manifest.later_mtime_ns)
        relative_path = manifest.original if manifest else None
        spots = [
            usual_file(listing.place, sources.originals, self.name, summary.size, relative_path)
            for listing in self.listings
            if not listing.place.remote
            and (
                self.held_by(listing)
                or getattr(listing.manifest, "identity", None) == self.identity
            )
        ]
        spots += [
            file_at(file.place, self.name, unconfirmed=not file.name.startswith(self.name))
            for file in self.containers
        ]
        spots = spots or [FoundFile(File(sources.places[0], Entry(self.name, "file")), False, True)]
        plain = [f for f in self._files() if f not in self._adopted and not self._embedded.get(f)]
        beside = (
            file_at(p.parent(), os.path.basename(p.label), unconfirmed=False)
            for p in sources.originals
        )
        named = [file for file in plain if sources.names(file)] + [
            s.file for s in beside if s.exists
        ]
        usual = choose_usual(spots, summary.blake3, self.observer)
        found = locate(blocks, usual, named, self.name, mtimes)
        if usual.exists and found.file is not usual.file:
            self.observer.warn(f"{usual.file.path} is another file now; taking {found.file.path}")
        others = {real_path(file): file for file in (*(s.file for s in spots if s.exists), *named)}
        others.pop(real_path(found.file), None)
        return ProtectedFile(
            blocks,
            found.file,
            exists=found.exists,
            unconfirmed=found.unconfirmed,
            mtimes=mtimes,
            others=list(others.values()),
            nearby_files=[
                file for file in plain if not sources.names(file) and not file.ends().record
            ],
            tables=lambda: self.readable.get(TABLE, ()),
        )

    def _index(self) -> None:
        adopted = {file: copy for file in self._files() if (copy := self._adopt(file))}
        embedded = [copy for copies in self._embedded.values() for copy in copies]
        copies: dict[int, list[Copy]] = {}
        for copy in (
            *(self.original.slices if self.original else ()),
            *adopted.values(),
            *embedded,
        ):
            copies.setdefault(copy.index, []).append(copy)
        for group in copies.values():
            group.sort(key=lambda copy: (copy.faulty, copy.file.place.remote))
        readable = {i: [c for c in copies[i] if c not in self._distrusted] for i in sorted(copies)}
        self._adopted, self.copies = adopted, dict(sorted(copies.items()))
        self.readable = {index: group for index, group in readable.items() if group}
        self.absent = frozenset(range(self.graph.n)).difference(self.readable)

    def _adopt(self, file: File) -> Copy | None:
        if file in self._embedded:
            return None
        index, replaceable = self._identify(file)
        if index is not None and not self._is_stored(index):
            index = None
        # Replacing a file that only begins or ends with a shard would destroy the rest of it.
        oversized = index is not None and file.size > self.shard_size(index) + _SLACK
        if oversized and file.probed and file.contents is None:
            scan_container(file, self.observer, [self.identity])
        contents = file.contents or {}
        if (held := contents.get(self.identity)) and (held.shards - {index} or len(contents) > 1):
            found = embedded_copies(file, held, self.geometry.stripes)
            self._embedded[file] = [copy for copy in found if self._is_stored(copy.index)]
            return None
        if index is None:
            return None
        expected = self.record(index)
        copy = self._adopted.get(file)
        if not copy or copy.index != index:
            copy = ShardCopy(file, self.framing, self.geometry, expected)
            file.reader.read_ahead(self._window)
        copy.replaceable = replaceable
        if file.probed and not file.unreachable:
            header, trailer, _ = file.probed
            copy.faulty |= not (
                header
                and trailer
                and header == replace(trailer, summary=None, digest=0)
                and trailer == replace(expected, batch=trailer.batch, digest=trailer.digest)
            )
        return copy

    def _is_stored(self, index: int) -> bool:
        if self.identity.in_place:
            return self.graph.k <= index < self.graph.n or index == TABLE
        return index < self.graph.n

    def _identify(self, file: File) -> tuple[int | None, bool]:
        """Which shard the file holds, and whether it is certainly nothing but that shard."""
        if file.probed is None or file.unreachable:
            return file.hint, True
        header, trailer, refusal = file.probed
        if record := header or trailer:
            if record.identity != self.identity:
                return None, False
            return record.index, not trailer or trailer.index == record.index
        if refusal:
            return None, False
        if file in self._adopted and self._adopted[file].index != file.hint:
            return self._adopted[file].index, False
        if self._looked_harder and file.size <= 2 * self.shard_size(self.graph.k) + (1 << 20):
            for frame in sound_frames(file, self.framing):
                return frame.shard, frame.shard == file.hint
        return file.hint, True
