"""Writing a new archive. `encode` and `protect` differ only in how a stripe is loaded."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

from rfc_cli.archive.copies import shard_size
from rfc_cli.code.graph import Graph
from rfc_cli.code.planner import make_plan
from rfc_cli.code.shape import binary_field, make_fountain
from rfc_cli.engine.pipeline import Stage, run_pipeline, thread_count
from rfc_cli.engine.stripe import Stripe, slot_size
from rfc_cli.errors import UsageError
from rfc_cli.format.frames import TABLE, Framing
from rfc_cli.format.geometry import Geometry
from rfc_cli.format.identity import Identity, Summary
from rfc_cli.format.limits import MAX_K, check_shape
from rfc_cli.format.manifest import Manifest, RecordedPlace, dump_manifest
from rfc_cli.format.names import TABLE_COPIES, shard_mode
from rfc_cli.format.records import make_record
from rfc_cli.observer import Observer
from rfc_cli.storage.place import Place
from rfc_cli.wording import shard_list
from rfc_cli.writing.claiming import ClaimedPlace, commit
from rfc_cli.writing.placement import spread
from rfc_cli.writing.sizing import (
    SECTOR,
    automatic_block_size,
    parities_that_fit,
    stored_size,
    too_little,
)
from rfc_cli.writing.staging import Staging, check_room, write_stages

DEFAULT_K = 100
_FEWEST_PARITIES = 4  # when k is raised to make any fit


@dataclass(frozen=True)
class EncodeResult:
    name: str
    id: str
    size: int
    blake3: str
    k: int
    m: int
    degree: int
    construction: str
    field: int
    seed: int
    block_size: int
    locations: list[str]
    """The archive's folder in each place."""
    survive: int
    """How many of those places may be lost."""
    shards: int
    """Shard files written."""
    bytes_written: int
    locality: int
    """The most shards that the repair of one reads."""
    uncovered: list[int]
    """Data shards that no parity covers."""


