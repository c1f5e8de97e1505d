"""A file protected in place, read as the data shards that it stands for."""

import os
import threading
from functools import lru_cache
from typing import IO, Protocol

from rfc_cli.archive.copies import Copy
from rfc_cli.archive.files import File
from rfc_cli.archive.names import SUFFIX, suffixed
from rfc_cli.archive.sources import Given
from rfc_cli.archive.stripe import Stripe
from rfc_cli.code.graph import Graph
from rfc_cli.errors import failing_to
from rfc_cli.field.kernel import active_kernel
from rfc_cli.field.program import Step, pack
from rfc_cli.format.frames import CHECKSUM_SIZE, HEAD_SIZE, TABLE, Framing
from rfc_cli.format.geometry import Geometry, block_length
from rfc_cli.format.identity import Summary
from rfc_cli.format.manifest import Manifest
from rfc_cli.storage.descriptors import read_at, write_at
from rfc_cli.storage.local import LocalPlace
from rfc_cli.storage.place import Entry, Place, UnreachableError

KEEP_OR_UNDO = "To keep an edit, run `rfc protect --force`. To undo it, run `rfc repair --force`."


class _Protected(Protocol):
    """The part of an open archive that its original needs."""

    given: Given
    name: str
    summary: Summary
    manifest: Manifest | None
    graph: Graph
    framing: Framing
    geometry: Geometry
    readable: dict[int, list[Copy]]


class Original:
    def __init__(self, archive: _Protected, place: Place, name: str, *, steered: bool) -> None:
        entry = None if place.remote else place.entry(name)
        self.exists = entry is not None and entry.kind == "file"
        self.steered = steered
        """Only the archive's own word led here, and that is not enough to create a file."""
        self.file = File(place, entry if entry and self.exists else Entry(name, "file"))
        self.path = os.path.join(place.location, name)
        self.slices = [Slice(self, index) for index in range(archive.graph.k)]
        self.moved: set[tuple[int, int]] = set()
        """Stripes and shards of blocks that inserted or dropped bytes have displaced."""
        self.kept: dict[tuple[int, int], int] = {}
        """For rebuilt blocks, where they lie in the spool. They are read in place of the file's."""
        self._archive = archive
        self._drift = self.file.size - archive.summary.size
        self._spool: IO[bytes] | None = None
        self._keeping = threading.Lock()
        self._checksums = lru_cache(maxsize=1024)(self._load_checksums)
        self.slices[-1].faulty = self.exists and self._drift > 0

    def edited(self) -> str | None:
        """What suggests that the owner changed the file, if anything does."""
        if not self.exists:
            return None
        if self._drift:
            return "size"
        return "mtime" if os.stat(self.path).st_mtime_ns != self._archive.summary.mtime_ns else None

    def keep(self, stripe: Stripe, shard: int) -> None:
        """Set a rebuilt block aside, on disk, since there may be as many as there is parity."""
        import tempfile

        place = self.file.place
        with self._keeping, failing_to("set rebuilt blocks aside"):
            if not self._spool:
                near = not place.remote and os.path.isdir(place.location) and place.writable()
                self._spool = tempfile.TemporaryFile(dir=place.location if near else None)  # noqa: SIM115
            at = len(self.kept) * stripe.framing.identity.block_size
            at = self.kept.setdefault((stripe.number, shard), at)
            write_at(self._spool.fileno(), stripe.block(shard), at)

    def read_kept(self, stripe: int, shard: int, view: memoryview) -> None:
        assert self._spool
        read_at(self._spool.fileno(), view, self.kept[stripe, shard])

    def read(
        self, shard: int, frame: memoryview, stripe: int, filled: int, search: bool
    ) -> bytes | None:
        expected = self._checksums(stripe, filled, search)[shard]
        for drift in dict.fromkeys((0, self._drift)):
            checksum = self._read_unchecked(shard, frame, stripe, filled, drift)
            if checksum and (checksum == expected or (stripe, shard) in self.kept):
                if drift:
                    self.moved.add((stripe, shard))
                return checksum
        return None

    def why_unchecked(self, shard: int, stripe: int, filled: int) -> UnreachableError | None:
        """Set if the block failed only because it, or its checksum, is out of reach."""
        if self.file.retry_at:
            return self.file.unreachable
        if self._checksums(stripe, filled, False)[shard]:
            return None
        tables = self._archive.readable.get(TABLE, ())
        return next((table.unreachable for table in tables if table.unreachable), None)

    def close(self) -> None:
        self.file.reader.close()
        if self._spool:
            self._spool.close()

    def _read_unchecked(
        self, shard: int, frame: memoryview, stripe: int, filled: int, drift: int = 0
    ) -> bytes | None:
        offset, count = self._archive.geometry.extent(stripe, shard)
        block = frame[HEAD_SIZE:-CHECKSUM_SIZE]
        block[count:] = bytes(len(block) - count)
        if (stripe, shard) in self.kept:
            self.read_kept(stripe, shard, block)
        elif count and not self.file.read_into(offset + drift, block[:count]):
            return None
        return self._archive.framing.seal(frame, shard, stripe, filled)

    def _blank(self, shard: int, filled: int) -> memoryview:
        framing = self._archive.framing
        return memoryview(bytearray(framing.size(shard, block_length(framing.identity, filled))))

    def _stored(self, shard: int, stripe: int, filled: int, search: bool) -> bytes | None:
        frame = self._blank(shard, filled)
        copies = self._archive.readable.get(shard, ())
        found = any(copy.read(frame, stripe, filled, search) for copy in copies)
        return frame[HEAD_SIZE:-CHECKSUM_SIZE].tobytes() if found else None

    def _load_checksums(self, stripe: int, filled: int, search: bool) -> list[bytes | None]:
        if table := self._stored(TABLE, stripe, filled, search):
            return [table[at : at + CHECKSUM_SIZE] for at in range(0, len(table), CHECKSUM_SIZE)]
        return self._infer_checksums(stripe, filled, search)

    def _infer_checksums(self, stripe: int, filled: int, search: bool) -> list[bytes | None]:
        """With every table lost: a parity ends with the same sum of its support's checksums as
        it holds of their bytes. Where that sum comes out right, it vouches for all of them."""
        graph, frame = self._archive.graph, self._blank(0, filled)
        found = [self._read_unchecked(i, frame, stripe, filled) for i in range(graph.k)]
        rows = bytearray(b"".join(checksum or bytes(CHECKSUM_SIZE) for checksum in [*found, None]))
        vouched = set[int]()
        for parity in range(graph.k, graph.n):
            support, coefficients = graph.parity(parity)
            if vouched.issuperset(support):
                continue
            program = pack([Step((graph.k,), support, coefficients)])
            active_kernel().run(
                graph.field, program, memoryview(rows), CHECKSUM_SIZE, CHECKSUM_SIZE
            )
            body = self._stored(parity, stripe, filled, search)
            if body and body.endswith(rows[-CHECKSUM_SIZE:]):
                vouched.update(support)
        return [checksum if i in vouched else None for i, checksum in enumerate(found)]


