"""Writing a new archive. `encode` and `protect` differ only in how a stripe is loaded."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace

from rfc_cli.archives.format.manifest import Manifest, RecordedPlace
from rfc_cli.archives.format.shards import shard_size
from rfc_cli.archives.results.encode import EncodeResult
from rfc_cli.archives.writing.claiming import ClaimedPlace, commit
from rfc_cli.archives.writing.lanes import write_stages
from rfc_cli.archives.writing.placement import spread
from rfc_cli.archives.writing.shape import Shape
from rfc_cli.archives.writing.staging import ArchiveStaging
from rfc_cli.code.odds import guarded_tip
from rfc_cli.code.planner import make_plan
from rfc_cli.engine.pipeline import Stage
from rfc_cli.engine.stripe import Batch
from rfc_cli.format.description import Description
from rfc_cli.format.frames import TABLE
from rfc_cli.format.identity import Summary
from rfc_cli.observer import Work
from rfc_cli.storage.place import Place
from rfc_cli.storage.staging import check_room
from rfc_cli.wording import name_text, shard_list


class NewArchive:
    """Claims its places first, so that a refusal comes before any work."""

    def __init__(
        self,
        shape: Shape,
        places: Sequence[Place],
        work: Work,
        stack: ExitStack,
        *,
        survive: int = 0,
        force: bool,
    ) -> None:
        self.id = os.urandom(16)
        self._survive, self._work = survive, work
        graph = shape.graph()
        self._shares = spread(graph, len(places), survive, lambda m: replace(shape, m=m).graph())
        self._claims = [ClaimedPlace(place, self.id, stack, force=force) for place in places]
        if uncovered := graph.uncovered():
            work.observer.warn(
                f"no parity covers data {shard_list(uncovered)}: losing one is fatal. "
                "Raise -m or --degree, or use the balanced construction"
            )

    def old_redundancy(self) -> float:
        """The share of parity of the protected file that this replaces, or 0."""
        return max(claim.old_redundancy() for claim in self._claims)

    def write(
        self,
        expected: Description,
        carry: Callable[[Sequence[Stage[Batch]]], Summary],
        *,
        read_back: bool,
        accept: bool = False,
        original: str | None = None,
    ) -> EncodeResult:
        """`expected` has the summary as far as it is known.

        `carry` takes stripes of sealed data through the given stages, and returns the true summary.
        """
        identity, graph, observer = expected.identity, expected.graph, self._work.observer
        shares = list(zip(self._claims, self._shares, strict=True))
        files = [(claim, i, 0) for claim, share in shares for i in share if i in expected.stored]
        files += [(self._claims[0], TABLE, copy) for copy in range(identity.tables)]
        check_room((claim.place, shard_size(expected, index)) for claim, index, _ in files)
        parities = frozenset(range(graph.k, graph.n))
        plan = make_plan(graph, parities, parities)

        def code(batch: Batch) -> None:
            for stripe in batch.stripes:
                stripe.combine(plan)
                if identity.tables:
                    stripe.seal_table()

        all_new = not any(claim.holds_shards for claim in self._claims)
        with ArchiveStaging(expected, observer, read_back=read_back, all_new=all_new) as staging:
            writers = [
                staging.shard(to.place, to.name_for(identity, index, copy), index)
                for to, index, copy in files
            ]
            summary = carry([code, *write_stages(writers)]).validated(identity)
            for writer in writers:
                writer.finish(summary)
            digests = tuple(map({w.index: w.digest for w in writers}.get, range(graph.n)))
            places = tuple(RecordedPlace(to.place.location, tuple(share)) for to, share in shares)
            manifest = Manifest(
                identity, summary, (graph.m,), digests, places if places[1:] else (), original
            )
            if not accept:
                for claim in self._claims:
                    claim.refuse_rot(manifest, observer)
            commit(self._claims, staging, writers, manifest, observer)
        return EncodeResult(
            name=name_text(summary.name),
            id=identity.id.hex(),
            size=summary.size,
            blake3=summary.blake3.hex(),
            **{option.name: getattr(identity, option.name) for option in fields(Shape)},
            locations=[claim.place.label for claim in self._claims],
            survive=self._survive,
            shards=len(expected.stored),
            bytes_written=sum(writer.size for writer in writers),
            locality=graph.largest_repair(),
            uncovered=graph.uncovered(),
            tip=guarded_tip(graph.code, graph.m),
        )