@dataclass(frozen=True)
class Shape:
    """The code options, as the user gave them."""

    k: int
    m: int
    degree: int | None
    construction: str
    field: int
    block_size: int | None
    seed: int

    def graph(self) -> Graph:
        field = binary_field(self.field)
        check_shape(self.k, self.m, 1, self.block_size or 1)
        code = make_fountain(self.construction, self.k, self.m, self.degree, self.seed, field)
        if self.block_size is not None and (self.block_size < 1 or self.block_size % field.width):
            even = "an even number of bytes with --field 16, and " * (field.width > 1)
            raise UsageError(f"the block size must be {even}at least {field.width}")
        check_shape(self.k, self.m, code.degree, self.block_size or SECTOR)
        return Graph(code, self.m)

    def identity(self, archive_id: bytes, size: int | None, layout: str, content: str) -> Identity:
        block_size = self.block_size or automatic_block_size(
            self.k, self.m, size, in_place=layout == "contiguous"
        )
        code = (self.k, self.m, self.graph().code.degree, self.seed, self.construction, self.field)
        return Identity(archive_id, *code, block_size, layout, content)

    def fitted(
        self, budget: int, name: str, size: int, layout: str, places: Sequence[Place], way: str = ""
    ) -> "Shape":
        """With as much parity as fits in `budget` bytes, counting all but the input's own.

        If not even one hundredth of the input fits, the default k gives way to a larger one.
        """
        summary = Summary(os.fsencode(name), size, 0o7777, -(10**19), bytes(32))

        def cost(shape: Shape) -> int:
            graph, identity = shape.graph(), shape.identity(bytes(16), size, layout, "file")
            homes = [
                RecordedPlace(p.location, tuple(range(at, graph.n, len(places))))
                for at, p in enumerate(places)
            ]
            manifest = Manifest(
                identity,
                summary,
                (graph.m,),
                (0,) * graph.n,
                tuple(homes),
                way,
                later_mtime_ns=10**19,
            )
            stored = stored_size(identity, graph, summary) + len(places) * len(
                dump_manifest(manifest)
            )
            return stored if identity.in_place else stored - size

        def most(k: int) -> int:
            return parities_that_fit(budget, lambda m: cost(replace(self, k=k, m=m)))

        if m := most(self.k):
            return replace(self, m=m)
        finer = min(MAX_K, -(-2 * _FEWEST_PARITIES * size // max(budget, 1)))
        if self.k == DEFAULT_K < finer and (m := most(finer)):
            return replace(self, k=finer, m=m)
        raise too_little(budget, cost(replace(self, m=1)))


class NewArchive:
    """Claims the destination first, so that a refusal comes before any work."""

    def __init__(
        self,
        shape: Shape,
        places: Sequence[Place],
        survive: int,
        force: bool,
        observer: Observer,
        stack: ExitStack,
        *,
        read_back: bool,
        accept: bool = False,
    ) -> None:
        self._accept = accept
        self.shape = shape
        self._read_back = read_back
        self.graph = shape.graph()
        self._survive = survive
        self._observer = observer
        self._shares = spread(
            self.graph, len(places), survive, lambda m: replace(shape, m=m).graph()
        )
        self._id = os.urandom(16)
        self._claims = [ClaimedPlace(place, self._id, force, stack) for place in places]
        if uncovered := self.graph.uncovered():
            observer.warn(
                f"no parity covers data {shard_list(uncovered)}: losing one is fatal. "
                "Raise -m or --degree, or use the balanced construction"
            )

    def identity(self, size: int | None, layout: str, content: str) -> Identity:
        return self.shape.identity(self._id, size, layout, content)

    def write(
        self,
        identity: Identity,
        expected: Summary,
        feed: Callable[[Stripe], bool],
        loading: Sequence[Stage[Stripe]],
        conclude: Callable[[], Summary],
        threads: int | None,
        original: str | None = None,
    ) -> EncodeResult:
        """`expected` is the summary as far as it is known. `conclude` gives the true one."""
        graph, framing = self.graph, Framing(identity)
        first = graph.k if identity.in_place else 0
        files = [
            (claim, index, 0)
            for claim, share in zip(self._claims, self._shares, strict=True)
            for index in share
            if index >= first
        ]
        files += [(self._claims[0], TABLE, c) for c in range(TABLE_COPIES * identity.in_place)]
        records = {i: make_record(identity, graph, (graph.m,), i, expected) for _, i, _ in files}
        geometry, needs = Geometry(identity, expected.size), Counter[Place]()
        for claim, index, _ in files:
            needs[claim.place] += shard_size(framing, geometry, records[index])
        check_room(needs)
        parities = frozenset(range(graph.k, graph.n))
        plan = make_plan(graph, parities, parities)

        def code(stripe: Stripe) -> None:
            for index in range(graph.k):
                stripe.seal(index)
            stripe.combine(plan)
            if identity.in_place:
                stripe.seal_table()

        all_new = not any(claim.holds_shards for claim in self._claims)
        with Staging(
            shard_mode(expected.mode), self._observer, read_back=self._read_back, all_new=all_new
        ) as staging:
            writers = [
                staging.shard(to.place, to.name_for(identity, index, copy), records[index])
                for to, index, copy in files
            ]
            stages = [*loading, code, *write_stages(writers)]
            stages.append(lambda stripe: self._observer.advance(stripe.filled))
            count = thread_count(threads, graph.n * slot_size(identity.block_size))
            run_pipeline(lambda: Stripe(framing, graph), feed, stages, count)
            summary = conclude().validated(identity)
            for writer in writers:
                writer.finish(summary)
            digests = {writer.index: writer.digest for writer in writers}
            manifest = Manifest(
                identity,
                summary,
                (graph.m,),
                tuple(map(digests.get, range(graph.n))),
                self._homes(),
                original,
            )
            for claim in () if self._accept else self._claims:
                claim.refuse_rot(manifest)
            commit(self._claims, staging, writers, manifest, self._observer)
        return self._result(
            manifest, sum(w.index != TABLE for w in writers), sum(w.size for w in writers)
        )

    def _homes(self) -> tuple[RecordedPlace, ...]:
        pairs = zip(self._claims, self._shares, strict=True)
        homes = tuple(RecordedPlace(claim.place.location, tuple(share)) for claim, share in pairs)
        return homes if len(homes) > 1 else ()

    def _result(self, manifest: Manifest, shards: int, written: int) -> EncodeResult:
        identity, summary = manifest.identity, manifest.summary
        return EncodeResult(
            name=os.fsdecode(summary.name),
            id=identity.id.hex(),
            size=summary.size,
            blake3=summary.blake3.hex(),
            k=identity.k,
            m=identity.m,
            degree=identity.degree,
            construction=identity.construction,
            field=identity.field,
            seed=identity.seed,
            block_size=identity.block_size,
            locations=[claim.place.label for claim in self._claims],
            survive=self._survive,
            shards=shards,
            bytes_written=written,
            locality=self.graph.largest_repair(),
            uncovered=self.graph.uncovered(),
        )