class Slice:
    """A data shard that is a range of the original."""

    replaceable = False

    def __init__(self, original: Original, index: int) -> None:
        self.index = index
        self.file = original.file
        self.faulty = False
        self._original = original
        self._unchecked: UnreachableError | None = None

    @property
    def unreachable(self) -> UnreachableError | None:
        return self.file.unreachable or self._unchecked

    def read(self, frame: memoryview, stripe: int, filled: int, search: bool) -> bytes | None:
        checksum = self._original.read(self.index, frame, stripe, filled, search)
        if not checksum and (why := self._original.why_unchecked(self.index, stripe, filled)):
            self._unchecked = why
        elif not checksum or (stripe, self.index) in self._original.moved:
            self.faulty = True
        return checksum


def find_original(archive: _Protected) -> Original:
    """The file that the user named, or else the likeliest one near the archive folder."""
    given = archive.given
    if given.originals:
        namesakes = (p for p in given.originals if os.path.basename(p.label) == archive.name)
        named = next(namesakes, given.originals[0])
        return Original(archive, named.parent(), os.path.basename(named.label), steered=False)
    for folder in given.folders:
        for file in () if folder.whole or folder.place.remote else folder.files:
            if file.hint is None and not file.ends().record:
                return Original(archive, folder.place, file.name, steered=False)
    homes = [f.place for f in given.folders if not f.trouble and not f.place.remote]
    options = []
    for home in homes:
        if archive.manifest and (stored := archive.manifest.original) and "\0" not in stored:
            parent, name = os.path.split(os.path.normpath(os.path.join(home.location, stored)))
            options.append(Original(archive, LocalPlace(parent), name, steered=True))
        namesake = home.name == suffixed(archive.name, SUFFIX)
        options.append(Original(archive, home.parent(), archive.name, steered=not namesake))
        if home.name.endswith(SUFFIX) and (name := home.name.removesuffix(SUFFIX)):
            renamed = Original(archive, home.parent(), name, steered=False)
            if renamed.file.size == archive.summary.size and renamed.exists:
                options.insert(len(options) - 1, renamed)
    options.append(Original(archive, given.places[0], archive.name, steered=True))
    return next((option for option in options if option.exists), options[0])
